"""A PDF file as a source of pages, each drawn at the size that a fax format asks for."""

import io
import mmap
import re
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Any, BinaryIO, cast
from weakref import finalize

import pikepdf
import pypdfium2 as pdfium

from faxemu.codecs.image import Kind
from faxemu.documents.readers.pdf import drawing
from faxemu.documents.readers.pdf.annotations import flatten
from faxemu.documents.readers.pdf.audit import Audit
from faxemu.documents.readers.pdf.drawing import PDFIUM_LOCK, POINTS_PER_INCH
from faxemu.documents.readers.pdf.fonts import missing_glyphs
from faxemu.documents.readers.pdf.inventory import Inventory
from faxemu.documents.readers.pdf.objects import entry, integer, listed
from faxemu.documents.readers.pdf.streams import MOST_DECODED
from faxemu.documents.readers.source import (
    File,
    FileSource,
    Original,
    damaged,
)
from faxemu.errors import InputError
from faxemu.findings import Finding, Rule
from faxemu.imaging.drawing import Drawing, Placement

MOST_LOADS = 32  # of pages before the file is opened afresh, as PDFium keeps all that it parses
COPY_IN_MEMORY = 1 << 24  # octets
OBJECT = re.compile(rb"\d+\s+\d+\s+obj\b")


class PdfSource(FileSource):
    """PDFium draws from a copy of the file if it has annotations, or if qpdf had to repair it."""

    def __init__(self, file: File, password: bytes = b"") -> None:
        self._file = file
        self._password = password
        self._copy: SpooledTemporaryFile[bytes] | None = None
        self._annotation_findings: dict[int, list[Finding]] = {}
        self._annotated: set[int] = set()
        self._inventories: dict[int, Inventory] = {}
        self._drawable: dict[Hashable, int] = {}  # the codes that each font was found to have
        self._surveys: dict[int, tuple[Kind, tuple[float, float]]] = {}
        self._drawn: pdfium.PdfDocument | None = None
        self._audit: Audit | None = None
        self._opened = ExitStack()
        self._loads = 0
        is_cut = is_truncated(file)
        self.findings = (damaged("the PDF file is truncated"),) if is_cut else ()
        with pdf_errors("truncated" if is_cut else "damaged"), self._objects() as pdf:
            self._count = len(pdf.pages)
            warnings = pdf.get_warnings()
            self.findings += tuple(file_faults(pdf, warnings))
            is_miscounted = integer(entry(pdf.Root, "Pages", "Count")) != self._count
            for index, page in enumerate(pdf.pages):
                is_annotated, self._annotation_findings[index] = flatten(pdf, page)
                if is_annotated:
                    self._annotated.add(index)
            if self._annotated or warnings or is_miscounted or password:
                self._save_copy(pdf)

    def __len__(self) -> int:
        return self._count

    def check(self, index: int) -> list[Finding]:
        with pdf_errors():
            self._audit = self._audit or Audit(self._opened.enter_context(self._objects()))
            findings, inventory = self._audit.page(index)
        if index in self._annotated:
            inventory.add(Inventory(has_images=True, colours=None, has_other_text=True))
        self._inventories[index] = inventory
        return findings + self._annotation_findings.get(index, []) + self._missing_glyphs(index)

    def original(self, index: int) -> Original:
        inventory = self._inventories.get(index) or Inventory.unknown()
        if inventory.is_plain:
            with self._document() as document:
                kind, size = Kind.BILEVEL, document.get_page_size(index)
        elif index in self._surveys:
            kind, size = self._surveys[index]
        else:
            with self._page(index) as page:
                if inventory.has_images and (scan := drawing.scanned_page(page)):
                    return scan
                kind, size = self._surveys[index] = drawing.survey(page), page.get_size()
        dpi = POINTS_PER_INCH, POINTS_PER_INCH
        opener = partial(self._drawing, index, inventory)
        return Original(kind, size[0], size[1], dpi, None, is_raster=False, drawing=opener)

    def close(self) -> None:
        self._audit = None
        self._opened.close()
        self._close_drawn()

    def _objects(self) -> pikepdf.Pdf:
        """Passwords are UTF-8 with AES-256, and in older files more or less Latin-1."""
        spellings = [self._password]
        with suppress(UnicodeError):
            spellings += [self._password.decode().encode("latin-1")]
        for spelling in dict.fromkeys([*spellings, b""]):
            with suppress(pikepdf.PasswordError):
                file = io.BytesIO(self._file) if isinstance(self._file, bytes) else self._file
                return pikepdf.open(file, password=spelling)
        if self._password:
            raise InputError("the PDF file is encrypted, and the password is wrong")
        raise InputError("the PDF file is encrypted; give its password with --pdf-password-file")

    def _missing_glyphs(self, index: int) -> list[Finding]:
        """PDFium is asked only if the page has a font, or a character of one, that is new."""
        inventory, known = self._inventories[index], self._drawable
        codes, inventory.codes = inventory.codes, {}
        if not inventory.has_other_text and all(
            font in known and not used & ~known[font] for font, used in codes.items()
        ):
            return []
        with self._page(index) as page:
            findings = missing_glyphs(page)
        if not findings and not inventory.has_other_text:
            known |= {font: used | known.get(font, 0) for font, used in codes.items()}
        return findings

    def _save_copy(self, pdf: pikepdf.Pdf) -> None:
        self._copy = SpooledTemporaryFile(COPY_IN_MEMORY)  # noqa: SIM115 (closed with this object)
        finalize(self, self._copy.close)
        pdf.Root.Pages.Count = len(pdf.pages)
        # The form and the annotations are a part of the content by now.
        for holder, key in [(pdf.Root, "/AcroForm"), *((p.obj, "/Annots") for p in pdf.pages)]:
            if key in holder:
                del holder[key]
        pdf.save(
            cast(BinaryIO, self._copy),
            compress_streams=False,
            stream_decode_level=pikepdf.StreamDecodeLevel.none,
            fix_metadata_version=False,
        )

    @contextmanager
    def _drawing(self, index: int, inventory: Inventory, place: Placement) -> Iterator[Drawing]:
        with self._page(index) as page:
            yield drawing.PdfDrawing(page, inventory, place)

    def _close_drawn(self) -> None:
        with PDFIUM_LOCK:
            if self._drawn is not None:
                self._drawn.close()
            self._drawn, self._loads = None, 0

    @contextmanager
    def _document(self) -> Iterator[pdfium.PdfDocument]:
        with pdf_errors():
            if self._drawn is None:
                self._drawn = pdfium.PdfDocument(self._copy or self._file)
            yield self._drawn

    @contextmanager
    def _page(self, index: int) -> Iterator[pdfium.PdfPage]:
        if self._loads == MOST_LOADS:
            self._close_drawn()
        self._loads += 1
        with PDFIUM_LOCK, ExitStack() as stack:
            with self._document() as document:
                page = stack.enter_context(closing(document[index]))
            yield page


