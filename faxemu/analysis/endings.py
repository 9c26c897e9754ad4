"""How a recorded call ended: its outcome, and one sentence that claims no more than it shows."""

from __future__ import annotations

import math

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.exchanges import Exchange
from faxemu.analysis.pages import PageTransmission
from faxemu.analysis.steps import Step, StepKind
from faxemu.analysis.uncertainty import (
    SHORTEST_T1,
    SHORTEST_T2,
    Ending,
    at_time,
    counted,
    first_dcn,
    hang_up_sentence,
    is_alone,
    is_hidden,
    may_lack_a_side,
    unknown_ending,
    unseen_ending,
)
from faxemu.capture.call import LOGS, MAY_BE_FAX, UNCOUNTED, Source
from faxemu.capture.words import count, ranges
from faxemu.findings import Rule
from faxemu.t30.fields import Field, Fif
from faxemu.t30.frames import Fcf
from faxemu.t30.grammar import CAPABILITIES, ONLY_RESPONSES, REJECTIONS, SETUPS
from faxemu.t30.result import Outcome
from faxemu.t30.signals import Side
from faxemu.t30.timers import TRIES

DIALLING = {outcome.value for outcome in Outcome}
NOT_CONNECTED = (Outcome.BUSY, Outcome.NO_DIAL_TONE, Outcome.NO_ANSWER, Outcome.NO_CARRIER)


def find_ending(analysis: Analysis) -> Ending:
    """A log's own result stands. Its frames, where they agree with it, say more."""
    logged = analysis.call.log.outcome
    if analysis.call.source in LOGS and (analysis.is_untraced or not analysis.signals):
        return (None if analysis.is_untraced else _not_connected(analysis)) or _logged(analysis)
    ending = _ending_of_signals(analysis)
    if logged is Outcome.OK and ending.outcome is not Outcome.OK:
        is_spoilt = ending.outcome in (Outcome.PAGE_REJECTED, Outcome.PAGE_DAMAGED)
        sentence = _logged(analysis).sentence
        return Ending(logged, f"{sentence} {ending.sentence}" if is_spoilt else sentence)
    if logged not in (None, Outcome.OK) and ending.outcome in (Outcome.OK, Outcome.INCOMPLETE):
        outcome, sentence = _logged(analysis)
        return Ending(outcome, f"{ending.sentence} {sentence}")
    # Frames that just stop look like a timeout, whatever stopped them.
    is_explained = ending.outcome is Outcome.NO_COMMAND and logged not in (None, Outcome.FAILED)
    return _logged(analysis) if is_explained or logged is Outcome.INTERRUPTED else ending


def _logged(analysis: Analysis) -> Ending:
    log = analysis.call.log
    pages = len(log.pages) or sum(page.is_confirmed for page in analysis.pages)
    after = f" after {count(pages, 'page')}" if pages else ""
    if log.outcome is None:
        confirmed = f"the receiver confirmed {'a page' if pages == 1 else count(pages, 'page')}"
        but = f" shows that {confirmed}, but" if pages else ""
        return Ending(Outcome.INCOMPLETE, f"The log{but} does not say how the call ended.")
    if log.outcome is Outcome.OK:
        with_pages = f", with {count(pages, 'page')}" if pages else ""
        return Ending(Outcome.OK, f"The log says that the call succeeded{with_pages}.")
    if log.outcome in NOT_CONNECTED and not (pages or analysis.signals):
        return Ending(log.outcome, "The log says that the dial failed.")
    is_too_early = log.outcome in NOT_CONNECTED or (pages and log.outcome is Outcome.NO_FAX)
    outcome = Outcome.FAILED if is_too_early else log.outcome
    return Ending(outcome, f"The log says that the call failed{after}.")


def _ending_of_signals(analysis: Analysis) -> Ending:
    commands = [exchange for exchange in analysis.exchanges if exchange.frame.fcf is not Fcf.DIS]
    last = commands[-1] if commands else None
    if last and (ending := _completion(analysis, last)):
        return ending
    if not analysis.messages and (ending := _not_connected(analysis)):
        return ending
    if instead := analysis.call.not_fax_reason:
        is_unknown = instead in MAY_BE_FAX or analysis.cut
        return Ending(
            Outcome.INCOMPLETE if is_unknown else Outcome.NO_FAX, f"The capture holds {instead}."
        )
    if ending := unseen_ending(analysis, last):
        return ending
    if last is None:
        return _no_command_at_all(analysis)
    if last.frame.fcf in CAPABILITIES:
        return _failed_poll(analysis, last)
    if last.is_answered:
        return _answered(analysis, last)
    return (_hung_up(analysis) if last.tries < TRIES else None) or _unanswered(analysis, last)


