"""What `send`, `loopback` and `encode` take besides their documents, and dry runs."""

import json

import numpy as np
import pytest
from PIL import Image

import faxemu
from faxemu.cli.main import main
from firmware_sim import loopback
from tests import needs
from tests.calls.processes import read_tiff, write_tiff
from tests.documents.samples import lettered, saved
from tests.t30.harness import scribble

PAGES = [scribble(seed, rows=600) for seed in range(3)]


@pytest.fixture
def document(tmp_path):
    return write_tiff(tmp_path / "in.tif", PAGES)


@pytest.fixture
def run(capsys):
    def run(*arguments):
        assert main([*map(str, arguments), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_pages_are_counted_through_all_the_files(tmp_path, document, run):
    run(
        "loopback",
        document,
        document,
        "-o",
        tmp_path / "a.tif",
        "--pages",
        "3-4",
        "--receiver",
        "ecm",
    )
    assert read_tiff(tmp_path / "a.tif") == [PAGES[2], PAGES[0]]
    run("encode", document, "-o", tmp_path / "a.g3", "--coding", "mh", "--pages", "2")
    run("decode", tmp_path / "a.g3", "-o", tmp_path / "b.tif")
    assert read_tiff(tmp_path / "b.tif") == [PAGES[1]]


def test_resolution_quality_and_content(tmp_path, run):
    path = saved(lettered(paper="#999"), tmp_path / "a.png")

    def page(name, *options):
        return run("loopback", path, "-o", tmp_path / f"{name}.tif", *options)["pages"][0]

    assert page(1, "--receiver", "ecm", "--resolution", "standard")["resolution"] == [204, 98]
    low, high = (page(q, "--receiver", "colour-jpeg", "--quality", q)["bytes"] for q in (10, 90))
    assert low < high / 2
    text, photo = (page(c, "--receiver", "ecm", "--content", c)["bytes"] for c in ("text", "photo"))
    assert text != photo


def test_encode_reports_what_was_forced(tmp_path, run):
    path = needs.ROOT / "tests/cases/documents/corrupt-half.jpg"
    result = run("encode", path, "-o", tmp_path / "a.g3", "--coding", "mmr", "--force")
    assert [(f["rule"], f["page"]) for f in result["findings"]] == [("document-damaged", 1)]


@pytest.mark.parametrize("profile", ["basic", "ecm", "jbig", "super-g3"])
def test_a_dry_run_foretells_the_call(tmp_path, document, profile):
    dry = faxemu.send(document, number="555 0199", profile=profile, dry_run=True)
    call = loopback(document, tmp_path / "a.tif", sender=profile, receiver=profile)
    assert (dry.ok, dry.dry_run, dry.dialled, dry.bit_rate) == (
        True,
        True,
        "5550199",
        call.bit_rate,
    )
    assert [page.coding for page in dry.pages] == [page.coding for page in call.pages]
    assert np.isclose(dry.line_seconds, call.line_seconds, rtol=0.03, atol=1.5)


@pytest.mark.parametrize("receiver", ["basic", "ecm", "colour-jpeg", "mrcbw", "mrc"])
def test_a_preview_has_the_pixels_that_a_call_delivers(tmp_path, document, run, receiver):
    documents = saved(lettered(paper="#fc9"), tmp_path / "a.png"), document
    options = "--receiver", receiver, "--pages", "1-2"
    dry = run("send", *documents, "--dry-run", "--preview", tmp_path / "dry.png", *options)
    call = run("loopback", *documents, "-o", tmp_path / "call.png", *options)
    assert len(dry["files"]) == 2
    for previewed, received in zip(dry["files"], call["files"], strict=True):
        assert np.array_equal(Image.open(previewed), Image.open(received))
    assert np.isclose(dry["line_seconds"], call["line_seconds"], rtol=0.05, atol=1.5)
    assert (dry["receiver"], dry["mmr_seconds"]) == (receiver, None)
    assert not list(tmp_path.glob("dry*.coded"))


def test_a_preview_has_the_header(tmp_path, document):
    out = tmp_path / "dry.tif"
    faxemu.send(document, dry_run=True, receiver="ecm", header="Acme", preview=out)
    for sent, shown in zip(PAGES, read_tiff(out), strict=True):
        assert np.array_equal(shown.rows[-sent.height :], sent.rows)
        assert shown.rows[: -sent.height].any()


@pytest.mark.parametrize("profile", ["mrc", "super-g3"])
def test_a_dry_run_also_gives_the_time_to_an_mmr_machine(tmp_path, document, capsys, profile):
    dry = faxemu.send(document, profile=profile, dry_run=True)
    call = loopback(document, tmp_path / "a.tif", sender=profile, receiver="ecm")
    assert np.isclose(dry.mmr_seconds, call.line_seconds, rtol=0.05, atol=1.5)
    assert main(["send", str(document), "--dry-run", "--profile", profile]) == 0
    assert f"about {dry.mmr_seconds:.0f} s to an ordinary MMR machine" in capsys.readouterr().out


def test_a_dry_run_opens_no_port_and_shows_the_whole_dial_string(tmp_path, document, capsys):
    (tmp_path / "m.toml").write_text('dial = "ATDT9,"\ninternational_prefix = "00"')
    command = [
        "send",
        str(document),
        "--number",
        "+44 (0)20 7946 0958",
        "--modem",
        str(tmp_path / "m.toml"),
    ]
    assert main([*command, "--port", "absent", "--dry-run"]) == 0
    assert "to dial   9,00442079460958\n" in capsys.readouterr().out
    assert main(command) == 2
    assert "--port" in capsys.readouterr().err


def test_a_bad_last_page_is_found_before_the_port_is_opened(document):
    bad = needs.ROOT / "tests/cases/documents/corrupt-lzw.tif"
    with pytest.raises(faxemu.InputError, match=r"corrupt-lzw\.tif, page 1"):
        faxemu.send([document, bad], port="absent", number="1")


def test_probe_with_no_port_lists_the_ports_and_opens_none(run, monkeypatch):
    from serial.tools import list_ports, list_ports_common

    found = list_ports_common.ListPortInfo("/dev/ttyNonesuch0")
    found.description = "USB Modem"
    monkeypatch.setattr(list_ports, "comports", lambda: [found])
    assert run("probe") == {"ports": [{"port": "/dev/ttyNonesuch0", "description": "USB Modem"}]}
