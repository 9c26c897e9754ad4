"""The exchange of commands and responses.

Echoes, damaged frames, CRP, DCN and the limit on tries are dealt with here, once, so that the
procedures see only whole messages from the far end.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Protocol

from faxemu.t30 import timers
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.result import Outcome
from faxemu.t30.signals import Side
from faxemu.t30.trace import Trace
from faxemu.t30.transceiver import CallEnded, FrameBurst, Steps, Transceiver

ECHO_OF_DIS = 1.5  # a copy of our DIS that begins later than this is the far end's own
LONGER_THAN_A_GAP = 0.2  # silence that cannot be the pause between DCS and TCF
LONGEST_TCF = 5.0  # with its training
POLL_WORK = 0.02


class Disconnected(CallEnded):
    """The far end sent DCN, so none is sent back."""


class Miss(Enum):
    """Why no message came."""

    SILENCE = auto()
    DAMAGED = auto()
    STRAY = auto()  # our own echo, or a carrier without frames
    CRP = auto()


@dataclass(frozen=True)
class Message:
    """A final frame, and the optional frames that came whole before it."""

    frame: Frame
    optional: Mapping[int, Frame]

    @property
    def fcf(self) -> Fcf | int:
        return self.frame.fcf

    def ident(self, fcf: Fcf) -> str | None:
        return self.optional[fcf].ident if fcf in self.optional else None


class Waiter(Protocol):
    """The part of a `Link` that slow work needs. A Class 2 driver has it too, but no link."""

    def note(self, rule: str, text: str, *, ours: bool = False) -> None: ...

    def finished(self, job: Future[Any], seconds: float) -> Steps[bool]: ...


class Link:
    def __init__(self, modem: Transceiver, trace: Trace) -> None:
        self.modem = modem
        self.trace = trace
        self.last_sent: Frame | None = None
        self.sent_at = 0.0  # when that ended
        self.heard_at = 0.0  # when the last V.21 carrier from the line began
        self._octets_sent: list[bytes] = []

    @property
    def now(self) -> float:
        return self.modem.now

    def note(self, rule: str, text: str, *, ours: bool = False) -> None:
        self.trace.note(self.now, rule, text, ours=ours)

    def send(self, *frames: Frame) -> Steps[None]:
        self._octets_sent = [frame.octets(self.trace.side is Side.CALLER) for frame in frames]
        yield from self.modem.send_frames(self._octets_sent)
        self.last_sent, self.sent_at = frames[-1], self.now

    def command(
        self,
        frames: list[Frame],
        responses: Container[int],
        then: Callable[[], Steps[object]] | None = None,
        last_resort: Container[int] = (),
    ) -> Steps[Message]:
        """Send a command, and `then` its TCF, until one of `responses` comes.

        A frame of `last_resort` counts as a response only on the last try.
        """
        name = str(frames[-1])
        for attempt in range(1, timers.TRIES + 1):
            yield from self.send(*frames)
            if then:
                yield from then()
            reply = yield from self.hear(self.now + timers.T4, awaited=f"a response to {name}")
            if isinstance(reply, Message):
                if reply.fcf in responses or (reply.fcf in last_resort and attempt == timers.TRIES):
                    return reply
                self.note("unexpected-response", f"{reply.frame} came in response to {name}")
            elif reply is Miss.SILENCE:
                self.note("no-response", f"no response to {name} (try {attempt})")
        raise CallEnded(Outcome.NO_RESPONSE, f"no valid response to {name} in three tries")

    def hear(self, until: float, *, awaited: str, past_stray: bool = True) -> Steps[Message | Miss]:
        """The next message. After a miss the line is quiet, so it is safe to speak."""
        held = False
        while True:
            burst = yield from self.modem.hear_frames(until)
            if burst is None:
                if held or (yield from self.is_quiet()):
                    break
                # Something began just as the time ran out. To speak now would be to collide.
                until, held = self.now + timers.T4, True
                continue
            heard = self._read(burst, awaited)
            if heard is Miss.DAMAGED:
                yield from self.modem.await_silence(LONGER_THAN_A_GAP, self.now + LONGEST_TCF)
            if heard is not Miss.STRAY or not past_stray:
                return heard
            if self.now >= until:
                break
        return Miss.SILENCE

    def is_quiet(self) -> Steps[bool]:
        return self.modem.await_silence(0.07, self.now + 0.25)

    def finished(self, job: Future[Any], seconds: float) -> Steps[bool]:
        """Wait at most that long for work that runs beside the protocol."""
        until = self.now + seconds
        while not job.done() and self.now < until:
            yield from self.modem.pause(POLL_WORK)
        return job.done()

    def _read(self, burst: FrameBurst, awaited: str) -> Message | Miss:
        self.heard_at = burst.began
        if not burst.frames:
            return Miss.STRAY
        frames = [Frame.parse(octets) if good else None for octets, good in burst.frames]
        if self._is_echo(burst):
            self.note("echo", f"our own {self.last_sent} came back", ours=True)
            return Miss.STRAY
        final = frames[-1]
        if final is None or not final.final:
            self.note("frame-damaged", f"a frame was damaged or lost while {awaited} was due")
            return Miss.DAMAGED
        if None in frames:
            self.note("optional-frame-damaged", f"a frame before {final} was damaged")
        if final.stray_octets:
            self.note("stray-octets", f"{final} has stray octets before its control field")
        if final.fcf is Fcf.DCN:
            raise Disconnected(Outcome.DISCONNECTED, f"the far end sent DCN in place of {awaited}")
        if final.fcf is Fcf.CRP:
            self.note("repeat-requested", f"CRP asked for {self.last_sent} again")
            return Miss.CRP
        return Message(final, {frame.fcf: frame for frame in frames if frame})

    def _is_echo(self, burst: FrameBurst) -> bool:
        good = [octets for octets, is_good in burst.frames if is_good]
        if not good or self.last_sent is None or any(o not in self._octets_sent for o in good):
            return False
        return self.last_sent.fcf is not Fcf.DIS or burst.began - self.sent_at < ECHO_OF_DIS
