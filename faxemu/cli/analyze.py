"""faxemu analyze"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from faxemu.cli.printing import json_option, print_json, printable
from faxemu.errors import InputError

if TYPE_CHECKING:
    from faxemu.analysis.verdict import Verdict
    from faxemu.capture.call import Call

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
@click.option("--call", "only", type=click.IntRange(1), metavar="N", help="Take only this call.")
@json_option
def analyze(
    captures: tuple[Path, ...],
    output: Path | None,
    format: str,
    report: Path | None,
    copy: Path | None,
    only: int | None,
    as_json: bool,
) -> int:
    """Explain the fax calls in captures, pcaps, recordings or logs.

    A CAPTURE of - is standard input. The status is 1 if a call failed or its end is not in the
    capture, and 2 if a file could not be read; the other files are still explained.
    """
    from faxemu.analysis.examine import examine
    from faxemu.analysis.recover import save_pages
    from faxemu.analysis.redact import redact
    from faxemu.capture.format import write_capture
    from faxemu.documents.writers.files import check_target, check_unused

    for path in filter(None, (report, copy)):
        check_target(path)
        check_unused(path)
    found, errors = _read(captures)
    calls = dict(enumerate(found, 1))
    if only and only not in calls:
        where = captures[0] if len(captures) == 1 else "these files"
        raise click.UsageError(f"there is no call {only}: the last in {where} is {len(calls)}")
    verdicts = {n: examine(call) for n, (_, call) in calls.items() if only in (None, n)}

    analyses = {number: verdict.analysis for number, verdict in verdicts.items()}
    files = save_pages(analyses, output, format) if output else {}
    if copy:
        write_capture(copy, (redact(calls[number][1]) for number in verdicts))
    if report:
        from faxemu.analysis.report import write_report

        title = captures[0].name if len(captures) == 1 else f"{len(captures)} files"
        write_report(report, title, verdicts)

    if as_json:
        extras = {
            n: {"call": n, "capture": str(calls[n][0]), "files": list(map(str, files.get(n, ())))}
            for n in verdicts
        }
        print_json({"calls": [verdict.to_json() | extras[n] for n, verdict in verdicts.items()]})
    else:
        _print(verdicts, files)
    for problem in [*errors, *["no call has page data to write"] * bool(output and not files)]:
        click.echo(printable(f"faxemu: {problem}"), err=True)
    return 2 if errors else 0 if all(verdict.ok for verdict in verdicts.values()) else 1


def _read(captures: tuple[Path, ...]) -> tuple[list[tuple[Path, Call]], list[InputError]]:
    """Each call with its file, and what kept files from being read. Raises if none could be."""
    from faxemu.capture.importers import read_capture

    calls, errors = [], []
    for path in captures:
        try:
            with progress_bar() as progress:
                calls += [(path, call) for call in read_capture(path, progress)]
        except InputError as error:
            errors.append(error)
    if not calls:
        raise errors[0]
    for path, call in calls if len(captures) > 1 else ():
        call.facts["Capture"] = str(path)
    return calls, errors


def _print(verdicts: dict[int, Verdict], files: dict[int, list[Path]]) -> None:
    from faxemu.analysis.index import index_lines
    from faxemu.analysis.printout import printout

    click.echo("\n".join(map(printable, (*index_lines(verdicts), ""))))
    for number, verdict in verdicts.items():
        written = (f"Wrote {path}" for path in files.get(number, ()))
        click.echo("\n".join(map(printable, (*printout(verdict, number), *written, ""))))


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
