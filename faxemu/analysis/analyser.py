"""What happened in a call: its steps, commands and pages, and the gaps in its capture."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from faxemu.analysis.ladder import build_ladder, first_v34_rate
from faxemu.analysis.pages import PageTransmission, find_pages
from faxemu.analysis.steps import Exchange, Step, StepKind, find_exchanges
from faxemu.capture.call import LOGS, Call, Gap, Source, StartUp
from faxemu.capture.files import MAX_PAGES, check_limit
from faxemu.capture.line_time import in_line_time
from faxemu.codecs.image import Resolution
from faxemu.documents.coded import find_coding
from faxemu.documents.decoder import PageDecoder, ReceivedPage
from faxemu.documents.format import FINE, PageFormat, Paper
from faxemu.findings import Finding, Rule, Side
from faxemu.t30 import timers
from faxemu.t30.carriers import Carrier
from faxemu.t30.fields import Field
from faxemu.t30.frames import Fcf
from faxemu.t30.grammar import CAPABILITIES, ONLY_RESPONSES, REJECTIONS, SETUPS
from faxemu.t30.result import Outcome, PageRecord
from faxemu.t30.same_page import is_same_page, may_be_duplicate

# Sources that can miss a signal without knowing it. T.38 numbers its packets.
MAY_MISS_SIGNALS = (Source.AUDIO, Source.LOG, Source.SUMMARY)
UNPROMPTED = (Fcf.DIS, Fcf.DCN, Fcf.CRP)  # a terminal may send these to a silent line
OPENINGS = (*CAPABILITIES, *UNPROMPTED)
MOST_LOSSES = 3  # of one side, that are listed one by one


LONGEST_SILENCE = 7.0  # seconds between the signals of a call that goes well: T2 at its longest
CUT_MARGIN = 0.5  # seconds before the end of a capture in which a signal may have been cut off


@dataclass
class Analysis:
    call: Call
    steps: list[Step]
    exchanges: list[Exchange]
    pages: list[PageTransmission]
    gaps: list[Gap]  # those that the capture declares, and those that are inferred

    @cached_property
    def signals(self) -> list[Step]:
        """The steps of the T.30 procedure: no tones, echoes or noise."""
        return [step for step in self.steps if step.is_signal]

    @cached_property
    def messages(self) -> list[Step]:
        return [step for step in self.steps if step.kind is StepKind.MESSAGE]

    @cached_property
    def dcn(self) -> Step | None:
        """The first DCN."""
        return next((step for step in self.messages if step.fcf is Fcf.DCN), None)

    @cached_property
    def findings(self) -> list[Finding]:
        """What the recorder itself found, in order of time."""
        return self.call.findings

    def finding(self, *rules: Rule) -> Finding | None:
        """The recorder's first finding of any of these rules."""
        return next((finding for finding in self.findings if finding.rule in rules), None)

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
            counters = (part.pps.page for p in self.pages[:1] for part in p.blocks if part.pps)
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
    def has_clock_slip(self) -> bool:
        return self.finding(Rule.RTP_CLOCK_SLIP) is not None

    @property
    def listed_gaps(self) -> list[Gap]:
        """The gaps to show. Where a side lost packets in many places, that is one entry."""
        gaps = self.gaps
        for side in Side:
            losses = [gap for gap in gaps if gap.packets and gap.side is side]
            if len(losses) > MOST_LOSSES:
                packets, end = sum(gap.packets for gap in losses), losses[-1].end
                text = f"{packets} packets missing in {len(losses)} places, up to {end:.1f} s"
                rest = [gap for gap in gaps if not (gap.packets and gap.side is side)]
                gaps = [*rest, Gap(losses[0].t, end, side, text, packets)]
        return sorted(gaps, key=lambda gap: gap.t)

    @property
    def is_untraced(self) -> bool:
        """Whether a log counts more pages than its frames show."""
        return len(self.call.log.pages) > sum(not page.is_superseded for page in self.pages)

    def hides(self, start: float, end: float, side: Side | None = None) -> Gap | None:
        """A gap that may hide something sent between these times."""
        hiding = (g for g in self.gaps if g.covers(start, end + CUT_MARGIN * (g.end is None), side))
        return next(hiding, None)

    def hides_answer(self, exchange: Exchange) -> bool:
        """Whether a command may have been answered although the capture has no answer."""
        until = exchange.following.t if exchange.following else math.inf
        return not exchange.response and bool(self.hides(exchange.end, until, exchange.side.other))

    def ident(self, side: Side) -> str:
        frames = (frame for step in self.messages if step.side is side for frame in step.parsed)
        return next((f.ident for f in frames if f.fcf in (Fcf.CSI, Fcf.TSI, Fcf.CIG)), "")

    def decode(self) -> Iterator[tuple[PageTransmission, ReceivedPage | None]]:
        """Decode each page afresh, so that a long call never has all its pixels in memory."""
        decoders = {side: PageDecoder() for side in Side}
        for page in self.pages:
            data, mode = page.data, page.first.mode
            format = mode.format if mode else _guess_format(data)
            if data and format:
                received = decoders[page.first.side].decode(data, format)
                yield page, replace(received, damaged=received.damaged or page.lacks_frames)
            else:
                yield page, None


