"""The receiving half of a live call: sound goes in, and events come out as soon as they are known.

It has the demodulators of the `Listener`, which reads recordings and may look seconds ahead.
"""

import re
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from faxemu.dsp._batches import MOST_STEPS, Batcher
from faxemu.dsp.buffer import HOP, SampleBuffer, Spectra, band_power
from faxemu.dsp.demodulator import Downconverter
from faxemu.dsp.events import (
    CarrierOff,
    CarrierOn,
    DataReceived,
    FrameReceived,
    LineEvent,
    ToneOff,
    ToneOn,
    Trained,
)
from faxemu.dsp.fast import BurstReceiver
from faxemu.dsp.framing import FLAG_BITS, FskDemodulator, find_frames, repaired
from faxemu.dsp.levels import RATE, Samples, pack, power_of
from faxemu.dsp.modulators import V21_BAUD, V21_CENTRE
from faxemu.dsp.schemes import Band
from faxemu.dsp.tones import ToneReceiver
from faxemu.dsp.training import Training, symbols_to_train, train
from faxemu.dsp.training_search import (
    ALTERNATION_SLICES,
    SYMBOLS_TO_RECOGNISE,
    first_alternation,
    recognise,
)
from faxemu.modem import hdlc
from faxemu.t30.carriers import Carrier

_STEADY_STEPS = 5  # of 20 ms, between looks at V.21 or a training, once that is recognised
_TONE_STEP = 6 * HOP
_KEPT = 3 * RATE  # the longest training, and the search around it

_FLAGS = re.compile(b"(?:\0\0?\1{6}){4}\0")  # neighbours may share a zero
_FAINTEST = power_of(-50)  # V.21 8.3 asks for -43 dBm0
_LEVEL_RANGE = 6  # a weaker bit than this, against the carrier's power, is no carrier
_LEAST_SHARE = 0.25  # of the power on the line
_BUSY_SHARE = 0.4  # of the far end's V.21 power: within 4 dB, where no usable line has its noise
_GLANCE = 6  # slices
# In bits:
_HUNTED = 48
_V21_HOLD, _V21_HOLD_AFTER_FINAL = 24, 8  # without carrier, before it counts as lost
_SHORTEST_FRAME, _LONGEST_FRAME = 8 * hdlc.MIN_FRAME, 10 * hdlc.MAX_FRAME

_HOLD = 8  # slices without carrier, before it counts as lost
_SEARCH_EVERY = 8  # slices; it takes far longer to recognise a training

# Each yields when it needs more sound.
_Waiting = Generator[None, None, None]


class LiveReceiver:
    """Listens for CNG, CED, V.21 and every fast carrier at once.

    A fax call is half duplex. To keep it from hearing the echo of a carrier that this end is
    sending, feed it zeros for that time.

    A tone is known after 0.35 s, V.21 flags after 0.15 s, a frame within 0.1 s, a training after
    0.3 to 0.6 s, and fast data after 0.2 to 0.5 s (the first of a burst up to 0.6 s). The end of
    V.21 is known after 0.1 s (0.05 s after a final frame), and of a fast carrier after 0.12 s.
    """

    def __init__(self) -> None:
        self._buffer = buffer = SampleBuffer()
        self._batcher = Batcher()
        self._tones = [ToneReceiver(buffer, name) for name in ("CNG", "CED")]
        self._sounding: set[str] = set()
        self._v21 = LiveV21Receiver(buffer)
        self._fast = LiveFastReceiver(buffer)

    @property
    def is_line_busy(self) -> bool:
        """Whether the line is about as loud as the far end's V.21 was, with whatever signal."""
        spectra = _glance(self._buffer)
        return bool(0 < _BUSY_SHARE * self._v21.loudest < band_power(spectra).mean())

    def expect(self, carrier: Carrier | None) -> None:
        """Take every training of this modulation to be at this rate, as a DCS or +FRM says.

        With None, or for another modulation, the rate is found from the training. Whether a
        training is short is always found, and the equaliser is kept from one burst to the next.
        """
        self._fast.expected = carrier

    def feed(self, samples: Samples, lost: bool = False) -> list[LineEvent]:
        """What is now known, in order. A carrier is held through sound that was `lost`."""
        events: list[LineEvent] = []
        batcher, start = self._batcher, 0
        while start < len(samples):
            first, start = start, batcher.fill(samples, start, lost)
            if lost:
                end = self._buffer.end + batcher.count
                self._buffer.mark_lost(end - (start - first), end)
            if batcher.is_due:
                events += self._look()
        return events

    def _look(self) -> list[LineEvent]:
        buffer, batcher = self._buffer, self._batcher
        buffer.append(batcher.take())
        events = self._tone_events() + self._carrier_events()
        has_carrier = self._v21.is_on or self._fast.carrier
        batcher.steps = MOST_STEPS if self._fast.is_in_data else _STEADY_STEPS if has_carrier else 1
        buffer.forget_before(buffer.end - _KEPT)
        return [_later(event, batcher.cut / RATE) for event in events]

    def _tone_events(self) -> list[LineEvent]:
        events: list[LineEvent] = []
        stop = self._buffer.slices * HOP
        for receiver in self._tones:
            name = receiver.name
            if self._fast.carrier and name not in self._sounding:
                receiver.position = stop
            if stop - receiver.position < _TONE_STEP:
                continue
            receiver.advance(stop)
            if name not in self._sounding and receiver.onset is not None:
                self._sounding.add(name)
                events.append(ToneOn(receiver.onset, name))
            elif name in self._sounding and receiver.onset is None:
                self._sounding.remove(name)
                events.append(ToneOff(receiver.last_end, name))
        return events

    def _carrier_events(self) -> list[LineEvent]:
        """One kind of carrier ends the other, however short the gap between them was."""
        events = self._v21.step()
        if self._fast.carrier and self._v21.is_on:
            events = self._fast.end() + events
        fast = self._fast.step()
        if any(isinstance(event, CarrierOn) for event in fast):
            events += self._v21.end()
        return events + fast


