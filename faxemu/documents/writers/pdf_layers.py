"""The layers of an MRC page as the content of a PDF page.

Base colours become fills, masks become stencils, and pictures keep their own resolution. The
commands work in pixels of the main mask, from the top left corner of the page.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from faxemu.codecs import jpeg
from faxemu.codecs.image import Bitmap, Page, Pixels
from faxemu.codecs.jpeg import markers
from faxemu.codecs.jpeg.quantise import parse_dqt
from faxemu.documents.writers import pdf_images, pdf_jbig2
from faxemu.documents.writers.pdf_images import STENCIL, PdfObjects, PdfStream
from faxemu.mrc.layers import Image, Mask
from faxemu.mrc.renderer import LayerPair, PaintedStripe
from faxemu.mrc.stream import Box

# Viewers stretch an image to the whole device pixels around it. An edge that lies exactly on one
# would gain another, so each image is drawn this much inside its box.
INSET = 0.02
# Stencils are widened to this grid, so that they stay in register at a half or a quarter scale.
GRID = 4
STENCIL_OCTETS = 90  # that an object takes besides its stream
MOST_STENCILS = 16  # for the colours of one palette image
BAND_ROWS = 16  # over which the colours of tags are spread

# For pictures that are coded again:
FINENESS = (0.25, 0.4, 0.6, 1.0)  # of the new steps against the old, tried in turn
GROWTH, HEADERS = 1.75, 250  # a picture may take this many times its octets, and these
MEAN_STEP = 8  # at most, which is one level

Flags = NDArray[np.bool_]


class LayerPainter:
    """Adds the images of one page to `objects`. `images` gets those that the commands name."""

    def __init__(self, objects: PdfObjects, page: Page) -> None:
        self.images: list[int] = []
        self._objects = objects
        self._page = Box(0, 0, page.width, page.height)
        self._stripe = self._page  # the one being painted
        self._coded: dict[int, pdf_jbig2.Jbig2Mask] = {}  # by the `id` of each mask drawn whole

    def paint(self, stripes: Sequence[PaintedStripe]) -> str:
        self._coded = {
            id(overlay.mask): pdf_jbig2.coded_mask(self._objects, overlay.mask)
            for stripe in stripes
            for overlay in stripe.overlays
            if overlay.mask and _is_drawn_whole(overlay, stripe.box)
        }
        pdf_jbig2.share_dictionaries(self._objects, self._coded.values())
        commands = list(self._paper(stripes))
        for stripe in stripes:
            self._stripe = stripe.box
            for overlay in stripe.overlays:
                commands += self._overlay(overlay)
        return "\n".join(commands)

    def _paper(self, stripes: Sequence[PaintedStripe]) -> Iterator[str]:
        """Each colour runs on to the foot of the page, so that no seam shows between stripes."""
        last = None
        for box, colour, _ in stripes:
            if colour.tobytes() != last:
                top = box.y + INSET if box.y else 0
                yield f"{_ink(colour)} 0 {top} {box.width} {self._page.height - top} re f"
            last = colour.tobytes()

    def _overlay(self, overlay: LayerPair) -> Iterator[str]:
        colour, box, image, mask = overlay
        if not (self._shown(box).area or (image and self._shown(image.box).area)):
            return
        if mask is None:
            yield from self._image(image) if image else [self._fill(colour, box)]
        elif id(mask) in self._coded:
            yield self._whole_mask(mask, colour, image)
        else:
            yield from self._pair(mask, colour, image)

    def _whole_mask(self, mask: Mask, colour: Pixels, tags: Image | None) -> str:
        box = self._on_page(mask.box)
        frame = self._on_grid(box)
        stencil = pdf_jbig2.mask_image(
            self._objects, self._coded[id(mask)], frame.within(box), STENCIL
        )
        if tags is None:
            return f"{_ink(colour)} {self._draw(stencil, frame)}"
        inside = box.within(frame)
        edges = (inside.y, frame.height - inside.bottom), (inside.x, frame.width - inside.right)
        pixels = np.pad(tags.pixels, (*edges, (0, 0)))
        colours = _flat_image(_spread(pixels, np.pad(mask.enlarged(), edges)))
        return self._draw(self._masked(colours, stencil), frame)

    def _pair(self, mask: Mask, colour: Pixels, image: Image | None) -> Iterator[str]:
        """The mask is coded afresh, in two parts if the image covers only some of it."""
        selected = mask.enlarged()
        if image and self._shown(image.box).area:
            # An image shows through its mask, and wherever it lies outside it (T.44 7.4).
            shown = self._shown(image.box)
            colours, extent, _ = self._colours(image)
            through, both = np.zeros((extent.height, extent.width), np.bool_), shown & mask.box
            through[shown.within(extent).slices] = True
            if both.area:
                through[both.within(extent).slices] = selected[both.within(mask.box).slices]
                selected[both.within(mask.box).slices] = False
            stencil = pdf_jbig2.generic_image(Bitmap.from_array(through), STENCIL)
            yield self._draw(self._masked(colours, stencil), self._on_page(extent))
        shown = self._shown(mask.box)
        if shown.area and (selected := selected[shown.within(mask.box).slices]).any():
            yield f"{_ink(colour)} {self._draw(*self._stencil(selected, shown))}"

    def _image(self, image: Image) -> Iterator[str]:
        """An image with no mask. A few flat colours are often smaller as a stencil each."""
        stream, extent, palette = self._colours(image)
        shown = self._shown(image.box)
        if palette and len(palette[1]) <= MOST_STENCILS:
            indices, colours = palette
            # Each stencil takes in those above it, so that no fringe shows between two colours.
            stencils = [self._stencil(indices >= n, shown) for n in range(1, len(colours))]
            if sum(each.size + STENCIL_OCTETS for each, _ in stencils) < stream.size:
                yield self._fill(colours[0], shown)
                for colour, stencil in zip(colours[1:], stencils, strict=True):
                    yield f"{_ink(colour)} {self._draw(*stencil)}"
                return
        command = self._draw(stream, self._on_page(extent))
        clip = f"{_rectangle(self._on_page(shown))} W n"
        yield command if shown == extent else f"q {clip} {command} Q"

    def _colours(self, image: Image) -> tuple[PdfStream, Box, tuple[Pixels, Pixels] | None]:
        """An image's object, where all its pixels lie, and its palette if it has few colours."""
        shown = self._shown(image.box)
        if not image.is_smooth:
            # At the mask's resolution, since viewers would blend the flat colours of a coarser one.
            palette = pdf_images.palette_of(image.enlarged()[shown.within(image.box).slices])
            if palette:
                return pdf_images.indexed_image(*palette), shown, palette
        height, width = (round(side * image.scale) for side in image.pixels.shape[:2])
        stream = (
            picture_image(image) if image.is_smooth else pdf_images.lossless_image(image.pixels)
        )
        return stream, image.box._replace(width=width, height=height), None

    def _stencil(self, selected: Flags, box: Box) -> tuple[PdfStream, Box]:
        """A stencil for the pixels of a box in the stripe, and its place on the page."""
        box = self._on_page(box)
        frame = self._on_grid(box)
        framed = np.zeros((frame.height, frame.width), np.bool_)
        framed[box.within(frame).slices] = selected
        return pdf_jbig2.generic_image(Bitmap.from_array(framed), STENCIL), frame

    def _masked(self, colours: PdfStream, stencil: PdfStream) -> PdfStream:
        return colours._replace(entries=f"{colours.entries}/Mask {self._objects.add(stencil)} 0 R")

    def _draw(self, image: PdfStream, box: Box) -> str:
        self.images.append(number := self._objects.add(image))
        size = f"{box.width - 2 * INSET:.2f} 0 0 {2 * INSET - box.height:.2f}"
        return f"q {size} {box.x + INSET:.2f} {box.bottom - INSET:.2f} cm /I{number} Do Q"

    def _fill(self, colour: Pixels, box: Box) -> str:
        """As a stencil, since viewers round the edges of rectangles and of images differently."""
        shown = self._shown(box)
        solid = self._stencil(np.ones((shown.height, shown.width), np.bool_), shown)
        return f"{_ink(colour)} {self._draw(*solid)}"

    def _shown(self, box: Box) -> Box:
        return box & self._stripe._replace(y=0)

    def _on_page(self, box: Box) -> Box:
        return box._replace(y=self._stripe.y + box.y)

    def _on_grid(self, box: Box) -> Box:
        x, y = box.x - box.x % GRID, box.y - box.y % GRID
        right, bottom = box.right + -box.right % GRID, box.bottom + -box.bottom % GRID
        # Stencils that meet at the edge of a stripe must end there, or a seam shows between them.
        return Box(x, y, right - x, bottom - y) & self._stripe


