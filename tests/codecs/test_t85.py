import subprocess

import numpy as np
import pytest

from faxemu.codecs import qm, t85
from faxemu.codecs.image import Bitmap
from faxemu.errors import DecodeError, InputError, LimitError
from tests import needs
from tests.codecs.bitmaps import blotches, damaged, dithered, to_pbm

# Text, two halftone screens, black and text again: the adaptive pixel has cause to come and go.
MIXED = Bitmap.from_array(
    np.vstack(
        [
            blotches(3, 597, 100).to_array(),
            dithered(6, 597, 200).to_array(),
            dithered(13, 597, 200).to_array(),
            np.ones((30, 597), bool),
            blotches(11, 597, 171).to_array(),
        ]
    )
)

TEMPLATES = [0, 8, 64, 72]  # the options octet, with and without TPBON and LRLTWO


def jbigkit(program, data, *options):
    return subprocess.check_output([needs.tool(program), *map(str, options)], input=data)


def rules(page):
    return [finding.rule for finding in page.flaws]


def test_the_qm_coder_gives_the_test_sequence_of_t82():
    pixels = "05e0 0000 8b00 01c4 1700 0034 7fff 1a3f 951b 05d8 1d17 e770 0000 0000 0656 0e6a"
    contexts = "0fe0 0000 0f00 00f0 ff00" + " 0000" * 11
    pixels, contexts = (np.unpackbits(bytearray.fromhex(h)).tolist() for h in (pixels, contexts))
    encoder, decoder = qm.Encoder(2), qm.Decoder(2)
    for context, pixel in zip(contexts, pixels, strict=True):
        encoder.code(context, pixel)
    data = encoder.finish()
    assert data.hex().startswith("6989995c32eafaa0")  # as quoted in T.43 7.3.2.3
    decoder.start(data)
    assert [decoder.decode(context) for context in contexts] == pixels


def test_the_charts_agree_with_jbigkit_and_are_no_larger():
    total = 0
    for chart in map(needs.chart, range(1, 9)):
        ours = t85.encode(chart)
        assert needs.read_pbm(jbigkit("jbgtopbm85", ours)) == chart
        assert t85.decode(jbigkit("pbmtojbg85", to_pbm(chart))).bitmap == chart
        total += len(ours)
    assert total <= 208_617


@pytest.mark.parametrize("stripe_rows", [37, 128, 701])
def test_without_atmove_the_octets_are_those_of_jbigkit(stripe_rows):
    for options in TEMPLATES:
        theirs = jbigkit("pbmtojbg85", to_pbm(MIXED), "-s", stripe_rows, "-p", options, "-m", 0)
        two_line, typical = bool(options & 64), bool(options & 8)
        assert theirs == t85.encode(
            MIXED, stripe_rows=stripe_rows, two_line=two_line, typical=typical, max_offset=0
        )


@pytest.mark.parametrize(
    "command",
    [
        "pbmtojbg85",
        "pbmtojbg85 -m 127",
        "pbmtojbg85 -m 16 -s 50 -C hello",
        "pbmtojbg85 -s 1",
        "pbmtojbg85 -s 5000",
        "pbmtojbg85 -Y 4294967295 10",
        "pbmtojbg85 -Y 65535 690",
        "pbmtojbg85 -Y 65535 700",
        "pbmtojbg85 -Y 705 700",
        "pbmtojbg85 -Y 9000 700 -s 701",
        "pbmtojbg -f -r",
        "pbmtojbg -f -c",
        "pbmtojbg -f -Y 9000",
    ],
)
def test_we_read_jbigkit(command):
    for template in TEMPLATES:
        program, *options = command.split()
        data = jbigkit(program, to_pbm(MIXED), *options, "-p", template)
        page = t85.decode(data + bytes(200))
        assert (page.bitmap, page.length, page.ended, page.flaws) == (MIXED, len(data), True, ())
        assert page.comments == ((b"hello",) if "-C" in options else ())
        assert page.moves or "127" not in options


@pytest.mark.parametrize("typical", [False, True])
@pytest.mark.parametrize("two_line", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"max_offset": 7},
        {"stripe_rows": 9, "comment": b"\xff\x02"},
        {"reset": True},
        {"announced_height": 0xFFFFFFFF},
        {"announced_height": 0xFFFF, "late_newlen": True},
        {"announced_height": 702, "late_newlen": True},
    ],
    ids=str,
)
def test_we_and_jbigkit_read_what_we_write(options, two_line, typical, tmp_path):
    data = t85.encode(MIXED, two_line=two_line, typical=typical, **options)
    if needs.has("jbgtopbm85"):
        jbigkit("jbgtopbm85", data, "-", tmp_path / "out.pbm")  # it goes back to correct the height
        assert needs.read_pbm((tmp_path / "out.pbm").read_bytes()) == MIXED
    page = t85.decode(data * 2)
    assert (page.bitmap, page.length, page.flaws) == (MIXED, len(data), ())


