"""How a recorded call ended: its outcome, and one sentence that claims no more than it shows."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.exchanges import Exchange
from faxemu.analysis.pages import PageTransmission
from faxemu.analysis.steps import Step, StepKind
from faxemu.capture.call import Source
from faxemu.capture.words import count, ranges
from faxemu.t30.fields import Field, Fif
from faxemu.t30.frames import Fcf
from faxemu.t30.grammar import CAPABILITIES, ONLY_RESPONSES, REJECTIONS, SETUPS
from faxemu.t30.result import Outcome
from faxemu.t30.signals import Side

TRIES = 3
SHORTEST_T1, SHORTEST_T2, SHORTEST_T4 = 30.0, 5.0, 2.55
DIALLING = {outcome.value for outcome in Outcome}


class Ending(NamedTuple):
    outcome: Outcome
    sentence: str


def find_ending(analysis: Analysis) -> Ending:
    commands = [exchange for exchange in analysis.exchanges if exchange.frame.fcf is not Fcf.DIS]
    last = commands[-1] if commands else None
    if last and (ending := _completion(analysis, last)):
        return ending
    if not analysis.messages and (ending := _not_connected(analysis)):
        return ending
    if instead := analysis.call.instead:
        is_unknown = "V.34" in instead or "without its training" in instead or analysis.cut
        return Ending(
            Outcome.INCOMPLETE if is_unknown else Outcome.NO_FAX, f"The capture holds {instead}."
        )
    if ending := _unseen(analysis, last):
        return ending
    if last is None:
        return _no_command_at_all(analysis)
    if last.frame.fcf in CAPABILITIES:
        return _failed_poll(analysis, last)
    if last.is_answered:
        return _answered(analysis, last)
    return (_hung_up(analysis) if last.tries < TRIES else None) or _unanswered(analysis, last)


def _at(step: Step) -> str:
    return f"at {step.t:.1f} s"


def _least(analysis: Analysis, number: int, noun: str) -> str:
    return "at least " * analysis.begins_late + count(number, noun)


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
    number = _least(analysis, len(pages), "page")
    sent = f"The {final.first.side} sent {number}{_manner(final)}"
    if len({page.first.side for page in pages}) > 1:
        sent = f"The two sides exchanged {number}"
    elif any(_shows_poll(exchange, final.first.side) for exchange in analysis.exchanges):
        sent = f"Polled by the {final.first.side.other}, t{sent[1:]}"
    if is_presumed:
        doubt = "whether it had, the capture cannot show"
        return Ending(
            Outcome.OK, f"{sent}, and signed off as if it had heard a confirmation; {doubt}."
        )
    which = "the last" if len(pages) > 1 or analysis.begins_late else "it"
    return Ending(Outcome.OK, f"{sent}, and the {final.first.side.other} confirmed {which}.")


def _shows_poll(exchange: Exchange, sender: Side) -> bool:
    return exchange.frame.fcf is (Fcf.DIS if exchange.side is sender else Fcf.DTC)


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
    if latest and _went_unheard(analysis, latest):
        return None
    if (cut := analysis.cut) and not _dcn(analysis):
        seen = [step for step in analysis.signals if step.frame or step.is_image] or analysis.steps
        where = f", after the {seen[-1].side} sent {seen[-1]}" if seen else ""
        if latest and latest.tries > 1 and latest.command is seen[-1]:
            where += f" {count(latest.tries, 'time')} without getting further"
        return Ending(Outcome.INCOMPLETE, f"The capture ends at {cut.t:.1f} s{where}: {cut.text}.")
    if latest:
        is_unknown = _is_hidden(analysis, latest) or _was_taken_up(analysis, latest)
    else:  # the DIS, if there was one, is in a gap
        is_unknown = bool(analysis.signals and analysis.hides(0.0, analysis.signals[0].t))
    return _unknown(analysis) if is_unknown else None


def _went_unheard(analysis: Analysis, latest: Exchange) -> bool:
    """Whether repeats show that a command drew nothing, whatever else the capture lacks."""
    if latest.tries < TRIES or latest.is_answered:
        return False
    after, fcf = latest.following, latest.frame.fcf
    if after and after.fcf not in (Fcf.DCN, fcf):
        return False
    if not _is_hidden(analysis, latest) or (fcf is Fcf.DIS and not analysis.cut):
        return True
    tries = [e for e in analysis.exchanges if e.side is latest.side][-latest.tries :]
    if fcf is Fcf.DIS:
        return latest.end - tries[0].command.t > SHORTEST_T1
    # A sender repeats at once after FTT or CRP, and after silence only when T4 has run out.
    waits = [e.following.t - e.end if e.following else analysis.call.seconds - e.end for e in tries]
    is_same = len({e.frame for e in tries}) == 1
    return is_same and min(waits[:-1]) > SHORTEST_T4 and waits[-1] > min(waits[:-1]) - 0.2


def _was_taken_up(analysis: Analysis, latest: Exchange) -> bool:
    """A DIS that is not repeated was most likely answered, by a side that a recording may lack."""
    is_last = latest.frame.fcf is Fcf.DIS and latest.command is analysis.signals[-1]
    return is_last and _is_alone(analysis, latest.side) and latest.tries < TRIES


def _unknown(analysis: Analysis) -> Ending:
    """What each side sent, where that does not tell how the call ended."""
    sides = dict.fromkeys(step.side for step in analysis.signals)
    acts = []
    for side in sides:
        own = [step for step in analysis.signals if step.side is side]
        has_mcf = any(step.fcf is Fcf.MCF for step in own)
        confirmed = ", so it confirmed a page or a part of one" if has_mcf else ""
        acts.append(f"{side} sent {_names([s for s in own if s.frame] or own)}{confirmed}")
    sentence = f"The {', and the '.join(acts)}; the capture lacks what would tell the outcome."
    return Ending(Outcome.INCOMPLETE, sentence)


def _names(steps: Iterable[Step]) -> str:
    names = [str(step) for step in steps]
    return ", ".join(names if len(names) < 8 else [*names[:3], "...", *names[-3:]])


def _not_connected(analysis: Analysis) -> Ending | None:
    for finding in analysis.call.findings:
        if finding.rule in DIALLING or finding.rule == "call-rejected":
            outcome = Outcome(finding.rule) if finding.rule in DIALLING else Outcome.NO_CARRIER
            return Ending(outcome, f"The {finding.side} {finding.text}.")
    return None


def _no_command_at_all(analysis: Analysis) -> Ending:
    if not analysis.exchanges:
        tones = [f"the {s.side} sent {s.tone}" for s in analysis.steps if s.tone]
        strays = [f"the {step.side} sent {step}" for step in analysis.messages]
        heard = ", ".join(list(dict.fromkeys(tones + strays))[:5]) or "the line was silent"
        if _may_lack_a_side(analysis):
            doubt = "whether the other side sent anything, the capture cannot show"
            return Ending(Outcome.INCOMPLETE, f"No DIS is in the capture: {heard}; {doubt}.")
        sentence = f"No DIS was heard, so no fax began (T.30 5.4.3.1): {heard}."
        return Ending(Outcome.NO_FAX, sentence + _hang_up(analysis))
    offer = analysis.exchanges[-1]
    signs = (StepKind.TCF, StepKind.MESSAGE)
    tries = [s for s in analysis.steps if s.side is not offer.side and s.kind in signs]
    if tries and not tries[0].frame:
        act = f"The {tries[0].side} answered DIS from {tries[0].t:.1f} s on"
        return Ending(Outcome.NO_COMMAND, f"{act}, but its DCS never arrived whole (T.30 5.4.2).")
    if offer.reply and offer.response is Fcf.DCN and offer.tries < TRIES:
        return _declined(analysis, offer, offer.reply)
    first, is_counted = analysis.exchanges[0].command, not offer.command.is_reconstructed
    times = f" {count(len(analysis.exchanges), 'time')}" if is_counted else ""
    act = f"The {offer.side} sent DIS{times} from {first.t:.1f} s"
    drew = f"only {offer.reply}" if offer.reply else "no answer"
    has_waited = analysis.call.seconds - first.t > SHORTEST_T1 and not _hang_up(analysis)
    until = " before T1 ran out (T.30 5.4.3.1)" if has_waited else " (T.30 5.2)"
    sentence = f"{act} and heard {drew} from the {offer.side.other}{until}."
    if (
        not has_waited
        and _is_alone(analysis, offer.side)
        and not (offer.following or _hang_up(analysis))
    ):
        sentence += " Why it stopped, the capture cannot show."
    return Ending(Outcome.NO_FAX, sentence + _hang_up(analysis))


def _is_alone(analysis: Analysis, side: Side) -> bool:
    """Whether the capture may hold only this side. Packets say so, but a recording does not."""
    call = analysis.call
    is_recording = call.source is Source.AUDIO and not call.is_of_packets
    is_silent = all(step.side is side for step in analysis.steps if step.is_signal or step.tone)
    return analysis.absent is side.other or (is_recording and is_silent)


def _may_lack_a_side(analysis: Analysis) -> bool:
    """A caller that is not answered sends CNG for half a minute, and then hangs up."""
    steps, is_one_sided = analysis.steps, any(_is_alone(analysis, side) for side in Side)
    is_brief = not steps or steps[-1].end - steps[0].t < SHORTEST_T1 / 2
    return bool(is_one_sided and is_brief and not analysis.signals and not _hang_up(analysis))


def _hang_up(analysis: Analysis) -> str:
    found = [finding for finding in analysis.call.findings if finding.rule == "hang-up"]
    return "".join(f" The {f.side} {f.text} at {f.t:.1f} s." for f in found[:1])


def _declined(analysis: Analysis, offer: Exchange, dcn: Step) -> Ending:
    act = f"The {dcn.side} answered DIS with DCN {_at(dcn)}"
    if idle := next((f for f in analysis.call.findings if f.rule == "nothing-sent"), None):
        return Ending(Outcome.DISCONNECTED, f"{act}: it {idle.text}.")
    if analysis.pages:
        return Ending(Outcome.DISCONNECTED, f"{act}.")
    if offer.command.offer and Field.RECEIVES not in offer.command.offer.fif:
        return Ending(Outcome.INCOMPATIBLE, f"{act}: the DIS does not offer to receive.")
    doubt = "the offer may not have suited it, or it had nothing to send"
    return Ending(Outcome.INCOMPATIBLE, f"{act}. The capture cannot show why: {doubt}.")


def _failed_poll(analysis: Analysis, poll: Exchange) -> Ending:
    if not poll.reply or poll.response is not Fcf.DCN:
        return _unanswered(analysis, poll)
    offers = [s.frame for s in analysis.messages if s.frame and s.fcf is Fcf.DIS]
    act = f"The {poll.reply.side} answered the poll with DCN {_at(poll.reply)}"
    if offers and Field.HAS_DOCUMENT in Fif(offers[-1].fif):
        doubt = "it had a document, so the password, address or capabilities did not suit"
        return Ending(Outcome.REFUSED, f"{act}: {doubt}.")
    return Ending(Outcome.NOTHING_TO_POLL, f"{act}: it had no document.")


def _unanswered(analysis: Analysis, last: Exchange) -> Ending:
    times = _least(analysis, last.tries, "time")
    if _is_hidden(analysis, last):
        act = f"The {last.side} sent {last.frame} {times}, last {_at(last.command)}"
        doubt = f"whether the {last.side.other} gave one, the capture cannot show"
        return Ending(Outcome.NO_RESPONSE, f"{act}, so it heard no answer; {doubt}.")
    asked = f"the {last.side} sent {times}, last {_at(last.command)}"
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
    if reply.fcf in (Fcf.MCF, Fcf.ERR) and analysis.begins_late and last.ending in (None, Fcf.EOP):
        return _unknown(analysis)
    return _abandoned(analysis, sender, reply)


def _failed_training(analysis: Analysis, sender: Side) -> Ending:
    refused = [e for e in analysis.exchanges if e.response is Fcf.FTT]
    rates = ", ".join(str(e.command.mode.carrier) for e in refused[-8:] if e.command.mode)
    act = f"The {sender.other} refused {_least(analysis, len(refused), 'training')} with FTT ({rates} bit/s)"
    last = f"the last at {refused[-1].end:.1f} s"
    return Ending(Outcome.TRAINING_FAILED, f"{act}, {last} (T.30 5.3.6.1.4).")


def _failed_block(analysis: Analysis, sender: Side) -> Ending:
    page = analysis.pages[-1] if analysis.pages else None
    asked = [s for part in (page.blocks[-1:] if page else ()) for s in part.bursts if s.asked]
    if not page or not asked:
        return Ending(Outcome.TOO_MANY_ERRORS, f"The {sender} could not complete an ECM block.")
    lacking = f"frames {ranges(asked[-1].asked or ())} of page {page.number}"
    act = f"After {_least(analysis, len(asked), 'PPR')}, the last {_at(asked[-1].last)}"
    sentence = f"{act}, the {sender.other} still lacked {lacking} (T.30 A.1.3)."
    return Ending(Outcome.TOO_MANY_ERRORS, sentence)


def _abandoned(analysis: Analysis, sender: Side, reply: Step) -> Ending:
    """The receiver had asked for more, and the call stopped."""
    dcn = _dcn(analysis)
    before = [s for s in analysis.signals if dcn is None or s.t < dcn.t]
    last = before[-1] if before else reply
    where = f"the {last.side} sent {last} {_at(last)}"
    heard = next((step for step in before[::-1] if step.frame or step.is_image), reply)
    if not dcn and analysis.hides(heard.end, math.inf, sender):
        return Ending(Outcome.INCOMPLETE, f"The capture lacks what followed when {where}.")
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
    last = analysis.signals[-1]
    for finding in analysis.call.findings if not _dcn(analysis) else ():
        if finding.rule == "hang-up" and finding.t - last.end < SHORTEST_T2:
            act = f"The {finding.side} {finding.text} at {finding.t:.1f} s"
            where = f"the {last.side} sent {last} {_at(last)}"
            return Ending(Outcome.DISCONNECTED, f"{act}, in mid-call, just after {where}.")
    return None
