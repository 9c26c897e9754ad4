"""The media between two UDP endpoints, and the legs of calls that come of it.

Several legs may be one call: its two directions, G.711 and the T.38 that follows it, or the two
sides of a proxy.
"""

from __future__ import annotations

from bisect import bisect, insort
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from faxemu.capture.audio.rtp import G711Listener
from faxemu.capture.call import Call, Gap, NotFax, Source
from faxemu.capture.importers.network import host
from faxemu.capture.importers.sip import Dialog
from faxemu.capture.importers.t38 import T38Recorder
from faxemu.capture.sides import is_reversed_by_signals
from faxemu.findings import Side
from faxemu.t30.frames import frame_name
from faxemu.t30.signals import ToneSignal
from faxemu.voip.ifp import FRAME_STARTS
from faxemu.voip.rtp import parse_rtp
from faxemu.voip.udptl import UdptlStream

MIN_UNANNOUNCED_PACKETS = 3
MIN_SPEECH_PACKETS = 100  # with the same SSRC, before they count as a call without any SIP
SSRC = slice(8, 12)  # of an RTP header

PAUSE_SECONDS = 10.0  # between one leg and the next of the same call, at most
OVERLAP_SECONDS = 2.0  # for which media may go on the old way after a re-INVITE
SAME_CALL = 3.0  # seconds by which two legs of one call may be out of step
LONGEST_SETUP = 70.0  # from the INVITE to media that its SDP did not name


@dataclass
class Leg:
    """Part of a call. Its times count from `start`, and `ends[0]` is called the caller for now."""

    call: Call
    ends: tuple[bytes, bytes]
    start: float
    stop: float
    dialog: Dialog | None
    heard: set[Side]
    counts: dict[str, int] = field(default_factory=dict)  # of T.38 packets
    switch: float = 0.0  # when G.711 gave way to T.38

    @property
    def first_side(self) -> Side | None:
        """What the dialog calls the side at `ends[0]`."""
        return self.dialog.side_of(*self.ends) if self.dialog else None

    def swap_sides(self) -> None:
        self.call.swap_sides()
        self.heard, self.ends = {side.other for side in self.heard}, self.ends[::-1]


class Conversation:
    """Gathers T.38 and G.711, which often take turns on one pair of ports."""

    def __init__(self, time: float, ends: tuple[bytes, bytes], dialog: Dialog | None) -> None:
        self.ends = ends
        self.dialog = dialog
        self.start = self.latest = time
        self.streams = {side: UdptlStream() for side in Side}
        self._listener: G711Listener | None = None
        self._ssrcs: dict[Side, bytes] = {}
        self._audio_stop = time
        self._law = "ulaw"
        self._audio_packets = 0

    @property
    def is_demodulating(self) -> bool:
        return bool(self._listener and self._listener.is_demodulating)

    def side_of(self, source: bytes) -> Side:
        return Side.CALLER if source == self.ends[0] else Side.ANSWERER

    def knows_sender(self, datagram: bytes) -> bool:
        """Whether this is surely more of the RTP. Zeros there could be T.38's."""
        ssrc = datagram[SSRC]
        return ssrc in self._ssrcs.values() and any(ssrc) and datagram[0] >> 6 == 2

    def hear(self, time: float, side: Side, datagram: bytes, law: str | None) -> None:
        """With no `law` it is comfort noise or an event: it has a number, but no sound."""
        self._audio_packets += self.knows_sender(datagram)
        self._ssrcs[side] = datagram[SSRC]
        self._audio_stop = self.latest = time
        self._listener = self._listener or G711Listener()
        packet = parse_rtp(time - self.start, datagram, law or self._law)
        self._law = packet.law
        self._listener.feed(side, packet if law else packet._replace(payload=b""))

    def finish(self) -> list[Leg]:
        legs = [leg] if (leg := self._t38_leg()) else []
        if self._listener and (call := self._listener.finish()):
            span = self.start, self._audio_stop
            legs.append(Leg(call, self.ends, *span, self.dialog, set(self._ssrcs)))
        return legs

    def as_speech(self) -> Leg | None:
        """For sound with no fax signal. If it has a dialog, that stands for the call."""
        if self.dialog or self._audio_packets < MIN_SPEECH_PACKETS:
            return None
        call = Call(Source.AUDIO, not_fax=NotFax.SPEECH)
        return Leg(call, self.ends, self.start, self._audio_stop, None, set(self._ssrcs))

    def _t38_leg(self) -> Leg | None:
        streams = {side: stream for side, stream in sorted(self.streams.items()) if stream}
        recorders = [T38Recorder(side, stream) for side, stream in streams.items()]
        call = Call(Source.T38, [record for each in recorders for record in each.records])
        call.not_fax = NotFax.V34 if any(each.is_v34 for each in recorders) else None
        counts = {
            "captured": sum(map(len, streams.values())),
            "recovered": sum(stream.recovered for stream in streams.values()),
            "missing": sum(gap.packets for gap in call.records if isinstance(gap, Gap)),
            "out of order": sum(stream.reordered for stream in streams.values()),
        }
        if not streams or not self._is_credible(call, counts["captured"]):
            return None
        start, stop = min(each.start for each in recorders), max(each.stop for each in recorders)
        call.shift(-start)
        return Leg(call, self.ends, start, stop, self.dialog, set(streams), counts)

    def _is_credible(self, call: Call, packets: int) -> bool:
        """Other traffic can pass for UDPTL, but hardly for fax."""
        if self.dialog and self.dialog.t38_offer:
            return True
        if any(frame.octets.startswith(FRAME_STARTS) for frame in call.frames):
            return True
        has_tones = any(isinstance(record, ToneSignal) for record in call.records)
        return has_tones and packets >= MIN_UNANNOUNCED_PACKETS and not call.gaps


