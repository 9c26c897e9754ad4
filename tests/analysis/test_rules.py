"""For every rule a call that breaks it, and calls of every shape that break none."""

import numpy as np
import pytest

from faxemu.analysis.analyser import analyse
from faxemu.analysis.rules import READERS, RULES, Status, apply_rule, judge
from faxemu.capture.call import Gap, Source
from faxemu.codecs import jpeg, t85
from faxemu.conformance.corpus import octets
from faxemu.findings import Severity, Side
from tests.analysis.script import (
    ECM_END,
    ECM_START,
    END,
    START,
    call,
    coded,
    dcs,
    dis,
    picture,
)

CALLER, ANSWERER = Side
PAGE = "page" + END
AFTER_DCS = " TCF CFR page" + END
BUSY = ECM_START + "FCD PPS-EOP RNR "
LOSSY = ECM_START + "FCD=0,1,2!,3,4 PPS-EOP "
GREY_START = f"CED {dis(JPEG=True)} {dcs(ECM=True, JPEG=True, INCH=True)} TCF CFR "
MRC_BITS = {"ECM": True, "MMR": True, "MRC_MODE": "010"}
MRC_START = f"CED {dis(MRC_MODE='010', MRCBW=True)} {dcs(**MRC_BITS)} TCF CFR "


def mrc(mode):
    mask = octets.mask(2, octets.pattern(1728, 4))
    return octets.page(octets.sost("02"), mask, mode=mode, width=1728)


def grey(dpi):
    return jpeg.encode(np.full((64, 1728), 200, np.uint8), dpi)


CLEAN = {
    "plain": "CNG +3 CNG +3 CNG CED NSF,CSI,DIS TSI,DCS" + AFTER_DCS,
    "two pages": START + "page MPS MCF page=other" + END,
    "new format": START + f"page EOM MCF +6 DIS {dcs(MR=True)} TCF CFR page=mr" + END,
    "retrain": START + "page MPS RTP DCS TCF CFR page=other" + END,
    "late caller": "CED " + "DIS +3 " * 4 + "DIS DCS" + AFTER_DCS,
    "polling": f"CED {dis(HAS_DOCUMENT=True)} CIG,DTC a:TSI,DCS" + AFTER_DCS,
    "ecm": ECM_START + "FCD PPS-MPS MCF FCD PPS-EOP=1,0,5 MCF DCN",
    "busy receiver": BUSY + "RR RNR " * 9 + "RR MCF DCN",
    "receiver never ready": BUSY + "RR RNR " * 24 + "DCN",
}