def _glance(buffer: SampleBuffer) -> Spectra:
    """The newest slices."""
    return buffer.spectra(buffer.slices - _GLANCE, buffer.slices)


def _later(event: LineEvent, seconds: float) -> LineEvent:
    """The buffer's times leave out the silence that was cut."""
    if isinstance(event, FrameReceived):
        event = replace(event, end=event.end + seconds)
    return replace(event, t=event.t + seconds)


class LiveV21Receiver:
    """The carrier is up from its first flags, and frames come as they end."""

    def __init__(self, buffer: SampleBuffer) -> None:
        self.is_on = False
        self.loudest = 0.0  # power of any carrier so far; a fainter one may be our echo
        self._buffer = buffer
        self._demodulator = FskDemodulator(buffer, 2)
        self._bits = bytearray()  # from the last flag on
        self._powers: list[float] = []
        self._margins: list[float] = []
        self._time = 0.0  # at which the last of them ended
        self._power = 0.0  # of the carrier
        self._missing = 0  # bits of late that had no carrier
        self._hold = _V21_HOLD

    def step(self) -> list[LineEvent]:
        """Take the sound that has come since the last step, at the level that it ends with.

        Until the carrier is up, the sound is demodulated only if its spectrum allows for that.
        """
        buffer = self._buffer
        if not self.is_on and not self._is_channel_loud():
            self._demodulator.skip_to(buffer.end - _GLANCE * HOP)
            self._drop(len(self._bits))
            return []
        bits, times, powers, margins = self._demodulator.bits_until(buffer.end)
        if not len(bits):
            return []
        self._bits += bits.tobytes()
        self._powers += powers.tolist()
        self._margins += margins.tolist()
        self._time = float(times[-1]) + 0.5 / V21_BAUD
        if not self.is_on:
            return self._hunt()
        if self._is_drowned():
            return [e for e in self.end() if not isinstance(e, FrameReceived) or e.good]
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

    def _is_channel_loud(self) -> bool:
        spectra = _glance(self._buffer)
        inside = band_power(spectra, V21_CENTRE[2] - 200, V21_CENTRE[2] + 200)
        return bool(inside.sum() > _LEAST_SHARE * band_power(spectra).sum())

    def _is_drowned(self) -> bool:
        """Whether a far louder signal has begun. The carrier was then the echo of our own, and a
        bad frame made of its tail would keep T.30 from listening to the page."""
        spectra = _glance(self._buffer)
        return bool(band_power(spectra).min() > _LEVEL_RANGE * self._power)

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
        self.is_on, self._power, self._missing, self._hold = True, power, 0, _V21_HOLD
        self.loudest = max(self.loudest, power)
        t = self._time_of(flags.start())
        self._drop(flags.start())
        return [CarrierOn(t, Carrier.V21)]

    def _drop(self, stop: int) -> None:
        del self._bits[:stop], self._powers[:stop], self._margins[:stop]

    def _time_of(self, bit: int) -> float:
        return self._time - (len(self._bits) - bit) / V21_BAUD

    def _frames_to_last_flag(self) -> list[LineEvent]:
        flag = self._bits.rfind(FLAG_BITS, 1)
        while flag > 0 and min(self._powers[flag : flag + 8]) < self._power / (3 * _LEVEL_RANGE):
            flag = self._bits.rfind(FLAG_BITS, 1, flag + 1)  # A dropout can look like a flag.
        if flag < 0:
            return []
        self._power += (sorted(self._powers[flag : flag + 8])[4] - self._power) / 4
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
            self._hold = _V21_HOLD_AFTER_FINAL if found[-1].is_final else _V21_HOLD
        return [
            FrameReceived(self._time_of(first), self._time_of(min(last, stop)), octets, good)
            for first, last, octets, good in found
        ]


