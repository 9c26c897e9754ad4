"""The commands that make a call, in virtual time or up to the point of dialling."""

import json
import os
import resource
import signal
import subprocess
import sys
from threading import Event

import numpy as np
import pytest
from PIL import Image

import faxemu
from faxemu.calls.frame_log import FRAMES_IN_MEMORY, FrameLog
from faxemu.cli.main import main
from faxemu.documents import decode_file
from faxemu.findings import Side
from faxemu.modem import serial_link
from faxemu.modem.port import Port
from faxemu.t30.signals import FrameSignal
from firmware_sim import Server, load_model, loopback
from tests import needs
from tests.calls.processes import FAXEMU, read_tiff, write_tiff
from tests.t30.harness import scribble

PAGES = [scribble(1), scribble(2)]


@pytest.fixture
def document(tmp_path):
    return write_tiff(tmp_path / "in.tif", PAGES)


@pytest.fixture
def run(capsys):
    def run(*arguments):
        return main([str(argument) for argument in arguments]), *capsys.readouterr()

    return run


def test_a_colour_page_goes_in_the_best_coding_that_each_receiver_has(tmp_path, run):
    page = needs.shared("data/pages/letter-photo-form.png")
    original = np.asarray(Image.open(page).convert("L").reduce(8), float)
    results = {}
    for receiver in ("mrc", "colour-jpeg", "mrcbw", "ecm", "basic"):
        out = tmp_path / f"{receiver}.png"
        status, text, _ = run("loopback", page, "-o", out, "--receiver", receiver, "--json")
        results[json.loads(text)["pages"][0]["coding"]] = json.loads(text)
        received = np.asarray(Image.open(out).convert("L").reduce(8), float)
        assert status == 0 and np.corrcoef(original.ravel(), received.ravel())[0, 1] > 0.9
    assert list(results) == ["mrc", "jpeg", "mrcbw", "mmr", "mr"]
    size = results["mrc"]["pages"][0]["bytes"]
    assert 3 * size < results["jpeg"]["pages"][0]["bytes"]

    frames = loopback(page, tmp_path / "again.png").frames
    joined = b"".join(frame.octets[4:] for frame in frames if frame.octets[2] == 0x06)  # FCD
    assert joined[:4] == b"\xff\xd8\xff\xed" and joined[:size].endswith(b"\xff\xd9\xff\xd9")
    assert not any(joined[size:])
    (tmp_path / "joined").write_bytes(joined)
    decode_file(tmp_path / "joined", tmp_path / "joined.png")
    assert np.array_equal(Image.open(tmp_path / "joined.png"), Image.open(tmp_path / "mrc.png"))


@pytest.mark.parametrize(("receiver", "least", "most"), [("ecm", 187.6, 207.3), ("mrc", 0, 150)])
def test_the_line_time_of_the_eight_charts(tmp_path, receiver, least, most):
    """spandsp takes 197.5 s with MMR, through real modulation."""
    charts = [needs.chart(number) for number in range(1, 9)]
    document = write_tiff(tmp_path / "charts.tif", charts)
    result = loopback(document, tmp_path / "out.tif", receiver=receiver)
    assert least < result.line_seconds < most
    assert read_tiff(tmp_path / "out.tif") == charts


def test_the_json_of_a_call(tmp_path, run, document):
    call = "loopback", document, "-o", tmp_path / "out.tif", "--receiver", "ecm"
    result = json.loads(run(*call, "--fault", "lose:MCF", "--json")[1])
    assert (result["ok"], result["outcome"], result["bit_rate"], result["ecm"]) == (
        True,
        "ok",
        14400,
        True,
    )
    page = result["pages"][0]
    assert (page["width"], page["height"], page["resolution"], page["bad_rows"]) == (
        1728,
        60,
        [204, 196],
        0,
    )
    dis = result["frames"][1]
    assert (dis["from"], dis["name"], dis["hex"][:6]) == ("answerer", "DIS", "ff1380")
    times = [frame["t"] for frame in result["frames"]]
    assert times == sorted(times) and times[-1] < result["line_seconds"]
    assert [(f["from"], f["rule"]) for f in result["findings"]] == [
        ("answerer", "no-response"),
        ("caller", "command-repeated"),
    ]


