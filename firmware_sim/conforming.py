"""Runs the conformance scenarios against our terminal, a device on a line, or a program."""

from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from typing import Unpack

from faxemu.calls.keywords import takes
from faxemu.capture.call import Source
from faxemu.conformance.definitions import Role, SampleDocument
from faxemu.conformance.run import (
    DeviceTarget,
    Target,
    Workspace,
    open_workspace,
    roles_of,
    run_scenarios,
)
from faxemu.conformance.scenarios import select
from faxemu.conformance.trial import ScenarioResult, Trial
from faxemu.documents import Document, ReceivedPage
from faxemu.errors import InputError
from faxemu.findings import Side
from faxemu.t30.call import CallOptions
from faxemu.t30.pages import Incoming, Outgoing, PageList
from faxemu.t30.profile import Profile, load_profile
from firmware_sim.programs import ProgramUnderTest
from firmware_sim.replaying import DeviceKeywords, check_port_options, device_on, meet_terminal
from firmware_sim.server.loop import MIN_PAGE_SECONDS

JOBS = 32


@takes(DeviceKeywords)
def conform(
    patterns: Iterable[str] = (),
    *,
    profile: str | Path | Profile | None = None,
    port: str | None = None,
    number: str | None = None,
    wait: float = 300.0,
    hazardous: bool = False,
    run: Iterable[str] = (),
    role: str | None = None,
    jobs: int = JOBS,
    fast: bool = False,
    min_page_seconds: float = MIN_PAGE_SECONDS,
    output: str | Path | None = None,
    file_mode: int | None = None,
    on_result: Callable[[ScenarioResult], None] = lambda result: None,
    **keywords: Unpack[DeviceKeywords],
) -> list[ScenarioResult]:
    """Play conformance scenarios, by default against our own terminal.

    Args:
        patterns: Parts of the names of the scenarios to play, with wildcards; by default all.
        profile: Test our terminal with this profile.
        port: Test the device beyond this Class 1 modem.
        number: With `port`, the device's number. Without one, the device dials us.
        wait: With `port`, the seconds to wait for each call from the device.
        hazardous: With `port`, also play the scenarios that are known to crash a real product.
        run: Test these commands, in which {port}, {number}, {document} and {dir} are replaced.
        role: What the device or program does; by default that is found out.
        jobs: With `run`, how many calls go side by side.
        fast: With `run`, jump over the time for which the line is busy.
        min_page_seconds: With `fast`, the least wall time for sending a page without ECM.
        output: An empty folder, to keep each scenario's capture and files.
        file_mode: Of those captures, such as 0o640. By default only their owner may read them.
        on_result: Gets each result as it is known, in order.

    Returns:
        A result for each scenario that matches, in order. Those that `stop` cut off are errors.

    Raises:
        InputError: No scenario matches, the options conflict, or a command cannot be run.
        OutputError: `output` is not empty, or cannot be written.
    """
    scenarios = select([patterns] if isinstance(patterns, str) else patterns)
    stop = keywords["stop"] or Event()
    commands = [run] if isinstance(run, str) else list(run)
    _check_options(profile, port, number, commands, role)
    check_port_options(port, number, keywords)
    if fast and port:
        raise InputError("--fast needs a virtual modem: a device on --port keeps real time")
    with open_workspace(output, file_mode) as workspace:
        target: Target
        if port:
            device = device_on(port, number, wait, keywords)
            target, jobs = DeviceTarget(device, role, hazardous=hazardous), 1
        elif commands:
            programs = [ProgramUnderTest(command, min_page_seconds) for command in commands]
            target = ProgramTarget(programs, role, workspace, stop, fast)
        else:
            ours = load_profile(profile) if profile else None
            target, jobs = TerminalTarget(ours, role, workspace), 1
        keep_in = None if output is None else workspace
        return list(run_scenarios(scenarios, target, keep_in, jobs, on_result, stop))


def _check_options(
    profile: object, port: str | None, number: str | None, commands: list[str], role: str | None
) -> None:
    if sum(map(bool, (profile, port, commands))) > 1:
        raise InputError("--profile, --port and --run each name what is tested: give one of them")
    if role not in (None, *Role):
        raise InputError(f"the role must be one of {', '.join(Role)}")
    if role and len(commands) > 1:
        raise InputError("--role goes with a single --run")
    if port and role and (Role(role).side is Side.ANSWERER) != bool(number):
        raise InputError(f"a {role} {'dials us: leave out' if number else 'needs'} --number")


class GoodPages(PageList):
    def add(
        self, received: ReceivedPage, *, damaged: bool = False, replaces_last: bool = False
    ) -> None:
        if not damaged:
            self.append(received)


class TerminalTarget:
    """Our own terminal. It is the only target whose stored pages can be checked."""

    source = Source.LINE

    def __init__(self, profile: Profile | None, role: str | None, workspace: Workspace) -> None:
        self.roles: Collection[Role] = [Role(role)] if role else list(Role)
        self._profile = profile
        self._workspace = workspace

    def play(self, trial: Trial) -> ScenarioResult:
        scenario, stored = trial.scenario, GoodPages()
        with Document([self._workspace.documents[scenario.document]]) as document:
            pages = (Outgoing(document), None) if scenario.role.sends else (None, Incoming(stored))
            profile = self._profile or load_profile(scenario.profile)
            return trial.result(meet_terminal(trial, CallOptions(profile, *pages)), stored)


class ProgramTarget:
    """Starts a program afresh for each scenario, on a virtual modem of its own."""

    source = Source.LINE

    def __init__(
        self,
        programs: list[ProgramUnderTest],
        role: str | None,
        workspace: Workspace,
        stop: Event,
        fast: bool,
    ) -> None:
        self._workspace = workspace
        self._stop = stop
        self._is_fast = fast
        self._programs: dict[Role, ProgramUnderTest] = {}
        for program in programs:
            side = Role(role).side if role else self._side_of(program)
            if any(taken.side is side for taken in self._programs) and not stop.is_set():
                raise InputError(f"both commands are the {side}: test them in turn")
            self._programs |= dict.fromkeys(roles_of(side, role), program)
        self.roles: Collection[Role] = list(self._programs)

    def play(self, trial: Trial) -> ScenarioResult:
        scenario = trial.scenario
        # A program that cannot read colour would end before its call.
        is_colour = scenario.document is SampleDocument.COLOUR
        sample = SampleDocument.SHORT if is_colour else scenario.document
        folder = self._workspace.folder_for(scenario.name)
        program, document = self._programs[scenario.role], self._workspace.documents[sample]
        fast = self._is_fast and not scenario.real_time
        return trial.result(program.meet(trial, folder, document, self._stop, fast=fast))

    def _side_of(self, program: ProgramUnderTest) -> Side:
        document = self._workspace.documents[SampleDocument.SHORT]
        with TemporaryDirectory(prefix="faxemu-conform-") as folder:
            return program.find_side(Path(folder), document, self._stop)
