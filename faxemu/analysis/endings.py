"""How a recorded call ended: its outcome, and a sentence that claims only what the capture shows.

Each sentence says the plain thing first, and the signals and the clause after it. The first side
that it names is the one that it is about.
"""

import math
from typing import NamedTuple

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.describe import frame_list, times
from faxemu.analysis.pages import PageTransmission
from faxemu.analysis.rules.base import SHORTEST_T1, SHORTEST_T2, SHORTEST_T4
from faxemu.analysis.steps import Exchange, Step, StepKind
from faxemu.capture.call import LOGS, NotFax, Source, StartUp
from faxemu.findings import Rule, Side
from faxemu.plaintext import count
from faxemu.t30.fields import Field, Fif
from faxemu.t30.frames import Fcf
from faxemu.t30.grammar import CAPABILITIES, ONLY_RESPONSES, REJECTIONS, SETUPS
from faxemu.t30.result import Outcome
from faxemu.t30.timers import TRIES

# The outcome of a call that never connected, by the rule of the recorder's finding.
NOT_CONNECTED = {
    Rule.BUSY: Outcome.BUSY,
    Rule.NO_DIAL_TONE: Outcome.NO_DIAL_TONE,
    Rule.NO_ANSWER: Outcome.NO_ANSWER,
    Rule.NO_CARRIER: Outcome.NO_CARRIER,
    Rule.CALL_REJECTED: Outcome.NO_CARRIER,
}


class Ending(NamedTuple):
    outcome: Outcome
    sentence: str


def find_ending(analysis: Analysis) -> Ending:
    """A log's own result stands. Where its frames agree with that, they give the detail."""
    logged = analysis.call.log.outcome
    if analysis.call.source in LOGS and (analysis.is_untraced or not analysis.signals):
        return (None if analysis.is_untraced else _not_connected(analysis)) or _logged(analysis)
    ending = _ending_of_signals(analysis)
    if logged is Outcome.OK and ending.outcome is not Outcome.OK:
        has_bad_page = ending.outcome in (Outcome.PAGE_REJECTED, Outcome.PAGE_DAMAGED)
        sentence = _logged(analysis).sentence
        return Ending(logged, f"{sentence} {ending.sentence}" if has_bad_page else sentence)
    if logged not in (None, Outcome.OK) and ending.outcome in (Outcome.OK, Outcome.INCOMPLETE):
        outcome, sentence = _logged(analysis)
        return Ending(outcome, f"{ending.sentence} {sentence}")
    # Frames that just stop look like a timeout, whatever stopped them.
    is_explained = ending.outcome is Outcome.NO_COMMAND and logged not in (None, Outcome.FAILED)
    return _logged(analysis) if is_explained or logged is Outcome.INTERRUPTED else ending


def _logged(analysis: Analysis) -> Ending:
    log = analysis.call.log
    pages = len(log.pages) or sum(page.is_confirmed for page in analysis.pages)
    if log.outcome is None:
        confirmed = f"the receiver confirmed {'a page' if pages == 1 else count(pages, 'page')}"
        but = f" shows that {confirmed}, but" if pages else ""
        return Ending(Outcome.INCOMPLETE, f"The log{but} does not say how the call ended.")
    if log.outcome is Outcome.OK:
        with_pages = f", with {count(pages, 'page')}" if pages else ""
        return Ending(Outcome.OK, f"The log says that the call succeeded{with_pages}.")
    dial_failed = log.outcome in NOT_CONNECTED.values()
    if dial_failed and not (pages or analysis.signals):
        return Ending(log.outcome, "The log says that the dial failed.")
    got_further = dial_failed or (pages and log.outcome is Outcome.NO_FAX)
    after = f" after {count(pages, 'page')}" if pages else ""
    outcome = Outcome.FAILED if got_further else log.outcome
    return Ending(outcome, f"The log says that the call failed{after}.")


