"""Finding where a page without ECM ends: in its data as it arrives, and by what follows it."""

from __future__ import annotations

from faxemu.t30 import timers
from faxemu.t30.carriers import Carrier

LONGEST_PAGE = 3600.0
RTC_SEARCH = 2048  # octets
AFTER_RTC = 0.75  # seconds of data after which a modem has surely missed the end of the carrier
_EOL_STEPS = (12, 13, 16)  # bits from one EOL of RTC to the next: MH, MR, and either in octets


class EndlessPageWatch:
    """Says when a carrier without ECM has gone on too long, or too long without an EOL."""

    def __init__(self, carrier: Carrier) -> None:
        self._row_octets = int(timers.LONGEST_ROW * carrier.bit_rate) // 8
        self._page_octets = int(LONGEST_PAGE * carrier.bit_rate) // 8
        self._checked = 0

    def __call__(self, data: bytearray) -> bool:
        if len(data) - self._checked < self._row_octets:
            return False
        recent, self._checked = data[self._checked :], len(data)
        return len(data) > self._page_octets or not _eols(recent)


class PageEndWatch(EndlessPageWatch):
    """Also says when the data has gone on well past RTC. `rtc_end` is then where RTC ended."""

    def __init__(self, carrier: Carrier) -> None:
        super().__init__(carrier)
        self.rtc_end = 0
        self._spare = int(AFTER_RTC * carrier.bit_rate) // 8
        self._searched = 0

    def __call__(self, data: bytearray) -> bool:
        start, self._searched = max(0, self._searched - 16), len(data)
        if rtcs := _runs(_eols(data[start:]), 5):
            end = start + rtcs.bit_length() // 8 + 12
            is_after_rows = _eols(data[: max(0, end - 32)][-(1 << 14) :]).bit_count() > 6
            self.rtc_end = end if is_after_rows else 0
        return 0 < self.rtc_end < len(data) - self._spare or super().__call__(data)


def ends_with_rtc(data: bytes) -> bool:
    """Whether three EOLs stand in a row near the end. Modems add noise, and some senders junk."""
    return bool(_runs(_eols(data[-RTC_SEARCH:]), 3))


def without_closing_ones(data: bytes, kept: int) -> bytes:
    """A modem adds ones as the carrier drops. Take off all but `kept` of them."""
    length = (~int.from_bytes(data, "little") & ((1 << 8 * len(data)) - 1)).bit_length() + kept
    bits = int.from_bytes(data, "little") & ((1 << length) - 1)
    return bits.to_bytes((length + 7) // 8, "little")


def _runs(eols: int, count: int) -> int:
    """A bit for each position at which that many EOLs begin, one straight after another."""
    found = 0
    for step in _EOL_STEPS:
        run = eols
        for place in range(1, count):
            run &= eols >> place * step
        found |= run
    return found


def _eols(data: bytes | bytearray) -> int:
    """A bit for each position at which eleven zeros and a one begin."""
    ones = int.from_bytes(data, "little")
    found = ones >> 11
    for place in range(11):
        found &= ~(ones >> place)
    return found
