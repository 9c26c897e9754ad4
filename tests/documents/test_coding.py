import random
from dataclasses import replace

import numpy as np
import pytest

from faxemu.codecs import t4
from faxemu.codecs.bits import reverse_bits
from faxemu.codecs.image import ColourOptions, Kind, Page, Resolution
from faxemu.documents import Coding, PageDecoder, PageEncoder, PageFormat
from faxemu.documents.format import FINE, STANDARD
from faxemu.errors import InputError
from faxemu.mrc.options import MrcOptions
from tests import needs
from tests.documents.samples import (
    COLOUR,
    DPI_200,
    lettered,
    rules,
    run,
    text_bitmap,
    through_the_line,
)

RAW = [Coding.MH, Coding.MR, Coding.MMR]
CONTONE = [Coding.JPEG, Coding.T43, Coding.T851, Coding.MRC]
ON_THE_LINE = [*RAW, Coding.T85, Coding.MRCBW, *CONTONE]


def fine(coding, width=1728, **options):
    return PageFormat(coding, width, DPI_200 if coding in CONTONE else FINE, **options)


def coded(format, image=None):
    image = text_bitmap(width=format.width) if image is None else image
    return PageEncoder(format).encode(Page(image, format.resolution)).data


@pytest.mark.parametrize("coding", [*RAW, Coding.T85, Coding.MRCBW])
def test_bitmaps_arrive_exactly_and_lose_their_padding(coding):
    data = coded(fine(coding))
    received = PageDecoder().decode(data + bytes(200), fine(coding))
    assert (received.data, received.coding, received.flaws) == (data, coding, ())
    assert (received.page.image, received.page.resolution) == (text_bitmap(), FINE)
    assert received.ended
    assert not received.damaged


@pytest.mark.parametrize("coding", CONTONE)
@pytest.mark.parametrize("colour", [True, False])
def test_tones_arrive_closely(coding, colour):
    image = lettered(paper="#fdf3c8", ink="#a33")
    received = through_the_line(np.asarray(image), fine(coding, colour=ColourOptions(colour)))
    assert (received.coding, received.flaws) == (coding, ())
    expected = np.asarray(image if colour else image.convert("L"))
    assert np.abs(received.page.image.astype(int) - expected).mean() < 4


def test_line_order_is_low_bit_first():
    pbm = run("g3topbm", "-reversebits", data=coded(fine(Coding.MH)))
    assert np.array_equal(needs.read_pbm(pbm).rows[:120], text_bitmap().rows)


@pytest.mark.parametrize(("resolution", "k"), [(STANDARD, 2), (FINE, 4), (Resolution(400, 400), 4)])
def test_k_follows_the_resolution(resolution, k):
    data = coded(PageFormat(Coding.MR, 1728, resolution, min_row_bits=96))
    assert reverse_bits(data) == t4.encode(text_bitmap(), "mr", k=k, min_row_bits=96)


def test_a_bitmap_under_mrc_is_mrcbw():
    page = PageEncoder(fine(Coding.MRC, mrc=MrcOptions())).encode(Page(text_bitmap(), DPI_200))
    received = PageDecoder(bilevel_only=True).decode(page.data, fine(Coding.MRC))
    assert page.coding is received.coding is Coding.MRCBW
    assert (received.page.image, received.flaws) == (text_bitmap(), ())


def test_a_jpeg_has_the_components_that_the_dcs_announces():
    assert through_the_line(text_bitmap(), COLOUR).page.kind is Kind.COLOUR


def test_misuse_is_refused():
    with pytest.raises(InputError, match="quality"):
        PageEncoder(COLOUR, quality=0)
    with pytest.raises(InputError, match="wide"):
        coded(fine(Coding.MH), text_bitmap(width=800))


@pytest.mark.parametrize("coding", [*RAW, Coding.T85, Coding.MRCBW])
@pytest.mark.parametrize(("sent", "announced"), [(1728, 2432), (2048, 1728)])
def test_the_dcs_gives_the_wrong_width(coding, sent, announced):
    received = PageDecoder().decode(coded(fine(coding, sent)), fine(coding, announced))
    assert received.page.image == text_bitmap(width=sent)
    assert (rules(received), received.bad_rows) == (["wrong-width"], ())


@pytest.mark.parametrize("coding", RAW)
def test_the_other_bit_order(coding):
    received = PageDecoder().decode(reverse_bits(coded(fine(coding))), fine(coding))
    assert (received.page.image, rules(received)) == (text_bitmap(), ["wrong-bit-order"])


