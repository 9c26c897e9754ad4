"""Our symbols against those that other makers' modems sent, from B1 on."""

import numpy as np
import pytest

from faxemu.dsp.levels import decibels, mean_power
from faxemu.dsp.v34.coder import Decoder, Encoder
from tests.dsp.v34.data_calls import HARDWARE, SOFTWARE, mode_of, read

# Seconds of ones from the start of B1, for the caller and the answerer, each with the state that
# its differential encoder starts in. The Acer's B1 opens with some 180 other bits.
ONES = dict.fromkeys(SOFTWARE, ((0.9, 0), (0.9, 0))) | {
    "3com-sportsterflash-28800-28800": ((0.5, 0), (0.5, 3)),
    "acer-acermodem56surf-31200-31200": (None, (0.4, 1)),
    "banksia-wavesp336-33600-33600": ((0.035, 1), (0.3, 3)),
    "conexant-rs56-31200-28800": ((0.04, 0), (0.3, 3)),
}


def snr(ours, theirs):
    return -decibels(mean_power(ours - theirs[: len(ours)]))


@pytest.mark.parametrize("name", ONES)
def test_ones_give_the_same_symbols(name):
    """No decoder has a part in this, and only the line's noise is left."""
    for (sent, theirs), ones in zip(read(name), ONES[name], strict=True):
        if ones:
            seconds, turns = ones
            bits = np.ones(round(seconds * mode_of(sent).bit_rate), np.uint8)
            assert snr(Encoder(mode_of(sent), turns).encode(bits), theirs) > 34


@pytest.mark.parametrize("name", SOFTWARE | HARDWARE)
def test_the_bits_of_a_whole_call_give_the_same_symbols(name):
    """One wrong step would leave the trellis encoder or the precoder on another path for good."""
    for sent, theirs in read(name):
        bits = Decoder(mode_of(sent)).decode(theirs)[: 8 * len(sent.data)]
        ours = Encoder(mode_of(sent)).encode(bits)
        assert len(ours) > 22_000
        assert snr(ours, theirs) > 35
