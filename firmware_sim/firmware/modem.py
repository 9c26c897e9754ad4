"""The AT interpreter: reads command lines, runs them in order, and frames the results.

A handler returns its result, or None if the command goes on. In that case it has set `reader`,
which takes the computer's bytes meanwhile, and it calls `finish` in the end. A service class adds
its own commands, and does the dialling and answering.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Mapping
from enum import Enum, auto
from typing import Protocol

from faxemu.clock import Alarm
from faxemu.modem.endpoint import XOFF, XON
from firmware_sim.firmware.syntax import NUMERIC, Command, Form, LineEditor, ResultCode, parse
from firmware_sim.line.interface import CallerId, Line
from firmware_sim.models import Model

LF = b"\n"
MOST_OUTPUT = 1 << 16  # what the computer leaves unread beyond this is lost, as in an overrun
MOST_STEPS = 16  # commands taken in one write, so that a flood cannot hold other modems up
CALLER_ID_SECONDS = 0.5  # after the first ring
FAX_ACTIONS = ("+FTM", "+FTH", "+FRM", "+FRH", "+FTS", "+FRS", "+FET", "+FDT")
ADAPTIVE_CLASSES = ("2", "2.0", "1", "1.0")  # for a call in Class 0, if none was selected before

Handler = Callable[[Command], ResultCode | None]
Reader = Callable[[bytes], int]  # returns how many of the bytes it took

# The factory settings. Numeric parameters of every kind are kept in one table by their names.
FACTORY: Mapping[str, tuple[int, ...]] = {
    "E": (1,),
    "Q": (0,),
    "V": (1,),
    "S0": (0,),
    "S3": (13,),
    "S4": (10,),
    "S5": (8,),
    "S6": (2,),
    "S7": (60,),
    "S8": (2,),
    "S10": (14,),
    "X": (4,),
    "+IFC": (2, 2),
    "+FIT": (0, 0),
}


class Awaiting(Enum):
    """What a modem in a call is waiting for. That decides whether a fast clock may jump."""

    LINE = auto()  # the end of something that it is sending, receiving or timing
    SIGNAL = auto()  # something to receive, unless the computer gives up first
    COMPUTER = auto()  # a command or data, which may take their time
    OVERDUE = auto()  # the same, when a carrier would be missed or run dry without them


class Service(Protocol):
    """A service class, made anew each time that +FCLASS selects it."""

    @property
    def commands(self) -> Mapping[str, Handler]: ...

    @property
    def awaiting(self) -> Awaiting: ...

    def dial(self, number: str) -> ResultCode | None: ...

    def answer(self) -> ResultCode | None: ...

    def stop(self) -> None:
        """Drop whatever is under way, without a result: the modem is going on hook."""


ServiceFactory = Callable[["VirtualModem"], Service]


def hold_input(data: bytes) -> int:
    """The reader of a command that cannot be aborted: what is typed meanwhile has to wait."""
    return 0


class VirtualModem:
    """A runner calls `write`, deletes from the front of `output` what it has passed on, and
    advances the clock. `on_change` tells it that there is output, or room for more input."""

    def __init__(
        self,
        line: Line,
        model: Model,
        basics: Callable[[VirtualModem], Mapping[str, Handler]],
        classes: Mapping[str, ServiceFactory],
    ) -> None:
        self.line = line
        self.clock = line.clock
        self.model = model
        self.classes = classes
        self.output = bytearray()
        self.on_change: Callable[[], object] = lambda: None
        self.date_and_time: Callable[[], str] = lambda: "01010000"  # MMDDhhmm, for caller ID
        self.on_dial: Callable[[str], None] = lambda dial_string: None
        self.last_result: ResultCode | None = None
        self.connects = 0  # how often it has said CONNECT, or that V.34's primary channel is up
        self.pages_taken = 0  # from the computer, to be sent without ECM
        self.lateness = 0.0  # for how long a fast clock has just been paused for the computer
        self.possible_gap = 0.0  # the part of a gap between carriers that it may have missed
        self.settings = dict(FACTORY)
        self.service_class = "0"
        self.service: Service | None = None
        # In Class 0, the fax class that was left. Its parameters hold for an adaptive answer.
        self.dormant: tuple[str, Service] | None = None
        self.reader: Reader | None = None
        self._basics = basics(self)
        self._editor = LineEditor()
        self._commands: deque[Command] = deque()
        self._withheld: bytearray | None = None  # output that waits for the computer's XON
        self._sent_xoff = False
        self._inactivity = Alarm(self.clock)
        line.on_ring = self._ring

    # The runner's side

    @property
    def awaiting(self) -> Awaiting | None:
        """None unless it is in a call, or making or getting one."""
        line = self.line
        if line.ringing and not self.reader:
            return Awaiting.LINE if self.service and self.setting("S0") else Awaiting.COMPUTER
        if not (self.service and (line.connection or (line.off_hook and self.reader))):
            return None
        return self.service.awaiting if self._withheld is None else Awaiting.OVERDUE

    def write(self, data: bytes) -> int:
        """Take bytes from the computer. Returns how many; the rest must be offered again."""
        self._inactivity.cancel()
        taken = 0
        for _ in range(MOST_STEPS):
            used = taken < len(data) and (self.reader or self._read_command)(data[taken:])
            if not used:
                return taken
            taken += used
        self.on_change()
        return taken

    def power_cycle(self) -> None:
        """What closing the port does."""
        self.drop_dtr()
        self.reset()

    def drop_dtr(self) -> None:
        """Hang up and await a command (V.250 6.2.9)."""
        self.hang_up()
        self.reader = self._withheld = None
        self._editor = LineEditor()
        self._commands.clear()
        self.output.clear()

    # The commands' side

    def extended(
        self,
        *,
        run: Callable[[], ResultCode | None] | None = None,
        assign: Handler | None = None,
        read: Callable[[], str] | None = None,
        test: str | None = None,
    ) -> Handler:
        """The handler of an extended command (V.250 5.4), from what each of its forms does.

        `read` and `test` give the text for `?` and `=?`. A form that is left out gives ERROR.
        """

        def handle(command: Command) -> ResultCode | None:
            match command.form:
                case Form.RUN if run:
                    return run()
                case Form.SET if assign:
                    return assign(command)
                case Form.READ if read:
                    self.say(read())
                case Form.TEST if test is not None:
                    if test:
                        self.say(test)
                case _:
                    return ResultCode.ERROR
            return ResultCode.OK

        return handle

    def setting(self, name: str) -> int:
        return self.settings.get(name, (0,))[0]

    @property
    def sends_xoff(self) -> bool:
        return self.settings["+IFC"][1] == 1

    def control_flow(self, *, is_full: bool) -> None:
        """Under XON/XOFF, tell the computer when a buffer has filled, and when it has room."""
        if is_full != self._sent_xoff and (self.sends_xoff or not is_full):
            self._sent_xoff = is_full
            self.send(XOFF if is_full else XON)

    def send(self, data: bytes) -> None:
        target = self.output if self._withheld is None else self._withheld
        if len(target) < MOST_OUTPUT:
            target += data
            self.on_change()

    def say(self, *lines: str) -> None:
        """Send information text (V.250 5.7.1)."""
        newline = self._newline()
        text = b"".join(line.encode("ascii", "replace") + newline for line in lines)
        self.send(newline + text if self.setting("V") else text)

    def report(self, result: ResultCode) -> None:
        """Send a result code, without ending the command."""
        self.connects += result is ResultCode.CONNECT
        if self.setting("Q"):
            return
        if self.setting("V") or result not in NUMERIC:
            self.say(result)
        else:
            self.send(NUMERIC[result].encode() + self._newline()[:1])

    def finish(self, result: ResultCode) -> None:
        """End a command that went on. After OK, the rest of its line is run."""
        self.reader = None
        self._run_commands(result)
        self.on_change()

    def abortable(self, abort: Callable[[], None]) -> None:
        """Until `finish`, any character calls `abort` (V.250 5.6.1), except flow control and the
        line feed that many programs put after a command."""

        def read(data: bytes) -> int:
            character = data[:1]
            if character not in (XON, XOFF, LF):
                self._resume_output()
                abort()
            elif character != LF and self.settings["+IFC"][0] == 1:
                self._obey_flow_control(character)
            return 1

        self.reader = read

    def select_class(self, name: str) -> None:
        if self.service:
            self.service.stop()
            self.dormant = self.service_class, self.service
        self.service_class = name
        self.service = self.classes[name](self) if name != "0" else None

    def answer(self) -> ResultCode | None:
        """In Class 0 this needs adaptive answer, which here finds that every call is a fax."""
        if self.service is None and self.answers_adaptively:
            if not (self.line.ringing or self.line.connection):
                return ResultCode.NO_CARRIER
            name = next(name for name in ADAPTIVE_CLASSES if name in self.classes)
            if self.dormant:
                self.service_class, self.service = self.dormant
            else:
                self.select_class(name)
            self.say("FAX")
        return self.service.answer() if self.service else ResultCode.ERROR

    @property
    def answers_adaptively(self) -> bool:
        return bool(self.classes and self.setting("+FAA"))

    def hang_up(self) -> None:
        self._inactivity.cancel()
        self._sent_xoff = False
        if self.service:
            self.service.stop()
        self.line.hang_up()

    def reset(self) -> None:
        self.hang_up()
        self.select_class("0")
        self.settings, self.dormant = dict(FACTORY), None

    # Reading and running command lines

    def _read_command(self, data: bytes) -> int:
        if self._withheld is not None and XON in data:
            self._resume_output()
        used, line = self._editor.feed(data, self.setting("S3"), self.setting("S5"))
        if self.setting("E"):
            self.send(data[:used])
        if line is None:
            return used
        self._resume_output()
        self._commands.extend(parse(line))
        self._run_commands(ResultCode.OK)
        return used + (data[used : used + 1] == LF)

    def _run_commands(self, result: ResultCode | None) -> None:
        while result is ResultCode.OK and self._commands:
            result = self._run(self._commands.popleft())
        if result is not None:
            self._commands.clear()
            self.last_result = result
            self.report(result)
            if self.line.off_hook and self.setting("+FIT"):
                self._inactivity.after(self.setting("+FIT"), self._end_idle_call)

    def _run(self, command: Command) -> ResultCode | None:
        if command.name == "D":
            self.on_dial(command.value)
        handler = self.service.commands.get(command.name) if self.service else None
        handler = handler or self._basics.get(command.name)
        if handler is None and self.service is None and self.dormant and command.value:
            is_parameter = command.name not in FAX_ACTIONS
            handler = self.dormant[1].commands.get(command.name) if is_parameter else None
        if handler is None or command.name in self.model.missing_commands:
            return ResultCode.ERROR
        if command.name in self.model.resets_on:
            self.reset()
            return ResultCode.OK
        return handler(command)

    def _end_idle_call(self) -> None:
        """The computer has been idle for the time of +FIT (T.31 8.5.4)."""
        self.hang_up()
        if self.settings["+FIT"][1] == 0:
            self.select_class("0")

    def _newline(self) -> bytes:
        return bytes((self.setting("S3"), self.setting("S4")))

    def _obey_flow_control(self, character: bytes) -> None:
        if character == XON:
            self._resume_output()
        elif self._withheld is None:
            self._withheld = bytearray()

    def _resume_output(self) -> None:
        withheld, self._withheld = self._withheld, None
        if withheld:
            self.send(bytes(withheld))

    # Being called

    def _ring(self, count: int) -> None:
        if self.reader:
            return
        self.settings["S1"] = (min(count, 255),)
        self.report(ResultCode.RING)
        if (self.service or self.answers_adaptively) and 0 < self.setting("S0") <= count:
            self._run_commands(self.answer())
        elif count == 1 and self.setting("+VCID") and (caller := self.line.ringing):
            self.clock.after(CALLER_ID_SECONDS, lambda: self._report_caller_id(caller))

    def _report_caller_id(self, caller: CallerId) -> None:
        """The formatted caller ID report of V.253 9.2.3.1."""
        if self.line.ringing is caller:
            when = self.date_and_time()
            name = [f"NAME = {caller.name}"] if caller.name else []
            self.say(f"DATE = {when[:4]}", f"TIME = {when[4:]}", f"NMBR = {caller.number}", *name)
