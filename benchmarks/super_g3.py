"""V.34 with the eight ITU charts: line seconds, bad lines, falling back, and CPU.

    python -m benchmarks.super_g3 charts
    python -m benchmarks.super_g3 lines [--seeds 3] [--charts 8] [--fault "SPEC SPEC"]...
    python -m benchmarks.super_g3 spandsp
    python -m benchmarks.super_g3 cpu

`charts` uses virtual modems and G.711, and a sender without V.34 for comparison. `lines` sends over
G.711 with each set of faults. `spandsp` sends to and from its terminal, which has no V.34. `cpu`
runs `faxemu send` and `faxemu receive` on loopback sockets, in real time.
"""

import argparse
import os
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from faxemu import load_profile
from firmware_sim import loopback
from tests import needs
from tests.calls.processes import faxemu, read_tiff, write_tiff
from tests.voip import super_g3
from tests.voip.test_commands import listening_port

CHARTS = [needs.chart(number) for number in range(1, 9)]
CALLS = {
    "MMR": (load_profile("super-g3", coding="mmr"), load_profile("mrc", coding="mmr"), "super-g3"),
    "the best coding": ("super-g3", "mrc", "super-g3"),
    "to ecm, which falls back": ("super-g3", "mrc", "ecm"),
}
LINES = [
    *(f"noise:{snr} echo clock:100" for snr in (40, 35, 30, 25, 20, 15)),
    "noise:30 echo:0.03 clock:-100 loss:15 offset:5",
    "delay:0.3 jitter:0.1",
    *(f"packet-loss:{rate} jitter:0.06 delay:0.05" for rate in (0.002, 0.01, 0.02)),
]


def charts(document):
    def call(sender, receiver, media):
        output = document.with_stem("received")
        result = loopback(document, output, sender=sender, receiver=receiver, media=media)
        assert result.ok and read_tiff(output) == CHARTS
        output.unlink()
        return result

    for media in (None, "g711"):
        for title, (*senders, receiver) in CALLS.items():
            fast, slow = (call(sender, receiver, media) for sender in senders)
            print(
                f"{media or 'modems':6} {title:25} {fast.line_seconds:6.1f} s at {fast.bit_rate} "
                f"bit/s; from a sender without V.34 {slow.line_seconds:6.1f} s"
            )


def lines(faults, seeds, pages):
    for line in faults:
        calls = [super_g3.fax(pages, line.split(), seed=seed) for seed in range(seeds)]
        intact = [call.received for call in calls if call.ok and call.pages == pages]
        rates = sorted({result.bit_rate for result in intact})
        longest = max((result.line_seconds for result in intact), default=0)
        print(f"{line:48} {len(intact)} of {seeds} intact, at most {longest:5.1f} s, at {rates}")
        for seed, call in enumerate(calls):
            if not (call.ok and call.pages == pages):
                print(f"    seed {seed}: {call.sent.detail}; {call.received.detail}", flush=True)


def spandsp(document):
    for name, call in (("to", super_g3.to_spandsp), ("from", super_g3.from_spandsp)):
        result, pages = call(CHARTS, document.parent)
        assert result.ok and pages == CHARTS
        print(f"{name} spandsp: {result.line_seconds:.1f} s at {result.bit_rate} bit/s")


def cpu(document):
    """Each process is counted whole, with its start and its coding of pages."""
    profile = document.with_suffix(".toml")
    profile.write_text('version = 1\nbase = "super-g3"\ncoding = "mmr"')
    common, output = ["--profile", profile, "--media", "g711"], document.with_stem("received")
    listen = ["--port", "sip:", "--sip-listen", "127.0.0.1:0", "--once", "-o", output]
    with faxemu("receive", *listen, *common, stderr=subprocess.PIPE) as receiver:
        dial = ["--port", f"sip:127.0.0.1:{listening_port(receiver.stderr)}", "--number", 1]
        began = os.times().elapsed
        with faxemu("send", document, *dial, *common) as sender:
            usages = {"send": os.wait4(sender.pid, 0)[2], "receive": os.wait4(receiver.pid, 0)[2]}
            seconds = os.times().elapsed - began
    assert read_tiff(output) == CHARTS
    for name, usage in usages.items():
        used = usage.ru_utime + usage.ru_stime
        print(f"{name:8} {used:.1f} CPU s in {seconds:.1f} s: {used / seconds:.1%} of a core")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", nargs="?", choices=["charts", "lines", "spandsp", "cpu"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--charts", type=int, default=8, help="how many of them `lines` sends")
    parser.add_argument("--fault", action="append", help="the faults of one line")
    options = parser.parse_args()
    if options.what == "lines":
        lines(options.fault or LINES, options.seeds, CHARTS[: options.charts])
        return
    with TemporaryDirectory() as folder:
        run = {"spandsp": spandsp, "cpu": cpu}.get(options.what, charts)
        run(write_tiff(Path(folder, "charts.tif"), CHARTS))


if __name__ == "__main__":
    main()
