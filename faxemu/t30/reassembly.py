"""The receiver's half of error correction mode: frames into blocks, and blocks into a page."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from faxemu.findings import Rule
from faxemu.t30 import ecm
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.result import Outcome
from faxemu.t30.transceiver import CallEnded, HeardFrame

MOST_PAGE_OCTETS = 64 << 20  # ten hours at 14400 bit/s


class Reassembly:
    def __init__(self, note: Callable[[Rule, str], None] = lambda rule, text: None) -> None:
        self.block = ecm.Block(256)
        self.ending = Fcf.NULL  # of the block being gathered
        self.has_holes = False  # the sender gave up on some frames of this page
        self._note = note
        self._blocks: list[bytes] = []
        self._counters: tuple[int, int] | None = None  # page and block of the last PPS
        self._closed: tuple[tuple[int, int] | None, ecm.Block] | None = None
        self._misfits: dict[int, bytes] = {}
        self._has_new_frames = False
        self._is_retrained = False

    def retrain(self, frame_size: int, *, new_document: bool) -> None:
        """A DCS came. After EOM some senders count pages from 0 again, which is no repeat."""
        self.block, self.ending = ecm.Block(frame_size), Fcf.NULL
        self._is_retrained = True
        if new_document:
            self._closed = None

    def take(self, frames: Iterable[HeardFrame]) -> bool:
        """Gather the frames of a burst, and say whether an RCP ended it."""
        whole = [frame for octets, good in frames if good and (frame := Frame.parse(octets))]
        for number, data in ecm.fcd_contents(whole):
            self.block.add(number, data)
            self._has_new_frames = True
        if any(frame.fcf is Fcf.FCD and not frame.fif for frame in whole):
            self._note(Rule.FCD_WITHOUT_NUMBER, "an ECM frame (FCD) has no frame number")
        return any(frame.fcf is Fcf.RCP for frame in whole)

    def is_repeat(self, pps: ecm.Pps) -> bool:
        """Whether this is about the block that was last closed. Any copy of that is dropped."""
        if self._closed is None or self._closed[0] != (pps.page, pps.block):
            return False
        if self._closed[1].contradicts(self.block.frames.items()):
            self._note(Rule.PPS_COUNTERS, "a new block has the number of the one before (PPS)")
            self._closed = None
            return False
        self.block = ecm.Block(self.block.frame_size)
        return True

    def check(self, pps: ecm.Pps) -> list[int]:
        """The frames that the block still lacks."""
        self._counters = pps.page, pps.block
        if self._is_retrained and pps.block == 0 and self._blocks:
            self._note(Rule.PAGE_RESTARTED, "the page is being sent again from its first block")
            self._blocks, self.has_holes = [], False
        self._is_retrained = False
        if pps.ending is not Fcf.NULL:
            self.ending = pps.ending
        elif self.ending is not Fcf.NULL:
            sign = f"PPS-{self.ending.label} became PPS-NULL"
            self._note(Rule.PAGE_BOUNDARY_DROPPED, f"a resend left out the page's end ({sign})")
        # A count octet of FF with no frame before it may mean "none".
        if self._has_new_frames or pps.frames < ecm.BLOCK_FRAMES:
            self.block.announce(pps.frames)
        self._has_new_frames = False
        self._drop_misfits()
        return self.block.missing() if self.block.size else [0]

    def _drop_misfits(self) -> None:
        """A frame of the wrong length is asked for once more, and believed if it is the same."""
        for number in self.block.misfits():
            data = self.block.frames[number]
            if self._misfits.get(number) != data:
                self._misfits[number] = self.block.frames.pop(number)
                self._note(
                    Rule.FCD_WRONG_LENGTH, f"frame {number} has the wrong size, {len(data)} octets"
                )

    @property
    def block_is_open(self) -> bool:
        return self.block.size > 0 or (self._closed or (None,))[0] != self._counters

    def close_block(self) -> Fcf:
        """Add the block to the page, whole or not, and return what ends it."""
        self.has_holes |= not self.block.size or bool(self.block.missing())
        self._blocks.append(self.block.data())
        if sum(map(len, self._blocks)) > MOST_PAGE_OCTETS:
            raise CallEnded(Outcome.PROTOCOL_ERROR, "a page has passed 64 MiB and does not end")
        self._closed = self._counters, self.block
        ending = self.ending
        self.block, self.ending, self._misfits = ecm.Block(self.block.frame_size), Fcf.NULL, {}
        return ending

    @property
    def data(self) -> bytes:
        """All that has come of the page."""
        return b"".join([*self._blocks, self.block.data()])

    def take_page(self) -> tuple[bytes, bool]:
        """The page, and whether it has holes."""
        page = self.data, self.has_holes
        self._blocks, self.has_holes = [], False
        self.block = ecm.Block(self.block.frame_size)
        return page
