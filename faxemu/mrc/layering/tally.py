# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Kernel: sums and searches over many pixels, for which NumPy would need many passes.

Colours have a row each, of three channels. Bounds checks are off: the callers size the results.
"""

from typing import Any

View = Any  # a memoryview of numbers, with the dimensions that the .pxd file gives it


def add_colours(labels: View, colours: View, weights: View, totals: View) -> None:
    """Add each weighted colour, and then its weight, to the row of `totals` for its label."""
    at = 0
    while at < len(labels):
        label = labels[at]
        red = green = blue = total = 0.0
        while at < len(labels) and labels[at] == label:
            weight = weights[at]
            red += weight * colours[at, 0]
            green += weight * colours[at, 1]
            blue += weight * colours[at, 2]
            total += weight
            at += 1
        totals[label, 0] += red
        totals[label, 1] += green
        totals[label, 2] += blue
        totals[label, 3] += total


def add_moments(labels: View, rows: View, columns: View, totals: View) -> None:
    """For each label, add up its pixels: 1, y, x, and the squares of y, x and y + x."""
    for at in range(len(labels)):
        label, y, x = labels[at], rows[at], columns[at]
        totals[label, 0] += 1
        totals[label, 1] += y
        totals[label, 2] += x
        totals[label, 3] += y * y
        totals[label, 4] += x * x
        totals[label, 5] += (y + x) * (y + x)


def find_nearest(colours: View, palette: View, indices: View) -> None:
    for at in range(len(colours)):
        least = 1e30
        for index in range(len(palette)):
            red = colours[at, 0] - palette[index, 0]
            green = colours[at, 1] - palette[index, 1]
            blue = colours[at, 2] - palette[index, 2]
            miss = red * red + green * green + blue * blue
            if miss < least:
                least, indices[at] = miss, index


def compare_tiles(wanted: View, drawn: View, side: int, tiles: View) -> None:
    """For each square of two signed images: the mean squares of their difference and of `wanted`,
    and the largest value of either. `tiles` starts as zeros, and has a plane for each.
    """
    width, area = wanted.shape[1], side * side
    for y in range(len(wanted)):
        row = y // side
        for column in range(tiles.shape[2]):
            error = energy = most = 0
            for x in range(column * side, min(column * side + side, width)):
                own, other = wanted[y, x], drawn[y, x]
                error += (own - other) * (own - other)
                energy += own * own
                most = max(most, abs(own), abs(other))
            tiles[0, row, column] += 1.0 * error / area
            tiles[1, row, column] += 1.0 * energy / area
            tiles[2, row, column] = max(tiles[2, row, column], most)


def stripe_costs(flat: View, image: View, first: int, end: int, octets: View) -> None:
    """What each stripe that ends at band `end` costs, without an image and with one.

    `flat` has running costs by band, base colour and column, and `image` those of any one column.
    The image spans the columns in which it is the cheaper. `octets` starts at band `first`.
    """
    for start in range(first, end):
        pictured = image[end] - image[start]
        octets[0, start - first] = octets[1, start - first] = 1e30
        for base in range(flat.shape[1]):
            total = saving = pending = 0.0
            has_begun = False
            for column in range(flat.shape[2]):
                plain = flat[end, base, column] - flat[start, base, column]
                total += plain
                if plain > pictured:
                    saving += pending + plain - pictured
                    pending, has_begun = 0.0, True
                elif has_begun:
                    pending += plain - pictured
            octets[0, start - first] = min(octets[0, start - first], total)
            octets[1, start - first] = min(octets[1, start - first], total - saving)
