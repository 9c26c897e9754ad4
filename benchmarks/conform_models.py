"""The conformance scenarios against our terminal, on each modem model that has built-in settings.

python -m benchmarks.conform_models [MODEL...]
"""

import sys

from tests.conformance.test_modem_models import MODELS, failures


def main(*names):
    has_failed = False
    for name in names or MODELS:
        grades, failed = failures(name)
        print(name, dict(grades), *(f"\n  {s}: {reason}" for s, reason in failed.items()))
        has_failed |= bool(failed)
    return has_failed


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
