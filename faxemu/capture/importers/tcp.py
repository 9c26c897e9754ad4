"""SIP over TCP: segments put back in order, and cut into messages."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from faxemu.voip.sip.framing import SipFramer

START_LINE = re.compile(rb"[\r\n]{0,8}(?:SIP/2\.0 \d|[A-Z]{3,9} (?:sips?|tel):)")
MAX_STREAMS = 5000
MAX_HELD = 16  # segments that wait for an earlier one
NUMBERS = 1 << 32


@dataclass
class _SipStream:
    expected: int  # the sequence number of the next octet
    framer: SipFramer = field(default_factory=SipFramer)
    held: dict[int, bytes] = field(default_factory=dict)

    def lead(self, sequence: int) -> int:
        """How many octets lie between what has come and this. Below zero for a repeat."""
        return (sequence - self.expected + NUMBERS // 2) % NUMBERS - NUMBERS // 2


class SipOverTcp:
    """Follows each direction from the first segment that begins a SIP message."""

    def __init__(self) -> None:
        self._streams: dict[bytes, _SipStream] = {}

    def messages(self, direction: bytes, segment: bytes) -> list[bytes]:
        """The messages that this segment completes. It still has its TCP header."""
        data, stream = segment[(segment[12] >> 4) * 4 :], self._streams.get(direction)
        is_start = START_LINE.match(data)
        if not data or not (stream or is_start):
            return []
        sequence = int.from_bytes(segment[4:8])
        # After a segment that the capture lacks, the next message is the place to go on from.
        if stream is None or (is_start and not -(1 << 16) < stream.lead(sequence) <= 0):
            stream = self._streams[direction] = _SipStream(sequence)
            if len(self._streams) > MAX_STREAMS:
                del self._streams[next(iter(self._streams))]
        if len(stream.held) < MAX_HELD or stream.lead(sequence) <= 0:
            stream.held[sequence] = data
        found = []
        try:
            for at in sorted(stream.held, key=stream.lead):
                if stream.lead(at) <= 0:
                    new = stream.held.pop(at)[-stream.lead(at) :]
                    stream.expected += len(new)
                    found += stream.framer.feed(new)
        except ValueError:
            self._streams.pop(direction, None)
        return found
