"""What both scripted peers do: send a signal, expect one, and take measurements.

Scripts name signals as T.30 does. An expectation lists every reaction that the standard allows,
as in "DCS or DCN", and two words stand beside the signals: "data" is a page or a block on the fast
carrier, and "silence" is nothing at all. "PPS" stands for any of PPS-NULL, PPS-EOP and the rest.
"""

from __future__ import annotations

import inspect
import io
import re
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

from PIL import Image

from faxemu.analysis.report.pictures import data_uri
from faxemu.analysis.rules.base import LONGEST_T4, SLACK
from faxemu.capture.call import Call, Source
from faxemu.findings import Side
from faxemu.replay.device import ScriptedLink
from faxemu.t30 import timers
from faxemu.t30.carriers import FAST_CARRIERS, Carrier
from faxemu.t30.frames import FCF_BY_LABEL, IDENT_FRAMES, Fcf, Frame
from faxemu.t30.link import LONGER_THAN_A_GAP
from faxemu.t30.messages import NoMessage
from faxemu.t30.profile import Profile
from faxemu.t30.signals import CarrierSignal
from faxemu.t30.transceiver import Steps, Transceiver

IDENT = "+1 555 0177"
DATA, SILENCE, DAMAGE = "data", "silence", "a damaged frame"
UNKNOWN = Frame(0x76)  # T.30 has no such FCF

Method = TypeVar("Method", bound=Callable[..., Steps[Any]])
Sendable = str | Frame | bytes


class Picture(NamedTuple):
    """Evidence for the report, such as the difference between two pages."""

    caption: str
    image: Image.Image

    @property
    def uri(self) -> str:
        file = io.BytesIO()
        self.image.save(file, "PNG")
        return data_uri("png", file.getvalue())


@dataclass(frozen=True)
class Criterion:
    """What was measured of a device, against which limit, and whether that was met."""

    what: str
    measured: str
    limit: str
    passed: bool
    value: float | None = None
    pictures: tuple[Picture, ...] = ()

    @classmethod
    def of_number(
        cls,
        what: str,
        value: float,
        least: float | None = None,
        most: float | None = None,
        unit: str = "",
        slack: float = 0.0,
    ) -> Criterion:
        """`slack` is how far the measurement may be out. It counts in the device's favour."""
        measured = f"{round(value, 2):g} {unit}".rstrip()
        if least is None and most is None:
            return cls(what, measured, "none", True, value)
        if least is None:
            limit = f"at most {most:g}"
        elif most is None:
            limit = f"at least {least:g}"
        else:
            limit = f"{least:g}" if least == most else f"{least:g} to {most:g}"
        limit = f"{limit} {unit}".rstrip() + (f", give or take {slack:g}" if slack > 0.01 else "")
        is_low = least is not None and value < least - slack
        is_high = most is not None and value > most + slack
        return cls(what, measured, limit, not (is_low or is_high), value)

    def __str__(self) -> str:
        return f"{self.what}: {self.measured} (limit: {self.limit})"

    def to_json(self) -> dict[str, object]:
        value = None if self.value is None else round(self.value, 3)
        record = {key: getattr(self, key) for key in ("what", "measured", "limit", "passed")}
        pictures = [{"caption": picture.caption, "uri": picture.uri} for picture in self.pictures]
        return record | {"value": value, "pictures": pictures}


class ScriptOver(Exception):
    """A script cannot go on: an expectation was not met, or the device has ended the call."""


class NotApplicable(Exception):
    """The device lacks what the scenario is about. The text says what."""


class Mistake(Exception):
    """The script is at fault, not the device. `place` is FILE:LINE, if no traceback shows it."""

    def __init__(self, text: str, place: str = "") -> None:
        super().__init__(text)
        self.place = place

    @classmethod
    def not_run(cls, name: str, place: str) -> Mistake:
        return cls(f"{name}(...) does nothing without `yield from` before it", place)


