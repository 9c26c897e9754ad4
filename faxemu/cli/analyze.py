"""faxemu analyze"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from faxemu.cli.printing import json_option, print_json, printable

FILE = click.Path(path_type=Path)
LARGE = 8 << 20  # octets from which a file gets a progress bar


@click.command()
@click.argument("capture", type=FILE)
@click.option("-o", "folder", type=FILE, metavar="DIR", help="Write call-1.tif, ... here.")
@click.option(
    "--format", type=click.Choice(["tif", "pdf"]), default="tif", help="Of the pages; default tif."
)
@click.option("--report", type=FILE, metavar="FILE.html", help="Write an HTML report.")
@click.option("--redact", "copy", type=FILE, metavar="FILE", help="Write a copy fit to share.")
@click.option("--call", "only", type=click.IntRange(1), metavar="N", help="Take only this call.")
@json_option
def analyze(
    capture: Path,
    folder: Path | None,
    format: str,
    report: Path | None,
    copy: Path | None,
    only: int | None,
    as_json: bool,
) -> int:
    """Explain the fax calls in a capture, pcap, recording or log.

    The status is 1 if a call failed or its end is not in the capture.
    """
    from faxemu.analysis.examine import examine
    from faxemu.analysis.printout import printout
    from faxemu.analysis.recover import save_pages
    from faxemu.analysis.redact import redact
    from faxemu.capture.format import write_capture
    from faxemu.capture.importers import read_capture
    from faxemu.documents.writers.files import check_target, check_unused

    for path in filter(None, (report, copy)):
        check_target(path)
        check_unused(path)
    with progress_bar() as progress:
        calls = dict(enumerate(read_capture(capture, progress), 1))
    if only and only not in calls:
        raise click.UsageError(f"there is no call {only}: the last in {capture} is {len(calls)}")
    verdicts = {n: examine(call) for n, call in calls.items() if only in (None, n)}

    analyses = {number: verdict.analysis for number, verdict in verdicts.items()}
    files = save_pages(analyses, folder, format) if folder else {}
    if copy:
        write_capture(copy, (redact(calls[number]) for number in verdicts))
    if report:
        from faxemu.analysis.report import write_report

        write_report(report, capture.name, verdicts)

    if as_json:
        extras = {n: {"call": n, "files": list(map(str, files.get(n, ())))} for n in verdicts}
        print_json({"calls": [verdict.to_json() | extras[n] for n, verdict in verdicts.items()]})
    else:
        for number, verdict in verdicts.items():
            written = (f"Wrote {path}" for path in files.get(number, ()))
            click.echo("\n".join(map(printable, (*printout(verdict, number), *written, ""))))
    return 0 if all(verdict.ok for verdict in verdicts.values()) else 1


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """Shown on a terminal, once enough has been read to make it worth showing."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, disable=not console.is_terminal)
    task = bar.add_task("Reading", total=None)

    def show(done: int, size: int) -> None:
        if done >= LARGE:
            bar.start()
            bar.update(task, completed=done, total=size or None)

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()
