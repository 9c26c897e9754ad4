"""The parameters of Class 2 (T.32 8.5), and the T.30 terminal that they describe."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from faxemu.modem.class2.dialect import Dialect
from faxemu.modem.class2.parameters import ADDRESS_FIELDS, MH, MMR, MR, RATE_STEP, Parameters
from faxemu.t30.carriers import FAST_CARRIERS
from faxemu.t30.frames import IDENT_LENGTH
from faxemu.t30.profile import Profile, load_profile
from firmware_sim.firmware.basics import updated
from firmware_sim.firmware.modem import Handler, VirtualModem
from firmware_sim.firmware.syntax import Command, ResultCode
from firmware_sim.models import Class2Quirk

Choices = Sequence[int]

SWITCH = (0, 1)
TEXTS = ("+FLI", "+FPI", "+FSA", "+FPA", "+FPW")
_QUOTED = re.compile(rf'"([ !#-~]{{0,{IDENT_LENGTH}}})"')


class T32Settings:
    """Values go by their T.32 names in either dialect."""

    def __init__(self, modem: VirtualModem, dialect: Dialect) -> None:
        self._modem = modem
        self._dialect = dialect
        self._carriers = [c for c in FAST_CARRIERS if modem.model.has(c.modulation)]
        self._choices = self._all_choices()
        self.values: dict[str, tuple[int, ...]] = {}
        self.texts: dict[str, str] = {}
        self.reset()

    def __getitem__(self, name: str) -> int:
        return self.values[name][0]

    def commands(self) -> dict[str, Handler]:
        handlers = {name: self._numbers_command(name) for name in self._choices}
        handlers |= {name: self._text_command(name) for name in TEXTS}
        return {self._dialect.spell(name): handler for name, handler in handlers.items()}

    def reset(self) -> None:
        self.values = {name: (0,) * len(choices) for name, choices in self._choices.items()}
        dis = Parameters(resolutions=1, rate=self._choices["+FCC"][1][-1], length=2)
        self.values |= {"+FCC": dis, "+FIS": dis, "+FCT": (30,), "+FPS": (1,)}
        self.values["+FCQ"] = (1, *self.values["+FCQ"][1:])
        self.values["+FBO"] = (int(self.has_quirk("starts-reversed")),)
        self.values.setdefault("+FNR", (1, 1, 1, 1))  # the draft always reports
        self.texts = dict.fromkeys(TEXTS, "")

    def has_quirk(self, name: Class2Quirk) -> bool:
        return name in self._modem.model.class2_quirks

    @property
    def session(self) -> Parameters:
        return Parameters(*self.values["+FIS"])

    @property
    def phase_c_seconds(self) -> float:
        return self["+FCT"] / (10 if self._dialect.is_draft else 1)

    @property
    def reverses_sent_data(self) -> bool:
        return bool(self["+FBO"] & 1)

    @property
    def reverses_received_data(self) -> bool:
        """Rockwell's Class 2 had it backwards, others followed, and programs now count on it."""
        is_backwards = self._dialect.is_draft != self.has_quirk("other-received-order")
        return self.reverses_sent_data != is_backwards

    def profile(self) -> Profile:
        session = self.session
        dis = session.as_dis().limited_to(self._carriers)
        addressing = zip(ADDRESS_FIELDS, map(bool, self.values["+FAP"]), strict=True)
        rates = range(RATE_STEP * (self["+FMS"] + 1), session.bit_rate + 1)
        return replace(
            load_profile("basic"),
            capabilities=replace(dis, fif=dis.fif.updated(dict(addressing))),
            carriers=tuple(carrier for carrier in self._carriers if carrier.bit_rate in rates),
            frame_size=256 if session.ecm == self._dialect.ecm else 64,
        )

    def _all_choices(self) -> dict[str, tuple[Choices, ...]]:
        is_draft = self._dialect.is_draft
        rates = range(max((c.bit_rate for c in self._carriers), default=RATE_STEP) // RATE_STEP)
        session = (
            *(SWITCH if is_draft else range(8), rates, range(3), range(3), (MH, MR, MMR)),
            *(range(self._dialect.ecm + 1), (0,), range(8)),
        )
        shared: dict[str, tuple[Choices, ...]] = {
            **dict.fromkeys(("+FBU", "+FCR", "+FEA", "+FLP", "+FSP"), (SWITCH,)),
            **dict.fromkeys(("+FCC", "+FIS"), session),
            "+FAP": (SWITCH,) * len(ADDRESS_FIELDS),
            "+FBO": (range(4),),
            "+FCT": (range(256),),
            "+FMS": (rates,),
            "+FPP": ((0,),),  # no packet protocol
            "+FPS": (range(1, 6),),
        }
        if is_draft:
            return shared | {"+FCQ": (range(3),)}
        return shared | {
            "+FCQ": (SWITCH, (0,)),
            "+FFC": ((0,),) * 4,  # no conversion of pages
            "+FIE": ((0,),),  # no operator
            "+FNR": (SWITCH,) * 4,
        }

    def assign(self, name: str, words: list[str]) -> bool:
        """Set a parameter from its subparameters as they were typed, if they are all allowed."""
        values = updated(self.values[name], words, self._choices[name], self._dialect.radix)
        if values:
            self.values[name] = values
            if name == "+FCC":
                self.values["+FIS"] = values
        return values is not None

    def _numbers_command(self, name: str) -> Handler:
        def assign(command: Command) -> ResultCode:
            is_valid = self.assign(name, command.value.split(","))
            return ResultCode.OK if is_valid else ResultCode.ERROR

        return self._modem.extended(
            assign=assign,
            read=lambda: self._dialect.numbers(self.values[name]),
            test=",".join(map(self._listed, self._choices[name])),
        )

    def _listed(self, choices: Choices) -> str:
        if isinstance(choices, range) and len(choices) > 1:
            return f"({self._dialect.numbers((choices[0], choices[-1])).replace(',', '-')})"
        return f"({self._dialect.numbers(choices)})"

    def _text_command(self, name: str) -> Handler:
        def assign(command: Command) -> ResultCode:
            if match := _QUOTED.fullmatch(command.value):
                self.texts[name] = match[1]
            return ResultCode.OK if match else ResultCode.ERROR

        test = "(20),(32-126)" if self._dialect.is_draft else "(20-7E)"
        return self._modem.extended(assign=assign, read=lambda: f'"{self.texts[name]}"', test=test)
