"""Sending in Class 1: +FTM (T.31 8.3.3) and +FTH (8.3.5)."""

from __future__ import annotations

from abc import ABC, abstractmethod

from faxemu.clock import Alarm
from faxemu.modem import hdlc
from faxemu.modem.dle import DleUnstuffer
from faxemu.t30 import timers
from faxemu.t30.carriers import Carrier
from firmware_sim.firmware.modem import Awaiting, VirtualModem
from firmware_sim.firmware.syntax import ResultCode
from firmware_sim.line.interface import Connection, OutgoingSignal, is_final

IDLE_TIMEOUT = 5.0  # how long a carrier is kept up with nothing to send
V21_FLAG_SECONDS = 8 / 300
TURN_OFF_SECONDS = 0.015  # the scrambled ones that end a fast carrier
FILL_SECONDS = 0.02  # the least fill that is sent at a time
UNSETTLED_OCTETS = 16
ECM_START = b"\x7e\x7e"


class Transmitter(ABC):
    """Takes the computer's DLE-escaped stream into a finite buffer, and ends the command."""

    def __init__(self, modem: VirtualModem, burst: OutgoingSignal) -> None:
        self._modem = modem
        self._clock = modem.clock
        self._carrier: OutgoingSignal | None = burst
        self._alarm = Alarm(modem.clock)
        self._buffer = bytearray()
        self._stream = DleUnstuffer()
        self._fed_at = modem.clock.now
        modem.reader = self._read
        modem.report(ResultCode.CONNECT)

    @property
    def is_on(self) -> bool:
        return self._carrier is not None

    @property
    def awaiting(self) -> Awaiting:
        return Awaiting.COMPUTER if self._stream.ending is None else Awaiting.LINE

    def stop(self) -> None:
        self._alarm.cancel()
        if self._carrier:
            self._carrier.stop()
            self._carrier = None

    @abstractmethod
    def _read(self, data: bytes) -> int: ...

    @property
    def _has_timed_out(self) -> bool:
        return self._clock.now - self._fed_at >= IDLE_TIMEOUT

    def _end(self, result: ResultCode) -> None:
        self.stop()
        self._finish(result)

    def _finish(self, result: ResultCode) -> None:
        self._modem.control_flow(is_full=False)
        self._modem.finish(result)


class StreamTransmitter(Transmitter):
    """+FTM"""

    def __init__(
        self, modem: VirtualModem, call: Connection, carrier: Carrier, short: bool
    ) -> None:
        self._call = call
        self._burst = call.start_data(carrier, short)
        super().__init__(modem, self._burst)
        self._model = model = modem.model
        self._piece = max(1, int(modem.line.piece_seconds * carrier.bit_rate / 8))
        self._fill_octets = int(FILL_SECONDS * carrier.bit_rate / 8)
        self._settled_at = modem.clock.now + model.settle_ms / 1000
        self._to_lose: int | None = None  # known once the first data has come
        self._last_octet: int | None = None
        self._began = self._fills_until = modem.clock.now
        self._content = b""  # the first octets that are neither ones nor zeros
        self._alarm.after(carrier.training_seconds(short), self._send_piece)

    @property
    def awaiting(self) -> Awaiting:
        is_dry = len(self._buffer) <= self._model.loses_last_octets
        return Awaiting.OVERDUE if is_dry and self._stream.ending is None else Awaiting.LINE

    def _read(self, data: bytes) -> int:
        if self._stream.ending is not None:
            return 0
        size = self._model.buffer_octets
        overflows = self._modem.sends_xoff and self._model.broken_xonxoff
        offered = data if overflows else data[: max(0, size - len(self._buffer))]
        octets, rest = self._stream.feed(offered)
        self._buffer += self._without_lost_start(octets)
        self._note_content(octets)
        if overflows:
            del self._buffer[size:]
        elif len(self._buffer) > size * 3 // 4:
            self._modem.control_flow(is_full=True)
        return len(offered) - len(rest)

    def _note_content(self, octets: bytes) -> None:
        """Tell TCF, an ECM block and a page apart, which a fast clock treats differently."""
        if len(self._content) < len(ECM_START):
            self._content = (self._content + octets.lstrip(b"\0\xff"))[: len(ECM_START)]
        if self._stream.ending is None:
            return
        if not self._content:  # A program may make TCF by sending one null and sleeping.
            self._fills_until = self._began + self._modem.lateness
        elif self._content != ECM_START:
            self._modem.pages_taken += 1

    def _without_lost_start(self, octets: bytes) -> bytes:
        if self._to_lose is None:
            too_soon = self._clock.now + self._modem.lateness < self._settled_at
            self._to_lose = self._model.loses_first_octets + UNSETTLED_OCTETS * too_soon
        kept = octets[self._to_lose :]
        self._to_lose -= len(octets) - len(kept)
        return kept

    def _send_piece(self) -> None:
        ready = min(len(self._buffer) - self._model.loses_last_octets, self._piece)
        if self._model.notices_hang_up and self._call.has_far_end_hung_up:
            self._end(ResultCode.NO_CARRIER)
        elif ready > 0:
            piece = bytes(self._buffer[:ready])
            del self._buffer[:ready]
            self._last_octet = piece[-1]
            self._fed_at = self._burst.send(piece)
            self._alarm.at(self._fed_at, self._send_piece)
            self._ask_for_more()
        elif self._stream.ending is None or self._clock.now < self._fills_until:
            self._underrun()
        elif self._model.carrier_lingers_ms:
            self._alarm.after(self._model.carrier_lingers_ms / 1000, self.stop)
            self._finish(ResultCode.OK)
        else:
            self._alarm.after(TURN_OFF_SECONDS, lambda: self._end(ResultCode.OK))

    def _ask_for_more(self) -> None:
        if len(self._buffer) - self._model.loses_last_octets <= self._model.buffer_octets // 2:
            self._modem.control_flow(is_full=False)
            self._modem.on_change()

    def _underrun(self) -> None:
        """Ones go out until the first data. Later, only a null is repeated: it can be fill."""
        if self._has_timed_out:
            self._end(ResultCode.ERROR)
        elif self._last_octet is None:
            self._fill(b"\xff")
        elif self._model.underrun == "error":
            self._end(ResultCode.ERROR)
        elif self._last_octet == 0 or self._model.underrun == "pad":
            self._fill(b"\0")
        else:
            self._end(ResultCode.OK)

    def _fill(self, octet: bytes) -> None:
        self._alarm.at(self._burst.send(octet * self._fill_octets), self._send_piece)


