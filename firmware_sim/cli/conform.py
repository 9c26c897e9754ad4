"""`faxemu conform`: the conformance scenarios."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from faxemu.cli import calling
from faxemu.cli.printing import json_option, print_json, printable
from firmware_sim.cli.options import device_options, fast_options

ROLES = click.Choice(["receiver", "sender", "polled", "poller"])


@click.command()
@click.argument("patterns", metavar="[PATTERN]...", nargs=-1)
@click.option("--list", "only_list", is_flag=True, help="Show the scenarios, and run none.")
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
@click.option("--role", type=ROLES, help="What the device does; by default found out.")
@click.option(
    "--jobs",
    type=click.IntRange(1, 200),
    default=32,
    metavar="N",
    help="Calls side by side with --run; default 32.",
)
@fast_options
@click.option("-o", "--output", metavar="DIR", help="Keep each scenario's capture and files here.")
@calling.file_mode_option
@click.option("--junit", type=click.Path(path_type=Path), metavar="FILE", help="Write JUnit XML.")
@click.option("-v", "--verbose", is_flag=True, help="Show every criterion.")
@json_option
def conform(
    patterns: tuple[str, ...],
    only_list: bool,
    junit: Path | None,
    verbose: bool,
    as_json: bool,
    **options: Any,
) -> int:
    """Test our terminal, a device or a program with scripted calls.

    A PATTERN is part of a scenario's name, such as receiver/ecm, and may have wildcards. The status
    is 0 if some scenarios passed and none failed. After Ctrl-C the results so far are printed, and
    in JSON and JUnit the other scenarios are errors.
    """
    from faxemu.conformance import reports
    from faxemu.conformance.run import interrupted
    from faxemu.conformance.scenarios import select
    from faxemu.conformance.trial import ScenarioResult
    from faxemu.documents.writers.files import check_target, check_unused, writing
    from firmware_sim.conforming import conform

    scenarios = select(patterns)
    width = max(len(scenario.name) for scenario in scenarios)
    if only_list:
        if as_json:
            print_json({"scenarios": [scenario.to_json() for scenario in scenarios]})
        else:
            print(*(reports.listing(scenario, width) for scenario in scenarios), sep="\n")
        return 0
    if junit:
        check_target(junit)
        check_unused(junit)

    results: list[ScenarioResult] = []

    def show(result: ScenarioResult) -> None:
        results.append(result)
        if not as_json and not result.was_interrupted:
            lines = reports.row(result, width, verbose=verbose)
            print(*map(printable, lines), sep="\n", flush=True)

    with (
        suppress(KeyboardInterrupt),  # A second Ctrl-C does not wait for the calls under way.
        calling.stop_on_signals() as stop,
        calling.progress_line(log=not as_json) as progress,
    ):
        conform(patterns, on_result=show, progress=progress, stop=stop, **options)
    results += map(interrupted, scenarios[len(results) :])
    if junit:
        with writing(junit), junit.open("xb") as file:
            file.write(reports.as_junit(results))
    if as_json:
        print_json(reports.as_json(results))
    else:
        played = [result for result in results if not result.was_interrupted]
        print("", *map(printable, reports.summary(played) if played else ()), sep="\n")
        if left := len(results) - len(played):
            print(f"Interrupted, with {left} of {len(results)} scenarios not finished.")
    return 0 if reports.is_ok(results) else 1
