"""Takes the pages of a file or call through every check."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from faxemu.codecs import t851
from faxemu.codecs.coder import DecodedBitmap, Hints, Terms, coder_of
from faxemu.codecs.image import check_size
from faxemu.codecs.jbig2 import SharedData
from faxemu.codecs.table import SQUARE_DPIS
from faxemu.errors import DecodeError, LimitError
from faxemu.findings import Finding, Rule
from faxemu.mrc.check import mistakes, mode4, structure
from faxemu.mrc.check.selection import Format, Selection, check_mrcbw, check_mrcbw_stripe
from faxemu.mrc.colours import BaseColours
from faxemu.mrc.decoder import LOSSES
from faxemu.mrc.layers import Image, Mask, decode_image, decode_mask
from faxemu.mrc.options import MrcOptions
from faxemu.mrc.reader import read_page
from faxemu.mrc.renderer import most_covered
from faxemu.mrc.shared import SharedMemory, with_tables
from faxemu.mrc.stream import MAIN_MASK, Box, Header, Layer, PageStream, Stripe

# Is shown each decoded layer, with the number of its stripe.
Viewer = Callable[[int, Layer, Mask | Image], None]


@dataclass(frozen=True)
class Report:
    stream: PageStream | None  # None if not even the SOP could be read
    breaches: tuple[Finding, ...]  # the findings that are not notes
    notes: tuple[Finding, ...] = ()
    damaged: bool = False  # some of the page is lost
    shared_octets: int = 0  # the most that shared data took, if there were options to check against

    @property
    def ok(self) -> bool:
        return not self.breaches


class Checker:
    """Checks the pages of one file or call, in order. `mrcbw` holds them to T.4 H.5.5.

    A selection without image coders does so too.
    """

    def __init__(self, *, mrcbw: bool = False) -> None:
        self._mrcbw = mrcbw
        self._memory = SharedMemory()
        self._assigned: set[int] = set()
        self._earlier: set[int] = set()  # the IDs of the documents before

    def new_document(self) -> None:
        """Call at each DCS, where a sender may begin another document.

        From then on memory is counted anew, and an ID that is assigned again is only noted.
        """
        self._earlier |= self._assigned
        self._assigned = set()

    def check(
        self,
        data: bytes,
        against: MrcOptions | Format | None = None,
        *,
        start: int = 0,
        viewer: Viewer | None = None,
    ) -> Report:
        """Check the page at `start`, and against options or a DCS's PageFormat. Never raises.

        `viewer(stripe, layer, decoded)` is shown each decoded layer.
        """
        try:
            page = read_page(data, start)
        except DecodeError as error:
            rule = Rule.MRC_LIMIT if isinstance(error, LimitError) else Rule.MRC_UNREADABLE
            causes = (each.finding for each in mistakes.swapped_headers(data, start))
            return Report(None, (*causes, Finding.of(rule, str(error), start)), damaged=True)
        selection = Selection.of(against)
        mrcbw = self._mrcbw or selection.is_mrcbw
        layers = _Layers(page, selection, viewer)
        found = [
            *_reading_findings(page),
            *_check_headers(page, selection, mrcbw),
            *mode4.check_sharing(page, self._assigned, self._earlier),
            *self._check_layers(layers),
        ]
        faults = tuple(each for each in dict.fromkeys(found) if not each.is_note)
        if faults:
            causes = (each.finding for each in mistakes.swapped_headers(data, start))
            faults = (*causes, *mistakes.in_unread_images(page, data), *faults)
        first_notes = {each.rule: each for each in reversed(found) if each.is_note}
        damaged = layers.damaged or not page.ended or any(each.rule in LOSSES for each in found)
        return Report(page, faults, tuple(first_notes.values()), damaged, layers.shared_octets)

    def _check_layers(self, layers: _Layers) -> Iterator[Finding]:
        options, findings = layers.selection.options, list[Finding]()
        for index, layer, shared in self._memory.walk(layers.page, findings):
            for finding in layers.check(index, layer, shared):
                offset = layer.slc.offset if layer.slc else layer.data_offset
                yield finding.within(f"stripe {index + 1}, layer {layer.number}", offset)
            if options:
                in_use = self._memory.size_of(self._assigned)
                layers.shared_octets = max(layers.shared_octets, in_use)
        yield from layers.conclude()
        # An ID that is assigned twice has been looked for over the whole document.
        yield from (finding for finding in findings if finding.rule != Rule.MRC_SHARED_REDEFINED)
        if options and (peak := layers.shared_octets) > options.shared_memory:
            text = f"shared data takes {peak:,} octets of {options.shared_memory:,}"
            yield Finding.of(Rule.DCS_SHARED_MEMORY, text)


def _reading_findings(page: PageStream) -> Iterator[Finding]:
    # Each of these follows one place in the standard against another: A.9.2 and B.6.6.1.
    disputed = {Rule.MRC_MARKER, Rule.MRC_SEGMENT_BEFORE_TN} if page.header.mode > 1 else set()
    for finding in (*page.flaws, *BaseColours.of(page).findings):
        yield replace(finding, is_note=True) if finding.rule in disputed else finding


def _check_headers(page: PageStream, selection: Selection, mrcbw: bool) -> Iterator[Finding]:
    yield from structure.check_sop(page)
    yield from structure.check_segments(page)
    yield from selection.check_page(page)
    yield from check_mrcbw(page) if mrcbw else ()
    for number, stripe in enumerate(page.stripes, 1):
        found = [*structure.check_stripe(stripe, page.header), *selection.check_stripe(stripe)]
        found += check_mrcbw_stripe(stripe) if mrcbw else ()
        offset = stripe.sost.offset if stripe.sost else None
        yield from (finding.within(f"stripe {number}", offset) for finding in found)


class _Layers:
    """Decodes the layers of one page, holding no more than the last mask."""

    def __init__(self, page: PageStream, selection: Selection, viewer: Viewer | None) -> None:
        self.page = page
        self.selection = selection
        self.damaged = False
        self.shared_octets = 0
        self._viewer = viewer
        self._pixels_left = most_covered(page)
        self._masks: dict[tuple[int, int], Mask] = {}  # by stripe and number
        self._image_resolutions: set[int] = set()
        self._excess = ""
        try:
            check_size(page.header.width, page.height)
        except LimitError as error:
            self._excess = str(error)

    def check(self, index: int, layer: Layer, shared: Sequence[SharedData]) -> Iterator[Finding]:
        stripe, header = self.page.stripes[index], self.page.header
        mask = self._masks.get((index, layer.number - 1))
        yield from structure.check_layer(layer, stripe, header)
        yield from mode4.check_jb2e(layer, stripe, self.selection.options)
        if mode4.is_coded_in(layer, "t45"):
            yield from mode4.check_tags(with_tables(layer, shared, []), stripe, mask)
        if layer.coder is None or self._excess:
            return
        decode = partial(self._decode, stripe=stripe, shared=shared, mask=mask)
        decoded = None
        try:
            decoded = decode(layer)
            yield from mistakes.in_layer(layer, decoded, decode)
            self._keep(index, layer, decoded)
            yield from _check_content(decoded, stripe, header, self.selection)
        except DecodeError as error:
            self.damaged = True
            yield from () if decoded else mistakes.in_layer(layer, None, decode)
            is_too_large = isinstance(error, LimitError)
            yield Finding.of(Rule.MRC_LIMIT if is_too_large else Rule.MRC_LAYER_LOST, str(error))

    def conclude(self) -> Iterator[Finding]:
        if self._excess:
            yield Finding.of(Rule.MRC_LIMIT, f"{self._excess}; not every layer was decoded")
        dpi, finest = self.page.header.resolution, max(self._image_resolutions, default=None)
        has_mask = any(layer.is_mask and layer.data for layer in self.page.layers())
        if self.page.ended and not has_mask and finest not in (None, dpi):
            text = f"the SOP says {dpi} dpi, but there is no mask and the images have {finest}"
            yield Finding.of(Rule.MRC_MASKLESS_RESOLUTION, text)

    def _decode(
        self, layer: Layer, stripe: Stripe, shared: Sequence[SharedData], mask: Mask | None
    ) -> Mask | Image:
        if layer.is_mask:
            return decode_mask(layer, self.page.header, shared)
        return decode_image(layer, self.page.header, stripe.height, mask, shared)

    def _keep(self, index: int, layer: Layer, decoded: Mask | Image) -> None:
        if isinstance(decoded, Mask):
            self._masks = {(index, layer.number): decoded}
        else:
            self._image_resolutions.add(_resolution_of(decoded, self.page.header))
        self.damaged |= decoded.damaged
        if self._viewer:
            self._viewer(index + 1, layer, decoded)
        self._pixels_left -= decoded.box.area
        if self._pixels_left < 0:
            self._excess = "the layers cover the page too many times over"


def _resolution_of(decoded: Mask | Image, header: Header) -> int:
    return round(header.resolution / decoded.scale)


def _check_content(
    decoded: Mask | Image, stripe: Stripe, header: Header, selection: Selection
) -> Iterator[Finding]:
    """Whether a layer's coded data is what its header says, and what the DCS selected."""
    layer, excused = decoded.layer, set(_excused(header, selection))
    yield from (finding for finding in decoded.flaws if finding.rule not in excused)
    yield from _check_coded_data(decoded, selection)
    if mode4.is_coded_in(layer, "t45"):
        return
    dpi = _resolution_of(decoded, header)
    if dpi not in SQUARE_DPIS and dpi != header.resolution:
        yield Finding.of(Rule.MRC_RESOLUTION, f"it has {dpi} dpi")
    yield from selection.check_resolution(dpi, layer.is_mask, header)
    whole = Box(0, 0, header.width, stripe.height)
    if not layer.slc and layer.number != MAIN_MASK:
        yield from structure.check_within(decoded.box, whole)
    elif layer.slc and not layer.box.area:
        yield Finding.of(Rule.MRC_LAYER_SIZE, "the SLC gives its coded data no size")
    elif layer.box & whole == layer.box == decoded.box and decoded.scale > 1:
        # The SLC may cut the last pixels of a coarser layer short, and then only they lie outside.
        sides = (math.ceil(side / decoded.scale) * int(decoded.scale) for side in layer.box[2:])
        for finding in structure.check_within(Box(layer.box.x, layer.box.y, *sides), whole):
            yield replace(finding, text=f"{finding.text}, until its SLC cuts it", is_note=True)


