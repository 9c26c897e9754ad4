"""Offer and answer (RFC 3264) for one stream of G.711 or of T.38 (T.38 Annex D)."""

from __future__ import annotations

import secrets
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from faxemu.voip.account import Account, MediaChoice, Recovery
from faxemu.voip.addresses import SocketAddress
from faxemu.voip.sdp import (
    DIRECTIONS,
    ENCODING_NAMES,
    RTP,
    SECURE_RTP,
    SRTP_SUITES,
    STATIC_LAWS,
    TELEPHONE_EVENT,
    Crypto,
    MediaDescription,
    format_sdp,
    parse_sdp,
)

HIGHEST_T38_VERSION = 3
LOWEST_BIT_RATE, HIGHEST_BIT_RATE = 2400, 14400
EVENT_TYPE = 101  # the customary payload type for DTMF
KEY_OCTETS = 30  # of an SRTP master key with its salt
DEFAULT_DATAGRAM = 400  # octets; for a peer whose figure is missing or useless
LEAST_DATAGRAM = 24
LARGEST_DATAGRAM = 1400
RECOVERY_NAMES = {
    Recovery.REDUNDANCY: "t38UDPRedundancy",
    Recovery.FEC: "t38UDPFEC",
    Recovery.NONE: "t38UDPNoEC",
}
_ANSWERING_DIRECTIONS = {"sendonly": "recvonly", "recvonly": "sendonly"}


class SrtpKeys(NamedTuple):
    suite: str
    ours: bytes
    theirs: bytes


@dataclass(frozen=True)
class AudioTerms:
    """G.711 as agreed. `remote` is None while the peer has us on hold."""

    remote: SocketAddress | None
    laws: dict[int, str]  # by payload type; we send the first
    event_type: int | None = None  # the peer's payload type for DTMF, if it has one
    keys: SrtpKeys | None = field(default=None, repr=False)

    def __str__(self) -> str:
        law = ENCODING_NAMES[next(iter(self.laws.values()))]
        return f"G.711 {law} with SRTP" if self.keys else f"G.711 {law}"


@dataclass(frozen=True)
class T38Terms:
    """T.38 as agreed. `max_datagram` limits what we send; we accept any size."""

    remote: SocketAddress | None
    version: int
    recovery: Recovery
    max_datagram: int
    bit_rate: int = HIGHEST_BIT_RATE  # the highest that the peer carries

    def __str__(self) -> str:
        limit = f", up to {self.bit_rate} bit/s" if self.bit_rate < HIGHEST_BIT_RATE else ""
        return f"T.38 version {self.version}, error recovery: {self.recovery}{limit}"


MediaTerms = AudioTerms | T38Terms


class MediaPorts(NamedTuple):
    """Where we take media. T.38 has a port of its own, so that late RTP is not mistaken for it."""

    host: str
    audio: int
    image: int


