"""Goes through a script on a modem. Each action waits for the other side, and not for the clock."""

from faxemu.analysis.steps import Step
from faxemu.capture.call import Call, Source
from faxemu.findings import Side
from faxemu.replay.departures import SILENCE, Departure, changed_fields, contrast, departure
from faxemu.replay.device import ScriptedLink
from faxemu.replay.payloads import Payload
from faxemu.replay.script import Expect, Script, Send, is_v34_poll
from faxemu.t30 import timers
from faxemu.t30.call import CallOptions, Trace
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.grammar import DIS_OR_DTC, INVITE_DATA
from faxemu.t30.link import LONGER_THAN_A_GAP
from faxemu.t30.messages import Message, NoMessage
from faxemu.t30.transceiver import HeardFrame, Steps, Transceiver

LISTENING_PAUSE = 2.0  # in a longer one the other side may speak, so it is listened to


class Departed(Exception):
    """The other side has left the recorded course, so the rest of the script does not apply."""


class Player:
    """A runner gives `play` to a ModemCall as its procedure, and records the call in `call`.

    `departures` change the course of the call or its pages; `differences` do not.
    """

    def __init__(self, script: Script, source: Source, *, can_damage: bool) -> None:
        self.side = script.side
        self.v34 = script.analysis.v34
        self.polls_on_v34 = self.side is Side.CALLER and is_v34_poll(script.analysis)
        self.call = Call(source)
        self.departures: list[Departure] = []
        self.differences: list[str] = []
        self.is_played = False
        self.script = script
        self._can_damage = can_damage  # A real modem cannot send a frame with a wrong FCS.
        self._frames_are_exact = script.analysis.call.source is not Source.SUMMARY
        self._last: Frame | None = None  # of either side
        self._last_sent = ""
        self._has_trained = False
        self._early: Frame | None = None  # heard in answer to an offer, before its action

    @property
    def faults(self) -> tuple[str, ...]:
        signals = (action.signal for action in self.script.actions if isinstance(action, Send))
        frames = [
            frame for signal in signals if not isinstance(signal, Payload) for frame in signal
        ]
        return tuple(f"damage:frame@{self.side}:{n}" for n, f in enumerate(frames, 1) if not f.good)

    def play(self, modem: Transceiver, trace: Trace, options: CallOptions) -> Steps[None]:
        self._modem, self._link = modem, ScriptedLink(modem, self.side)
        try:
            if self.v34 and not modem.primary_channel:
                self._last_sent = "V.8"
                self._depart(0.0, "V.34", "V.21")
                raise Departed
            for action in self.script.actions:
                yield from self._play(action) if isinstance(action, Send) else self._await(action)
            is_cut_short = self.script.is_cut_short
        except Departed:
            is_cut_short = True
        self.is_played = True
        if is_cut_short and not (self._last and self._last.fcf is Fcf.DCN):
            yield from modem.await_silence(LONGER_THAN_A_GAP, modem.now + timers.T2)
            yield from self._send(Frame(Fcf.DCN))
        elif self._last is self._link.last_sent and self._last and self._last.fcf in INVITE_DATA:
            yield from self._hear(timers.T2)  # the record ends here, but the sender need not

    def _play(self, action: Send) -> Steps[None]:
        modem, self._early = self._modem, None
        if action.pause < LISTENING_PAUSE:
            yield from modem.pause(max(action.pause - timers.GAP, 0.0))
        elif frame := (yield from self._hear(action.pause - timers.GAP)):
            self._unprompted(action, frame)
        if isinstance(signal := action.signal, Payload):
            self._last_sent = "the data"
            short = signal.short_training
            short = self._link.state.short_training if short is None else short
            if signal.frames:
                yield from modem.send_block(signal.carrier, short, signal.frames)
            else:
                yield from modem.send_data(signal.carrier, short, signal.data)
            return
        yield from self._send_frames(signal)
        until = modem.now + timers.T1
        while action.until_answered and modem.now < until:
            self._early = yield from self._hear(timers.T4)
            if self._early:
                return
            yield from self._send_frames(signal)

    def _unprompted(self, action: Send, frame: Frame) -> None:
        if not self.script.analysis.hides(action.t - action.pause, action.t, self.side.other):
            self._depart(action.t - action.pause, SILENCE, str(frame))
            raise Departed

    def _await(self, action: Expect) -> Steps[None]:
        frame, self._early = self._early, None
        recorded = action.step.frame if action.step else None
        frame = frame or (yield from self._hear(self._timeout(action)))
        if recorded is None or recorded.fcf is not Fcf.RNR:
            frame = yield from self._until_ready(frame)
        if action.step and recorded and frame and _is_same_signal(recorded, frame):
            self._compare(action.step, frame)
        elif recorded and frame and self._is_as_good(recorded.fcf, frame.fcf):
            self.differences.append(f"{frame} at {action.t:.1f} s, in place of {recorded}")
        elif action.step or (action.allowed and not (frame and frame.fcf in action.allowed)):
            names = " or ".join(sorted(Fcf(fcf).label for fcf in action.allowed))
            expected = str(recorded or f"what must have been {names}")
            self._depart(action.t, expected, str(frame or SILENCE))
            raise Departed

    def _is_as_good(self, recorded: int, heard: int) -> bool:
        """Whether the script can go on as if it had heard what the record has."""
        is_after_eom = self._link.state.ending is Fcf.EOM and {recorded, heard} == DIS_OR_DTC
        return is_after_eom or (recorded, heard) == (Fcf.RTP, Fcf.MCF)

    def _timeout(self, action: Expect) -> float:
        if self._last is None:
            return timers.T0
        is_phase_b = action.step is not None and action.step.fcf in DIS_OR_DTC
        usual = timers.T2 + timers.T4
        return max(action.pause + timers.T2, timers.T1 if is_phase_b else usual)

    def _until_ready(self, frame: Frame | None) -> Steps[Frame | None]:
        until = self._modem.now + timers.T5
        while frame and frame.fcf is Fcf.RNR and self._modem.now < until:
            yield from self._send(Frame(Fcf.RR))
            frame = yield from self._hear(timers.T2)
        return frame

    def _compare(self, step: Step, frame: Frame) -> None:
        # After a first training, T.30 leaves the order of the rates to the sender.
        rate_is_free = self._has_trained
        self._has_trained |= frame.fcf is Fcf.DCS
        if step.frame is None or not self._frames_are_exact:
            return
        if texts := contrast(step.frame, frame, rate_is_free=rate_is_free):
            self._depart(step.t, *texts)
            if frame.fcf is Fcf.PPR:
                raise Departed
        elif frame.fcf in (*DIS_OR_DTC, Fcf.DCS) and (text := changed_fields(step.frame, frame)):
            self.differences.append(f"{frame} at {step.t:.1f} s: {text}")

    def _depart(self, t: float, expected: str, found: str) -> None:
        self.departures.append(departure(t, self.side.other, self._last_sent, expected, found))

    def _send(self, frame: Frame) -> Steps[None]:
        return self._send_frames((HeardFrame(frame.octets(self.side is Side.CALLER), True),))

    def _send_frames(self, frames: tuple[HeardFrame, ...]) -> Steps[None]:
        if not (self._can_damage or frames[-1].good):
            return
        yield from self._link.send_octets([f.octets for f in frames if f.good or self._can_damage])
        if frames[-1].good:
            self._last, self._last_sent = self._link.last_sent, str(self._link.last_sent)
        else:
            self._link.state.data_is_due = False

    def _hear(self, seconds: float) -> Steps[Frame | None]:
        """The other side's next message, with any data before it and any TCF after it."""
        link = self._link
        until = link.now + seconds
        if self._last is link.last_sent and (yield from link.hear_fast(until)):
            until = link.now + timers.T2
        while not isinstance(heard := (yield from link.next_message(until)), Message):
            if heard is NoMessage.SILENCE or link.now >= until:
                return None
        self._last = heard.frame
        if heard.fcf is Fcf.DCS:
            yield from link.hear_fast(link.now + timers.T4, is_tcf=True)
        return heard.frame


def _is_same_signal(recorded: Frame, heard: Frame) -> bool:
    """PPS and EOR must also carry the same page command."""
    has_second = heard.fcf in (Fcf.PPS, Fcf.EOR)
    return recorded.fcf == heard.fcf and not (
        has_second and recorded.second_fcf != heard.second_fcf
    )
