"""T.38 in packet captures, checked against tshark and the pages that spandsp was given."""

import gzip
import random
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from faxemu.analysis.examine import examine
from faxemu.capture.importers import read_capture
from faxemu.clock import Clock
from faxemu.codecs.bits import reverse_bits
from faxemu.errors import InputError
from faxemu.findings import Side
from faxemu.t30.frames import frame_name
from faxemu.t30.signals import FrameSignal
from faxemu.voip.ifp import FieldType, parse_ifp
from faxemu.voip.t38.receiver import T38Receiver
from faxemu.voip.t38.recovery import UdptlReader
from faxemu.voip.udptl import Udptl, parse_udptl
from tests import needs
from tests.capture import traffic
from tests.capture.traffic import ENDS, LINKS, ifp_packets, rtp, sip, udptl, write_pcap
from tests.interop import fax_tiff

T38 = "image {} udptl t38"
IPV6 = (("2001:db8::1", 4000), ("2001:db8::2", 5000))


def verdicts(path):
    return [examine(call) for call in read_capture(path)]


def recovered(verdict):
    return [received.page.image.to_array() for _, received in verdict.analysis.decode()]


def assert_whole(verdict):
    assert (verdict.outcome, verdict.findings, verdict.analysis.gaps) == ("ok", [], [])
    np.testing.assert_equal(recovered(verdict), traffic.pages())


def assert_one_whole_call(path):
    (verdict,) = verdicts(path)
    assert_whole(verdict)
    return verdict


def frames_by_tshark(path, port, version):
    """The FCF of each whole frame, as tshark writes it."""
    command = [needs.tool("tshark"), "-r", path, "-d", f"udp.port=={port},t38", "-Y", "t30"]
    command += ["-o", f"t38.use_pre_corrigendum_asn1_specification:{str(not version).upper()}"]
    command += ["-T", "fields", "-e", "t30.FacsimileControl"]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [frame_name(b"\xff\x03" + reverse_bits(bytes([int(fcf)]))) for fcf in text.split()]


def names(verdict):
    return [frame_name(frame.octets) for frame in verdict.result.frames if frame.good]


def test_a_real_call_gives_its_frames_and_its_page(tmp_path):
    (verdict,) = verdicts(needs.shared("data/calls/t38-v17-mr.pcap"))
    assert names(verdict) == ["CSI", "DIS", "TSI", "DCS", "CFR", "EOP", "MCF", "DCN"]
    assert verdict.ok
    assert verdict.with_severity("error") == []
    assert verdict.analysis.call.facts["Caller"] == "198.18.8.211:51328"
    page = tmp_path / "page.tif"
    page.write_bytes(needs.shared("data/calls/t38-v17-mr.page1.tif").read_bytes())
    np.testing.assert_equal(recovered(verdict), fax_tiff.read(page))


@pytest.mark.parametrize("ecm", [False, True])
@pytest.mark.parametrize("version", [0, 1, 2, 3])
def test_each_version_gives_the_pages_and_the_frames_that_tshark_shows(tmp_path, version, ecm):
    path = write_pcap(tmp_path / "c.pcap", udptl(ifp_packets(version, ecm), redundancy=2))
    verdict = assert_one_whole_call(path)
    assert verdict.result.ecm == ecm
    assert names(verdict) == frames_by_tshark(path, 4000, version)


@pytest.mark.realtime
def test_a_capture_that_the_rig_wrote_itself(tmp_path):
    tiff = fax_tiff.write(tmp_path / "in.tif", traffic.pages()[1:])
    caller = traffic.record_rig_call(tiff, tmp_path / "c.pcap", "--t38-version", "3")
    (verdict,) = verdicts(tmp_path / "c.pcap")
    assert (verdict.outcome, verdict.with_severity("error")) == ("ok", [])
    np.testing.assert_equal(recovered(verdict), traffic.pages()[1:])
    assert verdict.analysis.call.facts["Caller"] == caller


