"""Logs of the real HylaFAX and libspandsp, as they are written and as people pass them on."""

import functools
import html
import quopri
import re
import subprocess
import tempfile
import textwrap
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from faxemu.analysis.examine import examine
from faxemu.capture.importers import read_capture
from faxemu.errors import InputError
from faxemu.findings import Side
from faxemu.t30.frames import frame_name
from tests import needs
from tests.capture import traffic
from tests.interop import fax_tiff
from tests.interop.hylafax import Hylafax, wait_for

LOGS = Path(__file__).parent / "logs"
EVERYTHING = "0x7FFFFF"
PLAIN = "CSI DIS TSI DCS CFR MPS MCF EOP MCF DCN"


def verdicts(tmp_path, log):
    (tmp_path / "log").write_bytes(log if isinstance(log, bytes) else log.encode())
    return [examine(call) for call in read_capture(tmp_path / "log")]


def frames(verdict):
    return [(frame.side, frame.octets) for frame in verdict.result.frames]


def names(verdict):
    found = (frame_name(octets) for _, octets in frames(verdict))
    return " ".join(name for name in found if name not in ("FCD", "RCP"))


def recovered(verdict):
    return [received.page.image.to_array() for _, received in verdict.analysis.decode()]


@functools.cache
def spandsp_log(ecm):
    """The lines of both ends of a call, each after the word "sender" or "receiver"."""
    needs.library("spandsp")
    with tempfile.TemporaryDirectory() as folder:
        tiff = fax_tiff.write(Path(folder, "in.tif"), traffic.pages())
        command = [needs.shared("rig/spandsp-rig"), "bench", tiff, "--verbose", "--path", "audio"]
        command += ["--output", Path(folder, "out.tif"), "--ecm" if ecm else "--no-ecm"]
        return subprocess.run(command, capture_output=True, text=True, check=True).stderr


