"""Follows all that a PDF page draws, to find what is missing or damaged.

PDFium reports neither: it leaves the thing out, or draws the part that it could read. What a page
lists among its resources but never uses does not matter.
"""

import functools
import re
from collections.abc import Iterator
from typing import Any

import pikepdf
from pikepdf import Array, Dictionary, Stream

from faxemu.documents.readers.pdf.annotations import appearance, is_shown
from faxemu.documents.readers.pdf.content import read_content
from faxemu.documents.readers.pdf.font_files import FONT_FILES, font_file_fault, needs_its_file
from faxemu.documents.readers.pdf.objects import entry, integer, listed, name
from faxemu.documents.readers.pdf.streams import stream_fault
from faxemu.findings import Finding

# The entries of a resource that decide what is drawn.
PARTS = (
    *("DescendantFonts", "FontDescriptor", "Encoding", *FONT_FILES),
    *("CIDToGIDMap", "ColorSpace", "SMask", "Mask", "G", "DecodeParms", "JBIG2Globals"),
    *("Shading", "Function", "Functions"),
)
# Viewers agree on a default for a resource of any other kind that was never defined.
NEEDED = {"XObject": "object", "Font": "font", "Shading": "shading", "Pattern": "pattern"}
MALFORMED = re.compile(
    r"object (\d+) \d+.*(unknown token|expected dictionary key|unexpected|parse error|invalid char"
    r"|too many errors|ended prematurely|treating stream as empty)"
)
DEEPEST = 40


class Damage(Exception):
    """Ends the audit of a page at its first fault."""

    def __init__(self, text: str, rule: str = "document-damaged") -> None:
        self.finding = Finding.of(rule, text)


class Audit:
    def __init__(self, pdf: pikepdf.Pdf) -> None:
        self._pdf = pdf
        self._malformed: set[int] = set()  # the objects that qpdf had to guess at
        self._sound: set[tuple[int, int]] = set()  # pages share fonts and images
        self._page_resources: Any = None

    def findings(self, index: int) -> list[Finding]:
        page = self._pdf.pages[index].obj
        self._page_resources = entry(page, "Resources")
        try:
            self._page(page)
        except Damage as damage:
            self._sound.clear()
            return [damage.finding]
        return []

    def _page(self, page: Any) -> None:
        what = "the page's content"
        self._check_syntax(page, "the page")
        self._check_present(page, ("Contents", "Resources"), what)
        others = (value for key, value in page.items() if key not in ("/Thumb", "/Metadata"))
        if entry(page, "Contents") is None and any(isinstance(value, Stream) for value in others):
            raise Damage("the page is damaged")  # its content is there, under a broken name
        streams = [part for part in listed(entry(page, "Contents")) if part is not None]
        self._content(streams, self._page_resources, what, 0)
        for annotation in filter(is_shown, listed(entry(page, "Annots"))):
            self._annotation(annotation)

    def _annotation(self, annotation: Any) -> None:
        what = f"a {name(entry(annotation, 'Subtype'))} annotation"
        self._check_syntax(annotation, what)
        self._check_present(entry(annotation, "AP"), ("N",), what)
        normal = entry(annotation, "AP", "N")
        if isinstance(normal, Dictionary):  # a button's appearance in each of its states
            self._check_present(normal, tuple(key[1:] for key, _ in normal.items()), what)
            forms = [normal, *(form for _, form in normal.items())]
            if any(isinstance(form, Dictionary) and "/Length" in form for form in forms):
                raise Damage(f"{what} is damaged")  # a stream has lost its data
        if (form := appearance(annotation)) is not None:
            self._content([form], entry(form, "Resources"), what, 0, needs_fonts=False)

    def _content(
        self, streams: list[Any], resources: Any, what: str, depth: int, needs_fonts: bool = True
    ) -> None:
        for stream in streams:
            self._check_syntax(stream, what)
            if fault := stream_fault(stream) if isinstance(stream, Stream) else "is missing":
                raise Damage(f"{what} {fault}")
        try:
            data = b"\n".join(map(decoded, streams))
        except pikepdf.PdfError:
            raise Damage(f"{what} is damaged") from None
        fault, used = read_content(data)
        if fault:
            raise Damage(f"{what} {fault}")
        for kind, key in used:
            found = self._resource(resources, kind, key)
            label = resource_label(kind, key, found)
            if found is None and kind in NEEDED and (needs_fonts or kind != "Font"):
                raise Damage(f"{label} is missing")
            if kind == "XObject" and not is_drawable(found):
                raise Damage(f"{label} is damaged")
            self._object(found, resources, label, depth + 1, needs_fonts)

    def _resource(self, resources: Any, kind: str, key: pikepdf.Name) -> Any:
        for table in (entry(resources, kind), entry(self._page_resources, kind)):
            if isinstance(table, Dictionary) and (found := table.get(key)) is not None:
                return found
        return None

    def _object(self, item: Any, outer: Any, what: str, depth: int, needs_fonts: bool) -> None:
        if not isinstance(item, Array | Dictionary | Stream) or depth > DEEPEST:
            return
        if item.is_indirect:
            if item.objgen in self._sound:
                return
            self._sound.add(item.objgen)
        self._check_syntax(item, what)
        self._check_present(item, PARTS, what)
        resources = entry(item, "Resources") or outer
        if isinstance(item, Stream):
            subtype = name(entry(item, "Subtype"))
            if subtype == "Form" or integer(entry(item, "PatternType")) == 1:
                self._content([item], resources, what, depth, needs_fonts)
            elif fault := stream_fault(item):
                raise Damage(f"{what} {fault}")
        check_font(item, what)
        for glyph in glyph_procedures(item):
            self._content([glyph], resources, what, depth, needs_fonts)
        for part in item if isinstance(item, Array) else (entry(item, key) for key in PARTS):
            self._object(part, outer, what, depth + 1, needs_fonts)

    def _check_present(self, holder: Any, keys: tuple[str, ...], what: str) -> None:
        """A reference to an object that the file lacks reads as null (ISO 32000-1 7.3.10)."""
        if not isinstance(holder, Dictionary | Stream):
            return
        entries = (holder.stream_dict if isinstance(holder, Stream) else holder).as_dict()
        for key in keys:
            if f"/{key}" not in entries:
                continue
            value = entries[f"/{key}"]
            if (value is None and self._lacks_objects) or has_dangling_items(value):
                raise Damage(f"{what} is incomplete: an object is missing from the file")

    def _check_syntax(self, item: Any, what: str) -> None:
        matches = map(MALFORMED.search, self._pdf.get_warnings())
        self._malformed |= {int(match[1]) for match in matches if match}
        if isinstance(item, pikepdf.Object) and item.objgen[0] in self._malformed:
            raise Damage(f"{what} is damaged")

    @functools.cached_property
    def _lacks_objects(self) -> bool:
        """If it does not, a null is one that the writer meant."""
        return any(item is None for item in self._pdf.objects)


