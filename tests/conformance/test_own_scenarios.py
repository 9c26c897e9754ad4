"""A user's scenarios: from a file, on each kind of target, and with the mistakes of a beginner."""

import json
import shutil
import sys
import textwrap

import pytest
from PIL import Image

import faxemu
from faxemu.cli.main import main
from faxemu.conformance import (
    ECM,
    Carrier,
    Group,
    ReceivingPeer,
    Role,
    SendingPeer,
    load_scenarios,
    samples,
    scenario,
)
from faxemu.errors import InputError
from firmware_sim import conform
from tests import needs

EXAMPLE = needs.ROOT / "examples/my_scenarios.py"
HEAD = 'from faxemu.conformance import *\n@scenario("T.30 5.2")\ndef mine(peer: SendingPeer):\n'
TRAIN = "    yield from peer.train()\n"


@pytest.fixture
def file(tmp_path):
    return shutil.copy(EXAMPLE, tmp_path / "lab.py")


def test_only_the_scenarios_of_the_file_are_played_under_their_names(file, capsys):
    assert main(["conform", "--scenarios", str(file), "--json"]) == 0
    assert [(s["name"], s["result"]) for s in json.loads(capsys.readouterr().out)["scenarios"]] == [
        ("receiver/lab/lost-first-frame", "passed"),
        ("sender/lab/old-machine", "passed"),
        ("sender/lab/silent-after-a-page", "passed"),
    ]
    assert [r.scenario.name for r in conform("old_m", scenarios=file)] == ["sender/lab/old-machine"]


@pytest.mark.parametrize("line_is_real", [False, True])
def test_a_wrong_expectation_fails(file, monkeypatch, line_is_real):
    """On a real line a PPR may be nobody's fault, but not one for a frame that was left out."""
    monkeypatch.setattr(SendingPeer, "line_is_real", line_is_real)
    file.write_text(file.read_text().replace('expect="PPR"', 'expect="MCF"'))
    (result,) = run = conform("lost", scenarios=file)
    assert (result.grade, run.ok) == ("failed", False)
    assert result.headline == "reaction to PPS-EOP: PPR (limit: MCF)"


@pytest.mark.parametrize(
    ("source", "line", "cause"),
    [
        (HEAD + "    yield from peer.train(\n", 4, "SyntaxError"),
        ("import no_such_module\n", 1, "No module named 'no_such_module'"),
        ("\nraise SystemExit(0)\n", 2, "SystemExit"),
        (HEAD.replace(": SendingPeer", "") + TRAIN, 2, "must take `peer: SendingPeer`"),
        (HEAD.replace('("T.30 5.2")', "") + TRAIN, 2, "names its clause"),
        (HEAD.replace('2")', '2", fast=True)') + TRAIN, 2, "no option fast"),
        (HEAD.replace('2")', '2", role="sender")') + TRAIN, 2, "receiver or poller"),
        (HEAD.replace('2")', '2", faults=["lose:XYZ"])') + TRAIN, 2, "fault 'lose:XYZ'"),
        (HEAD.replace("def", "async def") + "    pass\n", 2, "without `async`"),
        (HEAD + TRAIN + HEAD + TRAIN, 7, "already defined on line 3"),
        (HEAD + "    helper(peer)\ndef helper(peer):\n" + TRAIN, 4, "helper(...) does nothing"),
        (HEAD + "    peer.train()\n", 4, "peer.train(...) does nothing without `yield from`"),
        (HEAD + "    peer.train()\n    yield from peer.page()\n", 4, "peer.train(...) does no"),
        (HEAD + TRAIN + "    assert peer.page() == 'MCF'\n", 5, "peer.page(...) does nothing"),
        (HEAD + "    yield peer.train()\n", 4, "without `yield from`"),
        (HEAD + "    peer.listen()\n    peer.judge('MCF')\n", 4, "peer.listen(...) does nothing"),
        (HEAD + "    yield 3\n", 4, "never `yield` alone"),
        (HEAD + TRAIN + "    yield from peer.pgae()\n", 5, "no attribute 'pgae'"),
        (HEAD + "    yield from peer.train(expect='CRF')\n", 4, "'CRF' is not the name of"),
        (HEAD + "    yield from peer.train('ECM')\n", 4, "a choice is a dict"),
        (HEAD + "    yield from peer.send('EOF')\n", 4, "'EOF' is not the name of"),
        (HEAD + TRAIN + "    yield from peer.block()\n", 5, "call peer.load() first"),
        (HEAD + "    yield from peer.wait(1e9)\n", 4, "after an hour"),
        (HEAD + "    while True:\n        yield from peer.wait(600)\n", 5, "after an hour"),
    ],
    ids=lambda value: "" if "\n" in str(value) else str(value),
)
def test_a_mistake_is_one_line_with_its_place(tmp_path, capsys, source, line, cause):
    (path := tmp_path / "lab.py").write_text(source)
    assert main(["conform", "--scenarios", str(path)]) == 2
    (error,) = capsys.readouterr().err.splitlines()
    assert error.startswith(f"faxemu: {path}:{line}: ") and cause in error


