"""Calls on V.34 (T.30 Annex F): the rules that only they have, and those that they lack."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.rules.base import WITH_FIELDS, Reading, on, rule, seen
from faxemu.analysis.steps import Step
from faxemu.findings import Rule
from faxemu.t30.fields import Field
from faxemu.t30.frames import Fcf
from faxemu.t30.grammar import DIS_OR_DTC

# The control channel is duplex and never drops, and the modems see to training and the rate.
NOT_ON_V34 = frozenset(
    {
        *(Rule.GAP_TOO_SHORT, Rule.GAP_TOO_LONG, Rule.TURNAROUND_TOO_SHORT, Rule.COLLISION),
        *(Rule.TCF_MISSING, Rule.WRONG_CARRIER, Rule.CTC_MISSING, Rule.CTC_INVALID),
    }
)


def _messages(analysis: Analysis) -> Iterator[Step]:
    return (step for step in analysis.messages if step.carrier.is_v34)


@rule(WITH_FIELDS)
def v34_without_ecm(analysis: Analysis) -> Iterator[Reading]:
    for step in _messages(analysis):
        if step.fcf in DIS_OR_DTC and step.dis:
            act = f"sent {step} {'with' if step.dis.ecm else 'without'} the ECM bit"
            yield on(step, step.dis.ecm, act)


@rule(WITH_FIELDS)
def v34_dcs_rate(analysis: Analysis) -> Iterator[Reading]:
    for step in _messages(analysis):
        if step.fcf is Fcf.DCS and step.mode:
            code = step.mode.fif[Field.RATE]
            yield on(step, code == "0000", f"sent a DCS with {code} in bits 11 to 14")


@rule()
def v34_ctc(analysis: Analysis) -> Iterator[Reading]:
    for step in _messages(analysis):
        if step.fcf in (Fcf.PPS, Fcf.CTC):
            yield seen(step, step.fcf is not Fcf.CTC, f"sent {step}")


@rule()
def v34_rate_changed(analysis: Analysis) -> Iterator[Reading]:
    blocks = (step for step in analysis.signals if step.is_image and step.carrier.is_v34)
    for before, step in pairwise(blocks):
        rate = step.carrier.bit_rate
        act = f"sent {step} at {rate} bit/s, after {before.carrier.bit_rate}"
        yield seen(step, step.carrier is before.carrier, act, rate, "bit/s")
