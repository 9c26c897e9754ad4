"""What only sound shows: levels, noise, echo, and how each training went."""

from __future__ import annotations

import math
from collections.abc import Iterator
from statistics import median

from faxemu.capture.audio.sounds import SidedSound
from faxemu.capture.call import Gap, Measurement, Record
from faxemu.dsp.heard import BrokenTraining, Burst, Echo, Quality, Tone, Wideband
from faxemu.dsp.levels import RATE, decibels
from faxemu.dsp.listener import Overview
from faxemu.dsp.modulators import TONE_HZ
from faxemu.dsp.schemes import scheme_of
from faxemu.findings import Finding, Rule, Side
from faxemu.plaintext import count
from faxemu.t30.carriers import Carrier, Modulation
from faxemu.t30.frames import Fcf

# The ratio of signal to error, in dB, at which about one symbol in 100,000 is wrong.
_NEEDED_SNR = {
    Carrier.V17_14400: 23,
    Carrier.V17_12000: 20,
    Carrier.V17_9600: 17,
    Carrier.V17_7200: 14,
    Carrier.V29_9600: 21,
    Carrier.V29_7200: 17,
    Carrier.V27_4800: 18,
    Carrier.V27_2400: 13,
}

_TONE_TOLERANCE = {"CNG": 38, "CED": 15, "ANSam": 15}  # Hz; T.30 4.1 and 4.2
_MOST_OFFSET, _MOST_CLOCK_ERROR = 7.5, 210  # Hz and ppm: 7 Hz, and two clocks of 0.01 %
_WEAKEST = -43.0  # dBm0; a receiver need not hear less
_NO_NOISE = -90.0  # dBm0: digital silence
_FAINTEST_ECHO, _NOTABLE_ECHO = -42.0, -35.0  # dB
_SHORTEST_ECHO = 0.003  # seconds; a copy that comes sooner is a mix of the channels
_MANY_CLIPPED = 200  # samples
_SAFE_MARGIN = 3  # dB over the ratio needed, below which a few errors may come from the line
_MOST_GAPS = 3  # for one burst
_CLICK = 0.03  # seconds; too brief to hide a whole frame


def measure(signals: list[SidedSound], overviews: list[Overview], is_fax: bool) -> Iterator[Record]:
    for side in Side:
        own = [signal for signal in signals if signal.side is side]
        clipped = any(overviews[signal.heard.channel].clipped > _MANY_CLIPPED for signal in own)
        yield from _tones(own, side)
        if is_fax:
            bursts = [signal.sound for signal in own if isinstance(signal.sound, Burst)]
            yield from _v21([burst for burst in bursts if burst.carrier is Carrier.V21], side)
            yield from _fast(own, side, clipped)
            yield from _drift(bursts, side)
            yield from _levels(bursts, side, clipped)
            yield from _echo(own, side)
    if is_fax:
        yield from _undecoded(signals)


def measured(t: float, side: Side, name: str, value: float, unit: str, text: str) -> Measurement:
    return Measurement(t, side, name, round(value, 2 if unit == "s" else 1) + 0.0, unit, text)


def _tones(signals: list[SidedSound], side: Side) -> Iterator[Record]:
    """The first tone of each name."""
    tones = [signal.sound for signal in signals if isinstance(signal.sound, Tone)]
    for tone in {tone.name: tone for tone in reversed(tones)}.values():
        text = tone.name + " with phase reversals" * tone.reversals
        yield measured(tone.t, side, "level", tone.level, "dBm0", text)
        yield measured(tone.t, side, "frequency", tone.hertz, "Hz", text)
        yield measured(tone.t, side, "length", tone.end - tone.t, "s", text)
        nominal, tolerance = TONE_HZ[tone.name], _TONE_TOLERANCE[tone.name]
        if abs(tone.hertz - nominal) > tolerance:
            text = f"sent {tone.name} at {tone.hertz:.0f} Hz, not {nominal} ± {tolerance} Hz"
            yield Finding(tone.t, side, Rule.TONE_OFF_FREQUENCY, text)


def _v21(bursts: list[Burst], side: Side) -> Iterator[Record]:
    if not bursts:
        return
    t, text = bursts[0].t, f"V.21, median of {count(len(bursts), 'burst')}"
    level, noise = median(b.level for b in bursts), median(b.noise for b in bursts)
    yield measured(t, side, "level", level, "dBm0", text)
    if noise > _NO_NOISE:
        yield measured(t, side, "noise", noise, "dBm0", text)
        yield measured(t, side, "signal-to-noise ratio", level - noise, "dB", text)
    if preambles := [burst.frames[0].t - burst.t for burst in bursts if burst.frames]:
        yield measured(t, side, "preamble", median(preambles), "s", text)
    spans = [span for burst in bursts for span in burst.garbled]
    yield from (Gap(t, end, side, "V.21 is too disturbed to be read") for t, end in spans)
    if spans:
        text = f"its V.21 was garbled by noise, echo or a dropout {count(len(spans), 'time')}"
        yield Finding(spans[0][0], side, Rule.LINE_HIT, text)


