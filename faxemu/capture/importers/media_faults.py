"""What went wrong with a SIP call's media: the causes that a VoIP engineer looks for first.

A packet capture is made at one point, so what it lacks may still have been sent. Each cause is
therefore a warning only if the T.30 signals show that the sides did not hear each other.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from faxemu.capture.call import SIP_STATUS, Call, Gap
from faxemu.capture.importers.network import endpoint_text, host
from faxemu.capture.importers.sip import G711, T38, TIMED_OUT, Announcement, Dialog, PacketFlow
from faxemu.findings import Finding, Rule, Side
from faxemu.plaintext import count
from faxemu.t30.frames import PAGE_COMMANDS, Fcf, Frame
from faxemu.t30.grammar import ONLY_RESPONSES
from faxemu.voip.sip.transactions import OUTCOMES

SETTLING = 1.5  # seconds for which media may go on as before a new SDP
PATIENCE = 4.0  # seconds after which an answer, or the other side's media, is overdue
SECOND_REPEAT = 1.0  # seconds; an INVITE is sent again after 0.5, 1.5, 3.5 and so on
FEW_PACKETS = 3
NEED_BOTH_WAYS = ONLY_RESPONSES | {Fcf.PPS, *PAGE_COMMANDS}
TERMINATED = 487  # the response to an INVITE that has been cancelled


@dataclass
class MediaAudit:
    """`call` has the dialog's names for the sides. Its times count from `start`, a Unix time."""

    call: Call
    dialog: Dialog
    start: float
    stop: float  # when the capture ends

    def records(self) -> Iterator[Finding | Gap]:
        dialog = self.dialog
        misdirected = list(self._misdirected())
        yield from (*misdirected, *self._t38_offer(), *self._codec())
        yield from self._moved_away()
        if all(finding.is_note for finding in misdirected):
            yield from self._one_way()
        yield from self._not_put_through()
        if dialog.hang_up:
            yield self._finding(*dialog.hang_up[:2], Rule.HANG_UP, "hung up (SIP BYE)")

    def _finding(
        self, time: float, side: Side, rule: Rule, text: str, is_note: bool = False
    ) -> Finding:
        return Finding(max(time - self.start, 0.0), side, rule, text, is_note=is_note)

    def _not_put_through(self) -> Iterator[Finding]:
        dialog, progress = self.dialog, self.dialog.progress
        time, _, status = dialog.rejection or (0.0, None, 0)
        has_response = dialog.is_answered or dialog.is_acknowledged or progress or dialog.flows
        if dialog.cancel and status in (0, TERMINATED):
            text = f"dialled, and cancelled the call after {dialog.cancel - dialog.began:.1f} s "
            text += f"with no answer but SIP {progress.status}" if progress else "with no response"
            yield self._finding(dialog.cancel, Side.CALLER, Rule.NO_ANSWER, f"{text} (SIP CANCEL)")
        elif status and not dialog.refusal:
            text = f"dialled, and was answered SIP {status} {dialog.reason}".rstrip()
            # Each outcome of a live call that is refused has a rule of the same name.
            rule = Rule(OUTCOMES.get(status, Rule.CALL_REJECTED))
            found = self._finding(time, Side.CALLER, rule, text)
            yield replace(found, value=status, unit=SIP_STATUS)
        elif dialog.invites and not (status or has_response):
            first, last_try = dialog.invites[0], dialog.invites[-1]
            if self.stop - first > PATIENCE or last_try - first > SECOND_REPEAT:
                text = "dialled, and its INVITE drew no response"
                text += f", though repeated for {last_try - first:.1f} s" * (last_try > first)
                yield self._finding(first, Side.CALLER, Rule.NO_DIAL_TONE, text)

    @property
    def _end(self) -> float:
        return self.dialog.hang_up.time if self.dialog.hang_up else self.stop

    def _flows(self, side: Side) -> list[PacketFlow]:
        flows = self.dialog.flows.values()
        return [flow for flow in flows if self.dialog.side_of(flow.source, flow.target) is side]

    def _frames(self, since: float) -> Iterator[tuple[Side, int]]:
        for signal in self.call.frames:
            if signal.good and signal.t >= since - self.start:
                frame = Frame.parse(signal.octets)
                yield signal.side, frame.fcf if frame else 0

    def _was_heard(self, side: Side, since: float) -> bool:
        """Whether T.30 shows that what this side sent from then on arrived."""
        return any(
            fcf in NEED_BOTH_WAYS or (by is not side and fcf in (Fcf.DCS, Fcf.DTC))
            for by, fcf in self._frames(since)
        )

    def _asked(self, side: Side, flow: PacketFlow) -> list[Announcement]:
        """Where the side wanted such media while the flow lasted. A proxy adds its own SDP."""
        own = [a for a in self.dialog.announcements if a.side is side and any(host(a.end))]
        own = [a for a in own if a.is_t38 == (flow.kind == T38) and a.time <= flow.last]
        settled = max((a.time for a in own if a.time < flow.last - SETTLING), default=None)
        return [] if settled is None else [a for a in own if a.time > settled - SETTLING]

    def _misdirected(self) -> Iterator[Finding]:
        for side in Side:
            flows, back = self._flows(side), self._flows(side.other)
            if not flows or (flow := max(flows, key=lambda f: f.last)).packets < FEW_PACKETS:
                continue
            asked = self._asked(side.other, flow)
            ends = [announcement.end for announcement in asked]
            sources = [each.source for each in back if each.last >= flow.first]
            others = (f for f in flows if f is not flow and f.last > flow.last - SETTLING)
            if not asked or any(other.target in ends for other in others):
                continue
            act = f"sent its {flow.kind} to {endpoint_text(flow.target)}"
            since = max(flow.first, asked[0].time)
            is_hidden = self.dialog.is_encrypted and flow.kind != T38
            is_note = is_hidden or self._was_heard(side, since)
            if flow.target not in ends:
                is_latched = flow.target in sources and host(flow.target) not in map(host, ends)
                if not is_latched:  # which is how a side behind NAT is reached
                    act += f", but the {side.other}'s SDP asked for {endpoint_text(ends[-1])}"
                    yield self._finding(since, side, Rule.MEDIA_MISDIRECTED, act, is_note)
            elif sources and not is_note and host(flow.target) not in map(host, sources):
                act += f", as the {side.other}'s SDP asked, but the {side.other}'s own packets "
                act += f"come from {endpoint_text(sources[-1])}, as from behind NAT"
                yield self._finding(since, side, Rule.MEDIA_MISDIRECTED, act)

    def _one_way(self) -> Iterator[Finding]:
        dialog = self.dialog
        for side in Side:
            theirs = max(self._flows(side.other), key=lambda flow: flow.last, default=None)
            if theirs is None or not dialog.is_answered:  # Early media goes one way.
                continue
            if any(self._was_heard(each, theirs.first) for each in Side):
                continue
            own = self._flows(side)
            if any((flow.kind == T38) == (theirs.kind == T38) for flow in own):
                continue
            offers = sum(fcf == Fcf.DIS for _, fcf in self._frames(theirs.first))
            has_ended = dialog.hang_up and self._end - theirs.first > 2 * PATIENCE
            if (theirs.kind != T38 and dialog.t38_agreed) or not (has_ended or offers > 2):
                continue
            text = f"has no {theirs.kind} in the capture, though it was sent "
            text += f"{count(theirs.packets, 'packet')} at {endpoint_text(theirs.target)}"
            if stale := [flow for flow in own if flow.last > theirs.first + PATIENCE]:
                text += f"; it went on with {stale[0].kind}"
            unsure = ". Either it sent none, or the capture holds only one direction"
            text += ": the media is one-way" if own else unsure
            found = self._finding(theirs.first, side, Rule.ONE_WAY_MEDIA, text)
            yield replace(found, unsure=not own)

    def _t38_offer(self) -> Iterator[Finding]:
        dialog, offer = self.dialog, self.dialog.t38_offer
        if offer is None or dialog.t38_agreed:
            return
        time, side, status = dialog.refusal or offer._replace(side=offer.side.other)
        if dialog.refusal and status != TIMED_OUT:
            how = f"SIP {status}" if status >= 300 else "its SDP has no port for it"
            yield self._finding(time, side, Rule.T38_REFUSED, f"refused to change to T.38 ({how})")
            return
        is_open = dialog.open_offer and dialog.is_answered and self._end - time > PATIENCE
        has_begun = any(flow.kind == T38 for flow in self._flows(side))
        if dialog.refusal or (is_open and side in dialog.speakers and not has_begun):
            text = f"left the {offer.side}'s re-INVITE to T.38 unanswered"
            text += f" (SIP {status})" if dialog.refusal else ""
            is_note = self._was_heard(side, offer.time + PATIENCE)
            yield self._finding(offer.time, side, Rule.T38_UNANSWERED, text, is_note)

    def _codec(self) -> Iterator[Finding]:
        """A codec matters if the call stayed on it, and did not change to T.38 or G.711."""
        dialog, flows = self.dialog, self.dialog.flows.values()
        if dialog.t38_agreed or any(fcf == Fcf.DCN for _, fcf in self._frames(0.0)):
            return
        harm = "a codec that compresses speech and spoils a modem's signal"
        for side in Side:
            flow = max(self._flows(side), key=lambda flow: flow.last, default=None)
            if flow and flow.kind not in (T38, G711) and flow.packets > 10 * FEW_PACKETS:
                text = f"sent its sound as {flow.kind}, {harm}"
                yield self._finding(flow.first, side, Rule.COMPRESSING_CODEC, text)
                return
        last = dialog.announcements[-1] if dialog.announcements else None
        if last and last.codec and dialog.is_answered and not flows and not dialog.open_offer:
            yield self._finding(*last[:2], Rule.COMPRESSING_CODEC, f"chose {last.codec}, {harm}")

    def _moved_away(self) -> Iterator[Gap]:
        """A re-INVITE can take the media past the place of the capture."""
        dialog = self.dialog
        last = max((flow.last for flow in dialog.flows.values()), default=0.0)
        times = (a.time for a in dialog.announcements if abs(a.time - last) < SETTLING)
        moved = min(times, default=self._end)
        is_over = any(fcf == Fcf.DCN for _, fcf in self._frames(0.0))
        has_t38 = any(flow.kind == T38 for flow in dialog.flows.values())
        is_over |= not dialog.is_answered
        if last and not (is_over or dialog.open_offer) and self._end - max(moved, last) > PATIENCE:
            what = "T.38 was agreed" if dialog.t38_agreed and not has_t38 else "the media moved"
            text = f"{what}, and the capture has no packets from then on"
            yield Gap(max(last - self.start, 0.0), None, None, text)
