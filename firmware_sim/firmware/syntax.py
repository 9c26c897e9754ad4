"""The syntax of V.250: command lines (5.2), the commands in them (5.3, 5.4) and results (5.7)."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, StrEnum

MAX_LINE = 256  # characters after the prefix; 5.2.1 asks for 40

TOKEN = re.compile(
    r"""
      (?P<extended>[+#][A-Z][A-Z0-9!%\-./_]*) (?P<form>=\?|\?|=|) (?P<value>(?:"[^"]*"|[^;"])*) ;?
    | D (?P<number>.*)
    | (?P<register>S\d+) (?P<access>\?|=\d*) ;?
    | (?P<basic>[&\\%]?[A-Z]) (?P<digits>\d*) ;?
    """,
    re.VERBOSE | re.ASCII,
)
UNQUOTED = re.compile(r'("[^"]*")|[^"]+')


class ResultCode(StrEnum):
    OK = "OK"
    CONNECT = "CONNECT"
    RING = "RING"
    NO_CARRIER = "NO CARRIER"
    ERROR = "ERROR"
    NO_DIALTONE = "NO DIALTONE"
    BUSY = "BUSY"
    NO_ANSWER = "NO ANSWER"
    DELAYED = "DELAYED"
    BLACKLISTED = "BLACKLISTED"
    FCERROR = "+FCERROR"
    V21_INSTEAD = "+FRH:3"


NUMERIC = {
    ResultCode.OK: "0",
    ResultCode.CONNECT: "1",
    ResultCode.RING: "2",
    ResultCode.NO_CARRIER: "3",
    ResultCode.ERROR: "4",
    ResultCode.NO_DIALTONE: "6",
    ResultCode.BUSY: "7",
    ResultCode.NO_ANSWER: "8",
    ResultCode.DELAYED: "24",
    ResultCode.BLACKLISTED: "32",
    ResultCode.FCERROR: "+F4",
}


class Form(Enum):
    RUN = ""
    SET = "="
    READ = "?"
    TEST = "=?"


@dataclass(frozen=True, slots=True)
class Command:
    """`name` is like "E", "&F", "S7" or "+FTM". A basic command runs with its digits as `value`."""

    name: str
    form: Form = Form.RUN
    value: str = ""

    @property
    def number(self) -> int | None:
        """The value if it is a number, where an absent one is 0."""
        digits = self.value or "0"
        return int(digits) if digits.isascii() and digits.isdigit() else None


MALFORMED = Command("")


def parse(line: str) -> Iterator[Command]:
    """The commands of a line that has lost its prefix. `MALFORMED` ends one that breaks off."""
    line = UNQUOTED.sub(lambda part: part[1] or part[0].upper().replace(" ", ""), line)
    position = 0
    while position < len(line):
        token = TOKEN.match(line, position)
        if token is None:
            yield MALFORMED
            return
        position = token.end()
        yield _command(token)


def _command(token: re.Match[str]) -> Command:
    if token["extended"]:
        form = Form(token["form"])
        if token["value"] and form is not Form.SET:
            return MALFORMED
        return Command(token["extended"], form, token["value"])
    if token["register"]:
        access = token["access"]
        return Command(f"S{int(token['register'][1:])}", Form(access[0]), access[1:])
    if token["basic"]:
        return Command(token["basic"], Form.RUN, token["digits"])
    return Command("D", Form.RUN, token["number"])


class LineEditor:
    """Finds command lines in what the computer types, and ignores everything between them."""

    def __init__(self) -> None:
        self._line: bytearray | None = None  # None until the prefix has come
        self._after_a = False
        self._previous = ""

    def feed(self, data: bytes, terminator: int, backspace: int) -> tuple[int, str | None]:
        """How much of `data` was used, and the line that this completed, if any."""
        for used, octet in enumerate(data, 1):
            octet &= 0x7F  # 5.1: only the low seven bits count
            line = self._line
            if line is None:
                if self._after_a and octet == ord("/"):
                    self._after_a = False
                    return used, self._previous
                if self._after_a and octet in b"Tt":
                    self._line = bytearray()
                self._after_a = octet in b"Aa"
            elif octet == terminator:
                self._line = None
                self._previous = line.decode() if len(line) <= MAX_LINE else "?"
                return used, self._previous
            elif len(line) > MAX_LINE:
                continue
            elif octet == backspace:
                del line[-1:]
            elif octet >= 0x20:
                line.append(octet)
        return len(data), None