def _ending_of_signals(analysis: Analysis) -> Ending:
    commands = [exchange for exchange in analysis.exchanges if exchange.frame.fcf is not Fcf.DIS]
    last = commands[-1] if commands else None
    if last and (ending := _completed(analysis, last)):
        return ending
    if not analysis.messages and (ending := _not_connected(analysis)):
        return ending
    if not_fax := analysis.call.not_fax:
        outcome = Outcome.INCOMPLETE if not_fax.may_be_fax or analysis.cut else Outcome.NO_FAX
        if not_fax is not NotFax.DATA and (v34 := analysis.call.v34):
            outcome = Outcome.NO_CARRIER if v34.start_up is StartUp.FAILED else outcome
        return Ending(outcome, f"The capture holds {analysis.call.not_fax_reason or not_fax}.")
    if ending := _not_captured(analysis, last):
        return ending
    if last is None:
        return _unanswered_dis(analysis) if analysis.exchanges else _no_dis(analysis)
    if last.frame.fcf in CAPABILITIES:
        return _failed_poll(analysis, last)
    if last.is_answered:
        return _answered(analysis, last)
    return (_hung_up(analysis) if last.tries < TRIES else None) or _unanswered(analysis, last)


# The call got to the end of its document


def _completed(analysis: Analysis, last: Exchange) -> Ending | None:
    pages = [page for page in analysis.pages if not page.is_superseded]
    if not pages:
        return None
    final, dcn, sender = pages[-1], analysis.dcn, pages[-1].first.side
    signs_off = bool(dcn and dcn.side is sender)
    is_presumed = not final.reply and signs_off and last.tries < TRIES
    is_presumed &= analysis.hides_answer(last)
    is_last = final.ending is Fcf.EOP or (dcn is not None and final.ending is Fcf.EOM)
    if final.ending is None:  # its command is not in the capture
        is_last = signs_off and final.is_confirmed
    has_more = last.command.t > final.last.t and last.frame.fcf in CAPABILITIES | SETUPS
    if not is_last or not (final.reply or is_presumed) or (has_more and final.ending is Fcf.EOM):
        return None
    if final.response in REJECTIONS and analysis.cut and not dcn:
        return None  # a good copy may yet have followed
    if ending := _worst_page(analysis, pages):
        return ending
    may_be_more = analysis.begins_late or analysis.call.has_uncounted_pages
    number = "at least " * may_be_more + count(len(pages), "page")
    sent = f"The {sender} sent {number}{_settings(pages)}"
    if len({page.first.side for page in pages}) > 1:
        sent = f"The two sides exchanged {number}"
    elif any(e.frame.fcf is (Fcf.DIS if e.side is sender else Fcf.DTC) for e in analysis.exchanges):
        sent = f"Polled by the {sender.other}, t{sent[1:]}"
    if is_presumed:  # A sender may hang up on RTN, too.
        sent += ", and ended the call as if it had heard a confirmation"
        return Ending(Outcome.INCOMPLETE, f"{sent}. The capture cannot show whether it had.")
    which = "the last" if len(pages) > 1 or may_be_more else "it"
    return Ending(Outcome.OK, f"{sent}, and the {sender.other} confirmed {which}.")


def _settings(pages: list[PageTransmission]) -> str:
    last = pages[-1].last
    if not last.mode:
        return ""
    names = [page.record.coding.name for page in pages if page.record and page.record.coding]
    coding = f" in {' and '.join(dict.fromkeys(names))}" if names else ""
    ecm = f" {'with' if last.mode.ecm else 'without'} ECM" * last.shows(Field.ECM)
    return coding + f" at {last.rate} bit/s" * bool(last.rate) + ecm


