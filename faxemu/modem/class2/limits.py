"""What a profile comes to within the limits of a Class 2 modem."""

from __future__ import annotations

import re

from faxemu.modem.class2.dialect import Dialect
from faxemu.modem.class2.parameters import MH, MMR, MR, RATE_STEP, Parameters
from faxemu.t30.profile import Profile

# What a modem is taken to have if it will not say: fine, 9600 bit/s, A4, MH, and perhaps ECM.
_USUAL = "(0,1),(0-3),(0),(0-2),(0),(0-2),(0),(0-7)"
_GROUP = re.compile(r"\(([^()]*)\)|([0-9A-F-]+)")
_SPAN = re.compile(r"([0-9A-F]{1,2})(?:\s*-\s*([0-9A-F]{1,2}))?")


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
