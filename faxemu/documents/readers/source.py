"""What every reader gives: a `FileSource`, whose pages are each an `Original` to draw to size."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

from faxemu.codecs.image import Bitmap, Kind, Pixels
from faxemu.findings import Finding, Rule
from faxemu.imaging.drawing import Drawing, Placement
from faxemu.imaging.resample import resize

Dpi = tuple[float, float]


@dataclass(frozen=True)
class Original:
    """A page as its file has it, the right way up."""

    kind: Kind
    width: float
    height: float
    dpi: Dpi | None  # None where the file does not say
    # The whole page, at a width and height in pixels; None if it has a `drawing` instead.
    draw: Callable[[int, int], Bitmap | Pixels] | None
    is_raster: bool = True  # otherwise it has no pixels of its own, and its size is in points
    drawing: Callable[[Placement], AbstractContextManager[Drawing]] | None = None
    octets: int = 0  # the memory that its pixels take meanwhile
    findings: tuple[Finding, ...] = ()  # what went wrong in decoding it

    @classmethod
    def raster(cls, kind: Kind, image: Bitmap | Pixels, dpi: Dpi | None) -> "Original":
        if isinstance(image, Bitmap):
            width, height, octets = image.width, image.height, image.rows.nbytes
        else:
            (height, width), octets = image.shape[:2], image.nbytes
        return cls(kind, width, height, dpi, lambda *size: resize(image, *size), octets=octets)

    def noting(self, *findings: Finding) -> "Original":
        return replace(self, findings=self.findings + findings)


class FileSource(ABC):
    """The pages of one file.

    A fault that still leaves something to send is a finding. Any other raises an InputError that
    gives the cause alone, without the file's name.
    """

    findings: tuple[Finding, ...] = ()  # those about the file as a whole

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def original(self, index: int) -> Original: ...

    def check(self, index: int) -> list[Finding]:
        """Look for the faults of a page that its decoder would pass over in silence."""
        return []

    def close(self) -> None:  # noqa: B027 (most sources hold nothing)
        """Let go of open files and pixels. The source can still be read afterwards."""


def damaged(text: str) -> Finding:
    return Finding.of(Rule.DOCUMENT_DAMAGED, text)


def no_font(characters: str, font: str = "") -> Finding:
    """The finding for characters that cannot be drawn."""
    shown = ", ".join(
        f"{c} (U+{ord(c):04X})" if c.isprintable() else f"U+{ord(c):04X}" for c in characters[:3]
    )
    shown += f" and {len(characters) - 3} more characters" if characters[3:] else ""
    if not font:
        return Finding.of(Rule.FONT_MISSING, f"no installed font has {shown}")
    text = f'the font "{font}" is not embedded, and its stand-in lacks {shown or "its glyphs"}'
    return Finding.of(Rule.FONT_MISSING, text)


def credible_dpi(x: float, y: float) -> Dpi | None:
    """None for the 0, 1 and NaN with which files say that they have no resolution."""
    return (x, y) if all(20 <= dpi <= 20_000 for dpi in (x, y)) else None
