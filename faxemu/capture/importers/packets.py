"""The calls in a pcap or pcapng file, found in one pass that keeps only what may be fax."""

from __future__ import annotations

from contextlib import suppress
from datetime import UTC, datetime
from typing import BinaryIO

from faxemu.capture.call import IDLE_SECONDS, QUIET_SECONDS, Call, Gap, NotFax, Source
from faxemu.capture.files import MAX_DEMODULATORS, MAX_T38_PACKETS, check_calls, check_limit
from faxemu.capture.importers.legs import (
    Conversation,
    Leg,
    has_ended,
    join_legs,
    speech_calls,
    without_other_legs,
)
from faxemu.capture.importers.media_faults import MediaAudit
from faxemu.capture.importers.network import DatagramFinder, SipOverTcp, endpoint_text
from faxemu.capture.importers.pcap import PacketFile
from faxemu.capture.importers.sip import G711, SIP_STARTS, T38, Dialog, Route, Signalling
from faxemu.capture.importers.t38 import STALE_SECONDS
from faxemu.capture.sides import is_reversed_by_signals
from faxemu.errors import InputError
from faxemu.findings import Side
from faxemu.plaintext import count
from faxemu.voip.ifp import parse_ifp
from faxemu.voip.rtp import payload_type_of
from faxemu.voip.sdp import STATIC_LAWS
from faxemu.voip.udptl import Udptl, could_be_udptl, parse_udptl

MAX_DELAY = 3.0  # seconds; a T.38 packet that seems later than this is of the next call
MAX_CONVERSATIONS = 20_000
SWEEP_EVERY = 1 << 14  # packets
SHORTEST_FAX = 8.0  # seconds from the answer; DIS, DCS and TCF alone take longer


def read_packets(stream: BinaryIO) -> list[Call]:
    file, network, sorter = PacketFile(stream), DatagramFinder(), PacketSorter()
    for number, (time, source, target, is_tcp, payload) in enumerate(network.datagrams(file)):
        (sorter.add_segment if is_tcp else sorter.add)(time, source, target, payload)
        if not number % SWEEP_EVERY:
            sorter.sweep(time)
    calls = [_finished(leg, file) for leg in sorter.finish()]
    if not calls:
        links = [f"link type {link} is not supported" for link in sorted(network.unknown_links)]
        causes = [f"no fax call in {count(file.count, 'packet')}", *links, file.damage]
        raise InputError("; ".join(filter(None, causes)))
    return calls


class PacketSorter:
    """Sorts datagrams into conversations."""

    def __init__(self) -> None:
        self.signalling = Signalling()
        self._open: dict[bytes, Conversation] = {}  # each under both of its directions
        self._legs: list[Leg] = []
        self._demodulating: set[Conversation] = set()
        self._speech: list[Leg] = []
        self._tcp = SipOverTcp()

    def add_segment(self, time: float, source: bytes, target: bytes, segment: bytes) -> None:
        for message in self._tcp.messages(source + target, segment):
            self.signalling.read(time, Route(source, target), message)

    def add(self, time: float, source: bytes, target: bytes, payload: bytes) -> None:
        if payload.startswith(SIP_STARTS):
            self.signalling.read(time, Route(source, target), payload)
            return
        dialog = self.signalling.dialog_of(time, source, target)
        conversation = self._open.get(source + target)
        if conversation and _is_over(conversation, time, dialog):
            self._close(conversation)
            conversation = None
        number = payload_type_of(payload)
        law = (dialog.laws if dialog else STATIC_LAWS).get(number)
        is_known = conversation and conversation.knows_sender(payload)
        # UDPTL from 32768 on looks like RTP, so the stricter test goes first.
        datagram = None if is_known else _as_udptl(payload, conversation, source, law)
        if dialog and (kind := T38 if datagram else G711 if law else dialog.codecs.get(number)):
            dialog.count(time, source, target, kind)
        is_audio = (law or is_known) and not (dialog and dialog.is_encrypted)
        if not (datagram or is_audio):
            return
        if datagram and conversation:
            stream = conversation.streams[conversation.side_of(source)]
            if not stream.continues_with(datagram) or stream.delay_of(time, datagram) >= MAX_DELAY:
                self._close(conversation)
                conversation = None
        if conversation is None:
            conversation = Conversation(time, (source, target), dialog)
            self._open[source + target] = self._open[target + source] = conversation
        conversation.latest, conversation.dialog = time, dialog or conversation.dialog
        side = conversation.side_of(source)
        if datagram:
            conversation.streams[side].add(time, datagram)
            what = "one side of a call has over {} T.38 packets"
            check_limit(len(conversation.streams[side]), MAX_T38_PACKETS, what, "cut it short")
            return
        conversation.hear(time, side, payload, law)
        if conversation not in self._demodulating and conversation.is_demodulating:
            self._demodulating.add(conversation)
            if len(self._demodulating) > MAX_DEMODULATORS:
                self.sweep(time)
            check_limit(
                len(self._demodulating), MAX_DEMODULATORS, "it has over {} G.711 faxes at once"
            )

    def sweep(self, time: float) -> None:
        """Close what has fallen silent, and the stalest of the rest if there are too many."""
        by_age = sorted(dict.fromkeys(self._open.values()), key=lambda c: -c.latest)
        for rank, conversation in enumerate(by_age):
            if rank >= MAX_CONVERSATIONS or time - conversation.latest > IDLE_SECONDS:
                self._close(conversation)

    def finish(self) -> list[Leg]:
        self.sweep(float("inf"))
        legs = join_legs(self._legs)
        claimed = {leg.dialog for leg in legs}
        faxless = (
            _without_fax(dialog) for dialog in self.signalling.dialogs if dialog not in claimed
        )
        legs += [*without_other_legs(faxless, legs), *speech_calls(self._speech, legs)]
        return sorted(legs, key=lambda leg: leg.start)

    def _close(self, conversation: Conversation) -> None:
        first, second = conversation.ends
        del self._open[first + second]
        self._open.pop(second + first, None)
        self._demodulating.discard(conversation)
        if legs := conversation.finish():
            self._legs += legs
        elif speech := conversation.as_speech():
            self._speech.append(speech)
        check_calls(len(self._speech))


