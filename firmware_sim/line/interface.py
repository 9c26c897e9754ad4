"""All that a modem needs of its telephone line. Another kind of line subclasses `Line`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Protocol

from faxemu.clock import Clock
from faxemu.findings import Side
from faxemu.modem import hdlc
from faxemu.modem.annex_f import Channel
from faxemu.t30.carriers import Carrier


def is_final(frame: bytes) -> bool:
    """Whether the control field says that no frame follows (T.30 5.3.5)."""
    return len(frame) > 1 and bool(frame[1] & 0x10)


def with_fcs(octets: bytes, good: bool) -> bytes:
    """A frame as a modem gives it, from one that has lost its FCS on the way."""
    check = hdlc.fcs(octets)
    return octets + (check if good else bytes(octet ^ 0xFF for octet in check))


class CallProgress(Enum):
    RINGING = auto()
    BUSY = auto()
    UNOBTAINABLE = auto()
    NO_ANSWER = auto()
    NO_DIAL_TONE = auto()


class CallerId(NamedTuple):
    number: str
    name: str = ""


@dataclass(frozen=True, eq=False, slots=True)
class LineSignal:
    """A tone or a carrier, for as long as it arrives without a break."""

    start: float
    carrier: Carrier | None  # None for a tone
    short_training: bool = False
    trainable: bool = True  # Without its training, a fast carrier is only noise.
    is_demodulated: bool = False  # The line has done the training, so either kind will do.


class SignalListener:
    """Is told of everything that arrives. This base class ignores it all."""

    def signal_started(self, signal: LineSignal) -> None:
        pass

    def frame_arrived(self, signal: LineSignal, start: float, frame: bytes, good: bool) -> None:
        """A V.21 frame, FCS included, that began at `start` has just ended."""

    def data_arrived(self, signal: LineSignal, data: bytes) -> None:
        """The next octets of a fast carrier, in line order and with any HDLC framing."""

    def signal_ended(self, signal: LineSignal) -> None:
        pass


NO_LISTENER = SignalListener()


class OutgoingSignal(Protocol):
    """A tone or a carrier that the modem is sending."""

    def stop(self) -> None: ...


class FrameTransmission(OutgoingSignal, Protocol):
    def send(self, octets: bytes, start: float, end: float) -> None:
        """Carry a V.21 frame, given without its FCS, between two times that are still to come."""


class DataTransmission(OutgoingSignal, Protocol):
    def send(self, data: bytes) -> float:
        """Carry octets, beginning now. Returns the time at which the last has been sent."""


class Connection(Protocol):
    """One end of an answered call, `seconds` old. The modem times preambles and training."""

    @property
    def seconds(self) -> float: ...

    @property
    def has_far_end_hung_up(self) -> bool: ...

    def start_tone(self, name: str) -> OutgoingSignal: ...

    def start_frames(self) -> FrameTransmission: ...

    def start_data(self, carrier: Carrier, short_training: bool) -> DataTransmission: ...


class V34Limits(NamedTuple):
    """What +F34 allows, in bit/s, and the control channel that it prefers."""

    fastest: int
    slowest: int
    control: Carrier


class V34Link(Protocol):
    """The V.34 session between two modems. Its `source` is the one that sends the pages."""

    @property
    def source(self) -> Side: ...

    @property
    def channel(self) -> Channel: ...

    @property
    def primary(self) -> Carrier: ...

    @property
    def control(self) -> Carrier: ...

    def send(self, side: Side, octets: bytes) -> float:
        """Carry a frame on the channel that is up. Returns the time at which to give the next."""

    def turn_to_primary(self) -> None: ...

    def turn_to_control(self) -> None: ...

    def renegotiate(self) -> None:
        """Agree on the rates again, within the modems' present limits."""

    def retrain(self) -> None: ...

    def leave(self, side: Side, *, in_good_order: bool) -> None:
        """One modem has stopped sending for good."""


class V34Modem(Protocol):
    """A modem with V.34 turned on, as its link sees it."""

    @property
    def limits(self) -> V34Limits: ...

    def join(self, link: V34Link, side: Side) -> None: ...

    def control_channel_started(self, *, is_first: bool, retrained: bool) -> None: ...

    def primary_channel_started(self, flags_end: float) -> None: ...

    def frame_received(self, frame: bytes, good: bool) -> None: ...

    def session_ended(self, *, in_good_order: bool) -> None: ...


class Line(ABC):
    """A telephone line. The modem sets `listener` and `on_ring`, and only reads the rest."""

    def __init__(self, clock: Clock, number: str, piece_seconds: float) -> None:
        self.clock = clock
        self.number = number
        self.piece_seconds = piece_seconds  # how much fast data it takes at a time
        self.off_hook = False
        self.ringing: CallerId | None = None  # from the first ring until the answer
        self.connection: Connection | None = None  # from the answer until this end hangs up
        self.signals: list[LineSignal] = []  # what is arriving; updated before `listener` is told
        self.listener = NO_LISTENER
        self.v34_caller: V34Modem | None = None  # while it would answer ANSam
        self.on_ring: Callable[[int], None] = lambda count: None  # Rings count from 1.

    @abstractmethod
    def dial(self, number: str, on_progress: Callable[[CallProgress], None]) -> None:
        """Call a number. Progress is told at once or later; a failure may follow RINGING."""

    @abstractmethod
    def pick_up(self) -> None:
        """Go off hook, which answers a call that is ringing."""

    @abstractmethod
    def hang_up(self) -> None:
        """End any call or attempt, and `go_on_hook`."""

    def answer_in_v34(self, modem: V34Modem, fall_back: Callable[[], None]) -> bool:
        """Send ANSam and see V.8 through, if this line does the modulating and can do so now."""
        return False

    def go_on_hook(self) -> None:
        self.off_hook, self.connection, self.listener = False, None, NO_LISTENER
        self.signals.clear()