def _fast(signals: list[SidedSound], side: Side, clipped: bool) -> Iterator[Record]:
    before: SidedSound | None = None
    for signal in signals:
        if not isinstance(burst := signal.sound, Burst):
            continue
        if burst.quality:
            is_tcf = before is not None and bool(before.heard.fcfs & {Fcf.DCS, Fcf.NSS})
            fault = _fault(burst, burst.quality, is_tcf, clipped)
            yield from _unreadable(burst, burst.quality, side, clipped)
            gap = burst.t - before.sound.end if before else math.inf
            yield from _training(burst, burst.quality, side, fault, gap)
        before = signal


def _training(
    burst: Burst, quality: Quality, side: Side, fault: str, gap: float
) -> Iterator[Record]:
    name = f"{burst.carrier}{' short' * burst.short_training} training"
    text = name + " after an echo protection tone" * burst.echo_protection
    text += ", bad" if fault else ", good"
    yield measured(burst.t, side, "level", burst.level, "dBm0", text)
    yield measured(burst.t, side, "signal-to-noise ratio", quality.training_snr, "dB", text)
    if gap < 1:
        yield measured(burst.t, side, "gap before", round(1000 * gap), "ms", text)
    if fault:
        yield Finding(burst.t, side, Rule.TRAINING_BAD, f"its {name} arrived with {fault}")
    elif hits := quality.hits:
        text = f"its {burst.carrier} carrier was disturbed {count(len(hits), 'time')}"
        text += f", for up to {max(sum(end - t for t, end in hits), 0.01):.2f} s in all"
        yield Finding(hits[0][0], side, Rule.LINE_HIT, text)


def _unreadable(burst: Burst, quality: Quality, side: Side, clipped: bool) -> Iterator[Gap]:
    """Where errors in the data say nothing about the sender, nor about what the far end heard."""
    is_checked = bool(burst.frames) and all(frame.good for frame in burst.frames)
    snr = min(quality.training_snr + 6, quality.data_snr)  # an echo is cancelled only later
    needed = _NEEDED_SNR[burst.carrier]
    is_spoilt_tcf = burst.is_mostly_zeros and 0 < _tcf_errors(burst.data) < len(burst.data) / 20
    if is_spoilt_tcf and not quality.hits:
        snr = min(snr, quality.training_snr) - (math.inf if clipped else _SAFE_MARGIN)
    if snr < needed and not is_checked:
        yield Gap(burst.t, burst.end, side, f"{burst.carrier} is too noisy to be read reliably")
        return
    hits = [(t, end) for t, end in quality.hits if end - t > _CLICK or not is_checked]
    if len(hits) > _MOST_GAPS:
        yield Gap(hits[0][0], hits[-1][1], side, f"the carrier is disturbed {len(hits)} times")
    else:
        yield from (Gap(*hit, side, "the carrier drops out or is disturbed") for hit in hits)


def _fault(burst: Burst, quality: Quality, is_tcf: bool, clipped: bool) -> str:
    """Why a training was bad, or nothing if it was good."""
    errors = _tcf_errors(burst.data) if is_tcf else 0
    snr, needed = quality.training_snr, _NEEDED_SNR[burst.carrier]
    if snr < needed - 2 * (not errors):
        cause = _cause(burst, quality, clipped)
        return f"{snr:.1f} dB of signal to noise where {needed} dB is needed, from {cause}"
    if errors:
        cause = "after a dropout or click" if quality.hits else "though the line was good"
        if not quality.hits and (clipped or snr < needed + _SAFE_MARGIN):
            cause = f"from {_cause(burst, quality, clipped)}"
        return f"{count(errors, 'octet')} of TCF not zero, {cause}"
    return ""


def _cause(burst: Burst, quality: Quality, clipped: bool) -> str:
    # An echo comes first, since that of the signal before may have passed for the line's noise.
    if quality.echo and -quality.echo.decibels < quality.training_snr + 4:
        return f"an echo {_describe(quality.echo)}"
    # Only the noise within the carrier's band reaches the decisions.
    share = scheme_of(burst.carrier).band.baud / (RATE / 2)
    if burst.level - burst.noise - decibels(share) < quality.training_snr + 4:
        return f"line noise at {burst.noise:.0f} dBm0 under a signal of {burst.level:.0f} dBm0"
    if clipped:
        return "clipping"
    if quality.data_snr > quality.training_snr + 4:
        return "a disturbance during the training"
    return "distortion or noise that comes only with the signal, as from a speech codec"


