"""TCF, the answer to it, and the carriers that follow."""

from collections.abc import Iterator
from dataclasses import replace

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.rules.base import (
    AT_THE_RECEIVER,
    ON_THE_LINE,
    WITH_DATA,
    Reading,
    awaited,
    is_unreadable,
    neighbours,
    on,
    rule,
    seen,
    since,
    went_on,
)
from faxemu.analysis.steps import Exchange, Step, StepKind
from faxemu.capture.call import Source
from faxemu.t30.carriers import Modulation
from faxemu.t30.frames import Fcf
from faxemu.t30.quality import EDGE_NOISE
from faxemu.t30.timers import TCF, TCF_TOLERANCE

SHORTEST, LONGEST = TCF - TCF_TOLERANCE, TCF + TCF_TOLERANCE
MARGIN = 0.01  # the octets at either end are shared with other bits
CLEAN_SECONDS = 1.0  # the run of zeros on which receivers commonly insist
PROBE = bytes(8)  # where this first and last occurs, the zeros begin and end
# A modem reports the training that it was told to expect, and a log is not always so exact.
SHOWS_TRAINING = ON_THE_LINE | {Source.T38}


def _trainings(analysis: Analysis) -> Iterator[tuple[Exchange, Step]]:
    for exchange in analysis.exchanges:
        if exchange.training and exchange.training.data:
            yield exchange, exchange.training


def _zeros(tcf: Step) -> bytes:
    """Without the ones and the noise that modems add at both ends."""
    start = tcf.data.find(PROBE)
    return tcf.data[start : tcf.data.rfind(PROBE) + len(PROBE)] if start >= 0 else tcf.data


def _as_heard(tcf: Step) -> bytes:
    """The data to judge. If the zeros end early and noise follows, that is line damage."""
    zeros, carried = _zeros(tcf), tcf.data.strip(b"\xff")
    rate = tcf.carrier.bit_rate / 8
    is_noisy = len(zeros) < SHORTEST * rate and len(carried) - len(zeros) >= EDGE_NOISE * rate
    return carried if is_noisy else zeros


def _relayed(analysis: Analysis, step: Step, reading: Reading) -> Reading:
    """Gateways pad and trim TCF and guess at trainings. If the call went on, no harm was done."""
    is_relayed = analysis.call.source is Source.T38 and not reading.passed
    return reading.harmless_if(is_relayed and went_on(analysis, step))


def _length(tcf: Step, is_longest: bool) -> tuple[float, str]:
    # Errors near either end hide where the zeros stop, so the benefit of the doubt is given.
    zeros = _zeros(tcf)
    is_clean = not any(_as_heard(tcf))
    seconds = 8 * len(zeros if is_clean or is_longest else tcf.data) / tcf.carrier.bit_rate
    return seconds, f"sent TCF for {seconds:.2f} s"


@rule(WITH_DATA)
def tcf_missing(analysis: Analysis) -> Iterator[Reading]:
    for exchange in analysis.exchanges:
        # Gateways may agree to make TCF themselves, and a modem can fail to train on it.
        may_be_unseen = analysis.call.source not in ON_THE_LINE and not exchange.training
        if exchange.frame.fcf is Fcf.DCS and not may_be_unseen:
            act = f"followed DCS with {exchange.training or exchange.following or 'silence'}"
            until, has_tcf = exchange.reply or exchange.following, exchange.training is not None
            if exchange.training and is_unreadable(analysis, exchange.training):
                has_tcf, act = False, "followed DCS with a carrier that no modem could train on"
            yield awaited(exchange.command, until, exchange.side, has_tcf, act)


@rule(WITH_DATA)
def tcf_too_short(analysis: Analysis) -> Iterator[Reading]:
    for _, tcf in _trainings(analysis):
        seconds, act = _length(tcf, is_longest=False)
        yield _relayed(analysis, tcf, on(tcf, seconds >= SHORTEST - MARGIN, act, seconds, "s"))


