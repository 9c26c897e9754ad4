"""A server on a SIP account: one thread runs any number of calls, each on a faulty line."""

from __future__ import annotations

import selectors
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from queue import SimpleQueue

from faxemu.calls.line import MOST_LINES, quick_thread_switches
from faxemu.calls.redial import NEVER_CONNECTED
from faxemu.capture.call import Source
from faxemu.clock import Clock
from faxemu.errors import InputError, PortError
from faxemu.findings import Finding, Rule, Side
from faxemu.t30.call import CallOptions
from faxemu.t30.events import Event
from faxemu.t30.result import Outcome
from faxemu.t30.terminal import Procedure, run_terminal
from faxemu.voip.account import Account
from faxemu.voip.addresses import SocketAddress
from faxemu.voip.call import SipCall
from faxemu.voip.line import SipConnection
from faxemu.voip.port import HANG_UP_SECONDS, LEAVING_SECONDS
from faxemu.voip.sdp import parse_sdp
from faxemu.voip.sip.addressing import caller_of, own_user
from faxemu.voip.sip.messages import parse_message, printable
from faxemu.voip.sip.transactions import ServerTransaction
from faxemu.voip.sockets import RealNetwork, SocketRunner
from faxemu.voip.trunk import PacketWriter, SipTrunk
from firmware_sim.far_ends import FarEnd
from firmware_sim.faults import Faults, Injection
from firmware_sim.server.loop import FAR_END_NUMBER, Service
from firmware_sim.server.machine import ResultHandler
from firmware_sim.server.observers import CallInfo, CallReporter, Observer
from firmware_sim.sip.faulty_line import FarEndLine
from firmware_sim.sip.network import with_faults

POLL_SECONDS = 0.05  # between looks for calls that are to be dialled, or that have ended
SIP_MESSAGES_KEPT = 30


class Job:
    """A call to run, which dials `number` or else answers.

    `on_end` gets its serial number and result, once it has hung up. Raises InputError if the
    number cannot be dialled.
    """

    def __init__(
        self,
        options: CallOptions,
        number: str | None,
        on_end: ResultHandler,
        procedure: Procedure = run_terminal,
    ) -> None:
        self.call = SipCall(options, number, wait=0, procedure=procedure, on_event=self._tell)
        self._connection: SipConnection | None = None
        self._on_end = on_end

    @property
    def is_over(self) -> bool:
        return self.call.done and self._connection not in self.call.line.trunk.calls

    def begin(self, reporter: CallReporter, now: float) -> None:
        self._reporter, self._began = reporter, now

    def start(self, line: FarEndLine, injections: Iterable[Injection] = ()) -> None:
        """`injections` are those that came before it had a serial number."""
        reporter = self._reporter
        line.tap, line.on_injection = reporter.signal, reporter.injected
        for injection in injections:
            reporter.injected(injection)
        self.call.start(line)
        self._connection = line.connection

    def end(self, now: float) -> None:
        result, seconds = self.call.result, now - self._began
        was_answered = self._connection and self._connection.answered_at is not None
        if self.call.number and not was_answered and result.outcome in NEVER_CONNECTED:
            # Each of those outcomes has a rule of the same name.
            text = f"dialled, and {result.detail}"
            self._reporter.unanswered(Finding(seconds, Side.CALLER, Rule(result.outcome), text))
        self._reporter.ended(seconds)
        self._on_end(self._reporter.call.serial, result)

    def _tell(self, event: Event) -> None:
        self._reporter.event(event)