def hosted(prefix, ecm=True):
    """The log as a PBX writes it, over midnight. Each end has a channel of its own."""
    for number, line in enumerate(spandsp_log(ecm).splitlines()):
        tag, _, message = line.partition(" ")
        minutes, seconds = divmod(86390 + number // 20, 60)
        time = f"{minutes // 60 % 24:02}:{minutes % 60:02}:{seconds:02}"
        yield prefix.format(time=time, channel=len(tag)) + f"FLOW T.30 {message}\n"


PREFIXES = {
    "Asterisk": "[Jul 26 {time}] FAX[298027{channel}][C-00000011] res_fax.c: ",
    "Asterisk console": "[2024-07-26 {time}.120] \x1b[1;37mFAX\x1b[0m[2980{channel}][C-00000011]: "
    "\x1b[1;37mres_fax.c\x1b[0m:1052 \x1b[1;37mast_fax_log\x1b[0m: ",
    "FreeSWITCH": "0000000{channel}-1111-4222-8333-444444444444 2023-09-13 {time}.039206 86.07% "
    "[DEBUG] mod_spandsp_fax.c:302 ",
}


@pytest.mark.parametrize("ecm", [False, True])
def test_both_ends_of_a_spandsp_call_tell_the_same_story(tmp_path, ecm):
    first, second = verdicts(tmp_path, spandsp_log(ecm))
    assert frames(first) == frames(second)
    assert frames(first)[0][0] is Side.ANSWERER
    assert names(first) == (PLAIN.replace("MPS", "PPS").replace("EOP", "PPS") if ecm else PLAIN)
    for verdict in first, second:
        assert (verdict.outcome, verdict.findings, len(verdict.result.pages)) == ("ok", [], 2)
        if ecm:
            np.testing.assert_equal(recovered(verdict), traffic.pages())


@pytest.mark.parametrize("host", PREFIXES)
def test_two_channels_of_a_pbx_twice_over(tmp_path, host):
    bare = verdicts(tmp_path, spandsp_log(True))[0]
    found = verdicts(tmp_path, "".join(hosted(PREFIXES[host])) * 2)
    assert [frames(verdict) for verdict in found] == [frames(bare)] * 4
    assert host.split()[0] in found[0].analysis.call.facts["Logged by"]
    assert 10 < found[0].result.line_seconds < 60


def wrapped(text, indent=""):
    lines = (textwrap.wrap(line, 72, break_on_hyphens=False) for line in text.splitlines())
    return "".join(f"{indent}{piece}\n" for pieces in lines for piece in pieces)


MANGLES = {
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: f"Grüße\n{text}".replace(" ", "\xa0").encode("cp1252"),
    "wrapped": wrapped,
    "quoted": lambda text: f"Hello,\n\nOn Monday you wrote:\n{wrapped(text, '> > ')}\nThanks\n",
    "quoted-printable": lambda text: quopri.encodestring(text.encode()),
    "web page": lambda text: html.escape(text).replace("  ", "&nbsp; "),
    "double spaced": lambda text: text.replace("\n", " \n\n\t"),
}


@pytest.mark.parametrize("mangle", MANGLES)
@pytest.mark.parametrize("log", ["FreeSWITCH", "hylafax-send.log", "hylafax-receive-brief.log"])
def test_a_pasted_log_reads_like_a_clean_one(tmp_path, log, mangle):
    text = "".join(hosted(PREFIXES[log])) if log in PREFIXES else (LOGS / log).read_text()
    clean = [verdict.to_json() for verdict in verdicts(tmp_path, text)]
    assert [verdict.to_json() for verdict in verdicts(tmp_path, MANGLES[mangle](text))] == clean


@pytest.mark.parametrize(
    ("log", "source", "expected"),
    [
        ("hylafax-send.log", "log", PLAIN),
        ("hylafax-receive-brief.log", "summary", "DIS TSI DCS CFR PPS MCF PPS MCF DCN"),
        ("hylafax-receive-class2.log", "log", "CSI DIS TSI DCS CFR PPS MCF PPS MCF DCN"),
    ],
)
def test_hylafax_with_and_without_hdlc_tracing(log, source, expected):
    (call,) = read_capture(LOGS / log)
    verdict = examine(call)
    assert (call.source, names(verdict), verdict.outcome) == (source, expected, "ok")
    assert (verdict.result.bit_rate, len(verdict.result.pages), verdict.findings) == (14400, 2, [])
    assert verdict.analysis.ident(Side.CALLER).startswith("+1 555")


def test_a_class_2_modem_that_reports_no_frames(tmp_path):
    text = re.sub(r".*\+FH[TR]:.*\n", "", (LOGS / "hylafax-receive-class2.log").read_text())
    (verdict,) = verdicts(tmp_path, text)
    assert (names(verdict), verdict.outcome) == ("DIS TSI DCS CFR PPS MCF PPS MCF", "ok")
    assert (verdict.analysis.call.source, verdict.findings) == ("summary", [])


def test_a_tsi_is_kept_when_no_dcs_follows(tmp_path):
    text = (LOGS / "hylafax-receive-brief.log").read_text()
    (verdict,) = verdicts(tmp_path, text[: text.index("\n", text.index("REMOTE TSI"))])
    assert verdict.analysis.ident(Side.CALLER) == "+1 555 0100"


def test_a_log_that_stops_early_blames_nobody(tmp_path):
    text = (LOGS / "hylafax-send.log").read_text()
    for length in range(text.index("HDLC<"), text.rindex("FF C8 31"), 211):
        (verdict,) = verdicts(tmp_path, text[: length + 12])
        assert (verdict.outcome, verdict.findings) == ("incomplete", [])


def test_a_frame_that_the_modem_calls_bad_is_damaged(tmp_path):
    before, _, after = (LOGS / "hylafax-send.log").read_text().partition("FF C8 21")
    log = f"{before}FF C8 21{after.replace('[2:OK]', '[5:ERROR]', 1)}"
    (verdict,) = verdicts(tmp_path, log)
    assert [frame.octets for frame in verdict.result.frames if not frame.good] == [b"\xff\x13\x84"]


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        ("Échec de la numérotation, ligne occupée", "cp1252"),
        ("Нет ответа от удалённой стороны, повторите позже", "cp1251"),
        ("Échec de la numérotation", "utf-8-sig"),
    ],
)
def test_a_code_page_is_found_from_words_late_in_a_log(tmp_path, words, encoding):
    log = (LOGS / "hylafax-send.log").read_text()
    prefix = log[: log.index("]: ") + 3]
    log += f"{prefix}SEND FAILED: JOB 1 DEST 1 ERR {words}\n"
    (verdict,) = verdicts(tmp_path, log.encode(encoding))
    assert verdict.analysis.call.facts["HylaFAX says"] == words


