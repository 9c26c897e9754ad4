"""DLE framing of the data between a computer and its modem (T.31 7.3, T.32 3.2)."""

DLE = 0x10
ETX = 0x03
SUB = 0x1A
PAIR = bytes([DLE, DLE])
END = bytes([DLE, ETX])


def stuff(data: bytes) -> bytes:
    """Double every DLE. The stream still needs its `END`."""
    return data.replace(PAIR[:1], PAIR)


class DleUnstuffer:
    """Takes one DLE-stuffed stream, in pieces of any size.

    `ending` is None until the stream is over, and then the character that followed the last DLE.
    """

    def __init__(self, endings: bytes = bytes([ETX])) -> None:
        self.ending: int | None = None
        self._endings = endings
        self._held = b""

    def feed(self, piece: bytes) -> tuple[bytes, bytes]:
        """Return the data in `piece`, and whatever followed the end of the stream."""
        piece, self._held = self._held + piece, b""
        if piece.count(DLE) == 2 * piece.count(PAIR):  # as nearly all of a page is
            return piece.replace(PAIR, PAIR[:1]), b""
        parts = []
        start = 0
        while (at := piece.find(DLE, start)) >= 0:
            if at + 1 == len(piece):
                piece, self._held = piece[:at], piece[at:]
                break
            code = piece[at + 1]
            parts.append(piece[start : at + (code == DLE)])
            start = at + 2
            if code in self._endings:
                self.ending = code
                return b"".join(parts), piece[start:]
            if code == SUB:
                parts.append(PAIR)
        parts.append(piece[start:])
        return b"".join(parts), b""
