"""faxemu on a `sip:` port against Asterisk, Kamailio and rtpengine, pixel for pixel."""

import json
import re
import socket
import subprocess
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import numpy as np
import pytest

from tests import needs
from tests.calls.processes import await_status, faxemu, result_of, running, wait_until
from tests.interop import fax_tiff
from tests.interop.hylafax import Hylafax
from tests.interop.sip_peers import (
    PASSWORD,
    Asterisk,
    kamailio,
    network_namespace,
    rewrite_sdp,
    rtpengine,
    wiretap,
)
from tests.voip.servers import certificate
from tests.voip.test_calls import complaints, tshark

pytestmark = pytest.mark.realtime

ASTERISK = "sip:alice@127.0.0.1:5060"
KAMAILIO = "sip:alice@127.0.0.1:5070"
PAGE = fax_tiff.strip_of_chart(3, rows=120)
NOT_FROM_PEERS = "!(udp.srcport in {5060, 5070, 10000..12099}) && !(tcp.srcport in {5060, 5070})"


@pytest.fixture(autouse=True)
def _isolated(monkeypatch):
    monkeypatch.setenv("FAXEMU_SIP_PASSWORD", PASSWORD)
    with network_namespace():
        yield


def send(folder, port, *options, number="100"):
    page = fax_tiff.write(folder / "page.tif", [PAGE])
    options = ["--number", number, "--capture", folder / "sent.pcap", "--json", *options]
    with faxemu("send", page, "--port", port, *options) as process:
        return result_of(process)


@contextmanager
def receiving(folder, port, *options, ready="registered"):
    """The block begins once it can be called. It gives a function that awaits the first call's
    record, and moves its fax to in.tif."""
    inbox = folder / "inbox"

    def end():
        wait_until(lambda: any(inbox.glob("*.json")), 180)
        process.terminate()
        assert process.wait(30) == 0
        for fax in inbox.glob("*.tif"):
            fax.rename(folder / "in.tif")
        return json.loads(next(inbox.glob("*.json")).read_text())

    options = ["-o", inbox, "--capture", folder / "received.pcap", *options]
    with faxemu("receive", "--port", port, *options, stderr=subprocess.PIPE) as process:
        await_status(process, ready)
        yield end


def check_capture(path, media):
    """tshark finds nothing wrong in what we sent, and sees the page go by the media expected."""
    assert complaints(path, only=NOT_FROM_PEERS) == ""
    assert ("DCN - " in tshark(path)) == (media == "T38")
    assert PASSWORD.encode() not in path.read_bytes()
    assert not re.search(rb'response="0*[1-9a-f]', path.read_bytes())


def rules(result):
    return {finding["rule"] for finding in result["findings"]}


def account(folder, text):
    (folder / "trunk.toml").write_text(f'version = 1\nuser = "alice"\n{text}')
    return f"sip:{folder}/trunk.toml"


# Asterisk's settings, our options, the media that result, and whether we ask for T.38 in vain.
CASES = {
    "t38-ecm": ({}, [], "T38", False),
    "t38-no-ecm-after-v8": ({"ecm": False}, ["--profile", "super-g3"], "T38", False),
    "g711": ({"t38": False}, ["--media", "g711"], "audio", False),
    "refused-by-asterisk": ({"t38": False, "ecm": False}, [], "audio", True),
}


@pytest.mark.parametrize("name", CASES)
def test_to_asterisk(tmp_path, name):
    settings, options, media, is_refused = CASES[name]
    with Asterisk(tmp_path, **settings) as asterisk:
        result = send(tmp_path, ASTERISK, *options)
        assert (result["outcome"], result["ecm"]) == ("ok", settings.get("ecm", True)), result
        assert asterisk.result() == ("SUCCESS", media, 1)
    assert np.array_equal(fax_tiff.read(asterisk.received), [PAGE])
    assert ("t38-refused" in rules(result)) == is_refused
    check_capture(tmp_path / "sent.pcap", media)


@pytest.mark.parametrize("name", CASES)
def test_from_asterisk(tmp_path, name):
    settings, options, media, is_refused = CASES[name]
    with Asterisk(tmp_path, **settings) as asterisk, receiving(tmp_path, ASTERISK, *options) as end:
        fax_tiff.write(asterisk.page, [PAGE])
        asterisk.send()
        result = end()
        assert (result["outcome"], result["ecm"]) == ("ok", settings.get("ecm", True)), result
        assert asterisk.result() == ("SUCCESS", media, 1)
    assert np.array_equal(fax_tiff.read(tmp_path / "in.tif"), [PAGE])
    assert ("t38-refused" in rules(result)) == is_refused
    check_capture(tmp_path / "received.pcap", media)


