# cython: wraparound=False, initializedcheck=False, cdivision=True
"""Kernel: split a PDF content stream into operators and their operands (ISO 32000-1 7.2, 7.8).

A page has thousands of operators, and nearly all only need their operands counted. Those are
checked here; `next` stops at the others.
"""

REGULAR, SPACE = 0, 1  # classes of characters; 2 is a delimiter
CLASSES = bytes([1 if c in b"\0\t\n\f\r " else 2 if c in b"()<>[]{}/%" else 0 for c in range(256)])
DIGITS = bytes([int(chr(c), 16) if chr(c) in "0123456789abcdefABCDEF" else 16 for c in range(256)])
ESCAPED = bytes.maketrans(b"nrtbf", b"\n\r\t\b\f")

END, OPERATOR, MALFORMED, CUT = 0, 1, 2, 3  # what `next` found

# An entry of the table of operators holds the least number of operands, and these flags.
OPERANDS, KNOWN, STOPS, PAINTS, SHOWS = 7, 8, 16, 32, 64


def operator_table(
    operands: dict[bytes, int], stops: list[bytes], paints: list[bytes], shows: list[bytes]
) -> bytes:
    """For `Tokens`: the operators of one or two characters, and what to do at each."""
    table = bytearray(1 << 14)
    for name, count in operands.items():
        if len(name) <= 2:
            flags = STOPS * (name in stops) | PAINTS * (name in paints) | SHOWS * (name in shows)
            table[name[0] << 7 | sum(name[1:])] = count | KNOWN | flags
    return bytes(table)


class Tokens:
    def __init__(self, data: bytes, table: bytes) -> None:
        self.data = data
        self.table = table
        self.classes = CLASSES
        self.digits = DIGITS
        self.escaped = ESCAPED
        self.at = 0
        self.start = 0  # of the latest operator, which ends at `at`
        self.first = 0  # where its operands begin
        self.operands = 0
        self.paintings = 0  # the operators so far that paint a path or text
        self.segments = 0  # and all the others
        self.codes = bytearray(256)  # flags for the octets of the strings that are met
        self.shows_text = False
        self.is_font_known = False  # Q may bring back an earlier font
        self.lost_font = False  # text was shown in a font that is not known

    def next(self) -> int:
        """Go on to the next operator that is unknown, lacks operands, or is marked to stop at."""
        end, depth = len(self.data), 0
        self.first, self.operands = self.at, 0
        while self.at < end:
            octet = self.data[self.at]
            self.at += 1
            if self.classes[octet] == SPACE:
                continue
            if self.classes[octet] == REGULAR:
                self.start = self.at - 1
                self._skip_word()
                if depth == 0 and not self._is_number():
                    if not self._passes():
                        return OPERATOR
                    self.first, self.operands = self.at, 0
                    continue
                if depth > 0 and not self._is_number() and self._entry() & PAINTS:
                    return MALFORMED  # the array was never closed
            elif octet == ord("%"):
                while self.at < end and self.data[self.at] != 10 and self.data[self.at] != 13:
                    self.at += 1
                continue
            elif octet == ord("/"):
                self._skip_word()
            elif octet == ord("("):
                if not self._string():
                    return CUT
            elif octet == ord("[") or self._is_doubled(octet, ord("<")):
                depth += 1
            elif octet == ord("]") or self._is_doubled(octet, ord(">")):
                depth -= 1
            elif octet != ord("<") or not self._hex_string():
                return MALFORMED
            if depth < 0:
                return MALFORMED
            if depth == 0:
                self.operands += 1
        return CUT if depth or self.operands else END

    def _skip_word(self) -> None:
        while self.at < len(self.data) and self.classes[self.data[self.at]] == REGULAR:
            self.at += 1

    def _is_number(self) -> bool:
        for at in range(self.start, self.at):
            octet = self.data[at]
            if self.digits[octet] > 9 and octet != ord(".") and octet != ord("-") and octet != 43:
                return False
        return True

    def _entry(self) -> int:
        length, first = self.at - self.start, self.data[self.start]
        second = self.data[self.start + 1] if length == 2 else 0
        return 0 if length > 2 or (first | second) > 127 else self.table[first << 7 | second]

    def _passes(self) -> bool:
        entry = self._entry()
        self.paintings += entry & PAINTS != 0
        self.segments += entry & PAINTS == 0
        if entry & SHOWS:
            self.shows_text = True
            self.lost_font |= not self.is_font_known
        if self.data[self.start] == ord("Q"):
            self.is_font_known = False
        return entry & (KNOWN | STOPS) == KNOWN and self.operands >= entry & OPERANDS

    def _is_doubled(self, octet: int, bracket: int) -> bool:
        if octet != bracket or self.at == len(self.data) or self.data[self.at] != bracket:
            return False
        self.at += 1
        return True

    def _string(self) -> bool:
        end, depth = len(self.data), 1
        while self.at < end:
            code = self.data[self.at]
            self.at += 1
            depth += (code == ord("(")) - (code == ord(")"))
            if depth == 0:
                return True
            if code == ord("\\") and self.at < end:
                code = self._escape()
            self.codes[code] = 1
        return False

    def _escape(self) -> int:
        code, count = 0, 0
        while count < 3 and self.at < len(self.data) and self.digits[self.data[self.at]] < 8:
            code, count = 8 * code + self.digits[self.data[self.at]], count + 1
            self.at += 1
        if count == 0:
            code = self.escaped[self.data[self.at]]
            self.at += 1
        return code & 255

    def _hex_string(self) -> bool:
        code = 1  # a leading 1 counts the digits
        while self.at < len(self.data):
            octet = self.data[self.at]
            self.at += 1
            if self.digits[octet] < 16:
                code = code << 4 | self.digits[octet]
            elif self.classes[octet] != SPACE:
                return octet == ord(">")
            if code > 255:
                self.codes[code & 255], code = 1, 1
        return False
