"""T.851. No other Q15 coder is to hand, so the model is checked by way of the QM coder."""

import io
import re

import numpy as np
import pytest
from PIL import Image

from faxemu.codecs import jpeg, t851
from faxemu.codecs.jpeg import coders, markers, scans
from faxemu.codecs.jpeg.encoder import write
from faxemu.codecs.jpeg.headers import EntropyCoding
from faxemu.codecs.jpeg.reader import read
from faxemu.errors import DecodeError, InputError
from tests import needs
from tests.codecs.jpeg_images import (
    cjpeg,
    error,
    find,
    pillow_samples,
    psnr,
    recoded,
    run,
    same_coefficients,
    scan_data,
    scene,
)

LAB = scene()
PROCESSES = ["sequential", "progressive", "lossless"]


def q15(contexts, bits):
    encoder = coders.Q15Encoder()
    encoder.start(b"")
    for context, bit in zip(contexts, bits, strict=True):
        encoder.code(context, bit)
    return encoder.finish()


def test_the_q15_register_layout_is_pinned():
    assert q15(range(1, 13), [1] * 12).hex() == "7ff8"


def test_the_estimates_are_table_5():
    text = needs.shared("specs/T.851-Q15-JPEG.txt").read_text()
    rows = re.findall(r"(?m)^\d+\tX'(\w{4})'\t(\d+)\t(\d+)\t([01])$", text)
    assert tuple((int(qe, 16), *map(int, rest)) for qe, *rest in rows) == coders._ESTIMATES


def test_q15_returns_any_decisions_and_makes_no_marker():
    rng = np.random.default_rng(15)
    carries = 0
    for _ in range(300):
        contexts = rng.integers(0, rng.integers(1, 40), rng.integers(0, 1500)).tolist()
        bits = (rng.random(len(contexts)) < rng.choice([0.002, 0.1, 0.5, 0.97])).tolist()
        data = q15(contexts, bits)
        assert not re.search(rb"^\xff|\xff[\xa0-\xff]|\xff\Z", data)
        carries += len(re.findall(rb"\xff[\x80-\x9f]", data))
        decoder = coders.Q15Decoder()
        decoder.start(data)
        assert [decoder.code(context, 0) for context in contexts] == bits
        assert decoder.unread() <= 0
    assert carries


@pytest.mark.parametrize("progressive", [[], ["-progressive"]], ids=["sequential", "progressive"])
@pytest.mark.parametrize(
    "options",
    [[], ["-gray"], ["-sample", "1x1", "-quality", 100], ["-restart", "2B"], ["-quality", 5]],
    ids=str,
)
def test_with_the_qm_coder_the_model_is_libjpegs_to_the_octet(progressive, options):
    theirs = cjpeg(LAB, "-arithmetic", *progressive, *options)
    assert same_coefficients(theirs, cjpeg(LAB, *options))
    assert scan_data(recoded(theirs, EntropyCoding.QM)) == scan_data(theirs)


@pytest.mark.parametrize("progressive", [False, True])
def test_libjpeg_reads_our_scans_under_the_qm_coder(progressive):
    source = cjpeg(LAB, "-restart", 1)
    ours = recoded(t851.from_jpeg(source, progressive=progressive), EntropyCoding.QM)
    assert run("jpegtran", ours, "-restart", 1) == source


def test_conditioning_is_read_from_dac(monkeypatch):
    source = cjpeg(LAB)
    with monkeypatch.context() as patch:
        patch.setattr(scans, "DEFAULT_CONDITIONING", (0x42, 0x00, 0, 0, 1, 20, 0, 0))
        data = recoded(source, EntropyCoding.QM)
    at = find(data, "SOS").offset
    data = data[:at] + markers.segment(markers.DAC, bytes.fromhex("0042010010011114")) + data[at:]
    assert run("jpegtran", data) == t851.to_jpeg(data) == source