def _is_over(conversation: Conversation, time: float, dialog: Dialog | None) -> bool:
    if dialog and conversation.dialog and dialog is not conversation.dialog:
        return True
    return abs(time - conversation.latest) > IDLE_SECONDS


def _as_udptl(
    payload: bytes, conversation: Conversation | None, source: bytes, law: str | None
) -> Udptl | None:
    """Strict about the first datagram of a stream and about RTP's look-alikes."""
    is_expected = bool(conversation and conversation.streams[conversation.side_of(source)])
    if is_expected and payload[:1] < b"\x80":
        return parse_udptl(payload)
    datagram = parse_udptl(payload) if could_be_udptl(payload) else None
    if not datagram or not datagram.is_well_formed:
        return None
    is_ifp = parse_ifp(datagram.primary, False) or parse_ifp(datagram.primary, True)
    return datagram if is_ifp or (is_expected and not law) else None


def _without_fax(dialog: Dialog) -> Leg:
    """A SIP call in which no fax signal was found."""
    call, hang_up = Call(Source.T38, not_fax=NotFax.NO_SIGNAL), dialog.hang_up
    if not dialog.is_answered:
        call.not_fax = NotFax.NOT_CONNECTED
    elif hang_up and dialog.answer and hang_up.time - dialog.answer < SHORTEST_FAX:
        call.not_fax = NotFax.CLEARED
    elif not dialog.flows:
        call.not_fax = NotFax.NO_MEDIA
        call.records.append(Gap(0.0, None, None, "none of the media is in the capture"))
    elif dialog.is_encrypted and not dialog.t38_agreed:
        call.not_fax = NotFax.ENCRYPTED
    elif not hang_up:
        call.records.append(Gap(0.0, None, None, "the capture stops before the call is cleared"))
    stop = max([dialog.latest, *(flow.last for flow in dialog.flows.values())])
    return Leg(call, (b"", b""), dialog.began, stop, dialog, set(Side))


def _finished(leg: Leg, file: PacketFile) -> Call:
    call, dialog = leg.call, leg.dialog
    for side in set(Side) - leg.heard if call.not_fax != NotFax.SPEECH else ():
        text = f"no {'T.38 ' * bool(leg.switch)}packets from this side"
        call.records.append(Gap(leg.switch, leg.stop - leg.start, side, text))
    if leg.first_side is Side.ANSWERER:
        leg.swap_sides()
    if dialog:
        call.records += list(MediaAudit(call, dialog, leg.start, file.time).records())
    if call.not_fax == NotFax.NOT_CONNECTED and not call.findings:
        call.not_fax = NotFax.BEING_SET_UP
    is_settled = dialog and dialog.has_start and (leg.first_side or not call.signals)
    if is_settled:
        call.has_invite, call.facts["Sides"] = True, "as in the INVITE"
    elif is_reversed_by_signals(call):
        leg.swap_sides()
    call.facts |= _facts(leg, file)
    is_open = any(gap.end is None for gap in call.gaps)
    is_cleared = dialog and (dialog.hang_up or dialog.rejection or dialog.cancel)
    is_cleared = is_cleared or call.not_fax in (NotFax.NOT_CONNECTED, NotFax.BEING_SET_UP)
    is_over = is_open or is_cleared or has_ended(leg) or (call.not_fax and all(leg.ends))
    if not is_over and file.time - leg.stop < QUIET_SECONDS:
        text = file.damage or "the capture stops while the call is in progress"
        stop = leg.stop if file.time - leg.stop < STALE_SECONDS else file.time
        call.records.append(Gap(stop - leg.start, None, None, text))
    return call


def _facts(leg: Leg, file: PacketFile) -> dict[str, str]:
    facts = {}
    with suppress(ValueError, OverflowError, OSError):
        facts["Began"] = f"{datetime.fromtimestamp(leg.start, UTC):%Y-%m-%d %H:%M:%S} UTC"
    if all(leg.ends):
        facts |= {"Caller": endpoint_text(leg.ends[0]), "Answerer": endpoint_text(leg.ends[1])}
    if leg.dialog:
        is_reversed = not leg.dialog.has_start and leg.first_side is Side.ANSWERER
        facts["From"], facts["To"] = leg.dialog.users[:: -1 if is_reversed else 1]
        facts |= leg.dialog.facts
    facts["T.38 packets"] = ", ".join(f"{n} {name}" for name, n in leg.counts.items() if n)
    return {name: fact for name, fact in (facts | {"File": file.damage}).items() if fact}