def test_a_failed_call_gives_status_1_and_its_cause(tmp_path, run, document):
    status, text, _ = run("loopback", document, "-o", tmp_path / "o.tif", "--fault", "cut:page:2")
    assert status == 1
    assert text.startswith("Failed (no-response): ") and "1 of 2 pages confirmed" in text
    assert read_tiff(tmp_path / "o.tif") == PAGES[:1]


def test_pages_of_different_modes_go_in_one_call(tmp_path, document):
    coarse = tmp_path / "coarse.tif"
    Image.fromarray(~scribble(3, width=2048).to_array()).save(coarse, dpi=(204, 98))
    result = loopback([document, coarse, document], tmp_path / "out.tif")
    assert [(page.coding, page.width) for page in result.pages][1:4] == [
        ("mrcbw", 1728),
        ("t85", 2048),
        ("mrcbw", 1728),
    ]
    assert read_tiff(tmp_path / "out.tif") == [*PAGES, scribble(3, width=2048), *PAGES]


def test_a_header_goes_above_the_page(tmp_path, document):
    loopback(document, tmp_path / "out.tif", header="Büro <1>", receiver="ecm")
    for sent, received in zip(PAGES, read_tiff(tmp_path / "out.tif"), strict=True):
        assert np.array_equal(received.rows[-sent.height :], sent.rows)
        assert received.rows[: -sent.height].any()


def test_a_stop_keeps_the_pages_so_far(tmp_path, document):
    stop = Event()

    def progress(status):
        if "page 2" in status:
            stop.set()

    result = loopback(document, tmp_path / "out.tif", progress=progress, stop=stop)
    assert result.outcome == "interrupted"
    assert read_tiff(tmp_path / "out.tif") == PAGES[:1]


def test_a_full_disk_is_not_answered_with_mcf(tmp_path):
    def limit_files():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))

    pages = [scribble(number) for number in range(4)]
    document, out = write_tiff(tmp_path / "in.tif", pages), tmp_path / "out.tif"
    command = [*FAXEMU, "loopback", document, "-o", out, "--receiver", "ecm", "--json"]
    # Under that limit Python would leave .pyc files cut short, and fail on them ever after.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    run = subprocess.run(command, preexec_fn=limit_files, env=environment, capture_output=True)
    result = json.loads(run.stdout)
    confirmed = [frame["name"] for frame in result["frames"]].count("MCF")
    assert result["outcome"] == "storage-failed" and 0 < confirmed < 4
    assert read_tiff(out) == pages[:confirmed]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("loopback absent.pdf -o out.tif", "absent.pdf"),
        ("loopback in.tif -o out.doc", "must end in .pdf, .tif or .png"),
        ("loopback in.tif -o in.tif", "already exists"),
        ("loopback in.tif -o nowhere/out.tif", "does not exist"),
        ("loopback in.tif -o out.tif --receiver best", "profile best: no such file"),
        ("loopback in.tif -o out.tif --fault melt", "fault 'melt'"),
        ("loopback in.tif -o out.tif --ber 2", "bit error rate"),
        ("send in.tif --port absent --number 1 --capture c", "port absent: No such file"),
        ("send in.tif --port in.tif --number 1", "not a serial port"),
        ("send in.tif --port nosuch://x --number 1", "port nosuch://x"),
        ("send in.tif --port absent --number 1;H", "not a number to dial"),
        ("send in.tif --port absent --number 1 --ident 事務所", "printable ASCII"),
        ("send in.tif --port absent --number 1 --modem hayes", "modem settings hayes"),
        ("send in.tif --port absent", "--number is needed"),
        ("send in.tif --port absent --number 1 --number 2", "only once"),
        ("poll -o out.tif --port absent --number 1 --number 2", "only once"),
        ("conform --port absent --number 1 --number 2", "only once"),
        ("send in.tif --port absent --number 1 --preview out.tif", "need --dry-run"),
        ("send in.tif --port absent --number 1 --receiver ecm", "need --dry-run"),
        ("send in.tif --dry-run --receiver basic --subaddress 1", "takes no subaddress"),
        ("send in.tif --dry-run --preview in.tif", "already exists"),
        ("receive --port absent -o out.tif", "for one file add --once"),
        ("receive --port absent -o in.tif/x", "Not a directory"),
        ("receive --port absent -o . --exec no-such-program", "was not found"),
        ("receive --port absent -o in --file-mode 999", "must be octal"),
        ("poll --port absent --number 1 -o in.tif", "already exists"),
        ("probe --port absent", "port absent"),
    ],
)
def test_bad_input_gives_one_line_and_status_2(
    tmp_path, monkeypatch, run, document, arguments, cause
):
    monkeypatch.chdir(tmp_path)
    status, out, error = run(*arguments.split())
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert cause in error
    assert [path.name for path in tmp_path.iterdir()] == ["in.tif"]