def analyse(call: Call) -> Analysis:
    """The steps, exchanges and pages of a recorded call, and what its capture lacks."""
    call = _with_hang_up(in_line_time(call))
    steps = build_ladder(call)
    analysis = Analysis(call, steps, list(find_exchanges(steps)), find_pages(steps), call.gaps)
    check_limit(len(analysis.pages), MAX_PAGES, "a call has over {} pages", "cut it short")
    _read_pages(analysis)
    _infer_gaps(analysis)
    return analysis


def _with_hang_up(call: Call) -> Call:
    """If packets stop in a V.34 start-up because somebody hung up, it has failed."""
    is_cut = call.v34 and call.v34.start_up is StartUp.CUT
    if call.v34 and is_cut and any(finding.rule is Rule.HANG_UP for finding in call.findings):
        return replace(call, v34=replace(call.v34, start_up=StartUp.FAILED))
    return call


def _guess_format(data: bytes) -> PageFormat | None:
    """For a page whose DCS is not in the capture."""
    coding = find_coding(data) if data else None
    return PageFormat(coding, Paper.A4.pixels(FINE), FINE) if coding else None


class _Decoded(NamedTuple):
    page: PageTransmission
    received: ReceivedPage | None


def _read_pages(analysis: Analysis) -> None:
    """Decode and number the pages, and find those that are copies of the one before."""
    call, before = analysis.call, None
    for index, (page, received) in enumerate(analysis.decode()):
        this = _Decoded(page, received)
        page.number, page.record = 1, _record(page, received)
        page.findings = received.flaws if received else ()
        if before:
            before.page.was_resent = _was_resent(call, index - 1, before, this)
            page.number = before.page.number + (not before.page.is_superseded)
            if page.record and _may_be_duplicate(call, before, this):
                page.record = replace(page.record, possible_duplicate=True)
        before = this


def _record(page: PageTransmission, received: ReceivedPage | None) -> PageRecord | None:
    first, damaged = page.first, page.is_rejected
    if received:
        shape, height = (
            received.page or received.format,
            received.page.height if received.page else 0,
        )
        size = shape.width, height, shape.resolution, len(received.data)
        return PageRecord(
            received.coding, *size, len(received.bad_rows), damaged or received.damaged
        )
    if first.mode is None:
        is_implied = first.is_image and first.carrier.is_control
        return PageRecord(None, 0, 0, Resolution(0, 0), 0, 0, damaged) if is_implied else None
    format = first.mode.format
    coding = format.coding if first.shows(Field.MR) else None
    width = format.width if first.shows(Field.WIDTH, Field.FINE) else 0
    resolution = format.resolution if first.shows(Field.FINE) else Resolution(0, 0)
    return PageRecord(coding, width, 0, resolution, 0, damaged=damaged)


