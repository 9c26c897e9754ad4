"""+FDT: training, a page that goes out while it is still coming in, and the response to it."""

from __future__ import annotations

from dataclasses import replace

from faxemu.codecs.image import Kind
from faxemu.documents.format import PageInfo
from faxemu.modem.class1 import Class1Driver
from faxemu.modem.class2.dialect import STATUS_NUMBERS
from faxemu.modem.class2.hangups import Hangup
from faxemu.t30 import ecm, fields
from faxemu.t30.call import CallOptions
from faxemu.t30.capabilities import Capabilities
from faxemu.t30.fields import Field
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.grammar import CONFIRMATIONS
from faxemu.t30.link import Link
from faxemu.t30.messages import Message
from faxemu.t30.negotiation import Refusal, negotiate
from faxemu.t30.result import Outcome
from faxemu.t30.sender import BLOCK_TAKEN, SendingProcedure
from faxemu.t30.transceiver import CallEnded, Steps
from firmware_sim.firmware.class2.host import Host, HungUp, Request
from firmware_sim.firmware.class2.streams import RowFilter, Upload
from firmware_sim.firmware.syntax import ResultCode

PIECE_OCTETS = 512
LEAD_SECONDS = 0.5  # of data still to be sent when the line is given more
KEEP_ALIVE_SECONDS = 1.0
FILL_BLOCK_SECONDS = 3.0  # well inside the receiver's T2
LONGEST_ECM_PAGE = 256  # blocks, as many as PPS can count


