"""Draws annotations and form fields that have no appearance stream (ISO 32000-1 12.5.6, 12.7)."""

import html
import math
import re
from collections.abc import Callable
from dataclasses import replace
from enum import IntFlag
from typing import Any

from pikepdf import Name

from faxemu.documents.readers.pdf.objects import (
    entry,
    inherited,
    integer,
    listed,
    name,
    number,
    numbers,
    rectangle,
    text,
)
from faxemu.documents.readers.pdf.overlay import (
    BLACK,
    USUAL_SIZE,
    Box,
    Colour,
    Overlay,
    Point,
    TextStyle,
    inset,
)

YELLOW, RED = (1.0, 1.0, 0.0), (0.8, 0.0, 0.0)
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)"
PADDING = 2  # points between a frame and its text


class FieldFlag(IntFlag):
    MULTILINE = 1 << 12
    PASSWORD = 1 << 13
    PUSH_BUTTON = 1 << 16
    COMB = 1 << 24


def box_of(annotation: Any) -> Box:
    """The rectangle, less the margins that are there only for a border effect or a callout."""
    left, bottom, right, top = rectangle(entry(annotation, "Rect"))
    margins = (*numbers(entry(annotation, "RD")), 0, 0, 0, 0)
    return left + margins[0], bottom + margins[1], right - margins[2], top - margins[3]


def colour_of(annotation: Any, default: Colour = BLACK) -> Colour:
    return default if entry(annotation, "C") is None else numbers(entry(annotation, "C"))


def border_width(annotation: Any) -> float:
    stated = numbers(entry(annotation, "Border"))[2:3] or [1]
    return number(entry(annotation, "BS", "W"), stated[0])


def points_of(value: Any) -> list[Point]:
    flat = numbers(value)
    return list(zip(flat[::2], flat[1::2], strict=False))


def ellipse(box: Box) -> list[Point]:
    left, bottom, right, top = box
    turns = (step * math.tau / 96 for step in range(96))
    return [
        (
            left + (right - left) * (1 + math.cos(turn)) / 2,
            bottom + (top - bottom) * (1 + math.sin(turn)) / 2,
        )
        for turn in turns
    ]


def text_style(annotation: Any, form: Any = None) -> TextStyle:
    """From the default appearance string, which a rich text style overrides (12.7.3.3)."""
    operators = text(inherited(annotation, "DA")) or text(entry(form, "DA"))
    style = text(entry(annotation, "DS"))
    sizes = re.findall(rf"({NUMBER})\s+Tf", operators) + re.findall(rf"({NUMBER})pt", style)[:1]
    fills = re.findall(rf"((?:{NUMBER}\s+){{1,4}})(?:g|rg|k)\b", operators)
    colour: Colour = [float(part) for part in fills[-1].split()] if fills else BLACK
    if found := re.search(r"(?<!-)color:\s*#([0-9a-fA-F]{6})", style):
        colour = [octet / 255 for octet in bytes.fromhex(found[1])]
    return TextStyle(
        size=abs(float(sizes[-1]) if sizes else 0) or USUAL_SIZE,
        colour=colour,
        font="Courier" if "Cour" in operators + style else "Helvetica",
        alignment=min(2, max(0, integer(inherited(annotation, "Q")))) / 2,
    )


def draw_free_text(overlay: Overlay, annotation: Any) -> None:
    style, width = text_style(annotation), border_width(annotation)
    rich = re.sub(r"</p>|<br\s*/?>", "\n", text(entry(annotation, "RC")))
    words = text(entry(annotation, "Contents")) or html.unescape(re.sub("<[^>]*>", "", rich))
    overlay.frame(box_of(annotation), style.colour, colour_of(annotation, ()), width)
    overlay.path(points_of(entry(annotation, "CL")))
    overlay.paint(style.colour)
    style = replace(style, rotation=integer(entry(annotation, "Rotate")))
    overlay.letter(words, inset(box_of(annotation), width + 1), style)


