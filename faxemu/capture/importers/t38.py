"""What one side's T.38 packets say was on its line: tones, carriers, frames and page data."""

from __future__ import annotations

from collections.abc import Iterator

from faxemu.capture.call import Gap, Record
from faxemu.findings import Finding, Rule, Side
from faxemu.plaintext import count
from faxemu.t30.carriers import Carrier
from faxemu.t30.signals import CarrierSignal, FrameSignal, ToneSignal
from faxemu.voip.ifp import EXTENDED, TONE_SECONDS, IfpDecoder, oddities, parse_ifp
from faxemu.voip.udptl import Arrival, UdptlStream

V34_MODULATIONS = range(EXTENDED + 1, EXTENDED + 4)
TURN_SECONDS = 1.5  # a pause this long can hide the end of one signal and the start of the next
STALE_SECONDS = 3.0  # a carrier with nothing on it for this long has gone


class T38Recorder(IfpDecoder):
    """Reads all of a stream into `records`. Its packets came from `start` to `stop`."""

    def __init__(self, side: Side, stream: UdptlStream) -> None:
        super().__init__()
        self.records: list[Record] = []
        self.is_v34 = False
        self._side = side
        self._short_training = False
        self._data = bytearray()
        arrivals = _in_order(stream)
        self.start, self.stop = arrivals[0].time, arrivals[-1].time
        self._now = self._signal_start = self._frame_start = self._latest = self.start
        self._read(arrivals)
        self.records += list(self._loss(stream.redundancy))

    def _read(self, arrivals: list[Arrival]) -> None:
        readings = ([parse_ifp(a.packet, is_2002) for a in arrivals] for is_2002 in (False, True))
        ifps = min(readings, key=oddities)
        if ifps[0] and ifps[0].is_data:
            self._lose(self._now, "the packets begin in mid-signal")
        for (time, _, missing), ifp in zip(arrivals, ifps, strict=True):
            if missing:
                self._lose(time, f"{count(missing, 'T.38 packet')} missing", missing)
            if ifp is None:
                self._lose(time, "a malformed T.38 packet")
            self._now = time
            if ifp:
                self.is_v34 |= ifp.is_data and ifp.value in V34_MODULATIONS
                self._decode(time, ifp)
        if self._frame:
            self._lose(self._now, "the packets stop in mid-frame")
        self._now += TONE_SECONDS[self._signal] if isinstance(self._signal, str) else 0
        self.end_signal()

    def _lose(self, until: float, text: str, packets: int = 0) -> None:
        self.records.append(Gap(self._now, until, self._side, text, packets))
        self._break_frame()
        if until - self._now > TURN_SECONDS and isinstance(self._signal, Carrier):
            self.end_signal()

    def _loss(self, redundancy: int) -> Iterator[Finding]:
        if holes := [gap for gap in self.records if isinstance(gap, Gap) and gap.packets]:
            lost, longest = sum(gap.packets for gap in holes), max(gap.packets for gap in holes)
            spare = f"a redundancy of {redundancy}" if redundancy else "no redundancy"
            text = f"sent T.38 with {spare}, and {count(lost, 'packet')} in "
            text += (
                f"{count(len(holes), 'place')} could not be made good (up to {longest} in a row)"
            )
            rule = Rule.LOSS_BEYOND_REDUNDANCY
            yield Finding(holes[0].t, self._side, rule, text, value=lost, unit="packets")

    def _take_indicator(self, value: int) -> None:
        patience = TONE_SECONDS[self._signal] if isinstance(self._signal, str) else TURN_SECONDS
        if self._now - self._latest >= patience:
            self.end_signal()
        super()._take_indicator(value)

    def _hear(self, carrier: Carrier) -> None:
        # V.21 that resumes after a pause is another message, but fast data only stalled.
        has_lapsed = carrier is Carrier.V21 and self._now - self._latest > STALE_SECONDS
        if isinstance(self._signal, Carrier) and not self._has_data:
            self._signal = carrier  # whatever its indicator said
        elif self._has_data and (has_lapsed or self._signal is not carrier):
            now, self._now = self._now, self._latest
            self.end_signal()
            self._now = now
        super()._hear(carrier)
        self._latest = self._now
        self._frame_start = self._frame_start if self._frame else self._now

    def _on_start(self, signal: Carrier | str, short_training: bool | None) -> None:
        self._signal_start = self._latest = self._now
        self._short_training, self._data = bool(short_training), bytearray()

    def _on_data(self, data: bytes) -> None:
        self._data += data

    def _on_frame(self, octets: bytes, good: bool) -> None:
        assert isinstance(self._signal, Carrier)
        self._latest = self._now if good else self._end
        span = self._frame_start, self._latest
        self.records.append(FrameSignal(*span, self._side, octets, good, self._signal))

    def _on_stop(self) -> None:
        start, side, signal = self._signal_start, self._side, self._signal
        if isinstance(signal, Carrier):
            short, data = self._short_training, bytes(self._data)
            self.records.append(CarrierSignal(start, self._end, side, signal, short, data))
        elif signal:
            end = min(self._now, start + TONE_SECONDS[signal])
            self.records.append(ToneSignal(start, end, side, signal))

    @property
    def _end(self) -> float:
        return self._now if self._now - self._latest < STALE_SECONDS else self._latest


def _in_order(stream: UdptlStream) -> list[Arrival]:
    """A packet that came late, or was made good, gets the time of the one that follows it."""
    arrivals = list(iter(lambda: stream.take(give_up=True), None))
    for at in reversed(range(1, len(arrivals))):
        if arrivals[at - 1].time > arrivals[at].time:
            arrivals[at - 1] = arrivals[at - 1]._replace(time=arrivals[at].time)
    return arrivals
