"""A call put together from a log that names its frames or its pages, and lacks their octets."""

from __future__ import annotations

from collections.abc import Sequence

from faxemu.capture.call import Call, Source
from faxemu.capture.importers.log import Entry, LoggedCall
from faxemu.modem.class2.parameters import Parameters
from faxemu.t30.ecm import Pps
from faxemu.t30.fields import Field
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.grammar import CONFIRMATIONS, ONLY_RESPONSES
from faxemu.t30.mode import Mode
from faxemu.t30.signals import Side

_FROM_THE_RECEIVER = ONLY_RESPONSES | {Fcf.DIS, Fcf.CSI, Fcf.NSF, Fcf.DTC, Fcf.CIG}
# By their place in a Class 2 modem's report.
_SUBPARAMETERS = (
    *(Field.FINE, Field.RATE, Field.WIDTH, Field.LENGTH, Field.MR, Field.ECM, Field.BFT),
    Field.LINE_TIME,
)


class NamedFrames:
    """Fields that the log does not give are left empty, so that nothing is claimed of them.

    A Class 2 modem runs T.30 by itself, and tells only of sessions and pages. For those there are
    `select`, `begin_page`, `end_page` and `hang_up`, which add the frames that they imply.
    """

    def __init__(self, program: str, first: Entry) -> None:
        self.account = LoggedCall(program, first)
        self.last: tuple[Side, Fcf | int] | None = None
        self.ending: Fcf | None = None  # the command after the page in hand, if the log names it
        self._receiver: Side | None = None
        self._mode: Mode | None = None
        self._response: Fcf | None = None  # to the page in hand, once that has ended
        self._pages = 0

    def add(self, side: Side, frame: Frame, *, good: bool = True) -> None:
        if frame.fcf in _FROM_THE_RECEIVER:
            self._receiver = side
        elif frame.fcf is Fcf.DCS:
            self._receiver = side.other
        self.account.frame(side, frame.octets(x_bit=side is not self._receiver), good)
        self.last = side, frame.fcf

    def parameters(self, numbers: Sequence[int | None], fcf: Fcf) -> Parameters:
        """Those of a DIS or DCS, in the order of Class 2. None is one that is not logged."""
        log, parameters = self.account.log, Parameters.from_numbers(n or 0 for n in numbers)
        # A value that T.30 has no code for, such as a rate of V.34, comes back as another.
        pairs = zip(_SUBPARAMETERS, numbers, parameters, strict=False)
        given = {field for field, number, kept in pairs if number == kept}
        unknown = log.unknown_in_dcs if fcf is Fcf.DCS else log.unknown_in_dis
        unknown |= {Field.RECEIVES, *_SUBPARAMETERS} - given
        log.names_modulation = False
        return parameters

    def add_lacking_dis(self, receiver: Side) -> None:
        """A Class 2 modem does not report its own DIS, but a session shows that there was one."""
        if self._receiver is None or (self._mode is None and self.last == (receiver, Fcf.CSI)):
            self.add(receiver, Frame(Fcf.DIS))

    def select(self, sender: Side, mode: Mode) -> None:
        """A DCS. Modems report the same one twice: when it comes, and before the page."""
        self.close_page()
        self.add_lacking_dis(sender.other)
        if self.last != (sender, Fcf.DCS) or mode != self._mode:
            self._mode = mode
            self.add(sender, Frame(Fcf.DCS, mode.fif.octets))
            self.account.carrier_up(sender)

    def begin_page(self, sender: Side) -> None:
        self.close_page()
        if self.last == (sender, Fcf.DCS):
            self.add(sender.other, Frame(Fcf.CFR))
        self._receiver = sender.other
        if self._mode:
            self.account.carrier_up(sender)

    def end_page(self, response: Fcf) -> None:
        """The command is added only when what follows shows which it was."""
        self._response = response

    @property
    def awaits_response(self) -> bool:
        return self.ending is not None and self._response is None

    def hang_up(self, *, in_good_order: bool) -> None:
        if in_good_order or self.ending:
            self.close_page(Fcf.EOP)
        if in_good_order and self._receiver and self.last and self.last[1] is not Fcf.DCN:
            self.add(self._receiver.other, Frame(Fcf.DCN))
        self.account.end()

    def close_page(self, implied: Fcf = Fcf.MPS) -> None:
        """Add the command and the response of a page that has ended."""
        if self._receiver is None or not (self._response or self.ending):
            return
        ending, response = self.ending or implied, self._response
        self.ending = self._response = None
        command = Pps(ending, self._pages, 0, 1).frame() if self.account.ecm else Frame(ending)
        self.add(self._receiver.other, command)
        if response:
            self.add(self._receiver, Frame(response))
            self._pages += response in CONFIRMATIONS

    def call(self) -> Call | None:
        """None if the log shows no call, but only the modem being set up."""
        if self.ending:
            self.close_page(self.ending)
        return self.account.call(Source.SUMMARY) if self.account.shows_a_call else None
