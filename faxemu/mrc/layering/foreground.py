"""Choose how a stripe's marks get their colours: from masks of their own, tags or an image."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from faxemu.codecs import jbig2
from faxemu.codecs.image import Bitmap
from faxemu.imaging.arrays import BASIC_DPI, Array, Flags, components, means, squared
from faxemu.mrc.layering.costs import DEFAULT_PRICE, PAIR_OCTETS, CostModel
from faxemu.mrc.layering.images import Choice, choose_image
from faxemu.mrc.layering.inks import SHADES, Inks
from faxemu.mrc.stream import FOREGROUND, Box, Layer

# A mask with tags keeps to JBIG2 profile 2 (Table B.1), which costs more if others need not.
PROFILE_SURCHARGE, UNRESTRICTED_SURCHARGE = 0.4, 0.7
RUN_OCTETS = 2  # of T.45, for a palette index
_TONE = np.arange(256, dtype=np.uint8) % SHADES  # of each shade


@dataclass(frozen=True)
class Tags:
    """The colour of each symbol of one mask, to be listed once JBIG2 has put them in order."""

    inks: Array  # of each pixel that the mask sets, row by row
    colours: Array  # sRGB, by ink
    costs: CostModel

    def layer(self, number: int, mask: Bitmap, instances: Sequence[jbig2.Instance]) -> Layer:
        placed = np.zeros((mask.height, mask.width), np.uint8)
        placed[mask.to_array()] = self.inks
        inks = [
            np.bincount(
                placed[y : y + len(symbol), x : x + symbol.shape[1]][symbol != 0],
                minlength=1,
            ).argmax()
            for x, y, symbol in instances
        ]
        used, indices = np.unique(inks, return_inverse=True)
        srgb = self.colours[used]
        lab = self.costs.to_lab(srgb)
        return self.costs.images.tags(number, indices.astype(np.uint8), srgb, lab)


@dataclass(frozen=True)
class Foreground:
    """A mask, and what shows through it."""

    bitmap: Bitmap
    box: Box
    paint: Layer | Tags


@dataclass(frozen=True)
class Colouring:
    """How a stripe's marks get their colours: from one image, from tags, or a mask for each."""

    inks: Inks  # as they will be shown
    costs: CostModel
    image: Choice | None = None
    has_tags: bool = False

    def over(self, background: Array) -> Array:
        """The stripe as the receiver will draw it."""
        if not self.image:
            return self.inks.painted(background)
        return cv2.copyTo(self.image.drawn(background.shape), self.inks.shades, background.copy())

    def foregrounds(self) -> list[Foreground]:
        """The layers from the bottom up. The first has the main mask, and spans the stripe."""
        whole = Box(0, 0, *self.inks.shades.shape[::-1])
        foregrounds: list[Foreground] = []
        for mask, paint in self._masks():
            box = Box(*cv2.boundingRect(mask.view(np.uint8))) if foregrounds else whole
            foregrounds.append(Foreground(Bitmap.from_array(mask[box.slices]), box, paint))
        return foregrounds

    def _masks(self) -> Iterator[tuple[Flags, Layer | Tags]]:
        inks, costs, counts = self.inks, self.costs, self.inks.counts
        if self.image:
            yield inks.shades > 0, self.image.layer
        elif self.has_tags:
            for tone in _tones(counts):
                mask = cv2.LUT(inks.shades, _TONE) >= tone
                yield mask, Tags(inks.shades[mask] // SHADES, inks.colours[tone::SHADES], costs)
        else:
            by_ink = counts.reshape(-1, SHADES).sum(axis=1).repeat(SHADES)
            for shade in sorted(np.flatnonzero(counts).tolist(), key=lambda each: -by_ink[each]):
                # Each tone's mask also holds the deeper tones of its ink.
                mask = inks.shades - np.uint8(shade) < SHADES - shade % SHADES
                colour = costs.base_colour(inks.colours[shade])
                yield mask, Layer(FOREGROUND, resolution=costs.dpi, base_colour=colour)


def choose_colouring(inks: Inks, costs: CostModel) -> Colouring:
    """The cheapest way to colour the marks."""
    counts = inks.counts
    if counts.any() and not costs.has_overlays:
        image = choose_image(FOREGROUND, inks.painted(), inks.shades > 0, costs)
        return Colouring(inks, costs, image)
    if costs.has_tags and np.count_nonzero(counts.reshape(-1, SHADES).any(axis=1)) > 1:
        masks_octets = PAIR_OCTETS * (int(np.count_nonzero(counts)) - 1)
        if tagged := _tagged(inks, masks_octets, costs):
            return Colouring(tagged, costs, has_tags=True)
    return Colouring(inks, costs)


def _tones(counts: Array) -> list[int]:
    return [tone for tone in range(1, SHADES) if counts[tone::SHADES].any()]


def _tagged(inks: Inks, limit: int, costs: CostModel) -> Inks | None:
    """The inks with one to each symbol, if tags cost less than `limit` besides the first mask."""
    tones = len(_tones(inks.counts))
    # Every mark must be a symbol, and one that is never repeated is cheaper as plain pixels.
    surcharge = UNRESTRICTED_SURCHARGE if costs.options.jbig2_unrestricted else PROFILE_SURCHARGE
    octets = tones * (PAIR_OCTETS + surcharge * inks.novelty.sum()) - PAIR_OCTETS / 2
    if octets >= limit:
        return None
    marked, places = inks.shades > 0, inks.places
    count, labels = components(marked)
    owner, shade = labels.take(places).astype(np.intp), inks.shades.take(places)
    kinds = int(shade.max()) // SHADES + 1
    votes = np.bincount(owner * kinds + shade // SHADES, minlength=count * kinds)
    ink = votes.reshape(count, kinds).argmax(axis=1)
    # A symbol has one colour, so whatever is joined to it in another ink comes out wrong.
    wrong = ink.take(owner) != shade // SHADES
    shown = inks.colours[SHADES * ink.take(owner[wrong]) + 1].astype(np.float32)
    error = float(squared(shown - inks.colours[shade[wrong]]).sum())
    rows, columns = (means(owner, axis, count)[1:] for axis in np.divmod(places, marked.shape[1]))
    in_order = ink[1:][np.lexsort((columns, rows // (24 * costs.dpi // BASIC_DPI)))]
    octets += tones * RUN_OCTETS * np.count_nonzero(np.diff(in_order))
    if octets + 4 * error / min(costs.price, DEFAULT_PRICE) >= limit:
        return None
    if wrong.any():
        shades = inks.shades.copy()
        shades.ravel()[places] = SHADES * ink.take(owner) + shade % SHADES
        inks = replace(inks, shades=shades)
    return inks
