"""The real-time server: links, ports, and programs that misbehave."""

import os
import random
import select
import socket
import termios
import time
from contextlib import contextmanager

import pytest

from faxemu.errors import InputError, PortError
from firmware_sim.server import Server
from tests.firmware_sim.bench import DIS
from tests.interop.hylafax import wait_for

pytestmark = pytest.mark.realtime


class Program:
    def __init__(self, fd):
        self.fd = fd
        self.heard = b""

    def say(self, data, reply):
        os.write(self.fd, data)
        self.expect(reply)

    def expect(self, text):
        while text not in self.heard:
            assert select.select([self.fd], [], [], 30)[0], self.heard[-200:]
            self.heard += os.read(self.fd, 65536)
        self.heard = self.heard.partition(text)[2]


@contextmanager
def program_on(port):
    fd = os.open(port.path, os.O_RDWR | os.O_NOCTTY)
    try:
        wait_for(lambda: port.is_open, 30, "open port")
        yield Program(fd)
    finally:
        os.close(fd)
    wait_for(lambda: not port.is_open, 30, "closed port")


def connect(caller, answerer, number):
    answerer.say(b"ATE0S0=1+FCLASS=1\r", b"OK")
    os.write(caller.fd, b"ATE0+FCLASS=1;D" + number + b"\r")
    answerer.expect(b"CONNECT\r\n")
    answerer.say(DIS + b"\x10\x03", b"OK")
    caller.expect(DIS)
    caller.expect(b"OK")


def test_links_are_made_and_removed(tmp_path):
    with Server() as server:
        port = server.add_pty("1", link=tmp_path / "modem")
        assert (tmp_path / "modem").resolve() == port.device
        with pytest.raises(PortError, match="given twice"):
            server.add_pty("2", link=tmp_path / "modem")
        with pytest.raises(InputError, match="two modems have the number 1"):
            server.add_pty("1")
    assert list(tmp_path.iterdir()) == []


def test_only_a_stale_link_is_replaced(tmp_path):
    (tmp_path / "stale").symlink_to("/dev/pts/999999")
    (tmp_path / "dangling").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "file").write_text("precious")
    with Server() as first, Server() as second:
        first.add_pty("1", link=tmp_path / "stale")
        for number, name in enumerate(["stale", "dangling", "file"]):
            with pytest.raises(PortError, match="not a stale link"):
                second.add_pty(str(number), link=tmp_path / name)
        with pytest.raises(PortError, match="No such file"):
            second.add_pty("9", link=tmp_path / "no" / "folder")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["dangling", "file"]
    assert (tmp_path / "file").read_text() == "precious"


def test_tcp_is_on_loopback_and_serves_one_program_after_another():
    with Server() as server:
        tcp, pty = server.add_tcp("1"), server.add_pty("2")
        assert tcp.url == f"socket://127.0.0.1:{tcp.address[1]}"
        with pytest.raises(PortError, match="cannot listen"):
            server.add_tcp("3", port=tcp.address[1])
        server.start()
        with socket.create_connection(tcp.address) as first, program_on(pty) as answerer:
            connect(Program(first.fileno()), answerer, b"2")
        with socket.create_connection(tcp.address) as second:
            Program(second.fileno()).say(b"AT+FCLASS?\r", b"\r\n0\r\n")


def test_a_speed_of_zero_hangs_up():
    with Server() as server:
        ports = [server.add_pty(number) for number in "12"]
        server.start()
        with program_on(ports[0]) as caller, program_on(ports[1]) as answerer:
            answerer.say(b"ATH1\r", b"OK")
            caller.say(b"AT+FCLASS=1;D2\r", b"BUSY")
            attributes = termios.tcgetattr(answerer.fd)
            attributes[4:6] = termios.B0, termios.B0
            termios.tcsetattr(answerer.fd, termios.TCSANOW, attributes)
            os.write(caller.fd, b"ATD2\r")
            answerer.expect(b"RING")


def test_a_program_that_vanishes_in_mid_page_harms_nobody():
    with Server() as server:
        ports = [server.add_pty(number) for number in "1234"]
        server.start()
        with program_on(ports[2]) as third, program_on(ports[3]) as fourth:
            with program_on(ports[1]) as answerer:
                with program_on(ports[0]) as caller:
                    connect(caller, answerer, b"2")
                    attributes = termios.tcgetattr(caller.fd)
                    attributes[0] |= termios.IXON
                    termios.tcsetattr(caller.fd, termios.TCSANOW, attributes)
                    os.write(answerer.fd, b"AT+FRM=96\r")
                    caller.say(b"AT+FLO=1;+FTM=96\r", b"CONNECT\r\n")
                    os.set_blocking(caller.fd, False)
                    os.write(caller.fd, b"ATS7=1\r" * 3000)  # Stopped by XOFF, it dies.
                    answerer.expect(b"CONNECT")
                answerer.expect(b"NO CARRIER")
            connect(third, fourth, b"4")
        with program_on(ports[0]) as again:
            os.set_blocking(again.fd, False)
            again.say(b"ATS7?\r", b"060")


def test_garbage_and_an_endless_line_that_nobody_reads():
    with Server() as server:
        noisy, quiet = server.add_pty("1"), server.add_pty("2")
        server.start()
        with program_on(quiet) as neighbour:
            with program_on(noisy) as program:
                rng = random.Random(1)
                for data in [
                    rng.randbytes(100_000),
                    b"\rAT",
                    *[b"E" * 100_000] * 5,
                    b"\r" + b"A/" * 5000,
                ]:
                    os.write(program.fd, data)
                    neighbour.say(b"AT\r", b"OK")
            with program_on(noisy) as program:
                time.sleep(0.1)
                program.say(b"AT\r", b"AT\r")
                program.expect(b"\r\nOK\r\n")
                assert program.heard == b""
