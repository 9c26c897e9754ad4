"""Gathers the recorded signals of a call into steps, and tells what each step is."""

import math
import re
from bisect import bisect
from collections.abc import Iterator
from itertools import pairwise

from faxemu.analysis.steps import Step, StepKind
from faxemu.capture.call import LOGS, Call, Source
from faxemu.findings import Side
from faxemu.modem.hdlc import Deframer
from faxemu.t30 import timers
from faxemu.t30.carriers import Carrier, Modulation
from faxemu.t30.ecm import FCD_HEADER
from faxemu.t30.frames import FINAL, PAGE_COMMANDS, Fcf
from faxemu.t30.grammar import CAPABILITIES, DIS_OR_DTC, INVITE_DATA, SETUPS
from faxemu.t30.messages import Message, ModeFollower
from faxemu.t30.signals import CarrierSignal, FrameSignal, Signal, ToneSignal

LONGEST_ECHO = 1.5  # seconds from a signal to an echo that is too damaged to compare
FALSE_START = 1.0  # seconds within which a gateway corrects the training that it announced
SHORTEST_FRAME = 2  # octets; less than this is what a carrier leaves as it drops

REPEAT_SECONDS = 4.5  # a command this soon after MCF is a repeat, with no page before it
PAUSE_SECONDS = 2.5  # frames further apart are not of one burst, unless a carrier says so
EDGE_SECONDS = 0.05  # by which a frame may seem to outlast its carrier
ECHO_SECONDS = 2.5  # within which the same frame from the other side is an echo
EOL = re.compile("0{11}1")
RTC = re.compile("0{11}1(1?0{11,19}1){4}")
TAIL_OCTETS = 1024  # more than a modem adds after RTC


def build_ladder(call: Call) -> list[Step]:
    """Carriers that held nothing at all are left out."""
    signals, echoes = _without_echoes(call.signals)
    steps = [s for s in _bursts(signals) if s.frames or s.tone or not s.carrier.is_control]
    steps += (Step(StepKind.ECHO, echo.t, echo.end, echo.side, frames=[echo]) for echo in echoes)
    steps.sort(key=lambda step: step.t)
    if call.source in (Source.AUDIO, Source.T38):
        _mark_strays(steps)
    hides_rate = False
    if modem_rate := first_v34_rate(signals):
        hides_rate = all(step.carrier.is_control for step in steps)
        # What is on the primary channel before any message is the modems' own training.
        start = next((step.t for step in steps if step.frames), math.inf)
        steps = [step for step in steps if step.t > start or step.frames or step.tone]
    classifier = _Classifier(modem_rate)
    for step in steps:
        step.is_reconstructed = call.source is Source.SUMMARY
        step.log = call.log if call.source in LOGS else None
        step.hides_rate = hides_rate
        classifier.read(step)
    tells_only_of_frames = call.source in (Source.MODEM, Source.SUMMARY)
    if tells_only_of_frames and all(step.carrier.is_control for step in steps):
        steps = sorted([*steps, *_implied(steps)], key=lambda step: step.t)
    return steps


def first_v34_rate(signals: list[Signal]) -> Carrier | None:
    """The first rate of the primary channel. None if the call was not on V.34.

    If only the control channel is in the capture, the fastest rate stands for the unknown one.
    """
    carriers = [s.carrier for s in signals if isinstance(s, (CarrierSignal, FrameSignal))]
    unknown = Carrier.V34_33600 if any(carrier.is_v34 for carrier in carriers) else None
    return next((carrier for carrier in carriers if carrier.modulation is Modulation.V34), unknown)


def _implied(steps: list[Step]) -> Iterator[Step]:
    """The TCFs and pages between the V.21 frames, which are all that a Class 2 modem shows."""
    for before, after in pairwise(step for step in steps if step.frame):
        mode = before.mode
        if not (mode or before.is_reconstructed) or before.side is after.side:
            continue
        if before.fcf is Fcf.DCS and after.fcf in (Fcf.CFR, Fcf.FTT):
            kind, side = StepKind.TCF, before.side
        elif before.fcf in INVITE_DATA and after.fcf in (Fcf.PPS, *PAGE_COMMANDS):
            is_ecm = mode.ecm if mode else after.fcf is Fcf.PPS
            kind, side = StepKind.BLOCK if is_ecm else StepKind.PAGE, after.side
            if not mode and before.fcf is Fcf.MCF and after.t - before.end < REPEAT_SECONDS:
                continue
        else:
            continue
        end = max(before.end, after.t - timers.PREAMBLE)
        carrier = mode.carrier if mode else Carrier.V21  # which stands for a rate that is unknown
        yield Step(kind, before.end, end, side, carrier, dis=before.dis, mode=mode, log=before.log)


