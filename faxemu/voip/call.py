"""One fax call on a SIP line, from the INVITE to the BYE."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from faxemu.clock import Alarm
from faxemu.errors import PortError
from faxemu.findings import Rule, Side
from faxemu.modem.dialling import as_dialled, dial_string, with_outside_line
from faxemu.modem.settings import ModemSettings
from faxemu.t30 import events, timers
from faxemu.t30.call import CallOptions, Trace, conduct_call
from faxemu.t30.carriers import FAST_CARRIERS
from faxemu.t30.result import INTERRUPTED_HERE, Outcome
from faxemu.t30.signals import Tap
from faxemu.t30.terminal import Procedure, run_terminal
from faxemu.t30.transceiver import CallEnded, Steps
from faxemu.voip.line import LineUser, SipConnection, SipLine, split_number
from faxemu.voip.sip.addressing import Caller
from faxemu.voip.transceiver import MediaTransceiver

if TYPE_CHECKING:
    from faxemu.voip.v34 import V34Audio, V34AudioTransceiver

LONGEST_DIGITS = 180.0  # seconds; more than any dial string takes
FAILURES = {
    Outcome.BUSY: "the line is busy",
    Outcome.NO_ANSWER: "nobody answered",
    Outcome.NO_DIAL_TONE: "the call was not put through",
    Outcome.NO_CARRIER: "the call ended before any page",
}


class SipCall(LineUser):
    """A call's `Transport`. Once started, it dials `number` or waits `wait` s for a call.

    Of a modem's `settings`, the prefixes for dialling and the limits on modulations apply. Raises
    InputError if the number cannot be dialled. Every later failure is in `result`.
    """

    offered_v34 = False
    silence_before_ced = 0.2  # seconds (T.30 4.1.1)

    def __init__(
        self,
        options: CallOptions,
        number: str | None = None,
        *,
        settings: ModemSettings | None = None,
        wait: float = math.inf,
        procedure: Procedure = run_terminal,
        tap: Tap | None = None,
        on_event: events.EventHandler | None = None,
    ) -> None:
        self.options = _within(options, settings, is_caller=number is not None)
        self.number = None if number is None else _number_to_dial(number, settings)
        self.trace = Trace(Side.ANSWERER if number is None else Side.CALLER, tap, on_event)
        self.result = self.trace.result
        self.done = False
        self._transceiver: MediaTransceiver | None = None  # once a call is dialled or answered
        self._v34: V34Audio | None = None  # once V.8 has been tried
        self._v34_transceiver: V34AudioTransceiver | None = None  # takes over if V.8 chooses V.34
        self._wait = wait
        self._procedure = procedure
        self._is_script_running = self._is_interrupted = False
        self._steps = conduct_call(self, self.trace, self.options)
        self._ending: CallEnded | None = None

    @property
    def now(self) -> float:
        return self.line.trunk.clock.now

    @property
    def went_off_hook(self) -> bool:
        return self.trace.origin is not None

    def start(self, line: SipLine) -> None:
        """From now until it is `done`, the line's clock runs the call."""
        self.line, line.user = line, self
        self._alarm = Alarm(line.trunk.clock)
        self._advance()

    def stop(self, outcome: Outcome, detail: str) -> None:
        """End the call in good order."""
        self._ending = self._ending or CallEnded(outcome, detail)
        self._wake()

    def interrupt(self) -> None:
        """Only the first time counts, so that the call can hang up in peace."""
        if not self._is_interrupted:
            self._is_interrupted = True
            self.stop(Outcome.INTERRUPTED, INTERRUPTED_HERE)

    def note_stall(self, seconds: float) -> None:
        if self.line.connection:
            text = f"this computer held the call up for {seconds:.1f} s"
            self.trace.note(self.now, Rule.LINE_STALLED, text, ours=True)

    def leave_line(self) -> None:
        """At once. A call that runs to its end does this itself."""
        self.done, self.line.user = True, LineUser()
        self._alarm.cancel()
        self._release_line()

    def _release_line(self) -> None:
        if self._v34:
            self.offered_v34 = self._v34.has_begun
            self._v34.close()
        self.line.hang_up()

    def _wake(self) -> None:
        if not self.done:
            self._alarm.after(0, self._advance)

    def _advance(self) -> None:
        ending, self._ending = self._ending, None
        try:
            until = self._steps.throw(ending) if ending else next(self._steps)
        except StopIteration:
            self.leave_line()
        else:
            until = self.now if self._ending else until
            self._alarm.at(None if until == math.inf else until, self._advance)

    # As the `LineUser`

    def offered(self, caller: Caller | None) -> None:
        self._wake()

    def answered(self) -> None:
        self._wake()

    def rate_limited(self, bit_rate: float) -> None:
        self.trace.highest_bit_rate = bit_rate

    def ended(self, outcome: Outcome) -> None:
        """After a training, T.30 is left to find the silence: its pages may all be confirmed.

        So is a script, which may be waiting to see that nothing more is sent.
        """
        if self._transceiver:
            self._transceiver.is_far_end_gone = True
        if self._v34:
            self._v34.close()
        has_trained = self.line.connection is None or self.line.connection.has_trained
        if not (has_trained or self._is_script_running):
            self.stop(outcome, FAILURES[outcome])

    def status(self, text: str) -> None:
        self.trace.report(events.Notice(text))

    def finding(self, rule: Rule, text: str) -> None:
        self.trace.note(self.now, rule, text)

    # As the `Transport`

    def connect(self) -> Steps[None]:
        yield from self._answer() if self.number is None else self._dial(self.number)
        assert self._transceiver is not None
        self._is_script_running = self._procedure is not run_terminal
        if self._v34 and not self._v34.has_fallen_back:
            self._v34_transceiver = self._v34.transceiver(self.trace)
            yield from self._procedure(self._v34_transceiver, self.trace, self.options)
        else:
            options = replace(self.options, profile=self.options.profile.without_v34())
            yield from self._procedure(self._transceiver, self.trace, options)

    def hang_up(self) -> Steps[None]:
        try:
            if modem := self._v34_transceiver or self._transceiver:
                yield from modem.let_dcn_leave()
        finally:
            self.trace.cause = self.line.connection.cause if self.line.connection else ""
            self._release_line()

    def pause(self, seconds: float) -> Steps[None]:
        yield self.now + seconds

    def _dial(self, number: str) -> Steps[None]:
        """Returns when V.21 is heard, or V.34's start-up is over. CNG says that we are a fax."""
        self.result.dialled = number
        self.trace.start(self.now)
        self.trace.report(events.Dialling(number))
        try:
            connection = self.line.dial(number)
        except PortError as error:
            raise CallEnded(Outcome.NO_DIAL_TONE, str(error)) from None
        modem, until = self._take_up(connection), self.now + timers.T0
        if not (yield from modem.wait_for(lambda: connection.answered_at is not None, until)):
            raise CallEnded(Outcome.NO_ANSWER, f"nobody answered within {timers.T0:g} s")
        answered_at = self.now
        if not (
            yield from modem.wait_for(lambda: connection.is_through, self.now + LONGEST_DIGITS)
        ):
            raise CallEnded(Outcome.NO_CARRIER, "the call was on hold, so our digits were not sent")
        until += self.now - answered_at
        v34 = self._offer_v34(connection)

        def hears_fax() -> bool:
            is_settled = v34 is not None and not (v34.is_starting or v34.has_fallen_back)
            return is_settled or modem.ear.hears_v21()

        while self.now < until:
            if modem.ear.arrival is None:
                yield from modem.send_tone("CNG", timers.CNG, unless=hears_fax)
            if (yield from modem.wait_for(hears_fax, self.now + timers.CNG_PAUSE)):
                return
        raise CallEnded(Outcome.NO_CARRIER, "no fax machine answered")

    def _answer(self) -> Steps[None]:
        """Returns when CED has been sent, or ANSam has led to V.34."""
        self.trace.report(events.WaitingForCall())
        until = self.now + self._wait
        while (caller := self.line.caller) is None:
            if self.now >= until:
                raise CallEnded(Outcome.NO_CALL, f"nobody called within {self._wait:g} s")
            yield until
        identity = {"caller_number": caller.number, "caller_name": caller.name}
        identity["called_number"] = self.line.called
        self.result.addressing |= {key: text for key, text in identity.items() if text}
        self.trace.start(self.now)
        connection = self.line.pick_up()
        assert connection is not None
        modem = self._take_up(connection)
        # If the ACK never comes, the session ends the call.
        yield from modem.wait_for(lambda: connection.answered_at is not None, math.inf)
        yield from modem.pause(self.silence_before_ced)
        tone_ends = self.now + timers.CED
        if v34 := self._offer_v34(connection):
            yield from modem.wait_for(lambda: not v34.is_starting, math.inf)  # It has its timers.
        if (v34 is None or v34.has_fallen_back) and self.now < tone_ends:
            yield from modem.send_tone("CED", tone_ends - self.now)

    def _offer_v34(self, connection: SipConnection) -> V34Audio | None:
        fastest = self.options.profile.v34
        if fastest and connection.can_carry_v34:
            from faxemu.voip.v34 import V34Audio  # A call without V.34 does not pay for it.

            is_caller = self.number is not None
            self._v34 = V34Audio(
                self.line.trunk.clock,
                connection,
                self._wake,
                is_caller=is_caller,
                polls=is_caller and self.options.incoming is not None,
                fastest=fastest.bit_rate,
            )
        return self._v34

    def _take_up(self, connection: SipConnection) -> MediaTransceiver:
        self._transceiver = MediaTransceiver(
            self.line.trunk.clock, connection.media, self.trace, self._wake
        )
        return self._transceiver


def _number_to_dial(number: str, settings: ModemSettings | None) -> str:
    number = dial_string(number)
    if settings:
        number = with_outside_line(as_dialled(number, settings, None), settings)
    split_number(number)
    return number


def _within(options: CallOptions, settings: ModemSettings | None, is_caller: bool) -> CallOptions:
    """The options, with a profile that offers only what this line carries."""
    profile = options.profile
    # In V.34 the pages go one way: to turn round would take V.8 again.
    turns_round = is_caller and options.outgoing is not None and options.incoming is not None
    if turns_round or (settings and not settings.v34):
        profile = profile.without_v34()
    if settings:
        profile = profile.limited_to(
            [each for each in FAST_CARRIERS if each.modulation in settings.send_modulations],
            [each for each in FAST_CARRIERS if each.modulation in settings.receive_modulations],
        )
    return replace(options, profile=profile)
