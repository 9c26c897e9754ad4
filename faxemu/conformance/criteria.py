"""A criterion: what was measured of a device, against which limit, and whether that was met."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Criterion:
    what: str
    measured: str
    limit: str
    passed: bool
    value: float | None = None

    @classmethod
    def of_number(
        cls,
        what: str,
        value: float,
        least: float | None = None,
        most: float | None = None,
        unit: str = "",
        slack: float = 0.0,
    ) -> Criterion:
        """`slack` is how far the measurement may be out. The device has the benefit of it."""
        if least is None:
            limit = f"at most {most:g}"
        elif most is None:
            limit = f"at least {least:g}"
        else:
            limit = f"{least:g}" if least == most else f"{least:g} to {most:g}"
        limit = f"{limit} {unit}".rstrip() + (f", give or take {slack:g}" if slack > 0.01 else "")
        is_low = least is not None and value < least - slack
        is_high = most is not None and value > most + slack
        measured = f"{round(value, 2):g} {unit}".rstrip()
        return cls(what, measured, limit, not (is_low or is_high), value)

    def __str__(self) -> str:
        return f"{self.what}: {self.measured} (limit: {self.limit})"

    def to_json(self) -> dict[str, object]:
        return vars(self) | {"value": None if self.value is None else round(self.value, 3)}
