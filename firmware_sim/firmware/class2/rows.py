"""MH and MR data as a modem sees it: rows between EOLs, which it need not decode."""

from __future__ import annotations

from faxemu.documents.format import Coding

EOL = "000000000001"
RTC_EOLS = 6
MOST_FILL_IN_RTC = 32  # bits
AFTER_RTC = 4  # null octets, for decoders that read ahead
LONGEST_ROW = 13 * 14400  # bits: T.4 3.2 allows a row 13 s


class RowFilter:
    """Passes a page on in whole rows, with one EOL before each and one RTC after the last.

    Each piece that comes out ends where fill is allowed, so zeros may follow it. Data in any other
    coding passes unchanged. Octets have their first bit lowest.
    """

    def __init__(
        self, coding: Coding, *, min_bits: int = 0, aligned: bool = False, noisy: bool = False
    ) -> None:
        """`aligned` ends each EOL with an octet. `noisy` drops what comes before the first."""
        self.saw_rtc = False
        self.is_overrun = False  # a row was too long to be one, and is lost
        self._has_rows = coding in (Coding.MH, Coding.MR)
        self._tag = "1" if coding is Coding.MR else ""
        self._min_bits = min_bits
        self._aligned = aligned
        self._is_in_noise = noisy
        self._has_begun = False
        self._eols_in_a_row = 0
        self._unfinished = ""

    def feed(self, data: bytes) -> bytes:
        if not self._has_rows or not data:
            return data
        bits = f"{int.from_bytes(data, 'little'):0{8 * len(data)}b}"[::-1]
        *rows, self._unfinished = (self._unfinished + bits).split(EOL)
        if len(self._unfinished) > LONGEST_ROW:
            self.is_overrun, self._unfinished = not self.saw_rtc, ""
        return self._pack([row for row in rows if self._is_row(row)])

    def finish(self, *, add_rtc: bool) -> bytes:
        """The rest of the page. It ends with RTC if it came with one, or else if `add_rtc`."""
        if not self._has_rows:
            return b""
        last = self._pack([self._unfinished] if self._is_row(self._unfinished) else [])
        if not (add_rtc or self.saw_rtc):
            return last
        rtc = RTC_EOLS * (EOL + self._tag)
        return last + _octets("0000" * self._aligned + rtc) + bytes(AFTER_RTC)

    def _is_row(self, bits: str) -> bool:
        """Judge what stands before an EOL, and watch for RTC."""
        is_noise, self._is_in_noise = self._is_in_noise, False
        if is_noise or self.saw_rtc:
            return False
        is_row = "1" in bits[len(self._tag) :]
        self._has_begun |= is_row
        # Bit errors in fill look like EOLs too, but stand far apart.
        self._eols_in_a_row = (
            1 if is_row or len(bits) > MOST_FILL_IN_RTC else self._eols_in_a_row + 1
        )
        # One EOL of the six may be lost to the line.
        self.saw_rtc = self._has_begun and self._eols_in_a_row >= RTC_EOLS - 1
        return is_row

    def _pack(self, rows: list[str]) -> bytes:
        coded = [(EOL + row).ljust(self._min_bits, "0") for row in rows]
        if self._aligned:
            return b"".join(_octets("0000" + row) for row in coded)
        return _octets("".join(coded))


def _octets(bits: str) -> bytes:
    return int(bits[::-1] or "0", 2).to_bytes((len(bits) + 7) // 8, "little")
