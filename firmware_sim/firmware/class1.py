"""Service Class 1 and 1.0 (T.31): the computer runs T.30, and the modem only moves bits."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from faxemu.clock import Alarm
from faxemu.modem.class1 import CLASS1_CODES
from faxemu.t30 import timers
from faxemu.t30.carriers import Carrier, Modulation
from firmware_sim.firmware.basics import joined, parameter
from firmware_sim.firmware.modem import Awaiting, Handler, VirtualModem, hold_input
from firmware_sim.firmware.receive import (
    CarrierReceiver,
    Equalizer,
    FrameReceiver,
    ListeningCommand,
    SilenceListener,
    StreamReceiver,
)
from firmware_sim.firmware.syntax import Command, ResultCode
from firmware_sim.firmware.transmit import (
    FastFrameTransmitter,
    StreamTransmitter,
    Transmitter,
    V21Transmitter,
)
from firmware_sim.line.interface import CallProgress, Connection, OutgoingSignal

DIAL_SECONDS = 0.5
BUSY_TONE_SECONDS = 1.0  # what it takes to recognise one
# The result of each failure, and the least X setting under which it is given (V.250 6.2.7).
DIAL_FAILURES = {
    CallProgress.BUSY: (ResultCode.BUSY, 3),
    CallProgress.NO_ANSWER: (ResultCode.NO_ANSWER, 0),
    CallProgress.NO_DIAL_TONE: (ResultCode.NO_DIALTONE, 2),
}

CarrierAction = Callable[[Connection, Carrier, bool], ResultCode | None]


class Class1:
    def __init__(self, modem: VirtualModem) -> None:
        self._modem = modem
        self._line = modem.line
        self._equalizer = Equalizer()
        self._has_sent_v17 = False
        self._transmitter: Transmitter | None = None
        self._listener: ListeningCommand | None = None
        self._tone: OutgoingSignal | None = None
        self._alarm = Alarm(modem.clock)
        self._no_answer = Alarm(modem.clock)
        model = modem.model
        every = {
            code for code, (carrier, _) in CLASS1_CODES.items() if model.has(carrier.modulation)
        }
        framed = every if model.fast_hdlc else {3}
        self.commands: dict[str, Handler] = {
            "+FTM": self._carrier_command(every - {3}, self._send_stream),
            "+FTH": self._carrier_command(framed, self._send_frames),
            "+FRM": self._carrier_command(every - {3}, self._receive_stream),
            "+FRH": self._carrier_command(framed, self._receive_frame),
            "+FTS": self._timed_command(self._pause),
            "+FRS": self._timed_command(self._await_silence),
            "+FAR": parameter(modem, "+FAR", range(2)),
            "+FDD": parameter(modem, "+FDD", range(2)),
        }

    @property
    def awaiting(self) -> Awaiting:
        if self._modem.reader:
            activity = self._transmitter or self._listener
            return activity.awaiting if activity else Awaiting.LINE
        receiver = self._running_receiver(Carrier.V21)
        is_fading = receiver and receiver.has_given_final_frame and len(self._line.signals) == 1
        return Awaiting.OVERDUE if self._line.signals and not is_fading else Awaiting.COMPUTER

    def stop(self) -> None:
        self._stop_activity()
        self._equalizer = Equalizer()
        self._has_sent_v17 = False

    def _stop_activity(self) -> None:
        self._alarm.cancel()
        self._no_answer.cancel()
        for activity in (self._tone, self._transmitter, self._listener):
            if activity:
                activity.stop()
        self._tone = self._transmitter = self._listener = None

    # Making a call

    def dial(self, number: str) -> None:
        self._modem.abortable(partial(self._fail, ResultCode.NO_CARRIER))
        self._line.off_hook = True
        self._alarm.after(DIAL_SECONDS, lambda: self._line.dial(number, self._hear_progress))

    def _hear_progress(self, progress: CallProgress) -> None:
        if progress is CallProgress.RINGING:
            self._no_answer.after(self._modem.setting("S7"), self._give_up_calling)
            self._listen(CallListener(self._modem, self._equalizer, self._hear_answer, self._fail))
            self._send_cng()
        else:
            self._stop_activity()
            result, least_x = DIAL_FAILURES.get(progress, (ResultCode.NO_CARRIER, 0))
            result = result if self._modem.setting("X") >= least_x else ResultCode.NO_CARRIER
            self._alarm.after(BUSY_TONE_SECONDS, lambda: self._fail(result))

    def _send_cng(self) -> None:
        if not self._line.signals:
            self._start_tone("CNG")
        self._alarm.after(timers.CNG, self._pause_cng)

    def _pause_cng(self) -> None:
        self._stop_tone()
        self._alarm.after(timers.CNG_PAUSE, self._send_cng)

    def _hear_answer(self) -> None:
        self._stop_tone()
        self._alarm.cancel()
        self._no_answer.cancel()

    def _give_up_calling(self) -> None:
        self._fail(ResultCode.NO_CARRIER if self._line.connection else ResultCode.NO_ANSWER)

    def _fail(self, result: ResultCode) -> None:
        self._modem.hang_up()
        self._modem.finish(result)

    # Answering one

    def answer(self) -> ResultCode | None:
        if not (self._line.ringing or self._line.connection):
            return ResultCode.NO_CARRIER
        self._stop_activity()
        self._line.pick_up()
        self._modem.abortable(partial(self._fail, ResultCode.NO_CARRIER))
        self._alarm.after(self._modem.model.answer_silence_ms / 1000, self._send_ced)
        return None

    def _send_ced(self) -> None:
        self._start_tone("CED")
        self._alarm.after(timers.CED, self._end_ced)

    def _end_ced(self) -> None:
        self._stop_tone()
        if call := self._line.connection:
            self._alarm.after(timers.GAP, lambda: self._send_frames(call, Carrier.V21))

    def _start_tone(self, name: str) -> None:
        if call := self._line.connection:
            self._tone = call.start_tone(name)

    def _stop_tone(self) -> None:
        if self._tone:
            self._tone.stop()
            self._tone = None

    # The action commands

    def _carrier_command(self, codes: set[int], action: CarrierAction) -> Handler:
        modem = self._modem

        def assign(command: Command) -> ResultCode | None:
            code, call = command.number, self._line.connection
            if code is None or code not in codes or call is None:
                return ResultCode.ERROR
            start = partial(action, call, *CLASS1_CODES[code])
            if self._transmitter or isinstance(self._listener, CarrierReceiver):
                # No +FTS or +FRS came between, so the program has timed the gap itself.
                modem.lateness = max(modem.lateness, modem.possible_gap)
            if not (command.name in ("+FTM", "+FTH") and modem.lateness):
                return start()
            self._stop_activity()
            self._pause(0, start)
            return None

        return modem.extended(assign=assign, test=modem.model.listed(joined(sorted(codes))))

    def _timed_command(self, action: Callable[[float], None]) -> Handler:
        def assign(command: Command) -> ResultCode | None:
            if command.number is None or command.number > 255 or not self._line.off_hook:
                return ResultCode.ERROR
            self._stop_activity()
            action(command.number / 100)
            return None

        return self._modem.extended(assign=assign, test=self._modem.model.listed("0-255"))

    def _pause(self, seconds: float, then: Callable[[], object] | None = None) -> None:
        """Also adds the time for which a fast clock was paused, so that the gap is the real one."""
        modem = self._modem
        modem.reader, lateness, modem.lateness = hold_input, modem.lateness, 0.0
        self._alarm.after(seconds + lateness, then or partial(modem.finish, ResultCode.OK))

    def _await_silence(self, seconds: float) -> None:
        self._listen(SilenceListener(self._modem, seconds))

    def _send_stream(self, call: Connection, carrier: Carrier, short: bool) -> None:
        self._stop_activity()
        if self._modem.model.trains_long_once and carrier.modulation is Modulation.V17:
            short, self._has_sent_v17 = short or self._has_sent_v17, True
        self._transmitter = StreamTransmitter(self._modem, call, carrier, short)

    def _send_frames(self, call: Connection, carrier: Carrier, short: bool = False) -> None:
        self._stop_activity()
        if carrier is Carrier.V21:
            self._transmitter = V21Transmitter(self._modem, call)
        else:
            self._transmitter = FastFrameTransmitter(self._modem, call, carrier, short)

    def _receive_stream(self, call: Connection, carrier: Carrier, short: bool) -> ResultCode | None:
        modem = self._modem
        if modem.model.early_frame_ok and self._running_receiver(Carrier.V21):
            return ResultCode.FCERROR  # The carrier of the last frame is still there.
        self._stop_activity()
        self._listen(
            StreamReceiver(modem, carrier, short, self._equalizer, self._on_unexpected_v21)
        )
        return None

    @property
    def _on_unexpected_v21(self) -> str | Callable[[], None]:
        modem = self._modem
        return self._receive_v21_instead if modem.setting("+FAR") else modem.model.frm_on_v21

    def _receive_v21_instead(self) -> None:
        """T.31 8.5.1: under +FAR=1, V.21 in place of a fast carrier is received."""
        self._modem.report(ResultCode.V21_INSTEAD)
        self._listen(FrameReceiver(self._modem, Carrier.V21, False, self._equalizer, ""))

    def _receive_frame(self, call: Connection, carrier: Carrier, short: bool) -> ResultCode | None:
        model = self._modem.model
        if self._transmitter and self._transmitter.is_on:
            return ResultCode.FCERROR  # It hears its own carrier, which has outlasted its OK.
        if receiver := self._running_receiver(carrier):
            receiver.ask_again()
            return None
        self._stop_activity()
        wrong = model.frh_on_fast_carrier if carrier is Carrier.V21 else self._on_unexpected_v21
        self._listen(FrameReceiver(self._modem, carrier, short, self._equalizer, wrong))
        return None

    def _running_receiver(self, carrier: Carrier) -> FrameReceiver | None:
        listener = self._line.listener
        if isinstance(listener, FrameReceiver) and listener.carrier is carrier:
            return listener
        return None

    def _listen(self, listener: ListeningCommand) -> None:
        self._listener = listener
        listener.start()


class CallListener(FrameReceiver):
    """The +FRH=3 that dialling implies. Until it has heard flags, an abort ends the call."""

    def __init__(
        self,
        modem: VirtualModem,
        equalizer: Equalizer,
        on_answer: Callable[[], None],
        on_abort: Callable[[ResultCode], None],
    ) -> None:
        super().__init__(modem, Carrier.V21, False, equalizer, "")
        self._on_answer = on_answer
        self._on_abort = on_abort

    @property
    def awaiting(self) -> Awaiting:
        return Awaiting.LINE  # S7 times the wait for an answer.

    def _carrier_found(self) -> None:
        self._on_answer()
        super()._carrier_found()

    def _abort(self) -> None:
        if self._is_locked:
            super()._abort()
        else:
            self._on_abort(ResultCode.NO_CARRIER)
