"""Why a recorded call ended as it did, in a few sentences."""

from collections import Counter
from collections.abc import Iterator

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.describe import times
from faxemu.analysis.endings import find_ending
from faxemu.analysis.rules import Check, Status
from faxemu.analysis.steps import Exchange
from faxemu.capture.call import LOGS, REDACTED, Source, StartUp, V34Direction, V34Report
from faxemu.findings import Finding, Rule, Severity, Side
from faxemu.plaintext import count
from faxemu.t30.frames import Fcf
from faxemu.t30.result import Outcome

# Warnings that can bring a call down, the likeliest cause first.
CAUSES = (
    Rule.COLLISION, Rule.RESPONSE_TOO_LATE, Rule.COMMAND_REPEATED, Rule.LONG_TRAINING,
    Rule.PAGE_MISSING, Rule.NO_RTC, Rule.BAD_ROWS, Rule.TCF_ERRORS, Rule.FRAME_DAMAGED,
    Rule.GOOD_TCF_REFUSED, Rule.GOOD_PAGE_REJECTED, Rule.GAP_TOO_LONG, Rule.TURNAROUND_TOO_SHORT,
    Rule.POLL_NOT_OFFERED, Rule.RESEND_INCOMPLETE,
)  # fmt: skip
# What a demodulator may find in the audio. It says more than any of those warnings.
LINE_TROUBLE = (Rule.TRAINING_BAD, Rule.LINE_HIT, Rule.CLIPPING, Rule.LEVEL_LOW)
# What the network or a log may show. A warning among these outranks any rule of T.30.
OUTSIDE_CAUSES = (
    Rule.MEDIA_MISDIRECTED, Rule.ONE_WAY_MEDIA, Rule.COMPRESSING_CODEC, Rule.T38_UNANSWERED,
    Rule.T38_REFUSED, Rule.LOSS_BEYOND_REDUNDANCY, Rule.RTP_LOST, Rule.LOGGED_FAILURE,
)  # fmt: skip
LOSSES = (Rule.LOSS_BEYOND_REDUNDANCY, Rule.RTP_LOST)

UNFINISHED = {
    StartUp.FAILED: "The V.34 start-up failed in {phase}, after {end}.",
    StartUp.CUT: "It stops during the V.34 start-up, in {phase}.",
    StartUp.UNREADABLE: "The V.34 start-up can be followed only as far as {phase}, at {end}.",
    StartUp.MIXED: "The bit rates cannot be read, as both modems are on one channel.",
}
SETBACKS: dict[int | None, str] = {
    Fcf.FTT: "refused the training {} (FTT)",
    Fcf.RTN: "rejected a page {} (RTN)",
    Fcf.PPR: "asked for frames to be resent {} (PPR)",
    Fcf.CRP: "asked for a command to be repeated {} (CRP)",
    None: "left a command unanswered {}",
}


def diagnose(analysis: Analysis, checks: list[Check]) -> tuple[Outcome, str]:
    """The outcome, and in words the ending, its likeliest cause and what the capture lacks."""
    outcome, ending = find_ending(analysis)
    outside = _outside_causes(analysis) if outcome is not Outcome.OK else []
    sentences = [_start(analysis), ending, *_v34(analysis.call.v34), *_quoted(analysis, outside)]
    is_explained = any(finding.severity is not Severity.NOTE for finding in outside)
    failed = [c for c in checks if c.status is Status.FAILED and c.severity is not Severity.NOTE]
    if not is_explained and (cause := _cause(analysis, failed, outcome)):
        clause = f"{cause.rule.requirement} ({cause.rule.clause})"
        sentences.append(f"At {cause.t:.1f} s the {cause.side} {cause.act}; {clause}.")
    elif not is_explained:
        sentences.append(_circumstance(analysis, outcome))
    return outcome, " ".join(filter(None, sentences))


def _quoted(analysis: Analysis, findings: list[Finding]) -> list[str]:
    """A terminal words its findings as whole sentences. Other recorders leave the side out."""
    if analysis.call.source is Source.MODEM and not analysis.call.is_redacted:
        return [f"At {finding.t:.1f} s, {finding.text}." for finding in findings]
    return list(map(_with_side, findings))


def _with_side(finding: Finding) -> str:
    is_of_whole_call = finding.rule in (Rule.RTP_LOST, Rule.LOGGED_FAILURE)
    start = "The" if is_of_whole_call else f"At {finding.t:.1f} s the"
    return f"{start} {finding.side} {finding.text}."


def _start(analysis: Analysis) -> str:
    if not analysis.begins_late:
        return ""
    is_known = analysis.call.source in LOGS or analysis.call.has_invite or analysis.call.v34
    guess = "" if is_known else ", so which side called is a guess"
    return f"The start of the call is missing{guess}."


