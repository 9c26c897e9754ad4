"""The encoder keeps to its options, and programs that we did not write read its layers."""

import functools
import io
import struct
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from faxemu.codecs import jbig2, jpeg, t42, t43, t85, t851
from faxemu.codecs.image import Bitmap, ColourOptions, Page, Resolution
from faxemu.errors import InputError
from faxemu.mrc import Decoder, Encoder, MrcOptions
from faxemu.mrc.layers import decode_mask
from faxemu.mrc.reader import read_page
from faxemu.mrc.shared import SharedMemory
from faxemu.mrc.stream import MASK_CODERS, find
from faxemu.mrc.writer import layer_size, write_page
from tests import needs
from tests.codecs.bitmaps import to_pbm
from tests.codecs.jbig2_pages import jbig2dec, text_pages
from tests.mrc import pages
from tests.mrc.pages import at, psnr, rgb, round_trip


def options(masks=MASK_CODERS, images=("jpeg", "t43", "t45"), **others):
    return MrcOptions(mask_coders=frozenset(masks), image_coders=frozenset(images), **others)


OPTIONS = {
    "everything": options(images=["jpeg", "t43", "t45", "t851"], jbig2_unrestricted=True),
    "profile 2": options(masks=["mh", "jbig2"], page_stripes=False, shared_memory=0),
    "profile 3": options(masks=["mmr", "jbig2"], images=["jpeg"], jbig2_profile=3),
    "mode 3": options(mode=3, page_stripes=False, t85_any_stripe=False),
    "mode 2": options(["mr"], ["jpeg"], mode=2, resolutions=frozenset()),
    "mode 1": options(["mh", "mmr"], mode=1, page_stripes=False),
    "no jpeg": options(["mh"], ["t43"], mode=2),
}


@functools.cache
def mixed(name):
    return round_trip(pages.mixed(), OPTIONS[name])


@pytest.mark.parametrize("name", OPTIONS)
def test_the_stream_uses_only_what_is_allowed(name):
    allowed, (data, decoded) = OPTIONS[name], mixed(name)
    stream = decoded.stream
    assert stream.header.mode == allowed.mode
    assert psnr(rgb(decoded), pages.mixed()) > 24
    assert write_page(stream) == data
    assert len({stripe.layers[0].coder for stripe in stream.stripes} - {None}) == 1
    for stripe in stream.stripes:
        numbers = [layer.number for layer in stripe.layers]
        assert numbers[0] == 2 and numbers[1:] == sorted(numbers[1:])
        assert allowed.mode >= 3 or max(numbers) <= 3
        coded = sum(bool(layer.coder) for layer in stripe.layers)
        assert allowed.page_stripes or coded <= 1 or stripe.height <= 256
    for layer in stream.layers():
        if layer.coder:
            check_layer(layer, stream.header, allowed)
    assert allowed.shared_memory or not find(stream.segments(), "SDMc")


def check_layer(layer, header, allowed):
    name = layer.coder.name
    assert name in allowed.mask_coders | allowed.image_coders
    assert layer.coder in header.mask_coders + header.image_coders
    assert layer.resolution in {0, 200, *allowed.resolutions}
    assert allowed.mode == 4 or name not in ("jbig2", "t45")
    if name == "jpeg":
        assert t851.is_t851(layer.data) == ("t851" in allowed.image_coders)
    if name == "t85":
        assert allowed.t85_any_stripe or t85.decode(layer.data).header.stripe_rows == 128
    if name == "jbig2":
        (options,) = find(layer.extras, "JB2e").payload
        is_free = allowed.jbig2_unrestricted and not options & 0x40  # tags need profile 2
        assert options & 0x3F == (0 if is_free else 1 << allowed.jbig2_profile - 1)


