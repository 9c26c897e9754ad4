"""How a replayed call compares with its record."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.steps import Step
from faxemu.capture.words import ranges
from faxemu.codecs.image import Bitmap
from faxemu.documents.format import inch_based
from faxemu.findings import Finding, Rule
from faxemu.replay.payloads import is_in_record
from faxemu.t30 import ecm
from faxemu.t30.fields import Fif
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.mode import Mode
from faxemu.t30.signals import Side

SILENCE = "nothing"


@dataclass(frozen=True, kw_only=True)
class Departure(Finding):
    """A finding that `side` sent `found` where the record has `expected`, at the record's `t`."""

    after: str
    expected: str
    found: str

    def __str__(self) -> str:
        return self.text

    def to_json(self) -> dict[str, object]:
        details = {"after": self.after, "expected": self.expected, "found": self.found}
        return super().to_json() | details


def departure(t: float, side: Side, after: str, expected: str, found: str) -> Departure:
    place = f"At {t:.1f} s of the record" + (f", after {after}," if after else "")
    text = f"{place} the {side} sent {found} where the record has {expected}."
    return Departure(t, side, Rule.DEPARTURE, text, after=after, expected=expected, found=found)


def contrast(step: Step, frame: Frame, *, rate_is_free: bool) -> tuple[str, str] | None:
    """The recorded message and this one of the same name, in the respect that changes the call."""
    recorded = step.frame
    assert recorded is not None
    if frame.fcf is Fcf.DCS:
        old, new = Mode.from_dcs(recorded.fif), Mode.from_dcs(frame.fif)
        if old and new and rate_is_free:
            new = new.with_carrier(old.carrier)
        texts = _selection(old), _selection(new)
    elif frame.fcf is Fcf.PPR:
        texts = _request(recorded), _request(frame)
    else:
        return None
    return None if texts[0] == texts[1] else texts


def _selection(mode: Mode | None) -> str:
    if mode is None:
        return "a DCS that is not valid"
    ecm_text = f"ECM of {mode.frame_size} octets" if mode.ecm else "no ECM"
    size = f"{mode.format.width} pixels at {inch_based(mode.resolution)} dpi"
    return f"DCS ({mode.carrier} bit/s, {mode.coding.name}, {size}, {ecm_text})"


def _request(ppr: Frame) -> str:
    """The bits past the end of the block may be set or clear, so a run up to 255 is left out."""
    numbers = ecm.requested_frames(ppr)
    last = ecm.BLOCK_FRAMES - 1
    while numbers[-1:] == [last]:
        numbers.pop()
        last -= 1
    return f"PPR for frames {ranges(numbers, most=16) or 'at the end'}"


def changed_fields(recorded: Frame, frame: Frame) -> str:
    """What differs between two of DIS, DTC or DCS, in words."""
    old, new = (
        {row.label: row.value for row in Fif(f.fif).describe(is_command=f.fcf is Fcf.DCS)}
        for f in (recorded, frame)
    )
    labels = (label for label in old | new if old.get(label) != new.get(label))
    return "; ".join(f"{k}: {new.get(k, 'no')} for {old.get(k, 'no')}" for k in labels)


def page_departures(record: Analysis, replayed: Analysis, side: Side) -> Iterator[Departure]:
    """Bi-level pages of `side` that the record has without a finding, and that now differ."""
    for (old, was), (new, now) in zip(record.decode(), replayed.decode(), strict=False):
        if old.first.side is not side or new.first.side is not side or not new.is_confirmed:
            continue
        if not (was and was.page and is_in_record(old, record)) or was.damaged or was.bad_rows:
            continue
        before, after = was.page.image, now.page.image if now and now.page else None
        if isinstance(before, Bitmap) and before != after:
            expected = f"one of {before.width} x {before.height} pixels"
            found = f"a page {old.number} {_change(before, after)}"
            yield departure(old.first.t, side, "", expected, found)


def _change(before: Bitmap, after: object) -> str:
    if not isinstance(after, Bitmap):
        return "that cannot be read as black and white"
    if after.rows.shape != before.rows.shape:
        return f"of {after.width} x {after.height} pixels"
    rows = np.flatnonzero((after.rows != before.rows).any(axis=1))
    return f"that differs in rows {ranges(map(int, rows))}"
