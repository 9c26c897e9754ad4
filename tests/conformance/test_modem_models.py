"""Our terminal keeps T.30's times on each modem model, with the settings that the model selects."""

from collections import Counter
from dataclasses import replace
from unittest import mock

import pytest

from faxemu.findings import Severity
from firmware_sim import conform
from firmware_sim.models import PLAIN_MODEM, load_model
from firmware_sim.virtual import models_of

MODELS = {name: load_model(name) for name in ("usr", "conexant", "lucent", "si2435", "rockwell")}
MODELS["iaxmodem"] = replace(load_model("soft-modem"), product="iaxmodem (emulated)")


def failures(name, patterns=()):
    """How many scenarios had each grade, and the reason of each that failed."""
    model = MODELS.get(name) or load_model(name)

    def with_model(*calls):
        usual = models_of(*calls)
        is_ours = [bool(call.options.incoming or call.options.outgoing) for call in calls]
        return tuple(
            model if ours and other == PLAIN_MODEM else other
            for ours, other in zip(is_ours, usual, strict=True)
        )

    with mock.patch("firmware_sim.script_lines.models_of", with_model):
        results = conform(patterns)
    failed = {r.scenario.name: _reason(r) for r in results if r.grade in ("failed", "error")}
    return Counter(str(result.grade) for result in results), failed


def _reason(result):
    unmet = [f"{c.what}: {c.measured}, not {c.limit}" for c in result.criteria if not c.passed]
    return result.reason or unmet or [check.text for check in result.broken(Severity.ERROR)]


@pytest.mark.parametrize("model", MODELS)
def test_the_timing_scenarios_pass_on_a_model_with_built_in_settings(model):
    timed = ["*/setup/*tcf*", "*/setup/cfr-*", "*/response-time", "sender/pages/mcf-*"]
    grades, failed = failures(model, timed)
    assert failed == {} and grades["passed"] > 12
