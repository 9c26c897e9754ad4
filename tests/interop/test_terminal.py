"""Our terminal on spandsp's Class 1 modem, against spandsp, efax and HylaFAX."""

import numpy as np
import pytest

from faxemu.codecs.image import Bitmap
from tests.calls.processes import faxemu, read_tiff, result_of
from tests.interop import efax, fax_tiff
from tests.interop.hylafax import Hylafax
from tests.interop.spandsp import machine, rig

pytestmark = pytest.mark.realtime


@pytest.fixture
def pages(request):
    """One page is enough where the line is slow."""
    both = [fax_tiff.strip_of_chart(1, rows=260), fax_tiff.strip_of_chart(2, rows=240)]
    return both[: getattr(request, "param", 2)]


@pytest.fixture
def document(tmp_path, pages):
    return fax_tiff.write(tmp_path / "in.tif", pages)


def same(bitmaps, pages):
    return bitmaps == [Bitmap.from_array(page) for page in pages]


@pytest.fixture
def pair(tmp_path):
    a, b = tmp_path / "a", tmp_path / "b"
    with rig("pair", "--link-a", a, "--link-b", b, links=[a, b]):
        yield a, b


def send(document, port, *options):
    with faxemu("send", document, "--port", port, "--number", "123", "--json", *options) as process:
        return result_of(process, 400)


def receiver(port, out):
    return faxemu("receive", "--port", port, "-o", out, "--once", "--json")


EACH_MODE = pytest.mark.parametrize(
    ("options", "coding", "rate", "pages"),
    [
        (["--ecm"], "mmr", 14400, 2),
        (["--no-ecm"], "mr", 14400, 2),
        (["--no-ecm", "--codings", "mh", "--modems", "v27"], "mh", 4800, 1),
        (["--ecm", "--modems", "v27,v29"], "mmr", 9600, 2),
    ],
    ids=str,
    indirect=["pages"],
)


@EACH_MODE
def test_sending_to_spandsp(tmp_path, document, pages, options, coding, rate):
    port, out = tmp_path / "modem", tmp_path / "out.tif"
    with machine(port, "--receive", out, *options) as far_end:
        result = send(document, port, "--ident", "+1 555 0100")
        theirs = result_of(far_end)
    assert result["ok"] and theirs["ok"], (result["detail"], theirs)
    assert (theirs["coding"], theirs["bit_rate"], theirs["remote_ident"]) == (
        coding,
        rate,
        "+1 555 0100",
    )
    assert same(read_tiff(out), pages)


@EACH_MODE
def test_receiving_from_spandsp(tmp_path, document, pages, options, coding, rate):
    port, out = tmp_path / "modem", tmp_path / "out.tif"
    with machine(port, "--send", document, *options) as far_end, receiver(port, out) as rx:
        result, theirs = result_of(rx), result_of(far_end)
    assert result["ok"] and theirs["ok"], (result["detail"], theirs)
    assert (result["pages"][0]["coding"], result["bit_rate"]) == (coding, rate)
    assert same(read_tiff(out), pages)


@pytest.mark.parametrize("pages", [1], indirect=True)
@pytest.mark.parametrize("loss", [21, 25])
@pytest.mark.parametrize("we_send", [True, False])
def test_recovery_on_a_noisy_line(tmp_path, document, pages, loss, we_send):
    port, out = tmp_path / "modem", tmp_path / "out.tif"
    line = "--ecm", "--modems", "v27,v29", "--noise", "-55", "--loss", loss
    if we_send:
        with machine(port, "--receive", out, *line) as far_end:
            result = send(document, port)
            result_of(far_end)
    else:
        with machine(port, "--send", document, *line), receiver(port, out) as rx:
            result = result_of(rx, 400)
    assert result["ok"], result["detail"]
    assert loss < 25 or result["bit_rate"] < 9600
    assert same(read_tiff(out), pages)


def test_sending_to_efax(tmp_path, pair, document, pages):
    with efax.answering(pair[1], tmp_path / "page") as process:
        assert send(document, pair[0])["ok"]
        assert process.wait(60) == 0
    assert same([read_tiff(tmp_path / f"page.00{number}")[0] for number in (1, 2)], pages)


def test_receiving_from_efax(tmp_path, pair, pages):
    out = tmp_path / "out.tif"
    with receiver(pair[1], out) as rx:
        assert efax.send(pair[0], fax_tiff.write(tmp_path / "in.tif", pages, rtc=True)) == 0
        assert result_of(rx)["ok"]
    below_header = [page.to_array()[efax.HEADER_ROWS :] for page in read_tiff(out)]
    assert len(below_header) == 2 and all(map(np.array_equal, below_header, pages))


@pytest.mark.parametrize("coding", ["mmr", "t85"])
def test_sending_to_hylafax(pair, document, pages, coding):
    jbig = str(coding == "t85").lower()
    with Hylafax(pair[1], Class1JBIGSupport=jbig) as hylafax, hylafax.answering():
        result = send(document, pair[0])
        assert (result["ok"], result["ecm"], result["pages"][0]["coding"]) == (True, True, coding)
        assert same(list(map(Bitmap.from_array, fax_tiff.read(hylafax.received()))), pages)


@pytest.mark.parametrize("coding", ["mmr", "t85"])
def test_receiving_from_hylafax(tmp_path, pair, document, pages, coding):
    out = tmp_path / "out.tif"
    jbig = str(coding == "t85").lower()
    with Hylafax(pair[0], Class1JBIGSupport=jbig) as hylafax, receiver(pair[1], out) as rx:
        assert hylafax.send(document, pages=2, coding=coding)
        result = result_of(rx)
    assert (result["ok"], result["ecm"], result["pages"][0]["coding"]) == (True, True, coding)
    assert same(read_tiff(out), pages)