def resource_label(kind: str, key: pikepdf.Name, resource: Any) -> str:
    subtype = name(entry(resource, "Subtype")).lower() if kind == "XObject" else ""
    noun = subtype or NEEDED.get(kind, "resource")
    return f'the {noun} "{name(entry(resource, "BaseFont")) or name(key)}"'


def is_drawable(xobject: Any) -> bool:
    subtype = name(entry(xobject, "Subtype"))
    has_size = integer(entry(xobject, "Width")) > 0 and integer(entry(xobject, "Height")) > 0
    return isinstance(xobject, Stream) and (
        subtype in ("Form", "PS") or (subtype == "Image" and has_size)
    )


def has_dangling_items(value: Any) -> bool:
    if not isinstance(value, Array):
        return False
    return sum(item is None for item in value) > value.unparse(resolved=True).count(b"null")


def check_font(item: Any, what: str) -> None:
    """Check a CID font, or the file of a font descriptor. Any other object passes."""
    if needs_its_file(item):
        raise Damage(f"{what} is not embedded, and no other can stand in for it", "font-missing")
    for file in (entry(item, key) for key in FONT_FILES):
        if isinstance(file, Stream):
            has_checksum = "FlateDecode" in map(name, listed(entry(file, "Filter")))
            if fault := stream_fault(file) or font_file_fault(
                decoded(file), has_checksum=has_checksum
            ):
                raise Damage(f"{what} {fault}")


def glyph_procedures(font: Any) -> Iterator[Any]:
    """The content streams of a Type 3 font."""
    procedures = entry(font, "CharProcs")
    if isinstance(procedures, Dictionary):
        yield from (glyph for _, glyph in procedures.items() if glyph is not None)


def decoded(stream: Stream) -> bytes:
    if not stream.read_raw_bytes().strip():
        return b""
    return stream.read_bytes(pikepdf.StreamDecodeLevel.specialized)
