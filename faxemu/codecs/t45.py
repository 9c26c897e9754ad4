"""Run-length colour coding (T.45), which carries the colour tags of T.44 Annex B.

A file may also hold a page as one list: its CIELAB samples, row after row, with no word of their
width. No fax carries such a page.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faxemu.codecs import t42
from faxemu.codecs.coder import USUAL_WIDTH, Choices, Coder, Decoded, Hints, Part
from faxemu.codecs.image import MAX_CONTONE_PIXELS, Page, Pixels, check_size
from faxemu.codecs.table import Coding
from faxemu.errors import DecodeError, LimitError
from faxemu.findings import Finding, Rule

_HEADER = struct.Struct(">BBI")  # NCOMP, COMPLEN, NVALS
_COMPONENT_SIZES = (1, 2, 4)
_LONGEST_RUN = 0xFFFF
_MAX_OCTETS = 3 * MAX_CONTONE_PIXELS
_SHOWN = 4  # runs, and components of each, in a description
# L* alone or with a* and b*, in one or two octets, and a count of values that a page could have.
_PAGE_HEADER = re.compile(rb"[\x01\x03][\x01\x02]([\0-\x04]...)", re.DOTALL)


@dataclass(frozen=True, eq=False, kw_only=True)
class DecodedRuns(Decoded):
    values: NDArray[Any]  # a row for each value, a column for each component
    width: int = USUAL_WIDTH  # at which they make a page

    @cached_property
    def image(self) -> Pixels:
        """A last row that is not whole is filled with white."""
        values, width, components = self.values, self.width, self.values.shape[1]
        bits, rows = 8 if values.itemsize == 1 else 12, -(-len(values) // width)
        check_size(width, rows, contone=True)
        if not rows:
            raise DecodeError("the T.45 data holds no value")
        lab = np.empty((rows * width, components), values.dtype)
        lab[: len(values)] = np.minimum(values, (1 << bits) - 1)
        lab[len(values) :] = t42.DEFAULT.white(bits)[:components]
        shape = (rows, width, 3) if components == 3 else (rows, width)
        return t42.to_srgb(lab.reshape(shape), bits=bits)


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


def decode(data: bytes) -> DecodedRuns:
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
    findings = []
    if total < count:
        findings.append(
            Finding.of(Rule.T45_CUT_SHORT, f"the T.45 data holds {total} of {count} values")
        )
        position = len(data)
    elif total > count:
        findings.append(
            Finding.of(Rule.T45_LONG_RUN, f"T.45 runs add up to {total} values, not {count}")
        )
        runs[-1] -= total - count
    table = np.frombuffer(colours, f">u{size}").astype(f"u{size}").reshape(-1, components)
    return DecodedRuns(
        coding=Coding.T45,
        values=np.repeat(table, runs, axis=0),
        length=position,
        ended=not findings,
        damaged=bool(findings),
        flaws=tuple(findings),
    )


def _read_header(data: bytes) -> tuple[int, int, int]:
    if len(data) < _HEADER.size:
        raise DecodeError(f"the T.45 header is cut short at {len(data)} octets")
    components, size, count = _HEADER.unpack_from(data)
    if not components or size not in _COMPONENT_SIZES:
        raise DecodeError(f"a T.45 value cannot have {components} components of {size} octets")
    if count * components * size > _MAX_OCTETS:
        raise LimitError(f"{count} T.45 values are over the limit ({_MAX_OCTETS} octets in all)")
    return components, size, count


def is_page(data: bytes, width: int) -> bool:
    """T.45 has no signature, so its values must fill whole rows, or its runs add up."""
    header = _PAGE_HEADER.match(data)
    if not header or not (count := int.from_bytes(header[1])):
        return False
    try:
        return count % width == 0 or not decode(data).flaws
    except DecodeError:
        return False


class T45Coder(Coder):
    def encode(self, page: Page, choices: Choices) -> bytes:
        lab = np.atleast_3d(t42.to_lab(page.pixels, bits=choices.bits))
        return encode(lab.reshape(-1, lab.shape[2]))

    def decode(self, data: bytes, hints: Hints) -> DecodedRuns:
        runs = replace(decode(data), width=hints.width)
        if hints.is_layer or runs.flaws or not len(runs.values) % hints.width:
            return runs
        text = f"{len(runs.values)} values do not fill rows of {hints.width}"
        return replace(runs, flaws=(Finding.of(Rule.WRONG_WIDTH, text),))

    def parts(self, data: bytes) -> Iterator[Part]:
        decoded = decode(data)
        values, count = decoded.values, int.from_bytes(data[2:6])
        yield Part(
            "header", 0, 6, f"NCOMP {values.shape[1]}, COMPLEN {values.itemsize}, NVALS {count}"
        )
        changes = (values[1:] != values[:-1]).any(axis=1).nonzero()[0] + 1
        starts = [0, *changes[:_SHOWN].tolist(), len(values)] if len(values) else [0]
        runs = [
            f"{end - start} x ({' '.join(map(str, values[start, :_SHOWN]))})"
            for start, end in pairwise(starts[: _SHOWN + 1])
        ]
        if len(changes) >= _SHOWN:
            runs.append(f"and {len(changes) + 1 - _SHOWN} more")
        yield Part("runs", 6, decoded.length - 6, ", ".join(runs))


T45 = T45Coder()
