"""Trials of the V.21 receivers, which the tests and the benchmark share."""

import numpy as np

from faxemu.dsp import transmit
from faxemu.dsp.heard import Burst
from faxemu.dsp.levels import RATE, dbm0, mean_power, unpack
from faxemu.modem import hdlc
from faxemu.t30.carriers import Carrier
from tests.dsp import line, live, spandsp

ALIGNMENTS = 80  # samples, after which three bits have passed
FRAMES = [b"\xff\x03\x20\xad\x00\x36" + bytes(6), bytes.fromhex("ff1380000e78")]
_DATA = hdlc.encode(FRAMES, opening=32, closing=2)


def burst(twist, by_line):
    """With the zero's tone `twist` dB over the one's, by the line's slope or by the transmitter."""
    if by_line:
        sound = line.sloped(
            line.sent(Carrier.V21, _DATA), [1600, 1900], [-0.75 * twist, 0.75 * twist]
        )
    else:
        sound = transmit.modulate(Carrier.V21, _DATA)
        bits = unpack(_DATA)[np.arange(len(sound)) * 300 // RATE]
        sound = sound * 10 ** (-twist * bits.astype(float) / 20)
    return sound * 10 ** ((line.SENT_LEVEL - dbm0(mean_power(sound))) / 20)


def trials(twist, offset, ratio, by_line=True, alignments=range(ALIGNMENTS)):
    """The burst at each alignment, in noise from 0 to 4 kHz that is `ratio` dB below it."""
    sound = line.shifted(burst(twist, by_line), offset)
    for alignment in alignments:
        padded = np.pad(sound, (1600 + alignment, 1600))
        yield line.with_noise(padded, line.SENT_LEVEL - ratio, seed=alignment)


def recording_reads(sound):
    return [f.octets for b in line.hear(sound, Burst) for f in b.frames if f.good] == FRAMES


def live_reads(sound):
    return [frame for burst in live.receive(sound) for frame in burst.good_frames] == FRAMES


def spandsp_reads(sound):
    (bits,) = spandsp.demodulate(Carrier.V21, sound)
    return [octets for octets, good, _ in hdlc.Deframer().feed(bits) if good] == FRAMES
