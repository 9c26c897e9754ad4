"""Learning the line from a training.

Least squares on the known pattern gives the equaliser. The scrambled ones then give the rate, so
nothing need be taken from the DCS.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from faxemu.dsp.demodulator import (
    NO_SYMBOLS,
    TAPS,
    Demodulator,
    Downconverter,
    Lock,
    equalise,
    error_when_lost,
    relock,
    solve,
    with_echo,
)
from faxemu.dsp.levels import Complexes, mean_power
from faxemu.dsp.schemes import Scheme, scheme_of
from faxemu.dsp.training_search import (
    LATE,
    PIECE,
    carrier_offset,
    known_symbols,
    lead_in,
    locate,
    training_kinds,
)
from faxemu.t30.carriers import Carrier, Modulation

_WORST_ERROR = 0.4  # power, in a training that is worth following
_SURE = math.log(0.1)  # a cost of `_choose_rate` that no other equaliser need better
_TRIAL = 256  # symbols
_REFINING = 1024  # symbols
_CLEAR_OF_LOSS = 150  # symbols


@dataclass(frozen=True, slots=True)
class Training:
    scheme: Scheme
    start: float  # of the alternation, in samples
    lock: Lock  # at the first of the scrambled ones
    error: float  # power, against a signal of 1
    doubtful: int = 0  # symbols after `lock` that may still be training, if its start was a guess

    @property
    def data_start(self) -> float:
        """In samples."""
        return float(self.lock.later(self.scheme.ones).time)


def symbols_to_train(scheme: Scheme | None) -> int:
    """How many symbols `train` reads after the alternation. None is a short training unseen."""
    known = len(scheme.pattern) + len(scheme.bridge) if scheme else 0
    return known + (_TRIAL if known >= _REFINING else _REFINING) + LATE


def train(
    mixer: Downconverter,
    start: int,
    stop: int,
    earlier: Training | None,
    carriers: tuple[Carrier, ...] = (),
    end: float = math.inf,
) -> Training | None:
    """Learn from the training whose alternation was heard from sample `start` to `stop`.

    `earlier` is the last good burst of this band, with the lock that it ended on. `carriers`
    narrows the choice of rates, and `end` is where the signal stops, if that is known.
    """
    phase_step = carrier_offset(mixer, start, stop)
    carriers = carriers or mixer.band.carriers
    is_v17 = carriers[0].modulation is Modulation.V17
    training = None
    for short in training_kinds(carriers[0]):
        schemes = [scheme_of(carrier, short) for carrier in carriers]
        if lock := locate(mixer, known_symbols(schemes[0]), stop, phase_step):
            if earlier:  # the clock and the echo will not have changed
                lock = replace(
                    earlier.lock, time=lock.time, rotor=lock.rotor, phase_step=lock.phase_step
                )
            kept = earlier.lock if earlier and short else None
            training = _best_of(mixer, schemes, lock, kept, end)
            break
    if is_v17 and earlier and (not training or _is_far_worse(training, earlier)):
        training = without_pattern(mixer, start, earlier) or training
    return training if training and training.error < _WORST_ERROR else None


def _is_far_worse(training: Training, earlier: Training) -> bool:
    return training.scheme.short and training.error > max(10 * earlier.error, 0.02)


def without_pattern(
    mixer: Downconverter, start: int, earlier: Training, clear: int = _CLEAR_OF_LOSS
) -> Training | None:
    """Keep the earlier equaliser and lock on to the data, `clear` symbols after the training.

    One lost packet covers a short training's whole pattern, and a burst of noise any alternation.
    """
    carrier = earlier.scheme.carrier
    scheme = scheme_of(carrier, carrier.modulation is Modulation.V17)
    ones = replace(earlier.lock, time=start).later(len(symbols_before_ones(scheme)))
    lock = relock(mixer, scheme.constellation, ones.later(clear))
    demodulator = Demodulator(mixer, scheme.constellation, lock)
    demodulator.run(_TRIAL)
    error = _usual_power(demodulator.errors(0, _TRIAL))
    if error > error_when_lost(scheme.constellation) / 2:
        return None
    return Training(scheme, start, lock.later(-clear), error, _CLEAR_OF_LOSS)


def _best_of(
    mixer: Downconverter, schemes: list[Scheme], lock: Lock, earlier: Lock | None, end: float
) -> Training:
    """The training at the likeliest rate, refined on the first of the data if it was brief."""
    options = []
    if earlier is not None:
        options.append(_choose_rate(mixer, schemes, _resume(mixer, schemes[0], lock, earlier)))
    fresh = not options or options[0][0] > _SURE
    if fresh:
        # V.29's pattern differs with the rate; V.17's only in its scale.
        is_v29 = schemes[0].carrier.modulation is Modulation.V29
        for group in [[scheme] for scheme in schemes] if is_v29 else [schemes]:
            options.append(_choose_rate(mixer, group, _learn(mixer, group[0], lock)))
    _, training, ones = min(options, key=lambda option: option[0])
    symbols = int(min((end - training.lock.time) / lock.period, _REFINING))
    if fresh and len(training.scheme.pattern) < _REFINING and symbols >= _TRIAL:
        return _refine(mixer, training, ones, symbols)
    return training


def _usual_power(errors: Complexes) -> float:
    """The power of errors, leaving out what a click or a lost packet adds."""
    pieces = errors[len(errors) % PIECE :].reshape(-1, PIECE)
    return float(np.median((abs(pieces) ** 2).mean(axis=1))) + 1e-9


def _finish(scheme: Scheme, begun: Lock, ended: Lock, errors: Complexes) -> Training:
    start = begun.time - (len(scheme.alternation) - lead_in(scheme)) * begun.period
    return Training(scheme, start, ended, _usual_power(errors))


def _learn(mixer: Downconverter, scheme: Scheme, lock: Lock) -> Training:
    """Solve for the equaliser: first as if the clock and the carrier were right, then tracked."""
    known = known_symbols(scheme)
    span = min(len(known) // 3 & ~1, TAPS)
    opening = known[: 6 * PIECE]
    for _ in range(0 if scheme.short else 2):
        lock = replace(lock, taps=solve(mixer.rows(lock, len(opening)), opening, span))
        lock = _with_rates(mixer, scheme, lock, known[: 16 * PIECE])
    lock = replace(lock, taps=solve(mixer.rows(lock, len(opening)), opening, span))
    demodulator = Demodulator(mixer, scheme.constellation, lock, _before(scheme))
    demodulator.run(len(known), known)
    rows = demodulator.rows()[-2048:]
    taps = solve(rows, known[-len(rows) :], span)
    # A least-squares fit understates the error of the symbols that it was made on.
    errors = (equalise(rows, taps) - known[-len(rows) :]) / math.sqrt(1 - span / 1.5 / len(rows))
    ended = replace(demodulator.lock, taps=taps).later(len(scheme.bridge))
    if len(scheme.bridge):  # the other patterns repeat, which would hide the echo's delay
        ended = with_echo(replace(ended, echo_lag=0, echo_taps=None), errors, known)
    return _finish(scheme, lock, ended, errors)


def _with_rates(mixer: Downconverter, scheme: Scheme, lock: Lock, known: Complexes) -> Lock:
    """`lock` with the clock and carrier that tracking shows, once the loops have had time."""
    half = len(known) // 2
    demodulator = Demodulator(mixer, scheme.constellation, lock, _before(scheme))
    demodulator.run(half, known)
    midway = demodulator.lock
    demodulator.run(half, known[half:])
    ended = demodulator.lock
    return replace(lock, period=(ended.time - midway.time) / half, phase_step=ended.phase_step)


def _before(scheme: Scheme) -> Complexes:
    return scheme.alternation[: len(scheme.alternation) - lead_in(scheme)]


def _resume(mixer: Downconverter, scheme: Scheme, lock: Lock, earlier: Lock) -> Training:
    """Keep the earlier equaliser, and find only the timing, the phase and the gain."""
    known = known_symbols(scheme)

    def fit(time: float) -> tuple[float, Lock, Complexes]:
        trial = replace(earlier, time=time, rotor=lock.rotor)
        symbols = mixer.symbols(trial, len(known))
        turn = complex(np.vdot(known, known) / (np.vdot(known, symbols) + 1e-12))
        errors = symbols * turn - known
        return mean_power(errors), replace(trial, rotor=trial.rotor * turn), errors

    for reach, steps in ((3.0, 19), (0.2, 7), (0.04, 9)):
        times = lock.time + np.linspace(-reach, reach, steps) * lock.period
        _, best, errors = min(map(fit, times), key=lambda option: option[0])
        lock = replace(lock, time=best.time)
    return _finish(scheme, best, best.later(len(known)), errors)


def symbols_before_ones(scheme: Scheme) -> Complexes:
    return np.concatenate([scheme.alternation, scheme.pattern, scheme.bridge])


def _choose_rate(
    mixer: Downconverter, schemes: list[Scheme], training: Training
) -> tuple[float, Training, Complexes]:
    """The likeliest of `schemes`: its cost, its training, and its ones if they were as expected.

    A finer constellation always fits better, so each bit of a symbol must halve the error.
    """
    options = []
    for scheme in schemes:
        scale = scheme.constellation.scale / training.scheme.constellation.scale
        lock = replace(training.lock, rotor=training.lock.rotor * scale)
        demodulator = Demodulator(mixer, scheme.constellation, lock, symbols_before_ones(scheme))
        demodulator.run(_TRIAL)
        cost = math.log(_usual_power(demodulator.errors(0, _TRIAL)) * 2**scheme.constellation.bits)
        # Machines differ in the phase that V.17's ones start from.
        expected = [scheme.coded_ones(phase) for phase in range(4)]
        ones = min(expected, key=lambda ones: mean_power(ones - demodulator.received(0, len(ones))))
        if mean_power(ones - demodulator.received(0, len(ones))) > 0.5:
            cost, ones = cost + 1, NO_SYMBOLS
        options.append((cost, replace(training, scheme=scheme, lock=lock), ones))
    return min(options, key=lambda option: option[0])


def _refine(mixer: Downconverter, training: Training, ones: Complexes, count: int) -> Training:
    """Solve again on the receiver's own decisions, for as long as that helps."""
    scheme, best = training.scheme, math.inf
    lock = training.lock
    for _ in range(6 if scheme.short else 2):
        demodulator = Demodulator(mixer, scheme.constellation, lock, symbols_before_ones(scheme))
        demodulator.run(count, ones)
        error = _usual_power(demodulator.errors(0, count))
        if error >= best:
            break
        best, training = error, replace(training, lock=lock)
        decided = demodulator.decided(0, count)
        rows = demodulator.rows()
        taps = solve(rows, decided)
        lock = replace(
            lock, taps=taps, period=demodulator.lock.period, phase_step=demodulator.lock.phase_step
        )
        lock = with_echo(lock, (equalise(rows, taps) - decided)[count // 2 :], decided)
    return training
