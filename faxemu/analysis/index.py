"""One line for each of many calls: when it was, between whom, how it ended and why."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from faxemu.analysis.endings import find_ending
from faxemu.analysis.verdict import Verdict
from faxemu.t30.signals import Side

UNKNOWN = "-"


class IndexRow(NamedTuple):
    """Its texts may contain anything that a peer sent."""

    time: str
    caller: str
    answerer: str
    outcome: str
    cause: str


def index_row(verdict: Verdict) -> IndexRow:
    """A side goes by its number where the capture has that, and otherwise by its ident."""
    analysis, facts = verdict.analysis, verdict.analysis.call.facts
    return IndexRow(
        facts.get("Began", UNKNOWN),
        facts.get("From") or analysis.ident(Side.CALLER) or UNKNOWN,
        facts.get("To") or analysis.ident(Side.ANSWERER) or UNKNOWN,
        verdict.outcome.value,
        find_ending(analysis).sentence if verdict.ok else verdict.diagnosis,
    )


def index_lines(verdicts: Mapping[int, Verdict]) -> Iterator[str]:
    """A table with a heading. Each call has one line, however long."""
    rows = [("call", "time", "from", "to", "outcome", "cause")]
    rows += ((str(number), *index_row(verdict)) for number, verdict in verdicts.items())
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(map(str.ljust, row, widths)).rstrip()
