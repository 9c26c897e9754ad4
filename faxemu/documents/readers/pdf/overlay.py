"""A drawing in PDF operators that will lie over a page: paths, appearances and lettering."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pikepdf
from pikepdf import Dictionary, Name, Stream
from PIL import Image, ImageDraw

from faxemu.documents.fonts import Typeface, without_invisibles
from faxemu.documents.readers.pdf.objects import entry, numbers, rectangle

Box = tuple[float, float, float, float]  # left, bottom, right, top
Colour = Sequence[float]  # grey, RGB or CMYK; empty for none
Point = tuple[float, float]

BLACK = (0.0,)
COLOUR_OPERATORS = {1: "g", 3: "rg", 4: "k"}
PIXELS_PER_POINT = 8  # of lettering, which is an image so that it can be in any installed font
MOST_PIXELS = 1 << 25
LINE_HEIGHT = 1.15
BASELINE = 0.9  # below the top of a line, as a share of the text's size
USUAL_SIZE = 12.0


@dataclass(frozen=True)
class TextStyle:
    size: float = USUAL_SIZE  # in points; text that does not fit is made smaller
    colour: Colour = BLACK
    font: str = "Helvetica"
    alignment: float = 0  # 0 for left, 0.5 for centred, 1 for right
    wraps: bool = True  # otherwise it is one line, half way up the box
    cells: int = 0  # of a comb field, each for one character
    rotation: int = 0  # degrees anticlockwise


class Overlay:
    def __init__(self, pdf: pikepdf.Pdf) -> None:
        self.lacking = ""  # the characters that no font could draw
        self._pdf = pdf
        self._steps: list[str] = []
        self._resources: dict[str, dict[str, Any]] = {}

    def __bool__(self) -> bool:
        return bool(self._steps)

    def form(self, box: Box) -> Stream:
        """The whole drawing as a form XObject."""
        resources = {f"/{kind}": Dictionary(table) for kind, table in self._resources.items()}
        data = "\n".join(self._steps).encode()
        return Stream(self._pdf, data, Subtype=Name.Form, BBox=box, Resources=Dictionary(resources))

    def write(self, operator: str, *operands: float) -> None:
        self._steps.append(" ".join([*(f"{operand:.4f}" for operand in operands), operator]))

    def named(self, kind: str, resource: Any) -> str:
        """Add a resource, and give its name."""
        table = self._resources.setdefault(kind, {})
        table[key := f"/R{len(table)}"] = resource
        return key

    def set_state(self, **entries: Any) -> None:
        self.write(f"{self.named('ExtGState', Dictionary(**entries))} gs")

    def path(self, points: Iterable[Point], *, closed: bool = False) -> None:
        for place, point in enumerate(points):
            self.write("l" if place else "m", *point)
        if closed:
            self.write("h")

    def paint(self, stroke: Colour, fill: Colour = (), width: float = 1) -> None:
        """Paint the paths just made. Colours cannot be set inside a path, so they go before it."""
        start = len(self._steps)
        while start and self._steps[start - 1][-2:] in (" m", " l", "h"):
            start -= 1
        paths, self._steps = self._steps[start:], self._steps[:start]
        is_stroked = len(stroke) in COLOUR_OPERATORS and width > 0
        is_filled = len(fill) in COLOUR_OPERATORS
        if not paths or not (is_stroked or is_filled):
            return
        if is_stroked:
            self.write(COLOUR_OPERATORS[len(stroke)].upper(), *stroke)
            self.write("w", width)
        if is_filled:
            self.write(COLOUR_OPERATORS[len(fill)], *fill)
        self._steps += [*paths, "B" if is_stroked and is_filled else "S" if is_stroked else "f"]

    def frame(self, box: Box, stroke: Colour, fill: Colour = (), width: float = 1) -> None:
        left, bottom, right, top = inset(box, width / 2)
        self.path([(left, bottom), (right, bottom), (right, top), (left, top)], closed=True)
        self.paint(stroke, fill, width)

    def place(self, form: Stream, box: Box) -> None:
        """Draw an appearance stream so that it fills `box` (ISO 32000-1 12.5.5)."""
        a, b, c, d, e, f = (*numbers(entry(form, "Matrix")), 1, 0, 0, 1, 0, 0)[:6]
        if entry(form, "BBox") is None:
            form.BBox = 0, 0, box[2] - box[0], box[3] - box[1]
        left, bottom, right, top = rectangle(entry(form, "BBox"))
        corners = [(x, y) for x in (left, right) for y in (bottom, top)]
        xs, ys = [a * x + c * y + e for x, y in corners], [b * x + d * y + f for x, y in corners]
        if max(xs) > min(xs) and max(ys) > min(ys):
            across = (box[2] - box[0]) / (max(xs) - min(xs))
            down = (box[3] - box[1]) / (max(ys) - min(ys))
            self.write("cm", across, 0, 0, down, box[0] - across * min(xs), box[1] - down * min(ys))
            form.Subtype = Name.Form
            self.write(f"{self.named('XObject', form)} Do")

    def letter(self, text: str, box: Box, style: TextStyle) -> None:
        """Write text in a box, smaller than asked for if that is the only way to show it all."""
        text = plain(text)
        width, height = max(1, box[2] - box[0]), max(1, box[3] - box[1])
        if not text.strip():
            return
        if style.rotation % 180:
            width, height = height, width
        scale = min(PIXELS_PER_POINT, math.sqrt(MOST_PIXELS / (width * height)))
        self.lacking += lacking(text)
        image = lettering(text, math.ceil(width * scale), math.ceil(height * scale), scale, style)
        mask = Stream(self._pdf, image.tobytes(), Subtype=Name.Image, ImageMask=True)
        mask.Width, mask.Height, mask.BitsPerComponent = *image.size, 1
        cos, sin = math.cos(math.radians(style.rotation)), math.sin(math.radians(style.rotation))
        colour = style.colour if len(style.colour) in COLOUR_OPERATORS else BLACK
        self.write("q")
        self.write("cm", cos, sin, -sin, cos, (box[0] + box[2]) / 2, (box[1] + box[3]) / 2)
        self.write("cm", width, 0, 0, height, -width / 2, -height / 2)
        self.write(COLOUR_OPERATORS[len(colour)], *colour)
        self.write(f"{self.named('XObject', mask)} Do Q")


def inset(box: Box, by: float) -> Box:
    return box[0] + by, box[1] + by, box[2] - by, box[3] - by


def plain(text: str) -> str:
    return without_invisibles(text).replace("\0", "").expandtabs(4).rstrip()


def lacking(text: str) -> str:
    return "" if text.isascii() else Typeface(("Helvetica",), 24).lacking(plain(text))


def lettering(text: str, width: int, height: int, scale: float, style: TextStyle) -> Image.Image:
    size = min(style.size * scale, height)
    while True:
        face = Typeface((style.font,), max(1, round(size)))
        lines = [" ".join(text.splitlines())]
        if style.wraps:
            lines = [line for each in text.splitlines() for line in face.wrap(each, width)]
        rows = face.size * (LINE_HEIGHT * len(lines) if style.wraps else 1)
        if size < 2 or (rows <= height and max(map(face.length, lines)) <= width):
            break
        size *= 0.92
    image = Image.new("1", (width, height), 1)
    draw = ImageDraw.Draw(image)
    baseline = BASELINE * face.size if style.wraps else height / 2 + 0.28 * face.size
    if len(lines[0]) <= style.cells and not style.wraps:
        for cell, character in enumerate(lines[0]):
            middle = (cell + 0.5) * width / style.cells
            face.draw(draw, middle - face.length(character) / 2, baseline, character)
        return image
    for number, line in enumerate(lines):
        left = (width - face.length(line)) * style.alignment
        face.draw(draw, left, baseline + number * LINE_HEIGHT * face.size, line)
    return image
