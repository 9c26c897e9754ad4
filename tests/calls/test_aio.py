"""`faxemu.aio`, on virtual modems."""

import asyncio
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing

import pytest

import faxemu
from faxemu import aio, events
from firmware_sim import Server
from tests.calls.test_library import LETTERS, pixels

pytestmark = pytest.mark.realtime


@pytest.fixture
def ports():
    with Server(fast=True, min_page_seconds=0) as server:
        names = [server.add_pty(str(number)).name for number in range(4)]
        server.start()
        yield names


def run(coroutine):
    return asyncio.run(asyncio.wait_for(coroutine, 60))


class Seen(list):
    def __call__(self, event):
        assert threading.current_thread() is threading.main_thread()
        self.append(event)


def test_a_fax_and_a_poll_at_once_without_the_default_executor(ports):
    lines, seen, interval = [], Seen(), sys.getswitchinterval()

    async def note(line):
        await asyncio.sleep(0)
        lines.append(line)

    async def main():
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(1))
        return await asyncio.gather(
            aio.receive(port=ports[1], on_event=seen, progress=note),
            aio.receive(port=ports[3], offer=LETTERS[2]),
            aio.send(LETTERS[:2], port=ports[0], number="1"),
            aio.poll(port=ports[2], number="3"),
        )

    received, offered, sent, polled = run(main())
    assert offered.ok and sent.ok
    assert pixels([*received.images, *polled.images]) == pixels(LETTERS)
    assert lines == list(map(str, seen)) and seen[-1].result is received
    assert sys.getswitchinterval() == interval


def test_cancelling_twice_still_hangs_up_and_hands_over_the_pages(ports):
    ours, theirs = Seen(), Seen()

    async def main():
        receiving = asyncio.create_task(aio.receive(port=ports[1], on_event=ours))
        sending = asyncio.create_task(
            aio.send(20 * LETTERS, port=ports[0], number="1", on_event=theirs)
        )
        while not any(isinstance(e, events.SendingPage) and e.page == 2 for e in theirs):
            await asyncio.sleep(0.01)
        for _ in range(2):
            receiving.cancel()
            await asyncio.sleep(0)
        with pytest.raises(asyncio.CancelledError):
            await receiving
        kept = ours[-1].result
        assert faxemu.probe(port=ports[1]).preferred_class  # The port is free again.
        return kept, await sending

    kept, sent = run(main())
    assert kept.outcome == "interrupted" and not sent.ok
    confirmed = len(sent.pages)
    assert confirmed and pixels(kept.images[:confirmed]) == pixels((20 * LETTERS)[:confirmed])


@pytest.mark.parametrize("kind", [asyncio.Event, threading.Event])
def test_a_timeout_ends_one_call_and_a_shared_stop_the_other(ports, kind):
    async def main():
        stop = kind()
        other = asyncio.create_task(aio.receive(port=ports[0], stop=stop))
        with pytest.raises(TimeoutError):
            async with asyncio.timeout(0.2):
                await aio.receive(port=ports[1], stop=stop)
        assert not stop.is_set() and not other.done()
        stop.set()
        return await other

    assert run(main()).outcome == "interrupted"


def test_a_service_answers_between_results_until_it_is_closed(ports, tmp_path):
    async def main():
        first = asyncio.create_task(aio.send(LETTERS[0], port=ports[0], number="1"))
        async with aclosing(aio.serve(tmp_path, port=ports[1])) as calls:
            results = [await anext(calls)]
            assert (await first).ok and (
                await aio.send(LETTERS[1], port=ports[2], number="1", redials=3, redial_seconds=1)
            ).ok
            results.append(await anext(calls))
        assert faxemu.probe(port=ports[1]).preferred_class
        return results

    assert pixels(result.images[0] for result in run(main())) == pixels(LETTERS[:2])


def test_errors_are_raised_where_they_are_awaited(tmp_path):
    with pytest.raises(TypeError, match="'prot'"):
        run(aio.send(LETTERS, prot="x"))
    with pytest.raises(faxemu.PortError):
        run(anext(aio.serve(tmp_path, port=tmp_path / "absent")))
