"""The streams of tests/cases/streams, each with others of its kind."""

import io
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import firmware_sim
from faxemu import load_profile
from faxemu.codecs import jpeg, t42, t43, t851
from faxemu.conformance.corpus import octets as o
from faxemu.conformance.corpus.octets import BLACK, GREEN, RED, WHITE, layer, page, sost
from faxemu.documents import EncodeOptions, decode_file, encode_file, read_pages
from faxemu.documents.inspection import inspect_file
from faxemu.mrc import Encoder, MrcOptions
from faxemu.mrc.reader import read_page
from faxemu.mrc.shared import SharedMemory
from faxemu.mrc.shared_ids import SharedIds
from tests.mrc import pages

CASES = Path(__file__).parents[1] / "cases/streams"
BITS, WHOLE = o.pattern(), (0, 0, o.WIDTH, o.HEIGHT)
MASK = o.mask(2, BITS)
FIGURES = (0, 100, 200, 170, 150, 200)
G3FAX1 = o.foreign(0xE1, b"G3FAX\1" + o.gamut(*FIGURES))
G3FAX2 = o.foreign(0xE1, b"G3FAX\2\0D65")
PICTURE = o.flat_jpeg(RED, o.WIDTH, o.HEIGHT, 200)
SHARED = o.sdmd(o.USE, 7)


def case(name):
    return (CASES / name).read_bytes()


def shown(data, notes=()):
    """The sRGB pixels of the one page of a valid stream."""
    (received,) = read_pages(data)
    assert ([finding.rule for finding in received.flaws], received.damaged) == (list(notes), False)
    return pages.rgb(received)


@pytest.fixture
def breaches(tmp_path):
    def of(data):
        (tmp_path / "stream").write_bytes(data)
        found = inspect_file(tmp_path / "stream")
        return {(finding.rule, finding.clause) for each in found.pages for finding in each.breaches}

    return of


def assert_colour(pixels, expected):
    assert pixels.size and np.abs(pixels - np.asarray(expected, float)).max() < 2


def over(coder, data, *extras, before=b"", images="01"):
    image = layer(1, coder, data, *extras, base=WHITE)
    return page(before, sost("03"), MASK, image, images=images)


def without(data, *parts):
    assert all(part in data for part in parts)
    return re.sub(b"|".join(map(re.escape, parts)), b"", data)


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("m1-fill-before-jpeg.mrc", "m1-plain.mrc"),
        ("fill-before-magic.mrc", "m1-plain.mrc"),
        ("sdm-jpeg-tables.mrc", "m1-plain.mrc"),
        ("g3fax1-in-slc.mrc", "g3fax1-in-jpeg.mrc"),
        ("grey-gamut-junk.jpg", "grey-gamut-zero.jpg"),
    ],
)
def test_a_stream_shows_what_its_plainer_twin_does(name, model, breaches):
    assert np.array_equal(shown(case(name)), shown(case(model)))
    assert breaches(case(name)) == set()


def test_a_foreground_alone_shows_with_no_image_coder(breaches):
    assert_colour(shown(case("m1-fg-only-black.mrc")), (0, 0, 0))
    assert_colour(shown(case("m1-fg-only-red.mrc")), o.srgb(b"\x80\xe0\xa0"))
    assert breaches(case("m1-fg-only-black.mrc")) == set()


@pytest.mark.parametrize("mode", [1, 2, 4])
def test_a_black_band_shows_between_stripes_of_text(mode):
    text, band = sost("02") + MASK, sost("06") + layer(2, o.VIRTUAL) + o.colour(3, BLACK)
    if mode == 1:
        text, band = o.mode_1_stripe("02", o.mmr(BITS)), o.mode_1_stripe("04")
    black = shown(page(text, band, text, mode=mode))[..., 0] == 0
    assert np.array_equal(black, np.vstack([BITS, np.ones_like(BITS), BITS]))