def test_a_file_without_scenarios_never_plays_the_built_in_ones(tmp_path):
    (tmp_path / "empty.py").touch()
    for name, cause in ("empty.py", "no function under @scenario"), ("absent.py", "No such file"):
        with pytest.raises(InputError, match=cause):
            conform(scenarios=tmp_path / name)


def test_a_mistake_in_a_helper_file_spares_the_other_scenarios(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "lab_helpers.py").write_text("def boom():\n    return 1 / 0\n")
    source = """\
        from __future__ import annotations
        from dataclasses import dataclass
        from faxemu.conformance import *
        from lab_helpers import boom
        print("loading")

        @dataclass
        class Case:
            rows: int

        @scenario("mine")
        def first(peer: SendingPeer) -> Steps[None]:
            boom()

        @scenario("mine")
        def second(peer: SendingPeer) -> Steps[None]:
            print("playing")
            assert (yield from peer.fax()) == "RTN"
        """
    (tmp_path / "json.py").write_text(textwrap.dedent(source))
    assert main(["conform", "--scenarios", str(tmp_path / "json.py"), "--json"]) == 2
    first, second = json.loads(capsys.readouterr().out)["scenarios"]
    assert first["reason"] == f"{tmp_path}/lab_helpers.py:2: ZeroDivisionError: division by zero"
    assert second["result"] == "failed"
    assert any(c["what"].startswith("json.py:18: assert") for c in second["criteria"])


def test_any_frame_and_any_data_reach_the_device():
    @scenario("T.30 5.3.6.1.3")
    def by_hand(peer: SendingPeer):
        yield from peer.send(bytes.fromhex("FF 13 83 00 06 78"))  # DCS, V.29 9600
        began = peer.now
        yield from peer.send_data(bytes(1800), Carrier.V29_9600)
        peer.measure("TCF", peer.now - began, least=1.5, most=2.2)
        yield from peer.expect("CFR")

    @scenario("T.30 5.3.6.1.3")
    def own_dcs_and_page(peer: SendingPeer):
        yield from peer.train(dcs=bytes.fromhex("00 06 F8 04"))
        peer.check("mode", (peer.mode.carrier, peer.mode.ecm), (Carrier.V29_9600, True))
        yield from peer.page(samples.numbered(1)(peer.mode.format).data)

    @scenario("T.30 5.2")
    def says_nothing(peer: ReceivingPeer):
        yield from peer.wait(5)

    @scenario("T.30 5.3.6.1.2", role="polled")
    def polls(peer: ReceivingPeer):
        yield from peer.accept()

    run = conform(scenarios=[by_hand, own_dcs_and_page, says_nothing, polls])
    assert [result.grade for result in run] == ["passed"] * 4, [result.headline for result in run]
    assert run[3].scenario.name == "polled/test_own_scenarios/polls"


def test_two_scenarios_cannot_share_a_name():
    def script(peer, case):
        yield from peer.fax()

    cases = Group(Role.RECEIVER, "lab").each("T.30", {"A.1": 1, "a1": 2})(script)
    with pytest.raises(InputError, match="also named receiver/lab/script-a1"):
        load_scenarios(cases)


@pytest.mark.realtime
def test_on_a_program(file):
    command = f"{needs.tool('efax')} -d {{port}} -o1 -t {{number}} {{document}}"
    run = conform("old-machine", scenarios=file, run=command, role="sender", fast=True)
    assert run.ok and run[0].headline == "rate: 4800 bit/s (limit: at most 4800 bit/s)"


@scenario("T.30 A.4.4")
def asks_again(peer: ReceivingPeer):
    yield from peer.accept(ECM)
    yield from peer.request(0)


@scenario("T.30 5.2")
def expects_too_much(peer: SendingPeer):
    yield from peer.train(expect="FTT")


@pytest.mark.realtime
def test_as_the_far_end_of_a_rig_that_is_dialled(fax_rig):
    rig, page = fax_rig(asks_again, fast=True), Image.new("1", (1728, 100), "white")
    page.paste(0, (100, 20, 900, 60))
    page.info["dpi"] = (204, 196)
    sent = faxemu.send(page, port=rig.port, number="123", header=None)
    call = rig.wait()
    assert sent.ok and call.ok and "PPR" in call.frame_names
    assert [image.tobytes() for image in call.pages] == [page.tobytes()]


@pytest.mark.realtime
def test_a_rig_raises_the_mistake_of_its_scenario(fax_rig):
    @scenario("T.30 5.2")
    def forgetful(peer: ReceivingPeer):
        peer.accept()

    rig = fax_rig(forgetful, fast=True, tcp=True)
    faxemu.send(b"Hello", port=rig.port, number=rig.number)
    with pytest.raises(InputError, match=r"test_own_scenarios\.py:\d+: peer\.accept"):
        rig.wait()


@pytest.mark.realtime
def test_as_the_far_end_of_a_rig_that_rings_in(fax_rig):
    rig = fax_rig(expects_too_much, fast=True)
    faxemu.receive(port=rig.port, timeout=30)
    call = rig.wait()
    assert not call.ok and call.scenario.grade == "failed"
    assert "reaction to DCS: CFR (limit: FTT)" in rig.report()
