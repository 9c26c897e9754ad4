"""A JPEG or T.851 stream as a row of marker segments (T.81 Annex B, T.851 clause 8)."""

import re
import struct
from dataclasses import dataclass
from typing import NamedTuple

from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule

SOF0, DHT, JPG, DAC, RST0 = 0xC0, 0xC4, 0xC8, 0xCC, 0xD0
SOI, EOI, SOS, DQT, DNL, DRI, DHP, EXP = range(0xD8, 0xE0)
APP0, APP1, APP14, COM = 0xE0, 0xE1, 0xEE, 0xFE
FRAME_MARKERS = frozenset(range(SOF0, SOF0 + 16)) - {DHT, JPG, DAC}
NOTE_MARKERS = frozenset(range(APP0, APP0 + 16)) | {COM}

JPEG_START = b"\xff\xd8"
T851_START = b"\xff\xc8\x00\x05ac2"
END = b"\xff\xd9"

NAMES = {
    **{code: f"SOF{code - SOF0}" for code in FRAME_MARKERS},
    **{APP0 + number: f"APP{number}" for number in range(16)},
    **{0xF0 + number: f"JPG{number}" for number in range(14)},
    DHT: "DHT",
    JPG: "JPG",
    DAC: "DAC",
    SOI: "SOI",
    EOI: "EOI",
    SOS: "SOS",
    DQT: "DQT",
    DNL: "DNL",
    DRI: "DRI",
    DHP: "DHP",
    EXP: "EXP",
    COM: "COM",
}
_START = re.compile(rb"\xff+(?:\xd8|\xc8(..)ac2)", re.DOTALL)  # fill may precede any marker
# Restart markers stay inside a scan's data. So does FF 01 to FF BF: Q15 data or else damage.
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd8-\xfe]")


class JpegSegment(NamedTuple):
    """`size` counts from the marker, and for a scan takes in its `coded` data."""

    marker: int
    offset: int
    size: int
    payload: bytes = b""
    coded: bytes = b""

    @property
    def name(self) -> str:
        return NAMES[self.marker]


@dataclass(frozen=True)
class SegmentList:
    segments: tuple[JpegSegment, ...]
    length: int
    findings: tuple[Finding, ...]

    @property
    def is_t851(self) -> bool:
        return self.segments[0].marker == JPG

    @property
    def ended(self) -> bool:
        return self.segments[-1].marker == EOI


def segment(marker: int, payload: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(payload) + 2) + payload


def is_t851(data: bytes) -> bool:
    """Whether the data opens with T.851's JPG segment, which stands in for SOI."""
    found = _START.match(data)
    return bool(found and found[1])


def start_of_tables(data: bytes) -> int:
    """Where the SOI marker or the JPG segment ends; 0 if the data opens with neither."""
    found = _START.match(data)
    if found and found[1]:
        return found.start(1) + int.from_bytes(found[1])
    return found.end() if found else 0


def stream_length(data: bytes, start: int = 0) -> int:
    """The octets from `start` to the end of the image there, or all that is left if it has none."""
    return walk(data, start).length


def walk(data: bytes, start: int = 0) -> SegmentList:
    """Follow the segments up to EOI, passing over whatever lies between them."""
    if not _START.match(data, start):
        raise DecodeError("the data starts with neither JPEG's SOI marker nor T.851's JPG segment")
    segments: list[JpegSegment] = []
    at, stray = start, 0
    while not segments or segments[-1].marker != EOI:
        found = _MARKER.search(data, at)
        item = _read_segment(data, found.start()) if found else None
        if item is None:
            at = len(data)
            break
        stray += len(data[at : item.offset].rstrip(b"\xff"))
        if item.marker == SOI and segments:
            at = item.offset
            break
        segments.append(item)
        at = item.offset + item.size
    if not segments:
        raise DecodeError("the T.851 stream ends inside its first segment")
    findings = []
    if stray:
        findings.append(
            Finding.of(Rule.JPEG_STRAY_DATA, f"{stray} octets belong to no marker segment")
        )
    if segments[-1].marker != EOI:
        findings.append(Finding.of(Rule.JPEG_NO_EOI, "the JPEG data stops without an EOI marker"))
    return SegmentList(tuple(segments), at - start, tuple(findings))


def _read_segment(data: bytes, at: int) -> JpegSegment | None:
    """The segment whose marker is at `at`, or None if the data ends inside it."""
    marker = data[at + 1]
    if marker in (SOI, EOI):
        return JpegSegment(marker, at, 2)
    end = at + 2 + max(int.from_bytes(data[at + 2 : at + 4]), 2)
    if end > len(data):
        return None
    payload = bytes(data[at + 4 : end])
    if marker != SOS:
        return JpegSegment(marker, at, end - at, payload)
    following = _MARKER.search(data, end)
    stop = following.start() if following else len(data)
    return JpegSegment(marker, at, stop - at, payload, bytes(data[end:stop]))
