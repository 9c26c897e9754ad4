"""A capture holds pages, numbers and passwords, so only its owner may read it."""

import os
import stat

import pytest

from faxemu.capture.writers import open_capture, open_packet_capture


@pytest.fixture(params=[0o000, 0o022, 0o077])
def umask(request):
    before = os.umask(request.param)
    yield
    os.umask(before)


@pytest.mark.parametrize("name", ["call.faxcap", "call.wav", "call.pcap"])
@pytest.mark.parametrize(("given", "expected"), [(None, 0o600), (0o640, 0o640)])
def test_a_capture_is_private_unless_a_mode_is_given(tmp_path, umask, name, given, expected):
    path = tmp_path / name
    writer = open_packet_capture(path, is_sip=True, file_mode=given)
    writer = writer or open_capture(path, file_mode=given)
    mode = stat.S_IMODE(path.stat().st_mode)
    writer.close()
    assert mode == expected
