"""Modem firmware: the AT interpreter of V.250, and the fax service classes on top of it."""

from faxemu.t30.carriers import Modulation
from firmware_sim.firmware.basics import basic_commands
from firmware_sim.firmware.class1 import Class1
from firmware_sim.firmware.modem import Service, ServiceFactory, VirtualModem
from firmware_sim.firmware.v34 import Class1WithV34
from firmware_sim.line.interface import Line
from firmware_sim.models import Model


def _class2(modem: VirtualModem) -> Service:
    from firmware_sim.firmware.class2.service import Class2  # It brings in T.30 and the codecs.

    return Class2(modem)


SERVICE_CLASSES: dict[str, ServiceFactory] = {
    "1": Class1,
    "1.0": Class1,
    "2": _class2,
    "2.0": _class2,
}


def make_modem(line: Line, model: Model) -> VirtualModem:
    """A modem, just switched on, with every service class that its model does not lack."""
    classes = {
        name: service
        for name, service in SERVICE_CLASSES.items()
        if name not in model.missing_classes
    }
    if "1.0" in classes and model.has(Modulation.V34):
        classes["1.0"] = Class1WithV34
    return VirtualModem(line, model, basic_commands, classes)
