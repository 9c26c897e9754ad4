"""The virtual modem on a SIP line, which is what `faxemu modem --sip` serves.

A Class 1 program hands its modem ECM frames as a stream of bits, and expects them back so. T.38
carries frames, so this module converts.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from faxemu.clock import Alarm, Clock
from faxemu.errors import FaxError
from faxemu.findings import Rule, Side
from faxemu.modem import hdlc
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import Fcf, Frame, frame_name
from faxemu.t30.phase_b import within_rate
from faxemu.t30.result import Outcome
from faxemu.voip.line import LineUser, SipConnection
from faxemu.voip.media import CallMedia
from faxemu.voip.sip.addressing import Caller
from faxemu.voip.trunk import SipTrunk
from firmware_sim.faults import PERFECT_LINE, Faults
from firmware_sim.line.exchange import RING_SECONDS
from firmware_sim.line.interface import CallerId, CallProgress, Line, LineSignal, V34Modem, with_fcs
from firmware_sim.sip.faulty_line import FaultyLine

if TYPE_CHECKING:
    from firmware_sim.sip.v34 import AudioLink

PIECE_SECONDS = 0.04  # of fast data: one T.38 packet
OFF_HOOK_POLL_SECONDS = 0.25
TWO_FLAGS = "01111110" * 2
TELLING_OCTETS = 4  # enough to hold two flags, however they are aligned
PROGRESS = {
    Outcome.BUSY: CallProgress.BUSY,
    Outcome.NO_ANSWER: CallProgress.NO_ANSWER,
    Outcome.NO_DIAL_TONE: CallProgress.NO_DIAL_TONE,
    Outcome.NO_CARRIER: CallProgress.UNOBTAINABLE,
}


class ModemLine(Line, LineUser):
    """To the modem it is a telephone line, and to the SIP line it is what is plugged in."""

    def __init__(self, trunk: SipTrunk, number: str, faults: Faults = PERFECT_LINE) -> None:
        super().__init__(trunk.clock, number, PIECE_SECONDS)
        self.sip = FaultyLine(trunk, number, faults)
        self.sip.user = self
        self.has_program: Callable[[], bool] = lambda: True
        self.say: Callable[[str], None] = lambda text: None  # what result codes cannot
        self.says_frames = True
        self.on_hook: Callable[[], None] = lambda: None  # after a call that was answered
        self._on_progress: Callable[[CallProgress], None] | None = None  # until a fax is heard
        self._ringer = Alarm(trunk.clock)
        self._signal: LineSignal | None = None
        self._stuffer: FrameStuffer | None = None
        self._highest_bit_rate = math.inf
        self._v34: AudioLink | None = None

    def say_frame(self, arrow: str, octets: bytes) -> None:
        if self.says_frames:
            self.say(f"{arrow} {frame_name(octets)}")

    # For the modem

    def dial(self, number: str, on_progress: Callable[[CallProgress], None]) -> None:
        self.off_hook = True
        try:
            self.sip.dial(number)
        except FaxError as error:
            self.say(str(error))
            on_progress(CallProgress.NO_DIAL_TONE)
        else:
            self._on_progress = on_progress
            on_progress(CallProgress.RINGING)

    def pick_up(self) -> None:
        self.off_hook = True
        if self.sip.connection is None and (call := self.sip.pick_up()):
            self.connection = ModemConnection(self, call)

    def hang_up(self) -> None:
        was_answered = self.connection is not None
        if self._v34:
            self._v34.hang_up()
        self._on_progress = self._signal = self._v34 = None
        self.go_on_hook()
        self.sip.hang_up()
        if was_answered:
            self.say("on hook")
            self.on_hook()

    def answer_in_v34(self, modem: V34Modem, fall_back: Callable[[], None]) -> bool:
        return self._offer_v34(modem, Side.ANSWERER, fall_back)

    def _offer_v34(self, modem: V34Modem, side: Side, fall_back: Callable[[], None]) -> bool:
        call = self.sip.connection
        if call is None or not call.can_carry_v34:
            return False
        from firmware_sim.sip.v34 import AudioLink  # A call without V.34 does not pay for it.

        self._v34 = AudioLink(self, call, modem, side, fall_back)
        return True

    def fax_heard(self) -> None:
        """The dial command has its result."""
        self._on_progress = None

    def within_line_rate(self, octets: bytes) -> bytes:
        """As a gateway does, take the rates that T.38 lacks out of a DIS or DTC in passing."""
        frame = Frame.parse(octets)
        if frame is None or frame.fcf not in (Fcf.DIS, Fcf.DTC):
            return octets
        (limited,) = within_rate([frame], self._highest_bit_rate)
        return octets.removesuffix(frame.fif) + limited.fif

    # For the SIP line

    @property
    def is_attended(self) -> bool:
        return self.has_program()

    @property
    def is_off_hook(self) -> bool:
        return self.off_hook

    def offered(self, caller: Caller | None) -> None:
        self.ringing = caller and CallerId(*caller)
        self._ringer.cancel()
        if caller:
            self._ring(1)

    def answered(self) -> None:
        if self.sip.connection and self.connection is None:
            self.connection = ModemConnection(self, self.sip.connection)
            if self.v34_caller:  # Dialling listens for V.21 meanwhile, so it can fall back.
                self._offer_v34(self.v34_caller, Side.CALLER, lambda: None)

    def rate_limited(self, bit_rate: float) -> None:
        self._highest_bit_rate = bit_rate

    def ended(self, outcome: Outcome) -> None:
        """Once the dial command has had its result, a hang-up is only silence to the modem."""
        if self._on_progress:
            self._on_progress(PROGRESS[outcome])
        elif self._v34:
            self._v34.lose_far_end()

    def status(self, text: str) -> None:
        self.say(text)

    def finding(self, rule: Rule, text: str) -> None:
        self.say(text)

    # As the `SignalSink` for what arrives

    def start_tone(self, name: str) -> None:
        self._start(None, False)

    def start_carrier(self, carrier: Carrier, short_training: bool = False) -> None:
        if carrier is Carrier.V21:
            self.fax_heard()
        self._start(carrier, short_training)
        self._stuffer = None if carrier is Carrier.V21 else FrameStuffer(carrier)

    def send_frame(self, octets: bytes, good: bool = True) -> None:
        if self._stuffer:
            self.send_data(self._stuffer.next_octets(octets, good))
        elif self._signal:
            octets = self.within_line_rate(octets)
            self.listener.frame_arrived(self._signal, self.clock.now, with_fcs(octets, good), good)
            if good:
                self.say_frame("<-", octets)

    def send_data(self, data: bytes) -> None:
        if self._signal:
            self.listener.data_arrived(self._signal, data)

    def stop(self) -> None:
        signal, self._signal, self._stuffer = self._signal, None, None
        if signal and signal in self.signals:
            self.signals.remove(signal)
            self.listener.signal_ended(signal)

    def _start(self, carrier: Carrier | None, short_training: bool) -> None:
        self.stop()
        self._signal = LineSignal(self.clock.now, carrier, short_training, is_demodulated=True)
        self.signals.append(self._signal)
        self.listener.signal_started(self._signal)

    def _ring(self, count: int) -> None:
        if self.off_hook:
            self._ringer.after(OFF_HOOK_POLL_SECONDS, lambda: self._ring(count))
        else:
            self._ringer.after(RING_SECONDS, lambda: self._ring(count + 1))
            self.on_ring(count)


class ModemConnection:
    """The modem's `Connection`, which passes its signals to the call's media."""

    def __init__(self, line: ModemLine, call: SipConnection) -> None:
        self._line, self._call, self._began = line, call, line.clock.now
        call.media.playout.sink = line

    @property
    def seconds(self) -> float:
        return self._line.clock.now - self._began

    @property
    def has_far_end_hung_up(self) -> bool:
        return self._call.is_over

    def start_tone(self, name: str) -> CallMedia:
        self._call.media.start_tone(name)
        return self._call.media

    def start_frames(self) -> V21Transmission:
        self._call.media.start_carrier(Carrier.V21)
        return V21Transmission(self._call.media, self._line)

    def start_data(self, carrier: Carrier, short_training: bool) -> FastTransmission:
        self._call.media.start_carrier(carrier, short_training)
        return FastTransmission(self._call.media, self._line.clock, carrier)


class V21Transmission:
    def __init__(self, media: CallMedia, line: ModemLine) -> None:
        self._media, self._line, self.stop = media, line, media.stop

    def send(self, octets: bytes, start: float, end: float) -> None:
        """The stream's sender times the frame by itself, and to the same result."""
        self._media.send_frame(self._line.within_line_rate(octets))
        self._line.say_frame("->", octets)


