# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
# distutils: define_macros=CYTHON_CCOMPLEX=0
"""The symbol loop that the fast receivers share.

    baseband -> matched filter, twice a symbol -> equaliser -> rotor -> less echo -> Viterbi

The distance from each result to the point decided on then corrects the timing, the equaliser,
the rotor (phase and gain) and the echo canceller. A constellation without a code is a trellis of
one state.
"""

import numpy as np

from faxemu.dsp.constellations import CELLS, EXTENT, Constellation
from faxemu.dsp.levels import Complexes, Samples

RING = 8192  # symbols remembered; a power of two
DEPTH = 24  # symbols after which a decision is final
ECHO_TAPS = 24
# Compiled, the private names are C numbers.
_LAST_SLOT, _DEPTH, _ECHO_TAPS, _CELLS, _EXTENT = RING - 1, DEPTH, ECHO_TAPS, CELLS, EXTENT

# Loop gains, per symbol.
_PHASE_GAIN, _FREQUENCY_GAIN, _LEVEL_GAIN = 0.12, 0.0006, 0.004
_TIMING_GAIN, _CLOCK_GAIN = 0.005, 1e-5
_TAP_GAIN, _ECHO_GAIN = 0.0004, 0.001
_MOST_DRIFT = 0.004  # of the symbol clock
_CLICK = 4.0  # the power of an error that must not throw the loops
_SILENCE, _DROPOUT = 0.02, 10  # the power of an input, and how many such in a row are a dropout


def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


def _cell(part: float) -> int:
    place = (part + _EXTENT) * (_CELLS / (2 * _EXTENT))
    return int(min(place, _CELLS - 1)) if place > 0 else 0


def _filtered(baseband: Complexes, pulses: Samples, time: float) -> complex:
    """The filter's output for the samples from `time` on. `pulses` has a row for each fraction."""
    if not 0 <= time <= baseband.shape[0] - pulses.shape[1]:  # every other index is masked
        raise IndexError("the filter has run off its samples")
    whole = int(time)
    row = int((time - whole) * pulses.shape[0])
    real = imag = 0.0
    for tap in range(pulses.shape[1]):
        real += baseband[whole + tap].real * pulses[row, tap]
        imag += baseband[whole + tap].imag * pulses[row, tap]
    return real + imag * 1j


def resample(
    baseband: Complexes, pulses: Samples, time: float, step: float, out: Complexes
) -> None:
    for index in range(out.shape[0]):
        out[index] = _filtered(baseband, pulses, time + index * step)


