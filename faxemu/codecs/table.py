"""The table of coders, which both whole pages and the layers of MRC are coded by.

To add a coder, name it in `Coding`, write its `Coder`, and give it an `Entry`. To go on the line it
also needs its bits in T.30. `coder.coder_of` imports each coder when it is first used.
"""

import re
from dataclasses import dataclass
from enum import StrEnum

from faxemu.findings import Rule

SQUARE_DPIS = (100, 200, 300, 400, 600, 1200)  # those of T.30
T43_RESOLUTIONS = (200, 300, 400)  # all that its 7.2.2.2 allows


class Coding(StrEnum):
    MH = "mh"
    MR = "mr"
    MMR = "mmr"
    T85 = "t85"
    JBIG2 = "jbig2"  # as a file; on the line it travels inside MRC
    JPEG = "jpeg"
    T43 = "t43"
    T45 = "t45"  # as a file; on the line it codes the colour tags of MRC
    T851 = "t851"
    MRCBW = "mrcbw"  # these two are no coders, but pages made of coded layers
    MRC = "mrc"

    @property
    def is_contone(self) -> bool:
        return bool(CODERS[self].dpis) if self in CODERS else self is Coding.MRC


@dataclass(frozen=True)
class Entry:
    """What is known of a coder without importing it."""

    home: str  # where its `Coder` is, as module:name within this package
    signature: bytes | None = None  # a pattern for its first octets
    undecodable: Rule = Rule.UNDECODABLE_PAGE  # broken by data of which nothing can be made
    options: tuple[str, ...] = ()  # those of `faxemu encode` that do not apply to every coding
    dpis: tuple[int, ...] = ()  # of a grey and colour coder, whose pixels must be square

    def matches(self, data: bytes) -> bool:
        return bool(self.signature and re.match(self.signature, data, re.DOTALL))


_SAMPLES = ("twelve-bits", "bits", "full-chroma")
_CIELAB = (*_SAMPLES, "custom-gamut", "illuminant")  # these need a header to be stated in

CODERS = {  # FF fill may precede any marker
    Coding.MH: Entry("t4.page:MH", options=("lsb-first",)),
    Coding.MR: Entry("t4.page:MR", options=("lsb-first",)),
    Coding.MMR: Entry("t4.page:MMR", options=("lsb-first",)),
    Coding.T85: Entry(
        "t85.page:T85",
        rb"\0\0\x01\0\0\0(?!\0\0).{11}\0",  # no magic number: one plane, and a width below 65536
        Rule.JBIG_UNDECODABLE,
    ),
    Coding.JBIG2: Entry("jbig2.entry:JBIG2", rb"\x97JB2\r\n\x1a\n", Rule.JBIG2_DAMAGED),
    Coding.JPEG: Entry(
        "jpeg.entry:JPEG",
        rb"\xff+\xd8\xff",
        Rule.JPEG_UNDECODABLE,
        (*_CIELAB, "transcode"),
        SQUARE_DPIS,
    ),
    Coding.T43: Entry(
        "t43.entry:T43",
        rb"\xff+\xa8\xff+[\xe1\xe3]",
        Rule.T43_UNDECODABLE,
        (*_CIELAB, "plane-interleave", "t43-type"),
        T43_RESOLUTIONS,
    ),
    Coding.T45: Entry("t45:T45", None, Rule.T45_UNDECODABLE, _SAMPLES, SQUARE_DPIS),
    Coding.T851: Entry(
        "t851:T851",
        rb"\xff+\xc8..ac2",
        Rule.JPEG_UNDECODABLE,
        (*_CIELAB, "transcode", "t851-process", "t851-levels", "t851-predictor"),
        SQUARE_DPIS,
    ),
}
