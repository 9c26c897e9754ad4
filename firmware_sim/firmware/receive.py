"""Receiving in Class 1: +FRM (T.31 8.3.4), +FRH (8.3.6) and +FRS (8.3.2)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable

from faxemu.clock import Alarm
from faxemu.modem import dle, hdlc
from faxemu.modem.class1 import class1_code
from faxemu.t30.carriers import Carrier, Modulation
from firmware_sim.firmware.modem import Awaiting, VirtualModem
from firmware_sim.firmware.syntax import ResultCode
from firmware_sim.line.interface import NO_LISTENER, LineSignal, SignalListener, is_final

LATEST_JOIN_SECONDS = 0.3  # a receiver that starts later into a training cannot converge
WRONG_CARRIER_SECONDS = 0.25  # how long another modulation must last to be reported
NOTICE_SECONDS = 0.05
MOST_QUEUED_FRAMES = 300


class ListeningCommand(SignalListener):
    """A command that listens to the line, and that any character aborts."""

    def __init__(self, modem: VirtualModem) -> None:
        self._modem = modem
        self._line = modem.line
        self._clock = modem.clock
        self._alarm = Alarm(modem.clock)

    @property
    def awaiting(self) -> Awaiting:
        return Awaiting.LINE

    def start(self) -> None:
        self._line.listener = self
        self._modem.abortable(self._abort)

    def stop(self) -> None:
        self._alarm.cancel()
        if self._line.listener is self:
            self._line.listener = NO_LISTENER

    def _end(self, result: ResultCode) -> None:
        self.stop()
        self._modem.finish(result)

    def _abort(self) -> None:
        self._end(ResultCode.OK)


class SilenceListener(ListeningCommand):
    """+FRS. A signal takes a moment to notice, which programs that reply at once rely on."""

    def __init__(self, modem: VirtualModem, seconds: float) -> None:
        super().__init__(modem)
        self._seconds = seconds

    def start(self) -> None:
        super().start()
        self._count()

    def signal_ended(self, signal: LineSignal) -> None:
        self._count()

    def _count(self) -> None:
        self._alarm.after(self._seconds, self._end_if_silent)

    def _end_if_silent(self) -> None:
        if all(self._clock.now < signal.start + NOTICE_SECONDS for signal in self._line.signals):
            self._end(ResultCode.OK)


class Equalizer:
    """What a V.17 receiver keeps from a long training, without which a short one fails."""

    is_trained = False


class CarrierReceiver(ListeningCommand, ABC):
    """Searches for one carrier and locks on to it.

    If V.21 comes in place of a fast carrier, or the reverse, it gives `wrong_result`: a result
    code, "" for none, or a function that takes over.
    """

    def __init__(
        self,
        modem: VirtualModem,
        carrier: Carrier,
        short: bool,
        equalizer: Equalizer,
        wrong_result: str | Callable[[], None],
    ) -> None:
        super().__init__(modem)
        self.carrier = carrier
        self._short = short
        self._equalizer = equalizer
        self._wrong_result = wrong_result
        self._signal: LineSignal | None = None  # the carrier that is being locked on to, or held
        self._is_locked = False
        self._is_connected = False
        self._joined_at = 0.0

    @property
    def awaiting(self) -> Awaiting:
        return Awaiting.LINE if self._signal else Awaiting.SIGNAL

    def start(self) -> None:
        super().start()
        self._search()

    def signal_started(self, signal: LineSignal) -> None:
        if self._signal is None:
            self._search()

    def signal_ended(self, signal: LineSignal) -> None:
        if signal is self._signal and self._is_locked:
            self._signal = None
            self._carrier_lost()
        elif signal is self._signal or self._signal is None:
            self._signal = None
            self._search()

    @abstractmethod
    def _carrier_found(self) -> None: ...

    @abstractmethod
    def _carrier_lost(self) -> None: ...

    def _abort(self) -> None:
        self._end(ResultCode(self._modem.model.abort_result))

    def _search(self) -> None:
        self._alarm.cancel()
        now, signals = self._clock.now, self._line.signals
        self._signal = next(filter(self._can_lock, signals), None)
        if self._signal is None:
            if self._wrong_result and any(map(self._is_wrong, signals)):
                self._alarm.after(WRONG_CARRIER_SECONDS, self._report_wrong_carrier)
        elif self.carrier is Carrier.V21:
            self._joined_at = now
            self._alarm.after(self._modem.model.flag_detect_ms / 1000, self._lock)
        else:
            training = self.carrier.training_seconds(self._short)
            self._alarm.at(self._signal.start + training, self._lock)

    def _can_lock(self, signal: LineSignal) -> bool:
        carrier = self.carrier
        if signal.carrier is not carrier or carrier is Carrier.V21:
            return signal.carrier is carrier
        if signal.is_demodulated:
            latest = max(carrier.training_seconds(signal.short_training), LATEST_JOIN_SECONDS)
            return self._clock.now < signal.start + latest
        latest = min(carrier.training_seconds(self._short), LATEST_JOIN_SECONDS)
        return (
            signal.trainable
            and signal.short_training == self._short
            and (self._equalizer.is_trained or not self._short)
            and self._clock.now < signal.start + latest
            and str(class1_code(carrier, self._short)) not in self._modem.model.deaf_to
        )

    def _is_wrong(self, signal: LineSignal) -> bool:
        wants_v21 = self.carrier is Carrier.V21
        return signal.carrier is not None and (signal.carrier is Carrier.V21) != wants_v21

    def _lock(self) -> None:
        if not self._is_locked:
            self._alarm.cancel()
            self._is_locked = True
            self._equalizer.is_trained |= self.carrier.modulation is Modulation.V17
            self._carrier_found()

    def _connect(self) -> None:
        if not self._is_connected:
            self._is_connected = True
            self._modem.report(ResultCode.CONNECT)

    def _report_wrong_carrier(self) -> None:
        if not isinstance(self._wrong_result, str):
            self.stop()
            self._wrong_result()
        elif self._wrong_result == ResultCode.CONNECT:  # It was taken for the right one.
            self._signal = next(filter(self._is_wrong, self._line.signals))
            self._is_locked = True
            self._connect()
        else:
            self._end(ResultCode(self._wrong_result))

    def _send(self, data: bytes, end: bytes = b"") -> None:
        escaped = dle.stuff(data)
        if self._modem.setting("+FDD"):
            escaped = escaped.replace(b"\x10\x10\x10\x10", b"\x10\x1a")
        self._modem.send(escaped + end)


class StreamReceiver(CarrierReceiver):
    """+FRM. As from a real modem, the data has ones around it and is not aligned to octets."""

    _shift = 0
    _carry = 0

    def signal_ended(self, signal: LineSignal) -> None:
        has_failed = signal.carrier is self.carrier and not signal.trainable and not self._is_locked
        if has_failed and self._modem.model.reports_failed_training and self._modem.setting("+FAR"):
            self._end(ResultCode.NO_CARRIER)
        else:
            super().signal_ended(signal)

    def data_arrived(self, signal: LineSignal, data: bytes) -> None:
        if signal is self._signal and signal.carrier is self.carrier:
            self._lock()
            bits = int.from_bytes(data, "little") << self._shift | self._carry
            shifted = bits.to_bytes(len(data) + 1, "little")
            self._carry = shifted[-1]
            self._send(shifted[:-1])

    def _carrier_found(self) -> None:
        call = self._line.connection
        # Six ones are two whole code words. efax decodes what precedes a page, and after any other
        # number it may overrun the first EOL and lose a row.
        ones = 6 * (1 + int(1000 * call.seconds) % 3) if call else 6
        octets, self._shift = divmod(ones, 8)
        self._carry = (1 << self._shift) - 1
        self._connect()
        self._send(b"\xff" * octets)

    def _carrier_lost(self) -> None:
        self._send(bytes([(self._carry | 0xFF << self._shift) & 0xFF, 0xFF]), dle.END)
        self._end(ResultCode.NO_CARRIER)

    def _abort(self) -> None:
        if self._is_connected:
            self._modem.send(dle.END)
        super()._abort()


class FrameReceiver(CarrierReceiver):
    """+FRH. It goes on receiving after a result, and each further +FRH takes the next frame."""

    has_given_final_frame = False

    def start(self) -> None:
        self._frames: deque[tuple[bytes, bool]] = deque(maxlen=MOST_QUEUED_FRAMES)
        self._deframer = hdlc.Deframer()
        self._is_asked = True
        self._owes_ok = False
        super().start()

    def ask_again(self) -> None:
        self._is_asked, self._is_connected = True, False
        self._modem.abortable(self._abort)
        self._deliver()

    def signal_started(self, signal: LineSignal) -> None:
        if not self._is_locked:
            super().signal_started(signal)

    def signal_ended(self, signal: LineSignal) -> None:
        if signal is self._signal or not self._is_locked:
            super().signal_ended(signal)

    def frame_arrived(self, signal: LineSignal, start: float, frame: bytes, good: bool) -> None:
        if signal is self._signal and signal.carrier is self.carrier and start >= self._joined_at:
            self._lock()
            self._frames.append((frame, good))
            self._deliver()

    def data_arrived(self, signal: LineSignal, data: bytes) -> None:
        if signal is self._signal and signal.carrier is self.carrier:
            self._lock()
            for octets, good, _ in self._deframer.feed(data):
                self._frames.append((octets + (hdlc.fcs(octets) if good else b"\0\0"), good))
            self._deliver()

    def _carrier_found(self) -> None:
        self._deliver()

    def _carrier_lost(self) -> None:
        if self._owes_ok:
            self._end(ResultCode.OK)
        elif self._is_asked:
            self._end(ResultCode.NO_CARRIER)
        elif not self._frames:
            self.stop()

    def _deliver(self) -> None:
        if not self._is_asked or self._owes_ok:
            return
        self._connect()
        if not self._frames:
            return
        frame, good = self._frames.popleft()
        self._send(frame, dle.END)
        self.has_given_final_frame = good and is_final(frame)
        if self._signal and self.has_given_final_frame and not self._modem.model.early_frame_ok:
            self._owes_ok = True  # until the carrier has gone, so that a reply cannot collide
            self._alarm.after(1.0, lambda: self._end(ResultCode.OK))
            return
        self._is_asked = False
        if self._signal is None and not self._frames:
            self.stop()
        self._modem.finish(ResultCode.OK if good else ResultCode.ERROR)
