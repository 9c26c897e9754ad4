"""Decode one layer, and work out where in its stripe it lies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from faxemu.codecs import jbig2, jpeg, t4, t42, t43, t45, t85
from faxemu.codecs.image import Bitmap, Pixels, check_size
from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule
from faxemu.mrc.colours import has_indices, tag_colours
from faxemu.mrc.enlarge import interpolated, repeated
from faxemu.mrc.layer_tables import with_tables
from faxemu.mrc.stream import Box, Header, Layer

# A mask's height is known from its header, so it needs no end marker.
_HARMLESS = frozenset({Rule.NO_RTC, Rule.NO_EOFB})
_ANY_STRIPE = 1 << 20  # pixels of JPEG that are decoded however small the stripe is


@dataclass(frozen=True)
class Mask:
    """A mask at its own resolution. One of its pixels is `scale` pixels of the main mask wide."""

    layer: Layer
    bitmap: Bitmap
    box: Box
    scale: float
    shared: tuple[bytes, ...] = ()  # the data that it uses
    instances: tuple[jbig2.Instance, ...] = ()
    damaged: bool = False
    flaws: tuple[Finding, ...] = ()
    tools: frozenset[str] = frozenset()  # of JBIG2
    text_only: bool = False

    def enlarged(self) -> NDArray[np.bool_]:
        """The pixels of `box`."""
        pixels = self.bitmap.to_array().view(np.uint8)
        return _enlarge(pixels, self.scale, self.box, repeated).view(np.bool_)


@dataclass(frozen=True)
class Image:
    """An image layer at its own resolution, grey or sRGB."""

    layer: Layer  # with the tables that stood outside its data
    pixels: Pixels
    box: Box
    scale: float
    is_smooth: bool = False
    damaged: bool = False
    flaws: tuple[Finding, ...] = ()

    def enlarged(self) -> Pixels:
        """The pixels of `box`. Pictures are interpolated, and flat colours are not."""
        method = interpolated if self.is_smooth else repeated
        return _enlarge(self.pixels, self.scale, self.box, method)


def decode_mask(layer: Layer, header: Header, shared: Sequence[jbig2.SharedData] = ()) -> Mask:
    """Raises DecodeError if nothing can be made of the layer."""
    flaws: list[Finding] = []
    scale = _scale(layer.resolution, header, flaws)
    check_size(layer.box.width, layer.box.height)
    width, height = (int(np.ceil(side / scale)) for side in layer.box[2:])
    instances: tuple[jbig2.Instance, ...] = ()
    tools, text_only = frozenset[str](), False
    match name := _coder_name(layer):
        case "mh" | "mr" | "mmr":
            rows = t4.decode(layer.data, name, width, height=height)
            bitmap, damaged = rows.bitmap, bool(rows.bad_rows)
            flaws += (finding for finding in rows.flaws if finding.rule not in _HARMLESS)
        case "t85":
            entity = t85.decode(layer.data)
            bitmap, damaged = entity.bitmap, entity.damaged
            flaws += entity.flaws
        case "jbig2":
            page = jbig2.decode_embedded(layer.data, shared, size=(width, height))
            bitmap, instances, damaged = page.bitmap, page.instances, bool(page.flaws)
            tools, text_only = page.tools, page.text_only
            flaws += page.flaws
        case _:
            raise DecodeError(f"{name} is not a mask coder")
    box = _extent(layer, bitmap.width, bitmap.height, scale, flaws)
    check_size(box.width, box.height)
    if shared and name != "jbig2":
        text = f"it uses shared data, for which {name} has no use"
        flaws.append(Finding.of(Rule.MRC_SHARED_UNUSABLE, text))
    used = tuple(each.data for each in shared)
    return Mask(layer, bitmap, box, scale, used, instances, damaged, tuple(flaws), tools, text_only)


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
    flaws: list[Finding] = []
    layer = with_tables(layer, shared, flaws)
    is_ycc, is_smooth = bool(layer.coder and layer.coder.is_ycc), False
    match name := _coder_name(layer):
        case "jpeg":
            most = 4 * header.width * lines + _ANY_STRIPE
            picture = jpeg.decode(layer.data, space="ycc" if is_ycc else "lab", max_pixels=most)
            is_smooth = picture.samples.ndim == 3 or not has_indices(layer)
            pixels = picture.to_srgb() if is_smooth else _looked_up(layer, picture.samples, flaws)
            dpi, damaged = picture.dpi, picture.damaged
            flaws += picture.flaws + picture.unshown()
        case "t43":
            planes = t43.decode(layer.data)
            pixels, dpi, damaged = planes.to_srgb(ycc=is_ycc), planes.dpi, planes.damaged
            flaws += planes.flaws
        case "t45":
            return _tagged(layer, mask, flaws)
        case _:
            raise DecodeError(f"{name} is not an image coder")
    if layer.resolution and dpi and layer.resolution != dpi:
        text = f"the SLC says {layer.resolution} dpi and the coded data {dpi}"
        flaws.append(Finding.of(Rule.MRC_LAYER_RESOLUTION, text))
    scale = _scale(layer.resolution or dpi or 0, header, flaws)
    box = _extent(layer, pixels.shape[1], len(pixels), scale, flaws)
    check_size(box.width, box.height, contone=True)
    return Image(layer, pixels, box, scale, is_smooth, damaged, tuple(flaws))


def _looked_up(layer: Layer, indices: t42.Samples, flaws: list[Finding]) -> Pixels:
    """A palette in the header serves any coder (B.6.5.4), and then needs no CLIE."""
    found: list[Finding] = []
    colours = tag_colours(layer, indices.reshape(-1, 1), found)
    flaws += (finding for finding in found if finding.rule != Rule.MRC_NO_CLIE)
    return colours.reshape(*indices.shape, 3)


def _coder_name(layer: Layer) -> str:
    if layer.coder is None:
        raise DecodeError("the layer has no coder")
    return layer.coder.name


def _scale(resolution: int, header: Header, flaws: list[Finding]) -> float:
    if 0 < resolution <= header.resolution and header.resolution % resolution == 0:
        return header.resolution // resolution
    text = f"{resolution} dpi is not a factor of the main mask's {header.resolution}"
    flaws.append(Finding.of(Rule.MRC_LAYER_RESOLUTION, text))
    return header.resolution / resolution if resolution and header.resolution else 1


def _extent(layer: Layer, width: int, height: int, scale: float, flaws: list[Finding]) -> Box:
    """The layer's own box, which may cut its last pixels short, if the coded data agrees."""
    stated = layer.box
    coded = Box(stated.x, stated.y, round(width * scale), round(height * scale))
    if abs(coded.width - stated.width) < scale and abs(coded.height - stated.height) < scale:
        return stated & coded
    if stated.area:
        text = f"the header says {stated.width} x {stated.height} pixels"
        flaws.append(
            Finding.of(Rule.MRC_LAYER_SIZE, f"{text}, the data {coded.width} x {coded.height}")
        )
    return coded


