"""Parts of a DIS, DTC or DCS. A script names the few that matter to it."""

from collections.abc import Mapping

from faxemu.conformance.peers.base import Mistake
from faxemu.t30 import fields
from faxemu.t30.carriers import Carrier
from faxemu.t30.fields import Field, Fif

Choice = Mapping[Field, bool | str]


def bits(*named: Field) -> dict[Field, bool | str]:
    return dict.fromkeys(named, True)


def chosen(*choices: Choice) -> Fif:
    """A later choice overrides an earlier one."""
    if not all(isinstance(choice, Mapping) for choice in choices):
        raise Mistake("a choice is a dict of fields, such as ECM or {Field.FINE: True}")
    return Fif().updated({field: value for choice in choices for field, value in choice.items()})


def rate(carrier: Carrier) -> Choice:
    """For a DCS."""
    return {Field.RATE: fields.code_of(fields.SELECTED_RATES, carrier)}


def line_time(ms: int) -> Choice:
    return {Field.LINE_TIME: fields.code_of(fields.LINE_TIMES_MS, ms)}


def mrcbw(mode: int) -> Choice:
    """For a DCS. An offer needs MRCBW as well."""
    return ECM | FINE | {Field.MRC_MODE: fields.code_of(fields.MRC_MODES, mode)}


def mrc(mode: int) -> Choice:
    return {**mrcbw(mode), **COLOUR}


FINE = bits(Field.FINE)
MR = bits(Field.MR)
ECM = bits(Field.ECM)
SMALL_FRAMES = ECM | bits(Field.SMALL_FRAMES)
MMR = ECM | bits(Field.MMR)
T85 = ECM | bits(Field.T85)
GREY = ECM | FINE | bits(Field.JPEG)
COLOUR = GREY | bits(Field.COLOUR)
MRCBW = bits(Field.MRCBW)
HAS_DOCUMENT = bits(Field.HAS_DOCUMENT)
UNLIMITED: Choice = {Field.LENGTH: "01"}
JBIG2_PROFILE_1: Choice = {Field.JBIG2_PROFILE: "001"}
JBIG2_PROFILE_2: Choice = {Field.JBIG2_PROFILE: "010"}
ONE_MEGABYTE: Choice = {Field.SHARED_MEMORY: "01"}