def test_the_default_is_the_alternative_baseline():
    data = t851.encode(LAB, 200, quality=1)
    assert data.startswith(bytes.fromhex("ffc80005616332")) and t851.is_t851(data)
    assert not t851.is_t851(jpeg.encode(LAB, 200)) and not t851.is_t851(b"")
    names = [marker.name for marker in t851.describe(data).markers]
    assert names == ["JPG", "APP1", "DQT", "DQT", "SOF9", "SOS", "EOI"]
    assert find(data, "DQT").size == 69  # steps of one octet


def test_a_longer_jpg_segment_changes_nothing():
    data = t851.encode(LAB, 200)
    longer = b"\xff\xc8\x00\x07ac2\xff\xd9" + data[7:]
    assert np.array_equal(t851.decode(longer).samples, t851.decode(data).samples)
    with pytest.raises(DecodeError):
        t851.decode(data.replace(b"ac2", b"ac3"))


@pytest.mark.parametrize("progressive", [False, True])
@pytest.mark.parametrize("options", [[], ["-progressive"], ["-gray"], ["-sample", "3x2"]], ids=str)
def test_transcoding_returns_every_coefficient_and_segment(progressive, options):
    source = run("wrjpgcom", cjpeg(LAB, *options), "-comment", "kept")
    data = t851.from_jpeg(source, progressive=progressive)
    back = t851.to_jpeg(data)
    assert back == run("jpegtran", source, "-copy", "all")
    assert same_coefficients(data, source) and b"kept" in back
    assert np.array_equal(t851.decode(data).samples, pillow_samples(source))


@pytest.mark.parametrize("name", ["invoice-tinted-barcodes-200dpi", "scan-form-signatures-300dpi"])
def test_other_peoples_files_are_transcoded(name):
    source = needs.shared(f"data/documents/{name}.jpg").read_bytes()
    back = t851.to_jpeg(t851.from_jpeg(source))
    assert run("jpegtran", back, "-copy", "all") == run("jpegtran", source, "-copy", "all")


def test_a_table_redefined_between_scans_keeps_both_meanings(tmp_path):
    script = tmp_path / "scans"
    script.write_text("0; 1; 2;")
    source = cjpeg(LAB, "-scans", script)
    at = [marker.offset for marker in jpeg.describe(source).markers if marker.name == "SOS"][-1]
    source = source[:at] + markers.segment(markers.DQT, bytes([1] + [3] * 64)) + source[at:]
    back = t851.to_jpeg(t851.from_jpeg(source))
    assert np.array_equal(pillow_samples(back), pillow_samples(source))


def test_components_in_scans_of_their_own(tmp_path):
    script = tmp_path / "scans"
    script.write_text("0; 1; 2;")
    source = cjpeg(LAB, "-sample", "4x4", "-scans", script)  # too many blocks for one MCU
    data = t851.from_jpeg(source)
    assert len(scan_data(data)) == 3
    assert np.array_equal(pillow_samples(t851.to_jpeg(data)), pillow_samples(source))


@pytest.mark.parametrize("name", ["letter-photo-form", "scan-form-signatures"])
def test_a_page_is_at_least_eight_percent_smaller(name):
    source = io.BytesIO()
    Image.open(needs.shared(f"data/pages/{name}.png")).convert("RGB").save(source, "JPEG")
    data = t851.from_jpeg(source.getvalue())
    assert len(data) <= 0.92 * len(source.getvalue())
    assert t851.to_jpeg(data) == source.getvalue()


@pytest.mark.parametrize("levels", [1, 3])
@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.parametrize("bits", range(8, 17))
def test_every_process_at_every_precision(bits, process, levels):
    lab = scene(components=bits % 4 + 1, bits=bits)
    options = {"quality": 100, "full_chroma": True, "restart_rows": bits % 3}
    data = t851.encode(lab, 200, process=process, levels=levels, bits=bits, **options)
    facts, decoded = t851.describe(data), t851.decode(data)
    assert (facts.coding, facts.process, facts.hierarchical) == ("q15", process, levels > 1)
    assert (decoded.bits, decoded.flaws, decoded.length) == (bits, (), len(data))
    assert error(decoded.samples, lab).max() <= (0 if process == "lossless" else 2)


