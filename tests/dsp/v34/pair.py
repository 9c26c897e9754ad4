"""Two whole modems on a line in virtual time, and as much of T.30 as it takes to try them."""

from random import Random

import numpy as np

from faxemu.dsp.events import FrameReceived
from faxemu.dsp.levels import RATE
from faxemu.dsp.v34.events import ControlUp, Ended, PrimaryUp
from faxemu.dsp.v34.modem import HalfDuplexModem
from firmware_sim.analogue import Channel, Echo, Impairments
from tests.dsp.line import through_g711

PACKET = 160
COMMAND, RESPONSE = b"\xff\x13\xbf\x00\x00\x00\x07", b"\xff\x13\x8c"
CLEAN = Impairments()


def page(count, seed=0):
    return [b"\xff\x03\x06" + bytes([n]) + Random(seed + n).randbytes(256) for n in range(count)]


class Station:
    """What it sends in the spans of `muted` is lost, and the far end is told so if `is_marked`."""

    def __init__(self, modem):
        self.modem = modem
        self.log = []  # each event, with its time
        self.packets = []
        self.muted, self.is_marked = [], False

    @property
    def sent(self):
        return np.concatenate(self.packets)

    def events(self, kind):
        return [event for _, event in self.log if isinstance(event, kind)]

    def times(self, kind):
        return [t for t, event in self.log if isinstance(event, kind)]

    @property
    def frames(self):
        return [frame.octets for frame in self.events(FrameReceived) if frame.good]


class Pair:
    """`echo` is the seconds and the dB at which each end hears itself."""

    def __init__(self, line=CLEAN, round_trip=0.0, echo=None, seed=0, caller=None, answerer=None):
        self.caller = Station(HalfDuplexModem(is_caller=True, **caller or {}))
        self.answerer = Station(HalfDuplexModem(is_caller=False, **answerer or {}))
        self.stations = self.caller, self.answerer
        self.source, self.recipient = self.stations[:: 1 if self.caller.modem.is_source else -1]
        self._delay = round(round_trip / 2 * RATE / PACKET)
        self._echoes = [Echo(*(echo or (0, -200))) for _ in self.stations]
        self.change_line(line, seed)

    def change_line(self, line, seed=0):
        self._channels = [Channel(line, 2 * seed + n) for n in range(2)]

    @property
    def now(self):
        return len(self.caller.packets) * PACKET / RATE

    @property
    def has_ended(self):
        return all(station.events(Ended) for station in self.stations)

    def tick(self):
        for station, echo in zip(self.stations, self._echoes, strict=True):
            station.packets.append(station.modem.read(PACKET))
            echo.put(station.packets[-1])
        for near, far, channel, echo in zip(
            self.stations, self.stations[::-1], self._channels, self._echoes, strict=True
        ):
            index = len(far.packets) - 1 - self._delay
            is_muted = any(start <= index * PACKET / RATE < stop for start, stop in far.muted)
            sound = np.zeros(PACKET) if index < 0 or is_muted else far.packets[index]
            is_lost = is_muted and far.is_marked
            heard = through_g711(echo.added_to(channel.feed(sound)))
            near.modem.feed(heard * (not is_lost), is_lost)
            for event in near.modem.take_events():
                near.log.append((self.now, event))
                if near is self.recipient and getattr(event, "octets", b"") == COMMAND:
                    near.modem.send_frame(RESPONSE)

    def run(self, seconds, until=lambda: False):
        """Whether that came true in so many seconds."""
        end = self.now + seconds
        while self.now < end and not until() and not self.has_ended:
            self.tick()
        return bool(until())

    def await_next(self, station, kind, seconds=30):
        count = len(station.events(kind))
        return self.run(seconds, lambda: len(station.events(kind)) > count)

    def connect(self):
        return self.run(40, lambda: all(station.events(ControlUp) for station in self.stations))

    def command(self):
        """Whether it was answered in three tries."""
        count = len(self.source.frames)
        for _ in range(3):
            self.source.modem.send_frame(COMMAND)
            self.run(30, lambda: not self.source.modem.is_sending)
            if self.run(3, lambda: len(self.source.frames) > count):
                return True
        return False

    def block(self, frames):
        """One turn, and the command after it."""
        modem = self.source.modem
        modem.turn_to_primary()
        self.await_next(self.source, PrimaryUp)
        for frame in frames:
            modem.send_frame(frame)
        modem.turn_to_control()
        return self.await_next(self.source, ControlUp, 60) and self.command()

    def deliver(self, frames, tries=6):
        """Whether all arrived, with those that were missing sent again as ECM does."""
        for _ in range(tries):
            missing = [frame for frame in frames if frame not in self.recipient.frames]
            if not missing or not self.block(missing):
                break
        return set(frames) <= set(self.recipient.frames)
