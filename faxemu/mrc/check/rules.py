"""Every rule that a stream can break, with its clause. docs/inspect.md lists them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple


class Rule(NamedTuple):
    clause: str
    requirement: str


_PAGE = {
    "mrc-unreadable": ("T.44 9.2.1", "a page must begin with a whole SOP"),
    "mrc-version": ("T.44 9.2.1", "the version must be 0, 1 or 2"),
    "mrc-mode": ("T.44 9.2.1, B.6.2", "the mode must be 1 to 4"),
    "mrc-resolution": ("T.44 7.1", "a resolution must be one of the square ones of T.30"),
    "mrc-maskless-resolution": ("T.44 9.2.1", "a page with no mask has its image's resolution"),
    "mrc-empty": ("T.44 9.2", "a page must have a width and stripes, and a stripe a height"),
    "mrc-no-tn": ("T.44 9.2.3", "the termination number must follow the SOP"),
    "mrc-segment-before-tn": ("T.44 9.2.2", "optional segments must follow the TN"),
    "mrc-no-eop": ("T.44 9.4", "an EOP must end the page"),
    "junk-after-page": ("T.4 A.3.6.2, H.5", "only nulls may follow the end of a page"),
    "mrc-damaged": ("T.44 9.2", "a page must consist of marker segments and their coded data"),
    "mrc-truncated": ("T.44 9.3, A.9.5", "a layer must have all the octets that are announced"),
    "mrc-length": ("T.44 9.2", "the length of a segment must match its parameters"),
    "mrc-marker": ("T.44 B.6.4.1", "an SDMc must be under APP13"),
    "mrc-reserved-segment": ("T.44 9.2.2.3", "MRC5 to MRC8 are reserved"),
    "mrc-optional-misplaced": ("T.44 9.2.2", "OMSg and OMSi must precede the first stripe"),
    "mrc-encoder-misplaced": ("T.44 A.9.5", "encoder segments must lie between SLC and EOH"),
    "mrc-colour-option": ("T.44 9.2.2, B.6.5", "a gamut or illuminant must be a valid one"),
    "mrc-limit": ("a limit of faxemu", "a page must be small enough to be checked"),
}
_CODERS = {
    "mrc-reserved-coder": ("T.44 Tables 1 and 2", "reserved coder bits must be 0"),
    "mrc-needs-mode-4": ("T.44 Tables 1 and 2, B.6.2", "JBIG2, T.45 and SDMx need Mode 4"),
    "mrc-mask-coders": ("T.44 9.2.1", "the main mask has one coder, and no mask means none"),
    "mrc-coder-unnamed": ("T.44 9.5", "the SOP must name the coder of every layer"),
    "mrc-coder-kind": ("T.4 H.1, T.44 3", "masks must be bi-level and images multi-level"),
}
_STRIPES = {
    "mrc-stripe-type": ("T.44 9.3, Table 3", "the type of stripe must name the layers present"),
    "mrc-stripe-height": ("T.44 A.9.3", "a stripe must be as high as its first layer"),
    "mrc-layer-count": ("T.4 H.5", "Modes 1 and 2 have layers 1 to 3 only"),
    "mrc-layer-order": ("T.44 A.8, T.4 H.6", "layers must come once each, as 2, 1, 3, 4, 5..."),
    "mrc-no-main-mask": ("T.44 9.3, A.9.3", "of two or more layers one must be the main mask"),
    "mrc-main-mask-size": ("T.44 7.2, 7.3", "the main mask must span its stripe"),
    "mrc-layer-outside": ("T.44 7.2, 7.3", "a layer must lie within its stripe"),
    "mrc-layer-resolution": ("T.44 7.1", "a layer's resolution must divide the main mask's"),
    "mrc-unannounced-data": ("T.44 A.9.5.1", "the SLC must say whether coded data follows"),
    "mrc-layer-size": ("T.44 A.9.5.1", "coded data must have the size that its header states"),
    "mrc-layer-surplus": ("T.44 A.9.5", "a layer's length must count its coded data alone"),
    "mrc-layer-lost": ("T.44 9.5", "a layer must be in the coding that is named for it"),
    "jpeg-process": ("T.4 Annex E", "JPEG must be sequential Huffman, 4:1:1 or 1:1:1"),
}
_MODE_4 = {
    "mrc-shared-scope": ("T.44 Table B.2", "the scope of shared data must be 0 to 3"),
    "mrc-shared-disposition": ("T.44 Table B.3", "a disposition must be use, forget or both"),
    "mrc-shared-redefined": ("T.44 B.6.4.1", "an ID must not be assigned twice in a document"),
    "mrc-shared-missing": ("T.44 B.4", "shared data must be alive where it is used"),
    "mrc-jb2e": ("T.44 B.6.3, T.4 H.5", "a JB2e must name the profile of each JBIG2 layer"),
    "mrc-jbig2-tools": ("T.44 B.5.1, T.89", "JBIG2 must keep to the profile that it names"),
    "mrc-jbig2-unrestricted": ("T.44 B.6.3", "JBIG2 outside the profiles must be agreed by NSS"),
    "mrc-tags-profile": ("T.44 Table B.1", "colour tags need JBIG2 profile 2"),
    "mrc-tags-flag": ("T.44 B.5.1", "the JB2e must say whether colour tags follow"),
    "mrc-tags-mask": ("T.44 B.5", "colour tags need a JBIG2 mask of text regions only"),
    "mrc-tags-slc": ("T.44 B.6.5", "the SLC of a T.45 layer must have zeros after its coder"),
    "mrc-no-clie": ("T.44 B.6.5.1", "a T.45 layer must have a CLIE"),
    "mrc-interpreter": ("T.44 Table B.4", "the colour interpreter must suit the values"),
    "mrc-no-palette": ("T.44 B.6.5.4", "palette indices need a G3FAX3"),
    "mrc-tag-count": ("T.44 B.5.2", "there must be one colour tag for each symbol"),
    "mrc-tag-index": ("T.44 B.6.5.4", "a colour tag must be in its palette"),
}
_MRCBW = {
    "mrcbw-image-coders": ("T.4 H.5.5.2", "the SOP of MRCbw must name no image coder"),
    "mrcbw-colour-segment": ("T.4 H.5.5.2", "MRCbw must have no OMSg or OMSi"),
    "mrcbw-image-layer": ("T.4 H.5.5.2", "MRCbw must have no odd-numbered layer"),
    "mrcbw-base-colours": ("T.4 H.5.5.2", "MRCbw must be black on white, with offsets of 0"),
}
_DCS = {
    "wrong-coding": ("T.30 Table 2", "a page must have the coding of the DCS"),
    "wrong-width": ("T.30 Table 2", "a page must have the width of the DCS"),
    "wrong-resolution": ("T.30 Table 2", "a page must have the resolution of the DCS"),
    "dcs-length": ("T.30 bits 19-20", "a page must be no longer than the DCS says"),
    "dcs-mode": ("T.30 bits 92-94", "the mode must be no higher than the one selected"),
    "dcs-coder": ("T.30 Table 2, T.4 H.1", "every coder must be selected"),
    "dcs-resolution": ("T.4 H.5.1", "every resolution must be selected, and 100 is for images"),
    "dcs-stripe-height": ("T.4 H.5.3", "two or more layers take 256 lines at most, without bit 95"),
    "dcs-t85-stripe": ("T.30 bit 79", "T.85 stripes have 128 rows unless others are selected"),
    "dcs-jbig2-profile": ("T.30 bits 124-126", "the JBIG2 profile must be the one selected, or 1"),
    "dcs-shared-memory": ("T.30 bits 117-118", "shared data must fit the memory selected"),
    "dcs-colour": ("T.30 bit 69", "colour must be selected"),
    "dcs-plane-interleave": ("T.30 bit 37", "plane interleave must be selected"),
    "dcs-twelve-bits": ("T.30 bit 71", "more than 8 bits a component must be selected"),
    "dcs-full-chroma": ("T.30 bit 73", "1:1:1 sampling must be selected"),
    "dcs-custom-illuminant": ("T.30 bit 74", "an illuminant other than D50 must be selected"),
    "dcs-custom-gamut": ("T.30 bit 75", "a custom gamut must be selected"),
    "dcs-ycc": ("T.30 bit 119", "YCC must be selected"),
    "dcs-t851": ("T.30 5.3.6.2.7", "T.851 has no DCS bit, so it must be agreed by NSF and NSS"),
}
RULES = {
    name: Rule(*terms)
    for group in (_PAGE, _CODERS, _STRIPES, _MODE_4, _MRCBW, _DCS)
    for name, terms in group.items()
}

# What the decoders find keeps the name that they gave it, whose first word tells the coding.
_CODINGS = {
    "jbig": Rule("T.85, T.82 6.2", "JBIG data must keep to its standard"),
    "jbig2": Rule("T.88 7", "JBIG2 data must keep to its standard"),
    "jpeg": Rule("T.4 Annex E, T.81 B", "JPEG data must keep to its standard"),
    "t43": Rule("T.43 7", "T.43 data must keep to its standard"),
    "t45": Rule("T.45", "T.45 data must keep to its standard"),
}
_ANY_CODING = Rule("T.4 4, T.6 2", "coded data must keep to its standard")


def rule_named(name: str) -> Rule:
    return RULES.get(name) or _CODINGS.get(name.partition("-")[0], _ANY_CODING)


@dataclass(frozen=True)
class Breach:
    """A note fails no check: it marks what the standards leave open, or only a DCS can settle."""

    rule: str
    text: str
    offset: int | None = None
    is_note: bool = False

    @property
    def clause(self) -> str:
        return rule_named(self.rule).clause

    @property
    def requirement(self) -> str:
        return rule_named(self.rule).requirement

    def at(self, place: str, offset: int | None) -> Breach:
        """The same, said of a stripe or layer."""
        found_at = offset if self.offset is None else self.offset
        return replace(self, text=f"{place}: {self.text}", offset=found_at)

    def __str__(self) -> str:
        return f"{self.rule}: {self.text} ({self.clause})"
