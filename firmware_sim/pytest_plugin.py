"""The `fax_rig` fixture. pytest imports this on every run, so all else is imported when used."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from firmware_sim.rig import Rig

RIGS = pytest.StashKey[list["Rig"]]()


@pytest.fixture
def fax_rig(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[Callable[..., Rig]]:
    """Makes fax machines, behind a modem or on SIP, from the arguments of firmware_sim.rig.Rig.

    They are closed after the test. If it fails, the report shows what `Rig.report` gives.
    """
    from firmware_sim.rig import Rig

    rigs: list[Rig] = request.node.stash.setdefault(RIGS, [])

    def make(*far_end: Any, **options: Any) -> Rig:
        if "inbox" not in options:
            options["inbox"] = tmp_path_factory.mktemp("inbox")
        rigs.append(stack.enter_context(Rig(*far_end, **options)))
        return rigs[-1]

    with ExitStack() as stack:
        yield make
    del request.node.stash[RIGS]


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    report = (yield).get_result()
    if report.failed:
        for rig in item.stash.get(RIGS, []):
            report.sections.append((f"fax calls on {rig.port}", rig.report()))