def join_legs(legs: Iterable[Leg]) -> list[Leg]:
    joined: list[Leg] = []
    recent: list[Leg] = []
    for leg in sorted(legs, key=lambda leg: leg.start):
        recent = [earlier for earlier in recent if _may_go_on(earlier, leg.start)]
        fitting = [earlier for earlier in recent if _belong_together(earlier, leg)]
        if fitting:
            _absorb(max(fitting, key=lambda earlier: _likeness(earlier, leg)), leg)
        else:
            joined.append(leg)
            recent.append(leg)
    return joined


def without_other_legs(faxless: Iterable[Leg], legs: list[Leg]) -> list[Leg]:
    """Of the SIP calls with no fax signal, those that are not just another leg of a fax call."""
    faxes, calls = sorted(legs, key=_began), []
    for leg in sorted(faxless, key=lambda leg: not (leg.dialog and leg.dialog.flows)):
        dialog = leg.dialog
        assert dialog
        span = dialog.began - SAME_CALL, dialog.began + LONGEST_SETUP
        near = faxes[slice(*(bisect(faxes, time, key=_began) for time in span))]
        if twin := next((fax for fax in near if _is_another_leg(dialog, fax)), None):
            twin.call.facts["Other legs"] = "in the capture, with no fax signal"
            continue
        calls.append(leg)
        if dialog.t38_offer and dialog.is_answered:
            insort(faxes, leg, key=_began)
    return calls


def speech_calls(speech: Iterable[Leg], legs: Iterable[Leg]) -> list[Leg]:
    """Of the sound with no SIP and no fax signal, that which is no part of another call."""
    by_hosts: defaultdict[frozenset[bytes], list[Leg]] = defaultdict(list)
    for leg in legs:
        by_hosts[frozenset(map(host, leg.ends))].append(leg)
    calls = []
    for leg in sorted(speech, key=lambda leg: leg.start):
        neighbours = by_hosts[frozenset(map(host, leg.ends))]
        neighbours[:] = [each for each in neighbours if _may_go_on(each, leg.start)]
        if not any(_is_part_of(each, leg) for each in neighbours):
            neighbours.append(leg)
            calls.append(leg)
    return calls


def _began(leg: Leg) -> float:
    return leg.dialog.began if leg.dialog else leg.start


def _is_part_of(leg: Leg, speech: Leg) -> bool:
    if speech.stop + PAUSE_SECONDS < leg.start:
        return False
    if {*leg.ends} & {*speech.ends}:
        return True
    if leg.call.source is Source.T38:  # The sound went before it or came after it.
        return min(abs(leg.start - speech.stop), abs(speech.start - leg.stop)) < SAME_CALL
    is_one_way = len(leg.heard) == len(speech.heard) == 1
    is_opposite = host(leg.ends[0]) == host(speech.ends[1])
    return is_one_way and is_opposite and abs(leg.stop - speech.stop) < SAME_CALL


