"""What gives CIELAB samples their meaning: a gamut range and an illuminant (T.4 E.6.6, E.6.7)."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from dataclasses import astuple, dataclass

from faxemu.codecs.image import ColourOptions
from faxemu.errors import DecodeError, InputError
from faxemu.findings import Finding, Rule

_WHITES = {  # X and Z at Y = 1, for the 2 degree observer
    "D50": (0.96422, 0.82521),
    "D65": (0.95047, 1.08883),
    "D75": (0.94972, 1.22638),
    "SA": (1.09850, 0.35585),
    "SC": (0.98074, 1.18232),
    "F2": (0.99186, 0.67393),
    "F7": (0.95041, 1.08747),
    "F11": (1.00962, 0.64350),
}
_KELVINS = range(2000, 25001)


def _option_segment(number: int, payload: bytes) -> bytes:
    return struct.pack(">HH5sB", 0xFFE1, 8 + len(payload), b"G3FAX", number) + payload


@dataclass(frozen=True)
class Gamut:
    """An 8-bit sample is `255 / range * value + offset`, for each of L*, a* and b*."""

    l_offset: int = 0
    l_range: int = 100
    a_offset: int = 128
    a_range: int = 170
    b_offset: int = 96
    b_range: int = 200

    def __post_init__(self) -> None:
        fields = astuple(self)
        if min(fields[1::2]) <= 0 or not all(-0x8000 <= field < 0x8000 for field in fields):
            raise InputError(f"the gamut {fields} needs ranges above 0 and 16-bit figures")

    @classmethod
    def from_bytes(cls, payload: bytes, *, grey: bool = False) -> Gamut:
        """Read the twelve octets of a G3FAX1 or MRC10 segment. If `grey`, only L* must be valid."""
        if len(payload) < 12:
            raise DecodeError(f"a gamut range has {len(payload)} octets instead of 12")
        fields = struct.unpack_from(">6h", payload)
        lacks_chroma = min(fields[3::2]) <= 0 if grey else not any(fields[3::2])
        used = fields[:2] if lacks_chroma else fields
        if min(used[1::2]) <= 0:
            raise DecodeError(f"the gamut {fields} has an empty range")
        return cls(*used)

    def to_bytes(self) -> bytes:
        return struct.pack(">6h", *astuple(self))

    def segment(self) -> bytes:
        """The G3FAX1 marker segment."""
        return _option_segment(1, self.to_bytes())

    def scales(self, bits: int = 8) -> tuple[float, float, float]:
        """Sample steps to one unit of L*, a* and b*."""
        top = (1 << bits) - 1
        return top / self.l_range, top / self.a_range, top / self.b_range

    def offsets(self, bits: int = 8) -> tuple[float, float, float]:
        """The samples at which L*, a* and b* are 0."""
        shift = 2.0 ** (bits - 8)
        return self.l_offset * shift, self.a_offset * shift, self.b_offset * shift

    def white(self, bits: int = 8) -> tuple[int, int, int]:
        """The samples nearest to white paper."""
        black, a, b = self.offsets(bits)
        lightness = black + 100 * self.scales(bits)[0]
        top = (1 << bits) - 1
        first, second, third = (min(max(round(value), 0), top) for value in (lightness, a, b))
        return first, second, third

    def of_lightness(self) -> Gamut:
        """The part that a grey image uses (T.4 E.6.6), with the default for the rest."""
        return Gamut(self.l_offset, self.l_range)

    def describe(self) -> str:
        fields = astuple(self)
        ranges = (
            f"{name} {0 - offset * span / 255:.0f} to {(255 - offset) * span / 255:.0f}"
            for name, offset, span in zip(
                ("L*", "a*", "b*"), fields[::2], fields[1::2], strict=True
            )
        )
        return ", ".join(ranges)


@dataclass(frozen=True)
class Illuminant:
    """The white of CIELAB: a name of T.4 E.6.7 such as "D65", or a temperature such as "7500K"."""

    name: str

    def __post_init__(self) -> None:
        if self.name not in _WHITES and self._kelvins not in _KELVINS:
            known = ", ".join(_WHITES)
            raise InputError(f"the illuminant {self.name!r} is none of {known} or 2000K to 25000K")

    @classmethod
    def from_bytes(cls, payload: bytes) -> Illuminant:
        """Read the four octets of a G3FAX2 or MRC11 segment."""
        code = bytes(payload[:4])
        if code.startswith(b"CT") and (kelvins := int.from_bytes(code[2:])) in _KELVINS:
            return cls(f"{kelvins}K")
        if (name := code.strip(b"\0").decode("latin-1")) in _WHITES:
            return cls(name)
        raise DecodeError(f"the illuminant code {code.hex()} is unknown")

    def to_bytes(self) -> bytes:
        if self._kelvins:
            return b"CT" + self._kelvins.to_bytes(2)
        return self.name.encode().rjust(4, b"\0")

    def segment(self) -> bytes:
        """The G3FAX2 marker segment."""
        return _option_segment(2, self.to_bytes())

    @property
    def is_temperature(self) -> bool:
        return bool(self._kelvins)

    @property
    def white(self) -> tuple[float, float, float]:
        """X, Y and Z."""
        if self._kelvins:
            x, y = _chromaticity(self._kelvins)
            return x / y, 1.0, (1 - x - y) / y
        x, z = _WHITES[self.name]
        return x, 1.0, z

    @property
    def _kelvins(self) -> int:
        return int(self.name[:-1]) if re.fullmatch(r"[0-9]{4,5}K", self.name) else 0


def _chromaticity(kelvins: int) -> tuple[float, float]:
    """CIE daylight; below 4000 K, where that is not defined, a cubic fit to the black body."""
    t = 1000 / kelvins
    if kelvins < 4000:
        x = -0.2661239 * t**3 - 0.2343589 * t**2 + 0.8776956 * t + 0.179910
        return x, -0.9549476 * x**3 - 1.37418593 * x**2 + 2.09137015 * x - 0.16748867
    if kelvins <= 7000:
        x = -4.6070 * t**3 + 2.9678 * t**2 + 0.09911 * t + 0.244063
    else:
        x = -2.0064 * t**3 + 1.9018 * t**2 + 0.24748 * t + 0.237040
    return x, -3 * x**2 + 2.87 * x - 0.275


DEFAULT = Gamut()
WIDE = Gamut(a_offset=117, a_range=175, b_offset=139, b_range=208)  # just holds all of sRGB
D50 = Illuminant("D50")


@dataclass(frozen=True)
class ColourUse:
    """The colour options that coded data uses, to be held against those of a DCS."""

    has_colour: bool = False
    is_deep: bool = False
    full_chroma: bool = False
    plane_interleave: bool = False
    gamut: Gamut = DEFAULT
    illuminant: Illuminant = D50

    def check(self, selected: ColourOptions, subject: str = "it has") -> Iterator[Finding]:
        is_custom = self.gamut != DEFAULT
        planes = "plane interleave or its stripe heights"
        light = f"the illuminant {self.illuminant.name}"
        for rule, what, is_used, is_selected in (
            (Rule.DCS_COLOUR, "colour", self.has_colour, selected.colour),
            (Rule.DCS_TWELVE_BITS, "more than 8 bits", self.is_deep, selected.twelve_bits),
            (Rule.DCS_FULL_CHROMA, "1:1:1 sampling", self.full_chroma, selected.full_chroma),
            (Rule.DCS_PLANE_INTERLEAVE, planes, self.plane_interleave, selected.plane_interleave),
            (Rule.DCS_CUSTOM_GAMUT, "a custom gamut", is_custom, selected.custom_gamut),
            (
                Rule.DCS_CUSTOM_ILLUMINANT,
                light,
                self.illuminant != D50,
                selected.custom_illuminant,
            ),
        ):
            if is_used and not is_selected:
                yield Finding.of(rule, f"{subject} {what}, which is not selected")
