"""The media between two UDP endpoints, and the legs of calls that come of it."""

from __future__ import annotations

from dataclasses import dataclass, field

from faxemu.capture.audio.rtp import G711Listener
from faxemu.capture.call import Call, Gap, NotFax, Source
from faxemu.capture.importers.sip import Dialog
from faxemu.capture.importers.t38 import T38Recorder
from faxemu.t30.signals import FrameSignal, Side, ToneSignal
from faxemu.voip.ifp import FRAME_STARTS
from faxemu.voip.rtp import parse_rtp
from faxemu.voip.udptl import UdptlStream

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
        if any(isinstance(s, FrameSignal) and s.octets[:2] in FRAME_STARTS for s in call.records):
            return True
        has_tones = any(isinstance(record, ToneSignal) for record in call.records)
        return has_tones and packets >= MIN_UNANNOUNCED_PACKETS and not call.gaps
