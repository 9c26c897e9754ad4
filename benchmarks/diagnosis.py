"""Degrades the records of seeded calls, and counts false verdicts and failed replays.

python -m benchmarks.diagnosis [RECORDS] [FIRST_SEED] [RECORDER...]
"""

import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.analysis.degraded import Case, is_unsure
from tests.capture import recorders


def main(records=2000, first=0, *names):
    names = names or ("t38", "wav", "g711")
    counts, start = Counter(), time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(int(first), int(first) + int(records)):
            name = names[seed % len(names)]
            for kind in ("good", "faulty"):
                case = Case(seed, getattr(recorders, f"as_{name}"), Path(folder), kind == "faulty")
                replays = list(case.failed_replays()) if kind == "good" else []
                untruths, departures = list(case.untruths()), list(filter(None, replays))
                counts[kind] += 1
                counts[f"{kind}, unsure"] += all(map(is_unsure, case.verdicts))
                counts[f"{kind}, false"] += bool(untruths)
                counts.update({"replays": len(replays), "replays, departed": len(departures)})
                if untruths or departures:
                    print(name, kind, untruths + departures, case, flush=True)
    print(dict(sorted(counts.items())), f"{time.process_time() - start:.0f} s of CPU")


if __name__ == "__main__":
    main(*sys.argv[1:])
