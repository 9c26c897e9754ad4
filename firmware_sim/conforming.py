"""Runs the conformance scenarios against our terminal, a device on a line, or a program."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from typing import Unpack

from faxemu.analysis.analyser import analyse
from faxemu.analysis.rules import Status
from faxemu.calls.keywords import takes
from faxemu.conformance.definitions import Role, SampleDocument, Scenario
from faxemu.conformance.drawn import check_glob, read_received
from faxemu.conformance.loading import ScenarioSource, load_scenarios
from faxemu.conformance.peers.sending import SendingPeer
from faxemu.conformance.record import Baseline, Run
from faxemu.conformance.reports import write_report
from faxemu.conformance.run import (
    DeviceTarget,
    Target,
    Workspace,
    check_results_file,
    interrupted,
    open_workspace,
    roles_of,
    run_scenarios,
)
from faxemu.conformance.scenarios import SCENARIOS, select
from faxemu.conformance.trial import Grade, ScenarioResult, Trial
from faxemu.documents import Document, ReceivedPage
from faxemu.errors import InputError
from faxemu.findings import Severity, Side
from faxemu.modem.settings import ModemSettings
from faxemu.replay.device import Device
from faxemu.t30.call import CallOptions
from faxemu.t30.pages import Incoming, Outgoing, PageList
from faxemu.t30.profile import Profile, load_profile
from firmware_sim.blame import is_explained
from firmware_sim.faults import Faults
from firmware_sim.programs import ProgramUnderTest
from firmware_sim.replaying import DeviceKeywords, device_on, script_line
from firmware_sim.script_lines import ScriptLine, meet_terminal
from firmware_sim.server.loop import MIN_PAGE_SECONDS

JOBS = 32


@takes(DeviceKeywords)
def conform(
    patterns: Iterable[str] = (),
    *,
    scenarios: ScenarioSource | Iterable[ScenarioSource] = (),
    profile: str | Path | Profile | None = None,
    port: str | None = None,
    number: str | None = None,
    wait: float = 300.0,
    hazardous: bool = False,
    run: Iterable[str] = (),
    received: str | None = None,
    role: str | None = None,
    jobs: int = JOBS,
    fast: bool = False,
    min_page_seconds: float = MIN_PAGE_SECONDS,
    ber: float = 0.0,
    seed: int = 0,
    faults: Iterable[str] = (),
    output: str | Path | None = None,
    report: str | Path | None = None,
    baseline: str | Path | None = None,
    file_mode: int | None = None,
    on_result: Callable[[ScenarioResult], None] = lambda result: None,
    **keywords: Unpack[DeviceKeywords],
) -> Run:
    """Play conformance scenarios, by default against our own terminal.

    Args:
        patterns: Parts of the names of the scenarios to play, with wildcards; by default all.
        scenarios: Python files of scenarios, or scenarios, to play in place of the built-in ones.
        profile: Test our terminal with this profile.
        port: Test the device beyond this Class 1 modem.
        number: With `port`, the device's number. Without one, the device dials us.
        wait: With `port`, the seconds to wait for each call from the device.
        hazardous: With `port`, also play the scenarios that are known to crash a real product.
        run: Test these commands, in which {port}, {number}, {document} and {dir} are replaced.
        received: With `run`, the images that the program stores in {dir}, such as "*.tif".
            They are compared with the pages sent.
        role: What the device or program does; by default that is found out.
        jobs: With `run`, how many calls go side by side.
        fast: With `run`, jump over the time for which the line is busy.
        min_page_seconds: With `fast`, the least wall time for sending a page without ECM.
        ber: The line's bit error rate at 14400 bit/s.
        seed: The seed of the line's noise.
        faults: Line faults, such as "lose:MCF:2", on any line but a real modem's. Without `port`,
            `media` or a fault that only SIP has makes the virtual line SIP.
        output: An empty folder, to keep each scenario's capture and files.
        report: A new HTML file for the results.
        baseline: The JSON of an earlier run, to compare with.
        file_mode: Of the captures and the report, such as 0o640. By default a capture is private.
        on_result: Gets each result as it is known, in order.

    Returns:
        A list with a result for each scenario that matches, in order. Those that `stop` cut off
        are errors. It also has `ok`, `newly_failing`, `newly_passing` and `to_json()`.

    Raises:
        InputError: No scenario matches, the options conflict, a file of scenarios or the
            baseline cannot be used, or a command cannot be run.
        OutputError: `output` is not empty, `report` exists, or either cannot be written.
    """
    patterns = [patterns] if isinstance(patterns, str) else list(patterns)
    own = load_scenarios(scenarios)
    chosen = select(patterns, own or SCENARIOS)
    for scenario in own:
        check_scenario(scenario)
    stop = keywords["stop"] or Event()
    commands = [run] if isinstance(run, str) else list(run)
    _check_options(profile, port, number, commands, role)
    specs = [faults] if isinstance(faults, str) else list(faults)
    line = script_line(port, number, Faults.parse(specs, ber=ber, seed=seed), keywords)
    if commands and line.is_sip:
        raise InputError("--run gives a program a serial modem: for SIP, use --port sip:HOST")
    if fast and port:
        raise InputError("--fast needs a virtual modem: a device on --port keeps real time")
    if received is not None:
        check_glob(received)
        if not commands:
            raise InputError("--received needs --run; for a device, -o keeps the expected pages")
    if report:
        check_results_file(Path(report), output)
    options = {
        "patterns": patterns,
        "scenarios": list(dict.fromkeys(scenario.file for scenario in own)),
        "profile": profile,
        "port": port,
        "number": number,
        "modem": keywords["modem"],
        "media": keywords["media"],
        "hazardous": hazardous,
        "run": commands,
        "received": received,
        "role": role,
        "fast": fast,
        "min_page_seconds": min_page_seconds != MIN_PAGE_SECONDS and min_page_seconds,
        "faults": specs,
        "ber": ber,
        "seed": seed,
        "baseline": baseline,
    }
    results = Run(_given(options), Baseline.read(baseline) if baseline else None)
    with open_workspace(output, file_mode) as workspace:
        target: Target
        if port:
            device = device_on(port, number, wait, line, keywords)
            target, jobs = PortTarget(device, role, line, hazardous=hazardous), 1
        elif commands:
            programs = [ProgramUnderTest(command, min_page_seconds) for command in commands]
            target = ProgramTarget(programs, role, workspace, stop, fast, received, line)
        else:
            ours = load_profile(profile) if profile else None
            target, jobs = TerminalTarget(ours, role, workspace, line), 1
        keep_in = None if output is None else workspace
        results.target = target.description
        try:
            for result in run_scenarios(chosen, target, keep_in, jobs, stop):
                results.append(result)  # First, so that Ctrl-C cannot lose one that was shown.
                on_result(result)
        except KeyboardInterrupt:  # A second Ctrl-C does not wait for the calls under way.
            if not stop.is_set():
                raise
        finally:  # Hours of results are not lost with a modem that is unplugged.
            has_begun = bool(results) or stop.is_set()
            results += map(interrupted, chosen[len(results) :])
            if report and has_begun:
                write_report(Path(report), results, file_mode)
    return results


def check_scenario(scenario: Scenario) -> None:
    """Its faults and its profile, before anything is dialled."""
    try:
        Faults.parse(scenario.faults)
        load_profile(scenario.profile)
    except InputError as error:
        raise InputError(f"{scenario.place}: {error}") from None


def _given(options: Mapping[str, object]) -> dict[str, object]:
    """The options that bear on the results, as JSON can hold them."""
    return {
        name: value if isinstance(value, list | int | float) else _name_of(value)
        for name, value in options.items()
        if value
    }


def _name_of(value: object) -> str:
    return value.name if isinstance(value, Profile | ModemSettings) else str(value)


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


def _blamed(result: ScenarioResult, trial: Trial, line: ScriptLine) -> ScenarioResult:
    """The result, with nothing held against the target that the user's faults may have caused."""
    injections = line.unforeseen(trial)
    if not injections or result.grade not in (Grade.PASSED, Grade.FAILED):
        return result
    steps = analyse(trial.call).steps
    checks = [
        check
        for check in result.checks
        if check.status is not Status.FAILED or not is_explained(check.finding, injections, steps)
    ]
    result = replace(result, checks=checks)
    if result.grade is Grade.PASSED:
        return result
    if all(criterion.passed for criterion in result.criteria):
        return result if result.broken(Severity.ERROR) else replace(result, grade=Grade.PASSED)
    specs = ", ".join(dict.fromkeys(injection.spec for injection in injections))
    reason = f"unsure, since the line injected {specs}: {result.headline}"
    return replace(result, grade=Grade.SKIPPED, reason=reason)


