"""A verdict arranged for the report's timeline, ladder, table of capabilities and ECM map."""

from bisect import bisect
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.describe import fields_of, negotiations
from faxemu.analysis.examine import Verdict
from faxemu.analysis.pages import EcmBurst, PageTransmission, PartialPage
from faxemu.analysis.steps import Step
from faxemu.capture.call import Gap
from faxemu.findings import Finding
from faxemu.t30.fields import Field
from faxemu.t30.result import frame_json

TICK_SECONDS = (1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1800, 3600)
MOST_TICKS = 12
MOST_COLUMNS = 6
FRAME_STATES = {
    "arrived": "arrived",
    "asked": "asked for again",
    "resent": "arrived on a resend",
    "unconfirmed": "sent, but unconfirmed",
    "unseen": "not seen",
}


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
    """Neighbouring frames of one burst with the same state."""

    first: int
    length: int
    state: str  # one of FRAME_STATES


def ticks(seconds: float) -> range:
    step = next((s for s in TICK_SECONDS if seconds / s <= MOST_TICKS), int(seconds / MOST_TICKS))
    return range(0, int(seconds * 0.97) + 1, step)  # the last needs room for its label


def rungs(verdict: Verdict) -> list[Rung]:
    """The steps and gaps in order, each with the faults found from it up to the next."""
    items: list[Step | Gap] = [*verdict.analysis.steps, *verdict.analysis.listed_gaps]
    ladder = [Rung(item, []) for item in sorted(items, key=lambda item: item.t)]
    steps = [rung for rung in ladder if not rung.is_gap]
    at = 0
    for finding in verdict.findings if steps else ():
        while at + 1 < len(steps) and steps[at + 1].item.t <= finding.t:
            at += 1
        steps[at].findings.append(finding)
    return ladder


def page_state(page: PageTransmission) -> str:
    if page.is_confirmed:
        return "confirmed"
    return "rejected" if page.is_rejected else "unconfirmed"


def step_states(analysis: Analysis) -> dict[Step, str]:
    """For each step of page data, the state of its page."""
    starts = [page.first.t for page in analysis.pages]
    images = (step for step in analysis.steps if step.is_image and starts)
    return {s: page_state(analysis.pages[max(bisect(starts, s.t) - 1, 0)]) for s in images}


def frames_in_hex(step: Step) -> list[str]:
    """As in JSON, where what may be a password is left out."""
    return [bytes.fromhex(str(frame_json(frame)["hex"]))[:40].hex(" ") for frame in step.frames]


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


def legend(pages: list[PageTransmission]) -> list[tuple[str, str]]:
    """Each state that the frames of these pages have, with its words."""
    parts = (part for page in pages for part in page.blocks)
    used = {run.state for part in parts for burst in part.bursts for run in frame_runs(part, burst)}
    return [(state, words) for state, words in FRAME_STATES.items() if state in used]


def frame_runs(part: PartialPage, burst: EcmBurst) -> Iterator[Run]:
    index = part.bursts.index(burst)
    due = {*(part.bursts[index - 1].asked or ())} if index else range(part.block.size)
    seen, asked = {*burst.numbers}, {*(burst.asked or ())}
    is_answered = part.reply or any(each.asked is not None for each in part.bursts[index:])

    def state(number: int) -> str:
        if number in asked:
            return "asked"
        if number in seen and not is_answered:
            return "unconfirmed"
        if number in seen:
            return "resent" if index else "arrived"
        return "unseen" if number in due else ""

    for name, group in groupby(range(part.block.size), state):
        numbers = list(group)
        if name:
            yield Run(numbers[0], len(numbers), name)
