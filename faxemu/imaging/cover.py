# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Kernel: turn clean drawings into bitmaps. Most of a page is blank, and is passed over quickly.

Images are flat, with rows of whole words of eight pixels; `words` is the same memory as 64-bit
numbers. Bounds checks are off: each neighbour's place is tested against the size.
"""

WHITE, LOW_BITS = 0xFFFFFFFFFFFFFFFF, 0x7F7F7F7F7F7F7F7F
LEAST_DIFFERENCE = 8  # levels; text that is closer to its ground was not meant to be seen


def threshold(
    grey: memoryview, words: memoryview, columns: int, enough: int, faint: int, bits: memoryview
) -> None:
    """Set the pixels that ink covers by `enough`, but keep each line and gap of `faint`."""
    width = (columns + 7) // 8 * 8
    height = len(grey) // width
    for word in range(len(words)):
        if words[word] == WHITE:
            continue
        octet = 0
        for bit in range(8):
            octet |= (grey[8 * word + bit] <= 255 - enough) << 7 - bit
        if (words[word] ^ words[word] >> 1) & LOW_BITS:  # some pixel is neither black nor white
            row, first = 8 * word // width, 8 * word % width
            for bit in range(8):
                at = 8 * word + bit
                if faint <= grey[at] <= 255 - faint and (
                    _is_ridge(grey, at, 1, first + bit, columns, enough, faint)
                    or _is_ridge(grey, at, width, row, height, enough, faint)
                ):
                    octet ^= 128 >> bit
        bits[word] = octet


def _is_ridge(
    grey: memoryview, at: int, step: int, place: int, size: int, enough: int, faint: int
) -> bool:
    """Whether a pixel is the middle of a line, or of a gap, that the threshold would lose."""
    is_gap = 255 - grey[at] >= enough
    flip = 0 if is_gap else 255
    own = grey[at] ^ flip
    before = grey[at - step] ^ flip if place > 0 else 0
    after = grey[at + step] ^ flip if place + 1 < size else 0
    if own <= before or own < after:
        return False
    # A ridge may be two pixels wide, so the low ground may be either of the next two on each side.
    before = min(before, grey[at - 2 * step] ^ flip if place > 1 else 0)
    after = min(after, grey[at + 2 * step] ^ flip if place + 2 < size else 0)
    return own - max(before, after) >= faint


def difference(
    page: memoryview,
    ground: memoryview,
    page_words: memoryview,
    ground_words: memoryview,
    width: int,
    channels: int,
    darker: memoryview,
    lighter: memoryview,
) -> None:
    """Set the pixels in which a page is darker, and lighter, than its ground.

    The fringe of a smoothed glyph is left out: it differs by much less than the pixels beside it.
    """
    pixels = 8 * len(darker)
    for word in range(len(darker)):
        changed = 0
        for part in range(channels * word, channels * word + channels):
            changed |= page_words[part] ^ ground_words[part]
        if not changed:
            continue
        for at in range(8 * word, 8 * word + 8):
            own = _distance(page, ground, at, channels)
            if own < LEAST_DIFFERENCE:
                continue
            if own < 128 and width <= at < pixels - width:
                most = max(
                    _distance(page, ground, at - 1, channels),
                    _distance(page, ground, at + 1, channels),
                    _distance(page, ground, at - width, channels),
                    _distance(page, ground, at + width, channels),
                )
                if 5 * own < 2 * most:
                    continue
            if _grey(page, at, channels) <= _grey(ground, at, channels):
                darker[word] |= 128 >> (at & 7)
            else:
                lighter[word] |= 128 >> (at & 7)


def _distance(page: memoryview, ground: memoryview, at: int, channels: int) -> int:
    most = 0
    for index in range(channels * at, channels * at + channels):
        most = max(most, abs(page[index] - ground[index]))
    return most


def _grey(image: memoryview, at: int, channels: int) -> int:
    if channels == 1:
        return image[at]
    return 30 * image[3 * at] + 59 * image[3 * at + 1] + 11 * image[3 * at + 2]
