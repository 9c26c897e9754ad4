"""V.34 in a recording: when to listen for it, its records, and what became of its start-up."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from itertools import groupby
from operator import and_
from typing import TYPE_CHECKING

from faxemu.capture.audio.measures import measured
from faxemu.capture.audio.sounds import ChannelSound
from faxemu.capture.call import Gap, Record, StartUp, V34Direction, V34Report, shifted
from faxemu.dsp.heard import Burst, Menu, Sound, Tone, V34Block, V34Call, V34Sent, Wideband
from faxemu.dsp.levels import RATE
from faxemu.dsp.listener import Listener, Overview
from faxemu.dsp.v8 import CallMenu, Mode, has_digital_pcm
from faxemu.findings import Finding, Rule, Side
from faxemu.t30.carriers import CONTROL_RATES, PRIMARY_RATES
from faxemu.t30.signals import CarrierSignal, FrameSignal

if TYPE_CHECKING:
    from faxemu.dsp.v34.listener import V34Listener

V34_MODES = Mode.V34_DUPLEX | Mode.V34_HALF_DUPLEX

# In seconds:
_LONGEST_LAG = 60  # of one channel, whose sender may send no packets while it is silent
_LONGEST_WAIT = 3  # of a modem for the other's next signal (V.34 11.2.2 to 11.4.2, 12.4.3)
_LONGEST_SILENCE = 7  # of one modem, while the other trains
_EDGE = 0.5  # by which another receiver may misplace a sound

# Hz, which any fast modem fills. Speech, a busy tone and the AC of a modem left alone do not.
_MODEM_BAND = 2300, 2600
_SOUNDING = -20.0  # dB there, against the whole of a modem's signal
_MOST_GAPS = 3  # for one block


class V34Watch:
    """Gives V.34's receivers the sound of all the channels, but only near a sign of V.34."""

    def __init__(self, listeners: list[Listener]) -> None:
        self._listeners = listeners
        self._second = 0  # the next
        self._losses: list[deque[tuple[int, int]]] = [deque() for _ in listeners]
        self._v34: V34Listener | None = None
        self._calls: list[V34Call] = []
        self._read_until(0)

    def mark_lost(self, channel: int, start: int, stop: int) -> None:
        self._losses[channel].append((start, stop))

    def keep_up(self) -> None:
        """Call it whenever a listener has been fed."""
        seconds = [listener.overview.position // RATE for listener in self._listeners]
        self._read_until(max(min(seconds), max(seconds) - _LONGEST_LAG) - 1)

    def finish(self) -> list[V34Call]:
        """After the listeners have finished."""
        self._read_until(max(listener.buffer.end for listener in self._listeners) // RATE + 1)
        self._rest()
        return self._calls

    def _read_until(self, stop: int) -> None:
        while self._second < stop:
            self._read(self._second)
            self._second += 1
        for listener in self._listeners:
            listener.keep_from = self._second * RATE

    def _read(self, second: int) -> None:
        start, stop, near = second * RATE, (second + 1) * RATE, range(second - 1, second + 2)
        overviews = [listener.overview for listener in self._listeners]
        if not self._v34 and any(not each.v34_seconds.isdisjoint(near) for each in overviews):
            from faxemu.dsp.v34.listener import V34Listener  # few recordings need it

            loudest = max(overview.loudest for overview in overviews)
            self._v34 = V34Listener(len(overviews), second, loudest)
        for channel, losses in enumerate(self._losses):
            while losses and losses[0][0] < stop:
                loss = losses.popleft()
                if self._v34:
                    self._v34.mark_lost(channel, *loss)
        if self._v34:
            is_narrow = any(not each.narrow_seconds.isdisjoint(near) for each in overviews)
            self._v34.feed(
                [each.buffer.samples(start, stop) for each in self._listeners], is_narrow
            )
            if self._v34.is_idle:
                self._rest()

    def _rest(self) -> None:
        if self._v34:
            self._calls += self._v34.finish()
        self._v34 = None


def with_v34(heard: list[ChannelSound], calls: list[V34Call]) -> list[ChannelSound]:
    """Each V.34 call, in place of what the other receivers made of its sound."""

    def is_within(sound: Sound, call: V34Call) -> bool:
        start = sound.end if isinstance(sound, Wideband) else sound.t  # V.8 in one channel is wide
        return call.t < start + _EDGE and sound.end < call.end + _EDGE

    kept = [
        each
        for each in heard
        if isinstance(each.sound, Menu) or not any(is_within(each.sound, call) for call in calls)
    ]
    for call in calls:
        call = _as_dialled(call, heard)
        kept.append(ChannelSound(call, call.channel))
    return sorted(kept, key=lambda each: each.sound.t)


def _as_dialled(call: V34Call, heard: list[ChannelSound]) -> V34Call:
    """If V.90 falls back to V.34, the modem that dialled and sent CM has the answerer's part."""
    menus = {
        each.sound.channel: each.channel
        for each in heard
        if isinstance(each.sound, Menu) and call.t - _LONGEST_SILENCE < each.sound.end < call.end
    }
    channels = call.answerer.channel, call.caller.channel
    is_swapped = channels == (menus.get(1), menus.get(2)) and len(set(channels) - {None}) == 2
    return replace(call, caller=call.answerer, answerer=call.caller) if is_swapped else call


# Records


def v34_records(call: V34Call) -> Iterator[Record]:
    for side, sent in _by_side(call).items():
        for record in (*_measurements(sent, side), *_signals(sent, side, call.is_duplex)):
            yield shifted(record, call.origin)


def _by_side(call: V34Call) -> dict[Side, V34Sent]:
    return {Side.CALLER: call.caller, Side.ANSWERER: call.answerer}


def _measurements(sent: V34Sent, side: Side) -> Iterator[Record]:
    for t, snr in sent.probes:
        yield measured(t, side, "signal-to-noise ratio", snr, "dB", "V.34 line probing")
    for training in sent.trainings:
        t, text = training.t, "V.34 training"
        yield measured(t, side, "symbol rate", training.symbol_rate, "baud", text)
        yield measured(t, side, "level", training.level, "dBm0", text)
        yield measured(t, side, "signal-to-noise ratio", training.snr, "dB", text)
    for t, rate in sent.bit_rates:
        yield measured(t, side, "bit rate", rate, "bit/s", "V.34 primary channel")
    for block in sent.blocks:
        text = f"{PRIMARY_RATES[block.bit_rate]} block"
        yield measured(block.t, side, "signal-to-noise ratio", block.snr, "dB", text)


def _signals(sent: V34Sent, side: Side, is_duplex: bool | None) -> Iterator[Record]:
    if is_duplex:
        return
    if sent.trainings and sent.bit_rates:
        first = sent.trainings[0]
        yield CarrierSignal(first.t, first.end, side, PRIMARY_RATES[sent.bit_rates[0][1]])
    for frame, rate in sent.frames:
        yield FrameSignal(frame.t, frame.end, side, frame.octets, frame.good, CONTROL_RATES[rate])
    for block in sent.blocks:
        carrier = PRIMARY_RATES[block.bit_rate]
        yield CarrierSignal(block.t, block.end, side, carrier)
        yield from (FrameSignal(f.t, f.end, side, f.octets, f.good, carrier) for f in block.frames)
        yield from _damage(block, side)
    for t, end in sent.unread:
        yield Gap(t, end, side, "V.34 that could not be decoded")
    for t, is_primary in sent.retrains:
        text = f"began a retrain of {'both channels' if is_primary else 'the control channel'}"
        yield Finding(t, side, Rule.V34_RETRAIN, text)


def _damage(block: V34Block, side: Side) -> Iterator[Gap]:
    """Errors here say nothing about the sender, nor about what the far end heard."""
    carrier, hits = PRIMARY_RATES[block.bit_rate], block.hits
    if block.snr < block.snr_needed and (hits or not block.frames):
        yield Gap(block.t, block.end, side, f"{carrier} is too noisy to be read reliably")
    elif len(hits) > _MOST_GAPS:
        yield Gap(hits[0][0], hits[-1][1], side, f"the carrier is disturbed {len(hits)} times")
    else:
        yield from (Gap(*hit, side, "the carrier drops out or is disturbed") for hit in hits)


# The start-up


def v8_menus(sounds: list[Sound]) -> dict[str, CallMenu]:
    """The last CM and the last JM, by those names."""
    menus = (sound for sound in sounds if isinstance(sound, Menu))
    return {"CM" if menu.channel == 1 else "JM": CallMenu.parse(menu.octets) for menu in menus}


def v34_report(sounds: list[Sound], overviews: list[Overview]) -> V34Report | None:
    """From the sounds of one call. None unless it is V.34."""
    menus = v8_menus(sounds)
    calls = [sound for sound in sounds if isinstance(sound, V34Call)]
    if not calls:
        return _report_of_v8(sounds, menus, overviews)
    call = calls[-1]
    if call.phase < 3 and _may_be_v90(sounds):
        return None
    sides = _by_side(call)
    directions = {side: _direction(sent) for side, sent in sides.items() if sent.symbol_rate}
    report = V34Report(StartUp.DONE, call.phase, call.end, directions)
    if call.is_connected:
        return report
    channels = {sent.channel for sent in sides.values()}
    if call.is_duplex and len(channels) == 1 and all(sent.trainings for sent in sides.values()):
        return replace(report, start_up=StartUp.MIXED)
    has_both = len(menus) == 2 or None not in channels
    return replace(report, start_up=_fate(call, sounds, overviews, has_both))


def _may_be_v90(sounds: list[Sound]) -> bool:
    """It begins as V.34 does, and needs a digital modem at one end."""
    return any(isinstance(sound, Menu) and has_digital_pcm(sound.octets) for sound in sounds)


def _direction(sent: V34Sent) -> V34Direction:
    used = [block.bit_rate for block in sent.blocks] or [rate for _, rate in sent.bit_rates]
    rates = tuple(rate for rate, _ in groupby(used))
    snrs = [snr for _, snr in sent.probes] + [training.snr for training in sent.trainings]
    return V34Direction(sent.symbol_rate, rates, round(snrs[-1], 1) if snrs else None)


def _report_of_v8(
    sounds: list[Sound], menus: dict[str, CallMenu], overviews: list[Overview]
) -> V34Report | None:
    """Menus that have V.34, with nothing of phase 2. Unless JM chose it, T.30 is no failure."""
    common = reduce(and_, (menu.modes for menu in menus.values()), V34_MODES)
    if not menus or not common:
        return None
    last = max((sound for sound in sounds if isinstance(sound, Menu)), key=lambda menu: menu.end)
    is_chosen = "JM" in menus and not _may_be_v90(sounds)
    if not is_chosen and any(isinstance(s, Burst) and s.end > last.end for s in sounds):
        return None
    has_ansam = any(isinstance(sound, Tone) and sound.name == "ANSam" for sound in sounds)
    fate = _fate(last, sounds, overviews, "CM" in menus and (has_ansam or "JM" in menus))
    return V34Report(fate, 1, last.end) if is_chosen or fate is not StartUp.UNREADABLE else None


def _fate(last: Sound, sounds: list[Sound], overviews: list[Overview], has_both: bool) -> StartUp:
    """Of a start-up that was read up to the end of `last`. `has_both` if both modems were heard."""
    if any(isinstance(s, Burst) and s.frames and s.t > last.end for s in sounds):
        return StartUp.FAILED  # The call went on without V.34.
    seconds = max(overview.seconds for overview in overviews)
    if seconds < last.end + _LONGEST_WAIT:
        return StartUp.CUT
    later = (min(last.end + wait, seconds - 1) for wait in range(_LONGEST_WAIT, _LONGEST_SILENCE))
    levels = [overview.level(t, t + 1, *_MODEM_BAND) for t in later for overview in overviews]
    goes_on = max(levels) > last.level + _SOUNDING
    return StartUp.FAILED if has_both and not goes_on else StartUp.UNREADABLE
