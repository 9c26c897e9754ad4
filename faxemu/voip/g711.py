"""G.711, both ways. A law is "alaw" or "ulaw", and samples are floats with full scale at 1."""

import functools

import numpy as np
from numpy.typing import NDArray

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


_VALUES = {
    "alaw": np.array([_alaw(octet) for octet in range(256)]) / 32768,
    "ulaw": np.array([_ulaw(octet) for octet in range(256)]) / 32768,
}


@functools.cache
def _octets(law: str) -> NDArray[np.uint8]:
    """The octet with the nearest value, for each step of 14 bits. Silence gets the positive one."""
    order = np.argsort(_VALUES[law], kind="stable")
    values = _VALUES[law][order]
    middles = (np.arange(-_HALF_RANGE, _HALF_RANGE) + 0.5) / _HALF_RANGE
    return order[np.searchsorted((values[1:] + values[:-1]) / 2, middles)].astype(np.uint8)


def expand(octets: bytes, law: str) -> Samples:
    """The sample that each octet stands for."""
    return np.asarray(_VALUES[law].take(np.frombuffer(octets, np.uint8)))


def compress(samples: Samples, law: str) -> bytes:
    """An octet for each sample. Those beyond full scale are clipped."""
    return _octets(law).take(((samples + 1) * _HALF_RANGE).astype(np.intp), mode="clip").tobytes()