class PageSending:
    """The terminal's sending procedure, with the computer to supply the pages."""

    def __init__(self, link: Link, driver: Class1Driver, host: Host, dis: Capabilities) -> None:
        self.link = link
        self.driver = driver
        self.host = host
        self.settings = host.settings
        self.procedure = SendingProcedure(link, dis)
        self.trainer, self.blocks = self.procedure.trainer, self.procedure.blocks

    def run(self) -> Steps[Capabilities | None]:
        """Send until EOP is confirmed. If the computer polls instead, return the DIS."""
        host = self.host
        host.finish(ResultCode.OK, Request.SEND, Request.RECEIVE)
        while (yield from host.await_request(Hangup.SEND_PHASE_B)) is Request.SEND:
            while not self.procedure.is_trained:
                yield from self._train()
            upload = host.begin_upload()
            response = yield from self._send_page(upload)
            host.upload = None
            verdict = self.procedure.follow(response, upload.ending)
            status = verdict if verdict in STATUS_NUMBERS else Fcf.RTN
            self.settings.values["+FPS"] = (STATUS_NUMBERS[status],)
            if host.dialect.is_draft:
                host.report("+FPS", self.settings.values["+FPS"])
            if upload.ending is Fcf.EOP and status in CONFIRMATIONS:
                return None
            is_error = status not in CONFIRMATIONS and not host.dialect.is_draft
            result = ResultCode.ERROR if is_error else ResultCode.OK
            host.finish(result, Request.SEND, *[Request.RECEIVE] * self.procedure.needs_dis)
        return (yield from self._current_dis())

    def _current_dis(self) -> Steps[Capabilities]:
        try:
            return (yield from self.procedure.current_dis())
        except CallEnded as end:
            raise HungUp(Hangup.NO_DIS) if end.outcome is Outcome.NO_RESPONSE else end from None

    def _train(self) -> Steps[None]:
        dis = yield from self._current_dis()
        profile, texts = self.settings.profile(), self.settings.texts
        paper, resolution = profile.capabilities.paper, self.settings.session.as_mode().resolution
        agreement = negotiate(profile, dis, PageInfo(Kind.BILEVEL, paper, 0, (paper, resolution)))
        if isinstance(agreement, Refusal):
            raise HungUp(Hangup.INCOMPATIBLE)
        if self.settings.has_quirk("ignores-line-time"):
            no_time = {Field.LINE_TIME: fields.code_of(fields.LINE_TIMES_MS, 0)}
            mode = replace(agreement.mode, fif=agreement.mode.fif.updated(no_time))
            agreement = replace(agreement, mode=mode)
        profile = replace(profile, strict=True)  # a modem gives DCS three tries, and no more
        options = CallOptions(
            profile, ident=texts["+FLI"], subaddress=texts["+FSA"], password=texts["+FPW"]
        )
        yield from self.procedure.train(options, agreement)

    def _send_page(self, upload: Upload) -> Steps[Message]:
        format = self.trainer.mode.format
        rows = RowFilter(format.coding, min_bits=format.min_row_bits)
        if self.trainer.mode.ecm:
            return (yield from self._send_blocks(upload, rows))
        ending = yield from self._send_stream(upload, rows)
        return (yield from self.link.command([Frame(ending)]))

    def _send_stream(self, upload: Upload, rows: RowFilter) -> Steps[Fcf]:
        """While the computer is late, the line carries fill."""
        link, carrier = self.link, self.trainer.mode.carrier
        yield from self.driver.begin_stream(carrier, short_training=True)
        self.driver.add_to_stream(b"\xff")
        runs_dry = link.now + carrier.training_seconds(short_training=True)
        ending = None
        while ending is None:
            # efax times a page by the OK after it, and fails if that comes too soon.
            lead = LEAD_SECONDS if upload.is_open or upload.buffer else 0.0
            yield from self.driver.pause(runs_dry - lead - link.now)
            has_come = yield from self._await_data(upload, KEEP_ALIVE_SECONDS)
            data, ending = self._take(upload, rows)
            self.driver.add_to_stream(data if has_come else b"\0")
            if data:
                runs_dry = max(runs_dry, link.now) + 8 * len(data) / carrier.bit_rate
            elif not ending and link.now > runs_dry + self.settings.phase_c_seconds:
                raise HungUp(Hangup.UNDERFLOW)
        if not (yield from self.driver.end_stream(runs_dry - link.now)):
            raise HungUp(Hangup.UNDERFLOW)
        return ending

    def _send_blocks(self, upload: Upload, rows: RowFilter) -> Steps[Message]:
        """A block is full unless the computer is too slow to fill it in time."""
        frame_size = self.trainer.mode.frame_size
        block_size = ecm.BLOCK_FRAMES * frame_size
        page, ending = bytearray(), None
        for number in range(LONGEST_ECM_PAGE):
            # One octet is kept back, so that the last block is never empty.
            ending = ending or (yield from self._gather(page, block_size + 1, upload, rows))
            is_last = ending is not None and len(page) <= block_size
            size = block_size if is_last else (len(page) - 1) // frame_size * frame_size
            block = bytes(page[: min(size, block_size)]) or b"\0"
            del page[: len(block)]
            closing = ending if ending and is_last else Fcf.NULL
            response = yield from self.blocks.send_part(block, number, closing)
            if is_last or response.fcf not in BLOCK_TAKEN:
                yield from self._skip_rest(upload)
                return response
        raise HungUp(Hangup.BAD_PAGE_LENGTH)

    def _gather(
        self, page: bytearray, size: int, upload: Upload, rows: RowFilter
    ) -> Steps[Fcf | None]:
        link, ending = self.link, None
        began = link.now
        while ending is None and len(page) < size:
            has_a_frame = len(page) > self.trainer.mode.frame_size
            seconds = FILL_BLOCK_SECONDS if has_a_frame else self.settings.phase_c_seconds
            left = began + seconds - link.now
            if left >= 0 and (yield from self._await_data(upload, left)):
                data, ending = self._take(upload, rows)
                page += data
            elif has_a_frame:
                break
            else:
                raise HungUp(Hangup.UNDERFLOW)
        return ending

    def _skip_rest(self, upload: Upload) -> Steps[None]:
        """The computer has to finish a page even if the far end has refused it part way."""
        while upload.ending is None:
            upload.take(len(upload.buffer))
            if not (yield from self._await_data(upload, self.settings.phase_c_seconds)):
                raise HungUp(Hangup.UNDERFLOW)

    def _await_data(self, upload: Upload, seconds: float) -> Steps[bool]:
        until = self.link.now + seconds
        while not (upload.buffer or upload.ending):
            self.host.ask_for_more()
            if self.link.now >= until:
                return False
            yield until
        return True

    def _take(self, upload: Upload, rows: RowFilter) -> tuple[bytes, Fcf | None]:
        """The next piece for the line, and with the last piece the page's ending."""
        data = rows.feed(upload.take(PIECE_OCTETS))
        if rows.is_overrun:
            raise HungUp(Hangup.BAD_ROW_LENGTH)
        if upload.buffer or upload.ending is None:
            return data, None
        if self.settings.has_quirk("aborts-after-page"):
            raise HungUp(Hangup.ABORTED)
        return data + rows.finish(add_rtc=not self.settings.has_quirk("omits-rtc")), upload.ending
