"""The calls of one or more captures: a line for each, and the totals."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from faxemu.analysis.endings import find_ending
from faxemu.analysis.examine import Verdict, examine
from faxemu.analysis.printout import printout
from faxemu.capture.call import Call
from faxemu.capture.importers import Progress, read_capture
from faxemu.errors import InputError
from faxemu.findings import Side
from faxemu.plaintext import count
from faxemu.t30.result import Outcome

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


@dataclass
class CallList:
    """Calls under their numbers. With `failed` some are not listed, but the totals count all."""

    verdicts: Mapping[int, Verdict]
    summary: bool = False
    failed: bool = False
    captures: Mapping[int, Path] = field(default_factory=dict)  # the file of each call
    errors: list[InputError] = field(default_factory=list)  # why other files could not be read
    files: Mapping[int, list[Path]] = field(default_factory=dict)  # that hold each call's pages

    @property
    def ok(self) -> bool:
        return all(verdict.ok for verdict in self.verdicts.values())

    @property
    def listed(self) -> dict[int, Verdict]:
        return {n: v for n, v in self.verdicts.items() if not (self.failed and v.ok)}

    @property
    def outcomes(self) -> Counter[Outcome]:
        return Counter(verdict.outcome for verdict in self.verdicts.values())

    @property
    def confirmed_pages(self) -> int:
        return sum(sum(verdict.confirmed) for verdict in self.verdicts.values())

    @property
    def totals(self) -> str:
        """Such as "3 calls: 1 ok, 2 failed (2 busy); 4 pages confirmed"."""
        failures = self.outcomes
        good, unknown = failures.pop(Outcome.OK, 0), failures.pop(Outcome.INCOMPLETE, 0)
        kinds = ", ".join(f"{number} {outcome}" for outcome, number in failures.most_common())
        text = f"{count(len(self.verdicts), 'call')}: {good} ok, {failures.total()} failed"
        text += f" ({kinds})" * bool(kinds) + f", {unknown} incomplete" * bool(unknown)
        return f"{text}; {count(self.confirmed_pages, 'page')} confirmed"

    def lines(self) -> Iterator[str]:
        """What `faxemu analyze` prints. Each call has one line of the table, however long."""
        rows = [("call", "time", "from", "to", "outcome", "cause")]
        rows += ((str(number), *index_row(verdict)) for number, verdict in self.listed.items())
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        yield from ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        yield from ("", f"Total of {self.totals}")
        for number, verdict in self.listed.items():
            yield from () if self.summary else ("", *printout(verdict, number))
            yield from (f"Wrote {path}" for path in self.files.get(number, ()))

    def to_json(self) -> dict[str, object]:
        outcomes = self.outcomes
        good, unknown = outcomes[Outcome.OK], outcomes[Outcome.INCOMPLETE]
        totals = {
            "calls": outcomes.total(),
            "ok": good,
            "failed": outcomes.total() - good - unknown,
            "incomplete": unknown,
            "pages": self.confirmed_pages,
            "outcomes": {outcome.value: number for outcome, number in outcomes.most_common()},
        }
        return {"calls": [self._call_json(*item) for item in self.listed.items()], "totals": totals}

    def _call_json(self, number: int, verdict: Verdict) -> dict[str, object]:
        files = [str(path) for path in self.files.get(number, ())]
        place = {"call": number, "capture": str(self.captures.get(number, "")), "files": files}
        if not self.summary:
            return verdict.to_json() | place
        return place | {
            "ok": verdict.ok,
            "outcome": verdict.outcome.value,
            "diagnosis": verdict.diagnosis,
            "facts": verdict.analysis.call.facts,
            "idents": {side.value: verdict.analysis.ident(side) for side in Side},
        }


def analyze(
    *captures: str | Path,
    call: int | None = None,
    summary: bool = False,
    failed: bool = False,
    progress: Progress | None = None,
) -> CallList:
    """Explain every call in captures, pcaps, recordings or logs.

    Args:
        captures: The files. "-" is standard input.
        call: Take only this call, counted from 1 across the files.
        summary: Give only the list and its totals, and not the details of each call.
        failed: List only the calls that did not end "ok".
        progress: Is given the octets read of each file, and its size.

    Raises:
        InputError: No file could be read, or there is no such call.
    """
    found: list[tuple[Path, Call]] = []
    errors = []
    for path in map(Path, captures):
        try:
            found += [(path, each) for each in read_capture(path, progress)]
        except InputError as error:
            errors.append(error)
    if not found:
        raise errors[0] if errors else InputError("there is no capture to analyze")
    if call is not None and not 1 <= call <= len(found):
        where = captures[0] if len(captures) == 1 else "these files"
        raise InputError(f"there is no call {call}: the last in {where} is {len(found)}")
    for path, each in found if len(captures) > 1 else ():
        each.facts["Capture"] = str(path)
    chosen = {n: item for n, item in enumerate(found, 1) if call in (None, n)}
    verdicts = {number: examine(each) for number, (_, each) in chosen.items()}
    paths = {number: path for number, (path, _) in chosen.items()}
    return CallList(verdicts, summary, failed, paths, errors)
