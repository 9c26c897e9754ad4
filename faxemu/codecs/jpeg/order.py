"""The order in which a scan visits its data units (T.81 A.2), so that no kernel needs to know."""

from collections.abc import Iterator

import numpy as np

from faxemu.codecs.jpeg.headers import ScanHeader
from faxemu.codecs.jpeg.picture import CodedFrame, Values

_BATCH = 1 << 14  # data units in one call of a kernel, which holds the interpreter lock


class UnitOrder:
    """Lists units a row each: the unit's place in `values` and its member's place in the scan.

    A lossless row also holds the places of the units to the left and above. Where a restart
    interval has none, that is the place of the cell that stays 0.
    """

    def __init__(self, coded: CodedFrame, scan: ScanHeader) -> None:
        self._coded = coded
        rows, self._columns = coded.grid(scan)
        self._mcus = rows * self._columns
        self._restart = scan.restart or self._mcus
        self.intervals = len(range(0, self._mcus, self._restart))
        layout = list(_mcu_layout(coded, scan))
        self._mcu_size = len(layout)
        self._layout = np.array(layout, np.int32).T[..., None]
        # Intervals can be as short as one MCU, so a listing is kept for the next.
        self._listed = range(0)
        self._listing: Values = np.empty(0, np.int32)

    def batches(self, interval: int) -> Iterator[Values]:
        at = interval * self._restart
        end = min(at + self._restart, self._mcus)
        while at < end:
            if at not in self._listed:
                self._listed = range(at, min(at + _BATCH // self._mcu_size, self._mcus))
                self._listing = self._list(self._listed)
            units = self._listing[at - self._listed.start : end - self._listed.start]
            yield units.reshape(-1, units.shape[-1])
            at += len(units)

    def _list(self, mcus: range) -> Values:
        """MCUs x the units in each x their fields."""
        member, start, line, down, across, y, x = self._layout
        row, column = np.divmod(np.arange(mcus.start, mcus.stop, dtype=np.int32), self._columns)
        places = (start + (row * down + y) * line + column * across + x) * self._coded.unit_size
        fields = [places, np.broadcast_to(member, places.shape)]
        if self._coded.frame.lossless:
            nothing = len(self._coded.values) - 1
            row_in_interval = row % (self._restart // self._columns)
            fields.append(np.where(column + x > 0, places - 1, nothing))
            fields.append(np.where(row_in_interval + y > 0, places - line, nothing))
        return np.ascontiguousarray(np.array(fields, np.int32).T)


def _mcu_layout(coded: CodedFrame, scan: ScanHeader) -> Iterator[tuple[int, ...]]:
    for member, (index, _, _) in enumerate(scan.members):
        down, across = coded.mcu_shape(scan, index)
        line = coded.frame.padded_units(index)[1]
        for y in range(down):
            for x in range(across):
                yield member, coded.starts[index], line, down, across, y, x
