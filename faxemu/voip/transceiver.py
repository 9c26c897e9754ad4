"""T.30 straight on a call's media, whether those are T.38 or G.711."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from faxemu.clock import Clock
from faxemu.modem.hdlc import Deframer
from faxemu.modem.signal_trace import SignalTrace
from faxemu.t30 import timers
from faxemu.t30.call import Trace
from faxemu.t30.carriers import Carrier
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
from faxemu.voip.media import CallMedia
from faxemu.voip.signals import frame_bits

LONGEST_FRAME = 2 * timers.PREAMBLE + timers.LONGEST_FRAME
PIECE_SECONDS = 0.2  # of data that is handed over at a time: a whole number of T.38 packets
POLL_SECONDS = 0.01
HANG_UP_DELAY = 1.0  # after our last signal, since a gateway may still hold the end of it

Piece = HeardFrame | bytes


@dataclass
class Arrival:
    """A tone or a carrier from the far end. What it brings is kept only while T.30 listens."""

    carrier: Carrier | None  # None for a tone
    began: float
    is_on: bool = True
    is_new: bool = True  # It has brought nothing yet, so it can still be heard whole.
    unread: list[Piece] | None = None


class Ear:
    """A `SignalSink` that knows what is on the line, and calls `wake` when that changes."""

    def __init__(self, clock: Clock, wake: Callable[[], None]) -> None:
        self.arrival: Arrival | None = None
        self.quiet_since = -math.inf
        self._clock, self._wake = clock, wake

    def hears_v21(self) -> bool:
        return self.arrival is not None and self.arrival.carrier is Carrier.V21

    def start_tone(self, name: str) -> None:
        self.start_carrier(None)

    def start_carrier(self, carrier: Carrier | None, short_training: bool = False) -> None:
        self.stop()
        self.arrival = Arrival(carrier, self._clock.now)

    def send_frame(self, octets: bytes, good: bool = True) -> None:
        self.send_data(HeardFrame(octets, good))

    def send_data(self, data: Piece) -> None:
        if self.arrival and data:
            self.arrival.is_new = False
            if self.arrival.unread is not None:
                self.arrival.unread.append(data)
                self._wake()

    def stop(self) -> None:
        if self.arrival:
            self.arrival.is_on, self.arrival, self.quiet_since = False, None, self._clock.now
        self._wake()


class MediaTransceiver:
    """A `Transceiver`. It calls `wake` when its steps should be resumed before their time.

    Like a modem it is half duplex: what arrives while T.30 is not listening is lost. Our signals
    are handed to the media one training ahead of the line, so that they never run dry and a call
    that is stopped falls silent soon.
    """

    primary_channel = None
    skipped_wait = 0.0

    def __init__(
        self, clock: Clock, media: CallMedia, trace: Trace, wake: Callable[[], None]
    ) -> None:
        self.ear = media.playout.sink = Ear(clock, wake)
        self.is_far_end_gone = False
        self.carrier_began = clock.now
        self.fast_carrier_at = -math.inf
        self._clock = clock
        self._media = media
        self._signals = SignalTrace(trace)
        self._sent_last = False

    @property
    def now(self) -> float:
        return self._clock.now

    # Waiting

    def wait_for(self, condition: Callable[[], object], until: float) -> Steps[bool]:
        while not condition():
            if self.now >= until:
                return False
            yield until
        return True

    def pause(self, seconds: float) -> Steps[None]:
        yield from self.wait_for(lambda: False, self.now + seconds)

    def await_silence(self, seconds: float, until: float) -> Steps[bool]:
        began = self.now
        while True:
            if self._media.hears_unknown_signal:
                began = self.now
            quiet_at = math.inf if self.ear.arrival else max(began, self.ear.quiet_since) + seconds
            if self.now >= min(quiet_at, until):
                return self.now >= quiet_at
            yield min(quiet_at, until)

    def let_dcn_leave(self) -> Steps[None]:
        yield from self.pause(HANG_UP_DELAY if self._sent_last and not self.is_far_end_gone else 0)

    # Sending

    def send_tone(
        self, name: str, seconds: float, unless: Callable[[], bool] = lambda: False
    ) -> Steps[None]:
        self._media.start_tone(name)
        try:
            yield from self.wait_for(unless, self.now + seconds)
        finally:
            self._media.stop()

    def send_frames(self, frames: Sequence[bytes]) -> Steps[None]:
        yield from self._send(Carrier.V21, False, self._media.send_frame, frames, frame_bits)
        self._signals.sent_frames(self.carrier_began, self.now, frames)

    def send_block(
        self, carrier: Carrier, short_training: bool, frames: Sequence[bytes]
    ) -> Steps[bool]:
        yield from self._send(carrier, short_training, self._media.send_frame, frames, frame_bits)
        self._signals.sent_block(self.carrier_began, self.now, carrier, short_training, frames)
        return True

    def send_data(
        self, carrier: Carrier, short_training: bool, data: bytes, *, framed: bool = False
    ) -> Steps[bool]:
        size = round(PIECE_SECONDS * carrier.bit_rate / 8)
        pieces = (data[at : at + size] for at in range(0, len(data), size))
        send = self._media.send_hdlc if framed else self._media.send_data
        yield from self._send(carrier, short_training, send, pieces, lambda piece: 8 * len(piece))
        self._signals.data(self.carrier_began, self.now, True, carrier, short_training, data)
        return True

    def _send(
        self,
        carrier: Carrier,
        short_training: bool,
        send: Callable[[bytes], None],
        pieces: Iterable[bytes],
        bits_of: Callable[[bytes], int],
    ) -> Steps[None]:
        """After a carrier of ours the media leave the gap. After the far end's, we do."""
        gap = timers.GAP if self._sent_last else 0.0
        if not self._sent_last:
            yield from self.await_silence(timers.GAP, self.now + LONGEST_TURNAROUND)
        self.carrier_began, self._sent_last = self.now + gap, True
        self._media.start_carrier(carrier, short_training)
        try:
            for piece in pieces:
                if self.is_far_end_gone and carrier is not Carrier.V21:
                    raise CallEnded(Outcome.NO_CARRIER, "the call ended while we were sending")
                send(piece)
                yield from self.pause(bits_of(piece) / carrier.bit_rate)
        finally:
            self._media.stop()
        yield from self.pause(carrier.training_seconds(short_training) or timers.PREAMBLE)
        while self._media.is_sending:
            yield self.now + POLL_SECONDS

    # Hearing

    def hear_frames(self, until: float) -> Steps[FrameBurst | None]:
        if not (yield from self._await_carrier(Carrier.V21, until)):
            return None
        arrival, burst = self._listen(), FrameBurst(self.now)
        is_complete = False
        while not is_complete and (piece := (yield from self._next_piece(arrival, LONGEST_FRAME))):
            if isinstance(piece, HeardFrame):
                burst.frames.append(piece)
                self._signals.heard_frame(self.now, piece)
                is_complete = piece.is_final or len(burst.frames) == MOST_FRAMES
        arrival.unread = None
        yield from self.wait_for(lambda: not arrival.is_on, self.now + LONGEST_TURNAROUND)
        self._signals.data(burst.began, self.now, False, Carrier.V21, False, b"")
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
        """Either training will do, since the demodulator or the gateway has dealt with that."""
        piece = None
        while piece is None:
            if not (yield from self._await_carrier(carrier, until)) or self.ear.hears_v21():
                return None
            arrival = self._listen()
            if (piece := (yield from self._next_piece(arrival, STALLED_DATA))) is None:
                arrival.unread, self.fast_carrier_at = None, self.now  # Its training failed.
        reception, deframer, first_at = Reception(began=arrival.began), Deframer(), self.now
        trained = min(first_at, arrival.began + carrier.training_seconds(short_training))
        found: list[tuple[bytes, bool, int]] = []  # as `Deframer` gives them
        while piece:
            reception.seconds = self.now - first_at
            if isinstance(piece, HeardFrame):  # by T.38
                found += [(*piece, int((self.now - trained) * carrier.bit_rate))] if framed else []
                reception.data += piece.octets
            else:
                found += deframer.feed(piece) if framed else []
                reception.data += piece
            reception.cut_off = enough(reception.data)
            if reception.cut_off:
                break
            piece = yield from self._next_piece(arrival, STALLED_DATA)
        arrival.unread = None
        reception.frames = [HeardFrame(octets, good) for octets, good, _ in found]
        self._signals.heard_data(trained, self.now, carrier, short_training, reception, found)
        return reception

    def _await_carrier(self, wanted: Carrier, until: float) -> Steps[bool]:
        """Wait for V.21, or for the start of a fast carrier that is wanted."""

        def has_come() -> bool:
            arrival = self.ear.arrival
            if arrival is None or arrival.carrier is None:
                return False
            if self.ear.hears_v21() or (arrival.carrier is wanted and arrival.is_new):
                return True
            self.fast_carrier_at = self.now
            return False

        return self.wait_for(has_come, until)

    def _listen(self) -> Arrival:
        arrival = self.ear.arrival
        assert arrival is not None
        arrival.unread, arrival.is_new, self._sent_last = [], False, False
        return arrival

    def _next_piece(self, arrival: Arrival, seconds: float) -> Steps[Piece | None]:
        """None once the signal has ended, or has brought nothing for that long."""
        yield from self.wait_for(lambda: arrival.unread or not arrival.is_on, self.now + seconds)
        return arrival.unread.pop(0) if arrival.unread else None