def test_we_refuse_asterisks_offer_of_t38(tmp_path):
    with Asterisk(tmp_path) as asterisk:
        assert send(tmp_path, ASTERISK, "--media", "g711")["outcome"] == "ok"
        assert asterisk.result() == ("SUCCESS", "audio", 1)
    assert np.array_equal(fax_tiff.read(asterisk.received), [PAGE])
    assert "488 Not Acceptable" in tshark(tmp_path / "sent.pcap", "-Ysip")


def test_to_asterisk_over_tcp_with_fec_after_a_busy_number(tmp_path):
    port = account(tmp_path, 'server = "127.0.0.1"\ntransport = "tcp"\nrecovery = "fec"')
    with Asterisk(tmp_path, recovery="fec") as asterisk:
        assert send(tmp_path, port)["outcome"] == "ok"
        assert asterisk.result() == ("SUCCESS", "T38", 1)
        check_capture(tmp_path / "sent.pcap", "T38")
        assert "fec-info" in tshark(tmp_path / "sent.pcap", "-V", "-Yt38")
        (tmp_path / "sent.pcap").unlink()
        busy = send(tmp_path, port, number="486")
    assert (busy["outcome"], "SIP 486 Busy Here" in busy["detail"]) == ("busy", True)
    assert np.array_equal(fax_tiff.read(asterisk.received), [PAGE])


def encrypted_asterisk(folder, names="IP:127.0.0.1", endpoint=("media_encryption=sdes",)):
    """Asterisk with a certificate from a private authority, and an account that trusts that."""
    own = certificate(folder, "asterisk", names, issuer=certificate(folder, "ca"))
    port = account(folder, 'server = "127.0.0.1"\ntransport = "tls"\nca_file = "ca.pem"')
    return Asterisk(folder, certificate=own, endpoint=endpoint), port


def check_wire_is_encrypted(path):
    """tshark finds no SIP and no fax, and the audio is noise, which G.711 of a fax never is."""
    guess = "--enable-heuristic=rtp_udp"
    assert tshark(path, guess, "-Ysip || sdp || t38 || t30") == ""
    assert b"SIP/2.0" not in path.read_bytes()
    for way in ("src", "dst"):
        only = f"-Yrtp && !icmp && udp.{way}port in {{10000..10999}}"
        audio = bytes.fromhex(
            tshark(path, guess, only, "-Tfields", "-ertp.payload").replace(":", "")
        )
        assert len(zlib.compress(audio)) > len(audio) > 10 * 8000


def test_to_asterisk_over_tls_with_srtp(tmp_path):
    asterisk, port = encrypted_asterisk(tmp_path)
    with asterisk, wiretap(tmp_path / "wire.pcap"):
        result = send(tmp_path, port)
        assert result["outcome"] == "ok", result
        assert asterisk.result() == ("SUCCESS", "audio", 1)
    assert np.array_equal(fax_tiff.read(asterisk.received), [PAGE])
    check_wire_is_encrypted(tmp_path / "wire.pcap")
    capture = (tmp_path / "sent.pcap").read_bytes()
    assert len(set(re.findall(rb"inline:(\S{40})", capture))) == 1  # Both keys are blanked.


def test_from_asterisk_over_tls_with_srtp(tmp_path):
    asterisk, port = encrypted_asterisk(tmp_path)
    with asterisk, wiretap(tmp_path / "wire.pcap"), receiving(tmp_path, port) as end:
        fax_tiff.write(asterisk.page, [PAGE])
        asterisk.send()
        result = end()
        assert result["outcome"] == "ok", result
        assert asterisk.result() == ("SUCCESS", "audio", 1)
    assert np.array_equal(fax_tiff.read(tmp_path / "in.tif"), [PAGE])
    check_wire_is_encrypted(tmp_path / "wire.pcap")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"names": "DNS:other.test"}, "TLS certificate was refused"), ({"endpoint": ()}, "488")],
    ids=["wrong-certificate", "no-srtp"],
)
def test_an_asterisk_that_is_not_safe_gets_no_fax(tmp_path, settings, cause):
    asterisk, port = encrypted_asterisk(tmp_path, **settings)
    with asterisk:
        result = send(tmp_path, port)
    assert result["outcome"] != "ok" and cause in result["detail"], result
    assert tshark(tmp_path / "sent.pcap", "-Yudp") == ""