def _is_drawn_whole(overlay: LayerPair, stripe: Box) -> bool:
    """Whether a JBIG2 mask needs no cutting or enlarging, and shows one colour or its tags."""
    _, _, image, mask = overlay
    assert mask
    is_whole = mask.box[2:] == (mask.bitmap.width, mask.bitmap.height)
    is_inside = mask.box & stripe._replace(y=0) == mask.box
    has_tags = image and image.layer.coder and image.layer.coder.name == "t45"
    return is_whole and is_inside and bool(has_tags or not image) and bool(mask.tools)


def _flat_image(pixels: Pixels) -> PdfStream:
    palette = pdf_images.palette_of(pixels)
    return pdf_images.indexed_image(*palette) if palette else pdf_images.lossless_image(pixels)


def _spread(pixels: Pixels, selected: Flags) -> Pixels:
    """The colours of symbols, carried into the hidden pixels so that they cost little."""
    keys = np.pad(pixels, ((0, 0), (0, 0), (0, 1)), constant_values=1).view(np.uint32)[..., 0]
    keys *= selected
    columns, last = np.arange(keys.shape[1]), np.full(keys.shape[1], keys.max())
    for top in range(0, len(keys), BAND_ROWS):
        band = keys[top : top + BAND_ROWS]
        inks = band.max(axis=0)
        if inks.any() and not np.array_equal(inks[inks > 0], last[inks > 0]):
            first = int(np.argmax(inks > 0))
            last = inks[np.maximum.accumulate(np.where(inks, columns, first))]
        np.copyto(band, last, where=band == 0)
    return keys[..., np.newaxis].view(np.uint8)[..., :3]