def _worst_page(analysis: Analysis, pages: list[PageTransmission]) -> Ending | None:
    """The ending, if a page may not have arrived. A certain loss counts before a possible one."""
    for page in sorted(pages, key=lambda p: (p.was_resent is None or bool(p.late_rtn), -p.number)):
        sender, name = page.first.side, f"page {page.number}"
        if page.was_abandoned:
            act = f"The {sender} gave up correcting {name} {_at(page.last)}"
            return Ending(Outcome.PAGE_DAMAGED, f"{act}, so part of it is lost (EOR, T.30 A.4.3).")
        if page.late_rtn:
            act = f"The {sender.other} may have missed a page after {name}"
            act += f" (RTN in answer to a second MPS {_at(page.late_rtn)})"
            return Ending(Outcome.INCOMPLETE, f"{act}. The capture cannot show if it came again.")
        if page.reply and page.response in REJECTIONS:
            outcome = Outcome.PAGE_REJECTED
            act = f"The {sender.other} rejected {name} ({page.reply} {_at(page.reply)})"
        elif not (page.ending or page.reply or analysis.hides(page.first.t, math.inf)):
            outcome, act = Outcome.PAGE_DAMAGED, f"The {sender} broke off {name} {_at(page.last)}"
        else:
            continue
        if page.was_resent is None:
            act += ". The capture cannot show whether the next page is a copy of it"
            return Ending(Outcome.INCOMPLETE, f"{act}, so both are kept.")
        return Ending(outcome, f"{act}, and no good copy followed.")
    return None


# The end of the call is not in the capture


def _not_captured(analysis: Analysis, last: Exchange | None) -> Ending | None:
    latest = last or (analysis.exchanges[-1] if analysis.exchanges else None)
    if latest and _went_unanswered(analysis, latest):
        return None
    if (cut := analysis.cut) and not analysis.dcn:
        seen = [step for step in analysis.signals if step.frame or step.is_image] or analysis.steps
        where = f", after the {seen[-1].side} sent {seen[-1]}" if seen else ""
        if latest and latest.tries > 1 and latest.command is seen[-1]:
            where += f" {times(latest.tries)} without getting further"
        return Ending(Outcome.INCOMPLETE, f"The capture ends at {cut.t:.1f} s{where}: {cut.text}.")
    call, signals = analysis.call, analysis.signals
    if latest:
        # A DIS that is not repeated was most likely answered, by a side that a recording may lack.
        ends_in_dis = latest.frame.fcf is Fcf.DIS and latest.command is signals[-1]
        is_taken_up = ends_in_dis and _is_alone(analysis, latest.side) and latest.tries < TRIES
        is_unknown = analysis.hides_answer(latest) or is_taken_up
    else:  # the DIS, if there was one, is in a gap
        has_start = call.has_invite or any(step.tone for step in analysis.steps)
        lacks_start = call.source in (Source.AUDIO, Source.T38) and not has_start
        is_unknown = bool(signals and (lacks_start or analysis.hides(0.0, signals[0].t)))
    return _unknown(analysis) if is_unknown else None


def _went_unanswered(analysis: Analysis, latest: Exchange) -> bool:
    """Whether its repeats show that a command got no answer, whatever else the capture lacks."""
    if latest.tries < TRIES or latest.is_answered:
        return False
    after, fcf = latest.following, latest.frame.fcf
    if after and after.fcf not in (Fcf.DCN, fcf):
        return False
    if not analysis.hides_answer(latest) or (fcf is Fcf.DIS and not analysis.cut):
        return True
    tries = [e for e in analysis.exchanges if e.side is latest.side][-latest.tries :]
    if fcf is Fcf.DIS:
        return latest.end - tries[0].command.t > SHORTEST_T1
    # A sender repeats at once after FTT or CRP, and after silence only when T4 has run out.
    waits = [e.following.t - e.end if e.following else analysis.call.seconds - e.end for e in tries]
    is_same = len({e.frame for e in tries}) == 1
    return is_same and min(waits[:-1]) > SHORTEST_T4 and waits[-1] > min(waits[:-1]) - 0.2


def _unknown(analysis: Analysis) -> Ending:
    acts = []
    for side in dict.fromkeys(step.side for step in analysis.signals):
        own = [step for step in analysis.signals if step.side is side]
        names = [str(step) for step in [s for s in own if s.frame] or own]
        names = names if len(names) < 8 else [*names[:3], "...", *names[-3:]]
        has_mcf = any(step.fcf is Fcf.MCF for step in own)
        confirmed = ", so it confirmed a page or a part of one" if has_mcf else ""
        acts.append(f"{side} sent {', '.join(names)}{confirmed}")
    sentence = f"The capture cannot show how the call ended. The {', and the '.join(acts)}."
    return Ending(Outcome.INCOMPLETE, sentence)


