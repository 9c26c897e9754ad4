"""One fault or oddity in a call, a page or a file."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from enum import StrEnum

from faxemu.findings.rules import Rule, Severity


class Side(StrEnum):
    """One end of a call."""

    CALLER = "caller"
    ANSWERER = "answerer"

    @property
    def other(self) -> Side:
        return Side.ANSWERER if self is Side.CALLER else Side.CALLER


@dataclass(frozen=True, slots=True)
class Finding:
    """A fault or an oddity. Outside a call it has no side and its time is 0: see `Finding.of`."""

    t: float  # seconds from the start of the call
    side: Side | None  # whose fault it is
    rule: Rule
    text: str  # what happened
    _: KW_ONLY
    page: int | None = None  # counted from 1
    offset: int | None = None  # in octets, from the start of the coded data or file
    value: float | None = None  # what was measured, in `unit`
    unit: str = ""
    is_note: bool = False  # it is harmless here, whatever the severity of its rule
    unsure: bool = False  # a gap in the evidence may be the cause

    def __post_init__(self) -> None:
        object.__setattr__(self, "rule", Rule(self.rule))  # a rule may be given by its name

    @classmethod
    def of(
        cls,
        rule: Rule,
        text: str,
        offset: int | None = None,
        *,
        page: int | None = None,
        is_note: bool = False,
    ) -> Finding:
        """A finding about coded data or a document. `at` places it in a call."""
        return cls(0.0, None, rule, text, page=page, offset=offset, is_note=is_note)

    def at(self, t: float, side: Side) -> Finding:
        return replace(self, t=t, side=side)

    @property
    def severity(self) -> Severity:
        return Severity.NOTE if self.is_note else self.rule.severity

    @property
    def clause(self) -> str:
        return self.rule.clause

    @property
    def requirement(self) -> str:
        return self.rule.requirement

    def within(self, place: str, offset: int | None = None) -> Finding:
        """The same, said of a part of the data such as a layer, which begins at `offset`."""
        found_at = offset if self.offset is None else self.offset
        return replace(self, text=f"{place}: {self.text}", offset=found_at)

    def __str__(self) -> str:
        return f"{self.rule}: {self.text}" + (f" ({self.clause})" if self.clause else "")

    def to_json(self) -> dict[str, object]:
        """A field that does not apply is left out."""
        record: dict[str, object] = {
            "t": self.side and round(self.t, 3),
            "from": self.side and self.side.value,
            "rule": self.rule.name,
            "severity": "unsure" if self.unsure else self.severity.value,
            "text": self.text,
            "clause": self.clause,
            "page": self.page,
            "offset": self.offset,
        }
        if self.value is not None:
            record |= {"value": round(self.value, 3), "unit": self.unit}
        return {key: value for key, value in record.items() if value is not None}
