"""Commands to a Class 2 modem, and its reports on the call."""

from __future__ import annotations

import re
from contextlib import suppress

from faxemu.codecs.bits import reverse_bits
from faxemu.modem import dle
from faxemu.modem.at_channel import COMMAND_SECONDS, CONNECT, RESULT, AtChannel, Ends
from faxemu.modem.class2.dialect import CAN, Dialect, standard_name
from faxemu.modem.class2.hangups import Hangup
from faxemu.modem.class2.parameters import Parameters
from faxemu.modem.settings import ModemSettings
from faxemu.modem.signal_trace import SignalTrace
from faxemu.t30.call import CallOptions
from faxemu.t30.capabilities import Capabilities
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.phase_b import addresses, check_offered
from faxemu.t30.result import Outcome
from faxemu.t30.transceiver import CallEnded, Steps

AFTER_HANGUP_SECONDS = 2.0  # some modems add no result to the report
DISCONNECT_SECONDS = 10.0  # to finish a frame and send DCN

_REPORT = re.compile(r"(\+F[A-Z]{2,4})\s*:?\s*(.*)")
_KEPT = ("+FCO", "+FIS", "+FTC", "+FCS", "+FPO", "+FPW", "+FPS", "+FET", "+FHS")
_IDENTS = ("+FCI", "+FTI", "+FPI")
_ADDRESSES = {"+FSA": "subaddress", "+FPA": "polling_address"}


def reported_frame(text: str) -> bytes:
    """Modems disagree on the bit order of +FHT and +FHR, but the control field tells."""
    octets = bytes.fromhex(text)
    return reverse_bits(octets) if octets[1:2] in (b"\xc0", b"\xc8") else octets


def may_drop(names: dict[Fcf, str], why: str) -> CallEnded:
    """For addresses that the modem may not send."""
    what = " and ".join(dict.fromkeys(names.values()))
    return CallEnded(Outcome.MODEM_FAILED, f"the modem may drop the {what} (it {why}): use Class 1")


class Class2Session:
    """`reports` has the last of each kind, by its T.32 name. `said` has the other lines that
    came with the last result."""

    def __init__(self, at: AtChannel, dialect: Dialect, settings: ModemSettings) -> None:
        self.at = at
        self.dialect = dialect
        self.settings = settings
        self.reports: dict[str, str] = {}
        self.said: list[str] = []
        self.trainings = 0  # how often the modem has reported a DCS
        self.frames: dict[int, Frame] = {}  # the last of each kind that it reported, by FCF
        self.is_sending = False  # page data, which only its terminator can end
        self.is_busy = False  # with a command that CAN aborts
        self._signals = SignalTrace(at.trace)

    def command(
        self, name: str, rest: str = "", seconds: float = COMMAND_SECONDS, ends: Ends | None = None
    ) -> Steps[str | None]:
        """Returns the result code. A hang-up may be reported at any time, even before it."""
        yield from self.result(0.0)
        if self.has_hung_up:
            return None
        self.at.write(f"AT{self.dialect.spell(name)}{rest}\r".encode("ascii"))
        return (yield from self.result(seconds, ends))

    def set(self, name: str, *values: int) -> Steps[str | None]:
        return self.command(name, f"={self.dialect.numbers(values)}")

    def result(self, seconds: float, ends: Ends | None = None) -> Steps[str | None]:
        at = self.at
        until = at.now + seconds
        self.said, self.is_busy = [], self.is_busy or seconds > 0
        while (line := (yield from at.line(until))) is not None:
            if match := RESULT.match(line):
                self.is_busy = match[0] == CONNECT
                return match[0]
            if ends and ends(line):
                self.is_busy = False
                return line
            self._read(line)
            if self.has_hung_up:
                at.output.clear()  # the modem would take the rest of a page for commands
                until = min(until, at.now + AFTER_HANGUP_SECONDS)
        return None

    def numbers(self, name: str, radix: int = 0) -> list[int]:
        """The numbers of a report, as far as they make sense."""
        numbers = []
        with suppress(ValueError):
            for word in self.reports.get(name, "").split(","):
                numbers.append(abs(int(word[:16], radix or self.dialect.radix)))
        return numbers

    def parameters(self, name: str) -> Parameters | None:
        numbers = self.numbers(name)
        return Parameters.from_numbers(numbers) if numbers else None

    @property
    def has_hung_up(self) -> bool:
        return "+FHS" in self.reports

    @property
    def ended_normally(self) -> bool:
        return self.has_hung_up and Hangup.parse(self.reports["+FHS"]) is Hangup.NORMAL

    def failure(self, what: str, code: str | None) -> CallEnded:
        """Why `what` did not get the result that it should have."""
        if not self.has_hung_up:
            text = f"the modem failed ({code or 'no result'} after {what})"
            return CallEnded(Outcome.MODEM_FAILED, text)
        report = f"{self.dialect.spell('+FHS')}:{self.reports['+FHS'][:8]}"
        if self.ended_normally:
            return CallEnded(Outcome.DISCONNECTED, f"the call ended early ({report})")
        hangup = Hangup.parse(self.reports["+FHS"])
        return CallEnded(hangup.outcome, f"{hangup.text} ({report})")

    def check_offered(self, options: CallOptions, *kinds: Fcf) -> None:
        """A modem leaves out, without a word, an address that the DIS does not invite."""
        if dis := self.frames.get(Fcf.DIS):
            check_offered(Capabilities.from_fif(dis.fif), options, *kinds)
        elif names := addresses(options, *kinds):
            raise may_drop(names, "reports no DIS")

    def disconnect(self) -> Steps[None]:
        """Have the modem send DCN, from wherever the call was left."""
        at = self.at
        at.output.clear()
        if self.is_busy and not self.has_hung_up:
            at.write(b"\0" + dle.END if self.is_sending else CAN)
            yield from self.result(DISCONNECT_SECONDS)
        at.obeys_xoff = self.is_sending = False
        yield from self.command("+FKS", seconds=DISCONNECT_SECONDS)

    def _read(self, line: str) -> None:
        match = _REPORT.match(line)
        if match is None:
            self.said = [*self.said[-7:], line]
            return
        name, value = standard_name(match[1]), match[2].strip('" ')
        result = self.at.trace.result
        if name in _IDENTS:
            result.remote_ident = value or result.remote_ident
        elif name in _ADDRESSES and value:
            result.addressing[_ADDRESSES[name]] = value
        elif name in ("+FHT", "+FHR"):
            self._record_frame(value, ours=name == "+FHT")
        elif name in _KEPT:
            self.reports[name] = value
            self.trainings += name == "+FCS"

    def _record_frame(self, text: str, *, ours: bool) -> None:
        with suppress(ValueError):
            octets = reported_frame(text)
            self._signals.reported_frame(self.at.now, ours, octets)
            if frame := Frame.parse(octets):
                self.frames[frame.fcf] = frame
