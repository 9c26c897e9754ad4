"""Damages files of every kind in several ways, and counts those that would go as if whole.

python -m benchmarks.damaged_documents [TRIALS] [KIND...]
"""

import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.documents.damage import KINDS, outcomes

if __name__ == "__main__":
    trials, total = int(sys.argv[1]) if sys.argv[1:] else 100, Counter()
    with TemporaryDirectory() as folder:
        for kind in sys.argv[2:] or KINDS:
            counts = Counter(outcomes(kind, Path(folder), trials))
            total += counts
            print(f"{kind:16} {dict(sorted(counts.items()))}", flush=True)
    print(f"{'all':16} {dict(sorted(total.items()))}")
