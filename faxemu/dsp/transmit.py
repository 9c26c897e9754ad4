"""Transmitters. Each returns one whole tone or burst, at `level` dBm0."""

import numpy as np

from faxemu.dsp.levels import RATE, Bits, Samples, unpack
from faxemu.dsp.modulators import FskModulator, QamModulator, tone_samples
from faxemu.dsp.schemes import scheme_of
from faxemu.t30.carriers import Carrier

__all__ = ["modulate", "tone"]

LEVEL = -14.0


def tone(name: str, seconds: float, level: float = LEVEL) -> Samples:
    """CNG, CED, or ANSam with its phase reversals."""
    return tone_samples(name, 0, round(seconds * RATE), level)


def v21(bits: Bits, level: float = LEVEL, channel: int = 2) -> Samples:
    """Bits as they are, with continuous phase. T.30 uses channel 2."""
    return FskModulator(level, channel).modulate(bits)


def modulate(
    carrier: Carrier,
    data: bytes,
    *,
    short_training: bool = False,
    echo_protection: bool = False,
    level: float = LEVEL,
) -> Samples:
    """Training, the octets of `data` from their low bits, and the turn-off sequence.

    V.21 has only the data. `echo_protection` puts a plain carrier and a pause first.
    """
    if carrier is Carrier.V21:
        return v21(unpack(data), level)
    modulator = QamModulator(scheme_of(carrier, short_training), level)
    training = modulator.train(echo_protection)
    return np.concatenate([training, modulator.modulate(unpack(data)), modulator.finish()])
