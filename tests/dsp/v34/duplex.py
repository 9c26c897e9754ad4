"""Duplex calls from INFO1c on, with what clause 11 allows and no recording of ours has."""

from dataclasses import dataclass, field, replace

import numpy as np

from faxemu.dsp.levels import RATE
from faxemu.dsp.transmit import LEVEL
from faxemu.dsp.v34.coder import Encoder
from faxemu.dsp.v34.dpsk import Modulator600, differential
from faxemu.dsp.v34.info import MP, Info1a, Info1c
from faxemu.dsp.v34.parameters import Band, Mode, SymbolRate, scrambler
from faxemu.dsp.v34.sequences import PP, S_BAR, S, constellation, trn
from faxemu.dsp.v34.transmitter import Modulator

J = {4: "0000100110010001", 16: "0000110110010001"}
J_END = "1111100110010001"


@dataclass
class End:
    """One modem. It asks for each of `asks` in turn, and sends data at each of `bit_rates`."""

    asks: list[MP] = field(default_factory=lambda: [MP()])
    bit_rates: tuple[int, ...] = (33600,)
    band: Band = field(default_factory=lambda: Band(SymbolRate.S3429))
    md: np.ndarray | None = None  # symbols
    points: int = 4  # of its phase 4
    trn_seconds: float = 0.3
    renegotiation_trn_seconds: float = 0.0


def _coded(caller, points, seconds, bits):
    """So long a TRN, and then these bits as J, MP and E are sent."""
    size, count = points.bit_length() - 1, round(3429 * seconds)
    bits = scrambler(caller).scramble(b"\1" * (count * size) + bits + bytes(-len(bits) % size))
    values = np.frombuffer(bits, np.uint8).reshape(-1, size) @ (1 << np.arange(size))
    turns = np.cumsum(values[count:]) + (values[count - 1] if count else 0)
    sent = constellation(points)[values[count:] // 4 * 4 + turns % 4]
    return np.concatenate([trn(caller, points, count), sent])


def _phase_3(end, far, caller):
    md = [] if end.md is None else [end.md, S, S_BAR]
    j = bytes(map(int, 20 * J[far.points] + J_END * caller))
    return np.concatenate([S, S_BAR, *md, PP, _coded(caller, 4, end.trn_seconds, j)])


def _rest(end, far, caller, data_seconds):
    symbols = []
    for turn, (mp, bit_rate) in enumerate(zip(end.asks, end.bit_rates, strict=True)):
        bits = 3 * mp.bits() + 2 * replace(mp, acknowledge=True).bits() + b"\1" * 20
        symbols += [S, S_BAR] if turn or not caller else []
        how = (4, end.renegotiation_trn_seconds) if turn else (end.points, end.trn_seconds)
        symbols.append(_coded(caller, *how, bits))
        if bit_rate:
            asked = far.asks[turn]
            mode = Mode(end.band.symbol_rate, bit_rate, caller, asked.states, asked.expanded)
            mode = replace(mode, taps=far.asks[0].precoder or mode.taps)
            symbols.append(Encoder(mode).encode(np.ones(round(bit_rate * data_seconds), np.uint8)))
    return np.concatenate(symbols)


def _sound(end, symbols):
    modulator = Modulator(end.band, LEVEL)
    return np.concatenate([modulator.modulate(symbols), modulator.finish()])


def info_sound(caller, info):
    modulator = Modulator600(caller, LEVEL)
    points = differential(bytes(30) + info.bits())
    return np.concatenate([modulator.modulate(points), modulator.finish()])


def duplex_call(caller, answerer, data_seconds=1.0):
    """Its sound, with the caller on the left."""
    info1c = info_sound(True, Info1c(high_carriers=(answerer.band.high_carrier,) * 6))
    info1a = Info1a(
        high_carrier=caller.band.high_carrier,
        caller_symbol_rate=caller.band.symbol_rate,
        answerer_symbol_rate=answerer.band.symbol_rate,
    )
    opening = [np.zeros(len(info1c)), info_sound(False, info1a), np.zeros(RATE * 7 // 100)]
    right = np.concatenate([*opening, _sound(answerer, _phase_3(answerer, caller, False))])
    training = _phase_3(caller, answerer, True)
    symbols = np.concatenate([training, _rest(caller, answerer, True, data_seconds)])
    start = len(right) - len(S)  # Each modem's S ends the other's J.
    left = np.concatenate([info1c, np.zeros(start - len(info1c)), _sound(caller, symbols)])
    pause = start + round((len(training) - len(S)) * caller.band.symbol_rate.period) - len(right)
    rest = _sound(answerer, _rest(answerer, caller, False, data_seconds))
    right = np.concatenate([right, np.zeros(pause), rest])
    length = max(len(left), len(right))
    return np.stack([np.pad(side, (0, length - len(side))) for side in (left, right)], axis=1)