def _is_alone(analysis: Analysis, side: Side) -> bool:
    """Whether the capture may hold only this side. Packets show that, but a recording does not."""
    is_recording = analysis.call.source is Source.AUDIO and not analysis.call.is_of_packets
    is_only = all(step.side is side for step in analysis.steps if step.is_signal or step.tone)
    return analysis.absent is side.other or (is_recording and is_only)


# No fax began


def _not_connected(analysis: Analysis) -> Ending | None:
    found = analysis.finding(*NOT_CONNECTED)
    return Ending(NOT_CONNECTED[found.rule], f"The {found.side} {found.text}.") if found else None


def _no_dis(analysis: Analysis) -> Ending:
    steps = analysis.steps
    tones = [f"the {step.side} sent {step.tone}" for step in steps if step.tone]
    frames = [f"the {step.side} sent {step}" for step in analysis.messages]
    heard = ", ".join(list(dict.fromkeys(tones + frames))[:5]) or "the line was silent"
    # A caller that is not answered sends CNG for half a minute, and then hangs up.
    is_brief = not steps or steps[-1].end - steps[0].t < SHORTEST_T1 / 2
    is_one_sided = any(_is_alone(analysis, side) for side in Side)
    if is_brief and is_one_sided and not (analysis.signals or analysis.finding(Rule.HANG_UP)):
        sentence = f"No fax begins in the capture (there is no DIS): {heard}."
        sentence += " The capture cannot show whether the other side sent anything."
        return Ending(Outcome.INCOMPLETE, sentence)
    sentence = f"No fax began (no DIS was heard, T.30 5.4.3): {heard}."
    return Ending(Outcome.NO_FAX, sentence + _hang_up(analysis))


def _unanswered_dis(analysis: Analysis) -> Ending:
    call, first, dis = analysis.call, analysis.exchanges[0].command, analysis.exchanges[-1]
    kinds = (StepKind.TCF, StepKind.MESSAGE)
    answer = next((s for s in analysis.steps if s.side is not dis.side and s.kind in kinds), None)
    if answer and not answer.frame:
        act = f"The {answer.side} tried to set up the fax from {answer.t:.1f} s on"
        return Ending(Outcome.NO_COMMAND, f"{act}, but its DCS never arrived whole (T.30 5.4.2).")
    if dis.reply and dis.response is Fcf.DCN and dis.tries < TRIES:
        return _declined(analysis, dis, dis.reply)
    hang_up = analysis.finding(Rule.HANG_UP)
    end = call.seconds if call.source in LOGS else dis.end + SHORTEST_T2
    has_waited = end - first.t > SHORTEST_T1 and not hang_up
    if call.source is Source.SUMMARY and len(analysis.exchanges) < TRIES:
        has_waited &= call.log.outcome is Outcome.NO_FAX  # It may have done anything since.
    heard = f"only {dis.reply}" if dis.reply else "no answer"
    often = "" if dis.command.is_reconstructed else f" {times(len(analysis.exchanges))}"
    until = " until T1 ran out; T.30 5.4.3" if has_waited else "; T.30 5.2"
    sentence = f"The {dis.side} heard {heard} from the {dis.side.other}"
    sentence += f" (it sent DIS{often} from {first.t:.1f} s{until})."
    if _is_alone(analysis, dis.side) and not (has_waited or dis.following or hang_up):
        sentence += " The capture cannot show why it stopped."
    return Ending(Outcome.NO_FAX, sentence + _hang_up(analysis))


def _declined(analysis: Analysis, dis: Exchange, dcn: Step) -> Ending:
    act = f"The {dcn.side} disconnected {_at(dcn)} (DCN in answer to DIS)"
    if idle := analysis.finding(Rule.NOTHING_SENT):
        return Ending(Outcome.DISCONNECTED, f"{act}: it {idle.text}.")
    if analysis.pages:
        return Ending(Outcome.DISCONNECTED, f"{act}.")
    if dis.command.dis and Field.RECEIVES not in dis.command.dis.fif:
        return Ending(Outcome.INCOMPATIBLE, f"{act}: the {dis.side} did not offer to receive.")
    why = f"the {dis.side}'s capabilities may not have suited it, or it had nothing to send"
    return Ending(Outcome.INCOMPATIBLE, f"{act}. The capture cannot show why: {why}.")


