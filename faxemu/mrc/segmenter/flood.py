# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Kernel: a breadth-first flood fill from many seeds, which stops where the colour changes.

Bounds checks are off: every neighbour is tested against the edges of the image.
"""

from array import array


class Flood:
    """`sources` holds, for each pixel of a flattened image, the index of its seed or -1."""

    def __init__(self, sources: memoryview, colours: memoryview, width: int) -> None:
        self.sources = sources
        self.colours = colours
        self.width = width
        self.queue = array("i", [0]) * len(sources)
        self.length = 0

    def spread(self, tolerance: int) -> None:
        """Give a seed each pixel that it can reach through colours within `tolerance` of its own.

        The tolerance is a sum over three channels.
        """
        count, width = len(self.sources), self.width
        self.length = 0
        for place in range(count):
            if self.sources[place] >= 0:
                self.queue[self.length] = place
                self.length += 1
        head = 0
        while head < self.length:
            place = self.queue[head]
            head += 1
            seed, column = self.sources[place], place % width
            if column > 0:
                self._visit(place - 1, seed, tolerance)
            if column < width - 1:
                self._visit(place + 1, seed, tolerance)
            if place >= width:
                self._visit(place - width, seed, tolerance)
            if place < count - width:
                self._visit(place + width, seed, tolerance)

    def _visit(self, place: int, seed: int, tolerance: int) -> None:
        if self.sources[place] >= 0:
            return
        distance = 0
        for channel in range(3):
            distance += abs(self.colours[3 * place + channel] - self.colours[3 * seed + channel])
        if distance <= tolerance:
            self.sources[place] = seed
            self.queue[self.length] = place
            self.length += 1
