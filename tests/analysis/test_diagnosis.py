"""Outcomes, diagnoses and pages of scripted calls."""

import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from faxemu.analysis.analyser import analyse
from faxemu.analysis.describe import page_summary
from faxemu.analysis.examine import examine
from faxemu.analysis.printout import printout
from faxemu.analysis.redact import redact
from faxemu.capture.call import Call, Gap, Source
from faxemu.findings import Side
from faxemu.modem import hdlc
from faxemu.t30.carriers import Carrier
from faxemu.t30.signals import CarrierSignal, FrameSignal
from tests.analysis.script import ANSWERERS, ECM_END, ECM_START, END, START, call, dcs, dis, picture

LOSSY = ECM_START + "FCD=0,1,2!,3,4 PPS-EOP PPR=2 "
FALLBACK = f"CED DIS DCS TCF/noisy FTT {dcs(RATE='1000')} TCF/noisy FTT DCN"


@pytest.mark.parametrize(
    ("text", "outcome", "phrases"),
    [
        (START + "page" + END, "ok", ["caller sent 1 page in MH at V.17 14400"]),
        (START + "page EOM MCF +6 DIS DCN", "ok", []),
        (f"{dis(HAS_DOCUMENT=True)} DTC a:DCS TCF CFR page" + END, "ok", ["Polled by the caller"]),
        (LOSSY + "FCD=2" + ECM_END, "ok", ["asked for frames to be resent once (PPR)"]),
        (START + "page EOP +3" + END, "ok", ["the answerer left a command unanswered once"]),
        (
            START + "page=noisy EOP RTN DCS TCF CFR page" + END,
            "ok",
            ["answerer rejected a page once"],
        ),
        ("CNG +3 CNG", "no-fax", ["No fax began", "the caller sent CNG"]),
        ("CED " + "DIS +3 " * 8 + "a:DCN", "no-fax", ["answerer heard no answer", "DIS 8 times"]),
        ("CED DIS DCN", "incompatible", ["caller disconnected at 5.5 s (DCN in answer to DIS)"]),
        (
            f"CED {dis(RATE='1100')} DCS TCF a:DCN",
            "incompatible",
            ["At 5.5 s the caller", "V.17 14400 is selected", "T.30 5.3.6.2.2"],
        ),
        ("CED " + "DIS DCS! TCF " * 3 + "+3 DCN", "no-command", ["DCS never arrived whole"]),
        ("CED DIS DTC a:DCN", "nothing-to-poll", []),
        (f"CED {dis(HAS_DOCUMENT=True)} DTC a:DCN", "refused", []),
        (FALLBACK, "training-failed", ["refused 2 trainings", "V.17 14400, V.29 9600"]),
        (
            "CED DIS " + "DCS TCF=0.6 FTT " * 3 + "DCN",
            "training-failed",
            ["the caller sent TCF for 0.60 s", "T.30 5.3.6"],
        ),
        ("CED DIS " + "DCS TCF +1 DIS " * 3 + "DCN", "no-response", ["DIS in place of a response"]),
        (
            START + "page " + "EOP +3 " * 3 + "DCN",
            "no-response",
            ["answerer stopped answering after page 1 (no response to EOP, sent 3 times"],
        ),
        (
            START + "page=noisy EOP RTN DCN",
            "page-rejected",
            ["rejected page 1", "rows are damaged"],
        ),
        (START + "page=hit MPS RTN DCS TCF CFR page=other" + END, "page-rejected", ["page 1"]),
        (START + "page MPS a:DCN", "disconnected", ["answerer disconnected after page 1"]),
        (START + "page MPS MCF DCN", "disconnected", ["caller disconnected before the end"]),
        (START + "page +6 a:DCN", "no-command", ["caller fell silent"]),
        (
            START + "page EOP CFR DCN",
            "protocol-error",
            ["answerer answered wrongly", "CFR in answer to EOP"],
        ),
        (
            LOSSY + "FCD=2! PPS-EOP PPR=2 DCN",
            "too-many-errors",
            ["all of page 1", "lacked frame 2"],
        ),
        (LOSSY + "EOR-EOP ERR DCN", "page-damaged", ["gave up correcting page 1"]),
        (ECM_START + "FCD PPS-EOP RNR RR RNR DCN", "receiver-busy", ["must wait 55 s"]),
    ],
)
def test_the_outcome_and_who_did_what(text, outcome, phrases):
    verdict = examine(call(text))
    assert verdict.outcome == outcome
    assert [phrase for phrase in phrases if phrase not in verdict.diagnosis] == []


def test_a_page_that_lacks_its_first_frame_says_so():
    (page,) = analyse(call(ECM_START + "FCD=1,2,3,4 PPS-EOP=0,0,5 PPR=0 DCN")).pages
    assert "1 frame missing" in page_summary(page)


def bitmaps(recorded):
    decoded = analyse(recorded).decode()
    return [received.page.image for page, received in decoded if not page.is_superseded]