class MediaNegotiation:
    """Writes our offers and answers for one call. `terms` is what stands agreed.

    A refused offer changes nothing, and an offer that is repeated gets the same answer.
    """

    def __init__(self, account: Account, local: MediaPorts, session_id: int) -> None:
        self.terms: MediaTerms | None = None
        self.accepts_t38 = account.media is not MediaChoice.G711
        self._account = account
        self._local = local
        self._session_id = session_id
        self._version = 0
        self._key = secrets.token_bytes(KEY_OCTETS)
        self._described: list[MediaDescription] = []  # in the last SDP that we wrote
        self._agreed: list[MediaDescription] = []
        self._last_offer: list[MediaDescription] = []

    @property
    def lack(self) -> str:
        """What is wrong with an SDP that we cannot take."""
        audio = "G.711 with SRTP" if self._account.is_encrypted else "unencrypted G.711"
        if self.accepts_t38:
            return f"neither {audio} nor T.38"
        return f"no {audio}, and this call is set to go without T.38"

    def start_over(self) -> None:
        """Forget what was agreed with a party that did not take the call."""
        self.terms, self._agreed, self._last_offer = None, [], []

    def offer(self, *, t38: bool = False) -> bytes:
        """An offer of T.38, or else of what stands agreed, which at first is G.711.

        We never want a hold, so our offers do not repeat the peer's (RFC 6337 5.3).
        """
        account, lines = self._account, [_without_hold(line) for line in self._agreed]
        if t38:
            image = self._image(account.t38_version, HIGHEST_BIT_RATE, account.recovery)
            places = [at for at, line in enumerate(lines) if line.is_t38]
            places += [at for at, line in enumerate(lines) if line.port]
            lines = [image if at == places[0] else line.refused() for at, line in enumerate(lines)]
        return self._describe(lines or [self._all_audio()])

    def open_offer(self) -> bytes:
        """For an INVITE that has none. It may bring a new party, so every law is offered."""
        if not isinstance(self.terms, AudioTerms):
            return self.offer()
        return self._describe([self._all_audio(x) if x.port else x for x in self._agreed])

    def take_answer(self, body: bytes) -> bool:
        """Read the answer to our last offer. False if it takes nothing that we can use."""
        ours = next(line for line in self._described if line.port)
        for theirs in parse_sdp(body.decode("utf-8", "replace")):
            if theirs.port and theirs.is_t38 and ours.is_t38:
                self.terms = self._t38_terms(theirs, ours.number("T38FaxVersion") or 0)
            elif self._is_usable_audio(theirs) and not ours.is_t38:
                self.terms = self._audio_terms(theirs)
            else:
                continue
            self._agreed, self._last_offer = self._described, []
            return True
        return False

    def answer(self, body: bytes) -> bytes | None:
        """The answer to an offer, with as many lines in the same order. None if none will do."""
        offer = parse_sdp(body.decode("utf-8", "replace"))
        if offer and offer == self._last_offer:
            return self._describe(self._agreed)
        if offer and self.terms and not any(line.port for line in offer):
            # Asterisk closes the last stream after a fax, before it hangs up (RFC 3264 8.2).
            self.terms, self._last_offer = replace(self.terms, remote=None), []
            return self._describe([line.refused() for line in offer])
        chosen = self._choose(offer)
        if chosen is None:
            return None
        ours = self._accept_t38(chosen) if chosen.is_t38 else self._accept_audio(chosen)
        self._agreed = [ours if line is chosen else line.refused() for line in offer]
        self._last_offer = offer
        return self._describe(self._agreed)

    def _choose(self, offer: list[MediaDescription]) -> MediaDescription | None:
        accepts_t38 = self.accepts_t38 or isinstance(self.terms, T38Terms)
        images = [line for line in offer if line.port and line.is_t38 and accepts_t38]
        audio = [line for line in offer if self._is_usable_audio(line)]
        # Some trunks list T.38 in every first offer, yet expect each call to begin with audio.
        return next(iter(audio + images if self.terms is None else images + audio), None)

    def _is_usable_audio(self, line: MediaDescription) -> bool:
        """Some peers offer SRTP as RTP/AVP with a key, so that either will do (RFC 8643)."""
        is_fit = line.crypto if self._account.is_encrypted else line.protocol.upper() == RTP
        return bool(line.port and line.is_rtp_audio and is_fit and self._common_laws(line))

    def _common_laws(self, line: MediaDescription) -> dict[int, str]:
        return {number: law for number, law in line.laws.items() if law in self._account.laws}

    def _audio_terms(self, theirs: MediaDescription) -> AudioTerms:
        crypto = theirs.crypto if self._account.is_encrypted else None
        keys = SrtpKeys(crypto.suite, self._key, crypto.key) if crypto else None
        return AudioTerms(_remote(theirs), self._common_laws(theirs), theirs.event_type, keys)

    def _accept_audio(self, theirs: MediaDescription) -> MediaDescription:
        terms = self.terms = self._audio_terms(theirs)
        first, crypto = next(iter(terms.laws)), theirs.crypto
        keys = [crypto._replace(key=self._key)] if crypto and terms.keys else []
        ours = self._audio(theirs.protocol, {first: terms.laws[first]}, terms.event_type, keys)
        return _answering(theirs, ours)

    def _accept_t38(self, theirs: MediaDescription) -> MediaDescription:
        terms = self.terms = self._t38_terms(theirs, HIGHEST_T38_VERSION)
        recovery = terms.recovery if theirs.values("T38FaxUdpEC") else Recovery.NONE
        return _answering(theirs, self._image(terms.version, terms.bit_rate, recovery))

    def _t38_terms(self, theirs: MediaDescription, highest_version: int) -> T38Terms:
        named = {value.lower() for value in theirs.values("T38FaxUdpEC")}
        recovery = self._account.recovery
        if named == {RECOVERY_NAMES[Recovery.NONE].lower()}:
            recovery = Recovery.NONE
        elif recovery is Recovery.FEC and RECOVERY_NAMES[recovery].lower() not in named:
            recovery = Recovery.REDUNDANCY
        size = theirs.number("T38FaxMaxDatagram") or 0
        size = self._account.max_datagram or (size if size >= LEAST_DATAGRAM else DEFAULT_DATAGRAM)
        version = min(theirs.number("T38FaxVersion") or 0, highest_version)
        size = min(max(size, LEAST_DATAGRAM), LARGEST_DATAGRAM)
        return T38Terms(_remote(theirs), version, recovery, size, _bit_rate(theirs))

    def _all_audio(self, agreed: MediaDescription | None = None) -> MediaDescription:
        """Every law and suite that we have. Payload types that are `agreed` keep their meaning."""
        laws = dict(agreed.laws) if agreed else {}
        numbers = {law: number for number, law in STATIC_LAWS.items()}
        laws |= {numbers[law]: law for law in self._account.laws if law not in laws.values()}
        event_type = (agreed and agreed.event_type) or (None if EVENT_TYPE in laws else EVENT_TYPE)
        if not self._account.is_encrypted:
            return self._audio(RTP, laws, event_type, [])
        keys = [Crypto(tag, suite, self._key) for tag, suite in enumerate(SRTP_SUITES, 1)]
        return self._audio(SECURE_RTP, laws, event_type, keys)

    def _audio(
        self, protocol: str, laws: dict[int, str], event_type: int | None, keys: list[Crypto]
    ) -> MediaDescription:
        formats = [str(number) for number in laws]
        attributes = [("rtpmap", f"{n} {ENCODING_NAMES[law]}/8000") for n, law in laws.items()]
        if event_type is not None:
            formats.append(str(event_type))
            attributes.append(("rtpmap", f"{event_type} {TELEPHONE_EVENT}/8000"))
            attributes.append(("fmtp", f"{event_type} 0-15"))  # the digits, and no fax tones
        attributes += [each.attribute for each in keys]
        attributes += [("ptime", "20"), ("silenceSupp", "off - - - -"), ("sendrecv", "")]
        return MediaDescription("audio", self._local.audio, protocol, formats, "", attributes)

    def _image(self, version: int, rate: int, recovery: Recovery) -> MediaDescription:
        attributes = [
            ("T38FaxVersion", str(version)),
            ("T38MaxBitRate", str(rate)),
            ("T38FaxRateManagement", "transferredTCF"),
            ("T38FaxMaxDatagram", str(LARGEST_DATAGRAM)),
        ]
        if recovery is not Recovery.NONE:
            attributes.append(("T38FaxUdpEC", RECOVERY_NAMES[recovery]))
        return MediaDescription("image", self._local.image, "udptl", ["t38"], "", attributes)

    def _describe(self, lines: list[MediaDescription]) -> bytes:
        self._version += lines != self._described
        self._described = lines
        return format_sdp(self._local.host, self._session_id, self._version, lines)


