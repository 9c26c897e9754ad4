"""The line of text that a sender may print above each page."""

import unicodedata

import numpy as np
from PIL import Image, ImageDraw

from faxemu.codecs.image import Pixels, Resolution
from faxemu.documents.fonts import PILLOW, Typeface
from faxemu.imaging.resample import resize_pixels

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
