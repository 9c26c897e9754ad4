"""Whole T.30 messages, and what they have settled so far in a call."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

from faxemu.findings import Rule, Side
from faxemu.t30 import grammar
from faxemu.t30.capabilities import Capabilities, Extension, parse_extensions
from faxemu.t30.carriers import Carrier
from faxemu.t30.ecm import ctc_carrier
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.mode import Mode
from faxemu.t30.transceiver import FrameBurst, Steps, Transceiver

# Sending and hearing whole T.30 messages, without the echoes of our own.

ECHO_OF_DIS = 1.5  # a copy of our DIS that begins later than this is the far end's own


class NoMessage(Enum):
    """Why no message came."""

    SILENCE = auto()
    DAMAGED = auto()
    STRAY = auto()  # our own echo, or a carrier without frames
    CRP = auto()  # only from a `Link`


@dataclass(frozen=True)
class Message:
    """The frames of one V.21 burst that came whole. The last is the command or response."""

    frames: Sequence[Frame]

    @property
    def frame(self) -> Frame:
        return self.frames[-1]

    @property
    def fcf(self) -> Fcf | int:
        return self.frame.fcf

    @cached_property
    def optional(self) -> dict[int, Frame]:
        return {frame.fcf: frame for frame in self.frames}

    def ident(self, fcf: Fcf) -> str | None:
        return self.optional[fcf].ident if fcf in self.optional else None

    @property
    def extensions(self) -> Extension:
        """What its NSF, NSC or NSS names, if that is a faxemu's."""
        frames = (self.optional.get(fcf) for fcf in (Fcf.NSF, Fcf.NSC, Fcf.NSS))
        return next((parse_extensions(frame.fif) for frame in frames if frame), Extension.NONE)


class FrameIO:
    """One side's messages on a modem. To it, DCN and CRP are messages like any other."""

    def __init__(self, modem: Transceiver, side: Side) -> None:
        self.modem = modem
        self.side = side
        self.last_sent: Frame | None = None
        self.sent_at = 0.0  # when that ended
        self.heard_at = 0.0  # when the last V.21 carrier from the line began
        self._octets_sent: Sequence[bytes] = ()

    @property
    def now(self) -> float:
        return self.modem.now

    def note(self, rule: Rule, text: str, *, ours: bool = False) -> None:
        """Called for each fault that is heard. Override it to keep them."""

    def send(self, *frames: Frame) -> Steps[None]:
        return self.send_octets([frame.octets(self.side is Side.CALLER) for frame in frames])

    def send_octets(self, frames: Sequence[bytes]) -> Steps[None]:
        self._octets_sent = frames
        yield from self.modem.send_frames(frames)
        self.last_sent, self.sent_at = Frame.parse(frames[-1]), self.now

    def next_message(self, until: float) -> Steps[Message | NoMessage]:
        """The far end's next message; or DAMAGED; or SILENCE if none began before `until`."""
        while burst := (yield from self.modem.hear_frames(until)):
            if (heard := self.read(burst)) is not NoMessage.STRAY:
                return heard
            if self.now >= until:
                break
        return NoMessage.SILENCE

    def read(self, burst: FrameBurst, awaited: str = "a message") -> Message | NoMessage:
        self.heard_at = burst.began
        if not burst.frames:
            return NoMessage.STRAY
        if self._is_echo(burst):
            self.note(Rule.ECHO, f"the line echoed our own {self.last_sent}", ours=True)
            return NoMessage.STRAY
        frames = [Frame.parse(octets) if good else None for octets, good in burst.frames]
        final = frames[-1]
        if final is None or not final.final:
            self.note(Rule.FRAME_DAMAGED, f"a damaged frame came in place of {awaited}")
            return NoMessage.DAMAGED
        if None in frames:
            self.note(Rule.OPTIONAL_FRAME_DAMAGED, f"an optional frame before {final} was damaged")
        if final.stray_octets:
            self.note(Rule.STRAY_OCTETS, f"{final} has stray octets before its control field")
        return Message([frame for frame in frames if frame])

    def _is_echo(self, burst: FrameBurst) -> bool:
        good = [octets for octets, is_good in burst.frames if is_good]
        if not good or any(octets not in self._octets_sent for octets in good):
            return False
        sent_dis = self.last_sent is not None and self.last_sent.fcf is Fcf.DIS
        return not sent_dis or burst.began - self.sent_at < ECHO_OF_DIS


class ModeFollower:
    """The DIS, DCS and rate in force. Give it every message of both sides; it judges nothing."""

    def __init__(self, modem_rate: Carrier | None = None) -> None:
        self.dis: Capabilities | None = None  # the latest DIS or DTC
        self.mode: Mode | None = None  # None also after an invalid DCS, or an NSS in its place
        self.ending: Fcf | None = None  # of the last page or block
        self.data_is_due = False  # the last message asked for a page or a block
        self.short_training = True  # of that page or block: it is long only after CTC
        self.modem_rate = modem_rate  # of the primary channel, if the call is on V.34

    def follow_modems(self, carrier: Carrier) -> None:
        """On V.34 the modems change the rate without a word of T.30."""
        self.modem_rate = carrier
        self.mode = self.mode and replace(self.mode, modem_rate=carrier)

    def follow(self, message: Message) -> None:
        frame = message.frame
        if frame.fcf in grammar.DIS_OR_DTC:
            self.dis = Capabilities.from_fif(frame.fif, message.extensions) if frame.fif else None
        elif frame.fcf in grammar.SETUPS:
            is_dcs, self.short_training = frame.fcf is Fcf.DCS, True
            mode = Mode.from_dcs(frame.fif, message.extensions, self.modem_rate)
            self.mode = mode if is_dcs else None
        elif frame.fcf is Fcf.CTC and self.mode and (carrier := ctc_carrier(frame)):
            self.mode, self.short_training = self.mode.with_carrier(carrier), False
        elif (ending := grammar.ending_in(frame)) is not None:
            self.ending, self.short_training = ending, True
        self.data_is_due = grammar.invites_data(frame.fcf, self.ending)