def _v34(report: V34Report | None) -> Iterator[str]:
    """How far the modems got, and how each sent."""
    if report is None:
        return
    if report.start_up is not StartUp.DONE:
        yield UNFINISHED[report.start_up].format(phase=report.phase_name, end=f"{report.end:.1f} s")
    ways = [_direction(side, sent) for side, sent in report.directions.items()]
    if ways:
        yield f"V.34 was set to {', and to '.join(ways)}."


def _direction(side: Side, sent: V34Direction) -> str:
    """Such as "28800 bit/s from the caller (3429 baud, 36 dB of signal to noise)"."""
    figures = [f"{', then '.join(map(str, sent.bit_rates))} bit/s"] if sent.bit_rates else []
    figures.append(f"{sent.symbol_rate} baud")
    figures += [] if sent.snr is None else [f"{sent.snr:.0f} dB of signal to noise"]
    return f"{figures[0]} from the {side}" + f" ({', '.join(figures[1:])})" * (len(figures) > 1)


def _quotable(analysis: Analysis, *rules: Rule) -> list[Finding]:
    """The recorder's findings of these rules, unless redaction has left them no text."""
    return [f for f in analysis.findings if f.rule in rules and f.text != REDACTED]


def _outside_causes(analysis: Analysis) -> list[Finding]:
    found = (finding for finding in _quotable(analysis, *OUTSIDE_CAUSES) if not finding.is_note)
    return sorted(found, key=lambda finding: OUTSIDE_CAUSES.index(finding.rule))[:3]


def _cause(analysis: Analysis, failed: list[Check], outcome: Outcome) -> Check | None:
    """The first error since the call last made progress, or else the likeliest warning."""
    errors = [check for check in failed if check.severity is Severity.ERROR]
    if outcome is Outcome.OK:
        resent = {page.first.t for page in analysis.pages if page.is_superseded}
        harmful = (
            check for check in failed if check.rule in (Rule.BAD_ROWS, Rule.COMMAND_REPEATED)
        )
        return errors[0] if errors else next((c for c in harmful if c.t not in resent), None)
    marks = [step.t for step in analysis.messages if step.fcf is Fcf.MCF]
    start = marks[-1] if marks and outcome is not Outcome.PAGE_REJECTED else 0.0
    warnings = [check for check in failed if check.rule in CAUSES and check.t >= start]
    warnings.sort(key=lambda check: CAUSES.index(check.rule))
    if analysis.finding(*LINE_TROUBLE):
        warnings = []
    likely = [check for check in errors if check.t >= start] + warnings + errors
    return likely[0] if likely else None


def _circumstance(analysis: Analysis, outcome: Outcome) -> str:
    """What else may explain the ending, when no rule does."""
    is_ok = outcome is Outcome.OK
    if not is_ok and (found := analysis.finding(*LINE_TROUBLE)):
        return f"In the {found.side}'s signal at {found.t:.1f} s: {found.text}."
    if absent := analysis.absent:
        tones = " and ".join({s.tone: 0 for s in analysis.steps if s.tone and s.side is absent})
        return f"Nothing{' but ' * bool(tones)}{tones} from the {absent} was captured."
    gaps = [gap for gap in analysis.listed_gaps if gap.end is not None]
    gaps = [gap for gap in gaps if not (analysis.begins_late and gap.t == 0)]
    if not gaps:
        return _setbacks(analysis) if is_ok else ""
    if not is_ok and any(finding.rule in LOSSES for finding in _outside_causes(analysis)):
        return "The capture cannot show whether the far end missed the same packets."
    if is_ok and (lost := _quotable(analysis, Rule.RTP_LOST)):
        return " ".join(_quoted(analysis, lost))
    whose = f"the {gaps[0].side}, " if gaps[0].side else ""
    sentence = f"The capture has {count(len(gaps), 'gap')}"
    sentence += f" ({whose}at {gaps[0].t:.1f} s: {gaps[0].text})."
    return sentence if is_ok else f"{sentence} It cannot show whether the far end missed the same."


def _setbacks(analysis: Analysis) -> str:
    """The trouble that a successful call recovered from."""
    setbacks = [e for e in analysis.exchanges if e.response in SETBACKS and _is_setback(e)]
    if not setbacks:
        return ""
    kinds = Counter(exchange.response for exchange in setbacks)
    acts = (SETBACKS[kind].format(times(number)) for kind, number in kinds.items())
    first = setbacks[0]
    return f"From {first.end:.1f} s on, the {first.side.other} {' and '.join(acts)}."


def _is_setback(exchange: Exchange) -> bool:
    """DIS goes unanswered until the caller has joined."""
    return bool(exchange.response or (exchange.is_repeated and exchange.frame.fcf is not Fcf.DIS))
