# cython: wraparound=False, initializedcheck=False
"""Huffman-coded scans: sequential and lossless both ways (T.81 F, H), progressive inwards (G).

Tables are numbered 0 to 3 for DC and 4 to 7 for AC. A symbol holds a run of zeros in its high
four bits, and in its low four the size in bits of the value that follows.
"""

from array import array

from faxemu.codecs.jpeg.headers import FrameHeader, ScanHeader
from faxemu.errors import DecodeError

_END_OF_BLOCK = 0x00
_SIXTEEN_ZEROS = 0xF0
_LONGEST_BLOCK = 272  # octets: 64 codes and values of 16 bits each, and a look ahead


class HuffmanDecoder:
    """`lookup[table, next 16 bits]` is a code's length times 256 plus its symbol; 0 is no code.

    Huffman codes fall back into step by themselves, so damage is noted and decoding goes on.
    """

    def __init__(
        self, frame: FrameHeader, scan: ScanHeader, lookup: memoryview, values: memoryview
    ) -> None:
        self.lookup = lookup
        self.values = values
        self.dc_tables = array("i", [member.dc for member in scan.members])
        self.ac_tables = array("i", [member.ac + 4 for member in scan.members])
        self.lossless, self.predicts = frame.lossless, not frame.differential
        self.progressive = scan.first > 0
        self.first, self.last, self.high, self.low = scan.first, scan.last, scan.high, scan.low
        self.limit = frame.coefficient_limit >> scan.low or 1

    def start(self, data: bytes, cut_short: bool = False) -> None:
        """Begin a restart interval. Its end is a reason to stop, whether `cut_short` or not."""
        octets = data.replace(b"\xff\0", b"\xff")
        self.data = octets + bytes(_LONGEST_BLOCK)
        self.position, self.end = 0, 8 * len(octets)
        self.predictions = array("i", [0, 0, 0, 0])
        self.empty_blocks = 0
        self.damaged = False

    def run(self, units: memoryview) -> int:
        """Decode units as `UnitOrder` lists them. Returns how many the data held."""
        for index in range(len(units)):
            at, member = units[index, 0], units[index, 1]
            if self.lossless:
                self.values[at] = self._difference(self.dc_tables[member])
            else:
                self._block(member, at)
            if self.position > self.end:
                return index
        return len(units)

    def is_intact(self) -> bool:
        """Whether all codes were valid and have left nothing but zeros unread."""
        return not self.damaged and not bytes(self.data[(self.position + 7) // 8 :]).strip(b"\0")

    def _peek(self) -> int:
        at = self.position >> 3
        window = self.data[at] << 16 | self.data[at + 1] << 8 | self.data[at + 2]
        return window >> 8 - (self.position & 7) & 0xFFFF

    def _bits(self, count: int) -> int:
        bits = self._peek() >> 16 - count
        self.position += count
        return bits

    def _symbol(self, table: int) -> int:
        entry = self.lookup[table, self._peek()]
        if entry == 0:
            self.damaged = True
            self.position += 1
        self.position += entry >> 8
        return entry & 0xFF

    def _signed(self, size: int) -> int:
        """T.81 Figure F.12."""
        bits = self._bits(size)
        return bits if 2 * bits >= 1 << size else bits - (1 << size) + 1

    def _difference(self, table: int) -> int:
        size = self._symbol(table)
        if size > 16:
            self.damaged = True
        return self._signed(size) if size < 16 else -0x8000

    def _bounded(self, value: int) -> int:
        if abs(value) <= self.limit:
            return value
        self.damaged = True
        return 0

    def _block(self, member: int, at: int) -> None:
        if self.first == 0 and self.high == 0:
            value = self.predictions[member] + self._difference(self.dc_tables[member])
            value = self._bounded(value)
            self.values[at] = value * (1 << self.low)
            if self.predicts:
                self.predictions[member] = value
        elif self.first == 0:
            self.values[at] |= self._bits(1) << self.low
        if self.last and self.high == 0:
            self._ac(self.ac_tables[member], at)
        elif self.last:
            self._refine_ac(self.ac_tables[member], at)

    def _ac(self, table: int, at: int) -> None:
        k = max(self.first, 1)
        while k <= self.last and not self.empty_blocks:
            symbol = self._symbol(table)
            if self._ends_band(symbol):
                break
            k += symbol >> 4
            value = self._bounded(self._signed(symbol & 15))
            if k > self.last:
                self.damaged = True
            else:
                self.values[at + k] = value * (1 << self.low)
            k += 1
        self.empty_blocks = max(self.empty_blocks - 1, 0)

    def _ends_band(self, symbol: int) -> bool:
        """In a progressive scan an end of block also counts empty blocks (T.81 G.1.2.2)."""
        if symbol & 15 or symbol == _SIXTEEN_ZEROS:
            return False
        if self.progressive:
            self.empty_blocks = (1 << (symbol >> 4)) + self._bits(symbol >> 4)
        return True

    def _refine_ac(self, table: int, at: int) -> None:
        """T.81 G.1.2.3: newly non-zero coefficients, and one more bit for the others."""
        k = self.first
        while k <= self.last and not self.empty_blocks:
            symbol = self._symbol(table)
            if self._ends_band(symbol):
                break
            value = self._signed(1) if symbol & 15 else 0
            k = self._correct(at, k, symbol >> 4)
            if k > self.last or symbol & 15 > 1:
                self.damaged = True
            else:
                self.values[at + k] = value * (1 << self.low)
            k += 1
        if self.empty_blocks:
            self._correct(at, k, 64)
            self.empty_blocks -= 1

    def _correct(self, at: int, k: int, zeros: int) -> int:
        """Pass `zeros` zeros and stop on the next, refining the other coefficients on the way."""
        while k <= self.last:
            value = self.values[at + k]
            if value:
                step = self._bits(1) << self.low
                self.values[at + k] = value + step if value > 0 else value - step
            elif zeros == 0:
                break
            else:
                zeros -= 1
            k += 1
        return k


class HuffmanEncoder:
    """`codes[table, symbol]` is a code times 256 plus its length; `tally` counts their uses."""

    def __init__(
        self,
        frame: FrameHeader,
        scan: ScanHeader,
        codes: memoryview,
        tally: memoryview,
        values: memoryview,
    ) -> None:
        self.codes = codes
        self.tally = tally
        self.values = values
        self.dc_tables = array("i", [member.dc for member in scan.members])
        self.ac_tables = array("i", [member.ac + 4 for member in scan.members])
        self.lossless, self.predicts = frame.lossless, not frame.differential

    def start(self) -> None:
        self.output = bytearray()
        self.pending = self.count = 0
        self.predictions = array("i", [0, 0, 0, 0])

    def run(self, units: memoryview) -> int:
        for index in range(len(units)):
            at, member = units[index, 0], units[index, 1]
            value = self.values[at]
            if not self.lossless:
                self._value(self.dc_tables[member], 0, value - self.predictions[member])
                self.predictions[member] = value if self.predicts else 0
                self._ac(self.ac_tables[member], at)
            elif abs(value) == 0x8000:  # T.81 H.1.2.2: the one size with no bits after it
                self._symbol(self.dc_tables[member], 16)
            else:
                self._value(self.dc_tables[member], 0, value)
        return len(units)

    def finish(self) -> bytes:
        spare = -self.count & 7
        self._bits((1 << spare) - 1, spare)
        return bytes(self.output).replace(b"\xff", b"\xff\0")

    def _ac(self, table: int, at: int) -> None:
        previous = 0
        for k in range(1, 64):
            value = self.values[at + k]
            if value:
                zeros = k - previous - 1
                for _ in range(zeros >> 4):
                    self._symbol(table, _SIXTEEN_ZEROS)
                self._value(table, zeros & 15, value)
                previous = k
        if previous < 63:
            self._symbol(table, _END_OF_BLOCK)

    def _value(self, table: int, zeros: int, value: int) -> None:
        size = 0
        while abs(value) >> size:
            size += 1
        if size > 15:
            raise DecodeError("a coefficient is too large for Huffman coding")
        self._symbol(table, zeros << 4 | size)
        self._bits((value - (value < 0)) & (1 << size) - 1, size)

    def _symbol(self, table: int, symbol: int) -> None:
        self.tally[table, symbol] += 1
        code = self.codes[table, symbol]
        self._bits(code >> 8, code & 0xFF)

    def _bits(self, bits: int, count: int) -> None:
        self.pending = (self.pending & 0xFF) << count | bits
        self.count += count
        while self.count >= 8:
            self.count -= 8
            self.output.append(self.pending >> self.count & 0xFF)
