"""The terminal that sends pages: training, ECM blocks, and the command after each page."""

from __future__ import annotations

from concurrent.futures import Future
from dataclasses import replace

from faxemu.documents import CodedPage
from faxemu.documents.format import Coding
from faxemu.findings import Rule
from faxemu.t30 import ecm, events, timers
from faxemu.t30.call import CallOptions
from faxemu.t30.capabilities import Capabilities
from faxemu.t30.carriers import FAST_CARRIERS, PRIMARY_RATES, Carrier, Modulation
from faxemu.t30.document_sender import DocumentSender, page_record
from faxemu.t30.fields import MANDATORY_OCTETS, Fif
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.grammar import CONFIRMATIONS, DIS_OR_DTC, INTERRUPTS, STALE_RESPONSES
from faxemu.t30.link import Link, Stage, finished
from faxemu.t30.messages import Message
from faxemu.t30.mode import Mode
from faxemu.t30.negotiation import Agreement
from faxemu.t30.pages import PagesToSend
from faxemu.t30.phase_b import await_dis, capabilities_in, check_offered, dcs_frame, setup_frames
from faxemu.t30.profile import Profile
from faxemu.t30.result import Outcome, PageRecord
from faxemu.t30.transceiver import CallEnded, PrimaryChannel, Steps

# The sender's DCS and TCF, and its way down the rates.

TRIES_AT_THE_SLOWEST = 2
SLOW_V17 = (Carrier.V17_9600, Carrier.V17_7200)
V34_STEP_DOWN = 4800
V34_SLOWEST = 4800  # that may be asked for: only 2400 baud has 2400 bit/s (V.34 Table 8)
V34_HEAVY_LOSS = 1 / 8  # of the frames of a burst


