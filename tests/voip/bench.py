"""SIP in virtual time: calls between two of our lines, and between one and a scripted peer."""

import re
from dataclasses import dataclass, replace
from functools import partial
from random import Random
from types import SimpleNamespace
from unittest.mock import Mock

from faxemu.clock import Clock
from faxemu.voip.account import Account, Recovery
from faxemu.voip.addresses import SocketAddress
from faxemu.voip.call import SipCall
from faxemu.voip.line import LineUser, SipLine
from faxemu.voip.media import CallMedia
from faxemu.voip.offers import AudioTerms, T38Terms
from faxemu.voip.sip.addressing import Caller
from faxemu.voip.trunk import SipTrunk
from firmware_sim.faults import Faults
from firmware_sim.sip.network import VirtualNetwork
from firmware_sim.sip.virtual import run_clock, run_sip_call
from tests.t30.harness import Inbox, images_of, receiving, scribble, sending

OURS = SocketAddress("192.0.2.1", 5060)
PEER = SocketAddress("192.0.2.2", 5060)
PEER_AUDIO, PEER_IMAGE = SocketAddress(PEER.host, 4000), SocketAddress(PEER.host, 4002)
STRANGER = SocketAddress("192.0.2.66", 5060)
AUDIO = "m=audio 4000 RTP/AVP 0 8 101\na=rtpmap:101 telephone-event/8000"
IMAGE = "m=image 4002 udptl t38\na=T38FaxVersion:0\na=T38FaxUdpEC:t38UDPRedundancy"
PAGES = [scribble(1), scribble(2)]


def fax(images, profile="ecm", faults=(), *, seed=0, accounts=None, packets=None, **settings):
    """Both results and the pages received. The settings are those of both accounts."""
    inbox = Inbox()
    caller = SipCall(sending(images), "123")
    answerer = SipCall(receiving(profile, inbox), wait=60)
    accounts = accounts or (Account(**settings),) * 2
    line_faults = Faults.parse(faults, seed=seed)
    run_sip_call(caller, answerer, accounts, faults=line_faults, packets=packets, limit=3600)
    return caller.result, answerer.result, images_of(inbox.confirmed)


def sdp(*media, host=PEER.host):
    head = f"v=0\no=- 1 1 IN IP4 {host}\ns=-\nc=IN IP4 {host}\nt=0 0\n"
    return (head + "\n".join(media) + "\n").replace("\n", "\r\n")


@dataclass
class Heard:
    """A message from us, read without the code under test."""

    t: float
    text: str

    @property
    def first_line(self):
        return self.text.partition("\r\n")[0]

    @property
    def body(self):
        return self.text.partition("\r\n\r\n")[2]

    @property
    def media(self):
        return re.findall(r"^m=(.*)\r", self.body, re.M)

    def all(self, name):
        return re.findall(rf"^{name}: (.*)\r", self.text, re.M)

    def __getitem__(self, name):
        return self.all(name)[0]


class PeerLine:
    """The line of the scripted peer's fax machine. It has no SIP: the script sets its media."""

    def __init__(self, trunk):
        self.trunk, self.user, self.caller = trunk, LineUser(), Caller("1", "")
        self.media = CallMedia(trunk, OURS.host, observer=Mock())
        self.connection = SimpleNamespace(
            media=self.media, answered_at=0.0, is_through=True, cause=""
        )
        self.called = ""

    def dial(self, number):
        return self.connection

    def pick_up(self):
        return self.connection

    def hang_up(self):
        pass