def draw_lines(overlay: Overlay, annotation: Any) -> None:
    """A line, a polyline, a polygon or ink."""
    colour, width = colour_of(annotation), border_width(annotation)
    is_polygon = name(entry(annotation, "Subtype")) == "Polygon"
    points = points_of(entry(annotation, "L")) or points_of(entry(annotation, "Vertices"))
    overlay.write("1 j" if points else "1 J 1 j")
    for stroke in [points, *map(points_of, listed(entry(annotation, "InkList")))]:
        overlay.path(stroke * 2 if len(stroke) == 1 else stroke, closed=is_polygon and bool(stroke))
    overlay.paint(colour, numbers(entry(annotation, "IC")) if is_polygon else (), width)
    if len(points) < 2:
        return
    ends = (points[0], points[1]), (points[-1], points[-2])
    for ending, (tip, tail) in zip(listed(entry(annotation, "LE")), ends, strict=False):
        shape = line_ending(name(ending), tip, tail, 4 + 3 * width)
        is_open = "Open" in name(ending)
        overlay.path(shape, closed=bool(shape) and not is_open)
        overlay.paint(colour, () if is_open else numbers(entry(annotation, "IC")), width)
    if entry(annotation, "Cap") is True:
        x, y = (points[0][0] + points[1][0]) / 2, (points[0][1] + points[1][1]) / 2
        style = TextStyle(9, colour, alignment=0.5, wraps=False)
        overlay.letter(text(entry(annotation, "Contents")), (x - 90, y + 1, x + 90, y + 13), style)


def line_ending(kind: str, tip: Point, tail: Point, size: float) -> list[Point]:
    """The outline of an ending of Table 176."""
    shapes: dict[str, list[Point]] = {
        "Arrow": [(1, 0.5), (0, 0), (1, -0.5)],
        "Square": [(0.4, 0.4), (-0.4, 0.4), (-0.4, -0.4), (0.4, -0.4)],
        "Diamond": [(0.5, 0), (0, 0.5), (-0.5, 0), (0, -0.5)],
        "Circle": ellipse((-0.4, -0.4, 0.4, 0.4)),
        "Butt": [(0, 0.5), (0, -0.5)],
        "Slash": [(0.25, 0.43), (-0.25, -0.43)],
    }
    shape = next((shape for word, shape in shapes.items() if kind.endswith(word)), [])
    angle = math.atan2(tail[1] - tip[1], tail[0] - tip[0]) + math.pi * kind.startswith("R")
    cos, sin = size * math.cos(angle), size * math.sin(angle)
    return [(tip[0] + x * cos - y * sin, tip[1] + x * sin + y * cos) for x, y in shape]


def draw_shape(overlay: Overlay, annotation: Any) -> None:
    pen = colour_of(annotation), numbers(entry(annotation, "IC")), border_width(annotation)
    if name(entry(annotation, "Subtype")) == "Circle":
        overlay.path(ellipse(inset(box_of(annotation), pen[2] / 2)), closed=True)
        overlay.paint(*pen)
    else:
        overlay.frame(box_of(annotation), *pen)


def draw_text_markup(overlay: Overlay, annotation: Any) -> None:
    """A highlight, or a line under or through text. Writers list each top edge first."""
    subtype, corners = (
        name(entry(annotation, "Subtype")),
        points_of(entry(annotation, "QuadPoints")),
    )
    left, bottom, right, top = box_of(annotation)
    corners = corners or [(left, top), (right, top), (left, bottom), (right, bottom)]
    for start in range(0, len(corners) - 3, 4):
        a, b, c, d = corners[start : start + 4]
        if math.dist(a, c) > math.dist(a, d):  # the order of the standard, round the edge
            a, b, c, d = d, c, a, b
        if subtype == "Highlight":
            overlay.set_state(BM=Name.Multiply)
            overlay.path([a, b, d, c], closed=True)
            overlay.paint((), colour_of(annotation, YELLOW))
        else:
            up = 0.5 if subtype == "StrikeOut" else 0.05
            overlay.path(
                (low[0] + up * (high[0] - low[0]), low[1] + up * (high[1] - low[1]))
                for low, high in ((c, a), (d, b))
            )
            overlay.paint(colour_of(annotation))


