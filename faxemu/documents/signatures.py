"""How files and streams are known by their first octets."""

import re
from typing import Literal

from faxemu.codecs.table import CODERS, Coding

MRC = re.compile(rb"\xff+\xd8\xff+\xed..MRC", re.DOTALL)  # it begins with the SOI of JPEG
CONTAINERS: dict[bytes, Literal["TIFF", "image", "PDF"]] = {
    rb"II[*+]\0|MM\0[*+]": "TIFF",
    rb"\x89PNG|GIF8[79]a|BM....\0{4}|RIFF....WEBP|\0\0\0\x0cjP  |\xff\x4f\xff\x51": "image",
    rb"P[1-6](\s+(#[^\n]*\n\s*)*\d+){2}\s|....ftyp(.{4}){0,8}?avi[fs]": "image",
    rb".{0,1024}?%PDF-\d\.\d+[ \t]*([\r\n%]|\d+ \d+ obj)|%PDF-": "PDF",
}
COLOUR_FAX_JPEG = re.compile(rb"\xff\xe1..G3FAX\0", re.DOTALL)


def signed_coding(data: bytes) -> Coding | None:
    """The coding that a stream announces. MRCbw counts as MRC; MH, MR and MMR announce nothing."""
    if MRC.match(data):
        return Coding.MRC
    return next((coding for coding, entry in CODERS.items() if entry.matches(data)), None)


def container(head: bytes) -> Literal["TIFF", "image", "PDF"] | None:
    """What a file is, if it is an everyday document and not coded fax data."""
    if coding := signed_coding(head):
        return "image" if coding is Coding.JPEG and not COLOUR_FAX_JPEG.search(head) else None
    return next(
        (name for mark, name in CONTAINERS.items() if re.match(mark, head, re.DOTALL)), None
    )
