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

import numpy as np
from PIL import Image, ImageDraw, ImageFont, features

from faxemu.codecs.image import Pixels, Resolution
from faxemu.imaging.resample import resize_pixels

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


# The line of text that a sender may print above each page.

# In inches.
LINE_HEIGHT = 0.16
TEXT_SIZE = 0.125
SMALLEST_TEXT = 0.09
MARGIN = 0.3
MOST_LINES = 4
MOST_CHARACTERS = 1000


def draw_header(text: str, width: int, resolution: Resolution) -> Pixels:
    """Grey pixels of the text, made smaller and then wrapped if it is too long for one line."""
    dpi = resolution.x
    margin, line_height = round(MARGIN * dpi), round(LINE_HEIGHT * dpi)
    room = width - 2 * margin
    face = Typeface((PILLOW,), round(TEXT_SIZE * dpi))
    text = drawable(text[:MOST_CHARACTERS], face)
    if (length := face.length(text)) > room:
        size = max(round(SMALLEST_TEXT * dpi), int(face.size * room / length) - 1)
        face = Typeface(face.names, size)
    lines = [text] if face.length(text) <= room else list(face.wrap(text, room))[:MOST_LINES]
    image = Image.new("L", (width, line_height * len(lines)), 255)
    draw = ImageDraw.Draw(image)
    for number, line in enumerate(lines):
        face.draw(draw, margin, round((number + 0.78) * line_height), line)
    return resize_pixels(np.asarray(image), width, round(image.height * resolution.y / dpi))


def drawable(text: str, face: Typeface) -> str:
    """The text with spaces for control characters, and a stand-in for each that no font has."""

    def shown(character: str) -> str:
        if not character.isprintable():
            return " "
        if face.has(character):
            return character
        unaccented = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
        return unaccented or f"[U+{ord(character):04X}]"

    return "".join(map(shown, unicodedata.normalize("NFC", text)))
