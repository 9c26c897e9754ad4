"""One call between two endpoints, each on its own modem, with no serial ports."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable
from functools import partial

from faxemu.clock import Clock
from faxemu.findings import Side
from faxemu.modem.call import ModemCall
from faxemu.modem.endpoint import Endpoint
from faxemu.t30.signals import SerialSignal, Tap
from firmware_sim.far_ends import ORDINARY, FarEnd
from firmware_sim.faults import PERFECT_LINE, Faults, Injection
from firmware_sim.firmware import make_modem
from firmware_sim.line.call import LineCall
from firmware_sim.line.exchange import REAL_TIME_PIECE_SECONDS, TelephoneExchange
from firmware_sim.memory_link import MemoryLink, StuckError
from firmware_sim.models import PLAIN_MODEM, Model, model_for

VIRTUAL_PIECE_SECONDS = 1.0  # long for speed, yet well inside any timer that waits for data
MOST_STEPS_A_SECOND = 10_000
NUMBERS = {Side.CALLER: "5550100", Side.ANSWERER: "5550199"}


def models_of(caller: ModemCall, answerer: ModemCall) -> tuple[Model, Model]:
    return model_for(caller.options.profile), model_for(answerer.options.profile)


def run_call(
    caller: Endpoint,
    answerer: Endpoint,
    *,
    faults: Faults = PERFECT_LINE,
    models: tuple[Model, Model] = (PLAIN_MODEM, PLAIN_MODEM),
    far_end: FarEnd = ORDINARY,
    tap: Tap | None = None,
    on_injection: Callable[[Injection], None] = lambda injection: None,
    serial: bool = False,
    realtime: bool = False,
    limit: float = 86400,
) -> float:
    """Run two endpoints until both are done or nothing more can happen.

    Any number that `caller` dials reaches `answerer`, and `far_end` says how the call is answered.
    Returns the seconds from the answer until both have hung up. `tap` gets the signals as their
    listener did, and with `serial` the bytes to and from the modems too. `on_injection` gets
    each fault that the call meets. Time is virtual unless `realtime`. Raises StuckError if an
    endpoint spins, or after `limit` seconds.
    """
    calls: list[LineCall] = []

    def on_call(call: LineCall) -> None:
        call.tap = tap
        call.report_to(on_injection)
        calls.append(call)

    def on_serial(side: Side, to_modem: bool, data: bytes) -> None:
        if tap:
            tap(SerialSignal(clock.now - calls[-1].start if calls else 0.0, side, to_modem, data))

    piece_seconds = REAL_TIME_PIECE_SECONDS if realtime else VIRTUAL_PIECE_SECONDS
    exchange = TelephoneExchange(faults, piece_seconds, on_call)
    clock, models = exchange.clock, (models[0], far_end.with_its_silence(models[1]))
    links = [
        MemoryLink(
            endpoint,
            make_modem(exchange.add_jack(NUMBERS[side]), model),
            partial(on_serial, side) if serial else None,
        )
        for side, endpoint, model in zip(Side, (caller, answerer), models, strict=True)
    ]
    if far_end.busy_seconds:
        exchange.jacks[NUMBERS[Side.ANSWERER]].stay_busy(far_end.busy_seconds)
    if not far_end.answers:
        exchange.jacks[NUMBERS[Side.ANSWERER]].on_ring = lambda count: None
    try:
        _run(clock, links, limit, realtime)
    finally:
        for link in links:
            link.close()
    return sum((call.seconds for call in calls), 0.0)


def _run(clock: Clock, links: list[MemoryLink], limit: float, realtime: bool) -> None:
    caller, answerer = links
    origin = time.monotonic()
    for step in itertools.count():
        answerer.pump()
        caller.pump()
        now = clock.deadline
        if now is None or (caller.is_closed and answerer.is_closed):
            return
        if now > limit:
            raise StuckError(f"the call has not ended after {limit:g} s")
        if step > MOST_STEPS_A_SECOND * (now + 10):
            raise StuckError(f"an endpoint spins at {now:.3f} s and lets almost no time pass")
        if realtime:
            time.sleep(max(0.0, origin + now - time.monotonic()))
        clock.advance(now)
