"""The receivers against libspandsp's: noise, speed and memory.

python -m benchmarks.dsp [noise] [speed] [memory]
"""

import subprocess
import sys
import tempfile
import time
import wave
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from faxemu.analysis.analyser import analyse
from faxemu.capture.importers import read_capture
from faxemu.codecs import t4
from faxemu.dsp.heard import Burst
from faxemu.dsp.levels import RATE
from faxemu.t30.carriers import FAST_CARRIERS, Carrier, Modulation
from tests import needs
from tests.dsp import calls, line, spandsp

TRIALS = 5
LOWEST, HIGHEST = 4.0, 36.0  # dB


def lowest_ratio(recovers: Callable[[float, int], bool]) -> float:
    """The lowest ratio of signal to noise, to 0.25 dB, at which most trials get every bit."""

    def mostly(ratio: float) -> bool:
        outcomes: list[bool] = []
        while max(outcomes.count(True), outcomes.count(False)) <= TRIALS // 2:
            outcomes.append(recovers(ratio, len(outcomes)))
        return outcomes[-1]

    low, high = LOWEST, HIGHEST
    while high - low > 0.25:
        middle = (low + high) / 2
        low, high = (low, middle) if mostly(middle) else (middle, high)
    return high


def we_recover(page, bursts, ratio, seed):
    sound = line.with_noise(line.spaced(*bursts), line.SENT_LEVEL - ratio, seed)
    return any(page in burst.data for burst in line.hear(sound, Burst))


def spandsp_recovers(carrier, page, bursts, ratio, seed):
    """It takes loud noise for a carrier, so it is spared any outside the bursts."""
    sounding = [burst[np.argmax(abs(burst) > 0.02) :] for burst in bursts]
    noisy = [line.spaced(line.with_noise(b, line.SENT_LEVEL - ratio, seed)) for b in sounding]
    return page in spandsp.demodulate(carrier, *noisy)[-1]


def noise() -> None:
    page = t4.encode(needs.chart(2), "mmr")
    print(f"Lowest signal-to-noise ratio (dB, noise over 0-4 kHz) for all of {len(page)} octets")
    print(f"{'':22}{'faxemu':>8}{'spandsp':>9}{'difference':>12}")
    for carrier in FAST_CARRIERS:
        for short in (False, True)[: 1 + (carrier.modulation is Modulation.V17)]:
            tcf = spandsp.modulate(carrier, bytes(carrier.bit_rate * 3 // 16))
            bursts = [tcf] * short + [spandsp.modulate(carrier, page, short)]
            ours = lowest_ratio(partial(we_recover, page, bursts))
            theirs = lowest_ratio(partial(spandsp_recovers, carrier, page, bursts))
            name = f"{carrier}{' short' * short}"
            print(f"{name:22}{ours:8.2f}{theirs:9.2f}{ours - theirs:+12.2f}")


def black_pixels(chart: int):
    return np.unpackbits(needs.chart(chart).rows, axis=1).astype(bool)


def cpu_seconds(work: Callable[[], object]) -> float:
    def once() -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    return min(once() for _ in range(3))


def speed() -> None:
    print("Times faster than real time, from a WAV file to decoded pages")
    print(f"{'':22}{'seconds':>8}{'mono':>8}{'stereo':>8}{'44.1 kHz stereo':>17}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for carrier in (Carrier.V17_14400, Carrier.V29_9600, Carrier.V27_4800, Carrier.V27_2400):
            sound = calls.spandsp_call(black_pixels(4), carrier, ecm=True)
            mono = calls.write_wav(folder / "mono.wav", sound.sum(axis=1))
            stereo = calls.write_wav(folder / "stereo.wav", sound)
            files = mono, stereo, calls.sox(stereo, folder / "cd.wav", "-r", "44100")
            seconds = len(sound) / RATE
            times = [cpu_seconds(lambda f=file: analyse(read_capture(f)[0])) for file in files]
            columns = (
                f"{seconds / t:{width}.0f}" for t, width in zip(times, (8, 8, 17), strict=True)
            )
            print(f"{carrier!s:22}{seconds:8.0f}{''.join(columns)}")


def peak_megabytes(path: Path) -> float:
    program = (
        "import sys; from faxemu.capture.importers import read_capture; read_capture(sys.argv[1]);"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    return int(subprocess.check_output([sys.executable, "-c", program, path])) / 1024


def memory() -> None:
    print("Peak memory in reading a stereo recording")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sound = calls.spandsp_call(black_pixels(1), Carrier.V17_14400, ecm=True)
        idle = line.with_noise(line.silence(120), -60).reshape(-1, 2)
        busy = idle + np.pad(sound, ((0, len(idle) - len(sound)), (0, 0)))
        for title, minutes in (
            ("a minute with one call", [busy]),
            ("an hour with one call", [busy] + [idle] * 59),
            ("an hour with 60 calls", [busy] * 60),
        ):
            with wave.open(str(folder / "long.wav"), "wb") as file:
                file.setparams((2, 2, RATE, 0, "NONE", ""))
                for minute in minutes:
                    file.writeframes(spandsp.to_pcm(minute).tobytes())
            print(f"{title:26}{peak_megabytes(folder / 'long.wav'):6.0f} MB")


if __name__ == "__main__":
    for part in (noise, speed, memory):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
            print()
