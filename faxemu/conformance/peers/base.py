"""What both scripted peers do: send a signal, expect one, and take measurements.

Scripts name signals as T.30 does. An expectation lists every reaction that the standard allows,
as in "DCS or DCN", and two words stand beside the signals: "data" is a page or a block on the fast
carrier, and "silence" is nothing at all. "PPS" stands for any of PPS-NULL, PPS-EOP and the rest.
"""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from PIL import Image

from faxemu.analysis.rules.base import LONGEST_T4, SLACK
from faxemu.capture.call import Call, Source
from faxemu.findings import Side
from faxemu.replay.device import ScriptedLink
from faxemu.t30 import timers
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import FCF_BY_LABEL, IDENT_FRAMES, Fcf, Frame
from faxemu.t30.link import LONGER_THAN_A_GAP
from faxemu.t30.messages import NoMessage
from faxemu.t30.profile import Profile
from faxemu.t30.signals import CarrierSignal
from faxemu.t30.transceiver import Steps, Transceiver

IDENT = "+1 555 0177"
DATA, SILENCE, DAMAGE = "data", "silence", "a damaged frame"
UNKNOWN = Frame(0x76)  # T.30 has no such FCF


class Picture(NamedTuple):
    """Evidence for the report, such as the difference between two pages."""

    caption: str
    image: Image.Image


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
        if least is None:
            limit = f"at most {most:g}"
        elif most is None:
            limit = f"at least {least:g}"
        else:
            limit = f"{least:g}" if least == most else f"{least:g} to {most:g}"
        limit = f"{limit} {unit}".rstrip() + (f", give or take {slack:g}" if slack > 0.01 else "")
        is_low = least is not None and value < least - slack
        is_high = most is not None and value > most + slack
        measured = f"{round(value, 2):g} {unit}".rstrip()
        return cls(what, measured, limit, not (is_low or is_high), value)

    def __str__(self) -> str:
        return f"{self.what}: {self.measured} (limit: {self.limit})"

    def to_json(self) -> dict[str, object]:
        value = None if self.value is None else round(self.value, 3)
        record = {key: getattr(self, key) for key in ("what", "measured", "limit", "passed")}
        return record | {"value": value}


class ScriptOver(Exception):
    """A script cannot go on: an expectation was not met, or the device has ended the call."""


class NotApplicable(Exception):
    """The device lacks what the scenario is about. The text says what."""


def alternatives(allowed: str) -> list[str]:
    names = re.split(", | or ", allowed)
    for name in names:
        if name not in (DATA, SILENCE) and re.sub("^(PPS|EOR)-", "", name) not in FCF_BY_LABEL:
            raise ValueError(f"{name!r} is not a signal")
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

    def hang_up(self) -> Steps[None]:
        if not self.is_over:
            yield from self.modem.await_silence(LONGER_THAN_A_GAP, self.modem.now + timers.T2)
            yield from self.send("DCN")

    def send(self, *signals: str | Frame, expect: str = "", within: float = 0.0) -> Steps[str]:
        """Send one message, and with `expect` judge what comes next."""
        if self.is_over:
            raise ScriptOver
        frames = [self.frame(signal) if isinstance(signal, str) else signal for signal in signals]
        yield from self._link.send(*frames)
        self.is_over = frames[-1].fcf is Fcf.DCN
        self._situation = f"reaction to {frames[-1]}"
        self._note_sent(frames[-1])
        return (yield from self.expect(expect, within)) if expect else ""

    def expect(self, allowed: str, within: float = 0.0) -> Steps[str]:
        """Say nothing, and judge what comes. Anything that is not allowed ends the script."""
        yield from self.listen(within)
        return self.judge(allowed)

    def listen(self, within: float = 0.0) -> Steps[str]:
        if self.heard == "DCN":
            raise ScriptOver
        yield from self._hear_message(self._deadline(within))
        return self.heard

    def judge(self, allowed: str) -> str:
        passed = is_among(self.heard, allowed)
        *others, last = alternatives(allowed)
        limit = f"{', '.join(others)} or {last}" if others else last
        self.criteria.append(Criterion(self._situation, self.heard, limit, passed))
        self._situation = f"signal after its {self.heard}"
        if not passed:
            raise ScriptOver
        return self.heard

    def wait(self, seconds: float) -> Steps[None]:
        """Stay off the line. An answering modem, which begins with flags, drops them."""
        until = self.modem.now + seconds
        yield from self.modem.await_silence(0.01, until)
        yield from self.modem.pause(until - self.modem.now)

    def frame(self, name: str) -> Frame:
        fcf = FCF_BY_LABEL[name]
        return Frame.with_ident(fcf, IDENT) if fcf in IDENT_FRAMES else Frame(fcf)

    def needs(self, condition: object, otherwise: str) -> None:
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