def by_libtiff(layer):
    """Wrap the layer's own octets in a TIFF of one strip."""
    compression, t4_options = {"mh": (3, 0), "mr": (3, 1), "mmr": (4, 0)}[layer.coder.name]
    width, height, size = layer.box.width, layer.box.height, len(layer.data)
    tags = {256: width, 257: height, 259: compression, 262: 0, 273: 8, 279: size, 292: t4_options}
    entries = b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
    head = struct.pack("<2sHI", b"II", 42, 8 + size) + layer.data + struct.pack("<H", len(tags))
    return to_pbm(Bitmap.from_array(~np.array(Image.open(io.BytesIO(head + entries + bytes(4))))))


def run(program, data, *arguments):
    return subprocess.check_output([needs.tool(program), *arguments], input=data, timeout=60)


def check_planes(data):
    """JBIG-KIT reads the bit planes that T.43 wraps."""
    planes = run("jbgtopbm", data[data.index(b"G3FAX\xff") + 6 :], "-b")
    samples = t43.decode(data).samples
    if planes.startswith(b"P4"):
        assert np.array_equal(needs.read_pbm(planes).to_array(), samples)
    else:
        assert planes.endswith(samples.tobytes())


@pytest.mark.parametrize("name", OPTIONS)
def test_other_programs_decode_each_layer_as_we_do(name, tmp_path):
    stream = mixed(name)[1].stream
    uses, _ = SharedMemory().follow(stream)
    for index, stripe in enumerate(stream.stripes):
        for layer in filter(lambda layer: layer.coder, stripe.layers):
            shared = uses[index, layer.number]
            ours = layer.is_mask and decode_mask(layer, stream.header, shared).bitmap
            match layer.coder.name:
                case "mh" | "mr" | "mmr":
                    assert by_libtiff(layer) == to_pbm(ours)
                case "t85":
                    assert needs.read_pbm(run("jbgtopbm85", layer.data)) == ours
                case "jbig2":
                    dictionaries = b"".join(each.data for each in shared)
                    assert jbig2dec(tmp_path, dictionaries, layer.data) == to_pbm(ours)
                case "t43":
                    check_planes(layer.data)
                case "jpeg":
                    data = t851.to_jpeg(layer.data) if t851.is_t851(layer.data) else layer.data
                    lightness = Image.open(io.BytesIO(run("djpeg", data, "-grayscale")))
                    ours = np.atleast_3d(jpeg.decode(layer.data).samples)[..., 0]
                    assert np.abs(np.array(lightness, int) - ours).max() <= 1


@pytest.mark.parametrize("mode", [1, 2, 3, 4])
@pytest.mark.parametrize("coder", MASK_CODERS)
def test_a_bitmap_goes_pixel_for_pixel_as_mrcbw(mode, coder):
    bitmap = pages.printed()
    _, decoded = round_trip(bitmap, options([coder], mode=mode))
    assert decoded.coding == "mrcbw" and decoded.page.image == bitmap
    header = decoded.stream.header
    expected = "mh" if coder == "jbig2" and mode < 4 else coder
    assert ([each.name for each in header.mask_coders], header.image_coders) == ([expected], ())


def test_a_bitmap_takes_the_smallest_coder():
    for bitmap in (pages.printed(), Bitmap.from_array(pages.photograph(400, 300)[..., 0] < 128)):
        sizes = [len(round_trip(bitmap, options([coder]))[0]) for coder in MASK_CODERS]
        assert len(round_trip(bitmap)[0]) == min(sizes)


def test_text_in_jbig2_profile_2_is_a_third_of_t85():
    encoder, decoder, total = Encoder(options(images=[])), Decoder(bilevel_only=True), 0
    for bitmap in text_pages():
        data = encoder.encode(at(bitmap))
        assert decoder.decode(data).page.image == bitmap
        total += len(data)
    assert total < sum(len(t85.encode(bitmap)) for bitmap in text_pages()) / 3


