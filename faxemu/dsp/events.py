"""What a live receiver reports. Times are seconds of sound since the first sample that it was fed.

A `CarrierOn` is always followed by its `CarrierOff`, and by no other `CarrierOn` before that.
"""

from dataclasses import dataclass

from faxemu.t30.carriers import Carrier


@dataclass(frozen=True, slots=True)
class ToneOn:
    """CNG or CED has sounded since `t`. ANSam counts as CED."""

    t: float
    name: str


@dataclass(frozen=True, slots=True)
class ToneOff:
    t: float
    name: str


@dataclass(frozen=True, slots=True)
class CarrierOn:
    """V.21 flags, or a training. The rate is only a guess unless it was expected."""

    t: float
    carrier: Carrier
    short_training: bool = False


@dataclass(frozen=True, slots=True)
class Trained:
    """The training succeeded, and data follows."""

    t: float
    carrier: Carrier
    short_training: bool = False


@dataclass(frozen=True, slots=True)
class FrameReceived:
    """An HDLC frame, without its FCS. A live receiver reports only those of V.21."""

    t: float
    end: float
    octets: bytes
    good: bool


@dataclass(frozen=True, slots=True)
class DataReceived:
    """The next octets of a fast carrier, low bit first and with any HDLC framing."""

    t: float
    data: bytes


@dataclass(frozen=True, slots=True)
class CarrierOff:
    t: float
    carrier: Carrier


LineEvent = ToneOn | ToneOff | CarrierOn | Trained | FrameReceived | DataReceived | CarrierOff