def _ink(colour: Pixels) -> str:
    """A little over each level, since some viewers round down."""
    return " ".join(f"{min((level + 0.25) / 255, 1):.4g}" for level in colour.tolist()) + " rg"


def _rectangle(box: Box) -> str:
    return f"{box.x} {box.y} {box.width} {box.height} re"


def picture_image(image: Image) -> PdfStream:
    """A JPEG or T.851 layer, coded again in sRGB since viewers draw CIELAB in false colours.

    Its blocks stay where they were and its steps become finer, so little is lost or added.
    """
    if image.damaged:  # so its tables may be past reading
        return pdf_images.jpeg_image(image.pixels)
    data = image.layer.data
    picture, segments = jpeg.describe(data), markers.walk(data).segments
    tables = [
        steps for s in segments if s.marker == markers.DQT for _, steps in parse_dqt(s.payload)
    ]
    if picture.process == "lossless" or not tables:
        return pdf_images.lossless_image(image.pixels)
    full_chroma = picture.sampling != "2x2 1x1 1x1"
    for fineness in FINENESS:
        steps = np.clip(np.rint(np.array(tables[:2]) * fineness / 2 ** (picture.bits - 8)), 1, 255)
        steps[:, 0] = np.minimum(steps[:, 0], MEAN_STEP)
        stream = pdf_images.jpeg_image(image.pixels, steps.astype(int).tolist(), full_chroma)
        if len(stream.data) <= GROWTH * len(data) + HEADERS:
            break
    smooth = "/Interpolate true" if image.scale > 1 else ""
    return stream._replace(entries=stream.entries + smooth)
