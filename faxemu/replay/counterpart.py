"""Sets our own terminal up to take one side of a recorded call, with its offer and its pages."""

from concurrent.futures import Future
from dataclasses import dataclass, replace
from itertools import pairwise

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.pages import PageTransmission
from faxemu.analysis.steps import Exchange
from faxemu.codecs.image import Bitmap, Kind, Page
from faxemu.documents import CodedPage, PageEncoder
from faxemu.documents.format import FINE, MM_PER_INCH, Coding, PageFormat, PageInfo, Paper
from faxemu.findings import Side
from faxemu.replay.payloads import is_in_record, stand_in
from faxemu.replay.script import sending_side
from faxemu.t30 import ecm
from faxemu.t30.call import CallOptions
from faxemu.t30.capabilities import Capabilities
from faxemu.t30.fields import Field
from faxemu.t30.frames import Fcf
from faxemu.t30.grammar import CAPABILITIES, CONFIRMATIONS, REJECTIONS
from faxemu.t30.mode import Mode
from faxemu.t30.pages import Incoming, InlineExecutor, Outgoing, PageList
from faxemu.t30.profile import Profile, RtnPolicy, load_profile

PLAIN_FORMAT = PageFormat(Coding.MH, Paper.A4.pixels(FINE), FINE)
PREFERENCES = (Field.FULL_CHROMA, Field.TWELVE_BITS, Field.PLANE_INTERLEAVE)


def counterpart_options(analysis: Analysis, side: Side) -> CallOptions:
    """What our terminal must offer and send to take that side of the call."""
    own = [exchange for exchange in analysis.exchanges if exchange.side is side]
    offers = (e.command.dis for e in own if e.frame.fcf in (Fcf.DIS, Fcf.DTC))
    offer = next(filter(None, offers), None)
    sends = side is sending_side(analysis) or any(e.frame.fcf is Fcf.DCS for e in own)
    receives = not sends or any(page.first.side is not side for page in analysis.pages)
    profile = replace(load_profile(), capabilities=offer or load_profile().capabilities)
    profile = replace(profile, v34=analysis.v34)
    if sends:
        profile = _as_sender(profile, own, keeps_offer=offer is not None and receives)
    if any(s.response in REJECTIONS and not s.is_superseded for s in analysis.pages[:-1]):
        profile = replace(profile, on_rtn=RtnPolicy.CARRY_ON)
    if offer and side is Side.ANSWERER:
        sends, receives = sends or Field.HAS_DOCUMENT in offer.fif, Field.RECEIVES in offer.fif
    return CallOptions(
        profile,
        RecordedPages(_pages(analysis, side), _document_ends(analysis, side)) if sends else None,
        Incoming(PageList()) if receives else None,
    )


def _as_sender(profile: Profile, own: list[Exchange], *, keeps_offer: bool) -> Profile:
    trainings = [e for e in own if e.frame.fcf is Fcf.DCS and e.command.mode and e.tries == 1]
    modes = [e.command.mode for e in trainings if e.command.mode]
    if not modes:
        return profile
    first = modes[0]
    # Our terminal goes to its next rate at each FTT, RTN and CTC, so a rate may be listed twice.
    changes = (e.command.mode for e in own if e.frame.fcf in (Fcf.DCS, Fcf.CTC) and e.tries == 1)
    carriers = [mode.carrier for mode in changes if mode]
    if own[-1].response in (Fcf.FTT, Fcf.PPR) and carriers[-1:] == carriers[-2:-1]:
        carriers.pop()  # it tries its last rate twice of its own accord, before it gives up
    return replace(
        profile,
        capabilities=profile.capabilities if keeps_offer else _narrowed(profile, modes),
        carriers=profile.carriers if profile.v34 else tuple(carriers),
        coding=first.coding if all(mode.coding is first.coding for mode in modes) else None,
        frame_size=first.frame_size,
        prefer=frozenset(field for field in PREFERENCES if field in first.fif),
        resends=_resends(own),
    )


def _narrowed(profile: Profile, modes: list[Mode]) -> Capabilities:
    fif = profile.capabilities.fif.updated({Field.ECM: any(mode.ecm for mode in modes)})
    if Field.MRC_MODE in modes[0].fif:
        fif = fif.updated({Field.MRC_MODE: modes[0].fif[Field.MRC_MODE]})
    return Capabilities(fif, modes[0].extensions)


