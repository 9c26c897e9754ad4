"""Samples to a T.43 image, and the choice of the type and palette that take the fewest octets."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from faxemu.codecs import t42
from faxemu.codecs.image import Bitmap, CoderSettings, ColourOptions, Page, Pixels, check_size
from faxemu.codecs.t43.header import (
    END,
    PRIMARY_PLANES,
    ImageType,
    Palette,
    T43Header,
    write_header,
)
from faxemu.codecs.t85 import stream
from faxemu.codecs.t85.planes import encode_planes
from faxemu.errors import InputError

_DEFAULTS, _USUAL_SETTINGS = ColourOptions(), CoderSettings()
_TRIAL_ROWS, _TRIAL_PERIOD = 16, 128  # forms are compared on 16 rows in every 128


def encode(
    samples: t42.Samples,
    image_type: ImageType,
    dpi: int,
    *,
    bits: int | tuple[int, ...] | None = None,
    palette: Palette | None = None,
    gamut: t42.Gamut = t42.DEFAULT,
    illuminant: t42.Illuminant = t42.D50,
    plane_interleave: bool = False,
    stripe_rows: int = 128,
) -> bytes:
    """Code samples without loss: rows x columns x 3 for LAB, otherwise rows x columns.

    A sample of a one-bit type holds its primaries from the top bit down. `bits` is the depth of
    GREY or LAB, or of each component of LAB; it is 8 unless given.
    """
    depths = _depths(image_type, bits, palette)
    _check(samples, depths, palette)
    if not (0 < dpi < 1 << 16 and 0 < stripe_rows < 1 << 32):
        raise ValueError("dpi or stripe_rows is out of range")
    if palette and len(palette.colours) == 1:  # one plane calls for two colours
        palette = replace(palette, colours=palette.colours.repeat(2, axis=0))
    components = np.moveaxis(np.atleast_3d(samples), 2, 0)
    planes = [
        plane
        for component, depth in zip(components, depths, strict=True)
        for plane in _planes(component, depth, gray=image_type.is_contone)
    ]
    jbig = stream.JbigHeader(
        planes[0].width,
        planes[0].height,
        len(planes),
        stripe_rows,
        max_offset=0 if image_type.is_contone else stream.MAX_OFFSET,  # only dither has a period
        order=stream.ILEAVE if plane_interleave else stream.ILEAVE | stream.SMID,
        options=stream.TPBON,
    )
    jbig, stripes = encode_planes(jbig, planes)
    header = write_header(T43Header(image_type, depths, dpi, palette, gamut, illuminant))
    return b"".join([header, jbig.to_bytes(), *stripes, END])


def _depths(
    image_type: ImageType, bits: int | tuple[int, ...] | None, palette: Palette | None
) -> tuple[int, ...]:
    if (palette.image_type if palette else None) != (image_type if image_type.is_palette else None):
        raise ValueError("the palette types, and only they, need a palette of their precision")
    if palette:
        return (palette.index_bits,)
    if not image_type.is_contone:
        return (PRIMARY_PLANES[image_type],)
    if not isinstance(bits, tuple):
        bits = (8 if bits is None else bits,) * (3 if image_type is ImageType.LAB else 1)
    if not image_type.allows(bits):
        raise ValueError(f"a {image_type.name} image cannot have {bits} bits")
    return bits


def _check(samples: t42.Samples, depths: tuple[int, ...], palette: Palette | None) -> None:
    if samples.ndim < 2 or samples.shape[2:] != ((3,) if len(depths) == 3 else ()):
        raise ValueError(f"samples of shape {samples.shape} do not fit the image type")
    if not samples.size:
        raise InputError("T.43 cannot code an image without pixels")
    check_size(samples.shape[1], samples.shape[0], contone=True)
    limits = [len(palette.colours)] if palette else [1 << depth for depth in depths]
    for index, limit in enumerate(limits):
        component = np.atleast_3d(samples)[..., index]
        if component.min() < 0 or int(component.max()) >= limit:
            raise ValueError(f"samples must be from 0 to {limit - 1}")


def _planes(component: t42.Samples, depth: int, *, gray: bool) -> Iterator[Bitmap]:
    values: t42.Samples = component.astype(np.uint8 if depth <= 8 else np.uint16)
    if gray:
        values ^= values >> 1  # 7.3.1
    for bit in reversed(range(depth)):
        yield Bitmap.from_array((values & 1 << bit).astype(bool))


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
    CIELAB of the chosen precision and lose nothing more; a one-bit type dithers them. With up to
    4,096 colours (65,536 at twelve bits), CIELAB planes and a palette in two orders are each tried
    on an eighth of the rows. With `custom_gamut`, a page that would be clipped gets a wider one.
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
