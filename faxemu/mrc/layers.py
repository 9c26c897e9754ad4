"""Decode one layer, and work out where in its stripe it lies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.typing import NDArray
from PIL.Image import Resampling, fromarray

from faxemu.codecs import jbig2, jpeg, t42, t45
from faxemu.codecs.coder import DecodedBitmap, Hints, Space, coder_of
from faxemu.codecs.image import Bitmap, Pixels, check_size
from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule
from faxemu.mrc.colours import has_indices, tag_colours
from faxemu.mrc.shared import with_tables
from faxemu.mrc.stream import IMAGE_CODERS, MASK_CODERS, Box, Header, Layer

_ANY_STRIPE = 1 << 20  # pixels of JPEG that are decoded however small the stripe is


@dataclass(frozen=True)
class Mask:
    """A mask at its own resolution. One of its pixels is `scale` pixels of the main mask wide."""

    layer: Layer
    bitmap: Bitmap
    box: Box
    scale: float
    length: int  # octets that the decoder used
    shared: tuple[bytes, ...] = ()  # the data that it uses
    instances: tuple[jbig2.Instance, ...] = ()
    damaged: bool = False
    flaws: tuple[Finding, ...] = ()
    tools: frozenset[str] = frozenset()  # of JBIG2
    text_only: bool = False

    def enlarged(self) -> NDArray[np.bool_]:
        """The pixels of `box`."""
        pixels = self.bitmap.to_array().view(np.uint8)
        return _enlarged(pixels, self.scale, self.box, is_smooth=False).view(np.bool_)


@dataclass(frozen=True)
class Image:
    """An image layer at its own resolution, grey or sRGB."""

    layer: Layer  # with the tables that stood outside its data
    pixels: Pixels
    box: Box
    scale: float
    length: int
    is_smooth: bool = False
    damaged: bool = False
    flaws: tuple[Finding, ...] = ()

    def enlarged(self) -> Pixels:
        """The pixels of `box`. Pictures are interpolated, and flat colours are not."""
        return _enlarged(self.pixels, self.scale, self.box, is_smooth=self.is_smooth)


def decode_mask(layer: Layer, header: Header, shared: Sequence[jbig2.SharedData] = ()) -> Mask:
    """Raises DecodeError if nothing can be made of the layer."""
    findings: list[Finding] = []
    scale = _scale(layer.resolution, header, findings)
    check_size(layer.box.width, layer.box.height)
    width, height = (int(np.ceil(side / scale)) for side in layer.box[2:])
    name = _coder_name(layer, MASK_CODERS, "a mask")
    decoded = coder_of(name).decode(layer.data, Hints(width, height, shared=shared, is_layer=True))
    assert isinstance(decoded, DecodedBitmap)
    findings += decoded.flaws
    box = _extent(layer, decoded.bitmap.width, decoded.bitmap.height, scale, findings)
    check_size(box.width, box.height)
    if shared and name != "jbig2":
        text = f"it uses shared data, for which {name} has no use"
        findings.append(Finding.of(Rule.MRC_SHARED_UNUSABLE, text))
    used = tuple(each.data for each in shared)
    mask = Mask(
        layer,
        decoded.bitmap,
        box,
        scale,
        decoded.length,
        used,
        damaged=decoded.damaged,
        flaws=tuple(findings),
    )
    if isinstance(decoded, jbig2.DecodedJbig2):
        return replace(
            mask, instances=decoded.instances, tools=decoded.tools, text_only=decoded.text_only
        )
    return mask


def decode_image(
    layer: Layer,
    header: Header,
    lines: int,
    mask: Mask | None = None,
    shared: Sequence[jbig2.SharedData] = (),
) -> Image:
    """`lines` is the stripe's height, and colour tags need their `mask`.

    Raises DecodeError if nothing can be made of the layer.
    """
    findings: list[Finding] = []
    layer = with_tables(layer, shared, findings)
    name = _coder_name(layer, IMAGE_CODERS, "an image")
    if name == "t45":
        return _tagged(layer, mask, findings)
    space: Space = "ycc" if layer.coder and layer.coder.is_ycc else "lab"
    hints = Hints(max_pixels=4 * header.width * lines + _ANY_STRIPE, space=space, is_layer=True)
    decoded = coder_of(name).decode(layer.data, hints)
    if isinstance(decoded, jpeg.DecodedJpeg) and decoded.samples.ndim == 2 and has_indices(layer):
        pixels, is_smooth = _looked_up(layer, decoded.samples, findings), False
    else:
        pixels, is_smooth = cast(Pixels, decoded.image), name == "jpeg"
    findings += decoded.flaws
    dpi = decoded.resolution.x if decoded.resolution else 0
    if layer.resolution and dpi and layer.resolution != dpi:
        text = f"the SLC says {layer.resolution} dpi and the coded data {dpi}"
        findings.append(Finding.of(Rule.MRC_LAYER_RESOLUTION, text))
    scale = _scale(layer.resolution or dpi, header, findings)
    box = _extent(layer, pixels.shape[1], len(pixels), scale, findings)
    check_size(box.width, box.height, contone=True)
    return Image(
        layer, pixels, box, scale, decoded.length, is_smooth, decoded.damaged, tuple(findings)
    )


def _looked_up(layer: Layer, indices: t42.Samples, findings: list[Finding]) -> Pixels:
    """A palette in the header serves any coder (B.6.5.4), and then needs no CLIE."""
    found: list[Finding] = []
    colours = tag_colours(layer, indices.reshape(-1, 1), found)
    findings += (finding for finding in found if finding.rule != Rule.MRC_NO_CLIE)
    return colours.reshape(*indices.shape, 3)


def _coder_name(layer: Layer, allowed: Sequence[str], kind: str) -> str:
    if layer.coder is None:
        raise DecodeError("the layer has no coder")
    if layer.coder.name not in allowed:
        raise DecodeError(f"{layer.coder.name} is not {kind} coder")
    return layer.coder.name


def _scale(resolution: int, header: Header, findings: list[Finding]) -> float:
    if 0 < resolution <= header.resolution and header.resolution % resolution == 0:
        return header.resolution // resolution
    text = f"{resolution} dpi is not a factor of the main mask's {header.resolution}"
    findings.append(Finding.of(Rule.MRC_LAYER_RESOLUTION, text))
    return header.resolution / resolution if resolution and header.resolution else 1


def _extent(layer: Layer, width: int, height: int, scale: float, findings: list[Finding]) -> Box:
    """The layer's own box, which may cut its last pixels short, if the coded data agrees."""
    stated = layer.box
    coded = Box(stated.x, stated.y, round(width * scale), round(height * scale))
    if abs(coded.width - stated.width) < scale and abs(coded.height - stated.height) < scale:
        return stated & coded
    if stated.area:
        text = f"the header says {stated.width} x {stated.height} pixels"
        findings.append(
            Finding.of(Rule.MRC_LAYER_SIZE, f"{text}, the data {coded.width} x {coded.height}")
        )
    return coded


