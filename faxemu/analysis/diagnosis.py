"""How a recorded call ended, and why, in a sentence or two."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.exchanges import Exchange
from faxemu.analysis.ladder import Step, StepKind
from faxemu.analysis.pages import PageTransmission
from faxemu.analysis.rules import Check, Severity, Status
from faxemu.capture.words import count, ranges
from faxemu.t30.fields import Field, Fif
from faxemu.t30.frames import Fcf
from faxemu.t30.grammar import CAPABILITIES, ONLY_RESPONSES, REJECTIONS, SETUPS
from faxemu.t30.result import Outcome
from faxemu.t30.signals import Side

TRIES = 3
SHORTEST_T2 = 5.0
# Warnings that can bring a call down, the likeliest cause first.
CAUSES = (
    *("collision", "response-too-late", "command-repeated", "long-training", "page-missing"),
    *("no-rtc", "bad-rows", "tcf-errors", "frame-damaged", "good-tcf-refused"),
    *("good-page-rejected", "gap-too-long", "turnaround-too-short", "poll-not-offered"),
    "resend-incomplete",
)
# What a demodulator may find that does the same.
LINE_TROUBLE = ("training-bad", "line-hit", "clipping", "level-low")

SETBACKS: dict[int | None, str] = {
    Fcf.FTT: "refused the training {} (FTT)",
    Fcf.RTN: "had a page sent again {} (RTN)",
    Fcf.PPR: "asked for frames again {} (PPR)",
    Fcf.CRP: "asked for a command again {} (CRP)",
    None: "left a command unanswered {}",
}


class Ending(NamedTuple):
    outcome: Outcome
    sentence: str


def diagnose(analysis: Analysis, checks: list[Check]) -> tuple[Outcome, str]:
    outcome, sentence = _ending(analysis)
    failed = [check for check in checks if check.status is Status.FAILED]
    cause = _cause(analysis, failed, outcome)
    if cause:
        clause = f"{cause.rule.meaning} ({cause.rule.clause})"
        return outcome, f"{sentence} At {cause.t:.1f} s the {cause.side} {cause.act}; {clause}."
    return outcome, f"{sentence} {_circumstance(analysis, outcome)}".strip()


def _cause(analysis: Analysis, failed: list[Check], outcome: Outcome) -> Check | None:
    """The first error since the call last made progress, or else the likeliest warning."""
    errors = [check for check in failed if check.rule.severity is Severity.ERROR]
    if outcome is Outcome.OK:
        made_good = {page.first.t for page in analysis.pages if page.is_superseded}
        spoilt = (check for check in failed if check.rule.name in ("bad-rows", "command-repeated"))
        return errors[0] if errors else next((c for c in spoilt if c.t not in made_good), None)
    marks = [step.t for step in analysis.messages if step.fcf is Fcf.MCF]
    start = marks[-1] if marks and outcome is not Outcome.PAGE_REJECTED else 0.0
    warnings = [check for check in failed if check.rule.name in CAUSES and check.t >= start]
    warnings.sort(key=lambda check: CAUSES.index(check.rule.name))
    if any(finding.rule in LINE_TROUBLE for finding in analysis.call.findings):
        warnings = []  # the sound itself tells more
    likely = [check for check in errors if check.t >= start] + warnings + errors
    return likely[0] if likely else None


def _circumstance(analysis: Analysis, outcome: Outcome) -> str:
    """What else bears on the ending, when no rule does."""
    for finding in analysis.call.findings if outcome is not Outcome.OK else ():
        if finding.rule == "t38-refused":
            return f"At {finding.t:.1f} s the {finding.side} {finding.text}."
        if finding.rule in LINE_TROUBLE:
            return f"In the {finding.side}'s signal at {finding.t:.1f} s: {finding.text}."
    if absent := analysis.absent:
        return f"Nothing from the {absent} is in the capture."
    holes = [gap for gap in analysis.gaps if gap.end is not None]
    if not holes:
        return _setbacks(analysis) if outcome is Outcome.OK else ""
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


def _ending(analysis: Analysis) -> Ending:
    commands = [exchange for exchange in analysis.exchanges if exchange.frame.fcf is not Fcf.DIS]
    last = commands[-1] if commands else None
    if last and (ending := _completion(analysis, last)):
        return ending
    if instead := analysis.call.instead:
        outcome = Outcome.INCOMPLETE if "V.34" in instead else Outcome.NO_FAX
        return Ending(outcome, f"The capture holds {instead}.")
    if ending := _unseen(analysis, last):
        return ending
    if last is None:
        return _no_command_at_all(analysis)
    if last.frame.fcf in CAPABILITIES:
        return _failed_poll(analysis, last)
    if last.is_answered:
        return _answered(analysis, last)
    return (_hung_up(analysis) if last.tries < TRIES else None) or _unanswered(last)


def _at(step: Step) -> str:
    return f"at {step.t:.1f} s"


def _dcn(analysis: Analysis) -> Step | None:
    return next((step for step in analysis.messages if step.fcf is Fcf.DCN), None)


def _is_hidden(analysis: Analysis, exchange: Exchange) -> bool:
    """Whether the answer may have been given although the capture does not hold it."""
    until = exchange.following.t if exchange.following else math.inf
    return not exchange.response and bool(analysis.hides(exchange.end, until, exchange.side.other))


def _completion(analysis: Analysis, last: Exchange) -> Ending | None:
    """The ending of a call that got to the end of its document."""
    pages = [page for page in analysis.pages if not page.is_superseded]
    if not pages:
        return None
    final, dcn = pages[-1], _dcn(analysis)
    signs_off = bool(dcn and dcn.side is final.first.side)
    is_presumed = (
        not final.reply and signs_off and last.tries < TRIES and _is_hidden(analysis, last)
    )
    is_last = final.ending is Fcf.EOP or (dcn is not None and final.ending is Fcf.EOM)
    if final.ending is None:  # its command is not in the capture
        is_last = signs_off and final.is_confirmed
    has_more = last.command.t > final.last.t and last.frame.fcf in CAPABILITIES | SETUPS
    if not is_last or not (final.reply or is_presumed) or (has_more and final.ending is Fcf.EOM):
        return None
    if spoilt := _spoilt(pages):
        return spoilt
    sent = f"The {final.first.side} sent {count(len(pages), 'page')}{_manner(final)}"
    if len({page.first.side for page in pages}) > 1:
        sent = f"The two sides exchanged {count(len(pages), 'page')}"
    elif any(exchange.frame.fcf is Fcf.DTC for exchange in analysis.exchanges):
        sent = f"Polled by the {final.first.side.other}, t{sent[1:]}"
    if is_presumed:
        return Ending(Outcome.OK, f"{sent}, and signed off as if it had heard a confirmation.")
    which = "the last" if len(pages) > 1 else "it"
    return Ending(Outcome.OK, f"{sent}, and the {final.first.side.other} confirmed {which}.")


def _manner(page: PageTransmission) -> str:
    mode = page.last.mode
    coding = f" in {page.record.coding.name}" if page.record else ""
    return (
        f"{coding} at {mode.carrier} bit/s {'with' if mode.ecm else 'without'} ECM" if mode else ""
    )


def _spoilt(pages: list[PageTransmission]) -> Ending | None:
    for page in reversed(pages):
        sender, name = page.first.side, f"page {page.number}"
        if page.reply and page.response in REJECTIONS:
            act = f"The {sender.other} rejected {name} with {page.reply} {_at(page.reply)}"
            return Ending(Outcome.PAGE_REJECTED, f"{act}, and no good copy followed.")
        if page.was_abandoned:
            act = f"The {sender} gave up correcting {name} {_at(page.last)} (EOR, T.30 A.4.3)"
            return Ending(Outcome.PAGE_DAMAGED, f"{act}, so part of it never arrived.")
    return None


def _unseen(analysis: Analysis, last: Exchange | None) -> Ending | None:
    """The ending of a call whose own ending is not in the capture."""
    latest = last or (analysis.exchanges[-1] if analysis.exchanges else None)
    if latest and latest.tries >= TRIES and not latest.is_answered:
        has_moved_on = latest.following and latest.following.fcf not in (Fcf.DCN, latest.frame.fcf)
        if not has_moved_on:
            return None  # the repeats show that nothing was heard, whatever the capture lacks
    cut = next((gap for gap in analysis.gaps if gap.end is None), None)
    if cut and not _dcn(analysis):
        seen = [step for step in analysis.steps if step.frame or step.is_image] or analysis.steps
        where = f", after the {seen[-1].side} sent {seen[-1]}" if seen else ""
        sentence = f"The capture ends at {cut.t:.1f} s{where}: {cut.text}."
        return Ending(Outcome.INCOMPLETE, sentence)
    if latest and _is_hidden(analysis, latest):
        heard = _names(step for step in analysis.messages if step.side is latest.side)
        act = f"The {latest.side} sent {heard}"
        return Ending(Outcome.INCOMPLETE, f"{act}; the capture lacks what would tell the outcome.")
    return None


def _names(steps: Iterable[Step]) -> str:
    names = [str(step) for step in steps]
    return ", ".join(names if len(names) < 8 else [*names[:3], "...", *names[-3:]])


def _no_command_at_all(analysis: Analysis) -> Ending:
    for finding in analysis.call.findings:
        if finding.rule in list(Outcome) and not analysis.messages:
            return Ending(Outcome(finding.rule), f"The {finding.side} {finding.text}.")
    if not analysis.exchanges:
        tones = [f"the {s.side} sent {s.tone}" for s in analysis.steps if s.tone]
        strays = [f"the {step.side} sent {step}" for step in analysis.messages]
        heard = ", ".join(list(dict.fromkeys(tones + strays))[:5]) or "the line was silent"
        return Ending(Outcome.NO_FAX, f"No DIS was heard, so no fax began (T.30 5.4.3.1): {heard}.")
    offer = analysis.exchanges[-1]
    signs = (StepKind.TCF, StepKind.MESSAGE)
    tries = [s for s in analysis.steps if s.side is not offer.side and s.kind in signs]
    if tries and not tries[0].frame:
        act = f"The {tries[0].side} answered DIS from {tries[0].t:.1f} s on"
        return Ending(Outcome.NO_COMMAND, f"{act}, but its DCS never arrived whole (T.30 5.4.2).")
    if offer.reply and offer.response is Fcf.DCN:
        act = f"The {offer.reply.side} answered DIS with DCN {_at(offer.reply)}"
        return Ending(Outcome.INCOMPATIBLE, f"{act}, so the offer seems not to have suited it.")
    first = analysis.exchanges[0].command
    act = f"The {offer.side} sent DIS {count(len(analysis.exchanges), 'time')} from {first.t:.1f} s"
    drew = f"only {offer.reply}" if offer.reply else "no answer"
    return Ending(Outcome.NO_FAX, f"{act} and heard {drew} from the {offer.side.other} (T.30 5.2).")


def _failed_poll(analysis: Analysis, poll: Exchange) -> Ending:
    if not poll.reply or poll.response is not Fcf.DCN:
        return _unanswered(poll)
    offers = [s.frame for s in analysis.messages if s.frame and s.fcf is Fcf.DIS]
    act = f"The {poll.reply.side} answered the poll with DCN {_at(poll.reply)}"
    if offers and Field.HAS_DOCUMENT in Fif(offers[-1].fif):
        doubt = "it had a document, so the password, address or capabilities did not suit"
        return Ending(Outcome.REFUSED, f"{act}: {doubt}.")
    return Ending(Outcome.NOTHING_TO_POLL, f"{act}: it had no document.")


def _unanswered(last: Exchange) -> Ending:
    asked = f"the {last.side} sent {count(last.tries, 'time')}, last {_at(last.command)}"
    instead = f"; it sent {last.reply} instead" if last.reply else ""
    sentence = f"The {last.side.other} did not answer {last.frame}, which {asked}{instead}"
    return Ending(Outcome.NO_RESPONSE, f"{sentence} (T.30 5.4.2).")


def _answered(analysis: Analysis, last: Exchange) -> Ending:
    assert last.reply
    sender, reply = last.side, last.reply
    act = f"The {sender.other} answered {last.frame} with {reply} {_at(reply)}"
    responses = [e.response for e in analysis.exchanges if e.side is sender and e.response]
    previous = responses[-2] if reply.fcf is Fcf.DCN and len(responses) > 1 else reply.fcf
    is_failing = reply.fcf is not Fcf.DCN or last.frame.fcf in SETUPS
    if previous is Fcf.FTT and is_failing:
        return _failed_training(analysis, sender)
    if previous in (Fcf.PPR, Fcf.CTR) and (is_failing or last.frame.fcf is not Fcf.EOR):
        return _failed_block(analysis, sender)
    if reply.fcf in REJECTIONS:
        return Ending(Outcome.PAGE_REJECTED, f"{act}, and no good copy of the page followed.")
    if reply.fcf is Fcf.RNR:
        return Ending(Outcome.RECEIVER_BUSY, f"{act} and never became ready (T.30 A.5).")
    if reply.fcf is Fcf.DCN:
        mode, offer = last.command.mode, last.command.offer
        is_unfit = last.frame.fcf in SETUPS and (not mode or (offer and mode.conflicts(offer)))
        return Ending(Outcome.INCOMPATIBLE if is_unfit else Outcome.DISCONNECTED, f"{act}.")
    if reply.fcf not in ONLY_RESPONSES or (reply.fcf is Fcf.CFR) != (last.frame.fcf in SETUPS):
        return Ending(Outcome.PROTOCOL_ERROR, f"{act}, and the call did not recover.")
    return _abandoned(analysis, sender, reply)


def _failed_training(analysis: Analysis, sender: Side) -> Ending:
    refused = [e for e in analysis.exchanges if e.response is Fcf.FTT]
    rates = ", ".join(str(e.command.mode.carrier) for e in refused[-8:] if e.command.mode)
    act = f"The {sender.other} refused {count(len(refused), 'training')} with FTT ({rates} bit/s)"
    last = f"the last at {refused[-1].end:.1f} s"
    return Ending(Outcome.TRAINING_FAILED, f"{act}, {last} (T.30 5.3.6.1.4).")


def _failed_block(analysis: Analysis, sender: Side) -> Ending:
    page = analysis.pages[-1] if analysis.pages else None
    asked = [s for part in (page.blocks[-1:] if page else ()) for s in part.bursts if s.asked]
    if not page or not asked:
        return Ending(Outcome.TOO_MANY_ERRORS, f"The {sender} could not complete an ECM block.")
    lacking = f"frames {ranges(asked[-1].asked or ())} of page {page.number}"
    act = f"After {count(len(asked), 'PPR')}, the last {_at(asked[-1].last)}"
    sentence = f"{act}, the {sender.other} still lacked {lacking} (T.30 A.1.3)."
    return Ending(Outcome.TOO_MANY_ERRORS, sentence)


def _abandoned(analysis: Analysis, sender: Side, reply: Step) -> Ending:
    """The receiver had asked for more, and the call stopped."""
    dcn = _dcn(analysis)
    before = [s for s in analysis.steps if not s.tone and (dcn is None or s.t < dcn.t)]
    last = before[-1] if before else reply
    where = f"the {last.side} sent {last} {_at(last)}"
    heard = next((step for step in before[::-1] if step.frame or step.is_image), reply)
    if dcn and analysis.hides(heard.end, dcn.t):
        act = f"The {dcn.side} sent DCN {_at(dcn)}"
        return Ending(Outcome.INCOMPLETE, f"{act}; the capture lacks what came just before.")
    if dcn and (dcn.side is sender or dcn.t - last.end < SHORTEST_T2):
        act = f"The {dcn.side} broke off with DCN {_at(dcn)}"
        return Ending(Outcome.DISCONNECTED, f"{act}, before the document's end, after {where}.")
    sentence = f"No command came from the {sender} after {where} (T2, T.30 5.4.3.1)."
    return _hung_up(analysis) or Ending(Outcome.NO_COMMAND, sentence)


def _hung_up(analysis: Analysis) -> Ending | None:
    """The ending of a call that the network cleared before any timer ran out."""
    last = [step for step in analysis.steps if not step.tone][-1]
    for finding in analysis.call.findings if not _dcn(analysis) else ():
        if finding.rule == "hang-up" and finding.t - last.end < SHORTEST_T2:
            act = f"The {finding.side} {finding.text} at {finding.t:.1f} s"
            where = f"the {last.side} sent {last} {_at(last)}"
            return Ending(Outcome.DISCONNECTED, f"{act}, in mid-call, just after {where}.")
    return None