class PortTarget(DeviceTarget):
    """A device beyond a port, whose calls suffer the faults of `line`."""

    def __init__(
        self, device: Device, role: str | None, line: ScriptLine, *, hazardous: bool
    ) -> None:
        super().__init__(device, role, hazardous=hazardous)
        self._line = line

    def play(self, trial: Trial) -> ScenarioResult:
        self._line.injections.clear()
        return _blamed(super().play(trial), trial, self._line)


class GoodPages(PageList):
    def add(
        self, received: ReceivedPage, *, damaged: bool = False, replaces_last: bool = False
    ) -> None:
        if not damaged:
            self.append(received)


class TerminalTarget:
    """Our own terminal. Its stored pages are compared with those sent."""

    injects_faults = True

    def __init__(
        self, profile: Profile | None, role: str | None, workspace: Workspace, line: ScriptLine
    ) -> None:
        self.source, self._line = line.source, line
        self.roles: Collection[Role] = [Role(role)] if role else list(Role)
        named = f"the profile {profile.name}" if profile else "each scenario's own profile"
        self.description = f"faxemu's terminal, with {named}{', over SIP' * line.is_sip}"
        self._profile = profile
        self._workspace = workspace

    def play(self, trial: Trial) -> ScenarioResult:
        scenario, stored = trial.scenario, GoodPages()
        line = self._line.afresh()
        with Document([self._workspace.documents[scenario.document]]) as document:
            pages = (Outgoing(document), None) if scenario.role.sends else (None, Incoming(stored))
            profile = self._profile or load_profile(scenario.profile)
            own = meet_terminal(trial, CallOptions(profile, *pages), line)
        return _blamed(trial.result(own, [received.page for received in stored]), trial, line)


