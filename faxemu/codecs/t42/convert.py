"""sRGB to and from T.42 samples. Whites are matched by the Bradford transform, as ICC does it."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faxemu.codecs.image import Pixels
from faxemu.codecs.t42.kernel import Converter
from faxemu.codecs.t42.space import D50, DEFAULT, WIDE, Gamut, Illuminant
from faxemu.errors import InputError

Samples = NDArray[Any]  # unsigned: 8 bits wide up to that precision, and 16 above it

_PRIMARIES = np.array([[0.64, 0.30, 0.15], [0.33, 0.60, 0.06], [0.03, 0.10, 0.79]])
_SRGB_WHITE = np.array([0.3127, 0.3290, 0.3583]) / 0.3290
_BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)
_YCC_TO_RGB = np.array([[1, 1, 1], [0, -0.344136, 1.772], [1.402, -0.714136, 0]], np.float32)
_TABLE_STEPS = 1 << 14
_BAND = 3 << 15  # samples converted at a time: they stay in the cache, and other threads get a turn


def to_lab(
    srgb: Pixels, gamut: Gamut = DEFAULT, bits: int = 8, illuminant: Illuminant = D50
) -> Samples:
    """CIELAB samples for rows x columns x 3 sRGB pixels, or L* samples for rows x columns greys."""
    _check(srgb, bits)
    if srgb.dtype != np.uint8:
        raise InputError(f"sRGB pixels must be 8-bit, not {srgb.dtype}")
    if srgb.ndim == 2:
        return _look_up(to_lab(_neutrals(256, None).astype(np.uint8), gamut, bits)[0, :, 0], srgb)
    matrix = _light_to_xyz(illuminant)
    converter = Converter(matrix.ravel().tolist(), gamut.scales(bits), gamut.offsets(bits))
    light, roots = _light_table(), _root_table()
    source = np.ascontiguousarray(srgb).reshape(-1)
    lab = np.empty(source.size, np.uint8 if bits <= 8 else np.uint16)
    wide = np.empty(min(_BAND, source.size), np.uint16)
    for at in range(0, source.size, _BAND):
        band = source[at : at + _BAND]
        converter.to_lab(band.data, wide.data, light, roots, (1 << bits) - 1)
        lab[at : at + _BAND] = wide[: band.size]
    return lab.reshape(srgb.shape)


def to_srgb(
    lab: Samples, gamut: Gamut = DEFAULT, bits: int = 8, illuminant: Illuminant = D50
) -> Pixels:
    """The reverse of `to_lab`. Colours that sRGB lacks are clipped."""
    _check(lab, bits)
    if lab.ndim == 2:
        grey = Gamut(gamut.l_offset, gamut.l_range, a_offset=0, b_offset=0)
        return _look_up(to_srgb(_neutrals(1 << bits, 0), grey, bits)[0, :, 1], lab)
    matrix = np.linalg.inv(_light_to_xyz(illuminant))
    converter = Converter(matrix.ravel().tolist(), gamut.scales(bits), gamut.offsets(bits))
    source = np.ascontiguousarray(lab).reshape(-1)
    srgb = np.empty(source.size, np.uint8)
    for at in range(0, source.size, _BAND):
        band = source[at : at + _BAND].astype(np.uint16)
        converter.to_srgb(band.data, srgb[at : at + _BAND].data, _gamma_table())
    return srgb.reshape(lab.shape)


def ycc_to_srgb(ycc: Samples, bits: int = 8) -> Pixels:
    """sRGB for ITU-YCC samples, which are those of sYCC and JFIF; rows x columns is luma alone."""
    _check(ycc, bits)
    scale = 255 / ((1 << bits) - 1)
    if ycc.ndim == 2:
        return _look_up(np.rint(np.arange(1 << bits) * scale).astype(np.uint8), ycc)
    centre = np.array([0, 1 << bits - 1, 1 << bits - 1], np.float32)
    source = ycc.reshape(-1, 3)
    srgb = np.empty(source.shape, np.uint8)
    for at in range(0, len(source), _BAND):
        band = (source[at : at + _BAND] - centre) @ (_YCC_TO_RGB * scale)
        srgb[at : at + _BAND] = np.clip(band + 0.5, 0, 255)
    return srgb.reshape(ycc.shape)


def gamut_of_srgb(illuminant: Illuminant = D50) -> Gamut:
    """A gamut that just holds all of sRGB, whose extent in CIELAB depends on the illuminant."""
    if illuminant == D50:
        return WIDE
    levels = np.linspace(0, 255, 18).astype(np.uint8)
    colours = np.stack(np.meshgrid(levels, levels, levels), axis=-1).reshape(1, -1, 3)
    ample = Gamut(a_offset=128, a_range=510, b_offset=128, b_range=510)
    samples = to_lab(colours, ample, 16, illuminant)[0]
    chroma = ((samples - ample.offsets(16)) / ample.scales(16))[:, 1:]
    spans = np.ceil(np.ptp(chroma, axis=0)).astype(int) + 2
    offsets = np.ceil(-chroma.min(axis=0) * 255 / spans).astype(int)
    return Gamut(0, 100, int(offsets[0]), int(spans[0]), int(offsets[1]), int(spans[1]))


def _check(image: Samples, bits: int) -> None:
    if image.ndim != 2 and image.shape[2:] != (3,):
        raise InputError(f"an array of shape {image.shape} is neither grey nor three-colour")
    if not 1 <= bits <= 16:
        raise InputError(f"samples have 1 to 16 bits, not {bits}")


def _neutrals(count: int, chroma: int | None) -> Samples:
    """One row of every level; its second and third samples are `chroma`, or else that level too."""
    row = np.repeat(np.arange(count, dtype=np.uint16), 3).reshape(1, count, 3)
    if chroma is not None:
        row[..., 1:] = chroma
    return row


def _look_up(table: Samples, image: Samples) -> Samples:
    source = image.reshape(-1)
    result = np.empty(source.size, table.dtype)
    table = np.ascontiguousarray(table)
    for at in range(0, source.size, _BAND):
        table.take(source[at : at + _BAND], mode="clip", out=result[at : at + _BAND])
    return result.reshape(image.shape)


@functools.cache
def _light_to_xyz(illuminant: Illuminant) -> NDArray[np.float64]:
    """From linear sRGB to X, Y and Z as fractions of the illuminant's, so that white is 1, 1, 1."""
    white = np.array(illuminant.white)
    to_xyz = _PRIMARIES * np.linalg.solve(_PRIMARIES, _SRGB_WHITE)
    cone_gains = np.diag((_BRADFORD @ white) / (_BRADFORD @ _SRGB_WHITE))
    adapted = np.linalg.inv(_BRADFORD) @ cone_gains @ _BRADFORD @ to_xyz
    return np.asarray(adapted / white[:, None])


@functools.cache
def _light_table() -> memoryview:
    level = np.arange(256) / 255
    return np.where(level <= 0.04045, level / 12.92, ((level + 0.055) / 1.055) ** 2.4).data


@functools.cache
def _gamma_table() -> memoryview:
    light = np.linspace(0, 1, _TABLE_STEPS + 1)
    level = np.where(light <= 0.0031308, light * 12.92, 1.055 * light ** (1 / 2.4) - 0.055)
    return np.asarray(np.rint(level * 255), np.uint8).data


@functools.cache
def _root_table() -> memoryview:
    light = np.arange(_TABLE_STEPS + 2) / _TABLE_STEPS
    return np.where(light > (6 / 29) ** 3, np.cbrt(light), light * 841 / 108 + 4 / 29).data
