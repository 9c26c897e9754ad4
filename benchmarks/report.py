"""The size of the HTML report on 300 full pages: python -m benchmarks.report [OUT.html]"""

import sys
import tempfile
from pathlib import Path

from faxemu.analysis.examine import examine
from faxemu.analysis.report import write_report
from faxemu.capture.call import Call, Source
from tests.own_pages import typed_page
from tests.t30.harness import fax


def main(path=None):
    call, _ = fax([typed_page(number % 8) for number in range(300)])
    with tempfile.TemporaryDirectory() as folder:
        report = Path(path or Path(folder, "report.html"))
        write_report(report, "300 pages", {1: examine(Call(Source.LINE, call.signals))})
        print(f"300 pages: {report.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    main(*sys.argv[1:])
