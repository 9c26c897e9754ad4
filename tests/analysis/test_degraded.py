"""Calls whose record alone is degraded. `python -m benchmarks.diagnosis` has more as sound."""

import pytest

from tests.analysis.degraded import Case, is_unsure
from tests.capture import recorders

# 2,000 in all. Sound is slow, so most mono and stereo records skip the demodulators.
RECORDS = {"signals": range(1200), "t38": range(1200, 1980), "wav": range(1980, 1990)}
RECORDS["g711"] = range(1990, 2000)


def cases(name, folder, step=1, is_faulty=False):
    recorder = getattr(recorders, f"as_{name}")
    return (Case(seed, recorder, folder, is_faulty) for seed in RECORDS[name][::step])


@pytest.mark.parametrize("name", RECORDS)
def test_no_good_call_is_called_failed_and_nobody_is_accused(name, tmp_path):
    confirmed = 0
    for case in cases(name, tmp_path):
        assert list(case.untruths()) == [], case
        confirmed += any(verdict.ok for verdict in case.verdicts)
    assert confirmed > 0.3 * len(RECORDS[name]), "doubt must not be the answer to everything"


@pytest.mark.parametrize("name", RECORDS)
def test_a_real_fault_is_named_with_its_side_or_left_in_doubt(name, tmp_path):
    named = 0
    for case in cases(name, tmp_path, 4, is_faulty=True):
        assert list(case.untruths()) == [], case
        named += not all(map(is_unsure, case.verdicts))
    assert named > 0.3 * len(RECORDS[name]) / 4


@pytest.mark.parametrize("name", RECORDS)
def test_a_record_with_a_dcs_replays_from_each_side_that_it_holds(name, tmp_path):
    outcomes = [
        (o, case)
        for case in cases(name, tmp_path, 7 if name in ("wav", "g711") else 20)
        for o in case.failed_replays()
    ]
    assert outcomes
    assert [pair for pair in outcomes if pair[0]] == []
