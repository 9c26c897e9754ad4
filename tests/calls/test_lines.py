"""`receive --lines`: several calls at once on one SIP port."""

from threading import Event, Thread

import pytest

import faxemu
from faxemu.cli.main import main
from faxemu.events import Notice, Training
from tests.calls.many_callers import call_at_once, pages_by_number, service
from tests.calls.processes import wait_until
from tests.t30.harness import scribble


@pytest.mark.realtime
def test_three_lines_take_three_calls_and_the_fourth_is_busy(tmp_path):
    inbox, pages = tmp_path / "inbox", [scribble(seed) for seed in range(4)]
    with service(inbox, 3, "--capture", tmp_path / "calls.pcap") as (process, port, log):
        results, at_once = call_at_once(port, "t38", pages)
        wait_until(lambda: len(list(inbox.glob("*.json"))) == 3)
        process.terminate()
        assert process.wait(30) == 0
    assert ([result.outcome for result in results], at_once) == (["ok"] * 3 + ["busy"], 3)
    assert "486" in results[3].detail
    assert pages_by_number(inbox) == {n: [pages[n]] for n in range(3)}
    assert sum("waiting for a call" in line for line in log) == 1
    assert {line[:6] for line in log if "received page 1" in line} == {"line 1", "line 2", "line 3"}


@pytest.mark.realtime
def test_stopping_hangs_up_every_line(tmp_path):
    stop, training, callers = Event(), set(), []

    def on_event(event):
        if isinstance(event, Notice) and event.text.startswith("listening"):
            arguments = int(event.text.rpartition(":")[2]), "t38", [scribble(0)] * 2
            callers.append(Thread(target=call_at_once, args=arguments))
            callers[0].start()
        if isinstance(event, Training):
            training.add(event.line)
        if len(training) == 2:
            stop.set()

    options = {"sip_listen": "127.0.0.1:0", "on_event": on_event, "stop": stop}
    results = list(faxemu.serve(tmp_path, port="sip:", lines=5, **options))
    callers[0].join()
    assert [result.outcome for result in results] == ["interrupted"] * 2


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--port loop:// --lines 2", "needs a sip: port"),
        ("--port sip: --lines 0", "from 1 to 250"),
        ("--port sip: --lines 2 --once", "not for --once"),
        ("--port sip: --lines 2 --capture a.faxcap", "must be a .pcap"),
    ],
)
def test_what_several_lines_cannot_do(options, complaint, tmp_path, capfd, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["receive", "-o", "inbox", *options.split()]) == 2
    assert complaint in capfd.readouterr().err
