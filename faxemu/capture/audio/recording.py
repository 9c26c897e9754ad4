"""From channels of sound to calls, or to a word on what was recorded in place of one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from faxemu.capture.audio.figures import constellations, spectrogram
from faxemu.capture.audio.measures import measure
from faxemu.capture.audio.sounds import (
    BRIEF_SECONDS,
    ChannelSound,
    SidedSound,
    channel_of_caller,
    data_seconds,
    stray_carriers,
    with_sides,
    without_copies,
    without_false_v21,
    without_turn_off,
)
from faxemu.capture.audio.v34 import (
    V34_MODES,
    V34Watch,
    v8_menus,
    v34_records,
    v34_report,
    with_v34,
)
from faxemu.capture.call import IDLE_SECONDS, QUIET_SECONDS, Call, Gap, NotFax, Record, Source
from faxemu.dsp.heard import Burst, Menu, Sound, Tone, V34Call, Wideband
from faxemu.dsp.levels import Samples
from faxemu.dsp.listener import Listener
from faxemu.dsp.v8 import FAX_FUNCTIONS, CallMenu, Mode
from faxemu.findings import Finding, Rule
from faxemu.t30.frames import Fcf, known_fcf
from faxemu.t30.signals import CarrierSignal, FrameSignal, ToneSignal

_LEAD_SECONDS = 30.0  # of other sound, at most, before a call's times stop being the file's
_EDGE_SECONDS = 0.05
LONGEST_TRAINING = 1.5  # seconds

_SILENT = -50.0  # dBm0
_DATA_SECONDS = 2.0

_MODE_NAMES = dict(zip(Mode, (
    "V.90", "V.34 duplex", "V.34 half-duplex", "V.32 bis", "V.22 bis", "V.17", "V.29", "V.27ter",
    "V.26 ter", "V.26 bis", "V.23 duplex", "V.23 half-duplex", "V.21",
), strict=True))  # fmt: skip


class Recording:
    """`origin` is the time of the first sample, for the pictures."""

    def __init__(self, channels: int, origin: float = 0.0) -> None:
        self._listeners = [Listener() for _ in range(channels)]
        self._v34 = V34Watch(self._listeners)
        self._origin = origin
        self._heard: list[ChannelSound] = []

    def feed(self, frames: Samples) -> None:
        for channel in range(frames.shape[1]):
            self.feed_channel(channel, frames[:, channel])

    def feed_channel(self, channel: int, samples: Samples) -> None:
        self._heard += [
            ChannelSound(sound, channel) for sound in self._listeners[channel].feed(samples)
        ]
        self._v34.keep_up()

    def lose(self, channel: int, start: int, stop: int) -> None:
        """These samples, which are yet to be fed, stand in for lost packets."""
        self._v34.mark_lost(channel, start, stop)

    def calls(self) -> list[Call]:
        """Each call, with what the recording lacks of it. A recording of nothing is one call."""
        groups = list(_split(self._finish()))
        seconds = max(listener.overview.seconds for listener in self._listeners)
        firsts = [group[0].sound.t if group else 0.0 for group in groups]
        starts = [int(t) if n or t > _LEAD_SECONDS else 0 for n, t in enumerate(firsts)]
        calls = []
        for group, start in zip(groups, starts, strict=True):
            signals = with_sides(group)
            call = self._call(signals, start)
            is_over = call.not_fax or any(Fcf.DCN in signal.heard.fcfs for signal in signals)
            if not is_over and group is groups[-1] and seconds - call.seconds < QUIET_SECONDS:
                _note_cut(call, [signal.sound for signal in signals], seconds)
            if start:
                call.shift(-start)
                call.facts["Began"] = f"{start} s into the recording"
            calls.append(call)
        return calls

    def conversation(self, losses: list[list[Gap]]) -> Call | None:
        """All of it as one call whose caller is channel 0, if anything like a modem was heard.

        `losses` are the holes in each channel's sound.
        """
        heard = self._finish()
        for each in heard:
            if isinstance(tone := each.sound, Tone):  # a hole looks like a reversal of its phase
                span = self._origin + tone.t, self._origin + tone.end
                if any(gap.covers(*span) for gap in losses[each.channel]):
                    each.sound = replace(tone, reversals=False)
        signals = with_sides(heard)
        if not any(isinstance(signal.sound, (Tone, Burst, Menu, V34Call)) for signal in signals):
            return None
        call = self._call(signals, -self._origin)
        call.shift(self._origin)
        if channel_of_caller(signals):
            call.swap_sides()
        return call

    def _finish(self) -> list[ChannelSound]:
        for channel, listener in enumerate(self._listeners):
            self._heard += [ChannelSound(sound, channel) for sound in listener.finish()]
        return with_v34(without_copies(without_false_v21(self._heard)), self._v34.finish())

    def _call(self, signals: list[SidedSound], zero: float) -> Call:
        overviews = [listener.overview for listener in self._listeners]
        strays = stray_carriers([signal.heard for signal in signals])
        signals = [
            signal for signal in signals if not any(signal.sound is stray for stray in strays)
        ]
        sounds = [signal.sound for signal in signals]
        call = Call(Source.AUDIO, [*_signals(signals), *map(_stray_note, strays)])
        call.not_fax = what_else(sounds, max(overview.loudest for overview in overviews))
        call.v34 = v34_report(sounds, overviews)
        call.facts = {f"V.8 {name}": _in_words(menu) for name, menu in v8_menus(sounds).items()}
        call.records += measure(signals, overviews, is_fax=not call.not_fax)
        start = min((sound.t for sound in sounds), default=0.0)
        end = max((sound.end for sound in sounds), default=overviews[0].seconds)
        call.figures.append(spectrogram(overviews, start - 1, end + 1, zero))
        call.figures += constellations(sounds, zero)
        return call


def _signals(signals: list[SidedSound]) -> Iterator[Record]:
    is_tcf_due = False
    for signal in signals:
        sound, side = signal.sound, signal.side
        if isinstance(sound, Tone):
            yield ToneSignal(sound.t, sound.end, side, sound.name)
        elif isinstance(sound, V34Call):
            yield from v34_records(sound)
        elif isinstance(sound, Burst):
            for frame in sound.frames:
                yield FrameSignal(frame.t, frame.end, side, frame.octets, frame.good, sound.carrier)
            data = without_turn_off(sound, is_tcf_due)
            yield CarrierSignal(sound.t, sound.end, side, sound.carrier, sound.short_training, data)
            is_tcf_due = bool(signal.heard.fcfs & {Fcf.DCS, Fcf.NSS})


def _in_words(menu: CallMenu) -> str:
    """Such as "send fax; V.34 half-duplex, V.17"."""
    modes = ", ".join(_MODE_NAMES[mode] for mode in menu.modes) or "no modulation"
    return f"{menu.function.name.lower().replace('_', ' ')}; {modes}"


def _note_cut(call: Call, sounds: list[Sound], seconds: float) -> None:
    """The recording ends in mid-call. Whatever was sounding then must not be judged as whole."""
    cut = [sound for sound in sounds if sound.end > seconds - _EDGE_SECONDS]
    began = min([seconds - LONGEST_TRAINING, *(sound.t for sound in cut)])
    call.records = [r for r in call.records if not _is_bad_training(r, began - _EDGE_SECONDS)]
    t = min([seconds, *(sound.end for sound in cut)])
    call.records.append(Gap(t, None, None, "the recording stops while the call is in progress"))


def _is_bad_training(record: Record, since: float) -> bool:
    return isinstance(record, Finding) and record.rule == Rule.TRAINING_BAD and record.t >= since


def _stray_note(burst: Burst) -> Finding:
    text = f"{burst.end - burst.t:.2f} s of {burst.carrier} that is no part of this call"
    return Finding(burst.t, None, Rule.STRAY_CARRIER, text)


def _split(heard: list[ChannelSound]) -> Iterator[list[ChannelSound]]:
    call: list[ChannelSound] = []
    seen: set[int] = set()
    last: Sound | None = None
    for each in heard:
        is_signal = isinstance(each.sound, (Tone, Burst, V34Call))
        if is_signal and last and _begins_anew(each, seen, last):
            yield call
            call, seen = [], set()
        call.append(each)
        seen |= each.fcfs
        last = each.sound if is_signal else last
    yield call


def _begins_anew(heard: ChannelSound, seen: set[int], last: Sound) -> bool:
    sound, pause = heard.sound, heard.sound.t - last.end
    if pause > IDLE_SECONDS or (isinstance(last, V34Call) and isinstance(sound, Tone)):
        return True
    if Fcf.DCN in seen:
        is_late = pause > QUIET_SECONDS and heard.fcfs != {Fcf.DCN}
        return is_late or isinstance(sound, Tone) or (pause > 1 and Fcf.DIS in heard.fcfs)
    if not seen and isinstance(sound, Tone) and data_seconds(last) >= BRIEF_SECONDS:
        return True  # the recording began in a page of another call
    # After EOM some machines send CED again, but within T2.
    return isinstance(sound, Tone) and Fcf.DCS in seen and pause > QUIET_SECONDS


def what_else(sounds: list[Sound], loudest: float) -> NotFax | None:
    """What to say in place of a fax outcome, or nothing for a Group 3 call however broken."""
    bursts = [sound for sound in sounds if isinstance(sound, Burst)]
    v34 = next((sound for sound in sounds[::-1] if isinstance(sound, V34Call)), None)
    if any(map(_goes_beyond_dis, bursts)) and not (v34 and v34.is_duplex):
        return None
    tones = {sound.name for sound in sounds if isinstance(sound, Tone)}
    menus = v8_menus(sounds)
    menu = menus.get("JM") or menus.get("CM")
    if v34:
        return _by_v34(v34, menu)
    has_data = sum(s.end - s.t for s in sounds if isinstance(s, Wideband)) >= _DATA_SECONDS
    if menu and (has_data or not bursts):
        return _by_menu(menu)
    if has_data and tones == {"CNG", "ANSam"}:
        return NotFax.V34
    if any(burst.frames for burst in bursts):
        return None
    if has_data and "CNG" not in tones:
        return NotFax.DATA if tones else NotFax.UNTRAINED
    if tones or bursts:
        return None
    return NotFax.SILENCE if loudest < _SILENT else NotFax.SPEECH


def _goes_beyond_dis(burst: Burst) -> bool:
    fcfs = {known_fcf(frame.octets[2]) for frame in burst.frames if frame.good and frame.octets[2:]}
    return burst.quality is not None or bool(fcfs - {Fcf.NSF, Fcf.CSI, Fcf.DIS})


def _by_menu(menu: CallMenu) -> NotFax | None:
    if menu.function not in FAX_FUNCTIONS:
        return NotFax.DATA
    return NotFax.V34 if menu.modes & V34_MODES else None


def _by_v34(call: V34Call, menu: CallMenu | None) -> NotFax | None:
    """Fax is half-duplex. It is a Group 3 call from when the control channel is up."""
    if call.is_duplex is None:
        return (_by_menu(menu) if menu else None) or NotFax.V34_OR_DATA
    return NotFax.DATA if call.is_duplex else None if call.is_connected else NotFax.V34
