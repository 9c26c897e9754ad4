import io
import subprocess

import numpy as np
import pytest
from PIL import Image

from faxemu.codecs import t4
from faxemu.codecs.bits import reverse_bits
from faxemu.codecs.image import MAX_HEIGHT, Bitmap
from faxemu.errors import DecodeError, LimitError
from tests import needs
from tests.codecs.bitmaps import as_image, blotches, damaged, libtiff_file, strips
from tests.own_pages import typed_page

SCHEMES = ["mh", "mr", "mmr"]
EOL = "000000000001"
PAGE = blotches(1, 1728, 40)


def bits_of(data):
    return "".join(f"{octet:08b}" for octet in data)


def octets_of(bits):
    return np.packbits([int(bit) for bit in bits]).tobytes()


def coded_rows(scheme):
    """The bits of each row of PAGE, with its tag bit in MR."""
    return bits_of(t4.encode(PAGE, scheme)).split(EOL)[1:-6]


def page_of(rows, scheme, eols=6):
    return "".join(EOL + row for row in rows) + (EOL + "1" * (scheme == "mr")) * eols


def rules(page):
    return [finding.rule for finding in page.flaws]


def test_reverse_bits():
    assert reverse_bits(b"\x01\x80\xc5") == b"\x80\x01\xa3"


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("pages", [needs.chart, typed_page], ids=["charts", "typed"])
def test_whole_pages_are_coded_as_libtiff_codes_them(pages, scheme):
    for bitmap in map(pages, range(1, 9)):
        [theirs] = strips(libtiff_file(as_image(bitmap), scheme))
        assert t4.encode(bitmap, scheme, end_marker=scheme == "mmr") == theirs
        page = t4.decode(theirs, scheme, 1728, height=bitmap.height)
        assert (page.bitmap, page.flaws) == (bitmap, ())


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_run_length_is_coded_as_libtiff_codes_it(scheme):
    runs = np.random.default_rng(0).permutation(5400)
    bitmap = Bitmap.from_array(np.arange(5400) >= runs[:, None])
    [theirs] = strips(libtiff_file(as_image(bitmap), scheme))
    assert t4.encode(bitmap, scheme, end_marker=scheme == "mmr") == theirs
    assert t4.decode(theirs, scheme, 5400).bitmap == bitmap


def test_netpbm_reads_a_page_with_fill_and_rtc():
    data = t4.encode(PAGE, "mh", min_row_bits=576)
    pbm = subprocess.check_output([needs.tool("g3topbm"), "-stop_error"], input=data)
    assert needs.read_pbm(pbm) == PAGE


@pytest.mark.parametrize("scheme", SCHEMES)
def test_round_trips(scheme):
    for seed, width in enumerate([*range(1, 70), 127, 128, 129, 1728, 2561, 9000]):
        bitmap = blotches(seed, width, 1 + seed)
        data = t4.encode(bitmap, scheme, k=1 + seed % 5, min_row_bits=seed % 3 * 48)
        for height in (None, bitmap.height):
            page = t4.decode(data + b"\x00\x00\x00junk", scheme, width, height=height)
            assert (page.bitmap, page.length, page.usual_width) == (bitmap, len(data), width)
            assert page.ended and not (page.damaged or page.bad_rows or page.flaws)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_pages_may_follow_one_another(scheme):
    data = t4.encode(PAGE, scheme)
    assert t4.decode(data * 2, scheme, 1728).length == len(data)


@pytest.mark.parametrize("scheme", ["mh", "mr"])
def test_fill_lies_between_a_row_and_its_eol(scheme):
    padded = [row.ljust(288 - len(EOL), "0") for row in coded_rows(scheme)]
    assert t4.encode(PAGE, scheme, min_row_bits=288) == octets_of(page_of(padded, scheme))


@pytest.mark.parametrize("scheme", ["mh", "mr"])
@pytest.mark.parametrize(
    ("loosen", "found"),
    [
        (lambda bits: "000" + bits, []),
        (lambda bits: bits.replace(EOL, "00000" + EOL), []),
        (lambda bits: bits + "0110" * 50, []),
        (lambda bits: bits[12:], ["no-first-eol"]),
        (lambda bits: "1" * 4003 + "0010110" + bits, ["leading-noise"]),
        (lambda bits: "1011" + EOL + "1101101" + bits, ["leading-noise"]),
        (lambda bits: EOL * 8 + bits, ["extra-eols"]),
        (lambda bits: bits.replace(EOL, EOL * 2, 5), ["extra-eols"]),
        (lambda bits: bits[:-24], ["short-rtc"]),
        (lambda bits: bits[:-20] + "1" + bits[-19:] + "1" * 99, ["short-rtc"]),
    ],
)
def test_loose_forms_are_read(scheme, loosen, found):
    page = t4.decode(octets_of(loosen(page_of(coded_rows(scheme), scheme))), scheme, 1728)
    assert (page.bitmap, page.bad_rows, page.ended, rules(page)) == (PAGE, (), True, found)


@pytest.mark.parametrize("scheme", ["mh", "mr"])
def test_an_overlong_rtc_belongs_to_its_page(scheme):
    data = octets_of(page_of(coded_rows(scheme), scheme, eols=9))
    assert t4.decode(data + t4.encode(PAGE, scheme), scheme, 1728).length == len(data)


