"""What the commands that make a call share: options, progress, Ctrl-C and the summary."""

from __future__ import annotations

import re
import signal
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

import click

from faxemu.cli.printing import printable
from faxemu.jsontext import json_chunks

if TYPE_CHECKING:
    from faxemu.t30.result import CallResult, PageRecord

Command = TypeVar("Command", bound=Callable[..., object])

MOST_PAGES_SHOWN = 12
OUTPUT_HELP = "A new .pdf, .tif or .png."

ident_option = click.option(
    "--ident", default="", metavar="TEXT", help="This end's number or name."
)
modem_option = click.option(
    "--modem", metavar="SETTINGS", help="Built-in settings or a TOML file; default by its ATI."
)
capture_option = click.option(
    "--capture",
    metavar="FILE",
    help="Record the call; as sound if FILE ends in .wav, or over SIP as packets if in .pcap.",
)


def _octal_mode(context: click.Context, option: object, text: str | None) -> int | None:
    if text is not None and not re.fullmatch("(0o?)?[67][0-7][0-7]", text):
        raise click.BadParameter("it must be octal and let the owner read and write, like 640")
    return None if text is None else int(text, 8)


file_mode_option = click.option(
    "--file-mode",
    callback=_octal_mode,
    metavar="MODE",
    help="Of the files written, such as 640; default 600 for a capture and in an inbox.",
)
media_option = click.option(
    "--media",
    type=click.Choice(["auto", "t38", "g711"]),
    help="How a fax goes over SIP. auto is T.38, or G.711 if that is refused. With TLS it is "
    "encrypted G.711, and only t38 sends T.38, in the clear.",
)
sip_listen_option = click.option(
    "--sip-listen",
    metavar="HOST:PORT",
    help="Where to listen for SIP; by default facing the server, or else 127.0.0.1:5060.",
)


def with_options(command: Command, *options: Callable[[Command], Command]) -> Command:
    for option in reversed(options):
        command = option(command)
    return command


def output_option(text: str = OUTPUT_HELP) -> Callable[[Command], Command]:
    return click.option("-o", "--output", required=True, metavar="OUT", help=text)


def port_option(without: str = "") -> Callable[[Command], Command]:
    """It is required, unless `without` says what happens then."""
    text = f"A device, a COM port, rfc2217://HOST:PORT or sip:USER@HOST. {without}"
    return click.option("--port", required=not without, metavar="PORT", help=text.strip())


def profile_option(name: str, whose: str) -> Callable[[Command], Command]:
    text = f"{whose}: a built-in (see `faxemu profiles`) or a TOML file; default mrc."
    return click.option(name, default="mrc", metavar="PROFILE", help=text)


def terminal_options(command: Command) -> Command:
    """Each has the name of a keyword of `faxemu.send`, `receive` and `poll`."""
    return with_options(
        command,
        profile_option("--profile", "What this end can do"),
        ident_option,
        modem_option,
        click.option(
            "--class",
            "service_class",
            type=click.Choice(["1", "1.0", "2", "2.0"]),
            help="Default: the best that the modem lists. MRC needs Class 1.",
        ),
        media_option,
        sip_listen_option,
        capture_option,
        file_mode_option,
    )


def reading_options(command: Command) -> Command:
    """How the user's files are opened."""
    return with_options(
        command,
        click.option(
            "--pdf-password-file", metavar="FILE", help="Its first line opens encrypted PDFs."
        ),
        click.option("--force", is_flag=True, help="Take what can be read of a damaged page."),
    )


def document_options(command: Command) -> Command:
    """Each has the name of a keyword of `Document`."""
    return with_options(
        command,
        click.option("--pages", metavar="LIST", help="Only these, such as 1-3,7 or 5-."),
        click.option(
            "--content",
            type=click.Choice(["auto", "text", "photo"], case_sensitive=False),
            default="auto",
            help="What the pages are; default: find out, part by part.",
        ),
        reading_options,
    )


def coding_options(command: Command) -> Command:
    return with_options(
        command,
        document_options,
        click.option(
            "--resolution",
            metavar="NAME",
            help="standard, fine, superfine, 300...; the far end's nearest is used.",
        ),
        click.option(
            "--quality",
            type=click.IntRange(1, 100),
            metavar="N",
            help="Of JPEG and MRC, from 1 to 100; default the profile's.",
        ),
    )


def sending_options(command: Command) -> Command:
    """Those of `send` and `loopback` that bear on the pages."""
    return with_options(
        command,
        click.option(
            "--header",
            metavar="TEXT",
            help="Print the date, this sender and the page number on top.",
        ),
        coding_options,
        click.option(
            "--raw",
            is_flag=True,
            help="Send coded files octet for octet, valid or not; with --force, also what the far "
            "end's DIS does not allow.",
        ),
        click.option(
            "--pad",
            metavar="N|frame",
            help="With --raw, add N nulls to each page, or fill its last ECM frame.",
        ),
        click.option(
            "--dcs",
            metavar="HEX",
            help="With --raw, the DCS, as a frame or its FIF; default what the stream needs.",
        ),
    )