class Tracker:
    """`time` is where the next filter input starts, and `period` the samples to a symbol.

    The rings hold, for symbol number n at n % RING: what was received, the point it was taken for
    and its label, the rotor that was applied, and (at twice that) the equaliser's two inputs.
    """

    def __init__(self, pulses: Samples, constellation: Constellation, period: float) -> None:
        self.pulses = pulses
        self.points = constellation.points
        self.ways_in = constellation.ways_in
        self.candidates = constellation.candidates
        self.nominal_period = self.period = period
        self.time = 0.0
        self.rotor = 1 + 0j
        self.phase_step = 0.0  # radians a symbol
        self.count = 0
        self.undecided = 0  # how many of the last symbols may yet be revised
        self.silent = 0  # inputs in a row
        self.coasting = 0  # symbols for which the loops hold still, as through a dropout
        self.echo_lag = 0  # symbols to the first echo tap; 0 for none
        self.taps = np.zeros(0, np.complex128)
        self.window = np.zeros(0, np.complex128)
        self.echo_taps = np.zeros(ECHO_TAPS, np.complex128)
        self.received = np.zeros(RING, np.complex128)
        self.decided = np.zeros(RING, np.complex128)
        self.labels = np.zeros(RING, np.intc)
        self.rotors = np.zeros(RING, np.complex128)
        self.inputs = np.zeros(2 * RING, np.complex128)
        states = len(constellation.ways_in)
        self.costs = np.zeros((2, states))
        self.distances = np.zeros(states)
        self.nearest = np.zeros(states, np.intc)
        self.survivors = np.zeros((32, states, 2), np.intc)  # the earlier state, and the label
        self.path = np.zeros(32, np.intc)  # the states of the best path
        self.last_error = self.last_point = 0j

    def run(self, baseband: Complexes, origin: int, count: int, known: Complexes) -> None:
        """Take `count` symbols from samples that start at `origin`. The first may be `known`."""
        for index in range(count):
            slot = self.count & _LAST_SLOT
            self._take_inputs(baseband, origin, slot)
            value = self._equalised() * self.rotor
            self.rotors[slot] = self.rotor
            self.received[slot] = value - self._echo()
            if index < known.shape[0]:
                self.decided[slot] = known[index]
            else:
                self._measure(self.received[slot])
                self._trace_back(self._extend_paths())
            error = 0j if self.coasting else self.decided[slot] - self.received[slot]
            self._adapt(value, self.decided[slot], error)
            self.count += 1

    def _take_inputs(self, baseband: Complexes, origin: int, slot: int) -> None:
        kept = self.window.shape[0] - 2
        for tap in range(kept):
            self.window[tap] = self.window[tap + 2]
        for half in range(2):
            value = _filtered(baseband, self.pulses, self.time - origin)
            self.window[kept + half] = value
            self.inputs[2 * slot + half] = value
            self.time += self.period / 2
            self.silent = self.silent + 1 if _power(value * self.rotor) < _SILENCE else 0
        self.coasting = max(self.coasting - 1, kept // 2 if self.silent >= _DROPOUT else 0)

    def _equalised(self) -> complex:
        total = 0j
        for tap in range(self.taps.shape[0]):
            total += self.taps[tap] * self.window[tap]
        return total

    def _echo(self) -> complex:
        total = 0j
        if self.echo_lag:
            for tap in range(_ECHO_TAPS):
                slot = (self.count - self.echo_lag - tap) & _LAST_SLOT
                total += self.echo_taps[tap] * self.decided[slot]
        return total

    def _measure(self, value: complex) -> None:
        """Find the nearest point of each subset, among those that the map names for this cell."""
        cell = _cell(value.real) * _CELLS + _cell(value.imag)
        for subset in range(self.candidates.shape[1]):
            least, nearest = 1e30, 0
            for rank in range(self.candidates.shape[2]):
                label = self.candidates[cell, subset, rank]
                distance = _power(value - self.points[label])
                nearest = label if distance < least else nearest
                least = min(distance, least)
            self.distances[subset], self.nearest[subset] = least, nearest

    def _extend_paths(self) -> int:
        """Keep the cheapest way into each state, and return the cheapest state."""
        now, row = self.count & 1, self.count & 31
        lowest, best = 1e300, 0
        for state in range(self.ways_in.shape[0]):
            least, chosen = 1e300, 0
            for way in range(self.ways_in.shape[1]):
                cost = self.costs[1 - now, self.ways_in[state, way, 0]]
                cost += self.distances[self.ways_in[state, way, 1]]
                chosen = way if cost < least else chosen
                least = min(cost, least)
            self.costs[now, state] = least
            self.survivors[row, state, 0] = self.ways_in[state, chosen, 0]
            self.survivors[row, state, 1] = self.nearest[self.ways_in[state, chosen, 1]]
            best = state if least < lowest else best
            lowest = min(least, lowest)
        return best

    def _trace_back(self, state: int) -> None:
        """Revise the decisions, back to where the best path joins the one that was best before."""
        self.undecided = min(self.undecided + 1, _DEPTH)
        for age in range(self.undecided):
            row, slot = (self.count - age) & 31, (self.count - age) & _LAST_SLOT
            if age and self.path[row] == state:
                break
            self.path[row] = state
            label = self.survivors[row, state, 1]
            self.labels[slot] = label
            self.decided[slot] = self.points[label]
            state = self.survivors[row, state, 0]

    def _adapt(self, value: complex, point: complex, error: complex) -> None:
        if _power(error) > _CLICK:
            error = 0j
        self._adapt_taps(error)
        # Mueller and Mueller: when late, a symbol holds some of the next and lacks the last.
        early = (point.conjugate() * self.last_error - self.last_point.conjugate() * error).real
        self.last_error, self.last_point = error, point
        self.time += _TIMING_GAIN * early * self.period
        drift = self.period / self.nominal_period - 1 + _CLOCK_GAIN * early
        self.period = self.nominal_period * (1 + max(-_MOST_DRIFT, min(drift, _MOST_DRIFT)))
        miss = error * value.conjugate()
        self.phase_step += _FREQUENCY_GAIN * miss.imag
        angle = self.phase_step + _PHASE_GAIN * miss.imag
        self.rotor *= 1 - angle * angle / 2 + _LEVEL_GAIN * miss.real + angle * 1j

    def _adapt_taps(self, error: complex) -> None:
        # The rotor holds the gain, so times the rotor the inputs have a power of about 1.
        push = error * self.rotor.conjugate() * _TAP_GAIN
        for tap in range(self.taps.shape[0]):
            self.taps[tap] = self.taps[tap] + push * self.window[tap].conjugate()
        if self.echo_lag:
            push = error * _ECHO_GAIN
            for tap in range(_ECHO_TAPS):
                slot = (self.count - self.echo_lag - tap) & _LAST_SLOT
                self.echo_taps[tap] = self.echo_taps[tap] - push * self.decided[slot].conjugate()
