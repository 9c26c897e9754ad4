"""Run-length colour coding (T.45), which carries the colour tags of T.44 Annex B."""

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faxemu.codecs.image import MAX_CONTONE_PIXELS
from faxemu.errors import DecodeError, LimitError
from faxemu.findings import Finding, Rule

__all__ = ["Decoded", "decode", "encode"]

_HEADER = struct.Struct(">BBI")  # NCOMP, COMPLEN, NVALS
_COMPONENT_SIZES = (1, 2, 4)
_LONGEST_RUN = 0xFFFF
_MAX_OCTETS = 3 * MAX_CONTONE_PIXELS


@dataclass(frozen=True, eq=False)
class Decoded:
    values: NDArray[Any]  # a row for each value, a column for each component
    length: int
    flaws: tuple[Finding, ...]


def encode(values: NDArray[Any]) -> bytes:
    """Code a list of values, a row each. The dtype (uint8, uint16 or uint32) sets COMPLEN."""
    if values.ndim == 1:
        values = values[:, None]
    if values.dtype.kind != "u" or values.itemsize not in _COMPONENT_SIZES:
        raise ValueError(f"T.45 codes uint8, uint16 or uint32, not {values.dtype}")
    if values.ndim != 2 or not 0 < values.shape[1] < 256:
        raise ValueError("T.45 codes a list of values with 1 to 255 components")
    begins_run = np.ones(len(values), bool)
    begins_run[1:] = (values[1:] != values[:-1]).any(axis=1)
    starts = np.flatnonzero(begins_run)
    runs = np.diff(starts, append=len(values)).tolist()
    colours = values[starts].astype(f">u{values.itemsize}")
    out = bytearray(_HEADER.pack(values.shape[1], values.itemsize, len(values)))
    for run, colour in zip(runs, colours, strict=True):
        for done in range(0, run, _LONGEST_RUN):
            part = min(run - done, _LONGEST_RUN)
            out += part.to_bytes(1 if part < 256 else 3) + colour.tobytes()
    return bytes(out)


def decode(data: bytes) -> Decoded:
    """Decode the values that the header counts, or as many as the data holds."""
    components, size, count = _read_header(data)
    runs, colours = [], bytearray()
    total, position = 0, _HEADER.size
    while total < count and position < len(data):
        colour = position + (1 if data[position] else 3)
        end = colour + components * size
        if end > len(data):
            break
        runs.append(int.from_bytes(data[position:colour]))
        colours += data[colour:end]
        total, position = total + runs[-1], end
    flaws = []
    if total < count:
        flaws.append(
            Finding.of(Rule.T45_CUT_SHORT, f"the T.45 data holds {total} of {count} values")
        )
        position = len(data)
    elif total > count:
        flaws.append(
            Finding.of(Rule.T45_LONG_RUN, f"T.45 runs add up to {total} values, not {count}")
        )
        runs[-1] -= total - count
    table = np.frombuffer(colours, f">u{size}").astype(f"u{size}").reshape(-1, components)
    return Decoded(np.repeat(table, runs, axis=0), position, tuple(flaws))


def _read_header(data: bytes) -> tuple[int, int, int]:
    if len(data) < _HEADER.size:
        raise DecodeError(f"the T.45 header is cut short at {len(data)} octets")
    components, size, count = _HEADER.unpack_from(data)
    if not components or size not in _COMPONENT_SIZES:
        raise DecodeError(f"a T.45 value cannot have {components} components of {size} octets")
    if count * components * size > _MAX_OCTETS:
        raise LimitError(f"{count} T.45 values are over the limit ({_MAX_OCTETS} octets in all)")
    return components, size, count
