"""The serial stream of a V.34 fax call in Class 1.0 (T.31 Annex B), in both directions.

From CONNECT to the end of the session there are no commands and no result codes. Frames follow
each other, and everything else is a code after DLE.
"""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from faxemu.modem import dle
from faxemu.modem.hdlc import MAX_FRAME
from faxemu.t30.carriers import CONTROL_RATES, PRIMARY_RATES, Carrier

PRIMARY_UNIT, CONTROL_UNIT = 2400, 1200  # of the rates in +F34


class Code(IntEnum):
    """What may follow DLE, besides data and rates. To the modem each is a request."""

    END_OF_FRAME = dle.ETX
    END_OF_SESSION = 0x04
    BAD_FRAME = 0x07  # ends a frame whose FCS was wrong
    MARK = 0x68  # send ones, to turn round for polling
    RETRAIN_CONTROL = 0x69
    RETRAIN_PRIMARY = 0x6A
    PRIMARY = 0x6B
    RENEGOTIATE = 0x6C
    CONTROL = 0x6D


class StreamFrame(NamedTuple):
    """A frame from its address on. From the modem it has its FCS; to the modem it has not."""

    octets: bytes
    good: bool = True


Token = StreamFrame | Code | Carrier

_RATE_CODES = {
    **{carrier: 0x6F + rate // PRIMARY_UNIT for rate, carrier in PRIMARY_RATES.items()},
    **{carrier: 0x6D + rate // CONTROL_UNIT for rate, carrier in CONTROL_RATES.items()},
}
_TOKENS: dict[int, Code | Carrier] = {
    **{code.value: code for code in Code},
    **{code: carrier for carrier, code in _RATE_CODES.items()},
}
_DATA_CODES = {dle.DLE: b"\x10", dle.SUB: b"\x10\x10", 0x51: b"\x11", 0x53: b"\x13"}


def encode(*tokens: Token, escape_xon: bool = False) -> bytes:
    """A modem escapes XON and XOFF. A computer must not: some modems read that as flow control."""
    stream = bytearray()
    for token in tokens:
        if isinstance(token, StreamFrame):
            data = dle.stuff(token.octets)
            if escape_xon:
                data = data.replace(b"\x11", b"\x10\x51").replace(b"\x13", b"\x10\x53")
            stream += data
            token = Code.END_OF_FRAME if token.good else Code.BAD_FRAME
        stream += bytes((dle.DLE, token if isinstance(token, Code) else _RATE_CODES[token]))
    return bytes(stream)


class StreamDecoder:
    """Takes the stream in pieces of any size. Unknown codes are skipped."""

    def __init__(self) -> None:
        self.partial_frame = bytearray()

    def take(self, stream: bytearray) -> Iterator[Token]:
        """Each token that `stream` completes. What has been read is deleted from it."""
        while True:
            at = stream.find(dle.DLE)
            self.partial_frame += stream if at < 0 else stream[:at]
            del self.partial_frame[MAX_FRAME:]
            del stream[: len(stream) if at < 0 else at]
            if len(stream) < 2:
                return
            code = stream[1]
            del stream[:2]
            if code in (Code.END_OF_FRAME, Code.BAD_FRAME):
                octets, self.partial_frame = bytes(self.partial_frame), bytearray()
                yield StreamFrame(octets, code == Code.END_OF_FRAME)
            elif code in _DATA_CODES:
                self.partial_frame += _DATA_CODES[code]
            elif code in _TOKENS:
                self.partial_frame.clear()
                yield _TOKENS[code]
