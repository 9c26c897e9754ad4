"""A T.30 terminal from the moment of connection to DCN: who sends, and how it ended."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from faxemu.findings import Rule, Side
from faxemu.t30 import events, timers
from faxemu.t30.call import CallOptions, Trace
from faxemu.t30.capabilities import Capabilities
from faxemu.t30.fields import Field
from faxemu.t30.frames import Fcf
from faxemu.t30.link import Disconnected, Link
from faxemu.t30.pages import Incoming, PageList
from faxemu.t30.phase_b import (
    NO_DOCUMENT_HERE,
    NO_DOCUMENT_THERE,
    await_dis,
    capabilities_in,
    check_offered,
    dis_frames,
    dtc_frames,
    validate_dtc,
)
from faxemu.t30.receiver import Receiver
from faxemu.t30.result import Outcome
from faxemu.t30.sender import Sender
from faxemu.t30.transceiver import CallEnded, Steps, Transceiver

# What a transport runs once the call is through: `run_terminal`, or a script in its place.
Procedure = Callable[[Transceiver, Trace, CallOptions], Steps[None]]

_LINE_IS_GONE = (Outcome.MODEM_FAILED, Outcome.PORT_LOST)


def run_terminal(modem: Transceiver, trace: Trace, options: CallOptions) -> Steps[None]:
    return Terminal(modem, trace, options).run()


class Terminal:
    def __init__(self, modem: Transceiver, trace: Trace, options: CallOptions) -> None:
        self.link = Link(modem, trace)
        self.options = options
        self.owes_dcn = True

    def run(self) -> Steps[None]:
        """Raises CallEnded unless every page got through. The caller then hangs up."""
        try:
            yield from self._call() if self.link.trace.side is Side.CALLER else self._answer()
        except CallEnded as end:
            is_pointless = isinstance(end, Disconnected) or end.outcome in _LINE_IS_GONE
            if self.owes_dcn and not is_pointless:
                yield from self._disconnect()
            raise
        if self.owes_dcn:
            yield from self._disconnect()

    def _disconnect(self) -> Steps[None]:
        """The outcome is settled by now, and nothing that happens to DCN changes it."""
        try:
            yield from self.link.disconnect()
        except CallEnded as end:
            self.link.note(
                Rule.DCN_NOT_SENT, f"we could not sign off (DCN): {end.detail}", ours=True
            )

    def _call(self) -> Steps[None]:
        link, options = self.link, self.options
        link.trace.report(events.Connected())
        self.owes_dcn = False
        dis = yield from await_dis(link, timers.T1)
        if dis is None:
            raise link.no_fax("DIS")
        self.owes_dcn = True
        if options.outgoing:
            sender = Sender(link, options, options.outgoing, dis)
            then_poll = options.incoming is not None and Field.HAS_DOCUMENT in dis.fif
            yield from sender.run(Fcf.EOM if then_poll else Fcf.EOP)
            dis = yield from sender.procedure.current_dis()
        if options.incoming:
            yield from self._poll(options.incoming, dis)

    def _poll(self, incoming: Incoming, dis: Capabilities) -> Steps[None]:
        if Field.HAS_DOCUMENT not in dis.fif:
            raise CallEnded(Outcome.NOTHING_TO_POLL, NO_DOCUMENT_THERE)
        check_offered(dis, self.options, Fcf.SEP, Fcf.PWD)
        receiver = Receiver(self.link, self.options, incoming, dtc_frames(self.options, dis))
        try:
            yield from receiver.run()
        except Disconnected as end:
            if self.link.last_sent and self.link.last_sent.fcf is Fcf.DTC:
                end.outcome, end.detail = Outcome.REFUSED, "the far end refused our poll (DCN)"
            raise
        self.owes_dcn = False
        check_received(incoming)

    def _answer(self) -> Steps[None]:
        link, options = self.link, self.options
        incoming = options.incoming or Incoming(PageList())
        receiver = Receiver(
            link, options, incoming, dis_frames(options, options.outgoing is not None)
        )
        dtc = yield from receiver.run()
        self.owes_dcn = dtc is not None
        if dtc:
            dis = capabilities_in(link, dtc)
            if options.outgoing is None:
                raise CallEnded(Outcome.NOTHING_TO_POLL, NO_DOCUMENT_HERE)
            validate_dtc(options, dtc)
            # The password is what we demand of others, and must not go out as SID.
            yield from Sender(link, replace(options, password=""), options.outgoing, dis).run()
        check_received(incoming)


def check_received(incoming: Incoming) -> None:
    """Raise CallEnded unless every page is surely there."""
    damaged = [str(number) for number, page in enumerate(incoming.records, 1) if page.damaged]
    if damaged:
        text = f"page {', '.join(damaged)} came damaged, and we are not sure that it came again"
        raise CallEnded(Outcome.PAGE_DAMAGED, text)
    if incoming.lost:
        raise CallEnded(Outcome.PAGE_DAMAGED, "a page could not be decoded; its data is kept")
    if gaps := ", ".join(map(str, incoming.gaps)):
        raise CallEnded(Outcome.PAGE_DAMAGED, f"a page may be missing after page {gaps}")