def draw_stamp(overlay: Overlay, annotation: Any) -> None:
    words = re.sub("(?<=[a-z])(?=[A-Z])", " ", name(entry(annotation, "Name")) or "Draft")
    colour, box = colour_of(annotation, RED), box_of(annotation)
    style = TextStyle(0.6 * (box[3] - box[1]), colour, alignment=0.5, wraps=False)
    overlay.frame(box, colour, width=2)
    overlay.letter(words.removeprefix("SB").upper(), inset(box, 4), style)


def draw_caret(overlay: Overlay, annotation: Any) -> None:
    left, bottom, right, top = box_of(annotation)
    overlay.path([(left, bottom), ((left + right) / 2, top), (right, bottom)])
    overlay.paint(colour_of(annotation))


def field_value(widget: Any) -> str:
    """What a text or choice field shows."""
    if name(inherited(widget, "FT")) not in ("Tx", "Ch"):
        return ""
    options = (listed(option) for option in listed(inherited(widget, "Opt")))
    labels = {text(option[0]): text(option[-1]) for option in options if option}
    value = "\n".join(labels.get(text(v), text(v)) for v in listed(inherited(widget, "V")))
    return "*" * len(value) if integer(inherited(widget, "Ff")) & FieldFlag.PASSWORD else value


def draw_frame(overlay: Overlay, widget: Any) -> None:
    border, background = (numbers(entry(widget, "MK", key)) for key in ("BC", "BG"))
    overlay.write("q")
    overlay.frame(box_of(widget), border, background, border_width(widget))
    overlay.write("Q")


def draw_widget(overlay: Overlay, widget: Any, form: Any) -> None:
    """A form field. `form` is the document's AcroForm, if it still has one."""
    box, flags = box_of(widget), integer(inherited(widget, "Ff"))
    draw_frame(overlay, widget)
    value, rotation = field_value(widget), integer(entry(widget, "MK", "R"))
    wraps = bool(flags & FieldFlag.MULTILINE) or "\n" in value.strip()
    style = replace(text_style(widget, form), wraps=wraps, rotation=rotation)
    if flags & FieldFlag.COMB:
        overlay.letter(value, box, replace(style, cells=integer(inherited(widget, "MaxLen"))))
    elif flags & FieldFlag.PUSH_BUTTON:
        overlay.letter(text(entry(widget, "MK", "CA")), box, replace(style, alignment=0.5))
    elif value:
        overlay.letter(value, (box[0] + PADDING, box[1] + 1, box[2] - PADDING, box[3] - 1), style)
    elif name(inherited(widget, "FT")) == "Btn" and button_state(widget) != "Off":
        left, bottom, width, height = box[0], box[1], box[2] - box[0], box[3] - box[1]
        tick = (0.2, 0.5), (0.4, 0.25), (0.8, 0.8)
        overlay.path((left + x * width, bottom + y * height) for x, y in tick)
        overlay.paint(style.colour, width=max(1, min(width, height) / 8))


def button_state(widget: Any) -> str:
    """The name of the appearance to show. Without one of its own a button goes by its value."""
    has_states = entry(widget, "AP", "N") is not None
    value = inherited(widget, "V") if has_states else entry(widget, "V")
    return text(entry(widget, "AS")) or text(value) or "Off"


DRAWERS: dict[str, Callable[[Overlay, Any], None]] = {
    "FreeText": draw_free_text,
    "Stamp": draw_stamp,
    "Caret": draw_caret,
    **dict.fromkeys(("Line", "PolyLine", "Polygon", "Ink"), draw_lines),
    **dict.fromkeys(("Square", "Circle", "Redact"), draw_shape),
    **dict.fromkeys(("Highlight", "Underline", "Squiggly", "StrikeOut"), draw_text_markup),
}