@pytest.mark.parametrize(("scheme", "bad"), [("mh", (9,)), ("mr", (9, 10, 11))])
def test_a_short_row_is_replaced_by_the_last_good_one(scheme, bad):
    rows = coded_rows(scheme)
    rows[9] = rows[9][: len(rows[9]) // 2]
    page = t4.decode(octets_of(page_of(rows, scheme)), scheme, 1728)
    expected = PAGE.rows.copy()
    expected[list(bad)] = expected[8]
    assert (page.bitmap, page.bad_rows, rules(page)) == (Bitmap(expected, 1728), bad, ["bad-rows"])


def test_mmr_stops_at_damage_and_leaves_the_next_page_whole():
    data = t4.encode(PAGE, "mmr")
    broken = data[: len(data) // 2] + b"\0\0\xff" + data[len(data) // 2 :]
    page = t4.decode(broken + data, "mmr", 1728)
    assert (page.bad_rows, page.ended) == ((page.bitmap.height - 1,), False)
    assert page.length == len(broken)
    assert rules(t4.decode(t4.encode(PAGE, "mmr", end_marker=False), "mmr", 1728)) == ["no-eofb"]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_page_cut_short_keeps_its_top(scheme):
    data = t4.encode(PAGE, scheme)
    page = t4.decode(data[: len(data) // 2], scheme, 1728)
    assert not page.ended
    assert rules(page)[-1] == ("bad-rows" if scheme == "mmr" else "no-rtc")
    assert np.array_equal(page.bitmap.rows[:10], PAGE.rows[:10])
    page = t4.decode(data[: len(data) // 2], scheme, 1728, height=40)
    assert (page.bitmap.height, page.bad_rows[-1], rules(page)[-1]) == (40, 39, "missing-rows")


@pytest.mark.parametrize("scheme", ["mh", "mr"])
@pytest.mark.parametrize("width", [1216, 2048])
def test_the_true_width_is_measured(scheme, width):
    page = t4.decode(t4.encode(blotches(1, width, 40), scheme), scheme, 1728)
    assert (page.usual_width, len(page.bad_rows)) == (width, 40)
    assert "wrong-width" in rules(page)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_noise_is_never_a_good_page(scheme):
    for seed in range(50):
        page = t4.decode(np.random.default_rng(seed).bytes(20000), scheme, 1728)
        assert page.bad_rows
        assert (page.ended, page.usual_width) == (False, 1728)
        assert scheme == "mmr" or len(page.bad_rows) == page.bitmap.height


@pytest.mark.parametrize("data", [b"", bytes(5000), b"\xff" * 5000])
def test_a_carrier_without_a_page_gives_no_rows(data):
    page = t4.decode(data, "mr", 1728)
    assert (page.bitmap.height, page.ended, rules(page)) == (0, False, ["no-rows"])


def test_the_hunt_for_the_first_eol_is_bounded():
    assert rules(t4.decode(b"\xff" * 20000 + t4.encode(PAGE, "mh"), "mh", 1728)) == ["no-rows"]


def test_limits():
    page = t4.decode(b"\xff" * 20000, "mmr", 8)
    assert (page.bitmap.height, rules(page)) == (MAX_HEIGHT, ["too-many-rows"])
    with pytest.raises(LimitError):
        t4.decode(b"", "mmr", 1728, height=1 << 30)
    with pytest.raises(DecodeError):
        t4.decode(b"", "mh", 0)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_damage_never_raises(scheme):
    rng = np.random.default_rng(4)
    for seed in range(400):
        bitmap = blotches(seed, 1 + seed % 90, 12)
        data = damaged(t4.encode(bitmap, scheme), rng)
        page = t4.decode(data, scheme, bitmap.width)
        assert page.length <= len(data)
        assert page.bitmap == Bitmap.from_array(page.bitmap.to_array())


@pytest.mark.parametrize(
    ("name", "scheme"),
    [
        ("fax2d-204x98-lsb.tif", "mh"),
        ("ghostscript-mmr-204x196.tif", "mmr"),
        ("mh-17-strips-lsb.tif", "mh"),
        ("mh-3-pages-narrow.tif", "mh"),
    ],
)
def test_other_peoples_files_read_as_libtiff_reads_them(name, scheme):
    file = needs.shared(f"data/fax-files/{name}").read_bytes()
    image = Image.open(io.BytesIO(file))
    order = reverse_bits if image.tag_v2.get(266) == 2 else bytes
    pages = [t4.decode(order(strip), scheme, image.width) for strip in strips(file)]
    assert not any(page.bad_rows for page in pages)
    black = np.vstack([page.bitmap.to_array() for page in pages])
    assert np.array_equal(black, np.asarray(image) == image.tag_v2[262])


def test_a_received_fax_with_a_short_row():
    [strip] = strips(needs.shared("data/fax-files/combifax-mh-aligned-eol.tif").read_bytes())
    page = t4.decode(strip, "mh", 1728, height=2328)
    assert (page.bad_rows, rules(page)) == ((36,), ["no-first-eol", "bad-rows"])


def test_mh_without_eols_is_read_when_the_height_is_known():
    assert t4.decode(octets_of("".join(coded_rows("mh"))), "mh", 1728, height=40).bitmap == PAGE
    [strip] = strips(needs.shared("data/fax-files/mh-premature-eol.tif").read_bytes())
    page = t4.decode(strip, "mh", 1728, height=2320)
    assert (page.flaws, page.length) == ((), len(strip))


def test_a_page_from_a_real_call():
    data = reverse_bits(needs.shared("data/fax-files/real-call-mr-lsb.g3").read_bytes())
    page = t4.decode(data, "mr", 1728)
    assert (page.bitmap.height, page.bad_rows, page.ended) == (2272, (1099, 1100, 1101, 1102), True)
