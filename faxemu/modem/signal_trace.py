"""Signals as a Class 1 driver sees them.

A modem does not say when each frame was on the line, so times are worked out from the moment that
it reported, the length and the bit rate.
"""

from __future__ import annotations

from collections.abc import Sequence

from faxemu.t30.call import Trace
from faxemu.t30.carriers import Carrier, Modulation
from faxemu.t30.transceiver import HeardFrame, Reception

OVERHEAD = 4  # octets of FCS and flags for each frame


def _seconds(frame: bytes, carrier: Carrier) -> float:
    return 8 * (len(frame) + OVERHEAD) / carrier.bit_rate


class SignalTrace:
    def __init__(self, trace: Trace) -> None:
        self._trace = trace

    def data(
        self, t: float, end: float, ours: bool, carrier: Carrier, short: bool, data: bytes
    ) -> None:
        is_short = short and carrier.modulation is Modulation.V17
        self._trace.carrier(t, end, ours, carrier, is_short, data)

    def sent_frames(self, t: float, end: float, frames: Sequence[bytes]) -> None:
        self.sent_block(t, end, Carrier.V21, False, frames)

    def sent_block(
        self, t: float, end: float, carrier: Carrier, short: bool, frames: Sequence[bytes]
    ) -> None:
        lengths = [_seconds(frame, carrier) for frame in frames]
        at = max(t, end - sum(lengths))
        scale = (end - at) / sum(lengths)
        for frame, length in zip(frames, lengths, strict=True):
            self._trace.frame(at, at := at + scale * length, True, frame, True, carrier)
        self.data(t, end, True, carrier, short, b"")

    def heard_frame(self, end: float, frame: HeardFrame) -> None:
        self.reported_frame(end, False, frame.octets, frame.good)

    def reported_frame(self, end: float, ours: bool, octets: bytes, good: bool = True) -> None:
        self._trace.frame(end - _seconds(octets, Carrier.V21), end, ours, octets, good, Carrier.V21)

    def heard_data(
        self,
        trained: float,
        end: float,
        carrier: Carrier,
        short: bool,
        reception: Reception,
        frames: Sequence[tuple[bytes, bool, int]],
    ) -> None:
        is_framed = any(good for _, good, _ in frames)
        for octets, good, bits in frames if is_framed else ():
            frame_end = min(end, trained + bits / carrier.bit_rate)
            t = frame_end - _seconds(octets, carrier)
            self._trace.frame(t, frame_end, False, octets, good, carrier)
        data = b"" if is_framed else bytes(reception.data)
        self.data(trained - carrier.training_seconds(short), end, False, carrier, short, data)
