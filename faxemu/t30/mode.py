"""What a DCS selects. Both ends take the page format from these bits and from nothing else."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from faxemu.codecs.image import Resolution
from faxemu.documents.format import INCH_TWINS, STANDARD, Coding, PageFormat, inch_based
from faxemu.mrc.options import MrcOptions
from faxemu.t30 import fields
from faxemu.t30.capabilities import (
    RESOLUTION_FIELDS,
    SQUARE_FIELDS,
    Capabilities,
    Extension,
    colour_options,
)
from faxemu.t30.carriers import Carrier
from faxemu.t30.fields import Field, Fif

_METRIC_TWINS = {inch: metric for metric, inch in INCH_TWINS.items()}
_MASK_CODERS = {
    Field.MR: "mr",
    Field.MMR: "mmr",
    Field.T85: "t85",
    Field.T85_ANY_STRIPE: "t85",
    Field.JBIG2_PROFILE: "jbig2",
}
_IMAGE_CODERS = {Field.JPEG: "jpeg", Field.T43: "t43", Field.T45: "t45"}
_WAITING = (Field.HAS_DATA_FILE, Field.HAS_MIXED_DOCUMENT)  # in a DCS they mean nothing
_CODED_IN_FRAMES = tuple(field for field in fields.NEEDS_ECM if field not in _WAITING)

# Bits of a DCS that need no offer: they describe the sender, or mean something else in a DIS.
_NOT_OFFERED = (
    *(Field.T37, Field.T38, Field.MOBILE, Field.V8, Field.PREFERS_SMALL_FRAMES, Field.HAS_DOCUMENT),
    *(Field.SMALL_FRAMES, Field.FNV, Field.INCH, Field.METRIC, Field.HALF_LINE_TIME),
    *(Field.DIGITAL_NETWORK, Field.PREFERRED_HUFFMAN, Field.INTERNET_AWARE, Field.RECEIVES),
)


@dataclass(frozen=True)
class Mode:
    """A view of a DCS, and of the NSS before it."""

    fif: Fif
    extensions: Extension = Extension.NONE
    modem_rate: Carrier | None = None  # In V.34 the DCS names no rate (T.30 Table 2, Note 33).

    @classmethod
    def from_dcs(
        cls,
        octets: bytes,
        extensions: Extension = Extension.NONE,
        modem_rate: Carrier | None = None,
    ) -> Mode | None:
        """None when the mandatory octets are missing or the rate is none of Group 3's."""
        fif = Fif(octets)
        has_rate = modem_rate or fif[Field.RATE] in fields.SELECTED_RATES
        if len(octets) < fields.MANDATORY_OCTETS or not has_rate:
            return None
        return cls(fif, extensions, modem_rate)

    @cached_property
    def carrier(self) -> Carrier:
        return self.modem_rate or fields.SELECTED_RATES[self.fif[Field.RATE]]

    def with_carrier(self, carrier: Carrier) -> Mode:
        if carrier.is_v34:
            return replace(self, fif=self.fif.patched({Field.RATE: "0000"}), modem_rate=carrier)
        code = fields.code_of(fields.SELECTED_RATES, carrier)
        return replace(self, fif=self.fif.patched({Field.RATE: code}))

    @property
    def ecm(self) -> bool:
        """Whether pages come in frames: by the ECM bit, or since the coding or V.34 needs it."""
        return Field.ECM in self.fif or self.lacks_ecm_bit

    @property
    def lacks_ecm_bit(self) -> bool:
        needs_ecm = self.modem_rate or any(field in self.fif for field in _CODED_IN_FRAMES)
        return Field.ECM not in self.fif and bool(needs_ecm)

    @property
    def frame_size(self) -> int:
        return 64 if Field.SMALL_FRAMES in self.fif else 256

    @property
    def line_time_ms(self) -> int:
        return (fields.LINE_TIMES_MS | fields.HALVED_LINE_TIMES_MS)[self.fif[Field.LINE_TIME]]

    @cached_property
    def coding(self) -> Coding:
        """Where a DCS names several codings, the most capable one is meant."""
        fif = self.fif
        if Field.MRC_MODE in fif:
            return Coding.MRC if any(field in fif for field in _IMAGE_CODERS) else Coding.MRCBW
        named = {
            Coding.T43: Field.T43 in fif,
            Coding.T851: Field.JPEG in fif and Extension.T851 in self.extensions,
            Coding.JPEG: Field.JPEG in fif or Field.SYCC_JPEG in fif,
            Coding.T85: Field.T85 in fif or Field.T85_ANY_STRIPE in fif,
            Coding.MMR: Field.MMR in fif,
            Coding.MR: Field.MR in fif,
        }
        return next((coding for coding, is_named in named.items() if is_named), Coding.MH)

    @cached_property
    def resolution(self) -> Resolution:
        """The finest that the DCS names. In MRC it is the main mask's."""
        if self.coding.is_contone or self.coding is Coding.MRCBW:
            dpi = max(self._square_resolutions, default=200)
            return Resolution(dpi, dpi)
        named = [r for r, field in RESOLUTION_FIELDS.items() if field in self.fif]
        inch = named[-1] if named else inch_based(STANDARD)
        return inch if Field.INCH in self.fif else _METRIC_TWINS.get(inch, inch)

    @cached_property
    def format(self) -> PageFormat:
        fif = self.fif
        return PageFormat(
            self.coding,
            fields.WIDTHS[fif[Field.WIDTH]].pixels(self.resolution),
            self.resolution,
            max_length_mm=fields.LENGTHS_MM[fif[Field.LENGTH]],
            min_row_bits=0 if self.ecm else self.line_time_ms * self.carrier.bit_rate // 1000,
            t85_any_stripe=Field.T85_ANY_STRIPE in fif,
            colour=colour_options(fif),
            mrc=self._mrc_options() if Field.MRC_MODE in fif else None,
            preferred_huffman=Field.PREFERRED_HUFFMAN in fif,
        )

    @property
    def _square_resolutions(self) -> frozenset[int]:
        # Some senders name 600 and 1200 dpi by the colour bit alone.
        by_colour_bit = {600: Field.COLOUR_600, 1200: Field.COLOUR_1200}
        return frozenset(
            dpi
            for dpi, bits in SQUARE_FIELDS.items()
            if bits[0] in self.fif or by_colour_bit.get(dpi, bits[0]) in self.fif
        )

    def _mrc_options(self) -> MrcOptions:
        fif = self.fif
        images = {name for field, name in _IMAGE_CODERS.items() if field in fif}
        if "jpeg" in images and Extension.T851 in self.extensions:
            images.add("t851")
        return MrcOptions(
            mode=min(fields.MRC_MODES[fif[Field.MRC_MODE]], 4),
            mask_coders=frozenset({"mh", *(n for f, n in _MASK_CODERS.items() if f in fif)}),
            image_coders=frozenset(images),
            resolutions=self._square_resolutions or frozenset({200}),
            page_stripes=Field.PAGE_STRIPES in fif,
            t85_any_stripe=Field.T85_ANY_STRIPE in fif,
            jbig2_profile=min(fields.JBIG2_PROFILES.get(fif[Field.JBIG2_PROFILE]) or (1,)),
            jbig2_unrestricted=Extension.FULL_JBIG2 in self.extensions,
            shared_memory=fields.SHARED_MEMORIES[fif[Field.SHARED_MEMORY]],
            ycc=Field.YCC in fif,
        )

    def conflicts(self, dis: Capabilities) -> list[tuple[Field, str]]:
        """Each thing selected that `dis` rules out: its field, and the fault in words."""
        return list(self._conflicts(dis))

    def _conflicts(self, dis: Capabilities) -> Iterator[tuple[Field, str]]:
        fif, page = self.fif, self.format
        asked_ms = dis.line_time_ms(self.resolution)
        longest = dis.max_length_mm
        mrc = page.mrc
        too_much = {
            Field.RATE: not self.modem_rate and self.carrier not in dis.carriers,
            Field.WIDTH: fields.WIDTHS[fif[Field.WIDTH]] > dis.paper,
            Field.LENGTH: longest is not None and (page.max_length_mm or longest + 1) > longest,
            Field.LINE_TIME: not self.ecm and self.line_time_ms < asked_ms,
            Field.MRC_MODE: mrc is not None and mrc.mode > dis.mrc_mode,
            Field.SHARED_MEMORY: mrc is not None and mrc.shared_memory > dis.shared_memory,
            Field.JBIG2_PROFILE: mrc is not None and mrc.jbig2_profile not in dis.jbig2_profiles,
        }
        offered = {row.field: row.value for row in dis.fif.describe(is_command=False)}
        for _, label, value, field in fif.describe(is_command=True):
            if field is None or field in _NOT_OFFERED:
                continue
            if field.size == 1 and field not in dis.fif:
                yield field, f"{label} (bit {field.bit}) is selected but was not offered"
            elif too_much.get(field):
                offer = offered.get(field, "none")
                yield field, f"{label}: {value} is selected; the offer was {offer}"

    def __str__(self) -> str:
        ecm = "ECM" if self.ecm else "no ECM"
        return f"{self.coding} at {self.resolution} dpi, {self.carrier} bit/s, {ecm}"
