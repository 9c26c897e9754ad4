"""What a terminal offers: its DIS or DTC, and the extensions in its NSF."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from enum import IntFlag
from functools import cached_property

from faxemu.codecs.image import ColourOptions, Resolution
from faxemu.documents.format import (
    FINE,
    STANDARD,
    SUPERFINE,
    ULTRAFINE,
    Coding,
    Paper,
    inch_based,
)
from faxemu.t30 import fields
from faxemu.t30.carriers import FAST_CARRIERS, Carrier
from faxemu.t30.fields import Field, Fif

# What T.30 has no bit for. Two faxemu terminals offer it in NSF and select it in NSS.

# The information field is E7, "faxemu", a version octet and an octet of flags. T.35 gives E7 to no
# country, in either bit order, so no maker's machine takes the frame for its own.
_PREFIX = b"\xe7faxemu\x01"


class Extension(IntFlag):
    NONE = 0
    T851 = 1  # in place of Huffman JPEG, for pages and MRC layers
    FULL_JBIG2 = 2  # tools beyond the T.89 profile that the DCS names


def build_extensions(extensions: Extension) -> bytes:
    return _PREFIX + bytes([extensions])


def parse_extensions(fif: bytes) -> Extension:
    """The flags of an NSF, NSC or NSS that we know. Another maker's frame has none."""
    if not fif.startswith(_PREFIX) or len(fif) == len(_PREFIX):
        return Extension.NONE
    return Extension(fif[len(_PREFIX)] & (Extension.T851 | Extension.FULL_JBIG2))


# The DIS or DTC, with the dependencies between its bits applied.

# The bit of each bi-level resolution, by its inch-based figures, coarsest first.
RESOLUTION_FIELDS = {
    inch_based(FINE): Field.FINE,
    inch_based(SUPERFINE): Field.SUPERFINE,
    Resolution(300, 300): Field.DPI_300,
    inch_based(ULTRAFINE): Field.DPI_400,
    Resolution(300, 600): Field.DPI_300_600,
    Resolution(400, 800): Field.DPI_400_800,
    Resolution(600, 600): Field.DPI_600,
    Resolution(600, 1200): Field.DPI_600_1200,
    Resolution(1200, 1200): Field.DPI_1200,
}
# The bits that each resolution of colour, grey and MRC takes. The first alone names it.
SQUARE_FIELDS = {
    100: (Field.COLOUR_100,),
    200: (Field.FINE,),
    300: (Field.DPI_300, Field.COLOUR_300_400),
    400: (Field.DPI_400, Field.COLOUR_300_400),
    600: (Field.DPI_600, Field.COLOUR_600),
    1200: (Field.DPI_1200, Field.COLOUR_1200),
}
COLOUR_FIELDS = {
    "colour": Field.COLOUR,
    "plane_interleave": Field.PLANE_INTERLEAVE,
    "twelve_bits": Field.TWELVE_BITS,
    "full_chroma": Field.FULL_CHROMA,
    "custom_illuminant": Field.CUSTOM_ILLUMINANT,
    "custom_gamut": Field.CUSTOM_GAMUT,
}


def colour_options(fif: Fif) -> ColourOptions:
    return ColourOptions(**{name: field in fif for name, field in COLOUR_FIELDS.items()})


