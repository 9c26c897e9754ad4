"""V.34's coding alone: ECM frames lost at the noise that `snr_needed` names, and the cost.

python -m benchmarks.v34_coder
"""

import time
from collections.abc import Callable
from itertools import product

import numpy as np

from faxemu.dsp.v34.coder import Decoder, Encoder, snr_needed
from faxemu.dsp.v34.parameters import TRELLIS_STATES, Band, Mode, SymbolRate
from faxemu.dsp.v34.transmitter import Transmitter

FRAMES, FRAME_BITS = 4000, 2048
PACKET_SECONDS = 0.02


def share_of_a_core(work: Callable, whole: np.ndarray, seconds: float) -> tuple[float, list]:
    """Done a packet at a time, as in a live call. Returns the share and the results."""
    pieces = np.array_split(whole, round(seconds / PACKET_SECONDS))
    start = time.process_time()
    results = [work(piece) for piece in pieces]
    return (time.process_time() - start) / seconds, results


def main() -> None:
    random = np.random.default_rng(1)
    bits = random.integers(0, 2, FRAMES * FRAME_BITS, np.uint8)
    print(f"bit/s  states  SNR (dB)  lost of {FRAMES}  sending  decoding")
    for bit_rate, states in product((33600, 14400), TRELLIS_STATES):
        mode = Mode(SymbolRate.S3429, bit_rate, True, states, expanded=True)
        snr, seconds = snr_needed(mode), len(bits) / bit_rate
        transmitter, decoder = Transmitter(Band(mode.symbol_rate), -14), Decoder(mode)
        transmitter.start(mode)
        sending, _ = share_of_a_core(transmitter.modulate, bits, seconds)
        symbols = Encoder(mode).encode(np.pad(bits, (0, mode.data_frame_bits)))
        symbols += random.normal(0, 10 ** (-snr / 20) / 2**0.5, 2 * len(symbols)).view(complex)
        decoding, pieces = share_of_a_core(decoder.decode, symbols, seconds)
        wrong = np.concatenate([*pieces, decoder.finish()])[: len(bits)] != bits
        lost = wrong.reshape(FRAMES, FRAME_BITS).any(axis=1).sum()
        print(f"{bit_rate:5}  {states:6}  {snr:8.1f}  {lost:12}  {sending:7.2%}  {decoding:8.2%}")


if __name__ == "__main__":
    main()
