"""The fax call in a G.711 conversation.

A capture may hold hundreds of speech calls, so the receivers stay off until a cheap test of
the sound shows a fax tone or V.21. They then start from a second or two before it.
"""

from __future__ import annotations

from collections import deque
from functools import partial
from itertools import chain

import numpy as np

from faxemu.capture.audio.playout import RtpPlayout
from faxemu.capture.audio.recording import Recording
from faxemu.capture.call import Call
from faxemu.dsp.buffer import BIN_HZ, BINS, SLICE
from faxemu.dsp.levels import RATE, power_of
from faxemu.t30.signals import Side
from faxemu.voip import g711
from faxemu.voip.rtp import RtpPacket

_PROBE_EVERY = 1600  # samples; CNG lasts for two probes
_FAINTEST = power_of(-55) * SLICE**2 / 2
_HERTZ = np.arange(BINS) * BIN_HZ
# CNG, CED and the two channels of V.21; and last, the whole band.
_BANDS = np.array(
    [
        (low <= _HERTZ) & (high >= _HERTZ)
        for low, high in ((1050, 1150), (2050, 2150), (950, 1200), (1600, 1900), (200, 3600))
    ],
    np.float64,
)
_PURITY = np.array([0.8, 0.8, 0.85, 0.8])


class _FaxDetector:
    """Keeps the latest packets of one direction, and tests each second of them for fax."""

    def __init__(self) -> None:
        self.seconds: deque[list[RtpPacket]] = deque([[]], maxlen=3)
        self._octets = 0
        self._last = np.zeros((1, len(_PURITY)), bool)

    def detects(self, packet: RtpPacket) -> bool:
        self.seconds[-1].append(packet)
        self._octets += len(packet.payload) or 1
        if self._octets < RATE or (not packet.payload and self._octets < 2 * RATE):
            return False
        sound = b"".join([packet.payload for packet in self.seconds[-1]]).ljust(RATE, b"\xff")
        probes = b"".join([sound[at : at + SLICE] for at in range(0, RATE, _PROBE_EVERY)])
        lines = np.fft.rfft(g711.expand(probes, packet.law or "ulaw").reshape(-1, SLICE))
        powers = (lines.real**2 + lines.imag**2) @ _BANDS.T
        pure = np.vstack([self._last, powers[:, :-1] > _PURITY * powers[:, -1:] + _FAINTEST])
        if (pure[1:] & pure[:-1]).any():
            return True
        self.seconds.append([])
        self._octets, self._last = 0, pure[-1:]
        return False


class G711Listener:
    """Hears both directions of one conversation."""

    def __init__(self) -> None:
        self._detectors = {side: _FaxDetector() for side in Side}
        self._playouts: dict[Side, RtpPlayout] = {}
        self._recording: Recording | None = None

    @property
    def is_demodulating(self) -> bool:
        return self._recording is not None

    def feed(self, side: Side, packet: RtpPacket) -> None:
        if self._playouts:
            self._playouts[side].add(packet)
        elif self._detectors[side].detects(packet):
            self._start(self._detectors[side].seconds[0][0].time)

    def finish(self) -> Call | None:
        """The call, or None if there was no sign of a fax or a modem."""
        playouts = self._playouts.values()
        for playout in playouts:
            playout.finish()
        losses = [playout.gaps for playout in playouts]
        call = self._recording.conversation(losses) if self._recording else None
        if call is None:
            return None
        for playout in playouts:
            playout.describe(call)
        counts = {
            "heard": sum(playout.packets for playout in playouts),
            "missing": sum(gap.packets for playout in playouts for gap in playout.gaps),
            "out of order": sum(playout.reordered for playout in playouts),
        }
        call.has_rtp = True
        call.facts["G.711 packets"] = ", ".join(f"{n} {name}" for name, n in counts.items() if n)
        return call

    def _start(self, origin: float) -> None:
        self._recording = recording = Recording(len(Side), origin)
        for channel, side in enumerate(Side):
            playout = RtpPlayout(side, origin, partial(recording.feed_channel, channel))
            self._playouts[side] = playout
            for packet in chain(*self._detectors.pop(side).seconds):
                if packet.time >= origin:
                    playout.add(packet)
