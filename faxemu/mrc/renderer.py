"""Combine a page's layers into pixels (7.4, A.7.4), or its masks into a bitmap (T.4 H.5.5)."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from faxemu.codecs.image import Bitmap, Pixels, check_size
from faxemu.errors import DecodeError, LimitError
from faxemu.findings import Finding, Rule
from faxemu.mrc.colours import BaseColours
from faxemu.mrc.layers import Image, Mask, decode_image, decode_mask
from faxemu.mrc.shared import Uses
from faxemu.mrc.stream import (
    BACKGROUND,
    BLACK,
    FOREGROUND,
    MAIN_MASK,
    WHITE,
    Box,
    Layer,
    PageStream,
    Stripe,
)

MAX_COVERINGS = 128  # how many times over the layers of a page may cover it
MOST_KEPT = 16  # octets of decoded layers for each pixel of the page

_Decoded = TypeVar("_Decoded", Mask, Image)
_WHITE, _BLACK = np.full(3, 255, np.uint8), np.zeros(3, np.uint8)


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


class Renderer:
    """Draws one page. A layer that cannot be decoded is left out, with a finding.

    `painted` gets the layers that were drawn, and stays empty if they take too much memory.
    """

    def __init__(self, page: PageStream, uses: Uses) -> None:
        self._page = page
        self._uses = uses
        self._colours = BaseColours.of(page)
        self._pixels_left = most_covered(page)
        self._index = 0  # of the stripe being drawn
        self._bounds, self._top = Box(0, 0, 0, 0), 0  # of that stripe
        self._room = MOST_KEPT * page.header.width * page.height
        self.painted: list[PaintedStripe] = []
        self.findings: list[Finding] = []
        self.damaged = False

    def bitmap(self) -> Bitmap:
        """Black wherever a mask is 1, whatever the image layers say."""
        page = Bitmap.blank(self._page.header.width, self._page.height)
        for stripe, rows in self._stripes(page.rows):
            self._keep_stripe(_WHITE)
            for mask in filter(None, map(self._mask, map(stripe.layer, _mask_numbers(stripe)))):
                self._keep(LayerPair(_BLACK, mask.box, mask=mask))
                if mask.scale == 1 and mask.box == self._bounds:
                    rows |= mask.bitmap.rows
                elif (shown := mask.box & self._bounds).area:
                    band = np.zeros((shown.height, page.width), np.bool_)
                    band[:, shown.slices[1]] = mask.enlarged()[shown.within(mask.box).slices]
                    rows[shown.slices[0]] |= np.packbits(band, axis=1)
        return page

    def pixels(self) -> Pixels:
        """sRGB pixels, or greys if the page has no colour."""
        width, height = self._page.header.width, self._page.height
        check_size(width, height, contone=True)
        self.findings += self._colours.findings
        page = np.empty((height, width, 3), np.uint8)
        for stripe, canvas in self._stripes(page):
            self._draw_stripe(stripe, canvas)
        for sample in (page[::16, ::16], page):  # the first look usually settles it
            if not all(np.array_equal(sample[..., 0], sample[..., channel]) for channel in (1, 2)):
                return page
        return page[..., 0].copy()

    def _stripes(self, page: Pixels) -> Iterator[tuple[Stripe, Pixels]]:
        for index, stripe in enumerate(self._page.stripes):
            self._index, self._bounds = index, Box(0, 0, self._page.header.width, stripe.height)
            numbers = [layer.number for layer in stripe.layers]
            if 0 in numbers or len(set(numbers)) < len(numbers):
                text = f"stripe {self._index + 1} has a layer 0 or a layer twice, which is left out"
                self.findings.append(Finding.of(Rule.MRC_LAYER_NUMBER, text))
            if stripe.height:
                yield stripe, page[self._top : self._top + stripe.height]
            self._top += stripe.height

    def _draw_stripe(self, stripe: Stripe, canvas: Pixels) -> None:
        is_foreground = _selects_foreground(stripe)
        bottom = stripe.layer(FOREGROUND if is_foreground else BACKGROUND)
        colour = self._base_colour(bottom, _BLACK if is_foreground else _WHITE)
        self._keep_stripe(colour)
        fill(canvas, colour)
        for overlay in self._overlays(stripe):
            self._keep(overlay)
            paint(canvas, overlay)

    def _overlays(self, stripe: Stripe) -> Iterator[LayerPair]:
        if background := self._image(stripe.layer(BACKGROUND), None):
            yield LayerPair(_WHITE, background.box, background)
        for number in _mask_numbers(stripe):
            selector, colours = stripe.layer(number), stripe.layer(number + 1)
            mask = self._mask(selector)
            if mask is None and selector and selector.coder:
                continue  # without its mask the image would hide all that is below it
            image, base = self._image(colours, mask), self._base_colour(colours, _BLACK)
            if shown := mask or image:
                yield LayerPair(base, shown.box, image, mask)
            elif colours and not colours.coder and colours.number > FOREGROUND:
                self._spend(colours.box & self._bounds)
                yield LayerPair(base, colours.box & self._bounds)

    def _keep_stripe(self, colour: Pixels) -> None:
        if self._room >= 0:
            self.painted.append(PaintedStripe(self._bounds._replace(y=self._top), colour, []))

    def _keep(self, overlay: LayerPair) -> None:
        _, _, image, mask = overlay
        self._room -= (image.pixels.size if image else 0) + (mask.bitmap.rows.size if mask else 0)
        if self._room < 0:
            self.painted.clear()
        else:
            mask = mask and replace(mask, instances=())
            self.painted[-1].overlays.append(overlay._replace(mask=mask))

    def _base_colour(self, layer: Layer | None, default: Pixels) -> Pixels:
        # A T.45 layer has no base colour (B.6.5).
        if layer is None or (layer.coder and layer.coder.name == "t45"):
            return default
        return self._colours.srgb(layer)

    def _mask(self, layer: Layer | None) -> Mask | None:
        if layer is None or layer.coder is None:
            return None
        shared = self._uses.get((self._index, layer.number), ())
        return self._attempt(layer, lambda: decode_mask(layer, self._page.header, shared))

    def _image(self, layer: Layer | None, mask: Mask | None) -> Image | None:
        if layer is None or layer.coder is None:
            return None
        header, lines = self._page.header, self._bounds.height
        shared = self._uses.get((self._index, layer.number), ())
        return self._attempt(layer, lambda: decode_image(layer, header, lines, mask, shared))

    def _attempt(self, layer: Layer, decode: Callable[[], _Decoded]) -> _Decoded | None:
        where = f"stripe {self._index + 1}, layer {layer.number}"
        try:
            decoded = decode()
        except DecodeError as error:
            self.findings.append(Finding.of(Rule.MRC_LAYER_LOST, f"{where}: {error}"))
            self.damaged = True
            return None
        self._spend(decoded.box)
        self.findings += (finding.within(where) for finding in decoded.flaws)
        self.damaged |= decoded.damaged
        # The last pixels of a coarser layer cannot help reaching a little past the edge.
        excess = max(
            decoded.box.right - self._bounds.width, decoded.box.bottom - self._bounds.height
        )
        if excess >= decoded.scale:
            text = f"{where}: it reaches {excess} pixels outside the stripe"
            self.findings.append(Finding.of(Rule.MRC_LAYER_OUTSIDE, text))
        return decoded

    def _spend(self, box: Box) -> None:
        self._pixels_left -= box.area
        if self._pixels_left < 0:
            raise LimitError(f"the layers are over the limit of {MAX_COVERINGS} times the page")


def most_covered(page: PageStream) -> int:
    """The pixels that all the layers of a page may have together."""
    return MAX_COVERINGS * max(page.header.width * page.height, 1 << 18)


def shows_only_masks(stripe: Stripe) -> bool:
    """Whether the stripe is white, with black wherever a coded mask is 1 and nowhere else."""
    masked = {layer.number + 1 for layer in stripe.layers if layer.is_mask and layer.coder}
    return not _selects_foreground(stripe) and all(
        layer.coder is None
        and layer.base_colour == (WHITE if layer.number == BACKGROUND else BLACK)
        and (layer.number <= FOREGROUND or layer.number in masked)
        for layer in stripe.layers
        if not layer.is_mask
    )


def _mask_numbers(stripe: Stripe) -> list[int]:
    """The even number of each pair of a mask and its image, from the bottom up."""
    return sorted({layer.number & ~1 for layer in stripe.layers} - {0})


def _selects_foreground(stripe: Stripe) -> bool:
    """Whether the main mask is virtual and fixed to 1: there is a foreground alone (6.3, 9.3)."""
    mask, back, fore = (stripe.layer(number) for number in (MAIN_MASK, BACKGROUND, FOREGROUND))
    if fore is None or (mask and mask.coder) or (back and back.coder):
        return False
    declared_alone = FOREGROUND in stripe.declared and BACKGROUND not in stripe.declared
    return fore.coder is not None or back is None or declared_alone
