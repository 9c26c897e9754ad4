"""Both modems of a V.34 call in a recording, followed with the receivers of a live modem.

Each modem says how the other is to send, so the channels cannot be read apart. The narrow signals
(phase 2 and the control channel) are read first, on every channel. They are then taken in order of
time, and tell where to look for the primary channel, and how it is coded.
"""

from collections.abc import Iterator

from faxemu.dsp.buffer import SampleBuffer
from faxemu.dsp.heard import V34Call
from faxemu.dsp.levels import RATE, Samples, dbm0, mean_power
from faxemu.dsp.transmit import LEVEL
from faxemu.dsp.v34.control_receiver import ControlReceiver, SignalHeard
from faxemu.dsp.v34.follower import MODEMS, OPENINGS, CallFollower, Heard
from faxemu.dsp.v34.info import Info0
from faxemu.dsp.v34.overheard import InfoHeard, Probing, RangingTone, StartUpReceiver

# In seconds:
_AHEAD = 3  # of sound, that the signals of phase 2 need
_BEHIND = 2
_QUIET = 8  # of silence, after which the modems have gone
_NEW_CALL = 3.0  # of pause before an INFO0 that is no repeat

_SILENT = LEVEL - 25  # dBm0


class _NarrowReceivers:
    """Those of one channel, which may hold either modem or both."""

    def __init__(self, buffer: SampleBuffer, channel: int) -> None:
        self._buffer, self._channel = buffer, channel
        self._start_up = StartUpReceiver(buffer)
        self._control: dict[bool, ControlReceiver] = {}

    def hear_start_up(self, second: int) -> Iterator[Heard]:
        self._start_up.position = second * RATE
        for sound in self._start_up.step():
            if isinstance(sound, (InfoHeard, RangingTone, Probing)) and sound.is_caller is not None:
                yield Heard(sound, self._channel, sound.is_caller, sound.level)

    def hear_control(self, is_narrow: bool) -> Iterator[Heard]:
        """In the newest second. A receiver rests while there is nothing for it."""
        for who in MODEMS:
            receiver = self._control.pop(who, None)
            if not (is_narrow or (receiver and receiver.is_on)):
                continue
            receiver = receiver or ControlReceiver(self._buffer, who, self._buffer.end - RATE)
            self._control[who] = receiver
            for event in receiver.step():
                yield Heard(event, self._channel, who, receiver.level, receiver.rate, receiver.snr)


class V34Listener:
    """Feed it every channel a second at a time, from `origin` on, until it `is_idle`.

    The receivers need sound at the level of a line, so it is amplified if the `loudest` is weak.
    """

    def __init__(self, channels: int, origin: int, loudest: float) -> None:
        self._origin, self._gain = origin, max(LEVEL - loudest, 0.0)
        self._buffers = [SampleBuffer() for _ in range(channels)]
        self._receivers = [_NarrowReceivers(each, n) for n, each in enumerate(self._buffers)]
        self._is_narrow: list[bool] = []  # for each second
        self._sounded = 0  # the last second that was not silent
        self._waiting: list[Heard] = []
        self._call: CallFollower | None = None
        self._calls: list[V34Call] = []

    @property
    def is_idle(self) -> bool:
        if self._call:
            return len(self._is_narrow) > self._sounded + _QUIET
        return not (self._waiting or any(self._is_narrow[-_AHEAD - 1 :]))

    def mark_lost(self, channel: int, start: int, stop: int) -> None:
        """These samples of the recording stand in for packets that it lacks."""
        self._buffers[channel].mark_lost(start - self._origin * RATE, stop - self._origin * RATE)

    def feed(self, channels: list[Samples], is_narrow: bool) -> None:
        """`is_narrow` if this second or one beside it may hold a narrow signal."""
        for buffer, samples in zip(self._buffers, channels, strict=True):
            buffer.append(samples * 10 ** (self._gain / 20))
            if dbm0(mean_power(samples)) + self._gain > _SILENT:
                self._sounded = len(self._is_narrow)
        self._is_narrow.append(is_narrow)
        for receivers in self._receivers:
            self._waiting += receivers.hear_control(is_narrow)
        if (second := len(self._is_narrow) - _AHEAD - 1) >= 0:
            self._follow(second)

    def finish(self) -> list[V34Call]:
        seconds = len(self._is_narrow)
        for second in range(max(seconds - _AHEAD, 0), seconds + 1):
            self._follow(second)
        self._end_call()
        return self._calls

    def _follow(self, second: int) -> None:
        if any(self._is_narrow[second : second + 1]):
            for receivers in self._receivers:
                self._waiting += receivers.hear_start_up(second)
        self._waiting.sort(key=lambda heard: heard.event.end)
        while self._waiting and self._waiting[0].event.end < second + 1:
            self._take(self._waiting.pop(0))
        keep_from = float(second - _BEHIND)
        if self._call:
            self._call.catch_up(second + 1)
            keep_from = min(keep_from, self._call.duplex_since or keep_from)
        for buffer in self._buffers:
            buffer.forget_before(round(keep_from * RATE))

    def _take(self, heard: Heard) -> None:
        event, call = heard.event, self._call
        is_info0 = isinstance(event, InfoHeard) and isinstance(event.info, Info0)
        if is_info0 and call and (call.phase != 2 or event.t > call.end + _NEW_CALL):
            self._end_call()
        is_opening = isinstance(event, SignalHeard) and event.signal in OPENINGS
        if self._call is None and (is_opening or isinstance(event, (InfoHeard, Probing))):
            self._call = CallFollower(self._buffers, event.t, self._gain)
        if self._call:
            self._call.take(heard)

    def _end_call(self) -> None:
        if self._call and (call := self._call.finish(self._origin)):
            self._calls.append(call)
        self._call = None