def _completion(analysis: Analysis, last: Exchange) -> Ending | None:
    """The ending of a call that got to the end of its document."""
    pages = [page for page in analysis.pages if not page.is_superseded]
    if not pages:
        return None
    final, dcn = pages[-1], first_dcn(analysis)
    signs_off = bool(dcn and dcn.side is final.first.side)
    is_presumed = not final.reply and signs_off and last.tries < TRIES and is_hidden(analysis, last)
    is_last = final.ending is Fcf.EOP or (dcn is not None and final.ending is Fcf.EOM)
    if final.ending is None:  # its command is not in the capture
        is_last = signs_off and final.is_confirmed
    has_more = last.command.t > final.last.t and last.frame.fcf in CAPABILITIES | SETUPS
    if not is_last or not (final.reply or is_presumed) or (has_more and final.ending is Fcf.EOM):
        return None
    if final.response in REJECTIONS and analysis.cut and not dcn:
        return None  # a good copy may yet have followed
    if spoilt := _spoilt(analysis, pages):
        return spoilt
    may_be_more = analysis.begins_late or UNCOUNTED in analysis.call.facts
    number = "at least " * may_be_more + count(len(pages), "page")
    sent = f"The {final.first.side} sent {number}{_manner(final)}"
    if len({page.first.side for page in pages}) > 1:
        sent = f"The two sides exchanged {number}"
    elif any(_shows_poll(exchange, final.first.side) for exchange in analysis.exchanges):
        sent = f"Polled by the {final.first.side.other}, t{sent[1:]}"
    if is_presumed:
        doubt = "whether it had, the capture cannot show"  # A sender may hang up on RTN, too.
        sentence = f"{sent}, and signed off as if it had heard a confirmation; {doubt}."
        return Ending(Outcome.INCOMPLETE, sentence)
    which = "the last" if len(pages) > 1 or may_be_more else "it"
    return Ending(Outcome.OK, f"{sent}, and the {final.first.side.other} confirmed {which}.")


def _shows_poll(exchange: Exchange, sender: Side) -> bool:
    return exchange.frame.fcf is (Fcf.DIS if exchange.side is sender else Fcf.DTC)


def _manner(page: PageTransmission) -> str:
    last = page.last
    if not last.mode:
        return ""
    coding = f" in {page.record.coding.name}" if page.record and page.record.coding else ""
    ecm = f" {'with' if last.mode.ecm else 'without'} ECM" * last.shows(Field.ECM)
    return coding + f" at {last.rate} bit/s" * bool(last.rate) + ecm


def _spoilt(analysis: Analysis, pages: list[PageTransmission]) -> Ending | None:
    """The ending that the worst of the pages gives, if one of them may not have arrived."""
    for page in sorted(pages, key=lambda p: (p.was_resent is None or bool(p.doubt), -p.number)):
        sender, name = page.first.side, f"page {page.number}"
        if page.was_abandoned:
            act = f"The {sender} gave up correcting {name} {at_time(page.last)} (EOR, T.30 A.4.3)"
            return Ending(Outcome.PAGE_DAMAGED, f"{act}, so part of it never arrived.")
        if page.doubt:
            act = f"The {sender.other} sent RTN for a second MPS after {name} {at_time(page.doubt)}"
            doubt = "a page may have gone unheard there, and may or may not have come again"
            return Ending(Outcome.INCOMPLETE, f"{act}: {doubt}.")
        if page.reply and page.response in REJECTIONS:
            outcome = Outcome.PAGE_REJECTED
            act = f"The {sender.other} rejected {name} with {page.reply} {at_time(page.reply)}"
        elif not (page.ending or page.reply or analysis.hides(page.first.t, math.inf)):
            outcome, act = (
                Outcome.PAGE_DAMAGED,
                f"The {sender} broke off {name} {at_time(page.last)}",
            )
        else:
            continue
        if page.was_resent is None:
            doubt = (
                "whether the next page is a copy of it, the capture cannot show, so both are kept"
            )
            return Ending(Outcome.INCOMPLETE, f"{act}; {doubt}.")
        return Ending(outcome, f"{act}, and no good copy followed.")
    return None


def _not_connected(analysis: Analysis) -> Ending | None:
    for finding in analysis.call.findings:
        if finding.rule in DIALLING or finding.rule == Rule.CALL_REJECTED:
            outcome = Outcome(finding.rule) if finding.rule in DIALLING else Outcome.NO_CARRIER
            return Ending(outcome, f"The {finding.side} {finding.text}.")
    return None