def _failed_poll(analysis: Analysis, poll: Exchange) -> Ending:
    if not poll.reply or poll.response is not Fcf.DCN:
        return _unanswered(analysis, poll)
    offers = [s.frame for s in analysis.messages if s.frame and s.fcf is Fcf.DIS]
    act = f"The {poll.reply.side} refused the poll (DCN {_at(poll.reply)})"
    if offers and Field.HAS_DOCUMENT in Fif(offers[-1].fif):
        why = "It had a document, so the password, address or capabilities did not suit it"
        return Ending(Outcome.REFUSED, f"{act}. {why}.")
    return Ending(Outcome.NOTHING_TO_POLL, f"{act}: it had no document.")


# The call failed on the way


def _unanswered(analysis: Analysis, last: Exchange) -> Ending:
    other, stage = last.side.other, _stage(analysis, last)
    tries = f"sent {_at_least(analysis)}{times(last.tries)},{' last' * (last.tries > 1)}"
    command = f"{last.frame}, {tries} {_at(last.command)}"
    if analysis.hides_answer(last):
        sentence = f"The {last.side} heard no answer {stage} ({command})."
        sentence += f" The capture cannot show whether the {other} gave one."
    else:
        detail = f"{last.reply} in place of a response" if last.reply else "no response"
        sentence = f"The {other} stopped answering {stage} ({detail} to {command}; T.30 5.4.2)."
    return Ending(Outcome.NO_RESPONSE, sentence)


def _answered(analysis: Analysis, last: Exchange) -> Ending:
    assert last.reply
    sender, reply, is_setup = last.side, last.reply, last.frame.fcf in SETUPS

    def ending(outcome: Outcome, act: str) -> Ending:
        detail = f"{reply} in answer to {last.frame} {_at(reply)}"
        return Ending(outcome, f"The {sender.other} {act} ({detail}).")

    responses = [e.response for e in analysis.exchanges if e.side is sender and e.response]
    previous = responses[-2] if reply.fcf is Fcf.DCN and len(responses) > 1 else reply.fcf
    is_failing = reply.fcf is not Fcf.DCN or is_setup
    if previous is Fcf.FTT and is_failing:
        return _failed_training(analysis, sender)
    if previous in (Fcf.PPR, Fcf.CTR) and (is_failing or last.frame.fcf is not Fcf.EOR):
        return _failed_block(analysis, sender)
    stage = _stage(analysis, last)
    if reply.fcf in REJECTIONS:
        return ending(Outcome.PAGE_REJECTED, "rejected a page, and no good copy followed")
    if reply.fcf is Fcf.RNR:
        return ending(Outcome.RECEIVER_BUSY, f"was busy {stage}, and never became ready")
    if reply.fcf is Fcf.DCN and is_setup and _is_unusable(last.command):
        return ending(Outcome.INCOMPATIBLE, f"refused the settings that the {sender} selected")
    if reply.fcf is Fcf.DCN:
        return ending(Outcome.DISCONNECTED, f"disconnected {stage}")
    if reply.fcf not in ONLY_RESPONSES or (reply.fcf is Fcf.CFR) != is_setup:
        return ending(Outcome.PROTOCOL_ERROR, f"answered wrongly {stage}, and the call broke down")
    if reply.fcf in (Fcf.MCF, Fcf.ERR) and analysis.begins_late and last.ending in (None, Fcf.EOP):
        return _unknown(analysis)
    return _abandoned(analysis, sender, reply)


def _is_unusable(dcs: Step) -> bool:
    """Whether it is invalid, or selects what was not offered. A log may not give every field."""
    if not dcs.mode:
        return not dcs.is_reconstructed
    fields = {field for field, _ in dcs.mode.conflicts(dcs.dis)} if dcs.dis else set()
    return bool(fields - dcs.log.unknown_in_dis - dcs.log.unknown_in_dcs if dcs.log else fields)


