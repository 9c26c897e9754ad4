"""The pages of a call as they went over the line, with the resends of ECM merged."""

from dataclasses import dataclass, field

from faxemu.analysis.ladder import has_rtc
from faxemu.analysis.steps import Step, StepKind
from faxemu.documents.format import Coding
from faxemu.findings import Finding
from faxemu.t30.ecm import Block, Pps, fcd_contents, requested_frames
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.grammar import CONFIRMATIONS, PAGE_RESPONSES, REJECTIONS, SETUPS, ending_of
from faxemu.t30.result import PageRecord

DEFAULT_FRAME_SIZE = 256


@dataclass(eq=False)
class EcmBurst:
    """The frames that went before one PPS."""

    first: Step
    last: Step
    frames: list[tuple[int, bytes]] = field(default_factory=list)  # number and data, as they came
    damaged: int = 0
    pps: Pps | None = None
    asked: list[int] | None = None  # the frames that a PPR then asked for

    @property
    def numbers(self) -> list[int]:
        return [number for number, _ in self.frames]


@dataclass(eq=False)
class PartialPage:
    """One ECM block, with every burst of it."""

    block: Block
    bursts: list[EcmBurst] = field(default_factory=list)
    pps: Pps | None = None  # the first
    reply: Step | None = None  # the response that ended it

    def is_named_by(self, pps: Pps) -> bool:
        return self.pps is None or (self.pps.page, self.pps.block) == (pps.page, pps.block)


@dataclass(eq=False)
class PageTransmission:
    """One transmission of a page. The fields from `number` on are set when it is decoded."""

    first: Step
    last: Step
    plain_data: bytes = b""
    blocks: list[PartialPage] = field(default_factory=list)
    ending: Fcf | None = None  # MPS, EOM or EOP
    reply: Step | None = None
    # RTN to a second MPS after MCF, which a receiver sends if it may have missed a page between.
    late_rtn: Step | None = None
    number: int = 0  # from 1; a page that is sent again keeps its number
    record: PageRecord | None = None  # None if neither the DCS nor the data tells the format
    findings: tuple[Finding, ...] = ()  # of the decoder
    was_resent: bool | None = False  # None if the next page may be a copy of it, or may not

    @property
    def is_superseded(self) -> bool:
        return self.was_resent is True

    @property
    def response(self) -> int | None:
        return self.reply.fcf if self.reply else None

    @property
    def is_confirmed(self) -> bool:
        return self.response in CONFIRMATIONS and not self.was_abandoned

    @property
    def is_rejected(self) -> bool:
        return self.response in REJECTIONS or self.was_abandoned

    @property
    def was_abandoned(self) -> bool:
        """Whether the sender gave up correcting a block."""
        return any(part.reply and part.reply.fcf is Fcf.ERR for part in self.blocks)

    @property
    def lacks_frames(self) -> bool:
        return any(part.block.missing() for part in self.blocks)

    @property
    def has_octets(self) -> bool:
        """Whether the capture holds any of it, even after a hole. A log may have only numbers."""
        return bool(self.plain_data) or any(any(p.block.frames.values()) for p in self.blocks)

    @property
    def data(self) -> bytes:
        """Only MH and MR find their place again after a hole, so the others stop at the first."""
        mode = self.first.mode
        recovers = mode is None or mode.coding in (Coding.MH, Coding.MR)
        pieces = [self.plain_data]
        for part in self.blocks:
            missing = part.block.missing()
            if missing and not recovers:
                pieces += [part.block.frames[number] for number in range(missing[0])]
                break
            pieces.append(part.block.data())
        return b"".join(pieces)


def find_pages(steps: list[Step]) -> list[PageTransmission]:
    collector = _PageCollector()
    for step in steps:
        collector.read(step)
    collector.place(None)
    return collector.pages


