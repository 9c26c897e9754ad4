"""Values from PDF dictionaries, which in a damaged or careless file may be of any type."""

from contextlib import suppress
from decimal import Decimal
from typing import Any

from pikepdf import Array, Dictionary, Name, Stream, String

DEEPEST_PARENT = 32
FONT_FILES = ("FontFile", "FontFile2", "FontFile3")  # the keys of an embedded font


def entry(holder: Any, *keys: str) -> Any:
    """The value at a path of keys, written without their slashes, or None."""
    for key in keys:
        holder = holder.get(f"/{key}") if isinstance(holder, Dictionary | Stream) else None
    return holder


def inherited(holder: Any, key: str) -> Any:
    """An entry of a form field or of the nearest of its ancestors (ISO 32000-1 12.7.3.1)."""
    for _ in range(DEEPEST_PARENT):
        if holder is None or (value := entry(holder, key)) is not None:
            return None if holder is None else value
        holder = entry(holder, "Parent")
    return None


def listed(value: Any) -> list[Any]:
    """The items of an array. Where one item may stand for an array of it, that item."""
    return [] if value is None else list(value) if isinstance(value, Array) else [value]


def number(value: Any, default: float = 0) -> float:
    return float(value) if isinstance(value, int | float | Decimal) else default


def integer(value: Any, default: int = 0) -> int:
    return int(number(value, default))


def numbers(value: Any) -> list[float]:
    return [number(item) for item in listed(value)]


def name(value: Any) -> str:
    """A name without its slash, and with anything but ASCII escaped; or "" for any other value."""
    return value.unparse().decode("latin-1")[1:] if isinstance(value, Name) else ""


def text(value: Any) -> str:
    """A text string or text stream (ISO 32000-1 7.9.2.2), or "" for any other value."""
    if isinstance(value, Stream):
        value = String(value.read_bytes())
    if isinstance(value, String):
        with suppress(UnicodeError):
            return str(value)
        return "\ufffd"
    return str(value) if isinstance(value, int | Decimal) else name(value)


def rectangle(value: Any) -> tuple[float, float, float, float]:
    """Left, bottom, right and top, from any two opposite corners."""
    x0, y0, x1, y1 = (*numbers(value), 0, 0, 0, 0)[:4]
    return min(x0, x1), min(y0, y1), max(x0, x1), max(y0, y1)