class Script:
    """Our terminal on a trunk, and a peer whose SIP a test writes by hand."""

    def __init__(self, **settings):
        self.clock = Clock()
        self.network = VirtualNetwork(self.clock)
        account = replace(Account(user="alice", server=PEER, listen=OURS), **settings)
        self.trunk = SipTrunk(account, self.clock, self.network, random=Random(1))
        self.line = SipLine(self.trunk, "alice")
        self.heard, self._taken = [], set()
        self.socket = self.network.open_udp(PEER, self._hear)
        peer = Account(listen=PEER._replace(port=5999), media_ports=range(4000, 4004))
        self.peer_line = PeerLine(SipTrunk(peer, self.clock, self.network, random=Random(2)))
        assert self.peer_line.media.ports == (PEER.host, PEER_AUDIO.port, PEER_IMAGE.port)
        self.inbox = Inbox()
        self.call = self.peer_call = self.our_audio = self.our_image = None
        self.call_id, self.local, self.remote = "call", "<sip:bob@peer>;tag=bob", "<sip:alice@us>"
        self.sequence = 0
        self.media_sent = []
        for address in (PEER_AUDIO, PEER_IMAGE):
            deliver = self.network.handlers["udp", address]
            self.network.handlers["udp", address] = partial(self._watch, deliver)

    def _watch(self, deliver, data, source):
        self.media_sent.append((self.clock.now, data, source))
        deliver(data, source)

    def _hear(self, data, source):
        self.heard.append(Heard(self.clock.now, data.decode()))
        for kind, port in re.findall(r"^m=(audio|image) ([1-9]\d*)", data.decode(), re.M):
            setattr(self, f"our_{kind}", OURS._replace(port=int(port)))

    # Time

    def wait(self, seconds):
        self.clock.advance(self.clock.now + seconds)

    def expect(self, start, seconds=40):
        """The earliest message not yet expected whose first line starts so, or has this status."""
        start = f"SIP/2.0 {start}" if isinstance(start, int) else start

        def fresh():
            fitting = (m for m in self.heard if m.first_line.startswith(start))
            return next((m for m in fitting if id(m) not in self._taken), None)

        limit = self.clock.now + seconds
        self.clock.at(limit, lambda: None)
        run_clock(self.clock, lambda: fresh() or self.clock.now >= limit, 1e9)
        message = fresh()
        assert message, f"no {start} among {[m.first_line for m in self.heard]}"
        self._taken.add(id(message))
        return message

    def sent(self, start):
        return [message for message in self.heard if message.first_line.startswith(start)]

    # The peer's SIP

    def compose(self, method, body="", *fields, sequence=None, source=PEER):
        self.sequence += sequence is None
        sequence = sequence or self.sequence
        lines = [
            f"{method} sip:alice@{OURS} SIP/2.0",
            f"Via: SIP/2.0/UDP {source};branch=z9hG4bK{sequence};rport",
            "Max-Forwards: 70",
            f"From: {self.local}",
            f"To: {self.remote}",
            f"Call-ID: {self.call_id}",
            f"CSeq: {sequence} {method}",
        ]
        contact = [f"Contact: <sip:bob@{source}>"] * (method == "INVITE")
        return message([*lines, *contact, *fields], body)

    def request(self, method, body="", *fields, **options):
        self.socket.send(self.compose(method, body, *fields, **options), OURS)

    def respond(self, request, status, body="", *fields, tag="bob"):
        to = request["To"] + ("" if "tag=" in request["To"] else f";tag={tag}")
        lines = [f"SIP/2.0 {status} Status {status}", f"To: {to}"]
        lines += [f"{name}: {request[name]}" for name in ("Via", "From", "Call-ID", "CSeq")]
        if request.first_line.startswith("INVITE"):
            self.call_id, self.local, self.remote = request["Call-ID"], to, request["From"]
            lines += [f"Contact: <sip:bob@{PEER}>"] * ("Contact" not in "".join(fields))
        self.socket.send(message([*lines, *fields], body), OURS)

    def invite(self, body, *fields, status=200, answer=""):
        """A whole INVITE transaction. Returns our response."""
        self.request("INVITE", body, *fields)
        response = self.expect(status)
        self.remote = response["To"]
        self.request("ACK", answer, sequence=self.sequence)
        return response

    # Whole calls

    def start(self, call):
        self.call = call
        call.start(self.line)

    def listen(self, profile="ecm"):
        self.start(SipCall(receiving(profile, self.inbox), wait=600))
        self.wait(1)

    def call_us(self, *fields, profile="ecm"):
        """We answer a call in audio."""
        self.listen(profile)
        response = self.invite(sdp(AUDIO), *fields)
        self.use_audio()
        return response

    def dial(self, pages=PAGES):
        self.start(SipCall(sending(pages), "123"))
        return self.expect("INVITE")

    def be_called(self, *fields, pages=PAGES):
        """The peer answers our call in audio."""
        self.respond(self.dial(pages), 200, sdp(AUDIO), *fields)
        self.expect("ACK")
        self.use_audio()

    def accept_t38(self, image=IMAGE, **terms):
        offer = self.expect("INVITE")
        self.respond(offer, 200, sdp(image))
        self.expect("ACK")
        self.use_t38(**terms)
        return offer

    def use_audio(self, payload_type=0, law="ulaw"):
        self.peer_line.media.follow(AudioTerms(self.our_audio, {payload_type: law}))

    def use_t38(self, version=0, recovery=Recovery.REDUNDANCY):
        self.peer_line.media.follow(T38Terms(self.our_image, version, recovery, 400))

    def start_fax(self, pages=PAGES):
        """Switch on the peer's fax machine, to do the opposite of ours."""
        if self.call.number is None:
            self.peer_call = SipCall(sending(pages), "1")
        else:
            self.peer_call = SipCall(receiving("ecm", self.inbox))
        self.peer_call.start(self.peer_line)

    def finish(self, pages=PAGES):
        """Let the fax go through, and check that it did. Returns our result."""
        if self.peer_call is None:
            self.start_fax(pages)
        run_clock(self.clock, lambda: self.call.done and self.peer_call.done, 3600)
        assert self.call.result.ok, self.call.result.detail
        assert self.peer_call.result.ok, self.peer_call.result.detail
        assert images_of(self.inbox.confirmed) == pages
        return self.call.result

    def result(self):
        run_clock(self.clock, lambda: self.call.done, 3600)
        return self.call.result


def message(lines, body=""):
    typed = ["Content-Type: application/sdp"] * bool(body)
    return "\r\n".join([*lines, *typed, f"Content-Length: {len(body)}", "", body]).encode()
