"""A fault does the same on T.38 and on G.711 as on the serial line, from either end of the call."""

import json
from dataclasses import dataclass

import pytest

from faxemu.analysis.examine import examine
from faxemu.analysis.printout import printout
from faxemu.capture.call import Call, Source
from faxemu.capture.importers import read_capture
from faxemu.cli.main import main
from faxemu.errors import InputError
from faxemu.findings import Side
from faxemu.t30 import timers
from faxemu.t30.frames import frame_name
from faxemu.t30.signals import CarrierSignal, FrameSignal
from faxemu.voip.account import Account, MediaChoice
from faxemu.voip.call import SipCall
from firmware_sim import Server, conform, loopback, replay
from firmware_sim.blame import without_explained
from firmware_sim.faults import Faults
from firmware_sim.sip.virtual import run_sip_call
from tests.interop import fax_tiff
from tests.t30 import harness
from tests.t30.harness import Inbox, images_of, receiving, scribble, sending

PAGES = [scribble(1, 300), scribble(2)]
# Between them, each kind of media has signals hit on their way out and on their way in.
LINES = [
    ("t38", Side.CALLER),
    ("t38", Side.ANSWERER),
    ("g711", Side.CALLER),
    ("g711", Side.ANSWERER),
]


@dataclass
class SipFax(harness.Call):
    injections: list
    images: list


def fax_on_sip(media, end, profile, faults, pages=PAGES):
    inbox, signals, injections = Inbox(), [], []
    caller, answerer = SipCall(sending(pages), "1"), SipCall(receiving(profile, inbox), wait=60)
    run_sip_call(
        caller,
        answerer,
        (Account(media=MediaChoice(media)),) * 2,
        faults=Faults.parse(faults),
        faulty_end=end,
        tap=signals.append,
        on_injection=injections.append,
    )
    signals.sort(key=lambda signal: signal.t)
    images = images_of(inbox.confirmed)
    return SipFax(caller.result, answerer.result, signals, 0.0, injections, images)


@pytest.fixture(scope="module")
def document(tmp_path_factory):
    pages = [fax_tiff.strip_of_chart(4), fax_tiff.strip_of_chart(7)]
    return fax_tiff.write(tmp_path_factory.mktemp("sip-faults") / "in.tif", pages)


@pytest.mark.parametrize(("media", "end"), LINES)
@pytest.mark.parametrize(
    ("profile", "faults"),
    [
        ("ecm", "lose:MCF damage:CSI lose:PPS:3 lose:DCN"),
        ("ecm", "damage:TCF lose:training:2 drop:TCF:3 replace:CFR=FTT"),
        ("ecm", "damage:FCD0:1-2 lose:FCD1 drop:MCF"),
        ("ecm", "drop:FCD2"),
        ("basic", "damage:page"),
        ("basic", "cut:MCF"),
    ],
)
def test_the_call_goes_as_on_the_serial_line_and_nobody_is_blamed(media, end, profile, faults):
    serial, inbox = harness.fax(PAGES, profile, faults.split())
    call = fax_on_sip(media, end, profile, faults.split())
    assert (call.outcomes, call.images) == (serial.outcomes, images_of(inbox.confirmed))
    assert responses(call) == responses(serial)
    assert {injection.spec for injection in call.injections} == set(faults.split())
    verdict = examine(Call(Source.MODEM, call.signals))
    assert without_explained(verdict, call.injections).findings == []


def responses(call):
    """Those of the receiver. How often a command is repeated depends on when a BYE comes."""
    return [name for name in call.ladder.split() if name in ("CFR", "FTT", "MCF", "PPR", "RTN")]


@pytest.mark.parametrize(("media", "end"), LINES)
@pytest.mark.parametrize("fault", ["ber:2e-4", "burst:{:.1f}+0.1", "drop:{:.1f}+0.2"])
def test_a_fault_in_mid_page_costs_only_frames(media, end, fault):
    carriers = fax_on_sip("t38", Side.CALLER, "ecm", []).signals
    page = next(s for s in carriers if isinstance(s, CarrierSignal) and s.short_training)
    call = fax_on_sip(media, end, "ecm", [fault.format((page.t + page.end) / 2)])
    assert call.images == PAGES
    assert "PPR" in call.ladder


@pytest.mark.parametrize(("media", "end"), LINES)
def test_the_receiver_waits_out_a_long_block_on_which_it_could_not_train(media, end):
    pages = [scribble(1, 1200)]
    call = fax_on_sip(media, end, "ecm", ["lose:training:2"], pages)
    assert call.images == pages
    assert responses(call) == ["CFR", "PPR", "MCF"]
    assert max(s.end - s.t for s in call.signals if isinstance(s, CarrierSignal)) > 3 * timers.T2


@pytest.mark.parametrize("end", Side)
def test_on_t38_each_end_hears_its_own_frames_come_back(end):
    call = fax_on_sip("t38", end, "ecm", ["echo"])
    assert call.images == PAGES
    assert "echo" in harness.rules(call.caller) & harness.rules(call.answerer)