class Trainer:
    """`mode` is the one in force. A rate that has failed is not tried again in the same call."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.mode = Mode(Fif())
        self.dis = Capabilities(Fif())  # the far end's latest
        self._carriers: tuple[Carrier, ...] = FAST_CARRIERS
        self._agreed: tuple[Carrier, ...] = ()
        self._slow_v17: tuple[Carrier, ...] = ()  # those that this end can send
        self._gap = 0.0  # between the last DCS and its TCF

    def plan(self, agreement: Agreement) -> Mode:
        if agreement.carriers != self._agreed:
            untried = FAST_CARRIERS[FAST_CARRIERS.index(self._carriers[0]) :]
            usable = tuple(carrier for carrier in agreement.carriers if carrier in untried)
            self._agreed, self._carriers = agreement.carriers, usable or agreement.carriers[-1:]
        self.mode = agreement.mode.with_carrier(self._carriers[0])
        return self.mode

    def slow_down(self, *, leave_modulation: bool = False) -> bool:
        """Move to the next rate, if there is one."""
        slower = self._carriers[1:]
        if leave_modulation:
            others = tuple(c for c in slower if c.modulation is not self.mode.carrier.modulation)
            slower = others or slower
        return self._move_to(slower)

    def slow_down_in_v17(self) -> bool:
        """Take the slow rates of V.17 in place of V.29's, since they stand 3.5 dB more noise.

        This is for when the line has been shown to be at fault, and not the far end's V.17.
        """
        if not self._slow_v17:
            return self.slow_down()
        v27 = (carrier for carrier in self._carriers if carrier.modulation is Modulation.V27)
        return self._move_to((*self._slow_v17, *v27))

    def _move_to(self, slower: tuple[Carrier, ...]) -> bool:
        if slower:
            self._carriers = slower
            self.mode = self.mode.with_carrier(slower[0])
        return bool(slower)

    def frames_were_lost(self, lost: int, sent: int, *, again: bool) -> None:
        """Told of each PPR. Here the rate changes only with CTC, so there is nothing to do."""

    def train(self, setup: list[Frame], profile: Profile) -> Steps[Message]:
        """Return CFR, or a new DIS that rules this mode out.

        Some receivers ignore a TCF that they cannot train on. So, unless the profile is strict,
        three tries with no response lead to the next modulation and not to DCN.
        """
        link = self.link
        self._slow_v17 = tuple(carrier for carrier in SLOW_V17 if carrier in profile.carriers)
        refused: list[Carrier] = []
        unanswered = False
        last_tries = TRIES_AT_THE_SLOWEST
        while last_tries:
            carrier = self.mode.carrier
            if carrier.bit_rate > link.trace.highest_bit_rate and self.slow_down():
                continue
            link.trace.report(events.Training(carrier))
            link.trace.result.bit_rate, link.trace.result.ecm = carrier.bit_rate, self.mode.ecm
            frames = [*setup, dcs_frame(self.mode, setup)]
            try:
                reply = yield from link.command(frames, self._send_tcf, unless=self._rules_out)
            except CallEnded as end:
                has_other = self._carriers[-1].modulation is not carrier.modulation
                if end.outcome is Outcome.NO_RESPONSE and has_other and not profile.strict:
                    unanswered = self.slow_down(leave_modulation=True)
                    continue
                if unanswered and end.outcome is Outcome.DISCONNECTED:
                    end.outcome = Outcome.NO_RESPONSE
                    end.detail = "the far end did not answer our training (DCS), and hung up"
                if end.outcome is Outcome.DISCONNECTED and any(f.fcf is Fcf.SID for f in setup):
                    end.detail += ", and may have refused the password"
                if refused:
                    end.detail += f"; training had failed at {_listed(refused)} (FTT)"
                raise
            if reply.fcf is not Fcf.FTT:
                return reply
            sign = f"FTT; TCF began {1000 * self._gap:.0f} ms after DCS"
            link.note(Rule.TRAINING_FAILED, f"training failed at {carrier} bit/s ({sign})")
            refused.append(carrier)
            v29_was_no_better = refused[-2:] == [Carrier.V17_12000, Carrier.V29_9600]
            last_tries -= not (self.slow_down_in_v17() if v29_was_no_better else self.slow_down())
        raise CallEnded(
            Outcome.TRAINING_FAILED, f"training failed at every rate (FTT at {_listed(refused)})"
        )

    def _rules_out(self, reply: Message) -> bool:
        if reply.fcf not in DIS_OR_DTC or len(reply.frame.fif) < MANDATORY_OCTETS:
            return False
        new = Capabilities.from_fif(reply.frame.fif)
        return new.fif != self.dis.fif and bool(self.mode.conflicts(new))

    def _send_tcf(self) -> Steps[None]:
        """Every TCF has the long training, the one after an FTT too."""
        carrier = self.mode.carrier
        zeros = bytes(int(timers.TCF * carrier.bit_rate) // 8)
        if not (yield from self.link.modem.send_data(carrier, False, zeros)):
            self.link.note(
                Rule.MODEM_SEND_FAILED, "this end could not send its training (TCF)", ours=True
            )
        self._gap = self.link.modem.carrier_began - self.link.sent_at


def _listed(carriers: list[Carrier]) -> str:
    return ", ".join(map(str, carriers))


class V34Trainer(Trainer):
    """On V.34 the modems train by themselves, and change their rate when asked (T.30 Annex F)."""

    def __init__(self, link: Link, channel: PrimaryChannel) -> None:
        super().__init__(link)
        self._channel = channel

    def plan(self, agreement: Agreement) -> Mode:
        self.mode = agreement.mode.with_carrier(self._channel.carrier)
        return self.mode

    def slow_down(self, *, leave_modulation: bool = False) -> bool:
        rate = self._channel.carrier.bit_rate
        if rate > V34_SLOWEST:
            self._channel.request_rate(PRIMARY_RATES[max(rate - V34_STEP_DOWN, V34_SLOWEST)])
        return rate > V34_SLOWEST

    def frames_were_lost(self, lost: int, sent: int, *, again: bool) -> None:
        """A block has only four tries, and a new rate takes effect a try later, so ask early."""
        if again or lost > max(2, V34_HEAVY_LOSS * sent):
            self.slow_down()

    def train(self, setup: list[Frame], profile: Profile) -> Steps[Message]:
        result = self.link.trace.result
        result.bit_rate, result.ecm = self._channel.carrier.bit_rate, True
        return self.link.command([*setup, dcs_frame(self.mode, setup)], unless=self._rules_out)


def trainer_for(link: Link) -> Trainer:
    channel = link.modem.primary_channel
    return V34Trainer(link, channel) if channel else Trainer(link)


# The sender's half of error correction mode (T.30 A.4 to A.6).

BLOCK_TAKEN = (Fcf.MCF, Fcf.PIP, Fcf.RTP, Fcf.ERR)
IDLE_ROUNDS = 2  # of four PPRs at the slowest rate with no frame getting through
MOST_STALE_RESPONSES = 3
HEAVY_LOSS = 1 / 16  # of a round's frames still missing after it: every other frame is lost


class BlockSender:
    def __init__(self, link: Link, trainer: Trainer) -> None:
        self.link = link
        self.trainer = trainer
        self.gave_up = False  # on some frames of the last page
        self.fills_last_frame = True
        self._pages_sent = 0  # across the whole call, also past EOM
        self._short_training = True

    def send_page(self, data: bytes, ending: Fcf) -> Steps[Message]:
        """Return the response that ends the page."""
        size = ecm.BLOCK_FRAMES * self.trainer.mode.frame_size
        for number, start in enumerate(range(0, len(data), size)):
            block_ending = ending if start + size >= len(data) else Fcf.NULL
            response = yield from self.send_part(data[start : start + size], number, block_ending)
            if response.fcf not in BLOCK_TAKEN:
                break
        return response

    def send_part(self, data: bytes, number: int, ending: Fcf) -> Steps[Message]:
        """One block of a page, numbered from 0. Its `ending` is NULL unless it is the last."""
        self.gave_up &= number > 0
        self.link.stage = Stage.DURING if ending is Fcf.NULL else Stage.AFTER
        (frames,) = ecm.blocks_of(data, self.trainer.mode.frame_size, fill=self.fills_last_frame)
        pps = ecm.Pps(ending, self._pages_sent, number, len(frames))
        response = yield from self._send_block(frames, pps)
        self._pages_sent += ending is not Fcf.NULL and response.fcf in BLOCK_TAKEN
        return response

    def _send_block(self, frames: list[bytes], pps: ecm.Pps) -> Steps[Message]:
        wanted = list(range(len(frames)))
        wanted_before = len(wanted)
        pprs = stale = idle_rounds = 0
        has_ctc = self.link.allows(Fcf.CTC, Fcf.CTR)
        while True:
            # Some receivers miss the first frame of a burst; others dislike a frame sent twice.
            keeps_failing = len(wanted) == 1 and (pprs >= 2 or idle_rounds)
            is_last_try = not has_ctc and pprs == timers.PPRS_BEFORE_CTC - 1
            copies = 2 if keeps_failing or (is_last_try and 2 * len(wanted) <= len(frames)) else 1
            yield from self._send_burst([frames[number] for number in wanted] * copies)
            response = yield from self._ask(replace(pps, frames=len(wanted)).frame())
            if response.fcf in STALE_RESPONSES:
                pprs, stale = 0, stale + 1
                if stale > MOST_STALE_RESPONSES:
                    text = f"the far end keeps missing page {self.link.page}"
                    raise CallEnded(Outcome.PROTOCOL_ERROR, f"{text} ({response.frame} after PPS)")
                continue
            if response.fcf is not Fcf.PPR:
                return response
            sent, wanted = len(wanted), self._requested(response.frame, len(frames))
            pprs += 1
            self.trainer.frames_were_lost(len(wanted), sent, again=pprs > 1)
            if pprs < timers.PPRS_BEFORE_CTC:
                continue
            if not has_ctc:
                return (yield from self._give_up(pps, len(wanted), "in four tries"))
            is_idle = len(wanted) >= wanted_before
            is_heavy = len(wanted) > HEAVY_LOSS * wanted_before
            slowed = is_heavy and self._slow_down(is_idle)
            idle_rounds += is_idle and not slowed
            if idle_rounds >= IDLE_ROUNDS:
                return (yield from self._give_up(pps, len(wanted), "at any rate"))
            yield from self._continue_to_correct()
            pprs, wanted_before = 0, min(wanted_before, len(wanted))

    def _slow_down(self, is_idle: bool) -> bool:
        """If some frames get through, the modulation works and the line is noisy."""
        if not is_idle and self.trainer.mode.carrier is Carrier.V17_12000:
            return self.trainer.slow_down_in_v17()
        return self.trainer.slow_down(leave_modulation=is_idle)

    def _send_burst(self, frames: list[bytes]) -> Steps[None]:
        carrier, short = self.trainer.mode.carrier, self._short_training
        self._short_training = True
        if not (yield from self.link.modem.send_block(carrier, short, frames + 3 * [ecm.RCP])):
            self.link.note(
                Rule.MODEM_SEND_FAILED, "this end could not send a whole block", ours=True
            )

    def _requested(self, ppr: Frame, count: int) -> list[int]:
        wanted = ecm.requested_frames(ppr, count)
        if len(ppr.fif) < ecm.PPR_OCTETS or not wanted:
            self.link.note(Rule.PPR_INVALID, "a request for frames (PPR) is short or names none")
        wanted = wanted or list(range(count))
        self.link.note(
            Rule.FRAMES_RESENT, f"{len(wanted)} of {count} frames were asked for again (PPR)"
        )
        return wanted

    def _ask(self, command: Frame) -> Steps[Message]:
        """Send PPS or EOR, then RR for as long as the receiver is busy."""
        response = yield from self.link.command([command])
        until = self.link.now + timers.T5
        while response.fcf is Fcf.RNR:
            if self.link.now >= until:
                text = f"the far end stayed busy {self.link.place} (RNR for {timers.T5:g} s, T5)"
                raise CallEnded(Outcome.RECEIVER_BUSY, text)
            response = yield from self.link.command([Frame(Fcf.RR)], subject=command)
        return response

    def _continue_to_correct(self) -> Steps[None]:
        carrier = self.trainer.mode.carrier
        self.link.trace.report(events.CorrectingErrors(carrier))
        yield from self.link.command([ecm.ctc_frame(carrier)])
        self.link.trace.result.bit_rate = carrier.bit_rate
        self._short_training = False

    def _give_up(self, pps: ecm.Pps, missing: int, how: str) -> Steps[Message]:
        """MH and MR can be read past a hole. With any other coding the rest would be lost too."""
        lost = f"{missing} of its ECM frames did not get through {how}"
        detail = f"the line is too poor to carry page {self.link.page} ({lost})"
        if self.trainer.mode.coding not in (Coding.MH, Coding.MR):
            raise CallEnded(Outcome.TOO_MANY_ERRORS, detail)
        self.link.note(Rule.BLOCK_ABANDONED, detail, ours=True)
        self.gave_up = True
        return (yield from self._ask(Frame(Fcf.EOR, ecm.second_fcf_octet(pps.ending))))


# From page to page.

STALL = 3.0  # how long a receiver is kept waiting for a page; its T2 is twice that
MOST_STALLS = 30
MOST_CHANGES = 5  # of the far end's DIS, in answer to our DCS


class SendingProcedure:
    """What T.30 asks of a sender between pages. Class 2 firmware has its pages from elsewhere."""

    def __init__(self, link: Link, dis: Capabilities) -> None:
        self.link = link
        self.trainer = trainer_for(link)
        self.blocks = BlockSender(link, self.trainer)
        self.is_trained = False
        self.follows_mps = False
        self.needs_dis = False  # after EOM
        self.trainer.dis = dis
        self._wait_for_dis = 0.0
        self._changes = 0

    def current_dis(self) -> Steps[Capabilities]:
        """The far end's capabilities. After EOM, PIN or PIP, wait for it to repeat them."""
        seconds, self._wait_for_dis = self._wait_for_dis, 0.0
        dis = yield from await_dis(self.link, seconds)
        if dis is None and self.needs_dis:
            text = f"the far end stopped answering {self.link.place} (no DIS after EOM)"
            raise CallEnded(Outcome.NO_RESPONSE, text)
        self.trainer.dis, self.needs_dis = dis or self.trainer.dis, False
        return self.trainer.dis

    def train(self, options: CallOptions, agreement: Agreement) -> Steps[None]:
        """If it is still not trained, a smaller DIS has come, and the mode must be agreed anew."""
        setup = setup_frames(options, self.trainer.dis, self.trainer.plan(agreement))
        reply = yield from self.trainer.train(setup, options.profile)
        self.is_trained, self.follows_mps = reply.fcf is Fcf.CFR, False
        if not self.is_trained:
            self.trainer.dis, self._changes = capabilities_in(self.link, reply), self._changes + 1
            self.link.note(Rule.DIS_CHANGED, f"the far end lowered its offer (a new {reply.frame})")
            if self._changes > MOST_CHANGES:
                raise CallEnded(
                    Outcome.PROTOCOL_ERROR, "the far end keeps changing its offer (DIS)"
                )

    def follow(self, response: Message, ending: Fcf | None) -> Fcf:
        """Take the response to a page, and return its verdict: ERR if frames were given up."""
        fcf = Fcf(response.fcf)
        self.is_trained = self.follows_mps = fcf in (Fcf.MCF, Fcf.ERR) and ending is Fcf.MPS
        if fcf in DIS_OR_DTC:
            self.trainer.dis = capabilities_in(self.link, response)
        elif fcf is Fcf.RTN:
            self.trainer.slow_down()
        elif fcf in INTERRUPTS:
            self.link.note(Rule.PROCEDURE_INTERRUPT, f"an operator was called ({response.frame})")
            self._wait_for_dis = timers.T4 + timers.T2 * (ending is Fcf.EOM)
        elif ending is Fcf.EOM:
            self._wait_for_dis, self.needs_dis = timers.T1, True
        has_holes = self.trainer.mode.ecm and self.blocks.gave_up
        return Fcf.ERR if has_holes and fcf in CONFIRMATIONS else fcf


