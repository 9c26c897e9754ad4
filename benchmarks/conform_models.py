"""The conformance scenarios against our terminal, on each modem model that has built-in settings.

python -m benchmarks.conform_models [MODEL...]
"""

import sys
from collections import Counter
from dataclasses import replace
from unittest import mock

from faxemu.findings import Severity
from firmware_sim import conform
from firmware_sim.models import PLAIN_MODEM, load_model
from firmware_sim.virtual import models_of

MODELS = {name: load_model(name) for name in ("usr", "conexant", "lucent", "si2435", "rockwell")}
MODELS["iaxmodem"] = replace(load_model("soft-modem"), product="iaxmodem (emulated)")


def failures(name, patterns=()):
    """How many scenarios had each grade, and the reason of each that failed."""
    model = MODELS.get(name) or load_model(name)

    def with_model(*stations):
        usual = models_of(*stations)
        is_ours = [
            bool(station.options.incoming or station.options.outgoing) for station in stations
        ]
        return tuple(
            model if ours and other == PLAIN_MODEM else other
            for ours, other in zip(is_ours, usual, strict=True)
        )

    with mock.patch("firmware_sim.benches.models_of", with_model):
        results = conform(patterns)
    failed = {r.scenario.name: _reason(r) for r in results if r.grade in ("failed", "error")}
    return Counter(str(result.grade) for result in results), failed


def _reason(result):
    unmet = [f"{c.what}: {c.measured}, not {c.limit}" for c in result.criteria if not c.passed]
    return result.reason or unmet or [check.text for check in result.broken(Severity.ERROR)]


def main(*names):
    has_failed = False
    for name in names or MODELS:
        grades, failed = failures(name)
        print(name, dict(grades), *(f"\n  {s}: {reason}" for s, reason in failed.items()))
        has_failed |= bool(failed)
    return has_failed


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
