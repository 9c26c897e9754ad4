"""The scenarios. `faxemu conform --list` shows them."""

from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from faxemu.conformance.definitions import Scenario
from faxemu.conformance.scenarios import (
    polling,
    receiver_corpus,
    receiver_ecm,
    receiver_mrc,
    receiver_pages,
    receiver_setup,
    sender_ecm,
    sender_mrc,
    sender_pages,
    sender_setup,
    v34,
)
from faxemu.errors import InputError

__all__ = ["SCENARIOS", "select"]

SCENARIOS = (
    *receiver_setup.scenario.scenarios,
    *receiver_pages.scenario.scenarios,
    *receiver_ecm.scenario.scenarios,
    *receiver_mrc.scenario.scenarios,
    *receiver_corpus.SCENARIOS,
    *sender_setup.scenario.scenarios,
    *sender_pages.scenario.scenarios,
    *sender_ecm.scenario.scenarios,
    *sender_mrc.scenario.scenarios,
    *polling.polled.scenarios,
    *polling.poller.scenarios,
    *v34.receiver.scenarios,
    *v34.sender.scenarios,
)


def select(patterns: Iterable[str] = (), among: Sequence[Scenario] = SCENARIOS) -> list[Scenario]:
    """Those whose names hold any of the patterns, which may have wildcards. By default, all."""
    names: set[str] = set()
    for pattern in list(patterns) or [""]:
        found = {s.name for s in among if fnmatchcase(_plain(s.name), f"*{_plain(pattern)}*")}
        if not found:
            raise InputError(f"no scenario matches {pattern!r}: see `faxemu conform --list`")
        names |= found
    return [scenario for scenario in among if scenario.name in names]


def _plain(name: str) -> str:
    """So that a function's own name finds its scenario."""
    return name.lower().replace("_", "-")
