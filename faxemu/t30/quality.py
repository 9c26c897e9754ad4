"""How a receiver finds the end of a page, and judges a page and a training check."""

from __future__ import annotations

import re
from itertools import groupby

from faxemu.documents import ReceivedPage
from faxemu.findings import Finding, Rule
from faxemu.t30 import timers
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import Fcf

# Finding where a page without ECM ends: in its data as it arrives, and by what follows it.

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


# Judging them, which T.30 leaves to the terminal.

CLEAN_TCF = 1.0  # seconds of zeros without an error that pass
ENDLESS_TCF = 6.0  # seconds after which we stop listening
EDGE_NOISE = 0.1  # seconds of noise that a modem may add at the ends of TCF
BAD_ROWS_FOR_MCF = 0.02
BAD_ROWS_FOR_RTP = 0.05
BAD_RUN_MM = 2.0  # a longer run of bad rows can take a line of text with it
AFTER_TCF = 0.4


def judge_tcf(data: bytes, carrier: Carrier) -> tuple[bool, Finding | None]:
    """By the longest clean run: some senders start their zeros late, or hold the carrier after."""
    octets_per_second = carrier.bit_rate / 8
    clean = max(map(len, re.findall(rb"\0+", data)), default=0) / octets_per_second
    zeros = data.count(0) / octets_per_second
    finding, sign = None, f"TCF had {clean:.2f} s of unbroken zeros"
    lasted = len(data.strip(b"\xff")) / octets_per_second  # modems put ones around it
    if zeros < 0.89 * timers.TCF and lasted - clean < EDGE_NOISE:
        finding = Finding.of(Rule.TCF_TOO_SHORT, f"the training was too short ({sign}, not 1.5 s)")
    elif clean > 1.11 * timers.TCF:
        finding = Finding.of(Rule.TCF_TOO_LONG, f"the training was too long ({sign}, not 1.5 s)")
    elif clean < CLEAN_TCF:
        finding = Finding.of(Rule.TCF_ERRORS, f"the training at {carrier} had errors ({sign})")
    return clean >= CLEAN_TCF, finding


def judge_page(received: ReceivedPage) -> Fcf:
    """MCF, RTP for a page that will do on a line that needs training, or RTN."""
    page = received.page
    if page is None or (received.damaged and not received.bad_rows):
        return Fcf.RTN
    longest_run = longest_bad_run(received.bad_rows) + received.lost_rows
    share = (len(received.bad_rows) + received.lost_rows) / page.height
    if share > BAD_ROWS_FOR_RTP or longest_run > max(4, BAD_RUN_MM / 25.4 * page.resolution.y):
        return Fcf.RTN
    return Fcf.RTP if share > BAD_ROWS_FOR_MCF else Fcf.MCF


def longest_bad_run(bad_rows: tuple[int, ...]) -> int:
    runs = groupby(enumerate(bad_rows), key=lambda pair: pair[1] - pair[0])
    return max((len(list(run)) for _, run in runs), default=0)


def tcf_has_ended(data: bytearray, carrier: Carrier) -> bool:
    """Whether to stop listening: the modem may miss the end of the carrier, and deliver noise."""
    rate = carrier.bit_rate // 8
    tail = data[-int(AFTER_TCF * rate) :]
    is_noise = len(data) > (timers.TCF + AFTER_TCF) * rate and 2 * tail.count(0) < len(tail)
    return len(data) > ENDLESS_TCF * rate or (is_noise and bytes(int(CLEAN_TCF * rate)) in data)
