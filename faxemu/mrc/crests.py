"""Find lines too thin for a threshold to keep. It needs no OpenCV, so bitmaps can use it too."""

import numpy as np
from numpy.typing import NDArray

from faxemu.codecs.image import Pixels


def thin_lines(level: Pixels, lost: NDArray[np.bool_], faint: int) -> NDArray[np.bool_]:
    """The crests that run across or down an image."""
    return crests(level, lost, faint) | crests(level.T, lost.T, faint).T


def crests(level: Pixels, lost: NDArray[np.bool_], faint: int) -> NDArray[np.bool_]:
    """The rows that stand `faint` above those on both sides, where a threshold `lost` them all."""
    level, lost = np.pad(level, ((2, 2), (0, 0))), np.pad(lost, ((1, 1), (0, 0)), "edge")
    before, middle, after = level[1:-3], level[2:-2], level[3:-1]
    # A crest may be two rows wide, so the low ground may be either of the next two on each side.
    ground = np.maximum(np.minimum(level[:-4], before), np.minimum(after, level[4:]))
    is_crest = (middle > before) & (middle >= after) & (middle - ground >= faint)
    return is_crest & lost[:-2] & lost[1:-1] & lost[2:]