def _enlarged(pixels: Pixels, scale: float, box: Box, *, is_smooth: bool) -> Pixels:
    """A layer at the resolution of the main mask. T.44 leaves the method open."""
    if scale != 1 and box.area:
        height, width = (round(side * scale) for side in pixels.shape[:2])
        if is_smooth:
            pixels = np.array(fromarray(pixels).resize((width, height), Resampling.LANCZOS))
        else:  # the nearest pixel, in whole numbers so that ties always fall the same way
            for axis, size in ((1, width), (0, height)):
                nearest = (2 * np.arange(size) + 1) * pixels.shape[axis] // (2 * size)
                pixels = pixels.take(nearest, axis)
    return pixels[: box.height, : box.width]


def _tagged(layer: Layer, mask: Mask | None, findings: list[Finding]) -> Image:
    """Draw each symbol instance in its colour, later ones over earlier ones (B.5.2)."""
    if mask is None or not mask.box.area:
        raise DecodeError("colour tags have no mask")
    tags = t45.decode(layer.data)
    findings += tags.flaws
    if miscounted := len(tags.values) != len(mask.instances):
        text = f"there are {len(tags.values)} colour tags for {len(mask.instances)} symbols"
        findings.append(Finding.of(Rule.MRC_TAG_COUNT, text))
    colours = tag_colours(layer, tags.values[: len(mask.instances)], findings)
    check_size(mask.bitmap.width, mask.bitmap.height, contone=True)
    # Whole pixels are set much faster as one number than as three.
    packed = np.pad(colours, ((0, 0), (0, 1))).view(np.uint32).ravel()
    canvas = np.zeros((mask.bitmap.height, mask.bitmap.width), np.uint32)
    for (x, y, symbol), colour in zip(mask.instances, packed, strict=False):
        area = canvas[y : y + len(symbol), x : x + symbol.shape[1]]
        np.copyto(area, colour, where=symbol.view(np.bool_))
    pixels = canvas.view(np.uint8).reshape(*canvas.shape, 4)[..., :3]
    return Image(
        layer, pixels, mask.box, mask.scale, tags.length, damaged=miscounted, flaws=tuple(findings)
    )
