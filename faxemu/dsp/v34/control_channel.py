"""The procedures of the control channel: its start-up, its frames and its turn-off (12.4 to 12.8).

Each is the same for the source and the recipient, but for which of them leads. A procedure that
cannot go on raises the retrain that is due, and the modem starts again from there.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from faxemu.dsp.buffer import SampleBuffer
from faxemu.dsp.events import FrameReceived
from faxemu.dsp.framing import FLAG_BITS
from faxemu.dsp.levels import RATE, Complexes, Samples
from faxemu.dsp.v34.control import AC, ALT, PPH, SH, TRAINING_RATE, ControlTransmitter
from faxemu.dsp.v34.control_receiver import (
    TURN_ONES,
    ControlEvent,
    ControlReceiver,
    MPhHeard,
    Signal,
    SignalHeard,
)
from faxemu.dsp.v34.dpsk import BAUD
from faxemu.dsp.v34.events import Event
from faxemu.dsp.v34.info import E, MPh
from faxemu.dsp.v34.line import Line, Steps

ANSWER_SECONDS = 3.0  # for each of the far end's signals (12.4.3, 12.4.4, 12.6)
AC_SECONDS = 8.0  # after which nobody is there; 12.8.1 sets no limit
GAP_SECONDS = 0.069  # between channels: 70 ± 5 ms, with or without the tails of their pulses

_PIECE = 12  # symbols that are made at a time
_LEAST_ALT = 24  # symbols: 16 to 120 are allowed, and the far descrambler needs 12
_TURN_OFF = 4  # symbols of ones (12.6.3)
_TONE_SECONDS = 0.2  # from a loss of carrier until the tone of a retrain is known
_LATEST_ECHO, _FAINTEST_ECHO = 2.0, -80.0  # seconds after the far end's PPh, and dBm0
_STALL_SECONDS = 0.7  # without any sound, which is how silence comes from some gateways


@dataclass
class Retrain(Exception):
    """Of the `primary` channel (12.7), or of the control channel (12.8)."""

    primary: bool
    ours: bool  # We begin it, and the far end responds.


class GiveUp(Exception):
    """The far end has gone, or no retrain helps."""


@dataclass
class Block:
    """The frames for one turn on the primary channel, as bits. More may come until it is closed."""

    frames: deque[bytes] = field(default_factory=deque)
    is_closed: bool = False


class _LateEcho:
    """`excess` is how long after the far end's first PPh the echo of our own came.

    If an echo outlasts the round trip so, that of the recipient's last flags would lie on the first
    frames of every block. So the source holds its ones until it has passed.
    """

    def __init__(self, heard: SampleBuffer, is_caller: bool, position: int) -> None:
        self.excess = 0.0
        self._receiver = ControlReceiver(heard, is_caller, position, _FAINTEST_ECHO)
        self._ours = self._theirs = math.inf  # when each PPh came

    def listen(self, far: list[ControlEvent]) -> None:
        self._theirs = min(self._theirs, _first_pph(far))
        if self._receiver.position / RATE < min(self._ours, self._theirs + _LATEST_ECHO):
            self._ours = _first_pph(self._receiver.step())
            if self._theirs < self._ours < math.inf:
                self.excess = self._ours - self._theirs


def _first_pph(events: list[ControlEvent]) -> float:
    times = (e.t for e in events if isinstance(e, SignalHeard) and e.signal is Signal.PPH)
    return min(times, default=math.inf)


class ControlChannel:
    """`queue` holds what is to be sent, in order: frames as bits, and blocks."""

    _receiver: ControlReceiver
    _echo: _LateEcho

    def __init__(
        self, line: Line, is_caller: bool, level: float, report: Callable[[Event], None]
    ) -> None:
        self.queue: deque[bytes | Block] = deque()
        self.rate = TRAINING_RATE  # bit/s, at which we send
        self.sending_until = 0.0  # when the last frame will have gone
        self.requested: Retrain | None = None  # by the modem's owner
        self.is_receiving_frame = False
        self.has_answered = False  # The far end has sent PPh since the last training.
        self._line, self._is_caller, self._level, self._report = line, is_caller, level, report
        self._transmitter: ControlTransmitter | None = None
        self._bits_sent = 0  # of the first frame in the queue
        self._far: set[Signal] = set()  # heard since the far end's last PPh or Sh
        self._far_offer: MPh | None = None
        self._frames: list[FrameReceived] = []  # heard, and not yet reported
        self._heard_at = 0.0  # when sound last came

    # Listening

    def listen_from(self, position: int) -> None:
        """After each training, since the tones of phase 2 must not be taken for a retrain."""
        self._receiver = ControlReceiver(self._line.heard, not self._is_caller, position)
        self._echo = _LateEcho(self._line.heard, self._is_caller, position)
        self._far.clear()
        self.has_answered = False

    def listen(self, *, answers_ac: bool = True) -> None:
        """Take note of what has come, and raise the retrain that the far end asks for."""
        position = self._receiver.position
        events = self._receiver.step()
        self._echo.listen(events)
        for event in events:
            match event:
                case SignalHeard(signal=Signal.PPH | Signal.SH | Signal.AC):
                    self._far, self._far_offer = {event.signal}, None
                case SignalHeard():
                    self._far.add(event.signal)
                case MPhHeard():
                    self._far_offer = event.parameters
                case FrameReceived() if event.good or not self.has_heard(Signal.ONES):
                    self._frames.append(event)
        if self._receiver.position > position:
            self._heard_at = self._line.now
        if self._take(Signal.TONE):
            raise Retrain(primary=True, ours=False)
        if self._take(Signal.AC) and answers_ac:
            raise Retrain(primary=False, ours=False)

    def listen_until(self, until: float) -> Steps[None]:
        while self._line.now < until:
            yield
            self.listen()

    @property
    def has_carrier(self) -> bool:
        return self._receiver.is_on

    @property
    def far_rate(self) -> int:
        """In bit/s, as heard."""
        return self._receiver.rate

    def has_heard(self, *signals: Signal) -> bool:
        return not self._far.isdisjoint(signals)

    def _take(self, signal: Signal) -> bool:
        """Whether it has been heard since it was last taken."""
        is_new = signal in self._far
        self._far.discard(signal)
        return is_new

    def _await(
        self, condition: Callable[[], object], until: float, *, answers_ac: bool = True
    ) -> Steps[None]:
        """Every recovery timer ends the same way: we retrain the control channel."""
        while True:
            self.listen(answers_ac=answers_ac)
            if condition():
                return
            if self._line.now >= until:
                raise Retrain(primary=False, ours=True)
            yield

    # Starting

    def start(self, offer: MPh, *, leads: bool, answers_ac: bool = True) -> Steps[MPh]:
        """Exchange PPh, MPh and E (12.4), and return the far end's MPh.

        The end that `leads` sends its PPh first: the source, the recipient that wants another rate
        (12.6.2.3), or the end that responds to AC (12.8.2).
        """
        line = self._line
        if not leads:
            yield from self._await(lambda: self.has_heard(Signal.PPH), line.now + ANSWER_SECONDS)
        until = self._open(PPH) + ANSWER_SECONDS
        yield from self._await(lambda: self._take(Signal.PPH), until, answers_ac=answers_ac)
        self.has_answered = True
        # Twice, as in the figures: the far end may be too late for the first.
        self._send(2 * offer.bits(), then=offer.bits())
        yield from self._await(lambda: self._far_offer, line.now + ANSWER_SECONDS)
        far = self._far_offer
        assert far is not None
        self.rate = min(offer.control_rate, far.control_rate)  # Table 23, bit 50
        yield from self._enter_data(line.now + ANSWER_SECONDS)
        return far

    def resynchronise(self, offer: MPh, *, is_source: bool) -> Steps[MPh | None]:
        """Come back from the primary channel with no change (12.6).

        Returns the recipient's MPh if it wanted a change after all (12.6.1.3).
        """
        until = self._open(SH) + ANSWER_SECONDS
        if is_source:
            yield from self._await(lambda: self.has_heard(Signal.SH, Signal.PPH), until)
            if self.has_heard(Signal.PPH):
                return (yield from self.start(offer, leads=False))
            self._send(ALT * _LEAST_ALT)
        self._far.discard(Signal.SH)
        yield from self._enter_data(until)
        return None

    def ask_for_retrain(self) -> Steps[None]:
        """Send AC until the far end answers with PPh (12.8.1)."""
        self._far.clear()
        transmitter = self._burst()
        self._line.keep_sending(lambda: transmitter.signal(np.resize(AC, _PIECE)))
        until = self._line.now + AC_SECONDS
        while not self.has_heard(Signal.PPH):
            if self._line.now >= until:
                raise GiveUp
            yield
            self.listen()

    def _open(self, signal: Complexes) -> float:
        """Send PPh or Sh, and then ALT for as long as it takes. Returns when the first ends."""
        self._line.send(self._burst().signal(signal))
        end = self._line.sent_until
        self._send(ALT * _LEAST_ALT, then=ALT * _PIECE)
        return end

    def _enter_data(self, until: float) -> Steps[None]:
        self._send(E)
        self._send(2 * FLAG_BITS, then=3 * FLAG_BITS, rate=self.rate)  # T.30 F.3.1.4
        yield from self._await(lambda: self.has_heard(Signal.E), until)
        self._far.discard(Signal.PPH)  # It was sent twice if our retrains crossed.

    # Frames

    def exchange_frames(self, until: Callable[[], object]) -> Steps[None]:
        """Send the frames of the queue, with flags between, and report those that come."""
        transmitter, self._bits_sent = self._burst(), 0
        self._line.keep_sending(lambda: transmitter.modulate(self._next_bits(), self.rate))
        try:
            while True:
                self.listen()
                self._report_frames()
                if until():
                    return
                if retrain := self.requested:
                    self.requested = None
                    raise retrain
                is_stalled = self._line.now > self._heard_at + ANSWER_SECONDS
                if is_stalled or self.has_heard(Signal.LOSS, Signal.PPH, Signal.SH):
                    # We retrain (T.30 F.3.1.5), unless this is the silence before a tone.
                    yield from self._await(lambda: False, self._line.now + _TONE_SECONDS)
                self.is_receiving_frame = self._receiver.is_in_frame
                yield
        finally:
            self.is_receiving_frame = False
            self._report_frames()

    def _next_bits(self) -> bytes:
        """A frame stays in the queue until all of it has gone, so a retrain does not lose it."""
        if not self.queue or isinstance(frame := self.queue[0], Block):
            return 3 * FLAG_BITS
        rest, count = frame[self._bits_sent :], _PIECE * self.rate // BAUD
        if len(rest) >= 2 * count:
            self._bits_sent += count
            return rest[:count]
        self.queue.popleft()
        self._bits_sent, self.sending_until = 0, self._line.sent_until + 3 * _PIECE / BAUD
        return rest

    def _report_frames(self) -> None:
        for frame in self._frames:
            self._report(frame)
        self._frames.clear()

    # Ending

    def ask_for_primary(self) -> Steps[None]:
        """Send ones until the recipient's flags have stopped (T.30 F.3.2.3)."""

        def has_stopped() -> bool:
            is_stalled = self._line.now > self._heard_at + _STALL_SECONDS
            return is_stalled or self.has_heard(Signal.LOSS, Signal.ONES)

        self._send(FLAG_BITS + TURN_ONES, then=b"\1" * 2 * _PIECE, rate=self.rate)
        yield from self._await(has_stopped, self._line.sent_until + ANSWER_SECONDS)
        self._report_frames()
        yield from self.listen_until(self._line.now + self._echo.excess)

    def turn_off(self) -> None:
        """End our carrier with a few ones (12.6.3)."""
        self._send(b"\1" * (_TURN_OFF * self.rate // BAUD), rate=self.rate)
        self._line.send(self._burst().finish())
        self._transmitter = None

    def cut(self) -> None:
        self._line.cut()
        self._transmitter = None

    def _burst(self) -> ControlTransmitter:
        self._transmitter = self._transmitter or ControlTransmitter(self._is_caller, self._level)
        return self._transmitter

    def _send(self, bits: bytes, then: bytes = b"", rate: int = TRAINING_RATE) -> None:
        """Queue `bits`, and `then` repeat others until something else is sent."""
        transmitter = self._burst()

        def more() -> Samples:
            return transmitter.modulate(then, rate)

        self._line.send(transmitter.modulate(bits, rate))
        self._line.keep_sending(more if then else None)
