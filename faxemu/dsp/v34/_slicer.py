# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
# distutils: define_macros=CYTHON_CCOMPLEX=0
"""The receiver's symbol loop: the phase and the gain, and each symbol's distance from the grid.

Whatever the signal, once the non-linear encoder and the precoder are undone its points have odd
coordinates (9.6.3.1). The nearest such point is a good enough guess to steer by wherever the
trellis code can be decoded at all, so nothing here waits for the decoder.
"""

from faxemu.dsp.levels import Complexes, Samples
from faxemu.dsp.v34._viterbi import Scale

# The power of the error on the grid is 2/3 for a signal that has nothing to do with it, and under
# 1/3 for one that can be decoded.
LOST = 0.46
_LOST = LOST  # compiled, the private names are C numbers

_FAR = 4096  # beyond every point, so that what is rounded down is positive

# Loop gains, per symbol.
_PHASE_GAIN, _FREQUENCY_GAIN, _LEVEL_GAIN, _SMOOTHING = 0.05, 3e-5, 0.005, 1 / 32


def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


def _to_odd(part: float) -> float:
    """The way to the nearest odd number."""
    pairs = int(max(0.0, min(part / 2 + _FAR, 2 * _FAR)))
    return 2 * (pairs - _FAR) + 1 - part


class Slicer:
    """`rotor` holds the gain and the phase, and turns by `spin` radians a symbol."""

    def __init__(self, scale: Scale) -> None:
        self.rotor = 1 + 0j
        self.spin = 0.0
        self.expect(scale, (0j, 0j, 0j))

    def expect(self, scale: Scale, taps: tuple[complex, complex, complex]) -> None:
        """A signal starts, of this scale and with these taps in its precoder."""
        self.scale = scale
        self.h1, self.h2, self.h3 = taps
        self.x1 = self.x2 = self.x3 = 0j
        self.recent = 0.0  # the smoothed power of the error

    def track(self, symbols: Complexes, misses: Samples, pulls: Complexes) -> None:
        """Turn `symbols` by the rotor, in place, and steer it.

        `misses` gets the power of each error, and `pulls` each error as it was before the rotor.
        While the signal is lost the pulls are 0, and the loops hold still.
        """
        for index in range(min(symbols.shape[0], misses.shape[0], pulls.shape[0])):
            symbols[index] = symbols[index] * self.rotor
            value = self._on_grid(symbols[index])
            error = _to_odd(value.real) + _to_odd(value.imag) * 1j
            misses[index] = _power(error)
            self.recent += _SMOOTHING * (misses[index] - self.recent)
            if self.recent > _LOST or _power(value) > 16 * self.scale.energy:
                error = 0j
            pulls[index] = error * self.rotor.conjugate() * self.scale.gain
            miss = error * value.conjugate() * (1 / self.scale.energy)
            self.spin += _FREQUENCY_GAIN * miss.imag
            angle = self.spin + _PHASE_GAIN * miss.imag
            self.rotor *= 1 - angle * angle / 2 + _LEVEL_GAIN * miss.real + angle * 1j

    def try_out(self, symbols: Complexes, rotors: Complexes, misses: Samples) -> None:
        """`misses` gets the mean power of the error that each of these rotors would leave.

        Nearly all are wrong, so a rotor is given up as soon as its errors are clearly too large.
        """
        for trial in range(min(rotors.shape[0], misses.shape[0])):
            total, count = 0.0, 0
            while count < symbols.shape[0] and total < _LOST * (count + 8):
                value = self._on_grid(symbols[count] * rotors[trial])
                count += 1
                total += _power(_to_odd(value.real) + _to_odd(value.imag) * 1j)
            misses[trial] = total / max(count, 1)
            self.x1 = self.x2 = self.x3 = 0j

    def _on_grid(self, symbol: complex) -> complex:
        """y(n) of 9-30."""
        sent = self.scale.restore(symbol)
        value = sent + self.h1 * self.x1 + self.h2 * self.x2 + self.h3 * self.x3
        self.x1, self.x2, self.x3 = sent, self.x1, self.x2
        return value
