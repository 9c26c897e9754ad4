# cython: wraparound=False, initializedcheck=False
"""JPEG's statistical model for arithmetic coding (T.81 F.1.4, G.1.3, H.1.2; T.851 8.2).

Each procedure is written once for both directions. It offers the coder the decision that the
values in hand imply and follows the decision that comes back: an encoder returns the same one,
and a decoder ignores the offer and returns what it reads.
"""

from faxemu.codecs.jpeg.coders import Coder
from faxemu.codecs.jpeg.headers import FrameHeader, ScanHeader
from faxemu.errors import DecodeError

_EVEN = 0  # the coders' context for the fixed estimate
_CATEGORIES = 19  # X1 to X19; the context M for a magnitude's low bits lies this far past its X
_LADDER = 2 * _CATEGORIES
_AREA = 500  # contexts set aside for each of the four DC and four AC tables
_DC_LADDERS = 100  # after S0, SS, SP and SN for each of 5 x 5 classes of earlier difference
_AC_LADDERS = 189  # after SE, S0 and SN for each of 63 coefficients


class ComponentState:
    """One component of a scan: its contexts, their conditioning (T.81 F.1.4.4), its last DC."""

    def __init__(self, dc: int, ac: int, bounds: int, split: int) -> None:
        self.dc_area = 1 + _AREA * dc
        self.ac_area = 1 + _AREA * (4 + ac)
        self.zero_up_to = 1 << (bounds & 15) >> 1
        self.small_up_to = 1 << (bounds >> 4)
        self.split = split
        self.prediction = self.difference = 0

    def classify(self, difference: int) -> int:
        """0 for about zero, 1 and 2 for small, 3 and 4 for large; the even ones are negative."""
        if abs(difference) <= self.zero_up_to:
            return 0
        return (1 if abs(difference) <= self.small_up_to else 3) + (difference < 0)


