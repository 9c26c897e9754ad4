"""Generic, refinement and halftone regions, and pattern dictionaries (T.88 7.4.4 to 7.4.7)."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from faxemu.codecs.image import check_size
from faxemu.codecs.jbig2.job import Job, Tool
from faxemu.codecs.jbig2.pixels import Operator, Plane
from faxemu.codecs.jbig2.templates import (
    NOMINAL,
    NOMINAL_REFINEMENT,
    PIXEL_CONTEXTS,
    Generic,
    Refinement,
)
from faxemu.errors import DecodeError

_CELL_WORK = 64  # what placing one halftone pattern costs besides its pixels, in pixels


@dataclass(frozen=True)
class Patterns:
    planes: list[Plane]


def decode_generic_region(job: Job, width: int, height: int) -> Plane:
    flags = job.reader.bits(8)
    if flags & 1:
        return job.decode_mmr(width, height, job.reader.rest())[0]
    number = flags >> 1 & 3
    if flags & 0x10 and number == 0:
        raise DecodeError("the extended template of twelve adaptive pixels is not supported")
    template = Generic(number, job.reader.offsets(len(NOMINAL[number])))
    plane = job.budget.plane(width, height)
    _note_template(job, template)
    coder = job.start_coder(bytearray(PIXEL_CONTEXTS))
    if flags & 8:
        template.code_typical(coder, plane)
    else:
        template.code(coder, plane)
    return plane


def decode_refinement_region(job: Job, reference: Plane) -> Plane:
    flags = job.reader.bits(8)
    template = Refinement(flags & 1, job.reader.offsets(len(NOMINAL_REFINEMENT[flags & 1])))
    plane = job.budget.plane(reference.width, reference.height)
    job.tools.add(Tool.REFINEMENT)
    coder = job.start_coder(bytearray(PIXEL_CONTEXTS))
    if flags & 2:
        template.decode_typical(coder, plane, reference)
    else:
        template.code(coder, plane, reference, 0, 0)
    return plane


def decode_patterns(job: Job) -> Patterns:
    """6.7: the patterns stand side by side in one bitmap."""
    flags, width, height, last = job.reader.unpack(struct.Struct(">BBBI"))
    if not width or not height:
        raise DecodeError(f"halftone patterns are {width} x {height} pixels")
    job.tools.add(Tool.HALFTONE)
    job.budget.spend(items=last + 1, pixels=(last + 1) * (width + 16) * height)
    number = flags >> 1 & 3
    template = None if flags & 1 else Generic(number, ((-width, 0), *NOMINAL[number][1:]))
    whole = next(_planes(job, template, (last + 1) * width, height))
    return Patterns([whole.crop(x, 0, width, height) for x in range(0, whole.width, width)])


def decode_halftone_region(job: Job, width: int, height: int) -> Plane:
    """6.6: a grey image chooses a pattern for each cell of a grid, which may be turned."""
    flags, columns, rows, x, y, step_x, step_y = job.reader.unpack(struct.Struct(">BIIiiHH"))
    if not job.referred(Patterns):
        raise DecodeError("no pattern dictionary is referred to")
    patterns = job.referred(Patterns)[0].planes
    cell = patterns[0]
    operator = checked_operator(flags >> 4 & 7)
    job.tools.add(Tool.HALFTONE)
    check_size(columns, rows)
    job.budget.spend(pixels=(columns + 8) * rows * (_CELL_WORK + cell.width * cell.height))
    region = job.budget.plane(width, height, black=bool(flags & 0x80))

    def places(row: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        along = np.arange(columns, dtype=np.int64)
        return (x + row * step_y + along * step_x) >> 8, (y + row * step_x - along * step_y) >> 8

    skip = None
    if flags & 8:
        outside = np.zeros((rows, columns), np.uint8)
        for row in range(rows):
            xs, ys = places(row)
            outside[row] = (
                (xs <= -cell.width) | (xs >= width) | (ys <= -cell.height) | (ys >= height)
            )
        skip = Plane.from_array(outside)
    template = None if flags & 1 else Generic.nominal(flags >> 1 & 3)
    grey = _grey_image(_planes(job, template, columns, rows, skip), len(patterns), (rows, columns))
    if grey.max(initial=0) >= len(patterns):
        job.damage = f"pattern {grey.max()} is used, but there are only {len(patterns)}"
    for row, values in enumerate(np.minimum(grey, len(patterns) - 1)):
        xs, ys = places(row)
        for left, top, value in zip(xs.tolist(), ys.tolist(), values.tolist(), strict=True):
            region.draw(patterns[value], left, top, operator)
    return region


def checked_operator(value: int) -> int:
    if value > Operator.REPLACE:
        raise DecodeError(f"there is no combination operator {value}")
    return value


def _note_template(job: Job, template: Generic) -> None:
    if template.number < 2:
        job.tools.add(Tool.LARGE_TEMPLATE)


def _planes(
    job: Job, template: Generic | None, width: int, height: int, skip: Plane | None = None
) -> Iterator[Plane]:
    """Bitmaps of one size that follow one another, in MMR if there is no template."""
    if template is None:
        data = job.reader.rest()
        while True:
            plane, length = job.decode_mmr(width, height, data)
            data = data[length:]
            yield plane
    _note_template(job, template)
    coder = job.start_coder(bytearray(PIXEL_CONTEXTS))
    while True:
        plane = job.budget.plane(width, height)
        template.code(coder, plane, skip)
        yield plane


def _grey_image(planes: Iterator[Plane], levels: int, shape: tuple[int, int]) -> NDArray[np.uint32]:
    """Annex C: bit planes in Gray code, the top one first."""
    grey = np.zeros(shape, np.uint32)
    for _ in range((levels - 1).bit_length()):
        grey[:] = grey << 1 | (grey & 1) ^ next(planes).to_array()
    return grey
