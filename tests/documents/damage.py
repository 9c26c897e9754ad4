"""Sound files of every kind, and what becomes of them once they are damaged."""

import base64
import functools
import io
import random
import warnings
import zlib

import numpy as np
import pikepdf
from PIL import Image

from faxemu.codecs import jbig2, t4
from faxemu.documents import Document
from faxemu.errors import InputError
from tests.documents.samples import COLOUR, as_bitmap, lettered

SIZE = 432, 300
LINES = "".join(
    f"BT /F 11 Tf 20 {280 - 13 * n} Td (Line {n}: {7919 * n} mg) Tj ET\n" for n in range(20)
)
HELVETICA = {
    "/Type": pikepdf.Name.Font,
    "/Subtype": pikepdf.Name.Type1,
    "/BaseFont": pikepdf.Name.Helvetica,
}


def picture(mode):
    image = lettered(SIZE, paper="#fed" if mode in ("RGB", "P") else "white")
    return image.convert(mode, dither=Image.Dither.NONE)


def image_file(mode, format, **options):
    file = io.BytesIO()
    picture(mode).save(file, format, **options)
    return file.getvalue()


def one_page(content, adjust=None, size=SIZE, **saving):
    """A PDF file whose /F is Helvetica. `adjust` is given the file and its page to change."""
    pdf, file = pikepdf.new(), io.BytesIO()
    page = pdf.add_blank_page(page_size=size)
    page.Contents = pdf.make_stream(content.encode("latin-1"))
    page.Resources = {"/Font": {"/F": pdf.make_indirect(pikepdf.Dictionary(HELVETICA))}}
    if adjust:
        adjust(pdf, page.obj)
    options = {"compress_streams": False, "static_id": True} | saving
    with warnings.catch_warnings(action="ignore"):
        pdf.save(
            file,
            **options,
            **(
                {}
                if "encryption" in saving
                else {"stream_decode_level": pikepdf.StreamDecodeLevel.none}
            ),
        )
    return file.getvalue()


def parsed(text):
    return pikepdf.Object.parse(text.encode("latin-1"))


def image_pdf(data, entries):
    def adjust(pdf, page):
        fields = parsed(f"<</Subtype/Image/Width {SIZE[0]}/Height {SIZE[1]}{entries}>>")
        page.Resources.XObject = {"/Im": pikepdf.Stream(pdf, data, fields)}

    return one_page(f"{SIZE[0]} 0 0 {SIZE[1]} 0 0 cm /Im Do", adjust)


def strip_of(tiff):
    with Image.open(io.BytesIO(tiff)) as image:
        (offset,), (count,) = image.tag_v2[273], image.tag_v2[279]
    return tiff[offset : offset + count]


BITS, GREY = (
    "/ColorSpace/DeviceGray/BitsPerComponent 1",
    "/ColorSpace/DeviceGray/BitsPerComponent 8",
)


def ccitt_pdf(data, parameters):
    return image_pdf(
        data, f"{BITS}/Filter/CCITTFaxDecode/DecodeParms<</Columns {SIZE[0]}{parameters}>>"
    )


def fax_data(scheme):
    return t4.encode(as_bitmap(picture("1")), scheme)


def jbig2_data():
    from faxemu.codecs.image import Page, Resolution

    data = jbig2.encode_file([Page(as_bitmap(picture("1")), Resolution(72, 72))])
    return data[
        13 if not data[8] & 2 else 9 : -22
    ]  # without its header, end of page and end of file


def tiff(mode, compression):
    return lambda: image_file(mode, "TIFF", compression=compression)


