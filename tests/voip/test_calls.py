"""Whole faxes between two SIP lines, in virtual time."""

import subprocess

import pytest

from faxemu.analysis.examine import examine
from faxemu.capture.importers import read_capture
from faxemu.capture.writers import PcapWriter
from faxemu.t30.result import Outcome
from faxemu.voip.account import Account, MediaChoice, Recovery
from tests import needs
from tests.t30.harness import rules, scribble
from tests.voip.bench import PAGES, fax

G711, T38 = MediaChoice.G711, MediaChoice.T38
SETTINGS = {
    "t38": {},
    "t38-version-3": {"t38_version": 3, "media": T38},
    "t38-fec": {"recovery": Recovery.FEC},
    "t38-plain": {"recovery": Recovery.NONE},
    "t38-small-datagrams": {"max_datagram": 40},
    "g711": {"media": G711},
    "g711-alaw": {"media": G711, "laws": ("alaw",)},
}


@pytest.mark.parametrize("profile", ["ecm", "basic"])
@pytest.mark.parametrize("name", SETTINGS)
def test_pages_arrive_with_nothing_to_report(name, profile):
    sent, received, pages = fax(PAGES, profile, **SETTINGS[name])
    assert (sent.outcome, received.outcome, pages) == (Outcome.OK, Outcome.OK, PAGES)
    assert rules(sent) | rules(received) == set()
    assert received.addressing["caller_number"] == "5550100"


def test_a_refusal_of_t38_falls_back_on_g711(caplog):
    sent, received, pages = fax(PAGES, accounts=(Account(media=G711), Account()))
    assert (sent.ok, pages) == (True, PAGES)
    assert [f.text for f in received.findings] == [
        "T.38 was refused (SIP 488 Not Acceptable Here); the call goes on in G.711"
    ]
    assert caplog.messages == []


@pytest.mark.parametrize("strict", [0, 1], ids=["caller", "answerer"])
def test_a_refusal_ends_the_call_at_once_if_only_t38_will_do(strict):
    accounts = [Account(media=G711)] * 2
    accounts[strict] = Account(media=T38)
    results = fax(PAGES, accounts=accounts)
    assert results[strict].outcome is Outcome.NO_CARRIER
    assert "T.38 was refused: SIP 488" in results[strict].detail
    assert "BYE" in results[1 - strict].detail
    assert max(result.line_seconds for result in results[:2]) < 10


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("profile", ["ecm", "basic"])
def test_t38_rides_out_loss_and_jitter(profile, seed):
    faults = ["packet-loss:0.05", "jitter:0.06"]
    sent, received, pages = fax(PAGES, profile, faults, seed=seed)
    assert (sent.ok, received.ok, pages) == (True, True, PAGES)
    assert rules(sent) | rules(received) == set()


def test_fec_makes_single_losses_good():
    page = [scribble(3, rows=300)]
    faults = ["packet-loss:0.02"]
    protected = fax(page, "ecm", faults, seed=2, recovery=Recovery.FEC)
    bare = fax(page, "ecm", faults, seed=2, recovery=Recovery.NONE)
    assert protected[2] == page
    assert "loss-beyond-redundancy" in rules(bare[1]) - rules(protected[1])


@pytest.mark.parametrize("seed", [0, 2, 3])  # Some seeds take all three tries of a PPS.
def test_ecm_mends_what_bursts_take_beyond_the_redundancy(seed):
    page = [scribble(3, rows=600)]
    sent, received, pages = fax(page, "ecm", ["packet-loss:0.1", "packet-bursts:5"], seed=seed)
    assert (sent.ok, pages) == (True, page)
    assert "loss-beyond-redundancy" in rules(received)


@pytest.mark.parametrize("seed", range(6))
def test_a_page_that_lost_packets_is_never_called_perfect(seed):
    page = [scribble(seed, rows=400, marks=2)]
    _, received, pages = fax(page, "basic", ["packet-loss:0.02"], seed=seed, recovery=Recovery.NONE)
    good = [record for record in received.pages if not record.damaged]
    assert all(got == page[0] or record.bad_rows for got, record in zip(pages, good, strict=True))


def test_g711_rides_out_jitter_and_some_loss():
    page = [scribble(3, rows=300)]
    faults = ["packet-loss:0.005", "jitter:0.06"]
    sent, received, pages = fax(page, "ecm", faults, seed=1, media=G711)
    assert (sent.ok, pages) == (True, page)
    assert "rtp-lost" in rules(received)


def capture(path, profile, **settings):
    writer = PcapWriter(path)
    fax(PAGES, profile, packets=writer, **settings)
    writer.close()
    return path


@pytest.mark.parametrize("name", ["t38", "t38-fec", "t38-version-3", "g711"])
def test_our_analyser_finds_no_fault_in_our_packets(tmp_path, name):
    [call] = read_capture(capture(tmp_path / "call.pcap", "ecm", **SETTINGS[name]))
    verdict = examine(call)
    assert (verdict.outcome, verdict.findings) == (Outcome.OK, [])


def tshark(path, *arguments):
    checks = [f"-o{protocol}.check_checksum:TRUE" for protocol in ("ip", "udp", "tcp")]
    command = [needs.tool("tshark"), "-n", "-r", path, *checks, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def complaints(path, *options, only="frame"):
    """What tshark cannot read or finds fault with. Four octets are a keep-alive."""
    condition = f'({only}) && (_ws.malformed || _ws.expert.severity >= "warning" || data.len > 4)'
    return tshark(path, *options, "-Y", condition, "-Tfields", "-eframe.number", "-e_ws.expert")


@pytest.mark.parametrize(
    ("name", "profile"), [("t38", "ecm"), ("t38-fec", "basic"), ("t38-version-3", "ecm")]
)
def test_tshark_reads_every_packet(tmp_path, name, profile):
    path = capture(tmp_path / "call.pcap", profile, **SETTINGS[name])
    syntax = f"-ot38.use_pre_corrigendum_asn1_specification:{name != 't38-version-3'}"
    assert complaints(path, syntax) == ""
    listing = tshark(path, syntax)
    for words in ("INVITE", "PT=ITU-T G.711 PCMU", "DIS - ", "DCS - ", "MCF - ", "DCN - ", "BYE"):
        assert words in listing
