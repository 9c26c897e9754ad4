"""The record of a signal as it arrived, whatever line carried it."""

from faxemu.findings import Side
from faxemu.modem.hdlc import Deframer
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import ADDRESS
from faxemu.t30.signals import CarrierSignal, FrameSignal, Tap, ToneSignal
from firmware_sim.line.interface import LineSignal

MOST_DATA = 16 << 20  # octets recorded of one carrier: over two hours at 14400 bit/s
MOST_DOUBTFUL_FRAMES = 512


class LineMonitor:
    """Records one tone or carrier for a tap.

    A fast carrier counts as HDLC from its first good frame. Until then, what looks like a
    damaged frame may be a page without ECM, so both readings are kept.
    """

    def __init__(self, tap: Tap, origin: float, side: Side, signal: LineSignal, tone: str) -> None:
        self._tap = tap
        self._origin = origin
        self._side = side
        self._signal = signal
        self._tone = tone
        self._deframer = Deframer()
        self._is_hdlc = False
        self._doubtful: list[FrameSignal] = []
        self._data = bytearray()

    def frame(self, frame: bytes, good: bool, start: float, end: float) -> None:
        """A frame with its FCS, on V.21 or as T.38 carries those of ECM."""
        origin, carrier = self._origin, self._signal.carrier or Carrier.V21
        self._tap(FrameSignal(start - origin, end - origin, self._side, frame[:-2], good, carrier))

    def data(self, data: bytes, carrier: Carrier, start: float) -> None:
        first_bit = self._deframer.bits_seen
        for octets, good, bit in self._deframer.feed(data):
            end = start - self._origin + (bit - first_bit) / carrier.bit_rate
            began = end - 8 * (len(octets) + 3) / carrier.bit_rate
            self._fast_frame(FrameSignal(began, end, self._side, octets, good, carrier))
        if not self._is_hdlc and len(self._data) < MOST_DATA:
            self._data += data

    def ended(self, now: float) -> None:
        signal, side = self._signal, self._side
        start, end = signal.start - self._origin, now - self._origin
        if signal.carrier is None:
            self._tap(ToneSignal(start, end, side, self._tone))
        else:
            data = b"" if self._is_hdlc else bytes(self._data)
            self._tap(CarrierSignal(start, end, side, signal.carrier, signal.short_training, data))

    def _fast_frame(self, frame: FrameSignal) -> None:
        if not self._is_hdlc and frame.good and frame.octets[0] == ADDRESS:
            self._is_hdlc = True
            for earlier in self._doubtful:
                self._tap(earlier)
        if self._is_hdlc:
            self._tap(frame)
        elif len(self._doubtful) < MOST_DOUBTFUL_FRAMES:
            self._doubtful.append(frame)