def test_a_black_overlay_shows_without_a_coded_mask():
    box, expected = (8, 4, 10, 6), BITS.copy()
    expected[4:10, 8:18] = True
    data = page(sost("1a"), MASK, layer(4, o.VIRTUAL, box=box), o.colour(5, BLACK, box), mode=3)
    assert np.array_equal(shown(data)[..., 0] == 0, expected)


def test_the_gamut_of_base_colours_applies_with_no_image_coder():
    data = case("m1-omsg-nocoder.mrc")
    figures = np.frombuffer(data, ">i2", 6, 30)
    found = np.unique(shown(data).reshape(-1, 3), axis=0)
    assert_colour(found, sorted(o.srgb(lab, figures).tolist() for lab in (WHITE, BLACK)))


def test_a_grey_page_ignores_the_chroma_of_its_base_gamut():
    data = page(o.segment(10, o.gamut(0, 50, *[0xFFFF] * 4)), sost("03"), MASK, o.colour(1, WHITE))
    assert_colour(shown(data)[~BITS], o.srgb(WHITE, (0, 50, 128, 170, 96, 200)))


PLANES = t43.encode(
    np.zeros(BITS.shape, np.uint8),
    t43.ImageType.PALETTE_8,
    200,
    palette=t43.Palette(np.uint8([list(RED), list(GREEN)])),
)
T851 = t851.from_jpeg(PICTURE)


@pytest.mark.parametrize("mode", [1, 2])
@pytest.mark.parametrize(
    ("coder", "image", "bit"),
    [(o.JPEG, PICTURE, "01"), (o.JPEG, T851, "01"), (o.T43, PLANES, "02")],
    ids=["jpeg", "t851", "t43"],
)
def test_fill_may_precede_every_marker(mode, coder, image, bit, breaches):
    filled = re.sub(rb"\xff[\xa8\xa9\xc0-\xfe]", lambda marker: b"\xff\xff" + marker[0], image)
    if mode == 1:
        stripe = [o.mode_1_stripe("07", o.mmr(BITS)), filled]  # the foreground is only a colour
    else:
        stripe = [sost("03"), MASK, layer(1, coder, filled, base=WHITE)]
    sop = o.sop(mode, images=bit)
    data = b"\xff" + b"\xff".join([sop[:2], sop[2:], o.TN, *stripe, *stripe, o.TN, o.TN])
    assert_colour(shown(data)[np.vstack([~BITS] * 2)], o.srgb(RED))
    assert [each.data for each in read_pages(data * 2)] == [data, data]
    assert_colour(shown(filled), o.srgb(RED))
    assert breaches(data * 2) == breaches(filled) == set()


@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize("recode", [bytes, t851.from_jpeg])
def test_jpeg_tables_may_be_shared_over_pages(recode, wrapped, breaches):
    whole = recode(o.flat_jpeg(RED, o.WIDTH, o.HEIGHT, 200, optimize=True))
    found = [each for each in jpeg.describe(whole).markers if each.name in ("DQT", "DHT")]
    tables = [whole[each.offset : each.offset + each.size] for each in found]
    shared = b"".join([b"\xff\xd8" * wrapped, *tables, o.TN * wrapped])
    first = over(o.JPEG, without(whole, *tables), SHARED, before=o.sdmc(7, o.GLOBAL, shared))
    data = first + over(o.JPEG, without(whole, *tables), SHARED)
    for received in read_pages(data):
        assert received.flaws == ()
        assert_colour(received.page.image[~BITS], o.srgb(RED))
    assert breaches(data) == set()