@pytest.mark.parametrize("media", ["t38", "g711"])
def test_a_frame_that_is_lost_takes_its_flags_with_it(tmp_path, document, media):
    pcap = tmp_path / "call.pcap"
    assert loopback(document, receiver="basic", media=media, faults="lose:MPS", capture=pcap).ok
    sent = [s for s in read_capture(pcap)[0].records if getattr(s, "side", None) is Side.CALLER]
    frames = [frame_name(s.octets) for s in sent if isinstance(s, FrameSignal)]
    messages = [s for s in sent if isinstance(s, CarrierSignal) and s.carrier.is_control]
    assert (frames, len(messages)) == (["TSI", "DCS", "MPS", "EOP", "DCN"], 4)


@pytest.mark.parametrize(
    ("name", "heading", "sentence"),
    [
        ("call.faxcap", "Call 1 (as one end heard it,", "At 1.1 s, T.38 was refused"),
        ("call.pcap", "Call 1 (audio,", "At 1.1 s the answerer refused to change to T.38"),
    ],
)
def test_a_diagnosis_quotes_each_recorder_in_its_own_grammar(
    tmp_path, document, name, heading, sentence
):
    loopback(document, faults=["sip:refuse-t38", "cut:12"], capture=tmp_path / name)
    verdict = examine(read_capture(tmp_path / name)[0])
    assert next(printout(verdict, 1)).startswith(heading)
    assert sentence in verdict.diagnosis


def test_a_busy_far_end_is_no_cause_for_a_warning_and_had_no_t38(tmp_path, document, caplog):
    loopback(document, receiver="busy-minute", media="t38", capture=tmp_path / "call.pcap")
    verdict = examine(read_capture(tmp_path / "call.pcap")[0])
    assert next(printout(verdict, 1)).startswith("Call 1 (SIP,")
    assert (verdict.outcome, caplog.records) == ("busy", [])


@pytest.mark.parametrize(
    ("name", "outcome", "least_seconds"),
    [
        ("always-rtn", "page-rejected", 0),
        ("hang-up-page-2", "no-response", 0),
        ("busy-minute", "busy", 0),
        ("no-answer", "no-answer", 0),
        ("late-tone", "ok", 35),
    ],
)
def test_loopback_takes_a_far_end_on_every_line(document, name, outcome, least_seconds):
    results = [loopback(document, receiver=name, media=media) for media in (None, "t38", "g711")]
    assert [result.outcome for result in results] == [outcome] * 3
    assert min(result.line_seconds for result in results) >= least_seconds


@pytest.mark.parametrize("media", ["t38", "g711"])
def test_a_replay_damages_a_frame_on_sip_and_takes_more_faults(media):
    recorded, _ = harness.fax(PAGES, "ecm", ["damage:PPS"])
    record = Call(Source.LINE, recorded.signals)
    again = replay(record, media=media)
    assert again.ok and "frame-damaged" in harness.rules(again.result)
    spoilt = replay(record, media=media, faults=["damage:FCD0"])
    assert (spoilt.departure.expected, spoilt.departure.found) == ("MCF", "PPR")
    assert "damage:FCD0 hit the caller's FCD0" in " ".join(spoilt.notes)
    assert "frames-resent" not in harness.rules(spoilt.result)


@pytest.mark.parametrize("media", [None, "t38", "g711"])
def test_a_scenario_does_not_fail_for_what_the_line_did(media):
    def play(pattern, *faults):
        (result,) = conform(pattern, media=media, faults=faults)
        return result

    assert play("receiver/setup/dcs-damaged").grade == "passed"
    assert play("receiver/pages/three-pages", "lose:DIS").grade == "passed"
    spoilt = play("receiver/pages/three-pages", "damage:page")
    assert spoilt.grade == "skipped"
    assert spoilt.reason.startswith("unsure, since the line injected damage:page: reaction to MPS")


def test_the_command_keeps_its_faults_with_the_results(capsys):
    arguments = ["receiver/setup/dcs-damaged", "--fault", "packet-loss:0.05", "--json"]
    assert main(["conform", *arguments]) == 0
    run = json.loads(capsys.readouterr().out)
    assert run["options"]["faults"] == ["packet-loss:0.05"]


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: Server(faults=Faults.parse("jitter:0.1")), "jitter needs a SIP line: add --sip"),
        (lambda: conform(faults="noise:20", media="t38"), "use --media g711"),
        (lambda: conform(faults="sip:refuse-t38", media="t38"), "leave out the media t38"),
        (lambda: conform(faults="lose:MCF", port="loop://"), "use a sip: port"),
        (lambda: conform(faults="noise:20", run="true"), "use --port sip:"),
        (lambda: replay("absent", sip_listen="0"), "--sip-listen needs --port"),
    ],
)
def test_a_fault_on_the_wrong_line_says_which_line_to_use(call, advice):
    with pytest.raises(InputError, match=advice):
        call()


@pytest.mark.realtime
def test_a_sip_port_plays_a_scenario_that_needs_a_wrong_fcs(fax_rig):
    rig = fax_rig("basic", sip=True)
    (result,) = conform("receiver/setup/tsi-damaged", port=rig.port, number="1")
    assert result.grade == "passed"
    assert "optional-frame-damaged" in harness.rules(rig.wait().result)
