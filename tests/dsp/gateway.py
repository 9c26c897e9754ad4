"""Whole G.711 calls with the fax terminal of libspandsp, in virtual time, over imperfect lines."""

import random
from dataclasses import dataclass

import numpy as np

from faxemu.codecs.image import Bitmap
from faxemu.dsp.levels import dbm0, mean_power
from faxemu.voip import g711
from faxemu.voip.account import MediaChoice
from faxemu.voip.rtp import encode_rtp, parse_rtp
from firmware_sim.analogue import AnalogueLine, Impairments
from tests.dsp import spandsp
from tests.interop import fax_tiff
from tests.t30.harness import images_of
from tests.voip.bench import PEER_AUDIO, Script

QUIET = Impairments(noise=56)


@dataclass
class Path:
    """What happens between our line and the far machine."""

    line: Impairments = QUIET
    seed: int = 0
    echo: float = -99  # dB: our own signal, back from the far end
    delay: float = 0  # seconds, either way
    jitter: float = 0
    loss: float = 0  # of the packets to us
    ppm: float = 0  # by which the far machine's packets come too often
    suppresses_silence: bool = False


class Gateway:
    """Puts a libspandsp terminal in the place of the scripted peer's audio."""

    def __init__(self, script, terminal, path):
        script.peer_line.media.close()
        self.socket = script.network.open_udp(PEER_AUDIO, self._hear)
        self.script, self.terminal, self.path = script, terminal, path
        self.line = AnalogueLine(path.line, seed=path.seed)
        self.heard = [np.zeros(160)] * (2 + round(path.delay * 50))
        self.blocks = self.sequence = 0
        self.chance = random.Random(1)
        self._tick()

    def _hear(self, datagram, source):
        self.heard.append(g711.expand(parse_rtp(0, datagram, "ulaw").payload, "ulaw"))

    def _tick(self):
        path, clock = self.path, self.script.clock
        clock.after(0.02 / (1 + path.ppm / 1e6), self._tick)
        ours = self.heard.pop(0) if self.heard else np.zeros(160)
        self.terminal.hear(self.line.sound_in(ours))
        theirs = self.line.sound_out(self.terminal.read, 160)
        self.blocks += 1
        if path.suppresses_silence and dbm0(mean_power(theirs)) < -60:
            return
        self.sequence += 1
        payload = g711.compress(theirs + 10 ** (path.echo / 20) * ours, "ulaw")
        packet = encode_rtp(0, self.sequence, 160 * self.blocks, 7, payload, marker=False)
        if self.chance.random() >= path.loss:
            delay = path.delay + self.chance.uniform(0, path.jitter)
            clock.after(delay, lambda: self.socket.send(packet, self.script.our_audio))


def we_send(black, path, ecm, folder):
    script = Script(media=MediaChoice.G711)
    script.be_called(pages=[Bitmap.from_array(black)])
    Gateway(script, spandsp.Terminal(folder / "out.tif", False, ecm), path)
    result = script.result()
    script.wait(2)
    return result, fax_tiff.read(folder / "out.tif") if result.ok else []


def we_receive(black, path, ecm, folder):
    script = Script(media=MediaChoice.G711)
    script.call_us()
    Gateway(script, spandsp.Terminal(fax_tiff.write(folder / "in.tif", [black]), True, ecm), path)
    result = script.result()
    images = images_of(script.inbox.confirmed)
    return result, [np.unpackbits(image.rows, axis=1).astype(bool) for image in images]
