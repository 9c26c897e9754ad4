"""Whether two V.34 modems recover from a dropout, wherever in a call it falls.

python -m benchmarks.v34_dropouts [STEP]

One direction goes silent, at one time after another from phase 2 to the end of the first block's
turn. The line has noise, echo and 100 ppm of clock error.
"""

import sys

import numpy as np

from faxemu.dsp.v34.events import ControlUp, V8Begun
from firmware_sim.analogue import Impairments
from tests.dsp.v34.pair import Pair, page

LINE = Impairments(noise=34, clock=100)
CASES = (0.0, 0.02), (0.0, 0.2), (0.64, 0.3), (0.64, 2.0)  # the round trip and the dropout, seconds


def call(round_trip, direction=0, muted=()):
    """Returns the pair, and whether both blocks arrived."""
    pair = Pair(LINE, round_trip, echo=(0.01, -20))
    pair.stations[direction].muted = muted
    has_begun = pair.connect() and pair.command()
    return pair, has_begun and pair.deliver(page(6)) and pair.deliver(page(3, 100))


def main(step=0.1):
    for round_trip, dropout in CASES:
        plain, _ = call(round_trip)
        first = plain.answerer.times(V8Begun)[0] + round_trip + 0.8
        starts = np.arange(first, plain.source.times(ControlUp)[1] + round_trip, step)
        delays, failures = [], []
        for direction in 0, 1:
            for start in starts:
                pair, arrived = call(round_trip, direction, [(start, start + dropout)])
                if arrived:
                    delays.append(pair.now - plain.now)
                else:
                    failures.append(f"direction {direction} at {start:.2f} s")
        print(
            f"round trip {round_trip} s, dropout {dropout} s: {len(delays)} of {2 * len(starts)}"
            f" recover, at most {max(delays):.1f} s late",
            *failures,
            sep="\n  ",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
