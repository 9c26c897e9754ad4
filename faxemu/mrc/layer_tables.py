"""The tables that an image layer's coder needs, where they stand outside its coded data.

Shared data may hold JPEG's tables or a palette (B.6.4), and a gamut, illuminant or palette may
stand between the SLC and the EOH (B.6.5.2 to B.6.5.4). Here they are put where the coder reads
them. What the coded data says itself counts most, and then what its header says.
"""

import re
from collections.abc import Iterable
from dataclasses import replace

from faxemu.codecs.jbig2 import SharedData
from faxemu.codecs.jpeg import markers
from faxemu.codecs.t43.header import MAGIC
from faxemu.findings import Finding, Rule
from faxemu.mrc.stream import APP1, APP3, G3FAX, Layer, MrcSegment
from faxemu.mrc.writer import segment_octets

_MARKER = re.compile(rb"\xff+([^\x00\xff])")
_WITHOUT_LENGTH = (markers.SOI, markers.EOI, 0xA8, 0xA9)  # the last two open and end T.43
_JPEG_TABLES = (markers.DQT, markers.DHT, markers.DAC, markers.DRI, APP1)


def marker_segments(data: bytes) -> list[MrcSegment]:
    """Shared data as marker segments, with or without an SOI and EOI; none if it is not such."""
    segments, at = [], 0
    while found := _MARKER.match(data, at):
        marker, at = found[1][0], found.end()
        if marker in _WITHOUT_LENGTH:
            continue
        octets = 4 if marker == APP3 and data.startswith(G3FAX + b"\x03", at + 4) else 2
        length = int.from_bytes(data[at : at + octets])
        if not octets <= length <= len(data) - at:
            return []
        payload = data[at + octets : at + length]
        segments.append(MrcSegment(None, payload, marker, offset=at - 2, size=length + 2))
        at += length
    return [] if data[at:].strip(b"\0") else segments


def with_tables(layer: Layer, shared: Iterable[SharedData], flaws: list[Finding]) -> Layer:
    """An image layer that can be decoded by itself. `shared` is the data that it uses."""
    name, outside = layer.coder.name if layer.coder else "", list[MrcSegment]()
    for item in shared:
        outside += (found := marker_segments(item.data))
        if not found:
            text = f"it uses shared data that holds no tables for {name}"
            flaws.append(Finding.of(Rule.MRC_SHARED_UNUSABLE, text))
    stated = [segment for segment in layer.extras if segment.ident is None]
    data, tables = layer.data, outside + stated
    if name == "jpeg" and (start := markers.start_of_tables(data)):
        data = _inserted(data, start, (each for each in tables if each.marker in _JPEG_TABLES))
    elif name == "t43" and MAGIC in data and not data.partition(MAGIC)[0].strip(b"\xff"):
        entries = (each for each in tables if each.marker == APP1 or each.name == "G3FAX3")
        data = _inserted(data, data.index(MAGIC) + len(MAGIC), entries)
    return replace(layer, data=data, extras=(*layer.extras, *reversed(outside)))


def _inserted(data: bytes, at: int, segments: Iterable[MrcSegment]) -> bytes:
    return b"".join([data[:at], *map(segment_octets, segments), data[at:]])
