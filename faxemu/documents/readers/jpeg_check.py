"""Finds damage in JPEG data, which has no checksum and whose codes soon fall back into step."""

import numpy as np

from faxemu.codecs.jpeg import dct, markers, reader
from faxemu.codecs.jpeg.picture import CodedFrame
from faxemu.codecs.jpeg.quantise import ZIGZAG
from faxemu.documents.readers.integrity import DAMAGED, TRUNCATED
from faxemu.errors import DecodeError, LimitError

LONG_ZEROS = 64
# Samples lie within 128 of mid-grey, but mozjpeg overshoots white by up to 31 to lessen ringing.
EXTREME = 162
BATCH = 1 << 13  # blocks


def check_jpeg(data: bytes) -> str | None:
    """None for sound data, and otherwise the end of a sentence, such as "is truncated"."""
    try:
        stream = markers.walk(data)
        if not is_sound(data):
            return DAMAGED if stream.ended else TRUNCATED
        # Zeros decode as blocks too. They are sound only if the blocks need all of them or none.
        scans = data[: stream.length].removesuffix(markers.END)
        bare = scans.rstrip(b"\0")
        if len(scans) - len(bare) < LONG_ZEROS or is_sound(bare + bytes(4) + markers.END):
            return None
        return DAMAGED if is_sound(scans[:-4] + markers.END) else None
    except LimitError:
        return None if stream.ended else TRUNCATED
    except DecodeError:
        return DAMAGED


def is_sound(data: bytes) -> bool:
    """Whether every code is valid, each scan ends with its blocks, and each block could be one."""
    picture = reader.read(markers.walk(data))
    return not picture.damaged and not has_impossible_block(picture.frames[0])


def has_impossible_block(coded: CodedFrame) -> bool:
    """Whether some block is further beyond black or white than quantisation can explain.

    That shows noise, and also the wrong DC value that damage hands on to every later block. An
    encoder may have moved each coefficient by a whole step, which bounds how far it can have moved
    the block in the direction of its excess.
    """
    sent = sum(len(s.members) * (s.last - s.first + 1) for s in coded.scans if not s.low)
    if coded.frame.bits != 8 or coded.frame.lossless or sent < 64 * len(coded.frame.components):
        return False
    basis = dct.basis().astype(np.float32)
    for index, table in coded.steps.items():
        steps, blocks = table[ZIGZAG].astype(np.float32), coded.plane(index).reshape(-1, 64)
        for start in range(0, len(blocks), BATCH):
            samples = (blocks[start : start + BATCH].astype(np.float32) * steps) @ basis
            excess = samples - samples.clip(-EXTREME, EXTREME)
            excess = excess[excess.any(axis=1)]
            if np.any(np.square(excess).sum(axis=1) > np.abs(excess @ basis.T) @ steps):
                return True
    return False
