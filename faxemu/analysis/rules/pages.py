"""The coded data of each page, and whether the receiver judged it rightly."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.ladder import line_bits
from faxemu.analysis.pages import PageTransmission
from faxemu.analysis.rules.base import (
    ANY,
    AT_THE_RECEIVER,
    ON_THE_LINE,
    READERS,
    WITH_DATA,
    Reading,
    on,
    rule,
    seen,
    since,
)
from faxemu.capture.words import count
from faxemu.documents.format import LENGTH_MARGIN, MM_PER_INCH, T4_SCHEMES, Coding
from faxemu.documents.signatures import signed_coding
from faxemu.findings import Finding, Rule
from faxemu.t30.frames import Fcf
from faxemu.t30.grammar import REJECTIONS
from faxemu.t30.result import PageRecord

# The flaws that decoders report, as rules. Those of MH and MR can come of noise on the line.
FLAWS = {
    *(
        Rule.UNDECODABLE_PAGE,
        Rule.WRONG_CODING,
        Rule.WRONG_WIDTH,
        Rule.WRONG_RESOLUTION,
        Rule.WRONG_BIT_ORDER,
    ),
    *(Rule.BAD_ROWS, Rule.NO_FIRST_EOL, Rule.EXTRA_EOLS, Rule.NO_RTC, Rule.SHORT_RTC, Rule.NO_EOFB),
    *(Rule.JUNK_AFTER_PAGE, Rule.LEADING_NOISE),
}
AGAINST_THE_DCS = {Rule.WRONG_CODING, Rule.WRONG_WIDTH, Rule.WRONG_RESOLUTION, Rule.WRONG_BIT_ORDER}
MOST_BAD_SHARE = 0.15  # of rows: the upper end of what receivers commonly accept
EOL = re.compile("0{11}1")


def _decoded(analysis: Analysis) -> Iterator[tuple[PageTransmission, PageRecord]]:
    for page in analysis.pages:
        if page.record and page.record.bytes:
            yield page, page.record


def of_page(
    page: PageTransmission, passed: bool, act: str, value: float | None = None, unit: str = ""
) -> Reading:
    reading = on(page.first, passed, f"sent page {page.number}{act}", value, unit)
    return replace(reading, span=(page.first.t, page.last.end))


def is_whole(page: PageTransmission) -> bool:
    return not page.lacks_frames and bool(page.ending or not page.blocks)


def is_mrc(page: PageTransmission) -> bool:
    return signed_coding(page.data) is Coding.MRC


def flaws_of(page: PageTransmission) -> tuple[Finding, ...]:
    """What is wrong with the page's stream. One with frames missing cannot be judged."""
    if not is_whole(page):
        return ()
    if page.first.mode is None:  # the format is a guess
        return tuple(finding for finding in page.flaws if finding.rule not in AGAINST_THE_DCS)
    return page.flaws


def failing_as(finding: Finding, reading: Reading) -> Reading:
    """The reading, under the rule of a decoder's finding."""
    return replace(reading, specific_rule=finding.rule, is_harmless=finding.is_note)


def _flaw(name: Rule, analysis: Analysis) -> Iterator[Reading]:
    for page, record in _decoded(analysis):
        text = next((finding.text for finding in flaws_of(page) if finding.rule == name), "")
        value = record.bad_rows if name == Rule.BAD_ROWS else None
        reading = of_page(page, not text, f", and {text}" if text else " without that fault", value)
        yield reading.harmless_if(name == Rule.UNDECODABLE_PAGE and bool(text) and _is_spoilt(page))


def _is_spoilt(page: PageTransmission) -> bool:
    """Far more EOLs than noise has show that the coding was right, and the line was bad."""
    return not page.blocks and len(EOL.findall(line_bits(page.data))) > 6 + len(page.data) / 150


READERS.update({name: (ANY, partial(_flaw, name)) for name in sorted(FLAWS)})


@rule()
def coded_stream(analysis: Analysis) -> Iterator[Reading]:
    """The flaws of T.85, JPEG and T.43. Each fails under the name that its decoder gave it."""
    for page, record in _decoded(analysis):
        if is_mrc(page) or record.coding in T4_SCHEMES:  # these have rules of their own
            continue
        flaws = [finding for finding in flaws_of(page) if finding.rule not in FLAWS]
        for finding in flaws:
            yield failing_as(finding, of_page(page, False, f", and {finding.text}"))
        if not flaws:
            yield of_page(page, True, f" as sound {str(record.coding).upper()}")


@rule()
def page_too_long(analysis: Analysis) -> Iterator[Reading]:
    for page, record in _decoded(analysis):
        if page.first.mode and (most := page.first.mode.format.max_length_mm):
            mm = record.height / record.resolution.y * MM_PER_INCH
            act = f", {mm:.0f} mm long, after selecting {most} mm"
            yield of_page(page, mm <= most * LENGTH_MARGIN, act, mm, "mm")


@rule(ON_THE_LINE | AT_THE_RECEIVER)
def line_time(analysis: Analysis) -> Iterator[Reading]:
    """Not for T.38, where gateways may take the fill out."""
    for page, record in _decoded(analysis):
        mode = page.first.mode
        if mode and mode.format.min_row_bits and not page.flaws:
            # Senders reckon the fill in whole octets, and may leave it off the last row.
            rows = _row_bits(page.plain_data)[: record.height - 1]
            short = sum(bits < mode.format.min_row_bits - 8 for bits in rows)
            act = f" with {count(short, 'row')} shorter than {mode.line_time_ms} ms"
            yield of_page(page, not short, act, short, "rows")


def _row_bits(data: bytes) -> list[int]:
    return [after.end() - before.end() for before, after in pairwise(EOL.finditer(line_bits(data)))]


@rule()
def page_rejected(analysis: Analysis) -> Iterator[Reading]:
    for page in analysis.pages:
        if page.reply:
            act = f"answered page {page.number} with {page.reply}"
            yield seen(page.reply, page.response not in REJECTIONS, act)


def _judgements(
    analysis: Analysis, *responses: Fcf
) -> Iterator[tuple[PageTransmission, float, Reading]]:
    for page, record in _decoded(analysis):
        if page.reply and page.response in responses and not page.blocks:
            share = record.bad_rows / record.height if record.height else 1.0
            act = f"sent {page.reply} for page {page.number}, with {share:.1%} of its rows bad"
            yield page, share, since(page.first.t, page.reply, True, act, 100 * share, "%")


@rule(AT_THE_RECEIVER)
def bad_page_confirmed(analysis: Analysis) -> Iterator[Reading]:
    for _, share, reading in _judgements(analysis, Fcf.MCF):
        yield replace(reading, passed=share <= MOST_BAD_SHARE)


@rule(WITH_DATA)
def good_page_rejected(analysis: Analysis) -> Iterator[Reading]:
    for page, _, reading in _judgements(analysis, Fcf.RTN):
        yield replace(reading, passed=bool(page.flaws))