class Sender(DocumentSender):
    def __init__(
        self, link: Link, options: CallOptions, pages: PagesToSend, dis: Capabilities
    ) -> None:
        super().__init__(link, options.profile, pages)
        self.link = link
        self.options = options
        self.procedure = SendingProcedure(link, dis)
        self.procedure.blocks.fills_last_frame = pages.fills_last_frame

    def _send_page(self, index: int, final: Fcf) -> Steps[tuple[Fcf, PageRecord]]:
        self.link.stage, self.link.page = Stage.BEFORE, index + 1
        page = None
        while page is None:
            dis = yield from self.procedure.current_dis()
            check_offered(dis, self.options, Fcf.SUB, Fcf.SID)
            agreement = yield from self._agree(index, dis)
            page = yield from self._prepare(index, agreement)
        ending = yield from self._ending(index, dis, final)
        if ending is Fcf.MPS:
            self._coded(index + 1, self.procedure.trainer.mode)
        response = yield from self._transmit(index, page, ending)
        return self.procedure.follow(response, ending), page_record(page, agreement.reason)

    def _prepare(self, index: int, agreement: Agreement) -> Steps[CodedPage | None]:
        """Return once the receiver is trained and the page is coded, or None if its DIS changes.

        Training again is the one way that T.30 leaves a sender to play for time.
        """
        procedure = self.procedure
        self._coded(index, procedure.trainer.plan(agreement))
        for _ in range(MOST_STALLS):
            if not procedure.is_trained:
                yield from procedure.train(self.options, agreement)
            if not procedure.is_trained:
                return None
            mode = procedure.trainer.mode
            if (yield from finished(self.link, job := self._coded(index, mode), STALL)):
                return (yield from self._long_enough(index, mode, job, procedure.follows_mps))
            self.link.note(Rule.PAGE_NOT_READY, f"page {index + 1} is still being coded", ours=True)
            procedure.is_trained = False
        raise CallEnded(Outcome.DOCUMENT_FAILED, f"page {index + 1} took too long to code")

    def _coded(self, index: int, mode: Mode) -> Future[CodedPage]:
        return self.pages.coded(index, mode.format, self.profile.quality)

    def _transmit(self, index: int, page: CodedPage, ending: Fcf) -> Steps[Message]:
        mode = self.procedure.trainer.mode
        terms = page.coding, len(page.data), mode.carrier.bit_rate
        self.link.trace.report(events.SendingPage(index + 1, len(self.pages), *terms))
        if mode.ecm:
            return (yield from self.procedure.blocks.send_page(page.data, ending))
        if not (yield from self.link.modem.send_data(mode.carrier, True, page.data)):
            raise CallEnded(
                Outcome.MODEM_FAILED, f"this end could not send all of page {index + 1}"
            )
        self.link.stage = Stage.AFTER
        return (yield from self.link.command([Frame(ending)]))
