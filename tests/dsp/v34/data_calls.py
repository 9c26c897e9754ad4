"""The recordings of other makers' modems in ../shared/data/v34. All are duplex data calls."""

import functools
from unittest import mock

import numpy as np

from faxemu.dsp.levels import RATE
from faxemu.dsp.v34 import burst
from faxemu.dsp.v34.coder import Decoder
from faxemu.dsp.v34.data_call import read_data_call
from faxemu.dsp.v34.parameters import Band, SymbolRate
from faxemu.voip import g711
from tests import needs

_2800, _3000, _3200, _3429 = (Band(SymbolRate(code)) for code in range(2, 6))
# When INFO1a ends, and the bands of the caller and the answerer that INFO1a and INFO1c give.
SOFTWARE = {
    "software-4800": (9.17, _3429, _3429),
    "software-14400": (9.17, _3429, _3429),
    "software-24000": (9.17, _3429, _3429),
    "software-33600": (9.17, _3429, _3429),
    "software-2800-baud": (9.17, _2800, _2800),
    "software-3000-baud": (9.17, _3000, _3000),
    "software-3200-baud": (9.17, _3200, _3200),
}
HARDWARE = {
    "3com-sportsterflash-28800-28800": (14.33, _3429, _3429),
    "acer-acermodem56surf-31200-31200": (10.83, _3200, _3200),
    "banksia-wavesp336-33600-33600": (11.34, _3429, _3429),
    "conexant-rs56-31200-28800": (10.97, _3200, Band(SymbolRate.S3200, high_carrier=True)),
}


def after_info1(name):
    """The arguments for `read_data_call`: the two channels, and the band of each."""
    start, *bands = (SOFTWARE | HARDWARE)[name]
    wav = needs.shared(f"data/v34/{name}.wav").read_bytes()
    sound = wav[wav.index(b"data") + 8 :]
    samples = (
        g711.expand(sound, "ulaw") if name in SOFTWARE else np.frombuffer(sound, "<i2") / 2**15
    )
    return *samples.reshape(-1, 2)[round(start * RATE) :].T, *([band] for band in bands)


@functools.cache
def read(name):
    """For the caller and the answerer, the `Direction` and the equalised symbols from B1 on."""
    symbols = {True: [], False: []}

    class Tapped(Decoder):
        def __init__(self, mode):
            super().__init__(mode)
            self.taken = symbols[mode.caller]

        def decode(self, block):
            self.taken.append(block.copy())
            return super().decode(block)

    with mock.patch.object(burst, "Decoder", Tapped):
        caller, answerer = read_data_call(*after_info1(name))
    return (caller, np.ravel(symbols[True])), (answerer, np.ravel(symbols[False]))


def mode_of(direction):
    """None of these calls changes its rate."""
    ((_, mode),) = direction.modes
    return mode
