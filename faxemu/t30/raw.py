"""The DCS of data that is sent as it is: the least that it needs, and whether a DIS allows it."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

from faxemu.codecs.coder import Terms, coder_of
from faxemu.codecs.image import ColourOptions, Resolution
from faxemu.documents import CodedPage, ReceivedPage
from faxemu.documents.format import (
    INCH_TWINS,
    LENGTH_MARGIN,
    MM_PER_INCH,
    MRC_CODINGS,
    Coding,
    Paper,
    inch_based,
)
from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule
from faxemu.mrc.check import Checker
from faxemu.mrc.check.mode4 import BASE_PROFILE, extensions_of, is_coded_in, profiles_of
from faxemu.mrc.decoder import BASIC_RESOLUTION, is_mrcbw
from faxemu.mrc.options import MrcOptions
from faxemu.t30 import fields
from faxemu.t30.capabilities import RESOLUTION_FIELDS, SQUARE_FIELDS, Capabilities, Extension
from faxemu.t30.fields import Bits, Field, Fif
from faxemu.t30.mode import Mode
from faxemu.t30.negotiation import Agreement, Refusal, common_carriers, uses_small_frames
from faxemu.t30.profile import EXTENSIONS, Profile

MOST_NAMED = 2  # of the things that a DIS rules out

# A stream is checked against a DCS with no options. Each complaint names a bit that it needs.
_GREY = ColourOptions(colour=False)
_NO_OPTIONS = MrcOptions(page_stripes=False, t85_any_stripe=False)
_CURES = {
    Rule.DCS_COLOUR: Field.COLOUR,
    Rule.DCS_TWELVE_BITS: Field.TWELVE_BITS,
    Rule.DCS_FULL_CHROMA: Field.FULL_CHROMA,
    Rule.DCS_PLANE_INTERLEAVE: Field.PLANE_INTERLEAVE,
    Rule.DCS_CUSTOM_GAMUT: Field.CUSTOM_GAMUT,
    Rule.DCS_CUSTOM_ILLUMINANT: Field.CUSTOM_ILLUMINANT,
    Rule.DCS_T85_STRIPE: Field.T85_ANY_STRIPE,
    Rule.DCS_STRIPE_HEIGHT: Field.PAGE_STRIPES,
    Rule.DCS_YCC: Field.YCC,
    Rule.JPEG_NO_DHT: Field.PREFERRED_HUFFMAN,
}
_CODER_FIELDS: dict[str, set[Field]] = {
    Coding.MR: {Field.MR},
    Coding.MMR: {Field.MMR},
    Coding.T85: {Field.T85},
    Coding.JPEG: {Field.JPEG},
    Coding.T851: {Field.JPEG},
    Coding.T43: {Field.JPEG, Field.T43},
    Coding.T45: {Field.JPEG, Field.T45},
}
_EXTENSION_NAMES = {Extension.T851: "T.851", Extension.FULL_JBIG2: "JBIG2 beyond the fax profiles"}


@dataclass(frozen=True)
class Needs:
    """What a DCS must select for one page, or for several of one size."""

    flags: frozenset[Field] = frozenset()
    extensions: Extension = Extension.NONE
    rows: int = 0
    layer_dpis: frozenset[int] = frozenset()
    mrc_mode: int = 0
    jbig2_profile: int = 0
    shared_octets: int = 0

    def __or__(self, other: Needs) -> Needs:
        return Needs(
            self.flags | other.flags,
            self.extensions | other.extensions,
            max(self.rows, other.rows),
            self.layer_dpis | other.layer_dpis,
            max(self.mrc_mode, other.mrc_mode),
            max(self.jbig2_profile, other.jbig2_profile),
            max(self.shared_octets, other.shared_octets),
        )


def examine(found: ReceivedPage, checker: Checker) -> tuple[CodedPage, Needs]:
    """The facts of a page of a file and its needs, as far as they can be made out.

    The pages of one file go to one `checker`, in order.
    """
    if found.coding in MRC_CODINGS:
        return _examine_mrc(found, checker)
    findings, shape = list(found.flaws), found.page or found.format
    if found.page:
        with suppress(DecodeError):
            findings += coder_of(found.coding).check(found.data, Terms(_GREY, t85_any_stripe=False))
    flags = _cures(findings) | _CODER_FIELDS.get(found.coding, set())
    extensions = Extension.T851 if found.coding is Coding.T851 else Extension.NONE
    rows = found.page.height if found.page else 0
    page = CodedPage(found.data, found.coding, shape.width, rows, shape.resolution)
    return page, Needs(flags, extensions, rows)


def _examine_mrc(found: ReceivedPage, checker: Checker) -> tuple[CodedPage, Needs]:
    scales: set[float] = set()
    least = replace(found.format, colour=_GREY, mrc=_NO_OPTIONS)
    report = checker.check(found.data, least, viewer=lambda _, __, layer: scales.add(layer.scale))
    if (stream := report.stream) is None:
        page = CodedPage(found.data, Coding.MRC, least.width, 0, inch_based(least.resolution))
        return page, Needs(mrc_mode=1)
    header, layers = stream.header, list(stream.layers())
    coders = {*header.mask_coders, *header.image_coders, *(n.coder for n in layers if n.coder)}
    flags = _cures(report.breaches).union(*(_CODER_FIELDS.get(c.name, ()) for c in coders))
    coding = Coding.MRCBW if is_mrcbw(stream) else Coding.MRC
    profiles = [BASE_PROFILE for coder in coders if coder.name == "jbig2"]
    profiles += (min(profiles_of(n), default=0) for n in layers if is_coded_in(n, "jbig2"))
    needs = Needs(
        flags | {Field.JPEG} if coding is Coding.MRC else flags,
        Extension(sum(EXTENSIONS[name] for name in extensions_of(stream))),
        stream.height,
        frozenset(round(header.resolution / scale) for scale in scales if scale > 1),
        min(max(header.mode, 1), 4),
        max(profiles, default=0),
        report.shared_octets,
    )
    resolution = Resolution(header.resolution, header.resolution)
    return CodedPage(found.data, coding, header.width, stream.height, resolution), needs


def _cures(findings: Iterable[Finding]) -> frozenset[Field]:
    return frozenset(_CURES[finding.rule] for finding in findings if finding.rule in _CURES)


def least_mode(page: CodedPage, needs: Needs) -> Mode:
    """The mode that selects these needs and no more, without a rate. It always has ECM.

    A page of a size that T.30 lacks gets a size near it.
    """
    resolution, flags = page.resolution, {Field.RECEIVES, Field.ECM, *needs.flags}
    if page.coding.is_contone or needs.mrc_mode:
        dpi = resolution.x if resolution.x in SQUARE_FIELDS else BASIC_RESOLUTION
        resolution, count = Resolution(dpi, dpi), 2 if Field.JPEG in flags else 1
        for each in {dpi} | needs.layer_dpis.intersection(SQUARE_FIELDS):
            flags.update(SQUARE_FIELDS[each][:count])  # the second bit is for colour and grey
    elif inch_based(resolution) in RESOLUTION_FIELDS:
        flags.add(RESOLUTION_FIELDS[inch_based(resolution)])
    paper = next((each for each in Paper if page.width <= each.pixels(resolution)), Paper.A3)
    mm = needs.rows / resolution.y * MM_PER_INCH
    lengths = (limit for limit in fields.LENGTHS_MM.values() if limit)
    length = next((limit for limit in lengths if mm <= limit * LENGTH_MARGIN), None)
    memories = (
        code for code, size in fields.SHARED_MEMORIES.items() if size >= needs.shared_octets
    )
    profiles = (min(needs.jbig2_profile, 3),) if needs.jbig2_profile else ()
    bits: Bits = {
        **dict.fromkeys(flags, True),
        Field.INCH: resolution not in INCH_TWINS,
        Field.WIDTH: fields.code_of(fields.WIDTHS, paper),
        Field.LENGTH: fields.code_of(fields.LENGTHS_MM, length),
        Field.LINE_TIME: fields.code_of(fields.LINE_TIMES_MS, 0),
        Field.MRC_MODE: fields.code_of(fields.MRC_MODES, needs.mrc_mode),
        Field.SHARED_MEMORY: next(memories, "11"),
        Field.JBIG2_PROFILE: fields.code_of(fields.JBIG2_PROFILES, profiles),
    }
    return Mode(Fif().updated(bits), needs.extensions)


def agree(
    sender: Profile, receiver: Capabilities, wanted: Mode, *, is_given: bool, force: bool
) -> Agreement | Refusal:
    """Fit the rate of a mode to the two ends, and hold the rest against the far end's DIS.

    A DCS that `is_given` by the user keeps its size of frame, and its rate is the fastest tried.
    The NSS selects those of the mode's extensions that the far end offers.
    """
    if not (carriers := common_carriers(sender, receiver)):
        return Refusal("the two ends have no modulation in common")
    mode = replace(wanted, extensions=wanted.extensions & receiver.extensions)
    if is_given:
        named = wanted.carrier
        carriers = tuple(c for c in carriers if c.bit_rate <= named.bit_rate) or carriers[-1:]
        if named in sender.carriers and named in receiver.carriers:
            carriers = named, *(c for c in carriers if c.bit_rate < named.bit_rate)
    else:
        small = uses_small_frames(sender, receiver)
        mode = replace(mode, fif=mode.fif.updated({Field.SMALL_FRAMES: small}))
    mode = mode.with_carrier(carriers[0])
    faults = [] if Field.RECEIVES in receiver.fif else ["it does not receive (bit 10)"]
    faults += (text for _, text in mode.conflicts(receiver))
    for flag in Extension.NONE if is_given else wanted.extensions & ~receiver.extensions:
        faults.append(f"{_EXTENSION_NAMES[flag]} is not standard, and was not offered (NSF)")
    if faults and not force:
        text = f"the far end's DIS does not allow the stream: {'; '.join(faults[:MOST_NAMED])}"
        text += f"; and {len(faults) - MOST_NAMED} more" if len(faults) > MOST_NAMED else ""
        return Refusal(f"{text}; --force sends it all the same")
    whose = "that was given" if is_given else "that the stream needs"
    return Agreement(mode, f"sent as it is, with the DCS {whose}", carriers)
