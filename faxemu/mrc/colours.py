"""What the numbers of a base colour (9.2.2) or of a colour tag (B.6.5) mean in sRGB."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from faxemu.codecs import t42, t43
from faxemu.codecs.image import Pixels
from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule
from faxemu.mrc.stream import (
    G3FAX,
    NO_COLOUR,
    WHITE,
    Interpreter,
    Layer,
    MrcSegment,
    PageStream,
    find,
)

_T = TypeVar("_T")


@dataclass(frozen=True)
class BaseColours:
    """The colour space of a page's base colours."""

    gamut: t42.Gamut = t42.DEFAULT
    illuminant: t42.Illuminant = t42.D50
    is_ycc: bool = False
    findings: tuple[Finding, ...] = ()

    @classmethod
    def of(cls, page: PageStream) -> BaseColours:
        segments, coders = page.optional_segments, page.header.image_coders
        findings: list[Finding] = []
        gamut = _option(segments, "OMSg", partial(_base_gamut, page), findings) or t42.DEFAULT
        illuminant = _option(segments, "OMSi", t42.Illuminant.from_bytes, findings) or t42.D50
        if find(segments, "OMSgy"):
            text = "the YCC gamut range of OMSgy is not applied"
            findings.append(Finding.of(Rule.MRC_COLOUR_OPTION, text, is_note=True))
        is_ycc = bool(coders) and all(coder.is_ycc for coder in coders)
        return cls(gamut, illuminant, is_ycc, tuple(findings))

    def srgb(self, layer: Layer) -> Pixels:
        samples = np.frombuffer(layer.base_colour, np.uint8).reshape(1, 1, 3)
        if layer.coder.is_ycc if layer.coder else self.is_ycc:
            return t42.ycc_to_srgb(samples).reshape(3)
        return t42.to_srgb(samples, self.gamut, 8, self.illuminant).reshape(3)


def _base_gamut(page: PageStream, payload: bytes) -> t42.Gamut:
    """On a grey page the last four integers are ignored, and so need not make a range (9.2.2.1)."""
    try:
        return t42.Gamut.from_bytes(payload)
    except DecodeError:
        chromas = {layer.base_colour[1:] for layer in page.layers() if not layer.is_mask}
        return t42.Gamut.from_bytes(payload, grey=chromas <= {WHITE[1:], NO_COLOUR[1:]})


def tag_space(
    layer: Layer, values: t42.Samples, findings: list[Finding]
) -> tuple[t42.Gamut, t42.Illuminant]:
    is_grey = values.shape[1] == 1 and not has_indices(layer)
    gamut = (
        _option(layer.extras, "G3FAX1", partial(t42.Gamut.from_bytes, grey=is_grey), findings)
        or t42.DEFAULT
    )
    return gamut, _option(layer.extras, "G3FAX2", t42.Illuminant.from_bytes, findings) or t42.D50


def tag_colours(layer: Layer, values: t42.Samples, findings: list[Finding]) -> Pixels:
    """An sRGB colour for each row of values, by the layer's CLIE and G3FAX segments."""
    gamut, illuminant = tag_space(layer, values, findings)

    def convert(samples: t42.Samples, bits: int) -> Pixels:
        if samples.shape[1] not in (1, 3):
            raise DecodeError(f"a colour has {samples.shape[1]} components")
        row = np.minimum(samples, np.uint32((1 << bits) - 1)).astype(np.uint16)[np.newaxis]
        row = row[..., 0] if samples.shape[1] == 1 else row
        if layer.coder and layer.coder.is_ycc:
            srgb = t42.ycc_to_srgb(row, bits)
        else:
            srgb = t42.to_srgb(row, gamut, bits, illuminant)
        return np.broadcast_to(srgb.reshape(samples.shape), (len(samples), 3))

    match interpreter := _interpreter(layer, findings):
        case Interpreter.LAB_8:
            return convert(values, 8)
        case Interpreter.LAB_12:
            return convert(values, 12)
        case Interpreter.PALETTE:
            table = find(layer.extras, "G3FAX3")
            if table is None:
                raise DecodeError("the colour tags are palette indices, but there is no G3FAX3")
            palette = t43.Palette.from_payload(table.payload)
            return _look_up(convert(palette.colours, palette.bits), values[:, 0], findings)
        case Interpreter.RGB | Interpreter.CMY | Interpreter.CMYK:
            # The primaries come as the bits of one component, or as a component each.
            weights = 1 << np.arange(values.shape[1], dtype=np.int64)[::-1]
            indices = values[:, 0] if len(weights) == 1 else (values != 0) @ weights
            primaries = t43.primaries(t43.ImageType[Interpreter(interpreter).name])
            return _look_up(primaries, indices, findings)
    raise DecodeError(f"the colour interpreter {interpreter} is reserved")


def has_indices(layer: Layer) -> bool:
    """Whether the layer's header says that its values stand for palette entries or primaries."""
    return _interpreter(layer, []) not in (Interpreter.LAB_8, Interpreter.LAB_12)


def _interpreter(layer: Layer, findings: list[Finding]) -> int:
    clie = find(layer.extras, "CLIE")
    if clie and clie.payload:
        return clie.payload[0]
    findings.append(Finding.of(Rule.MRC_NO_CLIE, "a T.45 layer has no colour interpreter"))
    return Interpreter.PALETTE if find(layer.extras, "G3FAX3") else Interpreter.LAB_8


def _look_up(palette: Pixels, indices: t42.Samples, findings: list[Finding]) -> Pixels:
    if indices.max(initial=0) >= len(palette):
        findings.append(
            Finding.of(Rule.MRC_TAG_INDEX, f"a colour tag is beyond its {len(palette)} colours")
        )
    return palette.take(indices, axis=0, mode="clip")


def _option(
    segments: Sequence[MrcSegment], name: str, parse: Callable[[bytes], _T], findings: list[Finding]
) -> _T | None:
    segment = find(segments, name)
    if segment is None:
        return None
    try:
        return parse(segment.payload[len(G3FAX) + 1 if segment.ident is None else 0 :])
    except DecodeError as error:
        findings.append(Finding.of(Rule.MRC_COLOUR_OPTION, f"{name} is not applied: {error}"))
        return None
