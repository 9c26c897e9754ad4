"""Error correction mode (T.4 Annex A, T.30 Annex A): pages as blocks of numbered frames."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from faxemu.t30 import fields
from faxemu.t30.carriers import Carrier
from faxemu.t30.fields import Field, Fif
from faxemu.t30.frames import Fcf, Frame

BLOCK_FRAMES = 256
PPR_OCTETS = BLOCK_FRAMES // 8
FCD_HEADER = Frame(Fcf.FCD, final=False).octets()
RCP = Frame(Fcf.RCP, final=False).octets()


def blocks_of(page: bytes, frame_size: int, *, fill: bool = True) -> Iterator[list[bytes]]:
    """The FCD frames of each block. With `fill`, nulls complete the page's last frame."""
    block_size, shortest = BLOCK_FRAMES * frame_size, frame_size * fill
    for start in range(0, len(page), block_size):
        offsets = range(start, min(start + block_size, len(page)), frame_size)
        yield [
            FCD_HEADER + bytes([number]) + page[at : at + frame_size].ljust(shortest, b"\0")
            for number, at in enumerate(offsets)
        ]


def fcd_contents(frames: Iterable[Frame]) -> list[tuple[int, bytes]]:
    """The number and data of each FCD frame."""
    return [(frame.fif[0], frame.fif[1:]) for frame in frames if frame.fcf is Fcf.FCD and frame.fif]


def second_fcf_octet(ending: Fcf) -> bytes:
    """Inside PPS and EOR a page command always has its low bit set (A.4.3)."""
    return bytes([ending | (ending is not Fcf.NULL)])


@dataclass(frozen=True)
class Pps:
    """A partial page signal. `ending` is NULL inside a page, otherwise the page command."""

    ending: Fcf
    page: int
    block: int
    frames: int

    @classmethod
    def parse(cls, frame: Frame) -> Pps | None:
        """None when it is short, or its second FCF is unknown."""
        if len(frame.fif) < 4 or frame.second_fcf is None:
            return None
        return cls(frame.second_fcf, frame.fif[1], frame.fif[2], frame.fif[3] + 1)

    def frame(self) -> Frame:
        counters = bytes([self.page % 256, self.block % 256, self.frames - 1])
        return Frame(Fcf.PPS, second_fcf_octet(self.ending) + counters)


def ppr_frame(missing: Iterable[int], block_frames: int) -> Frame:
    """The bits past the end of the block are set as well (A.4.4)."""
    bits = sum(1 << number for number in {*missing, *range(block_frames, BLOCK_FRAMES)})
    return Frame(Fcf.PPR, bits.to_bytes(PPR_OCTETS, "little"))


def requested_frames(ppr: Frame, block_frames: int = BLOCK_FRAMES) -> list[int]:
    """A map that is cut short is taken to ask for all that it leaves out."""
    bits = int.from_bytes(ppr.fif.ljust(PPR_OCTETS, b"\xff"), "little")
    return [number for number in range(block_frames) if bits >> number & 1]


def ctc_frame(carrier: Carrier) -> Frame:
    fif = Fif().updated({Field.RATE: fields.code_of(fields.SELECTED_RATES, carrier)})
    return Frame(Fcf.CTC, fif.octets[:2])


def ctc_carrier(ctc: Frame) -> Carrier | None:
    return fields.SELECTED_RATES.get(Fif(ctc.fif[:2])[Field.RATE]) if len(ctc.fif) >= 2 else None


class Block:
    """The frames of one block, gathered over its first sending and the resends."""

    def __init__(self, frame_size: int) -> None:
        self.frame_size = frame_size
        self.frames: dict[int, bytes] = {}
        self.announced = 0

    def add(self, number: int, data: bytes) -> None:
        self.frames[number] = data

    def contradicts(self, frames: Iterable[tuple[int, bytes]]) -> bool:
        """Whether these are of another block: a copy of this one would have the same data."""
        return any(self.frames.get(number, data) != data for number, data in frames)

    def announce(self, count: int) -> None:
        """Take the frame count of a PPS.

        After a PPR some senders count only the frames that they sent again, so the largest count
        stands.
        """
        self.announced = max(self.announced, count)

    @property
    def size(self) -> int:
        return max(self.announced, max(self.frames, default=-1) + 1)

    def misfits(self) -> list[int]:
        """Frames of the wrong length. Only the last of a block may differ from the rest."""
        last = self.size - 1
        return [n for n, data in self.frames.items() if len(data) != self.frame_size and n != last]

    def missing(self) -> list[int]:
        return [number for number in range(self.size) if number not in self.frames]

    def data(self) -> bytes:
        """What has come, in order. A missing frame leaves no trace."""
        return b"".join(self.frames[number] for number in sorted(self.frames))
