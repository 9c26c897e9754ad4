"""`faxemu replay`: one side of a recorded call, played again."""

from typing import Any

import click

from faxemu.cli import calling
from faxemu.cli.printing import json_option, print_json, printable
from firmware_sim.cli.options import device_options, fault_options


@click.command()
@click.argument("record", metavar="CAPTURE")
@click.option(
    "--as",
    "played",
    type=click.Choice(["sender", "receiver"]),
    default="sender",
    help="The side to play; default the sender.",
)
@click.option(
    "--call", type=click.IntRange(1), default=1, metavar="N", help="Which call; default the first."
)
@device_options
@fault_options
@click.option("-o", "--output", metavar="OUT", help=f"The pages. {calling.OUTPUT_HELP}")
@calling.capture_option
@calling.file_mode_option
@json_option
def replay(
    record: str, played: str, fault_specs: tuple[str, ...], as_json: bool, **options: Any
) -> int:
    """Play one side of a capture, and name where the other departs from it.

    The status is 0 if the call went as recorded, even if the recorded call failed.
    """
    from firmware_sim.replaying import replay

    log = bool(options["port"]) and not as_json
    with calling.stop_on_signals() as stop, calling.progress_line(log=log) as progress:
        result = replay(record, played, faults=fault_specs, progress=progress, stop=stop, **options)
    if as_json:
        print_json(result.to_json())
    else:
        print(*map(printable, result.lines()), sep="\n")
    return 0 if result.ok else 1
