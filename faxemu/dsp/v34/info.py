"""The bit sequences by which V.34 modems agree on parameters: INFO and MP (10.1 and 10.2).

Each is a dataclass whose fields say where they stand in the standard's table, so that one table
both builds and parses it. Bits are one to an octet, in the order of the line.
"""

# ruff: noqa: RUF009 (`_at` gives a dataclass field)

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

from faxemu.dsp.levels import RATE
from faxemu.dsp.v34.parameters import (
    FASTEST_SMALL,
    PRE_EMPHASES,
    RATE_STEP,
    TAP_STEP,
    TRELLIS_STATES,
    Band,
    SymbolRate,
    Taps,
)
from faxemu.dsp.v34.sequences import TRN_STEP_SECONDS

BIT_RATES = range(RATE_STEP, 15 * RATE_STEP, RATE_STEP)

_INFO_FILL = b"\1\1\1\1"
INFO_OPENING = _INFO_FILL + b"\0\1\1\1\0\0\1\0"  # with the frame sync

_T = TypeVar("_T")
_CRC_BITS = 16
_OFFSET_STEPS, _UNKNOWN_OFFSET = 50, -512  # to a hertz


def crc(bits: bytes) -> int:
    """10.1.2.3.2. Unlike HDLC's, it is not inverted."""
    register = 0xFFFF
    for bit in bits:
        register = (register >> 1) ^ (0x8408 if (register ^ bit) & 1 else 0)
    return register


def _bits_of(number: int, count: int) -> bytes:
    return bytes(number >> place & 1 for place in range(count))


def _number_of(bits: bytes) -> int:
    return sum(bit << place for place, bit in enumerate(bits))


def _signed(number: int, width: int) -> int:
    return number - (number >> (width - 1) << width)


def _tap_part(part: float) -> int:
    if not -0x8000 <= (number := round(part / TAP_STEP)) < 0x8000:
        raise ValueError(f"a precoding coefficient of {part} is not between -2 and 2")
    return number & 0xFFFF


class _Code(NamedTuple):
    """How a field's value stands to the number in its bits. Reserved numbers raise LookupError."""

    width: int
    value: Callable[[int], Any]
    number: Callable[[Any], int]


def _one_of(values: Sequence[Any]) -> _Code:
    return _Code((len(values) - 1).bit_length(), values.__getitem__, values.index)


_FLAG = _one_of((False, True))
_DECIBELS = _one_of(range(8))
_STEPS = _one_of(range(128))
_PRE_EMPHASIS = _one_of(PRE_EMPHASES)
_SYMBOL_RATE = _one_of(tuple(SymbolRate))
_BIT_RATE = _one_of(range(0, 16 * RATE_STEP, RATE_STEP))
_STATES = _one_of(TRELLIS_STATES)
_RATE_MASK = _Code(
    len(BIT_RATES),
    lambda mask: frozenset(rate for place, rate in enumerate(BIT_RATES) if mask >> place & 1),
    lambda rates: sum(1 << BIT_RATES.index(rate) for rate in rates),
)
_TAP = _Code(  # a start bit stands between the real part and the imaginary
    33,
    lambda n: complex(_signed(n & 0xFFFF, 16), _signed(n >> 17, 16)) * TAP_STEP,
    lambda tap: _tap_part(tap.real) | _tap_part(tap.imag) << 17,
)
_OFFSET = _Code(
    10,
    lambda n: None if _signed(n, 10) == _UNKNOWN_OFFSET else _signed(n, 10) / _OFFSET_STEPS,
    lambda hertz: _UNKNOWN_OFFSET if hertz is None else round(hertz * _OFFSET_STEPS),
)


def _at(first: int | range, code: _Code, default: _T) -> _T:
    """A field from bit `first` on. With a range it is a tuple, with an item at each place."""
    return field(default=default, metadata={"first": first, "code": code})


class _Frame(NamedTuple):
    """What surrounds the fields."""

    opening: bytes
    covered: Sequence[int]  # by the CRC
    crc_at: int
    fill: bytes
    lacks: str = ""  # the name of a field for which it has no room

    @property
    def length(self) -> int:
        return self.crc_at + _CRC_BITS + len(self.fill)

    def crc_bits(self, bits: bytes | bytearray) -> bytes:
        return _bits_of(crc(bytes(bits[place] for place in self.covered)), _CRC_BITS)


def _info_frame(crc_at: int) -> _Frame:
    return _Frame(INFO_OPENING, range(12, crc_at), crc_at, _INFO_FILL)


def _mp_frame(kind: int, crc_at: int, fill: int, lacks: str = "") -> _Frame:
    covered = [place for place in range(18, crc_at) if place % 17]  # every 17th is a start bit
    return _Frame(b"\1" * 17 + bytes([0, kind]), covered, crc_at, bytes(fill), lacks)


