"""Testing a SIP fax service with the `fax_rig` fixture:  pytest examples/test_my_fax_service.py

The service here is Asterisk, as Debian and Ubuntu package it. Put yours in `FaxService`.
"""

import shutil
import socket
import subprocess
from pathlib import Path

import pytest
from PIL import Image, ImageDraw, ImageSequence

# This loses the first of two MCFs. Try "lose:MCF:2" to see a failure report: Asterisk 16 hangs up
# on the repeated PPS-EOP that follows.
BAD_LINE = ["lose:MCF", "packet-loss:0.05"]


def test_it_sends_over_a_bad_line(fax_rig, service, note):
    rig = fax_rig("ecm", sip=True, media="t38", faults=BAD_LINE)

    service.send(note, rig.port)

    call = rig.wait()
    assert call.ok and service.result() == "SUCCESS T38"
    assert call.faults_struck == ["lose:MCF"]
    assert pixels(call.result.files[0]) == pixels(note)


def test_it_receives_over_a_bad_line(fax_rig, service, note):
    rig = fax_rig("ecm", sip=True, media="t38", faults=BAD_LINE)

    rig.call_with(note, port=f"sip:rig@{service.address}", number="100")

    call = rig.wait()
    assert call.ok and service.result() == "SUCCESS T38"
    assert call.faults_struck == ["lose:MCF"]
    assert pixels(service.received) == pixels(note)


def pixels(path):
    with Image.open(path) as file:
        return [(page.size, page.convert("1").tobytes()) for page in ImageSequence.Iterator(file)]


@pytest.fixture
def note(tmp_path):
    """Two short pages that are already of fax width and resolution."""
    first, second = (Image.new("1", (1728, 200), "white") for _ in range(2))
    ImageDraw.Draw(first).text((100, 60), "Is this thing on?", font_size=64)
    ImageDraw.Draw(second).text((100, 60), "It is.", font_size=64)
    options = {"dpi": (204, 196), "compression": "group4", "append_images": [second]}
    first.save(tmp_path / "note.tif", save_all=True, **options)
    return tmp_path / "note.tif"


@pytest.fixture
def service(tmp_path_factory):
    if not shutil.which("asterisk"):
        pytest.skip("this example needs Asterisk")
    service = FaxService(tmp_path_factory.mktemp("pbx"))
    with service.process:
        try:
            service.read_until("Asterisk Ready")
            yield service
        finally:
            service.process.kill()


class FaxService:
    """An Asterisk of the test's own, on a free port of 127.0.0.1. Number 100 receives a fax."""

    def __init__(self, folder):
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            self.address = f"127.0.0.1:{probe.getsockname()[1]}"
        self.outgoing, self.received = folder / "outgoing.tif", folder / "received.tif"
        prefix = Path(shutil.which("asterisk")).parents[1]
        modules = [*prefix.glob("lib/asterisk/modules"), *prefix.glob("lib/*/asterisk/modules")]
        places = {"folder": folder, "prefix": prefix, "modules": modules[0], "service": self}
        for name, text in CONFIGURATION.items():
            (folder / f"{name}.conf").write_text(text.format(**places))
        self._command = ["asterisk", "-C", folder / "asterisk.conf"]
        self.process = subprocess.Popen(
            [*self._command, "-fnv"], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True
        )

    def send(self, page, port):
        shutil.copy(page, self.outgoing)
        order = f"channel originate PJSIP/rig/{port} extension send@fax"
        subprocess.run([*self._command, "-rx", order], check=True)

    def result(self):
        """Wait for a call to end, and return Asterisk's status and mode."""
        return self.read_until("RESULT=")

    def read_until(self, words):
        for line in self.process.stdout:
            if words in line:
                return line.partition(words)[2].strip()
        pytest.fail(f"Asterisk ended without saying {words!r}")


MODULES = """
    res_timing_timerfd res_sorcery_config res_sorcery_memory res_sorcery_astdb res_pjproject
    res_pjsip res_pjsip_session res_pjsip_pubsub res_pjsip_sdp_rtp res_pjsip_t38
    res_pjsip_endpoint_identifier_user res_rtp_asterisk chan_pjsip res_fax res_fax_spandsp
    codec_ulaw codec_alaw pbx_config res_clioriginate app_verbose
"""
FOLDERS = ["etc", "varlib", "db", "key", "cache", "spool", "run", "log"]
CONFIGURATION = {
    "asterisk": "[directories]\nastmoddir={modules}\nastdatadir={prefix}/share/asterisk\n"
    + "".join(f"ast{name}dir={{folder}}\n" for name in FOLDERS),
    "modules": "[modules]\nautoload=no\n" + "".join(f"load={x}.so\n" for x in MODULES.split()),
    "pjsip": """
        [udp]
        type=transport
        bind={service.address}
        [rig]
        type=endpoint
        context=fax
        allow=!all,ulaw,alaw
        media_address=127.0.0.1
        bind_rtp_to_media_address=yes
        t38_udptl=yes
        t38_udptl_ec=redundancy
    """,
    "extensions": """
        [fax]
        exten => 100,1,Answer()
        same => n,ReceiveFAX({service.received})
        exten => send,1,SendFAX({service.outgoing})
        exten => h,1,Verbose(0,RESULT=${{FAXSTATUS}} ${{FAXMODE}})
    """,
}
