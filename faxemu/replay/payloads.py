"""What a sender's fast carriers hold in a replay: as recorded, or made up where it is missing.

A recorder sits somewhere along the line, and damage beyond that place shows only in the response.
So data that was answered with FTT, RTN or PPR is damaged here, to get the same answer again.
"""

import random
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.pages import PageTransmission, PartialPage
from faxemu.analysis.steps import Exchange, Step, StepKind
from faxemu.capture.call import Source
from faxemu.codecs.image import Bitmap, Page
from faxemu.documents import PageEncoder, PageFormat
from faxemu.findings import Side
from faxemu.t30 import ecm, timers
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import PAGE_COMMANDS, Fcf

STAND_IN_ROWS = 64
DAMAGE_EVERY = 12  # octets


@dataclass(frozen=True)
class Payload:
    carrier: Carrier
    short_training: bool | None  # None if the record does not show it: then as T.30 requires
    data: bytes = b""
    frames: tuple[bytes, ...] = ()


def stand_in(format: PageFormat, number: int) -> Page:
    """A white page with a bar whose length tells its number."""
    black = np.zeros((STAND_IN_ROWS, format.width), np.bool_)
    black[24:40, 64 : 64 + 32 * (1 + (number - 1) % 24)] = True
    return Page(Bitmap.from_array(black), format.resolution)


def is_in_record(page: PageTransmission, analysis: Analysis) -> bool:
    """Whether the capture has the page as it was sent."""
    if not page.has_octets or analysis.call.source is Source.SUMMARY:
        return False
    if page.lacks_frames and page.is_confirmed and analysis.call.source is not Source.LINE:
        return False
    is_damaged = page.record and (page.record.bad_rows or page.record.damaged)
    return not (is_damaged and analysis.hides(page.first.t, page.last.end, page.first.side))


class Payloads:
    def __init__(self, analysis: Analysis, side: Side, note: Callable[[str], None]) -> None:
        self._analysis = analysis
        self._note = note
        self._pages = [page for page in analysis.pages if page.first.side is side]
        self._exchanges = [exchange for exchange in analysis.exchanges if exchange.side is side]
        self._before = {after: before for before, after in pairwise(self._exchanges)}
        self._missing = {page for page in self._pages if not is_in_record(page, analysis)}
        self._is_as_heard = analysis.call.source is Source.LINE

    def recorded(self, step: Step) -> Payload | None:
        """For a fast carrier of the record. None where a stand-in goes in its place."""
        if step.kind is StepKind.TCF:
            exchange = next((e for e in self._exchanges if e.training is step), None)
            return self._training(step, exchange)
        page = self._page_at(step)
        if page is None or page in self._missing:
            return None
        after = next((e for e in self._exchanges if e.command.t >= step.t), None)
        is_short = step.burst.short_training if step.burst else None
        if step.kind is StepKind.PAGE:
            is_rejected = page.response is Fcf.RTN and not (page.findings or self._is_as_heard)
            data = self._damaged(step.data) if is_rejected else step.data
            return Payload(step.carrier, is_short, data)
        lost = {ecm.FCD_HEADER + bytes([number]) for number in _asked(after)}
        frames = [f.octets for f in step.frames if f.good and f.octets[:4] not in lost]
        if not self._is_as_heard:  # a gateway or a modem may pass on only the first
            frames = [frame for frame in frames if frame != ecm.RCP] + [ecm.RCP] * 3
        return Payload(step.carrier, is_short, frames=tuple(frames or [ecm.RCP]))

    def missing_after(self, exchange: Exchange) -> Payload | None:
        """The TCF of a DCS, unless the record would have shown one."""
        is_seen = exchange.training or self._analysis.call.source is Source.LINE
        has_tcf = exchange.frame.fcf is Fcf.DCS and not self._analysis.v34
        if not has_tcf or is_seen or not exchange.command.mode:
            return None
        return self._training(exchange.command, exchange)

    def missing_before(self, exchange: Exchange) -> Payload | None:
        """The page or block that a command ends."""
        step, before = exchange.command, self._before.get(exchange)
        page, fcf = self._page_at(step), exchange.frame.fcf
        if not (page and before and step.mode) or fcf not in (Fcf.PPS, *PAGE_COMMANDS):
            return None
        if page not in self._missing or (self._is_as_heard and not page.has_octets):
            return None
        if before.is_repeated and before.response not in (Fcf.PPR, Fcf.RTN):
            return None
        self._note(f"page {page.number} is not whole in the capture, so a stand-in was sent")
        format = step.mode.format
        data = PageEncoder(format).encode(stand_in(format, page.number)).data
        if pps := ecm.Pps.parse(exchange.frame) if fcf is Fcf.PPS else None:
            frames = self._block(data, page, pps, exchange)
            return Payload(step.mode.carrier, None, frames=frames)
        is_rejected = page.response is Fcf.RTN
        return Payload(step.mode.carrier, True, self._damaged(data) if is_rejected else data)

    def _block(
        self, data: bytes, page: PageTransmission, pps: ecm.Pps, exchange: Exchange
    ) -> tuple[bytes, ...]:
        """Nulls fill a stand-in out to as many frames as the page had."""
        part = next((p for p in page.blocks if p.is_named_by(pps)), page.blocks[-1])
        size = part.block.frame_size
        start = size * sum(map(_size, page.blocks[: page.blocks.index(part)]))
        length = size * _size(part)
        (frames,) = ecm.blocks_of(data[start : start + length].ljust(length, b"\0"), size)
        before = self._before.get(exchange)
        while before and before.frame.fcf is Fcf.CTC:
            before = self._before.get(before)
        wanted = set(_asked(before) or range(len(frames))) - set(_asked(exchange))
        return (*(frame for n, frame in enumerate(frames) if n in wanted), *[ecm.RCP] * 3)

    def _training(self, step: Step, exchange: Exchange | None) -> Payload:
        carrier = step.mode.carrier if step.mode and not step.data else step.carrier
        is_whole = bool(step.data) and not self._analysis.hides(step.t, step.end, step.side)
        data = step.data if is_whole else bytes(int(timers.TCF * carrier.bit_rate) // 8)
        is_refused = exchange is not None and exchange.response is Fcf.FTT
        if is_refused and not (self._is_as_heard and step.data):
            data = self._damaged(data)
        return Payload(carrier, bool(step.burst and step.burst.short_training), data)

    def _damaged(self, data: bytes) -> bytes:
        self._note("errors were added to data that the record shows as refused (FTT or RTN)")
        damaged, chance = bytearray(data), random.Random(0)
        for at in range(len(data) // 8, 7 * len(data) // 8, DAMAGE_EVERY):
            damaged[at] ^= chance.randrange(1, 256)
        return bytes(damaged)

    def _page_at(self, step: Step) -> PageTransmission | None:
        return next((page for page in reversed(self._pages) if page.first.t <= step.t), None)


def _size(part: PartialPage) -> int:
    return max(part.block.size, 1)


def _asked(exchange: Exchange | None) -> list[int]:
    reply = exchange.reply.frame if exchange and exchange.reply else None
    return ecm.requested_frames(reply) if reply and reply.fcf is Fcf.PPR else []
