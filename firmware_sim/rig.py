"""A fax machine behind a modem or on SIP, for testing a program from Python."""

from __future__ import annotations

import math
import queue
import tempfile
import textwrap
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

from PIL import Image, ImageSequence

from faxemu.analysis.examine import Verdict, examine
from faxemu.analysis.printout import WIDTH, printout
from faxemu.capture.call import Call, Record, Source
from faxemu.cli.printing import printable
from faxemu.closeable import Closeable
from faxemu.conformance import ReceivingPeer, Scenario, reports
from faxemu.conformance.trial import Grade, ScenarioResult, Trial
from faxemu.documents import Document
from faxemu.errors import InputError, PortError
from faxemu.findings import Finding, Side
from faxemu.replay.device import modem_call_for
from faxemu.t30.frames import frame_name
from faxemu.t30.profile import Profile
from faxemu.t30.result import CallResult
from faxemu.t30.signals import FrameSignal, Signal
from faxemu.voip.account import Account, load_account
from faxemu.voip.addresses import SocketAddress
from faxemu.voip.trunk import LOOPBACK
from firmware_sim.blame import explained, without_explained
from firmware_sim.conforming import check_scenario
from firmware_sim.far_ends import ORDINARY, FarEnd, load_far_end
from firmware_sim.faults import Faults, Injection
from firmware_sim.models import Model, load_model, model_for
from firmware_sim.server import CallInfo, Observer, Server
from firmware_sim.server.loop import FAR_END_NUMBER, MIN_PAGE_SECONDS, MODEM_NUMBER
from firmware_sim.server.machine import FarEndMachine, ResultHandler
from firmware_sim.server.observers import Attempt
from firmware_sim.server.port import ServedPort
from firmware_sim.sip.machine import SipMachine
from firmware_sim.sip.server import Job, SipLog, SipServer
from firmware_sim.sip_quirks import spec_of

__all__ = ["Rig", "RigCall"]

MOST_INJECTIONS_SHOWN = 20
MOST_ATTEMPTS_KEPT = 20
AT_LINES_SHOWN = 30
SCRIPTED_CALL = 1  # the serial number of the one call that a scenario plays


@dataclass(frozen=True, repr=False)
class RigCall:
    """One call. `result` is what the far end reports, and `capture` is what crossed the line."""

    serial: int
    result: CallResult
    capture: Call
    faults_struck: list[str]  # the specs of those aimed at a signal, once for each hit
    injections: tuple[Injection, ...] = ()  # all the line's faults that the call met
    scenario: ScenarioResult | None = None  # if the far end is a scenario, once it has ended

    def __repr__(self) -> str:
        if self.scenario:
            return f"<call {self.serial}: {self.scenario.grade}, {self.scenario.headline!r}>"
        return f"<call {self.serial}: {self.result.outcome}, {self.result.detail!r}>"

    @property
    def ok(self) -> bool:
        """Whether the far end's call succeeded, or if that is a scenario, the program passed."""
        return self.scenario.grade is Grade.PASSED if self.scenario else self.result.ok

    @cached_property
    def pages(self) -> list[Image.Image]:
        """What the far end received, pixel for pixel."""
        pages = list(self.result.images) if self.scenario else []
        for path in self.result.files:
            with Image.open(path) as file:
                pages += [page.copy() for page in ImageSequence.Iterator(file)]
        return pages

    @property
    def frames(self) -> list[FrameSignal]:
        """Every HDLC frame as it was heard, those of ECM pages too."""
        return [signal for signal in self.capture.signals if isinstance(signal, FrameSignal)]

    @property
    def frame_names(self) -> list[str]:
        """The control frames that arrived whole, such as ["CSI", "DIS", "TSI", "DCS", ...]."""
        control = (frame for frame in self.frames if frame.carrier.is_control)
        return [frame_name(frame.octets) for frame in control if frame.good]

    @property
    def findings(self) -> list[Finding]:
        """The rules that were broken, each with its `t`, `side`, `rule`, `severity` and `text`."""
        return self._verdict.findings

    @property
    def own_findings(self) -> list[Finding]:
        """The `findings` that no injected fault explains, which the program or far end caused."""
        return self._own_verdict.findings

    @property
    def ladder(self) -> str:
        """The call as `faxemu analyze` prints it, with the injected faults set apart."""
        heading, *rest = printout(self._own_verdict, self.serial)
        injected = ["", "Injected faults", *self._injected_lines()] if self.injections else []
        return "\n".join(map(printable, [heading, *injected, *rest]))

    def _injected_lines(self) -> Iterator[str]:
        named: set[Finding] = set()
        aimed_first = sorted(self.injections, key=lambda injection: not injection.target)
        for injection in aimed_first[:MOST_INJECTIONS_SHOWN]:
            effects = [f for f in explained(self._verdict, injection) if f not in named]
            named.update(effects)
            rules = ", ".join(dict.fromkeys(finding.rule for finding in effects))
            text = f"{injection}, which explains {rules}" if rules else str(injection)
            yield from textwrap.wrap(
                text, WIDTH, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False
            )
        if (more := len(self.injections) - MOST_INJECTIONS_SHOWN) > 0:
            yield f"  and {more} more"

    @cached_property
    def _verdict(self) -> Verdict:
        return examine(self.capture)

    @cached_property
    def _own_verdict(self) -> Verdict:
        return without_explained(self._verdict, self.injections)