# By rule: whose fault it is, the call, and what its ECM frames carry if not the usual page.
BROKEN = {
    "frame-damaged": (ANSWERER, START + "page EOP MCF! EOP MCF DCN"),
    "malformed-frame": (ANSWERER, "CED DIS DCS TCF a:fe1384 " + PAGE),
    "stray-octets": (ANSWERER, "CED DIS DCS TCF a:ffff1384 " + PAGE),
    "unknown-frame": (ANSWERER, START + "page EOP a:ff1376 EOP MCF DCN"),
    "final-bit": (ANSWERER, "CED DIS DCS TCF a:ff0384 " + PAGE),
    "x-bit": (CALLER, START + "page ff132e MCF DCN"),
    "frame-length": (CALLER, "CED DIS DCS=0062 TCF +3 DIS DCS" + AFTER_DCS),
    "frame-too-long": (ANSWERER, f"CED a:ff0320{'00' * 130},DIS DCS" + AFTER_DCS),
    "ident-characters": (ANSWERER, f"CED ff0340{b'XAF'.ljust(20).hex()},DIS DCS" + AFTER_DCS),
    "echo": (CALLER, START + "c:ff1384 " + PAGE),
    "unexpected-response": (ANSWERER, START + "page EOP CFR EOP MCF DCN"),
    "optional-frame-damaged": (CALLER, "CED DIS TSI!,DCS" + AFTER_DCS),
    "dis-too-short": (ANSWERER, "CED DIS=00 DCN"),
    "frames-missing": (CALLER, ECM_START + "FCD=0,1,3,4 PPS-EOP PPR=2 FCD=2" + ECM_END),
    "page-boundary-dropped": (
        CALLER,
        ECM_START + "FCD=0,1,3,4 PPS-EOP PPR=2 FCD=2 PPS-NULL MCF DCN",
    ),
    "stale-response": (ANSWERER, ECM_START + "FCD PPS-EOP CFR" + ECM_END),
    "dis-after-page": (ANSWERER, START + "page EOP DIS DCS" + AFTER_DCS),
    "unprompted-response": (ANSWERER, START + "+3 CFR " + PAGE),
    "unexpected-frame": (CALLER, START + "page EOP MCF MPS MCF DCN"),
    "unexpected-page": (CALLER, "CED DIS DCS TCF FTT " + PAGE),
    "page-missing": (CALLER, START + "EOP RTN DCN"),
    "no-response": (ANSWERER, START + "page EOP +3 EOP MCF DCN"),
    "command-repeated": (CALLER, START + "page EOP MCF +2 EOP MCF DCN"),
    "too-many-tries": (CALLER, START + "page " + "EOP +3 " * 4 + "DCN"),
    "too-few-tries": (CALLER, START + "page EOP +3 DCN"),
    "repeat-requested": (ANSWERER, START + "page EOP CRP EOP MCF DCN"),
    "procedure-interrupt": (ANSWERER, START + "page EOP PIP DCN"),
    "crp-after-crp": (CALLER, START + "page EOP CRP c:CRP EOP MCF DCN"),
    "endless-loop": (CALLER, "CED DIS " + "DCS TCF/noisy FTT " * 25 + "DCN"),
    "no-dcn": (CALLER, START + "page EOP MCF"),
    "signal-after-dcn": (CALLER, START + PAGE + " EOP"),
    "cng-length": (CALLER, "CNG +3 CNG=0.8 +3 CNG " + START + PAGE),
    "ced-length": (ANSWERER, "CED=2 DIS DCS" + AFTER_DCS),
    "preamble-too-short": (ANSWERER, "CED ~0.8 DIS DCS" + AFTER_DCS),
    "preamble-too-long": (CALLER, "CED DIS ~1.2 DCS" + AFTER_DCS),
    "gap-too-short": (CALLER, "CED DIS DCS +0.04" + AFTER_DCS),
    "gap-too-long": (CALLER, START + "page +0.11" + END),
    "turnaround-too-short": (ANSWERER, START + "page EOP +0.02 MCF DCN"),
    "collision": (ANSWERER, START + "page EOP +-0.5 MCF DCN"),
    "t4-too-short": (CALLER, START + "page EOP +2.5 EOP MCF DCN"),
    "t4-too-long": (CALLER, START + "page EOP +5.3 EOP MCF DCN"),
    "response-too-late": (ANSWERER, START + "page EOP +2.6 MCF DCN"),
    "command-too-late": (CALLER, START + "+5.1 " + PAGE),
    "t2-too-short": (ANSWERER, START + "+4.9 a:DCN"),
    "t1-too-long": (ANSWERER, "CED " + "DIS +3 " * 11 + "a:DCN"),
    "t1-too-short": (ANSWERER, "CED " + "DIS +3 " * 4 + "a:DCN"),
    "t5-too-long": (CALLER, BUSY + "RR RNR " * 30 + "DCN"),
    "t5-too-short": (CALLER, BUSY + "RR RNR " * 20 + "DCN"),
    "dis-invalid": (ANSWERER, f"CED {dis(ECM=False)} DCS" + AFTER_DCS),
    "dcs-invalid": (CALLER, f"CED DIS {dcs(RATE='1111')} TCF a:DCN"),
    "reserved-bits": (ANSWERER, "CED DIS=02eef844 DCS" + AFTER_DCS),
    "dcs-outside-dis": (CALLER, f"CED {dis(RATE='1100')} DCS" + AFTER_DCS),
    "dcs-without-ecm": (CALLER, f"CED DIS {dcs(MMR=True)} TCF CFR FCD" + ECM_END),
    "poll-not-offered": (CALLER, "CED DIS DTC a:DCN"),
    "frame-not-offered": (CALLER, "CED DIS SUB,DCS" + AFTER_DCS),
    "tcf-missing": (CALLER, "CED DIS DCS +3 DIS DCS" + AFTER_DCS),
    "tcf-too-short": (CALLER, "CED DIS DCS TCF=1.3 CFR " + PAGE),
    "tcf-too-long": (CALLER, "CED DIS DCS TCF=1.7 CFR " + PAGE),
    "tcf-errors": (CALLER, "CED DIS DCS TCF/noisy FTT DCS" + AFTER_DCS),
    "training-failed": (ANSWERER, "CED DIS DCS TCF/noisy FTT DCS" + AFTER_DCS),
    "bad-tcf-accepted": (ANSWERER, "CED DIS DCS TCF/noisy CFR " + PAGE),
    "good-tcf-refused": (ANSWERER, "CED DIS DCS TCF FTT DCS" + AFTER_DCS),
    "wrong-carrier": (CALLER, START + "page/V29_9600" + END),
    "short-training": (CALLER, "CED DIS DCS TCF/short CFR " + PAGE),
    "long-training": (CALLER, START + "page/long" + END),
    "page-command-in-ecm": (CALLER, ECM_START + "FCD" + END),
    "pps-invalid": (CALLER, ECM_START + "FCD " + "ff13bf76000004 +3 " * 3 + "DCN"),
    "fcd-wrong-length": (CALLER, ECM_START + "FCD/cut" + ECM_END),
    "fcd-without-number": (CALLER, ECM_START + "FCD/bare" + ECM_END),
    "fcd-order": (CALLER, ECM_START + "FCD=0,2,1,3,4" + ECM_END),
    "rcp-count": (CALLER, ECM_START + "FCD/one-rcp" + ECM_END),
    "pps-frame-count": (CALLER, ECM_START + "FCD PPS-EOP=0,0,4 MCF DCN"),
    "pps-counters": (CALLER, ECM_START + "FCD PPS-MPS MCF FCD PPS-EOP=2,0,5 MCF DCN"),
    "frames-resent": (CALLER, LOSSY + "PPR=2 FCD=2" + ECM_END),
    "ppr-invalid": (ANSWERER, ECM_START + "FCD PPS-EOP PPR FCD" + ECM_END),
    "ppr-incomplete": (ANSWERER, LOSSY + "PPR=3 FCD=3 PPS-EOP PPR=2 FCD=2" + ECM_END),
    "resend-incomplete": (CALLER, LOSSY + "PPR=2 FCD=3 PPS-EOP PPR=2 FCD=2" + ECM_END),
    "resend-differs": (CALLER, LOSSY + "PPR=2,3 FCD=3/changed FCD=2,3" + ECM_END),
    "incomplete-block-confirmed": (ANSWERER, LOSSY + "MCF DCN"),
    "ctc-missing": (CALLER, LOSSY + "PPR=2 FCD=2! PPS-EOP " * 3 + "PPR=2 FCD=2" + ECM_END),
    "ctc-invalid": (CALLER, LOSSY + "PPR=2 CTC=003c +3 DCN"),
    "block-abandoned": (CALLER, LOSSY + "PPR=2 EOR-EOP ERR DCN"),
    "undecodable-page": (CALLER, START + "page=nonsense EOP RTN DCN"),
    "wrong-coding": (CALLER, ECM_START + "FCD" + ECM_END, lambda: t85.encode(picture())),
    "wrong-width": (CALLER, START + "page=wide" + END),
    "wrong-resolution": (CALLER, GREY_START + "FCD" + ECM_END, lambda: grey(300)),
    "wrong-bit-order": (CALLER, START + "page=reversed" + END),
    "bad-rows": (CALLER, START + "page=hit" + END),
    "no-first-eol": (CALLER, START + "page=no-first-eol" + END),
    "extra-eols": (CALLER, START + "page=extra-eol" + END),
    "no-rtc": (CALLER, START + "page=unended" + END),
    "short-rtc": (CALLER, START + "page=short-rtc" + END),
    "no-eofb": (CALLER, ECM_START + "FCD" + ECM_END, lambda: coded("mmr", end_marker=False)),
    "junk-after-page": (CALLER, ECM_START + "FCD" + ECM_END, lambda: coded("mmr") + b"junk"),
    "leading-noise": (CALLER, START + "page=late" + END),
    "coded-stream": (CALLER, GREY_START + "FCD" + ECM_END, lambda: grey(200)[:-2]),
    "page-too-long": (CALLER, f"CED DIS {dcs(LENGTH='00')} TCF CFR page=long" + END),
    "line-time": (CALLER, f"CED DIS {dcs(LINE_TIME='001')}" + AFTER_DCS),
    "page-rejected": (ANSWERER, START + "page=noisy EOP RTN DCS" + AFTER_DCS),
    "bad-page-confirmed": (ANSWERER, START + "page=noisy" + END),
    "good-page-rejected": (ANSWERER, START + "page EOP RTN DCS" + AFTER_DCS),
    "mrc-stream": (CALLER, MRC_START + "FCD" + ECM_END, lambda: mrc(mode=3)),
}


