import subprocess

import numpy as np
import pytest
from PIL import Image

from faxemu.codecs import t42, t43
from faxemu.codecs.image import ColourOptions, Page, Resolution
from faxemu.codecs.t43 import ImageType, Palette
from faxemu.errors import DecodeError, InputError, LimitError
from tests import needs
from tests.codecs.bitmaps import blotches, damaged

ECIH = b"\xff\xe1\x00\x08G3FAX\xff"
FINE = Resolution(200, 200)
RNG = np.random.default_rng(43)


def cloud(levels, seed=0, size=(61, 150)):
    coarse = np.random.default_rng(seed).random((5, 4), np.float32)
    smooth = np.asarray(Image.fromarray(coarse).resize(size, Image.BILINEAR))
    return ((smooth - smooth.min()) / np.ptp(smooth) * (levels - 1)).astype(np.uint16)


def colour_cloud(*levels, size=(61, 150)):
    return np.dstack([cloud(count, seed, size) for seed, count in enumerate(levels)])


def random_palette(count, bits):
    return Palette(RNG.integers(1 << bits, size=(count, 3)), bits)


IMAGES = [
    (cloud(8), ImageType.RGB, {}),
    (cloud(8), ImageType.CMY, {}),
    (cloud(16), ImageType.CMYK, {}),
    (cloud(1), ImageType.PALETTE_8, {"palette": random_palette(1, 8)}),
    (cloud(236), ImageType.PALETTE_8, {"palette": random_palette(236, 8)}),
    (cloud(40000), ImageType.PALETTE_12, {"palette": random_palette(40000, 12)}),
    (cloud(2), ImageType.GREY, {"bits": 1}),
    (cloud(256), ImageType.GREY, {}),
    (cloud(4096), ImageType.GREY, {"bits": 12}),
    (colour_cloud(256, 256, 256), ImageType.LAB, {}),
    (colour_cloud(128, 16, 16), ImageType.LAB, {"bits": (7, 4, 4)}),
    (colour_cloud(1024, 512, 512), ImageType.LAB, {"bits": (10, 9, 9)}),
    (colour_cloud(4096, 4096, 4096), ImageType.LAB, {"bits": 12}),
]


def rules(decoded):
    return [finding.rule for finding in decoded.flaws]


def bit_planes(samples, depths, gray):
    """All the planes of each pixel as one number."""
    number = np.zeros(samples.shape[:2], np.int64)
    for component, depth in zip(np.atleast_3d(samples).transpose(2, 0, 1), depths, strict=True):
        number = number << depth | (component ^ component >> 1 if gray else component)
    return number


@pytest.mark.parametrize("plane_interleave", [False, True])
@pytest.mark.parametrize(("samples", "image_type", "options"), IMAGES)
def test_every_type_round_trips_and_jbigkit_reads_its_planes(
    samples, image_type, options, plane_interleave
):
    data = t43.encode(samples, image_type, 300, plane_interleave=plane_interleave, **options)
    image = t43.decode(data + bytes(9))
    assert np.array_equal(image.samples, samples)
    assert (image.image_type, image.dpi, image.length) == (image_type, 300, len(data))
    assert (image.plane_interleave, image.ended, image.flaws) == (plane_interleave, True, ())
    assert t43.stream_length(b"abc" + data * 2, 3) == len(data)
    assert image.to_srgb().shape[:2] == samples.shape[:2]

    bie = data[data.index(ECIH) + len(ECIH) : -2]
    assert bie[18] == (2 if plane_interleave else 3)
    if sum(image.bits) > 32 or not needs.has("jbgtopbm"):  # it writes no more than 32
        return
    pnm = subprocess.check_output([needs.tool("jbgtopbm"), "-b"], input=bie)
    expected = bit_planes(samples, image.bits, image_type.is_contone)
    if image.bits == (1,):
        assert np.array_equal(needs.read_pbm(pnm).to_array(), expected)
    else:
        size = (sum(image.bits) + 7) // 8
        assert pnm.endswith(b"".join(int(n).to_bytes(size) for n in expected.ravel()))


