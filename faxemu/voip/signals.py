"""The fax signals that a media stream carries, whether as T.38 or as sound."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from faxemu.findings import Rule
from faxemu.t30.carriers import Carrier

FindingHandler = Callable[[Rule, str], None]


class SignalSink(Protocol):
    """Takes one direction's tones and carriers, one at a time. Octets are as in Class 1."""

    def start_tone(self, name: str) -> None: ...

    def start_carrier(self, carrier: Carrier, short_training: bool = False) -> None: ...

    def send_frame(self, octets: bytes, good: bool = True) -> None:
        """An HDLC frame without its FCS."""

    def send_data(self, data: bytes) -> None:
        """The next bits of a fast carrier."""

    def stop(self) -> None: ...


class MediaStream(Protocol):
    """Both directions of a call's media. It sends what `sender` is given."""

    @property
    def sender(self) -> SignalSink: ...

    @property
    def is_sending(self) -> bool: ...

    def recognises(self, datagram: bytes) -> bool:
        """Whether a datagram is well formed for this kind of media."""

    def receive(self, datagram: bytes) -> None: ...

    def close(self) -> None: ...
