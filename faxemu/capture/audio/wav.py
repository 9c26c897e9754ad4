"""The calls in a WAV file.

A recorder that is stopped abruptly leaves the lengths in the header unfinished, so they are only
a hint: the sound ends where another chunk starts, or with the file.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, Literal

import numpy as np

from faxemu.capture.audio.recording import Recording
from faxemu.capture.call import Call
from faxemu.dsp.levels import Resampler, Samples
from faxemu.errors import InputError
from faxemu.voip import g711

LOWEST_RATE, HIGHEST_RATE = 6000, 384_000
MOST_CHANNELS = 8

_PCM, _FLOAT, _ALAW, _ULAW, _EXTENSIBLE = 1, 3, 6, 7, 0xFFFE
_WIDTHS = {_PCM: (1, 2, 3, 4), _FLOAT: (4, 8), _ALAW: (1,), _ULAW: (1,)}
_NAMES = {_PCM: "{}-bit", _FLOAT: "{}-bit float", _ALAW: "A-law", _ULAW: "mu-law"}
_LOSSY = {2: "ADPCM", 0x11: "ADPCM", 0x31: "GSM", 0x55: "MP3"}
_TRAILERS = tuple(b"LIST,id3 ,ID3,cue ,smpl,bext,iXML,JUNK,fact,PEAK".split(b","))
_UNFINISHED = 0x7FFF_0000  # and above: what streaming recorders put for a length
_PIECE = 1 << 20


@dataclass(frozen=True, slots=True)
class _Layout:
    coding: int
    channels: int
    rate: int
    width: int  # octets to a sample
    order: Literal["<", ">"]

    def __str__(self) -> str:
        channels = {1: "mono", 2: "stereo"}.get(self.channels, f"{self.channels} channels")
        return f"{self.rate} Hz, {_NAMES[self.coding].format(8 * self.width)}, {channels}"

    def decode(self, data: bytes) -> Samples:
        """Whole frames, as frames by channels."""
        data = data[: len(data) - len(data) % (self.width * self.channels)]
        if self.coding in (_ALAW, _ULAW):
            samples = g711.expand(data, "alaw" if self.coding == _ALAW else "ulaw")
        elif self.coding == _FLOAT:
            floats = np.frombuffer(data, f"{self.order}f{self.width}")
            samples = np.clip(np.nan_to_num(floats), -8, 8).astype(np.float64)
        elif self.width == 1:
            samples = np.frombuffer(data, np.uint8) / 128 - 1
        elif self.width == 3:  # read four octets at every third, and let the low one be noise
            padded = b"\0" + data if self.order == "<" else data + b"\0"
            samples = np.ndarray(len(data) // 3, f"{self.order}i4", padded, 0, 3) / 2**31
        else:
            samples = np.frombuffer(data, f"{self.order}i{self.width}") / 2 ** (8 * self.width - 1)
        return samples.reshape(-1, self.channels)


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE"


def read_wav(stream: BinaryIO) -> list[Call]:
    layout, length = _read_header(stream)
    recording, resampler = Recording(layout.channels), Resampler(layout.rate, layout.channels)
    frame = layout.width * layout.channels
    total = 0
    for data in _sound(stream, length, frame * min(4 * layout.rate, _PIECE // frame)):
        total += len(data)
        recording.feed(resampler.feed(layout.decode(data)))
    recording.feed(resampler.finish())
    facts = {"Recording": f"{layout}, {total / frame / layout.rate:.1f} s"}
    if length == 0 < total or length >= _UNFINISHED > total:
        facts["File"] = "the header's length was never filled in"
    elif abs(total - length) >= frame + 1:
        facts["File"] = f"the header says {length / frame / layout.rate:.1f} s"
    calls = recording.calls()
    for call in calls:
        call.facts = facts | call.facts
    return calls


def _read_header(stream: BinaryIO) -> tuple[_Layout, int]:
    """The layout, and the length that the data claims. The stream is left at the data."""
    order: Literal["<", ">"] = ">" if stream.read(12).startswith(b"RIFX") else "<"
    layout = None
    while len(heading := stream.read(8)) == 8:
        name, size = struct.unpack(f"{order}4sI", heading)
        if name == b"data":
            if layout is None:
                raise InputError("the WAV file does not say how its sound is coded")
            return layout, size
        padded = size + size % 2
        body = stream.read(min(padded, _PIECE))
        if name == b"fmt ":
            layout = _layout(body, order)
        while (padded := padded - _PIECE) > 0 and stream.read(min(padded, _PIECE)):
            pass
    raise InputError("the WAV file ends before its sound begins")


def _layout(body: bytes, order: Literal["<", ">"]) -> _Layout:
    if len(body) < 16:
        raise InputError("the WAV file's format chunk is cut short")
    coding, channels, rate, _, _, bits = struct.unpack_from(f"{order}HHIIHH", body)
    if coding == _EXTENSIBLE and len(body) >= 26:
        (coding,) = struct.unpack_from(f"{order}H", body, 24)
    if coding in _LOSSY:
        raise InputError(f"the sound is coded as {_LOSSY[coding]}; convert it to PCM first")
    if (width := (bits + 7) // 8) not in _WIDTHS.get(coding, ()):
        raise InputError(f"WAV format {coding} with {bits}-bit samples is not supported")
    if not 1 <= channels <= MOST_CHANNELS:
        raise InputError(f"the WAV file has {channels} channels; 1 to {MOST_CHANNELS} are read")
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise InputError(f"a sample rate of {rate} Hz is outside {LOWEST_RATE} to {HIGHEST_RATE}")
    return _Layout(coding, channels, rate, width, order)


def _sound(stream: BinaryIO, length: int, piece: int) -> Iterator[bytes]:
    """The data, in pieces of `piece` octets but for the last."""
    for _ in range(length // piece):
        if not (data := stream.read(piece)):
            return
        yield data
    rest = length % piece
    data = stream.read(piece)
    beyond = data[rest:] + (extra := stream.read(8))
    if beyond[length % 2 :].startswith(_TRAILERS) or len(beyond) <= length % 2:
        yield data[:rest]
        return
    while data:
        yield data
        data, extra = extra + stream.read(piece - len(extra)), b""