def _was_resent(call: Call, index: int, first: _Decoded, second: _Decoded) -> bool | None:
    """Whether a page that was rejected or got no answer came again. Some senders just go on."""
    old, new = first.page, second.page
    is_asked_for = old.response in REJECTIONS or old.late_rtn
    if old.first.side is not new.first.side:
        return False
    if not is_asked_for and (old.reply or old.first.mode is new.first.mode):
        return False
    if index < len(call.resent):
        return call.resent[index]
    was_last = old.ending is Fcf.EOP
    if first.received and second.received and not call.is_redacted:
        if is_same_page(first.received, second.received, was_last=was_last):
            return True
        return None if may_be_duplicate(first.received, second.received) else False
    # There are no pixels to go by. The first release's redacted copies do not list their resends.
    return was_last or call.log.outcome is Outcome.OK or call.is_redacted or None


def _may_be_duplicate(call: Call, first: _Decoded, second: _Decoded) -> bool:
    """A sender that missed a confirmation may train again, and then repeat the page."""
    old, new = first.page, second.page
    if call.is_redacted or not (first.received and second.received and old.is_confirmed):
        return False
    has_retrained = old.first.side is new.first.side and old.first.mode is not new.first.mode
    return (
        has_retrained
        and not old.is_superseded
        and may_be_duplicate(first.received, second.received)
    )


def _infer_gaps(analysis: Analysis) -> None:
    """Add the gaps that the capture does not declare, but that the course of the call shows."""
    if analysis.call.source is Source.LINE:
        return
    analysis.gaps += list(_absent_side(analysis))
    analysis.gaps += list(_missing_start(analysis))
    if analysis.is_untraced and analysis.signals:
        text = "the log counts more pages than its frames show"
        analysis.gaps.append(Gap(0.0, analysis.call.seconds, None, text))
    for gap in _missed_signals(analysis):
        if not analysis.hides(gap.t, gap.end or gap.t, gap.side):
            analysis.gaps.append(gap)
    analysis.gaps.sort(key=lambda gap: gap.t)


def _absent_side(analysis: Analysis) -> Iterator[Gap]:
    signals = analysis.signals
    is_prompted = any(s.is_image or (s.frame and s.fcf not in UNPROMPTED) for s in signals)
    for side in Side if is_prompted and not analysis.absent else ():
        if all(step.side is not side for step in signals):
            yield Gap(0.0, analysis.call.seconds, side, "this side is not in the capture")


def _missing_start(analysis: Analysis) -> Iterator[Gap]:
    first = next((step for step in analysis.signals if step.frame), None)
    if analysis.begins_late:
        last = first or analysis.signals[-1]
        yield Gap(0.0, last.end, None, "the capture begins in mid-call")
    elif first and first.fcf not in OPENINGS and not analysis.hides(0.0, first.t, first.side.other):
        yield Gap(0.0, first.end, None, "the DIS is not in the capture")


def _missed_signals(analysis: Analysis) -> Iterator[Gap]:
    """Where a side answers something that the capture does not hold."""
    for step in analysis.signals:
        if not (step.burst or step.frames) and analysis.call.source is Source.MODEM:
            text = "a Class 2 modem does not show its fast carriers"
            yield Gap(step.t, step.end + timers.PREAMBLE, step.side, text)
    if analysis.call.source not in MAY_MISS_SIGNALS:
        return
    for exchange in analysis.exchanges:
        after = exchange.following
        goes_on = after and (after.is_image or after.fcf in ONLY_RESPONSES)
        if after and goes_on and exchange.response is None:
            text = f"the answer to {exchange.frame} is missing, though the call went on"
            yield Gap(exchange.end, after.t, exchange.side.other, text)
    replies = {exchange.reply for exchange in analysis.exchanges}
    since = 0.0
    for step in analysis.messages:
        if step.fcf in ONLY_RESPONSES and step not in replies:
            yield Gap(since, step.t, step.side.other, f"the command before {step} is missing")
        since = step.end if step.frame else since