class LiveFastReceiver:
    """V.27ter, V.29 and V.17. Each stage of a training waits for its sound."""

    def __init__(self, buffer: SampleBuffer) -> None:
        self.expected: Carrier | None = None
        self.carrier: Carrier | None = None  # that is up
        self.is_in_data = False  # It has begun to bring some.
        self._buffer = buffer
        self._position = 0  # the slice from which to search
        self._learnt: dict[Band, Training] = {}
        self._events: list[LineEvent] = []
        self._is_ending = False
        self._steps = self._receive()

    def step(self) -> list[LineEvent]:
        """Take the sound that has come since the last step."""
        next(self._steps)
        events, self._events = self._events, []
        return events

    def end(self) -> list[LineEvent]:
        """Take the carrier for lost, if it is up."""
        self._is_ending = True
        events = self.step()
        self._is_ending = False
        return events

    def _receive(self) -> _Waiting:
        buffer = self._buffer
        while True:
            first, last = self._position, buffer.slices
            found = first_alternation(buffer.spectra(first, last))
            if found and (first + found[1] < last or found[1] - found[0] > ALTERNATION_SLICES.stop):
                self._position = first + found[1]
                yield from self._burst(first + found[0], self._position, found[2])
                continue
            self._position = first + found[0] if found else last
            while buffer.slices < last + _SEARCH_EVERY:
                yield

    def _burst(self, first: int, last: int, band: Band) -> _Waiting:
        """Follow up an alternation that filled these slices."""
        start, stop = first * HOP, (last + 1) * HOP
        mixer, earlier = Downconverter(self._buffer, band), self._learnt.get(band)
        power = float(band_power(self._buffer.spectra(first, last)).mean())
        yield from self._await(stop + SYMBOLS_TO_RECOGNISE * band.period, power)
        carriers = (self.expected,) if self.expected in band.carriers else band.carriers
        scheme = recognise(mixer, start, stop, carriers[0])
        is_whole = last - first in ALTERNATION_SLICES
        if scheme is None and not (earlier and is_whole):
            return
        if scheme and (is_whole or not scheme.short):  # speech can pass for a short pattern
            self._turn_on(start, scheme.carrier, scheme.short)
        yield from self._await(stop + symbols_to_train(scheme) * band.period, power)
        end = self._buffer.end - _HOLD * HOP
        if training := train(mixer, start, stop, earlier, carriers, end):
            carrier, short = training.scheme.carrier, training.scheme.short
            self._turn_on(start, carrier, short)
            self.carrier = carrier
            self._events.append(Trained(training.data_start / RATE, carrier, short))
            end = yield from self._data(BurstReceiver(self._buffer, mixer, training, _HOLD), band)
        if self.carrier:
            self._events.append(CarrierOff(end / RATE, self.carrier))
            self.carrier, self.is_in_data = None, False
            self._position = max(self._position, end // HOP)

    def _turn_on(self, start: int, carrier: Carrier, short: bool) -> None:
        if self.carrier is None:
            self.carrier = carrier
            self._events.append(CarrierOn(start / RATE, carrier, short))

    def _await(self, position: float, power: float) -> _Waiting:
        """Wait for the sound up to `position`, unless a signal of this power stops sooner."""
        buffer = self._buffer
        while buffer.end < position and not self._is_ending:
            latest = buffer.slices - _HOLD, buffer.slices
            is_quiet = band_power(buffer.spectra(*latest)).max() < power / 3
            if is_quiet and not buffer.lost_slices(*latest).any():
                return
            yield

    def _data(self, receiver: BurstReceiver, band: Band) -> Generator[None, None, int]:
        """Pass the data on until the carrier drops, and return the sample at which it did."""
        while True:
            has_ended = receiver.advance((self._buffer.slices - _HOLD) * HOP, self._is_ending)
            if data := receiver.take_data():
                self._events.append(DataReceived(receiver.position / RATE, data))
                self.is_in_data = True
            if has_ended:
                break
            yield
        if learnt := receiver.monitor.learnt:
            self._learnt[band] = learnt
        return receiver.position