@pytest.mark.parametrize(
    "options", ["-o 3", "-o 2", "-o 0", "-o 4", "-o 6", "-o 3 -r -Y 999 -C hi"]
)
def test_we_read_the_gray_coded_planes_of_jbigkit(options):
    samples = cloud(256).astype(np.uint8)
    command = [needs.tool("pbmtojbg"), "-q", "-s", "32", "-p", "8", *options.split()]
    bie = subprocess.check_output(command, input=b"P5 61 150 255\n" + samples.tobytes())
    header = t43.encode(samples, ImageType.GREY, 200).split(ECIH)[0]
    image = t43.decode(header + ECIH + bie + b"\xff\xa9")
    assert np.array_equal(image.samples, samples)
    assert image.flaws == ()


def test_the_printed_header():
    """T.43 7.2.2.2 prints the Group 4 form, which differs only in the digit of its name."""
    printed = bytes.fromhex("FFA8 FFE1 0012 473446415800 07CD 00C8 00 20 0C000000")
    data = t43.encode(cloud(4096), ImageType.GREY, 200, bits=12)
    assert data.startswith(printed.replace(b"G4", b"G3") + ECIH)
    assert t43.decode(printed + data[len(printed) :]).bits == (12,)


def test_the_printed_palettes():
    colours = np.zeros((236, 3), np.uint8)
    colours[[0, 1, 2, 235]] = (255, 128, 96), (0, 128, 96), (128, 128, 96), (220, 128, 220)
    head = "FFE3 000002D4 473346415803 0000 000000EC FF8060 008060 808060"
    assert Palette(colours).segment() == bytes.fromhex(head + "000000" * 232 + "DC80DC")

    colours = np.zeros((128, 3), np.uint16)
    colours[:3] = (4095, 2048, 1536), (0, 2048, 1536), (2048, 2048, 1536)
    colours[127] = 3520, 2048, 3520
    head = "FFE3 00000310 473446415803 0004 00000080 0FFF08000600 000008000600 080008000600"
    printed = bytes.fromhex(head + "000000000000" * 124 + "0DC008000DC0")
    assert Palette(colours, 12).segment() == printed.replace(b"G4", b"G3")
    assert np.array_equal(Palette.from_payload(printed[6:]).colours, colours)


def test_the_printed_gamut_and_illuminant():
    gamut = bytes.fromhex("FFE1 0014 473346415801 0000 0064 0080 00AA 0060 00C8")
    illuminant = bytes.fromhex("FFE1 000C 473346415802 4354 1D4C")
    assert t42.DEFAULT.segment() == gamut
    warm = t42.Illuminant("7500K")
    data = t43.encode(cloud(256), ImageType.GREY, 200, gamut=t42.WIDE, illuminant=warm)
    assert illuminant in data
    assert (t43.decode(data).gamut, t43.decode(data).illuminant) == (t42.WIDE, warm)
    assert t43.decode(data.replace(t42.WIDE.segment(), gamut)).gamut == t42.DEFAULT


@pytest.mark.parametrize(
    ("image_type", "samples"),
    [(ImageType.RGB, [7, 4, 3, 0]), (ImageType.CMY, [0, 3, 4, 7]), (ImageType.CMYK, [0, 6, 8, 5])],
)
def test_the_primaries_come_in_the_order_of_tables_1_to_3(image_type, samples):
    white_red_cyan_black = [[255, 255, 255], [255, 0, 0], [0, 255, 255], [0, 0, 0]]
    image = t43.decode(t43.encode(np.uint8([samples]), image_type, 200))
    assert image.to_srgb().tolist() == [white_red_cyan_black]


def test_white_and_black_are_exact_at_odd_depths():
    lab = np.uint8([[[127, 8, 6], [0, 8, 6]]])
    image = t43.decode(t43.encode(lab, ImageType.LAB, 200, bits=(7, 4, 4)))
    assert image.to_srgb().tolist() == [[[255] * 3, [0] * 3]]


def through(pixels, **options):
    return t43.decode(t43.encode_page(Page(pixels, FINE), ColourOptions(**options)))


def test_black_white_and_the_corners_of_srgb_come_back_exactly():
    bitmap = blotches(3, 61, 150)
    grey = np.where(bitmap.to_array(), 0, 255).astype(np.uint8)
    for pixels in (bitmap, grey, np.dstack([grey] * 3)):
        assert through(pixels).bits == (1,)
        assert np.array_equal(through(pixels).to_srgb(), grey)
    corners = t43.primaries(ImageType.RGB)[cloud(8)]
    assert np.array_equal(through(corners).to_srgb(), corners)


