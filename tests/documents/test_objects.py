"""Documents that are bytes, file objects or Pillow images."""

import gzip
import hashlib
import io
import os
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageSequence

from faxemu import InputError, OutputError
from faxemu.documents import Coding, Document, EncodeOptions, PageFormat, encode_file
from faxemu.documents.format import FINE
from faxemu.documents.readers.image import pillow_errors
from faxemu.documents.readers.pdf.source import pdf_errors

FORMAT = PageFormat(Coding.JPEG, 1728, FINE._replace(x=200, y=200))


def picture(left=10):
    image = Image.new("RGB", (301, 90), "white")
    ImageDraw.Draw(image).rectangle((left, 10, left + 60, 50), "black")
    ImageDraw.Draw(image).ellipse((200, 20, 280, 80), "#c03020")
    return image


def saved(image, format, **options):
    image.save(file := io.BytesIO(), format, **options)
    return file.getvalue()


def digest(page):
    return hashlib.sha256(getattr(page, "rows", page).tobytes()).hexdigest()


def pages_of(documents):
    with Document(documents) as document:
        pages = [document.page(index, FORMAT).image for index in range(len(document))]
    return [digest(page) for page in pages]


class Trickle:
    """It cannot seek, and gives less than was asked for."""

    def __init__(self, data):
        self.file = io.BytesIO(data)

    def read(self, size):
        return self.file.read(min(size, 100))


@pytest.mark.parametrize("format", ["PNG", "JPEG", "TIFF", "GIF", "PPM", "PDF", "text"])
def test_bytes_and_files_give_the_pages_of_the_path(tmp_path, format):
    data = "Grüße\f2".encode() if format == "text" else saved(picture(), format)
    (path := tmp_path / "document").write_bytes(data)
    at_its_end = io.BytesIO()
    at_its_end.write(data)
    with path.open("rb") as file, gzip.open(io.BytesIO(gzip.compress(data))) as zipped:
        file.seek(3)
        objects = [data, bytearray(data), memoryview(data), at_its_end, file, zipped, Trickle(data)]
        assert pages_of([path, *objects]) == 8 * pages_of(data)
        assert (file.tell(), at_its_end.tell()) == (3, len(data))


@pytest.mark.parametrize("mode", Image.MODES)
def test_every_mode(mode):
    steps = {"La": ["LA", "La"], "RGBa": ["RGBA", "RGBa"]}.get(mode, [mode])
    image = picture()
    for step in ["L", *steps] if mode.startswith("I;") else steps:
        image = image.convert(step)
    before = image.tobytes()
    with Document(image) as document:
        page = document.page(0, FORMAT).image
    page = 255 * ~page.to_array() if mode == "1" else page
    grey = page if page.ndim == 2 else page[..., 1]
    left = (1728 - image.width) // 2
    assert grey[30, left + 40] < 30 and grey[70, left + 120] > 240
    assert (image.mode, image.tobytes()) == (mode, before)


@pytest.mark.parametrize("dpi", [None, (300, 300), (204, 98), (72, 72), (150.0, 150.0)])
@pytest.mark.parametrize(("mode", "format"), [("1", "TIFF"), ("RGBA", "PNG"), ("CMYK", "TIFF")])
def test_an_image_gives_the_pages_of_its_file(mode, format, dpi):
    image = picture().convert(mode)
    image.info |= {"dpi": dpi} if dpi else {}
    assert pages_of(image) == pages_of(saved(image, format, **image.info))


def test_a_photograph_is_turned_upright_in_a_copy():
    exif = Image.Exif()
    exif[274] = 6
    data = saved(picture(), "JPEG", exif=exif)
    image = Image.open(io.BytesIO(data))
    assert pages_of(image) == pages_of(data)
    assert (image.size, image.getexif()[274]) == (picture().size, 6)


