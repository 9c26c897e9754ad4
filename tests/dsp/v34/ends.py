"""Two procedures of the start-up, joined by a line in virtual time."""

import numpy as np

from faxemu.dsp.levels import RATE
from faxemu.dsp.v34.line import Line
from firmware_sim.analogue import Channel, Echo, Impairments
from tests.dsp.line import through_g711

LEVEL = -14.0
CLEAN = Impairments()


class End:
    """`procedure` is given the line. `spoilt` are the spans of time in which its sound is lost."""

    def __init__(self, procedure, spoilt=()):
        self.line = Line()
        self.result = self.ended = None
        self._steps = procedure(self.line)
        self._spoilt = spoilt
        self._sent = []

    @property
    def sent(self):
        return np.concatenate(self._sent)

    def exchange(self, heard, count):
        self.line.feed(heard)
        if self.ended is None:
            try:
                next(self._steps)
            except StopIteration as end:
                self.result, self.ended = end.value, self.line.now
        t = self.line.now
        self._sent.append(self.line.read(count))
        return self._sent[-1] * (not any(start <= t < stop for start, stop in self._spoilt))


def connect(*ends, round_trip=0.0, impairments=CLEAN, echo=None, packet=160, seconds=15, seed=0):
    """Run both to their ends, and a little more. A packet takes its own length to cross as well."""
    channels = [Channel(impairments, 2 * seed + n) for n in range(2)]
    delays = [Echo(round_trip / 2, 0) for _ in ends]
    echoes = [Echo(*(echo or (0, -200))) for _ in ends]
    heard = [np.zeros(0)] * 2
    for tick in range(seconds * RATE // packet):
        sent = [end.exchange(sound, packet) for end, sound in zip(ends, heard, strict=True)]
        for n in range(2):
            delays[n].put(sent[1 - n])
            echoes[n].put(sent[n])
            far = channels[n].feed(delays[n].added_to(np.zeros(packet)))
            heard[n] = through_g711(echoes[n].added_to(far))
        if all(end.ended is not None and end.ended + 0.3 < tick * packet / RATE for end in ends):
            break
    return [end.result for end in ends]


def playing(samples):
    """A procedure that only sends this."""

    def procedure(line):
        line.send(samples)
        yield from line.wait_until(0)

    return procedure
