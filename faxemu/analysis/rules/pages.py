"""The coded data of each page, and whether the receiver judged it rightly."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby, pairwise

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.ladder import EOL, line_bits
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
from faxemu.documents.format import LENGTH_MARGIN, MM_PER_INCH, T4_SCHEMES, Coding
from faxemu.documents.signatures import signed_coding
from faxemu.findings import Finding, Rule, Side
from faxemu.mrc.check import Checker
from faxemu.plaintext import count
from faxemu.t30.frames import Fcf
from faxemu.t30.grammar import REJECTIONS
from faxemu.t30.result import PageRecord

# These follow if shared data was in a page that the capture does not have whole.
OF_LOST_DATA = (Rule.MRC_SHARED_MISSING, Rule.JBIG2_DAMAGED, Rule.MRC_TAG_COUNT)

# The decoders' findings that are checked for every page. In MH and MR, line noise can cause them.
PAGE_RULES = {
    Rule.UNDECODABLE_PAGE, Rule.WRONG_CODING, Rule.WRONG_WIDTH, Rule.WRONG_RESOLUTION,
    Rule.WRONG_BIT_ORDER, Rule.BAD_ROWS, Rule.NO_FIRST_EOL, Rule.EXTRA_EOLS, Rule.NO_RTC,
    Rule.SHORT_RTC, Rule.NO_EOFB, Rule.JUNK_AFTER_PAGE, Rule.LEADING_NOISE,
}  # fmt: skip
AGAINST_THE_DCS = {Rule.WRONG_CODING, Rule.WRONG_WIDTH, Rule.WRONG_RESOLUTION, Rule.WRONG_BIT_ORDER}
MOST_BAD_SHARE = 0.15  # of rows: the upper end of what receivers commonly accept


def _decoded(analysis: Analysis) -> Iterator[tuple[PageTransmission, PageRecord]]:
    for page in analysis.pages:
        if page.record and page.record.bytes:
            yield page, page.record


def _of_page(
    page: PageTransmission, passed: bool, act: str, value: float | None = None, unit: str = ""
) -> Reading:
    reading = on(page.first, passed, f"sent page {page.number}{act}", value, unit)
    return replace(reading, span=(page.first.t, page.last.end))


def _is_whole(page: PageTransmission) -> bool:
    return not page.lacks_frames and bool(page.ending or not page.blocks)


def _is_mrc(page: PageTransmission) -> bool:
    return signed_coding(page.data) is Coding.MRC


def _findings(page: PageTransmission) -> tuple[Finding, ...]:
    """What is wrong with the page's stream. One with frames missing cannot be judged."""
    if not _is_whole(page):
        return ()
    if page.first.mode is None:  # the format is a guess
        return tuple(finding for finding in page.findings if finding.rule not in AGAINST_THE_DCS)
    return page.findings


def _failing_as(finding: Finding, reading: Reading) -> Reading:
    """The reading, under the rule of a decoder's finding."""
    return replace(reading, specific_rule=finding.rule, is_harmless=finding.is_note)


def _page_rule(rule: Rule, analysis: Analysis) -> Iterator[Reading]:
    for page, record in _decoded(analysis):
        found = next((finding for finding in _findings(page) if finding.rule is rule), None)
        act = f", and {found.text}" if found else " without that fault"
        reading = _of_page(page, not found, act, record.bad_rows if rule is Rule.BAD_ROWS else None)
        yield reading.harmless_if(found and rule is Rule.UNDECODABLE_PAGE and _is_line_damage(page))


def _is_line_damage(page: PageTransmission) -> bool:
    """With far more EOLs than noise would have, the coding was right and the line was bad."""
    return not page.blocks and len(EOL.findall(line_bits(page.data))) > 6 + len(page.data) / 150


READERS.update({each: (ANY, partial(_page_rule, each)) for each in PAGE_RULES})


@rule()
def coded_stream(analysis: Analysis) -> Iterator[Reading]:
    """For T.85, JPEG and T.43. Each fault fails under the rule that its decoder named."""
    for page, record in _decoded(analysis):
        if _is_mrc(page) or record.coding in T4_SCHEMES:  # these have rules of their own
            continue
        found = [finding for finding in _findings(page) if finding.rule not in PAGE_RULES]
        for finding in found:
            yield _failing_as(finding, _of_page(page, False, f", and {finding.text}"))
        if not found:
            yield _of_page(page, True, f" as valid {str(record.coding).upper()}")


@rule()
def page_too_long(analysis: Analysis) -> Iterator[Reading]:
    for page, record in _decoded(analysis):
        if page.first.mode and (most := page.first.mode.format.max_length_mm):
            mm = record.height / record.resolution.y * MM_PER_INCH
            act = f", {mm:.0f} mm long, after selecting {most} mm"
            yield _of_page(page, mm <= most * LENGTH_MARGIN, act, mm, "mm")


@rule(ON_THE_LINE | AT_THE_RECEIVER)
def line_time(analysis: Analysis) -> Iterator[Reading]:
    """Not for T.38, where gateways may take the fill out."""
    for page, record in _decoded(analysis):
        mode = page.first.mode
        if mode and mode.format.min_row_bits and not page.findings:
            # Senders reckon the fill in whole octets, and may leave it off the last row.
            rows = _row_bits(page.plain_data)[: record.height - 1]
            short = sum(bits < mode.format.min_row_bits - 8 for bits in rows)
            act = f" with {count(short, 'row')} shorter than {mode.line_time_ms} ms"
            yield _of_page(page, not short, act, short, "rows")


def _row_bits(data: bytes) -> list[int]:
    return [after.end() - before.end() for before, after in pairwise(EOL.finditer(line_bits(data)))]


@rule()
def page_rejected(analysis: Analysis) -> Iterator[Reading]:
    for page in analysis.pages:
        if page.reply:
            is_accepted = page.response not in REJECTIONS
            act = f"{'accepted' if is_accepted else 'rejected'} page {page.number} ({page.reply})"
            yield seen(page.reply, is_accepted, act)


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
        yield replace(reading, passed=bool(page.findings))


@rule()
def mrc_stream(analysis: Analysis) -> Iterator[Reading]:
    """Against T.44, T.4 Annex H and the DCS. Each fault fails under its own rule."""
    for side in Side:
        for page, found in _mrc_findings(analysis, side):
            # A fault of the writer shows in every stripe, and the first is enough.
            for finding in {each.rule: each for each in reversed(found)}.values():
                yield _failing_as(finding, _of_page(page, False, f", where {finding.text}"))
            if not found:
                yield _of_page(page, True, " as valid MRC")


def _mrc_findings(
    analysis: Analysis, side: Side
) -> Iterator[tuple[PageTransmission, list[Finding]]]:
    commands = [step.t for step in analysis.messages if step.fcf is Fcf.DCS]
    pages = (page for page in analysis.pages if page.first.side is side)
    checker, has_all = Checker(), True
    for _, document in groupby(pages, lambda page: sum(t < page.first.t for t in commands)):
        checker.new_document()
        for page in document:
            has_all &= _is_whole(page) and not analysis.hides(0, page.first.t, side)
            if _is_mrc(page):
                mode = page.first.mode
                report = checker.check(page.data, mode.format if mode else None)
                left_out = PAGE_RULES if has_all else PAGE_RULES.union(OF_LOST_DATA)
                found = [b for b in (*report.breaches, *report.notes) if b.rule not in left_out]
                if _is_whole(page):
                    yield page, found
