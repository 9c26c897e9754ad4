"""What happened in a call: its steps, commands and pages. Nothing here judges."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from faxemu.analysis.exchanges import Exchange, find_exchanges
from faxemu.analysis.gaps import add_unrecorded_gaps, merged_losses
from faxemu.analysis.ladder import build_ladder, first_v34_rate
from faxemu.analysis.line_time import in_line_time
from faxemu.analysis.pages import PageTransmission, find_pages
from faxemu.analysis.steps import Step, StepKind
from faxemu.capture.call import LOGS, Call, Gap, Source
from faxemu.capture.limits import MAX_PAGES, check_limit
from faxemu.codecs.image import Resolution
from faxemu.documents.coded import find_coding
from faxemu.documents.decoder import PageDecoder, ReceivedPage
from faxemu.documents.format import FINE, PageFormat, Paper
from faxemu.findings import Rule
from faxemu.t30.carriers import Carrier
from faxemu.t30.fields import Field
from faxemu.t30.frames import Fcf
from faxemu.t30.grammar import CAPABILITIES, REJECTIONS, SETUPS
from faxemu.t30.result import Outcome, PageRecord
from faxemu.t30.same_page import is_same_page, may_be_duplicate
from faxemu.t30.signals import Side

__all__ = ["Analysis", "analyse"]

LONGEST_SILENCE = 7.0  # seconds between the signals of a call that goes well: T2 at its longest
CUT_MARGIN = 0.5  # seconds before the end of a capture in which a signal may have been cut off


@dataclass
class Analysis:
    call: Call
    steps: list[Step]
    exchanges: list[Exchange]
    pages: list[PageTransmission]
    gaps: list[Gap]  # those recorded, and those that the call itself betrays

    @cached_property
    def signals(self) -> list[Step]:
        """The steps that are moves of T.30: no tones, echoes or strays."""
        return [step for step in self.steps if step.is_signal]

    @cached_property
    def messages(self) -> list[Step]:
        return [step for step in self.steps if step.kind is StepKind.MESSAGE]

    @property
    def absent(self) -> Side | None:
        """The side of which the capture holds nothing but tones, if a gap accounts for that."""
        heard, last = {step.side for step in self.signals}, self.signals[-1:]
        lasting = (g for g in self.gaps if all(g.covers(step.t, step.t) for step in last))
        return next((gap.side for gap in lasting if gap.side and gap.side not in heard), None)

    @cached_property
    def begins_late(self) -> bool:
        """Whether the call was already under way when the capture began."""
        if self.call.source in (Source.LINE, Source.MODEM) or not self.signals:
            return False
        first = next((step for step in self.signals if step.frame or step.is_image), None)
        if first is None or self.call.has_invite:
            return False
        has_tone = any(step.tone and step.t < first.t for step in self.steps)
        if first.fcf in CAPABILITIES:  # it may follow EOM, and then ECM has counted pages
            counters = [
                part.pps.page for page in self.pages[:1] for part in page.blocks if part.pps
            ]
            return not has_tone and self.call.source not in LOGS and any(counters)
        if self.call.source in LOGS:
            return first.fcf not in (*SETUPS, Fcf.DCN, Fcf.CRP)
        # A receiver is silent for as long as a page lasts.
        return not has_tone and (first.t < LONGEST_SILENCE or first.fcf not in (*SETUPS, Fcf.DCN))

    @property
    def cut(self) -> Gap | None:
        """The gap from where the capture stops, if the call may have gone on."""
        return next((gap for gap in self.gaps if gap.end is None), None)

    @cached_property
    def v34(self) -> Carrier | None:
        """The first rate of the primary channel, if the call was on V.34."""
        return first_v34_rate(self.call.signals)

    @cached_property
    def has_slipped(self) -> bool:
        return any(finding.rule == Rule.RTP_CLOCK_SLIP for finding in self.call.findings)

    @property
    def listed_gaps(self) -> list[Gap]:
        """The gaps for a reader, who needs to hear of frequent packet loss only once."""
        return merged_losses(self.gaps)

    @property
    def is_untraced(self) -> bool:
        """Whether a log counts more pages than its frames show."""
        return len(self.call.log.pages) > sum(not page.is_superseded for page in self.pages)

    def hides(self, start: float, end: float, side: Side | None = None) -> Gap | None:
        """A gap that may hide something sent between these times."""
        ends = {True: end + CUT_MARGIN, False: end}
        return next((g for g in self.gaps if g.covers(start, ends[g.end is None], side)), None)

    def ident(self, side: Side) -> str:
        frames = (frame for step in self.messages if step.side is side for frame in step.parsed)
        return next((f.ident for f in frames if f.fcf in (Fcf.CSI, Fcf.TSI, Fcf.CIG)), "")

    def decode(self) -> Iterator[tuple[PageTransmission, ReceivedPage | None]]:
        """Decode each page afresh, so that a long call never has all its pixels in memory."""
        decoders = {side: PageDecoder() for side in Side}
        for transmission in self.pages:
            data, mode = transmission.data, transmission.first.mode
            format = mode.format if mode else _guess_format(data)
            if not data or format is None:
                yield transmission, None
                continue
            received = decoders[transmission.first.side].decode(data, format)
            yield (
                transmission,
                replace(received, damaged=received.damaged or transmission.lacks_frames),
            )


def analyse(call: Call) -> Analysis:
    """The steps, exchanges and pages of a recorded call, and what its capture lacks."""
    call = in_line_time(call)
    steps = build_ladder(call)
    analysis = Analysis(call, steps, list(find_exchanges(steps)), find_pages(steps), call.gaps)
    check_limit(len(analysis.pages), MAX_PAGES, "a call has over {} pages", "cut it short")
    _read_pages(analysis)
    add_unrecorded_gaps(analysis)
    return analysis


def _guess_format(data: bytes) -> PageFormat | None:
    """For a page whose DCS is not in the capture."""
    coding = find_coding(data) if data else None
    return PageFormat(coding, Paper.A4.pixels(FINE), FINE) if coding else None


class _Decoded(NamedTuple):
    place: int  # among the transmissions of the call
    transmission: PageTransmission
    received: ReceivedPage | None


def _read_pages(analysis: Analysis) -> None:
    call, before = analysis.call, None
    for index, (transmission, received) in enumerate(analysis.decode()):
        page = _Decoded(index, transmission, received)
        transmission.number, transmission.record = 1, _record(transmission, received)
        transmission.flaws = received.flaws if received else ()
        if before:
            last = before.transmission
            last.was_resent = _was_resent(call, before, page)
            transmission.number = last.number + (not last.is_superseded)
            if transmission.record and _may_be_duplicate(call, before, page):
                transmission.record = replace(transmission.record, possible_duplicate=True)
        before = page


def _record(transmission: PageTransmission, received: ReceivedPage | None) -> PageRecord | None:
    is_spoilt = transmission.response in REJECTIONS or transmission.was_abandoned
    if received is None:
        if transmission.first.mode is None:
            is_implied = transmission.first.is_image and transmission.first.carrier.is_control
            return PageRecord(None, 0, 0, Resolution(0, 0), 0, 0, is_spoilt) if is_implied else None
        format, shows = transmission.first.mode.format, transmission.first.shows
        coding = format.coding if shows(Field.MR) else None
        width = format.width if shows(Field.WIDTH, Field.FINE) else 0
        resolution = format.resolution if shows(Field.FINE) else Resolution(0, 0)
        return PageRecord(coding, width, 0, resolution, 0, damaged=is_spoilt)
    shape = received.page or received.format
    return PageRecord(
        received.coding,
        shape.width,
        received.page.height if received.page else 0,
        shape.resolution,
        len(received.data),
        len(received.bad_rows),
        is_spoilt or received.damaged,
    )


def _was_resent(call: Call, first: _Decoded, second: _Decoded) -> bool | None:
    """Whether a page that was rejected or drew no answer came again. Some senders just go on."""
    old, new = first.transmission, second.transmission
    is_asked_for = old.response in REJECTIONS or old.doubt
    if old.first.side is not new.first.side:
        return False
    if not is_asked_for and (old.reply or old.first.mode is new.first.mode):
        return False
    if first.place < len(call.resent):
        return call.resent[first.place]
    was_last = old.ending is Fcf.EOP
    if first.received and second.received and not call.is_redacted:
        if is_same_page(first.received, second.received, was_last=was_last):
            return True
        return None if may_be_duplicate(first.received, second.received) else False
    # There are no pixels to go by. The first release's redacted copies do not list their resends.
    return was_last or call.log.outcome is Outcome.OK or call.is_redacted or None


def _may_be_duplicate(call: Call, first: _Decoded, second: _Decoded) -> bool:
    """A sender that missed a confirmation may train again, and then repeat the page."""
    old, new = first.transmission, second.transmission
    if call.is_redacted or not (first.received and second.received and old.is_confirmed):
        return False
    has_trained = (
        not old.is_superseded
        and old.first.side is new.first.side
        and old.first.mode is not new.first.mode
    )
    return has_trained and may_be_duplicate(first.received, second.received)
