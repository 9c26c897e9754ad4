"""Calls over rfc2217://, with Debian's ser2net between us and a virtual modem."""

import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from threading import Event

import numpy as np
import pytest

import faxemu
from tests import needs
from tests.interop import fax_tiff

pytestmark = [pytest.mark.realtime, pytest.mark.parametrize("far_end", ["basic", "ecm"])]


@contextmanager
def ser2net(device, folder):
    with socket.create_server(("127.0.0.1", 0)) as free:
        number = free.getsockname()[1]
    (folder / "ser2net.yaml").write_text(
        "connection: &modem\n"
        f"  accepter: telnet(rfc2217),tcp,127.0.0.1,{number}\n"
        f"  connector: serialdev,{device},115200n81,local\n"
    )
    command = [needs.tool("ser2net"), "-n", "-u", "-c", folder / "ser2net.yaml"]
    with subprocess.Popen(command) as server:
        try:
            for _ in range(200):
                if (
                    f":{number:04X} 00000000:0000 0A" in Path("/proc/net/tcp").read_text()
                ):  # listening
                    break
                time.sleep(0.05)
            yield f"rfc2217://127.0.0.1:{number}"
        finally:
            server.kill()


@pytest.fixture
def pages():
    """Several times the modem's buffer, with every octet that Telnet or flow control could take."""
    return [np.random.default_rng(1).random((24, 1728)) < 0.3]


def test_we_send(fax_rig, tmp_path, pages, far_end):
    rig, tiff = fax_rig(far_end), fax_tiff.write(tmp_path / "in.tif", pages)
    with ser2net(rig.port, tmp_path) as url:
        result = faxemu.send(tiff, port=url, number="123")
    assert result.ok, result.detail
    assert np.array_equal(fax_tiff.read(rig.wait().result.files[0]), pages)


def test_we_receive(fax_rig, tmp_path, pages, far_end):
    rig, waiting = fax_rig(far_end), Event()

    def progress(status):
        if "waiting" in status:
            waiting.set()

    with ser2net(rig.port, tmp_path) as url, ThreadPoolExecutor(1) as pool:
        call = pool.submit(
            faxemu.receive, tmp_path / "out.tif", port=url, timeout=30, progress=progress
        )
        assert waiting.wait(30), call.result(0)
        rig.call_with(fax_tiff.write(tmp_path / "in.tif", pages))
        assert call.result(90).ok and rig.wait().ok
    assert np.array_equal(fax_tiff.read(tmp_path / "out.tif"), pages)