@pytest.mark.parametrize("height", [150, 400])
def test_a_page_gets_the_type_that_suits_it(height):
    artwork = RNG.integers(256, size=(9, 3), dtype=np.uint8)[cloud(9, size=(61, height))]
    photo = colour_cloud(256, 256, 256, size=(61, height)).astype(np.uint8)
    for pixels, image_type in (artwork, ImageType.PALETTE_8), (photo, ImageType.LAB):
        image = through(pixels)
        assert image.image_type is image_type
        assert np.array_equal(image.to_srgb(), t42.to_srgb(t42.to_lab(pixels)))
        assert t43.decode(t43.encode_lab(t42.to_lab(pixels), 200)).image_type is image_type


def test_a_page_obeys_the_options():
    artwork = np.uint8([[255, 255, 255], [0, 0, 255], [200, 30, 90], [9, 9, 9]])[cloud(4)]
    basic = through(artwork)
    assert (basic.gamut, basic.palette.bits, basic.plane_interleave) == (t42.DEFAULT, 8, False)
    grey = through(artwork, colour=False)
    assert np.array_equal(grey.samples, t42.to_lab(artwork)[..., 0])
    full = through(artwork, twelve_bits=True, custom_gamut=True, plane_interleave=True)
    assert (full.gamut, full.palette.bits, full.plane_interleave) == (t42.WIDE, 12, True)
    assert np.abs(full.to_srgb() - artwork.astype(int)).max() <= 1
    with pytest.raises(InputError, match="square"):
        t43.encode_page(Page(artwork, Resolution(204, 98)))


def test_an_image_cut_short_loses_rows_or_colour():
    lab = colour_cloud(256, 256, 256)
    image = t43.decode(t43.encode(lab, ImageType.LAB, 200)[:-400])
    assert np.array_equal(image.samples, lab[:128])
    assert (image.damaged, rules(image)) == (True, ["jbig-cut-short", "t43-no-end"])
    data = t43.encode(lab, ImageType.LAB, 200, plane_interleave=True)
    image = t43.decode(data[: len(data) // 2])
    assert np.array_equal(image.samples[..., 0], lab[..., 0])
    assert (image.samples[..., 1:] == (128, 96)).all()


def test_slips_in_the_header_are_noted():
    palette, small = random_palette(8, 8), random_palette(3, 8)
    data = t43.encode(cloud(8), ImageType.PALETTE_8, 200, palette=palette)
    image = t43.decode(data.replace(ECIH, b"").replace(palette.segment(), small.segment()))
    assert rules(image) == ["t43-bad-palette", "t43-bad-header", "t43-bad-index"]
    assert image.to_srgb().shape == (150, 61, 3)


def test_what_cannot_be_coded_or_decoded_is_refused():
    data = t43.encode(cloud(256), ImageType.GREY, 200)
    for offset, octet in (0, 0), (5, 99), (16, 1), (17, 5), (17, 16), (18, 13), (18, 7):
        with pytest.raises(DecodeError):
            t43.decode(data[:offset] + bytes([octet]) + data[offset + 1 :])
    with pytest.raises(LimitError):
        t43.decode(data[:36] + (20000).to_bytes(4) * 2 + data[44:])
    for image_type in ImageType.RGB, ImageType.LAB, ImageType.PALETTE_8:
        with pytest.raises(ValueError, match=r"samples|palette"):
            t43.encode(cloud(256), image_type, 200)


def test_damage_raises_nothing_but_decode_error():
    rng = np.random.default_rng(43)
    for samples, image_type, options in IMAGES:
        options = {"gamut": t42.WIDE, "stripe_rows": 4, **options}
        whole = t43.encode(samples[:9, :9], image_type, 200, **options)
        for _ in range(60):
            data = damaged(whole, rng)
            try:
                image = t43.decode(data)
            except DecodeError:
                continue
            assert image.length == t43.stream_length(data) <= len(data)
            assert image.to_srgb().shape[:2] == image.samples.shape[:2]