@pytest.mark.parametrize("period", [6, 8, 16, 24])
def test_atmove_shrinks_a_halftone(period):
    picture = dithered(period)
    data = t85.encode(picture)
    assert len(data) < 0.8 * len(t85.encode(picture, max_offset=0))
    assert t85.decode(data).bitmap == picture
    assert not needs.has("jbgtopbm85") or needs.read_pbm(jbigkit("jbgtopbm85", data)) == picture


@pytest.mark.parametrize("two_line", [False, True])
def test_jbigkit_reads_the_adaptive_pixel_at_every_offset(two_line, monkeypatch):
    offsets = iter([*range(5 if two_line else 3, 128), 0, 0, 0])
    monkeypatch.setattr("faxemu.codecs.t85.planes.best_offset", lambda *_: next(offsets))
    bitmap = blotches(11, 2001, 500)
    data = t85.encode(bitmap, stripe_rows=4, two_line=two_line)
    assert needs.read_pbm(jbigkit("jbgtopbm85", data)) == bitmap
    assert t85.decode(data).bitmap == bitmap


def test_round_trips():
    for seed, width in enumerate([*range(1, 40), 255, 256, 257, 5000]):
        bitmap = blotches(seed, width, 1 + 3 * seed)
        options = {"two_line": seed % 2 == 1, "typical": seed % 3 > 0, "reset": seed % 5 == 0}
        page = t85.decode(t85.encode(bitmap, stripe_rows=1 + seed % 17, **options))
        assert (page.bitmap, page.flaws) == (bitmap, ())


@pytest.mark.parametrize("announced", [None, 0xFFFFFFFF])
@pytest.mark.parametrize(
    ("ending", "rule"),
    [(bytes(99), "jbig-cut-short"), (b"\xff\x04", "jbig-abort"), (b"\xff\x77", "jbig-bad-marker")],
)
def test_a_broken_page_gives_only_true_rows(announced, ending, rule):
    data = t85.encode(MIXED, announced_height=announced)
    for cut in range(len(data) // 3, len(data) * 3 // 4, 701):
        page = t85.decode(data[:cut].rstrip(b"\xff") + ending)
        assert (page.ended, page.damaged, rules(page)) == (False, True, [rule])
        assert page.bitmap.height > 100
        assert np.array_equal(page.bitmap.rows, MIXED.rows[: page.bitmap.height])


def test_data_left_over_marks_a_stripe_as_damaged():
    page = t85.decode(t85.encode(MIXED)[:-2] + b"surplus octets\xff\x02")
    assert (page.damaged, rules(page)) == (True, ["jbig-damaged"])


def test_slips_that_lose_nothing_are_noted():
    data = bytearray(t85.encode(MIXED, announced_height=9999))
    data[16:20] = 0, 0, 3, 8  # no MX, an order, no VLENGTH
    page = t85.decode(data)
    assert (page.bitmap, page.damaged) == (MIXED, False)
    assert rules(page) == ["jbig-not-t85", "jbig-bad-atmove", "jbig-bad-newlen"]


def test_what_cannot_be_coded_or_decoded_is_refused():
    data = t85.encode(MIXED)
    assert t85.is_t85(data)
    for bad in (b"", data[:19], data[:20], b"\0\1" + data[2:], b"\0\0\2" + data[3:], bytes(99)):
        with pytest.raises(DecodeError):
            t85.decode(bad)
    for field in (4, 8):
        with pytest.raises(LimitError):
            t85.decode(data[:field] + b"\x7f" + data[field + 1 :])
    with pytest.raises(InputError):
        t85.encode(Bitmap.blank(8, 0))


def test_damage_raises_nothing_but_decode_error():
    rng = np.random.default_rng(85)
    for seed in range(600):
        bitmap = dithered(6, 60, 30) if seed % 2 else blotches(seed, 1 + seed % 50, 20)
        data = t85.encode(bitmap, stripe_rows=8, announced_height=[None, 99][seed % 3 == 0])
        data = damaged(data, rng)
        try:
            page = t85.decode(data)
        except DecodeError:
            continue
        assert page.length <= len(data)
        assert page.bitmap == Bitmap.from_array(page.bitmap.to_array())
