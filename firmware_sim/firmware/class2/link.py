"""A T.30 link that tells the computer what passes over it (T.32 8.4)."""

from __future__ import annotations

import re
from collections.abc import Callable

from faxemu.codecs.bits import reverse_bits
from faxemu.findings import Side
from faxemu.modem.class2.parameters import Parameters
from faxemu.t30.capabilities import Capabilities
from faxemu.t30.fields import Field
from faxemu.t30.frames import IDENT_LENGTH, Fcf, Frame
from faxemu.t30.grammar import DIS_OR_DTC
from faxemu.t30.link import Disconnected, Link
from faxemu.t30.messages import Message, NoMessage
from faxemu.t30.mode import Mode
from faxemu.t30.transceiver import Steps, Transceiver
from firmware_sim.firmware.class2.host import Host

OFFER_REPORTS, MODE_REPORTS, IDENT_REPORTS, NON_STANDARD_REPORTS = range(4)  # places in +FNR

_IDENTS: dict[int, str] = {Fcf.CSI: "+FCI", Fcf.TSI: "+FTI", Fcf.CIG: "+FPI"}
_NON_STANDARD: dict[int, str] = {Fcf.NSF: "+FNF", Fcf.NSS: "+FNS", Fcf.NSC: "+FNC"}
# Each with its place in +FAP.
_ADDRESSES: dict[int, tuple[str, int]] = {
    Fcf.SUB: ("+FSA", 0),
    Fcf.SEP: ("+FPA", 1),
    Fcf.PWD: ("+FPW", 2),
    Fcf.SID: ("+FPW", 2),
}


class ReportingLink(Link):
    """A receiver sets `on_dcs` and `before_cfr`, to bring the computer in at those points."""

    def __init__(self, modem: Transceiver, host: Host) -> None:
        super().__init__(modem, host.engine.at.trace)
        self.is_connected = False  # to a fax machine
        self.last_heard: Frame | None = None  # since we last sent
        self.on_dcs: Callable[[], None] = lambda: None
        self.before_cfr: Callable[[], Steps[None]] | None = None
        self._host = host
        self._settings = host.settings

    def connect(self) -> None:
        if not self.is_connected:
            self.is_connected = True
            self._host.report("+FCO")

    def send(self, *frames: Frame) -> Steps[None]:
        if frames[-1].fcf is Fcf.CFR and self.before_cfr:
            yield from self.before_cfr()
        yield from super().send(*frames)
        self.last_heard = None
        for frame in frames:
            self._report_frame("+FHT", frame, self.trace.side)
        if frames[-1].fcf is Fcf.DCS and (mode := Mode.from_dcs(frames[-1].fif)):
            self.report_mode(mode)

    def hear(
        self, until: float, *, awaited: str, past_stray: bool = True
    ) -> Steps[Message | NoMessage]:
        try:
            heard = yield from super().hear(until, awaited=awaited, past_stray=past_stray)
        except Disconnected:
            self._report_frame("+FHR", Frame(Fcf.DCN), self.trace.side.other)
            raise
        if isinstance(heard, Message):
            self.connect()
            self.last_heard = heard.frame
            for frame in heard.optional.values():
                self._report_frame("+FHR", frame, self.trace.side.other)
                self._report_content(frame)
        return heard

    def report_mode(self, mode: Mode) -> None:
        self._settings.values["+FCS"] = Parameters.of_mode(mode, self._host.dialect)
        self._report_if(MODE_REPORTS, "+FCS", self._settings.values["+FCS"])

    def _report_content(self, frame: Frame) -> None:
        ident = '"' + re.sub(r"[^ !#-~]", " ", frame.ident[:IDENT_LENGTH]) + '"'
        if frame.fcf in _IDENTS:
            self._report_if(IDENT_REPORTS, _IDENTS[frame.fcf], ident)
        elif frame.fcf in _NON_STANDARD:
            self._report_if(NON_STANDARD_REPORTS, _NON_STANDARD[frame.fcf], self._hex(frame.fif))
        elif frame.fcf in _ADDRESSES:
            name, place = _ADDRESSES[frame.fcf]
            if self._settings.values["+FAP"][place]:
                self._host.report(name, ident)
        elif frame.fcf in DIS_OR_DTC:
            self._report_dis(frame)
        elif frame.fcf is Fcf.DCS and (mode := Mode.from_dcs(frame.fif)):
            self.report_mode(mode)
            self.on_dcs()

    def _report_dis(self, frame: Frame) -> None:
        """Only a program that has set bits of VR beyond fine is shown them: others misread them."""
        dis = Capabilities.from_fif(frame.fif)
        theirs = Parameters.of_dis(dis, self._host.dialect)
        known = self._settings["+FCC"] | 1
        theirs = theirs._replace(resolutions=theirs.resolutions & known)
        self._report_if(OFFER_REPORTS, "+FIS" if frame.fcf is Fcf.DIS else "+FTC", theirs)
        if Field.HAS_DOCUMENT in dis.fif and self._settings["+FSP"]:
            self._host.report("+FPO")

    def _report_if(self, place: int, name: str, value: str | tuple[int, ...]) -> None:
        if self._settings.values["+FNR"][place]:
            self._host.report(name, value)

    def _report_frame(self, name: str, frame: Frame, side: Side) -> None:
        if self._settings["+FBU"]:
            self._host.report(name, self._hex(frame.octets(side is Side.CALLER)))

    def _hex(self, octets: bytes) -> str:
        return (reverse_bits(octets) if self._settings["+FBO"] & 2 else octets).hex(" ").upper()
