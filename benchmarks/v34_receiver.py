"""V.34's primary-channel receiver on G.711: the rate that it asks for, and what then fails.

python -m benchmarks.v34_receiver

Each line carries a training and one burst of 20 s at 3429 baud, heard 20 ms at a time.
"""

import time

from faxemu.dsp.v34.receiver import PrimaryReceiver
from firmware_sim.analogue import Impairments, impair
from tests.dsp import line
from tests.dsp.v34.bursts import call

SECONDS = 20


def noisy(noise: float):
    return lambda sound: impair(sound, Impairments(noise=noise, clock=200, offset=7))


LINES = {
    "clean": lambda sound: sound,
    "G.711 twice": lambda sound: impair(line.through_g711(sound), Impairments(clock=30)),
    **{f"noise {noise} dB, 200 ppm, 7 Hz": noisy(noise) for noise in (36, 31, 26, 20, 15, 10)},
    "a poor channel": line.distorted,
    "a poor channel, noise 31 dB": lambda sound: noisy(31)(line.distorted(sound)),
    "10 degrees of phase jitter": line.jittered,
}


def main() -> None:
    spent, receive = [], PrimaryReceiver.receive

    def timed(receiver: PrimaryReceiver) -> bytes:
        start = time.process_time()
        data = receive(receiver)
        spent.append(time.process_time() - start)
        return data

    PrimaryReceiver.receive = timed
    print(f"{'line':32}  SNR (dB)  bit/s  precoded  frames lost  of a core")
    for name, change in LINES.items():
        spent.clear()
        outcome = call(lambda sound, f=change: line.through_g711(f(sound)), seconds=SECONDS)
        mode, lost = outcome.mode, f"{outcome.lost} of {len(outcome.sent)}"
        print(
            f"{name:32}  {outcome.trained_snr:8.1f}  {mode.bit_rate:5}  "
            f"{'yes' if any(mode.taps) else 'no':>8}  {lost:>11}  {sum(spent) / SECONDS:9.2%}"
        )


if __name__ == "__main__":
    main()
