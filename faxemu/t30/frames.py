"""T.30 frames (5.3), in the bit order of a Class 1 line, and the text of their idents."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass
from enum import IntEnum

from faxemu.errors import InputError

ADDRESS = 0xFF
NOT_FINAL = 0x03
FINAL = 0x13
IDENT_LENGTH = 20
MOST_STRAY_OCTETS = 3


class Fcf(IntEnum):
    """Facsimile control fields, with the X bit clear."""

    NULL = 0x00  # only as the second FCF of PPS and EOR
    DIS = 0x80
    CSI = 0x40
    NSF = 0x20
    DTC = 0x81
    CIG = 0x41
    NSC = 0x21
    PWD = 0xC1
    SEP = 0xA1
    PSA = 0x61
    CIA = 0xE1
    ISP = 0x11
    DCS = 0x82
    TSI = 0x42
    NSS = 0x22
    SUB = 0xC2
    SID = 0xA2
    TSA = 0x62
    IRA = 0xE2
    CTC = 0x12
    CFR = 0x84
    FTT = 0x44
    CTR = 0xC4
    CSA = 0x24
    EOM = 0x8E
    MPS = 0x4E
    EOP = 0x2E
    PRI_EOM = 0x9E
    PRI_MPS = 0x5E
    PRI_EOP = 0x3E
    EOS = 0x1E
    PPS = 0xBE
    EOR = 0xCE
    RR = 0x6E
    MCF = 0x8C
    RTP = 0xCC
    RTN = 0x4C
    PIP = 0xAC
    PIN = 0x2C
    PPR = 0xBC
    RNR = 0xEC
    ERR = 0x1C
    FDM = 0xFC
    DCN = 0xFA
    CRP = 0x1A
    FNV = 0xCA
    TNR = 0xEA
    TR = 0x6A
    FCD = 0x06
    RCP = 0x86

    @property
    def label(self) -> str:
        return self.name.replace("_", "-")

    @property
    def takes_x_bit(self) -> bool:
        return not self & 1 and self not in (Fcf.DIS, Fcf.CSI, Fcf.NSF, Fcf.FCD, Fcf.RCP, Fcf.NULL)


FCF_BY_LABEL = {fcf.label: fcf for fcf in Fcf}

# Every octet that is an FCF. Where the low bit is no X bit, the exact value wins.
_FCFS = {fcf | 1: fcf for fcf in Fcf} | {int(fcf): fcf for fcf in Fcf}

# Each command that ends a page, and what it means once any call for the operator is left out.
PAGE_COMMANDS = {
    Fcf.MPS: Fcf.MPS,
    Fcf.EOM: Fcf.EOM,
    Fcf.EOP: Fcf.EOP,
    Fcf.EOS: Fcf.EOM,
    Fcf.PRI_MPS: Fcf.MPS,
    Fcf.PRI_EOM: Fcf.EOM,
    Fcf.PRI_EOP: Fcf.EOP,
}
PRI_COMMANDS = {Fcf.MPS: Fcf.PRI_MPS, Fcf.EOM: Fcf.PRI_EOM, Fcf.EOP: Fcf.PRI_EOP}
IDENT_FRAMES = frozenset({Fcf.CSI, Fcf.TSI, Fcf.CIG, Fcf.SUB, Fcf.SID, Fcf.SEP, Fcf.PWD, Fcf.PSA})
ECM_FIF_OCTETS: dict[int, int] = {Fcf.PPS: 4, Fcf.EOR: 1, Fcf.PPR: 32, Fcf.CTC: 2}
_ADDRESSES = {Fcf.CIA, Fcf.ISP, Fcf.TSA, Fcf.IRA, Fcf.CSA}
_ANY_LENGTH = _ADDRESSES | {Fcf.NSF, Fcf.NSC, Fcf.NSS, Fcf.FNV, Fcf.FDM, Fcf.FCD}


def known_fcf(octet: int) -> Fcf | None:
    return _FCFS.get(octet)


@dataclass(frozen=True, slots=True)
class Frame:
    """`fcf` is an `Fcf`, or the octet as it came when T.30 has no such signal."""

    fcf: Fcf | int
    fif: bytes = b""
    final: bool = True
    stray_octets: int = 0  # before the control field, besides the address

    @classmethod
    def parse(cls, octets: bytes) -> Frame | None:
        """Read a frame that has no FCS. None means that it has no control field and FCF."""
        for at in range(1, min(len(octets) - 1, MOST_STRAY_OCTETS + 2)):
            if octets[at] in (NOT_FINAL, FINAL):
                fcf = known_fcf(octets[at + 1]) or octets[at + 1]
                return cls(fcf, octets[at + 2 :], octets[at] == FINAL, at - 1)
        return None

    @classmethod
    def with_ident(cls, fcf: Fcf, text: str) -> Frame:
        """CSI, TSI and their kind: 20 characters, the last one first (5.3.6.2.4)."""
        field = text.encode("ascii", "replace")[:IDENT_LENGTH][::-1]
        return cls(fcf, field.ljust(IDENT_LENGTH), final=False)

    def octets(self, x_bit: bool = False) -> bytes:
        """`x_bit` is set by the terminal that received the DIS (5.3.6.1)."""
        x = x_bit and isinstance(self.fcf, Fcf) and self.fcf.takes_x_bit
        return bytes([ADDRESS, FINAL if self.final else NOT_FINAL, self.fcf | x]) + self.fif

    @property
    def name(self) -> str:
        """The bare signal name, such as "PPS"."""
        return self.fcf.label if isinstance(self.fcf, Fcf) else "unknown"

    @property
    def proper_length(self) -> int | None:
        """The octets that its information field should have, if its kind fixes that."""
        if self.fcf in (Fcf.DIS, Fcf.DTC, Fcf.DCS):  # the last is the first without an extend bit
            return next((n for n, octet in enumerate(self.fif, 1) if n > 2 and octet < 0x80), None)
        if self.fcf in _ANY_LENGTH or not isinstance(self.fcf, Fcf):
            return None
        return IDENT_LENGTH if self.fcf in IDENT_FRAMES else ECM_FIF_OCTETS.get(self.fcf, 0)

    @property
    def ident(self) -> str:
        return self.fif[::-1].decode("latin-1").strip(" \0")

    @property
    def second_fcf(self) -> Fcf | None:
        """What PPS or EOR ends: NULL, or a page command. None if it is absent or unknown."""
        fcf = known_fcf(self.fif[0]) if self.fif else None
        return fcf if fcf is Fcf.NULL or fcf in PAGE_COMMANDS else None

    def __str__(self) -> str:
        if self.fcf in (Fcf.PPS, Fcf.EOR) and self.second_fcf is not None:
            return f"{self.name}-{self.second_fcf.label}"
        return self.name if isinstance(self.fcf, Fcf) else f"FCF {self.fcf:02X}"


def frame_name(octets: bytes) -> str:
    frame = Frame.parse(octets)
    return frame.name if frame else "unknown"


# ruff: noqa: RUF001 (these tables are of letters that look like others)

_UMLAUTS = {"ä": "ae", "ö": "oe", "ü": "ue"}
# Letters that are not a Latin one with an accent. A dot stands for nothing.
_SPELLINGS = {
    letter: spelling.strip(".")
    for letters, spellings in {
        "ßæœøłđðþı": "ss ae oe o l d d th i",
        "абвгдеёжзийклмнопрстуфхцчшщъыьэюяіїєґ": "a b v g d e e zh z i y k l m n o p r s t u f "
        "kh ts ch sh shch . y . e yu ya i yi ye g",
        "αβγδεζηθικλμνξοπρσςτυφχψω": "a v g d e z i th i k l m n x o p r s s t y f ch ps o",
        "‘’‚“”„«»‐‑‒–—−·": '\' \' \' " " " " " - - - - - - -',
    }.items()
    for letter, spelling in zip(letters, spellings.split(), strict=True)
}


def check_ident(text: str, what: str = "the ident") -> str:
    """The text itself, if it can be sent as it is (5.3.6.2.4). Raises InputError."""
    if len(text) > IDENT_LENGTH or not (text.isascii() and text.isprintable()):
        raise InputError(f"{what} must be at most {IDENT_LENGTH} printable ASCII characters")
    return text


def ascii_ident(text: str, what: str = "the ident") -> str:
    """The text with its other letters spelt in ASCII. Raises InputError if that cannot be done."""
    spelt = _transliterated(text, _SPELLINGS | _UMLAUTS)
    return check_ident(
        spelt if len(spelt) <= IDENT_LENGTH else _transliterated(text, _SPELLINGS), what
    )


def _transliterated(text: str, spellings: dict[str, str]) -> str:
    def spelt(character: str) -> str:
        if character.lower() in spellings:
            spelling = spellings[character.lower()]
            if not character.isupper():
                return spelling
            return spelling.upper() if text.isupper() else spelling.capitalize()
        if (parts := unicodedata.normalize("NFKD", character)) != character:
            return "".join(map(spelt, parts))
        return "" if unicodedata.category(character) in ("Mn", "Cf") else character

    return "".join(map(spelt, unicodedata.normalize("NFC", text)))
