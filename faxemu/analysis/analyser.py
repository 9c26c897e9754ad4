"""What happened in a call: its steps, commands and pages. Nothing here judges."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from faxemu.analysis.exchanges import Exchange, find_exchanges
from faxemu.analysis.ladder import PREAMBLE_SECONDS, Step, StepKind, build_ladder
from faxemu.analysis.pages import PageTransmission, find_pages
from faxemu.capture.call import Call, Gap, Source
from faxemu.codecs.image import Bitmap
from faxemu.documents.coded import find_coding
from faxemu.documents.decoder import PageDecoder, ReceivedPage
from faxemu.documents.format import FINE, T4_SCHEMES, Coding, PageFormat, Paper
from faxemu.t30.frames import Fcf
from faxemu.t30.grammar import CAPABILITIES, ONLY_RESPONSES, REJECTIONS
from faxemu.t30.result import PageRecord
from faxemu.t30.signals import Side

__all__ = ["Analysis", "analyse"]

# Sources that can miss a signal without knowing it. T.38 numbers its packets.
FALLIBLE = (Source.AUDIO, Source.LOG, Source.SUMMARY)


@dataclass
class Analysis:
    call: Call
    steps: list[Step]
    exchanges: list[Exchange]
    pages: list[PageTransmission]
    gaps: list[Gap]  # those recorded, and those that the call itself betrays

    @property
    def messages(self) -> list[Step]:
        return [step for step in self.steps if step.kind is StepKind.MESSAGE]

    @property
    def absent(self) -> Side | None:
        """The side of which the capture holds nothing but tones, if a gap accounts for that."""
        heard = {step.side for step in self.steps if not step.tone}
        return next((gap.side for gap in self.gaps if gap.side and gap.side not in heard), None)

    def hides(self, start: float, end: float, side: Side | None = None) -> Gap | None:
        """A gap that may hide something sent between these times."""
        return next((gap for gap in self.gaps if gap.covers(start, end, side)), None)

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
    steps = build_ladder(call)
    analysis = Analysis(call, steps, list(find_exchanges(steps)), find_pages(steps), call.gaps)
    for gap in _unrecorded_gaps(analysis):
        if gap.end is not None and not analysis.hides(gap.t, gap.end, gap.side):
            analysis.gaps.append(gap)
    analysis.gaps.sort(key=lambda gap: gap.t)
    _read_pages(analysis)
    return analysis


def _unrecorded_gaps(analysis: Analysis) -> Iterator[Gap]:
    """Where a side answers something that the capture does not hold."""
    call, messages = analysis.call, [step for step in analysis.messages if step.frame]
    if not messages or call.source is Source.LINE:
        return
    for side in Side:
        is_absent = not any(step.side is side and not step.tone for step in analysis.steps)
        if is_absent and any(step.fcf not in (Fcf.DIS, Fcf.DCN, Fcf.CRP) for step in messages):
            yield Gap(0.0, call.seconds, side, "this side is not in the capture")
    if messages[0].fcf not in (*CAPABILITIES, Fcf.DCN, Fcf.CRP):
        yield Gap(0.0, messages[0].end, None, "the capture begins after the DIS")
    for step in analysis.steps:
        if not (step.burst or step.frames or step.tone):
            text = "a Class 2 modem does not show its fast carriers"
            yield Gap(step.t, step.end + PREAMBLE_SECONDS, step.side, text)
    if call.source in FALLIBLE:
        yield from _missed_signals(analysis)


def _missed_signals(analysis: Analysis) -> Iterator[Gap]:
    for exchange in analysis.exchanges:
        after = exchange.following
        goes_on = after and (after.is_image or after.fcf in ONLY_RESPONSES)
        if after and goes_on and exchange.response is None:
            text = f"the answer to {exchange.frame} is missing, but was evidently heard"
            yield Gap(exchange.end, after.t, exchange.side.other, text)
    replies = {exchange.reply for exchange in analysis.exchanges}
    since = 0.0
    for step in analysis.messages:
        if step.fcf in ONLY_RESPONSES and step not in replies:
            yield Gap(since, step.t, step.side.other, f"the command that drew {step} is missing")
        since = step.end if step.frame else since


def _guess_format(data: bytes) -> PageFormat | None:
    """For a page whose DCS is not in the capture."""
    coding = find_coding(data) if data else None
    return PageFormat(coding, Paper.A4.pixels(FINE), FINE) if coding else None


def _read_pages(analysis: Analysis) -> None:
    before: PageTransmission | None = None
    before_page: ReceivedPage | None = None
    for transmission, received in analysis.decode():
        if before and _is_copy(before, before_page, transmission, received):
            before.is_superseded = True
        transmission.number = before.number + (not before.is_superseded) if before else 1
        transmission.record = _record(transmission, received)
        transmission.flaws = received.flaws if received else ()
        before, before_page = transmission, received


def _record(transmission: PageTransmission, received: ReceivedPage | None) -> PageRecord | None:
    is_spoilt = transmission.response in REJECTIONS or transmission.was_abandoned
    if received is None:
        if transmission.first.mode is None:
            return None
        format = transmission.first.mode.format
        return PageRecord(format.coding, format.width, 0, format.resolution, 0, damaged=is_spoilt)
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


def _is_copy(
    first: PageTransmission,
    first_page: ReceivedPage | None,
    second: PageTransmission,
    second_page: ReceivedPage | None,
) -> bool:
    """Whether a page that was not confirmed was sent again. Some senders just go on."""
    if first.is_confirmed or first.first.side is not second.first.side:
        return False
    was_renegotiated = first.first.mode is not second.first.mode
    if first.response not in REJECTIONS and (first.reply or not was_renegotiated):
        return False
    if first.ending in (None, Fcf.EOP):
        return True
    old, new = _inked_rows(first_page), _inked_rows(second_page)
    if not old or not new:
        return first.response in REJECTIONS
    return len(old & new) > min(len(old), len(new)) / 4


def _inked_rows(received: ReceivedPage | None) -> set[bytes]:
    if not received or not received.page or received.coding not in (*T4_SCHEMES, Coding.T85):
        return set()
    image, bad = received.page.image, set(received.bad_rows)
    if len(bad) > received.page.height / 2:  # too few are left to know the page by
        return set()
    rows = enumerate(image.rows if isinstance(image, Bitmap) else ())
    return {row.tobytes() for number, row in rows if number not in bad and row.any()}
