"""The fax machine on SIP, as `fax_rig(sip=True)` and as `faxemu modem --sip --far-end`."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner

import faxemu as package
from faxemu.conformance import ECM, ReceivingPeer, scenario
from faxemu.errors import InputError
from firmware_sim.cli.modem import modem
from tests.calls.processes import faxemu, result_of
from tests.interop import fax_tiff
from tests.voip.test_commands import listening_port

PAGE = fax_tiff.strip_of_chart(1, 50)


@pytest.fixture
def note(tmp_path):
    return fax_tiff.write(tmp_path / "note.tif", [PAGE])


def black(call):
    return [~np.array(page) for page in call.pages]


@pytest.mark.realtime
@pytest.mark.parametrize("media", ["t38", "g711"])
def test_a_lost_confirmation_is_seen_and_explained(fax_rig, note, media):
    rig = fax_rig("basic", sip=True, media=media, faults=["lose:MCF", "lose:RTN"])
    assert package.send(note, port=rig.port, number=rig.number).ok
    call = rig.wait()
    assert call.ok and np.array_equal(black(call), [PAGE])
    assert call.frame_names[-4:] == ["EOP", "EOP", "MCF", "DCN"]
    assert [finding.rule for finding in call.own_findings if finding.severity == "error"] == []
    report = rig.report()
    for words in ("lose:MCF hit the answerer's MCF", "never sent: lose:RTN", "200 OK to INVITE"):
        assert words in report


@pytest.mark.realtime
def test_one_rig_dials_another_while_that_is_polled(fax_rig, note, tmp_path):
    caller, answerer = fax_rig(sip=True), fax_rig(sip=True)
    answerer.offer(note)
    caller.call_with(note, port=answerer.port, number="123")
    assert package.poll(tmp_path / "out.tif", port=f"{answerer.port};transport=tcp", number="1").ok
    assert np.array_equal(fax_tiff.read(tmp_path / "out.tif"), [PAGE])
    calls = {
        each.result.addressing["called_number"]: each for each in (answerer.wait() for _ in "ab")
    }
    assert caller.wait().ok and np.array_equal(black(calls["123"]), [PAGE])
    assert "DTC" in calls["1"].frame_names


@pytest.mark.realtime
def test_a_call_that_is_dialled_in_vain_says_why(fax_rig, note):
    caller, busy = fax_rig(sip=True), fax_rig("busy-minute", sip=True)
    caller.call_with(note, port=busy.port)
    assert caller.wait().result.outcome == "busy"
    assert "Outcome: busy\nThe caller dialled, and the line is busy (SIP 486" in caller.report()
    assert "No call was answered" in busy.report() and "486 Busy Here" in busy.report()


@pytest.mark.realtime
def test_the_command_fails_if_the_call_that_it_dials_does(fax_rig, note, tmp_path):
    options = ["--sip", fax_rig("busy-minute", sip=True).port, "--far-end", "ecm", "--calls", 1]
    with faxemu("modem", *options, "--call-with", note, "--json", cwd=tmp_path) as dialler:
        (call,) = result_of(dialler)["calls"]
    assert (dialler.returncode, call["outcome"]) == (1, "busy")


@scenario("T.30 A.4.4")
def asks_again(peer: ReceivingPeer):
    yield from peer.accept(ECM)
    yield from peer.request(0)


@pytest.mark.realtime
def test_a_scenario_is_the_far_end(fax_rig, note):
    rig = fax_rig(asks_again, sip=True)
    package.send(note, port=rig.port, number=rig.number)
    call = rig.wait()
    assert call.ok and "PPR" in call.frame_names


@pytest.mark.realtime
def test_the_command_takes_calls_at_once(note, tmp_path):
    options = ["--sip", "sip:", "--sip-listen", 0, "--far-end", "lost-mcf", "--calls", 3, "--json"]
    options += ["--inbox", tmp_path / "inbox", "--capture", tmp_path / "calls.pcap"]
    with faxemu("modem", *options, stderr=subprocess.PIPE) as machine:
        port = f"sip:127.0.0.1:{listening_port(machine.stderr)}"
        options = ["--sip", port, "--far-end", "ecm", "--call-with", note, "--number", 7]
        with (
            faxemu("modem", *options, "--calls", 1, "--json", cwd=tmp_path) as dialler,
            ThreadPoolExecutor(2) as pool,
        ):
            assert all(pool.map(lambda n: package.send(note, port=port, number=n).ok, "56"))
            assert [call["outcome"] for call in result_of(dialler)["calls"]] == ["ok"]
        output, view = machine.communicate(timeout=60)
    calls = json.loads(output)["calls"]
    assert sorted((call["answerer"], call["outcome"]) for call in calls) == [
        (n, "ok") for n in "567"
    ]
    assert all(call["injected"][0]["spec"] == "lose:MCF:1" for call in calls)
    assert view.count("T.38 version 0") == view.count("far end: ok") == 3
    faxes = [fax_tiff.read(path) for path in tmp_path.glob("inbox/*.tif")]
    assert np.array_equal(faxes, [[PAGE]] * 3)
    assert (tmp_path / "calls.pcap").read_bytes().count(b"180 Ringing") >= 3


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"sip": True, "fast": True}, "real time"),
        ({"sip": True, "model": "usr"}, "no modem"),
        ({"media": "t38"}, "needs sip=True"),
        ({"sip": True, "media": "t38", "faults": ["sip:refuse-t38"]}, "needs G.711"),
        ({"sip": True, "media": "g711", "faults": ["sip:firewall"]}, "needs T.38"),
        ({"sip": True, "faults": ["sip:late-reinvite", "noise:30"]}, "noise keeps the call on"),
        ({"sip": True, "faults": ["refuse-t38"]}, "as in sip:refuse-t38"),
        ({"sip": True, "faults": ["loss:0.05"]}, "use packet-loss:0.05"),
        ({"sip": True, "faults": ["packet-loss:51%"]}, "a percentage from 0 to 50"),
        ({"faults": ["sip:refresh"]}, "the fault sip:refresh needs a SIP line"),
        ({"sip": True, "faults": ["sip:sulk"]}, "one of refuse-t38"),
        ({"sip": True, "faults": ["sip:refresh:2"]}, "takes no number"),
        ({"sip": True, "faults": ["sip:tiny-datagram:-1"]}, "whole octets"),
    ],
)
def test_a_rig_refuses_what_cannot_work(fax_rig, options, complaint):
    with pytest.raises(InputError, match=complaint):
        fax_rig(**options)


def test_a_rig_must_be_told_where_to_dial(fax_rig, note):
    with pytest.raises(InputError, match="needs an address to call"):
        fax_rig(sip=True).call_with(note)
    with pytest.raises(InputError, match="needs sip=True"):
        fax_rig().call_with(note, port="sip:127.0.0.1:9")


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--sip sip:", "or else --sip and --far-end"),
        ("--sip sip: --far-end ecm --tcp 0", "has no modem"),
        ("--sip sip: --far-end ecm --fast", "real time"),
        ("--sip sip: --far-end ecm --number 1", "needs --sip and --call-with"),
    ],
)
def test_the_command_refuses_what_cannot_work(options, complaint):
    run = CliRunner().invoke(modem, options.split())
    assert run.exit_code == 2 and complaint in run.output
