"""From a profile, the far end's capabilities and a page to a mode. A pure function."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from faxemu.codecs.image import Kind, Resolution
from faxemu.codecs.table import T43_RESOLUTIONS
from faxemu.documents.format import FINE, INCH_TWINS, Coding, PageInfo, Paper, inch_based
from faxemu.t30 import fields
from faxemu.t30.capabilities import RESOLUTION_FIELDS, SQUARE_FIELDS, Capabilities, Extension
from faxemu.t30.carriers import Carrier, Modulation
from faxemu.t30.fields import Bits, Field, Fif
from faxemu.t30.mode import Mode
from faxemu.t30.profile import Profile

BILEVEL_CODINGS = (Coding.T85, Coding.MMR, Coding.MR, Coding.MH)
CONTONE_CODINGS = (Coding.MRC, Coding.T851, Coding.JPEG, Coding.MRCBW, *BILEVEL_CODINGS)
IN_MRC = (Coding.MRC, Coding.MRCBW, Coding.JBIG2)
PAPER_SLACK_MM = 5  # Letter is a little wider than A4, and goes as A4

_LABELS = {
    Coding.MRC: "colour MRC",
    Coding.MRCBW: "MRCbw",
    Coding.T851: "T.851",
    Coding.T85: "T.85",
    Coding.T43: "T.43",
}
_CODING_FIELDS = {
    Coding.MH: (),
    Coding.MR: (Field.MR,),
    Coding.MMR: (Field.MMR,),
    Coding.T85: (Field.T85, Field.T85_ANY_STRIPE),
    Coding.JPEG: (Field.JPEG,),
    Coding.T851: (Field.JPEG,),
    Coding.T43: (Field.T43,),
}
_MASK_FIELDS = (Field.MR, Field.MMR, Field.T85, Field.T85_ANY_STRIPE, Field.PAGE_STRIPES)


@dataclass(frozen=True)
class Agreement:
    mode: Mode
    reason: str
    carriers: tuple[Carrier, ...]  # to try in turn; the mode has the first


@dataclass(frozen=True)
class Refusal:
    reason: str


def negotiate(sender: Profile, receiver: Capabilities, page: PageInfo) -> Agreement | Refusal:
    if Field.RECEIVES not in receiver.fif:
        return Refusal("the far end does not receive faxes (its DIS lacks bit 10)")
    carriers = common_carriers(sender, receiver)
    if not carriers:
        return Refusal("the two ends have no modulation in common")
    choice = _Choice(sender, receiver, page)
    if sender.coding and sender.coding not in choice.codings:
        return Refusal(f"the profile forces {_label(sender.coding)}, which the far end lacks")
    coding, reason = choice.coding()
    mode = Mode(Fif().updated(choice.bits(coding)), choice.extensions(coding))
    return Agreement(mode.with_carrier(carriers[0]), reason + choice.conversion(mode), carriers)


def common_carriers(sender: Profile, receiver: Capabilities) -> tuple[Carrier, ...]:
    """Some machines give up after three trainings, so V.29 stands in for the slow rates of V.17."""
    common = [carrier for carrier in sender.carriers if carrier in receiver.carriers]
    v29_rates = {carrier.bit_rate for carrier in common if carrier.modulation is Modulation.V29}
    return tuple(c for c in common if c.modulation is Modulation.V29 or c.bit_rate not in v29_rates)


def uses_small_frames(sender: Profile, receiver: Capabilities) -> bool:
    return sender.frame_size == 64 or Field.PREFERS_SMALL_FRAMES in receiver.fif


def _label(coding: Coding) -> str:
    return _LABELS.get(coding, coding.upper())


def _nearest(wanted: Resolution, offered: Iterable[Resolution]) -> Resolution:
    """The coarsest that loses nothing, or else the one that loses least."""

    def kept_then_coarse(r: Resolution) -> tuple[int, int, int]:
        return min(r.x, wanted.x) * min(r.y, wanted.y), -r.x * r.y, r.x

    return max(offered, key=kept_then_coarse)


class _Choice:
    """The parts of one negotiation."""

    def __init__(self, sender: Profile, receiver: Capabilities, page: PageInfo) -> None:
        self.sender = sender
        self.ours = sender.capabilities
        self.theirs = receiver
        self.page = page
        self.codings = self.ours.codings & receiver.codings
        self.ecm = self.ours.ecm and receiver.ecm
        self.wanted = sender.resolution or (page.native[1] if page.native else FINE)
        self.dpis = self.ours.square_resolutions & receiver.square_resolutions
        self.jbig2_profiles = self.ours.jbig2_profiles & receiver.jbig2_profiles

    def coding(self) -> tuple[Coding, str]:
        if self.sender.coding:
            return self.sender.coding, f"the profile forces {_label(self.sender.coding)}"
        if self.page.kind is not Kind.BILEVEL:
            return self._best_of(CONTONE_CODINGS, f"a {self.page.kind} page")
        x, y = inch_based(self.wanted)
        has_symbols = max(self.jbig2_profiles, default=0) > 1
        if has_symbols and Coding.MRCBW in self.codings and x == y and x in self.dpis - {100}:
            # A DCS for colour MRC carries bi-level pages too, which saves a change of mode.
            coding = Coding.MRC if Coding.MRC in self.codings else Coding.MRCBW
            return coding, "a bi-level page, and JBIG2 in MRCbw is the smallest that both ends have"
        return self._best_of(BILEVEL_CODINGS, "a bi-level page")

    def _best_of(self, ranking: tuple[Coding, ...], page: str) -> tuple[Coding, str]:
        coding = next(coding for coding in ranking if coding in self.codings)
        better = [c for c in ranking[: ranking.index(coding)] if c is not Coding.T851]
        reason = f"{page}, and {_label(coding)} is the best that both ends have"
        if lacking := [_label(c) for c in better if c not in self.theirs.codings]:
            reason += f"; the far end lacks {', '.join(lacking)}"
        if lacking := [_label(c) for c in better if c in self.theirs.codings]:
            reason += f"; this profile lacks {', '.join(lacking)}"
        return coding, reason

    def conversion(self, mode: Mode) -> str:
        if self.page.native is None:
            return ""
        paper, resolution = self.page.native
        if inch_based(resolution) != inch_based(mode.resolution):
            return f"; converted from {resolution} to {mode.resolution} dpi"
        return f"; reduced from {paper.name}" if paper > self._paper() else ""

    def extensions(self, coding: Coding) -> Extension:
        usable = Extension.T851 if coding in (Coding.T851, Coding.MRC) else Extension.NONE
        if coding in IN_MRC and self.jbig2_profiles:
            usable |= Extension.FULL_JBIG2
        return usable & self.ours.extensions & self.theirs.extensions

    def bits(self, coding: Coding) -> Bits:
        bits: Bits = {
            Field.RECEIVES: True,
            Field.ECM: self.ecm,
            Field.SMALL_FRAMES: self.ecm and uses_small_frames(self.sender, self.theirs),
            Field.WIDTH: fields.code_of(fields.WIDTHS, self._paper()),
            Field.LENGTH: fields.code_of(fields.LENGTHS_MM, self.theirs.max_length_mm),
            Field.LINE_TIME: fields.code_of(fields.LINE_TIMES_MS, 0),
        }
        if coding in IN_MRC:
            return bits | self._mrc_bits(coding)
        bits |= self._common(*_CODING_FIELDS[coding])
        if not coding.is_contone:
            return bits | self._bilevel_bits()
        if self.page.kind is Kind.COLOUR:
            bits |= self._common(Field.COLOUR)
        unfit = Field.FULL_CHROMA if coding is Coding.T43 else Field.PLANE_INTERLEAVE
        bits |= self._common(*self.sender.prefer - {unfit})
        if coding is not Coding.T43:
            return bits | self._square_bits([self._dpi(self.dpis)])
        if bits.get(Field.COLOUR):  # T.43 is chosen to lose nothing, which takes both of these
            bits |= self._common(Field.CUSTOM_GAMUT, Field.TWELVE_BITS)
        return bits | self._square_bits([self._dpi(self.dpis.intersection(T43_RESOLUTIONS))])

    def _common(self, *wanted: Field) -> Bits:
        return {field: field in self.ours.fif and field in self.theirs.fif for field in wanted}

    def _paper(self) -> Paper:
        fitting = (paper for paper in Paper if self.page.width_mm <= paper + PAPER_SLACK_MM)
        paper = self.page.native[0] if self.page.native else next(fitting, Paper.A3)
        return min(paper, self.ours.paper, self.theirs.paper)

    def _bilevel_bits(self) -> Bits:
        inch = _nearest(inch_based(self.wanted), self.ours.resolutions & self.theirs.resolutions)
        is_metric = self.wanted in INCH_TWINS and inch in INCH_TWINS.values()
        # A resolution with no metric twin is in inches, whatever unit the DIS prefers.
        in_inches = Field.INCH in self.theirs.fif or inch not in INCH_TWINS.values()
        bits: Bits = {Field.INCH: not is_metric and in_inches}
        if inch in RESOLUTION_FIELDS:
            bits[RESOLUTION_FIELDS[inch]] = True
        if not self.ecm:
            line_time = self.theirs.line_time_ms(inch)
            bits[Field.LINE_TIME] = fields.code_of(fields.LINE_TIMES_MS, line_time)
        return bits

    def _dpi(self, dpis: Iterable[int]) -> int:
        return _nearest(inch_based(self.wanted), (Resolution(dpi, dpi) for dpi in dpis)).x

    def _square_bits(self, dpis: Iterable[int]) -> Bits:
        named = self._common(*(field for dpi in dpis for field in SQUARE_FIELDS[dpi]))
        return named | {Field.INCH: True}

    def _mrc_bits(self, coding: Coding) -> Bits:
        """An MRC DCS names every coder and resolution that a layer may use (T.30 Annex J)."""
        mode = min(self.ours.mrc_mode, self.theirs.mrc_mode)
        mask_dpi = self._dpi(self.dpis - {100})
        bits = self._common(*_MASK_FIELDS) | self._square_bits([mask_dpi])
        bits[Field.MRC_MODE] = fields.code_of(fields.MRC_MODES, mode)
        if mode == 4:
            memory = min(self.ours.shared_memory, self.theirs.shared_memory)
            profile = min(self.jbig2_profiles - {1} or self.jbig2_profiles, default=None)
            bits[Field.SHARED_MEMORY] = fields.code_of(fields.SHARED_MEMORIES, memory)
            bits[Field.JBIG2_PROFILE] = fields.code_of(
                fields.JBIG2_PROFILES, (profile,) if profile else ()
            )
        if coding is Coding.MRC:
            bits |= self._common(Field.JPEG, Field.COLOUR, Field.T43, Field.CUSTOM_GAMUT)
            unfit = set() if bits[Field.T43] else {Field.PLANE_INTERLEAVE}
            bits |= self._common(*self.sender.prefer - unfit)
            bits |= self._common(Field.T45) if mode == 4 else {}
            bits |= self._square_bits(dpi for dpi in self.dpis if mask_dpi % dpi == 0)
        return bits
