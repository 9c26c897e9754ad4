"""A modem with a fax machine behind it, for testing a program from Python."""

from __future__ import annotations

import queue
import tempfile
import textwrap
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from PIL import Image, ImageSequence

from faxemu.analysis.examine import Verdict, examine
from faxemu.analysis.printout import WIDTH, printout
from faxemu.capture.call import Call, Record, Source
from faxemu.cli.printing import printable
from faxemu.closeable import Closeable
from faxemu.documents import Document
from faxemu.findings import Finding
from faxemu.t30.frames import frame_name
from faxemu.t30.profile import Profile
from faxemu.t30.result import CallResult
from faxemu.t30.signals import FrameSignal, Signal
from firmware_sim.blame import explained, without_explained
from firmware_sim.far_ends import FarEnd, load_far_end
from firmware_sim.faults import Faults, Injection
from firmware_sim.models import Model, load_model
from firmware_sim.server import CallInfo, Observer, Server
from firmware_sim.server.loop import FAR_END_NUMBER, MIN_PAGE_SECONDS
from firmware_sim.server.observers import Attempt
from firmware_sim.server.port import ServedPort

__all__ = ["Rig", "RigCall"]

MODEM_NUMBER = "5550100"
MOST_INJECTIONS_SHOWN = 20
MOST_ATTEMPTS_KEPT = 20
AT_LINES_SHOWN = 30


@dataclass(frozen=True, repr=False)
class RigCall:
    """One call. `result` is what the far end reports, and `capture` is what crossed the line."""

    serial: int
    result: CallResult
    capture: Call
    faults_struck: list[str]  # the specs of those aimed at a signal, once for each hit
    injections: tuple[Injection, ...] = ()  # all the line's faults that the call met

    def __repr__(self) -> str:
        return f"<call {self.serial}: {self.result.outcome}, {self.result.detail!r}>"

    @property
    def ok(self) -> bool:
        return self.result.ok

    @cached_property
    def pages(self) -> list[Image.Image]:
        """What the far end received, pixel for pixel."""
        pages = []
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
        for injection in self.injections[:MOST_INJECTIONS_SHOWN]:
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
        self.signals: dict[int, list[Signal]] = {}
        self.injections: defaultdict[int, list[Injection]] = defaultdict(list)
        self.attempts: deque[Attempt] = deque(maxlen=MOST_ATTEMPTS_KEPT)

    def started(self, call: CallInfo) -> None:
        self.signals[call.serial] = []

    def signal(self, call: CallInfo, signal: Signal) -> None:
        self.signals[call.serial].append(signal)

    def injected(self, call: CallInfo, injection: Injection) -> None:
        self.injections[call.serial].append(injection)

    def attempted(self, attempt: Attempt) -> None:
        self.attempts.append(attempt)


class Rig(Closeable):
    """A virtual modem with a fax machine behind it, served on threads until it is closed.

    `port` is the modem's path, or its socket:// URL. Any number dialled there reaches the far end.

    Args:
        far_end: A profile or far end, by name or as a TOML file, or a DIS in hex.
        model: The model of the modem, by name or as a TOML file.
        faults: Line faults, such as "lose:MCF:2".
        ber: The bit error rate at 14400 bit/s.
        seed: The seed of the line's noise.
        inbox: Where the far end files faxes; by default a folder that is removed on closing.
        tcp: Serve on a free port of 127.0.0.1, in place of a pseudo-terminal.
        fast: Jump over the time for which the line is busy.
        min_page_seconds: With `fast`, the least wall time for sending a page without ECM.

    Raises:
        InputError: A name, file or fault is not valid.
        PortError: No pseudo-terminal or TCP port can be had.
    """

    number = FAR_END_NUMBER

    def __init__(
        self,
        far_end: str | Path | Profile | FarEnd = "ecm",
        *,
        model: str | Path | Model = "plain",
        faults: Iterable[str] = (),
        ber: float = 0.0,
        seed: int = 0,
        inbox: str | Path | None = None,
        tcp: bool = False,
        fast: bool = False,
        min_page_seconds: float = MIN_PAGE_SECONDS,
    ) -> None:
        self._log = _CallLog()
        self._results: dict[int, CallResult] = {}
        self._unseen: queue.Queue[int] = queue.Queue()
        line, modem = Faults.parse(faults, ber=ber, seed=seed), load_model(model)
        far_end = load_far_end(far_end)
        self._aimed = [trigger.spec for trigger in line.plus(far_end.faults).triggers]
        pace = "fast" if fast else "real time"
        self._heading = f"Far end {far_end.profile.name}; modem: {modem.description}; {pace}"
        with ExitStack() as stack:
            folder = inbox or stack.enter_context(tempfile.TemporaryDirectory(prefix="faxemu-"))
            self.inbox = Path(folder)
            server = stack.enter_context(
                Server(
                    faults=line, observers=[self._log], fast=fast, min_page_seconds=min_page_seconds
                )
            )
            self._machine = server.add_far_end(far_end, folder, self._on_result)
            self._port: ServedPort = (
                server.add_tcp(MODEM_NUMBER, model=modem)
                if tcp
                else server.add_pty(MODEM_NUMBER, model=modem)
            )
            self.port = self._port.name
            server.start()
            self._resources = stack.pop_all()

    def call_with(self, *documents: str | Path) -> None:
        """Have the far end ring in with these, once a program has set the modem up."""
        self._machine.call_with(Document(documents), self._port)

    def offer(self, *documents: str | Path) -> None:
        """Let a program poll the far end for these."""
        self._machine.offer(Document(documents))

    def wait(self, timeout: float = 120) -> RigCall:
        """The next call that the far end finishes. Raises TimeoutError."""
        try:
            return self._call(self._unseen.get(timeout=timeout))
        except queue.Empty:
            raise TimeoutError(f"no call on {self.port} ended within {timeout:g} s") from None

    @property
    def calls(self) -> list[RigCall]:
        """Every call so far. One that is still going on has the outcome "incomplete"."""
        return [self._call(serial) for serial in list(self._log.signals)]

    def report(self) -> str:
        """Each call and failed attempt, the injected faults, and the last AT commands."""
        calls = self.calls
        parts = [self._heading, *(call.ladder for call in calls)]
        struck = {spec for call in calls for spec in call.faults_struck}
        if calls and (idle := [spec for spec in self._aimed if spec not in struck]):
            parts.append(f"Faults whose signal was never sent: {', '.join(idle)}")
        if attempts := [f"  {attempt}" for attempt in self._log.attempts.copy()]:
            parts.append("\n".join(["Dial attempts that failed", *map(printable, attempts)]))
        if not calls:
            parts.append("No call was answered.")
        if said := self._port.at_log.last_lines(AT_LINES_SHOWN):
            parts.append("\n".join(["Last AT commands and responses", *said]))
        else:
            parts.append(f"No program wrote to {self.port}.")
        return "\n\n".join(parts)

    def close(self) -> None:
        self._resources.close()

    def _on_result(self, serial: int, result: CallResult) -> None:
        self._results[serial] = result
        self._unseen.put(serial)

    def _call(self, serial: int) -> RigCall:
        result = self._results.get(serial, CallResult())
        records: list[Record] = [*self._log.signals[serial], *result.findings]
        injections = tuple(self._log.injections[serial])
        struck = [injection.spec for injection in injections if injection.target]
        return RigCall(serial, result, Call(Source.LINE, records), struck, injections)
