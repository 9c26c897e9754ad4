"""Our terminal keeps T.30's times on each modem model, with the settings that the model selects."""

import pytest

from benchmarks.conform_models import MODELS, failures


@pytest.mark.parametrize("model", MODELS)
def test_the_timing_scenarios_pass_on_a_model_with_built_in_settings(model):
    timed = ["*/setup/*tcf*", "*/setup/cfr-*", "*/response-time", "sender/pages/mcf-*"]
    grades, failed = failures(model, timed)
    assert failed == {} and grades["passed"] > 12
