"""`send`, `receive`, `poll` and `serve` for asyncio, with the arguments of the blocking ones.

Each call has a thread of its own. `on_event` and `progress` run on the event loop, in order, and
may be coroutine functions. `stop` may be an `asyncio.Event`. A call that is cancelled hangs up in
good order before CancelledError goes on; its result is then in the event `Finished`.
"""

import asyncio
import inspect
import threading
from collections.abc import AsyncGenerator, Callable, Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

from faxemu.calls import one_call, service
from faxemu.t30.events import Event, logging_errors
from faxemu.t30.result import CallResult

__all__ = ["poll", "receive", "send", "serve"]

P = ParamSpec("P")
T = TypeVar("T")

STOP_SECONDS = 0.1  # between looks at the caller's `stop`, which other calls may share
LAST_EVENTS_SECONDS = 2.0  # that the handlers of a cancelled call may still take


def _awaitable(function: Callable[P, T]) -> Callable[P, Coroutine[Any, Any, T]]:
    @wraps(function)
    async def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        return await _on_a_thread(partial(function, *arguments), **keywords)

    call.__module__ = __name__
    return call


def _iterable(
    function: Callable[P, Iterator[CallResult]],
) -> Callable[P, AsyncGenerator[CallResult, None]]:
    @wraps(function)
    async def iterate(*arguments: P.args, **keywords: P.kwargs) -> AsyncGenerator[CallResult, None]:
        loop, results = asyncio.get_running_loop(), asyncio.Queue[CallResult | None]()

        def run(**keywords: Any) -> None:
            for result in function(*arguments, **keywords):
                loop.call_soon_threadsafe(results.put_nowait, result)

        task = asyncio.create_task(_on_a_thread(run, **keywords))
        task.add_done_callback(lambda _: results.put_nowait(None))
        try:
            while result := await results.get():
                yield result
        finally:
            task.cancel()
            await _outlast(task)
        task.result()

    iterate.__module__ = __name__
    note = "Under asyncio it goes on answering between results, until it is cancelled or closed."
    iterate.__doc__ = f"{function.__doc__}\n\n{note}"
    return iterate


async def _on_a_thread(function: Callable[..., T], /, **keywords: Any) -> T:
    loop, events = asyncio.get_running_loop(), asyncio.Queue[Event | None]()
    their_stop, stop = keywords.pop("stop", None), threading.Event()
    handlers = keywords.pop("on_event", None), keywords.pop("progress", None)

    def relay(event: Event | None) -> None:
        loop.call_soon_threadsafe(events.put_nowait, event)

    if their_stop and their_stop.is_set():
        stop.set()
    thread = ThreadPoolExecutor(1, "faxemu-call")  # The loop's own has only a few threads.
    call = loop.run_in_executor(thread, partial(function, on_event=relay, stop=stop, **keywords))
    thread.shutdown(wait=False)
    call.add_done_callback(lambda _: events.put_nowait(None))
    handling = asyncio.create_task(_handle(events, *handlers))
    try:
        while not call.done() and not (their_stop and their_stop.is_set()):
            await asyncio.wait([call], timeout=STOP_SECONDS if their_stop else None)
        stop.set()
        await asyncio.wait([call])
        await asyncio.wait([handling])
    except asyncio.CancelledError:
        stop.set()
        await _outlast(call)
        await asyncio.wait([handling], timeout=LAST_EVENTS_SECONDS)
        raise
    finally:
        handling.cancel()
    return call.result()


async def _handle(events: asyncio.Queue[Event | None], on_event: Any, progress: Any) -> None:
    while event := await events.get():
        for handler, news in ((on_event, event), (progress, str(event))):
            with logging_errors(event):
                if handler is not None and inspect.isawaitable(work := handler(news)):
                    await work


async def _outlast(future: asyncio.Future[T]) -> None:
    """Wait for it, however often this task is cancelled meanwhile; and only then give way."""
    cancellation = None
    while not future.done():
        try:
            await asyncio.wait([future])
        except asyncio.CancelledError as error:
            cancellation = error
    if cancellation:
        raise cancellation


send = _awaitable(one_call.send)
receive = _awaitable(one_call.receive)
poll = _awaitable(one_call.poll)
serve = _iterable(service.serve)
