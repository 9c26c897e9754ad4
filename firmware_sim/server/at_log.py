"""The latest AT commands, responses and data on a port, for reports."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from faxemu.modem import dle
from faxemu.modem.endpoint import XOFF, XON

MOST_ENTRIES = 100
KEPT_OCTETS = 200  # of each end of a long run of data
SHOWN_OCTETS = 12
NOT_TEXT = bytes([*range(10), 11, 12, *range(14, 32), *range(127, 256)])


@dataclass
class Entry:
    """What one side sent before the other had its turn. The middle of a long one is left out."""

    now: float  # by the line's clock
    t: float | None  # seconds from the answer, in a call
    to_modem: bool
    data: bytes = b""
    length: int = 0

    @property
    def is_command(self) -> bool:
        return self.to_modem and self.data[:2].upper() in (b"A", b"AT")

    @property
    def is_whole_command(self) -> bool:
        return self.is_command and b"\r" in self.data

    def add(self, data: bytes) -> None:
        self.length += len(data)
        self.data += data
        if len(self.data) > 2 * KEPT_OCTETS:
            self.data = self.data[:KEPT_OCTETS] + self.data[-KEPT_OCTETS:]

    def lines(self) -> Iterator[str]:
        """Text as it is, and a frame or page by its first octets and its length."""
        head, connect, rest = self.data.partition(b"CONNECT\r\n")
        if not (connect and _is_text(head)):
            head, connect, rest = b"", b"", self.data
        yield from _text_lines(head + connect)
        body, end, tail = rest.rpartition(dle.END)
        if not (end and _is_text(tail)):
            body, end, tail = (b"", b"", rest) if _is_text(rest) else (rest, b"", b"")
        if body or end:
            length = len(body) + self.length - len(self.data)
            more = f" ... ({length} octets)" if length > SHOWN_OCTETS else ""
            yield f"{body[:SHOWN_OCTETS].hex(' ')}{more}{' <DLE><ETX>' if end else ''}".strip()
        yield from _text_lines(tail)


class AtLog:
    def __init__(self) -> None:
        self.entries: deque[Entry] = deque(maxlen=MOST_ENTRIES)

    def add(self, now: float, t: float | None, to_modem: bool, data: bytes) -> None:
        entries = self.entries
        if not (to_modem or data.strip(XON + XOFF)):
            return
        unfinished = entries[-2] if to_modem and len(entries) > 1 else None
        if unfinished and unfinished.is_command and not unfinished.is_whole_command:
            unfinished.add(data)  # A command typed in pieces, with their echo in between.
            return
        last = entries[-1] if entries else None
        is_result = not to_modem and data.startswith(b"\r\n")
        if (
            not last
            or last.to_modem != to_modem
            or last.is_whole_command
            or (is_result and now > last.now)
        ):
            entries.append(Entry(now, t, to_modem))
        entries[-1].add(data)

    def since_last(self, command: bytes) -> list[Entry]:
        """The entries since the program last sent `command`, which is given without spaces."""
        entries = list(self.entries)
        sent = (e.data.upper().replace(b" ", b"") if e.to_modem else b"" for e in entries)
        starts = [index for index, data in enumerate(sent) if command in data]
        return entries[starts[-1] :] if starts else []

    def last_lines(self, most: int) -> list[str]:
        """Safe in any thread. The echo of a command is left out."""
        lines, command = [], None
        for entry in self.entries.copy():
            when = f"{'':7}" if entry.t is None else f"{entry.t:7.2f}"
            for line in entry.lines():
                if entry.to_modem or line != command:
                    lines.append(f"{when}  {'program' if entry.to_modem else 'modem':7}  {line}")
                command = line if entry.to_modem else None
        return lines[-most:]


def _is_text(data: bytes) -> bool:
    return data.translate(None, NOT_TEXT) == data


def _text_lines(data: bytes) -> list[str]:
    return [line.decode() for line in data.splitlines() if line.strip()]
