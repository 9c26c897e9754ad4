"""The options of `faxemu encode`, and which codings each of them applies to."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from faxemu.codecs.image import CoderSettings, ColourOptions, Resolution, T43Type, T851Process
from faxemu.codecs.table import CODERS
from faxemu.documents.document import PageRanges
from faxemu.documents.format import Coding, Paper
from faxemu.errors import InputError
from faxemu.mrc.options import MrcOptions

FILE_MRC = MrcOptions(jbig2_unrestricted=True)  # a file has no receiver whose profile binds it

_OF_MASKS = ("mrc-mode", "mask-coder")
_OF_LAYERS = {name for entry in CODERS.values() if entry.dpis for name in entry.options}
# The options that do not apply to every coding, by the codings that they apply to.
_OPTIONS = {coding: set(entry.options) for coding, entry in CODERS.items()} | {
    Coding.MRCBW: {*_OF_MASKS},
    Coding.MRC: {*_OF_MASKS, "image-coder", *_OF_LAYERS} - {"transcode", "t43-type"},
}
_ONE_BIT_TYPES = ("rgb", "cmy", "cmyk")
_OF_TRANSCODING = {"--transcode", "--t851-process", "--strict"}


@dataclass(frozen=True)
class EncodeOptions:
    """How documents are coded. An option that is set but cannot apply to the coding is refused."""

    quality: int = 50  # from 1 to 100, of JPEG, T.851 and MRC
    resolution: Resolution | None = None  # by default a fax page's own, and otherwise fine
    paper: Paper | None = None  # by default a fax page's own, and otherwise A4
    header: str | None = None  # a line of text above each page
    low_bit_first: bool = False  # for MH, MR and MMR: the order of a Class 1 line
    colour: ColourOptions = field(default_factory=ColourOptions)
    mrc: MrcOptions = FILE_MRC
    t851_process: T851Process = "sequential"
    t851_levels: int = 1  # two or more make a hierarchy
    t851_predictor: int = 4  # of the lossless process, from T.81 Table H.1
    bits: int | None = None  # of a sample: 2 to 16 in T.851, 1 to 12 in T.43, otherwise 8 or 12
    illuminant: str = "D50"  # a name of T.4 E.6.7, or a temperature such as "7500K"
    t43_type: T43Type = "auto"  # which takes the smallest
    strict: bool = False  # MRC keeps to the standards: a JBIG2 profile, and no T.851
    transcode: bool = False  # the files are JPEG or T.851, and only their entropy coding changes
    pages: PageRanges = None  # those to code, such as "1-3,7", counted through all the files
    content: str = "auto"  # or "text" or "photo", to say what the pages are
    pdf_password_file: str | Path | None = None  # its first line opens encrypted PDF files
    force: bool = False  # code what can be read of a page that is not whole

    @property
    def coder_settings(self) -> CoderSettings:
        return CoderSettings(
            self.bits, self.illuminant, self.t851_levels, self.t851_predictor, self.t43_type
        )

    @property
    def mrc_options(self) -> MrcOptions:
        return replace(self.mrc, jbig2_unrestricted=False) if self.strict else self.mrc

    def check(self, coding: Coding) -> None:
        """Raise InputError, naming the option, unless each one that is set can take effect."""
        for name in self._given():
            codings = [each for each in Coding if name.removeprefix("--") in _OPTIONS[each]]
            if codings and coding not in codings:
                raise InputError(f"{name} does not apply to {coding}, only to {', '.join(codings)}")
            if self.transcode and name not in _OF_TRANSCODING:
                raise InputError(f"{name} does not apply to --transcode, which keeps every sample")
        for fault, is_so in self._conflicts(coding).items():
            if is_so:
                raise InputError(fault)

    def _given(self) -> list[str]:
        """The options that are set."""
        usual, colour, mrc = EncodeOptions(), self.colour, self.mrc
        image_coders = mrc.image_coders or usual.mrc.image_coders  # none is MRCbw
        options = {
            "--transcode": self.transcode,
            "--quality": self.quality != usual.quality,
            "--resolution": self.resolution,
            "--paper": self.paper,
            "--header": self.header,
            "--pages": self.pages is not None,
            "--content": self.content != usual.content,
            "--grey": not colour.colour,
            "--lsb-first": self.low_bit_first,
            "--twelve-bits": colour.twelve_bits,
            "--bits": self.bits is not None,
            "--full-chroma": colour.full_chroma,
            "--custom-gamut": colour.custom_gamut,
            "--illuminant": self.illuminant != usual.illuminant,
            "--plane-interleave": colour.plane_interleave,
            "--t43-type": self.t43_type != usual.t43_type,
            "--t851-process": self.t851_process != usual.t851_process,
            "--t851-levels": self.t851_levels != usual.t851_levels,
            "--t851-predictor": self.t851_predictor != usual.t851_predictor,
            "--mrc-mode": mrc.mode != usual.mrc.mode,
            "--mask-coder": mrc.mask_coders != usual.mrc.mask_coders,
            "--image-coder": image_coders != usual.mrc.image_coders,
        }
        return [name for name, is_set in options.items() if is_set]

    def _conflicts(self, coding: Coding) -> dict[str, object]:
        """What options cannot do together, and whether these ask for it."""
        given, mrc, is_mrc = set(self._given()), self.mrc, coding is Coding.MRC
        is_lossless, images = self.t851_process == "lossless", mrc.image_coders
        of_t851 = given & {"--t851-process", "--t851-levels", "--t851-predictor"}
        of_cielab = given & {"--twelve-bits", "--bits", "--custom-gamut", "--illuminant", "--grey"}
        takes_any_bits = coding is Coding.T851 or (
            coding is Coding.T43 and self.t43_type != "palette"
        )
        return {
            f"--twelve-bits contradicts --bits {self.bits}": (
                self.colour.twelve_bits and self.bits not in (None, 12)
            ),
            f"--bits must be 8 or 12 here, not {self.bits}": (
                self.bits not in (None, 8, 12) and (not takes_any_bits or not self.bits)
            ),
            "--t851-predictor needs --t851-process lossless": (
                "--t851-predictor" in given and not is_lossless
            ),
            "--transcode keeps the DCT, so it cannot make T.851 lossless": (
                self.transcode and is_lossless
            ),
            f"{min(of_cielab, default='')} does not apply to --t43-type {self.t43_type}": (
                of_cielab and self.t43_type in _ONE_BIT_TYPES
            ),
            f"--grey contradicts --t43-type {self.t43_type}": (
                "--grey" in given and self.t43_type in ("palette", "lab")
            ),
            f"{min(of_t851, default='')} needs --image-coder t851 in MRC": (
                is_mrc and of_t851 and "t851" not in images
            ),
            "--plane-interleave needs the image coder t43 in MRC": (
                is_mrc and self.colour.plane_interleave and "t43" not in images
            ),
            "--strict rules out --image-coder t851, for which T.44 has no bit": (
                self.strict and "t851" in images
            ),
            "--image-coder t45 colours only text, so it needs jpeg, t851 or t43 beside it": (
                images == {"t45"}
            ),
            f"--mask-coder jbig2 needs Mode 4, not Mode {mrc.mode}": (
                mrc.mask_coders == {"jbig2"} and mrc.mode < 4
            ),
        }
