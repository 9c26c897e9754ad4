"""A small PDF file can ask for any amount of work. Just past each limit it is refused at once."""

import subprocess
import sys
import zlib

import pikepdf
import pytest

from faxemu.documents.readers.pdf import inventory, streams
from faxemu.documents.readers.pdf.content import read_content
from tests.documents.damage import one_page, parsed, read
from tests.documents.samples import written

BOX = b"50 50 100 100 re f "


def nested(depth, fan=1):
    def adjust(pdf, page):
        entries = "<</Subtype/Form/BBox[0 0 595 842]>>"
        form = pdf.make_stream(BOX, parsed(entries))
        for _ in range(depth - 1):
            inner, form = form, pdf.make_stream(b"/X Do " * fan, parsed(entries))
            form.Resources = {"/XObject": {"/X": inner}}
        page.Resources.XObject = {"/X": form}

    return one_page("/X Do", adjust)


def inflating(octets, content=b" ", times=1):
    def adjust(pdf, page):
        data = zlib.compress(BOX + content * (octets // len(content)), 1)
        page.Contents = [pdf.make_stream(data, Filter=pikepdf.Name.FlateDecode)] * times

    return one_page("", adjust)


def huge_image():
    def adjust(pdf, page):
        entries = "/Subtype/Image/Width 20481/Height 20480/BitsPerComponent 8/ColorSpace/DeviceGray"
        page.Resources.XObject = {"/X": pdf.make_stream(b"\0", parsed(f"<<{entries}>>"))}

    return one_page("/X Do", adjust)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: nested(inventory.DEEPEST_FORM + 1), "limit of 30 deep"),
        (lambda: nested(200), "limit of 30 deep"),
        (lambda: nested(18, 2), "limit of 1,000,000 objects"),
        (lambda: inflating(2 * inventory.MOST_OBJECTS, b"f "), "limit of 1,000,000 objects"),
        (lambda: inflating(streams.MOST_DECODED), "limit of 128 MB"),
        (lambda: inflating(streams.MOST_DECODED // 4, times=4), "limit of 128 MB"),
        (huge_image, "limit of 400 MB"),
    ],
    ids=["deep", "deeper", "fan", "objects", "stream", "streams", "image"],
)
def test_just_past_a_limit(tmp_path, make, cause):
    resource = pytest.importorskip("resource")

    def capped():
        resource.setrlimit(resource.RLIMIT_DATA, (600 << 20,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (10, 10))

    command = [sys.executable, "-m", "faxemu", "send", "--dry-run", "--force"]
    path = written(tmp_path / "a.pdf", make())
    done = subprocess.run([*command, path], capture_output=True, text=True, preexec_fn=capped)
    assert done.returncode == 2 and cause in done.stderr and len(done.stderr.splitlines()) == 1


def test_forms_as_deep_as_the_limit_are_drawn(tmp_path):
    flat, deep = (
        read(written(tmp_path / "a.pdf", nested(depth)))[0] for depth in (1, inventory.DEEPEST_FORM)
    )
    assert deep == flat and deep.rows.any()


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        (rb"BT/F 9 Tf[(a\)(b))-3<4 1>]TJ ET%(" + b"\n", None),
        (b"/P<</A[1 true/B]/C<</D(>>)>>>>BDC EMC qQ 1e-5 w", None),
        (b"BI/W 2/H 1/IM true ID \xff(EI\x00) EI Q", None),
        (b"BX 1 novelty EX", None),
        (b"1 novelty", "is damaged"),
        (b"1 2 3 re", "is damaged"),
        (b"[(a) TJ 1 2 m", "is damaged"),
        (b"(a)) Tj", "is damaged"),
        (b"<4g> Tj", "is damaged"),
        (b"(never closed Tj", "is truncated"),
        (b"1 2 m 3", "is truncated"),
        (b"BI/W 2/H 1 ID \xff\xff", "is truncated"),
    ],
)
def test_the_syntax_of_content(content, fault):
    assert read_content(content).fault == fault


def test_the_codes_that_each_font_shows_are_listed():
    usage = read_content(rb"/A 9 Tf (a\142) Tj /B 9 Tf /C 9 Tf <6 3> Tj")
    shown = {key: bytes(c for c in range(256) if usage.codes[key][c]) for _, key in usage.resources}
    assert shown == {b"/A": b"ab", b"/C": b"c"}
