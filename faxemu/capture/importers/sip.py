"""What SIP and its SDP say about the media: whose it is, how it was agreed and who hung up."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from faxemu.capture.files import check_calls
from faxemu.capture.importers.network import endpoint
from faxemu.findings import Side
from faxemu.voip.sdp import STATIC_LAWS, MediaDescription, parse_sdp
from faxemu.voip.sip.messages import (
    SipMessage,
    host_of,
    parse_message,
    printable,
    uri_of,
    user_of,
)

SIP_STARTS = (b"INVITE ", b"SIP/2.0 ", b"ACK ", b"BYE ", b"UPDATE ", b"PRACK ", b"CANCEL ")
MAX_ANNOUNCEMENTS = 200
AFTER_BYE = 5.0  # seconds for which media may still come
WILL_BE_TRIED_AGAIN = (401, 407, 422, 491)  # for credentials, a session timer, or crossed offers
TIMED_OUT = 408
T38, G711 = "T.38", "G.711"
# By RTP payload type (RFC 3551): the codecs that a modem's signal does not survive.
STATIC_CODECS = {2: "G726-32", 3: "GSM", 4: "G723", 9: "G722", 15: "G728", 18: "G729"}
HARMLESS_ENCODINGS = ("PCMU", "PCMA", "CN", "TELEPHONE-EVENT", "X-NSE", "RED", "L16", "CLEARMODE")
T38_FACTS = {
    "t38faxversion": "T.38 version",
    "t38maxbitrate": "T.38 highest rate",
    "t38faxratemanagement": "T.38 TCF",
    "t38faxudpec": "T.38 error recovery",
}


class Announcement(NamedTuple):
    """Where one side's SDP asked for media."""

    time: float
    side: Side
    end: bytes
    is_t38: bool
    codec: str  # its first choice, if that compresses


class SipEvent(NamedTuple):
    time: float
    side: Side
    status: int = 0


class Route(NamedTuple):
    """The endpoints between which a SIP message went."""

    source: bytes
    target: bytes


@dataclass(slots=True)
class PacketFlow:
    """The packets of one kind from one endpoint to another."""

    source: bytes
    target: bytes
    kind: str  # T38, G711, or the name of a codec that compresses
    first: float
    last: float
    packets: int = 0


@dataclass(eq=False, slots=True)
class Dialog:
    """One SIP call, and the media that was seen of it."""

    caller_tag: str
    users: tuple[str, str]  # of From and To
    began: float
    has_start: bool  # otherwise "caller" is only the side that was heard first
    route: Route  # of the caller's requests
    latest: float = 0.0
    facts: dict[str, str] = field(default_factory=dict)
    speakers: set[Side] = field(default_factory=set)
    laws: dict[int, str] = field(default_factory=STATIC_LAWS.copy)  # by RTP payload type
    codecs: dict[int, str] = field(default_factory=STATIC_CODECS.copy)
    ends: dict[bytes, Side] = field(default_factory=dict)  # the media endpoints, and whose
    wants_srtp: set[Side] = field(default_factory=set)  # by their latest SDP for audio
    announcements: list[Announcement] = field(default_factory=list)
    flows: dict[tuple[bytes, bytes, str], PacketFlow] = field(default_factory=dict)
    open_offer: SipEvent | None = None  # a request that awaits its final response
    t38_offer: SipEvent | None = None  # the latest
    t38_agreed: float | None = None
    refusal: SipEvent | None = None  # of T.38
    is_answered: bool = False
    # How the call was set up. A challenge or a redirection leads to another attempt.
    attempt: int = -1  # the CSeq of the latest
    invites: list[float] = field(default_factory=list)  # its first and last transmission
    progress: SipEvent | None = None  # its latest provisional response
    is_acknowledged: bool = False
    answer: float | None = None
    cancel: float | None = None
    rejection: SipEvent | None = None
    reason: str = ""  # the words of the rejection
    hang_up: SipEvent | None = None

    @property
    def is_encrypted(self) -> bool:
        return len(self.wants_srtp) == 2

    def side_of(self, source: bytes, target: bytes) -> Side | None:
        """Who sends from `source` to `target`. Behind NAT, the SDP names only one of them."""
        receiver = self.ends.get(target)
        return self.ends.get(source) or (receiver and receiver.other)

    def count(self, time: float, source: bytes, target: bytes, kind: str) -> None:
        flow = self.flows.get((source, target, kind))
        if flow is None:
            flow = PacketFlow(source, target, kind, time, time)
            if len(self.flows) < MAX_ANNOUNCEMENTS:
                self.flows[source, target, kind] = flow
        flow.last, flow.packets = time, flow.packets + 1


