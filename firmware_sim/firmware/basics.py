"""The commands that work in every service class (V.250 6, T.31 8.2 and 8.5)."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from functools import partial

from firmware_sim.firmware.modem import Handler, VirtualModem
from firmware_sim.firmware.syntax import Command, Form, ResultCode

REVISION = "1.0"
OCTET = range(256)
PORT_SPEEDS = (0, 2400, 4800, 9600, 19200, 38400, 57600, 115200)

# Basic commands that only store a number, by how many values each has. A virtual modem has no
# speaker, control lines, stored profiles or data calls, so only E, Q, V and X change anything. The
# others are here because programs send them to every modem.
SWITCHES = {"E": 2, "Q": 2, "V": 2, "X": 5, "L": 4, "M": 4, "B": 2, "N": 2, "W": 3, "Y": 2}
SWITCHES |= {"&A": 4, "&B": 3, "&C": 2, "&D": 4, "&G": 3, "&I": 6, "&M": 6, "&N": 40, "&P": 4}
SWITCHES |= {"&Q": 10, "&R": 3, "&S": 3, "&W": 2, "&Y": 2, "%C": 4, "%E": 3}
SWITCHES |= {"\\G": 2, "\\J": 2, "\\N": 8, "\\V": 3, "\\X": 2}
REGISTERS = {
    **{f"S{number}": OCTET for number in range(96)},
    **dict.fromkeys(("S3", "S4", "S5"), range(128)),
    "S7": range(1, 256),
}
# The makers' own commands for flow control: each number, as a value of +IFC.
FLOW_SWITCHES = {
    "&K": {0: 0, 3: 2, 4: 1},
    "&H": {0: 0, 1: 2, 2: 1, 3: 1},
    "\\Q": {0: 0, 1: 1, 2: 2, 3: 2},
}


def basic_commands(modem: VirtualModem) -> dict[str, Handler]:
    model = modem.model
    classes = model.listed(",".join(["0", *modem.classes]))
    names = {"MI": model.manufacturer, "MM": model.product, "MR": REVISION}
    return {
        **dict.fromkeys(SWITCHES, partial(_switch, modem)),
        **dict.fromkeys(REGISTERS, partial(_register, modem)),
        **dict.fromkeys(("Z", "&F"), partial(_reset, modem)),
        **dict.fromkeys(("T", "P"), lambda command: ResultCode.OK),
        **dict.fromkeys(("+VCID", "#CID"), parameter(modem, "+VCID", range(2))),
        **{f"+{g}{key}": _text(modem, text) for key, text in names.items() for g in "GF"},
        "A": lambda command: modem.answer(),
        "D": partial(_dial, modem),
        "H": partial(_hook, modem),
        "I": partial(_identify, modem),
        **dict.fromkeys(FLOW_SWITCHES, partial(_flow_by_switch, modem)),
        **dict.fromkeys(("+FAA", "+FAE"), parameter(modem, "+FAA", range(2))),
        "+FCL": parameter(modem, "+FCL", OCTET),
        "+FRY": parameter(modem, "+FRY", OCTET),
        "+FCLASS": modem.extended(
            assign=partial(_select_class, modem), read=lambda: modem.service_class, test=classes
        ),
        "+FIT": parameter(modem, "+FIT", OCTET, range(2)),
        "+FLO": modem.extended(
            assign=lambda command: _set_flow(modem, command.number),
            read=lambda: str(modem.settings["+IFC"][1]),
            test=model.listed("0,1,2"),
        ),
        "+FPR": parameter(modem, "+FPR", [speed // 2400 for speed in PORT_SPEEDS]),
        "+GCAP": _text(modem, "+GCAP: +FCLASS"),
        "+IFC": parameter(modem, "+IFC", range(3), range(3), labelled=True),
        "+IPR": parameter(modem, "+IPR", PORT_SPEEDS, labelled=True),
    }


def parameter(
    modem: VirtualModem, name: str, *allowed: Sequence[int], labelled: bool = False
) -> Handler:
    """An extended parameter of one or more numbers, which are 0 unless `FACTORY` has them.

    V.250's own parameters are `labelled` with their names when read; those of T.31 are not.
    """
    label = f"{name}: " if labelled else ""

    def values() -> tuple[int, ...]:
        return modem.settings.get(name, (0,) * len(allowed))

    def assign(command: Command) -> ResultCode:
        new = updated(values(), command.value.split(","), allowed)
        if new is None or not command.value:
            return ResultCode.ERROR
        modem.settings[name] = new
        return ResultCode.OK

    test = label + ",".join(f"({_listed(choices)})" for choices in allowed)
    return modem.extended(assign=assign, read=lambda: label + joined(values()), test=test)


def updated(
    values: Sequence[int], words: list[str], allowed: Sequence[Sequence[int]], radix: int = 10
) -> tuple[int, ...] | None:
    """`values` with the subparameters that were typed, or None if one of those is not allowed.

    A subparameter that is left out keeps its value (V.250 5.4.4.2).
    """
    if len(words) > len(values) or not set("".join(words)) <= set("0123456789ABCDEF"[:radix]):
        return None
    new = list(values)
    for place, word in enumerate(words):
        if word:
            new[place] = int(word, radix)
            if new[place] not in allowed[place]:
                return None
    return tuple(new)


def joined(numbers: Iterable[int]) -> str:
    return ",".join(map(str, numbers))


def _listed(choices: Sequence[int]) -> str:
    return f"{choices[0]}-{choices[-1]}" if isinstance(choices, range) else joined(choices)


def _text(modem: VirtualModem, text: str) -> Handler:
    def run() -> ResultCode:
        modem.say(text)
        return ResultCode.OK

    return modem.extended(run=run, read=lambda: text, test="")


def _store(modem: VirtualModem, command: Command, allowed: range) -> ResultCode:
    if command.number is None or command.number not in allowed:
        return ResultCode.ERROR
    modem.settings[command.name] = (command.number,)
    return ResultCode.OK


def _switch(modem: VirtualModem, command: Command) -> ResultCode:
    return _store(modem, command, range(SWITCHES[command.name]))


def _register(modem: VirtualModem, command: Command) -> ResultCode:
    if command.form is Form.SET:
        return _store(modem, command, REGISTERS[command.name])
    modem.say(f"{modem.setting(command.name):03}")
    return ResultCode.OK


def _reset(modem: VirtualModem, command: Command) -> ResultCode:
    if command.number not in (0, 1):
        return ResultCode.ERROR
    modem.reset()
    return ResultCode.OK


def _identify(modem: VirtualModem, command: Command) -> ResultCode:
    model = modem.model
    texts = {0: model.product, 1: REVISION, 3: f"{model.manufacturer} {model.product}"}
    texts |= {2: "", 4: texts[3], 5: "", 6: texts[3], 7: "", 8: "", 9: ""}
    if command.number is None or command.number not in texts:
        return ResultCode.ERROR
    if text := texts[command.number]:
        modem.say(text)
    return ResultCode.OK


def _hook(modem: VirtualModem, command: Command) -> ResultCode:
    if command.number == 0:
        modem.hang_up()
    elif command.number == 1:
        modem.line.pick_up()
    else:
        return ResultCode.ERROR
    return ResultCode.OK


def _dial(modem: VirtualModem, command: Command) -> ResultCode | None:
    if modem.service is None or modem.line.connection:
        return ResultCode.ERROR
    if modem.model.dial_result:
        return ResultCode(modem.model.dial_result)
    # V.250 6.3.1: modifiers and punctuation in a dial string are no part of the number.
    return modem.service.dial(re.sub(r"[^0-9*#]", "", command.value))


def _select_class(modem: VirtualModem, command: Command) -> ResultCode:
    if command.value not in ("0", *modem.classes):
        return ResultCode.ERROR
    if command.value != modem.service_class:
        modem.select_class(command.value)
        if modem.service and modem.model.xonxoff_in_fax_mode:
            modem.settings["+IFC"] = (1, 1)
    return ResultCode.OK


def _flow_by_switch(modem: VirtualModem, command: Command) -> ResultCode:
    return _set_flow(modem, FLOW_SWITCHES[command.name].get(command.number or 0))


def _set_flow(modem: VirtualModem, flow: int | None) -> ResultCode:
    if flow is None or flow > 2:
        return ResultCode.ERROR
    modem.settings["+IFC"] = (flow, flow)
    return ResultCode.OK