@pytest.mark.parametrize("ends", [ENDS, IPV6])
@pytest.mark.parametrize("link", LINKS)
def test_link_layers_and_fragments(tmp_path, link, ends):
    datagrams = udptl(ifp_packets(0, True), redundancy=3, ends=ends)
    assert_one_whole_call(write_pcap(tmp_path / "c", datagrams, link, ">", mtu=100))


@pytest.mark.parametrize("kind", ["pcapng", "nsecpcap", "modpcap"])
def test_other_containers_and_gzip(tmp_path, kind):
    plain, other = write_pcap(tmp_path / "a", udptl(ifp_packets())), tmp_path / "b"
    subprocess.run([needs.tool("editcap"), "-F", kind, plain, other], check=True)
    other.write_bytes(gzip.compress(other.read_bytes()))
    verdict = assert_one_whole_call(other)
    assert verdict.to_json() == verdicts(plain)[0].to_json()


def without(datagrams, lost, every):
    """Lose so many in a row out of each side's `every`, but not at either end."""
    count = {ENDS[0]: 0, ENDS[1]: 0}
    last = {end: sum(datagram.source == end for datagram in datagrams) - every for end in count}
    for datagram in datagrams:
        number = count[datagram.source] = count[datagram.source] + 1
        if not (every < number < last[datagram.source] and number % every < lost):
            yield datagram


@pytest.mark.parametrize(
    "recovery",
    [{"redundancy": 2}, {"parity": (3, 2)}, {"parity": (2, 3), "backwards": True}],
)
@pytest.mark.parametrize(("version", "ecm"), [(0, False), (3, True)])
def test_lost_packets_are_made_good(tmp_path, recovery, version, ecm):
    datagrams = udptl(ifp_packets(version, ecm), **recovery)
    verdict = assert_one_whole_call(write_pcap(tmp_path / "c", without(datagrams, 2, 10)))
    assert "recovered" in verdict.analysis.call.facts["T.38 packets"]
    if "redundancy" in recovery:
        whole = write_pcap(tmp_path / "whole", datagrams)
        assert names(verdict) == frames_by_tshark(whole, 4000, version)


@pytest.mark.parametrize("first", [0, 32768, 65500])
def test_repeats_reordering_and_any_first_number(tmp_path, first):
    jitter = random.Random(1)
    datagrams = 2 * udptl(ifp_packets(0, True), first=first)
    datagrams = [d._replace(time=d.time + jitter.uniform(0, 0.1)) for d in datagrams]
    assert_one_whole_call(write_pcap(tmp_path / "c", datagrams))


@pytest.mark.parametrize("ecm", [False, True])
def test_packets_missing_from_the_capture_are_no_fault_of_the_call(tmp_path, ecm):
    datagrams = udptl(ifp_packets(0, ecm))
    hole = [datagram for datagram in datagrams if len(datagram.payload) > 50][-9:-7]
    path = write_pcap(tmp_path / "c", [datagram for datagram in datagrams if datagram not in hole])
    (verdict,) = verdicts(path)
    assert (verdict.outcome, verdict.findings) == ("ok", [])
    assert [(gap.side, gap.text) for gap in verdict.analysis.gaps] == [
        (Side.CALLER, "2 T.38 packets missing")
    ]
    assert [page.damaged for page in verdict.result.pages] == [False, True]
    np.testing.assert_equal(recovered(verdict)[0], traffic.pages()[0])


@pytest.mark.parametrize("ecm", [False, True])
def test_no_single_missing_packet_brings_blame(tmp_path, ecm):
    datagrams = udptl(ifp_packets(0, ecm))
    small = [datagram for datagram in datagrams if len(datagram.payload) < 12]
    for lost in small[::7]:
        path = write_pcap(tmp_path / "c", [d for d in datagrams if d is not lost])
        (verdict,) = verdicts(path)
        assert verdict.findings == [], lost
        assert verdict.outcome in ("ok", "incomplete"), lost