class _PageCollector:
    def __init__(self) -> None:
        self.pages: list[PageTransmission] = []
        self._page: PageTransmission | None = None  # the latest, unless a DCS has come since
        self._burst: EcmBurst | None = None  # frames that no PPS has yet claimed

    def read(self, step: Step) -> None:
        frame = step.frame
        if step.kind is StepKind.PAGE:
            self._plain_data(step)
        elif step.kind is StepKind.BLOCK:
            self._frames(step)
        elif frame is None:
            return
        elif frame.fcf is Fcf.PPS and (pps := Pps.parse(frame)):
            self._pps(step, pps)
        elif ending := ending_of(frame.fcf):
            self._page_command(step, ending)
        elif frame.fcf in (*PAGE_RESPONSES, Fcf.ERR, Fcf.PPR):
            self._response(step, frame)
        elif frame.fcf in SETUPS:
            self.place(None)
            self._page = None

    def _begin(self, step: Step) -> PageTransmission:
        self._page = PageTransmission(step, step)
        self.pages.append(self._page)
        return self._page

    def _plain_data(self, step: Step) -> None:
        self.place(None)
        page = self._page
        # A carrier that drops and starts again is still the same page.
        if not page or page.ending or page.reply or has_rtc(page.plain_data):
            page = self._begin(step)
        page.plain_data += step.data
        page.last = step

    def _page_command(self, step: Step, ending: Fcf) -> None:
        self.place(None)
        page = self._page
        if not page or page.ending not in (None, ending):
            page = self._begin(step)
        page.ending = ending

    def _frames(self, step: Step) -> None:
        burst = self._burst = self._burst or EcmBurst(step, step)
        burst.last = step
        burst.frames += fcd_contents(step.parsed)
        burst.damaged += sum(not frame.good for frame in step.frames)

    def _pps(self, step: Step, pps: Pps) -> None:
        part = self._part
        if self._burst is None and not (part and part.is_named_by(pps)):
            self._burst = EcmBurst(step, step)
        self.place(pps)
        if self._page and pps.ending is not Fcf.NULL:
            self._page.ending = ending_of(pps.ending)

    @property
    def _part(self) -> PartialPage | None:
        return self._page.blocks[-1] if self._page and self._page.blocks else None

    def place(self, pps: Pps | None) -> None:
        """Add the waiting frames to the block that they belong to."""
        burst, self._burst = self._burst, None
        if burst is None:
            return
        burst.pps = pps
        part = self._part
        if not part or not _is_resend(part, burst):
            part = self._begin_block(burst)
        for number, data in burst.frames:
            part.block.add(number, data)
        if pps and (burst.frames or not part.pps):
            part.block.announce(pps.frames)
        part.pps = part.pps or pps
        part.bursts.append(burst)
        if self._page:
            self._page.last = burst.last

    def _begin_block(self, burst: EcmBurst) -> PartialPage:
        page, part, pps = self._page, self._part, burst.pps
        # If the PPS that ended the last page is not in the capture, the counters tell.
        is_first = bool(pps and pps.block == 0 and part and not part.pps)
        if not page or page.ending or page.plain_data or is_first:
            page = self._begin(burst.first)
        page.reply, mode = None, burst.first.mode
        page.blocks.append(PartialPage(Block(mode.frame_size if mode else DEFAULT_FRAME_SIZE)))
        return page.blocks[-1]

    def _response(self, step: Step, frame: Frame) -> None:
        self.place(None)
        page, part = self._page, self._part
        if not page or step.side is page.first.side:
            return
        if frame.fcf is Fcf.PPR:
            if part:
                part.bursts[-1].asked = requested_frames(frame, part.block.size)
            return
        if part:
            part.reply = step
        if page.is_confirmed and page.ending is Fcf.MPS and frame.fcf is Fcf.RTN:
            page.late_rtn = step
        elif page.ending or not part or not part.pps:
            page.reply = step


def _is_resend(part: PartialPage, burst: EcmBurst) -> bool:
    """Whether a burst belongs to the last block, by the terminal's test (`Reassembly.is_repeat`).

    A confirmed block comes again when its MCF is lost. With other data it is a new block, from a
    sender whose counters are stuck.
    """
    if burst.pps and not part.is_named_by(burst.pps):
        return False
    if not part.reply:
        return True
    return bool(burst.pps and part.pps) and not part.block.contradicts(burst.frames)
