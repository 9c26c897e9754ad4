"""Calls whose modems have quirks that the models lack, made by changing the serial bytes."""

import random
import re

from faxemu.modem import dle
from faxemu.modem.call import ModemCall

FRAME = re.compile(rb"\xff[\x03\x13](?:[^\x10]|\x10\x10)*\x10\x03")


class Tampered(ModemCall):
    """Knows which command the modem is running."""

    last_command = b""

    def write(self, data):
        self.last_command = data if data.startswith(b"AT") else self.last_command
        super().write(data)

    def advance(self, data, now):
        super().advance(self.tamper(data, now) if data else data, now)

    def tamper(self, data, now):
        return data


def with_frames(change):
    """`change` is given each V.21 frame with its FCS, and returns what goes before DLE ETX."""

    class Changed(Tampered):
        def tamper(self, data, now):
            def changed(match):
                return change(dle.DleUnstuffer().feed(match[0])[0]) + dle.END

            return data if self.last_command.startswith(b"AT+FRM") else FRAME.sub(changed, data)

    return Changed


class MissesCarrierEnd(Tampered):
    """After each fast carrier it delivers noise at 14400 bit/s, until it is aborted."""

    END = dle.END + b"\r\nNO CARRIER\r\n"
    is_noisy = False

    def tamper(self, data, now):
        if self.last_command.startswith(b"AT+FRM") and data.endswith(self.END):
            self.is_noisy, self.noise_until = True, now
            return data.removesuffix(self.END)
        return data

    def write(self, data):
        if self.is_noisy:
            self.is_noisy = False
            self.heard += dle.END + b"\r\nOK\r\n"
        else:
            super().write(data)

    def advance(self, data, now):
        if self.is_noisy:
            data += dle.stuff(random.Random(now).randbytes(int(1800 * (now - self.noise_until))))
            self.noise_until = now
        super().advance(data, now)
        if self.is_noisy:
            self.deadline = min(self.deadline, now + 0.05)


def missing_first_ata(result):
    """The modem never gets it, and says `result`."""

    class Missing(ModemCall):
        has_missed = False

        def write(self, data):
            if data == b"ATA\r" and not self.has_missed:
                self.has_missed = True
                self.heard += result
            else:
                super().write(data)

    return Missing


def ending_dial_with(said, then_connects=False):
    class Dialling(ModemCall):
        def write(self, data):
            if data.startswith(b"ATD"):
                self.heard += said
            if then_connects or not data.startswith(b"ATD"):
                super().write(data)

    return Dialling
