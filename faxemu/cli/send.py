"""`faxemu send`: documents to a number."""

from typing import Any

import click

from faxemu.cli import calling
from faxemu.cli.printing import json_option


@click.command()
@click.argument("documents", metavar="DOC...", nargs=-1, required=True)
@calling.port_option("A dry run needs none.")
@calling.terminal_options
@calling.number_option("The number to dial. A dry run needs none.")
@calling.redial_options
@calling.sending_options
@click.option(
    "--dry-run", is_flag=True, help="Only read and code; show the dial string and line time."
)
@click.option(
    "--receiver",
    metavar="PROFILE",
    help="With --dry-run, the far end; default one as able as this end.",
)
@click.option(
    "--preview",
    metavar="OUT",
    help=f"With --dry-run, the pages as the far end would get them. {calling.OUTPUT_HELP}",
)
@click.option("--subaddress", default="", metavar="TEXT", help="The mailbox to reach (SUB).")
@click.option("--password", default="", metavar="TEXT", help="What the receiver demands (SID).")
@json_option
def send(documents: tuple[str, ...], as_json: bool, **options: Any) -> int:
    """Fax PDF, TIFF, image or text files through a modem. DOC may be - for standard input."""
    from faxemu.calls import one_call

    with calling.stop_on_signals() as stop, calling.progress_line(log=not as_json) as progress:
        result = one_call.send(documents, progress=progress, stop=stop, **options)
    return calling.report(result, as_json)
