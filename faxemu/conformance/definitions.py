"""What a scenario is: a script, the role that it tests, and the clause that it rests on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Generic, TypeVar

from faxemu.findings import Rule, Side
from faxemu.t30.profile import DEFAULT
from faxemu.t30.transceiver import Steps

P = TypeVar("P")
V = TypeVar("V")
Script = Callable[[P], Steps[object]]


class Role(StrEnum):
    """What the device under test does."""

    RECEIVER = "receiver"  # answers and receives
    SENDER = "sender"  # dials and sends
    POLLED = "polled"  # answers and sends
    POLLER = "poller"  # dials and receives

    @property
    def side(self) -> Side:
        return Side.CALLER if self in (Role.SENDER, Role.POLLER) else Side.ANSWERER

    @property
    def sends(self) -> bool:
        return self in (Role.SENDER, Role.POLLED)


class SampleDocument(StrEnum):
    """What a device that sends should be given, where that is up to us."""

    SHORT = "short"  # three short pages
    LONG = "long"  # one page of more than an ECM block
    COLOUR = "colour"


@dataclass(frozen=True)
class Scenario:
    name: str
    role: Role
    clause: str
    summary: str
    script: Script[Any] = field(repr=False)
    faults: tuple[str, ...] = ()  # of the virtual line: no Class 1 modem sends a wrong FCS on V.21
    document: SampleDocument = SampleDocument.SHORT
    profile: str = DEFAULT  # for our own terminal, unless the user names one
    excuses: tuple[Rule, ...] = ()  # rules that a correct device seems to break in this script
    real_time: bool = False  # it measures a timer of the device that a fast clock would cut short
    v34: bool = False  # the script's modem uses V.34; otherwise a device must fall back
    hazard: str = ""  # the harm that it is known to do to a real product

    def to_json(self) -> dict[str, object]:
        keys = "name", "role", "clause", "summary", "hazard"
        return {key: str(getattr(self, key)) for key in keys}


class Group(Generic[P]):
    """A decorator that makes scenarios of scripts. The docstring of each is its summary."""

    def __init__(self, role: Role, topic: str = "", **options: Any) -> None:
        self._options = options
        self.scenarios: list[Scenario] = []
        self._role = role
        self._prefix = f"{role}/{topic}/" if topic else f"{role}/"

    def __call__(self, clause: str, **options: Any) -> Callable[[Script[P]], None]:
        return lambda script: self._add(script.__name__, script.__doc__, script, clause, options)

    def each(
        self, clause: str, cases: Mapping[str, V], **options: Any
    ) -> Callable[[Callable[[P, V], Steps[object]]], None]:
        """One scenario for each case. Its key ends the name, and stands for {} in the summary."""

        def add_all(script: Callable[[P, V], Steps[object]]) -> None:
            def bound(value: V) -> Script[P]:
                return lambda peer: script(peer, value)

            for key, value in cases.items():
                name = f"{script.__name__} {key}".lower().replace(".", "")
                self._add(name, (script.__doc__ or "").format(key), bound(value), clause, options)

        return add_all

    def _add(
        self, name: str, summary: str | None, script: Script[P], clause: str, options: Any
    ) -> None:
        name = self._prefix + name.replace("_", "-").replace(" ", "-")
        options = self._options | options
        self.scenarios.append(Scenario(name, self._role, clause, summary or "", script, **options))
