"""What the T.30 procedures need of a line: a modem, T.38 or G.711.

A procedure is a generator. It yields the time by which it wants to run again, and is resumed then
or when something comes from the line, whichever is first. So a procedure reads from top to
bottom, yet does no I/O and reads no clock.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, TypeVar

from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import Frame
from faxemu.t30.result import Outcome

T = TypeVar("T")
Steps = Generator[float, None, T]

# What a transceiver on V.21 and the fast carriers puts up with.
LONGEST_TURNAROUND = 1.0  # for the far end's carrier to drop, after which we speak regardless
MOST_FRAMES = 16  # in one message, also on V.34's control channel
STALLED_DATA = 6.0  # seconds in which a fast carrier brings nothing


class CallEnded(Exception):  # it never leaves the terminal: it becomes the result
    """Unwinds the procedures when a call cannot go on."""

    def __init__(self, outcome: Outcome, detail: str) -> None:
        super().__init__(detail)
        self.outcome = outcome
        self.detail = detail


class HeardFrame(NamedTuple):
    octets: bytes
    good: bool

    @property
    def frame(self) -> Frame | None:
        """None if it is damaged or malformed."""
        return Frame.parse(self.octets) if self.good else None

    @property
    def is_final(self) -> bool:
        return bool((frame := self.frame) and frame.final)


@dataclass
class FrameBurst:
    """The frames of one V.21 carrier. `began` is when its flags were first heard."""

    began: float
    frames: list[HeardFrame] = field(default_factory=list)


@dataclass
class Reception:
    """What a fast carrier held. `frames` are those in `data`, if frames were asked for."""

    data: bytearray = field(default_factory=bytearray)
    frames: list[HeardFrame] = field(default_factory=list)
    cut_off: bool = False  # we stopped listening before the carrier ended
    began: float = 0.0  # when its training did, if that is known
    seconds: float = 0.0  # from its first data to its last, if that is known
    command_follows: bool = False  # the modems have turned to the control channel, RCP or not


class PrimaryChannel(Protocol):
    """The channel for pages in V.34, whose rate the modems choose (T.30 Annex F)."""

    @property
    def carrier(self) -> Carrier: ...

    def request_rate(self, carrier: Carrier) -> None:
        """Ask for no more than this, from the end of the next block."""


class Transceiver(Protocol):
    """Each sending method leaves the gap that T.30 asks for before its carrier."""

    @property
    def now(self) -> float: ...

    @property
    def primary_channel(self) -> PrimaryChannel | None:
        """None unless the modems are connected in V.34."""

    @property
    def carrier_began(self) -> float:
        """When the modem was last told to start a carrier."""

    @property
    def fast_carrier_at(self) -> float:
        """When the modem last reported a fast carrier that it did not receive."""

    @property
    def skipped_wait(self) -> float:
        """The longest wait for a signal that may seem to take no time, on a fast virtual modem."""

    def pause(self, seconds: float) -> Steps[None]: ...

    def await_silence(self, seconds: float, until: float) -> Steps[bool]:
        """Whether the line was quiet for that long before `until`."""

    def send_frames(self, frames: Sequence[bytes]) -> Steps[None]:
        """On V.21. The last frame is the final one."""

    def hear_frames(self, until: float) -> Steps[FrameBurst | None]:
        """None if no V.21 frame began before `until`. A flag stops that timer."""

    def send_data(
        self, carrier: Carrier, short_training: bool, data: bytes, *, framed: bool = False
    ) -> Steps[bool]:
        """False if not all of it could be sent.

        `framed` says that it is an HDLC bit stream made by a script, which T.38 sends as frames.
        """

    def send_block(
        self, carrier: Carrier, short_training: bool, frames: Sequence[bytes]
    ) -> Steps[bool]: ...

    def hear_data(
        self,
        carrier: Carrier,
        short_training: bool,
        until: float,
        enough: Callable[[bytearray], bool],
        *,
        framed: bool = False,
    ) -> Steps[Reception | None]:
        """None if V.21 came instead, or nothing before `until`. It stops early on `enough`."""