def _excused(header: Header, selection: Selection) -> Iterable[str]:
    if header.mode > 1:
        yield Rule.JPEG_NO_G3FAX0  # the SLC gives the resolution
    if not selection.format or selection.format.preferred_huffman:
        yield Rule.JPEG_NO_DHT


def _check_coded_data(decoded: Mask | Image, selection: Selection) -> Iterator[Finding]:
    """The coder's own rules, then what T.44 adds to them."""
    layer, options, used = decoded.layer, selection.options, decoded.length
    assert layer.coder
    name, coder = layer.coder.name, coder_of(layer.coder.name)
    terms = Terms(selection.colour, not options or options.t85_any_stripe, is_layer=True)
    yield from coder.check(layer.data, terms)
    if isinstance(decoded, Mask) and name in ("mh", "mr", "mmr"):
        # The decoder stopped at the height that it was told, so read on to the end.
        rows, height = coder.decode(layer.data, Hints(decoded.bitmap.width)), decoded.bitmap.height
        assert isinstance(rows, DecodedBitmap)
        if rows.bitmap.height > height and not rows.bad_rows:
            text = f"the header says {height} rows, the data {rows.bitmap.height}"
            yield Finding.of(Rule.MRC_LAYER_SIZE, text)
        used = rows.length if rows.ended else len(layer.data)
    elif isinstance(decoded, Mask) and name == "jbig2":
        yield from mode4.check_tools(layer, decoded)
    elif name == "t45":
        yield from mode4.check_tag_values(layer, selection.colour)
    elif t851.is_t851(layer.data) and not (options and "t851" in options.image_coders):
        yield Finding.of(Rule.DCS_T851, "it is T.851 in place of JPEG", is_note=options is None)
    if not decoded.damaged and (surplus := len(layer.data[used:].rstrip(b"\0"))):
        text = f"{surplus} octets follow the end of its coded data"
        yield Finding.of(Rule.MRC_LAYER_SURPLUS, text)