def test_one_side_only(tmp_path):
    datagrams = udptl(ifp_packets(0, True))
    (sender,) = verdicts(write_pcap(tmp_path / "a", [d for d in datagrams if d.source == ENDS[0]]))
    assert (sender.outcome, sender.findings) == ("incomplete", [])
    np.testing.assert_equal(recovered(sender), traffic.pages())
    (receiver,) = verdicts(
        write_pcap(tmp_path / "b", [d for d in datagrams if d.source == ENDS[1]])
    )
    assert (receiver.outcome, receiver.findings) == ("incomplete", [])
    assert {frame.side for frame in receiver.result.frames} == {Side.ANSWERER}


def test_each_direction_on_ports_of_its_own(tmp_path):
    datagrams = udptl(ifp_packets())
    datagrams = [d._replace(source=(d.source[0], d.source[1] + 2)) for d in datagrams]
    assert_one_whole_call(write_pcap(tmp_path / "c", datagrams))


def test_several_calls_among_other_traffic(tmp_path):
    noise = random.Random(2)
    other_ports = [(address, port + 2) for address, port in ENDS]
    datagrams = [
        *udptl(ifp_packets(0, False)),
        *udptl(ifp_packets(3, True), ends=other_ports, start=2.0),
        *udptl(ifp_packets(0, True), start=ifp_packets(0, False)[-1][0] + 1),
        *(
            traffic.Datagram(n / 50, ("10.0.0.1", n), ("10.0.0.2", 53), noise.randbytes(n % 90))
            for n in range(1, 3000)
        ),
    ]
    found = verdicts(write_pcap(tmp_path / "c", datagrams))
    assert [verdict.result.ecm for verdict in found] == [False, True, True]
    for verdict in found:
        assert_whole(verdict)


def test_a_gateway_that_numbers_afresh_in_mid_call(tmp_path):
    packets = ifp_packets()
    at = next(n for n, (time, _, packet) in enumerate(packets) if time > 9 and packet == b"\x06")
    assert_one_whole_call(write_pcap(tmp_path / "c", udptl(packets[:at]) + udptl(packets[at:])))


def test_rtp_and_t38_on_one_port_with_sip(tmp_path):
    datagrams = [
        sip(0, 0, "INVITE sip:b SIP/2.0", "audio {} RTP/AVP 0"),
        *(rtp(n / 50, ends, n) for n in range(1, 200) for ends in (ENDS, ENDS[::-1])),
        sip(2, 0, "INVITE sip:b SIP/2.0", T38),
        sip(2.1, 1, "SIP/2.0 200 OK", T38),
        *udptl(ifp_packets(), first=32768, start=2.2),
    ]
    verdict = assert_one_whole_call(write_pcap(tmp_path / "c", datagrams))
    assert verdict.analysis.call.facts["To"] == "5550199"


def test_a_refusal_of_t38_is_named(tmp_path):
    datagrams = [sip(0, 0, "INVITE sip:b SIP/2.0", T38), sip(1, 1, "SIP/2.0 488 Not Acceptable")]
    (verdict,) = verdicts(write_pcap(tmp_path / "c", datagrams))
    assert verdict.outcome == "no-fax"
    assert "the answerer refused to change to T.38 (SIP 488" in verdict.diagnosis


