"""Why a recorded call ended as it did, in a few sentences."""

from __future__ import annotations

from collections import Counter

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.endings import find_ending
from faxemu.analysis.exchanges import Exchange
from faxemu.analysis.rules import Check, Status
from faxemu.capture.call import LOGS, REDACTED
from faxemu.capture.words import count
from faxemu.findings import Finding, Rule, Severity
from faxemu.t30.frames import Fcf
from faxemu.t30.result import Outcome

# Warnings that can bring a call down, the likeliest cause first.
CAUSES = (
    *(
        Rule.COLLISION,
        Rule.RESPONSE_TOO_LATE,
        Rule.COMMAND_REPEATED,
        Rule.LONG_TRAINING,
        Rule.PAGE_MISSING,
    ),
    *(Rule.NO_RTC, Rule.BAD_ROWS, Rule.TCF_ERRORS, Rule.FRAME_DAMAGED, Rule.GOOD_TCF_REFUSED),
    *(Rule.GOOD_PAGE_REJECTED, Rule.GAP_TOO_LONG, Rule.TURNAROUND_TOO_SHORT, Rule.POLL_NOT_OFFERED),
    Rule.RESEND_INCOMPLETE,
)
# What a demodulator may find that does the same.
LINE_TROUBLE = (Rule.TRAINING_BAD, Rule.LINE_HIT, Rule.CLIPPING, Rule.LEVEL_LOW)

LOSSES = (Rule.LOSS_BEYOND_REDUNDANCY, Rule.RTP_LOST)
# What the network or a log may show. A warning among these outranks any rule of T.30.
OUTSIDE_CAUSES = (
    *(
        Rule.MEDIA_MISDIRECTED,
        Rule.ONE_WAY_MEDIA,
        Rule.COMPRESSING_CODEC,
        Rule.T38_UNANSWERED,
        Rule.T38_REFUSED,
    ),
    *(*LOSSES, Rule.LOGGED_FAILURE),
)

SETBACKS: dict[int | None, str] = {
    Fcf.FTT: "refused the training {} (FTT)",
    Fcf.RTN: "had a page sent again {} (RTN)",
    Fcf.PPR: "asked for frames again {} (PPR)",
    Fcf.CRP: "asked for a command again {} (CRP)",
    None: "left a command unanswered {}",
}


def diagnose(analysis: Analysis, checks: list[Check]) -> tuple[Outcome, str]:
    """The outcome, and in words the ending, its likeliest cause and what the capture lacks."""
    outcome, ending = find_ending(analysis)
    outside = _outside_causes(analysis) if outcome is not Outcome.OK else []
    sentences = [
        _start(analysis),
        ending,
        *map(_sentence, outside),
    ]
    is_explained = any(finding.severity is not Severity.NOTE for finding in outside)
    failed = [c for c in checks if c.status is Status.FAILED and c.severity is not Severity.NOTE]
    if not is_explained and (cause := _cause(analysis, failed, outcome)):
        clause = f"{cause.rule.requirement} ({cause.rule.clause})"
        sentences.append(f"At {cause.t:.1f} s the {cause.side} {cause.act}; {clause}.")
    elif not is_explained:
        sentences.append(_circumstance(analysis, outcome))
    return outcome, " ".join(filter(None, sentences))


def _sentence(finding: Finding) -> str:
    is_of_whole_call = finding.rule in (Rule.RTP_LOST, Rule.LOGGED_FAILURE)
    start = "The" if is_of_whole_call else f"At {finding.t:.1f} s the"
    return f"{start} {finding.side} {finding.text}."


def _start(analysis: Analysis) -> str:
    if not analysis.begins_late:
        return ""
    is_known = analysis.call.source in LOGS or analysis.call.has_invite
    guess = "" if is_known else ", so which side called is a guess"
    return f"The start of the call is missing{guess}."


def _outside_causes(analysis: Analysis) -> list[Finding]:
    found = [f for f in analysis.call.findings if f.rule in OUTSIDE_CAUSES and not f.is_note]
    found = [finding for finding in found if finding.text != REDACTED]
    return sorted(found, key=lambda finding: OUTSIDE_CAUSES.index(finding.rule))[:3]


def _cause(analysis: Analysis, failed: list[Check], outcome: Outcome) -> Check | None:
    """The first error since the call last made progress, or else the likeliest warning."""
    errors = [check for check in failed if check.severity is Severity.ERROR]
    if outcome is Outcome.OK:
        made_good = {page.first.t for page in analysis.pages if page.is_superseded}
        spoilt = (check for check in failed if check.rule in (Rule.BAD_ROWS, Rule.COMMAND_REPEATED))
        return errors[0] if errors else next((c for c in spoilt if c.t not in made_good), None)
    marks = [step.t for step in analysis.messages if step.fcf is Fcf.MCF]
    start = marks[-1] if marks and outcome is not Outcome.PAGE_REJECTED else 0.0
    warnings = [check for check in failed if check.rule in CAUSES and check.t >= start]
    warnings.sort(key=lambda check: CAUSES.index(check.rule))
    if any(finding.rule in LINE_TROUBLE for finding in analysis.call.findings):
        warnings = []  # the sound itself tells more
    likely = [check for check in errors if check.t >= start] + warnings + errors
    return likely[0] if likely else None


def _circumstance(analysis: Analysis, outcome: Outcome) -> str:
    """What else bears on the ending, when no rule does."""
    for finding in analysis.call.findings if outcome is not Outcome.OK else ():
        if finding.rule in LINE_TROUBLE:
            return f"In the {finding.side}'s signal at {finding.t:.1f} s: {finding.text}."
    if absent := analysis.absent:
        tones = " and ".join({s.tone: 0 for s in analysis.steps if s.tone and s.side is absent})
        return f"Nothing{' but ' * bool(tones)}{tones} from the {absent} is in the capture."
    holes = [
        g
        for g in analysis.listed_gaps
        if g.end is not None and not (analysis.begins_late and g.t == 0)
    ]
    if not holes:
        return _setbacks(analysis) if outcome is Outcome.OK else ""
    if outcome is not Outcome.OK and any(f.rule in LOSSES for f in _outside_causes(analysis)):
        return "Whether the far end lacked the same packets, the capture cannot show."
    lost = [f for f in analysis.call.findings if f.rule == Rule.RTP_LOST and f.text != REDACTED]
    if lost and outcome is Outcome.OK:
        return " ".join(map(_sentence, lost))
    first = holes[0]
    whose = f"the {first.side}, " if first.side else ""
    where = f"{count(len(holes), 'gap')} ({whose}at {first.t:.1f} s: {first.text})"
    if outcome is Outcome.OK:
        return f"The capture has {where}."
    return f"The capture has {where}; whether the far end lacked the same, it cannot show."


def _setbacks(analysis: Analysis) -> str:
    """What a call that succeeded had to get past."""
    setbacks = [e for e in analysis.exchanges if e.response in SETBACKS and _is_setback(e)]
    if not setbacks:
        return ""
    kinds = Counter(exchange.response for exchange in setbacks)
    acts = (SETBACKS[kind].format(count(number, "time")) for kind, number in kinds.items())
    first = setbacks[0]
    return f"From {first.end:.1f} s on, the {first.side.other} {' and '.join(acts)}."


def _is_setback(exchange: Exchange) -> bool:
    """DIS goes unanswered until the caller has joined."""
    return bool(exchange.response or (exchange.is_repeated and exchange.frame.fcf is not Fcf.DIS))
