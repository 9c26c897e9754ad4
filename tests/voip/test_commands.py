"""The commands on SIP lines: `loopback` in virtual time, and the rest on loopback sockets."""

import json
import random
import re
import socket
import subprocess
import sys
import textwrap

import numpy as np
import pytest
from PIL import Image, ImageDraw

import faxemu as package
from faxemu.errors import InputError, PortError
from faxemu.t30.result import Outcome
from firmware_sim import loopback
from tests.calls.processes import faxemu, result_of, wait_until
from tests.interop import fax_tiff
from tests.t30.harness import scribble
from tests.voip.load import load


@pytest.fixture
def colour_page(tmp_path):
    image = Image.new("RGB", (1728, 400), "white")
    draw = ImageDraw.Draw(image)
    draw.rectangle((100, 40, 900, 200), fill=(250, 220, 90))
    draw.text((140, 80), "Fax over SIP", fill=(200, 20, 20), font_size=80)
    draw.text((140, 260), "in colour, as MRC", fill="black", font_size=60)
    image.save(tmp_path / "page.png", dpi=(200, 200))
    return tmp_path / "page.png"


def pixels(path):
    with Image.open(path) as image:
        return np.array(image)


@pytest.mark.parametrize(
    "options",
    [{"media": "t38"}, {"media": "g711"}, {"faults": ["packet-loss:0.05", "jitter:0.06"]}],
    ids=["t38", "g711", "lossy"],
)
def test_loopback_by_sip_brings_the_same_colour_page(tmp_path, colour_page, options):
    loopback(colour_page, tmp_path / "analogue.png")
    result = loopback(colour_page, tmp_path / "sip.png", capture=tmp_path / "call.pcap", **options)
    assert (result.ok, result.pages[0].coding) == (True, "mrc")
    assert np.array_equal(pixels(result.files[0]), pixels(next(tmp_path.glob("analogue*.png"))))
    assert b"m=audio" in (tmp_path / "call.pcap").read_bytes()


@pytest.mark.parametrize(
    ("call", "options", "complaint"),
    [
        (loopback, {"media": "t38", "faults": ["noise:20"]}, "noise is in .* use --media g711"),
        (package.send, {"port": "loop://", "number": "1", "media": "t38"}, "needs a sip: port"),
        (package.send, {"port": "sip:", "sip_listen": "0", "number": "1"}, "needs a server"),
        (package.send, {"port": "sip:127.0.0.1:9", "number": "5550199,!12"}, "follow a pause"),
    ],
)
def test_what_cannot_work_is_refused_before_any_call(
    tmp_path, colour_page, call, options, complaint
):
    arguments = [colour_page, tmp_path / "out.png"] if call is loopback else [colour_page]
    with pytest.raises((InputError, PortError), match=complaint):
        call(*arguments, capture=tmp_path / "call.pcap", **options)
    assert not (tmp_path / "call.pcap").exists()


