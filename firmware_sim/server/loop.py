"""The real-time runner: one thread moves the bytes and the clock of any number of modems."""

from __future__ import annotations

import math
import selectors
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Self, TypeVar

from faxemu.modem.endpoint import Endpoint
from faxemu.t30.signals import SerialSignal, Signal
from firmware_sim.faults import PERFECT_LINE, Faults
from firmware_sim.firmware import make_modem
from firmware_sim.firmware.modem import VirtualModem
from firmware_sim.line.call import LineCall
from firmware_sim.line.exchange import REAL_TIME_PIECE_SECONDS, TelephoneExchange
from firmware_sim.line.interface import Line
from firmware_sim.models import PLAIN_MODEM, Model
from firmware_sim.server.in_process import InProcessPort
from firmware_sim.server.port import Attachment
from firmware_sim.server.tcp import TcpPort

if TYPE_CHECKING:
    from firmware_sim.far_ends import FarEnd
    from firmware_sim.server.machine import FarEndMachine, ResultHandler
    from firmware_sim.server.pty import PtyPort

FAR_END_NUMBER = "5550199"
POLL_SECONDS = 0.05
MOST_LATENESS = 0.05

AnAttachment = TypeVar("AnAttachment", bound=Attachment)


@dataclass(frozen=True)
class CallInfo:
    """`serial` counts the server's calls from 1; `caller` and `answerer` are numbers."""

    serial: int
    caller: str
    answerer: str


class Observer:
    """Told of every call, on the server's thread. It must be quick: the line waits for it."""

    wants_serial = False  # whether `signal` also gets the bytes between programs and modems

    def started(self, call: CallInfo) -> None:
        pass

    def signal(self, call: CallInfo, signal: Signal) -> None:
        pass

    def struck(self, call: CallInfo, t: float, spec: str) -> None:
        """A fault that was placed by protocol position has found its target."""

    def ended(self, call: CallInfo, seconds: float) -> None:
        pass


