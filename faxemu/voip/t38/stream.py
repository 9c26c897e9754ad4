"""Both directions of T.38 on one call."""

from __future__ import annotations

from collections.abc import Callable

from faxemu.findings import Rule
from faxemu.voip.ifp import parse_ifp
from faxemu.voip.offers import T38Terms
from faxemu.voip.signals import FindingHandler, SignalSink
from faxemu.voip.t38.receiver import T38Receiver
from faxemu.voip.t38.recovery import UdptlReader, UdptlWriter
from faxemu.voip.t38.sender import T38Sender
from faxemu.voip.timers import Timeout, Timers
from faxemu.voip.udptl import parse_udptl

FIRST_2002_VERSION = 2
GREETING_SECONDS = 0.5


class T38Stream:
    """A `MediaStream`. It sends no-signal until the peer is heard, which opens any firewall."""

    def __init__(
        self,
        timers: Timers,
        terms: T38Terms,
        redundancy: int,
        send: Callable[[bytes], None],
        sink: SignalSink,
        on_finding: FindingHandler,
    ) -> None:
        edition_2002 = terms.version >= FIRST_2002_VERSION
        self._version = terms.version
        self._on_finding = on_finding
        self._writer = UdptlWriter(terms.recovery, redundancy, terms.max_datagram)
        self.sender = T38Sender(timers, self._writer, send, self._sends_2002)
        self._receiver = T38Receiver(timers, sink, edition_2002, self._follow_edition)
        self._reader = UdptlReader(timers, self._receiver.take, self._lose)
        self._greeting = Timeout(timers)
        self._greet()

    @property
    def is_sending(self) -> bool:
        return self.sender.is_sending

    def renew(self, terms: T38Terms) -> None:
        """Take the terms of a later offer. The numbering, and any signal under way, go on."""
        self._writer.recovery, self._writer.max_datagram = terms.recovery, terms.max_datagram
        self._greet()

    def recognises(self, datagram: bytes) -> bool:
        parsed = parse_udptl(datagram)
        if parsed is None or not parsed.is_sound:
            return False
        edition = self._receiver.edition_2002
        return bool(parse_ifp(parsed.primary, edition) or parse_ifp(parsed.primary, not edition))

    def receive(self, datagram: bytes) -> None:
        if parsed := parse_udptl(datagram):
            self._greeting.cancel()
            self._reader.add(parsed)

    def close(self) -> None:
        self._greeting.cancel()
        self.sender.close()
        self._reader.close()
        self._receiver.end_signal()

    def _greet(self) -> None:
        self._greeting.after(GREETING_SECONDS, self._greet)
        if not self.is_sending:
            self.sender.send_no_signal()

    def _lose(self, count: int) -> None:
        packets = "1 T.38 packet was" if count == 1 else f"{count} T.38 packets were"
        self._on_finding(Rule.LOSS_BEYOND_REDUNDANCY, f"{packets} lost and could not be made good")
        self._receiver.lose(count)

    def _sends_2002(self) -> bool:
        """A caller that knows only the 1998 syntax cannot read our DIS, and so never speaks.

        After two messages that have drawn no answer, every other one is therefore in that syntax.
        """
        count = self.sender.messages
        is_trial = not self._receiver.has_heard_data and count > 2 and count % 2 == 1
        return self._receiver.edition_2002 and not is_trial

    def _follow_edition(self) -> None:
        year = 2002 if self._receiver.edition_2002 else 1998
        text = f"version {self._version} was agreed, but the packets are in the syntax of {year}"
        self._on_finding(Rule.T38_OTHER_SYNTAX, text)