class StatisticalModel:
    """Codes the data units of one scan through `coder`."""

    def __init__(
        self,
        coder: Coder,
        frame: FrameHeader,
        scan: ScanHeader,
        tracks: list[ComponentState],
        values: memoryview,
    ) -> None:
        self.coder = coder
        self.tracks = tracks
        self.values = values
        self.lossless, self.predicts = frame.lossless, not frame.differential
        self.first, self.last, self.high, self.low = scan.first, scan.last, scan.high, scan.low
        self.limit = frame.coefficient_limit >> scan.low or 1

    def start(self, data: bytes | None = None, cut_short: bool = False) -> None:
        """Begin a restart interval: to decode `data`, or without it to encode.

        Final zeros are not sent, so only in data that was `cut_short` is the end a reason to stop.
        """
        self.coder.start(data or b"")
        self.decoding = data is not None
        self.cut_short = cut_short
        for track in self.tracks:
            track.prediction = track.difference = 0

    def run(self, units: memoryview) -> int:
        """Code units as `UnitOrder` lists them. Returns how many came out whole."""
        for index in range(len(units)):
            track = self.tracks[units[index, 1]]
            at = units[index, 0]
            try:
                if self.lossless:
                    self._sample(track, at, units[index, 2], units[index, 3])
                else:
                    self._block(track, at)
            except DecodeError:
                if not self.decoding:
                    raise
                return index
            if self.cut_short and self.coder.unread() < 0:
                return index
        return len(units)

    def finish(self) -> bytes:
        return self.coder.finish()

    def is_intact(self) -> bool:
        """Whether decoding has used up its data, as it does when that is undamaged."""
        return self.coder.unread() <= 0

    def _sample(self, track: ComponentState, at: int, left: int, above: int) -> None:
        beside = track.classify(self.values[left])
        over = track.classify(self.values[above])
        context = track.dc_area + 20 * beside + 4 * over
        ladder = track.dc_area + _DC_LADDERS + (_LADDER if over > 2 else 0)
        self.values[at] = self._difference(context, ladder, self.values[at])

    def _block(self, track: ComponentState, at: int) -> None:
        if self.first == 0 and self.high == 0:
            self._dc(track, at)
        elif self.first == 0:
            self.values[at] |= self.coder.code(_EVEN, self.values[at] >> self.low & 1) << self.low
        if self.last and self.high == 0:
            self._ac(track, at)
        elif self.last:
            self._refine_ac(track, at)

    def _dc(self, track: ComponentState, at: int) -> None:
        context = track.dc_area + 4 * track.classify(track.difference)
        offered = (self.values[at] >> self.low) - track.prediction
        track.difference = self._difference(context, track.dc_area + _DC_LADDERS, offered)
        value = track.prediction + track.difference
        if self.predicts:
            track.prediction = value
        self._store(at, value)

    def _difference(self, context: int, ladder: int, offered: int) -> int:
        """T.81 Figure F.4."""
        if not self.coder.code(context, offered != 0):
            return 0
        negative = self.coder.code(context + 1, offered < 0)
        size = self._size(context + 2 + negative, ladder, ladder + 1, abs(offered))
        return -size if negative else size

    def _size(self, above_one: int, x1: int, x2: int, offered: int) -> int:
        """A magnitude of 1 or more: its category, then its low bits (T.81 Figures F.8, F.9)."""
        if not self.coder.code(above_one, offered > 1):
            return 1
        if not self.coder.code(x1, offered > 2):
            return 2
        rest = offered - 1
        top, context = 2, x2
        while self.coder.code(context, rest >= 2 * top):
            top *= 2
            context += 1
            if top >> _CATEGORIES:
                raise DecodeError("a magnitude is beyond the last category")
        size = top
        while top > 1:
            top >>= 1
            if self.coder.code(context + _CATEGORIES, rest & top != 0):
                size |= top
        return size + 1

    def _ac(self, track: ComponentState, at: int) -> None:
        """T.81 Figure F.5, over the scan's band."""
        end = 0 if self.decoding else self._last_set(at, self.low)
        k = max(self.first, 1)
        while k <= self.last and not self.coder.code(track.ac_area + 3 * k - 3, k > end):
            size = abs(self.values[at + k]) >> self.low
            while not self.coder.code(track.ac_area + 3 * k - 2, size != 0):
                k = self._next(k)
                size = abs(self.values[at + k]) >> self.low
            negative = self.coder.code(_EVEN, self.values[at + k] < 0)
            context = track.ac_area + 3 * k - 1
            ladder = track.ac_area + _AC_LADDERS + (_LADDER if k > track.split else 0)
            size = self._size(context, context, ladder, size)
            self._store(at + k, -size if negative else size)
            k += 1

    def _refine_ac(self, track: ComponentState, at: int) -> None:
        """T.81 Figure G.10. No end of block can come before that of the earlier scans."""
        earlier_end = self._last_set(at, self.high)
        end = 0 if self.decoding else self._last_set(at, self.low)
        k = self.first
        while k <= self.last:
            if k > earlier_end and self.coder.code(track.ac_area + 3 * k - 3, k > end):
                break
            size = abs(self.values[at + k]) >> self.low
            while size < 2 and not self.coder.code(track.ac_area + 3 * k - 2, size):
                k = self._next(k)
                size = abs(self.values[at + k]) >> self.low
            negative = self.values[at + k] < 0
            if size < 2:
                size, negative = 1, self.coder.code(_EVEN, negative) == 1
            else:
                size |= self.coder.code(track.ac_area + 3 * k - 1, size & 1)
            self._store(at + k, -size if negative else size)
            k += 1

    def _last_set(self, at: int, bit: int) -> int:
        """The last coefficient of the band with a bit set from `bit` up."""
        k = self.last
        while k >= self.first and abs(self.values[at + k]) >> bit == 0:
            k -= 1
        return k

    def _next(self, k: int) -> int:
        if k == self.last:
            raise DecodeError("a run of zeros passes the end of its block")
        return k + 1

    def _store(self, at: int, value: int) -> None:
        if self.decoding:
            if abs(value) > self.limit:
                raise DecodeError("a coefficient is too large for the sample precision")
            self.values[at] = value * (1 << self.low)