def _without_echoes(signals: list[Signal]) -> tuple[list[Signal], list[FrameSignal]]:
    """An echo is a copy of a frame that the other side has just sent."""
    originals: list[Signal] = []
    echoes: list[FrameSignal] = []
    sent: dict[tuple[Side, bytes], float] = {}
    for signal in signals:
        if isinstance(signal, FrameSignal) and signal.good and signal.carrier.is_control:
            if signal.t - sent.get((signal.side.other, signal.octets), -math.inf) < ECHO_SECONDS:
                echoes.append(signal)
                continue
            sent[signal.side, signal.octets] = signal.t
        originals.append(signal)
    # A capture can begin between a frame and its echo. The same DIS from both sides shows that.
    frames = [signal for signal in originals if isinstance(signal, FrameSignal)]
    later = {(frame.side.other, frame.octets) for frame in frames if frame.t > ECHO_SECONDS}
    orphans = [f for f in frames if f.t < ECHO_SECONDS and f.good and (f.side, f.octets) in later]
    orphans = [frame for frame in orphans if frame.carrier.is_control]
    return [signal for signal in originals if signal not in orphans], echoes + orphans


def _bursts(signals: list[Signal]) -> list[Step]:
    steps: list[Step] = []
    latest: dict[Side, Step] = {}
    for signal in signals:
        if isinstance(signal, ToneSignal):
            steps.append(Step(StepKind.TONE, signal.t, signal.end, signal.side, tone=signal.name))
        elif isinstance(signal, (CarrierSignal, FrameSignal)):
            step = latest.get(signal.side)
            if isinstance(signal, CarrierSignal) or not step or not _holds(step, signal, steps[-1]):
                kind = StepKind.MESSAGE if signal.carrier.is_control else StepKind.BLOCK
                step = Step(kind, signal.t, signal.end, signal.side, signal.carrier)
                latest[signal.side] = step
                steps.append(step)
            if isinstance(signal, CarrierSignal):
                step.burst = signal
            else:
                step.frames.append(signal)
                step.end = max(step.end, signal.end)
    return steps


def _holds(step: Step, frame: FrameSignal, last: Step) -> bool:
    """Whether the frame is part of this step of its side. `last` is the newest of either side."""
    if step.carrier.is_control != frame.carrier.is_control:
        return False
    if step.burst:
        return frame.t <= step.burst.end + EDGE_SECONDS
    if step is not last:
        return False
    if step.kind is StepKind.BLOCK:
        return True
    before = step.frames[-1]
    is_over = before.good and before.octets[1:2] == bytes([FINAL])
    return not is_over and frame.t - before.end < PAUSE_SECONDS + len(frame.octets) * 8 / 300


class _Classifier:
    """Goes through the steps in order, and sets the kind, the DIS and the DCS of each."""

    def __init__(self, modem_rate: Carrier | None) -> None:
        self._state = ModeFollower(modem_rate)
        self._previous: Step | None = None
        self._latest: dict[Side, Step] = {}
        self._dis_sender: Side | None = None

    def read(self, step: Step) -> None:
        if not step.is_signal:
            return
        if step.carrier.modulation is Modulation.V34:
            self._state.follow_modems(step.carrier)
        elif step.kind is StepKind.BLOCK and not any(frame.good for frame in step.frames):
            step.kind = self._kind_of_data(step)
        elif step.frame:
            self._state.follow(Message([*step.parsed, step.frame]))
        step.dis, step.mode, self._previous = self._state.dis, self._state.mode, step
        self._latest[step.side] = step
        if step.fcf in DIS_OR_DTC:
            self._dis_sender = step.side
        elif step.fcf in (Fcf.DCS, Fcf.CTC) and step.side is self._dis_sender:
            step.dis = None  # it answers a DTC that the capture lacks

    def _kind_of_data(self, step: Step) -> StepKind:
        if self._is_tcf(step):
            return StepKind.TCF
        if step.frames:
            return StepKind.BLOCK
        # Some gateways pass ECM frames on as plain data.
        ecm = self._state.mode.ecm if self._state.mode else None
        frames = [] if ecm is False else list(_deframed(step))
        if any(frame.good and frame.octets.startswith(FCD_HEADER) for frame in frames):
            step.frames = frames
        return StepKind.BLOCK if step.frames or (ecm and not has_rtc(step.data)) else StepKind.PAGE

    def _is_tcf(self, step: Step) -> bool:
        if step.zero_seconds > max(0.3, step.data_seconds / 2):
            return True
        before = self._previous
        if before is None or step.data_seconds > 4.0:
            return False
        own = self._latest.get(step.side)
        if own and own.fcf in SETUPS and step.t < min(own.end + 1.0, before.end):
            return True  # whatever the other side is saying meanwhile
        if before.side is not step.side:  # the DCS went unheard
            return not step.data and before.fcf in (Fcf.DIS, Fcf.DTC, Fcf.FTT)
        is_damaged = before.kind is StepKind.MESSAGE and not before.frame
        return before.fcf in (Fcf.DCS, Fcf.NSS) or (is_damaged and step.t - before.end < 1.0)


