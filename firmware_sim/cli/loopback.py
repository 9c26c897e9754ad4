"""`faxemu loopback`: a whole call with no hardware."""

from typing import Any

import click

import firmware_sim
from faxemu.cli import calling
from faxemu.cli.printing import json_option
from firmware_sim.cli.options import fault_options

END_HELP = (
    "The {}: a built-in (see `faxemu profiles`), a far end (see `faxemu modem --list`) or a TOML "
    "file; default mrc."
)


@click.command()
@click.argument("documents", metavar="DOC...", nargs=-1, required=True)
@calling.output_option()
@click.option("--sender", default="mrc", metavar="PROFILE", help=END_HELP.format("sender"))
@click.option("--receiver", default="mrc", metavar="PROFILE", help=END_HELP.format("receiver"))
@fault_options
@calling.sending_options
@click.option("--poll", is_flag=True, help="Let the receiver dial and poll the document.")
@calling.media_option
@click.option("--realtime", is_flag=True, help="Take as long as a real call would.")
@calling.capture_option
@calling.file_mode_option
@json_option
def loopback(
    documents: tuple[str, ...], fault_specs: tuple[str, ...], as_json: bool, **options: Any
) -> int:
    """Fax documents to a second terminal, through two virtual modems or over SIP.

    DOC may be - for standard input.
    """
    options |= {"faults": fault_specs, "log": options["realtime"]}
    return calling.run_call(firmware_sim.loopback, documents, as_json=as_json, **options)
