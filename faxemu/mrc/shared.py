"""Shared data (B.4, B.6.4): its segments, and the memory in which a receiver keeps it."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from struct import Struct

from faxemu.codecs.jbig2 import SharedData
from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule
from faxemu.mrc.options import MEGABYTE
from faxemu.mrc.reader import Fields
from faxemu.mrc.stream import Disposition, Ident, Layer, MrcSegment, PageStream, Scope

__all__ = ["SharedMemory", "Uses", "read_sdmc", "read_sdmd", "sdmc", "sdmd"]

MAX_SHARED_OCTETS = 64 * MEGABYTE  # twice what "unlimited" means in T.30 bits 117 and 118
MAX_SHARED_ITEMS = 1 << 12

_CREATE, _DISPOSE = Struct(">IB"), Struct(">BH")

# The shared data that each layer uses, by the index of its stripe and its number.
Uses = dict[tuple[int, int], tuple[SharedData, ...]]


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
        self._flaws: list[Finding] = []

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
        flaws: list[Finding] = []
        for index, layer, shared in self.walk(page, flaws):
            uses.setdefault((index, layer.number), shared)
        return uses, tuple(flaws)

    def walk(
        self, page: PageStream, flaws: list[Finding]
    ) -> Iterator[tuple[int, Layer, tuple[SharedData, ...]]]:
        """Stop at each layer, with the index of its stripe and the data that it uses."""
        self._pages += 1
        self._wanted, self._expiring, self._flaws = [], [], flaws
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
                self._flaws.append(Finding.of(Rule.MRC_LENGTH, str(error)))

    def _create(self, identity: int, scope: int, data: bytes) -> None:
        if scope > Scope.LAYER:
            text = f"shared data {identity} has the reserved scope {scope}; it is kept as global"
            self._flaws.append(Finding.of(Rule.MRC_SHARED_SCOPE, text))
        old = self._items.pop(identity, None)
        if old and old.page == self._pages:
            text = f"shared data {identity} is defined twice on one page"
            self._flaws.append(Finding.of(Rule.MRC_SHARED_REDEFINED, text))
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
                self._flaws.append(Finding.of(Rule.MRC_SHARED_MISSING, text))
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
