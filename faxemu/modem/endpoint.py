"""What a runner needs of whatever sits on the computer's side of a serial modem."""

from typing import Protocol, runtime_checkable

from faxemu.t30.result import Outcome

XON, XOFF = b"\x11", b"\x13"


class Endpoint(Protocol):
    """Does no I/O and reads no clock. A runner calls `advance` once to start it, then whenever
    bytes arrive and when `deadline` comes, until it is `done`."""

    @property
    def output(self) -> bytearray:
        """Bytes for the modem. The runner deletes from the front what the modem has taken."""

    @property
    def deadline(self) -> float | None: ...

    @property
    def done(self) -> bool: ...

    @property
    def obeys_xoff(self) -> bool:
        """Whether XON and XOFF from the modem are flow control just now, and not data."""

    def advance(self, data: bytes, now: float) -> None: ...


@runtime_checkable
class CallEndpoint(Endpoint, Protocol):
    """An endpoint that can end its call in good order. Any other is simply left."""

    @property
    def obeys_cts(self) -> bool: ...

    def stop(self, outcome: Outcome, detail: str) -> None:
        """End the call at the next `advance`, which must not be the first."""


class XonXoff:
    """Software flow control by the modem. It counts only while the endpoint obeys it."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._is_stopped = False

    def allows_writing(self) -> bool:
        self._is_stopped = self._is_stopped and self._endpoint.obeys_xoff
        return not self._is_stopped

    def take(self, data: bytes) -> bytes:
        """What came from the modem, without its flow control."""
        if not self._endpoint.obeys_xoff or not (XON in data or XOFF in data):
            return data
        self._is_stopped = data.rfind(XOFF) > data.rfind(XON)
        return data.translate(None, XON + XOFF)