def test_a_port_that_is_taken(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        with pytest.raises(PortError, match=r"cannot listen for SIP on 127\.0\.0\.1:\d+: Address"):
            package.receive(
                tmp_path / "in.tif", port="sip:", sip_listen=str(taken.getsockname()[1])
            )


@pytest.mark.realtime
def test_a_server_that_refuses_the_connection(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        port = f"sip:alice@127.0.0.1:{closed.getsockname()[1]};transport=tcp"
        with pytest.raises(PortError, match=r"could not register alice .* Connection refused"):
            package.receive(tmp_path / "in.tif", port=port)
        page = fax_tiff.write(tmp_path / "page.tif", [fax_tiff.strip_of_chart(1, 20)])
        result = package.send(page, port=port, number="1")
    assert result.outcome is Outcome.NO_DIAL_TONE and "Connection refused" in result.detail


def listening_port(lines):
    return next(int(m[1]) for line in lines if (m := re.search(r"for SIP on .*:(\d+)", line)))


def send_junk(port):
    rng = random.Random(1)
    with socket.socket(type=socket.SOCK_DGRAM) as datagrams:
        for size in (0, 1, 40, 1400, 20000):
            datagrams.sendto(rng.randbytes(size), ("127.0.0.1", port))
    for data in (b"", b"GET / HTTP/1.0\r\n\r\n", b"INVITE sip:", rng.randbytes(20000)):
        with socket.create_connection(("127.0.0.1", port)) as stream:
            stream.sendall(data)


@pytest.mark.realtime
@pytest.mark.parametrize(("media", "transport"), [("t38", "udp"), ("g711", "tcp")])
def test_a_colour_page_between_two_processes(tmp_path, colour_page, media, transport):
    loopback(colour_page, tmp_path / "analogue.png")
    options = ["--once", "-o", tmp_path / "sip.png", "--sip-listen", "127.0.0.1:0"]
    with faxemu("receive", "--port", "sip:", *options, stderr=subprocess.PIPE) as receiver:
        port = listening_port(receiver.stderr)
        send_junk(port)
        name = f"sip:alice@127.0.0.1:{port};transport={transport}"
        result = package.send(colour_page, port=name, number="+15550199", media=media)
        assert (result.ok, result.pages[0].coding) == (True, "mrc"), result.detail
        assert receiver.wait(60) == 0
        assert ("T.38 version 0" in receiver.stderr.read()) == (media == "t38")
    by_sip, by_line = (pixels(next(tmp_path.glob(f"{n}*.png"))) for n in ("sip", "analogue"))
    assert np.array_equal(by_sip, by_line)


@pytest.mark.realtime
def test_a_replay_to_a_class_2_modem_on_a_lossy_sip_line(tmp_path):
    page = fax_tiff.strip_of_chart(2, 60)
    record, link = tmp_path / "call.faxcap", tmp_path / "modem"
    document = fax_tiff.write(tmp_path / "page.tif", [page])
    loopback(document, tmp_path / "first.tif", sender="basic", capture=record)
    options = ["--sip", "sip:", "--sip-listen", 0, "--fault", "packet-loss:0.03", "--calls", 1]
    answer = ["receive", "--once", "--port", link, "--class", "2.0", "-o", tmp_path / "in.tif"]
    with faxemu("modem", "--link", link, *options, "--json", stderr=subprocess.PIPE) as modem:
        name = f"sip:127.0.0.1:{listening_port(modem.stderr)}"
        wait_until(link.exists)
        with faxemu(*answer, stderr=subprocess.PIPE) as receiver:
            assert any("waiting" in line for line in receiver.stderr)
            options = ["--port", name, "--number", 1, "--capture", tmp_path / "replay.pcap"]
            with faxemu("replay", record, *options, "--json") as replay:
                assert result_of(replay)["outcome"] == "ok"
            assert receiver.wait(60) == 0
        [call] = json.loads(modem.communicate(timeout=60)[0])["calls"]
    assert call["outcome"] == "ok" and b"INVITE" in (tmp_path / "replay.pcap").read_bytes()
    assert [fault["spec"] for fault in call["injected"]] == ["packet-loss:0.03"]
    assert np.array_equal(fax_tiff.read(tmp_path / "in.tif"), [page])


@pytest.mark.realtime
def test_many_calls_in_one_process():
    assert load("t38", 20, [scribble(seed) for seed in range(20)]) == (20, 20)


WITHOUT_THE_SIMULATOR = """
    import queue, sys, threading
    from concurrent.futures import ThreadPoolExecutor

    sys.modules["firmware_sim"] = None  # Importing it now raises ImportError.
    import faxemu

    def listening(function, *arguments, **keywords):
        said = queue.Queue()
        keywords |= {"port": "sip:", "sip_listen": "127.0.0.1:0", "progress": said.put}
        job = pool.submit(function, *arguments, **keywords)
        while "listening for SIP" not in (line := said.get(timeout=60)):
            pass
        return job, {"port": f"sip:{line.split()[-1]}", "number": "1"}

    def serve(**keywords):
        return next(faxemu.serve("inbox", offer="page.tif", **keywords))

    interval, stop = sys.getswitchinterval(), threading.Event()
    with ThreadPoolExecutor(4) as pool:
        try:
            receiver, to_receiver = listening(faxemu.receive, "received.tif", stop=stop)
            service, to_service = listening(serve, stop=stop)
            sender = pool.submit(faxemu.send, "page.tif", media="g711", **to_receiver)
            results = [faxemu.poll("polled.tif", **to_service)]
            results += [job.result() for job in (sender, receiver, service)]
        finally:
            stop.set()
    assert all(result.ok for result in results), results
    assert sys.getswitchinterval() == interval
"""


@pytest.mark.realtime
def test_calls_on_four_threads_without_firmware_sim(tmp_path):
    page = fax_tiff.strip_of_chart(1, 40)
    fax_tiff.write(tmp_path / "page.tif", [page])
    program = textwrap.dedent(WITHOUT_THE_SIMULATOR)
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True, timeout=180)
    for name in ("received.tif", "polled.tif"):
        assert np.array_equal(fax_tiff.read(tmp_path / name), [page])


def test_probe_describes_the_line_and_no_modem():
    with faxemu("probe", "--port", "sip:alice@127.0.0.1:9", "--json") as probe:
        found = result_of(probe)
    assert found["identity"] == "alice at 127.0.0.1:9 over UDP; T.38 or G.711"
    assert (found["ok"], found["mrc"], found["classes"], found["v34"]) == (True, True, [], True)
