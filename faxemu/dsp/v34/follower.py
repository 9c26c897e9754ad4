"""Follows the two modems of a recorded call through clause 11 or 12, by their narrow signals.

A modem is known here by whether it is the caller.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from faxemu.dsp.buffer import HOP, SLICES_PER_SECOND, SampleBuffer, band_power, runs
from faxemu.dsp.events import FrameReceived
from faxemu.dsp.heard import V34Call, V34Sent, V34Training
from faxemu.dsp.levels import RATE, dbm0, mean_power, power_of
from faxemu.dsp.v34.control_receiver import MPhHeard, Signal, SignalHeard
from faxemu.dsp.v34.data_call import Direction, Reached, read_data_call
from faxemu.dsp.v34.dpsk import carrier_hertz
from faxemu.dsp.v34.info import Info1a, Info1c, InfoH, MPh, PcmInfo1a
from faxemu.dsp.v34.overheard import InfoHeard, Probing, RangingTone
from faxemu.dsp.v34.parameters import BANDS, Band, SymbolRate
from faxemu.dsp.v34.primary_listener import PrimaryListener

CALLER, ANSWERER = MODEMS = True, False
OPENINGS = (Signal.PPH, Signal.SH)  # of the control channel

# In seconds:
_DUPLEX_READ = 60.0  # of a data call after each phase 2; early changes of rate fall within it
_BREAK = 0.15  # in a sound that still counts as one
_SHORTEST_UNREAD = 0.3  # A block lasts longer, and a turn of the line does not.
_SHORTEST_LAST = 1.0  # of sound after all that was read; the next call's CNG is shorter

# In dB:
_LOUDER = 3.0  # so that it is no echo of what another channel has
_ECHO = -10.0  # of an INFO, since a modem sends them all at one level
_SOUNDING = -12.0  # in the middle of a modem's narrow band, where the primary channel has -9
_CONTROL_SNR = {1200: 12.0, 2400: 19.0}  # below which frames are lost, by bit rate


class Heard(NamedTuple):
    """A narrow signal, with the state of the receiver that heard it."""

    event: InfoHeard | RangingTone | Probing | SignalHeard | MPhHeard | FrameReceived
    channel: int
    is_caller: bool
    level: float
    rate: int = 0  # bit/s, on the control channel
    snr: float = 0.0


def _possible_bands(info1c: Info1c | None, info1a: Info1a | None) -> tuple[list[Band], list[Band]]:
    """The caller's and the answerer's: one each, unless the recording lacks an INFO1."""
    rates = [info1a.answerer_symbol_rate] if info1a else list(reversed(SymbolRate))
    either_carrier = [band for band in reversed(BANDS) if band.symbol_rate in rates]
    answerers = [info1c.answerer_band(rate) for rate in rates] if info1c else either_carrier
    return [info1a.caller_band] if info1a else either_carrier, answerers


class CallFollower:
    """Give it the signals from time `t` on, in order. `gain` is the dB that `buffers` gained."""

    def __init__(self, buffers: list[SampleBuffer], t: float, gain: float) -> None:
        self.end = t  # of the last signal that was read
        self.phase = 2
        self.duplex_since: float | None = None  # the start of a phase 3 that is yet to be read
        self._buffers, self._t, self._gain = buffers, t, gain
        self._sent = {who: V34Sent() for who in MODEMS}
        self._levels: dict[bool, float] = {}  # the latest
        self._loudest = dict.fromkeys(MODEMS, -math.inf)
        self._loudest_info = dict.fromkeys(MODEMS, -math.inf)
        self._is_v34 = False  # Something has passed its CRC.
        self._is_duplex: bool | None = None
        self._is_connected = False
        # Of a data call:
        self._info1c: Info1c | None = None
        self._info1a: Info1a | None = None
        # Of a fax:
        self._primary: PrimaryListener | None = None
        self._offers: dict[bool, MPh] = {}  # the latest, since the last training
        self._is_up = False  # the control channel, since the last retrain
        self._turning: bool | None = None  # the modem that has asked for the primary channel
        self._off_since: dict[bool, float] = {}  # for a modem whose control channel is lost
        self._heard_at = dict.fromkeys(MODEMS, t)

    def take(self, heard: Heard) -> None:
        event, who = heard.event, heard.is_caller
        if not self._is_original(heard):
            return
        self.catch_up(event.end)
        match event:
            case InfoHeard():
                self._on_info(event)
            case Probing():
                self._read_duplex(event.t)
                self._sent[who].probes.append((event.t, event.probe.best_snr))
            case _ if self._is_duplex:
                return  # Data calls have no control channel.
            case MPhHeard():
                self._on_offer(who, event.parameters)
            case SignalHeard():
                self._on_signal(who, event)
            case FrameReceived():
                self._is_v34 |= event.good
                self._sent[who].frames.append((event, heard.rate))
                if heard.snr < _CONTROL_SNR[heard.rate]:
                    self._add_unread(who, self._heard_at[who], event.end)
        self.end, self._heard_at[who] = max(self.end, event.end), event.end

    def catch_up(self, t: float) -> None:
        """Read the wide signals up to this time."""
        if self._primary:
            self._primary.read_until(t)
            self.end = max(self.end, self._primary.end)
        if self.duplex_since and t > self.duplex_since + _DUPLEX_READ:
            self._read_duplex(t)
        for who, since in self._off_since.items():
            self._note_sound(who, since, t)
            self._off_since[who] = max(since, t)

    def finish(self, origin: int) -> V34Call | None:
        """The call, if it was V.34. `origin` is the time in the recording at which ours begin."""
        if not self._is_v34:
            return None
        self._read_duplex(self._buffers[0].end / RATE)
        if self._primary:
            self._primary.end_block()
        for sent in self._sent.values():
            sent.unread = list(self._outside_blocks(sent))
        sound = origin + self._t, origin + self.end, max(self._levels.values()) - self._gain
        state = self._is_duplex, self.phase, self._is_connected
        return V34Call(*sound, origin, self._sent[CALLER], self._sent[ANSWERER], *state)

    def _is_original(self, heard: Heard) -> bool:
        """A modem is followed on the channel where it has been loudest, so its echo is left out."""
        who = heard.is_caller
        sent, loudest = self._sent[who], self._loudest[who]
        if isinstance(heard.event, SignalHeard) and heard.event.signal not in OPENINGS:
            return heard.channel == sent.channel  # It has no level of its own.
        if isinstance(heard.event, InfoHeard):
            self._loudest_info[who] = max(self._loudest_info[who], heard.level)
            if heard.level < self._loudest_info[who] + _ECHO:
                return False
        if heard.channel == sent.channel or heard.level > loudest + _LOUDER:
            sent.channel, self._levels[who] = heard.channel, heard.level
            self._loudest[who] = max(loudest, heard.level)
        return heard.channel == sent.channel

    def _buffer_of(self, who: bool) -> SampleBuffer:
        """A modem that has not been heard yet is taken to be on the channel beside the other's."""
        own, other = self._sent[who].channel, self._sent[not who].channel
        return self._buffers[(other or 0) - 1 if own is None else own]

    def _on_info(self, heard: InfoHeard) -> None:
        self._is_v34 = self._is_connected or not isinstance(heard.info, PcmInfo1a)
        if isinstance(heard.info, (Info1a, PcmInfo1a)):
            self.duplex_since = None  # It goes with the INFO1c before it.
        self._read_duplex(heard.t)
        match info := heard.info:
            case Info1c():
                self._is_duplex, self.duplex_since, self._info1c = True, heard.end, info
            case Info1a():
                self._is_duplex, self.duplex_since, self._info1a = True, heard.end, info
                self.phase = max(self.phase, 3)
            case InfoH():
                self._await_training(not heard.is_caller, info, heard.t)

    # A data call

    def _read_duplex(self, until: float) -> None:
        """Phases 3 and 4, if they have begun."""
        since, self.duplex_since = self.duplex_since, None
        if since is None:
            return
        span = round(since * RATE), round(max(until, since + _BREAK) * RATE)
        caller, answerer = (self._buffer_of(who).samples(*span) for who in MODEMS)
        directions = read_data_call(caller, answerer, *_possible_bands(self._info1c, self._info1a))
        least, most = sorted(direction.reached for direction in directions)
        has_info1a, self._info1c, self._info1a = bool(self._info1a), None, None
        if not has_info1a and least is Reached.NOTHING:
            return  # One of V.90's directions trains as V.34 does.
        for who, direction in zip(MODEMS, directions, strict=True):
            self._note_direction(who, direction, since)
        is_in_phase_4 = least >= Reached.J or most >= Reached.FINAL_TRN
        self.phase = max(self.phase, 4 if is_in_phase_4 else 3)
        # A modem sends E only once the other has acknowledged its MP.
        self._is_connected |= least >= Reached.MP and most >= Reached.E

    def _note_direction(self, who: bool, direction: Direction, since: float) -> None:
        sent = self._sent[who]
        sent.symbol_rate = round(direction.band.symbol_rate.baud)
        if direction.reached is Reached.NOTHING:
            return
        t, end = since + direction.start / RATE, since + direction.end / RATE
        self.end, first = max(self.end, end), round(t * RATE)
        level = dbm0(mean_power(self._buffer_of(who).samples(first, first + RATE // 4)))
        sent.trainings.append(
            V34Training(t, end, level - self._gain, sent.symbol_rate, direction.snr)
        )
        sent.bit_rates += [(since + at / RATE, mode.bit_rate) for at, mode in direction.modes]

    # A fax

    def _await_training(self, source: bool, infoh: InfoH, t: float) -> None:
        if self._primary:
            self._primary.end_block()
        buffer, sent = self._buffer_of(source), self._sent[source]
        self._primary = PrimaryListener(buffer, infoh, source, t, sent, self._gain)
        self._is_duplex, self._offers, self._off_since = False, {}, {}
        self._back_to_training()

    def _back_to_training(self) -> None:
        """A start-up is still in phase 3 if the recipient did not take the training (12.3.3)."""
        primary = self._primary
        if primary and not self._is_connected and (not primary.is_caller) not in self._offers:
            self.phase = 3

    def _on_offer(self, who: bool, offer: MPh) -> None:
        self._is_v34, self._offers[who] = True, offer
        primary = self._primary
        if primary and (recipients := self._offers.get(not primary.is_caller)):
            primary.agree(self._offers.get(primary.is_caller, MPh()), recipients)

    def _on_signal(self, who: bool, heard: SignalHeard) -> None:
        match heard.signal:
            case Signal.E:
                self._is_duplex, self.phase = False, 4
                self._is_connected = self._is_up = True
                if self._primary and len(self._offers) == len(MODEMS):
                    self._primary.settle(heard.t)
            case Signal.ONES if self._turning is None:
                self._turning = who
            case Signal.LOSS if self._is_up and self._turning in (None, who):
                self._off_since[who] = heard.t
            case Signal.PPH | Signal.SH:
                self._on_carrier(who)
                self.phase = 4 if self._primary else self.phase
            case Signal.AC | Signal.TONE:
                self._on_carrier(who)
                if self._is_up:
                    self._sent[who].retrains.append((heard.t, heard.signal is Signal.TONE))
                elif heard.signal is Signal.TONE:
                    self._back_to_training()
                self._is_up = False

    def _on_carrier(self, who: bool) -> None:
        """This modem has begun a narrow signal, so it has left the primary channel."""
        self._off_since.pop(who, None)
        if self._turning is who:
            self._turning = None
        if self._primary and self._primary.is_caller is who:
            self._primary.end_block()

    # What could not be read

    def _note_sound(self, who: bool, start: float, end: float) -> None:
        """Keep the spans in which a modem's band is loud, though its control channel is lost."""
        first, stop = round(start * RATE) // HOP, round(end * RATE) // HOP
        spectra, centre = self._buffer_of(who).spectra(first, max(stop, first)), carrier_hertz(who)
        powers = band_power(spectra, centre - 200, centre + 200)
        for run in runs(powers > power_of(self._levels[who] + _SOUNDING)):
            self._add_unread(who, *((first + edge) / SLICES_PER_SECOND for edge in run))

    def _add_unread(self, who: bool, t: float, end: float) -> None:
        spans = self._sent[who].unread
        spans.append((spans.pop()[0] if spans and t < spans[-1][1] + _BREAK else t, end))

    def _outside_blocks(self, sent: V34Sent) -> Iterator[tuple[float, float]]:
        for t, end in sent.unread:
            blocks = [block for block in sent.blocks if block.t < end and t < block.end]
            starts, ends = [t, *(b.end for b in blocks)], [*(b.t for b in blocks), end]
            for start, stop in zip(starts, ends, strict=True):
                if stop - start > (_SHORTEST_UNREAD if start < self.end else _SHORTEST_LAST):
                    yield start, stop
