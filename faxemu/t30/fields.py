"""T.30 Table 2: the one table from which DIS, DTC and DCS are parsed, built and described.

A field of several bits has a code, written in rising bit number as the standard prints it.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import NamedTuple

from faxemu.documents.format import Paper
from faxemu.mrc.options import MEGABYTE
from faxemu.t30.carriers import Carrier, Modulation

MANDATORY_OCTETS = 3


class Field(Enum):
    """First bit, meaning, and number of bits."""

    T37 = 1, "T.37 store-and-forward fax"
    T38 = 3, "T.38 real-time fax"
    MOBILE = 4, "Third-generation mobile network"
    V8 = 6, "V.8"
    PREFERS_SMALL_FRAMES = 7, "Prefers 64-octet ECM frames"
    HAS_DOCUMENT = 9, "A document waits to be polled"
    RECEIVES = 10, "Receiver operation"
    RATE = 11, "Data rate", 4
    FINE = 15, "Fine: 7.7 lines/mm or 200 x 200 dpi"
    MR = 16, "MR coding"
    WIDTH = 17, "Width", 2
    LENGTH = 19, "Length", 2
    LINE_TIME = 21, "Minimum line time", 3
    UNCOMPRESSED = 26, "Uncompressed mode"
    ECM = 27, "Error correction mode"
    SMALL_FRAMES = 28, "64-octet ECM frames"
    MMR = 31, "MMR coding"
    FNV = 33, "Field-not-valid signal"
    MULTIPLE_POLLING = 34, "Multiple selective polling"
    POLLED_SUBADDRESS = 35, "Polled subaddress"
    T43 = 36, "T.43 coding"
    PLANE_INTERLEAVE = 37, "T.43 plane interleave"
    VOICE = 38, "G.726 voice"
    SUPERFINE = 41, "Superfine: 15.4 lines/mm or 200 x 400 dpi"
    DPI_300 = 42, "300 x 300 dpi"
    DPI_400 = 43, "Ultrafine: 16 x 15.4 per mm or 400 x 400 dpi"
    INCH = 44, "Inch-based resolution"
    METRIC = 45, "Metric resolution"
    HALF_LINE_TIME = 46, "Line time halves again at 15.4 lines/mm"
    SELECTIVE_POLLING = 47, "Selective polling"
    SUBADDRESS = 49, "Subaddressing"
    PASSWORD = 50, "Password or sender identification"
    HAS_DATA_FILE = 51, "A data file waits to be polled"
    BFT = 53, "Binary file transfer"
    DTM = 54, "Document transfer mode"
    EDI = 55, "Electronic data interchange"
    BTM = 57, "Basic transfer mode"
    HAS_MIXED_DOCUMENT = 59, "A character or mixed document waits to be polled"
    CHARACTER_MODE = 60, "Character mode"
    MIXED_MODE = 62, "Mixed mode"
    PROCESSABLE_MODE = 65, "Processable mode 26"
    DIGITAL_NETWORK = 66, "Digital network"
    DUPLEX = 67, "Duplex"
    JPEG = 68, "JPEG coding"
    COLOUR = 69, "Full colour"
    PREFERRED_HUFFMAN = 70, "Preferred Huffman tables"
    TWELVE_BITS = 71, "12 bits per component"
    FULL_CHROMA = 73, "No chroma subsampling"
    CUSTOM_ILLUMINANT = 74, "Custom illuminant"
    CUSTOM_GAMUT = 75, "Custom gamut"
    LETTER = 76, "Letter paper"
    LEGAL = 77, "Legal paper"
    T85 = 78, "T.85 coding"
    T85_ANY_STRIPE = 79, "T.85 with any stripe height"
    HKM = 81, "HKM key management"
    RSA = 82, "RSA key management"
    OVERRIDE = 83, "Security override"
    HFX40 = 84, "HFX40 cipher"
    CIPHER_2 = 85, "Alternative cipher 2"
    CIPHER_3 = 86, "Alternative cipher 3"
    HFX40_HASH = 87, "HFX40-I hashing"
    HASH_2 = 89, "Alternative hashing 2"
    HASH_3 = 90, "Alternative hashing 3"
    MRC_MODE = 92, "T.44 Mixed Raster Content", 3
    PAGE_STRIPES = 95, "T.44 stripes up to the page length"
    COLOUR_300_400 = 97, "Colour and grey at 300 or 400 dpi"
    COLOUR_100 = 98, "Colour and grey at 100 dpi"
    SIMPLE_BFT = 99, "Simple BFT negotiation"
    EXTENDED_BFT = 100, "Extended BFT negotiation"
    ISP = 101, "Internet selective polling address"
    IRA = 102, "Internet routing address"
    DPI_600 = 105, "600 x 600 dpi"
    DPI_1200 = 106, "1200 x 1200 dpi"
    DPI_300_600 = 107, "300 x 600 dpi"
    DPI_400_800 = 108, "400 x 800 dpi"
    DPI_600_1200 = 109, "600 x 1200 dpi"
    COLOUR_600 = 110, "Colour and grey at 600 dpi"
    COLOUR_1200 = 111, "Colour and grey at 1200 dpi"
    ALTERNATE_SIDES = 113, "Double-sided, alternate"
    CONTINUOUS_SIDES = 114, "Double-sided, continuous"
    MRCBW = 115, "Black-and-white MRC"
    T45 = 116, "T.45 run-length colour"
    SHARED_MEMORY = 117, "Shared data memory", 2
    YCC = 119, "T.44 YCC colour space"
    FLOW_CONTROL = 121, "T.38 flow control"
    LARGE_K = 122, "MR with K above 4"
    INTERNET_AWARE = 123, "Internet-aware fax device"
    JBIG2_PROFILE = 124, "JBIG2 (T.89)", 3
    SYCC_JPEG = 127, "sYCC JPEG coding"

    def __init__(self, bit: int, label: str, size: int = 1) -> None:
        self.bit = bit
        self.label = label
        self.size = size
        self.mask = ((1 << size) - 1) << (bit - 1)


Bits = dict[Field, bool | str]

V27, V29, V17 = Modulation.V27, Modulation.V29, Modulation.V17

# 0000 is V.27ter at 2400 bit/s alone. 1110 is from the days of V.33.
OFFERED_RATES = {
    "0000": (V27,),
    "0100": (V27,),
    "1000": (V29,),
    "1100": (V27, V29),
    "1110": (V27, V29),
    "1101": (V27, V29, V17),
}
SELECTED_RATES = {
    "0000": Carrier.V27_2400,
    "0100": Carrier.V27_4800,
    "1100": Carrier.V29_7200,
    "1000": Carrier.V29_9600,
    "1101": Carrier.V17_7200,
    "1001": Carrier.V17_9600,
    "0101": Carrier.V17_12000,
    "0001": Carrier.V17_14400,
}
WIDTHS = {"00": Paper.A4, "10": Paper.B4, "01": Paper.A3, "11": Paper.A3}
LENGTHS_MM = {"00": 297, "10": 364, "01": None, "11": 297}
LINE_TIMES_MS = {"000": 20, "001": 40, "010": 10, "100": 5, "111": 0}
HALVED_LINE_TIMES_MS = {"011": 10, "110": 20, "101": 40}  # half as long at 7.7 lines/mm
MRC_MODES = {f"{mode:03b}"[::-1]: mode for mode in range(8)}
SHARED_MEMORIES = {"00": 0, "01": MEGABYTE, "10": 2 * MEGABYTE, "11": 32 * MEGABYTE}
JBIG2_PROFILES = {"000": (), "001": (1,), "010": (2,), "011": (3,), "100": (2, 3)}

NEEDS_ECM = tuple(
    field
    for field in Field
    if field.bit in (31, 36, 38, 51, 53, 54, 55, 57, 59, 60, 62, 65, 68, 78, 79, 92, 115, 116, 127)
)
# In an offer, each of these bits needs the other.
PREREQUISITES = {
    **dict.fromkeys(NEEDS_ECM, Field.ECM),
    Field.T43: Field.JPEG,
    Field.JPEG: Field.FINE,
    Field.T85_ANY_STRIPE: Field.T85,
    Field.COLOUR_600: Field.DPI_600,
    Field.COLOUR_1200: Field.DPI_1200,
}

_WORDS: dict[Field, dict[str, str]] = {
    Field.WIDTH: {"00": "215 mm (A4)", "10": "255 mm (B4)", "01": "303 mm (A3)"},
    Field.LENGTH: {"00": "297 mm (A4)", "10": "364 mm (B4)", "01": "unlimited"},
    Field.LINE_TIME: {code: f"{ms} ms" for code, ms in LINE_TIMES_MS.items()},
    Field.MRC_MODE: {code: f"mode {mode}" for code, mode in MRC_MODES.items()},
    Field.SHARED_MEMORY: {"01": "1 Mbyte", "10": "2 Mbytes", "11": "unlimited"},
    Field.JBIG2_PROFILE: {"001": "profile 1", "010": "profile 2", "011": "profile 3"},
}
_COMMAND_WORDS = _WORDS | {Field.RATE: {code: str(c) for code, c in SELECTED_RATES.items()}}
_OFFER_WORDS = _WORDS | {
    Field.RATE: {code: ", ".join(m.label for m in ms) for code, ms in OFFERED_RATES.items()}
    | {"0000": "V.27ter at 2400 bit/s only"},
    Field.LINE_TIME: _WORDS[Field.LINE_TIME]
    | {code: f"{ms} ms, half at fine" for code, ms in HALVED_LINE_TIMES_MS.items()},
    Field.JBIG2_PROFILE: _WORDS[Field.JBIG2_PROFILE] | {"100": "profiles 2 and 3"},
}
_ALWAYS_MEANINGFUL = (Field.RATE, Field.WIDTH, Field.LENGTH, Field.LINE_TIME)


def code_of(table: Mapping[str, object], meaning: object) -> str:
    """The first code that has this meaning."""
    return next(code for code, value in table.items() if value == meaning)


class Described(NamedTuple):
    bit: int
    label: str
    value: str  # "yes" for a single bit
    field: Field | None  # None for a reserved bit


@dataclass(frozen=True)
class Fif:
    """The information field of a DIS, DTC or DCS. It keeps its octets, so unknown bits survive."""

    octets: bytes = bytes(MANDATORY_OCTETS)

    @cached_property
    def length(self) -> int:
        """The number of octets that the extension bits announce."""
        length = MANDATORY_OCTETS
        while length <= len(self.octets) and self.octets[length - 1] & 0x80:
            length += 1
        return length

    @cached_property
    def bits(self) -> int:
        return int.from_bytes(self.octets[: self.length], "little")

    def __contains__(self, field: Field) -> bool:
        return bool(self.bits & field.mask)

    def __getitem__(self, field: Field) -> str:
        return f"{(self.bits & field.mask) >> (field.bit - 1):0{field.size}b}"[::-1]

    def updated(self, values: Mapping[Field, bool | str]) -> Fif:
        """A copy with these fields changed, as short as its bits allow."""
        bits = self.bits & ~_extension_bits(self.length + 1)
        for field, value in values.items():
            number = int(value[::-1], 2) if isinstance(value, str) else int(value)
            bits = bits & ~field.mask | number << (field.bit - 1)
        length = max(MANDATORY_OCTETS, (bits.bit_length() + 7) // 8)
        return Fif((bits | _extension_bits(length)).to_bytes(length, "little"))

    def patched(self, values: Mapping[Field, bool | str]) -> Fif:
        """Like `updated`, but never shorter: a field that a user gave keeps its last octets."""
        new = self.updated(values)
        if len(new.octets) >= len(self.octets):
            return new
        changes = (self.bits ^ new.bits) & sum(field.mask for field in values)
        bits = int.from_bytes(self.octets, "little") ^ changes
        return Fif(bits.to_bytes(len(self.octets), "little"))

    def limited_to(self, length: int) -> Fif:
        """Without what lies beyond that many octets, and without the offers that need it."""
        if len(self.octets) <= length:
            return self
        cut = Fif(self.octets[: length - 1] + bytes([self.octets[length - 1] & 0x7F]))
        unfounded = (field for field, needed in PREREQUISITES.items() if needed not in cut)
        return cut.updated({field: False for field in unfounded if field in cut})

    def describe(self, *, is_command: bool) -> list[Described]:
        """Every field that says something, in words. A DCS is a command; DIS and DTC are not."""
        return sorted(self._described(_COMMAND_WORDS if is_command else _OFFER_WORDS))

    def invalid_fields(self, *, is_command: bool) -> list[Described]:
        """Those of `describe` whose code T.30 does not define."""
        words = _COMMAND_WORDS if is_command else _OFFER_WORDS
        rows = self._described(words)
        return [r for r in rows if r.field in words and self[r.field] not in words[r.field]]

    def _described(self, words: Mapping[Field, Mapping[str, str]]) -> Iterator[Described]:
        unknown = self.bits & ~_extension_bits(self.length + 1)
        for field in Field:
            unknown &= ~field.mask
            if field in self or field in _ALWAYS_MEANINGFUL:
                code = self[field]
                value = words[field].get(code, f"invalid ({code})") if field.size > 1 else "yes"
                yield Described(field.bit, field.label, value, field)
        for bit in range(1, unknown.bit_length() + 1):
            if unknown >> (bit - 1) & 1:
                yield Described(bit, f"Reserved bit {bit}", "yes", None)


def _extension_bits(length: int) -> int:
    """Bits 24, 32 and so on: those that are set in a field of this many octets."""
    return sum(1 << (8 * octet - 1) for octet in range(MANDATORY_OCTETS, length))
