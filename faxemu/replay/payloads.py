"""What a sender's fast carriers hold in a replay: as recorded, or made up where it is lacking.

A recorder sits somewhere along the line, and damage beyond that place shows only in the response
that it drew. So what drew FTT, RTN or PPR is spoilt here, and draws the same again.
"""

from __future__ import annotations

import random
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.exchanges import Exchange
from faxemu.analysis.pages import PageTransmission, PartialPage
from faxemu.analysis.steps import Step, StepKind
from faxemu.capture.call import Source
from faxemu.codecs.image import Bitmap, Page
from faxemu.documents import PageEncoder, PageFormat
from faxemu.t30 import ecm, timers
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import PAGE_COMMANDS, Fcf
from faxemu.t30.signals import Side

STAND_IN_ROWS = 64
SPOILT_EVERY = 12  # octets


@dataclass(frozen=True)
class Payload:
    carrier: Carrier
    short_training: bool
    data: bytes = b""
    frames: tuple[bytes, ...] = ()


def stand_in(format: PageFormat, number: int) -> Page:
    """A white page with a bar whose length tells its number."""
    black = np.zeros((STAND_IN_ROWS, format.width), np.bool_)
    black[24:40, 64 : 64 + 32 * (1 + (number - 1) % 24)] = True
    return Page(Bitmap.from_array(black), format.resolution)


def is_in_record(transmission: PageTransmission, analysis: Analysis) -> bool:
    """Whether the capture has the page as it was sent."""
    if not transmission.has_octets or analysis.call.source is Source.SUMMARY:
        return False
    if (
        transmission.lacks_frames
        and transmission.is_confirmed
        and analysis.call.source is not Source.LINE
    ):
        return False
    is_spoilt = bool(
        transmission.record and (transmission.record.bad_rows or transmission.record.damaged)
    )
    return not (
        is_spoilt
        and analysis.hides(transmission.first.t, transmission.last.end, transmission.first.side)
    )


class Payloads:
    def __init__(self, analysis: Analysis, side: Side, note: Callable[[str], None]) -> None:
        self._analysis = analysis
        self._note = note
        self._transmissions = [
            transmission for transmission in analysis.pages if transmission.first.side is side
        ]
        self._exchanges = [exchange for exchange in analysis.exchanges if exchange.side is side]
        self._before = {after: before for before, after in pairwise(self._exchanges)}
        self._lacking = {
            transmission
            for transmission in self._transmissions
            if not is_in_record(transmission, analysis)
        }
        self._is_as_heard = analysis.call.source is Source.LINE

    def recorded(self, step: Step) -> Payload | None:
        """For a fast carrier of the record. None where a stand-in goes in its place."""
        if step.kind is StepKind.TCF:
            exchange = next((e for e in self._exchanges if e.training is step), None)
            return self._training(step, exchange)
        transmission = self._transmission_at(step)
        if transmission is None or transmission in self._lacking:
            return None
        after = next((e for e in self._exchanges if e.command.t >= step.t), None)
        is_short = step.burst.short_training if step.burst else not self._follows_ctc(after)
        if step.kind is StepKind.PAGE:
            is_rejected = transmission.response is Fcf.RTN and not transmission.flaws
            return Payload(
                step.carrier,
                is_short,
                self._spoilt(step.data) if is_rejected and not self._is_as_heard else step.data,
            )
        lost = {ecm.FCD_HEADER + bytes([number]) for number in _asked(after)}
        frames = [f.octets for f in step.frames if f.good and f.octets[:4] not in lost]
        if not self._is_as_heard:  # a gateway or a modem may pass on only the first
            frames = [frame for frame in frames if frame != ecm.RCP] + [ecm.RCP] * 3
        return Payload(step.carrier, is_short, frames=tuple(frames or [ecm.RCP]))

    def lacking_after(self, exchange: Exchange) -> Payload | None:
        """The TCF of a DCS, unless the record would have shown one."""
        is_seen = exchange.training or self._analysis.call.source is Source.LINE
        has_tcf = exchange.frame.fcf is Fcf.DCS and not self._analysis.v34
        if not has_tcf or is_seen or not exchange.command.mode:
            return None
        return self._training(exchange.command, exchange)

    def lacking_before(self, exchange: Exchange) -> Payload | None:
        """The page or block that a command ends."""
        step, before = exchange.command, self._before.get(exchange)
        transmission, fcf = self._transmission_at(step), exchange.frame.fcf
        if not (transmission and before and step.mode) or fcf not in (Fcf.PPS, *PAGE_COMMANDS):
            return None
        if transmission not in self._lacking or (self._is_as_heard and not transmission.has_octets):
            return None
        if before.is_repeated and before.response not in (Fcf.PPR, Fcf.RTN):
            return None
        self._note(
            f"page {transmission.number} is not whole in the capture, so a stand-in was sent"
        )
        format = step.mode.format
        data = PageEncoder(format).encode(stand_in(format, transmission.number)).data
        if pps := ecm.Pps.parse(exchange.frame) if fcf is Fcf.PPS else None:
            frames = self._block(data, transmission, pps, exchange)
            return Payload(step.mode.carrier, not self._follows_ctc(exchange), frames=frames)
        is_rejected = transmission.response is Fcf.RTN
        return Payload(step.mode.carrier, True, self._spoilt(data) if is_rejected else data)

    def _block(
        self, page: bytes, transmission: PageTransmission, pps: ecm.Pps, exchange: Exchange
    ) -> tuple[bytes, ...]:
        """Nulls fill a stand-in out to as many frames as the page had."""
        part = next((p for p in transmission.blocks if p.is_named_by(pps)), transmission.blocks[-1])
        size = part.block.frame_size
        start = size * sum(map(_size, transmission.blocks[: transmission.blocks.index(part)]))
        (frames,) = ecm.blocks_of(
            page[start:].ljust(size * _size(part), b"\0")[: size * _size(part)], size
        )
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
            data = self._spoilt(data)
        return Payload(carrier, bool(step.burst and step.burst.short_training), data)

    def _spoilt(self, data: bytes) -> bytes:
        self._note("what drew FTT or RTN in the record was spoilt, as the line must have spoilt it")
        spoilt, chance = bytearray(data), random.Random(0)
        for at in range(len(data) // 8, 7 * len(data) // 8, SPOILT_EVERY):
            spoilt[at] ^= chance.randrange(1, 256)
        return bytes(spoilt)

    def _transmission_at(self, step: Step) -> PageTransmission | None:
        return next(
            (
                transmission
                for transmission in reversed(self._transmissions)
                if transmission.first.t <= step.t
            ),
            None,
        )

    def _follows_ctc(self, exchange: Exchange | None) -> bool:
        before = self._before.get(exchange) if exchange else None
        return bool(before and before.frame.fcf is Fcf.CTC)


def _size(part: PartialPage) -> int:
    return max(part.block.size, 1)


def _asked(exchange: Exchange | None) -> list[int]:
    reply = exchange.reply.frame if exchange and exchange.reply else None
    return ecm.requested_frames(reply) if reply and reply.fcf is Fcf.PPR else []