def line_bits(data: bytes) -> str:
    """As "0" and "1", in the order of sending."""
    return f"{int.from_bytes(data, 'little'):0{8 * len(data)}b}"[::-1]


def has_rtc(data: bytes) -> bool:
    return RTC.search(line_bits(data[-TAIL_OCTETS:])) is not None


def _deframed(step: Step) -> Iterator[FrameSignal]:
    rate, start = step.carrier.bit_rate, step.end - step.data_seconds
    for octets, good, bits in Deframer().feed(step.data):
        end = max(step.t, start + bits / rate)
        t = max(step.t, end - 8 * len(octets) / rate)
        yield FrameSignal(t, end, step.side, octets, good, step.carrier)


def _mark_strays(steps: list[Step]) -> None:
    """Mark echoes, and noise that a demodulator took for a signal. For audio and T.38."""
    starts = [step.t for step in steps]
    for at, step in enumerate(steps):
        earlier = steps[bisect(starts, step.t - LONGEST_ECHO - 3.0) : at]
        if any(_is_echo(step, other) for other in earlier):
            step.kind = StepKind.ECHO
        elif step.kind is StepKind.MESSAGE and _is_noise(step):
            step.kind = StepKind.STRAY
    signals = [step for step in steps if step.is_signal]
    first = next((step for step in signals if step.frame), None)
    for at, step in enumerate(signals):
        is_early = first and step.t < first.t and first.fcf in CAPABILITIES | SETUPS
        if not step.carrier.is_control and (is_early or _is_false_training(signals, at)):
            step.kind = StepKind.STRAY


def _is_echo(step: Step, other: Step) -> bool:
    """For tones, carriers and damaged frames. `_without_echoes` finds echoes of whole frames."""
    if other.side is step.side or step.frame or other.kind is not step.kind:
        return False
    is_in_step = step.t - other.t < LONGEST_ECHO and step.t < other.end
    if step.kind is StepKind.MESSAGE:
        heads = {frame.octets[:3] for frame in other.frames if frame.good}
        return is_in_step and any(frame.octets[:3] in heads for frame in step.frames)
    if step.kind is StepKind.TONE:
        return is_in_step and step.tone == other.tone
    return step.t - other.t < LONGEST_ECHO


def _is_noise(step: Step) -> bool:
    return all(not frame.good and len(frame.octets) < SHORTEST_FRAME for frame in step.frames)


def _is_false_training(signals: list[Step], at: int) -> bool:
    """Whether it is a fast carrier that held nothing, and that neither side reacted to."""
    step, later = signals[at], signals[at + 1 : at + 5]
    if at < 3 and step.end == step.t:  # T.38 redundancy repeats it from before the capture
        return True
    if step.data or step.frames or not any(s.frame and s.fcf is not Fcf.DCN for s in later):
        return False
    is_corrected = not later[0].carrier.is_control and later[0].t - step.end < FALSE_START
    if is_corrected:
        return True
    own = next((s for s in later if s.side is step.side), None)
    is_page = own is None or not own.frame or own.fcf in (Fcf.PPS, *PAGE_COMMANDS)
    before = next((s for s in reversed(signals[max(at - 4, 0) : at]) if s.is_signal), None)
    is_tcf = before is None or not before.frame or before.fcf in SETUPS
    return not (is_page or is_tcf)