@pytest.mark.parametrize("at", [0, 1])
@pytest.mark.parametrize("format", ["TIFF", "GIF", "PNG", "WEBP"])
def test_every_frame_is_a_page_also_for_many_threads(format, at):
    data = saved(picture(), format, save_all=True, append_images=[picture(50), picture(90)])
    image, expected = Image.open(io.BytesIO(data)), pages_of(data)
    image.seek(at)
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(pages_of, 4 * [image])) == 4 * [expected]
    assert (len(set(expected)), image.tell()) == (3, at)
    assert pages_of(ImageSequence.Iterator(image)) == expected


def test_what_was_drawn_on_a_frame_is_sent_and_stays():
    data = saved(picture(), "TIFF", save_all=True, append_images=[picture(50)])
    image = Image.open(io.BytesIO(data))
    ImageDraw.Draw(image).line((0, 0, 300, 80), "blue", 5)
    image.info["dpi"] = 100
    drawn = image.copy()
    assert pages_of(image) == [*pages_of(drawn), pages_of(data)[1]]
    assert (image.tobytes(), image.info) == (drawn.tobytes(), drawn.info)


def test_an_image_may_change_once_the_document_is_open():
    image = picture()
    with Document(image) as document:
        image.paste("black", (0, 0, *image.size))
        assert [digest(document.page(0, FORMAT).image)] == pages_of(picture())


def test_encode_file_takes_them_and_keeps_off_their_files(tmp_path):
    (path := tmp_path / "a.jpg").write_bytes(data := saved(picture(), "JPEG"))
    transcode = EncodeOptions(transcode=True)
    with Image.open(path) as image, path.open("rb") as file:
        pages = encode_file([path, data, image, file], tmp_path / "out", "mmr").pages
        assert pages == 4 * pages[:1]
        assert len(encode_file([data, file], tmp_path / "out", "t851", transcode).pages) == 2
        with pytest.raises(InputError, match="no coded data"):
            encode_file(image, tmp_path / "out", "t851", transcode)
        for document in (image, file):
            with pytest.raises(OutputError, match="also an input"):
                encode_file(document, path, "mmr")


def closed(thing):
    thing.close()
    return thing


def left_unloaded():
    with Image.open(io.BytesIO(saved(picture(), "PNG"))) as image:
        return image


def with_dpi(dpi):
    (image := picture()).info["dpi"] = dpi
    return image


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: None, "is None, not a path"),
        (lambda: 3, "of type int"),
        (lambda: {"a.pdf": 1}, "of type dict"),
        (lambda: np.zeros((9, 9), np.uint8), "ndarray.*Image.fromarray"),
        (lambda: io.StringIO("Dear reader"), "text mode"),
        (lambda: closed(io.BytesIO(b"Dear reader")), "is closed"),
        (lambda: io.BufferedWriter(io.BytesIO()), "not open for reading"),
        (lambda: b"", "is empty"),
        (lambda: closed(picture()), "is closed"),
        (left_unloaded, "was closed"),
        (lambda: Image.new("L", (0, 0)), "no pixels"),
        (lambda: Image.new("1", (40_000, 1)), "over the limit"),
        (lambda: with_dpi("fine"), "dpi must be"),
        (lambda: Image.open(io.BytesIO(saved(picture(), "PNG")[:-99])), "truncated"),
    ],
)
def test_anything_else_is_refused_with_its_cause(make, cause):
    with pytest.raises(InputError, match=f"^document 1: .*{cause}"):
        Document(make())
    with pytest.raises(InputError, match=f"^document 2: .*{cause}"):
        Document([picture(), make()])


def test_a_stream_that_has_not_ended_is_not_sent_in_part():
    reading, writing = os.pipe()
    os.set_blocking(reading, False)
    with os.fdopen(reading, "rb") as source, os.fdopen(writing, "wb", buffering=0) as sink:
        sink.write(b"The first half")
        with pytest.raises(InputError, match="has not ended"):
            Document(source)


@pytest.mark.parametrize("reading", [pillow_errors, pdf_errors])
def test_reading_does_not_silence_the_host_program(reading):
    with pytest.warns(UserWarning, match="the host's"), reading():
        warnings.warn("the host's own", stacklevel=1)
