"""A SIP call that misbehaves as real peers do, in the ways that `--fault sip:NAME` names."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from faxemu.clock import Alarm
from faxemu.findings import Side
from faxemu.t30.frames import Fcf, Frame
from faxemu.voip.account import Account, MediaChoice, Recovery
from faxemu.voip.addresses import SocketAddress
from faxemu.voip.line import POLL_SECONDS, SipConnection, SipLine
from faxemu.voip.media import CallMedia
from faxemu.voip.offers import (
    HIGHEST_BIT_RATE,
    HIGHEST_T38_VERSION,
    MediaNegotiation,
    MediaPorts,
    T38Terms,
)
from faxemu.voip.sdp import RTP, MediaDescription, parse_sdp
from faxemu.voip.sip.session import SessionState, SipSession, offers_t38
from faxemu.voip.sip.transactions import ServerTransaction
from faxemu.voip.sockets import Socket
from faxemu.voip.t38.receiver import TELLING_SIGNALS
from faxemu.voip.t38.stream import FIRST_2002_VERSION, T38Stream
from firmware_sim.faults import FaultKind, Injection
from firmware_sim.sip_quirks import REFUSALS, SipQuirk, spec_of

CROSSING_SECONDS = 3.5  # for the peer's offer to come; Asterisk makes its own after 3 s
REOFFER_SECONDS = 0.2  # for the peer to acknowledge our refusal first
REFRESH_SECONDS = 0.5  # into a carrier: after its training, and before the end of a short page
FIREWALL_SECONDS = 0.25  # for the peer's first T.38 packet and its copies
PCMA = {8: "alaw"}


class Quirks:
    """Those of one call. `report` gets each spec and what it hit."""

    def __init__(
        self, quirks: Iterable[tuple[SipQuirk, int]], report: Callable[[str, str], None]
    ) -> None:
        self.numbers = dict(quirks)
        self._report = report
        self._reported: set[tuple[SipQuirk, str]] = set()

    def __contains__(self, quirk: SipQuirk) -> bool:
        return quirk in self.numbers

    def hits(self, quirk: SipQuirk, target: str) -> bool:
        """Whether the call has this quirk. If so, it is reported, once for each target."""
        if quirk in self and (quirk, target) not in self._reported:
            self._reported.add((quirk, target))
            self._report(spec_of(quirk, self.numbers[quirk]), target)
        return quirk in self


class MisbehavingConnection(SipConnection):
    """`on_injection` is told whenever a quirk shows. Call `page_began` for each page."""

    negotiation: MisbehavingNegotiation

    def __init__(
        self,
        line: SipLine,
        peer_host: str,
        *,
        is_caller: bool,
        digits: str,
        quirks: Iterable[tuple[SipQuirk, int]],
        on_injection: Callable[[Injection], None],
    ) -> None:
        super().__init__(line, peer_host, is_caller=is_caller, digits=digits)
        trunk = line.trunk
        trunk.agent.session_class = MisbehavingSession
        self._side = Side.CALLER if is_caller else Side.ANSWERER
        self._on_injection = on_injection
        self._quirks = Quirks(quirks, self._report)
        self._late_until = self._quirks.numbers.get(SipQuirk.LATE_REINVITE, 0)
        self._is_holding_offer = SipQuirk.CROSSING_REINVITE in self._quirks
        self._is_after_dcn = False
        self._pages = 0
        self._firewall, self._refresh = Alarm(trunk.clock), Alarm(trunk.clock)
        self.negotiation = MisbehavingNegotiation(
            trunk.account, self.media.ports, trunk.random.getrandbits(31), self._quirks
        )
        if REFUSALS & self._quirks.numbers.keys():
            self._wanted, self._may_ask = MediaChoice.G711, False
        self.negotiation.accepts_t38 &= self._wanted is not MediaChoice.G711 and not digits
        if SipQuirk.OTHER_PORT in self._quirks:
            self._send_from_other_ports(self.media)

    @property
    def _seconds(self) -> float:
        return 0.0 if self.answered_at is None else self._clock.now - self.answered_at

    def _report(self, spec: str, target: str) -> None:
        t = self._seconds
        self._on_injection(Injection(FaultKind.SIP, spec, t, t, self._side, target))

    # The change to T.38

    def _ask_after(self, seconds: float) -> None:
        if not self._may_ask:
            return
        if self._quirks.hits(SipQuirk.NO_REINVITE, "the change to T.38"):
            self._may_ask = False
        elif self._quirks.hits(SipQuirk.LATE_REINVITE, "the change to T.38"):
            self._may_ask = False
            self._asking.after(self._late_until - self._seconds, self._ask_regardless)
        else:
            super()._ask_after(seconds + CROSSING_SECONDS * self._is_holding_offer)

    def _ask_regardless(self) -> None:
        """Even after a training in audio, when the change costs the page."""
        if self.session:
            self.negotiation.accepts_t38 = True
            self.session.ask_for_t38()

    def meet_offer_of_t38(self, session: SipSession, transaction: ServerTransaction) -> bool:
        """Act before the session does. Returns whether that is to take the offer up."""
        quirks, offer = self._quirks, f"the {self._side.other}'s offer of T.38"
        if isinstance(self.negotiation.terms, T38Terms):
            return True
        if quirks.hits(SipQuirk.REOFFER_AUDIO, offer):
            self._asking.after(REOFFER_SECONDS, partial(self._offer_audio, session, PCMA))
        elif quirks.hits(SipQuirk.REFUSE_T38, offer) or not self.negotiation.accepts_t38:
            pass
        elif self._seconds < self._late_until and quirks.hits(SipQuirk.LATE_REINVITE, offer):
            self._ask_after(0)
            transaction.respond(491)
            return False
        elif self._is_holding_offer and quirks.hits(SipQuirk.CROSSING_REINVITE, offer):
            self._is_holding_offer = self._may_ask = False
            self._asking.cancel()
            session.ask_for_t38()  # With an offer of its own open, it answers 491.
        return True

    def _offer_audio(self, session: SipSession, laws: dict[int, str] | None = None) -> None:
        self.negotiation.want_audio(laws)
        session.reinvite()

    # The media

    def media_agreed(self) -> None:
        terms, quirks = self.negotiation.terms, self._quirks
        if self.answered_at is not None:
            quirks.hits(SipQuirk.OTHER_PORT, "its media")
        if self.answered_at is None or not isinstance(terms, T38Terms):
            super().media_agreed()
            return
        is_new = not isinstance(self.media.stream, T38Stream)
        if is_new and quirks.hits(SipQuirk.FIREWALL, "its T.38 packets"):
            self.media.is_muted = True
            self._firewall.after(FIREWALL_SECONDS, self._forget_first_packets)
        is_2002 = terms.version >= FIRST_2002_VERSION
        if is_old := is_2002 and quirks.hits(SipQuirk.OLD_SYNTAX, "its T.38 packets"):
            self.negotiation.terms = replace(terms, version=0)
        super().media_agreed()
        if is_old and isinstance(self.media.stream, T38Stream):
            self.media.stream._receiver._signals_ended = TELLING_SIGNALS  # It cannot adapt.

    def _forget_first_packets(self) -> None:
        self.media.has_heard_peer = False
        self._await_packet()

    def _await_packet(self) -> None:
        if self.media.has_heard_peer:
            self.media.is_muted = self.is_over
        else:
            self._firewall.after(POLL_SECONDS, self._await_packet)

    def _send_from_other_ports(self, media: CallMedia) -> None:
        open_socket = self._line.trunk.open_media_socket
        media._audio_socket = TwoPorts(media._audio_socket, open_socket(lambda *_: None))
        media._image_socket = TwoPorts(media._image_socket, open_socket(lambda *_: None))

    def page_began(self) -> None:
        self._refresh.after(REFRESH_SECONDS, self._refresh_session)

    def _refresh_session(self) -> None:
        self._pages += 1
        if self.session and self._quirks.hits(SipQuirk.REFRESH, f"page transmission {self._pages}"):
            self.session.reinvite()

    # The end

    def frame_passed(self, octets: bytes) -> None:
        super().frame_passed(octets)
        if (frame := Frame.parse(octets)) and frame.fcf is Fcf.DCN:
            self._is_after_dcn = True

    def meet_hang_up(self, session: SipSession) -> None:
        """Just before either end's BYE takes effect."""
        is_due = self._is_after_dcn and isinstance(self.negotiation.terms, T38Terms)
        if is_due and self._quirks.hits(SipQuirk.AUDIO_AFTER_DCN, "the hang-up"):
            self._offer_audio(session)

    def close(self) -> None:
        self._firewall.cancel()
        self._refresh.cancel()
        if self.session and self.session.state is SessionState.ESTABLISHED:
            self.meet_hang_up(self.session)
        super().close()


