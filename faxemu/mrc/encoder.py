"""From pages to T.44 streams."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from faxemu.codecs import t42
from faxemu.codecs.image import (
    Bitmap,
    CoderSettings,
    ColourOptions,
    Content,
    Page,
    Pixels,
    T851Process,
    check_size,
)
from faxemu.errors import InputError
from faxemu.imaging.arrays import squared
from faxemu.imaging.bilevel import to_bitmap
from faxemu.imaging.drawing import DrawnPage, Known
from faxemu.imaging.resample import to_grey
from faxemu.mrc.images import ImageCoder
from faxemu.mrc.layering.costs import CostModel
from faxemu.mrc.layering.foreground import Foreground, Tags
from faxemu.mrc.layering.plan import StripePlan, plan_page
from faxemu.mrc.masks import MaskCoder, usable_coders
from faxemu.mrc.options import MrcOptions
from faxemu.mrc.shared_ids import SharedIds
from faxemu.mrc.stream import (
    MAIN_MASK,
    MAX_STRIPE_LINES,
    WHITE,
    Box,
    Header,
    Layer,
    LayerCoder,
    PageStream,
    Stripe,
)
from faxemu.mrc.writer import write_page

_EVERYTHING, _BASIC_COLOUR, _USUAL_SETTINGS = MrcOptions(), ColourOptions(), CoderSettings()


class Encoder:
    """Codes the pages of one call or file in order. Later ones may refer to data in earlier ones.

    `options` and `colour` say what the stream may use. `quality` runs from 1 to 100; it, `settings`
    and `t851_process` matter only to grey and colour pages. Encoders that take turns within one
    document must be given the same `shared_ids`. A value that T.44 cannot carry raises InputError.
    """

    def __init__(
        self,
        options: MrcOptions = _EVERYTHING,
        *,
        quality: int = 50,
        colour: ColourOptions = _BASIC_COLOUR,
        settings: CoderSettings = _USUAL_SETTINGS,
        t851_process: T851Process = "sequential",
        shared_ids: SharedIds | None = None,
    ) -> None:
        if not 1 <= options.mode <= 4:
            raise InputError(f"T.44 has Modes 1 to 4, not {options.mode}")
        if not 1 <= quality <= 100:
            raise InputError(f"the quality must be from 1 to 100, not {quality}")
        if settings.bits not in (None, 8, 12):
            raise InputError(f"the image layers of MRC have 8 or 12 bits, not {settings.bits}")
        if t42.Illuminant(settings.illuminant).is_temperature:
            raise InputError("MRC needs a named illuminant, not a temperature (T.44 9.2.2.2)")
        self._options = options
        self._quality = quality
        self._colour = colour
        self._images = ImageCoder(options, colour, t42.DEFAULT, settings, t851_process)
        self._masks = MaskCoder(options, shared_ids or SharedIds())

    def encode(self, page: Page) -> bytes:
        """One page, from SOP to EOP. It is MRCbw if it is a bitmap or no image coder is allowed."""
        dpi = page.resolution.x
        if page.resolution.y != dpi or not 0 < dpi <= 0xFFFF:
            raise InputError(f"T.44 needs a square resolution, not {page.resolution}")
        if not page.width or not page.height:
            raise InputError("the page has no pixels")
        check_size(page.width, page.height, contone=not isinstance(page.image, Bitmap))
        if isinstance(page.image, Bitmap):
            stream = self._bilevel(page.image, dpi)
        elif not self._options.image_coders - {"t45"}:  # which can colour only text
            stream = self._bilevel(to_bitmap(page.image, page.resolution, page.content), dpi)
        else:
            known = page.known if isinstance(page, DrawnPage) else None
            stream = self._contone(page.image, known, dpi, page.content)
        return write_page(stream)

    def _bilevel(self, bitmap: Bitmap, dpi: int) -> PageStream:
        mask = self._masks.send(self._masks.smallest(bitmap, dpi, usable_coders(self._options)))
        header = Header(self._options.mode, _coders_of([mask]), (), dpi, bitmap.width)
        return PageStream(header, (Stripe(bitmap.height, (mask,)),))

    def _contone(
        self, pixels: Pixels, known: Known | None, dpi: int, content: Content
    ) -> PageStream:
        if not self._colour.colour:
            pixels = to_grey(pixels)
        images = self._images
        if self._colour.custom_gamut and _is_clipped(pixels, images):
            images = replace(images, gamut=t42.gamut_of_srgb(images.illuminant))
        costs = CostModel(images, dpi, self._quality, content)
        if not costs.has_pictures and not costs.palette_factors:
            raise InputError(f"T.43 has no resolution for the layers of a page of {dpi} dpi")
        plans, width = list(plan_page(pixels, known, costs)), pixels.shape[1]
        if _lacks_resolution(plans, dpi) and not any(_takes_mask(plan, costs) for plan in plans):
            parts = np.split(pixels, [MAX_STRIPE_LINES])
            plans = [plan for part in parts for plan in plan_page(part, None, costs)]

        main_pairs = [plan.foregrounds[0] for plan in plans if plan.foregrounds]
        if any(isinstance(pair.paint, Tags) for pair in main_pairs):
            main_coder = "jbig2"
        else:
            main_coder = self._masks.main_coder([pair.bitmap for pair in main_pairs], dpi)
        stripes = [self._stripe(plan, width, main_coder, costs) for plan in plans]
        if _lacks_resolution(plans, dpi):
            _, at = min((p.height, at) for at, p in enumerate(plans) if _takes_mask(p, costs))
            stripes[at] = self._with_blank_mask(stripes[at], width, dpi)
        stripes[0] = replace(stripes[0], before=images.page_segments())
        return PageStream(_header(stripes, width, costs), tuple(stripes))

    def _stripe(self, plan: StripePlan, width: int, main_coder: str, costs: CostModel) -> Stripe:
        whole = Box(0, 0, width, plan.height)
        layers: list[Layer] = []
        for foreground in plan.foregrounds:
            coders = self._masks.strongest if layers else [main_coder]
            layers += self._pair(foreground, MAIN_MASK + len(layers), costs.dpi, coders)
        mask, *above = layers or [Layer(MAIN_MASK, resolution=costs.dpi, box=whole)]
        background = plan.background
        # A background of the default colour need not be sent.
        if background.coder:
            above.insert(0, background)
        elif background.base_colour != WHITE or costs.gamut != t42.DEFAULT:
            above.insert(0, replace(background, box=whole))
        return Stripe(plan.height, (mask, *above))  # in the order of A.8

    def _with_blank_mask(self, stripe: Stripe, width: int, dpi: int) -> Stripe:
        coders = usable_coders(self._options)
        mask = self._masks.smallest(Bitmap.blank(width, stripe.height), dpi, coders, quick=True)
        return replace(stripe, layers=(self._masks.send(mask), *stripe.layers[1:]))

    def _pair(
        self, foreground: Foreground, number: int, dpi: int, coders: list[str]
    ) -> tuple[Layer, Layer]:
        """A foreground's mask layer and its image layer."""
        if isinstance(foreground.paint, Tags):
            mask = self._masks.smallest(foreground.bitmap, dpi, ["jbig2"], tags=True, quick=True)
            instances = mask.embedded.instances if mask.embedded else ()
            paint = foreground.paint.layer(number + 1, foreground.bitmap, instances)
        else:
            mask = self._masks.smallest(foreground.bitmap, dpi, coders, quick=True)
            box = foreground.paint.box if foreground.paint.coder else foreground.box
            paint = replace(foreground.paint, number=number + 1, box=box)
        return replace(self._masks.send(mask), number=number, box=foreground.box), paint


