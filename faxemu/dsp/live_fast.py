"""V.27ter, V.29 and V.17 on a live call. Each stage of a training waits for its sound."""

from collections.abc import Generator

from faxemu.dsp.buffer import HOP, SampleBuffer, band_power
from faxemu.dsp.demodulator import Downconverter
from faxemu.dsp.events import CarrierOff, CarrierOn, DataReceived, LineEvent, Trained
from faxemu.dsp.fast_burst import BurstReceiver
from faxemu.dsp.levels import RATE
from faxemu.dsp.schemes import Band
from faxemu.dsp.training import Training, symbols_to_train, train
from faxemu.dsp.training_search import (
    ALTERNATION_SLICES,
    SYMBOLS_TO_RECOGNISE,
    first_alternation,
    recognise,
)
from faxemu.t30.carriers import Carrier

_HOLD = 8  # slices without carrier, before it counts as lost
_SEARCH_EVERY = 4  # slices

# Each yields when it needs more sound.
_Waiting = Generator[None, None, None]


class LiveFastReceiver:
    def __init__(self, buffer: SampleBuffer) -> None:
        self.expected: Carrier | None = None
        self.carrier: Carrier | None = None  # that is up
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
            self.carrier = None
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
            if has_ended:
                break
            yield
        if learnt := receiver.monitor.learnt:
            self._learnt[band] = learnt
        return receiver.position
