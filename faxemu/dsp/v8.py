"""V.8's menus, by which two modems agree on a modulation: their octets, and their bits on V.21.

The caller sends CM and CJ on channel 1, and the answerer sends JM on channel 2. Bits are one to
an octet, in the order of the line.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Flag, IntEnum

import numpy as np

from faxemu.dsp.framing import FLAG_BITS
from faxemu.dsp.levels import pack, unpack

CHARACTER_BITS = 10  # an octet between its start bit and its stop bit

MENU_OPENING = b"\1" * 10 + b"\0" * 6 + b"\1" * 4  # Table 1

# A whole sequence, as the opening of the next shows, and the same again after perhaps a bad one.
# The first opening may be a bit out, as it has the first edges that a receiver's clock can go by.
_REPEATED = re.compile(
    b"\1{8}\0{5,7}\1{4}((?:\0[\0\1]{8}\1)+)(?=\1*%(opening)b)(?:.{0,200}?%(opening)b\\1)+"
    % {b"opening": MENU_OPENING}
)

# V.8 bis sends 100 ms of ones, a few flags, and a frame that lacks T.30's address.
_BIS_MESSAGE = re.compile(
    b"\1{20,}+\0{0,2}?(?:%(flag)b){1,5}+(?!\1{5}\0\1{3})(?:(?!%(flag)b)[\0\1]){24,800}+"
    b"(?:%(flag)b){1,8}+(?!\0?\1{6}\0)" % {b"flag": FLAG_BITS}
)

# An octet has its category in the low five bits, unless it extends the one before (5.1 and 5.2).
_CATEGORY, _CALL_FUNCTION, _MODULATIONS, _PCM = 0x1F, 0x01, 0x05, 0x07
_EXTENSION_MASK, _EXTENSION = 0x38, 0x10
_OPTIONS = 5  # bits below those of a category's first octet
_MODE_OCTETS = 3
_DIGITAL = 0x40  # in the category of PCM modems (Table 5)


class Function(IntEnum):
    """What the call is for (Table 3)."""

    UNKNOWN = 0
    MULTIMEDIA = 1
    TEXTPHONE = 2
    VIDEOTEX = 3
    SEND_FAX = 4  # by the caller
    RECEIVE_FAX = 5  # The caller polls.
    DATA = 6
    EXTENDED = 7


class Mode(Flag):
    """Modulations, by their bits in the three octets of Table 4. The first in common is used."""

    PCM = 1 << 5  # V.90 and later, which have a category of their own
    V34_DUPLEX = 1 << 6
    V34_HALF_DUPLEX = 1 << 7
    V32 = 1 << 8
    V22 = 1 << 9
    V17 = 1 << 10
    V29 = 1 << 14
    V27 = 1 << 15
    V26_TER = 1 << 16
    V26_BIS = 1 << 17
    V23_DUPLEX = 1 << 18
    V23_HALF_DUPLEX = 1 << 22
    V21 = 1 << 23


FAX_FUNCTIONS = (Function.SEND_FAX, Function.RECEIVE_FAX)
FAX_MODES = Mode.V34_HALF_DUPLEX | Mode.V17 | Mode.V29 | Mode.V27 | Mode.V21


@dataclass(frozen=True, slots=True)
class CallMenu:
    """CM or JM. The categories that fax has no use for are ignored, and never sent."""

    function: Function
    modes: Mode = FAX_MODES
    mode_octets: int = field(default=_MODE_OCTETS, compare=False)  # JM has as many as CM (7.4)

    @classmethod
    def parse(cls, octets: bytes) -> "CallMenu":
        function = _category(octets, _CALL_FUNCTION) or b"\0"
        modes = _category(octets, _MODULATIONS)
        known = int.from_bytes(modes, "little") & (~Mode(0)).value
        return cls(Function(function[0] >> _OPTIONS), Mode(known), len(modes))

    @property
    def octets(self) -> bytes:
        tags = [_MODULATIONS, *[_EXTENSION] * self.mode_octets][: self.mode_octets]
        modes = [tag | self.modes.value >> 8 * place & 0xFF for place, tag in enumerate(tags)]
        return bytes([_CALL_FUNCTION | self.function << _OPTIONS, *modes])

    def bits(self) -> bytes:
        """One sequence of CM or JM."""
        return MENU_OPENING + _characters(self.octets)


def has_digital_pcm(octets: bytes) -> bool:
    """Whether a menu tells of the digital modem that V.90 and V.92 need at one end."""
    return any(octet & _DIGITAL for octet in _category(octets, _PCM)[:1])


def _category(octets: bytes, tag: int) -> bytes:
    """The first octet with this tag, and those that extend it."""
    for start, octet in enumerate(octets):
        if octet & _CATEGORY == tag:
            stop = start + 1
            while stop < len(octets) and octets[stop] & _EXTENSION_MASK == _EXTENSION:
                stop += 1
            return octets[start:stop]
    return b""


def _characters(octets: bytes) -> bytes:
    return b"".join(b"\0" + unpack(bytes([octet])).tobytes() + b"\1" for octet in octets)


CJ = _characters(bytes(3))  # ends CM (3.5)
HEARD_CJ = CJ[:-1]  # Its last stop bit may be lost as the carrier drops.


def find_menus(bits: bytes) -> Iterator[tuple[int, int, bytes]]:
    """The start, the stop and the octets of each run of two or more identical sequences (7.4)."""
    for match in _REPEATED.finditer(bits):
        characters = np.frombuffer(match[1], np.uint8).reshape(-1, CHARACTER_BITS)
        yield *match.span(), pack(characters[:, 1:9].ravel())


def find_bis_messages(bits: bytes) -> list[tuple[int, int]]:
    """The start and the stop of each message of V.8 bis, which many modems try before V.8."""
    return [match.span() for match in _BIS_MESSAGE.finditer(bits)]
