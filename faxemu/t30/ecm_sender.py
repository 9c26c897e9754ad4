"""The sender's half of error correction mode (T.30 A.4 to A.6)."""

from __future__ import annotations

from dataclasses import replace

from faxemu.documents.format import Coding
from faxemu.findings import Rule
from faxemu.t30 import ecm, events, timers
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.grammar import STALE_RESPONSES
from faxemu.t30.link import Link, Stage
from faxemu.t30.messages import Message
from faxemu.t30.result import Outcome
from faxemu.t30.training import Trainer
from faxemu.t30.transceiver import CallEnded, Steps

BLOCK_TAKEN = (Fcf.MCF, Fcf.PIP, Fcf.RTP, Fcf.ERR)
IDLE_ROUNDS = 2  # of four PPRs at the slowest rate with no frame getting through
MOST_STALE_RESPONSES = 3
HEAVY_LOSS = 1 / 16  # of a round's frames still missing after it: every other frame is lost


class BlockSender:
    def __init__(self, link: Link, trainer: Trainer) -> None:
        self.link = link
        self.trainer = trainer
        self.gave_up = False  # on some frames of the last page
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
        (frames,) = ecm.blocks_of(data, self.trainer.mode.frame_size)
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
            slowed = is_heavy and self.trainer.slow_down(leave_modulation=is_idle)
            idle_rounds += is_idle and not slowed
            if idle_rounds >= IDLE_ROUNDS:
                return (yield from self._give_up(pps, len(wanted), "at any rate"))
            yield from self._continue_to_correct()
            pprs, wanted_before = 0, min(wanted_before, len(wanted))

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