def failures(recorded, status=Status.FAILED):
    return [check for check in judge(analyse(recorded)) if check.status is status]


def test_every_rule_has_a_call_that_breaks_it():
    in_test_v34 = {name for name in RULES if name.startswith("v34-")}
    assert set(BROKEN) | in_test_v34 == set(RULES) == set(READERS)


@pytest.mark.parametrize("name", BROKEN)
def test_a_call_made_to_break_a_rule_is_caught_by_it(name):
    side, text, *image = BROKEN[name]
    recorded = call(text, image=image[0]() if image else None)
    own, failed = apply_rule(name, analyse(recorded)), failures(recorded)
    assert {check.side for check in own if check.status is Status.FAILED} == {side}
    errors = {check.rule.name for check in failed if check.severity is Severity.ERROR}
    assert len(errors - {name}) <= (
        name
        in (
            "coded-stream",
            "mrc-stream",
            "fcd-wrong-length",
            "dis-too-short",
        )
    ), errors


@pytest.mark.parametrize("source", [Source.LINE, Source.AUDIO, Source.T38, Source.MODEM])
@pytest.mark.parametrize("name", CLEAN)
def test_a_clean_call_breaks_no_rule(name, source):
    assert [check.text for check in failures(call(CLEAN[name], source))] == []


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("tcf-too-short", "CED DIS DCS TCF=1.35 CFR " + PAGE, 1.35),
        ("tcf-too-long", "CED DIS DCS TCF=1.65 CFR " + PAGE, 1.65),
        ("t4-too-short", START + "page EOP +2.55 EOP MCF DCN", 2.55),
        ("t2-too-short", START + "+5 a:DCN", 5.0),
        ("preamble-too-short", "CED ~0.85 DIS DCS" + AFTER_DCS, 0.85),
        ("gap-too-short", "CED DIS DCS +0.055" + AFTER_DCS, 0.055),
    ],
)
def test_the_limit_itself_passes_and_is_measured(name, text, value):
    check = next(check for check in judge(analyse(call(text))) if check.rule.name == name)
    assert (check.status, check.value, check.unit) == (
        Status.PASSED,
        pytest.approx(value, abs=1e-3),
        "s",
    )


