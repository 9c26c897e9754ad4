"""What one side's IFP packets say was on its line: tones, carriers, frames and page data."""

from __future__ import annotations

from dataclasses import dataclass, field

from faxemu.capture.call import Gap, Record
from faxemu.capture.words import count
from faxemu.codecs.bits import reverse_bits
from faxemu.t30.carriers import Carrier
from faxemu.t30.signals import CarrierSignal, FrameSignal, Side, ToneSignal
from faxemu.voip.ifp import (
    EXTENDED,
    FRAME_ENDS,
    MODULATIONS,
    SIGNAL_ENDS,
    TRAININGS,
    FieldType,
    Ifp,
    parse_stream,
)
from faxemu.voip.udptl import Arrival

# By indicator: the name, and how long it lasts at most. Many senders never report the end.
TONES = {1: ("CNG", 0.5), 2: ("CED", 4.0), EXTENDED: ("ANSam", 5.0)}
V34_MODULATIONS = range(EXTENDED + 1, EXTENDED + 4)
FRAME_STARTS = (b"\xff\x03", b"\xff\x13")
REPEAT_SECONDS = 0.5  # an indicator that comes again within this is a copy, sent for safety
TURN_SECONDS = 1.5  # a loss this long can hide the end of one signal and the start of the next
STALE_SECONDS = 3.0  # a carrier with nothing on it for this long has gone


@dataclass
class CarrierBurst:
    """A carrier that is up."""

    t: float
    latest: float
    carrier: Carrier
    short_training: bool = False
    data: bytearray = field(default_factory=bytearray)
    is_used: bool = False


class Relay:
    """Turns the packets of one side into records."""

    def __init__(self, side: Side) -> None:
        self.side = side
        self.records: list[Record] = []
        self.is_v34 = False
        self._tone: tuple[float, str, float] | None = None
        self._burst: CarrierBurst | None = None
        self._frame = bytearray()
        self._frame_start = 0.0
        self._after_loss = False  # the frame in hand began after missing packets
        self._head_is_listed = False  # ... and what came before them is already a damaged frame

    def read(self, arrivals: list[Arrival]) -> None:
        previous = Arrival(arrivals[0].time, b"")
        ifps = parse_stream([arrival.packet for arrival in arrivals])
        if ifps[0] and ifps[0].is_data:
            self._lose(previous.time, previous.time, "the packets begin in mid-signal")
        for arrival, ifp in zip(arrivals, ifps, strict=True):
            if arrival.missing_before:
                what = count(arrival.missing_before, "T.38 packet")
                self._lose(previous.time, arrival.time, f"{what} missing", arrival.missing_before)
            is_copy = arrival.packet == previous.packet
            if ifp is None:
                self._lose(previous.time, arrival.time, "a malformed T.38 packet")
            elif not ifp.is_data:
                if not is_copy or arrival.time - previous.time > REPEAT_SECONDS:
                    self._indicator(arrival.time, ifp.value)
            elif self._burst or not is_copy:
                self._data(arrival.time, ifp)
            previous = arrival
        if self._frame:
            self._lose(previous.time, previous.time, "the packets stop in mid-frame")
        self._end_tone(float("inf"))
        self._drop(previous.time)

    def _lose(self, start: float, end: float, text: str, packets: int = 0) -> None:
        self.records.append(Gap(start, end, self.side, text, packets))
        had_head = bool(self._frame) or self._head_is_listed
        self._end_frame(start, good=False)
        if end - start > TURN_SECONDS:
            self._drop(start)
        self._after_loss, self._head_is_listed = True, had_head

    def _indicator(self, t: float, value: int) -> None:
        burst = self._burst
        if burst and (burst.carrier, burst.short_training) == TRAININGS.get(value):
            # Some gateways announce the preamble again before each frame.
            goes_on = burst.carrier is Carrier.V21 or not burst.is_used
            if goes_on and t - burst.latest < 1.5:
                return
        self._end_tone(t)
        self._drop(t)
        self._after_loss = self._head_is_listed = False
        if value in TONES:
            self._tone = t, *TONES[value]
        elif value in TRAININGS:
            self._burst = CarrierBurst(t, t, *TRAININGS[value])

    def _data(self, t: float, ifp: Ifp) -> None:
        carrier = MODULATIONS.get(ifp.value)
        if carrier is None:
            self.is_v34 |= ifp.value in V34_MODULATIONS
            return
        for kind, data in ifp.fields:
            if data and kind < EXTENDED:
                burst = self._raise(t, carrier)
                if kind in (FieldType.T4_DATA, FieldType.T4_END):
                    burst.data += reverse_bits(data)
                else:
                    self._frame_start = self._frame_start if self._frame else t
                    self._frame += reverse_bits(data)
            if kind in FRAME_ENDS:
                self._end_frame(t, good=kind in (FieldType.FCS_GOOD, FieldType.FCS_GOOD_END))
            if kind in SIGNAL_ENDS:
                self._drop(t)

    def _raise(self, t: float, carrier: Carrier) -> CarrierBurst:
        """The burst that data belongs to. Its indicator may have been lost, or wrong."""
        self._end_tone(t)
        burst = self._burst
        if burst and burst.is_used:
            # V.21 that resumes after a pause is another message; fast data only stalled.
            has_lapsed = carrier is Carrier.V21 and t - burst.latest > STALE_SECONDS
            if has_lapsed or burst.carrier is not carrier:
                self._drop(burst.latest)
        burst = self._burst = self._burst or CarrierBurst(t, t, carrier)
        burst.carrier, burst.latest, burst.is_used = carrier, t, True
        return burst

    def _end_frame(self, t: float, good: bool) -> None:
        octets = bytes(self._frame)
        is_tail = self._after_loss and not octets.startswith(FRAME_STARTS)
        if octets and self._burst and not (is_tail and self._head_is_listed):
            good, carrier = good and not is_tail, self._burst.carrier
            self.records.append(FrameSignal(self._frame_start, t, self.side, octets, good, carrier))
            self._burst.latest = t
        self._frame.clear()
        self._after_loss = self._head_is_listed = False

    def _drop(self, t: float) -> None:
        if burst := self._burst:
            end = t if t - burst.latest < STALE_SECONDS else burst.latest
            self._end_frame(end, good=False)
            short, data = burst.short_training, bytes(burst.data)
            self.records.append(CarrierSignal(burst.t, end, self.side, burst.carrier, short, data))
        self._burst = None

    def _end_tone(self, t: float) -> None:
        if self._tone:
            start, name, longest = self._tone
            self.records.append(ToneSignal(start, min(t, start + longest), self.side, name))
        self._tone = None
