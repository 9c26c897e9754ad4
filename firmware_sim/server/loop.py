"""The server: one thread moves the bytes and the clock of any number of modems."""

from __future__ import annotations

import math
import selectors
import threading
import time
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from faxemu.closeable import Closeable
from faxemu.errors import InputError, PortError
from faxemu.modem.control import FAST_MODEM
from faxemu.modem.endpoint import Endpoint
from firmware_sim.faults import PERFECT_LINE, Faults
from firmware_sim.firmware import make_modem
from firmware_sim.firmware.modem import VirtualModem
from firmware_sim.line.exchange import REAL_TIME_PIECE_SECONDS, TelephoneExchange
from firmware_sim.line.interface import Line
from firmware_sim.models import PLAIN_MODEM, Model, model_for
from firmware_sim.server.observers import Attempt, Observer, observe
from firmware_sim.server.pace import POLL_SECONDS, FastPace, RealTimePace
from firmware_sim.server.port import Attachment, InProcessPort, ServedPort, TcpPort

if TYPE_CHECKING:
    from firmware_sim.far_ends import FarEnd
    from firmware_sim.server.machine import FarEndMachine, ResultHandler
    from firmware_sim.server.pty import PtyPort

FAR_END_NUMBER = "5550199"
MODEM_NUMBER = "5550100"  # of the program under test, where nothing says otherwise
MIN_PAGE_SECONDS = 1.0

AnAttachment = TypeVar("AnAttachment", bound=Attachment)


class Service(Closeable):
    """What serves calls until it is stopped, here by `run` or on a thread by `start`."""

    def __init__(self) -> None:
        self._stop_at = math.inf
        self._thread: threading.Thread | None = None
        self._crash: Exception | None = None

    @abstractmethod
    def run(self) -> None:
        """Serve until `stop`."""

    def start(self) -> None:
        """Serve on a thread of its own. No modem can be added after this."""
        self._thread = threading.Thread(target=self._run_on_thread, name="modems", daemon=True)
        self._thread.start()

    def stop(self, patience: float = 0.0) -> None:
        """Stop once nothing is in use, or after `patience` seconds in any case.

        Safe in any thread and in a signal handler.
        """
        self._stop_at = min(self._stop_at, time.monotonic() + patience)

    def close(self) -> None:
        """Stop, hang up and free the ports. Raises whatever ended the server's thread."""
        self.stop()
        if self._thread:
            self._thread.join()
        self._release()
        crash, self._crash = self._crash, None
        if crash:
            raise crash

    @property
    @abstractmethod
    def _is_in_use(self) -> bool: ...

    @abstractmethod
    def _release(self) -> None: ...

    def _run_on_thread(self) -> None:
        try:
            self.run()
        except Exception as error:
            self._crash = error

    def _is_over(self) -> bool:
        if self._stop_at == math.inf:
            return False
        return not self._is_in_use or time.monotonic() >= self._stop_at


