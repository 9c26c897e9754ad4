"""Offer and answer (RFC 3264) for one stream of G.711 or of T.38 (T.38 Annex D)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from faxemu.voip.account import Account, MediaChoice, Recovery
from faxemu.voip.addresses import SocketAddress
from faxemu.voip.sdp import ENCODING_NAMES, STATIC_LAWS, MediaDescription, format_sdp, parse_sdp

HIGHEST_T38_VERSION = 3
HIGHEST_BIT_RATE = 14400
DEFAULT_DATAGRAM = 400  # octets; for a peer whose figure is missing or useless
LEAST_DATAGRAM = 24
LARGEST_DATAGRAM = 1400
RECOVERY_NAMES = {
    Recovery.REDUNDANCY: "t38UDPRedundancy",
    Recovery.FEC: "t38UDPFEC",
    Recovery.NONE: "t38UDPNoEC",
}
_ANSWERING_DIRECTIONS = {"sendonly": "recvonly", "recvonly": "sendonly"}


@dataclass(frozen=True)
class AudioTerms:
    """G.711 as agreed. `remote` is None while the peer has us on hold."""

    remote: SocketAddress | None
    laws: dict[int, str]  # by payload type; we send the first

    def __str__(self) -> str:
        return f"G.711 {ENCODING_NAMES[next(iter(self.laws.values()))]}"


@dataclass(frozen=True)
class T38Terms:
    """T.38 as agreed. `max_datagram` limits what we send; we accept any size."""

    remote: SocketAddress | None
    version: int
    recovery: Recovery
    max_datagram: int

    def __str__(self) -> str:
        return f"T.38 version {self.version}, error recovery: {self.recovery}"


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
        self._described: list[MediaDescription] = []  # in the last SDP that we wrote
        self._agreed: list[MediaDescription] = []
        self._last_offer: list[MediaDescription] = []

    def offer(self, *, t38: bool = False) -> bytes:
        """An offer of T.38, or else of what stands agreed, which at first is G.711."""
        account, lines = self._account, self._agreed
        if t38:
            image = self._image(account.t38_version, HIGHEST_BIT_RATE, account.recovery)
            places = [at for at, line in enumerate(lines) if line.is_t38]
            places += [at for at, line in enumerate(lines) if line.port]
            lines = [image if at == places[0] else line.refused() for at, line in enumerate(lines)]
        elif not lines:
            numbers = {law: number for number, law in STATIC_LAWS.items()}
            lines = [self._audio({numbers[law]: law for law in account.laws}, "sendrecv")]
        return self._describe(lines)

    def take_answer(self, body: bytes) -> bool:
        """Read the answer to our last offer. False if it takes nothing that we can use."""
        ours = next(line for line in self._described if line.port)
        for theirs in parse_sdp(body.decode("utf-8", "replace")):
            if theirs.port and theirs.is_t38 and ours.is_t38:
                self.terms = self._t38_terms(theirs, ours.number("T38FaxVersion") or 0)
            elif self._is_usable_audio(theirs) and not ours.is_t38:
                self.terms = AudioTerms(_remote(theirs), self._common_laws(theirs))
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
        return bool(line.port and line.is_rtp_audio and self._common_laws(line))

    def _common_laws(self, line: MediaDescription) -> dict[int, str]:
        return {number: law for number, law in line.laws.items() if law in self._account.laws}

    def _accept_audio(self, theirs: MediaDescription) -> MediaDescription:
        laws = self._common_laws(theirs)
        self.terms = AudioTerms(_remote(theirs), laws)
        first = next(iter(laws))
        direction = _ANSWERING_DIRECTIONS.get(theirs.direction, theirs.direction)
        return self._audio({first: laws[first]}, direction)

    def _accept_t38(self, theirs: MediaDescription) -> MediaDescription:
        terms = self.terms = self._t38_terms(theirs, HIGHEST_T38_VERSION)
        rate = min(theirs.number("T38MaxBitRate") or HIGHEST_BIT_RATE, HIGHEST_BIT_RATE)
        recovery = terms.recovery if theirs.values("T38FaxUdpEC") else Recovery.NONE
        return self._image(terms.version, rate, recovery)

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
        return T38Terms(_remote(theirs), version, recovery, size)

    def _audio(self, laws: dict[int, str], direction: str) -> MediaDescription:
        attributes = [("rtpmap", f"{n} {ENCODING_NAMES[law]}/8000") for n, law in laws.items()]
        attributes += [("ptime", "20"), ("silenceSupp", "off - - - -"), (direction, "")]
        formats = [str(number) for number in laws]
        return MediaDescription("audio", self._local.audio, "RTP/AVP", formats, "", attributes)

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
