"""A verdict arranged for the report's timeline, ladder, table of capabilities and ECM map."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.describe import fields_of, negotiations
from faxemu.analysis.pages import EcmBurst, PartialPage
from faxemu.analysis.steps import Step
from faxemu.analysis.verdict import Verdict
from faxemu.capture.call import Gap
from faxemu.findings import Finding
from faxemu.t30.fields import Field

TICK_SECONDS = (1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1800, 3600)
MOST_TICKS = 12
MOST_COLUMNS = 6


class Rung(NamedTuple):
    item: Step | Gap
    findings: list[Finding]

    @property
    def is_gap(self) -> bool:
        return isinstance(self.item, Gap)


class FieldRow(NamedTuple):
    bit: int
    label: str
    cells: list[tuple[str, bool]]  # the value, and whether the offer ruled it out


class Run(NamedTuple):
    """Neighbouring frames of one burst that fared alike."""

    first: int
    length: int
    state: str  # "arrived", "resent", "asked" or "unseen"


def ticks(seconds: float) -> range:
    step = next((s for s in TICK_SECONDS if seconds / s <= MOST_TICKS), int(seconds / MOST_TICKS))
    return range(0, int(seconds * 0.97) + 1, step)  # the last needs room for its label


def rungs(verdict: Verdict) -> list[Rung]:
    """The steps and gaps in order, each with the faults found from it up to the next."""
    items: list[Step | Gap] = [*verdict.analysis.steps, *verdict.analysis.gaps]
    ladder = [Rung(item, []) for item in sorted(items, key=lambda item: item.t)]
    steps = [rung for rung in ladder if not rung.is_gap]
    at = 0
    for finding in verdict.findings if steps else ():
        while at + 1 < len(steps) and steps[at + 1].item.t <= finding.t:
            at += 1
        steps[at].findings.append(finding)
    return ladder


def columns(analysis: Analysis) -> list[Step]:
    """The offers and selections to set side by side: the first few, and the last."""
    steps = negotiations(analysis)
    return steps if len(steps) <= MOST_COLUMNS else [*steps[: MOST_COLUMNS - 1], steps[-1]]


def field_rows(steps: list[Step]) -> Iterator[FieldRow]:
    described = [{row.bit: row for row in fields_of(step)} for step in steps]
    conflicts = [{field.bit for field in _conflicts(step)} for step in steps]
    labels = {bit: row.label for rows in described for bit, row in rows.items()}
    for bit in sorted(labels):
        values = (rows[bit].value if bit in rows else "" for rows in described)
        cells = [(value, bit in bits) for value, bits in zip(values, conflicts, strict=True)]
        yield FieldRow(bit, labels[bit], cells)


def _conflicts(step: Step) -> list[Field]:
    is_selection = step.frame and step.mode and step.mode.fif.octets == step.frame.fif
    if not (is_selection and step.mode and step.dis):
        return []
    return [field for field, _ in step.mode.conflicts(step.dis)]


def frame_runs(part: PartialPage, burst: EcmBurst) -> Iterator[Run]:
    index = part.bursts.index(burst)
    due = {*(part.bursts[index - 1].asked or ())} if index else range(part.block.size)
    seen, asked = {*burst.numbers}, {*(burst.asked or ())}

    def state(number: int) -> str:
        if number in asked:
            return "asked"
        if number in seen:
            return "resent" if index else "arrived"
        return "unseen" if number in due else ""

    for name, group in groupby(range(part.block.size), state):
        numbers = list(group)
        if name:
            yield Run(numbers[0], len(numbers), name)
