"""Pages from segments (T.88 clause 8), in a file or embedded in a T.44 layer.

A segment that cannot be decoded is a finding of its page, and the decoder goes on with the next.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple

from faxemu.codecs.coder import DecodedBitmap
from faxemu.codecs.image import MAX_BILEVEL_PIXELS, Bitmap, Pixels, Resolution, check_size
from faxemu.codecs.jbig2 import decode_regions as regions
from faxemu.codecs.jbig2.decode_symbols import decode_dictionary, referred_symbols
from faxemu.codecs.jbig2.decode_text import Placed, decode_text_region
from faxemu.codecs.jbig2.huffman import read_table
from faxemu.codecs.jbig2.job import Budget, Job, Tool
from faxemu.codecs.jbig2.pixels import Plane
from faxemu.codecs.jbig2.segments import (
    IMMEDIATE,
    METRE,
    PAGE_FIELDS,
    REGION_FIELDS,
    REGIONS,
    UNKNOWN,
    Segment,
    Type,
    is_jbig2,
    read_segments,
)
from faxemu.codecs.table import Coding
from faxemu.errors import DecodeError, LimitError
from faxemu.findings import Finding, Rule

MAX_FINDINGS = 32  # on a page, after which the rest of it is passed over
MAX_KEPT = 1 << 27  # octets of a file's global segments; beyond it the oldest are dropped
_SEGMENT_ITEMS = 64  # what a segment costs of a page's budget


class Instance(NamedTuple):
    """A symbol as a text region drew it: its top left corner, and its pixels, 1 for black."""

    x: int
    y: int
    pixels: Pixels


def to_instances(placed: Iterable[Placed], width: int, height: int) -> tuple[Instance, ...]:
    """Unpacked, and cut to a page of this size."""
    unpack = cache(Plane.to_array)
    instances = []
    for x, y, plane in placed:
        left, top = min(max(x, 0), width), min(max(y, 0), height)
        pixels = unpack(plane)[max(-y, 0) :, max(-x, 0) :][: height - top, : width - left]
        instances.append(Instance(left, top, pixels))
    return tuple(instances)


@dataclass(frozen=True, eq=False, kw_only=True)
class DecodedJbig2(DecodedBitmap):
    """The pages of a file share segments, so the `length` of each is that of the whole file."""

    tools: frozenset[str]  # those used, each the value of a `Tool`
    text_only: bool  # every region was a text region
    _placed: Sequence[Placed] = field(repr=False)

    @cached_property
    def instances(self) -> tuple[Instance, ...]:
        """Those of all text regions, in the order coded."""
        return to_instances(self._placed, self.bitmap.width, self.bitmap.height)


def to_finding(error: DecodeError) -> Finding:
    return Finding.of(
        Rule.JBIG2_LIMIT if isinstance(error, LimitError) else Rule.JBIG2_DAMAGED, str(error)
    )


class Canvas:
    """A page being put together, and all that is learnt about it."""

    def __init__(self) -> None:
        self.budget = Budget()
        self.errors: list[DecodeError] = []
        self.tools: set[Tool] = set()
        self.placed: list[Placed] = []
        self.text_only = True
        self.plane: Plane | None = None
        self.resolution: Resolution | None = None
        self.black = False
        self.grows = False
        self.height = 0  # so far, if it grows

    def open(self, width: int, height: int) -> None:
        self.grows = height == UNKNOWN
        self.height = 0 if self.grows else height
        if not width or not height:
            raise DecodeError(f"the page is {width} x {height} pixels")
        check_size(width, self.height)
        self.budget.allow_page(width, self.height)
        self.plane = Plane(width, self.height, self.black)

    def reach(self, bottom: int) -> Plane:
        """The page's pixels, which on a page of unknown height are extended to `bottom`."""
        if self.plane is None:
            raise DecodeError("no page information comes before it")
        width = self.plane.width
        if self.grows and bottom > self.height:
            check_size(width, bottom)
            self.height = bottom
            self.budget.allow_page(width, bottom)
            if bottom > self.plane.height:
                room = min(2 * bottom, MAX_BILEVEL_PIXELS // width)
                old, self.plane = self.plane, Plane(width, room, self.black)
                self.plane.data[: len(old.data)] = old.data
        return self.plane

    def finish(self, length: int) -> DecodedJbig2:
        if self.plane is None or not self.height:
            raise self.errors[0] if self.errors else DecodeError("the JBIG2 data holds no page")
        findings = tuple(map(to_finding, self.errors))
        bitmap = Bitmap(self.plane.to_bitmap().rows[: self.height], self.plane.width)
        tools = frozenset(tool.value for tool in self.tools)
        return DecodedJbig2(
            coding=Coding.JBIG2,
            bitmap=bitmap,
            length=length,
            ended=not findings,
            damaged=bool(findings),
            flaws=findings,
            resolution=self.resolution,
            tools=tools,
            text_only=self.text_only,
            _placed=self.placed,
        )


class _Result(NamedTuple):
    """What a segment leaves for others to refer to."""

    value: object
    page: int
    tools: frozenset[Tool]
    size: int  # octets of decoded bitmaps
    weight: int  # about the octets of memory that it holds


class SharedData:
    """The segments of one T.44 shared resource. They are decoded at their first use, and kept."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self._results: dict[int, _Result] | None = None

    @property
    def size(self) -> int:
        """Octets of decoded symbols and patterns; 0 until they are first used."""
        return sum(result.size for result in (self._results or {}).values())


class _Decoder:
    def __init__(self) -> None:
        self.results: dict[int, _Result] = {}
        self.page = Canvas()

    def segments(self, data: bytes) -> Iterator[Segment]:
        try:
            yield from read_segments(data)
        except DecodeError as error:
            self.page.errors.append(DecodeError(f"JBIG2 segment header: {error}"))

    def take(self, segment: Segment) -> None:
        page = self.page
        if page.budget.exhausted or len(page.errors) >= MAX_FINDINGS:
            return
        where = f"JBIG2 segment {segment.number} ({segment.name})"
        try:
            page.budget.spend(items=_SEGMENT_ITEMS + len(segment.refers))
            needed = () if segment.kind == Type.EXTENSION else segment.refers
            job = Job(segment, [self._look_up(number) for number in needed], page.budget)
            self._decode(job)
            page.tools |= job.tools
            job.check_end()
            if segment.cut_short:
                raise DecodeError(f"only {len(segment.data)} of {segment.length} octets are there")
            if job.damage:
                raise DecodeError(job.damage)
        except DecodeError as error:
            page.errors.append(type(error)(f"{where}: {error}"))

    def end_page(self) -> Canvas:
        page, self.page = self.page, Canvas()
        kept, weight = [], 0
        for number, result in reversed(self.results.items()):
            if result.page == 0:
                weight += result.weight
                if weight > MAX_KEPT:
                    break
                kept.append((number, result))
        self.results = dict(reversed(kept))
        return page

    def _look_up(self, number: int) -> object:
        if number not in self.results:
            raise DecodeError(f"it refers to segment {number}, which is missing or damaged")
        self.page.tools |= self.results[number].tools
        return self.results[number].value

    def _keep(self, job: Job, value: object, size: int, planes: int) -> None:
        weight = size + 128 * planes + (1 << 17)  # with room for retained contexts or a table
        result = _Result(value, job.segment.page, frozenset(job.tools), size, weight)
        self.results[job.segment.number] = result

    def _decode(self, job: Job) -> None:
        match job.segment.kind:
            case Type.SYMBOL_DICTIONARY:
                symbols = decode_dictionary(job)
                self._keep(job, symbols, symbols.size, len(symbols.planes))
            case Type.PATTERN_DICTIONARY:
                planes = (patterns := regions.decode_patterns(job)).planes
                self._keep(job, patterns, len(planes) * len(planes[0].data), len(planes))
            case Type.CODE_TABLE:
                job.tools.add(Tool.CUSTOM_TABLES)
                job.budget.spend(items=4 * len(job.segment.data))
                self._keep(job, read_table(job.reader), 0, 4 * len(job.segment.data))
            case Type.PAGE_INFORMATION:
                self._open_page(job)
            case Type.END_OF_STRIPE:
                self.page.reach(job.reader.bits(32) + 1)
            case Type.EXTENSION:
                if job.reader.bits(1):
                    raise DecodeError("it is marked as necessary, and is of an unknown kind")
            case Type.END_OF_PAGE | Type.END_OF_FILE | Type.PROFILES:
                pass
            case kind if kind in REGIONS:
                self._region(job)
            case _:
                raise DecodeError("T.88 has no such type")

    def _open_page(self, job: Job) -> None:
        width, height, across, down, flags, _ = job.reader.unpack(PAGE_FIELDS)
        resolution = Resolution(round(across / METRE), round(down / METRE))
        self.page.resolution = resolution if all(resolution) else None
        self.page.black = bool(flags & 4)
        self.page.open(width, height)

    def _region(self, job: Job) -> None:
        segment, page = job.segment, self.page
        width, height, x, y, flags = job.reader.unpack(REGION_FIELDS)
        if segment.length == UNKNOWN:
            height = min(height, int.from_bytes(segment.data[-4:]))
            job.reader.data = segment.data[:-4]
        check_size(width, height)
        operator = regions.checked_operator(flags & 7)
        target = page.reach(y + height)
        if segment.family == Type.INTERMEDIATE_TEXT_REGION:
            region = self._text_region(job, job.budget.plane(width, height), x, y)
        else:
            page.text_only = False
            region = self._other_region(job, target, (x, y, width, height))
        if segment.kind & IMMEDIATE:
            target.draw(region, x, y, operator)
        else:
            self._keep(job, region, len(region.data), 1)

    def _text_region(self, job: Job, region: Plane, x: int, y: int) -> Plane:
        """What was drawn before any damage is kept."""
        try:
            for left, top, plane in decode_text_region(job, referred_symbols(job), region):
                self.page.placed.append(Placed(x + left, y + top, plane))
        except LimitError:
            raise
        except DecodeError as error:
            job.damage = str(error)
        return region

    def _other_region(self, job: Job, page: Plane, box: tuple[int, int, int, int]) -> Plane:
        _, _, width, height = box
        if job.segment.family == Type.INTERMEDIATE_GENERIC_REGION:
            return regions.decode_generic_region(job, width, height)
        if job.segment.family == Type.INTERMEDIATE_HALFTONE_REGION:
            return regions.decode_halftone_region(job, width, height)
        job.budget.spend_area(width, height)
        earlier = job.referred(Plane)
        reference = earlier[0].crop(0, 0, width, height) if earlier else page.crop(*box)
        return regions.decode_refinement_region(job, reference)


def decode_file(data: bytes) -> Iterator[DecodedJbig2]:
    """The pages of a JBIG2 file. Raises DecodeError if nothing can be made of the first.

    A later page that is lost is a finding of the one before it.
    """
    if not is_jbig2(data):
        raise DecodeError("the data does not start as a JBIG2 file does")
    pages = _pages(data)
    held = next(pages, Canvas()).finish(len(data))
    for number, page in enumerate(pages, 2):
        try:
            following = page.finish(len(data))
        except DecodeError as error:
            lost = to_finding(type(error)(f"page {number} is lost: {error}"))
            findings = (*held.flaws, lost)[: 2 * MAX_FINDINGS]
            held = replace(held, flaws=findings, ended=False, damaged=True)
        else:
            yield held
            held = following
    yield held


def _pages(data: bytes) -> Iterator[Canvas]:
    decoder = _Decoder()
    unended = DecodeError("the JBIG2 page has no end-of-page segment")
    for segment in decoder.segments(data):
        if segment.kind == Type.PAGE_INFORMATION and decoder.page.plane is not None:
            decoder.page.errors.append(unended)
            yield decoder.end_page()
        decoder.take(segment)
        if segment.kind == Type.END_OF_PAGE:
            yield decoder.end_page()
    if decoder.page.plane is not None and not decoder.page.errors:
        decoder.page.errors.append(unended)
    if decoder.page.errors:
        yield decoder.end_page()


def decode_embedded(
    data: bytes, shared: Iterable[SharedData] = (), *, size: tuple[int, int] | None = None
) -> DecodedJbig2:
    """The one page of an embedded stream, which may refer to the segments in `shared`.

    `size`, as (width, height), stands in for a page information segment if there is none.
    """
    decoder = _Decoder()
    for resource in shared:
        _load(decoder, resource)
    page = decoder.page
    for segment in decoder.segments(data):
        starts_page = segment.kind == Type.PAGE_INFORMATION
        if page.plane is not None and starts_page:
            page.errors.append(DecodeError("the embedded JBIG2 stream has more than one page"))
            break
        if size and page.plane is None and segment.kind in REGIONS:
            page.open(*size)
        decoder.take(segment)
    return page.finish(len(data))


def _load(decoder: _Decoder, resource: SharedData) -> None:
    """Damaged shared data is not kept decoded, so that every page that uses it has the finding."""
    if resource._results is not None:
        decoder.results |= resource._results
        return
    errors, numbers = len(decoder.page.errors), []
    for segment in decoder.segments(resource.data):
        decoder.take(replace(segment, page=0))
        numbers.append(segment.number)
    if len(decoder.page.errors) == errors:
        resource._results = {n: decoder.results[n] for n in numbers if n in decoder.results}
