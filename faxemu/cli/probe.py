"""`faxemu probe`: what a modem is and can do."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from faxemu.cli import calling
from faxemu.cli.printing import json_option, print_json, printable

if TYPE_CHECKING:
    from faxemu.modem.probe import ModemInfo


@click.command()
@calling.port_option("Without it, the serial ports are listed.")
@calling.modem_option
@json_option
def probe(port: str | None, modem: str | None, as_json: bool) -> int:
    """Report what a modem or a SIP line can do. Nothing is dialled, and no SIP server is asked.

    The status is 1 if it is no fax modem.
    """
    if port is None:
        return show_ports(as_json)
    from faxemu.calls import line

    info = line.probe(port=port, modem=modem)
    if as_json:
        print_json({"port": port, **info.to_json()})
    else:
        for label, text in rows(info):
            click.echo(f"{label:<14}{printable(text)}")
    return 0 if info.preferred_class else 1


def show_ports(as_json: bool) -> int:
    """A port may lead to anything, so none is opened until the user has named it."""
    from faxemu.modem.port import list_ports

    ports = list_ports()
    if as_json:
        print_json({"ports": ports})
        return 0
    for found in ports:
        click.echo(printable(f"{found['port']:<16} {found['description']}".rstrip()))
    click.echo("To probe one: faxemu probe --port PORT" if ports else "No serial port was found.")
    return 0


def rows(info: ModemInfo) -> Iterator[tuple[str, str]]:
    from faxemu.modem.probe import SIP_CLASS

    if info.preferred_class == SIP_CLASS:
        yield "SIP line", info.identity
        yield "MRC, colour", "yes"
        yield "Rates", ", ".join(map(str, info.sends))
        yield "Super G3", "yes: V.34 on G.711" if info.v34 else "no"
        return
    yield "Modem", info.identity or "does not say"
    yield "Settings", info.settings
    yield "Classes", ", ".join(info.classes) or "none"
    if info.preferred_class is None:
        yield "Fax", "no: it has no fax class"
        return
    yield "Fax", f"yes, in Class {info.preferred_class}"
    yield "MRC, colour", "yes" if info.has_class1 else "no: they need Class 1"
    if info.has_class1:
        yield "Sends", ", ".join(map(str, info.sends))
        yield "Receives", ", ".join(map(str, info.receives))
        yield "Super G3", "yes: V.34 in Class 1.0" if info.v34 else "no"
    for name, capabilities in info.class2_capabilities.items():
        yield f"Class {name}", capabilities
    caveat = " (unproven: it says OK to any command)" if info.accepts_anything else ""
    yield "Flow control", (", ".join(info.flow_control) or "cannot be set") + caveat
    yield "Caller ID", ("yes" + caveat) if info.caller_id else "no"