def test_asterisk_reads_our_prack_and_our_dtmf(tmp_path):
    with Asterisk(tmp_path, endpoint=["100rel=required", "dtmf_mode=rfc4733"]) as asterisk:
        result = send(tmp_path, ASTERISK, number="200,4*77")
        assert result["outcome"] == "ok", result
        assert asterisk.result() == ("SUCCESS", "T38", 1)
        assert ": DIGITS 4*77" in asterisk.log()
    assert np.array_equal(fax_tiff.read(asterisk.received), [PAGE])
    assert tshark(tmp_path / "sent.pcap", '-Ysip.CSeq.method == "PRACK" && sip.Status-Code == 200')
    assert tshark(tmp_path / "sent.pcap", "-Ysip.Status-Code == 488") == ""
    check_capture(tmp_path / "sent.pcap", "T38")


def test_from_asterisk_while_registered_with_kamailio(tmp_path):
    with (
        kamailio(tmp_path),
        Asterisk(tmp_path, callee=KAMAILIO) as asterisk,
        receiving(tmp_path, KAMAILIO) as end,
    ):
        fax_tiff.write(asterisk.page, [PAGE])
        asterisk.send()
        result = end()
    assert (result["outcome"], result["addressing"]["caller_number"]) == ("ok", "5550123"), result
    assert np.array_equal(fax_tiff.read(tmp_path / "in.tif"), [PAGE])
    check_capture(tmp_path / "received.pcap", "T38")


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_between_two_of_us_through_kamailio_with_sha_256(tmp_path, transport):
    suffix = f"@127.0.0.1:5070;transport={transport}"
    with kamailio(tmp_path, "SHA-256"), receiving(tmp_path, f"sip:200{suffix}") as end:
        assert send(tmp_path, f"sip:alice{suffix}", number="200")["outcome"] == "ok"
        assert end()["outcome"] == "ok"
    assert np.array_equal(fax_tiff.read(tmp_path / "in.tif"), [PAGE])
    routed = tshark(tmp_path / "sent.pcap", "-Ysip.Route || sip.auth.algorithm", "-V")
    assert "SHA-256" in routed and "Route: <sip:127.0.0.1:5070" in routed


@contextmanager
def gateway(listen, target, conversion):
    """A SIP relay between one caller and `target`, which has rtpengine convert their media.

    With "force" the caller's audio becomes T.38. With "decode" its T.38 does the reverse, once it
    has asked for that.
    """
    relay = socket.socket(type=socket.SOCK_DGRAM)
    relay.bind(listen)
    relay.settimeout(0.2)
    stop, rewritten = threading.Event(), {}

    def convert(head, body):
        command, flag = ("answer", None) if head.startswith("SIP/") else ("offer", conversion)
        if conversion == "decode" and not rewritten and "m=image" not in body:
            return body
        if body not in rewritten:
            rewritten[body] = rewrite_sdp(command, body, flag)
        return rewritten[body]

    def run():
        caller = None
        while not stop.is_set():
            with suppress(TimeoutError):
                data, source = relay.recvfrom(65535)
                caller = caller if source == target else source
                head, _, body = data.decode().partition("\r\n\r\n")
                body = body and convert(head, body)
                head = re.sub(r"(?i)(Content-Length:) *\d+", rf"\1 {len(body)}", head)
                head = re.sub(
                    r"(Contact: <sip:(\w+@)?)[^>;]*", rf"\g<1>{listen[0]}:{listen[1]}", head
                )
                relay.sendto(
                    f"{head}\r\n\r\n{body}".encode(), caller if source == target else target
                )

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        relay.close()


@pytest.mark.parametrize("profile", ["ecm", "basic"])
def test_our_g711_to_our_t38_through_rtpengine(tmp_path, profile):
    """rtpengine makes T.38 of the caller's audio, so both of our media meet its modems."""
    listen = ["--sip-listen", "127.0.0.1:5062", "--profile", profile]
    with (
        rtpengine(tmp_path),
        gateway(("127.0.0.1", 5070), ("127.0.0.1", 5062), "force"),
        receiving(tmp_path, "sip:", *listen, ready="waiting") as end,
    ):
        result = send(tmp_path, KAMAILIO, "--media", "g711")
        assert result["outcome"] == "ok", result
        assert end()["outcome"] == "ok"
    assert np.array_equal(fax_tiff.read(tmp_path / "in.tif"), [PAGE])
    check_capture(tmp_path / "sent.pcap", "audio")
    check_capture(tmp_path / "received.pcap", "T38")


