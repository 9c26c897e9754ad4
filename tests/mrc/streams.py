"""Streams put together from the model, for what our encoder never writes."""

import numpy as np

from faxemu.codecs import t4, t42, t43
from faxemu.codecs.image import Bitmap
from faxemu.mrc import Decoder
from faxemu.mrc.stream import Box, Header, Layer, LayerCoder, PageStream, Stripe
from faxemu.mrc.writer import write_page

WIDTH, HEIGHT = 40, 12
WHOLE = Box(0, 0, WIDTH, HEIGHT)
RED, GREEN, BLUE = b"\x80\xd0\xa0", b"\xa0\x40\x90", b"\x60\x90\x20"


def srgb(lab, **space):
    return t42.to_srgb(np.frombuffer(lab, np.uint8).reshape(1, 1, 3), **space)[0, 0]


def plain(lab, **space):
    return np.tile(srgb(lab, **space), (HEIGHT, WIDTH, 1))


def pattern(width=WIDTH, height=HEIGHT, seed=0):
    return np.random.default_rng(seed).random((height, width)) < 0.4


def mask(number, bits, x=0, y=0, scale=1):
    box = Box(x, y, bits.shape[1] * scale, len(bits) * scale)
    data = t4.encode(Bitmap.from_array(bits), "mmr")
    return Layer(number, LayerCoder.named("mmr"), data, 200 // scale, box)


def virtual(number=2, box=WHOLE):
    return Layer(number, resolution=200, box=box)


def colour(number, lab, box=WHOLE):
    return Layer(number, resolution=200, box=box, base_colour=lab)


def patch(number, lab, box, base, scale=1):
    """A T.43 image of one colour."""
    samples = np.tile(np.frombuffer(lab, np.uint8), (box.height // scale, box.width // scale, 1))
    data = t43.encode(samples, t43.ImageType.LAB, 200 // scale)
    return Layer(number, LayerCoder.named("t43"), data, 200 // scale, box, base)


def page(*stripes, mode=4, images=None, trailing=()):
    """Each stripe is a Stripe, or a list of layers."""
    stripes = [each if isinstance(each, Stripe) else Stripe(HEIGHT, (*each,)) for each in stripes]
    coders = sorted({layer.coder for each in stripes for layer in each.layers if layer.coder})
    masks = tuple(coder for coder in coders if not coder.is_image)
    images = images or tuple(coder for coder in coders if coder.is_image)
    return PageStream(Header(mode, masks, images, 200, WIDTH), tuple(stripes), trailing)


def decode(stream, **options):
    return Decoder(**options).decode(write_page(stream))


def rules(result):
    return [finding.rule for finding in result.flaws]
