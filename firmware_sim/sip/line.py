"""A modem's line on a SIP trunk: dialling, ringing and the hook."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TYPE_CHECKING

from faxemu.errors import FaxError, InputError
from faxemu.findings import Rule
from faxemu.voip.sip.messages import display_name_of, user_of
from faxemu.voip.sip.transactions import NO_RESPONSE, UNREACHABLE, ServerTransaction
from firmware_sim.clock import Alarm
from firmware_sim.line.exchange import RING_SECONDS
from firmware_sim.line.interface import CallerId, CallProgress, Line
from firmware_sim.sip.call import LINGER_SECONDS, SipCall

if TYPE_CHECKING:
    from firmware_sim.sip.trunk import SipTrunk

PIECE_SECONDS = 0.04  # of fast data: one T.38 packet
OFF_HOOK_POLL_SECONDS = 0.25
LONGEST_PREFIX = 2  # digits
BUSY_STATUSES = (486, 600, 603)
UNANSWERED_STATUSES = (408, 480, 487)
NO_SERVICE_STATUSES = (401, 402, 403, 407, *range(500, 600), NO_RESPONSE, UNREACHABLE)


class SipLineObserver:
    """Is told what a modem's result codes cannot say. This base class ignores it all."""

    def status(self, text: str) -> None:
        """A step in setting the call up or ending it."""

    def frame(self, octets: bytes, *, is_ours: bool) -> None:
        """A sound V.21 frame."""

    def finding(self, rule: Rule, text: str) -> None:
        pass

    def failure(self, cause: str) -> None:
        """Why the call cannot go on, should it turn out not to be complete."""

    def abandoned(self) -> None:
        """The far end has hung up before any training was confirmed."""

    def on_hook(self) -> None:
        """The modem has hung up on a call that was answered."""


class SipLine(Line):
    """It has one call at a time. The next may ring as soon as the far end has left the last."""

    def __init__(self, trunk: SipTrunk, number: str) -> None:
        super().__init__(trunk.clock, number, PIECE_SECONDS)
        self.trunk = trunk
        self.observer = SipLineObserver()
        self.is_attended: Callable[[], bool] = lambda: True  # whether a program has the modem
        self._call: SipCall | None = None
        self._offered: SipCall | None = None  # the call that is ringing
        self._on_progress: Callable[[CallProgress], None] | None = None
        self._ringer = Alarm(trunk.clock)
        self._farewell = Alarm(trunk.clock)

    @property
    def is_free(self) -> bool:
        is_finishing = self._call is not None and self._call.has_far_end_hung_up
        return self._offered is None and (is_finishing or not self.off_hook)

    # The modem's side

    def dial(self, number: str, on_progress: Callable[[CallProgress], None]) -> None:
        self.off_hook = True
        try:
            user = user_part(number)
            call = self._call = SipCall(self, self.trunk.server_host(), is_caller=True)
        except (FaxError, OSError) as error:
            cause = f"no media port: {error.strerror}" if isinstance(error, OSError) else str(error)
            self.report(cause)
            self.observer.failure(cause)
            on_progress(CallProgress.NO_DIAL_TONE)
            return
        self._on_progress = on_progress
        on_progress(CallProgress.RINGING)
        self.report(f"calling {user} at {self.trunk.account.server}")
        call.session = self.trunk.agent.call(user, call.negotiation, call)

    def pick_up(self) -> None:
        self.off_hook = True
        call = self._offered
        if call and call.session and self._call is None:
            self._stop_ringing()
            self.connection = self._call = call
            call.session.answer()

    def hang_up(self) -> None:
        call, self._call, self._on_progress = self._call, None, None
        was_answered = self.connection is not None
        self._farewell.cancel()
        self.go_on_hook()
        if call:
            call.hang_up()
        if was_answered:
            self.observer.on_hook()

    # The trunk's side, and the call's

    def offer(self, transaction: ServerTransaction) -> None:
        request = transaction.request
        try:
            call = SipCall(self, request.flow.address.host, is_caller=False)
        except OSError:
            transaction.respond(503)
            return
        call.session = self.trunk.agent.take_call(transaction, call.negotiation, call)
        if call.session is None:
            self.report(f"refused a call from {request.flow.address}: it offers no media of ours")
            call.close()
            return
        caller = request.field("From")
        self._offered, self.ringing = call, CallerId(user_of(caller), display_name_of(caller))
        self.report(f"call from {self.ringing.number} at {request.flow.address}")
        self._ring(1)

    def call_answered(self, call: SipCall) -> None:
        if call is self._call:
            self.connection = call

    def call_ended(self, call: SipCall, status: int, cause: str) -> None:
        self.report(cause)
        if call is self._offered:
            self._stop_ringing()
        elif call is self._call:
            self.observer.failure(cause)
            seconds = LINGER_SECONDS if self.connection else 0.0
            self._farewell.after(seconds, lambda: self._tell_modem(call, status))

    def report(self, text: str) -> None:
        self.observer.status(text)

    def note(self, rule: Rule, text: str) -> None:
        if self._call:
            self.observer.finding(rule, text)

    def _tell_modem(self, call: SipCall, status: int) -> None:
        """Once the dial command has had its result, a hang-up is only silence to the modem."""
        if self._on_progress and not call.has_heard_v21:
            self._on_progress(_progress_for(status))
        elif not call.has_trained:
            self.observer.abandoned()

    def _ring(self, count: int) -> None:
        if self.off_hook:
            self._ringer.after(OFF_HOOK_POLL_SECONDS, lambda: self._ring(count))
        else:
            self._ringer.after(RING_SECONDS, lambda: self._ring(count + 1))
            self.on_ring(count)

    def _stop_ringing(self) -> None:
        self._ringer.cancel()
        self._offered = self.ringing = None


def user_part(number: str) -> str:
    """A dial string without its modifiers. Raises InputError if part of it would be DTMF.

    A pause after a short prefix, as for an outside line, means nothing in SIP and is dropped.
    """
    pieces = [re.sub("[^0-9*#+A-D]", "", piece) for piece in re.split("[,W@!]", number.upper())]
    *prefixes, last = list(filter(None, pieces)) or [""]
    if not last or len("".join(prefixes)) > LONGEST_PREFIX:
        raise InputError(f"a SIP line cannot dial {number!r}: it sends no digits after a pause")
    return "".join([*prefixes, last])


def _progress_for(status: int) -> CallProgress:
    if status in BUSY_STATUSES:
        return CallProgress.BUSY
    if status in UNANSWERED_STATUSES:
        return CallProgress.NO_ANSWER
    return CallProgress.NO_DIAL_TONE if status in NO_SERVICE_STATUSES else CallProgress.UNOBTAINABLE