class Signalling:
    """Follows every dialog."""

    def __init__(self) -> None:
        self.dialogs: list[Dialog] = []
        self._by_id: dict[str, Dialog] = {}
        self._by_end: dict[bytes, Dialog] = {}

    def dialog_of(self, time: float, source: bytes, target: bytes) -> Dialog | None:
        dialog, other = self._by_end.get(target), self._by_end.get(source)
        if other and (dialog is None or (dialog.hang_up and not other.hang_up)):
            dialog = other
        is_over = dialog and dialog.hang_up and time > dialog.hang_up.time + AFTER_BYE
        return None if is_over else dialog

    def read(self, time: float, route: Route, data: bytes) -> None:
        message = parse_message(data, whole=True)
        status, method = message.status, message.method
        if method not in ("INVITE", "UPDATE", "ACK", "PRACK", "BYE", "CANCEL"):
            return
        if (dialog := self._dialog(time, route, message)) is None:
            return
        is_callers = message.from_tag == dialog.caller_tag
        event = SipEvent(time, Side.CALLER if is_callers != bool(status) else Side.ANSWERER, status)
        dialog.latest = time
        dialog.speakers.add(event.side)
        if not dialog.is_answered:
            _set_up(dialog, event, message)
        if method == "BYE":
            dialog.hang_up = dialog.hang_up or (None if status else event)
            dialog.is_answered |= not dialog.rejection  # the capture may lack the 200
        elif status >= 300:
            _fail(dialog, event)
        elif method != "CANCEL":
            self._exchange(dialog, event, method, parse_sdp(message.body.decode(errors="replace")))

    def _dialog(self, time: float, route: Route, message: SipMessage) -> Dialog | None:
        status, method, tag = message.status, message.method, message.from_tag
        dialog = self._by_id.get(message.call_id)
        is_first = method == "INVITE" and not status and not message.to_tag
        if dialog and is_first and tag != dialog.caller_tag:
            if dialog.rejection and dialog.rejection.status in WILL_BE_TRIED_AGAIN:
                dialog.caller_tag, dialog.attempt = tag, -1
            elif dialog.hang_up or dialog.rejection:  # another call under the same Call-ID
                dialog = None
        if dialog is None and (method == "INVITE" or message.body.strip()):
            users = _name(message.field("From")), _name(message.field("To"))
            route = Route(*route[::-1]) if status else route
            dialog = self._by_id[message.call_id] = Dialog(tag, users, time, is_first, route)
            is_being_set_up = method == "INVITE" and status // 100 not in (0, 2)
            dialog.is_answered = not (is_first or is_being_set_up)
            self.dialogs.append(dialog)
            check_calls(len(self.dialogs))
        return dialog

    def _exchange(
        self, dialog: Dialog, event: SipEvent, method: str, media: list[MediaDescription]
    ) -> None:
        """Follow offer and answer (RFC 3264). A 200 may hold the offer, and its ACK the answer."""
        pending = dialog.open_offer
        is_reply = bool(event.status) or method in ("ACK", "PRACK")
        if not is_reply and not (pending and pending.side is event.side):
            dialog.open_offer = event
        elif event.status >= 200 and method != "PRACK":
            dialog.open_offer = None
        if media and dialog.t38_agreed is None:
            self._follow_t38(dialog, event, is_reply, [each for each in media if each.port])
        for each in media:
            self._announce(dialog, event, each)

    def _follow_t38(
        self, dialog: Dialog, event: SipEvent, is_reply: bool, live: list[MediaDescription]
    ) -> None:
        offer, has_t38 = dialog.t38_offer, any(each.is_t38 for each in live)
        earlier = {each.side for each in dialog.announcements if each.is_t38}
        is_answer = is_reply and event.side.other in earlier
        # Some trunks offer T.38 beside audio on every call, which says nothing of fax.
        is_routine = any(each.kind == "audio" for each in live) and (
            earlier or not dialog.is_answered
        )
        if has_t38 and offer is None and not is_routine:
            offer = dialog.t38_offer = event._replace(side=event.side.other) if is_answer else event
        if offer and is_answer and has_t38:
            dialog.t38_agreed, dialog.refusal = event.time, None
        elif offer and is_answer and offer.side is not event.side:
            dialog.refusal = dialog.refusal or event
        elif offer and has_t38 and (dialog.refusal or offer.side is not event.side):
            dialog.t38_offer, dialog.refusal = event, None

    def _announce(self, dialog: Dialog, event: SipEvent, media: MediaDescription) -> None:
        if not media.port or not (media.is_t38 or media.kind == "audio"):
            return
        dialog.laws |= media.laws
        if "SAVP" in media.protocol.upper() or media.values("crypto"):
            dialog.wants_srtp.add(event.side)
        elif not media.is_t38:
            dialog.wants_srtp.discard(event.side)
        named = media.encodings.items()
        dialog.codecs |= {
            n: name for n, (name, _) in named if name.upper() not in HARMLESS_ENCODINGS
        }
        codec = dialog.codecs.get(next(iter(media.payload_types), -1), "")
        with suppress(OSError, ValueError):
            end = endpoint(media.host, media.port)
            dialog.ends[end], self._by_end[end] = event.side, dialog
            dialog.announcements.append(Announcement(*event[:2], end, media.is_t38, codec))
            del dialog.announcements[:-MAX_ANNOUNCEMENTS]
        for attribute, label in T38_FACTS.items() if media.is_t38 else ():
            if word := re.match(r"\w{1,40}", "".join(media.values(attribute)[:1]), re.A):
                dialog.facts[label] = word[0]