def _tcf_errors(data: bytes) -> int:
    """The octets that spoil the zeros. Before the first of them and after the last, any will do."""
    zeros = data[data.find(bytes(8)) : data.rfind(bytes(8))] if bytes(8) in data else data
    return len(zeros) - zeros.count(0)


def _drift(bursts: list[Burst], side: Side) -> Iterator[Record]:
    """From the longest burst that arrived well."""
    good = [(b, q) for b in bursts if (q := b.quality) and q.data_snr > _NEEDED_SNR[b.carrier]]
    if not good:
        return
    burst, quality = max(good, key=lambda pair: pair[0].end - pair[0].t)
    yield measured(burst.t, side, "carrier offset", quality.offset, "Hz", "longest burst")
    yield measured(burst.t, side, "clock error", round(quality.clock), "ppm", "longest burst")
    if abs(quality.offset) > _MOST_OFFSET:
        text = (
            f"its carrier arrived {quality.offset:+.1f} Hz off; a receiver need only tolerate 7 Hz"
        )
        yield Finding(burst.t, side, Rule.CARRIER_OFFSET, text)
    if abs(quality.clock) > _MOST_CLOCK_ERROR:
        text = f"its clock and the recorder's differ by {quality.clock:+.0f} ppm"
        yield Finding(burst.t, side, Rule.CLOCK_ERROR, text)


def _levels(bursts: list[Burst], side: Side, clipped: bool) -> Iterator[Record]:
    if bursts and clipped:
        yield Finding(bursts[0].t, side, Rule.CLIPPING, "its channel of the recording is clipped")
    if bursts and (level := max(burst.level for burst in bursts)) < _WEAKEST:
        text = f"is at {level:.0f} dBm0 in the recording, which a receiver need not hear"
        yield Finding(bursts[0].t, side, Rule.LEVEL_LOW, f"{text}; this may be only its echo")


def _describe(echo: Echo) -> str:
    return f"{1000 * echo.delay:.0f} ms later and {-echo.decibels:.0f} dB down"


def _echoes(signal: SidedSound) -> list[Echo]:
    """A burst's echoes: one heard as a copy of it, and one that its receiver cancelled."""
    if not isinstance(burst := signal.sound, Burst):
        return []
    quality = burst.quality
    # V.27ter scrambles zeros into a short cycle, so any distortion of it looks like an echo.
    repeats = burst.carrier.modulation is Modulation.V27 and (
        burst.is_mostly_zeros or (quality and quality.data_snr < _NEEDED_SNR[burst.carrier])
    )
    cancelled = quality.echo if quality and not repeats else None
    found = filter(None, (signal.heard.copy, cancelled))
    return [e for e in found if e.delay > _SHORTEST_ECHO and _FAINTEST_ECHO < e.decibels < -1]


def _echo(signals: list[SidedSound], side: Side) -> Iterator[Record]:
    """The median of a side's echoes."""
    echoes = sorted((echo for signal in signals for echo in _echoes(signal)), key=lambda e: e.delay)
    if not echoes:
        return
    t, echo = next(filter(_echoes, signals)).sound.t, echoes[len(echoes) // 2]
    yield measured(t, side, "delay", round(1000 * echo.delay), "ms", "echo")
    yield measured(t, side, "level", echo.decibels, "dB", "echo")
    if echo.decibels > _NOTABLE_ECHO:
        yield Finding(t, side, Rule.ECHO, f"its signal comes back {_describe(echo)}")


def _undecoded(signals: list[SidedSound]) -> Iterator[Record]:
    """Fast carriers that gave no data, once the call has begun."""
    frames = [signal.sound for signal in signals if signal.heard.fcfs]
    gap: Gap | None = None
    for signal in signals:
        sound = signal.sound
        if not frames or sound.t > frames[-1].end + 5:
            break
        if isinstance(sound, BrokenTraining) and sound.t > frames[0].t:
            text = f"its {sound.modulation.label} training broke off, or was too damaged to use"
            yield Finding(sound.t, signal.side, Rule.TRAINING_BAD, text)
        elif isinstance(sound, Wideband):
            text = "a fast carrier that could not be decoded, as its training is missing or damaged"
            gap = Gap(gap.t if gap else max(sound.t - 0.5, 0), sound.end + 0.5, signal.side, text)
        elif gap:
            yield gap
            gap = None
    if gap:
        yield gap
