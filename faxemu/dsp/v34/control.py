"""The signals of the control channel, and its transmitter (10.2.3.3 and 10.2.4).

The channel is duplex, at 600 baud: the caller sends on 1200 Hz and the answerer on 2400 Hz.
"""

import numpy as np

from faxemu.dsp.levels import Complexes, Samples
from faxemu.dsp.v34.dpsk import BAUD, Modulator600
from faxemu.dsp.v34.parameters import scrambler
from faxemu.dsp.v34.sequences import CLOCKWISE, S_BAR, S, constellation, nearest

POINTS = {1200: 4, 2400: 16}  # by bit rate; either set has the same mean power
TRAINING_RATE = 1200  # bit/s, of all up to E


def _pph() -> Complexes:
    """Equation 10-2 prints k - 1 for k - I, but only k - I gives the flat spectrum of a training
    signal, and other modems read it so."""
    k, i = np.divmod(np.arange(32), 2)
    return np.asarray(np.exp(1j * np.pi * (2 * k * (k - i) + 1) / 4))


PPH = _pph()
SH = np.concatenate([S[:24], S_BAR[:8]])  # with its inverse
AC = constellation(4)[[0, 2]]  # one period
ALT = b"\0\1"  # one period, of bits


class ControlTransmitter:
    """One burst. Each method returns the sound that is ready, and `finish` the rest."""

    def __init__(self, caller: bool, level: float) -> None:
        self._caller = caller
        self._modulator = Modulator600(caller, level)
        self._scrambler = scrambler(caller)
        self._bits = b""  # scrambled, and too few for a symbol
        self._turns = 0  # Z, of the differential encoder

    def signal(self, symbols: Complexes) -> Samples:
        """PPh, Sh or AC. The ALT that follows starts with a scrambler of zeros (10.2.4.2)."""
        self._scrambler, self._bits = scrambler(self._caller), b""
        self._turns = int(nearest(symbols[-1:], 4)[0])
        return self._modulator.modulate(symbols)

    def modulate(self, bits: bytes, rate: int = TRAINING_RATE) -> Samples:
        """Bits are one to an octet."""
        size = rate // BAUD
        bits = self._bits + self._scrambler.scramble(bits)
        count = len(bits) // size
        self._bits = bits[count * size :]
        groups = np.frombuffer(bits, np.uint8, count * size).reshape(count, size)
        values = groups @ (1 << np.arange(size))
        turns = (self._turns + np.cumsum(values)) % 4
        self._turns = int(turns[-1]) if count else self._turns
        return self._modulator.modulate(constellation(POINTS[rate])[values & ~3] * CLOCKWISE[turns])

    def finish(self) -> Samples:
        return self._modulator.finish()
