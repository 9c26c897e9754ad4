"""A peer's IFP packets (T.38 clause 7) as signals, as they arrive."""

from __future__ import annotations

from collections.abc import Callable

from faxemu.codecs.bits import reverse_bits
from faxemu.modem.hdlc import MAX_FRAME
from faxemu.t30.carriers import Carrier, Modulation
from faxemu.voip.ifp import (
    EXTENDED,
    FRAME_ENDS,
    MODULATIONS,
    SIGNAL_ENDS,
    TRAININGS,
    FieldType,
    Ifp,
    parse_ifp,
)
from faxemu.voip.signals import SignalSink
from faxemu.voip.timers import Timeout, Timers

# By indicator: the name, and how long it lasts at most. Many senders never report the end.
TONES = {1: ("CNG", 0.5), 2: ("CED", 4.0), EXTENDED: ("CED", 5.0)}
STALE_SECONDS = 4.0  # A carrier with nothing on it for this long has gone.
AFTER_FINAL_SECONDS = 0.5  # the same, once V.21 has brought its final frame
TELLING_SIGNALS = 4  # By then the peer has shown which syntax it speaks.
IDLE_ONES = b"\xff" * 3  # what a modem sends between its training and the first data
FINAL_CONTROL = b"\x13"
# Rows that cannot be decoded stand in for lost image data, at about one for each row that it held.
# Otherwise a page with a large hole in it would look almost perfect, and be confirmed.
SPOILT_ROW = b"\x00\x01\x01\x01"
ROW_OCTETS, MOST_SPOILT_ROWS = 24, 1000


class T38Receiver:
    """Tells `sink` what the packets say, making up any indicator or end that is missing.

    During the first few signals, it also checks that the peer speaks the edition of the
    syntax that was agreed. If only the other fits, it follows that and calls `on_other_edition`.
    """

    def __init__(
        self,
        timers: Timers,
        sink: SignalSink,
        edition_2002: bool,
        on_other_edition: Callable[[], None],
    ) -> None:
        self.edition_2002 = edition_2002
        self.has_heard_data = False
        self._sink = sink
        self._on_other_edition = on_other_edition
        self._signals_ended = 0
        self._signal: Carrier | str | None = None  # a carrier, or the name of a tone
        self._has_data = False
        self._is_framed = False
        self._frame = b""
        self._is_frame_damaged = False
        self._has_final_frame = False
        self._packets_lost = 0
        self._staleness = Timeout(timers)

    def take(self, packet: bytes) -> None:
        ifp = self._parse(packet)
        if ifp is None:
            self.lose()
        elif not ifp.is_data:
            self._take_indicator(ifp.value)
        elif carrier := MODULATIONS.get(ifp.value):
            self.has_heard_data = True
            for kind, data in ifp.fields:
                self._take_field(carrier, kind, data)

    def lose(self, count: int = 1) -> None:
        """So many packets are missing here."""
        if isinstance(self._signal, Carrier):
            self._is_frame_damaged = True
            self._packets_lost += count
        else:  # The first two were probably a no-signal and the next signal's indicator.
            self._packets_lost = max(count - 2, 0)

    def end_signal(self) -> None:
        self._staleness.cancel()
        if self._signal:
            self._end_frame(good=False)
            self._signal = None
            self._sink.stop()

    def _take_indicator(self, value: int) -> None:
        if value in TONES:
            name, seconds = TONES[value]
            if self._signal != name:
                self._begin(name, seconds)
                self._sink.start_tone(name)
        elif value in TRAININGS:
            carrier, short_training = TRAININGS[value]
            # Indicators are repeated for safety, and some gateways announce each V.21 frame.
            goes_on = not (self._has_final_frame if carrier is Carrier.V21 else self._has_data)
            if self._signal is not carrier or not goes_on:
                self._begin(carrier, STALE_SECONDS)
                self._sink.start_carrier(carrier, short_training)
        else:
            self.end_signal()

    def _take_field(self, carrier: Carrier, kind: int, data: bytes) -> None:
        if data and kind < EXTENDED:
            lost, self._packets_lost = self._packets_lost, 0
            if self._signal is not carrier:  # Its indicator was lost, or wrong.
                self._begin(carrier, STALE_SECONDS)
                self._sink.start_carrier(carrier, carrier.modulation is Modulation.V17)
            self._staleness.after(STALE_SECONDS, self.end_signal)
            self._is_framed = kind not in (FieldType.T4_DATA, FieldType.T4_END)
            if self._is_framed:
                self._frame = (self._frame + reverse_bits(data))[: MAX_FRAME - 2]
                self._is_frame_damaged |= len(self._frame) == MAX_FRAME - 2
            else:
                rows = min(-(-lost * len(data) // ROW_OCTETS), MOST_SPOILT_ROWS)
                before = IDLE_ONES * (not self._has_data) + SPOILT_ROW * rows
                self._sink.send_data(before + reverse_bits(data))
            self._has_data = True
        if kind in FRAME_ENDS:
            self._end_frame(good=kind in (FieldType.FCS_GOOD, FieldType.FCS_GOOD_END))
        if kind in SIGNAL_ENDS and isinstance(self._signal, Carrier):
            self._signals_ended += 1
            self.end_signal()

    def _begin(self, signal: Carrier | str, longest: float) -> None:
        self.end_signal()
        self._signal, self._packets_lost = signal, 0
        self._has_data = self._has_final_frame = self._is_frame_damaged = False
        self._staleness.after(longest, self.end_signal)

    def _end_frame(self, *, good: bool) -> None:
        frame, good = self._frame, good and not self._is_frame_damaged
        self._frame, self._is_frame_damaged = b"", False
        if frame:
            # T.38 carries no FCS, so only its address shows that a frame has kept its head.
            good = good and frame[0] == 0xFF
            self._sink.send_frame(frame, good)
            self._has_final_frame = self._signal is Carrier.V21 and frame[1:2] == FINAL_CONTROL
            if self._has_final_frame and good:
                self._staleness.after(AFTER_FINAL_SECONDS, self.end_signal)

    def _parse(self, packet: bytes) -> Ifp | None:
        ifp = parse_ifp(packet, self.edition_2002)
        is_settled = self._signals_ended >= TELLING_SIGNALS
        if is_settled or self._is_frame_damaged or self._makes_sense(ifp):
            return ifp
        other = parse_ifp(packet, not self.edition_2002)
        if not self._makes_sense(other):
            return ifp
        self.edition_2002 = not self.edition_2002
        self._on_other_edition()
        return other

    def _makes_sense(self, ifp: Ifp | None) -> bool:
        if ifp is None:
            return False
        frame = self._frame
        for kind, data in ifp.fields:
            frame += reverse_bits(data) * (kind < FieldType.T4_DATA)
            is_premature = kind == FieldType.FCS_GOOD_END and frame[1:2] != FINAL_CONTROL
            if kind >= EXTENDED or (is_premature and MODULATIONS.get(ifp.value) is Carrier.V21):
                return False
            if kind in FRAME_ENDS:
                if frame[:1] != b"\xff":
                    return False
                frame = b""
            elif kind != FieldType.HDLC_DATA and frame:
                return False
        return True