class FrameTransmitter(Transmitter):
    """+FTH, which takes one frame after each CONNECT. An empty frame drops the carrier."""

    def _read(self, data: bytes) -> int:
        if self._stream.ending is not None:
            return 0
        octets, rest = self._stream.feed(data)
        self._buffer += octets
        if len(self._buffer) > hdlc.MAX_FRAME:
            self._end(ResultCode.ERROR)
        elif self._stream.ending is not None:
            self._frame_is_ready()
        return len(data) - len(rest)

    def _frame_is_ready(self) -> None:
        pass

    def _ask_for_frame(self) -> None:
        self._buffer.clear()
        self._stream = DleUnstuffer()
        self._fed_at = self._clock.now
        self._modem.report(ResultCode.CONNECT)
        self._modem.on_change()


class V21Transmitter(FrameTransmitter):
    def __init__(self, modem: VirtualModem, call: Connection) -> None:
        self._burst = call.start_frames()
        super().__init__(modem, self._burst)
        self._preamble_end = modem.clock.now + timers.PREAMBLE
        self._wait()

    def _wait(self) -> None:
        self._alarm.after(IDLE_TIMEOUT, lambda: self._end(ResultCode.ERROR))

    def _frame_is_ready(self) -> None:
        frame = bytes(self._buffer)
        start = end = max(self._clock.now, self._preamble_end)
        if frame:
            end += hdlc.bits_on_line(frame) / 300 + V21_FLAG_SECONDS
            self._burst.send(frame, start, end)
        if frame and not is_final(frame):
            self._alarm.at(end, self._next_frame)
        else:
            self._alarm.at(end + V21_FLAG_SECONDS, lambda: self._end(ResultCode.OK))

    def _next_frame(self) -> None:
        self._wait()
        self._ask_for_frame()


class FastFrameTransmitter(FrameTransmitter):
    """Asks for each frame while the one before is going out, so that they follow without a gap."""

    def __init__(
        self, modem: VirtualModem, call: Connection, carrier: Carrier, short: bool
    ) -> None:
        self._burst = call.start_data(carrier, short)
        super().__init__(modem, self._burst)
        self._speed = carrier.bit_rate
        self._bits = self._count = 0  # what did not fill an octet last time
        self._alarm.after(
            carrier.training_seconds(short), lambda: self._send_flags(timers.FAST_PREAMBLE)
        )

    def _send_next(self) -> None:
        frame = bytes(self._buffer)
        if self._stream.ending is None:
            if self._has_timed_out:
                self._end(ResultCode.ERROR)
            else:
                self._send_flags(FILL_SECONDS)
        elif frame and not is_final(frame):
            self._alarm.at(self._send_frame(frame, closing=1), self._send_next)
            self._ask_for_frame()
        else:
            end = self._send_frame(frame, closing=2) if frame else self._send(b"\x7e", 8)
            self._alarm.at(end + TURN_OFF_SECONDS, lambda: self._end(ResultCode.OK))

    def _send_flags(self, seconds: float) -> None:
        count = int(seconds * self._speed / 8)
        self._alarm.at(self._send(b"\x7e" * count, 8 * count), self._send_next)

    def _send_frame(self, frame: bytes, closing: int) -> float:
        stuffed = hdlc.encode([frame], opening=0, closing=closing)
        return self._send(stuffed, hdlc.bits_on_line(frame) + 8 * closing)

    def _send(self, data: bytes, count: int) -> float:
        """Send the first `count` bits of `data`, as far as they make up whole octets."""
        bits = self._bits | (int.from_bytes(data, "little") & ((1 << count) - 1)) << self._count
        octets, self._count = divmod(self._count + count, 8)
        self._bits = bits >> 8 * octets
        return self._burst.send(bits.to_bytes(octets + 1, "little")[:octets])
