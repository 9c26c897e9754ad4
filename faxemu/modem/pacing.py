"""Keeping fast data in step with the line, and noticing when the modem has not sent it all."""

from __future__ import annotations

from faxemu.modem import dle
from faxemu.modem.at_channel import AtChannel
from faxemu.t30 import timers
from faxemu.t30.transceiver import Steps

LEAST_AHEAD = 256  # octets
TOP_UP_SECONDS = 0.25
EARLY_OK = 0.25  # by which OK may precede the end of the data, beyond what it did for TCF
UNPACED = 0.5  # a modem that takes less than this share of TCF's time keeps no line time


class Pacer:
    """Flow control cannot be relied on: some modems send no XOFF, and some ports ignore it.

    So data is written no further ahead of the line than TCF, which went all at once, has shown the
    modem to hold. One that still loses data, or runs dry, says OK sooner than the bit rate allows
    (T.31 8.3.3). TCF also shows how soon is usual for it.
    """

    def __init__(self, at: AtChannel, *, limits_writes: bool) -> None:
        self._at = at
        self._limits_writes = limits_writes
        self._keeps_time = False  # as far as is known
        self._ahead = 0.0  # seconds
        self._usual_haste = 0.0

    def write(self, data: bytes, bit_rate: int, begins: float, is_paced: bool) -> Steps[bool]:
        """Write data that is on the line from `begins`. False if a result came before its end."""
        at, written = self._at, 0
        while is_paced and self._limits_writes and self._keeps_time:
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
        self._usual_haste = max(0.0, seconds - taken)
        self._ahead = 0.9 * (timers.TCF - self._usual_haste)
        self._keeps_time = not self._at.is_fast and taken > UNPACED * timers.TCF

    def was_too_soon(self, seconds: float, taken: float) -> bool:
        """Whether data that lasts `seconds` cannot all have gone out in the time `taken`."""
        return self._keeps_time and taken < 0.99 * seconds - EARLY_OK - self._usual_haste
