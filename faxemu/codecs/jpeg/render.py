"""A Picture to its samples at full size."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from faxemu.codecs.jpeg import libjpeg, planes
from faxemu.codecs.jpeg.headers import EntropyCoding, FrameHeader, Process
from faxemu.codecs.jpeg.picture import CodedFrame, Picture
from faxemu.codecs.jpeg.writer import write
from faxemu.codecs.t42 import Samples


def render(picture: Picture, blank: Sequence[int], clean: bytes | None = None) -> Samples:
    """Rows x columns, x components if several. What was lost gets the levels `blank`.

    `clean` is the picture as a Huffman JPEG with nothing odd in it, if one is to hand.
    """
    samples = None if picture.header else _render_by_libjpeg(picture.frames[0], blank, clean)
    if samples is None:
        samples = _render_frames(picture, blank)
    return samples[..., 0] if len(blank) == 1 else samples


def _render_by_libjpeg(
    coded: CodedFrame, blank: Sequence[int], clean: bytes | None
) -> Samples | None:
    """Faster than our transform even by way of Huffman coding, and T.851 gets the JPEG's pixels."""
    if not libjpeg.can_decode(coded.frame) or len(coded.steps) < len(blank):
        return None
    if clean is None:
        coded.rescan(Process.SEQUENTIAL)
        clean = write(Picture([coded]), EntropyCoding.HUFFMAN)
    samples = libjpeg.decompress(clean, coded.frame)
    for index, level in enumerate(blank):
        if samples is not None and coded.lost(index).any():
            samples[..., index][_lost_pixels(coded, index)] = level
    return samples


def _lost_pixels(coded: CodedFrame, index: int) -> NDArray[np.bool_]:
    frame = coded.frame
    part, (down, across) = frame.components[index], frame.finest
    lost = _spread(coded.lost(index), 8 * down // part.down, 8 * across // part.across)
    return lost[: frame.height, : frame.width]


def _spread(lost: NDArray[np.bool_], down: int, across: int) -> NDArray[np.bool_]:
    return lost.repeat(across, axis=1).repeat(down, axis=0)


def _render_frames(picture: Picture, blank: Sequence[int]) -> Samples:
    outline = picture.outline
    idents = [part.ident for part in outline.components]
    kind = np.int32 if outline.differential else np.uint8 if outline.bits <= 8 else np.uint16
    latest: dict[int, Samples] = {}
    for coded in picture.frames:
        frame = coded.frame
        for index in {member.component for scan in coded.scans for member in scan.members}:
            place = idents.index(frame.components[index].ident) if picture.header else index
            latest[place] = plane = planes.rebuild(coded, index, latest.get(place)).astype(kind)
            if not frame.differential and coded.lost(index).any():
                lost = _spread(coded.lost(index), frame.unit_side, frame.unit_side)
                plane[lost[: plane.shape[0], : plane.shape[1]]] = blank[place]
    samples = np.empty((outline.height, outline.width, len(idents)), kind)
    for place, level in enumerate(blank):
        found = latest.pop(place, None)
        samples[..., place] = level if found is None else _full_size(found, outline, place)
    return samples


def _full_size(plane: Samples, outline: FrameHeader, index: int) -> Samples:
    part, (down, across) = outline.components[index], outline.finest
    used = outline.height * part.down / down, outline.width * part.across / across
    if plane.shape != outline.samples(index):  # a hierarchy that stops short
        used = plane.shape[0], plane.shape[1]
    return planes.stretched(plane, (outline.height, outline.width), used)
