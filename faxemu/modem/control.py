"""What every class of fax modem shares: setting up, dialling, answering and hanging up."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from faxemu.errors import PortError
from faxemu.findings import Rule
from faxemu.modem.at_channel import (
    ABORT_SECONDS,
    CONNECT,
    ERROR,
    NO_CARRIER,
    OK,
    AtChannel,
    Ends,
    Reply,
)
from faxemu.modem.dialling import with_outside_line
from faxemu.modem.settings import SERVICE_CLASSES, Flow, ModemSettings, settings_for
from faxemu.t30 import events, timers
from faxemu.t30.result import Outcome
from faxemu.t30.transceiver import CallEnded, Steps

DIAL_SECONDS = timers.T0 + 30  # the modem's own S7 should run out first
FAST_MODEM = "faster than real time"  # in the identity of a virtual modem
ANSWER_TRIES = 3
CROSSING = 1.5  # a RING this soon after ATA was already on its way
BETWEEN_RINGS = 10.0  # any longer, and the next ring is another call's
CALLER_ID_SECONDS = 1.5  # it follows the first ring

_DIAL_FAILURES = {
    "BUSY": (Outcome.BUSY, "the line is busy"),
    "NO DIALTONE": (Outcome.NO_DIAL_TONE, "there is no dial tone"),
    "NO DIAL TONE": (Outcome.NO_DIAL_TONE, "there is no dial tone"),
    "NO ANSWER": (Outcome.NO_ANSWER, "nobody answered"),
    NO_CARRIER: (Outcome.NO_CARRIER, "no fax machine answered (NO CARRIER)"),
    "BLACKLISTED": (Outcome.BLACKLISTED, "the modem refuses to dial this number again"),
    "DELAYED": (Outcome.DELAYED, "the modem will not dial this number again yet"),
    OK: (Outcome.DIAL_ABORTED, "the modem gave up dialling without a reason"),
    ERROR: (Outcome.MODEM_FAILED, "the modem refused the dial command"),
}
_FLOW_COMMANDS = {
    Flow.SOFTWARE: ("+FLO=1", "+IFC=1,1", "&K4"),
    Flow.HARDWARE: ("+FLO=2", "+IFC=2,2", "&K3"),
    Flow.NONE: ("+FLO=0", "+IFC=0,0", "&K0"),
}
# What modems say while a dial is still going on. Any other words end it.
_PROGRESS = re.compile(
    r"AT(D.*|[A-Z]?)|RING( ?BACK|ING TONE)?|[A-Z]+ING( NUMBER| (FOR|TO) .*|[\d .:,#*+-]*)"
    r"|(CARRIER|PROTOCOL|COMPRESSION)(:.*|[\d ]*)|ANSWER(ED| TONE)?|FAX( TONE)?|CED|CNG|OFF.HOOK"
)
_WORDS = re.compile(r"[A-Z][A-Z .'-]{3,40}|\+CME ERROR.*")
# Our own commands, each with what stands for it in a user's `init`. &D2 hangs up when DTR drops.
_DEFAULTS = {"X4": r"X\d", f"S7={timers.T0:.0f}": r"S0*7=", "&D2": r"&D"}
_CALLER_ID = re.compile(r"(?:D?DN_)?(NMBR|NAME)\s*=\s*(.*)")


@dataclass(frozen=True)
class IdentifiedModem:
    """A modem that has answered, and the settings that go with it."""

    identity: str
    classes: tuple[str, ...]
    settings: ModemSettings


def listed(reply: Reply) -> list[str]:
    """The values in the answer to a `=?` command, with or without brackets or a prefix."""
    return re.findall(r"\d+(?:\.\d+)?", " ".join(line.split(":")[-1] for line in reply.lines))


def identify(at: AtChannel, settings: ModemSettings | None) -> Steps[IdentifiedModem]:
    """Find out what is on the port. Without `settings`, they are chosen by what it says it is."""
    if not (yield from at.has_attention()):
        raise PortError("nothing answers AT on this port")
    # An OK may have been for a command that our AT aborted; this one is surely ours.
    yield from at.command("E0V1Q0")
    said: list[str] = []
    for query in ("+GMI", "+GMM", "I3", "I0"):
        reply = yield from at.command(query)
        said += [line for line in reply.lines if line not in (*said, "RING")]
    identity = "; ".join(said)
    at.is_fast = FAST_MODEM in identity
    classes = listed((yield from at.command("+FCLASS=?")))
    return IdentifiedModem(identity, tuple(classes), settings or settings_for(identity))


def choose_class(modem: IdentifiedModem, wanted: str | None, preferred: str | None = None) -> str:
    """A modem that lists no classes is assumed to have them all."""
    wanted = wanted or modem.settings.service_class
    if not wanted and preferred in modem.classes:
        return preferred
    for service_class in [wanted] if wanted else SERVICE_CLASSES:
        if service_class in modem.classes or not modem.classes:
            return service_class
    lacking = f"Class {wanted}" if wanted else "fax class"
    raise PortError(f"the modem has no {lacking}: it lists {', '.join(modem.classes)}")


def enter_class(
    at: AtChannel, modem: IdentifiedModem, service_class: str
) -> Steps[IdentifiedModem]:
    """Flow control comes after +FCLASS, because some modems change it on entering fax mode."""
    settings = modem.settings
    for command in settings.init:
        if (yield from at.command(command)).code != OK:
            raise PortError(f"the modem refused AT{command} of the settings {settings.name}")
    init = " ".join(settings.init).upper()
    defaults = [command for command, given in _DEFAULTS.items() if not re.search(given, init)]
    for command in ("E0V1Q0", "S0=0", *defaults):
        yield from at.command(command)
    if (yield from at.command(f"+FCLASS={service_class}")).code != OK:
        raise PortError(f"the modem refused AT+FCLASS={service_class}")
    if not (yield from set_flow(at, settings.flow, settings.flow_command)):
        # It keeps its own default, which T.31 makes XON/XOFF.
        return replace(modem, settings=replace(settings, flow=Flow.SOFTWARE))
    at.obeys_cts = settings.flow is Flow.HARDWARE
    return modem


def survives(at: AtChannel, command: str) -> Steps[bool]:
    """Try a command on hook, where it should do nothing. False if it took the modem out of fax."""
    if (yield from at.command(command, ABORT_SECONDS)).code is None:
        yield from at.regain_attention()
    return listed((yield from at.command("+FCLASS?"))) != ["0"]


def set_flow(at: AtChannel, flow: Flow, own_command: str = "") -> Steps[bool]:
    commands = (own_command, *_FLOW_COMMANDS[flow]) if own_command else _FLOW_COMMANDS[flow]
    return (yield from first_accepted(at, commands)) is not None


def first_accepted(at: AtChannel, commands: tuple[str, ...]) -> Steps[str | None]:
    for command in commands:
        if (yield from at.command(command)).code == OK:
            return command
    return None


def dial(at: AtChannel, settings: ModemSettings, number: str) -> Steps[Reply]:
    at.trace.result.dialled = with_outside_line(number, settings)
    at.trace.report(events.Dialling(at.trace.result.dialled))
    reply = yield from at.command(settings.dial + number, DIAL_SECONDS, ends_dial)
    if reply.code is None:
        yield from at.abort()
        nobody = CallEnded(Outcome.NO_ANSWER, f"nobody answered within {DIAL_SECONDS:.0f} s")
        raise unknown_ending(reply.lines) or nobody
    return reply


def ends_dial(line: str) -> bool:
    """Whether a line that is no standard result is a maker's own, such as NO LINE."""
    return bool(_WORDS.fullmatch(line.upper())) and not _PROGRESS.fullmatch(line.upper())


