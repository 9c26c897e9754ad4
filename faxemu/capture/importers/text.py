"""Text files, however they were saved or pasted: our own captures, and the logs of others."""

from __future__ import annotations

import html
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from faxemu.capture.call import Call
from faxemu.capture.files import MAX_LINE, MAX_LINES, MAX_TEXT, MEBIBYTE, check_limit
from faxemu.capture.format import MAGIC, read_lines
from faxemu.capture.importers.cisco import CiscoLog
from faxemu.capture.importers.efax import EfaxLog
from faxemu.capture.importers.hylafax import HylafaxLog
from faxemu.capture.importers.log import Entry
from faxemu.capture.importers.mgetty import MgettyLog
from faxemu.capture.importers.spandsp import SpandspLog
from faxemu.errors import InputError
from faxemu.plaintext import encoding_of

PROGRAMS = "HylaFAX, spandsp, efax, mgetty or a Cisco gateway"
HEAD = 4096  # octets that show the encoding
MAX_ENTRY = 1 << 13
STAMP_WITHIN = 100  # characters from the start of a line

# The start of the file, for its byte-order mark, and each line from where it stops being ASCII.
NOT_ASCII = re.compile(rb"(?:\A|[\x80-\xff])[ -\xff]{0,200}+[\x80-\xbf]{0,3}")
COLOURS = re.compile(r"\x1b\[[0-9;]*[A-Za-z]|[\0\x1a\ufeff\u200b]")
QUOTING = re.compile(r"^[\s>|]+")
SOFT_BREAK = re.compile(r"(?<=[^=\n]{60})=\n")  # of quoted-printable mail
ESCAPED = re.compile(r"=(3D|20|09|C2=A0|A0)")
TYPOGRAPHY = str.maketrans({"\u201c": '"', "\u201d": '"', "\u2013": "--", "\u2014": "--"})
STAMP = re.compile(r"(?<![\d:])([012]\d):([0-5]\d):([0-6]\d(?:[.,]\d+)?)(?!\d)")
# Lines that stand alone with no time of day: efax's have minutes, and Cisco's milliseconds.
OWN_CLOCK = re.compile(r"\befax\S*: \d\d:\d\d |\btimestamp=\d")
ONLY_OCTETS = re.compile(r"[0-9a-fA-F]{1,2}( [0-9a-fA-F]{1,2})*>?")


def is_text(head: bytes) -> bool:
    return encoding_of(head) is not None


def read_text(stream: io.BufferedReader[Any]) -> list[Call]:
    data = _within_limits(stream)
    file = io.TextIOWrapper(data, encoding_of(_sample(data.getvalue())) or "utf-8", "replace")
    is_capture = any(f'"{MAGIC}"' in file.readline(MAX_ENTRY) for _ in range(20))
    file.seek(0)
    if is_capture:
        return list(read_lines(_lines(file)))
    logs = HylafaxLog(), SpandspLog(), EfaxLog(), MgettyLog(), CiscoLog()
    for entry in _entries(_cleaned(_lines(file))):
        for log in logs:
            log.read(entry)
    if calls := [call for log in logs for call in log.finish()]:
        return calls
    raise InputError(f"no fax call in this text: it is no capture, nor a log of {PROGRAMS}")


def _within_limits(stream: io.BufferedReader[Any]) -> io.BytesIO:
    """All of the text, so that too much of it is refused before the slow work begins."""
    data, feeds, returns = io.BytesIO(), 0, 0
    while piece := stream.read(MEBIBYTE):
        data.write(piece)
        feeds, returns = feeds + piece.count(b"\n"), returns + piece.count(b"\r")
        check_limit(data.tell(), MAX_TEXT, "it holds over {} of text")
        check_limit(max(feeds, returns), MAX_LINES, "it has over {} lines")
    data.seek(0)
    return data


def _sample(data: bytes) -> bytes:
    """What shows the encoding. Nearly all of a log is ASCII, which would drown the rest."""
    if data.isascii() or b"\0" in data[:HEAD]:  # UTF-16 and UTF-32 show at once
        return data[:HEAD]
    return b" ".join(match[0] for match in islice(NOT_ASCII.finditer(data, 0, MAX_LINE), 200))


def _lines(file: io.TextIOWrapper[Any]) -> Iterator[str]:
    for number, line in enumerate(iter(lambda: file.readline(MAX_LINE + 1), ""), 1):
        if not line.endswith("\n"):
            check_limit(len(line), MAX_LINE, f"line {number} is longer than {{}}", "take it out")
        yield line


def _cleaned(lines: Iterable[str]) -> Iterator[str]:
    """Without what terminals, mail programs and web pages add."""
    held = ""
    for line in lines:
        line = held + line[:MAX_ENTRY]
        if SOFT_BREAK.search(line[-62:]) and len(line) < MAX_ENTRY:
            held = line[:-2]
            continue
        held = ""
        line = ESCAPED.sub(lambda match: "=" if match[1] == "3D" else " ", line)
        line = html.unescape(COLOURS.sub("", line)).translate(TYPOGRAPHY)
        # A no-break space in a code page is U+FFFD if too little of the file shows which.
        if line := " ".join(QUOTING.sub("", line.replace("\ufffd", " ")).split()):
            yield line


def _entries(lines: Iterable[str]) -> Iterator[Entry]:
    """The lines with their times, joined again where they were wrapped."""
    time: float | None = None
    text = ""
    for line in lines:
        stamp = _time_of_day(line)
        goes_on = time is not None and not ("FLOW " in line and "FLOW " in text)
        goes_on &= not OWN_CLOCK.search(line)
        if stamp is None and (goes_on or ONLY_OCTETS.fullmatch(line)):
            text = f"{text} {line}"[:MAX_ENTRY]
            continue
        yield Entry(time, text)
        time, text = stamp, line
    yield Entry(time, text)


def _time_of_day(line: str) -> float | None:
    # Syslog may have put a coarser time before the program's own.
    stamps = STAMP.findall(line, 0, STAMP_WITHIN)
    if not stamps:
        return None
    hours, minutes, seconds = max(stamps, key=lambda stamp: len(stamp[2]))
    return int(hours) * 3600 + int(minutes) * 60 + float(seconds.replace(",", "."))
