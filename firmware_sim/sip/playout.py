"""Plays the signals that a media stream has decoded to the modem that is listening."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from faxemu.modem import hdlc
from faxemu.t30 import timers
from faxemu.t30.carriers import Carrier
from faxemu.voip.timers import PacedQueue
from firmware_sim.line.interface import Line, LineSignal

LEAD_SECONDS = 0.3  # from the start of a carrier to what it carries
FRAME_SECONDS = 0.02  # between V.21 frames
MOST_WAITING = 4096  # pieces; only a peer that sends far faster than any line gets near it


class SignalPlayout:
    """A `SignalSink`. Packets that were held up arrive in a bunch, which would give the modem's
    program no time to turn round. So, as in a gateway, the pauses of a real line are put back.

    `on_signal` is told of each start, and `on_frame` of each sound V.21 frame.
    """

    def __init__(
        self, line: Line, on_signal: Callable[[LineSignal], None], on_frame: Callable[[bytes], None]
    ) -> None:
        self._line = line
        self._on_signal, self._on_frame = on_signal, on_frame
        self._pacer = PacedQueue(line.clock)
        self._is_closed = False
        self._signal: LineSignal | None = None
        self._has_preamble = False
        self._spare_bits = self._spare_count = 0  # of fast HDLC, short of a whole octet

    def start_tone(self, name: str) -> None:
        self._add(partial(self._start, None, False))

    def start_carrier(self, carrier: Carrier, short_training: bool = False) -> None:
        self._add(partial(self._start, carrier, short_training), LEAD_SECONDS)

    def send_frame(self, octets: bytes, good: bool = True) -> None:
        self._add(partial(self._play_frame, octets, good), FRAME_SECONDS)

    def send_data(self, data: bytes) -> None:
        self._add(partial(self._play_data, data))

    def stop(self) -> None:
        self._add(self._stop, timers.GAP)

    def close(self) -> None:
        self._is_closed, self._signal = True, None
        self._pacer.clear()

    def _add(self, action: Callable[[], None], seconds: float = 0.0) -> None:
        if not self._is_closed and len(self._pacer) < MOST_WAITING:
            self._pacer.add(action, seconds)

    def _start(self, carrier: Carrier | None, short_training: bool) -> None:
        self._stop()
        line = self._line
        signal = LineSignal(line.clock.now, carrier, short_training, is_demodulated=True)
        self._signal, self._has_preamble = signal, False
        line.signals.append(signal)
        line.listener.signal_started(signal)
        self._on_signal(signal)

    def _play_frame(self, octets: bytes, good: bool) -> None:
        signal = self._signal
        if signal is None or signal.carrier is None:
            return
        if signal.carrier is not Carrier.V21:
            self._play_data(self._with_framing(octets, good, signal.carrier))
            return
        check = hdlc.fcs(octets)
        frame = octets + (check if good else bytes(octet ^ 0xFF for octet in check))
        self._line.listener.frame_arrived(signal, self._line.clock.now, frame, good)
        if good:
            self._on_frame(octets)

    def _with_framing(self, octets: bytes, good: bool, carrier: Carrier) -> bytes:
        """The next whole octets of HDLC. A bad frame is given a wrong FCS by cutting it short."""
        if not self._has_preamble:
            self._spare_bits = self._spare_count = 0
        flags = 0 if self._has_preamble else int(timers.FAST_PREAMBLE * carrier.bit_rate / 8)
        self._has_preamble = True
        count = 8 * flags + hdlc.bits_on_line(octets) - (not good)
        bits = int.from_bytes(hdlc.encode([octets], opening=flags), "little") % (1 << count)
        # Of two closing flags, the first is sure to lie within the whole octets.
        bits = self._spare_bits | (bits | 0x7E7E << count) << self._spare_count
        whole, self._spare_count = divmod(self._spare_count + count + 16, 8)
        self._spare_bits = bits >> 8 * whole
        return bits.to_bytes(whole + 1, "little")[:whole]

    def _play_data(self, data: bytes) -> None:
        if self._signal:
            self._line.listener.data_arrived(self._signal, data)

    def _stop(self) -> None:
        signal, self._signal = self._signal, None
        if signal and signal in self._line.signals:
            self._line.signals.remove(signal)
            self._line.listener.signal_ended(signal)
