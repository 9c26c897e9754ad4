"""MRC and T.85 pages stay small in a PDF, and other programs draw them as we do."""

import re
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

import firmware_sim
from faxemu.cli.main import main
from faxemu.codecs import t43, t85
from faxemu.codecs.image import Bitmap, ColourOptions
from faxemu.conformance.corpus import octets as o
from faxemu.documents import Document, PageDecoder, PageFormat, PageStore, read_pages
from faxemu.documents.format import Coding
from faxemu.documents.writers.pdf import PdfFile
from faxemu.mrc import Encoder, MrcOptions
from tests.codecs.bitmaps import dithered
from tests.documents.samples import DPI_200
from tests.documents.viewers import check_syntax, drawings, halved
from tests.mrc import pages

FREE = MrcOptions(jbig2_unrestricted=True, image_coders=frozenset({"jpeg", "t43", "t45", "t851"}))
BASIC = MrcOptions(1, frozenset({"mmr"}), frozenset({"jpeg"}), page_stripes=False)
COLOURS = [o.RED, o.GREEN, o.BLUE, o.GREY, o.BLACK, o.WHITE]


def stored(path, data, **options):
    """The pages of a stream, once they are in the PDF at `path`."""
    received = list(read_pages(data, **options))
    with PageStore(path, keep_coded=False) as store:
        for page in received:
            store.add(page)
    check_syntax(path)
    return received


def assert_drawn(path, received, index=0, within=0):
    for drawn in drawings(path, index=index):
        assert drawn.shape == pages.rgb(received).shape
        assert np.abs(drawn.astype(int) - pages.rgb(received)).max() <= within


@pytest.mark.parametrize(
    "options",
    [FREE, MrcOptions(), MrcOptions(2), BASIC],
    ids=["free", "mode 4", "mode 2", "mode 1"],
)
def test_a_mixed_page_is_small_and_as_good_as_our_own_drawing(tmp_path, options):
    source, path = (
        np.vstack([pages.mixed(), pages.text(pages.INKS, height=101)]),
        tmp_path / "a.pdf",
    )
    data = Encoder(options).encode(pages.at(source))
    (received,) = stored(path, data)
    assert path.stat().st_size <= 2 * len(data) + 2000
    ours = pages.psnr(halved(received.page.image), halved(source))
    for drawn in drawings(path):
        assert pages.psnr(halved(drawn), halved(source)) > ours - 1


@pytest.mark.parametrize(
    "options",
    [MrcOptions(), MrcOptions(3), MrcOptions(2, image_coders=frozenset({"t43"}))],
    ids=["tags", "overlays", "palette"],
)
def test_coloured_text_is_drawn_exactly(tmp_path, options):
    data = Encoder(options).encode(pages.at(pages.text(pages.INKS, "ivory", height=151)))
    (received,) = stored(tmp_path / "a.pdf", data)
    assert_drawn(tmp_path / "a.pdf", received)
    assert (tmp_path / "a.pdf").stat().st_size <= 2 * len(data) + 2000


