"""WAV files in every coding, and with every kind of broken header."""

import gzip
import struct
import subprocess

import numpy as np
import pytest

from faxemu.capture.importers import read_capture
from faxemu.errors import InputError
from faxemu.voip import g711
from tests import needs
from tests.dsp import calls

LENGTH_AT = 40  # of the data, in a plain header


@pytest.fixture
def plain(tmp_path):
    return calls.write_wav(tmp_path / "plain.wav", calls.recording(ecm=True))


@pytest.mark.parametrize("law", ["alaw", "ulaw"])
def test_g711_agrees_with_sox(law):
    command = [needs.tool("sox"), "-V1", "-t", law[:2], "-r", "8000", "-", "-t", "s16", "-"]
    pcm = subprocess.check_output(command, input=bytes(range(256)))
    assert np.array_equal(g711.expand(bytes(range(256)), law) * 32768, np.frombuffer(pcm, "i2"))


@pytest.mark.parametrize(
    ("options", "described"),
    [
        ("-r 44100", "44100 Hz, 16-bit, stereo"),
        ("-r 48000 -b 24 -c 1", "48000 Hz, 24-bit, mono"),
        ("-r 11025 -b 32", "11025 Hz, 32-bit, stereo"),
        ("-r 16000 -e float", "16000 Hz, 32-bit float, stereo"),
        ("-e float -b 64", "8000 Hz, 64-bit float, stereo"),
        ("-r 22050 -b 8 -D", "22050 Hz, 8-bit, stereo"),
        ("-e a-law", "8000 Hz, A-law, stereo"),
        ("-e mu-law -c 1", "8000 Hz, mu-law, mono"),
        ("-B", "8000 Hz, 16-bit, stereo"),
        ("-c 4", "8000 Hz, 16-bit, 4 channels"),
    ],
)
def test_codings(options, described, plain, tmp_path):
    call = calls.only_call(calls.sox(plain, tmp_path / "coded.wav", *options.split()))
    assert call.facts["Recording"].startswith(described)
    assert "File" not in call.facts
    assert calls.holds_page(call)


@pytest.mark.parametrize("length", [0, 1001, 128_000, 10**8, 0x7FFF_FFFF, 0xFFFF_FFFF])
def test_a_wrong_length_is_noted_and_ignored(length, plain):
    file = bytearray(plain.read_bytes())
    struct.pack_into("<I", file, 4, 0)
    struct.pack_into("<I", file, LENGTH_AT, length)
    plain.write_bytes(file + b"\0")
    call = calls.only_call(plain)
    assert "header" in call.facts["File"]
    assert calls.frames_of(call) == "csi dis TSI DCS cfr PPS mcf DCN"
    assert calls.holds_page(call)


def test_other_chunks_are_not_taken_for_sound(plain):
    seconds = calls.only_call(plain).facts["Recording"]
    file = plain.read_bytes()
    before, after = (b"LIST" + struct.pack("<I", size) + b"x" * size for size in (3, 90_000))
    plain.write_bytes(gzip.compress(file[:36] + before + b"\0" + file[36:] + after, 1))
    call = calls.only_call(plain)
    assert call.facts == {"Recording": seconds}
    assert calls.holds_page(call)


def header(coding=1, channels=1, rate=8000, bits=16):
    layout = struct.pack("<IHHIIHH", 16, coding, channels, rate, 0, 0, bits)
    return b"RIFF\0\0\0\0WAVEfmt " + layout + b"data\0\0\0\0"


@pytest.mark.parametrize(
    ("file", "message"),
    [
        (header()[:12], "ends before its sound"),
        (header()[:26], "cut short"),
        (header()[:12] + b"data\0\0\0\0", "does not say how"),
        (header()[:12] + b"JUNK\xff\xff\xff\xff", "ends before its sound"),
        (header(coding=0x31), "GSM"),
        (header(coding=99), "format 99"),
        (header(bits=0), "0-bit"),
        (header(channels=0), "0 channels"),
        (header(channels=60000), "60000 channels"),
        (header(rate=0), "0 Hz"),
        (header(rate=2**32 - 1), "4294967295 Hz"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_refused_in_a_line(file, message, tmp_path):
    (tmp_path / "bad.wav").write_bytes(file)
    with pytest.raises(InputError, match=message):
        read_capture(tmp_path / "bad.wav")


@pytest.mark.filterwarnings("error")
def test_floats_that_are_not_numbers(tmp_path):
    (tmp_path / "odd.wav").write_bytes(header(3, bits=32) + np.random.default_rng(1).bytes(99_999))
    assert calls.only_call(tmp_path / "odd.wav").signals == []
