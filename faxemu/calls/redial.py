"""Dialling again, in a way that no page can arrive twice."""

from __future__ import annotations

from dataclasses import replace

from faxemu.calls.modem_line import ModemLine
from faxemu.findings import Finding, Side
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.grammar import ending_in
from faxemu.t30.result import CallResult, Outcome
from faxemu.t30.task import Task

NEVER_CONNECTED = (Outcome.BUSY, Outcome.NO_ANSWER, Outcome.NO_CARRIER, Outcome.NO_DIAL_TONE)
# What may be the fault of V.34, which often fails over VoIP where V.17 gets through.
WORTH_A_TRY_WITHOUT_V34 = (
    *(Outcome.NO_CARRIER, Outcome.NO_FAX, Outcome.NO_RESPONSE, Outcome.DISCONNECTED),
    *(Outcome.TOO_MANY_ERRORS, Outcome.MODEM_FAILED, Outcome.PROTOCOL_ERROR),
)


def dial(line: ModemLine, task: Task, number: str, redials: int, seconds: float) -> CallResult:
    """Call `number`, and up to `redials` times more, `seconds` apart. Returns the last result.

    A call is made again if it never reached phase B, or if it failed on V.34 before a page.
    """
    earlier: list[Finding] = []
    while True:
        station = line.call(task, number)
        result = station.result
        result.findings[:0] = earlier
        drops_v34 = station.offered_v34 and _may_work_without_v34(result)
        never_connected = result.outcome in NEVER_CONNECTED and not result.bit_rate
        if len(earlier) >= redials or not (never_connected or drops_v34):
            return result
        text = f"dial {len(earlier) + 1}: {result.detail}"
        if drops_v34:
            task = replace(task, profile=task.profile.without_v34())
            text += "; the next goes without V.34"
        if drops_v34 and task.outgoing:
            task.outgoing.start_afresh()
        earlier.append(Finding(0.0, Side.ANSWERER, "redialled", text))
        line.report(f"{result.detail}; dialling again in {seconds:g} s")
        if line.stop.wait(seconds):
            return result


def _may_work_without_v34(result: CallResult) -> bool:
    """Not if the call fell back by itself, and not if the far end may have stored a page."""
    if result.outcome not in WORTH_A_TRY_WITHOUT_V34 or result.pages:
        return False
    may_have_a_page = False
    for signal in result.frames:
        frame = Frame.parse(signal.octets) if signal.good and signal.carrier.is_control else None
        if not signal.carrier.is_v34 or (frame and frame.fcf is Fcf.EOR):
            return False
        if frame and frame.fcf in (Fcf.PPS, Fcf.PPR):
            may_have_a_page = ending_in(frame) not in (None, Fcf.NULL)
    return not may_have_a_page
