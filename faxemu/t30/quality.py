"""How a receiver finds the end of a page, and judges a page and a training check."""

from __future__ import annotations

import re
from itertools import groupby

from faxemu.documents import ReceivedPage
from faxemu.findings import Finding, Rule
from faxemu.t30 import timers
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import Fcf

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