def step(method: Method) -> Method:
    """For what takes time on the line. The peer notices if a script calls it but never runs it."""

    @wraps(method)
    def noted(peer: Peer, *args: Any, **keywords: Any) -> Steps[Any]:
        peer.check_last_step_ran()
        steps, caller = method(peer, *args, **keywords), sys._getframe(1)
        peer._last_step = steps, method.__name__, f"{caller.f_code.co_filename}:{caller.f_lineno}"
        return steps

    return cast(Method, noted)


def fcf_named(name: str) -> Fcf:
    if name not in FCF_BY_LABEL:
        raise Mistake(f"{name!r} is not the name of a T.30 signal, such as 'MCF'")
    return FCF_BY_LABEL[name]


def alternatives(allowed: str) -> list[str]:
    names = re.split(", | or ", allowed)
    for name in names:
        if name not in (DATA, SILENCE):
            fcf_named(re.sub("^(PPS|EOR)-", "", name))
    return names


def is_among(heard: str, allowed: str) -> bool:
    return any(heard == name or heard.startswith(f"{name}-") for name in alternatives(allowed))


class Peer(ABC):
    """`profile` has the rates of our modem, and `call` grows as the call is recorded."""

    timeout = LONGEST_T4  # for the device's next signal, unless the script names a time

    def __init__(self, modem: Transceiver, side: Side, profile: Profile, call: Call) -> None:
        self.modem = modem
        self.side = side
        self.profile = profile
        self.call = call
        self.criteria: list[Criterion] = []
        self.heard = SILENCE
        self.message: list[Frame] = []  # the last that came whole, its final frame last
        self.is_over = False  # either side has sent DCN
        self._link = ScriptedLink(modem, side)
        self._situation = "first signal"
        self._last_step: tuple[Steps[Any], str, str] | None = None  # with its name and place

    @property
    def now(self) -> float:
        """Seconds on the line's clock. Only differences mean anything."""
        return self.modem.now

    @property
    def line_is_real(self) -> bool:
        """If so, a lost signal may be nobody's fault, and the peer recovers as T.30 provides."""
        return self.call.source is not Source.LINE

    def begin(self) -> Steps[None]:
        """What comes before every script."""
        yield from ()

    def finish(self) -> Steps[None]:
        """What comes after a script that has run to its end."""
        yield from ()

    def check_last_step_ran(self) -> None:
        last, self._last_step = self._last_step, None
        if last and inspect.getgeneratorstate(last[0]) == inspect.GEN_CREATED:
            raise Mistake.not_run(f"peer.{last[1]}", last[2])

    def hang_up(self) -> Steps[None]:
        if not self.is_over:
            yield from self.modem.await_silence(LONGER_THAN_A_GAP, self.modem.now + timers.T2)
            yield from self.send("DCN")

    @step
    def send(self, *signals: Sendable, expect: str = "", within: float = 0.0) -> Steps[str]:
        """Send one message on V.21, and with `expect` judge what comes next.

        Each signal is a name, a `Frame`, or a frame's octets from its address on, without the FCS.
        """
        if self.is_over:
            raise ScriptOver
        octets = [self._octets_of(signal) for signal in signals]
        if not octets or not all(octets):
            raise Mistake("a message needs at least one frame, and a frame at least one octet")
        yield from self._link.send_octets(octets)
        last = signals[-1] if isinstance(signals[-1], Frame) else self._link.last_sent
        self._situation = f"reaction to {last or octets[-1].hex(' ')}"
        if last:
            self.is_over = last.fcf is Fcf.DCN
            self._note_sent(last)
        return (yield from self.expect(expect, within)) if expect else ""

    @step
    def send_data(self, data: bytes, carrier: Carrier, *, short: bool = False) -> Steps[None]:
        """Any octets on a fast carrier, each from its low bit, after a long or `short` training."""
        if carrier not in FAST_CARRIERS and not self.modem.primary_channel:
            raise Mistake(f"{carrier!r} is not a fast carrier, such as Carrier.V29_9600")
        yield from self.modem.send_data(carrier, short, bytes(memoryview(data)))
        self._situation = "reaction to the data"

    @step
    def expect(self, allowed: str, within: float = 0.0) -> Steps[str]:
        """Say nothing, and judge what comes. Anything that is not allowed ends the script."""
        yield from self.listen(within)
        return self.judge(allowed)

    @step
    def listen(self, within: float = 0.0) -> Steps[str]:
        """Say nothing, and give the name of what comes, unjudged. Its frames are in `message`."""
        if self.heard == "DCN":
            raise ScriptOver
        yield from self._hear_message(self._deadline(within))
        return self.heard

    def judge(self, allowed: str) -> str:
        """A criterion that is met if what was last heard is allowed. If not, the script ends."""
        passed = is_among(self.heard, allowed)
        *others, last = alternatives(allowed)
        limit = f"{', '.join(others)} or {last}" if others else last
        self.criteria.append(Criterion(self._situation, self.heard, limit, passed))
        self._situation = f"signal after its {self.heard}"
        if not passed:
            raise ScriptOver
        return self.heard

    @step
    def wait(self, seconds: float) -> Steps[None]:
        """Stay off the line. An answering modem, which begins with flags, drops them."""
        until = self.modem.now + seconds
        yield from self.modem.await_silence(0.01, until)
        yield from self.modem.pause(until - self.modem.now)

    def frame(self, name: str) -> Frame:
        fcf = fcf_named(name)
        return Frame.with_ident(fcf, IDENT) if fcf in IDENT_FRAMES else Frame(fcf)

    def needs(self, condition: object, otherwise: str) -> None:
        """Skip the scenario, for that reason, unless the condition holds."""
        if not condition:
            raise NotApplicable(otherwise)

    def check(self, what: str, measured: object, limit: object) -> None:
        """A criterion that is met if the two are equal."""
        self.criteria.append(Criterion(what, str(measured), str(limit), measured == limit))

    def measure(
        self,
        what: str,
        value: float,
        *,
        least: float | None = None,
        most: float | None = None,
        unit: str = "",
    ) -> None:
        """A criterion that is met if the value is within the limits. Without any, a mere record."""
        self.criteria.append(Criterion.of_number(what, value, least, most, unit))

    def time(
        self,
        what: str,
        *,
        least: float | None = None,
        most: float | None = None,
        since: float | None = None,
    ) -> None:
        """Measure up to the start of the device's last message, from the signal before it."""
        start = self.last_message.t
        if since is None:
            since = max((c.end for c in self._carriers() if c.t < start), default=0.0)
        slack = SLACK[self.call.source]
        self.criteria.append(Criterion.of_number(what, start - since, least, most, "s", slack))

    @property
    def last_message(self) -> CarrierSignal:
        """The device's, with the times of the recording. Those of the virtual line are exact."""
        return self._last_on_v21(self.side.other)

    @property
    def own_message(self) -> CarrierSignal:
        return self._last_on_v21(self.side)

    def _octets_of(self, signal: Sendable) -> bytes:
        frame = self.frame(signal) if isinstance(signal, str) else signal
        if isinstance(frame, Frame):
            return frame.octets(self.side is Side.CALLER)
        return bytes(memoryview(frame))

    def _last_on_v21(self, side: Side) -> CarrierSignal:
        found = (c for c in self._carriers() if c.side is side and c.carrier is Carrier.V21)
        if carrier := next(found, None):
            return carrier
        self.check(f"the {side}'s carrier after its last frame", "still on", "off")
        raise ScriptOver

    def _carriers(self) -> Iterator[CarrierSignal]:
        return (r for r in reversed(self.call.records) if isinstance(r, CarrierSignal))

    def _deadline(self, within: float) -> float:
        # A modem reports a carrier only once it has heard some flags.
        return self.modem.now + (within or self.timeout) + SLACK[Source.MODEM]

    def _hear_message(self, until: float) -> Steps[None]:
        heard = yield from self._link.next_message(until)
        if isinstance(heard, NoMessage):
            self.heard = SILENCE if heard is NoMessage.SILENCE else DAMAGE
            return
        self.heard, self.message = str(heard.frame), list(heard.frames)
        self.is_over |= heard.fcf is Fcf.DCN
        yield from self._note_heard(heard.frame)

    def _note_sent(self, frame: Frame) -> None:  # noqa: B027
        """For a peer that must remember what it has said."""

    @abstractmethod
    def _note_heard(self, frame: Frame) -> Steps[None]: ...
