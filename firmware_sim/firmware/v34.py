"""Service Class 1.0 with V.34 (T.31 Annex B): +F34, V.8, and the session that follows CONNECT."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

from faxemu.clock import Alarm
from faxemu.findings import Side
from faxemu.modem.annex_f import Channel
from faxemu.modem.v34_stream import (
    CONTROL_UNIT,
    PRIMARY_UNIT,
    Code,
    StreamDecoder,
    StreamFrame,
    Token,
    encode,
)
from faxemu.t30 import timers
from faxemu.t30.carriers import CONTROL_RATES, Carrier
from firmware_sim.faults import Target
from firmware_sim.firmware.basics import joined, updated
from firmware_sim.firmware.class1 import Class1
from firmware_sim.firmware.modem import Awaiting, VirtualModem
from firmware_sim.firmware.syntax import Command, ResultCode
from firmware_sim.line.call import CallEnd
from firmware_sim.line.interface import V34Limits, V34Link, is_final
from firmware_sim.line.v34 import UNTIL_CM, SimulatedLink

F34_OFF = (0, 0, 0, 0, 0)
F34_RANGES = (range(15), range(15), range(3), range(15), range(15))


class Class1WithV34(Class1):
    """With V.34 off, or a far end that lacks it, this is Class 1."""

    def __init__(self, modem: VirtualModem) -> None:
        super().__init__(modem)
        self._f34: tuple[int, ...] = F34_OFF  # +FCLASS clears it
        self._session: V34Session | None = None
        test = modem.model.listed(",".join(f"(0-{allowed[-1]})" for allowed in F34_RANGES))
        self.commands["+F34"] = modem.extended(
            assign=self._set_f34, read=lambda: joined(self._f34), test=test
        )

    @property
    def awaiting(self) -> Awaiting:
        return (self._session and self._session.awaiting) or super().awaiting

    def _set_f34(self, command: Command) -> ResultCode:
        values = updated(F34_OFF, command.value.split(",")[: len(F34_OFF)], F34_RANGES)
        if values is None or 0 < values[0] < values[1]:
            return ResultCode.ERROR
        self._f34 = values
        return ResultCode.OK

    def stop(self) -> None:
        super().stop()
        session, self._session, self._line.v34_caller = self._session, None, None
        if session:
            session.stop()

    def dial(self, number: str) -> None:
        self._line.v34_caller = self._new_session()
        super().dial(number)

    def _send_ced(self) -> None:
        """ANSam takes the place of CED, and invites the caller to send CM (V.8 8.1)."""
        session, connection = self._new_session(), self._line.connection
        if session and isinstance(connection, CallEnd):
            self._start_tone("ANSam")
            seconds = min(UNTIL_CM.on(connection.call.faults), timers.ANSAM)
            self._alarm.after(seconds, lambda: self._hear_cm(connection, session, seconds))
        elif not (session and self._line.answer_in_v34(session, self._end_ced)):
            super()._send_ced()

    def _hear_cm(self, connection: CallEnd, session: V34Session, seconds: float) -> None:
        """ANSam has sounded for so many seconds."""
        call = connection.call
        caller = call.lines[Side.CALLER].v34_caller
        is_heard = call.dead_until <= call.start and not call.triggers.on(
            Side.ANSWERER, Target.ANSAM
        )
        if caller and is_heard:
            link = SimulatedLink(call, {Side.CALLER: caller, Side.ANSWERER: session})
            caller.join(link, Side.CALLER)
            session.join(link, Side.ANSWERER)
        else:
            self._alarm.after(timers.ANSAM - seconds, self._end_ced)

    def _new_session(self) -> V34Session | None:
        fastest, slowest, control = self._f34[:3]
        preferred = CONTROL_RATES.get(control * CONTROL_UNIT, Carrier.V34_CONTROL_1200)
        limits = V34Limits(fastest * PRIMARY_UNIT, slowest * PRIMARY_UNIT, preferred)
        self._session = V34Session(self._modem, limits, self._stop_activity) if fastest else None
        return self._session


class V34Session:
    """One modem's end of a `V34Link`. It acts on the computer's frames and codes in their order."""

    def __init__(self, modem: VirtualModem, limits: V34Limits, on_v8: Callable[[], None]) -> None:
        self.limits = limits
        self._modem = modem
        self._on_v8 = on_v8
        self._link: V34Link | None = None
        self._side = Side.CALLER
        self._is_source = False
        self._is_connected = False
        self._decoder = StreamDecoder()
        self._unread = bytearray()
        self._queue: deque[Token] = deque()
        self._queued_octets = 0
        self._busy = Alarm(modem.clock)
        self._is_busy = False
        self._owes_a_frame = False  # the computer is the one to speak next

    def stop(self, *, in_good_order: bool = False) -> None:
        self._busy.cancel()
        link, self._link = self._link, None
        if link:
            link.leave(self._side, in_good_order=in_good_order)

    def join(self, link: V34Link, side: Side) -> None:
        """V.8 has chosen V.34, so the tones stop."""
        self._link, self._side, self._is_source = link, side, side is link.source
        self._on_v8()

    @property
    def awaiting(self) -> Awaiting | None:
        """None unless the session is under way."""
        if self._link is None:
            return None
        if self._is_busy or self._link.channel not in (Channel.CONTROL, Channel.PRIMARY):
            return Awaiting.LINE
        if self._link.channel is Channel.PRIMARY:
            return Awaiting.OVERDUE if self._is_source else Awaiting.LINE
        return Awaiting.COMPUTER if self._owes_a_frame else Awaiting.SIGNAL

    # Events from the link

    def control_channel_started(self, *, is_first: bool, retrained: bool) -> None:
        assert self._link is not None
        modem, primary, control = self._modem, self._link.primary, self._link.control
        if is_first:
            modem.say(f"+F34:{primary.bit_rate // PRIMARY_UNIT},{control.bit_rate // CONTROL_UNIT}")
            modem.report(ResultCode.CONNECT)
            modem.reader, self._is_connected = self._read, True
        self._owes_a_frame = self._is_source != is_first
        self._send_to_computer(*[Code.RETRAIN_CONTROL] * retrained, Code.CONTROL, primary, control)
        self._run_queue()

    def primary_channel_started(self, flags_end: float) -> None:
        assert self._link is not None
        self._modem.connects += not self._is_source
        self._send_to_computer(Code.PRIMARY, self._link.primary)
        self._wait_until(flags_end)

    def frame_received(self, frame: bytes, good: bool) -> None:
        self._owes_a_frame = is_final(frame)
        self._send_to_computer(StreamFrame(frame, good))

    def session_ended(self, *, in_good_order: bool) -> None:
        if not self._is_connected:
            self._modem.hang_up()
        self._finish(ResultCode.OK if in_good_order else ResultCode.NO_CARRIER)

    # Frames and codes from the computer

    def _read(self, data: bytes) -> int:
        room = self._modem.model.buffer_octets - self._queued_octets
        taken = data[: max(0, room)]
        self._unread += taken
        for token in self._decoder.take(self._unread):
            self._queue.append(token)
            self._queued_octets += _size(token)
            if token is Code.END_OF_SESSION:  # what follows is a command
                taken = taken[: len(taken) - len(self._unread)]
                self._unread.clear()
                self._queued_octets += room
                break
        self._run_queue()
        return len(taken)

    def _run_queue(self) -> None:
        link = self._link
        while link and self._link and self._queue and not self._is_busy:
            if link.channel is Channel.TURNING and self._queue[-1] is not Code.END_OF_SESSION:
                break
            token = self._queue.popleft()
            self._queued_octets -= _size(token)
            self._act(link, token)
        self._control_flow()

    def _act(self, link: V34Link, token: Token) -> None:
        """What does not fit the channel that is up is dropped, as a recipient's late frame is."""
        on_control = link.channel is Channel.CONTROL
        on_primary = link.channel is Channel.PRIMARY and self._is_source
        if isinstance(token, StreamFrame):
            if token.octets and (on_control or on_primary):
                self._owes_a_frame = not is_final(token.octets)
                self._wait_until(link.send(self._side, token.octets))
        elif isinstance(token, Carrier) and token.is_control:
            self.limits = self.limits._replace(control=token)
        elif isinstance(token, Carrier):
            self.limits = self.limits._replace(fastest=max(token.bit_rate, self.limits.slowest))
        elif token is Code.PRIMARY and on_control and self._is_source:
            link.turn_to_primary()
        elif token is Code.CONTROL and on_primary:
            link.turn_to_control()
        elif token is Code.RENEGOTIATE:
            link.renegotiate()
        elif token is Code.RETRAIN_CONTROL:
            link.retrain()
        elif token in (Code.END_OF_SESSION, Code.MARK):  # It cannot turn round for polling.
            self._finish(ResultCode.OK)

    def _wait_until(self, when: float) -> None:
        def resume() -> None:
            self._is_busy = False
            self._run_queue()

        self._is_busy = True
        self._busy.at(when, resume)

    def _control_flow(self) -> None:
        modem = self._modem
        is_full = self._queued_octets > modem.model.buffer_octets // 2 and self._link is not None
        modem.control_flow(is_full=is_full)
        if not is_full:
            modem.on_change()

    def _send_to_computer(self, *tokens: Token) -> None:
        self._modem.send(encode(*tokens, escape_xon=True))

    def _finish(self, result: ResultCode) -> None:
        """The modem stays off hook until the computer hangs up."""
        self.stop(in_good_order=result is ResultCode.OK)
        self._control_flow()
        if self._is_connected:
            self._send_to_computer(Code.END_OF_SESSION)
        self._modem.finish(result)


def _size(token: Token) -> int:
    return 2 + len(token.octets) if isinstance(token, StreamFrame) else 2
