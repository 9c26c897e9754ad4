"""Text drawn in whichever installed font has its characters."""

import ctypes
import functools
import io
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby

from PIL import ImageDraw, ImageFont, features

Font = ImageFont.FreeTypeFont | ImageFont.ImageFont

PILLOW = "Pillow's own"  # it has little beyond ASCII
PDFIUM_FONTS = ("Helvetica", "Courier")  # these have the Western European letters
# These are tried last, wherever the system keeps them.
SYSTEM_FONTS = (
    "DejaVuSans.ttf",
    "NotoSans-Regular.ttf",
    "NotoSansCJK-Regular.ttc",
    "DroidSansFallbackFull.ttf",
    "Arial Unicode.ttf",
    "arial.ttf",
    "msyh.ttc",
)
MONOSPACED = ("DejaVuSansMono.ttf", "LiberationMono-Regular.ttf", "consola.ttf", "Courier")
NO_CHARACTER = "\U0010ffff"
LAST_WORD = re.compile(r"(?<=[ -])[^ -]*$")


@dataclass(frozen=True)
class Typeface:
    """Some fonts at one size in pixels, in order of preference. The system's fonts follow them."""

    names: tuple[str, ...]
    size: int

    def has(self, character: str) -> bool:
        return self._font_for(character) is not None

    def lacking(self, text: str) -> str:
        """The characters of `text` that cannot be drawn, each once."""
        has_bidi = features.check("raqm")
        return "".join(
            character
            for character in dict.fromkeys(text)
            if not character.isspace()
            and not (self.has(character) and (has_bidi or not is_right_to_left(character)))
        )

    def length(self, text: str) -> float:
        return sum(font.getlength(run) for run, font in self._runs(text))

    def wrap(self, text: str, room: float) -> Iterator[str]:
        """One paragraph as lines that fit in `room` pixels, broken between words if it can be."""
        start = 0
        while True:
            end = start + self._fitting(text, start, room)
            if end >= len(text):
                yield text[start:]
                return
            last_word = LAST_WORD.search(text, start, end)
            if text[end] != " " and last_word and text[start : last_word.start()].strip():
                end = last_word.start()
            yield text[start:end].rstrip()
            start = end
            while text.startswith(" ", start):
                start += 1
            if start == len(text):
                return

    def draw(self, on: ImageDraw.ImageDraw, left: float, baseline: float, text: str) -> None:
        """Draw one line in black."""
        for run, font in self._runs(text):
            on.text((left, baseline), run, 0, font, anchor="ls")
            left += font.getlength(run)

    def _fitting(self, text: str, start: int, room: float) -> int:
        """How many characters from `start` fit on a line: at least one."""
        end, used = start, 0.0
        while end < len(text) and (used := used + advance(self, text[end])) <= room:
            end += 1
        if not text[start:end].isascii():  # the line as a whole may take another font
            while end > start and self.length(text[start:end]) > room:
                end -= 1
        return max(1, end - start)

    def _runs(self, text: str) -> Iterator[tuple[str, Font]]:
        """The text in pieces of one font each; in one piece if a font has it all, for shaping."""
        for font in self._fonts():
            if all(has_glyph(font, character) for character in set(text)):
                yield text, font
                return
        for found, characters in groupby(text, self._font_for):
            yield "".join(characters), found or next(self._fonts())

    def _font_for(self, character: str) -> Font | None:
        return next((font for font in self._fonts() if has_glyph(font, character)), None)

    def _fonts(self) -> Iterator[Font]:
        return filter(None, (load_font(name, self.size) for name in self.names + SYSTEM_FONTS))


def is_right_to_left(character: str) -> bool:
    return unicodedata.bidirectional(character) in ("R", "AL")


def without_invisibles(text: str) -> str:
    """Text in composed form, without the marks that only steer line breaking or direction."""
    return re.sub(
        "[\xad\u200b-\u200f\u202a-\u202e\u2060\u2066-\u2069\ufe00-\ufe0f\ufeff]",
        "",
        unicodedata.normalize("NFC", text),
    )


@functools.lru_cache(maxsize=4096)
def advance(typeface: Typeface, character: str) -> float:
    return typeface.length(character)


@functools.lru_cache(maxsize=128)
def load_font(name: str, size: int) -> Font | None:
    if name == PILLOW:
        return ImageFont.load_default(size)
    with suppress(OSError):
        return ImageFont.truetype(pdfium_font(name) if name in PDFIUM_FONTS else name, size)
    return None


def pdfium_font(name: str) -> io.BytesIO:
    """The font file with which PDFium draws one of the standard fonts of PDF."""
    import pypdfium2.raw as raw

    from faxemu.documents.readers.pdf.drawing import PDFIUM_LOCK

    with PDFIUM_LOCK:
        document = raw.FPDF_CreateNewDocument()
        font, size = raw.FPDFText_LoadStandardFont(document, name.encode()), ctypes.c_size_t()
        raw.FPDFFont_GetFontData(font, None, 0, size)
        data = (ctypes.c_uint8 * size.value)()
        raw.FPDFFont_GetFontData(font, data, len(data), size)
        raw.FPDFFont_Close(font)
        raw.FPDF_CloseDocument(document)
    return io.BytesIO(bytes(data))


@functools.lru_cache(maxsize=4096)
def has_glyph(font: Font, character: str) -> bool:
    """Pillow does not say; but a font draws every character that it lacks the same way."""
    if character.isascii():
        return True
    return bytes(font.getmask(character)) != bytes(font.getmask(NO_CHARACTER))
