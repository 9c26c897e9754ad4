"""An endpoint of this process, such as our terminal, on a virtual modem on a SIP line."""

from __future__ import annotations

from dataclasses import replace

from faxemu.findings import Rule
from faxemu.modem.at_channel import AtChannel
from faxemu.modem.endpoint import Endpoint
from faxemu.t30 import events
from faxemu.t30.result import Outcome
from firmware_sim.firmware import make_modem
from firmware_sim.memory_link import MemoryLink
from firmware_sim.models import PLAIN_MODEM
from firmware_sim.sip.line import SipLine, SipLineObserver

SIP_MODEM = replace(PLAIN_MODEM, notices_hang_up=True)


class SipTerminal(SipLineObserver):
    """Runs an endpoint on the line's clock, from now until it is done.

    If the endpoint keeps a record of its call, what SIP and the media have to say goes into it.
    """

    def __init__(self, endpoint: Endpoint, line: SipLine) -> None:
        self._dialogue = endpoint if isinstance(endpoint, AtChannel) else None
        self._line = line
        modem = make_modem(line, SIP_MODEM)
        self._link = MemoryLink(endpoint, modem)
        self._is_due = False
        line.observer, modem.on_change = self, self._wake
        self._wake()

    @property
    def is_done(self) -> bool:
        return self._link.is_closed

    def stop(self, outcome: Outcome, detail: str) -> None:
        """End the call in good order if the endpoint knows how to, and otherwise at once."""
        if self._dialogue and not self.is_done:
            self._pump()
            self._dialogue.stop(outcome, detail)
            self._wake()
        else:
            self.close()

    def close(self) -> None:
        if not self.is_done:
            self._link.close()

    def stalled(self, seconds: float) -> None:
        if self._dialogue and self._line.connection:
            text = f"this computer held the call up for {seconds:.1f} s"
            self._dialogue.trace.note(self._line.clock.now, Rule.LINE_STALLED, text, ours=True)

    def status(self, text: str) -> None:
        if self._dialogue and not self.is_done:
            self._dialogue.trace.report(events.Notice(text))

    def finding(self, rule: Rule, text: str) -> None:
        if self._dialogue:
            self._dialogue.trace.note(self._line.clock.now, rule, text)

    def failure(self, cause: str) -> None:
        if self._dialogue:
            self._dialogue.explain(cause)

    def abandoned(self) -> None:
        self.stop(Outcome.NO_CARRIER, "the call ended before any page")

    def _wake(self) -> None:
        if not self._is_due:
            self._is_due = True
            self._line.clock.after(0, self._pump)

    def _pump(self) -> None:
        self._is_due = False
        if not self.is_done:
            self._link.pump()