@pytest.mark.parametrize(
    ("text", "seeds"),
    [
        (START + "page MPS MCF MPS MCF page=other" + END, [0, 1]),
        (START + "page=bit-errors MPS RTN DCS TCF CFR page MPS MCF page=other" + END, [0, 1]),
        (START + "page=nonsense EOP RTN DCS TCF CFR page" + END, [0]),
        (LOSSY + "FCD=2! PPS-EOP PPR=2 CTC=0004 CTR FCD=2 PPS-EOP=0,0,1 MCF DCN", [0]),
        (ECM_START + "FCD PPS-EOP MCF FCD" + ECM_END, [0]),
        (ECM_START + "FCD=0,1,3,4 PPS-EOP=0,0,5 MCF FCD" + ECM_END, [0]),  # a hole in the capture
        (ECM_START + "FCD PPS-MPS MCF FCD PPS-EOP=1,0,5 MCF DCN", [0, 0]),
        (ECM_START + "PPS-EOP PPR=0,1,2,3,4 FCD" + ECM_END, [0]),
    ],
)
def test_resends_and_repeats_give_each_page_once(text, seeds):
    assert bitmaps(call(text)) == [picture(seed) for seed in seeds]
    assert examine(call(text)).ok


@pytest.mark.parametrize("text", [START + "page" + END, LOSSY + "FCD=2" + ECM_END])
def test_one_side_is_enough_for_the_pages_and_nobody_is_blamed(text):
    records = call(text).records
    senders = Call(Source.T38, [record for record in records if record.side is Side.CALLER])
    verdict = examine(senders)
    assert (verdict.outcome, verdict.findings) == ("incomplete", [])
    assert "as if it had heard a confirmation" in verdict.diagnosis
    assert bitmaps(senders) == [picture()]

    verdict = examine(Call(Source.T38, [r for r in records if r.side is Side.ANSWERER]))
    assert (verdict.outcome, verdict.findings) == ("incomplete", [])


@pytest.mark.parametrize("text", [START + "page" + END, ECM_START + "FCD" + ECM_END])
def test_a_page_is_found_without_its_dcs(text):
    recorded = call(text, Source.T38)
    recorded.records = [record for record in recorded.records if record.t > 9]
    assert bitmaps(recorded) == [picture()]
    assert examine(recorded).findings == []


@pytest.mark.parametrize(
    "text",
    [
        START + "page MPS MCF page MPS MCF page" + END,
        ECM_START + "FCD PPS-MPS MCF FCD PPS-MPS=1,0,5 MCF FCD PPS-EOP=2,0,5 MCF DCN",
    ],
)
def test_a_class_2_modem_shows_only_the_slow_frames_and_nobody_is_blamed(text):
    frames = [record for record in call(text).records if isinstance(record, FrameSignal)]
    verdict = examine(Call(Source.MODEM, [f for f in frames if f.carrier is Carrier.V21]))
    assert (verdict.outcome, verdict.findings, len(verdict.result.pages)) == ("ok", [], 3)


def test_a_capture_cut_anywhere_blames_nobody():
    records = call(ECM_START + "FCD PPS-MPS MCF FCD PPS-EOP=1,0,5 MCF DCN").records
    for length in range(1, len(records) - 4):
        cut = Call(Source.LINE, records[:length])
        cut.records.append(Gap(cut.seconds, None, None, "the file is cut short"))
        verdict = examine(cut)
        assert (verdict.outcome, verdict.findings) == ("incomplete", [])
        assert f"ends at {cut.seconds:.1f} s" in verdict.diagnosis


def test_a_capture_that_stops_after_rtn_does_not_say_that_no_copy_followed():
    cut = call(START + "page=noisy EOP RTN", Source.T38)
    cut.records.append(Gap(cut.seconds, None, None, "the file is cut short"))
    assert examine(cut).outcome == "incomplete"


def test_ecm_frames_that_a_gateway_passed_as_plain_data_are_read():
    recorded = call(ECM_START + "FCD" + ECM_END, Source.T38)
    fast = [r for r in recorded.records if isinstance(r, FrameSignal) and r.carrier != Carrier.V21]
    (burst,) = [r for r in recorded.records if isinstance(r, CarrierSignal) and r.short_training]
    recorded.records = [r for r in recorded.records if r not in (*fast, burst)]
    recorded.records.append(replace(burst, data=hdlc.encode([frame.octets for frame in fast])))
    assert bitmaps(recorded) == [picture()]


WORDS = [
    *(*ANSWERERS, "DCS", dcs(ECM=True), "DCS=", "DIS!", "DTC", "NSS", "TCF", "EOP", "MPS", "EOM"),
    *("page", "page=nonsense", "page=hit", "FCD", "FCD=1!,3", "FCD/bare", "PPS-NULL", "PPS-EOP"),
    *("PPS-MPS=1,1,256", "PPR=1", "EOR-EOP", "CTC", "RR", "DCN", "a:DCN", "a:EOP", "c:MCF"),
    *("ff13", "ff13bf", "a:ff13bc", "ff13cf", "ff1313", "ff1383", "a:ff1380", "+3", "+-1"),
]


@given(
    st.sampled_from(["", START, ECM_START]),
    st.lists(st.sampled_from(WORDS), max_size=25),
    st.sampled_from(Source),
)
def test_any_order_of_signals_can_be_explained_and_redacted(start, words, source):
    recorded = call(start + " ".join(words), source)
    verdict = examine(recorded)
    assert verdict.diagnosis.endswith(".")
    assert json.loads(json.dumps(verdict.to_json(), allow_nan=False))["outcome"] == verdict.outcome
    assert f"Outcome: {verdict.outcome}" in printout(verdict, 1)
    assert len(analyse(redact(recorded)).steps) == len(verdict.analysis.steps)
