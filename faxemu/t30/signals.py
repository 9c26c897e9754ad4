"""What was on the line.

Terminals, the virtual line, importers and demodulators all describe a call in these terms.
Times are seconds from the start of the call. Octets are as on a Class 1 line: the least
significant bit of each is the first on the wire.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from faxemu.findings import Side
from faxemu.t30.carriers import Carrier


@dataclass(frozen=True, slots=True)
class ToneSignal:
    t: float
    end: float
    side: Side
    name: str  # "CNG", "CED" or "ANSam"


@dataclass(frozen=True, slots=True)
class CarrierSignal:
    """One burst of a carrier, from the start of its preamble or training until it drops.

    It is reported when it ends, so after the frames that it carried. `data` is what a fast
    carrier held when that was not HDLC: TCF, or a page without ECM.
    """

    t: float
    end: float
    side: Side
    carrier: Carrier
    short_training: bool = False
    data: bytes = b""


@dataclass(frozen=True, slots=True)
class FrameSignal:
    """An HDLC frame without its FCS, on V.21 or, in ECM, on a fast carrier."""

    t: float
    end: float
    side: Side
    octets: bytes
    good: bool = True  # whether the FCS was right
    carrier: Carrier = Carrier.V21


@dataclass(frozen=True, slots=True)
class SerialSignal:
    """Bytes between one side's terminal and its modem."""

    t: float
    side: Side
    to_modem: bool
    data: bytes


Signal = ToneSignal | CarrierSignal | FrameSignal | SerialSignal
Tap = Callable[[Signal], None]
