"""A training and a burst of ECM frames, sent down a line to the primary channel's receiver."""

from dataclasses import dataclass

import numpy as np

from faxemu.dsp.buffer import SampleBuffer
from faxemu.dsp.levels import RATE, unpack
from faxemu.dsp.v34.parameters import Band, SymbolRate
from faxemu.dsp.v34.receiver import PrimaryReceiver, Stage
from faxemu.dsp.v34.transmitter import Transmitter
from faxemu.modem import hdlc
from tests.dsp.line import SENT_LEVEL, silence

FASTEST = Band(SymbolRate.S3429)
TRN_SECONDS = 0.35
DATA_AT = 1.5  # seconds, when the burst's S starts
PACKET = 160


def training(band, points=4, seconds=TRN_SECONDS):
    """The sound until the burst starts."""
    sound = np.concatenate(
        [silence(0.07), Transmitter(band, SENT_LEVEL).train(True, points, seconds)]
    )
    return np.concatenate([sound, silence(DATA_AT)[len(sound) :]])


def frames_for(mode, seconds):
    random = np.random.default_rng(mode.bit_rate)
    return [random.bytes(260) for _ in range(int(seconds * mode.bit_rate / 2150))]


def burst(band, mode, frames):
    transmitter = Transmitter(band, SENT_LEVEL)
    bits = unpack(hdlc.encode(frames, opening=4))
    return np.concatenate(
        [transmitter.start(mode), transmitter.modulate(bits), transmitter.finish()]
    )


class Recipient:
    def __init__(self, band, points=4, seconds=TRN_SECONDS):
        self.heard = SampleBuffer()
        self.receiver = PrimaryReceiver(self.heard, band, caller=True)
        self.receiver.expect_training(0, points, band.symbol_rate.symbols_in(seconds))

    def hear(self, samples, piece=PACKET):
        """The data in this sound. Only a second of it is kept, as in a live call."""
        data = b""
        for start in range(0, len(samples), piece):
            self.heard.append(samples[start : start + piece])
            data += self.receiver.receive()
            self.heard.forget_before(self.heard.end - RATE)
        return data

    def hear_burst(self, mode, samples, piece=PACKET):
        """The frames in it, with None for a bad one."""
        self.receiver.expect_data(self.heard.end, mode)
        frames = hdlc.Deframer().feed(self.hear(samples, piece))
        return [frame if good else None for frame, good, _ in frames]


@dataclass
class Outcome:
    mode: object
    trained_snr: float
    receiver: PrimaryReceiver
    sent: list
    received: list

    @property
    def lost(self):
        return len(set(self.sent) - set(self.received))


def call(line, band=FASTEST, mode=None, seconds=1.0, piece=PACKET):
    """Train through `line`, a function of the whole sound, and send a burst in `mode`, or else in
    the mode that the receiver asks for."""
    recipient, before = Recipient(band), training(band)
    recipient.hear(line(before)[:RATE], piece)
    assert recipient.receiver.stage is Stage.TRAINED
    mode, snr = mode or recipient.receiver.request(), recipient.receiver.snr
    frames = frames_for(mode, seconds)
    sound = line(np.concatenate([before, burst(band, mode, frames), silence(0.2)]))
    received = recipient.hear_burst(mode, sound[RATE:], piece)
    return Outcome(mode, snr, recipient.receiver, frames, received)
