"""`faxemu rules`: the registry of rules that findings name."""

from fnmatch import fnmatch
from itertools import groupby
from operator import attrgetter

import click

from faxemu.cli.printing import json_option, print_json
from faxemu.errors import InputError
from faxemu.findings import Rule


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
