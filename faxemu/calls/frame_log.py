"""The frames of a call, which for a long one are as large as its pages."""

from __future__ import annotations

import struct
import tempfile
import weakref
from array import array
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import IO, overload

from faxemu.findings import Side
from faxemu.t30.carriers import Carrier
from faxemu.t30.signals import FrameSignal

FRAMES_IN_MEMORY = 4096
_HEAD = struct.Struct("<ddBB?")
_SIDES, _CARRIERS = tuple(Side), tuple(Carrier)


class FrameLog(Sequence[FrameSignal]):
    """A list that moves to a temporary file as it grows, or stays in memory if it cannot."""

    def __init__(self) -> None:
        self._recent: list[FrameSignal] = []
        self._file: IO[bytes] | None = None
        self._offsets = array("Q", [0])

    def append(self, frame: FrameSignal) -> None:
        self._recent.append(frame)
        if len(self._recent) % FRAMES_IN_MEMORY == 0:
            with suppress(OSError):
                self._spill()

    def __len__(self) -> int:
        return len(self._offsets) - 1 + len(self._recent)

    def __iter__(self) -> Iterator[FrameSignal]:
        return map(self._frame, range(len(self)))

    @overload
    def __getitem__(self, index: int) -> FrameSignal: ...

    @overload
    def __getitem__(self, index: slice) -> list[FrameSignal]: ...

    def __getitem__(self, index: int | slice) -> FrameSignal | list[FrameSignal]:
        chosen = range(len(self))[index]
        return self._frame(chosen) if isinstance(chosen, int) else list(map(self._frame, chosen))

    def __repr__(self) -> str:
        return f"<{len(self)} frames>"

    def _spill(self) -> None:
        if self._file is None:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115 (closed with this object)
            weakref.finalize(self, self._file.close)
        records = [
            _HEAD.pack(f.t, f.end, _SIDES.index(f.side), _CARRIERS.index(f.carrier), f.good)
            + f.octets
            for f in self._recent
        ]
        self._file.seek(self._offsets[-1])
        self._file.writelines(records)
        self._file.flush()
        for record in records:
            self._offsets.append(self._offsets[-1] + len(record))
        self._recent.clear()

    def _frame(self, index: int) -> FrameSignal:
        spilled = len(self._offsets) - 1
        if self._file is None or index >= spilled:
            return self._recent[index - spilled]
        self._file.seek(self._offsets[index])
        record = self._file.read(self._offsets[index + 1] - self._offsets[index])
        t, end, side, carrier, good = _HEAD.unpack_from(record)
        return FrameSignal(t, end, _SIDES[side], record[_HEAD.size :], good, _CARRIERS[carrier])
