"""A Picture to a stream, under any of the three entropy codings."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import starmap

import numpy as np

from faxemu.codecs.jpeg import markers
from faxemu.codecs.jpeg.headers import Component, EntropyCoding, FrameHeader, Process
from faxemu.codecs.jpeg.picture import CodedFrame, Picture
from faxemu.codecs.jpeg.quantise import dqt_segment
from faxemu.codecs.jpeg.scans import write_scan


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
