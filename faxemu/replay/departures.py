"""How a replayed call compares with its record."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.describe import split_ppr
from faxemu.codecs.image import Bitmap, Resolution
from faxemu.documents.format import Coding, inch_based
from faxemu.findings import Finding, Rule, Side
from faxemu.plaintext import ranges
from faxemu.replay.payloads import is_in_record
from faxemu.t30.carriers import Carrier
from faxemu.t30.fields import Fif
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.mode import Mode

SILENCE, INVALID_DCS = "nothing", "a DCS that is not valid"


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


def contrast(recorded: Frame, frame: Frame, *, rate_is_free: bool) -> tuple[str, str] | None:
    """Two DCS or two PPR in words, if they differ in a way that changes the call."""
    if frame.fcf is Fcf.PPR:
        was, now = split_ppr(recorded)[0], split_ppr(frame)[0]
        texts = [f"PPR for frames {ranges(n, most=16) or 'at the end'}" for n in (was, now)]
        return None if was == now else (texts[0], texts[1])
    if frame.fcf is not Fcf.DCS:
        return None
    old, new = _selection(recorded), _selection(frame)
    if old and new and rate_is_free:
        new = new._replace(carrier=old.carrier)
    return None if old == new else (str(old or INVALID_DCS), str(new or INVALID_DCS))


class _Selection(NamedTuple):
    carrier: Carrier
    coding: Coding
    width: int
    resolution: Resolution
    frame_size: int | None  # None without ECM

    def __str__(self) -> str:
        ecm = f"ECM of {self.frame_size} octets" if self.frame_size else "no ECM"
        size = f"{self.width} pixels at {self.resolution} dpi"
        return f"DCS ({self.carrier} bit/s, {self.coding.name}, {size}, {ecm})"


def _selection(dcs: Frame) -> _Selection | None:
    if not (mode := Mode.from_dcs(dcs.fif)):
        return None
    size = mode.format.width, inch_based(mode.resolution)
    return _Selection(mode.carrier, mode.coding, *size, mode.frame_size if mode.ecm else None)


def changed_fields(recorded: Frame, frame: Frame) -> str:
    """What differs between two of DIS, DTC or DCS, in words."""
    old, new = (
        {row.label: row.value for row in Fif(f.fif).describe(is_command=f.fcf is Fcf.DCS)}
        for f in (recorded, frame)
    )
    labels = (label for label in old | new if old.get(label) != new.get(label))
    return "; ".join(f"{k}: {new.get(k, 'no')} in place of {old.get(k, 'no')}" for k in labels)


def page_departures(record: Analysis, replayed: Analysis, side: Side) -> Iterator[Departure]:
    """Bi-level pages of `side` that the record has undamaged, and that now differ."""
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