def test_a_hang_up_in_mid_page_is_no_gap(tmp_path):
    page = next(t for t, _, packet in ifp_packets() if t > 10 and len(packet) > 50)
    datagrams = [sip(0, 0, "INVITE sip:b SIP/2.0", T38)]
    datagrams += [datagram for datagram in udptl(ifp_packets()) if datagram.time < page + 0.3]
    datagrams.append(sip(page + 0.4, 0, "BYE sip:b SIP/2.0", method="BYE"))
    (verdict,) = verdicts(write_pcap(tmp_path / "c", datagrams))
    assert verdict.outcome == "disconnected"
    assert "The caller hung up" in verdict.diagnosis


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_truncated_file_gives_what_it_holds_and_says_where_it_ends(tmp_path, pack):
    path = write_pcap(tmp_path / "c", udptl(ifp_packets()))
    whole = pack(path.read_bytes())
    path.write_bytes(whole[: len(whole) * 4 // 5 | 1])
    (verdict,) = verdicts(path)
    assert (verdict.outcome, verdict.findings) == ("incomplete", [])
    assert f"The capture ends at {verdict.result.line_seconds:.1f} s" in verdict.diagnosis
    assert "the file is cut short after packet" in verdict.diagnosis
    first, second = recovered(verdict)
    np.testing.assert_equal(first, traffic.pages()[0])
    np.testing.assert_equal(second[:20], traffic.pages()[1][:20])


@pytest.mark.parametrize(
    ("ending", "edition_2002"),
    [("21", False), ("2010", False), ("1040", True), ("1008", True)],
)
def test_fields_without_data_may_share_an_octet_or_not(ending, edition_2002):
    fields = parse_ifp(bytes.fromhex("c003800000ff" + ending), edition_2002).fields
    assert fields == [
        (FieldType.HDLC_DATA, b"\xff"),
        (FieldType.FCS_GOOD, b""),
        (FieldType.HDLC_END, b""),
    ]


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(4, 30_000), st.integers(0, 255)), max_size=200))
def test_a_damaged_file_never_crashes(tmp_path_factory, changes):
    path = write_pcap(tmp_path_factory.getbasetemp() / "fuzz", udptl(ifp_packets(0, True)))
    data = bytearray(path.read_bytes())
    for at, octet in changes:
        data[at % len(data)] = octet
    path.write_bytes(data)
    try:
        for verdict in verdicts(path):
            verdict.to_json()
    except InputError as error:
        assert "\n" not in str(error)


class LiveFrames(list):
    """A sink that keeps the frames."""

    def send_frame(self, octets, good):
        self.append((octets, good))

    def __getattr__(self, name):
        return lambda *arguments: None


@pytest.mark.parametrize("recovery", [{}, {"redundancy": 1}, {"parity": (3, 2)}], ids=str)
def test_a_capture_and_a_live_call_read_the_same_frames_from_a_lossy_stream(tmp_path, recovery):
    chance = random.Random(4)
    sent = [d for d in udptl(ifp_packets(3, True), **recovery) if d.source == ENDS[0]]
    sent = [d for d in sent[:-9] if chance.random() > 0.1] + sent[-9:]
    clock, live = Clock(), LiveFrames()
    receiver = T38Receiver(clock, live, True, lambda: None)
    reader = UdptlReader(clock, receiver.take, receiver.lose)
    for datagram in sent:
        clock.advance(datagram.time)
        reader.add(parse_udptl(datagram.payload))
    clock.advance(clock.now + 10)
    (call,) = read_capture(write_pcap(tmp_path / "c", sent))
    assert [(r.octets, r.good) for r in call.records if isinstance(r, FrameSignal)] == live
    assert sum(good for _, good in live) > 10


@pytest.mark.parametrize("cut", [b"\r\nm=", b"\r\n\r\n", b"q: 1"])
def test_a_sip_message_that_is_cut_short_or_malformed_still_names_the_call(tmp_path, cut):
    invite = sip(0, 0, "INVITE sip:b SIP/2.0\r\nno colon here", T38)
    invite = invite._replace(payload=invite.payload.partition(cut)[0])
    (call,) = read_capture(write_pcap(tmp_path / "c", [invite]))
    assert (call.facts["From"], call.facts["To"], call.has_invite) == ("5550100", "5550199", True)


def test_a_live_call_ignores_a_packet_that_comes_again_much_later():
    clock, heard = Clock(), []
    reader = UdptlReader(clock, heard.append, heard.append)
    for time, number in [(0, 0), (1, 1), (2, 2), (9, 1), (10, 3)]:
        clock.advance(time)
        reader.add(Udptl(number, bytes([2 * number]), []))
    assert heard == [b"\0", b"\2", b"\4", b"\6"]
