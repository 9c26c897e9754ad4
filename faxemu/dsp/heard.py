"""What a `Listener` reports. Times are seconds from the first sample, and levels dBm0."""

from dataclasses import dataclass, field

from faxemu.dsp.events import FrameReceived
from faxemu.dsp.levels import Complexes
from faxemu.t30.carriers import Carrier, Modulation

__all__ = ["Burst", "Tone"]


@dataclass(frozen=True, slots=True)
class Sound:
    t: float
    end: float
    level: float


@dataclass(frozen=True, slots=True)
class Tone(Sound):
    name: str  # "CNG", "CED" or "ANSam"
    hertz: float
    reversals: bool


@dataclass(frozen=True, slots=True)
class Menu(Sound):
    """A V.8 menu, as repeated: the caller's CM on V.21 channel 1, or the answerer's JM on 2."""

    channel: int
    octets: bytes


@dataclass(frozen=True, slots=True)
class Echo:
    delay: float  # seconds
    decibels: float  # against the signal, so below zero


@dataclass(frozen=True, slots=True, eq=False)
class Quality:
    """How a fast carrier arrived. The ratios are of signal to error after the equaliser, in dB."""

    training_snr: float
    data_snr: float
    offset: float  # of the carrier, in Hz
    clock: float  # parts per million fast
    echo: Echo | None
    hits: tuple[tuple[float, float], ...]  # spans in which the signal was lost or disturbed
    points: Complexes  # a sample of the symbols, at a mean power of 1


@dataclass(frozen=True, slots=True)
class Burst(Sound):
    """A carrier, from its first flag or its training until it drops.

    It holds `frames` if it was HDLC, and otherwise `data`, as Class 1 octets. `noise` is the level
    of the quiet before it.
    """

    carrier: Carrier
    noise: float
    frames: tuple[FrameReceived, ...] = ()
    data: bytes = b""
    short_training: bool = False
    echo_protection: bool = False  # whether a plain carrier came first; `t` is then its start
    quality: Quality | None = None
    garbled: tuple[tuple[float, float], ...] = ()  # spans of V.21 that noise or echo has hidden

    @property
    def is_mostly_zeros(self) -> bool:
        """As TCF is."""
        return self.data.count(0) > 0.8 * len(self.data)


@dataclass(frozen=True, slots=True)
class BrokenTraining(Sound):
    """The opening of a training, with nothing after it that an equaliser could learn from."""

    modulation: Modulation


@dataclass(frozen=True, slots=True)
class Wideband(Sound):
    """A steady signal that fills the band, as any fast modem's does, whether decoded or not."""


@dataclass(frozen=True, slots=True)
class V34Training(Sound):
    """S, PP and TRN on the primary channel."""

    symbol_rate: int
    snr: float


@dataclass(frozen=True, slots=True)
class V34Block(Sound):
    """One turn of a fax's source on the primary channel, from S until the data was last good."""

    bit_rate: int
    frames: tuple[FrameReceived, ...]
    snr: float
    snr_needed: float
    hits: tuple[tuple[float, float], ...]  # spans in which frames were damaged


@dataclass
class V34Sent:
    """What one modem of a V.34 call sent, as far as it could be read."""

    channel: int | None = None  # of the recording, on which it is loudest
    symbol_rate: int = 0  # that was last asked of it, if any
    probes: list[tuple[float, float]] = field(default_factory=list)  # the time, and dB over noise
    trainings: list[V34Training] = field(default_factory=list)
    bit_rates: list[tuple[float, int]] = field(default_factory=list)  # and when each was agreed
    retrains: list[tuple[float, bool]] = field(default_factory=list)  # if of the primary channel
    frames: list[tuple[FrameReceived, int]] = field(default_factory=list)  # and their bit/s
    blocks: list[V34Block] = field(default_factory=list)
    unread: list[tuple[float, float]] = field(default_factory=list)  # spans of its other sound


@dataclass(frozen=True, slots=True, eq=False)
class V34Call(Sound):
    """Both modems, from phase 2 to the last that could be read. Their times count from `origin`."""

    origin: float
    caller: V34Sent
    answerer: V34Sent
    is_duplex: bool | None  # as data calls are; None if phase 2 did not get so far as to show it
    phase: int  # the furthest of the start-up that was reached
    is_connected: bool

    @property
    def channel(self) -> int:
        """The caller's, or the answerer's if only that was heard."""
        return (self.answerer.channel or 0) if self.caller.channel is None else self.caller.channel
