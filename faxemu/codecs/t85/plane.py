# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Kernel: the model of T.82 for one bit-plane, in either direction.

Pixels are visited an octet at a time. Where a whole template is white, or black, the context stays
the same and the coder takes a run of octets in one step. Coded data is read only by the QM decoder,
which checks its bounds; no index here depends on it.
"""

from faxemu.codecs.qm import Decoder, Encoder

CONTEXTS = 1024
MARGIN = 16  # white octets left of each row, as far as the adaptive pixel can reach


class PlaneCoder:
    """Walks down `pixels`: rows `MARGIN` octets apart, between two more that stay white."""

    def __init__(
        self, pixels: memoryview, width: int, two_line: bool, typical: bool, decoding: bool
    ) -> None:
        self.pixels = pixels
        self.width = width
        self.stride = (width + 7) >> 3
        self.typical = typical
        self.decoding = decoding
        self.encoder = Encoder(CONTEXTS)
        self.decoder = Decoder(CONTEXTS)
        # A context holds, from its top bit, the pixels of two rows up, one row up, and this row.
        self.near_bits = 4 if two_line else 2
        self.above_mask = 0x3F0 if two_line else 0x07C
        self.higher_mask = 0 if two_line else 0x380
        self.typical_context = 0x195 if two_line else 0x0E5  # T.82 Figures 11 and 12
        self.row = 2 * MARGIN + self.stride
        self.reset()

    def reset(self) -> None:
        """Go on as if at the top of the image, as after SDRST."""
        self.encoder.forget()
        self.decoder.forget()
        self.above = self.higher = MARGIN
        self.was_typical = False
        self.offset = 0

    def move(self, offset: int) -> None:
        """Put the adaptive pixel `offset` pixels to the left, or with 0 in its usual place."""
        if not 0 <= offset < MARGIN * 8:
            raise ValueError(f"the adaptive pixel cannot be {offset} pixels away")
        self.offset = offset

    def code_rows(self, count: int) -> None:
        pitch = MARGIN + self.stride
        if self.row + count * pitch > len(self.pixels):
            raise IndexError("more rows than the plane holds")
        for _ in range(count):
            if not (self.typical and self.code_typical()):
                self.code_row()
            self.higher = self.above
            self.above = self.row
            self.row += pitch

    def code_typical(self) -> bool:
        """Code whether the row repeats the one above (T.82 6.5), and return that."""
        if self.decoding:
            same = self.decoder.decode(self.typical_context) == self.was_typical
            for i in range(self.stride if same else 0):
                self.pixels[self.row + i] = self.pixels[self.above + i]
        else:
            i = 0
            while i < self.stride and self.pixels[self.row + i] == self.pixels[self.above + i]:
                i += 1
            same = i == self.stride
            self.encoder.code(self.typical_context, same == self.was_typical)
        self.was_typical = same
        return same

    def code_row(self) -> None:
        i = 0
        while i < self.stride:
            above = self.window(self.above + i)
            higher = self.window(self.higher + i)
            left = self.pixels[self.row + i - 1]
            fill = 0xFFFFFF if left & 1 else 0
            # The masks cover what any template sees of an octet's surroundings.
            if not (above ^ fill) & 0x07FFC0 | (higher ^ fill) & 0x01FF80 | (left ^ fill) & 0x0F:
                end = self.code_run(i, fill & 0xFF)
                if end > i:
                    i = end
                    continue
            self.code_octet(i, above, higher, left)
            i += 1

    def window(self, index: int) -> int:
        """An octet between its two neighbours."""
        return self.pixels[index - 1] << 16 | self.pixels[index] << 8 | self.pixels[index + 1]

    def code_octet(self, i: int, above: int, higher: int, left: int) -> None:
        offset = self.offset
        near_bits = self.near_bits
        near_mask = (1 << near_bits) - 1
        above_mask = self.above_mask & ~(1 << near_bits) if offset else self.above_mask
        place = (self.row + i) * 8 - offset
        far = self.window(place >> 3) << (place & 7) >> 8 if offset >= 8 else 0
        octet = self.pixels[self.row + i]
        above <<= near_bits
        unused = max(i * 8 + 8 - self.width, 0)
        for shift in range(7, unused - 1, -1):
            context = higher >> shift & self.higher_mask | above >> (shift + 6) & above_mask
            context |= left & near_mask
            if offset:
                bit = (far >> shift if offset >= 8 else left >> (offset - 1)) & 1
                context |= bit << near_bits
            if self.decoding:
                bit = self.decoder.decode(context)
            else:
                bit = octet >> shift & 1
                self.encoder.code(context, bit)
            left = left << 1 | bit
        if self.decoding:
            self.pixels[self.row + i] = left << unused & 0xFF

    def code_run(self, start: int, fill: int) -> int:
        """Take as many octets of one colour as cost the coder nothing; return where they end."""
        for i in range(self.row + start - ((self.offset + 7) >> 3), self.row + start):
            if self.pixels[i] != fill:
                return start
        context = CONTEXTS - 1 if fill else 0
        if self.decoding:
            end = self.plain_until(start, self.decoder.free(context, fill & 1), fill)
            self.decoder.skip(context, (end - start) * 8)
            for i in range(self.row + start, self.row + end if fill else 0):
                self.pixels[i] = fill
        else:
            end = self.plain_until(start, self.encoder.free(context, fill & 1), fill)
            self.encoder.skip(context, (end - start) * 8)
        return end

    def plain_until(self, start: int, most_pixels: int, fill: int) -> int:
        """The first octet from `start` in which the template may see anything but `fill`."""
        limit = min(start + (most_pixels >> 3), self.width >> 3)
        known = self.above if self.decoding else self.row
        i = start
        while i < limit and not (
            self.pixels[self.above + i] ^ fill
            | self.pixels[self.higher + i] ^ fill
            | self.pixels[known + i] ^ fill
        ):
            i += 1
        ahead = (self.pixels[self.above + i] ^ fill) | (self.pixels[self.higher + i] ^ fill)
        return i - 1 if i > start and ahead & 0xC0 else i
