"""Chooses how a call is recorded, by the file's extension."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from faxemu.capture.audio.writer import NO_V34_AS_SOUND, WavWriter
from faxemu.capture.call import Source
from faxemu.capture.format import CaptureWriter
from faxemu.errors import InputError

__all__ = ["Writer", "open_capture"]

Writer = CaptureWriter | WavWriter


def check_can_hold_v34(writer: Writer | None) -> None:
    """Raise InputError before a call that may be on V.34, if it could not be recorded."""
    if isinstance(writer, WavWriter):
        raise InputError(NO_V34_AS_SOUND)


def open_capture(
    path: str | Path,
    source: Source = Source.LINE,
    facts: Mapping[str, str] | None = None,
    *,
    file_mode: int | None = None,
) -> Writer:
    """A new file: stereo sound if it ends in .wav, and otherwise the capture format.

    Only its owner can read it, unless `file_mode` says otherwise.
    """
    if Path(path).suffix.lower() == ".wav":
        return WavWriter(path, source, file_mode=file_mode)
    return CaptureWriter(path, source, facts, file_mode=file_mode)
