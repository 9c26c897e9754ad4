"""What can be wrong with a line, and the short text form that `--fault` takes."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from faxemu.errors import InputError
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import Fcf
from faxemu.t30.signals import Side

ECHO_SECONDS = 0.5  # long enough for the whole of a short frame to come back
CARRIER_TARGETS = ("TCF", "TRAINING", "PAGE", "ANSAM", "STARTUP")
FRAME_NAMES = {fcf.label: fcf for fcf in Fcf if fcf is not Fcf.NULL}

TRIGGER = re.compile(
    r"(?P<target>[A-Z-]+)(?P<number>\d{1,3})?(?:=(?P<replacement>[A-Z-]+))?"
    r"(?:@(?P<side>[A-Z]*))?(?::(?P<turns>.*))?"
)
TURNS = re.compile(r"([1-9]\d{0,8})(-([1-9]\d{0,8})?)?")


@dataclass(frozen=True)
class FaultTrigger:
    """A fault placed by protocol position: `action` on turns `first` to `last` of `target`."""

    spec: str
    action: str
    target: str
    side: Side | None = None
    first: int = 1
    last: float = 1
    replacement: Fcf | None = None


@dataclass(frozen=True)
class Interval:
    """A stretch of a call, in seconds from the answer."""

    start: float
    seconds: float

    @property
    def end(self) -> float:
        return self.start + self.seconds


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
    strikes: tuple[FaultTrigger, ...] = ()  # the faults that are placed by protocol position
    packet_loss: float = 0.0  # This and the next two are for a SIP line.
    packet_burst: float = 1.0  # how many packets are lost in a row, on average
    jitter: float = 0.0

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

    @property
    def has_packet_faults(self) -> bool:
        return bool(self.packet_loss or self.jitter) or self.packet_burst > 1

    def check_suits(self, *, packets: bool) -> None:
        """Raises InputError for a fault that a SIP line, or else an analogue one, cannot have."""
        others = replace(self, seed=0, delay=0.0, packet_loss=0.0, packet_burst=1.0, jitter=0.0)
        if packets and others != Faults():
            raise InputError("a SIP line's faults are packet-loss, packet-bursts, jitter and delay")
        if self.has_packet_faults and not packets:
            raise InputError("packet-loss, packet-bursts and jitter are faults of a SIP line")

    def error_rate(self, carrier: Carrier) -> float:
        """`ber` holds at 14400 bit/s and halves with each step down. V.21 has a hundredth of it.

        V.34 codes better, so that there it holds at 21600 bit/s.
        """
        if carrier.is_control:
            return self.ber / 100
        steps_down = ((21600 if carrier.is_v34 else 14400) - carrier.bit_rate) / 2400
        return min(0.5, self.ber / math.pow(2, steps_down))

    def _with(self, kind: str, detail: str) -> Faults:
        timed = not detail[:1].isalpha()
        match kind := kind.lower():
            case "ber":
                return replace(self, ber=_number(detail, "a bit error rate", most=0.5))
            case "delay":
                return replace(self, delay=_number(detail, "seconds", most=10))
            case "packet-loss":
                return replace(self, packet_loss=_number(detail, "a fraction", most=0.5))
            case "packet-bursts":
                return replace(self, packet_burst=_number(detail, "packets", least=1, most=1000))
            case "jitter":
                return replace(self, jitter=_number(detail, "seconds", most=10))
            case "echo":
                seconds = _number(detail, "seconds", most=10) if detail else ECHO_SECONDS
                return replace(self, echo=seconds)
            case "burst":
                return replace(self, bursts=(*self.bursts, _interval(detail)))
            case "bursts":
                return replace(self, random_bursts=_interval(detail, least=0.01))
            case "drop" if timed:
                return replace(self, drops=(*self.drops, _interval(detail)))
            case "cut" if timed:
                cut = Interval(_number(detail, "seconds"), math.inf)
                return replace(self, drops=(*self.drops, cut))
            case "lose" | "damage" | "replace" | "drop" | "cut":
                return replace(self, strikes=(*self.strikes, _trigger(kind, detail)))
        raise ValueError(
            "it must begin with lose, damage, replace, drop, cut, burst, bursts, delay, echo, "
            "ber, packet-loss, packet-bursts or jitter"
        )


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


def _trigger(action: str, text: str) -> FaultTrigger:
    parts = TRIGGER.fullmatch(text.upper())
    if parts is None:
        raise ValueError(f"expected {action}:TARGET[@SIDE][:TURNS], such as lose:MCF@answerer:2")
    target = _target(parts["target"], parts["number"])
    if parts["side"] not in (None, "CALLER", "ANSWERER"):
        raise ValueError("the side is caller or answerer")
    side = Side(parts["side"].lower()) if parts["side"] else None
    replacement = FRAME_NAMES.get(parts["replacement"] or "")
    if action == "replace":
        if replacement is None or target.startswith(("FCD", "RCP", *CARRIER_TARGETS)):
            raise ValueError("expected two control frames, such as replace:MCF=RTN")
    elif parts["replacement"]:
        raise ValueError("only replace takes a second frame")
    return FaultTrigger(
        f"{action}:{text}", action, target, side, *_turns(parts["turns"]), replacement
    )


def _target(name: str, number: str | None) -> str:
    if name not in FRAME_NAMES and name not in ("FRAME", *CARRIER_TARGETS):
        others = "frame, TCF, training, page, ANSam and startup"
        raise ValueError(f"{name} is not a T.30 frame, nor one of {others}")
    if number is None:
        return name
    if name != "FCD" or int(number) > 255:
        raise ValueError("only FCD takes a number, from 0 to 255; a turn follows a colon: MCF:2")
    return f"FCD{int(number)}"


def _turns(text: str | None) -> tuple[int, float]:
    if text is None:
        return 1, 1
    parts = TURNS.fullmatch("1-" if text == "ALL" else text)
    if parts is None or (parts[3] and int(parts[3]) < int(parts[1])):
        raise ValueError("turns count from 1 and are written 2, 2-4, 2- or all")
    first = int(parts[1])
    return first, int(parts[3]) if parts[3] else math.inf if parts[2] else first
