"""Code mask layers, each in the smallest coder allowed, and keep JBIG2's shared dictionaries."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from faxemu.codecs import jbig2
from faxemu.codecs.coder import Choices, coder_of
from faxemu.codecs.image import Bitmap, Page, Resolution
from faxemu.mrc.options import MrcOptions
from faxemu.mrc.shared import sdmc, sdmd
from faxemu.mrc.shared_ids import SharedIds
from faxemu.mrc.stream import (
    MAIN_MASK,
    MASK_CODERS,
    TAGS_FOLLOW,
    Box,
    Disposition,
    Ident,
    Layer,
    LayerCoder,
    MrcSegment,
    Scope,
)
from faxemu.mrc.writer import layer_size

TOO_SMALL_FOR_SYMBOLS = 250  # octets; JBIG2's own headers would take what it could save
DICTIONARY_ALLOWANCE = 0.03  # the share of a new dictionary that later pages are trusted to repay


@dataclass(frozen=True)
class CodedMask:
    layer: Layer
    embedded: jbig2.Embedded | None = None
    source: _Jbig2Coder | None = None  # of `embedded`

    @property
    def cost(self) -> float:
        shared = self.embedded.dictionaries if self.embedded else ()
        return layer_size(self.layer) - DICTIONARY_ALLOWANCE * sum(len(d.data) for d in shared)


class MaskCoder:
    """Codes the masks of one page after another."""

    def __init__(self, options: MrcOptions, ids: SharedIds) -> None:
        self._options = options
        self._ids = ids
        self._stale = sorted(ids.live)  # what an earlier encoder left in the receiver's memory
        profile, memory = options.jbig2_profile, options.shared_memory
        # A mask with tags must name profile 2 (Table B.1), so it cannot share refined symbols.
        if options.jbig2_unrestricted and "t45" in options.image_coders:
            memory //= 2
        self._within_profile = _Jbig2Coder(profile, memory, ids)
        is_free = options.jbig2_unrestricted
        self._best = _Jbig2Coder(None, memory, ids) if is_free else self._within_profile

    def smallest(
        self,
        bitmap: Bitmap,
        dpi: int,
        coders: Sequence[str],
        *,
        tags: bool = False,
        quick: bool = False,
    ) -> CodedMask:
        """Try each coder. Nothing changes until the result is given to `send`.

        `tags` makes every mark a JBIG2 symbol, and `quick` gives up a few percent for speed.
        """
        layer = Layer(MAIN_MASK, resolution=dpi, box=Box(0, 0, bitmap.width, bitmap.height))
        trials: list[CodedMask] = []
        for name in coders:
            if quick and name == "jbig2" and trials and trials[-1].cost < TOO_SMALL_FOR_SYMBOLS:
                continue
            trials.append(
                self._code(replace(layer, coder=LayerCoder.named(name)), bitmap, name, tags, quick)
            )
        return min(trials, key=lambda trial: trial.cost)

    @property
    def strongest(self) -> list[str]:
        """The coders that are worth trying on a colour page, which has many masks to code."""
        return usable_coders(self._options)[-2:]

    def main_coder(self, bitmaps: Sequence[Bitmap], dpi: int) -> str:
        """The main mask has one coder for the whole page (9.2.1), so its busiest stripe decides."""
        coders = self.strongest
        is_unrivalled = coders[-1] == "jbig2" and self._options.jbig2_unrestricted
        if is_unrivalled or len(coders) == 1 or not bitmaps:
            return coders[-1]
        busiest = max(bitmaps, key=lambda bitmap: np.count_nonzero(bitmap.rows))
        return min(coders, key=lambda name: self.smallest(busiest, dpi, [name], quick=True).cost)

    def send(self, mask: CodedMask) -> Layer:
        """Note that this trial is the one sent, and give its layer."""
        if mask.embedded and mask.source:
            mask.source.commit(mask.embedded)
            self._ids.live.difference_update(self._stale)
            self._stale = []
        return mask.layer

    def _code(self, layer: Layer, bitmap: Bitmap, name: str, tags: bool, quick: bool) -> CodedMask:
        if name == "jbig2":
            source = self._within_profile if tags else self._best
            embedded = source.encoder.encode(bitmap, text_only=tags, quick=quick)
            extras = source.segments(embedded, self._stale, tags)
            return CodedMask(replace(layer, data=embedded.data, extras=extras), embedded, source)
        page = Page(bitmap, Resolution(layer.resolution, layer.resolution))
        choices = Choices(t85_any_stripe=self._options.t85_any_stripe)
        return CodedMask(replace(layer, data=coder_of(name).encode(page, choices)))


class _Jbig2Coder:
    """A JBIG2 encoder, and the IDs that its dictionaries have in the document.

    With no `profile` it uses all of T.88, and its JB2e names none of the profiles of T.89.
    """

    def __init__(self, profile: int | None, memory: int, ids: SharedIds) -> None:
        self.encoder = jbig2.Encoder(profile or 2, profile is None, memory)
        self._t88_options = 1 << profile - 1 if profile else 0
        self._ids = ids
        self._known: dict[int, int] = {}  # by the encoder's own number

    def segments(
        self, embedded: jbig2.Embedded, stale: list[int], tags: bool
    ) -> tuple[MrcSegment, ...]:
        """What goes between the layer's SLC and EOH."""
        ids = self._known | self._new_ids(embedded)
        forgotten = stale + [ids[number] for number in embedded.retired]
        segments = [sdmd(Disposition.FORGET, forgotten)] if forgotten else []
        segments += (sdmc(ids[each.id], Scope.GLOBAL, each.data) for each in embedded.dictionaries)
        if embedded.uses:
            segments.append(sdmd(Disposition.USE, [ids[number] for number in embedded.uses]))
        return (*segments, MrcSegment(Ident.JB2e, bytes([self._t88_options | TAGS_FOLLOW * tags])))

    def commit(self, embedded: jbig2.Embedded) -> None:
        self.encoder.commit(embedded)
        new = self._new_ids(embedded)
        self._known |= new
        self._ids.last += len(new)
        self._ids.live.update(new.values())
        self._ids.live.difference_update(map(self._known.pop, embedded.retired))

    def _new_ids(self, embedded: jbig2.Embedded) -> dict[int, int]:
        numbered = enumerate(embedded.dictionaries, self._ids.last + 1)
        return {dictionary.id: identity for identity, dictionary in numbered}


def usable_coders(options: MrcOptions) -> list[str]:
    """The mask coders allowed, weakest first. JBIG2 needs Mode 4, and every terminal has MH."""
    names = [name for name in MASK_CODERS if name in options.mask_coders]
    if options.mode < 4 or options.jbig2_profile not in (1, 2, 3):
        names = [name for name in names if name != "jbig2"]
    return names or ["mh"]
