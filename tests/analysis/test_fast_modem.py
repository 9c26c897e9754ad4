"""A call through a modem faster than a line keeps its order, and its times are not judged."""

from dataclasses import replace

import pytest

from faxemu.analysis.examine import examine
from faxemu.analysis.redact import redact
from faxemu.capture.call import Call, end_of
from faxemu.capture.format import write_capture
from faxemu.capture.importers import read_capture
from faxemu.t30.signals import CarrierSignal, FrameSignal
from firmware_sim import replay
from tests.analysis.own import record
from tests.capture import traffic
from tests.interop import fax_tiff
from tests.needs import ROOT


def ladder(verdict):
    return [(step.side, str(step)) for step in verdict.analysis.steps]


def hurried(call, speed):
    """Each signal is reported sooner, and its start is still worked out from its bit rate."""
    signals = (r for r in call.records if isinstance(r, (FrameSignal, CarrierSignal)))
    ends = ((signal, signal.end / speed) for signal in signals)
    return Call(call.source, [replace(s, t=max(end - s.end + s.t, 0), end=end) for s, end in ends])


@pytest.mark.parametrize("faults", [(), ("damage:page",), ("lose:MCF",)])
@pytest.mark.parametrize("profile", ["basic", "ecm"])
def test_it_is_judged_like_the_call_in_real_time(tmp_path, profile, faults):
    _, _, *at_modems = record(
        fax_tiff.write(tmp_path / "in.tif", traffic.pages()), profile, *faults
    )
    for number, call in enumerate(at_modems):
        slow, fast = examine(call), examine(hurried(call, 100))
        assert (fast.outcome, ladder(fast)) == (slow.outcome, ladder(slow))
        assert {f.rule for f in fast.findings} <= {f.rule for f in slow.findings}
        assert "Times" in fast.analysis.call.facts and "Times" not in slow.analysis.call.facts
        assert all(0 <= r.t <= end_of(r) for r in fast.analysis.call.records)
        write_capture(tmp_path / f"{number}", [redact(fast.analysis.call)])
        assert read_capture(tmp_path / f"{number}")[0].has_estimated_times


@pytest.mark.realtime
@pytest.mark.parametrize("name", ["spandsp-sends-ecm", "spandsp-sends-mr"])
def test_a_replay_through_the_fast_modem(fax_rig, name):
    rig = fax_rig("ecm", fast=True)
    replayed = replay(ROOT / f"captures/{name}.faxcap", port=rig.port, number="1")
    assert (replayed.ok, replayed.result.outcome, replayed.result.findings) == (True, "ok", [])
    names = " ".join(name for _, name in ladder(replayed.verdict))
    assert names.startswith("DIS DCS TCF CFR ") and names.endswith("EOP MCF DCN")
