"""Sound through the live receiver, a packet at a time."""

from dataclasses import dataclass, field

from faxemu.dsp import events
from faxemu.dsp.levels import RATE
from faxemu.dsp.live import LiveReceiver

PACKET = 160


@dataclass
class Received:
    """One carrier, and when its start and its end were reported."""

    on: events.CarrierOn
    on_at: float
    trained: events.Trained | None = None
    frames: list = field(default_factory=list)
    data: bytes = b""
    off: events.CarrierOff | None = None
    off_at: float = 0.0

    @property
    def good_frames(self):
        return [frame.octets for frame in self.frames if frame.good]


def timed_events(sound, expect=None, lost=(), size=PACKET):
    """Each event with the time at which it came. `lost` are the numbers of packets."""
    receiver = LiveReceiver()
    receiver.expect(expect)
    for number, at in enumerate(range(0, len(sound), size)):
        samples = sound[at : at + size] * (number not in lost)
        for event in receiver.feed(samples, number in lost):
            yield (at + size) / RATE, event


def receive(sound, expect=None, lost=(), size=PACKET):
    """Each carrier. This also checks that the events come in their proper order."""
    carriers = []
    for now, event in timed_events(sound, expect, lost, size):
        if isinstance(event, (events.ToneOn, events.ToneOff)):
            continue
        is_up = bool(carriers) and carriers[-1].off is None
        assert is_up != isinstance(event, events.CarrierOn)
        match event:
            case events.CarrierOn():
                carriers.append(Received(event, now))
            case events.Trained():
                carriers[-1].trained = event
            case events.FrameReceived():
                carriers[-1].frames.append(event)
            case events.DataReceived():
                assert carriers[-1].trained
                carriers[-1].data += event.data
            case events.CarrierOff():
                carriers[-1].off, carriers[-1].off_at = event, now
    return carriers
