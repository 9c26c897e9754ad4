"""The fax signals that a media stream carries, whether as T.38 or as audio."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

from faxemu.dsp.levels import Samples
from faxemu.findings import Rule
from faxemu.modem.hdlc import bits_on_line
from faxemu.t30.carriers import Carrier

if TYPE_CHECKING:
    from faxemu.dsp.v34.modem import HalfDuplexModem

FindingHandler = Callable[[Rule, str], None]


def frame_bits(octets: bytes) -> int:
    """What a frame takes on a telephone line, with its FCS, inserted zeros and two flags."""
    return bits_on_line(octets) + 16


class SignalSink(Protocol):
    """Takes one direction's tones and carriers, one at a time. Octets are as in Class 1."""

    def start_tone(self, name: str) -> None: ...

    def start_carrier(self, carrier: Carrier, short_training: bool = False) -> None: ...

    def send_frame(self, octets: bytes, good: bool = True) -> None:
        """An HDLC frame without its FCS."""

    def send_data(self, data: bytes) -> None:
        """The next bits of a fast carrier."""

    def stop(self) -> None: ...


class SignalSender(SignalSink, Protocol):
    """Sends each signal at the pace of a line, with its preamble and with a gap before it."""

    def send_hdlc(self, bits: bytes) -> None:
        """The next bits of a fast carrier, which are known to be flags and frames."""


class MediaPath:
    """What lies between a terminal and its media stream. This base class changes nothing."""

    def connect(self, sender: SignalSender, sink: SignalSink) -> tuple[SignalSender, SignalSink]:
        """What stands before the `sender` of our signals, and before the `sink` of the peer's."""
        return sender, sink

    def stream_changed(self, *, is_audio: bool) -> None:
        """A new stream is in use. The first comes with the answer."""

    def sound_out(self, read: Callable[[int], Samples], count: int) -> Samples:
        """The next `count` samples to send, made from ours."""
        return read(count)

    def sound_in(self, samples: Samples) -> Samples:
        """What we hear of the samples that have arrived."""
        return samples

    def v34_modem(self, **settings: Any) -> HalfDuplexModem:
        """The modem that is to try V.34 on this call."""
        from faxemu.dsp.v34.modem import HalfDuplexModem  # Other calls do not pay for it.

        return HalfDuplexModem(**settings)

    def close(self) -> None:
        """The call's media have ended."""


class MediaStream(Protocol):
    """Both directions of a call's media. It sends what `sender` is given."""

    @property
    def sender(self) -> SignalSender: ...

    @property
    def is_sending(self) -> bool: ...

    def recognises(self, datagram: bytes) -> bool:
        """Whether a datagram is well formed for this kind of media."""

    def receive(self, datagram: bytes) -> None: ...

    def close(self) -> None: ...