_MP_FRAMES = _mp_frame(0, 69, 3, lacks="precoder"), _mp_frame(1, 171, 1)
LONGEST_MP = _MP_FRAMES[-1].length  # bits, of MPh too
E = b"\1" * 20  # which follows the last MP or MPh


@dataclass(frozen=True)
class _Sequence:
    """Bits that no field holds are reserved: they are sent as zeros, and ignored."""

    FRAMES: ClassVar[tuple[_Frame, ...]]

    def bits(self) -> bytes:
        """The whole sequence, with its sync and its fill."""
        frame = next(f for f in self.FRAMES if getattr(self, f.lacks, None) is None)
        bits = bytearray(frame.opening.ljust(frame.crc_at, b"\0"))
        for name, first, code in self._table(frame):
            value = getattr(self, name)
            items = [(first, value)] if isinstance(first, int) else zip(first, value, strict=True)
            for place, item in items:
                bits[place : place + code.width] = _bits_of(code.number(item), code.width)
        return bytes(bits) + frame.crc_bits(bits) + frame.fill

    @classmethod
    def parse(cls, bits: bytes) -> Self | None:
        """The sequence with which `bits` begin, if it is valid. Some modems cut its fill short."""
        for frame in cls.FRAMES:
            check = bits[frame.crc_at : frame.crc_at + _CRC_BITS]
            if bits.startswith(frame.opening) and check and check == frame.crc_bits(bits):
                with suppress(LookupError):
                    return cls(**{name: _read(bits, *rest) for name, *rest in cls._table(frame)})
        return None

    @classmethod
    def find(cls, bits: bytes) -> list[tuple[int, int, Self]]:
        """Each valid sequence in `bits`, in order, with its start and its stop."""
        found = [
            (match.start(), match.start() + frame.length, sequence)
            for frame in cls.FRAMES
            for match in re.finditer(b"(?=" + frame.opening + b")", bits)
            if (sequence := cls.parse(bits[match.start() : match.start() + frame.length]))
        ]
        return sorted(found, key=lambda item: item[0])

    @classmethod
    def _table(cls, frame: _Frame) -> Iterator[tuple[str, Any, Any]]:
        for item in fields(cls):
            if item.name != frame.lacks:
                yield item.name, item.metadata["first"], item.metadata["code"]


def _read(bits: bytes, first: int | range, code: _Code) -> Any:
    if isinstance(first, range):
        return tuple(_read(bits, place, code) for place in first)
    return code.value(_number_of(bits[first : first + code.width]))


@dataclass(frozen=True)
class Info0(_Sequence):
    """What a modem can do (Table 14). The defaults allow everything."""

    FRAMES = (_info_frame(29),)

    has_2743: bool = _at(12, _FLAG, True)
    has_2800: bool = _at(13, _FLAG, True)
    has_3429: bool = _at(14, _FLAG, True)
    sends_3000: tuple[bool, ...] = _at(range(15, 17), _FLAG, (True, True))  # low, high carrier
    sends_3200: tuple[bool, ...] = _at(range(17, 19), _FLAG, (True, True))
    sends_3429: bool = _at(19, _FLAG, True)
    reduces_power: bool = _at(20, _FLAG, True)
    symbol_rate_difference: int = _at(21, _one_of(range(8)), 0)  # steps between the directions
    is_cme: bool = _at(24, _FLAG, False)  # circuit multiplication equipment
    large_constellations: bool = _at(25, _FLAG, True)
    clock_source: int = _at(26, _one_of(range(4)), 0)  # internal, the receiver's, or external
    acknowledge: bool = _at(28, _FLAG, False)

    @classmethod
    def parse(cls, bits: bytes) -> Self | None:
        """Some fill is needed: INFOh passes this CRC too if its own, two bits on, ends in zeros."""
        return super().parse(bits) if any(bits[45:47]) else None

    @property
    def highest_bit_rate(self) -> int:
        return BIT_RATES[-1] if self.large_constellations else FASTEST_SMALL

    def can_send(self, symbol_rate: SymbolRate, high_carrier: bool) -> bool:
        return {
            SymbolRate.S2400: True,
            SymbolRate.S2743: self.has_2743,
            SymbolRate.S2800: self.has_2800,
            SymbolRate.S3000: self.sends_3000[high_carrier],
            SymbolRate.S3200: self.sends_3200[high_carrier],
            SymbolRate.S3429: self.has_3429 and self.sends_3429,
        }[symbol_rate]


