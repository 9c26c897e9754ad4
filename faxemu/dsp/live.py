"""The receiving half of a live call: sound goes in, and events come out as soon as they are known.

It has the demodulators of the `Listener`, which reads recordings and may look seconds ahead.
"""

import numpy as np

from faxemu.dsp.buffer import HOP, SampleBuffer
from faxemu.dsp.events import CarrierOn, LineEvent, ToneOff, ToneOn
from faxemu.dsp.levels import RATE, Samples
from faxemu.dsp.live_fast import LiveFastReceiver
from faxemu.dsp.live_v21 import LiveV21Receiver
from faxemu.dsp.tones import ToneReceiver
from faxemu.t30.carriers import Carrier

_STEP = 160  # samples
_TONE_STEP = 6 * HOP
_KEPT = 3 * RATE  # the longest training, and the search around it


class LiveReceiver:
    """Listens for CNG, CED, V.21 and every fast carrier at once.

    A fax call is half duplex. To keep it from hearing the echo of a carrier that this end is
    sending, feed it zeros for that time.
    """

    def __init__(self) -> None:
        self._buffer = buffer = SampleBuffer()
        self._tones = [ToneReceiver(buffer, name) for name in ("CNG", "CED")]
        self._sounding: set[str] = set()
        self._v21 = LiveV21Receiver(buffer)
        self._fast = LiveFastReceiver(buffer)

    def expect(self, carrier: Carrier | None) -> None:
        """Take every training of this modulation to be at this rate, as a DCS or +FRM says.

        With None, or for another modulation, the rate is found from the training. Whether a
        training is short is always found, and the equaliser is kept from one burst to the next.
        """
        self._fast.expected = carrier

    def feed(self, samples: Samples, lost: bool = False) -> list[LineEvent]:
        """What is now known, in order. A carrier is held through sound that was `lost`."""
        events: list[LineEvent] = []
        buffer, start = self._buffer, 0
        while start < len(samples):
            stop = start + _STEP - buffer.end % _STEP
            buffer.append(np.asarray(samples[start:stop], np.float64), lost)
            start = stop
            if buffer.end % _STEP == 0:
                events += self._tone_events() + self._carrier_events()
                buffer.forget_before(buffer.end - _KEPT)
        return events

    def _tone_events(self) -> list[LineEvent]:
        events: list[LineEvent] = []
        stop = self._buffer.slices * HOP
        for receiver in self._tones:
            name = receiver.name
            if self._fast.carrier and name not in self._sounding:
                receiver.position = stop
            if stop - receiver.position < _TONE_STEP:
                continue
            receiver.advance(stop)
            if name not in self._sounding and receiver.onset is not None:
                self._sounding.add(name)
                events.append(ToneOn(receiver.onset, name))
            elif name in self._sounding and receiver.onset is None:
                self._sounding.remove(name)
                events.append(ToneOff(receiver.last_end, name))
        return events

    def _carrier_events(self) -> list[LineEvent]:
        """One kind of carrier ends the other, however short the gap between them was."""
        events = self._v21.step()
        if self._fast.carrier and self._v21.is_on:
            events = self._fast.end() + events
        fast = self._fast.step()
        if any(isinstance(event, CarrierOn) for event in fast):
            events += self._v21.end()
        return events + fast