class FastTransmission:
    """+FTM does not say what its data is, so data that begins with flags is taken for frames."""

    def __init__(self, media: CallMedia, clock: Clock, carrier: Carrier) -> None:
        self._media, self._clock, self._bit_rate = media, clock, carrier.bit_rate
        self._opening = b""  # until there is enough of it to tell
        self._send: Callable[[bytes], None] | None = None

    def send(self, data: bytes) -> float:
        if self._send:
            self._send(data)
        else:
            self._open(self._opening + data)
        return self._clock.now + 8 * len(data) / self._bit_rate

    def stop(self) -> None:
        if self._send is None:
            self._media.send_data(self._opening)
        self._media.stop()

    def _open(self, data: bytes) -> None:
        """The ones with which the modem idles go out at once, so that its carrier keeps time."""
        self._opening = data.lstrip(b"\xff")
        self._media.send_data(data[: len(data) - len(self._opening)])
        if len(self._opening) >= TELLING_OCTETS:
            bits = f"{int.from_bytes(self._opening[:TELLING_OCTETS], 'little'):032b}"
            self._send = self._media.send_hdlc if TWO_FLAGS in bits else self._media.send_data
            self._send(self._opening)


class FrameStuffer:
    """Turns the frames of one fast carrier into the bits that a modem would have heard."""

    def __init__(self, carrier: Carrier) -> None:
        self._flags = carrier.flags_before_block  # before the next frame
        self._spare_bits = self._spare_count = 0  # short of a whole octet

    def next_octets(self, frame: bytes, good: bool) -> bytes:
        """A bad frame is given a wrong FCS by cutting it short."""
        flags, self._flags = self._flags, 0
        count = 8 * flags + hdlc.bits_on_line(frame) - (not good)
        bits = int.from_bytes(hdlc.encode([frame], opening=flags), "little") % (1 << count)
        # Of two closing flags, the first is sure to lie within the whole octets.
        bits = self._spare_bits | (bits | 0x7E7E << count) << self._spare_count
        whole, self._spare_count = divmod(self._spare_count + count + 16, 8)
        self._spare_bits = bits >> 8 * whole
        return bits.to_bytes(whole + 1, "little")[:whole]