@pytest.mark.parametrize("is_shared", [False, True])
def test_a_palette_outside_the_data_serves_every_coder(is_shared, breaches):
    table = o.palette(RED, GREEN)
    extra, before = (SHARED, o.sdmc(7, o.PAGE, table)) if is_shared else (table, b"")
    planes = over(o.T43, without(PLANES, table), extra, before=before, images="02")
    indices = over(o.JPEG, o.flat_jpeg(b"\0", o.WIDTH, o.HEIGHT, 200), extra, before=before)
    text = o.text_mask(o.sdmc(1, o.LAYER, o.DICTIONARY), o.sdmd(o.USE, 1), options="42")
    tags = page(
        before, sost("06"), text, o.tags(3, o.runs((3, b"\0")), 32, extra), masks="10", images="04"
    )
    for data, where in ((planes, ~BITS), (indices, ~BITS), (tags, o.text_bits())):
        assert_colour(shown(data)[where], o.srgb(RED))
        assert breaches(data) == set()


@pytest.mark.parametrize(
    ("coder", "image", "bit"), [(o.JPEG, T851, "01"), (o.T43, PLANES, "02")], ids=["t851", "t43"]
)
def test_a_gamut_and_illuminant_in_the_header_serve_every_coder(coder, image, bit):
    data = over(coder, image, G3FAX1, G3FAX2, images=bit)
    assert_colour(shown(data)[~BITS], o.srgb(RED, FIGURES, "D65"))


def test_the_coded_data_overrules_its_header():
    own = o.flat_jpeg(RED, o.WIDTH, o.HEIGHT, 200, extra=t42.DEFAULT.segment())
    assert_colour(shown(over(o.JPEG, own, G3FAX1))[~BITS], o.srgb(RED))


def test_a_grey_t43_image_ignores_the_chroma_of_its_gamut():
    gamut = t42.Gamut(0, 50)
    data = t43.encode(np.full((8, 8), 255, np.uint8), t43.ImageType.GREY, 200, gamut=gamut)
    junk = data.replace(gamut.to_bytes(), o.gamut(0, 50, 7, 0, 0xFFFF, 0x8000))
    assert junk != data
    assert_colour(shown(junk), o.srgb(WHITE, (0, 50, 128, 170, 96, 200)))


@pytest.mark.parametrize("count", [2, 4])
def test_t851_of_two_and_four_components_decodes(count, tmp_path):
    path = CASES / f"t851-{count}comp.t851"
    samples = t851.decode(path.read_bytes()).samples
    (summary,) = decode_file(path, tmp_path / "out.png").pages
    assert [(finding.rule, finding.is_note) for finding in summary.flaws] == [
        ("jpeg-components", True)
    ]
    expected = t42.to_srgb(samples[..., :3] if count == 4 else samples[..., 0])
    assert np.array_equal(Image.open(tmp_path / "out.png"), expected)
    assert inspect_file(path, folder=tmp_path).ok
    last = Image.open(tmp_path / f"page-1-component-{count}.png")
    assert np.array_equal(last, samples[..., -1])


def test_four_components_under_an_adobe_segment_are_cmyk():
    file = io.BytesIO()
    Image.new("CMYK", (16, 16), (200, 30, 90, 40)).save(file, "JPEG", quality=100)
    expected = np.asarray(Image.open(file).convert("RGB"))
    assert_colour(shown(t851.from_jpeg(file.getvalue())), expected)


def test_inspect_finds_illegal_parameters(breaches):
    assert breaches(case("t851-huffman.t851")) == {("t851-huffman", "T.851 9")}
    assert breaches(case("t43-illegal-params.t43")) == {
        ("t43-resolution", "T.43 7.2.2.2"),
        ("t43-jbig-header", "T.43 Table 7"),
    }
    assert ("t851-huffman", "T.851 9") in breaches(over(o.JPEG, T851[:7] + PICTURE[2:]))
    assert breaches(o.flat_jpeg(RED, 8, 8, 123)) == {("jpeg-resolution", "T.4 E.6.5")}
    nine_bits = PICTURE.replace(b"\xff\xc0\0\x11\x08", b"\xff\xc1\0\x11\x09")
    assert breaches(nine_bits) == {("jpeg-precision", "T.851 8.2")}


