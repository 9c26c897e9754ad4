"""The session subparameters of +FCC, +FIS and +FCS, as views of a DIS or a DCS."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

from faxemu.documents.format import Coding
from faxemu.modem.class2.dialect import Dialect
from faxemu.t30 import fields
from faxemu.t30.capabilities import Capabilities
from faxemu.t30.carriers import Carrier
from faxemu.t30.fields import Field, Fif
from faxemu.t30.mode import Mode
from faxemu.t30.profile import Profile

RATE_STEP = 2400
MH, MR, MMR = 0, 1, 3  # 2 is MR with its uncompressed mode
ADDRESS_FIELDS = (Field.SUBADDRESS, Field.SELECTIVE_POLLING, Field.PASSWORD)  # as in +FAP

_RESOLUTION_BITS = {1: Field.FINE, 2: Field.SUPERFINE, 4: Field.DPI_400, 0x40: Field.DPI_300}
_INCH_BITS = {0x08: 0, 0x10: 1, 0x20: 2}  # each with the bit of its metric twin
_CARRIERS = (
    *(Carrier.V27_2400, Carrier.V27_4800, Carrier.V29_7200, Carrier.V29_9600),
    *(Carrier.V17_12000, Carrier.V17_14400),
)

# The T.30 code for each value of a subparameter.
_OFFERED_RATES = ("0000", "0100", "1100", "1100", "1101", "1101")
_SIZES = ("00", "10", "01")
_LINE_TIMES = ("111", "100", "011", "010", "110", "000", "101", "001")

# What a modem is taken to have if it will not say: fine, 9600 bit/s, A4, MH, and perhaps ECM.
_USUAL = "(0,1),(0-3),(0),(0-2),(0),(0-2),(0),(0-7)"
_GROUP = re.compile(r"\(([^()]*)\)|([0-9A-F-]+)")
_SPAN = re.compile(r"([0-9A-F]{1,2})(?:\s*-\s*([0-9A-F]{1,2}))?")


class Parameters(NamedTuple):
    """VR, BR, WD, LN, DF, EC, BF and ST. In an offer each is the most that can be had."""

    resolutions: int = 0  # a bit for each beyond the standard one
    rate: int = 0
    width: int = 0
    length: int = 0
    coding: int = MH
    ecm: int = 0
    binary_files: int = 0
    line_time: int = 0

    @classmethod
    def of_dis(cls, dis: Capabilities, dialect: Dialect) -> Parameters:
        coding = MMR if Coding.MMR in dis.codings else int(Coding.MR in dis.codings)
        return cls._of(dis.fif, dis.carriers[0], coding, dialect.ecm * dis.ecm)

    @classmethod
    def of_mode(cls, mode: Mode, dialect: Dialect) -> Parameters:
        coding = {Coding.MMR: MMR, Coding.MR: MR}.get(mode.coding, MH)
        ecm = mode.ecm * (1 if mode.frame_size == 64 else dialect.ecm)
        named = cls._of(mode.fif, mode.carrier, coding, ecm)
        finest = 1 << named.resolutions.bit_length() >> 1
        return named._replace(resolutions=finest)

    @classmethod
    def _of(cls, fif: Fif, carrier: Carrier, coding: int, ecm: int) -> Parameters:
        return cls(
            resolutions=sum(bit for bit, field in _RESOLUTION_BITS.items() if field in fif),
            rate=carrier.bit_rate // RATE_STEP - 1,
            width=_SIZES.index(fields.code_of(fields.WIDTHS, fields.WIDTHS[fif[Field.WIDTH]])),
            length=_SIZES.index(fif[Field.LENGTH]) if fif[Field.LENGTH] in _SIZES else 0,
            coding=coding,
            ecm=ecm,
            line_time=_LINE_TIMES.index(fif[Field.LINE_TIME]),
        )

    @classmethod
    def from_numbers(cls, numbers: Iterable[int]) -> Parameters:
        """What a modem reported. Later editions of T.32 add subparameters, and V.34's rates."""
        given = cls(*list(numbers)[: len(cls._fields)])
        return given._replace(
            rate=min(given.rate, len(_CARRIERS) - 1),
            width=given.width if given.width < len(_SIZES) else 0,  # 3 and 4 are narrower than A4
            length=min(given.length, len(_SIZES) - 1),
            line_time=min(given.line_time, len(_LINE_TIMES) - 1),
        )

    @property
    def bit_rate(self) -> int:
        return RATE_STEP * (self.rate + 1)

    def as_dis(self) -> Capabilities:
        codings = {Field.MR: self.coding >= MR, Field.MMR: self.coding == MMR and self.ecm > 0}
        return Capabilities(self._fif().updated({Field.RATE: _OFFERED_RATES[self.rate], **codings}))

    def as_mode(self) -> Mode:
        codings = {Field.MR: MR <= self.coding < MMR, Field.MMR: self.coding == MMR}
        is_inch = any(self.resolutions & bit for bit in _INCH_BITS)
        fif = self._fif().updated({Field.INCH: is_inch, **codings})
        return Mode(fif).with_carrier(_CARRIERS[self.rate])

    def _fif(self) -> Fif:
        resolutions = self.resolutions
        for inch, metric in _INCH_BITS.items():
            resolutions |= metric if resolutions & inch else 0
        return Fif().updated(
            {
                **{field: bool(resolutions & bit) for bit, field in _RESOLUTION_BITS.items()},
                Field.RECEIVES: True,
                Field.WIDTH: _SIZES[self.width],
                Field.LENGTH: _SIZES[self.length],
                Field.ECM: self.ecm > 0,
                Field.LINE_TIME: _LINE_TIMES[self.line_time],
            }
        )


def listed_ranges(answer: str) -> list[set[int]]:
    """The values of each subparameter in the answer to +FCC=?, bracketed or bare."""
    groups = [
        {
            value
            for low, high in _SPAN.findall(inside or bare)
            for value in range(int(low, 16), int(high or low, 16) + 1)
        }
        for inside, bare in _GROUP.findall(answer.upper())
    ]
    return groups if len(groups) >= len(Parameters._fields) else listed_ranges(_USUAL)


def common_parameters(profile: Profile, ranges: list[set[int]], dialect: Dialect) -> Parameters:
    """What a profile comes to within the ranges that the modem lists."""
    wanted = Parameters.of_dis(profile.capabilities, dialect)
    resolutions, rates, widths, lengths, codings, ecms, *_ = ranges

    def most(limit: int, values: set[int]) -> int:
        return max((value for value in values if value <= limit), default=0)

    bits = sum({bit for value in resolutions for bit in (1, 2, 4, 0x40) if value & bit})
    ecm = most(min(wanted.ecm, 1) if profile.frame_size == 64 else wanted.ecm, ecms)
    if wanted.ecm and not ecm:  # the other size of frame is better than none
        ecm = min(ecms - {0}, default=0)
    return wanted._replace(
        resolutions=wanted.resolutions & (bits & 1 if dialect.is_draft else bits),
        rate=most(profile.carriers[0].bit_rate // RATE_STEP - 1, rates),
        width=most(wanted.width, widths),
        length=most(wanted.length, lengths),
        coding=most(wanted.coding, codings & ({MH, MR, MMR} if ecm else {MH, MR})),
        ecm=ecm,
    )
