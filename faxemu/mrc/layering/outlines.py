# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Kernel: even out the outlines of masks, where a ragged one costs more than it shows.

Each pixel on an outline takes the shade of a neighbour if that lowers its error plus a charge for
the corners that it makes. No stroke is broken or shortened, and two are joined only through a
pixel that is more ink than background.

Bounds checks are off: pixels on the edge of the page are passed over.
"""

from collections.abc import Sequence


def _is_simple(ring: int) -> bool:
    """Whether a pixel can be set or cleared without changing how its neighbours connect.

    `ring` has a bit for each of the eight, going round from one that shares a side with it.
    """
    clear = [not ring >> (place % 8) & 1 for place in range(10)]
    arcs = sum([clear[side] and not (clear[side + 1] and clear[side + 2]) for side in (0, 2, 4, 6)])
    return arcs == 1 and clear[:8].count(False) > 1


def _corners(ring: int) -> int:
    """How many corners the outline has round a set pixel. Round a clear one it has the rest."""
    return sum([(ring * 257 >> side & 7).bit_count() % 2 == 0 for side in (0, 2, 4, 6)])


SIMPLE = bytes([_is_simple(ring) for ring in range(256)])
CORNERS = bytes([_corners(ring) for ring in range(256)])


class Smoother:
    """`shades` is the flattened page, with `tones` shades to an ink. `inks` has their colours."""

    def __init__(
        self, shades: memoryview, width: int, inks: memoryview, tones: int, charge: float
    ) -> None:
        self.shades = shades
        self.width = width
        self.inks = inks
        self.tones = tones
        self.charge = charge
        self.simple = SIMPLE
        self.corners = CORNERS
        self.ring = bytearray(8)

    def smooth(
        self, places: Sequence[int], colours: Sequence[float], backgrounds: Sequence[float]
    ) -> None:
        """Visit some pixels. Each has three channels of colour and three of background."""
        last = len(self.shades) - self.width - 1
        for index in range(len(places)):
            place = places[index]
            is_inside = self.width < place < last and 0 < place % self.width < self.width - 1
            if is_inside and self._look_round(place):
                self._choose(place, 3 * index, colours, backgrounds)

    def _look_round(self, place: int) -> bool:
        """Note the neighbours. Returns whether one that shares a side differs."""
        above, below = place - self.width, place + self.width
        self.ring[0] = self.shades[above]
        self.ring[1] = self.shades[above + 1]
        self.ring[2] = self.shades[place + 1]
        self.ring[3] = self.shades[below + 1]
        self.ring[4] = self.shades[below]
        self.ring[5] = self.shades[below - 1]
        self.ring[6] = self.shades[place - 1]
        self.ring[7] = self.shades[above - 1]
        own = self.shades[place]
        return (
            self.ring[0] != own or self.ring[2] != own or self.ring[4] != own or self.ring[6] != own
        )

    def _choose(
        self, place: int, at: int, colours: Sequence[float], backgrounds: Sequence[float]
    ) -> None:
        own = self.shades[place]
        marked = 0
        for side in range(8):
            marked |= (self.ring[side] != 0) << side
        error, ragged = self._error(own, at, colours, backgrounds), self._raggedness(own, marked)
        best = 0.0
        for side in range(0, 8, 2):
            shade = self.ring[side]
            if shade == own:
                continue
            other, charge = self._error(shade, at, colours, backgrounds), self.charge
            if shade == 0 or own == 0:
                if not self.simple[marked] and (shade == 0 or other >= error):
                    continue
                charge = min(charge, (error + other) / 16)  # or pale print would lose its shape
            gain = error - other + charge * (ragged - self._raggedness(shade, marked))
            if gain > best:
                best = gain
                self.shades[place] = shade

    def _error(
        self, shade: int, at: int, colours: Sequence[float], backgrounds: Sequence[float]
    ) -> float:
        error = 0.0
        for channel in range(3):
            shown = self.inks[3 * shade + channel] if shade else backgrounds[at + channel]
            miss = colours[at + channel] - shown
            error += miss * miss
        return error / 3

    def _raggedness(self, shade: int, marked: int) -> int:
        """The corners between marks and background, and the neighbours in other shades.

        Another ink counts for more than another tone, and a speck inside a mark for most.
        """
        if shade == 0:
            return 4 - self.corners[marked]
        count, alike = self.corners[marked], 0
        for side in range(8):
            other = self.ring[side]
            if other == shade:
                alike += 1
            elif other != 0:
                count += 1 if other // self.tones == shade // self.tones else 3
        return count + 12 if marked == 255 and alike < 2 else count