def _failed_training(analysis: Analysis, sender: Side) -> Ending:
    refused = [e for e in analysis.exchanges if e.response is Fcf.FTT]
    rates = ", ".join(e.command.rate for e in refused[-8:] if e.command.rate)
    act = f"The {sender.other} refused {_at_least(analysis)}{count(len(refused), 'training')}"
    detail = f"FTT at {rates} bit/s" if rates else "FTT"
    sentence = f"{act}, the last at {refused[-1].end:.1f} s ({detail}; T.30 5.3.6)."
    return Ending(Outcome.TRAINING_FAILED, sentence)


def _failed_block(analysis: Analysis, sender: Side) -> Ending:
    page = analysis.pages[-1] if analysis.pages else None
    asked = [s for part in (page.blocks[-1:] if page else ()) for s in part.bursts if s.asked]
    if not page or not asked:
        return Ending(Outcome.TOO_MANY_ERRORS, f"The {sender} could not complete an ECM block.")
    act = f"The {sender.other} never got all of page {page.number}"
    act += f": it asked again {_at_least(analysis)}{times(len(asked))}, and still lacked"
    act += f" {frame_list(asked[-1].asked or ())} {_at(asked[-1].last)}"
    return Ending(Outcome.TOO_MANY_ERRORS, f"{act} (PPR, T.30 A.1.3).")


def _abandoned(analysis: Analysis, sender: Side, reply: Step) -> Ending:
    """The receiver had asked for more, and the call stopped."""
    dcn = analysis.dcn
    before = [step for step in analysis.signals if dcn is None or step.t < dcn.t]
    last = before[-1] if before else reply
    after = f"after the {last.side} sent {last} {_at(last)}"
    heard = next((step for step in before[::-1] if step.frame or step.is_image), reply)
    if not dcn and analysis.hides(heard.end, math.inf, sender):
        return Ending(Outcome.INCOMPLETE, f"The capture cannot show what happened {after}.")
    if dcn and analysis.hides(heard.end, dcn.t):
        act = f"The {dcn.side} disconnected (DCN {_at(dcn)})"
        return Ending(Outcome.INCOMPLETE, f"{act}, but the capture lacks what came just before.")
    if dcn and (dcn.side is sender or dcn.t - last.end < SHORTEST_T2):
        act = f"The {dcn.side} disconnected before the end of the document"
        return Ending(Outcome.DISCONNECTED, f"{act} (DCN {_at(dcn)}, {after}).")
    detail = f"no command after {last} {_at(last)}; T2, T.30 5.4.3"
    sentence = f"The {sender} fell silent before the end of the document ({detail})."
    return _hung_up(analysis) or Ending(Outcome.NO_COMMAND, sentence)


def _hung_up(analysis: Analysis) -> Ending | None:
    """The ending of a call that the network cleared before any timer ran out."""
    last, found = analysis.signals[-1], analysis.finding(Rule.HANG_UP)
    if analysis.dcn or not found or found.t - last.end >= SHORTEST_T2:
        return None
    act = f"The {found.side} {found.text} in mid-call at {found.t:.1f} s"
    return Ending(Outcome.DISCONNECTED, f"{act}, after the {last.side} sent {last} {_at(last)}.")


# Parts of sentences


def _stage(analysis: Analysis, exchange: Exchange) -> str:
    """How far the call had got at this command, such as "after page 6"."""
    pages = [page for page in analysis.pages if page.first.t <= exchange.command.t]
    if not pages or exchange.frame.fcf in CAPABILITIES | SETUPS:
        return "while the fax was being set up"
    name = "a page" if analysis.begins_late else f"page {pages[-1].number}"
    return f"in {name}" if exchange.ending in (None, Fcf.NULL) else f"after {name}"


def _at(step: Step) -> str:
    return f"at {step.t:.1f} s"


def _at_least(analysis: Analysis) -> str:
    return "at least " if analysis.begins_late else ""


def _hang_up(analysis: Analysis) -> str:
    found = analysis.finding(Rule.HANG_UP)
    return f" The {found.side} {found.text} at {found.t:.1f} s." if found else ""
