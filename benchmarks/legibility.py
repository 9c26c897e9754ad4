"""Draw pages of print that is hard to keep, code them, and count the characters that survive.

    python -m benchmarks.legibility [--seeds 1 2 3 4 5] [--ways mrc mode-1 bilevel] [--quality N]
                                    [--kinds KIND ...] [--fonts FILE ...] [--keep FOLDER]

A character survives if its patch of the decoded page correlates with the drawn shape at least 0.7
times as well as the sent page does, in either polarity. Characters that the sent page itself hardly
shows are not counted. `invented` counts pixels, away from all print, that stand out from their
surroundings on the decoded page and not on the sent one; it suits grey and colour results.

`--kinds harder` takes the second set of pages. The default fonts are Debian's fonts-dejavu-core.
"""

import argparse
from collections import Counter
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from tests.mrc.hard_print import FONTS, HARDER, KINDS, WAYS, make, received_as, score


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3, 4, 5])
    parser.add_argument("--ways", nargs="+", choices=WAYS, default=["mrc", "mode-1", "bilevel"])
    parser.add_argument("--kinds", nargs="+", choices=[*KINDS, *HARDER, "harder"], default=KINDS)
    parser.add_argument("--fonts", nargs="+", default=FONTS)
    parser.add_argument("--quality", type=int, default=50)
    parser.add_argument("--keep", type=Path)
    asked = parser.parse_args()
    for seed in asked.seeds:
        totals = {way: Counter() for way in asked.ways}
        for kind in HARDER if "harder" in asked.kinds else asked.kinds:
            sample = make(kind, seed, asked.fonts)
            for way, total in totals.items():
                received, octets = received_as(way, sample.pixels, asked.quality)
                total.update(score(sample, received), octets=octets)
                if asked.keep:
                    asked.keep.mkdir(parents=True, exist_ok=True)
                    both = np.vstack([sample.pixels, Image.fromarray(received).convert("RGB")])
                    Image.fromarray(both).save(asked.keep / f"{kind}-{seed}-{way}.png")
        for way, total in totals.items():
            line = f"seed {seed} {way:8} {total['lost']} of {total['characters']:,} lost"
            more = f", {total['invented']} pixels invented, {total['octets']:,} octets"
            print(line + more * bool(total["octets"]), flush=True)


if __name__ == "__main__":
    cv2.setNumThreads(1)
    main()
