"""Ordinary inputs: text, animations, newer image formats, pipes, and formats that we only name."""

# ruff: noqa: RUF001

import io
import os
import random
import subprocess
import zipfile

import numpy as np
import pytest
from PIL import Image

from faxemu.documents import Document
from faxemu.documents.document import chosen_pages
from faxemu.errors import InputError
from faxemu.plaintext import encoding_of
from firmware_sim import loopback
from tests import needs
from tests.calls.processes import FAXEMU
from tests.documents.samples import (
    BILEVEL,
    COLOUR,
    as_image,
    first_page,
    frames,
    ink_box,
    saved,
    text_bitmap,
    written,
)

CASES = needs.ROOT / "tests/cases/documents"


@pytest.mark.parametrize(("name", "pages"), [("note.txt", 1), ("photo.avif", 1), ("multi.gif", 3)])
def test_it_is_sent(tmp_path, name, pages):
    result = loopback(CASES / name, tmp_path / "a.tif", receiver="ecm")
    assert (result.ok, result.findings) == (True, [])
    received = [np.asarray(page) for page in frames(tmp_path / "a.tif")]
    assert len({page.tobytes() for page in received}) == pages
    assert not any(page.all() for page in received)


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        *[
            (name, "Grüße, 12 € – ok")
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")
        ],
        ("cp1252", "Grüße aus Köln, 12 € – danke"),
        ("cp1252", "Très bien, ça coûte 5 €"),
        ("cp1252", "¿Mañana? Sí, señor"),
        ("cp1250", "Proszę o przesłanie faktury, dziękuję"),
        ("cp1250", "Děkuji, účet pošlete zítra"),
        ("cp1251", "Привет, пришлите счёт до пятницы"),
        ("cp1253", "Καλημέρα, στείλτε το τιμολόγιο"),
        ("cp1254", "Günaydın, lütfen faturayı gönderiniz. Teşekkürler"),
        ("cp1255", "שלום, נא לשלוח את החשבונית"),
        ("cp1256", "مرحبا، يرجى إرسال الفاتورة اليوم"),
        ("cp1257", "Lūdzu, nosūtiet rēķinu šodien"),
        ("cp932", "請求書を送ってください。"),
        ("cp949", "청구서를 보내 주세요"),
    ],
)
def test_the_encoding_of_text_is_found(encoding, text):
    data = text.encode(encoding)
    assert data.decode(encoding_of(data)) == text


def test_text_is_wrapped_and_paginated_and_can_be_read(tmp_path):
    words = [f"word{number}" for number in range(100, 160)]
    text = " ".join(words) + "\r\n" * 66 + "\tsecond\fthird " + "x" * 200 + "\f\n"
    with Document([written(tmp_path / "a.txt", text.encode("utf-16"))]) as document:
        pages = [document.page(index, BILEVEL) for index in range(len(document))]
    assert len(pages) == 3
    assert all(100 < ink_box(page)[0] < ink_box(page)[2] < 1620 for page in pages)
    if needs.has("tesseract"):
        top = saved(as_image(pages[0].image).crop((0, 0, 1728, 400)), tmp_path / "a.png")
        seen = subprocess.run(
            ["tesseract", top, "-"],
            env=os.environ | {"OMP_THREAD_LIMIT": "1"},
            capture_output=True,
            text=True,
        ).stdout
        assert len(set(seen.split()) & set(words)) > 45


@pytest.mark.parametrize("text", ["P1 incident at 3", "BMW for sale", "See %PDF-1.4 files", "é"])
def test_text_that_begins_like_something_else(tmp_path, text):
    assert first_page(written(tmp_path / "a", text.encode())).image.rows.any()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("a \U0010fffd".encode(), r"no installed font has U\+10FFFD"),
        ("äöüß äöüß".encode() + b"\xff", "some octets are not text in utf-8"),
        (b" \n\n", "nothing but white space"),
    ],
)
def test_text_that_cannot_be_set(tmp_path, data, cause):
    with pytest.raises(InputError, match=cause):
        Document([written(tmp_path / "a", data)])


@pytest.mark.parametrize("suffix", ["gif", "png", "webp", "pbm"])
def test_every_frame_is_a_page(tmp_path, suffix):
    images, path = [as_image(text_bitmap(seed)) for seed in range(3)], tmp_path / f"a.{suffix}"
    if suffix == "pbm":
        path.write_bytes(b"".join(saved(image, path).read_bytes() for image in images))
    else:
        first, *rest = (image.convert("L") for image in images)
        first.save(path, save_all=True, append_images=rest, lossless=True)
    with Document([path], pages="3,1-2") as document:
        pages = [document.page(index, BILEVEL).image for index in range(3)]
    assert pages == [text_bitmap(seed) for seed in (2, 0, 1)]


def test_a_cielab_tiff(tmp_path):
    red = Image.frombytes("LAB", (1728, 8), bytes([138, 81, 70]) * 1728 * 8)
    pixel = first_page(saved(red, tmp_path / "a.tif"), COLOUR).image[4, 800]
    assert np.allclose(pixel, (255, 0, 0), atol=6)


def zipped(*names):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name in names:
            archive.writestr(name, random.Random(0).randbytes(5000))
    return file.getvalue()


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ((CASES / "note.ps").read_bytes(), "PostScript .* ps2pdf"),
        ((CASES / "note.sff").read_bytes(), "SFF .* sfftobmp"),
        ((CASES / "photo.heic").read_bytes(), "HEIC .* heif-convert"),
        (zipped("[Content_Types].xml", "word/document.xml"), "DOCX .* soffice"),
        (b"\n<!-- saved --><!DOCTYPE HTML>\n<p>Hello", "HTML .* chromium"),
        ("<html><p>Hello".encode("utf-16"), "HTML .* chromium"),
        (b"{\\rtf1 Hello}", "RTF .* soffice"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_we_do_not_read_is_named(tmp_path, data, words):
    with pytest.raises(InputError, match=f"{words}.* '.*/a b;c'"):
        Document([written(tmp_path / "a b;c", data)])


def test_standard_input(tmp_path):
    png = saved(as_image(text_bitmap()), tmp_path / "a.png").read_bytes()
    command = [*FAXEMU, "encode", "-", "-o", tmp_path / "a.g3", "--coding", "mmr"]
    subprocess.run(command, input=png, check=True, capture_output=True)
    assert first_page(tmp_path / "a.g3").image == text_bitmap()
    done = subprocess.run(command, input=png[:-99], capture_output=True)
    assert done.stderr.startswith(b"faxemu: standard input, page 1: the PNG image is truncated")


def test_a_pipe_that_nobody_writes_to_is_empty(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="it is empty"):
        Document([tmp_path / "pipe"])


def test_page_ranges():
    assert chosen_pages("7, 1-3,9-", 10) == [6, 0, 1, 2, 8, 9]
    assert chosen_pages("-2", 10) == chosen_pages([1, 2], 10) == [0, 1]
    for wrong in ("", "0", "11", "3-1", "1,,2", "a", "1 2", "-", []):
        with pytest.raises(InputError, match="page"):
            chosen_pages(wrong, 10)
