# cython: boundscheck=True, wraparound=False, initializedcheck=False
"""G.711, both ways. A law is "alaw" or "ulaw", and samples are floats with full scale at 1."""

from collections.abc import Callable

import numpy as np

from faxemu.dsp.levels import Samples

_HALF_RANGE = 8192  # G.711 codes samples of 14 bits at most


def _alaw(octet: int) -> int:
    octet ^= 0x55
    segment, step = (octet >> 4) & 7, 16 * (octet & 15) + 8
    size = (step + 256) << (segment - 1) if segment else step
    return size if octet & 0x80 else -size


def _ulaw(octet: int) -> int:
    octet ^= 0xFF
    size = ((8 * (octet & 15) + 132) << ((octet >> 4) & 7)) - 132
    return -size if octet & 0x80 else size


class _Law:
    """The value of each octet, and the octet with the nearest value for each step of 14 bits."""

    def __init__(self, value_of: Callable[[int], int]) -> None:
        self.values = values = np.array([value_of(octet) for octet in range(256)]) / 32768
        order = np.argsort(values, kind="stable")  # Silence gets the positive octet.
        bounds = (values[order[1:]] + values[order[:255]]) / 2
        middles = (np.arange(-_HALF_RANGE, _HALF_RANGE) + 0.5) / _HALF_RANGE
        self.octets = order[np.searchsorted(bounds, middles)].astype(np.uint8)


_LAWS = {"alaw": _Law(_alaw), "ulaw": _Law(_ulaw)}


def expand(octets: bytes, law: str) -> Samples:
    """The sample that each octet stands for."""
    tables = _LAWS[law]
    out = samples = np.empty(len(octets))
    for index in range(len(octets)):
        out[index] = tables.values[octets[index]]
    return samples


def compress(samples: Samples, law: str) -> bytes:
    """An octet for each sample. Those beyond full scale are clipped."""
    tables, out = _LAWS[law], bytearray(samples.shape[0])
    for index in range(samples.shape[0]):
        place = (samples[index] + 1) * _HALF_RANGE
        step = int(min(place, 2 * _HALF_RANGE - 1)) if place > 0 else 0
        out[index] = tables.octets[step]
    return bytes(out)
