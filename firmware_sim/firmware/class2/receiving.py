"""+FDR: the terminal's receiver, with the computer to take the pages and to judge them."""

from __future__ import annotations

import random
from collections.abc import Callable

from faxemu.documents import ReceivedPage
from faxemu.modem.class1 import Class1Driver
from faxemu.modem.class2.dialect import ENDING_NUMBERS, PAGE_STATUSES, STATUS_NUMBERS
from faxemu.modem.class2.hangups import Hangup
from faxemu.t30.acceptance import PATIENCE, PageAcceptance
from faxemu.t30.call import CallOptions
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.pages import Incoming
from faxemu.t30.phase_c import FALSE_START
from faxemu.t30.quality import ends_with_rtc, longest_bad_run
from faxemu.t30.reassembly import Reassembly
from faxemu.t30.receiver import Receiver
from faxemu.t30.transceiver import Reception, Steps
from firmware_sim.firmware.class2.host import Host, Request
from firmware_sim.firmware.class2.link import ReportingLink
from firmware_sim.firmware.class2.streams import RowFilter
from firmware_sim.firmware.syntax import ResultCode

LEADING_ONES = 600  # octets, from a modem that hands over the end of the training too
ECM_VERDICTS = {Fcf.RTN: Fcf.PIN, Fcf.RTP: Fcf.MCF}  # T.30 Annex A has neither RTN nor RTP


class PageReceiving:
    def __init__(
        self,
        link: ReportingLink,
        driver: PageDriver,
        host: Host,
        options: CallOptions,
        dis: list[Frame],
    ) -> None:
        self.link = link
        self.host = host
        self.settings = host.settings
        self.counts = (0, 0, 0)  # rows, bad rows, and the most bad rows together
        self._rows: RowFilter | None = None  # while a page is being handed over
        acceptance = _HostAcceptance(self)
        self.receiver = Receiver(
            link,
            options,
            acceptance.incoming,
            dis,
            assembly=_HostReassembly(self),
            acceptance=acceptance,
        )
        link.on_dcs, link.before_cfr = self._on_dcs, self._await_release
        driver.receiving = self

    @property
    def is_mid_page(self) -> bool:
        return self._rows is not None

    def pass_on(self, data: bytes) -> None:
        """Give the computer the next part of a page."""
        if self.host.request is not Request.RECEIVE:
            return
        host, mode = self.host, self.receiver.mode
        download = host.download
        if self._rows is None or download is None:
            aligned = bool(self.settings["+FEA"])
            self._rows = RowFilter(mode.coding, aligned=aligned, noisy=not mode.ecm)
            download = host.begin_download(mode.carrier.bit_rate / 8 if mode.ecm else None)
            if self.settings.has_quirk("leading-ones") and not mode.ecm:
                download.write(b"\xff" * LEADING_ONES)
        data = self._rows.feed(data)
        if self.settings.has_quirk("noise-for-page"):
            data = random.Random(data).randbytes(len(data))
        download.write(data)

    def end_data(self) -> None:
        if self._rows and self.host.download:
            self.host.download.write(self._rows.finish(add_rtc=False))
            self.host.download.complete()

    def end_page(self, verdict: Fcf, ending: Fcf) -> None:
        """Report on the page. Its status stands unless the computer sets another before +FDR."""
        host, settings = self.host, self.settings
        self.pass_on(b"")
        self.end_data()
        lost = host.download.lost if host.download else 0
        counts = (*self.counts, lost)
        if settings.has_quirk("no-copy-checking"):
            verdict, counts = Fcf.MCF, (0, 0, 0, 0)
        status = STATUS_NUMBERS[Fcf.RTN if lost else verdict if settings["+FCQ"] else Fcf.MCF]
        settings.values["+FPS"], self._rows, self.counts = (status,), None, (0, 0, 0)
        if settings.has_quirk("noise-for-page"):
            host.finish(ResultCode.ERROR)
            return
        numbers = (status, *counts)
        is_decimal = settings.has_quirk("decimal-counts")
        host.report("+FPS", ",".join(map(str, numbers)) if is_decimal else numbers)
        host.report("+FET", [ENDING_NUMBERS[ending]])
        host.finish(ResultCode.OK, Request.RECEIVE)

    def add(
        self, received: ReceivedPage, *, damaged: bool = False, replaces_last: bool = False
    ) -> None:
        """As a `PageSink`: the modem keeps nothing of a page but its counts."""
        rows = received.page.height if received.page else 0
        bad = received.bad_rows or tuple(range(received.lost_rows))  # lost with the first EOL
        self.counts = rows, len(bad), longest_bad_run(bad)

    def _on_dcs(self) -> None:
        if self.host.request is Request.CONNECT:
            self.host.finish(ResultCode.OK, Request.RECEIVE)
        elif self._rows:  # the sender has given up on a page, or we missed its command
            self.end_page(Fcf.RTN, Fcf.MPS)

    def _await_release(self) -> Steps[None]:
        yield from self.host.await_request(Hangup.RECEIVE_PHASE_B)
        if self.host.dialect.is_draft:
            self.host.report("+FCFR")
        self.link.report_mode(self.receiver.mode)