class Server:
    """Add modems, then `run` it here or `start` it on a thread. Closing it removes its links.

    If the machine holds the server up, the line stands still meanwhile rather than rushing to
    catch up, which would leave programs no time to turn round. `stalls` counts those times.
    """

    def __init__(
        self, *, faults: Faults = PERFECT_LINE, observers: Sequence[Observer] = ()
    ) -> None:
        self.stalls = 0
        self._observers = observers
        self._exchange = TelephoneExchange(faults, REAL_TIME_PIECE_SECONDS, self._observe)
        self.clock = self._exchange.clock
        self.selector = selectors.DefaultSelector()
        self._attachments: list[Attachment] = []
        self._ptys: list[PtyPort] = []
        self._changed: dict[Attachment, None] = {}
        self._stop_at = math.inf
        self._thread: threading.Thread | None = None
        self._crash: Exception | None = None
        self._origin = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def add_pty(
        self, number: str | Line, *, link: str | Path | None = None, model: Model = PLAIN_MODEM
    ) -> PtyPort:
        """A modem on a pseudo-terminal. The result has its `path`. Raises PortError."""
        from firmware_sim.server.pty import PtyPort  # Windows has no termios.

        port = self._attach(number, model, partial(PtyPort, selector=self.selector))
        self._ptys.append(port)
        if link is not None:
            port.link(Path(link), self._ptys)
        return port

    def add_tcp(
        self,
        number: str | Line,
        *,
        host: str = "127.0.0.1",
        port: int = 0,
        model: Model = PLAIN_MODEM,
    ) -> TcpPort:
        """A modem on a TCP port, a free one by default. The result has its `address` and `url`."""
        return self._attach(number, model, lambda modem: TcpPort(modem, self.selector, host, port))

    def add_far_end(
        self,
        far_end: FarEnd,
        inbox: str | Path,
        on_result: ResultHandler = lambda serial, result: None,
    ) -> FarEndMachine:
        """A fax machine that takes the calls to every number that no modem has."""
        from firmware_sim.server.machine import FarEndMachine  # It brings in all the codecs.

        exchange = self._exchange
        silence = PLAIN_MODEM.answer_silence_ms + 1000 * far_end.silent_seconds
        machine = self._attach(
            FAR_END_NUMBER,
            replace(PLAIN_MODEM, answer_silence_ms=silence),
            lambda modem: FarEndMachine(
                modem, exchange.jacks[FAR_END_NUMBER], far_end, Path(inbox), on_result
            ),
        )
        exchange.catch_all = exchange.jacks[FAR_END_NUMBER]
        exchange.catch_all.faults = exchange.faults.plus(far_end.faults)
        return machine

    def add_endpoint(
        self, number: str, endpoint: Endpoint, look: Callable[[], None]
    ) -> InProcessPort:
        """A modem for an endpoint in this process. `look` is called many times a second."""
        return self._attach(number, PLAIN_MODEM, partial(InProcessPort, endpoint, look))

    def _attach(
        self, number: str | Line, model: Model, make: Callable[[VirtualModem], AnAttachment]
    ) -> AnAttachment:
        if self._thread:
            raise RuntimeError("modems must be added before the server starts")
        line = self._exchange.add_jack(number) if isinstance(number, str) else number
        modem = make_modem(line, model)
        modem.date_and_time = partial(time.strftime, "%m%d%H%M")
        attachment = make(modem)
        modem.on_change = partial(self._changed.setdefault, attachment)
        self._attachments.append(attachment)
        return attachment

    def run(self) -> None:
        """Serve until `stop`."""
        clock = self.clock
        self._origin = time.monotonic() - clock.now
        self._poll()
        while not self._is_over():
            deadline = clock.deadline or 0.0  # There is always the next poll.
            idle = 0.0 if self._changed else self._origin + deadline - time.monotonic()
            ready = self.selector.select(idle)
            clock.advance(self._line_time(deadline))
            for key, events in ready:
                key.data(events)
            for attachment in tuple(self._changed):
                del self._changed[attachment]
                attachment.pump()

    def start(self) -> None:
        self._thread = threading.Thread(target=self._run_on_thread, name="modems", daemon=True)
        self._thread.start()

    def stop(self, patience: float = 0.0) -> None:
        """Stop once no modem is in use, or after `patience` seconds in any case.

        Safe in any thread and in a signal handler.
        """
        self._stop_at = min(self._stop_at, time.monotonic() + patience)

    def close(self) -> None:
        """Stop, hang up and remove the links. Raises whatever ended the server's thread."""
        self.stop()
        if self._thread:
            self._thread.join()
        while self._attachments:
            self._attachments.pop().close()
        self.selector.close()
        crash, self._crash = self._crash, None
        if crash:
            raise crash

    def _run_on_thread(self) -> None:
        try:
            self.run()
        except Exception as error:
            self._crash = error

    def _line_time(self, deadline: float) -> float:
        now = time.monotonic() - self._origin
        if now > deadline + MOST_LATENESS:
            self.stalls += 1
            self._origin += now - deadline
            return deadline
        return now

    def _poll(self) -> None:
        self.clock.after(POLL_SECONDS, self._poll)
        for attachment in self._attachments:
            attachment.poll()

    def _is_over(self) -> bool:
        if self._stop_at == math.inf:
            return False
        in_use = any(attachment.is_open for attachment in self._attachments)
        return not in_use or time.monotonic() >= self._stop_at

    def _observe(self, call: LineCall) -> None:
        info = CallInfo(call.serial, *(line.number for line in call.lines.values()))
        observers = self._observers

        def tap(signal: Signal) -> None:
            for observer in observers:
                if observer.wants_serial or not isinstance(signal, SerialSignal):
                    observer.signal(info, signal)

        def strike(spec: str) -> None:
            for observer in observers:
                observer.struck(info, call.seconds, spec)

        def end() -> None:
            for observer in observers:
                observer.ended(info, call.seconds)

        for observer in observers:
            observer.started(info)
        if observers:
            call.tap, call.triggers.on_hit, call.on_end = tap, strike, end
            call.taps_serial = any(observer.wants_serial for observer in observers)
