"""The SIP line: its CPU beside spandsp's, packet loss, and how many calls one process holds.

    python -m benchmarks.sip cpu
    python -m benchmarks.sip loss [--seeds 100] [--profile ecm] [--fault SPEC]...
    python -m benchmarks.sip load --media t38 --calls 100
    python -m benchmarks.sip load --media g711 --calls 20
    python -m benchmarks.sip conform [--media g711] [--keep DIR] [PATTERN]...
    python -m benchmarks.sip fuzz [--seeds 100]

`cpu` takes what a call of the eight ITU charts costs more than a call of the first alone. `loss`
sends the eight in virtual time. `load` makes real calls over loopback, with both ends of every call
in this process and on one thread, and each call carries one chart. `conform` plays the scenarios
to Asterisk's ReceiveFAX, many at once, in a network namespace.
"""

import argparse
import logging
import os
import resource
import statistics
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event

from benchmarks.calls import CHARTS, spandsp
from faxemu.calls.line import SWITCH_INTERVAL
from faxemu.conformance import reports
from faxemu.conformance.run import DeviceTarget, open_workspace, run_scenarios
from faxemu.conformance.scenarios import select
from faxemu.replay.device import Device
from faxemu.voip.account import MediaChoice
from firmware_sim import loopback
from tests.calls.processes import read_tiff, write_tiff
from tests.interop.sip_peers import PASSWORD, Asterisk, network_namespace
from tests.voip import test_safety
from tests.voip.bench import fax
from tests.voip.load import load


def cpu(runs=7):
    def ours(document, media, charts):
        output = document.with_stem("received")
        started = time.process_time()
        loopback(document, output, receiver="ecm", media=media)
        seconds = time.process_time() - started
        assert read_tiff(output) == charts
        output.unlink()
        return seconds

    print(f"CPU ms of both ends for each further chart, in MMR with ECM; the median of {runs}")
    with TemporaryDirectory() as folder:
        one, eight = Path(folder, "one.tif"), Path(folder, "eight.tif")
        write_tiff(one, CHARTS[:1])
        write_tiff(eight, CHARTS)
        for media, path in (("t38", "t38"), ("g711", "audio")):
            extras = [
                (
                    ours(eight, media, CHARTS) - ours(one, media, CHARTS[:1]),
                    spandsp(eight, path)["cpu_seconds"] - spandsp(one, path)["cpu_seconds"],
                )
                for _ in range(runs)
            ]
            we, they = (1000 * statistics.median(each) / 7 for each in zip(*extras, strict=True))
            print(f"{media:5} faxemu {we:6.1f}  spandsp {they:5.1f}  {we / they:.2f} times")


def loss(seeds, profile, faults):
    intact, seconds, with_findings = 0, [], 0
    for seed in range(seeds):
        sent, received, pages = fax(CHARTS, profile, faults, seed=seed, media=MediaChoice.T38)
        is_intact = sent.ok and received.ok and pages == CHARTS
        intact += is_intact
        with_findings += bool(sent.findings or received.findings)
        seconds.append(received.line_seconds)
        if not is_intact:
            print(f"seed {seed}: {sent.detail}; {received.detail}; {received.findings[:3]}")
    print(
        f"{profile}, {' '.join(faults)}: {intact} of {seeds} intact, {with_findings} with findings"
    )
    print(f"{min(seconds):.1f} to {max(seconds):.1f} s on the line")


class AsteriskBench(DeviceTarget):
    """Gives each scenario an Asterisk of its own, since one of them crashes it."""

    def play(self, trial):
        with (
            network_namespace(),
            TemporaryDirectory() as folder,
            Asterisk(Path(folder)) as asterisk,
        ):
            result = trial.result(self._device.meet(trial))
            if status := asterisk.exit_status():
                print(f"      Asterisk ended with status {status} in {trial.scenario.name}")
        return result


def conform(media, patterns, keep, jobs=12):
    sys.setswitchinterval(SWITCH_INTERVAL)
    os.environ["FAXEMU_SIP_PASSWORD"] = PASSWORD
    device = Device("sip:alice@127.0.0.1", "100", port_options={"media": media})
    scenarios, bench = select(patterns or ["receiver/"]), AsteriskBench(device, "receiver")
    width = max(len(scenario.name) for scenario in scenarios)
    results = []
    with open_workspace(keep) as workspace:
        for result in run_scenarios(scenarios, bench, workspace, jobs, Event()):
            results.append(result)
            print(*reports.row(result, width), sep="\n", flush=True)
    print(*reports.summary(results), sep="\n")


def fuzz(seeds):
    """Each seed is 1,200 damaged SIP messages, and a call on each medium with damaged packets."""
    logging.disable()  # Each message that is refused would be logged.
    resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
    for seed in range(seeds):
        resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 30, -1))
        test_safety.test_damaged_sip_in_and_out_of_a_call_does_no_harm(seed)
        for t38 in (True, False):
            test_safety.test_damaged_media_end_in_an_outcome_within_bounded_memory(t38, seed)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
    print(f"{seeds} seeds without an exception, in {time.process_time():.0f} CPU s and {peak} MiB")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["cpu", "loss", "load", "conform", "fuzz"])
    parser.add_argument("patterns", nargs="*")
    parser.add_argument("--keep", help="a folder for the captures of conform")
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--profile", default="ecm", help="the receiver's")
    parser.add_argument("--fault", action="append")
    parser.add_argument("--media", choices=["t38", "g711"], default="t38")
    parser.add_argument("--calls", type=int, default=100)
    options = parser.parse_intermixed_args()
    if options.what == "cpu":
        cpu()
    elif options.what == "loss":
        loss(options.seeds, options.profile, options.fault or ["packet-loss:0.05", "jitter:0.06"])
    elif options.what == "fuzz":
        fuzz(options.seeds)
    elif options.what == "conform":
        conform(options.media, options.patterns, options.keep)
    else:
        load(options.media, options.calls, CHARTS)


if __name__ == "__main__":
    main()