@pytest.mark.parametrize("coding", [Coding.MH, Coding.MR])
@pytest.mark.parametrize("lead_in", ["1" * 6, "1" * 17, "0" + "1" * 999, "1" * 12 + "0100101"])
def test_a_modems_lead_in_is_no_fault(coding, lead_in):
    data = coded(fine(coding))
    bits = int.from_bytes(data, "little") << len(lead_in) | int(lead_in[::-1], 2)
    received = PageDecoder().decode(bits.to_bytes(len(data) + 200, "little"), fine(coding))
    assert (received.data, received.flaws) == (data, ())


def test_noise_before_a_page_is_passed_over():
    received = PageDecoder().decode(b"\x55" * 40 + coded(fine(Coding.MH)), fine(Coding.MH))
    assert (received.page.image, rules(received)) == (text_bitmap(), ["leading-noise"])


@pytest.mark.parametrize(
    ("sent", "announced"),
    [
        (Coding.MH, Coding.MR),
        (Coding.MR, Coding.MH),
        (Coding.T85, Coding.MMR),
        (Coding.MMR, Coding.MR),
    ],
)
def test_another_coding_than_the_dcs_says(sent, announced):
    received = PageDecoder().decode(coded(fine(sent)), fine(announced))
    assert (received.page.image, rules(received)) == (text_bitmap(), ["wrong-coding"])
    assert received.coding is sent


def test_no_rtc():
    data = reverse_bits(t4.encode(text_bitmap(), "mh", end_marker=False))
    received = PageDecoder().decode(data, fine(Coding.MH))
    assert (received.page.image, received.ended, rules(received)) == (
        text_bitmap(),
        False,
        ["no-rtc"],
    )


@pytest.mark.parametrize("coding", ON_THE_LINE)
def test_junk_after_the_end_is_dropped(coding):
    data = coded(fine(coding))
    received = PageDecoder().decode(data + b"junk" * 5, fine(coding))
    assert received.data == data
    assert rules(received) == ([] if coding in (Coding.MH, Coding.MR) else ["junk-after-page"])


def test_a_real_call_decodes_as_spandsp_decoded_it():
    data = needs.shared("data/fax-files/real-call-mr-lsb.g3").read_bytes()
    reference = needs.shared("data/calls/t38-v17-mr.page1.tif")
    received = PageDecoder().decode(data, fine(Coding.MR))
    expected = needs.read_pbm(run("tifftopnm", "-quiet", reference))
    differing = np.flatnonzero(np.any(received.page.image.rows != expected.rows, axis=1))
    assert set(differing) <= set(received.bad_rows)
    assert "bad-rows" in rules(received)
    assert "leading-noise" not in rules(received)


def test_a_jpeg_without_g3fax0_is_read_by_the_dcs():
    data = coded(COLOUR, np.asarray(lettered(ink="red")))
    start = data.index(b"G3FAX\0") - 4
    received = PageDecoder().decode(data[:start] + data[start + 14 :], COLOUR)
    assert np.array_equal(received.page.image, PageDecoder().decode(data, COLOUR).page.image)
    assert (received.page.resolution, len(received.flaws)) == (DPI_200, 1)


def test_a_stream_at_another_resolution_keeps_its_own():
    received = PageDecoder().decode(coded(COLOUR), replace(COLOUR, resolution=Resolution(300, 300)))
    assert (received.page.resolution, rules(received)) == (DPI_200, ["wrong-resolution"])


def test_an_mrcbw_reader_says_when_a_page_has_no_bilevel_part():
    smooth = np.tile(np.linspace(90, 200, 1728).astype(np.uint8), (64, 1))
    data = coded(fine(Coding.MRC), smooth)
    received = PageDecoder(bilevel_only=True).decode(data, fine(Coding.MRCBW))
    assert (received.page, received.data, rules(received)) == (None, data, ["no-bilevel-part"])


@pytest.mark.parametrize("coding", ON_THE_LINE)
def test_noise_is_no_page(coding):
    for data in (b"", bytes(999), *(random.Random(seed).randbytes(9999) for seed in range(5))):
        received = PageDecoder().decode(data, fine(coding))
        assert (received.page, received.data, received.damaged) == (None, data, True)
        assert rules(received) == ["undecodable-page"]


@pytest.mark.parametrize("coding", ON_THE_LINE)
def test_a_page_cut_short_is_never_called_whole(coding):
    data = coded(fine(coding))
    for share in (0.01, 0.3, 0.6, 0.9):
        received = PageDecoder().decode(data[: int(len(data) * share)], fine(coding))
        assert received.flaws
        assert not received.ended
        assert received.coding is coding or coding is Coding.MRC
        assert received.page is None or received.page.width == 1728
