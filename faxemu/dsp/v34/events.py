"""What the half-duplex modem reports. They match the indications of T.31 Annex B."""

from dataclasses import dataclass

from faxemu.dsp.events import FrameReceived
from faxemu.dsp.v34.line import Phase
from faxemu.dsp.v34.phase1 import Fallback


@dataclass(frozen=True, slots=True)
class V8Begun:
    """The caller has heard ANSam, or the answerer CM."""


@dataclass(frozen=True, slots=True)
class NotV34:
    """V.8 did not choose V.34. The modem stays silent, and the call goes on with plain T.30."""

    fallback: Fallback


@dataclass(frozen=True, slots=True)
class ControlUp:
    """The control channel has started: at first, after a block, or after a retrain."""

    primary_rate: int
    control_rate: int


@dataclass(frozen=True, slots=True)
class PrimaryUp:
    """A block begins."""

    rate: int


@dataclass(frozen=True, slots=True)
class Retraining:
    """Of the `primary` channel (12.7) or of the control channel (12.8). `ours` if we began it."""

    primary: bool
    ours: bool


@dataclass(frozen=True, slots=True)
class Ended:
    """The modem has given up, and stays silent."""

    phase: Phase

    @property
    def reason(self) -> str:
        return f"V.34 failed in {self.phase.value}"


Event = V8Begun | NotV34 | ControlUp | PrimaryUp | Retraining | FrameReceived | Ended
