"""`faxemu loopback`: a whole call with no hardware."""

from typing import Any

import click

from faxemu.cli import calling
from faxemu.cli.printing import json_option
from firmware_sim.cli.options import fault_options


@click.command()
@click.argument("documents", metavar="DOC...", nargs=-1, required=True)
@click.option("-o", "--output", required=True, metavar="OUT", help=calling.OUTPUT_HELP)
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
    from firmware_sim import calls

    log = options["realtime"] and not as_json
    with calling.stop_on_signals() as stop, calling.progress_line(log=log) as progress:
        result = calls.loopback(
            documents, faults=fault_specs, progress=progress, stop=stop, **options
        )
    return calling.report(result, as_json)
