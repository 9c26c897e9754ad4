"""Fast calls with real programs and ports. `test_pace` has the rules of the clock."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import serial

import faxemu
from faxemu.errors import InputError
from faxemu.modem import dle
from firmware_sim.server import Server
from firmware_sim.server.run_queue import RunQueueMeter
from tests.calls.processes import running
from tests.firmware_sim.test_server import Program, connect, program_on
from tests.interop import fax_tiff, programs
from tests.interop.hylafax import wait_for

pytestmark = pytest.mark.realtime


def test_it_says_what_it_is(fax_rig):
    program = Program(os.open(fax_rig(fast=True, model="usr").port, os.O_RDWR | os.O_NOCTTY))
    for command in (b"ATI\r", b"ATI3\r", b"AT+FMM\r"):
        program.say(command, b"(faster than real time)")
    os.close(program.fd)


def test_nothing_follows_connect_until_the_program_has_read_it(fax_rig):
    program = f"""if True:
        import os, termios, time
        fd = os.open({fax_rig("basic", fast=True).port!r}, os.O_RDWR | os.O_NOCTTY)
        os.write(fd, b"AT+FCLASS=1;D1\\r")
        while b"CONNECT" not in os.read(fd, 99): pass
        busy_until = time.process_time() + 0.05
        while time.process_time() < busy_until: pass
        termios.tcflush(fd, termios.TCIFLUSH)
        assert os.read(fd, 99).startswith(b"\\xff\\x03")"""
    subprocess.run([sys.executable, "-c", program], check=True, timeout=30)


def test_nothing_follows_the_turn_to_v34s_primary_channel_until_that_is_read(fax_rig):
    rig = fax_rig("super-g3", model="v34", fast=True)
    program = f"""if True:
        import os, termios, time
        fd = os.open({rig.port!r}, os.O_RDWR | os.O_NOCTTY)
        def say(octets, until):
            os.write(fd, octets)
            heard = b""
            while until not in heard: heard += os.read(fd, 1)
        say(b"AT+FCLASS=1.0;+F34=14\\r", b"RING")
        say(b"ATA\\r", b"CONNECT")
        say(bytes.fromhex("ff1380 20eefa44 1003"), b"\\x10\\x53\\x83")  # DIS, until DCS
        say(bytes.fromhex("ff1384 1003"), b"\\x10\\x6b")  # CFR, until the primary channel
        busy_until = time.process_time() + 0.05
        while time.process_time() < busy_until: pass
        termios.tcflush(fd, termios.TCIFLUSH)
        assert os.read(fd, 99).startswith(b"\\xff\\x03\\x06\\x00")"""
    rig.call_with(b"A page")
    subprocess.run([sys.executable, "-c", program], check=True, timeout=30)


def test_a_late_listener_misses_nothing_and_holds_no_other_call_up():
    with Server(fast=True) as server, ExitStack() as stack:
        ports = [server.add_pty(number) for number in "1234"]
        server.start()
        a, b, c, d = (stack.enter_context(program_on(port)) for port in ports)
        connect(a, b, b"2")
        a.say(b"AT+FTM=96\r", b"CONNECT")
        os.write(a.fd, b"\0" * 6000 + dle.END)
        for _ in range(3):  # a quarter of a minute on their own line
            connect(c, d, b"4")
            c.say(b"ATH\r", b"OK")
            d.say(b"ATH\r", b"OK")
        time.sleep(0.5)
        b.say(b"AT+FRM=96\r", b"\0" * 5999)
        b.expect(b"NO CARRIER")
        a.expect(b"OK")


@pytest.mark.parametrize("service_class", ["1", "2.0"])
@pytest.mark.parametrize("we_send", [True, False])
def test_a_program_that_is_always_late_has_the_same_call(
    fax_rig, tmp_path, monkeypatch, we_send, service_class
):
    page = fax_tiff.strip_of_chart(4, 200)
    tiff, out = fax_tiff.write(tmp_path / "in.tif", [page]), tmp_path / "out.tif"
    rig = fax_rig("basic", fast=True)
    write = serial.Serial.write

    def write_late(port, data):
        time.sleep(0.35 if rig.calls else 0)  # too late for any training
        return write(port, data)

    monkeypatch.setattr(serial.Serial, "write", write_late)
    if we_send:
        assert faxemu.send(tiff, port=rig.port, number="1", service_class=service_class).ok
    else:
        rig.call_with(tiff)
        assert faxemu.receive(out, port=rig.port, service_class=service_class).ok
    call = rig.wait()
    assert programs.commands_of(call) == ["DIS", "DCS", "CFR", "EOP", "MCF", "DCN"]
    assert np.array_equal(fax_tiff.read(call.result.files[0] if we_send else out), [page])


@pytest.mark.parametrize(("model", "profile"), [("usr", "basic"), ("v34", "super-g3")])
def test_other_modems_are_fast_too(fax_rig, tmp_path, model, profile):
    page = fax_tiff.strip_of_chart(2, 300)
    rig = fax_rig(profile, model=model, fast=True, tcp=True)
    tiff = fax_tiff.write(tmp_path / "in.tif", [page])
    result = faxemu.send(tiff, port=rig.port, number="1", profile=profile)
    call = rig.wait()
    assert (result.ok, result.findings, call.frame_names[-2:]) == (True, [], ["MCF", "DCN"])
    assert np.array_equal(fax_tiff.read(call.result.files[0]), [page])


def test_a_far_end_gives_the_frames_of_real_time(tmp_path):
    tiff = fax_tiff.write(tmp_path / "in.tif", [fax_tiff.strip_of_chart(1, 40)])
    fast, real = (programs.account(tiff, "lost-mcf", False, fast=fast) for fast in (True, False))
    assert fast == real
    assert fast[0] == "ok"


@pytest.mark.skipif(not Path("/proc/self/schedstat").exists(), reason="needs Linux")
def test_the_wait_for_a_processor_is_measured(tmp_path):
    """Two busy processes share one processor, so each waits for half the time or more."""
    core = min(os.sched_getaffinity(0))
    with (tmp_path / "held").open("w") as held, ExitStack() as stack:
        for _ in range(2):
            busy = stack.enter_context(running("sh", "-c", "while :; do :; done", stdin=held))
            os.sched_setaffinity(busy.pid, {core})
        held.close()
        meter = RunQueueMeter(held.name)
        meter.restart()
        wait_for(lambda: meter.since_restart().waited > 0.2, 30, "measured wait")
    assert RunQueueMeter(held.name).since_restart().waited == 0


def test_a_floor_must_be_a_time():
    with pytest.raises(InputError, match="from 0 to 60"):
        Server(fast=True, min_page_seconds=float("nan"))