@pytest.mark.parametrize("profile", ["ecm", "basic"])
def test_our_t38_to_our_g711_through_rtpengine(tmp_path, profile):
    """The page goes into the gateway as T.38, so it must come at the pace of a modem."""
    listen = ["--sip-listen", "127.0.0.1:5062", "--profile", profile, "--media", "g711"]
    with (
        rtpengine(tmp_path),
        gateway(("127.0.0.1", 5070), ("127.0.0.1", 5062), "decode"),
        receiving(tmp_path, "sip:", *listen, ready="waiting") as end,
    ):
        result = send(tmp_path, KAMAILIO, "--media", "t38")
        assert result["outcome"] == "ok", result
        assert end()["outcome"] == "ok"
    assert np.array_equal(fax_tiff.read(tmp_path / "in.tif"), [PAGE])
    check_capture(tmp_path / "sent.pcap", "T38")


def answer_invite(peer, media):
    """Accept the next INVITE with this media description, and return it."""
    text = ""
    while not text.startswith("INVITE") or f"m={media.split()[0]}" not in text:
        data, source = peer.recvfrom(65535)
        text = data.decode()
    fields = re.findall(r"^(?:Via|From|To|Call-ID|CSeq): .*\n", text, re.M)
    head = re.sub(r"(To: .*>)\r", r"\1;tag=1\r", "".join(fields))
    peer.sendto(f"SIP/2.0 200 OK\r\n{head}\r\nc=IN IP4 127.0.0.1\r\nm={media}\r\n".encode(), source)
    return text


@pytest.mark.parametrize("version", [1, 3])
def test_later_versions_of_t38_to_spandsp(tmp_path, version):
    """Asterisk has only version 0. spandsp speaks the syntax of 2002 even in version 1."""
    needs.library("spandsp")
    rig, received = needs.shared("rig/spandsp-rig"), tmp_path / "in.tif"
    port = account(tmp_path, f'server = "127.0.0.1"\nmedia = "t38"\nt38_version = {version}')
    with socket.socket(type=socket.SOCK_DGRAM) as peer, ThreadPoolExecutor(1) as pool:
        peer.bind(("127.0.0.1", 5060))
        peer.settimeout(60)
        sending = pool.submit(send, tmp_path, port)
        answer_invite(peer, "audio 4000 RTP/AVP 0")
        offer = answer_invite(peer, f"image 4002 udptl t38\r\na=T38FaxVersion:{version}")
        ends = [
            "--listen",
            "127.0.0.1:4002",
            "--peer",
            "127.0.0.1:" + offer.split("m=image")[1].split()[0],
        ]
        with running(
            rig, "t38", *ends, "--t38-version", version, "--ecm", "--receive", received
        ) as far:
            assert result_of(far)["ok"]
        result = sending.result()
    assert (result["outcome"], "t38-other-syntax" in rules(result)) == ("ok", version == 1)
    assert np.array_equal(fax_tiff.read(received), [PAGE])


def test_hylafax_to_asterisk_through_our_modem(tmp_path):
    link, page = tmp_path / "modem", fax_tiff.write(tmp_path / "page.tif", [PAGE])
    options = ["--link", link, "--sip", ASTERISK, "--calls", 1, "--json"]
    with Asterisk(tmp_path) as asterisk, faxemu("modem", *options) as modem:
        wait_until(link.exists)
        with Hylafax(link) as hylafax:
            assert hylafax.send(page, "100")
        assert asterisk.result() == ("SUCCESS", "T38", 1)
        [call] = result_of(modem)["calls"]
    assert (call["outcome"], call["ecm"]) == ("ok", True)
    assert np.array_equal(fax_tiff.read(asterisk.received), [PAGE])


def test_asterisk_to_hylafax_through_our_modem(tmp_path):
    link = tmp_path / "modem"
    with (
        Asterisk(tmp_path) as asterisk,
        faxemu("modem", "--link", link, "--sip", ASTERISK) as modem,
    ):
        assert any("registered" in line for line in modem.stdout)
        with Hylafax(link) as hylafax, hylafax.answering():
            fax_tiff.write(asterisk.page, [PAGE])
            asterisk.send()
            assert np.array_equal(fax_tiff.read(hylafax.received()), [PAGE])
        assert asterisk.result() == ("SUCCESS", "T38", 1)


def test_a_conformance_scenario_against_asterisk(tmp_path):
    options = ["--port", ASTERISK, "--number", "100", "--role", "receiver", "--json"]
    with Asterisk(tmp_path), faxemu("conform", "receiver/ecm/lose-the-first", *options) as process:
        assert process.wait(180) == 0, process.stdout.read()
