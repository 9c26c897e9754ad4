"""A copy of a call that can be shared: the same frames and times, with nothing private in it.

Only what is known to be harmless is copied. Any text of a capture may name somebody, so a text is
either one of the fixed forms that are listed here, or it is replaced.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

from faxemu.analysis.analyser import Analysis, analyse
from faxemu.analysis.ladder import EOL
from faxemu.analysis.pages import PageTransmission
from faxemu.analysis.steps import NON_STANDARD, Step, StepKind
from faxemu.capture.call import (
    REDACTED,
    SIP_STATUS,
    Call,
    Gap,
    Measurement,
    Record,
)
from faxemu.codecs import t4
from faxemu.codecs.bits import reverse_bits
from faxemu.codecs.image import Bitmap, Page
from faxemu.documents.decoder import ReceivedPage
from faxemu.documents.encoder import PageEncoder
from faxemu.documents.format import T4_SCHEMES, Coding, inch_based
from faxemu.errors import FaxError
from faxemu.findings import Finding, Rule
from faxemu.t30.capabilities import build_extensions, parse_extensions
from faxemu.t30.carriers import Carrier
from faxemu.t30.ecm import FCD_HEADER, PPR_OCTETS, RCP
from faxemu.t30.fields import Fif
from faxemu.t30.frames import ADDRESS, IDENT_FRAMES, Fcf, Frame
from faxemu.t30.signals import FrameSignal, ToneSignal

_COUNTS = r"(\d{1,7} (captured|recovered|heard|missing|out of order)(, |$))+"
_PROGRAMS = (
    "HylaFAX|efax|mgetty|spandsp( in Asterisk| in FreeSWITCH)?"
    "|a Cisco gateway, with the machine on its line"
)
FACTS = {
    "T.38 version": r"\d",
    "T.38 highest rate": r"2400|4800|7200|9600|12000|14400|33600",
    "T.38 TCF": r"(transferred|local)TCF",
    "T.38 error recovery": r"t38UDP(Redundancy|FEC|NoEC)",
    "T.38 packets": _COUNTS,
    "G.711 packets": _COUNTS,
    "Logged by": rf"({_PROGRAMS}), as the (caller|answerer)",
    "Times": r"estimated, as the (log has none|modem was faster than a line)",
    "Sides": r"as in the INVITE",
    "Pages": r"unknown, as the log does not say which blocks ended a page",
}
TONES = ("CNG", "CED", "ANSam")
MEASUREMENTS = (
    "level", "frequency", "length", "noise", "signal-to-noise ratio", "preamble", "gap before",
    "carrier offset", "clock error", "delay", "jitter", "longest zero run", "symbol rate",
    "bit rate",
)  # fmt: skip
SUBJECTS = (
    *map(str, Carrier),
    *TONES,
    "V.21",
    "V.34 line probing",
    "V.34 training",
    "V.34 primary channel",
    "TCF",
    "RTP",
    "echo",
    "longest burst",
    "the session",
)
UNITS = ("", "s", "ms", "Hz", "dB", "dBm0", "ppm", "baud", "bit/s", "%", "packets", SIP_STATUS)
# For the findings that a diagnosis quotes: what their side did.
ACTS = {
    Rule.BUSY: "dialled, and the number was busy",
    Rule.NO_DIAL_TONE: "dialled, and got no line",
    Rule.NO_ANSWER: "dialled, and nobody answered",
    Rule.NO_CARRIER: "dialled, and no fax answered",
    Rule.CALL_REJECTED: "dialled, and the call was rejected",
    Rule.HANG_UP: "hung up (SIP BYE)",
    Rule.T38_REFUSED: "refused to change to T.38",
    Rule.T38_UNANSWERED: "left the re-INVITE to T.38 unanswered",
    Rule.MEDIA_MISDIRECTED: "sent its media to a place where the other side did not get it",
    Rule.ONE_WAY_MEDIA: "sent no media, or the capture holds only one direction",
    Rule.COMPRESSING_CODEC: "used a codec that compresses speech and damages fax signals",
    Rule.LOSS_BEYOND_REDUNDANCY: "sent T.38 packets, and more were lost than could be recovered",
    Rule.RTP_LOST: "sent RTP packets, and some were lost",
    Rule.RTP_CLOCK_SLIP: "sent RTP whose timestamps slipped against its packets",
    Rule.NOTHING_SENT: "accepted the offer, and hung up without opening a file to send",
}


# How many octets of each information field say nothing about anybody.
HARMLESS_OCTETS: dict[int, int] = {Fcf.PPS: 4, Fcf.EOR: 1, Fcf.CTC: 2, Fcf.PPR: PPR_OCTETS}
MAKER_OCTETS = 3  # the T.35 country and maker, at the start of a non-standard frame
ONE_UNLESS_ZERO = bytes([0, *[1] * 255])


def redact(call: Call) -> Call:
    """Idents, numbers and passwords are replaced, pages are blank, and serial traffic is gone."""
    analysis = analyse(call)
    redactor = _Redactor(analysis)
    call, records = analysis.call, list(_records_without_text(analysis.call))
    for step in analysis.steps:
        records += redactor.records(step)
    facts = {
        name: fact if re.fullmatch(FACTS[name], fact) else REDACTED
        for name, fact in call.facts.items()
        if name in FACTS
    }
    return replace(
        call,
        records=records,
        facts=facts | {"Redacted": "yes"},
        is_redacted=True,
        not_fax_reason="",
        figures=[],
        resent=[page.was_resent for page in analysis.pages],
    )


class _Redactor:
    def __init__(self, analysis: Analysis) -> None:
        self._aliases: dict[str, str] = {}
        self._data: dict[Step, bytes] = {}  # the stand-in for a page, or for a whole block
        self._frame_sizes: dict[Step, int] = {}
        for page, received in analysis.decode():
            if page.blocks:
                self._fill_blocks(page, analysis.steps, received)
            else:
                self._data[page.first] = _plain_stand_in(page, received)

    def _fill_blocks(
        self, page: PageTransmission, steps: list[Step], received: ReceivedPage | None
    ) -> None:
        sizes = [part.block.size * part.block.frame_size for part in page.blocks]
        last = page.blocks[-1].block
        room = sum(sizes) - last.frame_size + len(last.frames.get(last.size - 1, b""))
        data, start = _coded_stand_in(received, room), 0
        for part, size in zip(page.blocks, sizes, strict=True):
            for step in steps:
                if step.is_image and part.bursts[0].first.t <= step.t <= part.bursts[-1].last.t:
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
        blank = Page(Bitmap.blank(page.width, height), resolution)
        try:
            data = PageEncoder(format).encode(blank).data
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


def _records_without_text(call: Call) -> Iterator[Record]:
    """The tones, gaps, measurements and findings."""
    for record in call.in_order():
        match record:
            case ToneSignal():
                yield record if record.name in TONES else replace(record, name=REDACTED)
            case Gap():
                yield replace(record, text="packets missing" if record.packets else REDACTED)
            case Measurement() if record.name in MEASUREMENTS and record.unit in UNITS:
                subject = next((s for s in SUBJECTS if record.text.startswith(s)), "")
                yield replace(record, text=subject)
            case Finding():
                yield _finding(record)


def _finding(found: Finding) -> Finding:
    rule = found.rule
    value, unit = (found.value, found.unit) if found.unit in UNITS[1:] else (None, "")
    text = ACTS.get(rule, REDACTED)
    if rule in ACTS and value is not None:
        text += f" (SIP {value:.0f})" if unit == SIP_STATUS else f" ({value:.3g} {unit})"
    return replace(found, text=text, value=value, unit=unit)
