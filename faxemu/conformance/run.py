"""Runs conformance scenarios on a bench: a device beyond a port, or anything with its methods."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from typing import Protocol

from faxemu.capture.call import Source
from faxemu.capture.format import write_capture
from faxemu.conformance.documents import write_document
from faxemu.conformance.scenario import Role, SampleDocument, Scenario
from faxemu.conformance.trial import Grade, ScenarioResult, Trial
from faxemu.documents.writers.files import check_file_mode, writing
from faxemu.errors import OutputError
from faxemu.replay.device import Device
from faxemu.t30.signals import Side

INTERRUPTED = "the run was interrupted"
BETWEEN_CALLS = 10.0  # for a device to notice that the last call is over: T2, and its DCN


class Bench(Protocol):
    source: Source
    roles: Collection[Role]

    def play(self, trial: Trial) -> ScenarioResult: ...


def run_scenarios(
    scenarios: list[Scenario],
    bench: Bench,
    keep_in: Workspace | None,
    jobs: int,
    on_result: Callable[[ScenarioResult], None],
    stop: Event,
) -> Iterator[ScenarioResult]:
    """Play `jobs` scenarios at a time, and yield their results in order."""

    def play(scenario: Scenario) -> ScenarioResult:
        if reason := INTERRUPTED if stop.is_set() else _excuse(bench, scenario):
            return ScenarioResult(scenario, Grade.ERROR if stop.is_set() else Grade.SKIPPED, reason)
        trial = Trial(scenario, bench.source)
        result = bench.play(trial)
        if keep_in and trial.call.records:
            path = keep_in.folder_for(scenario.name) / "call.faxcap"
            write_capture(path, [trial.call], file_mode=keep_in.file_mode)
        return result

    with ExitStack() as stack:
        pool = ThreadPoolExecutor(jobs, "scenario")
        stack.callback(pool.shutdown, cancel_futures=True)
        for result in (pool.map if jobs > 1 else map)(play, scenarios):
            on_result(result)
            yield result


def _excuse(bench: Bench, scenario: Scenario) -> str:
    if scenario.role not in bench.roles:
        return f"the device is not tested in the role {scenario.role}"
    if scenario.faults and bench.source is not Source.LINE:
        return "it needs the virtual line: a modem cannot send a wrong FCS on V.21"
    return ""


def roles_of(side: Side, role: str | None) -> list[Role]:
    """A DIS tells whether a device can be polled. Nothing tells that a caller means to poll."""
    if role:
        return [Role(role)]
    return [Role.SENDER] if side is Side.CALLER else [Role.RECEIVER, Role.POLLED]


@dataclass(frozen=True)
class Workspace:
    """The documents to send, and a folder for each scenario."""

    root: Path
    documents: dict[SampleDocument, Path]
    file_mode: int | None = None  # of the captures

    def folder_for(self, name: str) -> Path:
        folder = self.root / name
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
        return folder


@contextmanager
def open_workspace(output: str | Path | None, file_mode: int | None = None) -> Iterator[Workspace]:
    check_file_mode(file_mode)
    with TemporaryDirectory(prefix="faxemu-conform-") as scratch:
        root = Path(scratch if output is None else output).absolute()
        if root.is_dir() and any(root.iterdir()):
            raise OutputError(f"{output} is not empty, and nothing is overwritten")
        documents = {p: write_document(p, Path(scratch, f"{p}.tif")) for p in SampleDocument}
        yield Workspace(root, documents, file_mode)


class DeviceBench:
    """Plays the scenarios, one after another, to a device on a line."""

    source = Source.MODEM

    def __init__(self, device: Device, role: str | None, *, hazardous: bool = False) -> None:
        side = Side.ANSWERER if device.number else Side.CALLER
        self.roles: Collection[Role] = roles_of(side, role)
        self._device = device
        self._allows_hazards = hazardous
        self._rest = 0.0

    def play(self, trial: Trial) -> ScenarioResult:
        if (hazard := trial.scenario.hazard) and not self._allows_hazards:
            reason = f"{hazard}; --hazardous plays it"
            return ScenarioResult(trial.scenario, Grade.SKIPPED, reason)
        device, show = self._device, self._device.progress
        device.stop.wait(self._rest)
        self._rest = BETWEEN_CALLS if device.number else 0.0
        if show:
            device = replace(device, progress=lambda now: show(f"{trial.scenario.name}: {now}"))
        return trial.result(device.meet(trial))