def _no_command_at_all(analysis: Analysis) -> Ending:
    if not analysis.exchanges:
        tones = [f"the {s.side} sent {s.tone}" for s in analysis.steps if s.tone]
        strays = [f"the {step.side} sent {step}" for step in analysis.messages]
        heard = ", ".join(list(dict.fromkeys(tones + strays))[:5]) or "the line was silent"
        if may_lack_a_side(analysis):
            doubt = "whether the other side sent anything, the capture cannot show"
            return Ending(Outcome.INCOMPLETE, f"No DIS is in the capture: {heard}; {doubt}.")
        sentence = f"No DIS was heard, so no fax began (T.30 5.4.3): {heard}."
        return Ending(Outcome.NO_FAX, sentence + hang_up_sentence(analysis))
    exchange = analysis.exchanges[-1]
    signs = (StepKind.TCF, StepKind.MESSAGE)
    tries = [s for s in analysis.steps if s.side is not exchange.side and s.kind in signs]
    if tries and not tries[0].frame:
        act = f"The {tries[0].side} answered DIS from {tries[0].t:.1f} s on"
        return Ending(Outcome.NO_COMMAND, f"{act}, but its DCS never arrived whole (T.30 5.4.2).")
    if exchange.reply and exchange.response is Fcf.DCN and exchange.tries < TRIES:
        return _declined(analysis, exchange, exchange.reply)
    first, is_counted = analysis.exchanges[0].command, not exchange.command.is_reconstructed
    times = f" {count(len(analysis.exchanges), 'time')}" if is_counted else ""
    act = f"The {exchange.side} sent DIS{times} from {first.t:.1f} s"
    drew = f"only {exchange.reply}" if exchange.reply else "no answer"
    end = analysis.call.seconds if analysis.call.source in LOGS else exchange.end + SHORTEST_T2
    has_waited = end - first.t > SHORTEST_T1 and not hang_up_sentence(analysis)
    if analysis.call.source is Source.SUMMARY and len(analysis.exchanges) < TRIES:
        has_waited &= (
            analysis.call.log.outcome is Outcome.NO_FAX
        )  # It may have done anything since.
    until = " before T1 ran out (T.30 5.4.3)" if has_waited else " (T.30 5.2)"
    sentence = f"{act} and heard {drew} from the {exchange.side.other}{until}."
    if (
        not has_waited
        and is_alone(analysis, exchange.side)
        and not (exchange.following or hang_up_sentence(analysis))
    ):
        sentence += " Why it stopped, the capture cannot show."
    return Ending(Outcome.NO_FAX, sentence + hang_up_sentence(analysis))


def _declined(analysis: Analysis, exchange: Exchange, dcn: Step) -> Ending:
    act = f"The {dcn.side} answered DIS with DCN {at_time(dcn)}"
    if idle := next((f for f in analysis.call.findings if f.rule == Rule.NOTHING_SENT), None):
        return Ending(Outcome.DISCONNECTED, f"{act}: it {idle.text}.")
    if analysis.pages:
        return Ending(Outcome.DISCONNECTED, f"{act}.")
    if exchange.command.dis and Field.RECEIVES not in exchange.command.dis.fif:
        return Ending(Outcome.INCOMPATIBLE, f"{act}: the DIS does not offer to receive.")
    doubt = "the offer may not have suited it, or it had nothing to send"
    return Ending(Outcome.INCOMPATIBLE, f"{act}. The capture cannot show why: {doubt}.")


def _failed_poll(analysis: Analysis, poll: Exchange) -> Ending:
    if not poll.reply or poll.response is not Fcf.DCN:
        return _unanswered(analysis, poll)
    offers = [s.frame for s in analysis.messages if s.frame and s.fcf is Fcf.DIS]
    act = f"The {poll.reply.side} answered the poll with DCN {at_time(poll.reply)}"
    if offers and Field.HAS_DOCUMENT in Fif(offers[-1].fif):
        doubt = "it had a document, so the password, address or capabilities did not suit"
        return Ending(Outcome.REFUSED, f"{act}: {doubt}.")
    return Ending(Outcome.NOTHING_TO_POLL, f"{act}: it had no document.")


def _unanswered(analysis: Analysis, last: Exchange) -> Ending:
    times = counted(analysis, last.tries, "time")
    if is_hidden(analysis, last):
        act = f"The {last.side} sent {last.frame} {times}, last {at_time(last.command)}"
        doubt = f"whether the {last.side.other} gave one, the capture cannot show"
        return Ending(Outcome.NO_RESPONSE, f"{act}, so it heard no answer; {doubt}.")
    asked = f"the {last.side} sent {times}, last {at_time(last.command)}"
    instead = f"; it sent {last.reply} instead" if last.reply else ""
    sentence = f"The {last.side.other} did not answer {last.frame}, which {asked}{instead}"
    return Ending(Outcome.NO_RESPONSE, f"{sentence} (T.30 5.4.2).")