@dataclass(frozen=True)
class InfoH(_Sequence):
    """How the recipient wants the source to send, in half-duplex operation (Table 22)."""

    FRAMES = (_info_frame(31),)

    power_reduction: int = _at(12, _DECIBELS, 0)
    trn_steps: int = _at(15, _STEPS, 0)
    high_carrier: bool = _at(22, _FLAG, False)
    pre_emphasis: int = _at(23, _PRE_EMPHASIS, 0)
    symbol_rate: SymbolRate = _at(27, _SYMBOL_RATE, SymbolRate.S3429)
    trn_16_points: bool = _at(30, _FLAG, False)

    @property
    def trn_seconds(self) -> float:
        return self.trn_steps * TRN_STEP_SECONDS

    @property
    def trn_symbols(self) -> int:
        return self.symbol_rate.symbols_in(self.trn_seconds)

    @property
    def trn_points(self) -> int:
        return 16 if self.trn_16_points else 4

    @property
    def band(self) -> Band:
        return Band(self.symbol_rate, self.high_carrier, self.pre_emphasis, self.power_reduction)


@dataclass(frozen=True)
class Info1c(_Sequence):
    """How a duplex caller wants the answerer to send, at each symbol rate (Table 15)."""

    FRAMES = (_info_frame(89),)

    power_reduction: int = _at(12, _DECIBELS, 0)
    further_reduction: int = _at(15, _DECIBELS, 0)  # that it can bear
    md_steps: int = _at(18, _STEPS, 0)  # of the caller's own MD
    high_carriers: tuple[bool, ...] = _at(range(25, 79, 9), _FLAG, (False,) * 6)
    pre_emphases: tuple[int, ...] = _at(range(26, 79, 9), _PRE_EMPHASIS, (0,) * 6)
    bit_rates: tuple[int, ...] = _at(range(30, 79, 9), _BIT_RATE, (0,) * 6)  # projected
    offset: float | None = _at(79, _OFFSET, None)  # Hz

    def answerer_band(self, symbol_rate: SymbolRate) -> Band:
        code = symbol_rate.code
        return Band(
            symbol_rate, self.high_carriers[code], self.pre_emphases[code], self.power_reduction
        )


@dataclass(frozen=True)
class Info1a(_Sequence):
    """How a duplex answerer wants the caller to send, and both symbol rates (Table 16)."""

    FRAMES = (_info_frame(50),)

    power_reduction: int = _at(12, _DECIBELS, 0)
    further_reduction: int = _at(15, _DECIBELS, 0)
    md_steps: int = _at(18, _STEPS, 0)  # of the answerer's own MD
    high_carrier: bool = _at(25, _FLAG, False)
    pre_emphasis: int = _at(26, _PRE_EMPHASIS, 0)
    bit_rate: int = _at(30, _BIT_RATE, 0)  # projected
    answerer_symbol_rate: SymbolRate = _at(34, _SYMBOL_RATE, SymbolRate.S3429)  # at which it sends
    caller_symbol_rate: SymbolRate = _at(37, _SYMBOL_RATE, SymbolRate.S3429)
    offset: float | None = _at(40, _OFFSET, None)

    @property
    def caller_band(self) -> Band:
        return Band(
            self.caller_symbol_rate, self.high_carrier, self.pre_emphasis, self.power_reduction
        )


@dataclass(frozen=True)
class PcmInfo1a(_Sequence):
    """The INFO1a of V.90 and V.92, which begin as V.34 does. Symbol rate 6 asks for PCM."""

    FRAMES = Info1a.FRAMES

    baud: int = _at(37, _Code(3, {6: RATE}.__getitem__, lambda _: 6), RATE)


@dataclass(frozen=True, kw_only=True)
class _Parameters(_Sequence):
    """What MP and MPh share: how the far end is to encode. Type 0 has no `precoder`."""

    FRAMES = _MP_FRAMES

    states: int = _at(29, _STATES, 16)  # of the trellis code
    non_linear: bool = _at(31, _FLAG, False)
    expanded: bool = _at(32, _FLAG, False)  # shaping
    rates: frozenset[int] = _at(35, _RATE_MASK, frozenset(BIT_RATES))
    asymmetric: bool = _at(50, _FLAG, False)  # The directions' rates may differ.
    precoder: Taps | None = _at(range(52, 153, 34), _TAP, None)


@dataclass(frozen=True)
class MPh(_Parameters):
    """Half-duplex modulation parameters (Tables 23 and 24)."""

    bit_rate: int = _at(20, _BIT_RATE, 33600)  # the highest
    control_rate: int = _at(27, _one_of((1200, 2400)), 1200)  # at which the far end is to send


@dataclass(frozen=True)
class MP(_Parameters):
    """Duplex modulation parameters (Tables 20 and 21)."""

    caller_bit_rate: int = _at(20, _BIT_RATE, 33600)  # the highest at which the caller is to send
    answerer_bit_rate: int = _at(24, _BIT_RATE, 33600)
    auxiliary: bool = _at(28, _FLAG, False)
    acknowledge: bool = _at(33, _FLAG, False)