class _CallLog(Observer):
    def __init__(self) -> None:
        self.records: dict[int, list[Record]] = {}
        self.injections: defaultdict[int, list[Injection]] = defaultdict(list)
        self.attempts: deque[Attempt] = deque(maxlen=MOST_ATTEMPTS_KEPT)

    def started(self, call: CallInfo) -> None:
        self.records[call.serial] = []

    def signal(self, call: CallInfo, signal: Signal) -> None:
        self.records[call.serial].append(signal)

    def unanswered(self, call: CallInfo, finding: Finding) -> None:
        self.records[call.serial].append(finding)

    def injected(self, call: CallInfo, injection: Injection) -> None:
        self.injections[call.serial].append(injection)

    def attempted(self, attempt: Attempt) -> None:
        self.attempts.append(attempt)


class _ScriptedFarEnd(Observer):
    """A scenario in the place of the fax machine. It plays one call."""

    def __init__(self, scenario: Scenario, source: Source, on_result: ResultHandler) -> None:
        check_scenario(scenario)
        self.trial = Trial(scenario, source)
        self.result: ScenarioResult | None = None
        self._call = modem_call_for(self.trial, MODEM_NUMBER, math.inf)
        self._on_result = on_result

    def attach(self, server: Server, port: ServedPort) -> None:
        model = model_for(self._call.options.profile)
        self._own_port = server.add_endpoint(FAR_END_NUMBER, self._call, self._poll, model)
        self._port = port
        if self.trial.side is Side.ANSWERER:
            self._own_port.start()

    def attach_to_sip(self, server: SipServer) -> None:
        job = partial(Job, self._call.options, on_end=self._judge, procedure=self.trial.play)
        if self.trial.side is Side.ANSWERER:
            server.answer = partial(next, iter([job(None)]), None)
        else:
            server.dial(job(MODEM_NUMBER), server.account)

    def signal(self, call: CallInfo, signal: Signal) -> None:
        if call.serial == SCRIPTED_CALL:
            self.trial.call.records.append(signal)

    def _poll(self) -> None:
        if self._call.done and self.result is None:
            self._judge(SCRIPTED_CALL, self._call.result)
        elif self._port.is_ready and not self._call.went_off_hook:
            self._own_port.start()

    def _judge(self, serial: int, own: CallResult) -> None:
        peer = self.trial.peer
        self.result = self.trial.result(own)
        own.images = peer.pages if isinstance(peer, ReceivingPeer) else []
        self._on_result(serial, own)


