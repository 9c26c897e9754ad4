"""What an inspection found, as data, as JSON and as text."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from faxemu.documents.summary import PageSummary
from faxemu.findings import Finding

NAME_COLUMN = 28


@dataclass(frozen=True)
class Part:
    """A stretch of a file: a marker segment, coded data, or a group of those."""

    name: str
    offset: int
    size: int
    detail: str = ""
    parts: tuple[Part, ...] = ()

    @classmethod
    def around(cls, name: str, detail: str, parts: Iterable[Part]) -> Part:
        inner = tuple(parts)
        return cls(name, inner[0].offset, inner[-1].end - inner[0].offset, detail, inner)

    @property
    def end(self) -> int:
        return self.offset + self.size

    def moved(self, distance: int) -> Part:
        parts = tuple(part.moved(distance) for part in self.parts)
        return replace(self, offset=self.offset + distance, parts=parts)

    def to_json(self) -> dict[str, object]:
        own = {"name": self.name, "offset": self.offset, "size": self.size, "detail": self.detail}
        return {**own, "parts": [part.to_json() for part in self.parts]}

    def lines(self, depth: int = 0) -> Iterator[str]:
        name = "  " * depth + self.name
        yield f"{self.offset:>9} {self.size:>8}  {name:<{NAME_COLUMN}} {self.detail}".rstrip()
        for part in self.parts:
            yield from part.lines(depth + 1)


@dataclass(frozen=True)
class InspectedPage:
    summary: PageSummary
    offset: int
    parts: tuple[Part, ...]
    breaches: tuple[Finding, ...]
    notes: tuple[Finding, ...] = ()
    mode: int | None = None  # of T.44

    def to_json(self) -> dict[str, object]:
        facts = {key: value for key, value in self.summary.to_json().items() if key != "flaws"}
        parts = [part.to_json() for part in self.parts]
        return {**facts, "mode": self.mode, "offset": self.offset, "parts": parts}


@dataclass(frozen=True)
class Inspection:
    size: int  # of the file
    pages: list[InspectedPage]
    paths: list[Path]  # the images written

    @property
    def ok(self) -> bool:
        return not any(page.breaches for page in self.pages)

    def to_json(self) -> dict[str, object]:
        pages = list(enumerate(self.pages, 1))
        return {
            "ok": self.ok,
            "file_bytes": self.size,
            "pages": [page.to_json() for page in self.pages],
            "findings": [_json(number, each) for number, page in pages for each in page.breaches],
            "notes": [_json(number, each) for number, page in pages for each in page.notes],
            "files": [str(path) for path in self.paths],
        }

    def lines(self) -> Iterator[str]:
        for number, page in enumerate(self.pages, 1):
            yield f"page {number}: {page.summary}"
            yield from [f"{'offset':>9} {'size':>8}"] if page.parts else []
            for part in page.parts:
                yield from part.lines()
            yield ""
        yield from (f"wrote {path}" for path in self.paths)
        for number, page in enumerate(self.pages, 1):
            for each in page.notes + page.breaches:
                where = "" if each.offset is None else f", offset {each.offset}"
                yield f"{'note' if each.is_note else 'breach'}: page {number}{where}: {each}"
        count = sum(len(page.breaches) for page in self.pages)
        yield {0: "no breach found", 1: "1 breach"}.get(count, f"{count} breaches")


def _json(page: int, breach: Finding) -> dict[str, object]:
    return {"page": page, "offset": None} | breach.to_json()
