"""Recovering a V.21 frame from what a Class 1 modem hands over (T.31 8.3.6).

A modem should double each DLE and add the two octets of FCS. Some omit the one or the other, and
some add two octets that are no FCS. The FCS decides where it can, then the length that the frame's
kind must have, and last what the modem has done before.
"""

from __future__ import annotations

from faxemu.modem import dle, hdlc
from faxemu.modem.settings import ModemSettings
from faxemu.t30.frames import Frame
from faxemu.t30.transceiver import HeardFrame

FCS_OCTETS = 2


class FrameReader:
    def __init__(self, settings: ModemSettings) -> None:
        self._doubles_dle = settings.doubles_dle
        self._trailer = FCS_OCTETS if settings.frames_have_fcs else 0
        self._has_seen_fcs = False

    def read(self, raw: bytes, is_ok: bool) -> HeardFrame | None:
        """`raw` is all before DLE ETX, and `is_ok` the modem's verdict. None if it is no frame."""
        readings = [dle.DleUnstuffer(b"").feed(raw)[0], raw][:: 1 if self._doubles_dle else -1]
        if len(readings[0]) <= FCS_OCTETS:
            return None
        for octets in readings:
            if hdlc.has_good_fcs(octets):
                self._has_seen_fcs, self._trailer = True, FCS_OCTETS
                return HeardFrame(octets[:-FCS_OCTETS], True)
        if is_ok and not self._has_seen_fcs:
            for trailer in (self._trailer, FCS_OCTETS - self._trailer):
                for octets in readings:
                    frame = Frame.parse(octets := octets[: len(octets) - trailer])
                    if frame and len(frame.fif) == frame.proper_length:
                        self._trailer = trailer
                        return HeardFrame(octets, True)
        return HeardFrame(readings[0][: len(readings[0]) - self._trailer], is_ok)
