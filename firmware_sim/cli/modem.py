"""`faxemu modem`"""

from pathlib import Path
from typing import Any

import click

from faxemu.cli.calling import file_mode_option, media_option, number_option, sip_listen_option
from faxemu.cli.printing import json_option, print_json, printable
from firmware_sim.cli.options import fast_options, fault_options

A_PATH = click.Path(path_type=Path)


@click.command()
@click.option(
    "--link",
    "links",
    multiple=True,
    metavar="[NUMBER=]PATH",
    help="A modem on a pseudo-terminal, with a symbolic link here. May be repeated.",
)
@click.option(
    "--tcp",
    "addresses",
    multiple=True,
    metavar="[NUMBER=][HOST:]PORT",
    help="A modem on a TCP port of 127.0.0.1, or of HOST; 0 takes a free port. May be repeated.",
)
@click.option(
    "--model",
    "models",
    multiple=True,
    metavar="MODEL",
    help="A name or a TOML file: one for all the modems, or one for each, links first.",
)
@click.option(
    "--far-end",
    metavar="PROFILE",
    help="Put a fax machine behind the modems, or on SIP: a name, a TOML file or a DIS in hex.",
)
@click.option("--inbox", type=A_PATH, metavar="DIR", help="Where it files faxes. [default: inbox]")
@click.option(
    "--call-with",
    type=A_PATH,
    multiple=True,
    metavar="DOC",
    help="Have it ring the first modem until it answers, or dial once on SIP, and send this. "
    "Repeat it for more files.",
)
@number_option("The number that it dials on SIP. [default: 5550100]")
@click.option(
    "--sip",
    metavar="ACCOUNT",
    help="Put the modems, or else the far end, on a SIP line: sip:[USER@]HOST, sip:FILE.toml, "
    "or sip: for direct calls.",
)
@media_option
@sip_listen_option
@fault_options
@fast_options
@click.option(
    "--capture",
    type=A_PATH,
    metavar="FILE",
    help="Record every call with its serial traffic, and each failed dial command as a call. "
    "On SIP, FILE.pcap records the packets.",
)
@file_mode_option
@click.option(
    "--calls",
    type=click.IntRange(1),
    metavar="N",
    help="Exit after this many answered calls, leaving programs 5 s to close their ports.",
)
@click.option("-q", "--quiet", is_flag=True, help="Do not show each call's frames.")
@click.option("--list", "only_list", is_flag=True, help="List the models, far ends and SIP faults.")
@json_option
def modem(
    ber: float,
    seed: int,
    fault_specs: tuple[str, ...],
    inbox: Path | None,
    sip: str | None,
    media: str | None,
    sip_listen: str | None,
    quiet: bool,
    only_list: bool,
    as_json: bool,
    **options: Any,
) -> int:
    """Serve virtual fax modems, or a fax machine on SIP, for other programs.

    The modems are numbered 1, 2 and so on, and dial each other by number. Between just two, any
    number reaches the other. It runs until Ctrl-C, SIGTERM or SIGHUP, and then removes its links.

    With --sip and --far-end there is no modem: the fax machine takes up to 250 SIP calls at once.
    """
    if only_list:
        _list_built_ins(as_json)
        return 0
    has_modems = options["links"] or options["addresses"]
    has_far_end, is_on_sip = options["far_end"] is not None, sip is not None
    if not (has_modems or (is_on_sip and has_far_end)):
        raise click.UsageError("give at least one --link or --tcp, or else --sip and --far-end")
    if not has_far_end and (inbox or options["call_with"]):
        raise click.UsageError("--inbox and --call-with need --far-end")
    if not is_on_sip and (media or sip_listen):
        raise click.UsageError("--media and --sip-listen need --sip")
    if options["number"] is not None and not (is_on_sip and options["call_with"]):
        raise click.UsageError("--number needs --sip and --call-with")
    if is_on_sip and has_far_end and (has_modems or options["models"]):
        raise click.UsageError("a far end on SIP has no modem: leave out --link, --tcp and --model")
    if is_on_sip and options["fast"]:
        raise click.UsageError("SIP runs in real time: leave out --fast")

    from firmware_sim.faults import Faults
    from firmware_sim.serving import ModemOptions, serve

    faults = Faults.parse(fault_specs, ber=ber, seed=seed)
    plan = ModemOptions(faults=faults, inbox=inbox or Path("inbox"), **options)

    def show(line: str) -> None:
        click.echo(printable(line), err=as_json)

    if sip is None:
        report = serve(plan, show, live=not quiet, report=as_json)
    else:
        from faxemu.voip.account import load_account
        from firmware_sim.sip.serving import serve_far_end, serve_modems

        account = load_account(sip, listen=sip_listen, media=media)
        serve_on_sip = serve_far_end if has_far_end else serve_modems
        report = serve_on_sip(plan, account, show, live=not quiet, report=as_json)
    if as_json:
        print_json(report)
    return 0 if report.get("ok", True) else 1


def _list_built_ins(as_json: bool) -> None:
    from firmware_sim import far_ends, models, sip_quirks

    described = {
        "models": {name: models.load_model(name).description for name in models.model_names()},
        "far_ends": {
            name: far_ends.load_far_end(name).profile.description
            for name in far_ends.far_end_names()
        },
        "sip_faults": sip_quirks.described(),
    }
    folders = {"models": models.BUILT_INS, "far_ends": far_ends.BUILT_INS}
    if as_json:
        print_json(described | {"folders": {kind: str(path) for kind, path in folders.items()}})
        return
    for kind, title in (("models", "Models"), ("far_ends", "Far ends, besides the profiles")):
        click.echo(f"{title}; to edit one, copy it from {folders[kind]}")
        for name, description in described[kind].items():
            click.echo(f"  {name:<19}{description}")
    click.echo("How a far end can misbehave on SIP, for --fault")
    for name, description in described["sip_faults"].items():
        click.echo(f"  {name:<24}{description}")
