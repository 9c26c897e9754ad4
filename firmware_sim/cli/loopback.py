"""`faxemu loopback`: a whole call with no hardware."""

from typing import Any

import click

import firmware_sim
from faxemu.cli import calling
from faxemu.cli.printing import json_option
from firmware_sim.cli.options import fault_options


@click.command()
@click.argument("documents", metavar="DOC...", nargs=-1, required=True)
@calling.output_option()
@calling.profile_option("--sender", "The sender")
@calling.profile_option("--receiver", "The receiver")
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
    """Fax documents to a second terminal, through two virtual modems.

    DOC may be - for standard input.
    """
    options |= {"faults": fault_specs, "log": options["realtime"]}
    return calling.run_call(firmware_sim.loopback, documents, as_json=as_json, **options)
