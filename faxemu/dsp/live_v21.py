"""V.21 on a live call: the carrier is up from its first flags, and frames come as they end."""

import re

import numpy as np

from faxemu.dsp.buffer import SampleBuffer, band_power
from faxemu.dsp.events import CarrierOff, CarrierOn, FrameReceived, LineEvent
from faxemu.dsp.framing import FLAG_BITS, find_frames
from faxemu.dsp.fsk import FskDemodulator, repaired
from faxemu.dsp.levels import pack, power_of
from faxemu.dsp.modulators import V21_BAUD
from faxemu.modem import hdlc
from faxemu.t30.carriers import Carrier

_FLAGS = re.compile(b"(?:\0\0?\1{6}){4}\0")  # neighbours may share a zero
_FAINTEST = power_of(-50)  # V.21 8.3 asks for -43 dBm0
_LEVEL_RANGE = 6  # a weaker bit than this, against the carrier's power, is no carrier
_LEAST_SHARE = 0.25  # of the power on the line
# In bits:
_HUNTED = 48
_HOLD, _HOLD_AFTER_FINAL = 24, 8  # without carrier, before it counts as lost
_SHORTEST_FRAME, _LONGEST_FRAME = 8 * hdlc.MIN_FRAME, 10 * hdlc.MAX_FRAME


class LiveV21Receiver:
    def __init__(self, buffer: SampleBuffer) -> None:
        self.is_on = False
        self._buffer = buffer
        self._demodulator = FskDemodulator(buffer, 2)
        self._bits = bytearray()  # from the last flag on
        self._powers: list[float] = []
        self._margins: list[float] = []
        self._time = 0.0  # at which the last of them ended
        self._power = 0.0  # of the carrier
        self._missing = 0  # bits of late that had no carrier
        self._hold = _HOLD

    def step(self) -> list[LineEvent]:
        """Take the sound that has come since the last step, which should be about 20 ms."""
        buffer = self._buffer
        bits, times, powers, margins = self._demodulator.bits_until(buffer.end)
        if not len(bits):
            return []
        self._bits += bits.tobytes()
        self._powers += powers.tolist()
        self._margins += margins.tolist()
        self._time = float(times[-1]) + 0.5 / V21_BAUD
        if not self.is_on:
            return self._hunt()
        events = self._frames_to_last_flag()
        if not buffer.lost_slices(buffer.slices - 2, buffer.slices).any():
            least = max(self._power / _LEVEL_RANGE, _LEAST_SHARE * self._line_power())
            for power in self._powers[-len(bits) :]:
                self._missing = self._missing + 1 if power < least else max(self._missing - 2, 0)
        if self._missing >= self._hold or len(self._bits) > _LONGEST_FRAME:
            events += self.end()
        return events

    def end(self) -> list[LineEvent]:
        """Take the carrier for lost, if it is up. A frame that it cuts short is a bad one."""
        if not self.is_on:
            return []
        events = self._frames(len(self._bits), abort=b"\1" * 8)
        self.is_on = False
        return [*events, CarrierOff(self._time - self._missing / V21_BAUD, Carrier.V21)]

    def _line_power(self) -> float:
        return float(
            band_power(self._buffer.spectra(self._buffer.slices - 1, self._buffer.slices))[0]
        )

    def _hunt(self) -> list[LineEvent]:
        self._drop(-_HUNTED)
        flags = _FLAGS.search(self._bits)
        if flags is None:
            return []
        power = float(np.median(self._powers[slice(*flags.span())]))
        if power < max(_FAINTEST, _LEAST_SHARE * self._line_power()):
            return []
        self.is_on, self._power, self._missing, self._hold = True, power, 0, _HOLD
        t = self._time_of(flags.start())
        self._drop(flags.start())
        return [CarrierOn(t, Carrier.V21)]

    def _drop(self, stop: int) -> None:
        del self._bits[:stop], self._powers[:stop], self._margins[:stop]

    def _time_of(self, bit: int) -> float:
        return self._time - (len(self._bits) - bit) / V21_BAUD

    def _frames_to_last_flag(self) -> list[LineEvent]:
        flag = self._bits.rfind(FLAG_BITS, 1)
        powers = sorted(self._powers[flag : flag + 8]) if flag > 0 else [0.0]
        if powers[0] < self._power / (3 * _LEVEL_RANGE):  # a dropout can look like a flag
            return []
        self._power += (powers[4] - self._power) / 4
        events = self._frames(flag + 8)
        self._drop(flag)
        return events

    def _frames(self, stop: int, abort: bytes = b"") -> list[LineEvent]:
        if stop < _SHORTEST_FRAME:
            return []
        strengths = np.array(self._powers[:stop]) / self._power
        bits = repaired(bytes(self._bits[:stop]), strengths, np.array(self._margins[:stop]))
        found = find_frames(pack(np.frombuffer(bits + abort, np.uint8)))
        if found:
            self._hold = _HOLD_AFTER_FINAL if found[-1].is_final else _HOLD
        return [
            FrameReceived(self._time_of(first), self._time_of(min(last, stop)), octets, good)
            for first, last, octets, good in found
        ]
