"""Finds damage in JPEG data, which has no checksum and whose codes soon fall back into step."""

from typing import Any, cast

import numpy as np

from faxemu.codecs.image import MAX_CONTONE_PIXELS
from faxemu.codecs.jpeg import markers, planes, reader, scans
from faxemu.codecs.jpeg.headers import Process, ScanHeader
from faxemu.codecs.jpeg.picture import CodedFrame, Values
from faxemu.codecs.jpeg.quantise import ZIGZAG, Steps
from faxemu.documents.readers.integrity import DAMAGED, TRUNCATED
from faxemu.errors import DecodeError, LimitError

LONG_ZEROS = 64
# Samples lie within 128 of mid-grey, but mozjpeg overshoots white by up to 31 to lessen ringing.
EXTREME = 162
ROUGHEST_DCT = 10  # the error in a coefficient from a fast integer transform
BATCH = 1 << 13  # blocks


def check_jpeg(data: bytes) -> str | None:
    """None for valid data, and otherwise the end of a sentence, such as "is truncated"."""
    try:
        stream = markers.walk(data)
        if not is_valid(data):
            return DAMAGED if stream.ended else TRUNCATED
        # Zeros decode as blocks too. They are valid only if the blocks need all of them or none.
        scans = data[: stream.length].removesuffix(markers.END)
        bare = scans.rstrip(b"\0")
        if len(scans) - len(bare) < LONG_ZEROS or is_valid(bare + bytes(4) + markers.END):
            return None
        return DAMAGED if is_valid(scans[:-4] + markers.END) else None
    except LimitError:
        return None if stream.ended else TRUNCATED
    except DecodeError:
        return DAMAGED


def is_valid(data: bytes) -> bool:
    """Whether every code is valid, each scan ends with its blocks, and each block could be one."""
    picture = CheckingReader(markers.walk(data), MAX_CONTONE_PIXELS).read()
    coded = picture.frames[0]
    if picture.damaged or not is_progressive_and_complete(coded):
        return not picture.damaged
    return not any(
        has_impossible_block(coded.plane(index).reshape(-1, 64), steps)
        for index, steps in coded.steps.items()
    )


def is_progressive_and_complete(coded: CodedFrame) -> bool:
    sent = sum(len(s.members) * (s.last - s.first + 1) for s in coded.scans if not s.low)
    is_progressive = coded.frame.process == Process.PROGRESSIVE and coded.frame.bits == 8
    return is_progressive and sent == 64 * len(coded.frame.components)


class CheckingReader(reader.PictureReader):
    """Looks at a sequential scan's blocks as they come, so that they need not be kept."""

    @staticmethod
    def read_scan(
        coded: CodedFrame, scan: ScanHeader, decoder: Any, data: bytes, *, cut_short: bool
    ) -> bool:
        if coded.frame.process != Process.SEQUENTIAL or coded.frame.bits != 8:
            return scans.read_scan(coded, scan, decoder, data, cut_short=cut_short)
        blocks = BlockChecker(coded, scan, decoder)
        is_whole = scans.read_scan(coded, scan, cast(Any, blocks), data, cut_short=cut_short)
        return blocks.check() and is_whole


class BlockChecker:
    """A scan decoder that uses the start of the frame's coefficients over and over."""

    def __init__(self, coded: CodedFrame, scan: ScanHeader, decoder: scans.ScanDecoder) -> None:
        self.start, self.is_intact = decoder.start, decoder.is_intact
        self._decoder = decoder
        self._blocks = coded.values[:-1].reshape(-1, 64)
        self._steps = [coded.steps[member.component] for member in scan.members]
        self._members: list[Values] = []  # of the blocks held, by their places in the scan
        self._held = 0
        self._are_possible = True

    def run(self, units: memoryview) -> int:
        if self._held >= BATCH:
            self.check()
        moved = np.array(units)
        moved[:, 0] = 64 * np.arange(self._held, self._held + len(moved))
        self._members.append(moved[:, 1])
        self._held += len(moved)
        return self._decoder.run(moved.data)

    def check(self) -> bool:
        """Let go of the blocks held. Says whether all so far have been possible."""
        held = self._blocks[: self._held]
        members = np.concatenate(self._members or [np.empty(0, np.int32)])
        for member, steps in enumerate(self._steps):
            self._are_possible &= not has_impossible_block(held[members == member], steps)
        held[:], self._members, self._held = 0, [], 0
        return self._are_possible


def has_impossible_block(blocks: Values, table: Steps) -> bool:
    """Whether some block is further beyond black or white than quantisation can explain.

    That shows noise, and also the wrong DC value that damage hands on to every later block. An
    encoder may have moved each coefficient by a whole step, which bounds how far it can have moved
    the block in the direction of its excess.
    """
    basis, steps = planes.dct_basis().astype(np.float32), table[ZIGZAG].astype(np.float32)
    errors = np.maximum(steps, ROUGHEST_DCT)
    for start in range(0, len(blocks), BATCH):
        samples = (blocks[start : start + BATCH].astype(np.float32) * steps) @ basis
        excess = samples - samples.clip(-EXTREME, EXTREME)
        excess = excess[excess.any(axis=1)]
        if np.any(np.square(excess).sum(axis=1) > np.abs(excess @ basis.T) @ errors):
            return True
    return False