def _answered(analysis: Analysis, last: Exchange) -> Ending:
    assert last.reply
    sender, reply = last.side, last.reply
    act = f"The {sender.other} answered {last.frame} with {reply} {at_time(reply)}"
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
        mode, dis = last.command.mode, last.command.dis
        is_invalid = not mode and not last.command.is_reconstructed
        is_unfit = last.frame.fcf in SETUPS and (
            is_invalid or (dis and mode and _conflicts(last.command))
        )
        return Ending(Outcome.INCOMPATIBLE if is_unfit else Outcome.DISCONNECTED, f"{act}.")
    if reply.fcf not in ONLY_RESPONSES or (reply.fcf is Fcf.CFR) != (last.frame.fcf in SETUPS):
        return Ending(Outcome.PROTOCOL_ERROR, f"{act}, and the call did not recover.")
    if reply.fcf in (Fcf.MCF, Fcf.ERR) and analysis.begins_late and last.ending in (None, Fcf.EOP):
        return unknown_ending(analysis)
    return _abandoned(analysis, sender, reply)


def _conflicts(dcs: Step) -> bool:
    """Whether it selects what was not offered. A log's words do not give every field."""
    assert dcs.mode and dcs.dis
    fields = {field for field, _ in dcs.mode.conflicts(dcs.dis)}
    return bool(fields - dcs.log.unknown_in_dis - dcs.log.unknown_in_dcs if dcs.log else fields)


def _failed_training(analysis: Analysis, sender: Side) -> Ending:
    refused = [e for e in analysis.exchanges if e.response is Fcf.FTT]
    rates = ", ".join(e.command.rate for e in refused[-8:] if e.command.rate)
    trainings = counted(analysis, len(refused), "training")
    act = f"The {sender.other} refused {trainings} with FTT"
    act += f" ({rates} bit/s)" if rates else ""
    last = f"the last at {refused[-1].end:.1f} s"
    return Ending(Outcome.TRAINING_FAILED, f"{act}, {last} (T.30 5.3.6).")


def _failed_block(analysis: Analysis, sender: Side) -> Ending:
    page = analysis.pages[-1] if analysis.pages else None
    asked = [s for part in (page.blocks[-1:] if page else ()) for s in part.bursts if s.asked]
    if not page or not asked:
        return Ending(Outcome.TOO_MANY_ERRORS, f"The {sender} could not complete an ECM block.")
    lacking = f"frames {ranges(asked[-1].asked or ())} of page {page.number}"
    act = f"After {counted(analysis, len(asked), 'PPR')}, the last {at_time(asked[-1].last)}"
    sentence = f"{act}, the {sender.other} still lacked {lacking} (T.30 A.1.3)."
    return Ending(Outcome.TOO_MANY_ERRORS, sentence)


def _abandoned(analysis: Analysis, sender: Side, reply: Step) -> Ending:
    """The receiver had asked for more, and the call stopped."""
    dcn = first_dcn(analysis)
    before = [s for s in analysis.signals if dcn is None or s.t < dcn.t]
    last = before[-1] if before else reply
    where = f"the {last.side} sent {last} {at_time(last)}"
    heard = next((step for step in before[::-1] if step.frame or step.is_image), reply)
    if not dcn and analysis.hides(heard.end, math.inf, sender):
        return Ending(Outcome.INCOMPLETE, f"The capture lacks what followed when {where}.")
    if dcn and analysis.hides(heard.end, dcn.t):
        act = f"The {dcn.side} sent DCN {at_time(dcn)}"
        return Ending(Outcome.INCOMPLETE, f"{act}; the capture lacks what came just before.")
    if dcn and (dcn.side is sender or dcn.t - last.end < SHORTEST_T2):
        act = f"The {dcn.side} broke off with DCN {at_time(dcn)}"
        return Ending(Outcome.DISCONNECTED, f"{act}, before the document's end, after {where}.")
    sentence = f"No command came from the {sender} after {where} (T2, T.30 5.4.3)."
    return _hung_up(analysis) or Ending(Outcome.NO_COMMAND, sentence)


def _hung_up(analysis: Analysis) -> Ending | None:
    """The ending of a call that the network cleared before any timer ran out."""
    last = analysis.signals[-1]
    for finding in analysis.call.findings if not first_dcn(analysis) else ():
        if finding.rule == Rule.HANG_UP and finding.t - last.end < SHORTEST_T2:
            act = f"The {finding.side} {finding.text} at {finding.t:.1f} s"
            where = f"the {last.side} sent {last} {at_time(last)}"
            return Ending(Outcome.DISCONNECTED, f"{act}, in mid-call, just after {where}.")
    return None
