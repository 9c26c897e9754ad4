"""The modulations of Group 3, with their bit rates and training times."""

from __future__ import annotations

from enum import Enum, StrEnum

from faxemu.t30 import timers


class Modulation(StrEnum):
    V21 = "v21"
    V27 = "v27"
    V29 = "v29"
    V17 = "v17"
    V34 = "v34"  # its primary channel, which carries the pages
    V34_CONTROL = "v34 control"

    @property
    def label(self) -> str:
        return "V.27ter" if self is Modulation.V27 else f"V.{self[1:]}"


class Carrier(Enum):
    """A modulation at one bit rate. The fast ones stand in order of preference."""

    V17_14400 = (Modulation.V17, 14400)
    V17_12000 = (Modulation.V17, 12000)
    V17_9600 = (Modulation.V17, 9600)
    V29_9600 = (Modulation.V29, 9600)
    V17_7200 = (Modulation.V17, 7200)
    V29_7200 = (Modulation.V29, 7200)
    V27_4800 = (Modulation.V27, 4800)
    V27_2400 = (Modulation.V27, 2400)
    V21 = (Modulation.V21, 300)
    V34_33600 = (Modulation.V34, 33600)
    V34_31200 = (Modulation.V34, 31200)
    V34_28800 = (Modulation.V34, 28800)
    V34_26400 = (Modulation.V34, 26400)
    V34_24000 = (Modulation.V34, 24000)
    V34_21600 = (Modulation.V34, 21600)
    V34_19200 = (Modulation.V34, 19200)
    V34_16800 = (Modulation.V34, 16800)
    V34_14400 = (Modulation.V34, 14400)
    V34_12000 = (Modulation.V34, 12000)
    V34_9600 = (Modulation.V34, 9600)
    V34_7200 = (Modulation.V34, 7200)
    V34_4800 = (Modulation.V34, 4800)
    V34_2400 = (Modulation.V34, 2400)
    V34_CONTROL_2400 = (Modulation.V34_CONTROL, 2400)
    V34_CONTROL_1200 = (Modulation.V34_CONTROL, 1200)

    def __init__(self, modulation: Modulation, bit_rate: int) -> None:
        self.modulation = modulation
        self.bit_rate = bit_rate
        # Whether it carries T.30's commands and responses, and not pages.
        self.is_control = modulation in (Modulation.V21, Modulation.V34_CONTROL)
        # Whether T.30 Annex F applies: the modems choose the rate, so there is no TCF and no CTC.
        self.is_v34 = modulation in (Modulation.V34, Modulation.V34_CONTROL)

    def __str__(self) -> str:
        return f"{self.modulation.label} {self.bit_rate}"

    @property
    def flags_before_block(self) -> int:
        """How many flags lead an ECM block at this rate."""
        return int(timers.FAST_PREAMBLE * self.bit_rate) // 8

    def training_seconds(self, short_training: bool = False) -> float:
        if self.modulation is Modulation.V17:
            return 0.142 if short_training else 1.393
        if self.modulation is Modulation.V27:
            return 0.708 if self.bit_rate == 4800 else 0.943
        return 0.253 if self.modulation is Modulation.V29 else 0.0


# Those that a DCS can select.
FAST_MODULATIONS = (Modulation.V27, Modulation.V29, Modulation.V17)
FAST_CARRIERS = tuple(carrier for carrier in Carrier if carrier.modulation in FAST_MODULATIONS)

# The two channels of V.34, by bit rate, fastest first.
PRIMARY_RATES = {c.bit_rate: c for c in Carrier if c.modulation is Modulation.V34}
CONTROL_RATES = {c.bit_rate: c for c in Carrier if c.modulation is Modulation.V34_CONTROL}