def _is_another_leg(dialog: Dialog, leg: Leg) -> bool:
    """Whether a dialog with no fax signal is the same call, beyond a proxy or a B2BUA."""
    other, offer = leg.dialog, dialog.t38_offer
    if not dialog.is_answered or (dialog.hang_up and dialog.hang_up.time + SAME_CALL < leg.start):
        return False
    if other is None:
        return bool(offer) and not dialog.flows
    ours, theirs = dialog.route, other.route
    if ours.source == theirs.source or ours.target == theirs.target:
        return False  # Two calls of one machine, or to one machine.
    moments = [(dialog.began, other.began)]
    moments += [(offer.time, other.t38_offer.time)] if offer and other.t38_offer else []
    has_offers = len(moments) > 1
    if dialog.hang_up and other.hang_up:
        moments.append((dialog.hang_up.time, other.hang_up.time))
    if any(abs(first - second) > SAME_CALL for first, second in moments):
        return False
    # A B2BUA often adds or strips a prefix, and may replace a number altogether.
    alike = [a[-7:] == b[-7:] for a, b in zip(dialog.users, other.users, strict=True)]
    is_chain = host(ours.target) == host(theirs.source) or host(theirs.target) == host(ours.source)
    return all(alike) or (is_chain and (any(alike) or has_offers))


def has_ended(leg: Leg) -> bool:
    return any(frame.good and frame_name(frame.octets) == "DCN" for frame in leg.call.frames)


def _may_go_on(leg: Leg, time: float) -> bool:
    return time < max(leg.stop, leg.dialog.latest if leg.dialog else 0.0) + PAUSE_SECONDS


def _likeness(first: Leg, second: Leg) -> tuple[int, int]:
    hosts = {*map(host, first.ends)} & {*map(host, second.ends)}
    return len({*first.ends} & {*second.ends}), len(hosts)


def _belong_together(first: Leg, second: Leg) -> bool:
    if first.dialog and second.dialog and first.dialog is not second.dialog:
        return False
    heard = {side.other for side in second.heard} if _is_reversed(first, second) else second.heard
    has_same_hosts = sorted(map(host, first.ends)) == sorted(map(host, second.ends))
    if first.dialog and second.dialog:
        # A relay's two sides are a call each, even under one Call-ID: they can differ.
        runs_beside = second.start < first.stop - OVERLAP_SECONDS and first.heard & heard
        # G.711 often runs on beside T.38, with nothing in it.
        frames = first.call.frames
        is_idle = all(first.start + frame.t < second.start + OVERLAP_SECONDS for frame in frames)
        is_switch = first.call.source is not second.call.source and is_idle
        return not runs_beside or (is_switch and has_same_hosts)
    if not has_same_hosts:
        return False
    if not first.heard & heard:
        return second.start < first.stop
    if first.call.source is not second.call.source:
        return bool({*first.ends} & {*second.ends}) or abs(second.start - first.stop) < 3.0
    return {*first.ends} == {*second.ends} and not has_ended(first) and not _is_new(first, second)


def _is_new(first: Leg, second: Leg) -> bool:
    """Whether the second leg answers the telephone again after the first had got further."""
    is_answer = any(isinstance(r, ToneSignal) and r.name != "CNG" for r in second.call.records)
    return is_answer and bool(first.call.frames)


def _is_reversed(first: Leg, second: Leg) -> bool:
    if first.dialog is second.dialog and first.first_side and second.first_side:
        return first.first_side is not second.first_side
    if {*first.ends} & {*second.ends}:
        return first.ends[0] == second.ends[1] or first.ends[1] == second.ends[0]
    if host(first.ends[0]) == host(first.ends[1]):
        return is_reversed_by_signals(first.call) != is_reversed_by_signals(second.call)
    return host(first.ends[0]) != host(second.ends[0])


def _absorb(first: Leg, second: Leg) -> None:
    if _is_reversed(first, second):
        second.swap_sides()
    second.call.shift(second.start - first.start)
    call, more = first.call, second.call
    if call.source is Source.AUDIO and more.source is Source.T38:
        call.source, call.not_fax, first.ends = Source.T38, more.not_fax, second.ends
        call.v34 = None  # A gateway cuts V.34 short on purpose, so that is no failure.
        first.heard, first.switch = set(), second.start - first.start
    elif call.source is more.source:
        call.not_fax = call.not_fax or more.not_fax
    if call.source is more.source:
        call.v34 = call.v34 or more.v34
        first.heard |= second.heard
    call.records += more.records
    call.figures += more.figures
    call.facts |= more.facts
    call.has_rtp |= more.has_rtp
    first.stop = max(first.stop, second.stop)
    first.dialog = first.dialog or second.dialog
    first.counts = Counter(first.counts) + Counter(second.counts)
