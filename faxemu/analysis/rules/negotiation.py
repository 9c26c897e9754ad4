"""DIS, DTC and DCS: whether each is valid and the DCS keeps to the DIS. Also the rules of V.34."""

from collections.abc import Iterator
from itertools import pairwise

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.rules.base import WITH_FIELDS, Reading, on, rule, seen, since
from faxemu.analysis.steps import Step
from faxemu.findings import Side
from faxemu.plaintext import count
from faxemu.t30.fields import MANDATORY_OCTETS, PREREQUISITES, Field, Fif
from faxemu.t30.frames import Fcf
from faxemu.t30.grammar import DIS_OR_DTC

# Optional frames, and the bit of the offer that invites each.
INVITATIONS: dict[int, Field] = {
    Fcf.SUB: Field.SUBADDRESS,
    Fcf.SID: Field.PASSWORD,
    Fcf.PWD: Field.PASSWORD,
    Fcf.SEP: Field.SELECTIVE_POLLING,
    Fcf.PSA: Field.POLLED_SUBADDRESS,
}


def _fields(analysis: Analysis, *fcfs: Fcf) -> Iterator[tuple[Step, Fif]]:
    """The first of each different frame with one of these FCFs, and its information field."""
    seen = set()
    for step in analysis.messages:
        frame = step.frame
        if frame and frame.fcf in fcfs and len(frame.fif) >= MANDATORY_OCTETS:
            if frame not in seen:
                yield step, Fif(frame.fif)
            seen.add(frame)


def _listed(step: Step, faults: list[str]) -> Reading:
    act = f"sent a {step} in which {'; '.join(faults) or 'all is in order'}"
    return on(step, not faults, act, len(faults), "fields")


def _invalid_codes(fif: Fif, is_command: bool) -> list[str]:
    rows = fif.invalid_fields(is_command=is_command)
    return [f"{row.label.lower()} is {row.value}" for row in rows]


@rule(WITH_FIELDS)
def dis_invalid(analysis: Analysis) -> Iterator[Reading]:
    for step, fif in _fields(analysis, Fcf.DIS, Fcf.DTC):
        lacking = [
            f"bit {field.bit} ({field.label}) is set without bit {needed.bit}"
            for field, needed in PREREQUISITES.items()
            if field in fif and needed not in fif
        ]
        yield _listed(step, _invalid_codes(fif, is_command=False) + lacking)


@rule(WITH_FIELDS)
def dis_too_short(analysis: Analysis) -> Iterator[Reading]:
    for step in analysis.messages:
        if step.frame and step.fcf in (Fcf.DIS, Fcf.DTC):
            length = len(step.frame.fif)
            act = f"sent a {step} of {count(length, 'octet')}"
            yield on(step, length >= 2, act, length, "octets")


@rule(WITH_FIELDS)
def dcs_invalid(analysis: Analysis) -> Iterator[Reading]:
    for step, fif in _fields(analysis, Fcf.DCS):
        not_set = ["bit 10 (receiver operation) is clear"] * (Field.RECEIVES not in fif)
        yield _listed(step, _invalid_codes(fif, is_command=True) + not_set)


@rule(WITH_FIELDS)
def reserved_bits(analysis: Analysis) -> Iterator[Reading]:
    for step, fif in _fields(analysis, Fcf.DIS, Fcf.DTC, Fcf.DCS):
        rows = fif.describe(is_command=step.fcf is Fcf.DCS)
        yield _listed(step, [f"bit {row.bit} is set" for row in rows if row.field is None])


@rule(WITH_FIELDS)
def dcs_outside_dis(analysis: Analysis) -> Iterator[Reading]:
    for step, _ in _fields(analysis, Fcf.DCS):
        if step.mode and step.dis:
            faults = [text for _, text in step.mode.conflicts(step.dis)]
            if Field.RECEIVES not in step.dis.fif:
                faults.append("a terminal that does not receive is told to")
            yield _listed(step, faults)


@rule(WITH_FIELDS)
def dcs_without_ecm(analysis: Analysis) -> Iterator[Reading]:
    for step, _ in _fields(analysis, Fcf.DCS):
        if (mode := step.mode) and mode.ecm:
            act = f"selected {mode.coding.name} {'without' if mode.lacks_ecm_bit else 'with'} ECM"
            yield on(step, not mode.lacks_ecm_bit, act)


def _commands(analysis: Analysis) -> Iterator[tuple[Step, Step, Fif]]:
    """Each DCS and DTC, with the other side's offer that it answers."""
    offers: dict[Side, tuple[Step, Fif]] = {}
    for step in analysis.messages:
        if step.fcf in (Fcf.DCS, Fcf.DTC) and step.side.other in offers:
            yield step, *offers[step.side.other]
        if step.frame and step.fcf in (Fcf.DIS, Fcf.DTC):
            offers[step.side] = step, Fif(step.frame.fif)


@rule(WITH_FIELDS)
def poll_not_offered(analysis: Analysis) -> Iterator[Reading]:
    for step, offer, fif in _commands(analysis):
        if step.fcf is Fcf.DTC:
            has_one = Field.HAS_DOCUMENT in fif
            act = f"polled a terminal that offered {'a' if has_one else 'no'} document"
            yield since(offer.t, step, has_one, act)


@rule(WITH_FIELDS)
def frame_not_offered(analysis: Analysis) -> Iterator[Reading]:
    for step, offer, fif in _commands(analysis):
        for frame in step.parsed:
            if field := INVITATIONS.get(frame.fcf):
                act = f"sent {frame} to a terminal whose bit {field.bit} is {int(field in fif)}"
                yield since(offer.t, step, field in fif, act)


def _v34_messages(analysis: Analysis) -> Iterator[Step]:
    return (step for step in analysis.messages if step.carrier.is_v34)


@rule(WITH_FIELDS)
def v34_without_ecm(analysis: Analysis) -> Iterator[Reading]:
    for step in _v34_messages(analysis):
        if step.fcf in DIS_OR_DTC and step.dis:
            act = f"sent {step} {'with' if step.dis.ecm else 'without'} the ECM bit"
            yield on(step, step.dis.ecm, act)


@rule(WITH_FIELDS)
def v34_dcs_rate(analysis: Analysis) -> Iterator[Reading]:
    for step in _v34_messages(analysis):
        if step.fcf is Fcf.DCS and step.mode:
            code = step.mode.fif[Field.RATE]
            yield on(step, code == "0000", f"sent a DCS with {code} in bits 11 to 14")


@rule()
def v34_ctc(analysis: Analysis) -> Iterator[Reading]:
    for step in _v34_messages(analysis):
        if step.fcf in (Fcf.PPS, Fcf.CTC):
            yield seen(step, step.fcf is not Fcf.CTC, f"sent {step}")


@rule()
def v34_rate_changed(analysis: Analysis) -> Iterator[Reading]:
    blocks = (step for step in analysis.signals if step.is_image and step.carrier.is_v34)
    for before, step in pairwise(blocks):
        rate = step.carrier.bit_rate
        act = f"sent {step} at {rate} bit/s, after {before.carrier.bit_rate}"
        yield seen(step, step.carrier is before.carrier, act, rate, "bit/s")
