# cython: wraparound=False, initializedcheck=False, cdivision=True
"""Kernel: the length of what LZW data decodes to (TIFF 6.0 section 13, GIF89a Appendix F).

LZW has no checksum, but damage nearly always changes the length or breaks a code.
"""

from array import array

MOST_CODES = 4096


def decoded_length(data: bytes, literal_bits: int, low_bit_first: bool, early_change: int) -> int:
    """The octets up to the end code or the end of the data, or -1 if a code is not in the table."""
    lengths = memoryview(array("i", [1]) * MOST_CODES)
    clear = 1 << literal_bits
    free, width, previous = clear + 2, literal_bits + 1, 0
    total = held = count = 0
    for octet in data:
        held = held | octet << count if low_bit_first else held << 8 | octet
        count += 8
        while count >= width:
            count -= width
            if low_bit_first:
                code, held = held & (1 << width) - 1, held >> width
            else:
                code, held = held >> count, held & (1 << count) - 1
            if code == clear + 1:
                return total
            if code == clear:
                free, width, previous = clear + 2, literal_bits + 1, 0
                continue
            if previous and free < MOST_CODES:
                lengths[free] = previous + 1
                free += 1
            if code >= free:
                return -1
            previous = lengths[code]
            total += previous
            if free + early_change >= 1 << width and 1 << width < MOST_CODES:
                width += 1
    return total