@pytest.mark.parametrize(
    ("place", "value"),
    [(16, 128), (17, 1), (18, 0), (18, 6), (18, 11), (19, 16), (19, 4), (19, 2), (19, 1)],
)
def test_inspect_holds_t43_to_table_7(place, value, breaches):
    data = bytearray(PLANES)
    data[PLANES.index(b"G3FAX\xff") + 6 + place] = value
    for stream in (bytes(data), over(o.T43, bytes(data), images="02")):
        assert breaches(stream) == {("t43-jbig-header", "T.43 Table 7")}


@pytest.mark.parametrize("mode", [1, 2, 3, 4])
def test_a_page_of_base_colours_names_no_image_coder(mode, tmp_path, breaches):

    out, options = tmp_path / "red.mrc", EncodeOptions(mrc=MrcOptions(mode))
    encode_file([CASES / "red.png"], out, "mrc", options)
    assert read_page(out.read_bytes()).header.image_coders == ()
    source = np.asarray(Image.open(CASES / "red.png")).astype(int)
    assert np.abs(shown(out.read_bytes()) - source).mean() < 2
    assert breaches(out.read_bytes()) == set()


@pytest.mark.parametrize("colour", ["black", "navy"])
@pytest.mark.parametrize("mode", [1, 4])
def test_a_dark_page_stays_dark(colour, mode):
    image = np.array(pages.sheet(40, colour)[0])
    assert (
        np.abs(shown(Encoder(MrcOptions(mode)).encode(pages.at(image))) - image.astype(int)).max()
        < 8
    )


def test_t43_on_the_line_keeps_saturated_colours(tmp_path):
    sender = load_profile("mrc", coding="t43")
    result = firmware_sim.loopback(CASES / "blocks.png", tmp_path / "out.png", sender=sender)
    assert result.ok and not result.findings
    source = np.asarray(Image.open(CASES / "blocks.png")).astype(int)
    assert np.abs(np.asarray(Image.open(tmp_path / "out.png")) - source).max() <= 2


@pytest.mark.parametrize(("dpi", "sent"), [(100, 200), (300, 300), (600, 400)])
def test_t43_on_the_line_has_a_resolution_of_its_own(dpi, sent, tmp_path):
    Image.new("RGB", (864 * dpi // 100, 30), "teal").save(tmp_path / "in.png", dpi=(dpi, dpi))
    sender = load_profile("mrc", coding="t43")
    result = firmware_sim.loopback(tmp_path / "in.png", tmp_path / "out.png", sender=sender)
    assert result.ok and result.pages[0].resolution == (sent, sent)


@pytest.mark.parametrize("extensions", [[], ["full-jbig2"]])
def test_no_id_is_assigned_twice_when_the_mode_changes(extensions, tmp_path, breaches):
    paths = [tmp_path / f"{number}.png" for number in range(3)]
    for path, dpi in zip(paths, (200, 400, 200), strict=True):
        black = pages.text(height=400, width=1728 * dpi // 200)[..., 0] < 128
        Image.fromarray(~black).save(path, dpi=(dpi, dpi))
    receiver = load_profile("mrc", extensions=extensions)
    assert firmware_sim.loopback(paths, tmp_path / "out.tif", receiver=receiver).ok
    streams = [path.read_bytes() for path in sorted((tmp_path / "out.tif.coded").glob("000*"))]
    assert all(b"MRC\3" in stream for stream in streams) and len(streams) == 3
    assert breaches(b"".join(streams)) == set()


def test_a_new_encoder_has_the_receiver_forget_what_the_last_one_left():
    ids, memory = SharedIds(), SharedMemory()
    for turn in (1, 2, 3):
        data = Encoder(shared_ids=ids).encode(pages.at(pages.printed()))
        assert memory.follow(read_page(data))[1] == ()
        assert memory.identities == {turn}
