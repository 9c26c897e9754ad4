# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The symbol matcher: what it costs to refine one small shape, a word to a row, from another.

Each shape sits in a frame with its centre of mass in the middle and a white margin all round. The
margin is wider than any shift, so no loop leaves the frame. An offset (dx, dy) says where the frame
of a reference lies in that of the shape.
"""

from __future__ import annotations

import numpy as np

from faxemu.codecs.jbig2.pixels import Plane

COLUMNS = 63
ROWS = 112
MARGIN = 6
MAX_SHIFT = 3
CONTEXTS = 1 << 11  # of refinement template 1, each with its pixel; those of generic 2 follow
ACROSS, DOWN = [0, -1, 0, 1, 0, 1], [-1, 0, 0, 0, 1, 1]  # the reference's pixels in a context
MIRRORED = [int(f"{octet:08b}"[::-1], 2) for octet in range(256)]

ODD, PAIRS, NIBBLES = 0x5555555555555555, 0x3333333333333333, 0x0F0F0F0F0F0F0F0F


def _nearest_shift(sixteenths: int) -> int:
    return max(1 - MAX_SHIFT, min(MAX_SHIFT - 1, (sixteenths + 8) >> 4))


class SymbolMatcher:
    """`bits` gives the cost of each context with its pixel. They are tallied in `counts`.

    The search for a shape looks at up to `reach` references with less ink, and as many with more.
    """

    def __init__(self, room: int, bits: memoryview, counts: memoryview, reach: int) -> None:
        self.reach = reach
        self.size = self.dx = self.dy = self.last = 0
        self.bits, self.counts = bits, counts
        self.rows = np.zeros(room * ROWS, np.int64).data  # the leftmost pixel is the lowest bit
        self.left, self.right, self.top, self.bottom, self.ink, self.x, self.y = [
            column.data for column in np.zeros((7, room), np.int32)
        ]
        self.near, self.distances = [0] * 8, [0] * 8

    def add(self, plane: Plane) -> int:
        """Returns the shape's number, or -1 if it is blank or does not fit a frame."""
        if plane.width > COLUMNS - 2 * MARGIN or plane.height > ROWS - 2 * MARGIN:
            return -1
        shape = self.size
        self._load(shape, plane)
        if not self.ink[shape]:
            return -1
        left = min(MARGIN + COLUMNS // 2 - (self.x[shape] >> 4), COLUMNS - MARGIN - plane.width)
        top = min(MARGIN + ROWS // 2 - (self.y[shape] >> 4), ROWS - MARGIN - plane.height)
        self._move(shape, max(left - MARGIN, 0), max(top - MARGIN, 0))
        self.size += 1
        return shape

    def _load(self, shape: int, plane: Plane) -> None:
        for y in range(ROWS):
            self.rows[shape * ROWS + y] = 0
        for y in range(plane.height):
            row = 0
            for x in range(plane.stride):
                row |= MIRRORED[plane.data[y * plane.stride + x]] << 8 * x
            self.rows[shape * ROWS + MARGIN + y] = row << MARGIN
        self._measure(shape)

    def _move(self, shape: int, dx: int, dy: int) -> None:
        """To the right and down."""
        for y in range(self.bottom[shape] - 1, self.top[shape] - 1, -1):
            row = self.rows[shape * ROWS + y]
            self.rows[shape * ROWS + y] = 0
            self.rows[shape * ROWS + y + dy] = row << dx
        self.left[shape] += dx
        self.right[shape] += dx
        self.top[shape] += dy
        self.bottom[shape] += dy
        self.x[shape] += 16 * dx
        self.y[shape] += 16 * dy

    def _measure(self, shape: int) -> None:
        """Find the box, the ink, and the centre of mass in sixteenths of a pixel."""
        left, right, top, bottom = COLUMNS, 0, ROWS, 0
        ink = across = down = 0
        for y in range(ROWS):
            row, x = self.rows[shape * ROWS + y], 0
            while row:
                skip = self._count_bits((row & -row) - 1)
                row, x = row >> skip, x + skip
                run = self._count_bits(row ^ (row + 1)) - 1
                left, right, top, bottom = min(left, x), max(right, x + run), min(top, y), y + 1
                ink, across, down = ink + run, across + run * (2 * x + run - 1) // 2, down + run * y
                row, x = row >> run, x + run
        self.left[shape], self.right[shape] = left, right
        self.top[shape], self.bottom[shape] = top, bottom
        self.ink[shape] = ink
        self.x[shape], self.y[shape] = 16 * across // max(ink, 1), 16 * down // max(ink, 1)

    def plane(self, shape: int) -> Plane:
        left, top = self.left[shape], self.top[shape]
        plane = Plane(self.right[shape] - left, self.bottom[shape] - top)
        for y in range(plane.height):
            row = self.rows[shape * ROWS + top + y] >> left
            for x in range(plane.width):
                plane.data[y * plane.stride + (x >> 3)] |= (row >> x & 1) << (7 - (x & 7))
        return plane

    def _count_bits(self, word: int) -> int:
        word -= word >> 1 & ODD
        word = (word & PAIRS) + (word >> 2 & PAIRS)
        word = (word + (word >> 4)) & NIBBLES
        word += word >> 8
        word += word >> 16
        return (word + (word >> 32)) & 0x7F

    def _row(self, shape: int, y: int, dx: int) -> int:
        return self.rows[shape * ROWS + y] << MAX_SHIFT >> (MAX_SHIFT - dx)

    def _distance(self, shape: int, reference: int, dx: int, dy: int, enough: int) -> int:
        """The number of pixels that differ, or any number from `enough` on."""
        distance = 0
        top = min(self.top[shape], self.top[reference] + dy)
        for y in range(top, max(self.bottom[shape], self.bottom[reference] + dy)):
            distance += self._count_bits(
                self.rows[shape * ROWS + y] ^ self._row(reference, y - dy, dx)
            )
            if distance >= enough:
                break
        return distance

    def _context(self, shape: int, reference: int, dx: int, dy: int, x: int, y: int) -> int:
        at, other = shape * ROWS + y, reference * ROWS + y - dy
        own, there = x - 1, x - dx - 1
        return (
            (self.rows[other - 1] >> (there + 1) & 1)
            | (self.rows[other] >> there & 7) << 1
            | (self.rows[other + 1] >> (there + 1) & 3) << 4
            | (self.rows[at - 1] >> own & 7) << 6
            | (self.rows[at] >> own & 3) << 9
        )

    def direct_cost(self, shape: int, tally: bool = False) -> int:
        """The cost of coding a shape by itself."""
        total = 0
        for at in range(shape * ROWS + self.top[shape], shape * ROWS + self.bottom[shape]):
            for x in range(self.left[shape], self.right[shape]):
                context = CONTEXTS + (
                    (self.rows[at - 2] >> (x - 1) & 7)
                    | (self.rows[at - 1] >> (x - 2) & 31) << 3
                    | (self.rows[at] >> (x - 2) & 7) << 8
                )
                total += self.bits[context]
                if tally:
                    self.counts[context] += 1
        return total

    def cost(self, shape: int, reference: int, dx: int, dy: int, tally: bool = False) -> int:
        """The cost of a refinement, or 0 if none is needed."""
        if not self._distance(shape, reference, dx, dy, 1):
            return 0
        total = 0
        left = min(self.left[shape], self.left[reference] + dx - 1)
        right = max(self.right[shape], self.right[reference] + dx + 1)
        top = min(self.top[shape], self.top[reference] + dy - 1)
        for y in range(top, max(self.bottom[shape], self.bottom[reference] + dy + 1)):
            # As `_context` gives them, but sliding along the rows.
            at, other, there = shape * ROWS + y, reference * ROWS + y - dy, left - dx
            high, level = self.rows[other - 1] >> there, self.rows[other] >> (there - 1) << 1
            low, above = self.rows[other + 1] >> there, self.rows[at - 1] >> (left - 1)
            own = self.rows[at] >> (left - 1)
            for _ in range(right - left):
                context = high & 1 | level & 14 | (low & 3) << 4 | (above & 7) << 6 | (own & 3) << 9
                high, level, low, above, own = high >> 1, level >> 1, low >> 1, above >> 1, own >> 1
                total += self.bits[context]
                if tally:
                    self.counts[context] += 1
        return total

    def match(
        self, wanted: memoryview, references: memoryview, found: memoryview, finalists: int
    ) -> None:
        """Find the finalists for some shapes, each as (reference, dx, dy, cost).

        A row of `references`, which are in order of ink, is (shape, rank, ink, width, height).
        A row of `wanted` is the same, and then the place of its ink in `references`. Only those
        of lower rank are taken. Rows of `found` are left as they are where there are too few.
        """
        self.last = finalists - 1
        for n in range(len(wanted)):
            shape = wanted[n, 0]
            self._search(wanted, n, references)
            for place in range(finalists):
                reference = self.near[place]
                if reference >= 0:
                    self._align(shape, reference)
                    found[n, place, 0] = reference
                    found[n, place, 1], found[n, place, 2] = self.dx, self.dy
                    found[n, place, 3] = self.cost(shape, reference, self.dx, self.dy)

    def _search(self, wanted: memoryview, n: int, references: memoryview) -> None:
        """Fill `near` with the references that differ from the shape in fewest pixels."""
        rank, ink, start = wanted[n, 1], wanted[n, 2], wanted[n, 5]
        width, height = wanted[n, 3], wanted[n, 4]
        too_far = min(ink * 2 // 3, 5 * (width + height) // 2) + 2
        for place in range(self.last + 1):
            self.near[place], self.distances[place] = -1, too_far
        for step in range(-1, 2, 2):
            place = start if step > 0 else start - 1
            while 0 <= place < len(references) and abs(place - start) < self.reach:
                if abs(references[place, 2] - ink) >= self.distances[self.last]:
                    break
                if (
                    (references[place, 1] < rank)
                    & (abs(references[place, 3] - width) <= 2 + (width >> 4))
                    & (abs(references[place, 4] - height) <= 2 + (height >> 4))
                ):
                    self._consider(wanted[n, 0], references[place, 0])
                place += step

    def _consider(self, shape: int, reference: int) -> None:
        dx = _nearest_shift(self.x[shape] - self.x[reference])
        dy = _nearest_shift(self.y[shape] - self.y[reference])
        place = self.last
        distance = self._distance(shape, reference, dx, dy, self.distances[place])
        if distance < self.distances[place]:
            while place and distance < self.distances[place - 1]:
                self.near[place] = self.near[place - 1]
                self.distances[place] = self.distances[place - 1]
                place -= 1
            self.near[place], self.distances[place] = reference, distance

    def _align(self, shape: int, reference: int) -> None:
        """Set `dx` and `dy` to the offset, near that of the centres, where fewest pixels differ."""
        middle_x = self.dx = _nearest_shift(self.x[shape] - self.x[reference])
        middle_y = self.dy = _nearest_shift(self.y[shape] - self.y[reference])
        least = self._distance(shape, reference, middle_x, middle_y, ROWS * COLUMNS)
        for dy in range(middle_y - 1, middle_y + 2):
            for dx in range(middle_x - 1, middle_x + 2):
                distance = self._distance(shape, reference, dx, dy, least)
                if distance < least:
                    least, self.dx, self.dy = distance, dx, dy

    def blend(self, reference: int, members: memoryview, roughness: int) -> int:
        """Add a shape that serves the members better than `reference` does, or return -1.

        A row of `members` is (shape, dx, dy, weight). The new shape starts as their majority. Then
        each pixel that they dispute is flipped if that costs less, where each step in the outline
        costs `roughness`.
        """
        new = self.size
        disputed = self._vote(new, reference, members)
        for x, y in disputed:
            self._try_flip(new, members, x, y, roughness)
        self._measure(new)
        if not self.ink[new] or self._total(new, members) >= self._total(reference, members):
            return -1
        self.size += 1
        return new

    def _vote(self, new: int, reference: int, members: memoryview) -> list[tuple[int, int]]:
        """Draw the majority, and list the pixels on which over a fifth of the members differ."""
        disputed = []
        left = max(self.left[reference] - 1, MARGIN)
        right = min(self.right[reference] + 1, COLUMNS - MARGIN)
        top = max(self.top[reference] - 1, MARGIN)
        for y in range(ROWS):
            self.rows[new * ROWS + y] = 0
        for y in range(top, min(self.bottom[reference] + 1, ROWS - MARGIN)):
            row = 0
            for x in range(right - 1, left - 1, -1):
                black = everyone = 0
                for n in range(len(members)):
                    word = self.rows[members[n, 0] * ROWS + y + members[n, 2]]
                    black += members[n, 3] * (word >> (x + members[n, 1]) & 1)
                    everyone += members[n, 3]
                row = row << 1 | (2 * black > everyone)
                if 5 * min(black, everyone - black) > everyone:
                    disputed.append((x, y))
            self.rows[new * ROWS + y] = row << left
        return disputed

    def _try_flip(self, new: int, members: memoryview, x: int, y: int, roughness: int) -> None:
        at = new * ROWS + y
        row = self.rows[at]
        black = (self.rows[at - 1] >> x & 1) + (self.rows[at + 1] >> x & 1)
        black += (row >> (x - 1) & 1) + (row >> (x + 1) & 1)
        change = roughness * (2 * black - 4) * (1 if row >> x & 1 else -1)
        for n in range(len(members)):
            shape, dx, dy = members[n, 0], members[n, 1], members[n, 2]
            for bit in range(6):
                context = self._context(
                    shape, new, dx, dy, x + dx - ACROSS[bit], y + dy - DOWN[bit]
                )
                change += members[n, 3] * (self.bits[context ^ 1 << bit] - self.bits[context])
        flip = 1 if change < 0 else 0
        self.rows[new * ROWS + y] ^= flip << x

    def _total(self, reference: int, members: memoryview) -> int:
        total = self.direct_cost(reference)
        for n in range(len(members)):
            cost = self.cost(members[n, 0], reference, members[n, 1], members[n, 2])
            total += members[n, 3] * cost
        return total
