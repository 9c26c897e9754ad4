"""A slice of the soak."""

import pytest

from tests.t30.soak import one_call


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_a_slice_of_the_soak(first):
    calls = {seed: one_call(seed) for seed in range(first, first + 100)}
    assert {seed: call.broken for seed, call in calls.items() if call.broken} == {}
    assert {seed: call.misnamed for seed, call in calls.items() if call.misnamed} == {}
    assert sum(call.outcome == "ok" for call in calls.values()) > 40  # half are made to fail
    assert sum(call.findings_compared for call in calls.values()) > 15  # from 6 or 7 calls


def test_a_filled_page_whose_first_eol_is_damaged():
    assert one_call(15581, may_tempt=False).broken == []


@pytest.mark.parametrize("seed", [41616, 91392, 98848])
def test_a_tcf_drowned_at_one_end_has_errors_and_is_not_too_short(seed):
    call = one_call(seed)
    assert call.findings_compared and call.misnamed == []
