"""Page data between the computer and the modem, through finite buffers."""

from __future__ import annotations

from collections.abc import Callable

from faxemu.codecs.bits import reverse_bits
from faxemu.modem import dle
from faxemu.modem.class2.dialect import CAN, DC1, DC2, ENDING_CHARACTERS, Dialect
from faxemu.t30.frames import Fcf
from firmware_sim.clock import Alarm
from firmware_sim.firmware.class2.settings import T32Settings
from firmware_sim.firmware.modem import XOFF, XON, VirtualModem
from firmware_sim.firmware.syntax import ResultCode

RECEIVE_BUFFER = 3 << 16  # ECM blocks of 64 KiB: one going out, one complete, one to spare
MOST_UNREAD = 1 << 14  # handed to the port, and not yet taken by the computer
TICK_SECONDS = 0.05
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
