"""Whole calls with ECM on G.711 as the noise rises, ours beside libspandsp's on the same line.

python -m benchmarks.noisy_line [SEEDS [SNR ...]]

libspandsp takes noise above -48 dBm0 for a carrier, so the second table is of a line whose loss
keeps the noise under that.
"""

import sys
import tempfile
from pathlib import Path
from statistics import median, median_low
from typing import NamedTuple

import numpy as np

import firmware_sim
from faxemu.voip.rtp_stream import PACKET_SAMPLES, PACKET_SECONDS
from firmware_sim.analogue import AnalogueLine, Impairments
from tests import needs
from tests.dsp import gateway, spandsp
from tests.dsp.line import through_g711
from tests.interop import fax_tiff

RATIOS = (40, 30, 24, 22, 20, 18, 16, 14, 12, 10, 8, 6)  # dB
LOSSES = (0, 26)  # dB
MOST_SECONDS = 600  # Two of libspandsp's terminals can wait for each other for ever.


class Call(NamedTuple):
    pages: list  # black pixels; none if the call failed
    bit_rate: int
    seconds: float


def ours(black, line, seed, folder):
    """In MMR, as libspandsp sends it. By default the page would go in a third fewer bytes."""
    source = fax_tiff.write(folder / "in.tif", [black])
    faults = [f"noise:{line.noise}", f"loss:{line.loss}"]
    result = firmware_sim.loopback(source, sender="ecm", faults=faults, seed=seed)
    pages = [~np.array(image) for image in result.images if result.ok]
    return Call(pages, result.bit_rate, result.line_seconds)


def theirs(black, line, seed, folder):
    caller = spandsp.Terminal(fax_tiff.write(folder / "in.tif", [black]), True, ecm=True)
    answerer = spandsp.Terminal(folder / "out.tif", False, ecm=True)
    wire, seconds = AnalogueLine(line, seed=seed), 0.0
    while None in (caller.code, answerer.code) and seconds < MOST_SECONDS:
        answerer.hear(through_g711(wire.sound_out(caller.read, PACKET_SAMPLES)))
        caller.hear(wire.sound_in(through_g711(answerer.read(PACKET_SAMPLES))))
        seconds += PACKET_SECONDS
    pages = fax_tiff.read(folder / "out.tif") if caller.code == 0 else []
    return Call(pages, caller.bit_rate, seconds)


def mixed(direction):
    def call(black, line, seed, folder):
        result, pages = direction(black, gateway.Path(line, seed), True, folder)
        return Call(pages, result.bit_rate, result.line_seconds)

    return call


PAIRS = {
    "faxemu": ours,
    "spandsp": theirs,
    "faxemu to spandsp": mixed(gateway.we_send),
    "spandsp to faxemu": mixed(gateway.we_receive),
}


def summary(pair, black, line, seeds):
    exact = []
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder:
            call = pair(black, line, seed, Path(folder))
        exact += [call] * np.array_equal(call.pages, [black])
    if not exact:
        return f"{0:>7}{'':14}"
    rate, seconds = median_low(c.bit_rate for c in exact), median(c.seconds for c in exact)
    return f"{len(exact):>7}{rate:>7}{seconds:>5.0f} s"


def main(seeds=5, *ratios):
    black = np.unpackbits(needs.chart(1).rows, axis=1).astype(bool)
    print(f"ITU chart 1: exact pages in {seeds} calls, and their median final rate and line time")
    for loss in LOSSES:
        print(f"\nWith {loss} dB of loss\nSNR" + "".join(f"{name:>21}" for name in PAIRS))
        for ratio in ratios or RATIOS:
            line = Impairments(noise=ratio, loss=loss)
            columns = (summary(pair, black, line, seeds) for pair in PAIRS.values())
            print(f"{ratio:3}{''.join(columns)}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