@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.parametrize("levels", [1, 2])
def test_the_largest_sixteen_bit_swings(process, levels):
    y, x = np.ogrid[:32, :32]
    for squares in ((x // 8 + y // 8) % 2, (x + y) % 2, (x % 2 | y % 2)):
        for top in (0xFFFF, 0x8000):
            lab = (squares * top).astype(np.uint16)
            data = t851.encode(lab, 200, process=process, levels=levels, bits=16, quality=100)
            assert error(t851.decode(data).samples, lab).max() <= 1


@pytest.mark.parametrize("restart_rows", [0, 1, 5])
@pytest.mark.parametrize("predictor", range(1, 8))
def test_pillow_undoes_our_prediction(predictor, restart_rows):
    grey = scene(components=1)
    options = {"predictor": predictor, "restart_rows": restart_rows}
    data = t851.encode(grey, 200, process="lossless", **options)
    assert np.array_equal(t851.decode(data).samples, grey)
    assert np.array_equal(pillow_samples(t851.to_jpeg(data)), grey)
    assert t851.from_jpeg(t851.to_jpeg(data)) == data


def test_a_point_transform_is_undone_as_pillow_does():
    grey = scene(components=1, bits=6)
    data = bytearray(t851.encode(grey, 200, process="lossless", bits=6))
    data[find(data, "SOF11").offset + 4] = 8
    data[find(data, "SOS").offset + 9] = 2
    assert np.array_equal(t851.decode(bytes(data)).samples, grey << 2)
    assert np.array_equal(pillow_samples(t851.to_jpeg(bytes(data))), grey << 2)


def test_a_differential_frame_alone_holds_signed_samples():
    data = t851.encode(scene(components=1), 200, process="lossless", levels=2)
    picture = read(markers.walk(data))
    picture.header, picture.frames = None, picture.frames[1:]
    decoded = t851.decode(write(picture, EntropyCoding.Q15))
    assert decoded.samples.min() < 0
    assert np.array_equal(decoded.samples, picture.frames[0].plane(0)[..., 0])


def test_random_images_come_back():
    rng = np.random.default_rng(851)
    for _ in range(60):
        process = str(rng.choice(PROCESSES))
        bits = int(rng.integers(2 if process == "lossless" else 8, 17))
        shape = (*rng.choice([1, 2, 3, 8, 17, 33], 2), rng.integers(1, 5))
        lab = rng.integers(0, 1 << bits, shape, dtype=np.uint16)
        levels, rows, predictor = rng.integers([1, 0, 1], [5, 4, 8]).tolist()
        options = {"levels": levels, "restart_rows": rows, "predictor": predictor, "bits": bits}
        data = t851.encode(lab, 200, process=process, quality=100, full_chroma=True, **options)
        decoded = t851.decode(data)
        assert not decoded.flaws
        worst = error(decoded.samples.reshape(shape), lab).max()
        assert worst <= (0 if process == "lossless" else 2)
        if process == "lossless" or bits in (8, 12):
            assert t851.from_jpeg(t851.to_jpeg(data), progressive=process == "progressive") == data


@pytest.mark.parametrize("levels", [1, 4])
def test_subsampled_chroma_is_as_good_as_libjpegs(levels):
    ours = t851.decode(t851.encode(LAB, 200, levels=levels)).samples
    assert psnr(ours, LAB) > psnr(jpeg.decode(jpeg.encode(LAB, 200)).samples, LAB) - 1.5


@pytest.mark.parametrize(
    "options",
    [{"process": "baseline"}, {"bits": 7}, {"bits": 17}, {"levels": 0}, {"predictor": 0}],
    ids=str,
)
def test_misuse_is_refused(options):
    with pytest.raises(InputError):
        t851.encode(LAB, 200, **options)


def test_sixteen_bits_have_no_huffman_form():
    with pytest.raises(InputError, match="8 or 12 bits"):
        t851.to_jpeg(t851.encode(scene(bits=16), 200, bits=16))