@dataclass(frozen=True)
class Capabilities:
    """A view of a DIS or DTC, and of the NSF before it. `fif` is the frame's field, unchanged."""

    fif: Fif
    extensions: Extension = Extension.NONE

    @classmethod
    def from_fif(cls, octets: bytes, extensions: Extension = Extension.NONE) -> Capabilities:
        return cls(Fif(octets), extensions)

    @cached_property
    def carriers(self) -> tuple[Carrier, ...]:
        """Fastest first. A code that T.30 does not define promises only the mandatory V.27ter."""
        code = self.fif[Field.RATE]
        if code == "0000":
            return (Carrier.V27_2400,)
        modulations = fields.OFFERED_RATES.get(code, fields.OFFERED_RATES["0100"])
        return tuple(carrier for carrier in FAST_CARRIERS if carrier.modulation in modulations)

    def limited_to(self, usable: Collection[Carrier]) -> Capabilities:
        """The same, with the widest choice of rates that promises nothing outside `usable`."""
        if all(carrier in usable for carrier in self.carriers):
            return self
        for code in ("1100", "1000", "0100", "0000"):
            limited = replace(self, fif=self.fif.updated({Field.RATE: code}))
            if all(c in usable and c in self.carriers for c in limited.carriers):
                break
        return limited

    @property
    def ecm(self) -> bool:
        return Field.ECM in self.fif

    @cached_property
    def codings(self) -> frozenset[Coding]:
        fif = self.fif
        jpeg = Field.JPEG in fif and Field.FINE in fif
        mrc = self.mrc_mode > 0 and Field.FINE in fif
        with_ecm = {
            Coding.MMR: Field.MMR in fif,
            Coding.T85: Field.T85 in fif or Field.T85_ANY_STRIPE in fif,
            Coding.JBIG2: mrc and bool(self.jbig2_profiles),
            Coding.JPEG: jpeg,
            Coding.T43: jpeg and Field.T43 in fif,
            Coding.T851: jpeg and Extension.T851 in self.extensions,
            Coding.MRCBW: mrc and (jpeg or Field.MRCBW in fif),
            # Bit 119 with Mode 1 means a receiver of YCC alone, which we do not write.
            Coding.MRC: mrc and jpeg and not (Field.YCC in fif and self.mrc_mode == 1),
        }
        offered = {Coding.MH: True, Coding.MR: Field.MR in fif} | (with_ecm if self.ecm else {})
        return frozenset(coding for coding, has in offered.items() if has)

    @cached_property
    def resolutions(self) -> frozenset[Resolution]:
        """For bi-level pages, by their inch-based figures."""
        optional = (r for r, field in RESOLUTION_FIELDS.items() if field in self.fif)
        return frozenset({inch_based(STANDARD), *optional})

    @cached_property
    def square_resolutions(self) -> frozenset[int]:
        """For colour, grey and MRC. Without JPEG no colour bit can be set, so none counts."""
        needed = None if Field.JPEG in self.fif else 1
        return frozenset(
            dpi for dpi, bits in SQUARE_FIELDS.items() if all(b in self.fif for b in bits[:needed])
        )

    @property
    def paper(self) -> Paper:
        return fields.WIDTHS[self.fif[Field.WIDTH]]

    @property
    def max_length_mm(self) -> int | None:
        return fields.LENGTHS_MM[self.fif[Field.LENGTH]]

    def line_time_ms(self, resolution: Resolution) -> int:
        """The least time that a row may take without ECM."""
        code = self.fif[Field.LINE_TIME]
        lines = inch_based(resolution).y
        if code in fields.LINE_TIMES_MS:
            time = fields.LINE_TIMES_MS[code]
        else:
            time = fields.HALVED_LINE_TIMES_MS[code] // (2 if lines >= 200 else 1)
        halves_again = lines >= 400 and Field.HALF_LINE_TIME in self.fif and time > 5
        return time // 2 if halves_again else time

    @property
    def colour(self) -> ColourOptions:
        return colour_options(self.fif)

    @property
    def mrc_mode(self) -> int:
        return min(fields.MRC_MODES[self.fif[Field.MRC_MODE]], 4)

    @property
    def shared_memory(self) -> int:
        return fields.SHARED_MEMORIES[self.fif[Field.SHARED_MEMORY]]

    @property
    def jbig2_profiles(self) -> frozenset[int]:
        """JBIG2 travels only in Mode 4. Whoever has another profile also has profile 1."""
        named = fields.JBIG2_PROFILES.get(self.fif[Field.JBIG2_PROFILE], ())
        return frozenset({1, *named} if named and self.mrc_mode == 4 else ())
