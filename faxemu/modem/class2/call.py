"""A call through a Class 2 or 2.0 modem."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from faxemu.documents.format import T4_SCHEMES
from faxemu.errors import PortError
from faxemu.findings import Rule
from faxemu.modem import control
from faxemu.modem.at_channel import NO_CARRIER, OK, AtChannel
from faxemu.modem.class2.dialect import DIALECTS
from faxemu.modem.class2.parameters import (
    ADDRESS_FIELDS,
    MR,
    Parameters,
    common_parameters,
    listed_ranges,
)
from faxemu.modem.class2.receiver import Class2Receiver
from faxemu.modem.class2.sender import NEEDS_CLASS_1, Class2Sender
from faxemu.modem.class2.session import Class2Session, may_drop
from faxemu.modem.settings import ModemSettings
from faxemu.t30 import events, phase_b, timers
from faxemu.t30.call import CallOptions
from faxemu.t30.frames import Fcf
from faxemu.t30.pages import Incoming, PagesToSend
from faxemu.t30.phase_b import addresses, demand
from faxemu.t30.result import Outcome
from faxemu.t30.terminal import check_received
from faxemu.t30.transceiver import CallEnded, Steps

ANSWER_SECONDS = timers.T1 + 25  # the modem's own T1 should run out first


class Class2Call:
    """`dial` and `answer` run the whole call, and raise CallEnded unless it succeeds."""

    def __init__(
        self, at: AtChannel, settings: ModemSettings, options: CallOptions, service_class: str
    ) -> None:
        self.at = at
        self.options = options
        self.session = Class2Session(at, DIALECTS[service_class], settings)
        self.ours = Parameters()
        self._reports_frames = False

    def prepare(self) -> Steps[None]:
        session, options = self.session, self.options
        if options.outgoing and options.outgoing.is_raw:
            text = "--raw needs Class 1: a Class 2 modem makes its own DCS and ECM frames"
            raise CallEnded(Outcome.INCOMPATIBLE, text)
        yield from self._set_capabilities()
        yield from self._require("+FCR", f"={int(options.incoming is not None)}")
        # A modem may lack any of these, and do well enough without.
        yield from session.set("+FBO", 0)
        code = yield from session.set("+FBU", session.settings.reports_frames)
        self._reports_frames = session.settings.reports_frames and code == OK
        if not session.dialect.is_draft:
            yield from session.set("+FNR", 1, 1, 1, 0)
        for name in ("+FLI", "+FPI"):
            yield from session.command(name, _quoted(options.own_ident))

    def dial(self, number: str) -> Steps[None]:
        session, options = self.session, self.options
        yield from self._set_addresses()
        if options.incoming:
            yield from self._require("+FSP", "=1")
        self.at.trace.report(events.Dialling(number))
        command, seconds = session.settings.dial + number, control.DIAL_SECONDS + timers.T1
        code = yield from session.command(command, "", seconds, control.ends_dial)
        if session.has_hung_up:
            raise session.failure("dialling", code)
        if code is None:
            raise control.unknown_ending(session.said) or session.failure("dialling", code)
        if "+FCO" not in session.reports or code != OK:
            raise control.dial_failure(code) or session.failure("dialling", code)
        self.at.trace.report(events.Connected())
        then_poll = options.incoming is not None and "+FPO" in session.reports
        if options.outgoing:
            final = Fcf.EOM if then_poll else Fcf.EOP
            yield from self._send(options, options.outgoing, "+FIS", final)
        if options.incoming and not then_poll:
            raise CallEnded(Outcome.NOTHING_TO_POLL, phase_b.NO_DOCUMENT_THERE)
        if options.incoming:
            session.check_offered(options, Fcf.SEP, Fcf.PWD)
            yield from session.set("+FIS", *self.ours)
            yield from self._receive(options.incoming)

    def answer(self) -> Steps[None]:
        session, options = self.session, self.options
        offered = [field in options.profile.capabilities.fif for field in ADDRESS_FIELDS]
        demanded = [False, bool(options.polling_address), bool(options.password)]
        yield from session.set("+FAP", *map(max, offered, demanded))
        yield from session.set("+FLP", options.outgoing is not None)
        yield from session.command("+FPW", _quoted(""))  # one left from a call would go out as SID
        code = yield from control.answer(self.at, partial(session.command, "A", "", ANSWER_SECONDS))
        control.record_caller_id(self.at, session.said)
        if code == NO_CARRIER:
            raise control.answer_failure(code)
        if session.has_hung_up or code != OK:
            raise session.failure("ATA", code)
        self.at.trace.report(events.Connected())
        demand(session.reports.get("+FPW"), options.password, "password")
        if "+FTC" not in session.reports:
            yield from self._receive(options.incoming)
        if "+FTC" in session.reports:
            yield from self._be_polled()

    def hang_up(self) -> Steps[None]:
        yield from self.session.disconnect()
        yield from control.hang_up(self.at)

    def _set_capabilities(self) -> Steps[None]:
        session, profile = self.session, self.options.profile
        yield from self._set_parameters()
        dis = self.ours.as_dis()
        kind = f"Class {session.dialect.service_class}"
        if profile.coding not in (None, *dis.codings):
            lack = f"this {kind} modem lacks it" if profile.coding in T4_SCHEMES else NEEDS_CLASS_1
            raise CallEnded(Outcome.INCOMPATIBLE, f"the profile forces {profile.coding}: {lack}")
        if not profile.capabilities.codings <= T4_SCHEMES.keys():
            text = f"{kind} carries only MH, MR and MMR: {NEEDS_CLASS_1}"
            self.at.note(Rule.NEEDS_CLASS_1, text, ours=True)
        carriers = tuple(c for c in profile.carriers if c.bit_rate <= self.ours.bit_rate)
        addressing = {field: field in profile.capabilities.fif for field in ADDRESS_FIELDS}
        dis = replace(dis, fif=dis.fif.updated(addressing))
        profile = replace(profile, capabilities=dis, carriers=carriers or profile.carriers[-1:])
        self.options = replace(self.options, profile=profile)

    def _set_parameters(self) -> Steps[None]:
        """Without ECM a modem may drop damaged rows unseen, so ECM is tried even if not listed."""
        session, profile = self.session, self.options.profile
        if session.dialect.is_draft and profile.capabilities.ecm:
            yield from session.set("+FECM", 1)  # some refuse ECM in +FDCC until this is set
        yield from session.command("+FCC", "=?")
        ranges = listed_ranges("".join(session.said[-1:]))
        self.ours = common_parameters(profile, ranges, session.dialect)
        if self.ours.ecm and (yield from session.set("+FCC", *self.ours)) == OK:
            return
        self.ours = self.ours._replace(ecm=0, coding=min(self.ours.coding, MR))
        yield from self._require("+FCC", f"={session.dialect.numbers(self.ours)}")

    def _set_addresses(self) -> Steps[None]:
        options = self.options
        names = addresses(options, Fcf.SUB, Fcf.SEP, Fcf.SID)
        texts = options.subaddress, options.polling_address, options.password
        for name, text in zip(("+FSA", "+FPA", "+FPW"), texts, strict=True):
            code = yield from self.session.command(name, _quoted(text))
            if text and code != OK:
                raise may_drop(names, f"has no {name}")
        if names and not self._reports_frames:
            raise may_drop(names, "does not report its frames")

    def _require(self, name: str, rest: str) -> Steps[None]:
        if (yield from self.session.command(name, rest)) != OK:
            raise PortError(f"the modem refused AT{self.session.dialect.spell(name)}{rest}")

    def _send(
        self, options: CallOptions, pages: PagesToSend, report: str, final: Fcf
    ) -> Steps[None]:
        dis = (self.session.parameters(report) or self.ours).as_dis()
        return Class2Sender(self.session, options, pages, dis).run(final)

    def _be_polled(self) -> Steps[None]:
        options = self.options
        if options.outgoing is None:
            raise CallEnded(Outcome.NOTHING_TO_POLL, phase_b.NO_DOCUMENT_HERE)
        given = self.at.trace.result.addressing.get("polling_address")
        demand(given, options.polling_address, "polling address")
        # The password is what we demand of others, and does not go out as SID.
        yield from self._send(replace(options, password=""), options.outgoing, "+FTC", Fcf.EOP)

    def _receive(self, incoming: Incoming | None) -> Steps[None]:
        if incoming is None:
            raise CallEnded(Outcome.INCOMPATIBLE, phase_b.DOES_NOT_RECEIVE)
        yield from Class2Receiver(self.session, incoming).run()
        check_received(incoming)


def _quoted(text: str) -> str:
    """A quotation mark would end the string, and what follows would be run as commands."""
    return '="' + text.replace('"', "'") + '"'
