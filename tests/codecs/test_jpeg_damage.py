"""Cut, corrupted and hostile JPEG and T.851 streams.

For a longer fuzz run: `python -m tests.codecs.test_jpeg_damage CASES`.
"""

import contextlib
import struct
import subprocess
import sys

import numpy as np
import pytest

from faxemu.codecs import jpeg, t851
from faxemu.codecs.jpeg import markers
from faxemu.codecs.jpeg.headers import EntropyCoding
from faxemu.errors import DecodeError, InputError, LimitError
from tests import needs
from tests.codecs.jpeg_images import cjpeg, find, patched, psnr, recoded, rules, scene, without

LAB = scene(160, 96)
PAGE = jpeg.encode(LAB, 200, full_chroma=True)
CODERS = {
    "huffman": lambda lab, **options: jpeg.encode(lab, 200, **options),
    "huffman-12": lambda lab, **options: jpeg.encode(lab * np.uint16(16), 200, bits=12, **options),
    "qm": lambda lab, **options: recoded(jpeg.encode(lab, 200, **options), EntropyCoding.QM),
    "q15": lambda lab, **options: t851.encode(lab, 200, **options),
    "lossless": lambda lab, **options: t851.encode(lab, 200, process="lossless", **options),
}


@pytest.mark.parametrize("padding", [0, 200])
@pytest.mark.parametrize("coder", CODERS)
def test_a_cut_page_keeps_its_top_and_is_white_below(coder, padding):
    data = CODERS[coder](LAB)
    scan = find(data, "SOS")
    decoded = jpeg.decode(data[: scan.offset + scan.size // 2] + bytes(padding))
    assert rules(decoded) == ["jpeg-no-eoi", "jpeg-truncated"]
    assert decoded.damaged and not decoded.ended
    assert np.array_equal(decoded.samples[:48], jpeg.decode(data).samples[:48])
    assert (decoded.to_srgb()[112:] == 255).all()


def test_a_page_that_lacks_only_its_eoi_is_whole():
    decoded = jpeg.decode(PAGE[:-2] + bytes(9))
    assert (rules(decoded), decoded.damaged) == (["jpeg-no-eoi"], False)
    assert np.array_equal(decoded.samples, jpeg.decode(PAGE).samples)


def test_a_page_cut_before_its_dnl_is_as_high_as_its_data():
    data = patched(PAGE, "SOF0", 1, bytes(2))
    decoded = jpeg.decode(data[: len(data) * 2 // 3])
    assert rules(decoded) == ["jpeg-no-eoi", "jpeg-no-height"]
    assert 64 <= len(decoded.samples) <= 120
    assert np.array_equal(decoded.samples[:56], jpeg.decode(PAGE).samples[:56])
    assert np.array_equal(jpeg.decode(data).samples, jpeg.decode(PAGE).samples)


@pytest.mark.parametrize("coder", CODERS)
def test_lost_octets_are_noticed(coder):
    data = CODERS[coder](LAB)
    middle = len(data) * 2 // 3
    decoded = jpeg.decode(data[:middle] + data[middle + 64 :])
    assert (rules(decoded), decoded.damaged) == (["jpeg-bad-data"], True)
    assert np.array_equal(decoded.samples[:32], jpeg.decode(data).samples[:32])


@pytest.mark.parametrize("coder", CODERS)
def test_restart_markers_confine_a_gap(coder):
    data = CODERS[coder](LAB, restart_rows=1)
    start = find(data, "SOS").offset
    gap = data.index(b"\xff\xd1", start) + 9, data.index(b"\xff\xd3", start) + 9
    decoded = jpeg.decode(data[: gap[0]] + data[gap[1] :])
    assert rules(decoded) == ["jpeg-bad-data"]
    assert np.array_equal(decoded.samples[82:], jpeg.decode(data).samples[82:])


def test_a_false_restart_marker_moves_nothing():
    data = jpeg.encode(LAB, 200, restart_rows=1)
    at = data.index(b"\xff\xd1") + 20
    decoded = jpeg.decode(data[:at] + b"\xff\xd6" + data[at:])
    assert decoded.damaged
    assert np.array_equal(decoded.samples[50:], jpeg.decode(data).samples[50:])


@pytest.mark.parametrize(
    ("options", "name"), [({"process": "progressive"}, "SOS"), ({"levels": 3}, "EXP")]
)
def test_a_progression_or_hierarchy_cut_short_is_blurred(options, name):
    data = t851.encode(LAB, 200, **options)
    last = [marker for marker in t851.describe(data).markers if marker.name == name][-1]
    decoded = t851.decode(data[: last.offset + 3])
    assert rules(decoded) == ["jpeg-no-eoi", "jpeg-missing-scan"]
    assert 20 < psnr(decoded.samples, LAB) < psnr(t851.decode(data).samples, LAB)


@pytest.mark.parametrize(
    ("data", "rule"),
    [
        (PAGE[:16] + b"junk" + PAGE[16:], "jpeg-stray-data"),
        (PAGE[:16] + b"\xff\xc4\x00\x03\x77" + PAGE[16:], "jpeg-bad-segment"),
        (PAGE[:-2] + PAGE[find(PAGE, "SOS").offset :], "jpeg-bad-segment"),
        (PAGE[:-2] + PAGE[find(PAGE, "SOF0").offset :], "jpeg-bad-segment"),
    ],
    ids=["junk", "table", "scan twice", "frame twice"],
)
def test_what_cannot_be_used_is_passed_over(data, rule):
    decoded = jpeg.decode(data)
    assert rules(decoded) == [rule]
    assert np.array_equal(decoded.samples, jpeg.decode(PAGE).samples)


def test_missing_quantisation_tables_are_guessed():
    decoded = jpeg.decode(without(jpeg.encode(LAB, 200, quality=50), "DQT"))
    assert (rules(decoded), decoded.damaged) == (["jpeg-no-dqt"], True)
    assert psnr(decoded.samples, LAB) > 30


def test_a_transcoder_does_not_hide_damage():
    with pytest.raises(DecodeError, match="stops before"):
        t851.from_jpeg(PAGE[:-200])


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"\xff\xd8",
        b"\xff\xd8\xff\xd9",
        b"\xff\xc8\x00\x09ac2",
        without(PAGE, "SOF0"),
        without(PAGE, "SOS"),
        patched(PAGE, "SOF0", 0, b"\x20"),
        patched(PAGE, "SOF0", 3, bytes(2)),
        patched(PAGE, "SOF0", 7, b"\x50"),
        patched(PAGE, "SOS", 1, b"\x09"),
    ],
    ids=lambda data: str(len(data)),
)
def test_streams_with_no_image(data):
    with pytest.raises(DecodeError):
        jpeg.decode(data)


def test_claims_over_the_limits_are_refused():
    size = struct.pack(">HH", 8900, 8900)
    pyramid = patched(t851.encode(LAB, 200, levels=2, full_chroma=True), "DHP", 1, size)
    frame = markers.segment(0xC9, markers.walk(pyramid).segments[2].payload)
    for data in (
        patched(PAGE, "SOF0", 1, struct.pack(">HH", 30000, 30000)),
        patched(PAGE, "SOF0", 1, struct.pack(">HH", 8, 65535)),
        PAGE[:-2] + markers.segment(markers.SOS, b"") * 300,
        pyramid[:-2] + frame * 2,
    ):
        with pytest.raises(LimitError):
            jpeg.decode(data)


def test_a_caller_can_lower_the_limit():
    assert not jpeg.decode(PAGE, max_pixels=160 * 96).flaws
    with pytest.raises(LimitError, match="96 x 160"):
        jpeg.decode(PAGE, max_pixels=160 * 96 - 1)


def mutated(data, rng):
    octets = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(min(len(octets), rng.choice([200, 700, 9999])) + 1)
        match rng.integers(5):
            case 0:
                del octets[at : at + rng.integers(1, 300)]
            case 1:
                octets[at:at] = bytes([0xFF, rng.integers(0xC0, 0xE2)])
            case 2:
                octets[at : at + 1] = bytes([rng.choice([0, 1, 2, 3, 4, 16, 17, 63, 255])])
            case _:
                octets[at : at + 1] = rng.bytes(1)
    return bytes(octets)


def fuzz(rounds):
    rng = np.random.default_rng(0)
    small = scene(24, 40)
    sources = [code(small, restart_rows=rows) for code in CODERS.values() for rows in (0, 1)]
    for process in ("sequential", "progressive", "lossless"):
        sources += [t851.encode(small, 200, process=process, levels=levels) for levels in (1, 2)]
    sources += t851.to_jpeg(sources[-1]), cjpeg(small, "-progressive")
    for number in range(rounds):
        data = mutated(sources[number % len(sources)], rng)
        with contextlib.suppress(DecodeError):
            assert jpeg.describe(data).length <= len(data)
        with contextlib.suppress(DecodeError):
            decoded = jpeg.decode(data)
            assert decoded.flaws or not decoded.damaged
            assert decoded.to_srgb().shape == decoded.samples.shape
        with contextlib.suppress(InputError):
            t851.to_jpeg(t851.from_jpeg(data))


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's resource limits")
def test_fuzz_under_a_memory_and_time_cap():
    needs.tool("cjpeg")
    command = [sys.executable, "-W", "error", "-m", "tests.codecs.test_jpeg_damage", "600"]
    subprocess.run(command, cwd=needs.ROOT, check=True)


if __name__ == "__main__":
    import resource

    cases = int(sys.argv[1])
    resource.setrlimit(resource.RLIMIT_DATA, (3 << 30, 3 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (60 + cases // 10, 60 + cases // 10))
    fuzz(cases)