def _remote(theirs: MediaDescription) -> SocketAddress | None:
    is_on_hold = theirs.host == "0.0.0.0" or theirs.direction in ("sendonly", "inactive")
    return None if is_on_hold else SocketAddress(theirs.host, theirs.port)


def _bit_rate(theirs: MediaDescription) -> int:
    """Some gateways count in hundreds, as H.245 does. A missing or senseless rate is no limit."""
    rate = theirs.number("T38MaxBitRate") or 0
    rate *= 100 if rate < LOWEST_BIT_RATE else 1
    return rate if LOWEST_BIT_RATE <= rate < HIGHEST_BIT_RATE else HIGHEST_BIT_RATE


def _answering(theirs: MediaDescription, ours: MediaDescription) -> MediaDescription:
    """Our line, with the direction that answers a hold."""
    if theirs.direction == "sendrecv":
        return ours
    return _directed(ours, _ANSWERING_DIRECTIONS.get(theirs.direction, theirs.direction))


def _without_hold(ours: MediaDescription) -> MediaDescription:
    return ours if ours.direction == "sendrecv" else _directed(ours, "sendrecv")


def _directed(line: MediaDescription, direction: str) -> MediaDescription:
    others = [attribute for attribute in line.attributes if attribute[0] not in DIRECTIONS]
    return replace(line, attributes=[*others, (direction, "")])
