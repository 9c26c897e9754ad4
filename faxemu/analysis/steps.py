"""A step of a call: what one side sent without a break."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property

from faxemu.capture.call import LogReport
from faxemu.t30.capabilities import Capabilities
from faxemu.t30.carriers import Carrier
from faxemu.t30.fields import Field
from faxemu.t30.frames import IDENT_FRAMES, Fcf, Frame
from faxemu.t30.mode import Mode
from faxemu.t30.signals import CarrierSignal, FrameSignal, Side

# The frames that only ever go before a command or response.
PREFACES = IDENT_FRAMES | {Fcf.NSF, Fcf.TSA, Fcf.IRA, Fcf.CIA, Fcf.ISP, Fcf.CSA}
NON_STANDARD = (Fcf.NSF, Fcf.NSS, Fcf.NSC)


class StepKind(StrEnum):
    TONE = "tone"
    MESSAGE = "message"  # frames on V.21
    ECHO = "echo"  # a signal of the other side's, come back
    STRAY = "stray"  # noise that a demodulator took for a signal, or a scrap from before the call
    TCF = "tcf"
    PAGE = "page"  # without ECM
    BLOCK = "block"  # ECM frames


@dataclass(eq=False)
class Step:
    kind: StepKind
    t: float
    end: float
    side: Side
    carrier: Carrier = Carrier.V21
    burst: CarrierSignal | None = None  # if the capture shows the carrier itself
    frames: list[FrameSignal] = field(default_factory=list)
    tone: str = ""
    dis: Capabilities | None = None  # the latest DIS or DTC, this step included
    mode: Mode | None = None  # the latest DCS, this step included, at the rate of any CTC since
    is_reconstructed: bool = False  # from a log that only names its frames
    log: LogReport | None = None  # if it is from a log

    def shows(self, *fields: Field) -> bool:
        """Whether the capture gives these fields of `mode`. A log may leave some out."""
        return bool(self.mode) and not (self.log and self.log.unknown_in_dcs.intersection(fields))

    @property
    def fast_carrier(self) -> Carrier | None:
        """Its own, or for a message that of `mode`. None if the capture does not show the rate."""
        if self.mode and not self.shows(Field.RATE):
            return None
        if self.carrier.is_control:
            return self.mode.carrier if self.mode else None
        # A log without a DCS has the slowest carrier stand for any.
        return (
            None
            if self.log and not self.mode and self.carrier is Carrier.V27_2400
            else self.carrier
        )

    @property
    def rate(self) -> str:
        """Such as "V.29 9600". Only "9600" if the modulation is unknown, and empty if all is."""
        if (carrier := self.fast_carrier) is None:
            return ""
        is_open = self.log and not self.log.names_modulation and carrier.bit_rate in (7200, 9600)
        return str(carrier.bit_rate if is_open else carrier)

    @property
    def is_signal(self) -> bool:
        """Whether it is a move of the T.30 procedure."""
        return self.kind not in (StepKind.TONE, StepKind.ECHO, StepKind.STRAY)

    @property
    def data(self) -> bytes:
        return self.burst.data if self.burst else b""

    @cached_property
    def parsed(self) -> list[Frame]:
        """The frames that arrived whole."""
        frames = (Frame.parse(signal.octets) for signal in self.frames if signal.good)
        return [frame for frame in frames if frame]

    @cached_property
    def frame(self) -> Frame | None:
        """The command or response of a message. None if it was damaged or never came."""
        if self.kind is not StepKind.MESSAGE:
            return None
        main = (f for f in self.parsed[::-1] if f.final or f.fcf not in (*PREFACES, *NON_STANDARD))
        return next((frame for frame in main if frame.fcf not in PREFACES), None)

    @property
    def fcf(self) -> int | None:
        return self.frame.fcf if self.frame else None

    @property
    def lacks_preamble(self) -> bool:
        """Whether it is a message on V.21 of which only the frames were recorded."""
        return self.carrier is Carrier.V21 and self.kind is StepKind.MESSAGE and not self.burst

    @property
    def is_image(self) -> bool:
        return self.kind in (StepKind.PAGE, StepKind.BLOCK)

    @cached_property
    def zero_seconds(self) -> float:
        """The longest run of zeros in the data."""
        runs = re.finditer(rb"\0+", self.data)
        return 8 * max((run.end() - run.start() for run in runs), default=0) / self.carrier.bit_rate

    @property
    def data_seconds(self) -> float:
        return 8 * len(self.data) / self.carrier.bit_rate

    def __str__(self) -> str:
        if self.kind is StepKind.MESSAGE:
            return str(self.frame or "a damaged message")
        names = {StepKind.TCF: "TCF", StepKind.PAGE: "a page", StepKind.BLOCK: "ECM frames"}
        return names.get(
            self.kind, self.tone or ("an echo" if self.kind is StepKind.ECHO else "noise")
        )
