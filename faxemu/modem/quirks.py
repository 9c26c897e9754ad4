"""Making up for two faults of Class 1 modems: mangled frames, and broken flow control."""

from __future__ import annotations

from faxemu.modem import dle, hdlc
from faxemu.modem.at_channel import AtChannel
from faxemu.modem.settings import ModemSettings
from faxemu.t30 import timers
from faxemu.t30.frames import Frame
from faxemu.t30.transceiver import HeardFrame, Steps

FCS_OCTETS = 2
LEAST_AHEAD = 256  # octets
TOP_UP_SECONDS = 0.25
EARLY_OK = 0.25  # by which OK may precede the end of the data, beyond what it did for TCF
UNPACED = 0.5  # a modem that takes less than this share of TCF's time does not run in real time


class FrameReader:
    """Recovers a V.21 frame from what the modem hands over (T.31 8.3.6).

    A modem should double each DLE and add the two octets of FCS. Some omit the one or the other,
    and some add two octets that are no FCS. The FCS decides where it can, then the length that the
    frame's kind must have, and last what the modem has done before.
    """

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


class Pacer:
    """Keeps fast data in step with the line, since some modems send no XOFF or ports ignore it.

    TCF is written all at once, so the time to its OK shows how much the modem holds. A page is
    written no further ahead of the line than that. A modem that still loses data, or runs dry, says
    OK sooner than the bit rate allows (T.31 8.3.3).
    """

    def __init__(self, at: AtChannel, *, limits_writes: bool) -> None:
        self._at = at
        self._limits_writes = limits_writes
        self._is_real_time = False  # as far as is known
        self._ahead = 0.0  # seconds
        self._usually_early = 0.0

    def write(self, data: bytes, bit_rate: int, begins: float, is_paced: bool) -> Steps[bool]:
        """Write data that is on the line from `begins`. False if a result came before its end."""
        at, written = self._at, 0
        while is_paced and self._limits_writes and self._is_real_time:
            due = max(LEAST_AHEAD, int((self._ahead + max(0, at.now - begins)) * bit_rate / 8))
            if due >= len(data):
                break
            at.write(dle.stuff(data[written:due]))
            written = due
            yield from at.pause(TOP_UP_SECONDS)
            if at.has_result:
                return False
        at.write(dle.stuff(data[written:]))
        return True

    def learn(self, seconds: float, taken: float) -> None:
        """A TCF that lasts `seconds` with its training drew OK after the time `taken`."""
        self._usually_early = max(0.0, seconds - taken)
        self._ahead = 0.9 * (timers.TCF - self._usually_early)
        self._is_real_time = not self._at.is_fast and taken > UNPACED * timers.TCF

    def was_too_soon(self, seconds: float, taken: float) -> bool:
        """Whether data that lasts `seconds` cannot all have gone out in the time `taken`."""
        return self._is_real_time and taken < 0.99 * seconds - EARLY_OK - self._usually_early
