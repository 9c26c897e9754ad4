"""Samples to a Picture under any process, and a Picture to a stream under any entropy coding."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import starmap

import numpy as np

from faxemu.codecs.image import check_size
from faxemu.codecs.jpeg import libjpeg, markers, planes
from faxemu.codecs.jpeg.headers import (
    MAX_SIDE,
    Component,
    EntropyCoding,
    FrameHeader,
    Process,
    fax_segments,
)
from faxemu.codecs.jpeg.markers import JPEG_START
from faxemu.codecs.jpeg.picture import CodedFrame, Picture, Values
from faxemu.codecs.jpeg.quantise import Steps, Tables, choose_tables, dqt_segment
from faxemu.codecs.jpeg.scans import write_scan
from faxemu.codecs.t42 import D50, DEFAULT, Gamut, Illuminant, Samples
from faxemu.errors import InputError


@dataclass(frozen=True)
class FrameSettings:
    """How each frame is coded. Lossless frames have a `predictor` and no `tables`."""

    tables: tuple[Steps, Steps] | None
    restart_rows: int = 0
    predictor: int = 0


def encode(
    lab: Samples,
    dpi: int,
    *,
    quality: int = 75,
    full_chroma: bool = False,
    bits: int = 8,
    gamut: Gamut = DEFAULT,
    illuminant: Illuminant = D50,
    tables: Tables | None = None,
    optimise: bool = False,
    restart_rows: int = 0,
) -> bytes:
    """Code rows x columns x 3 CIELAB samples, or rows x columns of L* alone, of 8 or 12 bits.

    `gamut` and `illuminant` say how the samples were made. `tables` (lightness and chroma, 64
    steps each, row by row) stand in for `quality`. `optimise` fits the Huffman tables to the
    image, as 12 bits always do; otherwise they are the preferred ones. `restart_rows` puts a
    restart marker after that many rows of MCUs, which keeps damage from spreading.

    `quality` is on libjpeg's scale at every precision. Tables of your own are used as they are; a
    chroma DC step that is a power of two keeps paper untinted. The stream has one interleaved scan
    of components 0, 1 and 2, and no JFIF or Adobe segment.
    """
    if bits not in (8, 12):
        raise InputError(f"Huffman JPEG has 8 or 12 bits a sample, not {bits}")
    frame = frame_for(lab, Process.SEQUENTIAL, bits, full_chroma=full_chroma)
    if len(frame.components) not in (1, 3):
        raise InputError("a colour-fax JPEG has one or three components")
    steps = choose_tables(tables, quality, bits, gamut)
    notes = fax_segments(dpi, gamut, illuminant)
    recipe = FrameSettings(steps, restart_rows)
    if bits == 8 and frame.height <= libjpeg.MAX_SIDE:
        body = libjpeg.compress(lab, frame, steps, optimise=optimise, restart_rows=restart_rows)
        if body:
            return JPEG_START + notes + body
    picture = Picture(transform(lab, frame, recipe), notes)
    return write(picture, EntropyCoding.HUFFMAN, optimise=optimise or bits > 8)


def frame_for(samples: Samples, process: Process, bits: int, *, full_chroma: bool) -> FrameHeader:
    """The frame header for these samples, once they have been checked."""
    count = samples.shape[2] if samples.ndim == 3 else 1
    if samples.ndim not in (2, 3) or not samples.size or count > 4:
        raise InputError(f"an array of shape {samples.shape} is no image of 1 to 4 components")
    height, width = samples.shape[:2]
    check_size(width, height, contone=True)
    if height > MAX_SIDE:
        raise InputError(f"a JPEG cannot be {height} rows high; the most is {MAX_SIDE}")
    if samples.dtype.kind != "u" or (samples.itemsize * 8 > bits and samples.max() >> bits):
        raise InputError(f"the samples are not unsigned integers of {bits} bits")
    chroma_table = 0 if process == Process.LOSSLESS else 1
    first = 2 if count == 3 and not full_chroma else 1
    components = (
        Component(0, first, first),
        *(Component(n, table=chroma_table) for n in range(1, count)),
    )
    return FrameHeader(process, bits, width, height, components)


def transform(
    samples: Samples, frame: FrameHeader, recipe: FrameSettings, levels: int = 1
) -> list[CodedFrame]:
    """One frame, or a hierarchy in which each is twice the size of the one before."""
    stacked = samples.reshape(frame.height, frame.width, -1)
    sources = [stacked[..., index].astype(np.int32) for index in range(len(frame.components))]
    if frame.finest != (1, 1):
        sources[1:] = map(planes.halved, sources[1:])
    pyramid = [(frame, sources)]
    for _ in range(levels - 1):
        frame = replace(frame, width=(frame.width + 1) // 2, height=(frame.height + 1) // 2)
        sources = [planes.reduced(source) for source in sources]
        pyramid.append((frame, sources))
    frames = [_coded(*pyramid.pop(), recipe)]
    shown: list[Values | None] = [None] * len(sources)
    for frame, sources in reversed(pyramid):
        # Each level corrects what a decoder will have made of the one before.
        rebuilt = [planes.rebuild(frames[-1], index, before) for index, before in enumerate(shown)]
        errors = [
            source - planes.expanded(plane, True, True)[: source.shape[0], : source.shape[1]]
            for source, plane in zip(sources, rebuilt, strict=True)
        ]
        frames.append(_coded(replace(frame, differential=True), errors, recipe))
        shown = list(rebuilt)
    return frames


def _coded(frame: FrameHeader, sources: list[Values], recipe: FrameSettings) -> CodedFrame:
    coded = CodedFrame(frame, expand=(frame.differential, frame.differential))
    coded.plan_scans(recipe.restart_rows)
    if recipe.tables:
        coded.steps = {index: recipe.tables[min(index, 1)] for index in range(len(sources))}
    else:
        predictor = 0 if frame.differential else recipe.predictor
        coded.scans = [replace(scan, first=predictor, last=0) for scan in coded.scans]
    for index, source in enumerate(sources):
        planes.store(coded, index, source)
    return coded


def write(picture: Picture, coding: EntropyCoding, *, optimise: bool = False) -> bytes:
    """Huffman coding takes sequential and lossless frames only."""
    parts = [
        markers.T851_START if coding == EntropyCoding.Q15 else markers.JPEG_START,
        picture.notes,
    ]
    if picture.header:
        plain = tuple(part._replace(table=0) for part in picture.header.components)  # T.81 B.3.2
        parts.append(replace(picture.header, components=plain).segment(markers.DHP))
    restart = 0
    for coded in picture.frames:
        parts += _frame_header(coded, coding, alone=not picture.header)
        for scan in coded.scans:
            written = write_scan(coded, scan, coding, optimise=optimise)
            parts.append(written.tables)
            if scan.restart != restart:
                restart = scan.restart
                parts.append(markers.segment(markers.DRI, restart.to_bytes(2)))
            parts += scan.segment(coded.frame), written.data
    return b"".join([*parts, markers.END])


def _frame_header(coded: CodedFrame, coding: EntropyCoding, *, alone: bool) -> Iterator[bytes]:
    components = _with_distinct_tables(coded)
    tables = {components[index].table: steps for index, steps in sorted(coded.steps.items())}
    yield from starmap(dqt_segment, tables.items())
    if any(coded.expand):
        yield markers.segment(markers.EXP, bytes([coded.expand[0] << 4 | coded.expand[1]]))
    frame = replace(coded.frame, components=components)
    small_steps = all(steps.max() < 256 for steps in coded.steps.values())
    baseline = coding == EntropyCoding.HUFFMAN and alone and small_steps and _is_plain(frame)
    yield frame.segment(markers.SOF0 if baseline else frame.marker(coding))


def _with_distinct_tables(coded: CodedFrame) -> tuple[Component, ...]:
    """A source may redefine a quantisation table between scans. Then each component gets one."""
    parts = coded.frame.components
    tables = {parts[index].table: steps for index, steps in coded.steps.items()}
    if all(np.array_equal(tables[parts[n].table], steps) for n, steps in coded.steps.items()):
        return parts
    return tuple(part._replace(table=index) for index, part in enumerate(parts))


def _is_plain(frame: FrameHeader) -> bool:
    return frame.process == Process.SEQUENTIAL and frame.bits == 8 and not frame.differential