def test_line_noise_in_a_log_is_not_taken_for_its_encoding(tmp_path):
    log = (LOGS / "hylafax-send.log").read_bytes()
    (verdict,) = verdicts(tmp_path, log + b"\xff\xfe\x81\x01\x02")
    assert frames(verdict) == frames(verdicts(tmp_path, log)[0])


def test_a_busy_number(tmp_path):
    lines = ["SESSION BEGIN 1 123", r"<-- [8:ATDT123\r]", "--> [4:BUSY]", "SESSION END"]
    (verdict,) = verdicts(tmp_path, "".join(f"Dec 21 11:52:46.07: [ 195]: {x}\n" for x in lines))
    assert verdict.outcome == "busy"


@pytest.mark.parametrize("content", [b"", b"Dear diary\n", bytes(range(256)) * 9, b"\x1f\x8bno"])
def test_other_files_are_refused_in_one_line(tmp_path, content):
    with pytest.raises(InputError, match=r"^\S+log: [^\n]+$"):
        verdicts(tmp_path, content)


@contextmanager
def far_end(tmp_path, *arguments):
    """A modem with a spandsp machine behind it, which writes its own log."""
    needs.library("spandsp")
    command = [
        needs.shared("rig/spandsp-rig"),
        "machine",
        "--link",
        tmp_path / "modem",
        "--verbose",
    ]
    command += ["--timeout", "120", *arguments]
    with (tmp_path / "far.log").open("w") as log, subprocess.Popen(command, stderr=log) as machine:
        try:
            wait_for((tmp_path / "modem").exists, 30, "modem")
            yield tmp_path / "modem"
            machine.wait(60)
        finally:
            machine.kill()


@pytest.mark.realtime
@pytest.mark.parametrize("sends", [True, False])
def test_the_real_hylafax_logs_the_frames_that_its_peer_logs(tmp_path, sends):
    tiff = fax_tiff.write(tmp_path / "in.tif", traffic.pages()[:1])
    job = ("--receive", tmp_path / "out.tif") if sends else ("--send", tiff)
    with (
        far_end(tmp_path, "--ecm", "--record", tmp_path / "line.wav", *job) as port,
        Hylafax(port, SessionTracing=EVERYTHING) as hylafax,
    ):
        if sends:
            assert hylafax.send(tiff)
        else:
            with hylafax.answering():
                hylafax.received()
        log = hylafax.log()
    (ours,), (theirs,) = verdicts(tmp_path, log), map(examine, read_capture(tmp_path / "far.log"))
    assert [f for f in frames(ours) if f[1][2] != 0x86] == [
        f for f in frames(theirs) if f[1][2] != 0x86
    ]
    assert (ours.outcome, ours.findings, theirs.findings) == ("ok", [], [])
    np.testing.assert_equal(recovered(ours), traffic.pages()[:1])
    (heard,) = map(examine, read_capture(tmp_path / "line.wav"))
    assert (heard.outcome, heard.with_severity("error")) == ("ok", [])
