"""`faxemu poll`: fetch a document from a number."""

from typing import Any

import click

from faxemu.cli import calling
from faxemu.cli.printing import json_option


@click.command()
@click.option("-o", "--output", required=True, metavar="OUT", help=calling.OUTPUT_HELP)
@calling.port_option()
@calling.terminal_options
@calling.number_option("The number to dial.", required=True)
@calling.redial_options
@click.option("--polling-address", default="", metavar="TEXT", help="Which document (SEP).")
@click.option("--password", default="", metavar="TEXT", help="What the far end demands (PWD).")
@json_option
def poll(output: str, as_json: bool, **options: Any) -> int:
    """Call a fax machine and fetch the document that waits there."""
    from faxemu.calls import one_call

    with calling.stop_on_signals() as stop, calling.progress_line(log=not as_json) as progress:
        result = one_call.poll(output, progress=progress, stop=stop, **options)
    return calling.report(result, as_json)
