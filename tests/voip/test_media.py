"""Where a call's media go, and what else than the fax they carry."""

import struct
from random import Random
from unittest.mock import Mock

import numpy as np
import pytest

from faxemu.clock import Clock
from faxemu.voip import g711
from faxemu.voip.account import Account
from faxemu.voip.addresses import SocketAddress
from faxemu.voip.media import CallMedia
from faxemu.voip.offers import AudioTerms
from faxemu.voip.rtp import encode_rtp
from faxemu.voip.trunk import SipTrunk
from firmware_sim.sip.network import VirtualNetwork
from tests.voip.bench import OURS, PEER, PEER_AUDIO

RTP = encode_rtp(0, 1, 0, 1, b"\xff" * 160, marker=False)
OTHER_PORT = SocketAddress(PEER.host, 4444)
OTHER_HOST = SocketAddress("192.0.2.3", 4000)
PRIVATE = SocketAddress("10.0.0.5", 4000)
MAPPED, MAPPED_ANEW = SocketAddress(PEER.host, 31000), SocketAddress(PEER.host, 31002)


class Media:
    """Our end of G.711, on a virtual network on which every other address records what it gets."""

    def __init__(self, named=PEER_AUDIO, cipher=None):
        self.clock = Clock()
        network = VirtualNetwork(self.clock)
        trunk = SipTrunk(Account(listen=OURS), self.clock, network, random=Random(1))
        self.ours = CallMedia(trunk, PEER.host, Mock())
        self.got = []
        self._sockets = {
            each: network.open_udp(each, lambda data, _, at=each: self.got.append((at, data)))
            for each in (PEER_AUDIO, OTHER_PORT, OTHER_HOST, PRIVATE, MAPPED, MAPPED_ANEW)
        }
        self.name(named, cipher)

    def name(self, address, cipher=None):
        self.ours.follow(AudioTerms(address, {0: "ulaw"}), cipher)

    def wait(self, seconds):
        self.clock.advance(self.clock.now + seconds)

    def targets_after(self, source, datagram=RTP):
        self._sockets[source].send(datagram, OURS._replace(port=self.ours.ports.audio))
        self.wait(0.05)
        self.got.clear()
        self.wait(0.1)
        return {address for address, _ in self.got}


@pytest.mark.parametrize("source", [PEER_AUDIO, OTHER_PORT, OTHER_HOST])
def test_media_go_where_the_sdp_says_wherever_the_peers_come_from(source):
    media = Media()
    assert media.targets_after(source) == {PEER_AUDIO}
    assert media.ours.has_heard_peer


@pytest.mark.parametrize("named", [PRIVATE, SocketAddress("169.254.0.5", 4000)])
def test_media_follow_a_peer_behind_nat_even_after_hold(named):
    media = Media(named)
    assert media.targets_after(MAPPED) == {MAPPED}
    media.name(None)
    assert media.targets_after(MAPPED) == set()
    media.name(named)
    assert media.targets_after(MAPPED) == {MAPPED}
    media.wait(5)
    assert media.targets_after(OTHER_PORT) == {MAPPED}


def test_media_do_not_go_back_to_the_address_that_an_offer_has_left():
    media = Media()
    media.targets_after(PEER_AUDIO)
    media.name(OTHER_HOST)
    assert media.targets_after(PEER_AUDIO) == {OTHER_HOST}
    assert media.targets_after(OTHER_HOST) == {OTHER_HOST}
    media.wait(5)
    assert media.targets_after(PEER_AUDIO) == {OTHER_HOST}


def test_nor_do_they_behind_nat():
    media = Media(PRIVATE)
    media.targets_after(MAPPED)
    media.name(PRIVATE._replace(port=4002))
    assert MAPPED not in media.targets_after(MAPPED)
    assert media.targets_after(MAPPED_ANEW) == {MAPPED_ANEW}
    assert media.targets_after(MAPPED) == {MAPPED_ANEW}


class Tagging:
    def protect(self, packet):
        return packet + b"tag"

    def unprotect(self, datagram):
        return datagram[:-3] if datagram.endswith(b"tag") else None


def test_with_a_cipher_every_packet_is_protected_and_only_authentic_ones_count():
    media = Media(PRIVATE, Tagging())
    assert media.targets_after(MAPPED) == {PRIVATE}
    assert not media.ours.has_heard_peer
    media.ours.send_digit("1", 101)
    assert media.targets_after(MAPPED, RTP + b"tag") == {MAPPED}
    assert all(data.endswith(b"tag") for _, data in media.got)


def test_digits_as_events_of_rfc_4733():
    media = Media()
    media.wait(sum(media.ours.send_digit(digit, 101) for digit in "7#") + 0.1)
    headers = [struct.unpack_from(">xBHI", data) for _, data in media.got]
    assert set(np.diff([sequence for _, sequence, _ in headers])) == {1}
    events = [
        (kind >> 7, timestamp - headers[0][2], *struct.unpack(">BBH", data[12:]))
        for (kind, _, timestamp), (_, data) in zip(headers, media.got, strict=True)
        if kind & 0x7F == 101
    ]
    course = [(1, 10, 160), (0, 10, 320), (0, 10, 480), (0, 10, 640), *[(0, 0x8A, 800)] * 3]
    assert events == [
        (marker, start, event, volume, length)
        for start, event in [(160, 7), (1760, 11)]
        for marker, volume, length in course
    ]


def test_a_digit_as_tones_for_a_peer_that_takes_no_events():
    media = Media()
    media.ours.send_digit("8", None)
    media.wait(1)
    samples = g711.expand(b"".join(data[12:] for _, data in media.got), "ulaw")
    lines = abs(np.fft.rfft(samples, 8000))
    assert (np.argmax(lines[:1000]), 1000 + np.argmax(lines[1000:])) == (852, 1336)
    assert np.ptp(np.flatnonzero(samples)) == pytest.approx(800, abs=3)
