"""The terminal that receives pages.

It only ever reacts. One loop listens for what its state awaits and hands each command to its
handler; the handler responds and names the next state. A command that comes again because our
response was lost draws the same response, and stores nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto
from functools import partial

from faxemu.documents import Coding
from faxemu.findings import Rule, Side
from faxemu.t30 import ecm, events, quality, timers
from faxemu.t30.acceptance import PageAcceptance
from faxemu.t30.call import CallOptions
from faxemu.t30.fields import Field, Fif
from faxemu.t30.frames import PAGE_COMMANDS, PRI_COMMANDS, Fcf, Frame
from faxemu.t30.grammar import DIS_OR_DTC, invites_data
from faxemu.t30.link import Disconnected, Link, Stage
from faxemu.t30.messages import Message, NoMessage
from faxemu.t30.mode import Mode
from faxemu.t30.pages import Incoming
from faxemu.t30.phase_b import (
    dis_frames,
    lacks_credentials,
    record_idents,
    shortened,
    validate_dcs,
    within_rate,
)
from faxemu.t30.phase_c import ImageListener
from faxemu.t30.reassembly import Reassembly
from faxemu.t30.result import Outcome
from faxemu.t30.transceiver import CallEnded, Steps

MOST_IDLE_ROUNDS = 80  # of listening, without a new frame or a good page; T5 takes 25
FLAG_DELAY = 0.4  # the longest that a modem takes to report flags
SHORTEST_RESPONSE = 1.2  # seconds: a gap, the preamble and one frame
BLANK_ROW_BITS = {Coding.MH: 29, Coding.MR: 18}  # with the EOL; in MR every fourth row is as in MH
PAGE_OVERHEAD = 0.2  # the least time for the gaps around a page, and for hearing the next flags
FULL_DIS_TRIES = 3
TCF_SLACK = 2.0
NO_DCN = "the sender did not sign off after the last page (no DCN)"


class Awaits(Enum):
    DCS = auto()  # and repeats its DIS meanwhile
    IMAGE = auto()
    COMMAND = auto()


class Receiver:
    """Class 2 firmware brings its own `assembly` and `acceptance`, to pass the pages on."""

    def __init__(
        self,
        link: Link,
        options: CallOptions,
        incoming: Incoming,
        dis_message: list[Frame],
        *,
        assembly: Reassembly | None = None,
        acceptance: PageAcceptance | None = None,
    ) -> None:
        self.link = link
        link.stage, link.page = Stage.BEFORE, 1
        self.options = options
        self.dis_message = dis_message
        self.awaits = Awaits.DCS
        self.mode = Mode(Fif())
        self.is_trained = False
        self.assembly = assembly or Reassembly(link.note)
        self.images = ImageListener(link, self.assembly, strict=options.profile.strict)
        self.acceptance = acceptance or PageAcceptance(link, incoming)
        if Field.JPEG not in options.profile.capabilities.fif:
            incoming.ignore_colour()
        self.response: Frame | None = None  # the last, to repeat
        self.ending: Fcf | None = None  # the command that closed the last block or page
        self.confirmation = Fcf.MCF  # for a block with nothing against it: ERR after EOR
        self.idle_rounds = 0
        self.command_at = 0.0  # when the last page command ended
        self.page_seconds = 0.0  # of the last page, if it came without ECM
        self.handlers: dict[int, Callable[[Message], Steps[None]]] = {
            Fcf.DCS: self._on_dcs,
            Fcf.PPS: self._on_pps,
            Fcf.CTC: self._on_ctc,
            Fcf.EOR: self._on_eor,
            Fcf.RR: self._on_rr,
            **dict.fromkeys(PAGE_COMMANDS, self._on_page_command),
        }
        self.handlers = {fcf: on for fcf, on in self.handlers.items() if fcf in link.grammar}

    @property
    def is_finished(self) -> bool:
        return self.ending is Fcf.EOP and not self.acceptance.is_busy

    def run(self) -> Steps[Message | None]:
        """Receive until the sender is done. A DTC that asks us to send instead is returned."""
        try:
            while message := (yield from self._next_command()):
                if message.fcf is Fcf.DTC and self._may_be_polled():
                    if not (yield from self._asked_again(message)):
                        return message
                elif message.fcf in self.handlers and (self.is_trained or message.fcf is Fcf.DCS):
                    yield from self.handlers[message.fcf](message)
                elif message.fcf not in DIS_OR_DTC or self.dis_message[-1].fcf is not Fcf.DTC:
                    self.link.note(Rule.UNEXPECTED_FRAME, f"a stray {message.frame} was ignored")
        except CallEnded as end:
            self._salvage()
            if not (self.is_finished and isinstance(end, Disconnected)):
                raise
            if end.outcome is Outcome.NO_CARRIER:
                self.link.note(Rule.NO_DCN, NO_DCN)
        return None

    @property
    def _is_in_phase_b(self) -> bool:
        return not self.is_trained or (self.ending is Fcf.EOM and not self.acceptance.is_busy)

    def _may_be_polled(self) -> bool:
        return self._is_in_phase_b and self.link.trace.side is Side.ANSWERER

    def _next_command(self) -> Steps[Message | None]:
        """None when the last page is answered and the sender has no more to say."""
        link, was_damaged = self.link, False
        while True:
            self.idle_rounds += 1
            if self.idle_rounds > MOST_IDLE_ROUNDS:
                raise CallEnded(Outcome.PROTOCOL_ERROR, f"the call made no progress {link.place}")
            if self.awaits is Awaits.DCS:
                return (yield from self._identify())
            heard = yield from self._listen()
            if isinstance(heard, Message):
                return heard
            was_damaged |= heard is NoMessage.DAMAGED
            if heard is NoMessage.CRP and self.response:
                yield from self._respond(self.response, self.awaits)
            elif heard is NoMessage.SILENCE and self.is_finished:
                if not was_damaged:  # which was most likely the DCN
                    link.note(Rule.NO_DCN, NO_DCN)
                return None
            elif heard is NoMessage.SILENCE and self._is_in_phase_b:
                self.awaits = Awaits.DCS
            elif heard is NoMessage.SILENCE:
                sign = f"no command after our {self.response}" if self.response else "no command"
                raise CallEnded(Outcome.NO_COMMAND, f"the sender fell silent {link.place} ({sign})")

    def _listen(self) -> Steps[Message | NoMessage]:
        if self.awaits is Awaits.IMAGE:
            frames_before = len(self.assembly.block.frames)
            if (yield from self.images.hear_image(self.mode)):
                self.awaits = Awaits.COMMAND
                self.link.page += self.link.stage is Stage.AFTER
                self.link.stage = Stage.DURING
            if len(self.assembly.block.frames) > frames_before:
                self.idle_rounds = 0
        wait = timers.T3 if self.response == Frame(Fcf.PIN) else timers.T2
        return (yield from self.images.hear_command(wait, self.awaits is Awaits.IMAGE))

    def _identify(self) -> Steps[Message]:
        link = self.link
        is_polling = self.dis_message[-1].fcf is Fcf.DTC
        link.trace.report(events.Connected(is_polling))
        until = link.now + timers.T1
        tries = 0
        # Only while the far end has yet to show that it can read our DIS.
        may_shorten = not (is_polling or link.heard_at or link.modem_rate)
        while tries < timers.TRIES if is_polling else link.now < until:
            frames = self.dis_message
            if may_shorten and tries >= FULL_DIS_TRIES and tries % 2:
                frames = shortened(frames, 4 if tries == FULL_DIS_TRIES else 3)
            if frames != self.dis_message and tries == FULL_DIS_TRIES:
                link.note(Rule.DIS_SHORTENED, "three offers (DIS) went unanswered; trying shorter")
            yield from link.send(*within_rate(frames, link.trace.highest_bit_rate))
            tries += 1
            heard = yield from link.hear(link.now + timers.T4, awaited="DCS")
            if isinstance(heard, Message) and not (is_polling and heard.fcf is Fcf.DIS):
                return heard
            may_shorten &= heard is not NoMessage.DAMAGED
        if is_polling:
            raise CallEnded(Outcome.NO_RESPONSE, "the far end did not answer our poll (DTC)")
        if link.trace.result.bit_rate:
            text = f"the sender fell silent {link.place} (no DCS within {timers.T1:g} s, T1)"
            raise CallEnded(Outcome.NO_COMMAND, text)
        raise link.no_fax("DCS")

    def _respond(self, response: Frame, then: Awaits) -> Steps[None]:
        yield from self.link.send(response)
        self.response, self.awaits = response, then

    def _ask_again(self) -> Steps[None]:
        """CRP, once any TCF is over. Some senders take it for MCF, so it is for phase B alone."""
        yield from self.link.wait_out_tcf()
        yield from self.link.send(Frame(Fcf.CRP))
        self.response, self.awaits = None, Awaits.COMMAND

    def _asked_again(self, message: Message) -> Steps[bool]:
        """A password or subaddress that the line may have lost is asked for once more."""
        may_ask = self.link.side is Side.ANSWERER and self.link.last_sent != Frame(Fcf.CRP)
        if not (may_ask and lacks_credentials(self.options, message)):
            return False
        yield from self._ask_again()
        return True

    def _on_dcs(self, message: Message) -> Steps[None]:
        link = self.link
        record_idents(link, message)
        ours = self.options.profile.capabilities.extensions
        mode = Mode.from_dcs(message.frame.fif, message.extensions & ours, link.modem_rate)
        if mode is None:
            link.note(Rule.DCS_INVALID, "the mode (DCS) is cut short or has an unknown rate")
            yield from self._ask_again()
            return
        if (yield from self._asked_again(message)):
            return
        validate_dcs(link, self.options, message, mode)
        if self.images.data:
            self._salvage()
        self.acceptance.start_over()
        self.assembly.retrain(mode.frame_size, new_document=self.ending in (Fcf.EOM, Fcf.EOP))
        self.mode, self.ending = mode, None
        if self.dis_message[-1].fcf is Fcf.DTC:  # after EOM a polling terminal offers as any other
            self.dis_message = dis_frames(self.options, has_document=False)
        link.trace.result.bit_rate, link.trace.result.ecm = mode.carrier.bit_rate, mode.ecm
        if link.allows(Fcf.DCS, Fcf.FTT):
            link.trace.report(events.Training(mode.carrier))
            yield from self._check_training()
        else:
            yield from self._confirm_training()

    def _confirm_training(self) -> Steps[None]:
        self.is_trained = self.images.short_training = True
        self._report_page()
        yield from self._respond(Frame(Fcf.CFR), Awaits.IMAGE)

    def _check_training(self) -> Steps[None]:
        link, carrier = self.link, self.mode.carrier
        until = link.now + carrier.training_seconds() + TCF_SLACK
        enough = partial(quality.tcf_has_ended, carrier=carrier)
        tcf = yield from link.modem.hear_data(carrier, False, until, enough)
        passed, finding = quality.judge_tcf(bytes(tcf.data), carrier) if tcf else (False, None)
        if tcf is None:
            link.note(Rule.TCF_MISSING, f"no training (TCF) was heard at {carrier} bit/s")
            if link.now < until:  # V.21 came instead
                self.response, self.awaits = None, Awaits.COMMAND
                return
        if finding:
            link.note(finding.rule, finding.text)
        if not passed or (tcf and tcf.cut_off):
            yield from link.wait_out_tcf()
        if passed:
            yield from self._confirm_training()
        else:
            yield from self._respond(Frame(Fcf.FTT), Awaits.COMMAND)

    def _on_page_command(self, message: Message) -> Steps[None]:
        """MPS, EOM or EOP."""
        ending = self._plain_ending(Fcf(message.fcf))
        images, format = self.images, self.mode.format
        command_before, self.command_at = self.command_at, self.link.now
        if self.mode.ecm and (images.data or self.assembly.block.frames):
            self.link.note(Rule.PAGE_COMMAND_IN_ECM, f"an ECM page ended in a bare {message.frame}")
        if self.mode.ecm and self.assembly.block.frames:
            whole = images.ended and not self.assembly.block.missing()
            data, has_holes = self.assembly.take_page()
            self.acceptance.begin_ecm(data, format, ending, has_holes=has_holes or not whole)
            self.confirmation = Fcf.MCF if whole else Fcf.RTN
        elif images.data:
            self.page_seconds = 8 * len(images.data) / self.mode.carrier.bit_rate
            self.acceptance.begin_plain(images.take_data(), format, ending, images.evidence())
            self.confirmation = Fcf.MCF
        elif not self.acceptance.is_busy:
            if self._is_repeat(ending, message, command_before):
                yield from self._repeat(message)
                return
            self.acceptance.begin_unheard(could_hold_last=self._delay >= self.page_seconds)
        self.ending = ending
        yield from self._answer_page()

    @property
    def _delay(self) -> float:
        """From the end of our last response to the start of this command."""
        return max(self.link.heard_at - self.link.sent_at, self.link.modem.skipped_wait)

    def _is_repeat(self, ending: Fcf, message: Message, command_before: float) -> bool:
        """Whether a page command with no image before it is a repeat. If in doubt it is not.

        Without ECM pages have no numbers. An MPS is a repeat if it came too soon for any page, or
        just as T4 runs out, from a sender of whole sheets, and too soon for even a blank one.
        Some senders take RTN for success, so a page that was surely missed ends the call.
        """
        link, response, delay = self.link, self.response, self._delay
        page_was_due = ending is Fcf.MPS and response in (Frame(Fcf.MCF), Frame(Fcf.RTP))
        was_missed = self.awaits is Awaits.IMAGE and (
            self.images.missed_a_carrier() or delay > timers.LAST_REPEAT
        )
        if ending is not self.ending or was_missed or response is None:
            text = f"a page was sent that we did not hear ({message.frame} with no page before it)"
            link.note(Rule.PAGE_MISSING, text)
            raise CallEnded(Outcome.PAGE_DAMAGED, text)
        carrier = self.mode.carrier
        room = (delay - carrier.training_seconds(True) - PAGE_OVERHEAD) * carrier.bit_rate
        blank_page = self.acceptance.fewest_rows * BLANK_ROW_BITS.get(self.mode.coding, 0)
        interval = max(link.sent_at - command_before, SHORTEST_RESPONSE) + delay
        is_at_t4 = -timers.T4_TOLERANCE <= interval - timers.T4 <= timers.T4_TOLERANCE + FLAG_DELAY
        if not page_was_due or room <= (blank_page if is_at_t4 else 0):
            return True
        sign = f"{message.frame} came again {delay:.1f} s after {response}, with no page heard"
        link.note(Rule.PAGE_IN_DOUBT, f"a page may have been lost, so we asked for it ({sign})")
        return False

    def _repeat(self, message: Message) -> Steps[None]:
        assert self.response is not None
        self.link.note(Rule.COMMAND_REPEATED, f"{message.frame} was repeated after {self.response}")
        yield from self._respond(self.response, self._after(self.response))

    def _on_pps(self, message: Message) -> Steps[None]:
        pps = ecm.Pps.parse(message.frame)
        if pps is None or not self.mode.ecm:
            self.link.note(
                Rule.PPS_INVALID, "a block's end (PPS) is malformed, or came without ECM"
            )
            self.awaits = Awaits.COMMAND
            return
        self.images.end_burst()
        if self.assembly.is_repeat(pps):
            self.link.note(Rule.COMMAND_REPEATED, f"the sender repeated a block ({message.frame})")
            yield from self._answer_block()
        elif missing := self.assembly.check(pps):
            size = self.assembly.block.size
            lost = f"{len(missing)} of {size}" if size else "all"
            self.link.note(Rule.FRAMES_MISSING, f"{lost} frames were lost, and asked for (PPR)")
            self.ending = None
            yield from self._respond(ecm.ppr_frame(missing, size), Awaits.IMAGE)
        else:
            self.idle_rounds = 0
            yield from self._close_block(Fcf.MCF)

    def _on_ctc(self, message: Message) -> Steps[None]:
        carrier = ecm.ctc_carrier(message.frame)
        if carrier is None or carrier not in self.options.profile.capabilities.carriers:
            self.link.note(Rule.CTC_INVALID, "the sender chose a rate that we did not offer (CTC)")
            self.awaits = Awaits.COMMAND
            return
        self.mode = self.mode.with_carrier(carrier)
        self.link.trace.result.bit_rate = carrier.bit_rate
        self.images.short_training = False
        yield from self._respond(Frame(Fcf.CTR), Awaits.IMAGE)

    def _on_eor(self, message: Message) -> Steps[None]:
        self.images.end_burst()
        if not self.assembly.block_is_open:
            self.confirmation = Fcf.ERR
            yield from self._answer_block()
            return
        missing = f"{len(self.assembly.block.missing())} of {self.assembly.block.size} frames"
        self.link.note(Rule.BLOCK_ABANDONED, f"the sender gave up on {missing} (EOR)")
        self.assembly.ending = message.frame.second_fcf or self.assembly.ending
        yield from self._close_block(Fcf.ERR)

    def _on_rr(self, message: Message) -> Steps[None]:
        if self.acceptance.is_busy:
            yield from self._answer_page()
        elif self.response:
            yield from self._repeat(message)

    def _close_block(self, confirmation: Fcf) -> Steps[None]:
        self.confirmation = confirmation
        self.ending = self._plain_ending(self.assembly.close_block())
        if self.ending is not Fcf.NULL:
            data, has_holes = self.assembly.take_page()
            self.acceptance.begin_ecm(data, self.mode.format, self.ending, has_holes=has_holes)
        yield from self._answer_block()

    def _answer_block(self) -> Steps[None]:
        if self.acceptance.is_busy:
            yield from self._answer_page()
        else:
            response = Frame(self.confirmation)
            yield from self._respond(response, self._after(response))

    def _answer_page(self) -> Steps[None]:
        """Without ECM a busy receiver can only wait for the command to come again."""
        verdict = yield from self.acceptance.response()
        if verdict is None and self.mode.ecm:
            yield from self._respond(Frame(Fcf.RNR), Awaits.COMMAND)
        elif verdict is None:
            self.response, self.awaits = None, Awaits.COMMAND
        elif verdict is Fcf.PIN and not self.link.allows(Fcf.PPS, Fcf.PIN):
            text = f"page {self.link.page} came whole, but could not be decoded"
            self.link.note(Rule.PAGE_REJECTED, f"{text} (we sent DCN, since V.34 has no PIN)")
            raise CallEnded(Outcome.PAGE_DAMAGED, text)
        else:
            if verdict in (Fcf.MCF, Fcf.RTP):
                self.idle_rounds, self.link.stage = 0, Stage.AFTER
                self.link.page = len(self.acceptance.incoming.records)
            else:
                self.link.note(Rule.PAGE_REJECTED, f"the page was rejected ({verdict.label})")
            self.confirmation = self.confirmation if verdict is Fcf.MCF else verdict
            self._report_page()
            yield from self._answer_block()

    def _after(self, response: Frame) -> Awaits:
        return Awaits.IMAGE if invites_data(response.fcf, self.ending) else Awaits.COMMAND

    def _plain_ending(self, command: Fcf) -> Fcf:
        """There is no operator to call, so a PRI command counts as the plain one."""
        if command in PRI_COMMANDS.values():
            self.link.note(Rule.PROCEDURE_INTERRUPT, f"an operator was called ({command.label})")
        return PAGE_COMMANDS.get(command, command)

    def _report_page(self) -> None:
        if not self.is_finished:
            page = self.link.page + (self.link.stage is Stage.AFTER)
            self.link.trace.report(events.ReceivingPage(page, self.mode))

    def _salvage(self) -> None:
        in_frames, _ = self.assembly.take_page()
        data = in_frames if self.mode.ecm else self.images.take_data()
        if data:
            self.acceptance.salvage(data, self.mode.format, in_frames=self.mode.ecm)