class MisbehavingSession(SipSession):
    """Shows the peer's requests to a misbehaving connection first."""

    def take_request(self, transaction: ServerTransaction) -> None:
        request, connection = transaction.request, self._listener
        if isinstance(connection, MisbehavingConnection):
            if request.method == "BYE":
                connection.meet_hang_up(self)
            elif offers_t38(request) and not connection.meet_offer_of_t38(self, transaction):
                return
        super().take_request(transaction)


class MisbehavingNegotiation(MediaNegotiation):
    """Writes odd offers and answers."""

    def __init__(
        self, account: Account, local: MediaPorts, session_id: int, quirks: Quirks
    ) -> None:
        if SipQuirk.OLD_SYNTAX in quirks:
            account = replace(account, t38_version=HIGHEST_T38_VERSION)
        super().__init__(account, local, session_id)
        self._quirks = quirks
        self._wanted_audio: MediaDescription | None = None

    def want_audio(self, laws: dict[int, str] | None) -> None:
        """Make the next offer one of these laws alone, or with None of all that we have."""
        audio = self._all_audio()
        if laws and audio.protocol == RTP:
            audio = self._audio(RTP, laws, None, [])
        self._wanted_audio = audio

    def offer(self, *, t38: bool = False) -> bytes:
        if audio := self._wanted_audio:
            self._wanted_audio = None
            return self._describe([audio if line.port else line for line in self._agreed])
        is_new = self.accepts_t38 and (t38 or self.terms is None)
        if is_new and self._quirks.hits(SipQuirk.AUDIO_AND_IMAGE, "its SDP"):
            account = self._account
            image = self._image(account.t38_version, HIGHEST_BIT_RATE, account.recovery)
            live = {"audio": self._all_audio(), "image": image}
            lines = [live.pop(line.kind, line.refused()) for line in self._agreed]
            return self._describe([*lines, *live.values()])
        return super().offer(t38=t38)

    def take_answer(self, body: bytes) -> bool:
        """Of two live lines, go on with the image, unless a call that is new can begin as audio."""
        if sum(bool(line.port) for line in self._described) > 1:
            theirs = parse_sdp(body.decode("utf-8", "replace"))
            has_audio = any(line.port and line.is_rtp_audio for line in theirs)
            is_t38 = self.terms is not None or not has_audio
            self._described = [x if x.is_t38 == is_t38 else x.refused() for x in self._described]
        return super().take_answer(body)

    def _image(self, version: int, rate: int, recovery: Recovery) -> MediaDescription:
        line = super()._image(version, rate, recovery)
        values = dict(line.attributes)
        if self._quirks.hits(SipQuirk.TINY_DATAGRAM, "its SDP"):
            values["T38FaxMaxDatagram"] = str(self._quirks.numbers[SipQuirk.TINY_DATAGRAM])
        if not self._quirks.hits(SipQuirk.ODD_ATTRIBUTES, "its SDP"):
            return replace(line, attributes=list(values.items()))
        if rate == HIGHEST_BIT_RATE:
            del values["T38MaxBitRate"]
        odd = [("T38FaxTranscodingMMR", ""), ("T38FaxUdpEC", "t38UDPFEC")]
        odd += [(name.replace("Fax", "fax").replace("Max", "max"), v) for name, v in values.items()]
        return replace(line, protocol="UDPTL", attributes=odd)


class TwoPorts:
    """A `Socket` that listens on one port and sends from another."""

    def __init__(self, listening: Socket, sending: Socket) -> None:
        self.address = listening.address
        self._sockets = listening, sending

    def send(self, data: bytes, target: SocketAddress) -> None:
        self._sockets[1].send(data, target)

    def close(self) -> None:
        for each in self._sockets:
            each.close()
