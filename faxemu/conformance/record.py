"""The record of a run: what was tested, the results, and how they differ from an earlier run's."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from importlib.metadata import version
from pathlib import Path

from faxemu.conformance.trial import Grade, ScenarioResult
from faxemu.errors import InputError
from faxemu.plaintext import natural_key

VERSION = 1  # of the JSON. One without a version has the same `scenarios`, and fewer other keys.
BAD = (Grade.FAILED, Grade.ERROR)


@dataclass(frozen=True)
class Baseline:
    """The grade of each scenario in an earlier run."""

    file: str
    date: str
    grades: Mapping[str, Grade]

    @classmethod
    def read(cls, path: str | Path) -> Baseline:
        """From what `faxemu conform --json` printed. Raises InputError."""
        try:
            record = json.loads(Path(path).read_bytes())
            if (found := record.get("version", VERSION)) > VERSION:
                raise InputError(f"baseline {path}: version {found} needs a newer faxemu")
            grades = {str(s["name"]): Grade(s["result"]) for s in record["scenarios"]}
        except OSError as error:
            raise InputError(f"baseline {path}: {error.strerror}") from None
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise InputError(f"baseline {path}: not the output of `conform --json`") from None
        return cls(str(path), str(record.get("date", "")), grades)


class Run(list[ScenarioResult]):
    """The results of a run, in order. `target` says what was tested, and `options` how."""

    def __init__(self, options: Mapping[str, object], baseline: Baseline | None = None) -> None:
        super().__init__()
        self.target = ""
        self.options = options
        self.baseline = baseline
        self.date = datetime.now().astimezone().replace(microsecond=0)
        self.faxemu_version = version("faxemu")

    @property
    def ok(self) -> bool:
        """Nothing failed, or with a baseline nothing new. A run that judged nothing is not ok."""
        has_judged = any(result.grade in (Grade.PASSED, Grade.FAILED) for result in self)
        is_whole = not any(result.was_interrupted or result.is_mistake for result in self)
        return has_judged and is_whole and not self.newly_failing

    @property
    def failures(self) -> list[ScenarioResult]:
        """With the errors."""
        return [result for result in self if result.grade in BAD and not result.was_interrupted]

    @property
    def newly_failing(self) -> list[ScenarioResult]:
        """A failure that the baseline lacks is new, and so is an error in place of a failure."""
        return [result for result in self.failures if self.before(result) is not result.grade]

    @property
    def newly_passing(self) -> list[ScenarioResult]:
        return [r for r in self if r.grade is Grade.PASSED and self.before(r) in BAD]

    @property
    def newly_skipped(self) -> list[ScenarioResult]:
        """The device no longer offers what these are about."""
        judged = Grade.PASSED, Grade.FAILED
        return [r for r in self if r.grade is Grade.SKIPPED and self.before(r) in judged]

    @property
    def changes(self) -> dict[str, list[ScenarioResult]]:
        return {
            "newly failing": self.newly_failing,
            "newly passing": self.newly_passing,
            "newly skipped": self.newly_skipped,
        }

    def before(self, result: ScenarioResult) -> Grade | None:
        return self.baseline.grades.get(result.scenario.name) if self.baseline else None

    @property
    def idents(self) -> list[str]:
        """What the device called itself, in CSI, TSI or CIG."""
        return list(dict.fromkeys(result.ident for result in self if result.ident))

    @property
    def offers(self) -> list[str]:
        """The field of each different DIS that it opened a call with, in hex."""
        return list(dict.fromkeys(result.dis.hex(" ").upper() for result in self if result.dis))

    @property
    def totals(self) -> dict[Grade, int]:
        return totals_of(self)

    @property
    def clauses(self) -> dict[str, dict[Grade, int]]:
        """The totals of each clause, in the order of the standards."""
        names = sorted({result.scenario.clause for result in self}, key=natural_key)
        return {name: totals_of(r for r in self if r.scenario.clause == name) for name in names}

    def to_json(self) -> dict[str, object]:
        baseline = self.baseline and {"file": self.baseline.file, "date": self.baseline.date} | {
            change.replace(" ", "_"): [result.scenario.name for result in results]
            for change, results in self.changes.items()
        }
        return {
            "version": VERSION,
            "ok": self.ok,
            "faxemu": self.faxemu_version,
            "date": self.date.isoformat(),
            "device": {"target": self.target, "idents": self.idents, "dis": self.offers},
            "options": self.options,
            "totals": self.totals,
            "clauses": self.clauses,
            "baseline": baseline,
            "scenarios": [result.to_json() for result in self],
        }


def totals_of(results: Iterable[ScenarioResult]) -> dict[Grade, int]:
    grades = [result.grade for result in results]
    return {grade: grades.count(grade) for grade in Grade}
