"""Follows all that a PDF page draws, to list it and to find what is missing or damaged.

PDFium reports neither: it leaves the thing out, or draws the part that it could read. What a page
lists among its resources but never uses does not matter.
"""

import functools
import re
from collections.abc import Iterator
from functools import partial
from typing import Any, cast

import pikepdf
from pikepdf import Array, Dictionary, Stream

from faxemu.documents.readers.pdf.annotations import appearance, is_shown
from faxemu.documents.readers.pdf.content import read_content
from faxemu.documents.readers.pdf.fonts import font_file_fault, needs_its_file
from faxemu.documents.readers.pdf.inventory import DEEPEST_FORM, FORM_OBJECTS, Inventory
from faxemu.documents.readers.pdf.objects import FONT_FILES, entry, integer, listed, name
from faxemu.documents.readers.pdf.streams import stream_fault
from faxemu.findings import Finding, Rule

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


class Damage(Exception):
    """Ends the audit of a page at its first fault."""

    def __init__(self, text: str, rule: Rule = Rule.DOCUMENT_DAMAGED) -> None:
        self.finding = Finding.of(rule, text)


class Audit:
    def __init__(self, pdf: pikepdf.Pdf) -> None:
        self._pdf = pdf
        self._pages = list(pdf.pages)
        self._malformed: set[int] = set()  # the objects that qpdf had to guess at
        self._seen: dict[tuple[int, int], Inventory] = {}  # pages share fonts, images and forms
        self._page_resources: Any = None

    def page(self, index: int) -> tuple[list[Finding], Inventory]:
        """What is wrong with a page, and what it draws. Raises LimitError if that is too much."""
        page = self._pages[index].obj
        self._page_resources = entry(page, "Resources")
        try:
            return [], self._page(page)
        except Damage as damage:
            self._seen.clear()
            return [damage.finding], Inventory.unknown()

    def _page(self, page: Any) -> Inventory:
        what = "the page's content"
        self._check_syntax(page, "the page")
        self._check_present(page, ("Contents", "Resources"), what)
        contents = entry(page, "Contents")
        others = (value for key, value in page.items() if key not in ("/Thumb", "/Metadata"))
        if contents is None and any(isinstance(value, Stream) for value in others):
            raise Damage("the page is damaged")  # its content is there, under a broken name
        streams = [part for part in listed(contents) if part is not None]
        inventory = self._content(streams, self._page_resources, what, 0)
        for annotation in filter(is_shown, listed(entry(page, "Annots"))):
            inventory.add(self._annotation(annotation))
        return inventory

    def _annotation(self, annotation: Any) -> Inventory:
        what = f"a {name(entry(annotation, 'Subtype'))} annotation"
        self._check_syntax(annotation, what)
        self._check_present(entry(annotation, "AP"), ("N",), what)
        normal = entry(annotation, "AP", "N")
        if isinstance(normal, Dictionary):  # a button's appearance in each of its states
            self._check_present(normal, tuple(key[1:] for key, _ in normal.items()), what)
            forms = [normal, *(form for _, form in normal.items())]
            if any(isinstance(form, Dictionary) and "/Length" in form for form in forms):
                raise Damage(f"{what} is damaged")  # a stream has lost its data
        if (form := appearance(annotation)) is None:
            return Inventory()
        return self._content([form], entry(form, "Resources"), what, 0, needs_fonts=False)

    def _content(
        self, streams: list[Any], resources: Any, what: str, depth: int, needs_fonts: bool = True
    ) -> Inventory:
        inventory, parts = Inventory(), []
        for stream in streams:
            self._check_syntax(stream, what)
            if fault := stream_fault(stream) if isinstance(stream, Stream) else "is missing":
                raise Damage(f"{what} {fault}")
            try:
                parts.append(decoded(stream))
            except pikepdf.PdfError:
                raise Damage(f"{what} is damaged") from None
            inventory.add(Inventory(octets=len(parts[-1])))
        usage = read_content(b"\n".join(parts))
        if usage.fault:
            raise Damage(f"{what} {usage.fault}")
        del parts
        inventory.add(Inventory.of_content(usage))
        for (kind, key), times in usage.resources.items():
            found = self._resource(resources, kind, key)
            label = partial(resource_label, kind, key, found)
            if found is None and kind in NEEDED and (needs_fonts or kind != "Font"):
                raise Damage(f"{label()} is missing")
            if (part := self._earlier(found)) is None:
                if kind == "XObject" and not is_drawable(found):
                    raise Damage(f"{label()} is damaged")
                part = self._object(found, resources, label(), depth + 1, needs_fonts)
            inventory.use(kind, key, found, part, times, usage)
        return inventory

    def _resource(self, resources: Any, kind: str, key: bytes) -> Any:
        for holder in (resources, self._page_resources):
            table = entry(holder, kind)
            if isinstance(table, Dictionary) and (found := table.get(as_name(key))) is not None:
                return found
        return None

    def _earlier(self, item: Any) -> Inventory | None:
        return self._seen.get(item.objgen) if isinstance(item, pikepdf.Object) else None

    def _object(self, item: Any, outer: Any, what: str, depth: int, needs_fonts: bool) -> Inventory:
        if not isinstance(item, Array | Dictionary | Stream) or depth > 2 * DEEPEST_FORM:
            return Inventory()  # forms as deep as that are over the limit on the way back
        if (earlier := self._earlier(item)) is not None:
            return earlier
        inventory = Inventory()
        if item.is_indirect:
            self._seen[item.objgen] = inventory  # a form that draws itself finds this empty
        self._check_syntax(item, what)
        self._check_present(item, PARTS, what)
        resources = entry(item, "Resources") or outer
        if isinstance(item, Stream):
            subtype = name(entry(item, "Subtype"))
            if subtype == "Form" or integer(entry(item, "PatternType")) == 1:
                inventory.add(self._content([item], resources, what, depth, needs_fonts))
                inventory.add(Inventory(objects=FORM_OBJECTS, depth=inventory.depth + 1))
            elif fault := stream_fault(item):
                raise Damage(f"{what} {fault}")
            inventory.has_images |= subtype == "Image"
        check_font(item, what)
        for glyph in glyph_procedures(item):
            drawn = self._content([glyph], resources, what, depth, needs_fonts)
            drawn.has_images = False  # it is a letter, whatever it is made of
            inventory.add(drawn)
        for part in item if isinstance(item, Array) else (entry(item, key) for key in PARTS):
            inventory.add(self._object(part, outer, what, depth + 1, needs_fonts))
        return inventory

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


@functools.lru_cache(1024)
def as_name(key: bytes) -> pikepdf.Name:
    try:
        return cast(pikepdf.Name, pikepdf.Object.parse(key))
    except pikepdf.PdfError:
        raise Damage("the page's content is damaged") from None


def resource_label(kind: str, key: bytes, resource: Any) -> str:
    subtype = name(entry(resource, "Subtype")).lower() if kind == "XObject" else ""
    noun = subtype or NEEDED.get(kind, "resource")
    return f'the {noun} "{name(entry(resource, "BaseFont")) or name(as_name(key))}"'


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
        raise Damage(f"{what} is not embedded, and no other can stand in for it", Rule.FONT_MISSING)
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
