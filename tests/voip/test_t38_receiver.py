"""The live T.38 receiver on packets that others sent, and on odd ones made by hand."""

import gzip
import io
from collections import defaultdict

import pytest

from faxemu.capture.importers import read_capture
from faxemu.capture.importers.network import DatagramFinder
from faxemu.capture.importers.pcap import PacketFile
from faxemu.clock import Clock
from faxemu.t30.carriers import Carrier
from faxemu.t30.signals import CarrierSignal, FrameSignal
from faxemu.voip.account import Recovery
from faxemu.voip.offers import T38Terms
from faxemu.voip.t38.stream import T38Stream
from faxemu.voip.udptl import Udptl, encode_udptl, exclusive_or
from tests import needs

DCN = bytes.fromhex("ff13fb")
PREAMBLE, TRAINING = "06", "0e"  # V.21, and V.29 at 9600
DCN_DATA, FCS_GOOD, HDLC_END = "c001800002ffc8df", "c00120", "c00110"
ZEROS = "c801e0000100" + "00"


class Listener:
    """One end of T.38, which notes what its sink is told."""

    def __init__(self):
        self.clock, self.events, self.findings = Clock(), [], []
        terms = T38Terms(None, 0, Recovery.REDUNDANCY, 400)
        self.stream = T38Stream(
            self.clock,
            terms,
            0,
            lambda data: None,
            self,
            lambda rule, _: self.findings.append(rule),
        )

    def __getattr__(self, name):
        return lambda *arguments: self.events.append((name, *arguments))

    def take(self, datagram, now=0.0):
        self.clock.advance(now)
        if self.stream.recognises(datagram):
            self.stream.receive(datagram)

    def hear(self, *packets, numbers=None):
        for number, packet in zip(numbers or range(len(packets)), packets, strict=True):
            self.take(encode_udptl(Udptl(number, bytes.fromhex(packet), [])))
        self.clock.advance(10)
        return self.events


@pytest.mark.parametrize("name", ["t38-v17-mr.pcap", "asterisk-t38.pcap.gz"])
def test_a_recorded_call_gives_the_frames_and_pages_that_the_importer_finds(name):
    path = needs.shared(f"data/calls/{name}")
    data = gzip.decompress(path.read_bytes()) if name.endswith(".gz") else path.read_bytes()
    listeners, began = defaultdict(Listener), None
    for time, source, target, _, payload in DatagramFinder().datagrams(
        PacketFile(io.BytesIO(data))
    ):
        began = began or time
        listeners[source, target].take(payload, time - began)
    events = [event for listener in listeners.values() for event in listener.events]
    records = [record for call in read_capture(path) for record in call.records]
    frames = [(r.octets, r.good) for r in records if isinstance(r, FrameSignal)]
    assert len(frames) > 5
    assert sorted(event[1:] for event in events if event[0] == "send_frame") == sorted(frames)
    image = b"".join(event[1] for event in events if event[0] == "send_data")
    assert all(r.data in image for r in records if isinstance(r, CarrierSignal))
    assert not any(listener.findings for listener in listeners.values())


WHOLE_DCN = [("start_carrier", Carrier.V21, False), ("send_frame", DCN, True), ("stop",)]


@pytest.mark.parametrize(
    "packets",
    [
        [PREAMBLE, PREAMBLE, DCN_DATA, FCS_GOOD, HDLC_END, HDLC_END],
        [DCN_DATA, FCS_GOOD, HDLC_END],
        [PREAMBLE, DCN_DATA, FCS_GOOD],
        [PREAMBLE, "c001c00002ffc8df"],
    ],
    ids=["repeats", "no-indicator", "no-end", "all-in-one-field"],
)
def test_the_many_ways_to_send_one_frame(packets):
    assert Listener().hear(*packets) == WHOLE_DCN


def test_packets_out_of_order_and_twice():
    packets = [PREAMBLE, FCS_GOOD, DCN_DATA, DCN_DATA, HDLC_END]
    assert Listener().hear(*packets, numbers=[65534, 0, 65535, 65535, 1]) == WHOLE_DCN


def test_numbers_that_start_again():
    packets = [PREAMBLE, DCN_DATA, FCS_GOOD, HDLC_END]
    assert Listener().hear("00", *packets, *packets, numbers=[0, 1, 2, 3, 4, 0, 1, 2, 3]) == (
        2 * WHOLE_DCN
    )


def test_a_frame_with_a_piece_missing_is_bad():
    listener = Listener()
    events = listener.hear(PREAMBLE, DCN_DATA, FCS_GOOD, numbers=[0, 1, 3])
    assert ("send_frame", DCN, False) in events
    assert listener.findings == ["loss-beyond-redundancy"]


def test_a_frame_that_never_ends_is_cut_and_bad():
    [_, (_, frame, good), _] = Listener().hear(PREAMBLE, *[DCN_DATA] * 2000, FCS_GOOD)
    assert len(frame) < 1024 and not good


def test_tcf_may_end_with_the_marker_of_hdlc():
    listener = Listener()
    events = listener.hear(TRAINING, ZEROS, "c80110")
    assert [event[0] for event in events] == ["start_carrier", "send_data", "stop"]
    assert not listener.findings


@pytest.mark.parametrize("order", [1, -1], ids=["newest-first", "oldest-first"])
def test_parity_in_either_order(order):
    packets = [bytes.fromhex(f"c801e00001{n:02x}{n:02x}") for n in range(1, 41)]
    whole, lossy = Listener(), Listener()
    for number, packet in enumerate(packets):
        groups = [packets[number - age :: -2][:3] for age in (1, 2)][::order] * (number >= 6)
        datagram = encode_udptl(
            Udptl(number, packet, [*map(exclusive_or, groups)], 3 * bool(groups))
        )
        whole.take(datagram)
        if number not in (20, 21, 33):
            lossy.take(datagram)
    assert lossy.events == whole.events and len(whole.events) == 41
