"""T.851: JPEG with the Q15 arithmetic coder, under all four processes of its Table 1.

The register layout of the coder is reconstructed, and has met no other implementation.
"""

from collections.abc import Callable
from functools import partial

from faxemu.codecs.coder import Choices
from faxemu.codecs.image import T851Process
from faxemu.codecs.jpeg import decode, describe, stream_length
from faxemu.codecs.jpeg.decoder import read_whole
from faxemu.codecs.jpeg.encoder import FrameSettings, frame_for, transform, write
from faxemu.codecs.jpeg.entry import JpegCoder
from faxemu.codecs.jpeg.headers import EntropyCoding, Process, fax_segments
from faxemu.codecs.jpeg.markers import is_t851
from faxemu.codecs.jpeg.picture import Picture
from faxemu.codecs.jpeg.planes import PREDICTORS
from faxemu.codecs.jpeg.quantise import Tables, choose_tables
from faxemu.codecs.t42 import D50, DEFAULT, Gamut, Illuminant, Samples
from faxemu.errors import InputError

__all__ = ["decode", "describe", "encode", "from_jpeg", "is_t851", "stream_length", "to_jpeg"]

_MAX_LEVELS = 12


def encode(
    lab: Samples,
    dpi: int,
    *,
    process: T851Process = "sequential",
    levels: int = 1,
    quality: int = 75,
    full_chroma: bool = False,
    bits: int = 8,
    gamut: Gamut = DEFAULT,
    illuminant: Illuminant = D50,
    tables: Tables | None = None,
    restart_rows: int = 0,
    predictor: int = 4,
) -> bytes:
    """Code one to four components, with the options of `jpeg.encode`.

    The defaults give the alternative baseline. The DCT processes take 8 to 16 `bits`. The lossless
    one takes 2 to 16, keeps full chroma and has a `predictor` from T.81 Table H.1. Two or more
    `levels` make any of them hierarchical.
    """
    if process not in tuple(Process):
        raise InputError(f"the T.851 processes are {', '.join(Process)}, not {process!r}")
    lossless = process == "lossless"
    _check_range(f"the precision of {process} T.851", bits, 2 if lossless else 8, 16)
    _check_range("the number of levels", levels, 1, _MAX_LEVELS)
    _check_range("the predictor", predictor, min(PREDICTORS), max(PREDICTORS))
    frame = frame_for(lab, Process(process), bits, full_chroma=full_chroma or lossless)
    notes = fax_segments(dpi, gamut, illuminant)
    steps = None if lossless else choose_tables(tables, quality, bits, gamut)
    frames = transform(lab, frame, FrameSettings(steps, restart_rows, predictor), levels)
    return write(Picture(frames, notes, frame if levels > 1 else None), EntropyCoding.Q15)


def from_jpeg(data: bytes, *, progressive: bool = False) -> bytes:
    """Recode a JPEG without loss, keeping its APPn and COM segments. Damaged data is refused."""
    process = Process.PROGRESSIVE if progressive else Process.SEQUENTIAL
    return write(_rescanned(read_whole(data), process), EntropyCoding.Q15)


def to_jpeg(data: bytes, *, optimise: bool = False) -> bytes:
    """The reverse of `from_jpeg`: a Huffman JPEG, baseline if the image allows."""
    picture = read_whole(data)
    frame = picture.frames[0].frame
    if not frame.lossless and frame.bits not in (8, 12):
        raise InputError(f"Huffman JPEG has 8 or 12 bits a sample, and this image has {frame.bits}")
    optimise = optimise or frame.bits > 8
    return write(_rescanned(picture, Process.SEQUENTIAL), EntropyCoding.HUFFMAN, optimise=optimise)


def _rescanned(picture: Picture, process: Process) -> Picture:
    """Lossless frames keep their scans, on which their prediction depends."""
    for coded in picture.frames:
        if not coded.frame.lossless:
            coded.rescan(process)
    return picture


def _check_range(what: str, value: int, least: int, most: int) -> None:
    if not least <= value <= most:
        raise InputError(f"{what} goes from {least} to {most}, not {value}")


class T851Coder(JpegCoder):
    def sample_encoder(self, choices: Choices) -> Callable[..., bytes]:
        levels, predictor = choices.settings.levels, choices.settings.predictor
        return partial(encode, process=choices.t851_process, levels=levels, predictor=predictor)


T851 = T851Coder()
