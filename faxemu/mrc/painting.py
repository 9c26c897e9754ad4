"""A page as the decoded layers that are painted one over another, and their painting (7.4)."""

from typing import NamedTuple

import numpy as np

from faxemu.codecs.image import Pixels
from faxemu.mrc.layers import Image, Mask
from faxemu.mrc.stream import Box


class LayerPair(NamedTuple):
    """An image layer with its mask, either of which may be missing. Boxes count from the stripe.

    Where the mask is 1 the image shows, or else the colour. An image also shows wherever it lies
    outside the mask. With neither, the colour fills `box`.
    """

    colour: Pixels  # sRGB
    box: Box
    image: Image | None = None
    mask: Mask | None = None


class PaintedStripe(NamedTuple):
    box: Box  # on the page
    colour: Pixels  # under everything else
    overlays: list[LayerPair]  # from the bottom up


def paint(canvas: Pixels, overlay: LayerPair) -> None:
    """Paint on the sRGB pixels of a stripe."""
    colour, box, image, mask = overlay
    bounds = Box(0, 0, canvas.shape[1], len(canvas))
    if mask is None:
        if image:
            _paste(canvas, bounds, image)
        else:
            fill(canvas[box.slices], colour)
        return
    shown = mask.box & bounds
    if image and image.box & mask.box != image.box:
        below = canvas[shown.slices].copy()
        _paste(canvas, bounds, image)
        canvas[shown.slices] = below
    if shown.area:
        colours = np.empty_like(canvas[shown.slices])
        fill(colours, colour)
        if image:
            _paste(colours, shown, image)
        selected = mask.enlarged()[shown.within(mask.box).slices]
        # A pixel is copied much faster as one item than as three.
        np.copyto(canvas[shown.slices].view("V3"), colours.view("V3"), where=selected[..., None])


def fill(canvas: Pixels, colour: Pixels) -> None:
    canvas[:1] = colour
    canvas[1:] = canvas[:1]  # whole rows copy many times faster than single pixels


def _paste(canvas: Pixels, bounds: Box, image: Image) -> None:
    """`bounds` is the part of the stripe that the canvas shows."""
    shown = image.box & bounds
    if shown.area:
        pixels = image.enlarged()[shown.within(image.box).slices]
        if pixels.ndim == 2:
            pixels = np.dstack([pixels] * 3)
        canvas[shown.within(bounds).slices] = pixels