class ProgramTarget:
    """Starts a program afresh for each scenario, on a virtual modem of its own."""

    injects_faults = True

    def __init__(
        self,
        programs: list[ProgramUnderTest],
        role: str | None,
        workspace: Workspace,
        stop: Event,
        fast: bool,
        received: str | None,
        line: ScriptLine,
    ) -> None:
        self.source, self._line = line.source, line
        names = dict.fromkeys(Path(program.words[0]).name for program in programs)
        self.description = f"{' and '.join(names)}, on a virtual modem"
        self._workspace = workspace
        self._stop = stop
        self._is_fast = fast
        self._received = received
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
        glob = None if scenario.role.sends else self._received
        line, stored = self._line.afresh(), None
        own = program.meet(
            trial, folder, document, self._stop, fast=fast, lets_finish=bool(glob), line=line
        )
        # Files do not show which pages a program holds to be bad.
        if glob and isinstance(trial.peer, SendingPeer) and trial.peer.is_all_confirmed:
            stored = read_received(folder, glob)
        return _blamed(trial.result(own, stored), trial, line)

    def _side_of(self, program: ProgramUnderTest) -> Side:
        document = self._workspace.documents[SampleDocument.SHORT]
        with TemporaryDirectory(prefix="faxemu-conform-") as folder:
            return program.find_side(Path(folder), document, self._stop)