def number_option(text: str, *, required: bool = False) -> Callable[[Command], Command]:
    """Of an option given twice click keeps the last, and the other number would get no fax."""

    def only_one(context: click.Context, option: object, numbers: tuple[str, ...]) -> str | None:
        if len(numbers) > 1:
            raise click.UsageError("--number may be given only once: run the command for each")
        return numbers[0] if numbers else None

    return click.option(
        "--number", multiple=True, required=required, callback=only_one, metavar="NUMBER", help=text
    )


def redial_options(command: Command) -> Command:
    redials = click.option(
        "--redials",
        type=click.IntRange(0, 100),
        default=0,
        metavar="N",
        help="Dial again this often if busy or unanswered; send also resumes a dropped call.",
    )
    seconds = click.option(
        "--redial-seconds",
        type=click.IntRange(0, 86400),
        default=60,
        metavar="S",
        help="The wait before a redial; default 60.",
    )
    return redials(seconds(command))


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """Ctrl-C or SIGTERM asks for an orderly hang-up. A second one does not wait for it."""
    stop = threading.Event()

    def on_signal(number: int, frame: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    on_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if on_main_thread else ()
    before = {number: signal.signal(number, on_signal) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def progress_line(*, log: bool) -> Iterator[Callable[[str], None] | None]:
    """On a terminal, one line with a clock. Elsewhere a line for each step, if `log`."""
    if not sys.stderr.isatty():
        yield (lambda status: click.echo(printable(status), err=True)) if log else None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    spinner = SpinnerColumn("line" if console.options.ascii_only else "dots")
    columns = spinner, TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()
    ) as line:
        task = line.add_task("starting")
        yield lambda status: line.update(task, description=printable(status))


def run_call(
    function: Callable[..., CallResult],
    /,
    *arguments: object,
    as_json: bool,
    log: bool = True,
    **options: object,
) -> int:
    """Make a call with progress and Ctrl-C, print its result, and return the exit status."""
    with stop_on_signals() as stop, progress_line(log=log and not as_json) as progress:
        result = function(*arguments, progress=progress, stop=stop, **options)
    return report(result, as_json)


def report(result: CallResult, as_json: bool) -> int:
    """Print the result, and return the exit status."""
    sys.stdout.writelines(report_text(result, as_json))
    sys.stdout.flush()
    return 0 if result.ok else 1


def report_text(result: CallResult, as_json: bool) -> Iterator[str]:
    if as_json:
        yield from json_chunks(result.to_json(lazy=True))
    else:
        yield "\n".join(map(printable, summary(result)))
    yield "\n"


def summary(result: CallResult) -> Iterator[str]:
    from faxemu.calls.dry_run import DryRunResult

    yield f"OK: {result.detail}" if result.ok else f"Failed ({result.outcome}): {result.detail}"
    if result.dialled:
        yield f"  {'to dial' if result.dry_run else 'dialled':<10}{result.dialled}"
    if result.bit_rate:
        ecm = "ECM" if result.ecm else "no ECM"
        seconds = f"{result.line_seconds:.1f} s"
        if isinstance(result, DryRunResult):
            profile = f"the profile {result.receiver}" if result.receiver else "this profile"
            seconds = f"about {result.line_seconds:.0f} s to a far end as able as {profile}"
        yield f"  line      {result.bit_rate} bit/s, {ecm}, {seconds}"
    if isinstance(result, DryRunResult) and result.mmr_seconds:
        yield f"            about {result.mmr_seconds:.0f} s to an ordinary MMR machine"
    details = {"ident": result.remote_ident, **result.addressing}
    if far_end := [f"{key.replace('_', ' ')} {text}" for key, text in details.items() if text]:
        yield f"  far end   {', '.join(far_end)}"
    for number, page in enumerate(result.pages[:MOST_PAGES_SHOWN], 1):
        yield f"  page {number:<4} {describe(page)}"
    if more := result.pages[MOST_PAGES_SHOWN:]:
        yield f"            and {len(more)} more, {sum(page.bytes for page in more):,} bytes"
    for reason in dict.fromkeys(page.reason for page in result.pages if page.reason):
        yield f"  why       {reason}"
    counts = Counter(finding.rule for finding in result.findings)
    for finding in result.findings:
        if count := counts.pop(finding.rule, 0):
            again = f" (and {count - 1} more)" if count > 1 else ""
            yield f"  finding   {finding.t:.1f} s, {finding.side}: {finding.text}{again}"
    for path in result.files[:MOST_PAGES_SHOWN]:
        yield f"  wrote     {path}"


def describe(page: PageRecord) -> str:
    size = f"{page.width} x {page.height}" if page.height else "of unknown size"
    text = f"{page.coding}, {size} at {page.resolution} dpi"
    text += f", {page.bytes:,} bytes"
    text += f", {page.bad_rows} bad rows" if page.bad_rows else ""
    text += ", POSSIBLE DUPLICATE" if page.possible_duplicate else ""
    return text + (", DAMAGED" if page.damaged else "")