def unknown_ending(said: list[str]) -> CallEnded | None:
    """For a dial that ran out of time: its last line, if that was no report of progress."""
    if not said or _PROGRESS.fullmatch(said[-1].upper()):
        return None
    text = f"the modem said {said[-1][:80]!r} while dialling, and then nothing"
    return CallEnded(Outcome.DIAL_ABORTED, text)


def dial_failure(code: str | None) -> CallEnded | None:
    if code in _DIAL_FAILURES:
        return CallEnded(*_DIAL_FAILURES[code])
    if code in (None, CONNECT, "+FCERROR"):
        return None
    return CallEnded(Outcome.DIAL_ABORTED, f"the modem ended the dial with {code!r}")


def answer(at: AtChannel, send_ata: Callable[[Ends], Steps[str | None]]) -> Steps[str | None]:
    """The result of ATA. If the modem misses it, the phone rings on, and it is sent again."""

    def rings_on(line: str) -> bool:
        return line.startswith("RING") and at.now > sent_at + CROSSING

    for _ in range(ANSWER_TRIES):
        sent_at = at.now
        at.trace.start(at.now)
        code = yield from send_ata(rings_on)
        line = code
        if code in (ERROR, NO_CARRIER) and at.now <= sent_at + CROSSING:
            line = (yield from at.reply(at.now + BETWEEN_RINGS, lambda said: "RING" in said)).code
        if not (line and line.startswith("RING")):
            break
        at.note(Rule.ANSWER_MISSED, "the modem did not pick up (RING after ATA)", ours=True)
    return code


def answer_failure(code: str | None) -> CallEnded:
    if code in (OK, NO_CARRIER):
        return CallEnded(Outcome.NO_CARRIER, f"the call was lost as we answered ({code} after ATA)")
    return CallEnded(Outcome.MODEM_FAILED, f"the modem did not pick up ({code or 'no result'})")


def await_ring(at: AtChannel, settings: ModemSettings, seconds: float = math.inf) -> Steps[None]:
    has_caller_id = yield from first_accepted(at, settings.caller_id)
    at.trace.report(events.WaitingForCall())
    until = at.now + seconds
    rings = 0
    while rings < settings.rings:
        line = yield from at.line(at.now + BETWEEN_RINGS if rings else until)
        if line is None and not rings:
            raise CallEnded(Outcome.NO_CALL, f"nobody called within {seconds:g} s")
        if line is None:
            rings = 0
            at.trace.result.addressing.clear()
        else:
            rings += line.startswith("RING")
            record_caller_id(at, [line])
    until = at.now + CALLER_ID_SECONDS * (bool(has_caller_id) and rings == 1)
    while line := (yield from at.line(until)):
        record_caller_id(at, [line])
        until = min(until, at.now + 0.1)


def record_caller_id(at: AtChannel, lines: list[str]) -> None:
    for match in filter(None, map(_CALLER_ID.match, lines)):
        key = "caller_number" if match[1] == "NMBR" else "caller_name"
        at.trace.result.addressing[key] = match[2]


def hang_up(at: AtChannel) -> Steps[None]:
    if (yield from at.command("H0", 5.0)).code != OK:
        yield from at.regain_attention()
        yield from at.command("H0", 5.0)
