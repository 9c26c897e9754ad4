"""Finding a training, and telling which it is.

The spectral lines of the alternation give the family and a rough time. Correlation with the known
pattern gives the exact time.
"""

import numpy as np

from faxemu.dsp.buffer import BIN_HZ, Mask, Spectra, band_power, runs
from faxemu.dsp.demodulator import TAPS, Downconverter, Lock
from faxemu.dsp.levels import Complexes, mean_power, power_of
from faxemu.dsp.schemes import BANDS, Band, Scheme, scheme_of
from faxemu.t30.carriers import Carrier, Modulation

_FAINTEST = power_of(-72)
_LINES = sorted({(b.centre + n * b.baud // 2) // BIN_HZ for b in BANDS for n in (-1, 0, 1)})
_EARLY, LATE = 70, 300  # symbols searched around the end of the alternation; it may have a hole
PIECE = 64  # symbols correlated at once; the phase may wander from one piece to the next
_LEAST_LIKENESS = 0.2
ALTERNATION_SLICES = range(4, 16)  # that a real one fills, in V.29 and V.17
SYMBOLS_TO_RECOGNISE = LATE + 4 * PIECE  # after the alternation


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


def training_kinds(carrier: Carrier) -> tuple[bool, ...]:
    """Whether the training is short, for each kind that there is."""
    return (False, True) if carrier.modulation is Modulation.V17 else (False,)


def recognise(mixer: Downconverter, start: int, stop: int, carrier: Carrier) -> Scheme | None:
    """Which training follows an alternation, judged by `SYMBOLS_TO_RECOGNISE` symbols alone."""
    phase_step = carrier_offset(mixer, start, stop)
    schemes = (scheme_of(carrier, short) for short in training_kinds(carrier))
    return next(
        (s for s in schemes if locate(mixer, known_symbols(s)[: 4 * PIECE], stop, phase_step)),
        None,
    )


def lead_in(scheme: Scheme) -> int:
    """How much of the alternation is counted as known: a short pattern is too little alone."""
    return PIECE - len(scheme.pattern) if scheme.short else 0


def known_symbols(scheme: Scheme) -> Complexes:
    """The symbols known at any rate, scaled as at this one."""
    end = scheme.alternation[len(scheme.alternation) - lead_in(scheme) :]
    return np.concatenate([end, scheme.pattern])


def carrier_offset(mixer: Downconverter, start: int, stop: int) -> float:
    """The turn per symbol that undoes the carrier's offset: the alternation should repeat."""
    period, lag = mixer.band.period, 8
    halves = mixer.halves(start, period, int(2 * (stop - start) / period))
    return float(np.angle(np.vdot(halves[2 * lag :], halves[: -2 * lag]))) / lag


def locate(mixer: Downconverter, known: Complexes, near: int, phase_step: float) -> Lock | None:
    """A first lock at the start of `known`, with a bare equaliser."""
    period = mixer.band.period
    pieces = known[: min(len(known) // PIECE, 16) * PIECE].reshape(-1, PIECE)
    first, places = near - (_EARLY + PIECE // 2) * period, 2 * (_EARLY + LATE)
    halves = mixer.halves(first, period, places + 2 * pieces.size)
    halves *= np.exp(0.5j * phase_step * np.arange(len(halves)))
    spread = np.zeros((len(pieces), 2 * PIECE), np.complex128)
    spread[:, ::2] = pieces - pieces.mean()  # a plain carrier must not look like the pattern
    matches = np.array(
        [
            np.correlate(halves[2 * PIECE * index :][: places + 2 * PIECE - 1], piece)
            for index, piece in enumerate(spread)
        ]
    )
    strengths = (abs(matches) ** 2).mean(axis=0)
    # The patterns of V.27ter and V.29 repeat every 127 symbols, so the nearest match is favoured.
    distances = abs(first + np.arange(places) * period / 2 - near) / period
    place = int(np.argmax(strengths * np.interp(distances, (40, 127), (1, 0.75))))
    power = mean_power(halves[place : place + 2 * pieces.size])
    if strengths[place] <= _LEAST_LIKENESS * power * PIECE**2 * 2 * mean_power(spread.ravel()):
        return None
    phase_step += float(np.angle(np.vdot(matches[1:, place], matches[:-1, place]))) / PIECE
    bare = np.zeros(TAPS, np.complex128)
    return Lock(first + place * period / 2, period, complex(power**-0.5), phase_step, bare)