class PageDriver(Class1Driver):
    """Passes a page without ECM on while it is still arriving."""

    receiving: PageReceiving | None = None

    def hear_data(
        self,
        carrier: Carrier,
        short_training: bool,
        until: float,
        enough: Callable[[bytearray], bool],
        *,
        framed: bool = False,
    ) -> Steps[Reception | None]:
        receiving = self.receiving
        is_tcf = not short_training
        if receiving is None or framed or is_tcf:
            hearing = super().hear_data(carrier, short_training, until, enough, framed=framed)
            return (yield from hearing)
        passed = 0

        def pass_on(data: bytearray) -> bool:
            nonlocal passed
            if 8 * len(data) > FALSE_START * carrier.bit_rate:
                receiving.pass_on(bytes(data[passed:]))
                passed = len(data)
            return enough(data)

        reception = yield from super().hear_data(carrier, short_training, until, pass_on)
        if reception and (passed or ends_with_rtc(bytes(reception.data))):
            receiving.pass_on(bytes(reception.data[passed:]))
            receiving.end_data()
        return reception


class _HostReassembly(Reassembly):
    """Passes each ECM block on as it is closed."""

    def __init__(self, receiving: PageReceiving) -> None:
        super().__init__(receiving.link.note)
        self._receiving = receiving

    def close_block(self) -> Fcf:
        self._receiving.pass_on(self.block.data())
        return super().close_block()


class _HostAcceptance(PageAcceptance):
    """The response to a page waits for the computer's next +FDR."""

    def __init__(self, receiving: PageReceiving) -> None:
        super().__init__(receiving.link, Incoming(receiving))
        self._receiving = receiving
        self._awaits_host = False

    @property
    def is_busy(self) -> bool:
        return self._awaits_host or super().is_busy

    def response(self) -> Steps[Fcf | None]:
        receiver, host = self._receiving.receiver, self._receiving.host
        if super().is_busy:
            own = yield from super().response()
            is_bad = own is Fcf.PIN or any(page.damaged for page in self.incoming.records)
            self.incoming = Incoming(self._receiving)
            self._awaits_host = True
            verdict = Fcf.RTN if is_bad or own is None else own
            self._receiving.end_page(verdict, receiver.ending or Fcf.MPS)
        if not (yield from host.engine.wait(lambda: host.request is Request.RECEIVE, PATIENCE)):
            return None
        self._awaits_host = False
        verdict = PAGE_STATUSES[host.settings["+FPS"]]
        if receiver.confirmation is Fcf.ERR:
            return Fcf.MCF  # which leaves it at ERR
        return ECM_VERDICTS.get(verdict, verdict) if receiver.mode.ecm else verdict
