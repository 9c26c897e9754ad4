"""The `faxemu` program: finds the commands, and turns errors into one line and an exit status."""

import io
import os
import sys
import warnings
from contextlib import suppress
from importlib import import_module
from importlib.metadata import entry_points

import click

from faxemu.cli.printing import printable, warn_if_interpreted
from faxemu.errors import FaxError, is_out_of_memory

# The module that has each command. They import their work lazily.
COMMANDS = {
    **dict.fromkeys(("send", "receive", "poll", "load"), "calls"),
    **dict.fromkeys(("profiles", "rules"), "listings"),
    **dict.fromkeys(("encode", "decode", "inspect"), "encode"),
    **{name: name for name in ("probe", "analyze", "corpus")},
}
PLUGIN_GROUP = "faxemu.commands"


class Program(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted({*COMMANDS, *entry_points(group=PLUGIN_GROUP).names})

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        command: click.Command | None = None
        if cmd_name in COMMANDS:
            command = vars(import_module(f"faxemu.cli.{COMMANDS[cmd_name]}"))[cmd_name]
        else:
            for plugin in entry_points(group=PLUGIN_GROUP, name=cmd_name):
                with suppress(ImportError):  # the other commands work without its package
                    command = plugin.load()
        return command


@click.group(cls=Program, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="faxemu")
def program() -> None:
    """A Group 3 fax device emulator."""
    warn_if_interpreted()


def main(arguments: list[str] | None = None) -> int:
    """Run the program. The status is 0 when done, 1 for a failed call or check, 2 for bad input."""
    # Their idle workers spin: that costs a quarter of the CPU time, and the protocol's core.
    for variable in ("OPENCV_FOR_THREADS_NUM", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # What matters of the readers' warnings about a file is in our own findings and errors.
    warnings.filterwarnings("ignore", module=r"PIL|pikepdf|pypdfium2|faxemu\.documents\.readers")
    if isinstance(sys.stdout, io.TextIOWrapper):  # Its code page may lack what a name has.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return int(program.main(arguments, "faxemu", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message(), err=True)
        return 2
    except click.ClickException as error:
        return fail(error.format_message(), 2)
    except FaxError as error:
        return fail(str(error), 2)
    except click.Abort:
        return fail("interrupted", 1)
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        return fail("out of memory", 2)


def fail(cause: str, status: int) -> int:
    print(f"faxemu: {printable(' '.join(cause.split()))}", file=sys.stderr)
    return status
