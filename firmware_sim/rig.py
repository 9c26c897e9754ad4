"""A modem with a fax machine behind it, for testing a program from Python."""

from __future__ import annotations

import queue
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

from PIL import Image, ImageSequence

from faxemu.analysis.examine import examine
from faxemu.analysis.printout import printout
from faxemu.analysis.verdict import Verdict
from faxemu.capture.call import Call, Record, Source
from faxemu.cli.printing import printable
from faxemu.documents import Document
from faxemu.findings import Finding
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import frame_name
from faxemu.t30.profile import Profile
from faxemu.t30.result import CallResult
from faxemu.t30.signals import FrameSignal, Signal
from firmware_sim.far_ends import FarEnd, load_far_end
from firmware_sim.faults import Faults
from firmware_sim.models import Model, load_model
from firmware_sim.server import CallInfo, Observer, Server
from firmware_sim.server.loop import FAR_END_NUMBER, MIN_PAGE_SECONDS
from firmware_sim.server.port import ServedPort

__all__ = ["Rig", "RigCall"]

MODEM_NUMBER = "5550100"


@dataclass(frozen=True, repr=False)
class RigCall:
    """One call. `result` is the far end's account of it, and `capture` is the line's."""

    serial: int
    result: CallResult
    capture: Call
    faults_struck: list[str]  # those placed by protocol position, once for each time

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
        control = (frame for frame in self.frames if frame.carrier is Carrier.V21)
        return [frame_name(frame.octets) for frame in control if frame.good]

    @property
    def findings(self) -> list[Finding]:
        """The faults of the call, each with its `t`, `side`, `rule`, `severity` and `text`."""
        return self._verdict.findings

    @property
    def ladder(self) -> str:
        """The call as `faxemu analyze` prints it."""
        return "\n".join(map(printable, printout(self._verdict, self.serial)))

    @cached_property
    def _verdict(self) -> Verdict:
        return examine(self.capture)


class _Log(Observer):
    def __init__(self) -> None:
        self.signals: dict[int, list[Signal]] = {}
        self.strikes: dict[int, list[str]] = {}

    def started(self, call: CallInfo) -> None:
        self.strikes[call.serial] = []
        self.signals[call.serial] = []

    def signal(self, call: CallInfo, signal: Signal) -> None:
        self.signals[call.serial].append(signal)

    def struck(self, call: CallInfo, t: float, spec: str) -> None:
        self.strikes[call.serial].append(spec)


class Rig:
    """Runs on threads of its own from when it is made until it is closed.

    `port` is the path of the modem, or with `tcp` its socket:// URL. Any number dialled there
    reaches the far end, which files its pages in `inbox`: by default, a temporary folder.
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
        self._log = _Log()
        self._results: dict[int, CallResult] = {}
        self._unseen: queue.Queue[int] = queue.Queue()
        line, modem = Faults.parse(faults, ber=ber, seed=seed), load_model(model)
        with ExitStack() as stack:
            folder = inbox or stack.enter_context(tempfile.TemporaryDirectory(prefix="faxemu-"))
            self.inbox = Path(folder)
            server = stack.enter_context(
                Server(
                    faults=line, observers=[self._log], fast=fast, min_page_seconds=min_page_seconds
                )
            )
            self._machine = server.add_far_end(load_far_end(far_end), folder, self._on_result)
            self._port: ServedPort = (
                server.add_tcp(MODEM_NUMBER, model=modem)
                if tcp
                else server.add_pty(MODEM_NUMBER, model=modem)
            )
            self.port = self._port.name
            server.start()
            self._resources = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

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

    def close(self) -> None:
        self._resources.close()

    def _on_result(self, serial: int, result: CallResult) -> None:
        self._results[serial] = result
        self._unseen.put(serial)

    def _call(self, serial: int) -> RigCall:
        result = self._results.get(serial, CallResult())
        records: list[Record] = [*self._log.signals[serial], *result.findings]
        return RigCall(serial, result, Call(Source.LINE, records), [*self._log.strikes[serial]])
