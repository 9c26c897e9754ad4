"""`faxemu profiles` and `faxemu rules`, which list what is built in."""

from __future__ import annotations

from fnmatch import fnmatch
from itertools import groupby
from operator import attrgetter
from typing import TYPE_CHECKING

import click

from faxemu.cli.printing import json_option, print_json, printable
from faxemu.errors import InputError
from faxemu.findings import Rule

if TYPE_CHECKING:
    from faxemu.t30.profile import Profile


@click.command()
@click.argument("names", metavar="[PROFILE]...", nargs=-1)
@json_option
def profiles(names: tuple[str, ...], as_json: bool) -> None:
    """List the built-in profiles, or check those named and show what they offer."""
    from faxemu.t30.profile import BUILT_IN_NAMES, load_profile

    loaded = [load_profile(name) for name in names or BUILT_IN_NAMES]
    if as_json:
        print_json({"profiles": [profile.to_json() for profile in loaded]})
        return
    for profile in loaded:
        click.echo(printable(f"{profile.name:<12} {profile.description}").rstrip())
        if names:
            show_offer(profile)


def show_offer(profile: Profile) -> None:
    click.echo(f"  DIS {profile.dis.hex(' ')}")
    for bit, label, value, _ in profile.capabilities.fif.describe(is_command=False):
        click.echo(f"  {bit:>3} {label}" + ("" if value == "yes" else f": {value}"))
    for name in profile.extension_names:
        click.echo(f"  NSF {name}")


@click.command()
@click.argument("pattern", default="")
@json_option
def rules(pattern: str, as_json: bool) -> None:
    """List the rules that findings name, with the severity, clause and requirement of each.

    PATTERN keeps those that have it in their name, topic, clause or requirement, such as "ecm",
    "T.44 9.2" or "jpeg-*". A clause marked (?) was not checked against the standard.
    """
    chosen = [rule for rule in Rule if matches(rule, pattern)]
    if not chosen:
        raise InputError(f'no rule matches "{pattern}"; `faxemu rules` lists them all')
    if as_json:
        print_json({"rules": [rule.to_json() for rule in chosen]})
        return
    for topic, of_topic in groupby(chosen, attrgetter("topic")):
        click.secho(topic, bold=True)
        for rule in of_topic:
            clause = rule.clause + (" (?)" if rule.clause and not rule.confirmed else "")
            click.echo(f"  {rule:<28} {rule.severity:<8} {clause}".rstrip())
            click.echo(f"      {rule.requirement}")


def matches(rule: Rule, pattern: str) -> bool:
    texts = rule.name, rule.topic, rule.clause, rule.requirement
    return any(fnmatch(text.lower(), f"*{pattern.lower()}*") for text in texts)
