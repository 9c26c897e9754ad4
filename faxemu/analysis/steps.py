"""The steps of a call, and its exchanges: each command paired with its response (T.30 5.4.1)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property

from faxemu.capture.call import LogReport
from faxemu.findings import Side
from faxemu.t30.capabilities import Capabilities
from faxemu.t30.carriers import Carrier
from faxemu.t30.fields import Field
from faxemu.t30.frames import IDENT_FRAMES, Fcf, Frame
from faxemu.t30.grammar import CAPABILITIES, GRAMMAR, SETUPS, ending_in
from faxemu.t30.mode import Mode
from faxemu.t30.signals import CarrierSignal, FrameSignal
from faxemu.t30.timers import LAST_REPEAT, TRIES

# The frames that only ever go before a command or response.
OPTIONAL_FRAMES = IDENT_FRAMES | {Fcf.NSF, Fcf.TSA, Fcf.IRA, Fcf.CIA, Fcf.ISP, Fcf.CSA}
NON_STANDARD = (Fcf.NSF, Fcf.NSS, Fcf.NSC)


class StepKind(StrEnum):
    TONE = "tone"
    MESSAGE = "message"  # frames on V.21
    ECHO = "echo"  # of a signal that the other side sent
    STRAY = "stray"  # noise that a demodulator took for a signal, or the end of an earlier call
    TCF = "tcf"
    PAGE = "page"  # without ECM
    BLOCK = "block"  # ECM frames


NAMES = {
    StepKind.TCF: "TCF",
    StepKind.PAGE: "a page",
    StepKind.BLOCK: "ECM frames",
    StepKind.ECHO: "an echo",
}


@dataclass(eq=False)
class Step:
    """What one side sent without a break."""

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
    hides_rate: bool = False  # on V.34, where the capture lacks the primary channel

    def shows(self, *fields: Field) -> bool:
        """Whether the capture gives these fields of `mode`. A log may leave some out."""
        return bool(self.mode) and not (self.log and self.log.unknown_in_dcs.intersection(fields))

    @property
    def fast_carrier(self) -> Carrier | None:
        """Its own, or for a message that of `mode`. None if the capture does not show the rate."""
        if self.hides_rate or (self.mode and not self.shows(Field.RATE)):
            return None
        if self.carrier.is_control:
            return self.mode.carrier if self.mode else None
        # Without a DCS, a log's importer puts the slowest carrier in place of the unknown one.
        is_placeholder = self.log and not self.mode and self.carrier is Carrier.V27_2400
        return None if is_placeholder else self.carrier

    @property
    def rate(self) -> str:
        """Such as "V.29 9600". Only "9600" if the modulation is unknown, and empty if all is."""
        if (carrier := self.fast_carrier) is None:
            return ""
        is_unsure = self.log and not self.log.names_modulation and carrier.bit_rate in (7200, 9600)
        return str(carrier.bit_rate if is_unsure else carrier)

    @property
    def is_signal(self) -> bool:
        """Whether it is part of the T.30 procedure, and not a tone, an echo or noise."""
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
        main = (frame for frame in self.parsed[::-1] if frame.fcf not in OPTIONAL_FRAMES)
        return next((frame for frame in main if frame.final or frame.fcf not in NON_STANDARD), None)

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
        return self.tone or NAMES.get(self.kind, "noise")


@dataclass(eq=False)
class Exchange:
    """A command, the response to it, and what its sender did next."""

    command: Step
    frame: Frame
    subject: Frame  # the frame itself, or for RR the command that still awaits its answer
    training: Step | None = None  # the TCF after a DCS
    reply: Step | None = None  # possibly damaged
    following: Step | None = None  # what the commanding side sent next
    tries: int = 1  # how often in a row the command has now been sent

    @property
    def side(self) -> Side:
        return self.command.side

    @property
    def end(self) -> float:
        """When the commanding side fell silent to listen."""
        return (self.training or self.command).end

    @property
    def response(self) -> int | None:
        return self.reply.fcf if self.reply else None

    @property
    def is_answered(self) -> bool:
        """CRP is no answer. Nor is a DIS that is repeated because the DCS was not heard."""
        unheard = self.frame.fcf in SETUPS and self.response in CAPABILITIES
        return self.response not in (None, Fcf.CRP) and not unheard

    @property
    def is_repeated(self) -> bool:
        """Whether the sender repeated the command, as it does when it hears no answer."""
        after, reply = self.following, self.reply
        if not (after and (again := after.frame)) or again.fcf != self.frame.fcf:
            return False
        is_late = reply and reply.fcf is Fcf.MCF and after.t > reply.end + LAST_REPEAT
        if is_late and again.fcf is Fcf.MPS:
            return False  # It ends the next page, which the capture missed.
        if again.fcf in SETUPS:
            return self.response is not Fcf.FTT
        is_still_busy = again.fcf is Fcf.RR and self.response is Fcf.RNR
        return again.fif[:3] == self.frame.fif[:3] and not is_still_busy

    @property
    def ending(self) -> Fcf | None:
        """MPS, EOM or EOP if a page ends here, and NULL if only a block does."""
        return ending_in(self.subject)


def _steps_down(before: Step, step: Step) -> bool:
    """A DCS for a lower rate is a new command, with three tries of its own."""
    old, new = before.mode, step.mode
    return bool(step.fcf is Fcf.DCS and old and new and new.carrier.bit_rate < old.carrier.bit_rate)


def find_exchanges(steps: list[Step]) -> Iterator[Exchange]:
    """In the order of their commands. Each is complete only once all have been taken."""
    waiting: dict[Side, Exchange] = {}
    subjects: dict[Side, Frame] = {}
    for step in steps:
        if not step.is_signal:
            continue
        theirs = waiting.get(step.side.other)
        if theirs and step.kind is StepKind.MESSAGE and not (theirs.reply and theirs.reply.frame):
            theirs.reply = step
        own = waiting.pop(step.side, None)
        if own and step.kind is StepKind.TCF and own.frame.fcf in SETUPS and not own.training:
            own.training, waiting[step.side] = step, own
            continue
        if own:
            own.following = step
        if step.frame and step.frame.fcf in GRAMMAR:
            if step.frame.fcf is not Fcf.RR:
                subjects[step.side] = step.frame
            tries = own.tries + 1 if own and own.is_repeated else 1
            if own and tries > TRIES and _steps_down(own.command, step):
                tries = 1
            subject = subjects.get(step.side, step.frame)
            waiting[step.side] = Exchange(step, step.frame, subject, tries=tries)
            yield waiting[step.side]
