"""Many seeded calls of tests/t30/soak.py, and each promise that one of them broke.

python -m benchmarks.soak [CALLS [FIRST_SEED]]
"""

import sys
import time
from collections import Counter

from tests.t30.soak import Checked, one_call


def main(calls=10_000, first=0):
    started = time.process_time()
    outcomes, broken, compared, misnamed = Counter(), 0, 0, 0
    for seed in range(first, first + calls):
        try:
            call = one_call(seed)
        except Exception as error:
            call = Checked("crashed", [f"crash or hang: {error!r}"])
        outcomes[call.outcome] += 1
        broken += bool(call.broken)
        compared += call.findings_compared
        misnamed += len(call.misnamed)
        for fault in call.broken + [f"only the terminal has {text}" for text in call.misnamed]:
            print(f"seed {seed}: {fault}", flush=True)
    print(f"{calls} calls in {time.process_time() - started:.0f} CPU s; {broken} broke a promise")
    print(", ".join(f"{outcome} {count}" for outcome, count in outcomes.most_common()))
    print(f"of {compared} findings of the terminals, the analyser did not give {misnamed}")
    return bool(broken)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