KINDS = {
    "png": lambda: image_file("RGB", "PNG"),
    "gif": lambda: image_file("P", "GIF"),
    "jpeg": lambda: image_file("RGB", "JPEG"),
    "jpeg-progressive": lambda: image_file("RGB", "JPEG", progressive=True),
    "jpeg-restarts": lambda: image_file("L", "JPEG", restart_marker_rows=1),
    "tiff-g3": tiff("1", "group3"),
    "tiff-g4": tiff("1", "group4"),
    "tiff-aligned-mh": tiff("1", "tiff_ccitt"),
    "tiff-lzw": tiff("RGB", "tiff_lzw"),
    "tiff-deflate": tiff("L", "tiff_adobe_deflate"),
    "tiff-packbits": tiff("L", "packbits"),
    "tiff-jpeg": tiff("RGB", "jpeg"),
    "pdf-text": lambda: one_page(LINES),
    "pdf-text-flate": lambda: one_page(LINES, compress_streams=True),
    "pdf-object-streams": lambda: one_page(
        LINES, compress_streams=True, object_stream_mode=pikepdf.ObjectStreamMode.generate
    ),
    "pdf-jpeg": lambda: image_pdf(image_file("L", "JPEG"), f"{GREY}/Filter/DCTDecode"),
    "pdf-flate": lambda: image_pdf(
        zlib.compress(picture("L").tobytes()), f"{GREY}/Filter/FlateDecode"
    ),
    "pdf-ascii85": lambda: image_pdf(
        base64.a85encode(zlib.compress(picture("L").tobytes())) + b"~>",
        f"{GREY}/Filter[/ASCII85Decode/FlateDecode]",
    ),
    "pdf-lzw": lambda: image_pdf(
        strip_of(image_file("L", "TIFF", compression="tiff_lzw", strip_size=1 << 20)),
        f"{GREY}/Filter/LZWDecode",
    ),
    "pdf-g4": lambda: ccitt_pdf(fax_data("mmr"), "/K -1"),
    "pdf-g3": lambda: ccitt_pdf(fax_data("mh"), "/K 0"),
    "pdf-g3-2d": lambda: ccitt_pdf(fax_data("mr"), "/K 4/EndOfLine true"),
    "pdf-aligned-mh": lambda: ccitt_pdf(
        strip_of(image_file("1", "TIFF", compression="tiff_ccitt")), "/EncodedByteAlign true"
    ),
    "pdf-jbig2": lambda: image_pdf(jbig2_data(), f"{BITS}/Filter/JBIG2Decode"),
}


@functools.cache
def sound(kind):
    return KINDS[kind]()


def damaged(data, chance):
    """The file with a stretch overwritten, zeroed or cut out, or without its end."""
    size = chance.choice([8, 32, 128, 512])
    at = chance.randrange(len(data) // 10, len(data) * 9 // 10)
    size = min(size, len(data) - at)
    match chance.choice(["noise", "noise", "zeros", "gap", "end"]):
        case "noise":
            return data[:at] + chance.randbytes(size) + data[at + size :]
        case "zeros":
            return data[:at] + bytes(size) + data[at + size :]
        case "gap":
            return data[:at] + data[at + size :]
    return data[:at]


def read(path, **options):
    with Document([path], **options) as document:
        return document.page(0, COLOUR).image, document.findings


def is_alike(one, other):
    if not isinstance(one, np.ndarray) or not isinstance(other, np.ndarray):
        return type(one) is type(other) and one == other
    return one.shape == other.shape and np.abs(one.astype(int) - other).max() < 64


def outcomes(kind, folder, trials):
    """For each damaged copy: refused, noted (by a finding), unharmed, or silent (and changed)."""
    path = folder / kind
    path.write_bytes(sound(kind))
    whole, findings = read(path)
    assert not findings
    for trial in range(trials):
        path.write_bytes(damaged(sound(kind), random.Random(f"{kind} {trial}")))
        try:
            page, findings = read(path)
        except InputError as error:
            if "--force" in str(error) and trial % 4 == 0:
                try:
                    assert read(path, force=True)[1]
                except InputError as refusal:
                    assert "--force" not in str(refusal)
            yield "refused"
        else:
            yield "noted" if findings else "unharmed" if is_alike(page, whole) else "silent"
