"""Runs a replay against any counterpart, and reports how it went."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from operator import attrgetter
from pathlib import Path
from typing import Protocol

from faxemu.analysis.examine import Verdict, examine
from faxemu.analysis.recover import store_pages
from faxemu.capture.call import Call, Source
from faxemu.capture.importers import read_capture
from faxemu.capture.writers import open_capture
from faxemu.documents import PageStore
from faxemu.errors import InputError
from faxemu.findings import Side
from faxemu.plaintext import count
from faxemu.replay.departures import Departure, page_departures
from faxemu.replay.device import Device
from faxemu.replay.player import Player
from faxemu.replay.script import Script, playable, sending_side
from faxemu.t30.result import CallResult


class Counterpart(Protocol):
    """What takes the other side: a device beyond a port, or a terminal on a virtual line."""

    @property
    def source(self) -> Source: ...

    @property
    def injects_faults(self) -> bool:
        """Whether its line carries out the player's `faults`."""

    def meet(self, player: Player) -> CallResult: ...


@dataclass
class Replay:
    """`verdict` is the analysis of the new call. `trouble` says why it did not take place."""

    played: str  # "sender" or "receiver"
    side: Side
    verdict: Verdict
    departures: list[Departure]
    differences: list[str]
    notes: list[str]
    trouble: str = ""
    files: list[Path] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether the call went as recorded, even if that call failed."""
        return not self.departures and not self.trouble

    @property
    def departure(self) -> Departure | None:
        return self.departures[0] if self.departures else None

    @property
    def result(self) -> CallResult:
        result = self.verdict.result
        result.files = self.files
        return result

    def lines(self) -> Iterator[str]:
        if self.trouble:
            yield f"Not replayed: {self.trouble}"
            return
        yield f"Departed: {self.departure}" if self.departure else "OK: the call went as recorded"
        result = self.result
        yield f"  played    the {self.played} ({self.side}), {result.line_seconds:.1f} s"
        yield f"  call      {result.outcome}, {count(len(result.pages), 'page')}: {result.detail}"
        yield from (f"  also      {departure}" for departure in self.departures[1:])
        yield from (f"  differs   {text}" for text in self.differences)
        yield from (f"  note      {text}" for text in self.notes)
        yield from (f"  wrote     {path}" for path in self.files)

    def to_json(self) -> dict[str, object]:
        return self.result.to_json() | {
            "ok": self.ok,
            "detail": self.trouble or self.verdict.diagnosis,
            "played": self.played,
            "departure": self.departure and self.departure.to_json(),
            "departures": [departure.to_json() for departure in self.departures],
            "differences": self.differences,
            "notes": self.notes,
        }


def replay_against(
    counterpart: Counterpart,
    record: str | Path | Call,
    played: str,
    call: int = 1,
    output: str | Path | None = None,
    capture: str | Path | None = None,
    file_mode: int | None = None,
) -> Replay:
    """Play the "sender" or the "receiver" of a recorded call. See `firmware_sim.replay`."""
    if played not in ("sender", "receiver"):
        raise InputError(f"the side to play is the sender or the receiver, not {played!r}")
    analysis, notes = playable(chosen_call(record, call))
    side = sending_side(analysis) if played == "sender" else sending_side(analysis).other
    if isinstance(counterpart, Device) and (side is Side.CALLER) != bool(counterpart.number):
        raise InputError(_wrong_direction(played, side))
    script = Script(analysis, side)
    player = Player(script, counterpart.source, can_damage=counterpart.injects_faults)
    with ExitStack() as stack:
        store = writer = None
        if output is not None:
            store = stack.enter_context(PageStore(output, file_mode=file_mode))
        if capture is not None:
            writer = open_capture(capture, player.call.source, file_mode=file_mode)
            stack.callback(writer.close)
        own = counterpart.meet(player)
        if played == "sender" and not player.departures:  # its pages may be stand-ins, all alike
            player.call.resent = [page.was_resent for page in analysis.pages]
        verdict = examine(player.call)
        if writer:
            writer.add_call(verdict.analysis.call)
        if store:
            store_pages(verdict.analysis, store)
    changed = page_departures(analysis, verdict.analysis, side.other)
    departures = sorted([*player.departures, *changed], key=attrgetter("t"))
    trouble = "" if player.is_played else own.detail
    notes, files = notes + script.notes, store.paths if store else []
    return Replay(played, side, verdict, departures, player.differences, notes, trouble, files)


def chosen_call(record: str | Path | Call, number: int) -> Call:
    if isinstance(record, Call):
        return record
    calls = read_capture(Path(record))
    if not 1 <= number <= len(calls):
        raise InputError(f"there is no call {number}: {record} holds {count(len(calls), 'call')}")
    return calls[number - 1]


def _wrong_direction(played: str, side: Side) -> str:
    if side is Side.CALLER:
        return f"the {played} of this call dialled, so --number is needed"
    return f"the {played} of this call answered, so the device must dial: leave out --number"