class Rig(Closeable):
    """A fax machine behind a virtual modem or on SIP, served on threads until it is closed.

    `port` is the modem's path or socket:// URL, or else the sip: address of the fax machine. Any
    number dialled there reaches the far end.

    Args:
        far_end: A profile or far end, by name or as a TOML file, or a DIS in hex. Or a
            `Scenario`, which plays one call, and rings in by itself if it is the caller.
        model: The model of the modem, by name or as a TOML file.
        faults: Line faults, such as "lose:MCF:2".
        ber: The bit error rate at 14400 bit/s.
        seed: The seed of the line's noise.
        inbox: Where the far end files faxes; by default a folder that is removed on closing.
        tcp: Serve on a free port of 127.0.0.1, in place of a pseudo-terminal.
        fast: Jump over the time for which the line is busy.
        min_page_seconds: With `fast`, the least wall time for sending a page without ECM.
        sip: True for SIP on a free port of 127.0.0.1, over UDP and TCP, in place of a modem. Or an
            account, such as "sip:alice@127.0.0.1:5060", with which to register and to dial.
        media: On SIP: "auto", "t38" or "g711".

    Raises:
        InputError: A name, file or fault is not valid, or the options do not go together.
        PortError: No pseudo-terminal or port can be had, or the account cannot register.
    """

    number = FAR_END_NUMBER

    def __init__(
        self,
        far_end: str | Path | Profile | FarEnd | Scenario = "ecm",
        *,
        model: str | Path | Model = "plain",
        faults: Iterable[str] = (),
        ber: float = 0.0,
        seed: int = 0,
        inbox: str | Path | None = None,
        tcp: bool = False,
        fast: bool = False,
        min_page_seconds: float = MIN_PAGE_SECONDS,
        sip: bool | str = False,
        media: str | None = None,
    ) -> None:
        if sip and (fast or tcp or model != "plain"):
            raise InputError("SIP runs in real time with no modem: leave out fast, tcp and model")
        if media and not sip:
            raise InputError("media needs sip=True")
        self._log = _CallLog()
        self._results: dict[int, CallResult] = {}
        self._unseen: queue.Queue[int] = queue.Queue()
        self._source, self._media = SipServer.source if sip else Source.LINE, media
        self._script: _ScriptedFarEnd | None = None
        self._machine: FarEndMachine | SipMachine | None = None
        self._sip: SipServer | None = None
        self._observers: list[Observer] = [self._log]
        line = Faults.parse(faults, ber=ber, seed=seed)
        if isinstance(far_end, Scenario):
            self._script = _ScriptedFarEnd(far_end, self._source, self._on_result)
            self._observers.append(self._script)
            line = line.plus(far_end.faults)
            name, fast = far_end.name, fast and not far_end.real_time
            far_end = ORDINARY  # for its line
        else:
            far_end = load_far_end(far_end)
            name = far_end.profile.name
        all_faults = line.plus(far_end.faults)
        self._aimed = [trigger.spec for trigger in all_faults.triggers]
        self._aimed += [spec_of(*quirk) for quirk in all_faults.sip]
        with ExitStack() as stack:
            folder = inbox or stack.enter_context(tempfile.TemporaryDirectory(prefix="faxemu-"))
            self.inbox = Path(folder)
            if sip:
                account = _own_account(sip, media)
                self._heading = f"Far end {name} on SIP; media: {line.fit(account).media}"
                self._serve_sip(stack, account, far_end, line)
            else:
                modem, pace = load_model(model), "fast" if fast else "real time"
                self._heading = f"Far end {name}; modem: {modem.description}; {pace}"
                server = Server(
                    faults=line,
                    observers=self._observers,
                    fast=fast,
                    min_page_seconds=min_page_seconds,
                )
                self._serve_modem(stack.enter_context(server), modem, far_end, tcp)
            self._resources = stack.pop_all()

    def _serve_modem(self, server: Server, modem: Model, far_end: FarEnd, tcp: bool) -> None:
        if not self._script:
            self._machine = server.add_far_end(far_end, self.inbox, self._on_result)
        add_modem = server.add_tcp if tcp else server.add_pty
        self._port: ServedPort = add_modem(MODEM_NUMBER, model=modem)
        if self._script:
            self._script.attach(server, self._port)
        self.port = self._port.name
        server.start()

    def _serve_sip(self, stack: ExitStack, account: Account, far_end: FarEnd, line: Faults) -> None:
        machine = stack.enter_context(SipMachine(far_end.profile, self.inbox, self._on_result))
        self._messages = SipLog()
        server = SipServer(account, far_end, line, self._observers, packets=self._messages)
        self._sip, self.port = stack.enter_context(server), server.port
        if self._script:
            self._script.attach_to_sip(server)
        else:
            self._machine, server.answer = machine, machine.answer
        if account.registers(is_waiting=True) and (failure := server.register()):
            raise PortError(failure)
        server.start()

    def call_with(
        self, *documents: str | Path, port: str | None = None, number: str = MODEM_NUMBER
    ) -> None:
        """Have the far end ring in with these, once a program has set the modem up.

        On SIP it dials `number` once, at `port` or else through its own account. The port is as
        for `faxemu.send`, such as "sip:127.0.0.1:5060".
        """
        machine = self._fax_machine()
        if isinstance(machine, SipMachine) and self._sip:
            account = load_account(port, media=self._media) if port else self._sip.account
            self._sip.dial(machine.sending(Document(documents), number), account)
        elif port:
            raise InputError("port needs sip=True: this far end rings the rig's own modem")
        elif isinstance(machine, FarEndMachine):
            machine.call_with(Document(documents), self._port)

    def offer(self, *documents: str | Path) -> None:
        """Let a program poll the far end for these."""
        self._fax_machine().offer(Document(documents))

    def wait(self, timeout: float = 120) -> RigCall:
        """The next call that the far end finishes.

        Raises TimeoutError, or InputError for a mistake in a scenario.
        """
        try:
            call = self._call(self._unseen.get(timeout=timeout))
        except queue.Empty:
            raise TimeoutError(f"no call on {self.port} ended within {timeout:g} s") from None
        if call.scenario and call.scenario.is_mistake:
            raise InputError(call.scenario.reason)
        return call

    @property
    def calls(self) -> list[RigCall]:
        """Every call so far. One that is still going on has the outcome "incomplete"."""
        return [self._call(serial) for serial in list(self._log.records)]

    def report(self) -> str:
        """Each call and failed attempt, the injected faults, and the last AT or SIP messages."""
        calls = self.calls
        parts = [self._heading]
        if self._script and self._script.result:
            parts.append("\n".join(map(printable, reports.row(self._script.result, verbose=True))))
        for call in calls:
            parts.append(call.ladder)
            if self._sip and call.result.detail:  # It may name a cause that no signal shows.
                parts.append(printable(f"The far end says: {call.result.detail}"))
        struck = {spec for call in calls for spec in call.faults_struck}
        if calls and (idle := [spec for spec in self._aimed if spec not in struck]):
            parts.append(f"Faults whose signal was never sent: {', '.join(idle)}")
        if attempts := [f"  {attempt}" for attempt in self._log.attempts.copy()]:
            parts.append("\n".join(["Dial attempts that failed", *map(printable, attempts)]))
        if not calls:
            parts.append("No call was answered.")
        if self._sip:
            title, said = "Last SIP messages", self._messages.last_lines()
        else:
            title = "Last AT commands and responses"
            said = self._port.at_log.last_lines(AT_LINES_SHOWN)
        if said:
            parts.append("\n".join([title, *said]))
        else:
            parts.append(f"No program wrote to {self.port}.")
        return "\n\n".join(parts)

    def close(self) -> None:
        self._resources.close()

    def _fax_machine(self) -> FarEndMachine | SipMachine:
        if self._machine is None:
            raise InputError("this far end is a scenario, which dials and sends as its script says")
        return self._machine

    def _on_result(self, serial: int, result: CallResult) -> None:
        self._results[serial] = result
        self._unseen.put(serial)

    def _call(self, serial: int) -> RigCall:
        result = self._results.get(serial, CallResult())
        records: list[Record] = [*self._log.records.get(serial, ()), *result.findings]
        injections = tuple(self._log.injections[serial])
        struck = [injection.spec for injection in injections if injection.target]
        scenario = self._script.result if self._script else None
        return RigCall(serial, result, Call(self._source, records), struck, injections, scenario)


def _own_account(sip: bool | str, media: str | None) -> Account:
    """Unless the account says where, it listens on a free port."""
    account = load_account(sip if isinstance(sip, str) else "sip:", media=media)
    if account.listen or account.server:
        return account
    return replace(account, listen=SocketAddress(LOOPBACK, 0))
