"""Writes calls as a stereo WAV file: the caller on the left, the answerer on the right."""

from __future__ import annotations

import io
import struct
from pathlib import Path

import numpy as np

from faxemu.capture.audio.render import render
from faxemu.capture.call import Call, Record, Source
from faxemu.capture.files import create_private
from faxemu.closeable import Closeable
from faxemu.dsp.levels import RATE, Samples
from faxemu.errors import OutputError
from faxemu.t30.signals import CarrierSignal, FrameSignal, Side, ToneSignal

_HEADER = struct.Struct("<4sI4s4sIHHIIHH4sI")
_FRAME = 4  # octets: two samples of 16 bits
NO_V34_AS_SOUND = "V.34 cannot be written as sound; record it in a .faxcap file"
_TAIL = RATE  # samples of silence after a call


class WavWriter(Closeable):
    """Called with a signal, it is a `Tap`. The sound is made when a call ends, not during it.

    A write that fails does not disturb the call: `close` raises the OutputError.
    """

    def __init__(
        self, path: str | Path, source: Source = Source.LINE, *, file_mode: int | None = None
    ) -> None:
        self.path = Path(path)
        self._call = Call(source)
        self._frames = 0
        self._failure: OSError | None = None
        self._file = io.BufferedRandom(create_private(self.path, file_mode))

    def __call__(self, record: Record) -> None:
        if isinstance(record, (ToneSignal, CarrierSignal, FrameSignal)):
            self._call.records.append(record)

    def end_call(self) -> None:
        call, self._call = self._call, Call(self._call.source)
        self.add_call(call)

    def add_call(self, call: Call) -> None:
        """Append a whole call."""
        origin = self._frames
        if any(isinstance(s, FrameSignal) and s.carrier.is_v34 for s in call.records):
            self._failure = OSError(0, NO_V34_AS_SOUND)
            return
        try:
            for side, start, samples in render(call):
                self._put(side, origin + start, samples)
                self._frames = max(self._frames, origin + start + len(samples) + _TAIL)
            self._write_header()
        except OSError as error:
            self._failure = error

    def close(self) -> None:
        if self._file.closed:
            return
        self.end_call()
        try:
            self._file.close()
        except OSError as error:
            self._failure = error
        if self._failure:
            raise OutputError(f"cannot write {self.path}: {self._failure.strerror}")

    def _put(self, side: Side, start: int, samples: Samples) -> None:
        """Add to one channel, and keep what the other holds."""
        frames = np.zeros((len(samples), 2), "<i2")
        self._file.seek(_HEADER.size + start * _FRAME)
        self._file.readinto(frames.reshape(-1).data)
        channel = frames[:, int(side is Side.ANSWERER)]
        channel[:] = np.clip(channel + np.rint(samples * 32767), -32767, 32767)
        self._file.seek(_HEADER.size + start * _FRAME)
        self._file.write(frames.tobytes())

    def _write_header(self) -> None:
        self._file.truncate(_HEADER.size + self._frames * _FRAME)
        size = min(self._frames * _FRAME, 0xFFFF_FFFF - _HEADER.size)
        layout = (16, 1, 2, RATE, RATE * _FRAME, _FRAME, 16)
        riff = (b"RIFF", size + _HEADER.size - 8, b"WAVE", b"fmt ")
        self._file.seek(0)
        self._file.write(_HEADER.pack(*riff, *layout, b"data", size))
        self._file.flush()