def test_a_port_that_is_in_use(tmp_path, monkeypatch):
    monkeypatch.setattr(serial_link, "LOCK_FOLDER", tmp_path)
    with Server() as server:
        path = server.add_pty("1").path
        with Port(str(path)), pytest.raises(faxemu.PortError, match="busy: another program"):
            Port(str(path))
        lock = tmp_path / f"LCK..pts_{os.path.realpath(path).rpartition('/')[2]}"
        lock.write_text(f"{os.getpid():10}\n")
        with pytest.raises(faxemu.PortError, match="busy: locked by process"):
            Port(str(path))


def test_a_stale_lock_is_taken_over_and_released(tmp_path, monkeypatch):
    monkeypatch.setattr(serial_link, "LOCK_FOLDER", tmp_path)
    with subprocess.Popen([sys.executable, "-c", ""]) as gone:
        pass
    path = tmp_path / "LCK..ttyACM9"
    path.write_text(f"{gone.pid:10}\n")
    lock = serial_link.UucpLock("/dev/ttyACM9")
    assert int(path.read_text()) == os.getpid()
    lock.release()
    assert not path.exists()


@pytest.mark.realtime
def test_probe(run):
    with Server() as server:
        port = server.add_pty("1", model=load_model("conexant")).path
        old = server.add_pty("2", model=load_model("v29-only")).path
        server.start()
        status, text, _ = run("probe", "--port", port)
        assert status == 0 and "CX93001" in text and "Settings      conexant" in text
        info = json.loads(run("probe", "--port", old, "--json")[1])
    assert (info["classes"], info["sends"][0], info["mrc"]) == (["0", "1"], "V.29 9600", True)


def test_profiles(run):
    listed = json.loads(run("profiles", "--json")[1])["profiles"]
    assert [p["name"] for p in listed] == [
        "basic",
        "ecm",
        "jbig",
        "colour-jpeg",
        "mrcbw",
        "mrc",
        "super-g3",
    ]
    assert "115 Black-and-white MRC" in run("profiles", "mrcbw")[1]


def test_help_lists_every_command_and_loads_nothing_heavy():
    program = "import sys, faxemu.cli.main as m; m.main(['--help']); print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    commands = "loopback send receive poll probe modem encode decode inspect analyze replay conform"
    assert set(commands.split()) <= set(words)
    assert not {"numpy", "PIL", "rich", "serial"} & set(words)


def test_every_exported_name_exists():
    import firmware_sim

    assert all(getattr(p, name) for p in (faxemu, firmware_sim) for name in p.__all__)


def test_the_frames_of_a_long_call_come_back_from_disk():
    count = 2 * FRAMES_IN_MEMORY + 3
    frames = [FrameSignal(n, n + 1, Side.ANSWERER, b"%d" % n, n % 2 > 0) for n in range(count)]
    log = FrameLog()
    for frame in frames:
        log.append(frame)
    assert (list(log), log[-1], log[5:9]) == (frames, frames[-1], frames[5:9])
