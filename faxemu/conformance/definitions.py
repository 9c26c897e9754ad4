"""What a scenario is: a script, the role that it tests, and the clause that it rests on."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import Any, Generic, TypedDict, TypeVar, Unpack, cast

from faxemu.conformance.peers.base import Mistake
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


ROLES_OF_PEERS = {
    "SendingPeer": (Role.RECEIVER, Role.POLLER),
    "ReceivingPeer": (Role.SENDER, Role.POLLED),
}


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
    faults: tuple[str, ...] = ()  # not of a real modem: no Class 1 modem sends a wrong FCS on V.21
    document: SampleDocument = SampleDocument.SHORT
    profile: str = DEFAULT  # for our own terminal, unless the user names one
    excuses: tuple[Rule, ...] = ()  # rules that a correct device seems to break in this script
    real_time: bool = False  # it measures a timer of the device that a fast clock would cut short
    v34: bool = False  # the script's modem uses V.34; otherwise a device must fall back
    hazard: str = ""  # the harm that it is known to do to a real product
    needs_mrc: bool = False  # once a call has shown that the device lacks it, no more are dialled

    @property
    def file(self) -> str:
        return str(inspect.unwrap(self.script).__code__.co_filename)

    @property
    def place(self) -> str:
        return f"{self.file}:{inspect.unwrap(self.script).__code__.co_firstlineno}"

    def to_json(self) -> dict[str, object]:
        keys = "name", "role", "clause", "summary", "hazard"
        return {key: str(getattr(self, key)) for key in keys}


class Options(TypedDict, total=False):
    """What a scenario may say beside its clause. `scenario` explains each."""

    role: Role | str
    faults: Sequence[str]
    document: SampleDocument | str
    profile: str
    excuses: Sequence[Rule | str]
    real_time: bool
    v34: bool
    hazard: str


def scenario(clause: str, **options: Unpack[Options]) -> Callable[[Script[P]], Scenario]:
    """Makes a scenario of a generator, whose docstring is its summary.

    With `peer: SendingPeer` it tests a receiver, and with `peer: ReceivingPeer` a sender. Its name
    is ROLE/FILE-STEM/function-name.

    Args:
        clause: What it rests on, such as "T.30 A.4.4". The report has totals for each clause.
        role: "poller" with a SendingPeer, or "polled" with a ReceivingPeer, to test polling.
        faults: Of the line, such as ["damage:DCS"]. On a real modem the scenario is then skipped.
        document: What a sender is given: three "short" pages, a "long" one, or one in "colour".
        profile: For our own terminal, unless the run names one.
        excuses: The rules that a correct device seems to break in this script.
        real_time: It measures a timer of the device, so it is never played fast.
        v34: The script's modem uses V.34.
        hazard: The harm that it may do. On a port it is then played only with --hazardous.
    """
    if not isinstance(clause, str):
        raise Mistake('a scenario names its clause, as in @scenario("T.30 5.2")')

    def make(script: Script[P]) -> Scenario:
        role = _role_of(script, options.get("role"))
        stem = Path(inspect.unwrap(script).__code__.co_filename).stem
        return _scenario_of(script, f"{role}/{stem}/", clause, {**options, "role": role})

    return make


class Group(Generic[P]):
    """Like `scenario`, for many that share a role, a topic in their names, and options."""

    def __init__(self, role: Role, topic: str = "", /, **options: Unpack[Options]) -> None:
        self.scenarios: list[Scenario] = []
        self._options: Options = {**options, "role": role}
        self._prefix = f"{role}/{topic}/" if topic else f"{role}/"

    def __call__(self, clause: str, **options: Unpack[Options]) -> Callable[[Script[P]], Scenario]:
        def add(script: Script[P]) -> Scenario:
            made = _scenario_of(script, self._prefix, clause, self._options | options)
            self.scenarios.append(made)
            return made

        return add

    def each(
        self, clause: str, cases: Mapping[str, V], **options: Unpack[Options]
    ) -> Callable[[Callable[[P, V], Steps[object]]], list[Scenario]]:
        """One scenario for each case. Its key ends the name, and stands for {} in the summary."""

        def add_all(script: Callable[[P, V], Steps[object]]) -> list[Scenario]:
            def case(key: str, value: V) -> Script[P]:
                bound = wraps(script)(lambda peer: script(peer, value))
                bound.__name__ = f"{script.__name__} {key}".lower().replace(".", "")
                bound.__doc__ = (script.__doc__ or "").format(key)
                return cast(Script[P], bound)

            return [self(clause, **options)(case(*item)) for item in cases.items()]

        return add_all


def _role_of(script: Script[Any], named: str | None) -> Role:
    peer = next(iter(inspect.signature(script).parameters.values()), None)
    annotation = peer and peer.annotation  # a class, or its name
    kind = str(getattr(annotation, "__name__", annotation)).split(".")[-1]
    if kind not in ROLES_OF_PEERS:
        raise Mistake(
            f"{script.__name__} must take `peer: SendingPeer`, to test a receiver, "
            "or `peer: ReceivingPeer`, to test a sender"
        )
    roles = ROLES_OF_PEERS[kind]
    if named not in (None, *roles):
        raise Mistake(f"with a {kind} the role is {' or '.join(roles)}, not {named}")
    return Role(named or roles[0])


def _scenario_of(script: Script[Any], prefix: str, clause: str, options: Options) -> Scenario:
    if inspect.iscoroutinefunction(script) or inspect.isasyncgenfunction(script):
        raise Mistake(f"{script.__name__} must be a plain generator, without `async`")
    if unknown := options.keys() - Options.__annotations__:
        known = ", ".join(Options.__annotations__)
        raise Mistake(f"a scenario has no option {min(unknown)}, only {known}")
    given: dict[str, Any] = {
        **options,
        "faults": _several(options.get("faults", ())),
        "excuses": tuple(map(Rule, _several(options.get("excuses", ())))),
        "document": SampleDocument(options.get("document", SampleDocument.SHORT)),
    }
    name = prefix + re.sub("[_ ]", "-", script.__name__)
    summary = " ".join((script.__doc__ or "").split())
    return Scenario(name, clause=clause, summary=summary, script=script, **given)


def _several(names: Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)
