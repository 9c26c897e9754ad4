# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True, cpow=True
"""The sample loop of the V.21 demodulator.

Eight times a bit, at each tick, a matched filter measures either tone. The balance is the one's
amplitude less the zero's. It differs most from its value a bit earlier in the middle of a bit that
follows a change of tone, so the mean phase of those differences gives the bit clock. That needs
neither a threshold nor feedback, and so has no false lock when the tones differ in level.
"""

import math

import numpy as np

from faxemu.dsp.levels import Bits, Samples

TICKS = 8  # to a bit
_TICKS, _SAMPLES_PER_TICK = TICKS, 8000.0 / 300.0 / TICKS

_ENVELOPE_DECAY = 0.985  # per tick
_CLOCK_GAIN = 0.04  # per tick. Many modems send V.8 at 27 samples a bit, which is 1.2% slow.
_BALANCE_GAIN = 0.1  # per change of tone
_MOST_IMBALANCE = 0.45  # half the difference between the tones' amplitudes, over their mean


class FskSlicer:
    """`filters` has a row for each tap: the real and imaginary parts for a one, then for a zero."""

    def __init__(self, filters: Samples) -> None:
        self.filters = filters
        self.tick = 0
        self.next_bit = 0.0  # ticks from now
        self.one = self.zero = self.envelope = 0.0  # amplitudes
        self.balances = np.zeros(TICKS)  # of the last bit
        self.cosines = np.cos(np.arange(TICKS) * math.tau / TICKS)
        self.sines = np.sin(np.arange(TICKS) * math.tau / TICKS)
        self.line_real = self.line_imag = 0.0  # the spectral line at the bit rate
        self.imbalance = self.swing = self.last_balance = self.margin = 0.0
        self.last_bit = 0

    def run(self, samples: Samples, origin: int, bits: Bits, measures: Samples) -> int:
        """Go as far as the samples from `origin` allow, and return how many bits were written.

        The three rows of `measures` get each bit's tick, power and margin.
        """
        count = 0
        while count < min(bits.shape[0], measures.shape[1]) and measures.shape[0] == 3:
            first = int(self.tick * _SAMPLES_PER_TICK + 0.5) - origin
            if not 0 <= first <= samples.shape[0] - self.filters.shape[0]:
                break
            self._filter(samples, first)
            balance = self.one - self.zero
            self._find_clock(balance)
            if self.next_bit < 0.5:
                bit = self._decide(balance)
                amplitude = max(self.one / (1 + self.imbalance), self.zero / (1 - self.imbalance))
                bits[count] = bit
                measures[0, count] = self.tick
                measures[1, count] = amplitude * amplitude / 2
                measures[2, count] = self.margin / (amplitude + 1e-12)
                count += 1
                self._schedule()
            self.next_bit -= 1
            self.tick += 1
        return count

    def _filter(self, samples: Samples, first: int) -> None:
        a = b = c = d = 0.0
        for tap in range(self.filters.shape[0]):
            sample = samples[first + tap]
            a += sample * self.filters[tap, 0]
            b += sample * self.filters[tap, 1]
            c += sample * self.filters[tap, 2]
            d += sample * self.filters[tap, 3]
        self.one, self.zero = (a * a + b * b) ** 0.5, (c * c + d * d) ** 0.5

    def _find_clock(self, balance: float) -> None:
        """A steady tone or a dropout has no weight, so the clock runs on through either."""
        place = self.tick % _TICKS
        self.envelope = max(self.one, self.zero, self.envelope * _ENVELOPE_DECAY, 1e-9)
        change = (balance - self.balances[place]) / self.envelope
        self.balances[place] = balance
        weight = _CLOCK_GAIN * min(change * change * change * change, 2.0)
        self.line_real += weight * (self.cosines[place] - self.line_real)
        self.line_imag += weight * (self.sines[place] - self.line_imag)

    def _schedule(self) -> None:
        late = math.atan2(self.line_imag, self.line_real) / math.tau * _TICKS - self.tick % _TICKS
        self.next_bit = _TICKS / 2 + (late + 2.5 * _TICKS) % _TICKS

    def _decide(self, balance: float) -> int:
        """Slice midway between the two tones, but never so far out that a steady one is misread."""
        limit = 0.35 * max(self.one, self.zero)
        threshold = max(-limit, min(self.imbalance * self.swing, limit))
        bit = int(balance > threshold)
        self.margin = abs(balance - threshold)
        if bit != self.last_bit:
            swing = abs(balance - self.last_balance) / 2 + 1e-12
            imbalance = (balance + self.last_balance) / 2 / swing
            imbalance = max(-_MOST_IMBALANCE, min(imbalance, _MOST_IMBALANCE))
            self.imbalance += _BALANCE_GAIN * (imbalance - self.imbalance)
            self.swing += (swing - self.swing) / 4
        self.last_bit, self.last_balance = bit, balance
        return bit
