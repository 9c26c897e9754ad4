"""Shared data (B.4, B.6.4): its segments, the receiver's memory, and its use by image layers."""

import re
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from struct import Struct

from faxemu.codecs.jbig2 import SharedData
from faxemu.codecs.jpeg import markers
from faxemu.codecs.t43.header import MAGIC
from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule
from faxemu.mrc.options import MEGABYTE
from faxemu.mrc.reader import Fields
from faxemu.mrc.stream import (
    APP1,
    APP3,
    G3FAX,
    Disposition,
    Ident,
    Layer,
    MrcSegment,
    PageStream,
    Scope,
)
from faxemu.mrc.writer import segment_octets

MAX_SHARED_OCTETS = 64 * MEGABYTE  # twice what "unlimited" means in T.30 bits 117 and 118
MAX_SHARED_ITEMS = 1 << 12

_CREATE, _DISPOSE = Struct(">IB"), Struct(">BH")

# The shared data that each layer uses, by the index of its stripe and its number.
Uses = dict[tuple[int, int], tuple[SharedData, ...]]

_MARKER = re.compile(rb"\xff+([^\x00\xff])")
_WITHOUT_LENGTH = (markers.SOI, markers.EOI, 0xA8, 0xA9)  # the last two open and end T.43
_JPEG_TABLES = (markers.DQT, markers.DHT, markers.DAC, markers.DRI, APP1)


def sdmc(identity: int, scope: Scope, data: bytes) -> MrcSegment:
    return MrcSegment(Ident.SDMc, _CREATE.pack(identity, scope) + data)


def sdmd(disposition: Disposition, identities: Sequence[int]) -> MrcSegment:
    listed = b"".join(identity.to_bytes(4) for identity in identities)
    return MrcSegment(Ident.SDMd, _DISPOSE.pack(disposition, len(identities)) + listed)


def read_sdmc(segment: MrcSegment) -> tuple[int, int, bytes]:
    """The ID, the scope octet and the data."""
    fields = Fields(segment)
    identity, scope = fields.take(_CREATE)
    return identity, scope, fields.rest


def read_sdmd(segment: MrcSegment) -> tuple[Disposition, tuple[int, ...]]:
    fields = Fields(segment)
    disposition, count = fields.take(_DISPOSE)
    return Disposition(disposition), fields.take(Struct(f">{count}I"))


@dataclass(frozen=True)
class _Item:
    data: SharedData
    scope: int
    page: int


class SharedMemory:
    """Follows the SDMc and SDMd segments of one page after another.

    A later page may define an ID again, as a sender does that starts afresh within a call.
    """

    def __init__(self) -> None:
        self._items: dict[int, _Item] = {}  # the least recently used first
        self._by_scope: defaultdict[int, list[int]] = defaultdict(list)  # made on this page
        self._pages = 0
        self._wanted: list[SharedData] = []  # for the coming layer
        self._expiring: list[int] = []  # to forget after it
        self._findings: list[Finding] = []

    @property
    def identities(self) -> frozenset[int]:
        return frozenset(self._items)

    @property
    def size(self) -> int:
        """The octets held, counting what has been decoded at its decoded size."""
        return self.size_of(self._items)

    def size_of(self, identities: Container[int]) -> int:
        held = (item.data for identity, item in self._items.items() if identity in identities)
        return sum(data.size or len(data.data) for data in held)

    def follow(self, page: PageStream) -> tuple[Uses, tuple[Finding, ...]]:
        uses: Uses = {}
        findings: list[Finding] = []
        for index, layer, shared in self.walk(page, findings):
            uses.setdefault((index, layer.number), shared)
        return uses, tuple(findings)

    def walk(
        self, page: PageStream, findings: list[Finding]
    ) -> Iterator[tuple[int, Layer, tuple[SharedData, ...]]]:
        """Stop at each layer, with the index of its stripe and the data that it uses."""
        self._pages += 1
        self._wanted, self._expiring, self._findings = [], [], findings
        self._by_scope.clear()
        self._make_room()
        for index, stripe in enumerate(page.stripes):
            self._obey(stripe.before)
            for layer in stripe.layers:
                self._obey(layer.before + layer.extras)
                yield index, layer, tuple(self._wanted)
                self._forget(self._expiring)
                self._wanted, self._expiring = [], []
                self._end(Scope.LAYER)
            self._end(Scope.STRIPE)
        self._obey(page.trailing)
        self._forget(self._expiring)
        for scope in (Scope.LAYER, Scope.STRIPE, Scope.PAGE):
            self._end(scope)

    def _obey(self, segments: Iterable[MrcSegment]) -> None:
        for segment in segments:
            try:
                if segment.ident == Ident.SDMc:
                    self._create(*read_sdmc(segment))
                elif segment.ident == Ident.SDMd:
                    self._dispose(*read_sdmd(segment))
            except DecodeError as error:
                self._findings.append(Finding.of(Rule.MRC_LENGTH, str(error)))

    def _create(self, identity: int, scope: int, data: bytes) -> None:
        if scope > Scope.LAYER:
            text = f"shared data {identity} has the reserved scope {scope}; it is kept as global"
            self._findings.append(Finding.of(Rule.MRC_SHARED_SCOPE, text))
        old = self._items.pop(identity, None)
        if old and old.page == self._pages:
            text = f"shared data {identity} is defined twice on one page"
            self._findings.append(Finding.of(Rule.MRC_SHARED_REDEFINED, text))
        self._items[identity] = _Item(SharedData(data), scope, self._pages)
        self._by_scope[scope].append(identity)

    def _dispose(self, disposition: Disposition, identities: Sequence[int]) -> None:
        if Disposition.USE not in disposition:
            self._forget(identities if Disposition.FORGET in disposition else ())
            return
        for identity in identities:
            if item := self._items.pop(identity, None):
                self._items[identity] = item
                self._wanted.append(item.data)
            else:
                text = f"shared data {identity} is used, but is not defined or no longer kept"
                self._findings.append(Finding.of(Rule.MRC_SHARED_MISSING, text))
        if Disposition.FORGET in disposition:
            self._expiring += identities

    def _forget(self, identities: Iterable[int]) -> None:
        for identity in identities:
            self._items.pop(identity, None)

    def _end(self, scope: Scope) -> None:
        for identity in self._by_scope.pop(scope, []):
            if (item := self._items.get(identity)) and item.scope == scope:
                del self._items[identity]

    def _make_room(self) -> None:
        size = self.size
        while size > MAX_SHARED_OCTETS or len(self._items) > MAX_SHARED_ITEMS:
            dropped = self._items.pop(next(iter(self._items))).data
            size -= dropped.size or len(dropped.data)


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


def with_tables(layer: Layer, shared: Iterable[SharedData], findings: list[Finding]) -> Layer:
    """An image layer that can be decoded by itself. `shared` is the data that it uses.

    Shared data may hold JPEG's tables or a palette (B.6.4), and a gamut, illuminant or palette may
    stand between the SLC and the EOH (B.6.5.2 to B.6.5.4). Here they are put where the coder reads
    them. What the coded data says itself counts most, and then what its header says.
    """
    name, outside = layer.coder.name if layer.coder else "", list[MrcSegment]()
    for item in shared:
        outside += (found := marker_segments(item.data))
        if not found:
            text = f"it uses shared data that holds no tables for {name}"
            findings.append(Finding.of(Rule.MRC_SHARED_UNUSABLE, text))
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
