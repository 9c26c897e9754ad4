"""faxemu analyze"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from faxemu.cli.calling import file_mode_option
from faxemu.cli.printing import json_option, print_json, printable

FILE = click.Path(path_type=Path)
LARGE = 8 << 20  # octets from which a file gets a progress bar


@click.command()
@click.argument("captures", metavar="CAPTURE...", type=FILE, nargs=-1, required=True)
@click.option(
    "-o",
    "output",
    type=FILE,
    metavar="OUT",
    help="The pages: a .pdf or .tif for all, or a folder for call-1.tif, ...",
)
@click.option(
    "--format", type=click.Choice(["tif", "pdf"]), default="tif", help="In a folder; default tif."
)
@click.option("--report", type=FILE, metavar="FILE.html", help="Write an HTML report.")
@click.option("--redact", "copy", type=FILE, metavar="FILE", help="Write a copy fit to share.")
@click.option("--call", type=click.IntRange(1), metavar="N", help="Take only this call.")
@click.option("--summary", is_flag=True, help="Only a line for each call, and the totals.")
@click.option("--failed", is_flag=True, help="Only the calls that did not end ok.")
@file_mode_option
@json_option
def analyze(
    captures: tuple[Path, ...],
    output: Path | None,
    format: str,
    report: Path | None,
    copy: Path | None,
    call: int | None,
    summary: bool,
    failed: bool,
    file_mode: int | None,
    as_json: bool,
) -> int:
    """Explain the calls in captures, pcaps, recordings or logs.

    A CAPTURE of - is standard input. The status is 1 if a call failed or its end is not in the
    capture, and 2 if a file could not be read; the other files are still explained.
    """
    from faxemu.analysis import index
    from faxemu.analysis.recover import save_pages
    from faxemu.analysis.redact import redact
    from faxemu.capture.format import write_capture
    from faxemu.documents.writers.files import check_target, check_unused

    for path in filter(None, (report, copy)):
        check_target(path)
        check_unused(path)
    with progress_bar() as progress:
        calls = index.analyze(
            *captures, call=call, summary=summary, failed=failed, progress=progress
        )
    analyses = {number: verdict.analysis for number, verdict in calls.listed.items()}
    if output:
        calls.files = save_pages(analyses, output, format, file_mode=file_mode)
    if copy:
        write_capture(
            copy, (redact(analysis.call) for analysis in analyses.values()), file_mode=file_mode
        )
    if report:
        from faxemu.analysis.report import write_report

        title = captures[0].name if len(captures) == 1 else f"{len(captures)} files"
        write_report(
            report, title, calls.verdicts, summary=summary, failed=failed, file_mode=file_mode
        )

    if as_json:
        print_json(calls.to_json())
    else:
        click.echo("\n".join(map(printable, calls.lines())))
    has_no_pages = bool(output and not calls.files)
    for problem in [*calls.errors, *["no call has page data to write"] * has_no_pages]:
        click.echo(printable(f"faxemu: {problem}"), err=True)
    return 2 if calls.errors else 0 if calls.ok else 1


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
