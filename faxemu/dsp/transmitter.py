"""The sending half of a live call: it is given signals as they come, and gives sound on demand."""

from abc import ABC, abstractmethod
from collections import deque

import numpy as np

from faxemu.dsp.framing import FLAG_BITS, stuffed_bits
from faxemu.dsp.levels import RATE, Bits, Samples, unpack
from faxemu.dsp.modulators import FskModulator, QamModulator, tone_samples
from faxemu.dsp.schemes import scheme_of
from faxemu.dsp.transmit import LEVEL
from faxemu.t30 import timers
from faxemu.t30.carriers import Carrier

_STEP = 160  # samples of a tone that are made at a time, and the most of a carrier that idles
_AHEAD = 0.5  # seconds of a carrier that are made at a time, if so much has been queued
_PREAMBLE_FLAGS = 36  # on V.21: 1 s ± 15 % (T.30 5.3.1)
_LONGEST_GAP = round(timers.GAP * RATE)  # samples between two carriers


class _Signal(ABC):
    """A tone or a carrier. `asked` and `stopped` are positions in the sound that has been read."""

    def __init__(self, asked: int) -> None:
        self.asked = asked
        self.stopped: int | None = None
        self.is_over = False

    @abstractmethod
    def more(self) -> Samples:
        """The next of its sound."""


class _Tone(_Signal):
    def __init__(self, asked: int, name: str, level: float) -> None:
        super().__init__(asked)
        self._name, self._level, self._made = name, level, 0

    def more(self) -> Samples:
        count = _STEP
        if self.stopped is not None:
            count = max(min(count, self.stopped - self.asked - self._made), 0)
            self.is_over = count < _STEP
        self._made += count
        return tone_samples(self._name, self._made - count, count, self._level)


class _Carrier(_Signal):
    def __init__(self, asked: int, carrier: Carrier) -> None:
        super().__init__(asked)
        self.bits = bytearray()
        self._per_step = carrier.bit_rate * _STEP // RATE
        self._most = round(carrier.bit_rate * _AHEAD)

    def _take(self) -> Bits:
        bits = self.bits[: self._most]
        del self.bits[: self._most]
        return np.frombuffer(bits, np.uint8)


class _V21Carrier(_Carrier):
    def __init__(self, asked: int, level: float) -> None:
        super().__init__(asked, Carrier.V21)
        self._modulator = FskModulator(level)
        self.bits += FLAG_BITS * _PREAMBLE_FLAGS
        self._is_closed = False

    def more(self) -> Samples:
        if not self.bits:
            self.bits += FLAG_BITS
            self._is_closed = self.stopped is not None
        samples = self._modulator.modulate(self._take())
        self.is_over = self._is_closed and not self.bits
        return samples


class _FastCarrier(_Carrier):
    def __init__(
        self, asked: int, carrier: Carrier, modulator: QamModulator, training: Samples
    ) -> None:
        super().__init__(asked, carrier)
        self._modulator = modulator
        self._training: Samples | None = training
        self._idle = b"\1" * 8

    def more(self) -> Samples:
        if self._training is not None:
            training, self._training = self._training, None
            return training
        if self.bits:
            # Flags may follow a flag, and zeros are fill in a page (T.4 4.1.3).
            if len(self.bits) >= 8:
                self._idle = FLAG_BITS if FLAG_BITS in self.bits[-15:] else bytes(8)
        elif self.stopped is None:
            self.bits += self._idle * (self._per_step // 16)
            return self._modulator.modulate(self._take())
        else:
            self.is_over = True
            return self._modulator.finish()
        return self._modulator.modulate(self._take())


class LiveTransmitter:
    """Sends one signal after another, at `level` dBm0.

    Each signal begins `delay` seconds of sound after it is asked for. So data that is handed over
    in real time may be up to that late without a break in the stream. If it does run out, V.21 and
    ECM are kept up with flags, and a page with zeros.
    """

    def __init__(self, level: float = LEVEL, delay: float = 0.06) -> None:
        self._level = level
        self._delay = round(delay * RATE)
        self._signals: deque[_Signal] = deque()
        self._sound: Samples = np.zeros(0)  # made, and not yet read
        self._position = 0  # samples read
        self._last_end = self._last_stop = -RATE  # of the signal before: as made, and as asked
        self._has_begun = False

    @property
    def is_sending(self) -> bool:
        """Whether anything that was asked for has yet to be read."""
        return bool(self._signals) or self._position < self._last_end

    def start_tone(self, name: str) -> None:
        """Send "CNG", "CED" or "ANSam", for as long as it takes until `stop` is called."""
        self._start(_Tone(self._position, name, self._level))

    def start_carrier(
        self, carrier: Carrier, short_training: bool = False, echo_protection: bool = False
    ) -> None:
        """Send a training, or on V.21 the preamble."""
        if carrier is Carrier.V21:
            self._start(_V21Carrier(self._position, self._level))
        else:
            modulator = QamModulator(scheme_of(carrier, short_training), self._level)
            training = modulator.train(echo_protection)
            self._start(_FastCarrier(self._position, carrier, modulator, training))

    def send_data(self, data: bytes) -> None:
        """Queue octets as they are, low bit first. Raises ValueError if no carrier is up."""
        self._carrier().bits += unpack(data).tobytes()

    def send_frame(self, octets: bytes, good: bool = True) -> None:
        """Queue an HDLC frame, given without its FCS. Raises ValueError if no carrier is up."""
        self._carrier().bits += stuffed_bits(octets, good) + FLAG_BITS

    def stop(self) -> None:
        """End the latest signal, once all that was queued for it has gone."""
        if self._signals and self._signals[-1].stopped is None:
            self._signals[-1].stopped = self._position

    def abort(self) -> None:
        """Fall silent at once, and forget what is queued."""
        self._signals.clear()
        self._sound, self._has_begun = np.zeros(0), False
        self._last_end = self._last_stop = self._position

    def read(self, count: int) -> Samples:
        """The next `count` samples, which are zeros between signals."""
        if not self._signals and self._position >= self._last_end:
            self._position += count
            return np.zeros(count)
        while len(self._sound) < count:
            more = self._more(self._position + len(self._sound), count - len(self._sound))
            self._sound = np.concatenate([self._sound, more]) if len(self._sound) else more
        samples, self._sound = self._sound[:count], self._sound[count:]
        self._position += count
        return samples

    def _start(self, signal: _Signal) -> None:
        self.stop()
        self._signals.append(signal)

    def _carrier(self) -> _Carrier:
        signal = self._signals[-1] if self._signals else None
        if not isinstance(signal, _Carrier) or signal.stopped is not None:
            raise ValueError("no carrier is being sent")
        return signal

    def _more(self, position: int, wanted: int) -> Samples:
        if not self._signals:
            return np.zeros(wanted)
        signal = self._signals[0]
        if not self._has_begun:
            # If the last signal ran late, the gap after it must not shrink.
            gap = min(signal.asked - self._last_stop, _LONGEST_GAP)
            start = max(signal.asked + self._delay, self._last_end + gap)
            if position < start:
                return np.zeros(min(start - position, wanted))
        samples = signal.more()
        self._has_begun = not signal.is_over
        if signal.is_over:
            self._last_end, self._last_stop = position + len(samples), signal.stopped or 0
            self._signals.popleft()
        return samples
