"""`faxemu load` against Asterisk, with the counts of both. It needs root.

python -m benchmarks.load t38 200 50
"""

import os
import sys
import tempfile
from pathlib import Path

from tests import needs
from tests.calls.processes import faxemu, read_tiff, result_of, write_tiff
from tests.interop.sip_peers import PASSWORD, Asterisk, network_namespace


def main(media, calls, concurrency):
    os.environ["FAXEMU_SIP_PASSWORD"] = PASSWORD
    chart = needs.chart(1)
    with tempfile.TemporaryDirectory() as scratch, network_namespace():
        folder = Path(scratch)
        document = write_tiff(folder / "chart.tif", [chart])
        with Asterisk(folder, t38=media == "t38") as asterisk:
            # Asterisk is busy for any call beyond that concurrency.
            where = ["--port", "sip:alice@127.0.0.1", "--number", f"3{concurrency:0>2}"]
            load = ["--calls", calls, "--concurrency", concurrency, "--media", media]
            with faxemu("load", document, *where, *load, "-o", folder, "--json") as process:
                ours = result_of(process, None)
            for name, theirs in asterisk.counts().items():
                print(f"{name:<13} load {ours[name]:>4}   Asterisk {theirs:>4}")
            intact = sum(read_tiff(fax) == [chart] for fax in asterisk.faxes())
    print(f"{intact} pages intact")
    for name in ("causes", "seconds", "cpu_seconds", "lateness", "setup_seconds", "call_seconds"):
        print(f"{name:<13} {ours[name]}")


if __name__ == "__main__":
    main(*sys.argv[1:])
