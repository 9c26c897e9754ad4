"""Line faults: their kinds, the text that `--fault` takes, and the record of each in a call.

Faults are described here once, whatever line carries them. Each line applies the kinds that it can.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, NamedTuple

from faxemu.errors import InputError
from faxemu.findings import Side
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import FCF_BY_LABEL, Fcf
from faxemu.voip.account import Account, MediaChoice
from firmware_sim.sip_quirks import OF_T38, REFUSALS, SipQuirk, parse_quirk, spec_of


class FaultKind(StrEnum):
    """The first word of a spec."""

    LOSE = "lose"
    DAMAGE = "damage"
    REPLACE = "replace"
    DROP = "drop"
    CUT = "cut"
    BURST = "burst"
    BURSTS = "bursts"
    DELAY = "delay"
    ECHO = "echo"
    BER = "ber"
    PACKET_LOSS = "packet-loss"
    PACKET_BURSTS = "packet-bursts"
    JITTER = "jitter"
    NOISE = "noise"
    LOSS = "loss"
    CLOCK = "clock"
    OFFSET = "offset"
    SIP = "sip"

    @property
    def silences_line(self) -> bool:
        return self in (FaultKind.DROP, FaultKind.CUT)


class Target(StrEnum):
    """What a fault can be aimed at, other than a frame by its name."""

    FRAME = "frame"  # any control frame
    TCF = "TCF"
    TRAINING = "training"
    PAGE = "page"  # any fast carrier that is not TCF
    ANSAM = "ANSam"
    STARTUP = "startup"  # of V.34


class _Level(NamedTuple):
    """A fault that is one number for the whole call, in this field of `Faults`."""

    field: str
    meaning: str
    least: float
    most: float
    unit: str = ""  # that may follow the number

    def read(self, text: str) -> float:
        bare = text.lower().removesuffix(self.unit)
        if self.unit == "%" and text.endswith("%"):
            return _number(bare, "a percentage", 0, round(100 * self.most)) / 100
        return _number(bare, self.meaning, self.least, self.most)


LEVELS = {
    FaultKind.BER: _Level("ber", "a bit error rate", 0, 0.5),
    FaultKind.DELAY: _Level("delay", "seconds", 0, 10, "s"),
    FaultKind.ECHO: _Level("echo", "seconds", 0, 10, "s"),
    FaultKind.PACKET_LOSS: _Level("packet_loss", "a fraction", 0, 0.5, "%"),
    FaultKind.PACKET_BURSTS: _Level("packet_burst", "packets", 1, 1000),
    FaultKind.JITTER: _Level("jitter", "seconds", 0, 10, "s"),
    FaultKind.NOISE: _Level("noise", "a signal-to-noise ratio in dB", 0, 100, "db"),
    FaultKind.LOSS: _Level("loss", "decibels", 0, 60, "db"),
    FaultKind.CLOCK: _Level("clock", "parts per million", -1000, 1000, "ppm"),
    FaultKind.OFFSET: _Level("offset", "hertz", -50, 50, "hz"),
}
PACKET_KINDS = {FaultKind.PACKET_LOSS, FaultKind.PACKET_BURSTS, FaultKind.JITTER}
AUDIO_KINDS = {FaultKind.NOISE, FaultKind.LOSS, FaultKind.CLOCK, FaultKind.OFFSET}
SIP_KINDS = PACKET_KINDS | AUDIO_KINDS | {FaultKind.SIP}  # No other line can have these.
ECHO_SECONDS = 0.5  # long enough for the whole of a short frame to come back

FRAMES = {label: fcf for label, fcf in FCF_BY_LABEL.items() if fcf is not Fcf.NULL}
TRIGGER = re.compile(
    r"(?P<target>[A-Z-]+)(?P<number>\d{1,3})?(?:=(?P<replacement>[A-Z-]+))?"
    r"(?:@(?P<side>[A-Z]*))?(?::(?P<turns>.*))?"
)
SHARE = re.compile(r"0?\.\d+|.*%")
TURNS = re.compile(r"([1-9]\d{0,8})(-([1-9]\d{0,8})?)?")


@dataclass(frozen=True)
class FaultTrigger:
    """A fault that is aimed at a signal. It hits occurrences `first` to `last` of `target`."""

    spec: str
    kind: FaultKind
    target: Target | Fcf
    frame_number: int | None  # of an FCD; None for any
    side: Side | None  # that sends the target; None for either
    first: int
    last: float
    replacement: Fcf | None


@dataclass(frozen=True)
class Injection:
    """A fault as it happened in one call, from `t` to `end` in seconds from the answer."""

    kind: FaultKind
    spec: str  # as `--fault` takes it
    t: float = 0.0
    end: float = math.inf
    side: Side | None = None  # the sender of what it hit; None if it spoils both directions
    target: str = ""  # such as "the answerer's MCF", if it was aimed at a signal
    hits_image: bool = False  # whether that signal was a page or one of its ECM frames

    def __str__(self) -> str:
        if self.target:
            return f"{self.spec} hit {self.target} at {self.t:.1f} s"
        if self.end < math.inf:
            return f"{self.spec} lasted from {self.t:.1f} to {self.end:.1f} s"
        when = f"from {self.t:.1f} s on" if self.t else "for the whole call"
        return f"{self.spec} lasted {when}"


@dataclass(frozen=True)
class Interval:
    """A stretch of a call, in seconds from the answer."""

    start: float
    seconds: float

    @property
    def end(self) -> float:
        return self.start + self.seconds

    def __str__(self) -> str:
        return f"{self.start:g}+{self.seconds:g}"


@dataclass(frozen=True)
class Faults:
    """The faults of a line. Make them with `parse`; `Faults()` is a perfect line."""

    ber: float = 0.0  # the bit error rate at 14400 bit/s
    seed: int = 0  # of all that is random
    delay: float = 0.0  # seconds, each way
    echo: float | None = None  # the seconds after which V.21 comes back to its sender
    bursts: tuple[Interval, ...] = ()  # of random bits
    random_bursts: Interval | None = None  # its start is the mean time from one to the next
    drops: tuple[Interval, ...] = ()  # of silence
    triggers: tuple[FaultTrigger, ...] = ()  # the faults that are aimed at a signal
    packet_loss: float = 0.0  # This and the next two are for a SIP line.
    packet_burst: float = 1.0  # how many packets are lost in a row, on average
    jitter: float = 0.0
    noise: float | None = None  # dB below the signal. This and the next three are for G.711.
    loss: float = 0.0  # dB
    clock: float = 0.0  # parts per million
    offset: float = 0.0  # Hz
    sip: tuple[tuple[SipQuirk, int], ...] = ()  # how the far end misbehaves, each with its number

    @classmethod
    def parse(cls, specs: Iterable[str] = (), *, ber: float = 0.0, seed: int = 0) -> Faults:
        """The faults that `specs` name as `--fault` does, such as "lose:MCF:2".

        `ber` and `seed` are the fields of those names. Raises InputError for a bad spec or rate.
        """
        return cls(seed=seed).plus([f"ber:{ber}"]).plus(specs)

    def plus(self, specs: Iterable[str]) -> Faults:
        """These faults and more."""
        faults = self
        for spec in [specs] if isinstance(specs, str) else specs:
            try:
                faults = faults._with(*spec.strip().partition(":")[::2])
            except ValueError as error:
                raise InputError(f"fault {spec!r}: {error}") from None
        return faults

    def timed_injections(self) -> Iterator[Injection]:
        """The faults that are not aimed at a signal, and so are the same in every call."""
        for kind, level in LEVELS.items():
            if (value := getattr(self, level.field)) != getattr(PERFECT_LINE, level.field):
                yield Injection(kind, f"{kind}:{value:g}")
        if self.random_bursts:
            yield Injection(FaultKind.BURSTS, f"bursts:{self.random_bursts}")
        for burst in self.bursts:
            yield Injection(FaultKind.BURST, f"burst:{burst}", burst.start, burst.end)
        for drop in self.drops:
            if drop.end < math.inf:
                yield Injection(FaultKind.DROP, f"drop:{drop}", drop.start, drop.end)
            else:
                yield Injection(FaultKind.CUT, f"cut:{drop.start:g}", drop.start)

    @property
    def kinds(self) -> set[FaultKind]:
        kinds = {i.kind for i in self.timed_injections()} | {t.kind for t in self.triggers}
        return kinds | {FaultKind.SIP} if self.sip else kinds

    @property
    def has_packet_faults(self) -> bool:
        return bool(self.kinds & PACKET_KINDS)

    @property
    def needs_audio(self) -> bool:
        return bool(self.kinds & AUDIO_KINDS)

    @property
    def needs_sip(self) -> bool:
        return bool(self.kinds & SIP_KINDS)

    def refuse(self, kinds: set[FaultKind], reason: str) -> None:
        """Raises InputError for any of these kinds. The reason should say what to do instead."""
        if found := sorted(self.kinds & kinds):
            name = spec_of(*self.sip[0]) if found[0] is FaultKind.SIP else found[0]
            raise InputError(f"the fault {name} {reason}")

    def fit(self, account: Account) -> Account:
        """The account, kept to G.711 if a fault is in the sound.

        Raises InputError for a fault that could never show on the media that are left.
        """
        quirks = dict(self.sip).keys()
        if account.media is MediaChoice.T38:
            self.refuse(AUDIO_KINDS, "is in the sound, and T.38 carries none: use --media g711")
            if REFUSALS & quirks:
                raise InputError("a far end that refuses T.38 needs G.711: leave out the media t38")
        if self.needs_audio or account.media is MediaChoice.G711:
            if idle := sorted(OF_T38 & quirks):
                cause = min(self.kinds & AUDIO_KINDS, default="--media")
                raise InputError(f"sip:{idle[0]} needs T.38, and {cause} keeps the call on G.711")
            return replace(account, media=MediaChoice.G711)
        return account

    def error_rate(self, carrier: Carrier) -> float:
        """`ber` holds at 14400 bit/s and halves with each step down. V.21 has a hundredth of it.

        V.34 codes better, so that there it holds at 21600 bit/s.
        """
        if carrier.is_control:
            return self.ber / 100
        steps_down = ((21600 if carrier.is_v34 else 14400) - carrier.bit_rate) / 2400
        return min(0.5, self.ber / math.pow(2, steps_down))

    def _with(self, word: str, detail: str) -> Faults:
        if word.lower() in list(SipQuirk):
            raise ValueError(f"it must begin with sip:, as in sip:{word}")
        if word.lower() not in list(FaultKind):
            raise ValueError(f"it must begin with {', '.join(FaultKind)}")
        is_timed = not detail[:1].isalpha()
        match kind := FaultKind(word.lower()):
            case FaultKind.ECHO if not detail:
                return replace(self, echo=ECHO_SECONDS)
            case FaultKind.LOSS if SHARE.fullmatch(detail):
                raise ValueError(f"use packet-loss:{detail}, or for a weaker signal write dB")
            case _ if level := LEVELS.get(kind):
                number: Any = level.read(detail)
                return replace(self, **{level.field: number})
            case FaultKind.SIP:
                return replace(self, sip=(*self.sip, parse_quirk(detail)))
            case FaultKind.BURST:
                return replace(self, bursts=(*self.bursts, _interval(detail)))
            case FaultKind.BURSTS:
                return replace(self, random_bursts=_interval(detail, least=0.01))
            case FaultKind.DROP if is_timed:
                return replace(self, drops=(*self.drops, _interval(detail)))
            case FaultKind.CUT if is_timed:
                cut = Interval(_number(detail, "seconds"), math.inf)
                return replace(self, drops=(*self.drops, cut))
        return replace(self, triggers=(*self.triggers, _trigger(kind, detail)))


PERFECT_LINE = Faults()


def _number(text: str, what: str, least: float = 0, most: float = 86400) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not least <= number <= most:
        raise ValueError(f"expected {what} from {least} to {most}, not {text!r}")
    return number


def _interval(text: str, least: float = 0) -> Interval:
    start, plus, seconds = text.partition("+")
    if not plus:
        raise ValueError("expected a time and a length in seconds, such as 20+0.5")
    return Interval(_number(start, "seconds", least), _number(seconds, "seconds"))


def _trigger(kind: FaultKind, text: str) -> FaultTrigger:
    parts = TRIGGER.fullmatch(text.upper())
    if parts is None:
        raise ValueError(f"expected {kind}:TARGET[@SIDE][:TURNS], such as lose:MCF@answerer:2")
    target = FRAMES.get(parts["target"]) or Target.__members__.get(parts["target"])
    if target is None:
        raise ValueError(f"{parts['target']} is not a T.30 frame, nor one of {', '.join(Target)}")
    number = int(parts["number"]) if parts["number"] else None
    if number is not None and (target is not Fcf.FCD or number > 255):
        raise ValueError("only FCD takes a number, from 0 to 255; a turn follows a colon: MCF:2")
    if parts["side"] not in (None, "CALLER", "ANSWERER"):
        raise ValueError("the side is caller or answerer")
    side = Side(parts["side"].lower()) if parts["side"] else None
    replacement = FRAMES.get(parts["replacement"] or "")
    if kind is FaultKind.REPLACE:
        is_frame = target is Target.FRAME or isinstance(target, Fcf)
        if replacement is None or not is_frame or target in (Fcf.FCD, Fcf.RCP):
            raise ValueError("expected two control frames, such as replace:MCF=RTN")
    elif parts["replacement"]:
        raise ValueError("only replace takes a second frame")
    first, last = _turns(parts["turns"])
    return FaultTrigger(f"{kind}:{text}", kind, target, number, side, first, last, replacement)


def _turns(text: str | None) -> tuple[int, float]:
    if text is None:
        return 1, 1
    parts = TURNS.fullmatch("1-" if text == "ALL" else text)
    if parts is None or (parts[3] and int(parts[3]) < int(parts[1])):
        raise ValueError("turns count from 1 and are written 2, 2-4, 2- or all")
    first = int(parts[1])
    return first, int(parts[3]) if parts[3] else math.inf if parts[2] else first
