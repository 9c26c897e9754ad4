"""An image between entropy coding and the transform: what a transcoder carries over unchanged."""

from dataclasses import dataclass, field, replace
from itertools import accumulate
from math import prod

import numpy as np
from numpy.typing import NDArray

from faxemu.codecs.jpeg.headers import (
    MAX_UNITS_IN_MCU,
    FrameHeader,
    Member,
    Process,
    ScanHeader,
    ceil_div,
)
from faxemu.codecs.jpeg.quantise import Steps
from faxemu.findings import Finding

Values = NDArray[np.int32]

# First and last coefficient, high and low bit: an outline early, and the last bit of all last.
_AC_PROGRESSION = ((1, 5, 0, 1), (6, 63, 0, 1), (1, 63, 1, 0))


class CodedFrame:
    """The quantised coefficients of a frame, in zigzag order, or its differences if lossless.

    All components lie in the one array `values`, whose last cell stays 0.
    """

    def __init__(self, frame: FrameHeader, expand: tuple[bool, bool] = (False, False)) -> None:
        self.frame = frame
        self.expand = expand  # whether the frame before is doubled across, and down (T.81 B.3.3)
        self.scans: list[ScanHeader] = []
        self.steps: dict[int, Steps] = {}  # by component
        self.unit_size = frame.unit_side**2
        counts = [prod(frame.padded_units(index)) for index in range(len(frame.components))]
        self.starts = [0, *accumulate(counts)]  # each component's first unit, then the end
        self.values: Values = np.zeros(self.starts[-1] * self.unit_size + 1, np.int32)
        self.found = np.zeros(self.starts[-1], np.bool_)  # the units that a reader got data for

    def plane(self, index: int) -> Values:
        """A view of one component: rows x columns of data units x the values in each."""
        start, end = (unit * self.unit_size for unit in self.starts[index : index + 2])
        return self.values[start:end].reshape(*self.frame.padded_units(index), self.unit_size)

    def lost(self, index: int) -> NDArray[np.bool_]:
        """Which of a component's data units a reader got nothing for."""
        found = self.found[self.starts[index] : self.starts[index + 1]]
        rows, columns = self.frame.units(index)
        return ~found.reshape(self.frame.padded_units(index))[:rows, :columns]

    def cropped(self, height: int) -> "CodedFrame":
        top = CodedFrame(replace(self.frame, height=height), self.expand)
        top.scans, top.steps = self.scans, self.steps
        for index, start in enumerate(self.starts[:-1]):
            plane, (first, end) = top.plane(index), top.starts[index : index + 2]
            plane[:] = self.plane(index)[: len(plane)]
            top.found[first:end] = self.found[start : start + end - first]
        return top

    def plan_scans(self, restart_rows: int = 0) -> None:
        """Choose scans that code every value once. The first component has tables of its own."""
        frame = self.frame
        members = [Member(n, min(n, 1), min(n, 1)) for n in range(len(frame.components))]
        if sum(part.across * part.down for part in frame.components) <= MAX_UNITS_IN_MCU:
            groups = [tuple(members)]
        else:
            groups = [(member,) for member in members]
        if frame.process == Process.PROGRESSIVE:
            scans = [ScanHeader(group, 0, 0) for group in groups]
            scans += [
                ScanHeader((member,), *band) for band in _AC_PROGRESSION for member in members
            ]
        else:
            scans = [ScanHeader(group) for group in groups]
        self.scans = [replace(scan, restart=self._interval(scan, restart_rows)) for scan in scans]

    def rescan(self, process: Process) -> None:
        """Send the same coefficients by another DCT process, restarting about as often."""
        restart_rows = max((ceil_div(s.restart, self.grid(s)[1]) for s in self.scans), default=0)
        self.frame = replace(self.frame, process=process)
        self.plan_scans(restart_rows)

    def _interval(self, scan: ScanHeader, rows: int) -> int:
        columns = self.grid(scan)[1]
        return min(max(rows, 0), 0xFFFF // columns) * columns

    def grid(self, scan: ScanHeader) -> tuple[int, int]:
        """Rows and columns of MCUs in a scan."""
        if len(scan.members) > 1:
            return self.frame.mcus
        return self.frame.units(scan.members[0].component)

    def mcu_shape(self, scan: ScanHeader, index: int) -> tuple[int, int]:
        """Rows and columns of one component's data units in an MCU of the scan."""
        part = self.frame.components[index]
        return (part.down, part.across) if len(scan.members) > 1 else (1, 1)


@dataclass
class Picture:
    """One frame, or the frames of a hierarchy, whose `header` (DHP) then gives the full size."""

    frames: list[CodedFrame] = field(default_factory=list)
    notes: bytes = b""  # APPn and COM segments
    header: FrameHeader | None = None
    findings: list[Finding] = field(default_factory=list)
    damaged: bool = False

    @property
    def outline(self) -> FrameHeader:
        return self.header or self.frames[0].frame
