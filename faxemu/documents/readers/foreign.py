"""Formats that we know but do not read, and a command that converts each."""

import re
import shlex
from typing import NamedTuple


class ForeignFormat(NamedTuple):
    name: str
    signature: bytes  # a pattern for the start of the file
    command: str  # {} stands for the file


OFFICE = "soffice --headless --convert-to pdf {}"
PROLOGUE = rb"(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*){0,9}"
FORMATS = [
    ForeignFormat(*row)
    for row in (
        ("HEIC", rb"....ftyp(hei[cxms]|hev[cx]|m[is]f1)", "heif-convert {} out.jpg"),
        ("PostScript", rb"\x04?%!|\xc5\xd0\xd3\xc6|\x1b%-12345X.*?%!PS", "ps2pdf {} out.pdf"),
        ("PCL", rb"\x1bE|\x1b%-12345X", "gpcl6 -sDEVICE=pdfwrite -o out.pdf {}"),
        ("SFF", rb"Sfff", "sfftobmp -tif {} -o out.tif"),
        ("OpenDocument", rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis", OFFICE),
        ("XPS", rb"PK\x03\x04.*\.(fdseq|fpage)", "xpstopdf {} out.pdf"),
        ("DOCX", rb"PK\x03\x04.*word/", OFFICE),
        ("XLSX", rb"PK\x03\x04.*xl/", OFFICE),
        ("PPTX", rb"PK\x03\x04.*ppt/", OFFICE),
        ("ZIP", rb"PK\x03\x04", "unzip {}"),
        ("DOC, XLS or PPT", rb"\xd0\xcf\x11\xe0", OFFICE),
        ("RTF", rb"\{\\rtf", OFFICE),
        ("SVG", PROLOGUE + rb"(?i:<svg|<!doctype svg)", "rsvg-convert -f pdf -o out.pdf {}"),
        (
            "HTML",
            PROLOGUE + rb"(?i:<(!doctype html|html|head|body|meta|title|h1|div|table|p)[\s>])",
            "chromium --headless --print-to-pdf=out.pdf {}",
        ),
        ("DjVu", rb"AT&TFORM", "ddjvu -format=pdf {} out.pdf"),
        ("JPEG XL", rb"\xff\x0a|\0\0\0\x0cJXL ", "djxl {} out.png"),
        ("Photoshop", rb"8BPS", "magick {} -flatten out.png"),
        ("gzip", rb"\x1f\x8b\x08", "gunzip --keep {}"),
    )
]


def how_to_convert(ends: bytes, name: str) -> str | None:
    """Why a file is refused, if it is in one of these formats. `ends` is its head and its tail."""
    for format in FORMATS:
        if re.match(format.signature, ends, re.DOTALL):
            command = format.command.format(shlex.quote(name))
            return f"{format.name} files cannot be sent; convert it first, as with: {command}"
    return None
