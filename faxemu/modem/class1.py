"""The Class 1 driver (T.31): what T.30 asks of a modem, said in AT commands.

ECM frames are built and found in software, over +FTM and +FRM, because many modems take +FTH and
+FRH only for V.21.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from enum import Enum, auto

from faxemu.findings import Rule
from faxemu.modem import dle, hdlc
from faxemu.modem.at_channel import CONNECT, ERROR, NO_CARRIER, OK, AtChannel
from faxemu.modem.quirks import FrameReader, Pacer
from faxemu.modem.settings import Flow, ModemSettings
from faxemu.modem.signal_trace import SignalTrace
from faxemu.t30 import timers
from faxemu.t30.carriers import FAST_CARRIERS, Carrier, Modulation
from faxemu.t30.frames import Fcf
from faxemu.t30.result import Outcome
from faxemu.t30.transceiver import (
    LONGEST_TURNAROUND,
    MOST_FRAMES,
    STALLED_DATA,
    CallEnded,
    FrameBurst,
    HeardFrame,
    Reception,
    Steps,
)

SLOWEST_TRAINING = Carrier.V17_14400.training_seconds()
GAP_AND_TCF = timers.GAP + timers.GAP_TOLERANCE + timers.TCF + timers.TCF_TOLERANCE
PREAMBLE_WAIT = 2 * timers.PREAMBLE
AFTER_BAD_FRAME = 1.2  # for the next one, if the damaged frame was not the final one
TOO_SOON = 0.35  # a wrong carrier this early is the tail of the last one, or its echo
AFTER_RCP = 0.5  # seconds of data after which the modem has missed the end of the carrier
RETRY_PAUSE = 0.02
FAST_MODEM_SKIPS = 0.75  # seconds: it jumps over a wait for a signal that is no longer
# Six ones are two whole T.4 code words, so a receiver that decodes these is in step at the EOL.
# Some modems omit the leading ones, and others lose what comes too soon after their CONNECT.
LEAD_IN = 24 * b"\xff"

# Some modems repeat CONNECT before a frame, or follow it with a result and no frame at all.
_RESULT_FOR_FRAME = re.compile(rb"[\r\n]+(CONNECT|OK|ERROR|NO CARRIER|\+FCERROR)\r\n")
_END_OF_FRAME = re.compile(rb"\x10\x03(?=[\r\n]*(?:OK|ERROR|NO CARRIER|\+FCERROR)\r)")


def class1_code(carrier: Carrier, short_training: bool = False) -> int:
    """The number that follows +FTM and +FRM (T.31 Table 6). Only V.17 has a short training."""
    code = carrier.bit_rate // 100
    return code + 1 + short_training if carrier.modulation is Modulation.V17 else code


# Class 1 number: the carrier, and whether its training is short.
CLASS1_CODES = {
    class1_code(carrier, short): (carrier, short)
    for carrier in (*FAST_CARRIERS, Carrier.V21)
    for short in (True, False)
}


class State(Enum):
    IDLE = auto()
    LISTENING = auto()  # a command is running that any character aborts
    FRAME_COMING = auto()  # CONNECT has come for +FRH, or for the dial that implies it
    FRAME_WANTED = auto()  # the same for +FTH, or for the answer
    SENDING = auto()


class Class1Driver:
    """A `Transceiver`. Its `state` lets a call that is cut short in mid-command still say DCN."""

    primary_channel = None

    def __init__(self, at: AtChannel, settings: ModemSettings, state: State = State.IDLE) -> None:
        self.at = at
        self.settings = settings
        self.state = state
        self.carrier_began = at.now
        self._signals = SignalTrace(at.trace)
        self.fast_carrier_at = -math.inf
        self._reader = FrameReader(settings)
        self._pacer = Pacer(at, limits_writes=settings.flow is not Flow.HARDWARE)
        self._v21_ended = -math.inf  # the far end's last
        self._training = SLOWEST_TRAINING  # of any TCF after that
        self._carrier_lingers = False
        self._has_lost_data = False  # ECM mends that, so its blocks are paced only afterwards
        self._has_fts, self._has_frs = settings.has_fts, settings.has_frs
        self._sent_last = False
        self._quiet_at: float | None = None
        self._unquiet_turnarounds = 0

    @property
    def now(self) -> float:
        return self.at.now

    @property
    def skipped_wait(self) -> float:
        return FAST_MODEM_SKIPS if self.at.is_fast else 0.0

    def pause(self, seconds: float) -> Steps[None]:
        return self.at.pause(seconds)

    def await_silence(self, seconds: float, until: float) -> Steps[bool]:
        yield from self.settle()
        if self._has_frs:
            code = yield from self._listen(f"+FRS={round(100 * seconds)}", until)
            self._has_frs = code in (OK, None)
            if code is None:
                return False
        if not self._has_frs:
            if max(self._v21_ended, self.now - 2 * TOO_SOON) < self.fast_carrier_at:
                yield from self.pause(min(seconds, until - self.now))
                return False
            # With no way to hear silence, a long wait must outlast any TCF after the last frame.
            quiet_at = (
                self._v21_ended + self._training + GAP_AND_TCF if seconds > 2 * timers.GAP else 0.0
            )
            yield from self.pause(max(min(seconds, 0.08), min(quiet_at, until) - self.now))
        self._quiet_at = self.now
        return True

    def send_frames(self, frames: Sequence[bytes]) -> Steps[None]:
        if self.state is not State.FRAME_WANTED and not (yield from self._begin("+FTH=3")):
            raise CallEnded(Outcome.MODEM_FAILED, "the modem refused to send (AT+FTH=3)")
        self.state, self._sent_last, self._carrier_lingers = State.SENDING, True, False
        code: str | None = CONNECT
        for frame in frames:
            if code == CONNECT:
                self.at.write(dle.stuff(frame) + dle.END)
                until = self.now + PREAMBLE_WAIT + 2 * timers.LONGEST_FRAME
                code = (yield from self.at.reply(until)).code
        if code == CONNECT:  # a stray one, or the modem did not see that the frame was final
            code = (yield from self.at.reply(self.now + PREAMBLE_WAIT + timers.LONGEST_FRAME)).code
        self._signals.sent_frames(self.carrier_began, self.now, frames)
        yield from self._end_sending(code)

    def send_data(
        self, carrier: Carrier, short_training: bool, data: bytes, *, framed: bool = False
    ) -> Steps[bool]:
        stream = data
        if any(data):  # a page, not TCF. Some modems hold back its end.
            zeros = int(self.settings.trailing_zeros * carrier.bit_rate) // 8
            stream = LEAD_IN + data + bytes(zeros)
        sent = yield from self._send_fast(carrier, short_training, stream, any(data))
        self._signals.data(self.carrier_began, self.now, True, carrier, short_training, data)
        return sent

    def send_block(
        self, carrier: Carrier, short_training: bool, frames: Sequence[bytes]
    ) -> Steps[bool]:
        # With two flags between frames, one bit error cannot spoil both.
        stream = hdlc.encode(frames, carrier.flags_before_block, 2, 4)
        sent = yield from self._send_fast(carrier, short_training, stream, self._has_lost_data)
        self._has_lost_data |= not sent
        self._signals.sent_block(self.carrier_began, self.now, carrier, short_training, frames)
        return sent

    def begin_stream(self, carrier: Carrier, short_training: bool) -> Steps[None]:
        """Start a fast carrier, for data that may not all be at hand yet."""
        if not (yield from self._begin(f"+FTM={class1_code(carrier, short_training)}")):
            raise CallEnded(Outcome.MODEM_FAILED, f"the modem refused to send at {carrier} bit/s")
        self.at.obeys_xoff, self._sent_last = self.settings.flow is Flow.SOFTWARE, True
        self._carrier_lingers = True
        yield from self.pause(self.settings.training_delay)

    def add_to_stream(self, data: bytes) -> None:
        self.at.write(dle.stuff(data))

    def end_stream(self, seconds: float) -> Steps[bool]:
        """`seconds` of data are still to go out. False if the modem failed to send them all."""
        self.at.write(dle.END)
        until = self.now + 1.02 * seconds + self.settings.drain
        while (code := (yield from self.at.reply(until)).code) == CONNECT:
            pass
        is_whole = code == OK and not self.at.output
        yield from self._end_sending(code if is_whole or code != OK else ERROR)
        return is_whole

    def hear_frames(self, until: float) -> Steps[FrameBurst | None]:
        until += self.settings.late_flags
        while self.state is not State.FRAME_COMING:
            yield from self.settle()
            code = yield from self._listen("+FRH=3", until)
            if code is None or (code != CONNECT and self.now >= until):
                return None
            if code != CONNECT:
                self.fast_carrier_at = self.now if code == "+FCERROR" else self.fast_carrier_at
                yield from self.pause(5 * RETRY_PAUSE if code == ERROR else RETRY_PAUSE)
        burst = FrameBurst(self.now)
        self._sent_last = False
        while heard := (yield from self._hear_frame(is_first=not burst.frames)):
            burst.frames.append(heard)
            self._signals.heard_frame(self.now, heard)
            if heard.is_final or len(burst.frames) == MOST_FRAMES:
                break
            wait = timers.LONGEST_FRAME if heard.frame else AFTER_BAD_FRAME
            if (yield from self._listen("+FRH=3", self.now + wait)) != CONNECT:
                break
        self._signals.data(burst.began, self.now, False, Carrier.V21, False, b"")
        self._v21_ended, self._training = self.now, SLOWEST_TRAINING
        return burst

    def hear_data(
        self,
        carrier: Carrier,
        short_training: bool,
        until: float,
        enough: Callable[[bytearray], bool],
        *,
        framed: bool = False,
    ) -> Steps[Reception | None]:
        yield from self.settle()
        yield from self.pause(self.settings.turnaround if self._sent_last else 0.0)
        self._training = carrier.training_seconds()
        if not (yield from self._await_carrier(class1_code(carrier, short_training), until)):
            return None
        self._sent_last = False
        trained = self.now
        reception = Reception(began=trained - carrier.training_seconds(short_training))
        found: list[tuple[bytes, bool, int]] = []
        deframer, last_bit = hdlc.Deframer(), math.inf

        def is_enough(data: bytearray) -> bool:
            nonlocal last_bit
            for frame in deframer.feed(bytes(data[deframer.bits_seen // 8 :])) if framed else ():
                found.append(frame)
                if frame[1]:  # a good frame; after RCP only its copies are due
                    is_rcp = len(frame[0]) == 3 and frame[0][2] & ~1 == Fcf.RCP
                    last_bit = frame[2] + AFTER_RCP * carrier.bit_rate if is_rcp else math.inf
            return 8 * len(data) > last_bit or enough(data)

        yield from self._read_stream(reception, is_enough)
        found += deframer.feed(bytes(reception.data[deframer.bits_seen // 8 :])) if framed else []
        reception.frames = [HeardFrame(octets, good) for octets, good, _ in found]
        self._signals.heard_data(trained, self.now, carrier, short_training, reception, found)
        return reception

    def let_dcn_leave(self) -> Steps[None]:
        """Before hanging up. The modem, or a gateway beyond it, may still hold the end of it."""
        yield from self.settle()
        if self._sent_last and self.settings.hang_up_delay:
            yield from self._stay_silent(self.settings.hang_up_delay)

    def settle(self) -> Steps[None]:
        """Bring the modem back to command state."""
        state, self.state = self.state, State.IDLE
        if state in (State.LISTENING, State.FRAME_COMING):
            yield from self.at.abort()
        elif state is not State.IDLE:
            self.at.output.clear()
            self.at.write(dle.END if state is State.FRAME_WANTED else b"\0" + dle.END)
            until = self.now + 2 * timers.LONGEST_FRAME
            while (code := (yield from self.at.reply(until)).code) == CONNECT:
                self.at.write(dle.END)
            self.at.obeys_xoff = False
            if code is None:
                yield from self.at.regain_attention()

    def _listen(self, command: str, until: float) -> Steps[str | None]:
        """Run a command that waits on the line. None means that it was aborted at `until`."""
        self.state, self._quiet_at = State.LISTENING, None
        reply = yield from self.at.command(command, until - self.now)
        if reply.code is None:
            yield from self.settle()
        elif reply.code != CONNECT:
            self.state = State.IDLE
        elif command.startswith("+FRH") or any(line.startswith("+FRH") for line in reply.lines):
            self.state = State.FRAME_COMING
        return reply.code

    def _await_carrier(self, code: int, until: float) -> Steps[bool]:
        """Run +FRM until it connects. False if V.21 came instead, or nothing."""
        too_soon, before = self.now + TOO_SOON, self.fast_carrier_at
        while (result := (yield from self._listen(f"+FRM={code}", until))) != CONNECT:
            if result == NO_CARRIER and self.now >= too_soon:
                # A training failed. But if that is said again at once, it is said of V.21.
                if self.now < self.fast_carrier_at + TOO_SOON:
                    self.fast_carrier_at = before
                    return False
                before, self.fast_carrier_at = self.fast_carrier_at, self.now
            # Some modems say ERROR for a wrong carrier.
            if result is None or self.now >= (until if result == NO_CARRIER else too_soon):
                return False
            yield from self.pause(5 * RETRY_PAUSE if result == ERROR else RETRY_PAUSE)
        return self.state is not State.FRAME_COMING  # as it is under +FAR=1, if V.21 came

    def _begin(self, command: str) -> Steps[bool]:
        """Leave the gap, then start a carrier."""
        yield from self.settle()
        if self._quiet_at != self.now:
            yield from self._leave_gap()
        for _ in range(2):
            self.state, self._quiet_at, self.carrier_began = State.SENDING, None, self.now
            code = (yield from self.at.command(command)).code
            if code == CONNECT:
                return True
            yield from self._end_sending(code)
        return False

    def _stay_silent(self, seconds: float) -> Steps[None]:
        if self._has_fts:
            reply = yield from self.at.command(f"+FTS={int(100 * seconds)}", seconds + 3.0)
            self._has_fts = reply.code == OK
        yield from self.pause(0.0 if self._has_fts else seconds)

    def _leave_gap(self) -> Steps[None]:
        """75 +/- 20 ms after our carrier, and at least 75 after the far end's (T.30 5.3.2.4)."""
        if self._carrier_lingers or not self._sent_last:
            yield from self.pause(self.settings.turnaround)
        if self._sent_last:
            yield from self._stay_silent(timers.GAP)
        elif (yield from self.await_silence(0.08, self.now + LONGEST_TURNAROUND)):
            self._unquiet_turnarounds = 0
        else:
            self._unquiet_turnarounds += 1
            if self._unquiet_turnarounds == 2:
                self._note(Rule.LINE_NEVER_QUIET, "the modem hears no silence, so we time the gaps")
                self._has_frs = False

    def _send_fast(
        self, carrier: Carrier, short_training: bool, stream: bytes, is_paced: bool
    ) -> Steps[bool]:
        yield from self.begin_stream(carrier, short_training)
        began, training = self.carrier_began, carrier.training_seconds(short_training)
        seconds = 8 * len(stream) / carrier.bit_rate
        if (yield from self._pacer.write(stream, carrier.bit_rate, began + training, is_paced)):
            # The port may take all of this at once, so the wait is sized from the bit rate.
            if not (yield from self.end_stream(max(0.0, began + training + seconds - self.now))):
                return False
            if not any(stream):
                self._pacer.learn(training + seconds, self.now - began)
                return True
            least = carrier.training_seconds(short_training=True) + seconds
            if not self._pacer.was_too_soon(least, self.now - began):
                return True
        else:
            code = (yield from self.at.reply(self.now + LONGEST_TURNAROUND)).code
            yield from self._end_sending(ERROR if code == OK else code)
        text = f"the modem stopped after {self.now - began:.1f} s, with {seconds:.1f} s to send"
        self._note(Rule.MODEM_UNDERRUN, f"{text}: it ran dry, or its flow control does not work")
        return False

    def _end_sending(self, code: str | None) -> Steps[None]:
        """After a failure the modem would read the rest of the data as commands."""
        self.at.obeys_xoff = False
        if code not in (None, CONNECT):
            self.state = State.IDLE
        if code != OK:
            self._note(Rule.MODEM_ERROR, f"the modem failed while sending ({code or 'no result'})")
            self.at.output.clear()
            yield from self.settle()
            yield from self.at.regain_attention()
        if code == NO_CARRIER:
            raise CallEnded(Outcome.NO_CARRIER, "the far end hung up (NO CARRIER)")

    def _hear_frame(self, *, is_first: bool) -> Steps[HeardFrame | None]:
        at = self.at
        self.state = State.LISTENING
        until = self.now + timers.LONGEST_FRAME + PREAMBLE_WAIT * is_first
        while True:
            if match := _RESULT_FOR_FRAME.match(bytes(at.heard)):
                del at.heard[: match.end()]
                if match[1] == b"CONNECT":
                    continue
                self.state = State.IDLE
                return None
            # DLE ETX may stand inside a frame whose DLEs are not doubled, so the result decides.
            if end := _END_OF_FRAME.search(at.heard):
                length = end.start()
                break
            if (length := at.heard.rfind(dle.END)) >= 0:
                until = min(until, self.now + LONGEST_TURNAROUND)
            if self.now >= until or len(at.heard) > 2 * hdlc.MAX_FRAME:
                raw = bytes(at.heard[:length] if length >= 0 else at.heard)
                yield from self.settle()
                return self._reader.read(raw, False)
            yield until
        raw, at.heard[:] = bytes(at.heard[:length]), at.heard[length + len(dle.END) :]
        return self._reader.read(raw, (yield from self._end_of_stream()) == OK)

    def _read_stream(
        self, reception: Reception, enough: Callable[[bytearray], bool]
    ) -> Steps[None]:
        at, trained = self.at, self.now
        unstuffer = dle.DleUnstuffer()
        until = self.now + STALLED_DATA
        while True:
            if at.heard:
                data, at.heard[:] = unstuffer.feed(bytes(at.heard))
                reception.data += data
                until = self.now + STALLED_DATA
                reception.seconds = 0.0 if at.is_fast else self.now - trained
            if unstuffer.ending:
                yield from self._end_of_stream()
                return
            reception.cut_off = enough(reception.data)
            if reception.cut_off or self.now >= until:
                yield from self.settle()
                return
            yield until

    def _end_of_stream(self) -> Steps[str | None]:
        """The result after DLE ETX. For a final frame it waits for the carrier to drop."""
        code = (yield from self.at.reply(self.now + LONGEST_TURNAROUND)).code
        if code is None:
            yield from self.settle()
        self.state = State.IDLE
        return code

    def _note(self, rule: Rule, text: str) -> None:
        self.at.note(rule, text, ours=True)
