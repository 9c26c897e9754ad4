import numpy as np
import pytest

from faxemu.analysis.analyser import analyse
from faxemu.analysis.examine import examine
from faxemu.analysis.redact import redact
from faxemu.capture.call import Source
from faxemu.capture.format import write_capture
from faxemu.capture.importers import read_capture
from faxemu.codecs.image import Bitmap
from faxemu.findings import Finding, Side
from faxemu.t30.carriers import Carrier
from faxemu.t30.signals import CarrierSignal, FrameSignal, SerialSignal
from tests import needs
from tests.analysis.own import colour_page, record
from tests.analysis.script import ECM_END, ECM_START, END, START, call, coded
from tests.capture import traffic
from tests.interop import fax_tiff

SECRET = b"Dr Jekyll 4471"
HEX = SECRET.hex()


def copy_of(recorded, tmp_path):
    write_capture(tmp_path / "copy", [redact(recorded)])
    return read_capture(tmp_path / "copy")[0], (tmp_path / "copy").read_text()


def shape(recorded):
    """All that replaying a call depends on."""
    verdict = examine(recorded)
    frames = [(round(f.t, 4), f.side, len(f.octets), f.good) for f in verdict.result.frames]
    steps = [(step.side, str(step), step.carrier) for step in verdict.analysis.steps]
    # A blank MRC page needs no image layer, and so is MRCbw.
    pages = [(p.coding.removesuffix("bw"), p.width, p.damaged) for p in verdict.result.pages]
    return verdict.outcome, frames, steps, pages, [remark.rule for remark in verdict.findings]


def is_blank(page):
    image = page.image
    return not image.rows.any() if isinstance(image, Bitmap) else np.min(image) > 250


def test_no_words_get_through(tmp_path):
    field = SECRET.ljust(20).hex()
    prefaces = [f"ff03{fcf:02x}{field}" for fcf in (0x43, 0xC3, 0xA3, 0xC1, 0xA1, 0x63, 0x77)]
    text = f"CED a:ff0320ad0055{HEX},ff0340{field},DIS=00eef844{HEX} "
    text += f"{','.join(prefaces)},ff0343{field}!,a{HEX}0!,ff0323{HEX.rjust(34, '0')},DCS TCF CFR"
    recorded = call(f"{text} page ff132f{HEX} MCF DCN")
    recorded.facts |= {"From": SECRET.decode(), "HylaFAX says": SECRET.decode()}
    recorded.records += [
        SerialSignal(0, Side.CALLER, True, b"ATD" + SECRET),
        Finding(1, Side.CALLER, "frame-damaged", SECRET.decode()),
        CarrierSignal(60, 61, Side.CALLER, Carrier.V21, data=SECRET),
        FrameSignal(70, 71, Side.CALLER, SECRET * 9, False, Carrier.V29_9600),
    ]
    copy, written = copy_of(recorded, tmp_path)
    for at in range(len(SECRET) - 3):
        piece = SECRET[at : at + 4]
        assert not any(form in written for form in (piece.decode(), piece.hex(), piece[::-1].hex()))
    assert "ff0320ad0055" in written, "the maker is worth knowing, and is nobody's secret"
    assert analyse(copy).ident(Side.CALLER) == analyse(copy).ident(Side.ANSWERER) == "5550100"


@pytest.mark.parametrize(
    "text",
    [
        START + "page=noisy EOP RTN DCS TCF/noisy FTT DCS TCF CFR page=hit" + END,
        START + "page=nonsense EOP RTN DCN",
        ECM_START + "FCD=0,1!,2,3,4 PPS-EOP PPR=1 FCD=1" + ECM_END,
        ECM_START + "FCD=0,1,2 PPS-NULL=0,0,3 MCF FCD=3,4/from-0 PPS-EOP=0,1,2 MCF DCN",
    ],
)
def test_the_call_keeps_its_shape_and_its_faults_but_not_its_pages(tmp_path, text):
    recorded = call(text, Source.T38)
    copy, written = copy_of(recorded, tmp_path)
    assert shape(copy)[:3] == shape(recorded)[:3]
    bad_rows = [[page.bad_rows for page in examine(c).result.pages] for c in (copy, recorded)]
    assert bad_rows[0] == bad_rows[1]
    assert all(is_blank(got.page) for _, got in analyse(copy).decode() if got.page)
    assert not any(coded(scheme)[300:308].hex() in written for scheme in ("mh", "mmr"))


@pytest.mark.parametrize("profile", ["basic", "jbig", "mrcbw", "colour-jpeg", "mrc"])
def test_each_coding_gets_a_blank_page_of_its_own_kind(tmp_path, profile):
    document = fax_tiff.write(tmp_path / "in.tif", traffic.pages()[:1])
    if profile in ("colour-jpeg", "mrc"):
        document = colour_page(tmp_path / "in.png", height=300)
    _, line, *_ = record(document, profile)
    copy, written = copy_of(line, tmp_path)
    assert shape(copy) == shape(line)
    assert [is_blank(got.page) for _, got in analyse(copy).decode()] == [True]
    assert "5550188" not in written


def test_a_real_capture(tmp_path):
    (recorded,) = read_capture(needs.shared("data/calls/t38-v17-mr.pcap"))
    copy, written = copy_of(recorded, tmp_path)
    assert shape(copy) == shape(recorded)
    assert not any(text in written for text in ("198.18", "202555", b"xaF".hex(), "2026"))
