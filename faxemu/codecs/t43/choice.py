"""Choosing the image type, and the order of a palette, that code a picture in the fewest octets."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from faxemu.codecs import t42
from faxemu.codecs.image import Bitmap, CoderSettings, ColourOptions, Page, Pixels, check_size
from faxemu.codecs.t43.colours import ImageType, Palette
from faxemu.codecs.t43.encoding import encode
from faxemu.errors import InputError

_DEFAULTS, _USUAL_SETTINGS = ColourOptions(), CoderSettings()
_TRIAL_ROWS, _TRIAL_PERIOD = 16, 128  # forms are compared on 16 rows in every 128


class _Form(NamedTuple):
    """One way to code a picture."""

    samples: t42.Samples
    image_type: ImageType
    bits: int | None = None
    palette: Palette | None = None


def encode_page(
    page: Page, options: ColourOptions = _DEFAULTS, settings: CoderSettings = _USUAL_SETTINGS
) -> bytes:
    """Code a page in the image type of `settings`, or in the smallest that `options` allow.

    Black and white, and the eight corners of sRGB, come back exactly. Other colours are rounded to
    CIELAB of the chosen precision and lose nothing more; a one-bit type dithers them.
    """
    dpi, kind = page.resolution.x, settings.t43_type
    if dpi != page.resolution.y:
        raise InputError(f"T.43 needs a square resolution, not {page.resolution}")
    check_size(page.width, page.height, contone=True)
    pixels = page.image
    if isinstance(pixels, Bitmap):
        pixels = ~pixels.to_array() * np.uint8(255)
    if kind in ("rgb", "cmy", "cmyk"):
        return _smallest([_one_bit_form(_dithered(pixels), ImageType[kind.upper()])], dpi, options)
    if settings == _USUAL_SETTINGS and (forms := _one_bit_forms(pixels, options)):
        return _smallest(forms, dpi, options)
    bits, illuminant = settings.bits_with(options), t42.Illuminant(settings.illuminant)
    if not 1 <= bits <= 12:
        raise InputError(f"the precision of T.43 goes from 1 to 12, not {bits}")
    if kind == "lab" and pixels.ndim == 2:
        pixels = np.dstack([pixels] * 3)
    gamut, lab = t42.DEFAULT, t42.to_lab(pixels, t42.DEFAULT, bits, illuminant)
    options = replace(options, colour=options.colour and kind != "grey", twelve_bits=bits > 8)
    if options.colour and options.custom_gamut and _is_clipped(lab, bits):
        gamut = t42.gamut_of_srgb(illuminant)
        lab = t42.to_lab(pixels, gamut, bits, illuminant)
    planes, *palettes = islice(
        _lab_forms(lab, bits, pixels, gamut, options), 1 if kind == "lab" else None
    )
    if kind == "palette" and not palettes:
        raise InputError("the page has too many colours for a T.43 palette")
    forms = palettes if kind == "palette" else [planes, *palettes]
    return _smallest(forms, dpi, options, gamut, illuminant)


def encode_lab(lab: Pixels, dpi: int, options: ColourOptions = _DEFAULTS) -> bytes:
    """Code 8-bit CIELAB or lightness without loss, with a palette where that is smaller."""
    return _smallest(list(_lab_forms(lab, 8, lab, t42.DEFAULT, options)), dpi, options)


def _is_clipped(lab: t42.Samples, bits: int) -> bool:
    chroma = np.atleast_3d(lab)[..., 1:]
    return bool(((chroma == 0) | (chroma == (1 << bits) - 1)).any())


def _one_bit_forms(pixels: Pixels, options: ColourOptions) -> list[_Form]:
    if (pixels + np.uint8(1) > 1).any():  # neither 0 nor 255
        return []
    if pixels.ndim == 2:
        return [_Form(pixels & 1, ImageType.GREY, 1)]
    if (pixels == pixels[..., :1]).all():
        return [_Form(pixels[..., 0] & 1, ImageType.GREY, 1)]
    types = (ImageType.CMY, ImageType.CMYK) if options.colour else ()
    return [_one_bit_form(pixels, image_type) for image_type in types]


def _one_bit_form(pixels: Pixels, image_type: ImageType) -> _Form:
    """The samples of pixels whose channels are each 0 or 255."""
    rgb = pixels[..., 0] & 4 | pixels[..., 1] & 2 | pixels[..., 2] & 1
    if image_type is ImageType.RGB:
        return _Form(rgb, image_type)
    cmy = rgb ^ 7
    return _Form(cmy if image_type is ImageType.CMY else np.where(rgb, cmy << 1, 1), image_type)


def _dithered(pixels: Pixels) -> Pixels:
    """Each channel as 0 or 255, by Bayer's matrix of 8 x 8."""
    ranks = np.zeros((1, 1), np.uint8)
    for _ in range(3):
        ranks = np.block([[4 * ranks, 4 * ranks + 2], [4 * ranks + 3, 4 * ranks + 1]])
    height, width = pixels.shape[:2]
    thresholds = np.tile(4 * ranks + 1, (-(-height // 8), -(-width // 8)))[:height, :width, None]
    is_lit = np.broadcast_to(np.atleast_3d(pixels) > thresholds, (height, width, 3))
    return np.asarray(is_lit * np.uint8(255))


def _lab_forms(
    lab: t42.Samples, bits: int, source: Pixels, gamut: t42.Gamut, options: ColourOptions
) -> Iterator[_Form]:
    """`lab` as planes and, if the `source` it was made from has few colours, under palettes."""
    if lab.ndim == 2 or not options.colour:
        yield _Form(np.atleast_3d(lab)[..., 0], ImageType.GREY, bits)
    else:
        yield _Form(lab, ImageType.LAB, bits)
    if not options.colour or bits not in (8, 12):
        return
    indices = _indices(source, most=1 << 16 if options.twelve_bits else 1 << 12)
    if indices is None:
        return
    counts = np.bincount(indices.ravel())
    colours = np.full((len(counts), 3), gamut.white(bits), lab.dtype)
    examples = np.empty(len(counts), np.int32)  # a pixel of each colour
    examples[indices.ravel()] = np.arange(indices.size, dtype=np.int32)
    found = np.atleast_3d(lab)[np.unravel_index(examples, indices.shape)]
    colours[:, : found.shape[1]] = found
    ranks = np.arange(len(counts))
    # Flat artwork does best with its rare colours in planes of their own. Shading does best
    # when neighbours in lightness differ in one plane.
    yield _palette_form(indices, colours, bits, np.argsort(-counts, kind="stable"), ranks)
    yield _palette_form(
        indices, colours, bits, np.lexsort(colours.T[::-1])[::-1], ranks ^ ranks >> 1
    )


def _indices(pixels: Pixels, most: int) -> t42.Samples | None:
    """Number the distinct colours, unless there are more than `most`."""
    keys = np.zeros(pixels.shape[:2], np.int32)
    for component in np.moveaxis(np.atleast_3d(pixels), 2, 0):
        keys <<= 8
        keys |= component
    seen = np.zeros(1 << 24, bool)
    seen[keys] = True
    distinct = np.flatnonzero(seen)
    if not 0 < len(distinct) <= most:
        return None
    numbers = np.zeros(1 << 24, np.uint16)
    numbers[distinct] = np.arange(len(distinct))
    return numbers[keys]


def _palette_form(
    indices: t42.Samples, colours: t42.Samples, bits: int, order: t42.Samples, codes: t42.Samples
) -> _Form:
    """The colour `order[n]` gets the index `codes[n]`."""
    renumbered = np.empty(len(order), np.uint16)
    renumbered[order] = codes
    table = np.zeros((int(codes.max()) + 1, 3), colours.dtype)
    table[renumbered] = colours
    palette = Palette(table, bits)
    return _Form(renumbered[indices], palette.image_type, palette=palette)


def _smallest(
    forms: list[_Form],
    dpi: int,
    options: ColourOptions,
    gamut: t42.Gamut = t42.DEFAULT,
    illuminant: t42.Illuminant = t42.D50,
) -> bytes:
    def coded(form: _Form) -> bytes:
        return encode(
            form.samples,
            form.image_type,
            dpi,
            bits=form.bits,
            palette=form.palette,
            gamut=gamut,
            illuminant=illuminant,
            plane_interleave=options.plane_interleave,
        )

    def estimate(form: _Form) -> float:
        trial = form.samples[np.arange(len(form.samples)) % _TRIAL_PERIOD < _TRIAL_ROWS]
        table = len(form.palette.segment()) if form.palette else 0
        planes = len(coded(form._replace(samples=trial))) - table
        return table + planes * len(form.samples) / len(trial)

    if len(forms) == 1 or len(forms[0].samples) <= 2 * _TRIAL_PERIOD:
        return min(map(coded, forms), key=len)
    return coded(min(forms, key=estimate))