class Server(Service):
    """Add modems, then `run` it here or `start` it on a thread. Closing it removes its links.

    Every call has `faults`, and is reported to `observers`. With `fast`, the line's clock jumps
    over whatever the line is busy with. A page that a program sends without ECM then still takes
    `min_page_seconds` of real time, since some programs divide by the whole seconds that it took.
    """

    def __init__(
        self,
        *,
        faults: Faults = PERFECT_LINE,
        observers: Sequence[Observer] = (),
        fast: bool = False,
        min_page_seconds: float = MIN_PAGE_SECONDS,
    ) -> None:
        if not 0 <= min_page_seconds <= 60:
            raise InputError(f"min_page_seconds must be from 0 to 60, not {min_page_seconds}")
        super().__init__()
        self._is_fast = fast
        self._page_seconds = 1.02 * min_page_seconds  # time() lags the clock by a tick
        self._pace: RealTimePace | FastPace | None = None
        self._observers = observers
        self._exchange = TelephoneExchange(
            faults, REAL_TIME_PIECE_SECONDS, partial(observe, observers)
        )
        self._exchange.separates_calls = fast
        self.clock = self._exchange.clock
        self.selector = selectors.DefaultSelector()
        self._attachments: list[Attachment] = []
        self._ptys: list[PtyPort] = []
        self._changed: dict[Attachment, None] = {}

    def add_pty(
        self, number: str | Line, *, link: str | Path | None = None, model: Model = PLAIN_MODEM
    ) -> PtyPort:
        """Add a modem on a pseudo-terminal, with a symbolic link to it at `link` if that is given.

        Other modems reach it by `number`. Programs open the `name` of the result. Raises
        InputError for a number that is bad or taken, and PortError if the link cannot be made.
        """
        try:
            from firmware_sim.server.pty import PtyPort
        except ImportError:  # Windows has no termios.
            raise PortError(
                "this system has no pseudo-terminals: put the modem on a TCP port instead, "
                "with `faxemu modem --tcp PORT` or `fax_rig(tcp=True)`"
            ) from None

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
        """Add a modem on a TCP port, a free one by default. The result has its `address` and `url`.

        Raises InputError for a number that is bad or taken, and PortError if it cannot listen.
        """
        return self._attach(number, model, lambda modem: TcpPort(modem, self.selector, host, port))

    def add_far_end(
        self,
        far_end: FarEnd,
        inbox: str | Path,
        on_result: ResultHandler = lambda serial, result: None,
        *,
        file_mode: int | None = None,
    ) -> FarEndMachine:
        """Add a fax machine that takes the calls to every number that no modem has.

        It files faxes in `inbox`, and gives `on_result` each call's serial number and result.
        Only their owner may read the files, unless `file_mode` says otherwise.
        """
        from firmware_sim.server.machine import FarEndMachine  # It brings in all the codecs.

        exchange = self._exchange
        machine = self._attach(
            FAR_END_NUMBER,
            far_end.with_its_silence(model_for(far_end.profile)),
            lambda modem: FarEndMachine(
                modem, exchange.jacks[FAR_END_NUMBER], far_end, Path(inbox), on_result, file_mode
            ),
        )
        exchange.catch_all = exchange.jacks[FAR_END_NUMBER]
        exchange.catch_all.faults = exchange.faults.plus(far_end.faults)
        return machine

    def add_endpoint(
        self,
        number: str,
        endpoint: Endpoint,
        on_poll: Callable[[], None],
        model: Model = PLAIN_MODEM,
    ) -> InProcessPort:
        """A modem for an endpoint in this process. `on_poll` is called many times a second.

        With the far end's number, it takes the calls to every number that no modem has.
        """
        port = self._attach(number, model, partial(InProcessPort, endpoint, on_poll))
        if number == FAR_END_NUMBER:
            self._exchange.catch_all = self._exchange.jacks[number]
        return port

    def _attach(
        self, number: str | Line, model: Model, make: Callable[[VirtualModem], AnAttachment]
    ) -> AnAttachment:
        if self._thread:
            raise RuntimeError("modems must be added before the server starts")
        if self._is_fast:
            if not isinstance(number, str):
                raise InputError("only a modem on the simulated line can be fast")
            model = replace(model, product=f"{model.product} ({FAST_MODEM})")
        line = self._exchange.add_jack(number) if isinstance(number, str) else number
        modem = make_modem(line, model)
        modem.date_and_time = partial(time.strftime, "%m%d%H%M")
        attachment = make(modem)
        modem.on_change = partial(self._changed.setdefault, attachment)
        if isinstance(attachment, ServedPort):
            attachment.on_attempt = self._report_attempt
        self._attachments.append(attachment)
        return attachment

    def _report_attempt(self, attempt: Attempt) -> None:
        for observer in self._observers:
            observer.attempted(attempt)

    @property
    def stalls(self) -> int:
        """How often the server was descheduled for so long that the line had to pause."""
        return self._pace.stalls if self._pace else 0

    def run(self) -> None:
        pace = self._pace = (
            FastPace(self._attachments, self._page_seconds)
            if self._is_fast
            else RealTimePace(self.clock)
        )
        poll_at = 0.0
        while not self._is_over():
            ready = self.selector.select(0.0 if self._changed else pace.idle_seconds())
            pace.before_input(bool(ready))
            for key, events in ready:
                key.data(events)
            if (now := time.monotonic()) >= poll_at:
                poll_at = now + 0.9 * POLL_SECONDS  # so that waking early skips none
                for attachment in self._attachments:
                    attachment.poll()
            for attachment in tuple(self._changed):
                del self._changed[attachment]
                attachment.pump()
            pace.after_input(self._changed)

    @property
    def _is_in_use(self) -> bool:
        return any(attachment.is_open for attachment in self._attachments)

    def _release(self) -> None:
        while self._attachments:
            self._attachments.pop().close()
        self.selector.close()
