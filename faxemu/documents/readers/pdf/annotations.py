"""Turns a page's annotations and form fields into one drawing, as their author saw them.

Left to itself, PDFium omits fields that have no AcroForm, most kinds of annotation that have no
appearance stream, and whatever lacks the Print flag.
"""

import re
from collections import Counter
from enum import IntFlag
from typing import Any

import pikepdf
from pikepdf import Dictionary, Name, Stream

from faxemu.documents.readers.pdf import appearances
from faxemu.documents.readers.pdf.objects import (
    entry,
    integer,
    listed,
    name,
    number,
    numbers,
    rectangle,
    text,
)
from faxemu.documents.readers.pdf.overlay import Overlay, lacking
from faxemu.documents.readers.source import no_font
from faxemu.findings import Finding, Rule

SHOWS_TEXT = re.compile(rb"[^(<][)>]\s*\]?\s*(Tj|TJ|'|\")|\]\s*TJ|\sDo\b")
UNBALANCED = 32
UNSEEN = ("Link", "Popup", "Widget")  # nobody misses one of these that is not drawn


class Flag(IntFlag):
    """ISO 32000-1 Table 165."""

    HIDDEN = 2
    PRINT = 4
    NO_VIEW = 32


def is_shown(annotation: Any) -> bool:
    """Whether it would be seen on a screen or on paper."""
    flags = integer(entry(annotation, "F"))
    return (
        isinstance(annotation, Dictionary)
        and name(entry(annotation, "Subtype")) != "Popup"
        and not flags & Flag.HIDDEN
        and flags & (Flag.NO_VIEW | Flag.PRINT) != Flag.NO_VIEW
    )


def appearance(annotation: Any) -> Stream | None:
    normal = entry(annotation, "AP", "N")
    if isinstance(normal, Dictionary):
        state = appearances.button_state(annotation)
        normal = next((form for key, form in normal.items() if is_named(key, state)), None)
    return normal if isinstance(normal, Stream) else None


def is_named(key: str, state: str) -> bool:
    """Whether a dictionary's key is a state, which may have come from a name or from a string."""
    escaped = re.sub(b"#([0-9a-fA-F]{2})", lambda m: bytes.fromhex(m[1].decode()), state.encode())
    return key[1:].encode("utf-8", "surrogateescape") == escaped


def flatten(pdf: pikepdf.Pdf, page: pikepdf.Page) -> tuple[bool, list[Finding]]:
    """Draw a page's annotations as a part of its content.

    Returns whether there was anything to draw, and what had to be left out.
    """
    if not (annotations := listed(entry(page.obj, "Annots"))):
        return False, []
    overlay, left_out = Overlay(pdf), Counter[str]()
    for annotation in annotations:
        is_drawn = is_shown(annotation) and draw(overlay, annotation, entry(pdf.Root, "AcroForm"))
        if what := omission(annotation, is_drawn):
            left_out[what] += 1
    findings = [no_font("".join(dict.fromkeys(overlay.lacking)))] if overlay.lacking else []
    if left_out:
        names = (what + (f" ({n} times)" if n > 1 else "") for what, n in left_out.items())
        findings.append(Finding.of(Rule.ANNOTATION_LEFT_OUT, f"left out: {', '.join(names)}"))
    if overlay:
        form = overlay.form(rectangle(entry(page.obj, "MediaBox")))
        key = page.add_resource(form, Name.XObject, prefix="Annotations")
        # The page may restore more states than it saves, or fewer.
        page.contents_add(b"q\n" * UNBALANCED, prepend=True)
        page.contents_add(b"\nn ET\n" + b"Q\n" * UNBALANCED**2 + key.unparse() + b" Do")
    return bool(overlay), findings


def omission(annotation: Any, is_drawn: bool) -> str | None:
    subtype = name(entry(annotation, "Subtype"))
    if annotation is None:
        return "an annotation that is missing from the file"
    if subtype in UNSEEN:
        return None
    if not is_shown(annotation):
        return f"a hidden {subtype} annotation"
    if subtype == "FileAttachment":
        return "an attached file"
    is_written = subtype in ("FreeText", "Stamp") or entry(annotation, "Cap") is True
    if (note := text(entry(annotation, "Contents")).strip()) and not is_written:
        return f'the pop-up note "{note[:40]}{"..." if note[40:] else ""}"'
    return None if is_drawn else f"a {subtype} annotation"


def draw(overlay: Overlay, annotation: Any, acroform: Any) -> bool:
    """Draw one annotation, if there is a way to."""
    subtype, form = name(entry(annotation, "Subtype")), appearance(annotation)
    if entry(annotation, "Rect") is None:
        return False
    has_states = isinstance(entry(annotation, "AP", "N"), Dictionary)
    is_off = has_states and name(entry(annotation, "AS")) in ("", "Off")
    if form is None and is_off and subtype != "Widget":
        return True  # it need have no appearance; a button still has its frame
    if subtype == "Widget" and form is not None and is_stale(annotation, form, acroform):
        form = None
    if form is None and subtype != "Widget" and subtype not in appearances.DRAWERS:
        return False
    layer = entry(annotation, "OC")
    overlay.write("q" if layer is None else f"q /OC {overlay.named('Properties', layer)} BDC")
    if form is not None:
        if entry(form, "Resources") is None and entry(acroform, "DR") is not None:
            form.Resources = acroform.DR
        if has_states and entry(acroform, "NeedAppearances") is True:
            appearances.draw_frame(overlay, annotation)
        overlay.place(form, rectangle(entry(annotation, "Rect")))
    elif subtype == "Widget":
        appearances.draw_widget(overlay, annotation, acroform)
    else:
        opacity = number(entry(annotation, "CA"), 1)
        overlay.set_state(CA=opacity, ca=opacity)
        if name(entry(annotation, "BS", "S")) == "D":
            dashes = numbers(entry(annotation, "BS", "D")) or [3]
            overlay.write(f"[{' '.join(f'{dash:.2f}' for dash in dashes)}] 0 d")
        appearances.DRAWERS[subtype](overlay, annotation)
    overlay.write("Q" if layer is None else "EMC Q")
    return True


def is_stale(widget: Any, form: Stream, acroform: Any) -> bool:
    """Programs that fill in a form often set the value and leave the empty field's appearance."""
    value = appearances.field_value(widget)
    if not value.strip():
        return False
    try:
        shows_text = SHOWS_TEXT.search(form.read_bytes())
    except pikepdf.PdfError:
        return True
    return not shows_text or (entry(acroform, "NeedAppearances") is True and not lacking(value))
