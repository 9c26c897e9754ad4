"""Following one fast burst from the end of its training until the carrier drops."""

import numpy as np

from faxemu.dsp._tracker import DEPTH
from faxemu.dsp.buffer import HOP, SampleBuffer
from faxemu.dsp.carrier_detect import CarrierDetector
from faxemu.dsp.demodulator import Demodulator, Downconverter
from faxemu.dsp.framing import FLAG_BITS, find_frames
from faxemu.dsp.heard import Burst, DemodulatedFrame
from faxemu.dsp.levels import RATE, dbm0, pack, unpack
from faxemu.dsp.lock_monitor import BLOCK, LockMonitor
from faxemu.dsp.training import Training, symbols_before_ones

_PREAMBLE = FLAG_BITS * 12


class BurstReceiver:
    """It bridges dropouts of less than `hold` slices, and so reads that far past `position`."""

    def __init__(
        self, buffer: SampleBuffer, mixer: Downconverter, training: Training, hold: int
    ) -> None:
        scheme, lock = training.scheme, training.lock
        self.position = int(lock.time)
        self._training = training
        self._detector = CarrierDetector(buffer, training, hold)
        self._demodulator = Demodulator(
            mixer, scheme.constellation, lock, symbols_before_ones(scheme)
        )
        self._demodulator.coast(training.doubtful)
        self.monitor = LockMonitor(mixer, self._demodulator, training)
        self._descrambler = scheme.scrambler.copy()
        self._taken = 0  # symbols
        self._label = scheme.phase  # the last of them
        self._bits = b""  # that do not yet fill an octet
        self._data = bytearray()
        self._ones = scheme.ones * scheme.constellation.bits // 8  # octets that are not yet data

    def advance(self, position: int, is_end: bool = False) -> bool:
        """Go on to `position`, or to where the carrier drops, and say whether it has."""
        demodulator, first = self._demodulator, self.position // HOP
        position = max(position, self.position)
        end = self._detector.end_within(first, position // HOP - first)
        self.position = position if end is None else end
        while demodulator.symbols_until(self.position) >= BLOCK:
            demodulator.run(BLOCK)
            self.monitor.check()
        if end is None and not is_end:
            if demodulator.count - DEPTH > self._taken:
                self._take(demodulator.count - DEPTH)
            return False
        demodulator.run(max(demodulator.symbols_until(self.position), 0) + 2)
        self._take(demodulator.count)
        return True

    def take_data(self) -> bytes:
        """The octets since the last call."""
        data = bytes(self._data[self._ones :])
        self._ones = max(self._ones - len(self._data), 0)
        self._data.clear()
        return data

    def _take(self, stop: int) -> None:
        labels = np.append(np.intc(self._label), self._demodulator.labels(self._taken, stop))
        line_bits = self._training.scheme.constellation.decode(labels)
        bits = self._bits + self._descrambler.descramble(line_bits.tobytes())
        whole = len(bits) & ~7
        self._data += pack(np.frombuffer(bits[:whole], np.uint8))
        self._taken, self._label, self._bits = stop, int(labels[-1]), bits[whole:]

    def burst(self) -> Burst:
        """The whole burst, once it has ended."""
        scheme, detector = self._training.scheme, self._detector
        data, end = self.take_data(), self.position / RATE
        frames = _frames(data, self._training.data_start / RATE, end)
        return Burst(
            detector.t,
            detector.before_echo(self.position) / RATE,
            dbm0(detector.power),
            scheme.carrier,
            detector.noise,
            frames=frames or (),
            data=data if frames is None else b"",
            short_training=scheme.short,
            echo_protection=detector.is_protected,
            quality=self.monitor.quality,
        )


def _frames(data: bytes, start: float, end: float) -> tuple[DemodulatedFrame, ...] | None:
    """The frames in data that lasted from `start` to `end`, or None if it is not HDLC."""
    found = find_frames(data)
    has_preamble = _PREAMBLE in unpack(data[:1000]).tobytes()
    if not has_preamble and not any(frame.good and frame.octets[0] == 0xFF for frame in found):
        return None
    bit_seconds = (end - start) / (8 * len(data))
    return tuple(
        DemodulatedFrame(start + first * bit_seconds, start + stop * bit_seconds, octets, good)
        for first, stop, octets, good in found
    )
