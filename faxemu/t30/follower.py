"""Whole T.30 messages, and what they have settled so far in a call."""

from __future__ import annotations

from dataclasses import replace

from faxemu.t30 import grammar
from faxemu.t30.capabilities import Capabilities
from faxemu.t30.carriers import Carrier
from faxemu.t30.ecm import ctc_carrier
from faxemu.t30.frames import Fcf
from faxemu.t30.messages import Message
from faxemu.t30.mode import Mode


class ModeFollower:
    """The DIS, DCS and rate in force. Give it every message of both sides; it judges nothing."""

    def __init__(self, modem_rate: Carrier | None = None) -> None:
        self.dis: Capabilities | None = None  # the latest DIS or DTC
        self.mode: Mode | None = None  # None also after an invalid DCS, or an NSS in its place
        self.ending: Fcf | None = None  # of the last page or block
        self.data_is_due = False  # the last message asked for a page or a block
        self.short_training = True  # of that page or block: it is long only after CTC
        self.modem_rate = modem_rate  # of the primary channel, if the call is on V.34

    def follow_modems(self, carrier: Carrier) -> None:
        """On V.34 the modems change the rate without a word of T.30."""
        self.modem_rate = carrier
        self.mode = self.mode and replace(self.mode, modem_rate=carrier)

    def follow(self, message: Message) -> None:
        frame = message.frame
        if frame.fcf in grammar.DIS_OR_DTC:
            self.dis = Capabilities.from_fif(frame.fif, message.extensions) if frame.fif else None
        elif frame.fcf in grammar.SETUPS:
            is_dcs, self.short_training = frame.fcf is Fcf.DCS, True
            mode = Mode.from_dcs(frame.fif, message.extensions, self.modem_rate)
            self.mode = mode if is_dcs else None
        elif frame.fcf is Fcf.CTC and self.mode and (carrier := ctc_carrier(frame)):
            self.mode, self.short_training = self.mode.with_carrier(carrier), False
        elif (ending := grammar.ending_in(frame)) is not None:
            self.ending, self.short_training = ending, True
        self.data_is_due = grammar.invites_data(frame.fcf, self.ending)
