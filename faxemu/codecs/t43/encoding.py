"""Samples to a T.43 image."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from faxemu.codecs import t42
from faxemu.codecs.image import Bitmap, check_size
from faxemu.codecs.t43.colours import PRIMARY_PLANES, ImageType, Palette
from faxemu.codecs.t43.header import END, T43Header, write_header
from faxemu.codecs.t85 import stream
from faxemu.codecs.t85.planes import encode_planes
from faxemu.errors import InputError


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
