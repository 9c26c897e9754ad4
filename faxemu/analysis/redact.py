"""A copy of a call that can be shared: the same protocol, with nobody's words or pages in it.

Nothing passes unless it is known to be harmless.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

from faxemu.analysis.analyser import Analysis, analyse
from faxemu.analysis.pages import PageTransmission
from faxemu.analysis.redact_text import known_facts, known_not_fax_reason, records_without_text
from faxemu.analysis.steps import NON_STANDARD, Step, StepKind
from faxemu.capture.call import Call, Record
from faxemu.codecs import t4
from faxemu.codecs.bits import reverse_bits
from faxemu.codecs.image import Bitmap, Page
from faxemu.documents.decoder import ReceivedPage
from faxemu.documents.encoder import PageEncoder
from faxemu.documents.format import T4_SCHEMES, Coding, inch_based
from faxemu.errors import FaxError
from faxemu.t30.ecm import FCD_HEADER, PPR_OCTETS, RCP
from faxemu.t30.extensions import build_extensions, parse_extensions
from faxemu.t30.fields import Fif
from faxemu.t30.frames import ADDRESS, IDENT_FRAMES, Fcf, Frame
from faxemu.t30.signals import FrameSignal

__all__ = ["redact"]

# How many octets of each information field say nothing about anybody.
HARMLESS_OCTETS: dict[int, int] = {Fcf.PPS: 4, Fcf.EOR: 1, Fcf.CTC: 2, Fcf.PPR: PPR_OCTETS}
MAKER_OCTETS = 3  # the T.35 country and maker, at the start of a non-standard frame
ONE_UNLESS_ZERO = bytes([0, *[1] * 255])
EOL = re.compile("0{11}1")


def redact(call: Call) -> Call:
    """Idents, numbers and passwords are replaced, pages are blank, and serial traffic is gone."""
    analysis = analyse(call)
    redactor = _Redactor(analysis)
    call, records = analysis.call, list(records_without_text(analysis.call))
    for step in analysis.steps:
        records += redactor.records(step)
    facts = known_facts(call.facts) | {"Redacted": "yes"}
    resent = [page.was_resent for page in analysis.pages]
    copy = replace(
        call, records=records, facts=facts, not_fax_reason=known_not_fax_reason(call), figures=[]
    )
    return replace(copy, resent=resent)


class _Redactor:
    def __init__(self, analysis: Analysis) -> None:
        self._aliases: dict[str, str] = {}
        self._data: dict[Step, bytes] = {}  # the stand-in for a page, or for a whole block
        self._frame_sizes: dict[Step, int] = {}
        for transmission, received in analysis.decode():
            steps = [
                s
                for s in analysis.steps
                if s.is_image and transmission.first.t <= s.t <= transmission.last.t
            ]
            if transmission.blocks:
                self._share_out(transmission, steps, received)
            else:
                self._data[transmission.first] = _plain_stand_in(transmission, received)

    def _share_out(
        self, transmission: PageTransmission, steps: list[Step], received: ReceivedPage | None
    ) -> None:
        sizes = [part.block.size * part.block.frame_size for part in transmission.blocks]
        last = transmission.blocks[-1].block
        room = sum(sizes) - last.frame_size + len(last.frames.get(last.size - 1, b""))
        data, start = _coded_stand_in(received, room), 0
        for part, size in zip(transmission.blocks, sizes, strict=True):
            for step in steps:
                if part.bursts[0].first.t <= step.t <= part.bursts[-1].last.t:
                    self._data[step] = data[start : start + size]
                    self._frame_sizes[step] = part.block.frame_size
            start += size

    def records(self, step: Step) -> Iterator[Record]:
        if step.burst:
            # Which octets of a TCF were wrong is all that matters of it.
            data = step.data.translate(ONE_UNLESS_ZERO) if step.kind is StepKind.TCF else b""
            is_page = step.kind is StepKind.PAGE
            yield replace(step.burst, data=self._data.get(step, b"") if is_page else data)
        for signal in step.frames:
            is_slow = signal.carrier.is_control
            octets = self._message(signal) if is_slow else self._image_frame(signal, step)
            yield replace(signal, octets=_fitted(octets, len(signal.octets)))

    def _image_frame(self, signal: FrameSignal, step: Step) -> bytes:
        if not signal.octets.startswith(FCD_HEADER):
            return RCP if signal.octets.startswith(RCP) else b""
        size = self._frame_sizes.get(step, 0)
        start = size * sum(signal.octets[3:4])
        return signal.octets[:4] + self._data.get(step, b"")[start : start + size]

    def _message(self, signal: FrameSignal) -> bytes:
        frame = Frame.parse(signal.octets)
        if frame is None or signal.octets[0] != ADDRESS:
            return b""
        at = 1 + frame.stray_octets
        head = bytes([ADDRESS] * at) + signal.octets[at : at + 2]
        return head + self._field(frame) if signal.good else head

    def _field(self, frame: Frame) -> bytes:
        if frame.fcf in IDENT_FRAMES:
            alias = self._aliases.setdefault(frame.ident, f"555{100 + len(self._aliases):04}")
            return (alias[::-1] if frame.ident else "").encode().ljust(len(frame.fif))
        if frame.fcf in NON_STANDARD:
            ours = parse_extensions(frame.fif)
            return build_extensions(ours) if ours else frame.fif[:MAKER_OCTETS]
        if frame.fcf in (Fcf.DIS, Fcf.DTC, Fcf.DCS):
            return frame.fif[: Fif(frame.fif).length]
        return frame.fif[: HARMLESS_OCTETS.get(frame.fcf, 0)]


def _fitted(octets: bytes, length: int) -> bytes:
    return octets[:length].ljust(length, b"\0")


def _coded_stand_in(received: ReceivedPage | None, room: int) -> bytes:
    """A blank page in the same coding that fits into the same frames."""
    if received is None or received.page is None:
        return b""
    page, format = received.page, replace(received.format, width=received.page.width)
    resolution = inch_based(page.resolution) if format.coding.is_contone else page.resolution
    height = page.height
    while height:
        try:
            data = (
                PageEncoder(format).encode(Page(Bitmap.blank(page.width, height), resolution)).data
            )
        except FaxError:  # the DCS selects what we cannot write
            break
        if len(data) <= room:
            return data
        height //= 2
    return b""


def _plain_stand_in(transmission: PageTransmission, received: ReceivedPage | None) -> bytes:
    """A blank page that takes as long to send, and has the same rows damaged."""
    if received is None or received.page is None:
        return b"\xff" * len(transmission.plain_data)
    if received.coding not in (Coding.MH, Coding.MR):
        return _coded_stand_in(received, len(transmission.plain_data))
    page = received.page
    data = t4.encode(
        Bitmap.blank(page.width, page.height),
        T4_SCHEMES[received.coding],
        k=1 if received.bad_rows else 4,  # so that damage spreads no further than it did
        min_row_bits=8 * len(received.data) // page.height,
        end_marker=received.ended,
    )
    bits = bytearray(f"{int.from_bytes(data):0{8 * len(data)}b}".encode())
    rows = [eol.end() + (received.coding is Coding.MR) for eol in EOL.finditer(bits.decode())]
    for row in received.bad_rows:
        bits[rows[row] : rows[row] + 5] = b"11011"  # a run of 64 in place of the whole row
    return reverse_bits(int(bits, 2).to_bytes(len(data)))
