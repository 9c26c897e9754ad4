"""A SIP call that misbehaves as real peers do, in the ways that `--fault sip:NAME` names."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from faxemu.clock import Alarm
from faxemu.findings import Side
from faxemu.t30.frames import Fcf, Frame
from faxemu.voip.account import Account, MediaChoice, Recovery
from faxemu.voip.addresses import SocketAddress
from faxemu.voip.line import SipConnection, SipLine
from faxemu.voip.media import CallMedia, MediaObserver
from faxemu.voip.offers import (
    HIGHEST_BIT_RATE,
    HIGHEST_T38_VERSION,
    MediaNegotiation,
    MediaPorts,
    MediaTerms,
    T38Terms,
)
from faxemu.voip.rtp import RtpCipher
from faxemu.voip.sdp import RTP, MediaDescription, parse_sdp
from faxemu.voip.signals import MediaStream
from faxemu.voip.sip.session import SessionState, SipSession, offers_t38
from faxemu.voip.sip.transactions import ServerTransaction
from faxemu.voip.sockets import Socket
from faxemu.voip.t38.receiver import TELLING_SIGNALS
from faxemu.voip.t38.stream import FIRST_2002_VERSION, T38Stream
from faxemu.voip.trunk import SipTrunk
from faxemu.voip.udptl import parse_udptl
from firmware_sim.faults import FaultKind, Injection
from firmware_sim.sip_quirks import REFUSALS, SipQuirk, spec_of

CROSSING_SECONDS = 3.5  # for the peer's offer to come; Asterisk makes its own after 3 s
REOFFER_SECONDS = 0.2  # for the peer to acknowledge our refusal first
REFRESH_SECONDS = 0.5  # into a carrier: after its training, and before the end of a short page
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
        self._refresh = Alarm(trunk.clock)
        self.media.close()  # Its ports are now free for the media that take its place.
        self.media = MisbehavingMedia(trunk, peer_host, self, self._quirks)
        self.negotiation = MisbehavingNegotiation(
            trunk.account, self.media.ports, trunk.random.getrandbits(31), self._quirks
        )
        if REFUSALS & self._quirks.numbers.keys():
            self._wanted, self._may_ask = MediaChoice.G711, False
        self.negotiation.accepts_t38 &= self._wanted is not MediaChoice.G711 and not digits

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
        if quirks.hits(SipQuirk.REFUSE_T38, offer) or not self.negotiation.accepts_t38:
            return True  # It answers 488.
        if self._seconds < self._late_until and quirks.hits(SipQuirk.LATE_REINVITE, offer):
            self._ask_after(0)
            transaction.respond(491)
            return False
        if self._is_holding_offer and quirks.hits(SipQuirk.CROSSING_REINVITE, offer):
            self._is_holding_offer = self._may_ask = False
            self._asking.cancel()
            session.ask_for_t38()  # With an offer of its own open, it answers 491.
        return True

    def _offer_audio(self, session: SipSession, laws: dict[int, str] | None = None) -> None:
        self.negotiation.want_audio(laws)
        session.reinvite()

    # The page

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
        return replace(line, attributes=odd)


class MisbehavingMedia(CallMedia):
    """Media that come from the wrong port, in the wrong syntax, or through a firewall."""

    def __init__(
        self, trunk: SipTrunk, peer_host: str, observer: MediaObserver, quirks: Quirks
    ) -> None:
        super().__init__(trunk, peer_host, observer)
        self._quirks = quirks
        self._is_firewall_shut = SipQuirk.FIREWALL in quirks
        self._is_t38 = False
        self._first_number: int | None = None  # of the peer's T.38 packets
        self._other_socket: Socket | None = None

    def follow(self, terms: MediaTerms, cipher: RtpCipher | None = None) -> None:
        if self._other_socket is None and SipQuirk.OTHER_PORT in self._quirks:
            with suppress(OSError):  # With no port to spare it behaves well, and reports no hit.
                self._other_socket = self._trunk.open_media_socket(lambda data, source: None)
                self._quirks.hits(SipQuirk.OTHER_PORT, "its media")
        self._is_t38 = isinstance(terms, T38Terms)
        if (
            isinstance(terms, T38Terms)
            and terms.version >= FIRST_2002_VERSION
            and self._quirks.hits(SipQuirk.OLD_SYNTAX, "its T.38 packets")
        ):
            super().follow(replace(terms, version=0))
            assert isinstance(self.stream, T38Stream)
            self.stream._receiver._signals_ended = TELLING_SIGNALS  # It cannot learn the other.
        else:
            super().follow(terms, cipher)

    def close(self) -> None:
        super().close()
        if self._other_socket:
            self._other_socket.close()

    def _send(self, datagram: bytes) -> None:
        if self._is_firewall_shut and self._is_t38:
            self._quirks.hits(SipQuirk.FIREWALL, "its T.38 packets")
            return
        self._socket = self._other_socket or self._socket
        super()._send(datagram)

    def _receive(self, kind: type[MediaStream], datagram: bytes, source: SocketAddress) -> None:
        if kind is T38Stream and self._is_firewall_shut and (packet := parse_udptl(datagram)):
            if self._first_number in (None, packet.sequence):
                self._first_number = packet.sequence
                return
            self._is_firewall_shut = False
        super()._receive(kind, datagram, source)
