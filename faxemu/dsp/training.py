"""Finding a training, and learning the line from it.

The spectral lines of the alternation give the family and a rough time. Correlation with the known
pattern gives the exact time, and least squares the equaliser. The scrambled ones then give the
rate, so nothing is taken from the DCS.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from faxemu.dsp.buffer import BIN_HZ, Mask, Spectra, band_power, runs
from faxemu.dsp.demodulator import (
    NO_SYMBOLS,
    TAPS,
    Demodulator,
    Downconverter,
    Lock,
    equalise,
    solve,
    with_echo,
)
from faxemu.dsp.levels import Complexes, mean_power, power_of
from faxemu.dsp.relock import error_when_lost, relock
from faxemu.dsp.schemes import BANDS, Band, Scheme, scheme_of
from faxemu.t30.carriers import Carrier, Modulation

_FAINTEST = power_of(-72)
_LINES = sorted({(b.centre + n * b.baud // 2) // BIN_HZ for b in BANDS for n in (-1, 0, 1)})
_EARLY, _LATE = 70, 300  # symbols searched around the end of the alternation; it may have a hole
_PIECE = 64  # symbols correlated at once; the phase may wander from one piece to the next
_LEAST_LIKENESS = 0.2
_WORST_ERROR = 0.4  # power, in a training that is worth following
_SURE = math.log(0.1)  # a cost of `_choose_rate` that no other equaliser need better
_TRIAL = 256  # symbols
_REFINING = 1024  # symbols
_CLEAR_OF_LOSS = 150  # symbols

ALTERNATION_SLICES = range(4, 16)  # that a real one fills, in V.29 and V.17
SYMBOLS_TO_RECOGNISE = _LATE + 4 * _PIECE  # after the alternation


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


def alternates(spectra: Spectra, band: Band) -> Mask:
    """The slices that hold little but the carrier and a line half the baud rate either side."""
    total = band_power(spectra)
    low, centre, high = (
        spectra[:, (band.centre + n * band.baud // 2) // BIN_HZ] for n in (-1, 0, 1)
    )
    if band.carriers[0].modulation is Modulation.V27:  # reversals leave no carrier
        fits = (low + high > 0.55 * total) & (np.minimum(low, high) > 0.02 * total)
    else:  # a long line may all but lose one of the outer lines
        fits = (low + centre + high > 0.55 * total) & (
            np.minimum(centre, low + high) > 0.05 * total
        )
    return np.asarray(fits & (total > _FAINTEST))


def first_alternation(spectra: Spectra) -> tuple[int, int, Band] | None:
    """The start and stop of the first run of slices that alternate, and in which band."""
    # Whatever the band, two lines or three hold over half of the power.
    if not (spectra[:, _LINES].sum(axis=1) > np.maximum(band_power(spectra), _FAINTEST) / 2).any():
        return None
    found = [(*run, band) for band in BANDS for run in runs(alternates(spectra, band))[:1]]
    return min(found, key=lambda run: run[:2], default=None)


def _kinds(carrier: Carrier) -> tuple[bool, ...]:
    """Whether the training is short, for each kind that there is."""
    return (False, True) if carrier.modulation is Modulation.V17 else (False,)


def recognise(mixer: Downconverter, start: int, stop: int, carrier: Carrier) -> Scheme | None:
    """Which training follows an alternation, judged by `SYMBOLS_TO_RECOGNISE` symbols alone."""
    phase_step = _phase_step(mixer, start, stop)
    schemes = (scheme_of(carrier, short) for short in _kinds(carrier))
    return next(
        (s for s in schemes if _locate(mixer, _known_symbols(s)[: 4 * _PIECE], stop, phase_step)),
        None,
    )


def symbols_to_train(scheme: Scheme | None) -> int:
    """How many symbols `train` reads after the alternation. None is a short training unseen."""
    known = len(scheme.pattern) + len(scheme.bridge) if scheme else 0
    return known + (_TRIAL if known >= _REFINING else _REFINING) + _LATE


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
    phase_step = _phase_step(mixer, start, stop)
    carriers = carriers or mixer.band.carriers
    is_v17 = carriers[0].modulation is Modulation.V17
    training = None
    for short in _kinds(carriers[0]):
        schemes = [scheme_of(carrier, short) for carrier in carriers]
        if lock := _locate(mixer, _known_symbols(schemes[0]), stop, phase_step):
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


def _lead_in(scheme: Scheme) -> int:
    """How much of the alternation is counted as known: a short pattern is too little alone."""
    return _PIECE - len(scheme.pattern) if scheme.short else 0


def _known_symbols(scheme: Scheme) -> Complexes:
    """The symbols known at any rate, scaled as at this one."""
    lead_in = scheme.alternation[len(scheme.alternation) - _lead_in(scheme) :]
    return np.concatenate([lead_in, scheme.pattern])


def _phase_step(mixer: Downconverter, start: int, stop: int) -> float:
    """The turn per symbol that undoes the carrier's offset: the alternation should repeat."""
    period, lag = mixer.band.period, 8
    halves = mixer.halves(start, period, int(2 * (stop - start) / period))
    return float(np.angle(np.vdot(halves[2 * lag :], halves[: -2 * lag]))) / lag


