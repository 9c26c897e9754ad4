"""Runs conformance scenarios against a test target, such as a device beyond a port."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from typing import Protocol

from faxemu.capture.call import Source
from faxemu.capture.format import write_capture
from faxemu.codecs.image import Page
from faxemu.conformance.definitions import Role, SampleDocument, Scenario
from faxemu.conformance.drawn import keep_expected
from faxemu.conformance.peers.samples import coded, drawing, painting
from faxemu.conformance.peers.sending import SendingPeer
from faxemu.conformance.trial import Grade, ScenarioResult, Trial
from faxemu.documents import Coding, PageDecoder, PageFormat, PageStore
from faxemu.documents.format import FINE
from faxemu.documents.writers.files import check_file_mode, check_target, check_unused, writing
from faxemu.errors import OutputError
from faxemu.findings import Side
from faxemu.replay.counterpart import PLAIN_FORMAT
from faxemu.replay.device import Device

INTERRUPTED = "the run was interrupted"
POLL_SECONDS = 0.1
BETWEEN_CALLS = 10.0  # for a device to notice that the last call is over: T2, and its DCN


class Target(Protocol):
    """What is tested: a device, a program or our own terminal."""

    description: str
    source: Source
    injects_faults: bool
    roles: Collection[Role]

    def play(self, trial: Trial) -> ScenarioResult: ...


def run_scenarios(
    scenarios: list[Scenario],
    target: Target,
    keep_in: Workspace | None,
    jobs: int,
    stop: Event,
) -> Iterator[ScenarioResult]:
    """Play `jobs` scenarios at a time, and yield their results in order."""
    lacks_mrc = Event()

    def play(scenario: Scenario) -> ScenarioResult:
        if stop.is_set():
            return interrupted(scenario)
        if reason := _reason_to_skip(target, scenario):
            return ScenarioResult(scenario, Grade.SKIPPED, reason)
        if scenario.needs_mrc and lacks_mrc.is_set():
            return ScenarioResult(scenario, Grade.SKIPPED, "it does not offer MRC")
        trial = Trial(scenario, target.source)
        result = target.play(trial)
        if scenario.needs_mrc and result.grade is Grade.SKIPPED:
            assert isinstance(trial.peer, SendingPeer)
            if not trial.peer.dis.mrc_mode:
                lacks_mrc.set()
        if keep_in and trial.call.records:
            folder = keep_in.folder_for(scenario.name)
            write_capture(folder / "call.faxcap", [trial.call], file_mode=keep_in.file_mode)
            if isinstance(trial.peer, SendingPeer):
                keep_expected(trial.peer.confirmed, scenario.name, folder, keep_in.file_mode)
        return interrupted(scenario) if stop.is_set() and result.grade is Grade.ERROR else result

    if jobs == 1:
        yield from map(play, scenarios)
        return
    pool = ThreadPoolExecutor(jobs, "scenario")
    try:
        for job in [pool.submit(play, scenario) for scenario in scenarios]:
            while not job.done():  # A signal that reaches another thread does not end a wait.
                wait([job], POLL_SECONDS)
            yield job.result()
    finally:
        pool.shutdown(cancel_futures=True)


def interrupted(scenario: Scenario) -> ScenarioResult:
    return ScenarioResult(scenario, Grade.ERROR, INTERRUPTED, was_interrupted=True)


def _reason_to_skip(target: Target, scenario: Scenario) -> str:
    if scenario.role not in target.roles:
        return f"the device is not tested in the role {scenario.role}"
    if scenario.faults and not target.injects_faults:
        return "it needs a virtual or SIP line: a modem cannot send a wrong FCS on V.21"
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
        with writing(root):
            root.mkdir(parents=True, exist_ok=True)
        documents = {p: write_document(p, Path(scratch, f"{p}.tif")) for p in SampleDocument}
        yield Workspace(root, documents, file_mode)


def check_results_file(path: Path, output: str | Path | None) -> None:
    """That it can be written after the run. It may be in `output`, which is yet to be made."""
    if output is None or path.parent.resolve() != Path(output).resolve():
        check_target(path)
    check_unused(path)


class DeviceTarget:
    """Plays the scenarios, one after another, to a device on a line."""

    source = Source.MODEM

    def __init__(self, device: Device, role: str | None, *, hazardous: bool = False) -> None:
        side = Side.ANSWERER if device.number else Side.CALLER
        self.roles: Collection[Role] = roles_of(side, role)
        which = f"at {device.number}" if device.number else "that calls"
        self.description = f"the device {which}, through {device.port}"
        self.injects_faults = device.injects_faults
        self._device = device
        self._allows_hazards = hazardous
        self._pause = 0.0

    def play(self, trial: Trial) -> ScenarioResult:
        if (hazard := trial.scenario.hazard) and not self._allows_hazards:
            reason = f"{hazard}; --hazardous plays it"
            return ScenarioResult(trial.scenario, Grade.SKIPPED, reason)
        device, show = self._device, self._device.progress
        device.stop.wait(self._pause)
        self._pause = BETWEEN_CALLS if device.number else 0.0
        if show:
            device = replace(device, progress=lambda now: show(f"{trial.scenario.name}: {now}"))
        return trial.result(device.meet(trial))


@cache
def pages_of(document: SampleDocument) -> list[Page]:
    """What a device is given to send."""
    width = PLAIN_FORMAT.width
    if document is SampleDocument.COLOUR:  # taller than the 256 lines of a stripe
        return [Page(painting(1, width, rows=300), FINE)]
    if document is SampleDocument.LONG:  # over 256 frames of 256 octets
        return [Page(drawing(1, width, rows=420, bars=220), FINE)]
    return [Page(drawing(number, width), FINE) for number in (1, 2, 3)]


def write_document(document: SampleDocument, path: Path) -> Path:
    """A TIFF. Bi-level pages are in MH, which every fax program reads."""
    with PageStore(path) as store:
        for page in pages_of(document):
            if document is SampleDocument.COLOUR:
                format = PageFormat(Coding.T43, page.width, page.resolution)
            else:
                format = PLAIN_FORMAT
            store.add(PageDecoder().decode(coded(page.image, format).data, format))
    return path
