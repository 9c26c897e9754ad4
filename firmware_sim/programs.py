"""Any fax program on a virtual modem of its own, in a call with a scripted peer."""

from __future__ import annotations

import math
import os
import shutil
import subprocess
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from signal import SIGTERM
from threading import Event

from faxemu.calls.delivery import split_command
from faxemu.capture.call import Call, Source
from faxemu.conformance.run import INTERRUPTED
from faxemu.errors import InputError
from faxemu.findings import Side
from faxemu.replay.device import ScriptedSide, modem_call_for
from faxemu.t30.call import CallOptions, Trace
from faxemu.t30.result import CallResult
from faxemu.t30.signals import Signal
from faxemu.t30.transceiver import Steps, Transceiver
from firmware_sim.faults import Injection
from firmware_sim.models import model_for
from firmware_sim.script_lines import ScriptLine
from firmware_sim.server import CallInfo, Observer, Server

OUR_NUMBER, ITS_NUMBER = "5550177", "5550100"
START_SECONDS = 60.0  # for a program to open its port and set the modem up
IDLE_SECONDS = 4.0  # of quiet, after which a program is taken to be waiting for a call
EXIT_SECONDS = 2.0
FINISH_SECONDS = 20.0  # for a program that draws its pages after the call
LOG = "output.log"


class ProgramUnderTest:
    """A command line that is run without a shell, once for each call.

    In its words, {port}, {number}, {document} and {dir} are replaced.
    """

    def __init__(self, command: str, min_page_seconds: float) -> None:
        self._min_page_seconds = min_page_seconds
        self.words = split_command(command)
        if not any("{port}" in word for word in self.words):
            raise InputError(f"the command {command!r} must name its modem as {{port}}")
        if not shutil.which(self.words[0]):
            raise InputError(f"there is no program {self.words[0]!r} to run")

    def meet(
        self,
        player: ScriptedSide,
        folder: Path,
        document: Path,
        stop: Event,
        *,
        fast: bool,
        lets_finish: bool = False,
        line: ScriptLine,
    ) -> CallResult:
        """Play one call. `folder` is the program's {dir}, and gets its output as well.

        With `lets_finish`, the program has time after the call to write its pages.
        """
        call = _ProgramCall(player, line, stop, fast, self._min_page_seconds)
        return self._run_call(call, folder, document, FINISH_SECONDS * lets_finish)

    def find_side(self, folder: Path, document: Path, stop: Event) -> Side:
        """Run it once, to see whether it dials or waits."""
        call = _ProgramCall(_Answerer(), ScriptLine(), stop, True, 0.0, IDLE_SECONDS)
        result = self._run_call(call, folder, document)
        if call.failure and not stop.is_set():
            raise InputError(f"{self.words[0]}: {result.detail}")
        return Side.CALLER if call.modem_call.went_off_hook else Side.ANSWERER

    def _run_call(
        self, call: _ProgramCall, folder: Path, document: Path, patience: float = 0.0
    ) -> CallResult:
        with call.server:
            values = {"port": call.pty.path, "number": OUR_NUMBER, "document": document}
            with self._running(values | {"dir": folder}, folder / LOG) as process:
                call.run(process)
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.0 if call.failure else patience)
        result = call.modem_call.result
        if call.failure:
            output = "" if call.failure == INTERRUPTED else _last_line(folder / LOG)
            result.detail = call.failure + output
        return result

    @contextmanager
    def _running(
        self, values: Mapping[str, object], log: Path
    ) -> Iterator[subprocess.Popen[bytes]]:
        words = self.words
        for name, value in values.items():
            words = [word.replace(f"{{{name}}}", str(value)) for word in words]
        try:
            with log.open("ab") as out:
                process = subprocess.Popen(
                    words, stdin=subprocess.DEVNULL, stdout=out, stderr=out, start_new_session=True
                )
        except OSError as error:
            raise InputError(f"cannot run {words[0]}: {error.strerror}") from None
        try:
            yield process
        finally:
            with suppress(ProcessLookupError, subprocess.TimeoutExpired):
                os.killpg(process.pid, SIGTERM)  # with its children: they are a group of their own
                process.wait(EXIT_SECONDS)
            process.kill()
            process.wait()


def _last_line(log: Path) -> str:
    lines = log.read_bytes()[-1000:].decode(errors="replace").strip().splitlines()
    return f": {lines[-1]}" if lines else ""


class _Answerer:
    """A player that answers and hangs up."""

    def __init__(self) -> None:
        self.side = Side.ANSWERER
        self.call = Call(Source.LINE)
        self.faults: tuple[str, ...] = ()
        self.v34 = None
        self.polls_on_v34 = False

    def play(self, modem: Transceiver, trace: Trace, options: CallOptions) -> Steps[None]:
        yield from ()


class _ProgramCall(Observer):
    """Two modems for one call: the program's on a pseudo-terminal, and the player's."""

    def __init__(
        self,
        player: ScriptedSide,
        line: ScriptLine,
        stop: Event,
        fast: bool,
        min_page_seconds: float,
        idle_seconds: float = math.inf,
    ) -> None:
        self.failure = ""
        self.modem_call = modem_call_for(player, ITS_NUMBER, math.inf)
        self.server = Server(
            faults=line.faults.plus(player.faults),
            observers=[self],
            fast=fast,
            min_page_seconds=min_page_seconds,
        )
        model = model_for(self.modem_call.options.profile)
        self.pty = self.server.add_pty(ITS_NUMBER, model=model)
        self._script_port = self.server.add_endpoint(OUR_NUMBER, self.modem_call, self._poll, model)
        self._player = player
        self._line = line
        self._stop = stop
        self._idle_seconds = idle_seconds
        self._began = self._last_busy = time.monotonic()

    def run(self, process: subprocess.Popen[bytes]) -> None:
        self._process = process
        if self._player.side is Side.ANSWERER:
            self._script_port.start()
        self.server.run()

    def signal(self, call: CallInfo, signal: Signal) -> None:
        if call.serial == 1:
            self._player.call.records.append(signal)

    def injected(self, call: CallInfo, injection: Injection) -> None:
        if call.serial == 1:
            self._line.injections.append(injection)

    def _poll(self) -> None:
        if self.modem_call.done:
            self.server.stop(EXIT_SECONDS)
        elif self._stop.is_set():
            self._fail(INTERRUPTED)
        elif not self.modem_call.went_off_hook:
            self._await_call()

    def _await_call(self) -> None:
        now = time.monotonic()
        if (status := self._process.poll()) is not None:
            self._fail(f"the program ended with status {status} before any call")
        elif now > self._began + START_SECONDS:
            doing = "dial" if self._player.side is Side.ANSWERER else "wait for a call"
            self._fail(f"the program did not {doing} within {START_SECONDS:g} s")
        elif not self.pty.is_ready:
            self._last_busy = now
        elif self._player.side is Side.CALLER:
            self._script_port.start()
        elif now > self._last_busy + self._idle_seconds:
            self.server.stop()

    def _fail(self, failure: str) -> None:
        self.failure = failure
        self.server.stop()
