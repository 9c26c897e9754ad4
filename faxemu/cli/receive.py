"""`faxemu receive`: one call into a file, or call after call into a folder."""

from typing import Any

import click

from faxemu.cli import calling
from faxemu.cli.printing import json_option


@click.command()
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="OUT",
    help="A folder; with --once, a new .pdf, .tif or .png.",
)
@click.option("--once", is_flag=True, help="Answer one call and stop.")
@calling.port_option()
@calling.terminal_options
@click.option(
    "--timeout",
    type=click.IntRange(0),
    metavar="S",
    help="With --once: give up if nobody has called by then.",
)
@click.option(
    "--format",
    type=click.Choice(["tif", "pdf", "png"]),
    help="Of the files in the folder; default tif.",
)
@click.option(
    "--exec",
    "command",
    metavar="COMMAND",
    help="Run this for each fax, without a shell; its files and record are added as arguments.",
)
@click.option("--offer", multiple=True, metavar="DOC", help="A document that callers may poll.")
@calling.reading_options
@click.option("--polling-address", default="", metavar="TEXT", help="Demand this of a poll (SEP).")
@click.option("--password", default="", metavar="TEXT", help="Demand this of callers (SID, PWD).")
@json_option
def receive(
    output: str,
    once: bool,
    timeout: int | None,
    format: str | None,
    command: str | None,
    as_json: bool,
    **options: Any,
) -> int:
    """Answer calls until stopped, and file what they bring.

    With --json there is one object, on one line, for each call. Standard error has the progress,
    and says "waiting for a call" when the service is ready.
    """
    from faxemu.calls import one_call

    if once and (format or command):
        raise click.UsageError("--format and --exec are for a folder, not for --once")
    if timeout is not None and not once:
        raise click.UsageError("--timeout needs --once")
    if not once:
        run_service(output, as_json, format=format or "tif", command=command or (), **options)
        return 0
    with calling.stop_on_signals() as stop, calling.progress_line(log=not as_json) as progress:
        result = one_call.receive(output, timeout=timeout, progress=progress, stop=stop, **options)
    return calling.report(result, as_json)


def run_service(folder: str, as_json: bool, **options: Any) -> None:
    from faxemu.calls.service import serve
    from faxemu.cli.service_log import service_log

    with calling.stop_on_signals() as stop, service_log() as (out, status):
        for result in serve(folder, progress=status.say, stop=stop, **options):
            out.write("".join(calling.report_text(result, as_json)))
