"""Plain text, wrapped and paginated on A4 as a printer would."""

import re
from functools import partial

import numpy as np
from PIL import Image, ImageDraw

from faxemu.codecs.image import Kind, Pixels, check_size
from faxemu.documents.fonts import MONOSPACED, Typeface, without_invisibles
from faxemu.documents.readers.source import FileSource, Original, damaged, no_font
from faxemu.errors import InputError
from faxemu.findings import Finding, Rule
from faxemu.imaging.resample import resize_pixels
from faxemu.plaintext import encoding_of

# In points.
PAPER = 595, 842
MARGIN = 42
TEXT_SIZE = 10.5
LINE_HEIGHT = 11.6
COLUMNS, LINES = 80, 66  # those of a line printer, for which reports are laid out
MEASURING_SIZE = 100
# A terminal's colour codes, a bell, and the overstriking with which `man` makes bold.
TERMINAL_CODES = re.compile("\x1b\\[[0-9;]*[mK]|\x07|.\x08")
DOS_END_MARK = "\x1a"
CONTROL = re.compile("[\0-\x06\x0e-\x1a\x1c-\x1f\x7f]")  # all but layout and those codes


class TextSource(FileSource):
    def __init__(self, data: bytes) -> None:
        self._encoding = "utf-8" if is_damaged_utf8(data) else encoding_of(data) or "utf-8"
        text = data.decode(self._encoding, "replace").removesuffix(DOS_END_MARK)
        characters = without_invisibles(TERMINAL_CODES.sub("", text)).rstrip()
        if not characters:
            raise InputError("the file has nothing but white space")
        if not self._encoding.startswith("utf") and not data.isascii():
            guess = f"the text is taken to be in {self._encoding}"
            self.findings = (Finding.of(Rule.ENCODING_GUESSED, guess),)
        self._face = Typeface(MONOSPACED, MEASURING_SIZE)
        room = self._face.length("0" * COLUMNS) + 1
        self._pages: list[list[str]] = []
        for sheet in characters.lstrip("\f").split("\f"):
            paragraphs = (line.expandtabs().rstrip() for line in sheet.rstrip().splitlines())
            lines = [line for each in paragraphs for line in self._face.wrap(each, room)]
            self._pages += [lines[top : top + LINES] for top in range(0, len(lines) or 1, LINES)]

    def __len__(self) -> int:
        return len(self._pages)

    def check(self, index: int) -> list[Finding]:
        text = "".join(self._pages[index])
        if "\ufffd" in text or CONTROL.search(text):
            return [damaged(f"some octets are not text in {self._encoding}")]
        lacking = self._face.lacking(text)
        return [no_font(lacking)] if lacking else []

    def original(self, index: int) -> Original:
        draw = partial(draw_lines, self._pages[index])
        return Original(Kind.BILEVEL, *PAPER, (72, 72), draw, is_raster=False)


def is_damaged_utf8(data: bytes) -> bool:
    """Such a file is refused. Read in a code page, all its accents would go out garbled."""
    text = data.decode("utf-8", "replace")
    return 0 < 4 * text.count("\ufffd") <= len(text) - len(text.encode("ascii", "ignore"))


def draw_lines(lines: list[str], width: int, height: int) -> Pixels:
    scale = width / PAPER[0]
    size = width, round(PAPER[1] * scale)
    check_size(*size)
    face = Typeface(MONOSPACED, max(1, int(TEXT_SIZE * scale)))
    image = Image.new("L", size, 255)
    draw = ImageDraw.Draw(image)
    for number, line in enumerate(lines, 1):
        face.draw(draw, round(MARGIN * scale), round((MARGIN + number * LINE_HEIGHT) * scale), line)
    return resize_pixels(np.asarray(image), width, height)
