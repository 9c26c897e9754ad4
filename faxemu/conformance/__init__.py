"""Conformance scenarios. The names here are those to write one with; see docs/extending.md."""

from faxemu.conformance.definitions import Group, Role, Scenario, scenario
from faxemu.conformance.loading import load_scenarios
from faxemu.conformance.peers import samples
from faxemu.conformance.peers.choices import (
    COLOUR,
    ECM,
    FINE,
    GREY,
    MMR,
    MR,
    MRCBW,
    SMALL_FRAMES,
    T85,
    Choice,
    bits,
    line_time,
    mrc,
    mrcbw,
    rate,
)
from faxemu.conformance.peers.receiving import ReceivingPeer
from faxemu.conformance.peers.sending import SendingPeer
from faxemu.t30.carriers import Carrier
from faxemu.t30.fields import Field
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.transceiver import Steps

__all__ = [
    "COLOUR",
    "ECM",
    "FINE",
    "GREY",
    "MMR",
    "MR",
    "MRCBW",
    "SMALL_FRAMES",
    "T85",
    "Carrier",
    "Choice",
    "Fcf",
    "Field",
    "Frame",
    "Group",
    "ReceivingPeer",
    "Role",
    "Scenario",
    "SendingPeer",
    "Steps",
    "bits",
    "line_time",
    "load_scenarios",
    "mrc",
    "mrcbw",
    "rate",
    "samples",
    "scenario",
]
