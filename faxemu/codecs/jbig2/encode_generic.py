"""Generic regions (T.88 7.4.6), with the template and adaptive pixels that suit the picture."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from faxemu.codecs import t4
from faxemu.codecs.image import Pixels
from faxemu.codecs.jbig2.mq import Coder
from faxemu.codecs.jbig2.pixels import Plane
from faxemu.codecs.jbig2.segments import pack_offsets
from faxemu.codecs.jbig2.templates import NOMINAL, PIXEL_CONTEXTS, Generic, Offset

_REACH = 16  # of the search for adaptive pixels, in each direction
_SAMPLES = 6000  # octets
_SHORTLIST = 16
_FIXED = [offset for offset in Generic.nominal(0).offsets if offset not in NOMINAL[0]]


def mmr(plane: Plane) -> bytes:
    return b"\x01" + t4.encode(plane.to_bitmap(), "mmr")


def arithmetic(plane: Plane, template: Generic, *, typical: bool = False) -> bytes:
    coder = Coder(bytearray(PIXEL_CONTEXTS))
    if typical:
        template.code_typical(coder, plane)
    else:
        template.code(coder, plane)
    flags = template.number << 1 | typical << 3
    return bytes([flags]) + pack_offsets(template.adaptive) + coder.finish()


def smallest(plane: Plane, templates: Sequence[Generic], rival: int | None = None) -> bytes:
    """The best of the templates, or only the first if that is far from beating `rival` octets."""
    first = arithmetic(plane, templates[0])
    if len(templates) == 1 or (rival is not None and len(first) > rival * 1.1 + 500):
        return first
    ways = [first, *(arithmetic(plane, template) for template in templates[1:])]
    rows = plane.to_bitmap().rows
    inked = rows[1:].any(axis=1)
    repeated = (rows[1:] == rows[:-1]).all(axis=1) & inked
    if 10 * repeated.sum() > inked.sum():
        ways.append(arithmetic(plane, templates[ways.index(min(ways, key=len))], typical=True))
    return min(ways, key=len)


def find_templates(plane: Plane, *, quick: bool) -> list[Generic]:
    """Those worth trying, some with adaptive pixels that suit the picture."""
    if quick:
        return [Generic.nominal(2)]
    adaptive = _find_adaptive(plane)
    return [Generic(0, adaptive), Generic(1, adaptive[:1]), Generic.nominal(2), Generic.nominal(0)]


def _find_adaptive(plane: Plane) -> tuple[Offset, ...]:
    """Four places that tell most about a pixel beyond what the fixed ones do, the best first."""
    windows = _sample(plane)
    if not len(windows):
        return NOMINAL[0]

    def pixels(offset: Offset) -> NDArray[np.intp]:
        x = _REACH + offset[0]
        return windows[:, _REACH + offset[1], x : x + 8].ravel().astype(np.intp)

    own = pixels((0, 0))
    contexts = sum((pixels(offset) << n for n, offset in enumerate(_FIXED)), np.zeros_like(own))
    shortlist = [*NOMINAL[0], *_correlated(windows, own, contexts)]
    candidates = {offset: pixels(offset) for offset in shortlist}
    chosen: list[Offset] = []
    for _ in NOMINAL[0]:
        contexts = 2 * (np.cumsum(np.bincount(contexts) > 0) - 1)[contexts]
        bits = {offset: _code_length(contexts + each, own) for offset, each in candidates.items()}
        chosen.append(min(bits, key=bits.__getitem__))
        contexts += candidates.pop(chosen[-1])
    return tuple(chosen)


def _sample(plane: Plane) -> Pixels:
    """The surroundings of some octets that are not like those above them, unpacked."""
    rows = np.pad(plane.to_bitmap().rows, ((_REACH, 0), (_REACH // 8, _REACH // 8)))
    inner = rows[_REACH - 1 :, _REACH // 8 : -_REACH // 8]
    busy = np.flatnonzero((inner[1:] != inner[:-1]) | (inner[1:] + 1 > 1))
    if len(busy) > _SAMPLES:
        busy = np.random.default_rng(0).choice(busy, _SAMPLES, replace=False)
    windows = sliding_window_view(rows, (_REACH + 1, _REACH // 4 + 1))
    return np.unpackbits(windows[np.divmod(busy, plane.stride)], axis=2)


def _correlated(windows: Pixels, own: NDArray[np.intp], contexts: NDArray[np.intp]) -> list[Offset]:
    """The places whose pixels go most with the errors that the fixed ones make."""
    expected = np.bincount(contexts, own) / np.maximum(np.bincount(contexts), 1)
    errors = (own - expected[contexts]).reshape(-1, 8).astype(np.float32)
    sums = np.einsum("nk,nyx->kyx", errors, windows.astype(np.float32))
    scores = np.abs(sum(sums[k, :, k : k + 2 * _REACH + 1] for k in range(8)))
    scores[_REACH, _REACH:] = -1  # not yet known to a decoder
    rows, columns = np.unravel_index(np.argsort(-scores, axis=None)[:_SHORTLIST], scores.shape)
    offsets = zip((columns - _REACH).tolist(), (rows - _REACH).tolist(), strict=True)
    return [offset for offset in offsets if offset not in _FIXED]


def _code_length(contexts: NDArray[np.intp], own: NDArray[np.intp]) -> float:
    """The entropy of the pixels in their contexts, with a bit for learning each context."""
    counts, totals = np.bincount(2 * contexts + own), np.bincount(contexts)
    counts, totals = counts[counts > 0], totals[totals > 0]
    entropy = (totals * np.log2(totals + 0.8)).sum() - (counts * np.log2(counts + 0.4)).sum()
    return float(entropy) + len(totals)
