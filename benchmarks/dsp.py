"""The receivers against libspandsp's: noise, V.21, the cost of a live call, speed and memory.

python -m benchmarks.dsp [noise] [v21] [live] [speed] [memory]
"""

import subprocess
import sys
import tempfile
import time
import wave
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from faxemu.analysis.analyser import analyse
from faxemu.capture.importers import read_capture
from faxemu.codecs import t4
from faxemu.dsp.heard import Burst
from faxemu.dsp.levels import RATE
from faxemu.dsp.live import LiveReceiver
from faxemu.dsp.transmitter import LiveTransmitter
from faxemu.t30.carriers import FAST_CARRIERS, Carrier, Modulation
from faxemu.voip import g711
from faxemu.voip.jitter import JitterBuffer
from tests import needs
from tests.dsp import calls, line, spandsp
from tests.dsp import live as live_trials
from tests.dsp import v21 as v21_trials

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


def noisy(sound, ratio, seed):
    return line.through_g711(line.with_noise(sound, line.SENT_LEVEL - ratio, seed))


def we_recover(page, bursts, ratio, seed):
    return any(
        page in burst.data for burst in line.hear(noisy(line.spaced(*bursts), ratio, seed), Burst)
    )


def live_recovers(carrier, page, bursts, ratio, seed):
    received = live_trials.receive(noisy(line.spaced(*bursts), ratio, seed), carrier)
    return any(page in burst.data for burst in received)


def spandsp_recovers(carrier, page, bursts, ratio, seed):
    """It takes loud noise for a carrier, so it is spared any outside the bursts."""
    sounding = [burst[np.argmax(abs(burst) > 0.02) :] for burst in bursts]
    return (
        page
        in spandsp.demodulate(carrier, *(line.spaced(noisy(b, ratio, seed)) for b in sounding))[-1]
    )


def noise() -> None:
    page = t4.encode(needs.chart(2), "mmr")
    print(f"Lowest signal-to-noise ratio (dB, noise over 0-4 kHz) for all of {len(page)} octets")
    print(f"{'':22}{'recording':>10}{'live':>8}{'spandsp':>9}{'live less spandsp':>19}")
    for carrier in FAST_CARRIERS:
        for short in (False, True)[: 1 + (carrier.modulation is Modulation.V17)]:
            tcf = spandsp.modulate(carrier, bytes(carrier.bit_rate * 3 // 16))
            bursts = [tcf] * short + [spandsp.modulate(carrier, page, short)]
            ours = lowest_ratio(partial(we_recover, page, bursts))
            live = lowest_ratio(partial(live_recovers, carrier, page, bursts))
            theirs = lowest_ratio(partial(spandsp_recovers, carrier, page, bursts))
            name = f"{carrier}{' short' * short}"
            print(f"{name:22}{ours:10.2f}{live:8.2f}{theirs:9.2f}{live - theirs:+19.2f}")


def v21() -> None:
    print("Bursts of two V.21 frames that are read whole, at each of 80 alignments")
    print(f"{'':42}{'of':>6}{'recording':>10}{'live':>8}{'spandsp':>9}")
    readers = v21_trials.recording_reads, v21_trials.live_reads, v21_trials.spandsp_reads
    grid = list(product((-6, -3, 3, 6), (-16, 16), (True, False)))
    cases = [("up to 6 dB between the tones, 16 Hz, 10 dB", 10, grid)]
    cases += [(f"6 dB between the tones, 16 Hz, {n} dB", n, [(6, 16, True)]) for n in (6, 3)]
    cases += [(f"equal tones, no offset, {n} dB", n, [(0, 0, True)]) for n in (6, 3, 0)]
    for title, ratio, lines in cases:
        read = [
            [reads(sound) for reads in readers]
            for twist, offset, by_line in lines
            for sound in v21_trials.trials(twist, offset, ratio, by_line)
        ]
        recording, live, theirs = np.sum(read, axis=0)
        print(f"{title:42}{len(read):6}{recording:10}{live:8}{theirs:9}")


def live() -> None:
    print("Microseconds of CPU for 20 ms of a live call: G.711, the jitter buffer and the modems")
    print(f"{'':22}{'sending':>8}{'receiving':>10}{'at worst':>10}")
    page = t4.encode(needs.chart(4), "mmr")[:20_000]
    for carrier in (Carrier.V17_14400, Carrier.V29_9600, Carrier.V27_4800):
        transmitter, buffer, receiver = LiveTransmitter(), JitterBuffer(), LiveReceiver()
        transmitter.start_carrier(carrier)
        transmitter.send_data(page)
        transmitter.stop()
        receiver.expect(carrier)
        times, data = [], b""
        while transmitter.is_sending or page not in data:
            number, start = len(times), time.thread_time()
            payload = g711.compress(transmitter.read(160), "alaw")
            sent = time.thread_time()
            buffer.put(number / 50, 1, number, 160 * number, g711.expand(payload, "alaw"))
            events = [e for audio in buffer.take(number / 50) for e in receiver.feed(*audio)]
            times.append((sent - start, time.thread_time() - sent))
            data += b"".join(getattr(event, "data", b"") for event in events)
            assert number < 3000, "the page did not arrive"
        sending, receiving = 1e6 * np.mean(times, axis=0)
        print(f"{carrier!s:22}{sending:8.0f}{receiving:10.0f}{1e6 * np.max(times):10.0f}")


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
    for part in (noise, v21, live, speed, memory):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
            print()