def _locate(mixer: Downconverter, known: Complexes, near: int, phase_step: float) -> Lock | None:
    """A first lock at the start of `known`, with a bare equaliser."""
    period = mixer.band.period
    pieces = known[: min(len(known) // _PIECE, 16) * _PIECE].reshape(-1, _PIECE)
    first, places = near - (_EARLY + _PIECE // 2) * period, 2 * (_EARLY + _LATE)
    halves = mixer.halves(first, period, places + 2 * pieces.size)
    halves *= np.exp(0.5j * phase_step * np.arange(len(halves)))
    spread = np.zeros((len(pieces), 2 * _PIECE), np.complex128)
    spread[:, ::2] = pieces - pieces.mean()  # a plain carrier must not look like the pattern
    matches = np.array(
        [
            np.correlate(halves[2 * _PIECE * index :][: places + 2 * _PIECE - 1], piece)
            for index, piece in enumerate(spread)
        ]
    )
    strengths = (abs(matches) ** 2).mean(axis=0)
    # The patterns of V.27ter and V.29 repeat every 127 symbols, so the nearest match is favoured.
    distances = abs(first + np.arange(places) * period / 2 - near) / period
    place = int(np.argmax(strengths * np.interp(distances, (40, 127), (1, 0.75))))
    power = mean_power(halves[place : place + 2 * pieces.size])
    if strengths[place] <= _LEAST_LIKENESS * power * _PIECE**2 * 2 * mean_power(spread.ravel()):
        return None
    phase_step += float(np.angle(np.vdot(matches[1:, place], matches[:-1, place]))) / _PIECE
    bare = np.zeros(TAPS, np.complex128)
    return Lock(first + place * period / 2, period, complex(power**-0.5), phase_step, bare)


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
    pieces = errors[len(errors) % _PIECE :].reshape(-1, _PIECE)
    return float(np.median((abs(pieces) ** 2).mean(axis=1))) + 1e-9


def _finish(scheme: Scheme, begun: Lock, ended: Lock, errors: Complexes) -> Training:
    start = begun.time - (len(scheme.alternation) - _lead_in(scheme)) * begun.period
    return Training(scheme, start, ended, _usual_power(errors))


def _learn(mixer: Downconverter, scheme: Scheme, lock: Lock) -> Training:
    """Solve for the equaliser: first as if the clock and the carrier were right, then tracked."""
    known = _known_symbols(scheme)
    span = min(len(known) // 3 & ~1, TAPS)
    opening = known[: 6 * _PIECE]
    for _ in range(0 if scheme.short else 2):
        lock = replace(lock, taps=solve(mixer.rows(lock, len(opening)), opening, span))
        lock = _with_rates(mixer, scheme, lock, known[: 16 * _PIECE])
    lock = replace(lock, taps=solve(mixer.rows(lock, len(opening)), opening, span))
    demodulator = Demodulator(mixer, scheme.constellation, lock, _before(scheme))
    demodulator.run(len(known), known)
    rows = demodulator.rows()[-2048:]
    taps = solve(rows, known[-len(rows) :], span)
    # A fit flatters the symbols that it was made on.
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
    return scheme.alternation[: len(scheme.alternation) - _lead_in(scheme)]


def _resume(mixer: Downconverter, scheme: Scheme, lock: Lock, earlier: Lock) -> Training:
    """Keep the earlier equaliser, and find only the timing, the phase and the gain."""
    known = _known_symbols(scheme)

    def fit(time: float) -> tuple[float, Lock, Complexes]:
        trial = replace(earlier, time=time, rotor=lock.rotor)
        symbols = equalise(mixer.rows(trial, len(known)), trial.taps)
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
