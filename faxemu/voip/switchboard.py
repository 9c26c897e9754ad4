"""A `sip:` port with several lines, which share one account, one registration and one thread."""

from __future__ import annotations

from concurrent.futures import Future
from queue import SimpleQueue
from threading import Event, Lock, Thread
from typing import Any, NamedTuple

from faxemu.voip.call import SipCall
from faxemu.voip.line import SipLine
from faxemu.voip.port import HANG_UP_SECONDS, SipPort

POLL_SECONDS = 0.05  # between looks for calls that are to start, to stop, or that have ended


class Request(NamedTuple):
    call: SipCall
    stop: Event
    ended: Future[None]


class Switchboard(SipPort):
    """Up to `lines` threads may `run` a call at once. A caller beyond that gets 486.

    They only wait: every call runs on the switchboard's own thread, which attends the network
    from the first call until it is closed. `options` are those of `SipPort`.
    """

    def __init__(self, name: str, lines: int, **options: Any) -> None:
        super().__init__(name, **options)
        more = (SipLine(self._trunk, self._line.number) for _ in range(lines - 1))
        self._unused = [self._line, *more]
        self._in_use: dict[SipLine, Request] = {}
        self._requests: SimpleQueue[Request] = SimpleQueue()
        self._closing = Event()
        self._lock = Lock()
        self._failure: BaseException | None = None
        self._thread: Thread | None = None

    def run(self, call: SipCall, stop: Event) -> None:
        request = Request(call, stop, Future())
        with self._lock:
            if self._failure:
                raise self._failure
            if self._thread is None:
                self._runner.skip_ahead()
                self._prepare(call, stop)
                self._thread = Thread(target=self._attend, name="faxemu-sip", daemon=True)
                self._thread.start()
            self._requests.put(request)
        request.ended.result()

    def close(self) -> None:
        """For when every `run` has returned."""
        self._closing.set()
        if self._thread:
            self._thread.join()
        super().close()

    def _attend(self) -> None:
        runner = self._runner
        runner.on_stall = self._note_stall
        try:
            while not self._closing.is_set():
                self._switch()
                runner.run_until(self._closing.is_set, POLL_SECONDS)
            runner.run_until(lambda: self._trunk.is_idle, HANG_UP_SECONDS)
        except BaseException as error:
            with self._lock:
                self._failure = error
            waiting = list(self._in_use.values())
            while not self._requests.empty():
                waiting.append(self._requests.get())
            for request in waiting:
                request.ended.set_exception(error)

    def _switch(self) -> None:
        for line, (call, _, ended) in list(self._in_use.items()):
            if call.done:
                del self._in_use[line]
                self._unused.append(line)
                ended.set_result(None)
        while self._unused and not self._requests.empty():
            line = min(self._unused, key=lambda line: line.caller is None)  # a ringing one first
            self._unused.remove(line)
            request = self._in_use[line] = self._requests.get()
            request.call.start(line)
        for call, stop, _ in self._in_use.values():
            if stop.is_set():
                call.interrupt()

    def _note_stall(self, seconds: float) -> None:
        for request in self._in_use.values():
            request.call.note_stall(seconds)