def test_an_mrc_breach_has_its_own_name_and_clause():
    (check,) = failures(call(MRC_START + "FCD" + ECM_END, image=mrc(mode=3)))
    assert (check.rule.name, check.rule.clause) == ("dcs-mode", "T.30 bits 92-94")
    assert failures(call(MRC_START + "FCD" + ECM_END, image=mrc(mode=2))) == []


def test_what_a_gap_may_explain_is_not_held_against_the_call():
    recorded = call("CED DIS DCS TCF +1.3 " + PAGE, Source.T38)
    assert {check.rule.name for check in failures(recorded)} == {"no-response", "unexpected-page"}
    tcf_end = max(signal.end for signal in recorded.signals if signal.t < 7)
    recorded.records.append(Gap(tcf_end, tcf_end + 1, ANSWERER, "5 T.38 packets missing"))
    assert failures(recorded) == []
    assert len(failures(recorded, Status.UNSURE)) == 2


def test_a_signal_that_is_no_answer_ends_t4_all_the_same():
    failed = failures(call("CED DIS DCS! DIS +-1.2 TCF +-1.2 DIS +1 DCS" + AFTER_DCS))
    assert "t4-too-short" not in {check.rule.name for check in failed}


def test_the_times_in_a_log_are_not_judged():
    assert failures(call("CED=9 DIS DCS +2 TCF +4 CFR +9 " + PAGE, Source.LOG)) == []