def _resends(own: list[Exchange]) -> int:
    rejected = [exchange for exchange in own if exchange.response in REJECTIONS]
    after = rejected[-1].following if rejected else None
    return len(rejected) - bool(after and after.fcf is Fcf.DCN)


@dataclass(frozen=True)
class ReplayedPage:
    """A page to send. With ECM it has its coded `data`, on which the blocks and PPRs depend."""

    page: Page
    format: PageFormat
    data: bytes = b""


def _pages(analysis: Analysis, side: Side) -> list[ReplayedPage]:
    pages = []
    own = [(sent, received) for sent, received in analysis.decode() if sent.first.side is side]
    for sent, received in own:
        if sent.is_superseded:
            continue
        format = sent.first.mode.format if sent.first.mode else PLAIN_FORMAT
        page = received.page if received and is_in_record(sent, analysis) else None
        if page is None or page.width != format.width or sent.lacks_frames:
            page = stand_in(format, sent.number)
            pages.append(ReplayedPage(page, format, _filled_out(page, format, sent)))
        else:
            pages.append(ReplayedPage(page, format, sent.data if sent.blocks else b""))
    if own and _endings(analysis, side)[-1] not in (Fcf.MPS, Fcf.EOM):
        return pages
    # The document went on past the end of the record, or only its confirmations are in it.
    format = pages[-1].format if pages else PLAIN_FORMAT
    confirmed = sum(s.fcf in CONFIRMATIONS and s.side is not side for s in analysis.messages)
    goes_on = not any(page.first.side is not side for page in analysis.pages)
    confirmed += confirmed - 1 in _document_ends(analysis, side)
    more = range(len(pages) + 1, len(pages) + 1 + (goes_on if own else max(confirmed, 1)))
    return pages + [ReplayedPage(stand_in(format, number), format) for number in more]


def _endings(analysis: Analysis, side: Side) -> list[Fcf | None]:
    """The command after each page. The capture may stop in a copy of a page that had one."""
    endings: dict[int, Fcf | None] = {}
    for page in analysis.pages:
        if page.first.side is side:
            endings[page.number] = page.ending or endings.get(page.number)
    return list(endings.values())


def _document_ends(analysis: Analysis, side: Side) -> set[int]:
    """The pages that EOM follows, counted from 0. A DIS or DTC after MCF shows it too."""
    if endings := _endings(analysis, side):
        return {index for index, ending in enumerate(endings) if ending is Fcf.EOM}
    responses = [step.fcf for step in analysis.messages if step.side is not side]
    after = (then for fcf, then in pairwise(responses) if fcf in CONFIRMATIONS)
    return {index for index, fcf in enumerate(after) if fcf in CAPABILITIES}


def _filled_out(page: Page, format: PageFormat, sent: PageTransmission) -> bytes:
    if not sent.blocks:
        return b""
    frames = ecm.BLOCK_FRAMES * (len(sent.blocks) - 1) + sent.blocks[-1].block.size
    data = PageEncoder(format).encode(page).data
    return data.ljust(frames * sent.blocks[0].block.frame_size, b"\0")


class _PageSource(list[ReplayedPage]):
    """A `PageSource`."""

    def info(self, index: int) -> PageInfo:
        page, format = self[index].page, self[index].format
        paper = min(Paper, key=lambda p: abs(p.pixels(format.resolution) - format.width))
        height_mm = page.height / format.resolution.y * MM_PER_INCH
        kind = Kind.BILEVEL if format.coding is Coding.MRCBW else format.kind
        return PageInfo(kind, paper, height_mm, (paper, format.resolution))

    def page(self, index: int, format: PageFormat, header: str | None = None) -> Page:
        page = self[index].page
        is_codable = isinstance(page.image, Bitmap) or format.kind is not Kind.BILEVEL
        if is_codable and page.width == format.width:
            return Page(page.image, format.resolution)
        return stand_in(format, index + 1)


class RecordedPages(Outgoing):
    def __init__(self, pages: list[ReplayedPage], document_ends: set[int]) -> None:
        super().__init__(_PageSource(pages))
        self._pages, self.document_ends = pages, document_ends

    def coded(self, index: int, format: PageFormat, quality: int) -> Future[CodedPage]:
        replayed = self._pages[index]
        fits = (format.coding, format.width) == (replayed.format.coding, replayed.format.width)
        if not (replayed.data and fits):
            return super().coded(index, format, quality)
        size = replayed.page.width, replayed.page.height, format.resolution
        return InlineExecutor().submit(CodedPage, replayed.data, format.coding, *size)
