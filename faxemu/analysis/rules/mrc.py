"""MRC pages, held to T.44, T.4 Annex H and their DCS by `faxemu.mrc.check`."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.pages import PageTransmission
from faxemu.analysis.rules.base import Reading, rule
from faxemu.analysis.rules.pages import FLAWS, failing_as, is_mrc, is_whole, of_page
from faxemu.findings import Finding, Rule
from faxemu.mrc.check import Checker
from faxemu.t30.frames import Fcf
from faxemu.t30.signals import Side

# These follow if shared data was in a page that the capture does not have whole.
OF_LOST_DATA = (Rule.MRC_SHARED_MISSING, Rule.JBIG2_DAMAGED, Rule.MRC_TAG_COUNT)


@rule()
def mrc_stream(analysis: Analysis) -> Iterator[Reading]:
    """Each breach fails under its own name and clause."""
    for side in Side:
        for page, found in _breaches(analysis, side):
            # A fault of the writer shows in every stripe, and the first is enough.
            for breach in {each.rule: each for each in reversed(found)}.values():
                reading = of_page(page, False, f", where {breach.text}")
                yield failing_as(breach, reading)
            if not found:
                yield of_page(page, True, " as sound MRC")


def _breaches(analysis: Analysis, side: Side) -> Iterator[tuple[PageTransmission, list[Finding]]]:
    commands = [step.t for step in analysis.messages if step.fcf is Fcf.DCS]
    pages = (page for page in analysis.pages if page.first.side is side)
    checker, has_all = Checker(), True
    for _, document in groupby(pages, lambda page: sum(t < page.first.t for t in commands)):
        checker.new_document()
        for page in document:
            has_all &= is_whole(page) and not analysis.hides(0, page.first.t, side)
            if is_mrc(page):
                mode = page.first.mode
                report = checker.check(page.data, mode.format if mode else None)
                judged = FLAWS if has_all else FLAWS.union(OF_LOST_DATA)
                found = [b for b in (*report.breaches, *report.notes) if b.rule not in judged]
                if is_whole(page):
                    yield page, found