def _set_up(dialog: Dialog, event: SipEvent, message: SipMessage) -> None:
    """Follow a call up to its answer. Any message may be a retransmission, and come late."""
    method, number = message.method, message.sequence
    if method == "INVITE" and number > dialog.attempt:
        dialog.attempt, dialog.invites, dialog.is_acknowledged = number, [], False
        dialog.progress = dialog.rejection = dialog.cancel = None
    if method == "INVITE" and 200 <= event.status < 300:
        dialog.is_answered, dialog.answer = True, event.time
        dialog.rejection = dialog.cancel = None
    elif number != dialog.attempt:
        return
    elif method == "CANCEL" and not event.status:
        dialog.cancel = dialog.cancel or event.time
    elif method == "ACK":
        dialog.is_acknowledged = True
    elif method == "INVITE" and not event.status:
        dialog.invites[1:] = [event.time]
    elif method == "INVITE" and event.status < 200:
        dialog.progress = event
    elif method == "INVITE" and not (dialog.rejection and dialog.rejection.status == event.status):
        dialog.rejection, dialog.reason = event, printable(message.reason).strip()


def _fail(dialog: Dialog, event: SipEvent) -> None:
    """An offer that is turned down changes nothing (RFC 3261 14.1)."""
    offer = dialog.open_offer
    if offer is None or offer.side is event.side:
        return
    dialog.open_offer = None
    is_of_t38 = dialog.t38_offer and any(
        a.is_t38 for a in dialog.announcements if a.time >= offer.time
    )
    dialog.announcements = [a for a in dialog.announcements if a.time < offer.time]
    if event.status in WILL_BE_TRIED_AGAIN:
        return
    if (
        is_of_t38
        and dialog.t38_agreed is None
        and (dialog.is_answered or event.status in (415, 488, 606))
    ):
        dialog.refusal = event


def _name(address: str) -> str:
    """The user, or else the host. Never the password that a URI may hold."""
    if user := user_of(address):
        return user
    place = host_of(uri_of(address))
    return printable(place.host) if place else ""
