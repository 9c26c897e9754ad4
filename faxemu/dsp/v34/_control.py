# cython: boundscheck=True, wraparound=False, initializedcheck=False, cdivision=True
# distutils: define_macros=CYTHON_CCOMPLEX=0
"""The symbol loop of the control channel's receiver.

    matched filter, four times a symbol -> interpolator -> equaliser -> rotor -> nearest point

The timing follows Gardner's detector, which needs no decisions. The equaliser is short, since the
channel is only 1 kHz wide, so a symbol is known four symbols after it came.
"""

import numpy as np

from faxemu.dsp.levels import Complexes

STEPS = 4  # outputs of the matched filter to a symbol
DELAY = 2  # symbols from the equaliser's input to its middle
_STEPS, _TAPS = STEPS, 4 * DELAY + 1

# Loop gains, per symbol.
_PHASE_GAIN, _FREQUENCY_GAIN, _TIMING_GAIN, _TAP_GAIN = 0.15, 0.005, 0.1, 0.01
_DROPOUT, _CLICK = 0.1, 4.0  # powers outside of which a symbol teaches nothing
_SILENCE = 0.2  # the power of the last few symbols, below which there is no carrier


def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


def _between(filtered: Complexes, time: float) -> complex:
    """By the parabola through the three nearest."""
    middle = int(time + 0.5)
    part = time - middle
    at: complex = filtered[middle]
    before: complex = filtered[middle - 1]
    after: complex = filtered[middle + 1]
    return at + 0.5 * part * (after - before + part * (after + before - 2 * at))


class ControlTracker:
    """`time` is the place of the next symbol among the filter's outputs.

    `gain` brings that symbol to the points, and the carrier turns by `turn` radians a symbol.
    """

    def __init__(self, time: float, gain: complex, turn: float) -> None:
        self.time = time
        self.scale = abs(gain)
        self.rotor = gain / abs(gain)
        self.phase_step = -turn
        self.window = np.zeros(_TAPS, np.complex128)  # two to a symbol, the newest first
        self.taps = np.zeros(_TAPS, np.complex128)
        self.taps[_TAPS // 2] = 1
        self.power = 1.0  # of the last few symbols
        self.silent = 0  # symbols in a row
        self.error = 0.0  # the power by which the last 64 or so missed their points

    def run(self, filtered: Complexes, origin: int, points: Complexes, out: Complexes) -> int:
        """Put symbols in `out` for as long as `filtered` lasts, and return how many.

        With no `points` to decide among, the equaliser and the rotor learn nothing.
        """
        count = 0
        while count < out.shape[0] and self.time - origin + 2 < filtered.shape[0]:
            self._take(filtered, self.time - origin)
            symbol = 0j
            for tap in range(_TAPS):
                symbol += self.taps[tap] * self.window[tap]
            symbol *= self.rotor
            if points.shape[0] and _power(symbol) > _DROPOUT:
                self._learn(symbol, points)
            self._turn(self.phase_step)
            self.power += (_power(symbol) - self.power) / 4
            self.silent = self.silent + 1 if self.power < _SILENCE else 0
            out[count] = symbol
            count += 1
        return count

    def amplify(self, gain: float) -> None:
        self.scale *= gain
        for tap in range(_TAPS):
            self.window[tap] = gain * self.window[tap]

    def _take(self, filtered: Complexes, time: float) -> None:
        for tap in range(_TAPS - 1, 1, -1):
            self.window[tap] = self.window[tap - 2]
        self.window[1] = self.scale * _between(filtered, time - _STEPS / 2.0)
        self.window[0] = self.scale * _between(filtered, time)
        late = ((self.window[0] - self.window[2]) * self.window[1].conjugate()).real
        self.time += _STEPS - _TIMING_GAIN * max(-1.0, min(late, 1.0))

    def _learn(self, symbol: complex, points: Complexes) -> None:
        point = points[0]
        for index in range(1, points.shape[0]):
            if _power(points[index] - symbol) < _power(point - symbol):
                point = points[index]
        self.error += (min(_power(point - symbol), 1.0) - self.error) / 64
        if _power(symbol) > _CLICK:
            return
        step = _TAP_GAIN * (point - symbol) * self.rotor.conjugate()
        for tap in range(_TAPS):
            self.taps[tap] = self.taps[tap] + step * self.window[tap].conjugate()
        behind = (point * symbol.conjugate()).imag
        self.phase_step += _FREQUENCY_GAIN * behind
        self._turn(_PHASE_GAIN * behind)

    def _turn(self, radians: float) -> None:
        """By a small angle."""
        rotor = self.rotor * (1 + 1j * radians)
        self.rotor = rotor * (1.5 - 0.5 * _power(rotor))