class SipServer(Service):
    """It listens once it is made, and asks `answer` for a job whenever it is called.

    Every call has `faults` and those of the far end, and is reported to `observers`. `say` gets
    what is news of no call. Raises PortError if it cannot listen, and InputError for a fault
    that the account's media cannot have.
    """

    number = FAR_END_NUMBER
    source = Source.MODEM  # Its signals are timed at one end, where a network has delayed them.

    def __init__(
        self,
        account: Account,
        far_end: FarEnd,
        faults: Faults,
        observers: Sequence[Observer],
        *,
        say: Callable[[str], None] = lambda text: None,
        packets: PacketWriter | None = None,
    ) -> None:
        super().__init__()
        self.answer: Callable[[], Job | None] = lambda: None
        self.stalls = 0
        self._far_end, self._faults = far_end, faults.plus(far_end.faults)
        self._observers, self._say, self._packets = observers, say, packets
        self._clock, self._selector = Clock(), selectors.DefaultSelector()
        self._runner = SocketRunner(self._clock, self._selector)
        self._runner.on_stall = self._note_stall
        network = RealNetwork(self._clock, self._selector)
        self._network = with_faults(network, self._clock, self._faults)
        self._calls_begun = 0
        self._jobs: list[Job] = []
        self._to_dial: SimpleQueue[tuple[Job, Account]] = SimpleQueue()
        self._trunks: dict[Account, SipTrunk] = {}
        self.account = account
        try:
            self.trunk = self._trunk_for(self._faults.fit(account))
        except BaseException:
            self._selector.close()
            raise
        self.trunk.lines.append(self)

    @property
    def port(self) -> str:
        """The `sip:` port by which it can be called directly."""
        transport = self.trunk.account.transport
        return f"sip:{self.trunk.address}" + f";transport={transport}" * (transport != "udp")

    def register(self) -> str:
        """Before it runs. Returns why the first attempt failed, if it did; it is then repeated."""
        trunk, news = self.trunk, list[str]()

        def on_status(text: str) -> None:
            news[:] = [text]
            self._say(text)

        trunk.register(on_status)
        self._runner.run_until(lambda: bool(news) or self._is_over())
        return news[0] if trunk.agent.registration and trunk.agent.registration.failure else ""

    def dial(self, job: Job, account: Account) -> None:
        """Call through this account's server. Safe in any thread. Raises InputError."""
        if account.server is None:
            raise InputError("to dial, the far end needs an address to call: sip:[USER@]HOST:PORT")
        self._to_dial.put((job, self._faults.fit(account)))

    def run(self) -> None:
        self._runner.skip_ahead()
        with quick_thread_switches():
            while not self._is_over():
                while not self._to_dial.empty():
                    self._dial(*self._to_dial.get())
                self._attend()

    # As a `TrunkLine`, which makes a line for each call

    is_attended = True

    @property
    def is_free(self) -> bool:
        return len(self._jobs) < MOST_LINES

    def offer(self, transaction: ServerTransaction) -> None:
        line, injections = self._new_line(self.trunk), list[Injection]()
        line.on_injection = injections.append
        line.offer(transaction)
        if line.caller and (job := self.answer()):
            self._begin(job, line.caller.number, line.called or self.number)
            job.start(line, injections)
        else:
            caller = caller_of(transaction.request, is_from_server=False)
            fate = "finds the line busy" if line.is_busy else "is not answered"
            self._say(f"the call from {caller.number} {fate}")

    def _trunk_for(self, account: Account) -> SipTrunk:
        if account not in self._trunks:
            trunk = SipTrunk(account, self._clock, self._network, packets=self._packets)
            self._trunks[account] = trunk
        return self._trunks[account]

    def _new_line(self, trunk: SipTrunk) -> FarEndLine:
        line = FarEndLine(trunk, self.number, self._faults, self._far_end)
        trunk.lines.remove(line)  # It has this one call, and is offered no other.
        line.serial = self._calls_begun + 1
        line.tap = lambda signal: None  # Every call is watched, by the job that it is yet to get.
        return line

    def _dial(self, job: Job, account: Account) -> None:
        ends = own_user(account), job.call.number or ""
        try:
            line = self._new_line(self._trunk_for(account))
        except (InputError, PortError) as error:
            job.call.result.outcome, job.call.result.detail = Outcome.NO_DIAL_TONE, str(error)
            self._begin(job, *ends)
            self._end(job)
        else:
            self._begin(job, *ends)
            job.start(line)

    def _begin(self, job: Job, caller: str, answerer: str) -> None:
        self._calls_begun += 1
        call = CallInfo(self._calls_begun, caller, answerer)
        job.begin(CallReporter(self._observers, call), self._clock.now)
        self._jobs.append(job)

    def _end(self, job: Job) -> None:
        self._jobs.remove(job)
        job.end(self._clock.now)

    def _attend(self) -> None:
        self._runner.run_until(lambda: False, POLL_SECONDS)
        for job in [each for each in self._jobs if each.is_over]:
            self._end(job)

    def _note_stall(self, seconds: float) -> None:
        self.stalls += 1
        for job in self._jobs:
            job.call.note_stall(seconds)

    @property
    def _is_in_use(self) -> bool:
        return bool(self._jobs)

    def _release(self) -> None:
        """Hang up in good order, keeping the pages that have come, and end the registration."""
        trunks = self._trunks.values()
        try:
            self.trunk.lines.clear()
            for job in self._jobs:
                job.call.interrupt()
            until = self._clock.now + HANG_UP_SECONDS
            while self._jobs and self._clock.now < until:
                self._attend()
            for trunk in trunks:
                trunk.leave()
            self._runner.run_until(lambda: all(each.is_idle for each in trunks), LEAVING_SECONDS)
        finally:
            while self._jobs:
                self._end(self._jobs[0])
            while self._trunks:
                self._trunks.popitem()[1].close()
            self._selector.close()


class SipLog:
    """A `PacketWriter` that keeps a line for each of the last SIP messages."""

    def __init__(self) -> None:
        self._messages: deque[tuple[float, SocketAddress, str]] = deque(maxlen=SIP_MESSAGES_KEPT)

    def write(
        self, time: float, transport: str, source: SocketAddress, target: SocketAddress, data: bytes
    ) -> None:
        if not data[:3].isalpha() or (message := parse_message(data)).fault:
            return
        text = f"{message.method} {message.uri}"
        if message.status:
            text = f"{message.status} {message.reason} to {message.method}"
        media = parse_sdp(message.body.decode("utf-8", "replace"))
        kinds = ", ".join(line.kind for line in media if line.port)
        self._messages.append((time, source, printable(text) + f" ({kinds})" * bool(kinds)))

    def last_lines(self) -> list[str]:
        """Each with its time from the first of them, and its sender. Safe in any thread."""
        kept = self._messages.copy()
        return [f"{t - kept[0][0]:7.2f}  {source!s:15}  {text}" for t, source, text in kept]