def random_stripe(rng):
    """Masks, colours and images that overlap each other and the edges of the stripe at random."""

    def box(scale):
        return (*rng.integers(0, (40, 12)).tolist(), *(rng.integers(2, (16, 8)) * scale).tolist())

    def image(number):
        base, scale = COLOURS[rng.integers(6)], int(rng.integers(1, 3))
        if rng.random() < 0.4:
            return o.colour(number, base, box(1))
        place = box(scale)
        indices = rng.integers(0, 4, (place[3] // scale, place[2] // scale), np.uint8)
        palette = t43.Palette(np.uint8([list(each) for each in COLOURS[:4]]))
        data = t43.encode(indices, palette.image_type, 200 // scale, palette=palette)
        return o.layer(number, o.T43, data, box=place, dpi=200 // scale, base=base)

    def mask(number):
        if rng.random() < 0.2:
            return o.layer(number, o.VIRTUAL)
        if rng.random() < 0.3:
            return o.text_mask(o.sdmd(o.USE, 1), index=number)
        scale = int(rng.integers(1, 3)) if number > 2 else 1
        x, y, width, height = box(1) if number > 2 else (0, 0, o.WIDTH, o.HEIGHT)
        return o.mask(number, o.pattern(width, height, rng.integers(99)), x, y, scale)

    return b"".join(
        [o.sost("7f"), mask(2), image(1), image(3), mask(4), image(5), mask(6), image(7)]
    )


@pytest.mark.parametrize("seed", range(4))
def test_layers_that_we_never_write_are_drawn_as_we_draw_them(tmp_path, seed):
    rng = np.random.default_rng(seed)
    stripes = [random_stripe(rng) for _ in range(15)]
    data = o.page(o.sdmc(1, o.PAGE, o.DICTIONARY), *stripes, masks="14", images="02")
    (received,) = stored(tmp_path / "a.pdf", data)
    assert received.layers and not received.damaged
    assert_drawn(tmp_path / "a.pdf", received)


@pytest.mark.parametrize("dpi", [57, 96, 150, 333])
def test_no_seam_shows_between_stripes(tmp_path, dpi):
    """One grey, which each stripe gets in another way, on white paper."""
    flat = t43.encode(np.full((13, o.WIDTH), o.GREY[0], np.uint8), t43.ImageType.GREY, 200)
    box = (0, 0, o.WIDTH, 13)
    virtual = o.layer(2, o.VIRTUAL, box=box)
    ways = [
        o.sost("03") + virtual + o.colour(1, o.GREY, box),
        o.sost("03") + virtual + o.picture(1, o.GREY, box),
        o.sost("03") + virtual + o.layer(1, o.T43, flat, box=box, base=o.WHITE),
        o.sost("06") + o.mask(2, np.ones((13, o.WIDTH), bool)) + o.colour(3, o.GREY, box),
    ]
    stripes = [way for first in ways for second in ways for way in (first, second)]
    stored(tmp_path / "a.pdf", o.page(*stripes, images="03"))
    for drawn in drawings(tmp_path / "a.pdf", dpi):
        assert np.abs(drawn[:-1, :-1] - o.srgb(o.GREY)).max() < 3


@pytest.mark.parametrize("options", [FREE, MrcOptions()], ids=["free", "profile 2"])
def test_pages_of_text_share_their_symbols(tmp_path, options):
    encoder, bitmaps = Encoder(options), []
    for number in range(9):
        image, draw = pages.sheet(300, width=1728)
        pages.write(draw, (30, 20, 1700, 200), seed=number)
        pages.write(draw, (30, 210, 600, 290), size=16 + number, seed=number)  # new symbols
        bitmaps.append(Bitmap.from_array(np.asarray(image)[..., 0] < 128))
    data, path = (
        b"".join(encoder.encode(pages.at(bitmap)) for bitmap in bitmaps),
        tmp_path / "a.pdf",
    )
    for index, received in enumerate(stored(path, data)):
        assert_drawn(path, received, index)
    assert path.stat().st_size < 2 * len(data) + 700 * len(bitmaps)
    with Document([path]) as document:  # and such a file goes on untouched
        assert document.page(8, PageFormat(Coding.MMR, 1728, DPI_200)).image == bitmaps[8]


@pytest.mark.parametrize(
    "bitmap", [pages.printed(), dithered(6, 864, 300)], ids=["text", "halftone"]
)
def test_a_t85_page_stays_small(tmp_path, bitmap):
    data = t85.encode(bitmap)
    (received,) = stored(tmp_path / "a.pdf", data)
    assert_drawn(tmp_path / "a.pdf", received)
    assert (tmp_path / "a.pdf").stat().st_size < 1.2 * len(data) + 1000


def test_a_damaged_mask_is_drawn_as_far_as_we_could_read_it(tmp_path):
    data = bytearray(Encoder(FREE).encode(pages.at(pages.printed())))
    data[-300:-280] = bytes(20)
    (received,) = stored(tmp_path / "a.pdf", bytes(data))
    assert received.damaged
    assert_drawn(tmp_path / "a.pdf", received)


def test_an_mrcbw_reader_stores_the_masks_alone(tmp_path):
    data = Encoder(FREE).encode(pages.at(pages.mixed()))
    (received,) = stored(tmp_path / "a.pdf", data, bilevel_only=True)
    assert_drawn(tmp_path / "a.pdf", received)


def test_a_page_of_too_many_layers_is_stored_flat(tmp_path):
    images = [o.picture(number, o.RED, (0, 0, o.WIDTH, o.HEIGHT)) for number in range(3, 21, 2)]
    data = o.page(o.sost("d6aa15"), o.layer(2, o.VIRTUAL), *images, masks="00", images="01")
    (received,) = stored(tmp_path / "a.pdf", data)
    assert not received.layers
    assert_drawn(tmp_path / "a.pdf", received, within=1)


def test_the_file_is_whole_after_each_page_and_a_copy_replaces_the_last(tmp_path):
    encoder, path = Encoder(FREE, colour=ColourOptions()), tmp_path / "a.pdf"
    sheets = [pages.text(["navy"], "ivory", seed=seed) for seed in range(3)]
    received = list(read_pages(b"".join(encoder.encode(pages.at(each)) for each in sheets)))
    with PageStore(path) as store:
        for page, index, is_copy in zip(received, (0, 1, 1), (False, False, True), strict=True):
            store.add(page, replaces_last=is_copy)
            check_syntax(path)
            assert_drawn(path, page, index)
    assert_drawn(path, received[0])


def test_a_call_its_capture_and_its_coded_page_give_the_same_pdf_without_opencv(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    source = np.tile(pages.mixed()[:440], (1, 2, 1))
    Image.fromarray(source).save("page.png", dpi=(200, 200))
    assert firmware_sim.loopback("page.png", "call.pdf", capture="call.faxcap").ok
    assert main(["analyze", "call.faxcap", "-o", "found", "--format", "pdf"]) == 0
    program = "import sys, faxemu.documents as d; d.decode_file(*sys.argv[1:]);"
    program += "sys.exit('cv2' in sys.modules)"
    subprocess.run(
        [sys.executable, "-c", program, "call.pdf.coded/0001.mrc", "decoded.pdf"], check=True
    )
    names = "call.pdf", "found/call-1.pdf", "decoded.pdf"
    (content,) = {(tmp_path / name).read_bytes() for name in names}
    assert b"/ImageMask true/Filter/JBIG2Decode" in content and b"/DCTDecode" in content


def stored_after_damage(count):
    """Whatever the decoder makes of a page must go into the file, or a confirmed page is lost."""
    rng = np.random.default_rng(count)
    image = np.vstack([pages.text(pages.INKS, height=70, width=200), pages.photograph(200, 40)])
    streams = [Encoder(each).encode(pages.at(image)) for each in (FREE, MrcOptions(), BASIC)]
    stripes = random_stripe(rng), random_stripe(rng)
    streams.append(o.page(o.sdmc(1, o.PAGE, o.DICTIONARY), *stripes, masks="14", images="02"))
    format = PageFormat(Coding.MRC, 1728, DPI_200)
    for turn in range(count):
        data = bytearray(streams[turn % 4])
        places = [found.end() for found in re.finditer(b"MRC", data)]
        for place in rng.choice(places, 2) + rng.integers(1, 25, 2):
            data[place % len(data)] = rng.choice([0, 1, 3, 75, 150, rng.integers(256)])
        received = PageDecoder(bilevel_only=turn % 5 == 0).decode(bytes(data), format)
        if received.page and received.page.width * received.page.height < 1 << 22:
            yield PdfFile().add(received, received.page, replace=False)


def test_no_damage_keeps_a_page_out_of_the_file():
    assert sum(addition.body.startswith(b"%PDF") for addition, _ in stored_after_damage(120)) > 60