def _lacks_resolution(plans: Sequence[StripePlan], dpi: int) -> bool:
    """A page with no coded mask has the resolution of its images (9.2.1), which may be too low."""
    resolutions = {plan.background.resolution for plan in plans if plan.background.coder}
    return bool(resolutions) and dpi not in resolutions and not any(p.foregrounds for p in plans)


def _takes_mask(plan: StripePlan, costs: CostModel) -> bool:
    return costs.options.page_stripes or plan.height <= MAX_STRIPE_LINES or not plan.coded_layers


def _header(stripes: Sequence[Stripe], width: int, costs: CostModel) -> Header:
    layers = [layer for stripe in stripes for layer in stripe.layers]
    masks = _coders_of(layer for layer in layers if layer.is_mask)
    images = _coders_of(layer for layer in layers if not layer.is_mask)
    return Header(costs.options.mode, masks, images, costs.dpi, width)


def _coders_of(layers: Iterable[Layer]) -> tuple[LayerCoder, ...]:
    return tuple(sorted({layer.coder for layer in layers if layer.coder}))


def _is_clipped(pixels: Pixels, images: ImageCoder) -> bool:
    """Whether the default range of T.42 would visibly clip some of the page's colours."""
    if pixels.ndim == 2:
        return False
    step = 5 if pixels.size < 1 << 25 else 11
    sample = np.ascontiguousarray(pixels[::step, ::step])
    misses = squared(images.to_srgb(images.to_lab(sample)).astype(np.float32) - sample)
    return bool(np.count_nonzero(misses > 12**2) > misses.size / 5000)