def _enlarge(
    pixels: Pixels, scale: float, box: Box, method: Callable[[Pixels, int, int], Pixels]
) -> Pixels:
    if scale != 1 and box.area:
        width, height = round(pixels.shape[1] * scale), round(len(pixels) * scale)
        pixels = method(pixels, width, height)
    return pixels[: box.height, : box.width]


def _tagged(layer: Layer, mask: Mask | None, flaws: list[Finding]) -> Image:
    """Draw each symbol instance in its colour, later ones over earlier ones (B.5.2)."""
    if mask is None or not mask.box.area:
        raise DecodeError("colour tags have no mask")
    tags = t45.decode(layer.data)
    flaws += tags.flaws
    if miscounted := len(tags.values) != len(mask.instances):
        text = f"there are {len(tags.values)} colour tags for {len(mask.instances)} symbols"
        flaws.append(Finding.of(Rule.MRC_TAG_COUNT, text))
    colours = tag_colours(layer, tags.values[: len(mask.instances)], flaws)
    check_size(mask.bitmap.width, mask.bitmap.height, contone=True)
    # Whole pixels are set much faster as one number than as three.
    packed = np.pad(colours, ((0, 0), (0, 1))).view(np.uint32).ravel()
    canvas = np.zeros((mask.bitmap.height, mask.bitmap.width), np.uint32)
    for (x, y, symbol), colour in zip(mask.instances, packed, strict=False):
        area = canvas[y : y + len(symbol), x : x + symbol.shape[1]]
        np.copyto(area, colour, where=symbol.view(np.bool_))
    pixels = canvas.view(np.uint8).reshape(*canvas.shape, 4)[..., :3]
    return Image(layer, pixels, mask.box, mask.scale, damaged=miscounted, flaws=tuple(flaws))
