"""What the virtual modem costs, and how many calls one process holds in real time.

python -m benchmarks.modem [CALLS]
"""

import json
import os
import selectors
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from itertools import pairwise
from pathlib import Path

from faxemu.modem.call import ModemCall
from faxemu.modem.settings import load_modem_settings
from faxemu.t30.profile import load_profile
from firmware_sim.virtual import run_call
from tests import needs
from tests.interop.hylafax import wait_for
from tests.t30.harness import Inbox, images_of, receiving, sending

STAGGER_SECONDS = 0.03


class TimedStation(ModemCall):
    seconds = 0.0

    def advance(self, data, now):
        start = time.perf_counter()
        super().advance(data, now)
        self.seconds += time.perf_counter() - start


def virtual_call(charts, tap):
    """CPU seconds in all, CPU seconds outside the terminals, and line seconds."""
    ends = TimedStation(sending(charts, "ecm"), "1"), TimedStation(receiving("ecm"))
    start, wall = time.process_time(), time.perf_counter()
    line_seconds = run_call(*ends, tap=tap)
    cpu, wall = time.process_time() - start, time.perf_counter() - wall
    assert all(end.result.ok for end in ends)
    return cpu, cpu * (1 - sum(end.seconds for end in ends) / wall), line_seconds


def virtual_time():
    charts = [needs.chart(number) for number in range(1, 9)]
    for label, tap in (("no tap", None), ("with a tap", lambda signal: None)):
        cpu, ours, line_seconds = sorted(virtual_call(charts, tap) for _ in range(7))[3]
        print(
            f"eight charts with ECM, {label}: {line_seconds:.1f} line s, {cpu:.3f} CPU s, "
            f"of which firmware, line and runner {ours:.3f}"
        )


def run_stations(stations):
    """A program on each port, all in this one thread. `stations` is (path, station, start)."""
    selector = selectors.DefaultSelector()
    waking = {}
    for path, station, start in stations:
        fd = os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
        selector.register(fd, selectors.EVENT_READ, station)
        waking[fd] = start
    origin = time.monotonic()
    while waking:
        ready = {key.fd for key, _ in selector.select(0.005)}
        now = time.monotonic() - origin
        for fd in ready | {fd for fd, wake in waking.items() if wake <= now}:
            station = selector.get_key(fd).data
            station.advance(os.read(fd, 65536) if fd in ready else b"", time.monotonic() - origin)
            if station.output:
                with suppress(BlockingIOError):
                    del station.output[: os.write(fd, station.output)]
            waking[fd] = now + 0.2 if station.output else station.deadline or 1e9
            if station.done:
                selector.unregister(fd)
                del waking[fd]
                os.close(fd)


def usage(pid):
    """CPU seconds and peak megabytes of a running process."""
    ticks = Path(f"/proc/{pid}/stat").read_text().split()[13:15]
    peak = Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK"), int(peak) / 1024


def gaps(calls, same_side):
    return sorted(
        1000 * (second["t"] - first["end"])
        for call in calls
        for first, second in pairwise(step for step in call["ladder"] if step["kind"] != "tone")
        if (first["from"] == second["from"]) == same_side
    )


def real_time(count):
    """Chart 1 on every call, with ECM on every other one."""
    chart, settings = needs.chart(1), load_modem_settings("generic", flow="hardware")
    inboxes = [Inbox() for _ in range(count)]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        links = [folder / str(number) for number in range(1, 2 * count + 1)]
        command = [sys.executable, "-m", "faxemu", "modem", "--json", "--quiet"]
        command += [f"--link={link}" for link in links]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        server = stack.enter_context(subprocess.Popen(command, **pipes))
        stack.callback(server.kill)
        wait_for(links[-1].exists, 60, "links")
        stations = []
        for index, inbox in enumerate(inboxes):
            profile = load_profile("ecm", ecm=index % 2 == 0)
            caller = ModemCall(sending([chart], profile), str(2 * index + 2), settings=settings)
            answerer = ModemCall(receiving(profile, inbox), wait=60, settings=settings)
            stations += [(links[2 * index], caller, index * STAGGER_SECONDS)]
            stations += [(links[2 * index + 1], answerer, 0)]
        started, before = time.monotonic(), usage(server.pid)[0]
        run_stations(stations)
        seconds, (cpu, megabytes) = time.monotonic() - started, usage(server.pid)
        server.terminate()
        report = json.load(server.stdout)
    calls = report["calls"]
    intact = sum(images_of(inbox.confirmed) == [chart] for inbox in inboxes)
    print(
        f"{count} calls at once: {intact} intact, {sum(call['ok'] for call in calls)} ok, "
        f"{sum(len(call['findings']) for call in calls)} findings, {report['stalls']} stalls; "
        f"the server took {(cpu - before) / seconds:.0%} of a core and {megabytes:.0f} MB"
    )
    for label, same_side in (("between one side's carriers", True), ("before a reply", False)):
        found = gaps(calls, same_side)
        print(f"  gaps {label}: {found[0]:.0f} to {found[-1]:.0f} ms")


if __name__ == "__main__":
    virtual_time()
    real_time(int(sys.argv[1]) if sys.argv[1:] else 100)