@rule(WITH_DATA)
def tcf_too_long(analysis: Analysis) -> Iterator[Reading]:
    for _, tcf in _trainings(analysis):
        seconds, act = _length(tcf, is_longest=True)
        yield _relayed(analysis, tcf, on(tcf, seconds <= LONGEST + MARGIN, act, seconds, "s"))


@rule(WITH_DATA)
def tcf_errors(analysis: Analysis) -> Iterator[Reading]:
    for _, tcf in _trainings(analysis):
        ones = int.from_bytes(_as_heard(tcf)).bit_count()
        act = f"sent a TCF at {tcf.carrier} with {ones} bits wrong"
        yield _relayed(analysis, tcf, on(tcf, not ones, act, ones, "bits"))


@rule()
def training_failed(analysis: Analysis) -> Iterator[Reading]:
    for step in analysis.messages:
        if step.fcf in (Fcf.CFR, Fcf.FTT):
            rate = f" at {step.rate}" if step.rate else ""
            act = f"{'accepted' if step.fcf is Fcf.CFR else 'refused'} the training{rate} ({step})"
            yield seen(step, step.fcf is Fcf.CFR, act)


def _verdicts(analysis: Analysis, response: Fcf) -> Iterator[tuple[Step, Step, str]]:
    for exchange, tcf in _trainings(analysis):
        if exchange.reply and exchange.response is response:
            act = f"sent {response.label} for a TCF with {tcf.zero_seconds:.2f} s of unbroken zeros"
            yield tcf, exchange.reply, act


@rule(AT_THE_RECEIVER)
def bad_tcf_accepted(analysis: Analysis) -> Iterator[Reading]:
    for tcf, reply, act in _verdicts(analysis, Fcf.CFR):
        yield since(tcf.t, reply, tcf.zero_seconds >= CLEAN_SECONDS / 5, act, tcf.zero_seconds, "s")


@rule(WITH_DATA)
def good_tcf_refused(analysis: Analysis) -> Iterator[Reading]:
    for tcf, reply, act in _verdicts(analysis, Fcf.FTT):
        yield since(tcf.t, reply, tcf.zero_seconds < SHORTEST, act, tcf.zero_seconds, "s")


@rule(WITH_DATA)
def wrong_carrier(analysis: Analysis) -> Iterator[Reading]:
    named = 0.0
    for step in analysis.steps:
        if step.fcf in (Fcf.DCS, Fcf.CTC):
            named = step.t
        elif step.kind is StepKind.MESSAGE and not step.frame:
            named = -1.0  # it may have been another DCS or CTC
        elif step.is_signal and not step.carrier.is_control and step.mode and named >= 0:
            act = f"sent {step} at {step.carrier} after selecting {step.mode.carrier}"
            is_right = step.carrier is step.mode.carrier
            reading = on(step, is_right, act, step.carrier.bit_rate, "bit/s")
            yield replace(reading, span=(named, step.end))


def _v17_trainings(analysis: Analysis, long_is_due: bool) -> Iterator[tuple[Step, bool, str]]:
    has_changed = False
    for before, step in neighbours(analysis):
        has_changed |= before.fcf in (Fcf.CTC, Fcf.CTR)
        if step.burst and not step.carrier.is_control:
            is_due = (has_changed or step.kind is StepKind.TCF) == long_is_due
            if is_due and step.carrier.modulation is Modulation.V17:
                is_short = step.burst.short_training
                act = f"began {step} with {'short' if is_short else 'long'} training"
                yield step, is_short, act
            has_changed = False


@rule(SHOWS_TRAINING)
def short_training(analysis: Analysis) -> Iterator[Reading]:
    for step, is_short, act in _v17_trainings(analysis, long_is_due=True):
        yield _relayed(analysis, step, on(step, not is_short, act))


@rule(SHOWS_TRAINING)
def long_training(analysis: Analysis) -> Iterator[Reading]:
    for step, is_short, act in _v17_trainings(analysis, long_is_due=False):
        reading = replace(on(step, is_short, act), span=(step.t - 6.0, step.end))
        yield _relayed(analysis, step, reading)
