"""The fax calls in a pcap or pcapng file, found in one pass that keeps only what may be fax."""

from __future__ import annotations

from contextlib import suppress
from datetime import UTC, datetime
from typing import BinaryIO

from faxemu.capture.call import Call, Gap, Source
from faxemu.capture.importers.conversation import Conversation, Leg
from faxemu.capture.importers.legs import has_ended, join_legs
from faxemu.capture.importers.network import Network, endpoint_text
from faxemu.capture.importers.pcap import PacketFile
from faxemu.capture.importers.sip import SIP_STARTS, STATIC_LAWS, Dialog, Signalling
from faxemu.capture.sides import orient
from faxemu.capture.words import count
from faxemu.errors import InputError
from faxemu.t30.signals import Finding, Side
from faxemu.voip.ifp import parse_ifp
from faxemu.voip.rtp import g711_law
from faxemu.voip.udptl import Udptl, could_be_udptl, parse_udptl

IDLE_SECONDS = 70.0  # longer than any timer of T.30 lets a call be silent
MAX_CONVERSATIONS = 20_000
SWEEP_EVERY = 1 << 14  # packets
QUIET_SECONDS = 7.0  # a capture that runs on for this long saw the call fall silent


def read_packets(stream: BinaryIO) -> list[Call]:
    file, network, scan = PacketFile(stream), Network(), Scan()
    for number, (time, source, target, payload) in enumerate(network.datagrams(file)):
        scan.add(time, source, target, payload)
        if not number % SWEEP_EVERY:
            scan.sweep(time)
    calls = [_finished(leg, file) for leg in scan.finish()]
    if not calls:
        links = [f"link type {link} is not supported" for link in sorted(network.unknown_links)]
        causes = [f"no fax call in {count(file.count, 'packet')}", *links, file.damage]
        raise InputError("; ".join(filter(None, causes)))
    return calls


class Scan:
    """Sorts datagrams into conversations."""

    def __init__(self) -> None:
        self._signalling = Signalling()
        self._open: dict[bytes, Conversation] = {}  # each under both of its directions
        self._legs: list[Leg] = []

    def add(self, time: float, source: bytes, target: bytes, payload: bytes) -> None:
        if payload.startswith(SIP_STARTS):
            self._signalling.read(time, payload)
            return
        dialog = self._signalling.dialog_of(source, target)
        conversation = self._open.get(source + target)
        if conversation and _is_over(conversation, time, dialog):
            self._close(conversation)
            conversation = None
        law = g711_law(payload, dialog.laws if dialog else STATIC_LAWS)
        if law and conversation and conversation.knows_sender(payload):
            conversation.hear(time, conversation.side_of(source), payload, law)
            return
        # UDPTL from 32768 on looks like RTP, so the stricter test goes first.
        datagram = _as_udptl(payload, conversation, source, law)
        if not datagram and not law:
            return
        if datagram and conversation:
            stream = conversation.streams[conversation.side_of(source)]
            if not stream.continues_with(time, datagram):
                self._close(conversation)
                conversation = None
        if conversation is None:
            conversation = Conversation(time, (source, target), dialog)
            self._open[source + target] = self._open[target + source] = conversation
        conversation.latest, conversation.dialog = time, dialog or conversation.dialog
        side = conversation.side_of(source)
        if datagram:
            conversation.streams[side].add(time, datagram)
        elif law:
            conversation.hear(time, side, payload, law)

    def sweep(self, time: float) -> None:
        """Close what has fallen silent, and the stalest of the rest if there are too many."""
        by_age = sorted(dict.fromkeys(self._open.values()), key=lambda c: -c.latest)
        for rank, conversation in enumerate(by_age):
            if rank >= MAX_CONVERSATIONS or time - conversation.latest > IDLE_SECONDS:
                self._close(conversation)

    def finish(self) -> list[Leg]:
        self.sweep(float("inf"))
        legs = join_legs(self._legs)
        with_media = {leg.dialog for leg in legs}
        legs += [_unheard(d) for d in self._signalling.fax_dialogs if d not in with_media]
        return sorted(legs, key=lambda leg: leg.start)

    def _close(self, conversation: Conversation) -> None:
        first, second = conversation.ends
        del self._open[first + second]
        self._open.pop(second + first, None)
        self._legs += conversation.finish()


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
    if not datagram or not datagram.is_sound:
        return None
    is_ifp = parse_ifp(datagram.primary, False) or parse_ifp(datagram.primary, True)
    return datagram if is_ifp or (is_expected and not law) else None


def _unheard(dialog: Dialog) -> Leg:
    """A call that spoke of T.38, of which there is only the signalling."""
    how = "refused" if dialog.refusal else "offered"
    call = Call(Source.T38, instead=f"a SIP call in which T.38 was {how}, and no fax signal")
    start = dialog.t38_offered or 0.0
    return Leg(call, (b"", b""), start, start, dialog, set(Side))


def _finished(leg: Leg, file: PacketFile) -> Call:
    call, dialog = leg.call, leg.dialog
    for side in set(Side) - leg.heard:
        call.records.append(Gap(0.0, leg.stop - leg.start, side, "no packets from this side"))
    first_is = dialog.ends.get(leg.ends[0]) if dialog else None
    ends = leg.ends[::-1] if orient(call, first_is) else leg.ends
    with suppress(ValueError, OverflowError, OSError):
        call.facts["Began"] = f"{datetime.fromtimestamp(leg.start, UTC):%Y-%m-%d %H:%M:%S} UTC"
    if all(ends):
        call.facts |= {"Caller": endpoint_text(ends[0]), "Answerer": endpoint_text(ends[1])}
    if dialog:
        _add_signalling(call, dialog, leg.start)
    if leg.counts:
        call.facts["T.38 packets"] = ", ".join(f"{n} {k}" for k, n in leg.counts.items() if n)
    if file.damage:
        call.facts["File"] = file.damage
    is_over = has_ended(leg) or (dialog and dialog.hang_up)
    if not is_over and file.time - leg.stop < QUIET_SECONDS:
        text = file.damage or "the capture stops while the call is in progress"
        call.records.append(Gap(max(leg.stop, file.time) - leg.start, None, None, text))
    return call


def _add_signalling(call: Call, dialog: Dialog, start: float) -> None:
    call.facts |= {name: fact for name, fact in dialog.facts.items() if fact}
    if dialog.refusal:
        time, side, status = dialog.refusal
        text = f"refused to change to T.38 (SIP {status})"
        call.records.append(Finding(max(time - start, 0.0), side, "t38-refused", text))
    if dialog.hang_up:
        time, side = dialog.hang_up
        call.records.append(Finding(max(time - start, 0.0), side, "hang-up", "hung up (SIP BYE)"))
