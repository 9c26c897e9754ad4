"""One `faxemu receive --lines N` on one core, and N callers at once on another.

python -m benchmarks.lines t38 200
"""

import os
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests import needs
from tests.calls.many_callers import call_at_once, pages_by_number, service


def main(media, lines):
    charts = [needs.chart(number) for number in range(1, 9)]
    pages = [charts[n % len(charts)] for n in range(lines)]
    first, second, *_ = sorted(os.sched_getaffinity(0))
    with tempfile.TemporaryDirectory() as folder:
        os.sched_setaffinity(0, {first})
        with service(folder, lines) as (process, port, _):
            os.sched_setaffinity(0, {second})
            began = time.monotonic()
            results, at_once = call_at_once(port, media, pages)
            seconds = time.monotonic() - began
            time.sleep(2)  # for the last records
            process.terminate()
            _, _, usage = os.wait4(process.pid, 0)
        stored = pages_by_number(Path(folder))
    intact = sum(stored.get(n) == [page] for n, page in enumerate(pages))
    cpu = usage.ru_utime + usage.ru_stime
    print(f"{media}: {intact} of {lines} pages intact, {at_once} calls at once, in {seconds:.0f} s")
    print(f"the service took {cpu:.1f} CPU s and {usage.ru_maxrss // 1024} MB")
    print("outcomes:", dict(Counter(str(result.outcome) for result in results)))
    print("findings:", dict(Counter(str(f.rule) for result in results for f in result.findings)))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
