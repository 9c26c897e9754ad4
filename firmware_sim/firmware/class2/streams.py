"""Page data between the computer and the modem, through finite buffers and row by row."""

from __future__ import annotations

from collections.abc import Callable

from faxemu.clock import Alarm
from faxemu.codecs.bits import reverse_bits
from faxemu.codecs.t4.codes import RTC_EOLS
from faxemu.documents.format import Coding
from faxemu.modem import dle
from faxemu.modem.class2.dialect import CAN, DC1, DC2, ENDING_CHARACTERS, Dialect
from faxemu.modem.endpoint import XOFF, XON
from faxemu.t30 import timers
from faxemu.t30.frames import Fcf
from firmware_sim.firmware.class2.settings import T32Settings
from firmware_sim.firmware.modem import VirtualModem
from firmware_sim.firmware.syntax import ResultCode

RECEIVE_BUFFER = 3 << 16  # ECM blocks of 64 KiB: one going out, one complete, one to spare
MOST_UNREAD = 1 << 14  # handed to the port, and not yet taken by the computer
TICK_SECONDS = 0.05
EOL = "000000000001"
MOST_FILL_IN_RTC = 32  # bits
AFTER_RTC = 4  # null octets, for decoders that read ahead
LONGEST_ROW = timers.LONGEST_ROW * 14400  # bits
_ENDINGS = {character[0]: fcf for fcf, character in ENDING_CHARACTERS.items()}


class Upload:
    """A page from the computer. `ending` is the command to follow it, once that is known.

    DLE ETX only interrupts a page: +FDT goes on with it, and in Class 2 +FET ends it.
    """

    def __init__(
        self,
        modem: VirtualModem,
        dialect: Dialect,
        settings: T32Settings,
        on_change: Callable[[], None],
    ) -> None:
        self.ending: Fcf | None = None
        self.is_open = False
        self.buffer = bytearray()
        self._modem = modem
        self._dialect = dialect
        self._is_reversed = settings.reverses_sent_data
        self._on_change = on_change
        self._stream = dle.DleUnstuffer()

    def open(self) -> None:
        self.is_open = True
        endings = b"" if self._dialect.is_draft else bytes(_ENDINGS)
        self._stream = dle.DleUnstuffer(bytes([dle.ETX]) + endings)
        self._modem.reader = self._read
        self._modem.report(ResultCode.CONNECT)
        if self._dialect.is_draft:
            self._modem.send(XON)

    def take(self, most: int) -> bytes:
        data = bytes(self.buffer[:most])
        del self.buffer[:most]
        if data and len(self.buffer) <= self._modem.model.buffer_octets // 2:
            self._modem.control_flow(is_full=False)
            self._modem.on_change()
        return reverse_bits(data) if self._is_reversed else data

    def _read(self, data: bytes) -> int:
        size = self._modem.model.buffer_octets
        offered = data[: max(0, size - len(self.buffer))]
        octets, rest = self._stream.feed(offered)
        self.buffer += octets
        if self._stream.ending is not None:
            self.is_open, self.ending = False, _ENDINGS.get(self._stream.ending)
            self._modem.control_flow(is_full=False)
        elif len(self.buffer) > size * 3 // 4:
            self._modem.control_flow(is_full=True)
        if offered:
            self._on_change()
        return len(offered) - len(rest)


class Download:
    """A page for the computer, which starts it with DC2 or DC1 and may cancel it with CAN.

    With a `pace`, in octets a second, data is spread out until the page is complete. That keeps a
    program from timing out between ECM blocks.
    """

    def __init__(
        self,
        modem: VirtualModem,
        settings: T32Settings,
        pace: float | None,
        on_cancel: Callable[[], None],
        on_end: Callable[[], None],
    ) -> None:
        self.lost = 0  # octets that found the buffer full
        self.is_open = True
        self._modem = modem
        self._is_reversed = settings.reverses_received_data
        self._triggers = [DC1] * (not settings.has_quirk("needs-dc2"))
        self._triggers += [DC2] * (not settings.has_quirk("needs-dc1"))
        self._piece = MOST_UNREAD if pace is None else int(pace * TICK_SECONDS) + 1
        self._on_cancel = on_cancel
        self._on_end = on_end
        self._buffer = bytearray()
        self._is_complete = self._is_started = self._is_paused = False
        self._alarm = Alarm(modem.clock)
        modem.reader = self._read
        modem.report(ResultCode.CONNECT)

    @property
    def is_flowing(self) -> bool:
        return self._is_started and not self._is_paused

    def write(self, data: bytes) -> None:
        if self._is_complete:
            return
        room = RECEIVE_BUFFER - len(self._buffer)
        self.lost += max(0, len(data) - room)
        self._buffer += data[:room]
        self._alarm.after(0, self._flow)

    def complete(self) -> None:
        if not self._is_complete:
            self._is_complete, self._piece = True, MOST_UNREAD
            self._alarm.after(0, self._flow)

    def discard(self) -> None:
        """End the stream now, whatever is left in the buffer."""
        if self.is_open:
            self.stop()
            self._modem.send(dle.END)
            self._on_end()

    def stop(self) -> None:
        self.is_open, self._is_complete = False, True
        self._buffer.clear()
        self._alarm.cancel()

    def _read(self, data: bytes) -> int:
        character = data[:1]
        if character == CAN:
            self._on_cancel()
            self.discard()
        elif character in (XON, XOFF, DC2):
            self._is_started |= character in self._triggers
            self._is_paused = character == XOFF and self._modem.settings["+IFC"][0] == 1
            self._alarm.after(0, self._flow)
        return 1

    def _flow(self) -> None:
        if not self.is_flowing:
            return
        if len(self._modem.output) < MOST_UNREAD:
            piece = bytes(self._buffer[: self._piece])
            del self._buffer[: self._piece]
            self._modem.send(dle.stuff(reverse_bits(piece) if self._is_reversed else piece))
        if self._buffer:
            self._alarm.after(TICK_SECONDS, self._flow)
        elif self._is_complete:
            self.discard()


class RowFilter:
    """Passes MH or MR on in whole rows, with one EOL before each and one RTC after the last.

    Each piece that comes out ends where fill is allowed, so zeros may follow it. Data in any other
    coding passes unchanged. Octets have their first bit lowest.
    """

    def __init__(
        self, coding: Coding, *, min_bits: int = 0, aligned: bool = False, noisy: bool = False
    ) -> None:
        """`aligned` pads each EOL to end an octet. `noisy` drops what precedes the first EOL."""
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
