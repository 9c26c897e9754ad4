"""A peer's IFP packets (T.38 clause 7) as signals, as they arrive."""

from __future__ import annotations

from collections.abc import Callable

from faxemu.clock import Alarm, Clock
from faxemu.t30.carriers import Carrier, Modulation
from faxemu.voip.ifp import MODULATIONS, TONE_SECONDS, Ifp, IfpDecoder, oddities, parse_ifp
from faxemu.voip.signals import SignalSink

STALE_SECONDS = 4.0  # A carrier whose packets have stopped for this long has gone.
AFTER_FINAL_SECONDS = 0.5  # the same, once V.21 has brought its final frame
TELLING_SIGNALS = 4  # By then the peer has shown which syntax it speaks.
IDLE_ONES = b"\xff" * 3  # what a modem sends between its training and the first data
# Rows that cannot be decoded stand in for lost image data, at about one for each row that it held.
# Otherwise a page with a large hole in it would look almost perfect, and be confirmed.
SPOILT_ROW = b"\x00\x01\x01\x01"
ROW_OCTETS, MOST_SPOILT_ROWS = 24, 1000


class T38Receiver(IfpDecoder):
    """Tells `sink` what the packets say, and ends a signal whose packets have stopped.

    During the first few signals, it also checks that the peer speaks the edition of the
    syntax that was agreed. If only the other fits, it follows that and calls `on_other_edition`.
    """

    def __init__(
        self,
        clock: Clock,
        sink: SignalSink,
        edition_2002: bool,
        on_other_edition: Callable[[], None],
    ) -> None:
        super().__init__()
        self.edition_2002 = edition_2002
        self.has_heard_data = False
        self._clock = clock
        self._sink = sink
        self._on_other_edition = on_other_edition
        self._signals_ended = 0
        self._packets_lost = 0
        self._staleness = Alarm(clock)

    def take(self, packet: bytes) -> None:
        if ifp := self._parse(packet):
            self.has_heard_data |= ifp.is_data and ifp.value in MODULATIONS
            had_signal = self._signal is not None
            self._decode(self._clock.now, ifp)
            self._signals_ended += ifp.is_data and had_signal and self._signal is None
        else:
            self.lose()

    def lose(self, count: int = 1) -> None:
        """So many packets are missing here."""
        self._break_frame()
        if isinstance(self._signal, Carrier):
            self._packets_lost += count
        else:  # The first two were probably a no-signal and the next signal's indicator.
            self._packets_lost = max(count - 2, 0)

    def _on_start(self, signal: Carrier | str, short_training: bool | None) -> None:
        if short_training is not None:
            self._packets_lost = 0
        if isinstance(signal, Carrier):
            is_likely_short = short_training is None and signal.modulation is Modulation.V17
            # A gateway that fails to train sends no data, and the line stays busy with the page.
            if signal is Carrier.V21:
                self._staleness.after(STALE_SECONDS, self.end_signal)
            self._sink.start_carrier(signal, short_training or is_likely_short)
        else:
            self._staleness.after(TONE_SECONDS[signal], self.end_signal)
            self._sink.start_tone("CED" if signal == "ANSam" else signal)

    def _hear(self, carrier: Carrier) -> None:
        super()._hear(carrier)
        self._staleness.after(STALE_SECONDS, self.end_signal)

    def _on_data(self, data: bytes) -> None:
        lost, self._packets_lost = self._packets_lost, 0
        rows = min(-(-lost * len(data) // ROW_OCTETS), MOST_SPOILT_ROWS)
        self._sink.send_data(IDLE_ONES * (not self._has_data) + SPOILT_ROW * rows + data)

    def _on_frame(self, octets: bytes, good: bool) -> None:
        good, self._packets_lost = good and octets[0] == 0xFF, 0
        self._sink.send_frame(octets, good)
        if self._has_final_frame and good:
            self._staleness.after(AFTER_FINAL_SECONDS, self.end_signal)

    def _on_stop(self) -> None:
        self._staleness.cancel()
        self._sink.stop()

    def _parse(self, packet: bytes) -> Ifp | None:
        ifp = parse_ifp(packet, self.edition_2002)
        is_settled = self._signals_ended >= TELLING_SIGNALS
        if is_settled or self._is_after_loss or not oddities([ifp], self._frame):
            return ifp
        other = parse_ifp(packet, not self.edition_2002)
        if oddities([other], self._frame):
            return ifp
        self.edition_2002 = not self.edition_2002
        self._on_other_edition()
        return other
