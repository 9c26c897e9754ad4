"""Which findings of a call are explained by the faults that were injected into it.

The rules judge what was heard, so a frame that the line lost looks like one that was never sent.
Only what a line can cause is put down to it: a wrong reaction to a fault stays the program's.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from faxemu.analysis.diagnosis import diagnose
from faxemu.analysis.examine import Verdict
from faxemu.analysis.rules import judge
from faxemu.analysis.steps import Step
from faxemu.findings import Finding, Rule
from faxemu.t30.frames import Fcf
from firmware_sim.faults import FaultKind, Injection

# How either side recovers from trouble.
RECOVERY = {
    Rule.COMMAND_REPEATED, Rule.REPEAT_REQUESTED, Rule.TRAINING_FAILED, Rule.PAGE_REJECTED,
    Rule.COLLISION, Rule.FRAMES_RESENT, Rule.FRAMES_MISSING, Rule.BLOCK_ABANDONED,
    Rule.STALE_RESPONSE, Rule.RESPONSE_TOO_LATE,
}  # fmt: skip
# What the rules find in a signal that the line damaged, lost, broke or replaced.
DAMAGE = {
    Rule.FRAME_DAMAGED, Rule.OPTIONAL_FRAME_DAMAGED, Rule.PREAMBLE_TOO_LONG, Rule.GAP_TOO_LONG,
    Rule.TCF_ERRORS, Rule.TCF_MISSING, Rule.BAD_ROWS, Rule.EXTRA_EOLS, Rule.ROWS_LOST, Rule.NO_RTC,
    Rule.RCP_COUNT, Rule.CARRIER_LOST, Rule.PAGE_CUT_SHORT, Rule.PAGE_MISSING,
    Rule.COMMAND_TOO_LATE, Rule.SHORT_RTC, Rule.UNDECODABLE_PAGE,
}  # fmt: skip
# A frame or a TCF may go without a trace.
LOSS = DAMAGE | {Rule.RESEND_INCOMPLETE, Rule.T4_TOO_LONG}
# A carrier that is heard again after a silence looks like a second one.
SILENCE = LOSS | {Rule.TCF_TOO_SHORT, Rule.UNEXPECTED_PAGE, Rule.LONG_TRAINING}
REPLACEMENT = {Rule.UNEXPECTED_RESPONSE, Rule.GOOD_PAGE_REJECTED, Rule.GOOD_TCF_REFUSED}
SYMPTOMS: dict[FaultKind, set[Rule]] = {  # Any other kind does DAMAGE.
    FaultKind.REPLACE: REPLACEMENT,
    FaultKind.LOSE: LOSS,
    FaultKind.BURST: LOSS,
    FaultKind.BURSTS: LOSS,
    FaultKind.DROP: SILENCE,
    FaultKind.CUT: SILENCE | {Rule.PAGE_UNFINISHED},
    FaultKind.DELAY: set(),
    FaultKind.ECHO: set(),
    FaultKind.SIP: set(),
}
COMMAND_SECONDS = 8.5  # from the start of a command to the end of any TCF that follows it
RESPONSE_SECONDS = 3.5


def explained(verdict: Verdict, injection: Injection) -> list[Finding]:
    return [f for f in verdict.findings if _explains(injection, f, verdict.analysis.steps)]


def is_explained(finding: Finding, injections: Sequence[Injection], steps: Sequence[Step]) -> bool:
    return any(_explains(injection, finding, steps) for injection in injections)


def without_explained(verdict: Verdict, injections: Sequence[Injection]) -> Verdict:
    """The verdict with only the findings, and the cause, that no injected fault accounts for."""
    if not injections:
        return verdict
    analysis = verdict.analysis

    def stands(finding: Finding) -> bool:
        return not is_explained(finding, injections, analysis.steps)

    _, diagnosis = diagnose(analysis, [check for check in judge(analysis) if stands(check.finding)])
    specs = ", ".join(dict.fromkeys(injection.spec for injection in injections))
    return replace(
        verdict,
        all_findings=list(filter(stands, verdict.all_findings)),
        diagnosis=f"The line injected {specs}, so not all was heard as it was sent. {diagnosis}",
    )


def _explains(injection: Injection, finding: Finding, steps: Sequence[Step]) -> bool:
    is_sender, t = injection.side in (None, finding.side), finding.t
    if finding.rule == Rule.NO_RESPONSE:
        lost_response = is_sender and _overlaps(injection, t - 0.5, t + RESPONSE_SECONDS)
        lost_command = injection.side is not finding.side and _overlaps(
            injection, t - COMMAND_SECONDS, t
        )
        return not injection.hits_image and (lost_response or lost_command)
    if finding.rule == Rule.NO_DCN:
        return is_sender and _overlaps(injection, t - 0.5, math.inf)
    symptoms = SYMPTOMS.get(injection.kind, DAMAGE) if is_sender else set()
    # Trouble counts from the step that was under way until the call next makes progress.
    start = max((step.t for step in steps if step.t < injection.t - 0.01), default=0.0)
    progress = (s.end for s in steps if s.fcf in (Fcf.MCF, Fcf.CFR) and s.t > injection.end + 0.5)
    is_near = start <= t <= next(progress, math.inf)
    return is_near and finding.rule in RECOVERY | symptoms


def _overlaps(injection: Injection, start: float, end: float) -> bool:
    return injection.t <= end and start <= injection.end