def test_one_decoder_follows_a_sender_that_starts_afresh():
    decoder = Decoder()
    bitmaps = [pages.printed(seed) for seed in range(3)]
    for sent in (bitmaps[:2], [Bitmap(bitmaps[1].rows[::-1].copy(), pages.WIDTH)], bitmaps[1:]):
        encoder, sizes = Encoder(), []
        for bitmap in sent:
            decoded = decoder.decode(encoder.encode(at(bitmap)))
            assert (decoded.page.image, decoded.flaws) == (bitmap, ())
            sizes.append(decoded.length)
        assert all(size < 0.7 * sizes[0] for size in sizes[1:])


def test_shared_data_stays_within_the_receivers_memory():
    encoder, memory, forgotten = Encoder(options(["jbig2"], shared_memory=4000)), SharedMemory(), 0
    for size in range(20, 32, 2):
        image, draw = pages.sheet(300)
        pages.write(draw, (10, 10, 850, 290), size=size)
        bitmap = Bitmap.from_array(np.array(image)[..., 0] < 128)
        stream, before = read_page(encoder.encode(at(bitmap))), memory.identities
        uses, flaws = memory.follow(stream)
        decoded = jbig2.decode_embedded(next(stream.layers()).data, uses[0, 2])
        assert (decoded.bitmap, flaws) == (bitmap, ())
        assert memory.size <= 4000
        forgotten += len(before - memory.identities)
    assert forgotten


def test_colour_tags_take_less_than_half_of_an_image_layer():
    def foreground(allowed):
        _, decoded = round_trip(pages.text(pages.INKS), allowed, quality=20)
        layers = [layer for layer in decoded.stream.layers() if layer.number % 2 and layer.coder]
        assert psnr(rgb(decoded), pages.text(pages.INKS)) > 22
        return {layer.coder.name for layer in layers}, sum(map(layer_size, layers))

    (tags, small), (image, large) = foreground(MrcOptions()), foreground(MrcOptions(mode=2))
    assert tags == {"t45"} and "t45" not in image
    assert 2 * small < large


@pytest.mark.parametrize("name", ["everything", "no jpeg"])
def test_a_grey_receiver_gets_no_colour(name):
    grey = ColourOptions(colour=False)
    _, decoded = round_trip(pages.mixed()[:460], OPTIONS[name], colour=grey)
    assert decoded.page.image.ndim == 2
    for layer in decoded.stream.layers():
        if layer.coder and layer.coder.name == "t43":
            assert t43.decode(layer.data).image_type == t43.ImageType.GREY
        if layer.coder and layer.coder.name == "jpeg":
            assert jpeg.decode(layer.data).samples.ndim == 2


def test_a_wider_gamut_is_used_only_if_allowed_and_needed():
    blue, wide = pages.text([(0, 0, 255)], height=100), ColourOptions(custom_gamut=True)
    clipped, true = round_trip(blue)[1], round_trip(blue, colour=wide)[1]
    assert not clipped.stream.optional_segments
    assert find(true.stream.optional_segments, "OMSg").payload == t42.WIDE.to_bytes()
    assert psnr(rgb(true), blue) > psnr(rgb(clipped), blue) + 1
    assert not round_trip(pages.text(height=100), colour=wide)[1].stream.optional_segments


def test_without_image_coders_a_colour_page_becomes_mrcbw():
    _, decoded = round_trip(pages.text([(220, 220, 160)], height=100), options(images=[]))
    black, grey = decoded.page.image.to_array(), pages.text(height=100)[..., 0]
    assert black[grey < 64].all() and not black[grey > 224].any()


def test_what_t44_cannot_carry_is_refused():
    with pytest.raises(InputError, match="square"):
        Encoder().encode(Page(pages.printed(), Resolution(204, 98)))
    with pytest.raises(InputError, match="no pixels"):
        Encoder().encode(at(np.zeros((0, 8, 3), np.uint8)))
    with pytest.raises(InputError, match="quality"):
        Encoder(quality=0)
    with pytest.raises(InputError, match="Modes"):
        Encoder(replace(MrcOptions(), mode=5))
