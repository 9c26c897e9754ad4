"""The media between two UDP endpoints, and the legs of calls that come of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from faxemu.capture.audio.rtp import G711Listener
from faxemu.capture.call import Call, NotFax, Source
from faxemu.capture.importers.sip import Dialog
from faxemu.capture.importers.t38 import FRAME_STARTS, Relay
from faxemu.capture.words import count
from faxemu.findings import Finding, Rule
from faxemu.t30.signals import FrameSignal, Side, ToneSignal
from faxemu.voip.rtp import parse_rtp
from faxemu.voip.udptl import Arrival, Stream

MIN_UNANNOUNCED_PACKETS = 3
MIN_SPEECH_PACKETS = 100  # with the same SSRC, before they count as a call without any SIP
SSRC = slice(8, 12)  # of an RTP header


@dataclass
class Leg:
    """Part of a call. Its times count from `start`, and `ends[0]` goes by the name of caller."""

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
        self.streams = {side: Stream() for side in Side}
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
        call = Call(Source.T38)
        counts = dict.fromkeys(("captured", "recovered", "missing", "out of order"), 0)
        times: list[float] = []
        heard = {side for side, stream in self.streams.items() if stream}
        for side in sorted(heard):
            arrivals, recovered = self.streams[side].in_order()
            relay = Relay(side)
            relay.read(arrivals)
            call.records += [*relay.records, *_loss(side, arrivals, self.streams[side].redundancy)]
            call.not_fax = NotFax.V34 if relay.is_v34 else call.not_fax
            times += arrivals[0].time, arrivals[-1].time
            counts["captured"] += len(self.streams[side])
            counts["recovered"] += recovered
            counts["missing"] += sum(arrival.missing_before for arrival in arrivals)
            counts["out of order"] += self.streams[side].reordered
        if not heard or not self._is_credible(call, counts["captured"]):
            return None
        call.shift(-min(times))
        return Leg(call, self.ends, min(times), max(times), self.dialog, heard, counts)

    def _is_credible(self, call: Call, packets: int) -> bool:
        """Other traffic can pass for UDPTL, but hardly for fax."""
        if self.dialog and self.dialog.t38_offer:
            return True
        if any(isinstance(s, FrameSignal) and s.octets[:2] in FRAME_STARTS for s in call.records):
            return True
        has_tones = any(isinstance(record, ToneSignal) for record in call.records)
        return has_tones and packets >= MIN_UNANNOUNCED_PACKETS and not call.gaps


def _loss(side: Side, arrivals: list[Arrival], redundancy: int) -> Iterator[Finding]:
    holes = [
        (before.time, a.missing_before) for before, a in pairwise(arrivals) if a.missing_before
    ]
    if holes:
        lost, longest = sum(size for _, size in holes), max(size for _, size in holes)
        spare = f"a redundancy of {redundancy}" if redundancy else "no redundancy"
        text = f"sent T.38 with {spare}, and {count(lost, 'packet')} in "
        text += f"{count(len(holes), 'place')} could not be made good (up to {longest} in a row)"
        yield Finding(
            holes[0][0], side, Rule.LOSS_BEYOND_REDUNDANCY, text, value=lost, unit="packets"
        )
