"""`faxemu send`, `receive`, `poll` and `load`. Their options are those functions' keywords."""

from typing import Any

import click

import faxemu
from faxemu.cli import calling
from faxemu.cli.printing import json_option, print_json, printable, service_log

subaddress_option = click.option(
    "--subaddress", default="", metavar="TEXT", help="The mailbox to reach (SUB)."
)
sender_password_option = click.option(
    "--password", default="", metavar="TEXT", help="What the receiver demands (SID)."
)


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
@subaddress_option
@sender_password_option
@json_option
def send(documents: tuple[str, ...], as_json: bool, **options: Any) -> int:
    """Fax PDF, TIFF, image or text files through a modem. DOC may be - for standard input."""
    return calling.run_call(faxemu.send, documents, as_json=as_json, **options)


@click.command()
@calling.output_option("A folder; with --once, a new .pdf, .tif or .png.")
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
@click.option(
    "--lines", type=int, metavar="N", help="On a sip: port, take up to N calls at once; default 1."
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
    lines: int | None,
    as_json: bool,
    **options: Any,
) -> int:
    """Answer calls until stopped, and file what they bring.

    With --json there is one object, on one line, for each call. Standard error has the progress,
    and says "waiting for a call" when the service is ready.
    """
    if once and (format or command or lines is not None):
        raise click.UsageError("--format, --exec and --lines are for a folder, not for --once")
    if timeout is not None and not once:
        raise click.UsageError("--timeout needs --once")
    if not once:
        options["lines"] = 1 if lines is None else lines
        run_service(output, as_json, format=format or "tif", command=command or (), **options)
        return 0
    return calling.run_call(faxemu.receive, output, timeout=timeout, as_json=as_json, **options)


def run_service(folder: str, as_json: bool, **options: Any) -> None:
    with calling.stop_on_signals() as stop, service_log() as (out, status):
        for result in faxemu.serve(folder, progress=status.say, stop=stop, **options):
            out.write("".join(calling.report_text(result, as_json)))


@click.command()
@calling.output_option()
@calling.port_option()
@calling.terminal_options
@calling.number_option("The number to dial.", required=True)
@calling.redial_options
@click.option("--polling-address", default="", metavar="TEXT", help="Which document (SEP).")
@click.option("--password", default="", metavar="TEXT", help="What the far end demands (PWD).")
@json_option
def poll(output: str, as_json: bool, **options: Any) -> int:
    """Call a fax machine and fetch the document that waits there."""
    return calling.run_call(faxemu.poll, output, as_json=as_json, **options)


@click.command()
@click.argument("documents", metavar="DOC...", nargs=-1, required=True)
@click.option("--port", required=True, metavar="PORT", help="sip:USER@HOST or sip:ACCOUNT.toml.")
@calling.number_option("The only number that is dialled.", required=True)
@click.option("--calls", type=int, required=True, metavar="N", help="How many to place in all.")
@click.option(
    "--concurrency", type=int, metavar="N", help="The most at once; default 1, or with --rate 250."
)
@click.option(
    "--rate", type=float, metavar="R", help="Calls a second; by default whenever a line is free."
)
@click.option(
    "-o",
    "--output",
    metavar="DIR",
    help="For a capture of each failed call; default a new folder, load-DATE-TIME-PID.",
)
@calling.file_mode_option
@calling.profile_option("--profile", "What this end can do")
@calling.ident_option
@calling.media_option
@calling.sip_listen_option
@calling.coding_options
@subaddress_option
@sender_password_option
@json_option
def load(documents: tuple[str, ...], as_json: bool, **options: Any) -> int:
    """Fax one number many times over SIP, and sum up how the calls went.

    The status is 1 if any call failed. After Ctrl-C the figures so far are printed.
    """
    with calling.stop_on_signals() as stop, calling.progress_line(log=not as_json) as progress:
        result = faxemu.load(documents, progress=progress, stop=stop, **options)
    if as_json:
        print_json(result.to_json())
    else:
        print(*map(printable, result.summary()), sep="\n")
    return 0 if result.ok else 1
