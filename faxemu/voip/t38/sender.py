"""Signals as IFP packets (T.38 clause 7), sent at the pace of the line that they stand for.

A gateway plays what it gets onto a telephone line and has little room to store it, so nothing
may come faster than its modem sends, nor so late that its modem runs dry.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from faxemu.codecs.bits import reverse_bits
from faxemu.modem.hdlc import Deframer
from faxemu.t30 import timers
from faxemu.t30.carriers import Carrier, Modulation
from faxemu.voip.ifp import (
    MODULATIONS,
    NO_SIGNAL,
    TRAININGS,
    FieldType,
    encode_field,
    encode_indicator,
)
from faxemu.voip.t38.recovery import UdptlWriter
from faxemu.voip.timers import PacedQueue, Timeout, Timers

TONE_INDICATORS = {"CNG": 1, "CED": 2}
TRAILING_SECONDS = 0.04  # of zeros after a page, without which some gateways clip its last rows
PACKET_SECONDS, LEAST_PACKET_SECONDS = 0.04, 0.01
V21_PACKET_OCTETS = 3
PACKET_OVERHEAD, DATAGRAM_OVERHEAD = 6, 6  # octets, at most
COPIES, COPY_SECONDS = 3, 0.02  # of a datagram that no other follows soon
FCS_AND_FLAG = 3  # octets
TWO_FLAGS = "01111110" * 2
TELLING_OCTETS = 4  # enough to hold two flags, however they are aligned

_MODULATION_NUMBERS = {carrier: number for number, carrier in MODULATIONS.items()}
_TRAINING_NUMBERS = {training: number for number, training in TRAININGS.items()}


class T38Sender:
    """A `SignalSink`. Fast data that begins with flags is taken apart and sent as HDLC frames.

    `is_2002` says in which edition of the syntax to write.
    """

    def __init__(
        self,
        timers: Timers,
        writer: UdptlWriter,
        send: Callable[[bytes], None],
        is_2002: Callable[[], bool],
    ) -> None:
        self.messages = 0  # V.21 carriers so far
        self._is_2002 = is_2002
        self._writer = writer
        self._send = send
        self._pacer = PacedQueue(timers)
        self._copy = Timeout(timers)
        self._is_on = False
        self._carrier: Carrier | None = None
        self._opening: bytes | None = b""  # the first data, until it shows whether it is HDLC
        self._deframer: Deframer | None = None
        self._is_page = False
        self._has_sent_end = False

    @property
    def is_sending(self) -> bool:
        return self._is_on or bool(self._pacer)

    def start_tone(self, name: str) -> None:
        self._is_on, self._carrier = True, None
        self._pacer.add(partial(self._indicate, TONE_INDICATORS[name]))

    def start_carrier(self, carrier: Carrier, short_training: bool = False) -> None:
        short_training &= carrier.modulation is Modulation.V17
        self._is_on, self._carrier, self._opening, self._deframer = True, carrier, b"", None
        self._is_page = self._has_sent_end = False
        self.messages += carrier is Carrier.V21
        seconds = carrier.training_seconds(short_training) or timers.PREAMBLE
        indicator = _TRAINING_NUMBERS[carrier, short_training]
        self._pacer.add(partial(self._indicate, indicator), seconds)

    def send_frame(self, octets: bytes, good: bool = True) -> None:
        self._queue_data(FieldType.HDLC_DATA, octets)
        # In the 2002 syntax, this one ending also makes sense to a peer that reads it as 1998.
        is_last = self._carrier is Carrier.V21 and octets[1:2] == b"\x13"
        self._has_sent_end = good and is_last and self._is_2002()
        ending = FieldType.FCS_GOOD if good else FieldType.FCS_BAD
        self._queue(FieldType.FCS_GOOD_END if self._has_sent_end else ending, b"", FCS_AND_FLAG)

    def send_data(self, data: bytes) -> None:
        if self._opening is not None:
            data = self._opening = (self._opening + data).lstrip(b"\xff")
            if len(data) < TELLING_OCTETS:
                return
            self._opening = None
            if TWO_FLAGS in f"{int.from_bytes(data[:TELLING_OCTETS], 'little'):032b}":
                self._deframer = Deframer()
                self._pacer.add(lambda: None, timers.FAST_PREAMBLE)
        if self._deframer is None:
            self._is_page = self._is_page or any(data)
            self._queue_data(FieldType.T4_DATA, data)
        else:
            for octets, good, _ in self._deframer.feed(data):
                self.send_frame(octets, good)

    def stop(self) -> None:
        if self._carrier is Carrier.V21 or (self._carrier and self._deframer):
            if not self._has_sent_end:
                self._queue(FieldType.HDLC_END, b"", 0)
        elif self._carrier:
            zeros = self._is_page * int(TRAILING_SECONDS * self._carrier.bit_rate / 8)
            self._queue_data(FieldType.T4_DATA, (self._opening or b"") + bytes(zeros))
            self._queue(FieldType.T4_END, b"", 0)
        self._is_on, self._carrier = False, None
        self.send_no_signal()

    def send_no_signal(self) -> None:
        """This packet also carries the recovery for those that ended the last signal."""
        self._pacer.add(partial(self._indicate, NO_SIGNAL), timers.GAP)

    def close(self) -> None:
        self._pacer.clear()
        self._copy.cancel()

    def _queue_data(self, kind: FieldType, data: bytes) -> None:
        size = self._packet_octets()
        for at in range(0, len(data), size):
            piece = data[at : at + size]
            self._queue(kind, reverse_bits(piece), len(piece))

    def _packet_octets(self) -> int:
        """In a small datagram the data is split further, and only then is the recovery cut."""
        assert self._carrier is not None
        if self._carrier is Carrier.V21:
            return V21_PACKET_OCTETS
        speed, room = self._carrier.bit_rate / 8, self._writer.max_datagram - DATAGRAM_OVERHEAD
        share = room // (1 + self._writer.depth) - PACKET_OVERHEAD
        size = max(round(LEAST_PACKET_SECONDS * speed), min(share, round(PACKET_SECONDS * speed)))
        return min(size, room - PACKET_OVERHEAD)

    def _queue(self, kind: FieldType, data: bytes, line_octets: int) -> None:
        assert self._carrier is not None
        action = partial(self._send_field, _MODULATION_NUMBERS[self._carrier], kind, data)
        self._pacer.add(action, 8 * line_octets / self._carrier.bit_rate)

    def _send_field(self, modulation: int, kind: FieldType, data: bytes) -> None:
        self._transmit(self._writer.wrap(encode_field(modulation, kind, data, self._is_2002())))

    def _indicate(self, indicator: int) -> None:
        self._transmit(self._writer.wrap(encode_indicator(indicator)), COPIES)

    def _transmit(self, datagram: bytes, copies: int = 1) -> None:
        self._copy.cancel()
        if copies > 1:
            self._copy.after(COPY_SECONDS, partial(self._transmit, datagram, copies - 1))
        self._send(datagram)
