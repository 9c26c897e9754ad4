"""The facts of a page without its pixels, for reports and for the index of stored pages."""

from dataclasses import dataclass
from typing import Any, Self

from faxemu.codecs.image import Resolution
from faxemu.documents.decoder import ReceivedPage
from faxemu.documents.format import Coding
from faxemu.findings import Finding


@dataclass(frozen=True)
class PageSummary:
    coding: Coding
    width: int
    height: int  # 0 for a page that could not be decoded
    resolution: Resolution
    size: int | None  # coded octets; None in a JBIG2 file, whose pages share theirs
    bad_rows: int = 0
    damaged: bool = False
    flaws: tuple[Finding, ...] = ()

    @classmethod
    def of(cls, received: ReceivedPage) -> Self:
        shape = received.page or received.format
        return cls(
            received.coding,
            shape.width,
            received.page.height if received.page else 0,
            shape.resolution,
            None if received.coding is Coding.JBIG2 else len(received.data),
            len(received.bad_rows),
            received.damaged,
            received.flaws,
        )

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        """The reverse of `to_json`. Of each finding, the rule and the text come back."""
        size = record["width"], record["height"], Resolution(*record["resolution"]), record["bytes"]
        flaws = tuple(Finding.of(finding["rule"], finding["text"]) for finding in record["flaws"])
        return cls(Coding(record["coding"]), *size, record["bad_rows"], record["damaged"], flaws)

    def __str__(self) -> str:
        if not self.height:
            return f"{self.coding}, cannot be decoded"
        facts = [self.coding, f"{self.width} x {self.height}"]
        if all(self.resolution):
            facts.append(f"{self.resolution} dpi")
        if self.size is not None:
            facts.append(f"{self.size:,} bytes")
        return ", ".join([*facts, "damaged"] if self.damaged else facts)

    def to_json(self) -> dict[str, object]:
        return {
            "coding": self.coding.value,
            "width": self.width,
            "height": self.height,
            "resolution": list(self.resolution),
            "bytes": self.size,
            "bad_rows": self.bad_rows,
            "damaged": self.damaged,
            "flaws": [finding.to_json() for finding in self.flaws],
        }
