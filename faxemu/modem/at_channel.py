"""AT commands and their results (V.250), as steps of a generator."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field

from faxemu.findings import Rule
from faxemu.modem import dle
from faxemu.t30.call import Trace
from faxemu.t30.result import Outcome
from faxemu.t30.transceiver import CallEnded, Steps

OK = "OK"
CONNECT = "CONNECT"
ERROR = "ERROR"
NO_CARRIER = "NO CARRIER"

RESULT = re.compile(
    r"(OK|ERROR|NO CARRIER|\+FCERROR|BUSY|NO ANSWER|NO DIAL ?TONE|BLACKLISTED)$"
    r"|(CONNECT|DELAYED)\b"
)
COMMAND_SECONDS = 3.0
ABORT_SECONDS = 1.0
AFTER_CONNECT = 0.1  # for the result, once an abort has drawn CONNECT
ABORT = b"\x18"  # any character would do; this one cannot begin a command
LONGEST_LINE = 4096
MOST_LINES = 200
_NOT_TEXT = "".join(map(chr, range(33)))

Ends = Callable[[str], bool]  # whether a line that is no standard result ends a command


@dataclass
class Reply:
    """`code` is the final result code, or None if it did not come in time."""

    code: str | None = None
    lines: list[str] = field(default_factory=list)


class AtChannel:
    """The computer's end of a serial line. It is an `Endpoint` once `steps` is set."""

    def __init__(self, trace: Trace, *, record_serial: bool = False) -> None:
        self.trace = trace
        self.steps: Steps[None] | None = None
        self.output = bytearray()
        self.heard = bytearray()
        self.now = 0.0
        self.deadline: float | None = None
        self.done = False
        self.obeys_xoff = False
        self.obeys_cts = False
        self.is_fast = False  # it is a virtual modem that runs faster than real time
        self._record_serial = record_serial
        self._ending: CallEnded | None = None

    def advance(self, data: bytes, now: float) -> None:
        assert self.steps is not None
        self.now = now
        self.heard += data
        if data and self._record_serial:
            self.trace.serial(now, False, data)
        ending, self._ending = self._ending, None
        try:
            wake = self.steps.throw(ending) if ending else next(self.steps)
        except StopIteration:
            self.done, self.deadline = True, None
        else:
            self.deadline = None if wake == math.inf else wake

    def stop(self, outcome: Outcome, detail: str) -> None:
        """End the call at the next `advance`, which must not be the first."""
        self._ending, self.deadline = CallEnded(outcome, detail), self.now

    def write(self, data: bytes) -> None:
        self.output += data
        if self._record_serial:
            self.trace.serial(self.now, True, data)

    def note(self, rule: Rule, text: str, *, ours: bool = False) -> None:
        self.trace.note(self.now, rule, text, ours=ours)

    def pause(self, seconds: float) -> Steps[None]:
        until = self.now + seconds
        while self.now < until:
            yield until

    @property
    def has_result(self) -> bool:
        """Whether a final result has come that nobody has read."""
        return any(code.encode() in self.heard for code in (OK, ERROR, NO_CARRIER))

    def command(
        self, text: str, seconds: float = COMMAND_SECONDS, ends: Ends | None = None
    ) -> Steps[Reply]:
        """`text` is what follows AT. Whatever the modem said before is stale, and is dropped."""
        self.heard.clear()
        self.write(f"AT{text}\r".encode("ascii"))
        return self.reply(self.now + seconds, ends)

    def reply(self, until: float, ends: Ends | None = None) -> Steps[Reply]:
        reply = Reply()
        while (line := (yield from self.line(until))) is not None:
            if match := RESULT.match(line):
                reply.code = match[0]
                break
            if ends and ends(line):
                reply.code = line
                break
            if len(reply.lines) < MOST_LINES and not line.upper().startswith("AT"):  # an echo
                reply.lines.append(line)
        return reply

    def line(self, until: float) -> Steps[str | None]:
        """The next line that is not empty."""
        while True:
            while (end := self.heard.find(b"\n")) >= 0:
                text = self.heard[:end].decode("latin-1").strip(_NOT_TEXT)
                del self.heard[: end + 1]
                if text:
                    return text
            del self.heard[:-LONGEST_LINE]
            if self.now >= until:
                return None
            yield until

    def abort(self) -> Steps[None]:
        """Stop a command that is waiting or receiving. Some modems say CONNECT to that first."""
        self.write(ABORT)
        until = self.now + ABORT_SECONDS
        while (code := (yield from self.reply(until)).code) == CONNECT:
            until = min(until, self.now + AFTER_CONNECT)
        if code is None:
            self.note(
                Rule.MODEM_ABORT_IGNORED, "the modem did not answer when told to abort", ours=True
            )
            yield from self.regain_attention()

    def regain_attention(self) -> Steps[None]:
        if not (yield from self.has_attention()):
            raise CallEnded(Outcome.MODEM_FAILED, "the modem has stopped answering")

    def has_attention(self) -> Steps[bool]:
        """Bring a modem to command state, from wherever it was left, with results as words."""
        for nudge in (b"", ABORT, dle.END, b"+++"):
            self.output.clear()
            if nudge:
                yield from self.pause(1.1 if nudge == b"+++" else 0.0)
                self.write(nudge)
                yield from self.pause(1.1 if nudge == b"+++" else 0.2)
            if (yield from self.command("E0V1Q0", ABORT_SECONDS)).code == OK:
                return True
        return False