@contextmanager
def pdf_errors(state: str = "damaged") -> Iterator[None]:
    """Limit what qpdf inflates, and turn its errors into ours.

    qpdf reports an object of the wrong type with whichever error its C++ code threw. Its limits
    hold for the whole process, so they are put back.
    """
    with PDFIUM_LOCK:
        limits: dict[str, Any] = pikepdf.settings.set_qpdf_limits(
            flate_max_memory=MOST_DECODED, run_length_max_memory=MOST_DECODED
        )
        try:
            yield
        except (pdfium.PdfiumError, pikepdf.PdfError, RuntimeError, ValueError, TypeError) as error:
            raise InputError(f"the PDF file is {state}, and cannot be read") from error
        finally:
            pikepdf.settings.set_qpdf_limits(**limits)


def is_truncated(file: File | mmap.mmap) -> bool:
    """Whether objects follow the last cross-reference. Mailers and scanners leave other junk."""
    if isinstance(file, Path):
        with file.open("rb") as disk, mmap.mmap(disk.fileno(), 0, access=mmap.ACCESS_READ) as data:
            return is_truncated(data)
    end = max(file.rfind(b"%%EOF"), file.rfind(b"startxref"))
    return end < 0 or OBJECT.search(file, end) is not None


def file_faults(pdf: pikepdf.Pdf, warnings: list[str]) -> Iterator[Finding]:
    form = entry(pdf.Root, "AcroForm")
    is_dynamic = entry(pdf.Root, "NeedsRendering") is True or not listed(entry(form, "Fields"))
    if entry(form, "XFA") is not None and is_dynamic:
        text = "this is a dynamic XFA form, whose only page is a placeholder; print it to PDF first"
        yield Finding.of(Rule.PLACEHOLDER_PAGE, text)
    if entry(pdf.Root, "Collection") is not None:
        text = "this is a PDF portfolio, whose only page is a cover; take its files out first"
        yield Finding.of(Rule.PLACEHOLDER_PAGE, text)
    is_short = integer(entry(pdf.Root, "Pages", "Count")) > len(pdf.pages)
    if is_short or any("Pages tree includes non-dictionary" in warning for warning in warnings):
        yield damaged("pages are missing from the PDF file")
