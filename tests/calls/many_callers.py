"""Many callers at once against one `faxemu receive --lines`, over loopback."""

import json
import re
import selectors
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Thread

from faxemu.clock import Clock
from faxemu.voip.account import load_account
from faxemu.voip.call import SipCall
from faxemu.voip.line import SipLine
from faxemu.voip.sockets import RealNetwork, SocketRunner
from faxemu.voip.trunk import SipTrunk
from tests.calls.processes import faxemu, read_tiff
from tests.t30.harness import sending

CALLS_A_SECOND = 25


@contextmanager
def service(folder, lines, *options):
    """Gives the process, its port, and a list that its standard error is added to."""
    listen = ["--port", "sip:", "--sip-listen", "127.0.0.1:0"]
    command = ["receive", *listen, "-o", folder, "--lines", lines, *options]
    with faxemu(*command, stderr=subprocess.PIPE) as process:
        port = re.search(r"for SIP on \S*:(\d+)", process.stderr.readline())[1]
        log = []
        Thread(target=log.extend, args=[process.stderr], daemon=True).start()
        Thread(target=process.stdout.read, daemon=True).start()
        yield process, int(port), log


def call_at_once(port, media, pages):
    """Fax page N to the number N. Returns the results, and the most calls that were up at once."""
    clock, selector = Clock(), selectors.DefaultSelector()
    account = load_account(f"sip:127.0.0.1:{port}", media=media)
    trunk, most_at_once = SipTrunk(account, clock, RealNetwork(clock, selector)), 0
    with ThreadPoolExecutor(1) as worker, selector:
        calls = [SipCall(sending([page], "ecm", worker), str(n)) for n, page in enumerate(pages)]
        for n, call in enumerate(calls):
            clock.after(n / CALLS_A_SECOND, lambda call=call: call.start(SipLine(trunk)))
        runner = SocketRunner(clock, selector)
        while not (all(call.done for call in calls) and trunk.is_idle):
            runner.run_until(lambda: False, 0.5)
            answered = [line.connection for line in trunk.lines if line.connection]
            most_at_once = max(most_at_once, sum(c.answered_at is not None for c in answered))
        trunk.close()
    return [call.result for call in calls], most_at_once


def pages_by_number(folder):
    records = [(path, json.loads(path.read_text())) for path in folder.glob("*.json")]
    return {
        int(record["addressing"]["called_number"]): read_tiff(path.with_suffix(".tif"))
        for path, record in records
        if record["ok"]
    }
