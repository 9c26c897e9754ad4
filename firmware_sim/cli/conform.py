"""`faxemu conform`: the conformance scenarios."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import click

from faxemu.cli import calling
from faxemu.cli.printing import json_option, print_json, printable
from faxemu.errors import InputError
from firmware_sim.cli.options import device_options, fast_options, fault_options

ROLES = click.Choice(["receiver", "sender", "polled", "poller"])


@click.command()
@click.argument("patterns", metavar="[PATTERN]...", nargs=-1)
@click.option("--list", "only_list", is_flag=True, help="Show the scenarios, and run none.")
@click.option(
    "--scenarios",
    "files",
    multiple=True,
    metavar="FILE.py",
    help="Play the scenarios of this Python file in place of the built-in ones. May be repeated.",
)
@click.option("--profile", metavar="PROFILE", help="Test our terminal with this profile.")
@device_options
@click.option(
    "--hazardous",
    is_flag=True,
    help="With --port, also play the scenarios that are known to crash a real product.",
)
@click.option(
    "--run",
    multiple=True,
    metavar="COMMAND",
    help="Test a program on a virtual modem. {port}, {number}, {document} and {dir} are replaced.",
)
@click.option(
    "--received",
    metavar="GLOB",
    help="With --run, the images that the program stores, such as '{dir}/*.tif'. "
    "They are compared with the pages sent.",
)
@click.option("--role", type=ROLES, help="What the device does; by default found out.")
@click.option(
    "--jobs",
    type=click.IntRange(1, 200),
    default=32,
    metavar="N",
    help="Calls side by side with --run; default 32.",
)
@fault_options
@fast_options
@click.option("-o", "--output", metavar="DIR", help="Keep each scenario's capture and files here.")
@calling.file_mode_option
@click.option("--report", metavar="FILE.html", help="Write a report, as one HTML file.")
@click.option(
    "--baseline",
    metavar="RUN.json",
    help="List what has changed since this output of --json, and fail only for a new failure.",
)
@click.option("--junit", type=click.Path(path_type=Path), metavar="FILE", help="Write JUnit XML.")
@click.option("-v", "--verbose", is_flag=True, help="Show every criterion.")
@json_option
def conform(
    patterns: tuple[str, ...],
    only_list: bool,
    files: tuple[str, ...],
    fault_specs: tuple[str, ...],
    junit: Path | None,
    verbose: bool,
    as_json: bool,
    **options: Any,
) -> int:
    """Test our terminal, a device or a program with scripted calls.

    A PATTERN is part of a scenario's name, such as receiver/ecm, and may have wildcards. The status
    is 0 if some scenarios passed and none failed, and 2 for a mistake in a scenario. After Ctrl-C
    the results so far are printed, and in the files the other scenarios are errors.
    """
    from faxemu.conformance import load_scenarios, reports
    from faxemu.conformance.run import check_results_file
    from faxemu.conformance.scenarios import SCENARIOS, select
    from faxemu.conformance.trial import ScenarioResult
    from faxemu.documents.writers.files import create, writing
    from firmware_sim.conforming import conform

    own = load_scenarios(files)
    scenarios = select(patterns, own or SCENARIOS)
    width = max(len(scenario.name) for scenario in scenarios)
    if only_list:
        if as_json:
            print_json({"scenarios": [scenario.to_json() for scenario in scenarios]})
        else:
            print(*(reports.listing(scenario, width) for scenario in scenarios), sep="\n")
        return 0
    if junit:
        check_results_file(junit, options["output"])

    def show(result: ScenarioResult) -> None:
        if not as_json and not result.was_interrupted:
            lines = reports.row(result, width, verbose=verbose)
            print(*map(printable, lines), sep="\n", flush=True)

    with (
        calling.stop_on_signals() as stop,
        calling.progress_line(log=not as_json) as progress,
        redirect_stdout(sys.stderr if as_json else sys.stdout),  # A script may print.
    ):
        run = conform(
            patterns,
            scenarios=own,
            faults=fault_specs,
            on_result=show,
            progress=progress,
            stop=stop,
            **options,
        )
    if junit:
        with writing(junit):
            create(junit, reports.as_junit(run))
    if as_json:
        print_json(run.to_json())
    else:
        played = [result for result in run if not result.was_interrupted]
        lines = [*reports.summary(played), *reports.changes(run)] if played else []
        print("", *map(printable, lines), sep="\n")
        if left := len(run) - len(played):
            print(f"Interrupted, with {left} of {len(run)} scenarios not finished.")
    if mistake := next((result for result in run if result.is_mistake), None):
        raise InputError(mistake.reason)
    return 0 if run.ok else 1
