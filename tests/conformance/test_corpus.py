"""The corpus as a user gets it, against our decoder, `inspect` and decoders that are not ours."""

import importlib.util
import io
import json
import struct
import subprocess

import numpy as np
import pytest
from PIL import Image

from faxemu.cli.main import main
from faxemu.conformance.corpus import layers, mode4, valid
from faxemu.conformance.corpus import octets as o
from faxemu.conformance.corpus.pages import Reading
from faxemu.conformance.drawn import rgb
from faxemu.documents import read_pages
from faxemu.documents.inspection import inspect_file
from faxemu.findings import Rule, rules
from faxemu.t30.hex_parsing import mode_from_hex
from tests import needs
from tests.calls.processes import FAXEMU
from tests.codecs.jpeg_images import pillow_samples

ONLY_IN_DRAWING = {Rule.NO_BILEVEL_PART, Rule.MRC_LAYER_NUMBER}  # `inspect` never names them


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("corpus") / "new"
    assert main(["corpus", "-o", str(folder)]) == 0
    return folder


def streams(folder, is_valid):
    index = json.loads((folder / "index.json").read_text())
    return [stream for stream in index["streams"] if stream["valid"] is is_valid]


def files(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def inspected(folder, stream):
    format = mode_from_hex(stream["dcs"], stream.get("nss")).format
    pages = inspect_file(folder / stream["file"], format).pages
    return {finding.rule for page in pages for finding in page.breaches + page.notes}


def test_the_index_lists_every_file_and_a_stream_for_every_rule(folder):
    good, bad = streams(folder, True), streams(folder, False)
    names = {stream["file"] for stream in good + bad}
    assert len(names) == len(good + bad) and len(good) >= 100 and len(bad) >= 50
    names |= {p[key] for s in good for p in s["pages"] for key in ("expected", "expected_mrcbw")}
    assert names - {None} | {"index.json"} == files(folder).keys()
    assert all(stream["clause"] and stream["summary"] for stream in good + bad)
    assert {name for stream in good + bad for name in stream["our_reading"]} == set(Reading)
    of_mrc = {rule for rule in Rule if rule.topic.startswith("MRC") or rule.topic == rules.DCS}
    assert of_mrc - {stream["rule"] for stream in bad} == ONLY_IN_DRAWING


def test_another_run_without_any_program_at_hand_writes_the_same(folder, tmp_path):
    subprocess.check_call([*FAXEMU, "corpus", "-o", tmp_path], env={"PATH": ""})
    assert files(tmp_path) == files(folder)


@pytest.mark.parametrize(("name", "cause"), [("", "is not empty"), ("index.json", "is a file")])
def test_nothing_is_overwritten(folder, capsys, name, cause):
    assert main(["corpus", "-o", str(folder / name)]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("key", ["expected", "expected_mrcbw"])
def test_our_decoder_gives_each_expected_picture(folder, key):
    for stream in streams(folder, True):
        data, is_mrcbw = (folder / stream["file"]).read_bytes(), key == "expected_mrcbw"
        assert sum(page["length"] for page in stream["pages"]) == len(data)
        pages = read_pages(data, bilevel_only=is_mrcbw)
        for entry, received in zip(stream["pages"], pages, strict=True):
            if entry[key] is None:
                assert [finding.rule for finding in received.flaws] == [Rule.NO_BILEVEL_PART]
                continue
            expected = np.array(Image.open(folder / entry[key]).convert("RGB"), np.int16)
            error = np.abs(rgb(received.page.image) - expected).max()
            assert error <= (4 if entry["tolerance"] and not is_mrcbw else 0), stream["file"]


def test_inspect_finds_nothing_in_a_valid_stream_under_its_dcs(folder):
    found = {stream["file"]: inspected(folder, stream) for stream in streams(folder, True)}
    assert {name: named for name, named in found.items() if named} == {}


def test_inspect_names_the_rule_of_each_invalid_stream_and_no_other(folder):
    for stream in streams(folder, False):
        assert inspected(folder, stream) == {stream["rule"], *stream["also"]}, stream["file"]


# Each layer, read by a decoder that is not ours.


@pytest.fixture(scope="module")
def coded():
    """Each different layer, with its scale and the shared data that it uses."""
    found = {}
    for recipe in (*valid.valid, *mode4.valid):
        shared = {}
        for page in recipe.pages():
            stream = page.octets()
            shared |= shared_data(stream)
            for layer in (layer for layer in page.layers if layer.data):
                assert layer.data in stream
                uses = [s for s in (*layer.before, *layer.extras) if s[4:8] == b"MRC\4"]
                ids = [s[at : at + 4] for s in uses for at in range(11, len(s), 4)]
                found[layer.data, *ids] = layer, page.dpi // layer.dpi, [shared[i] for i in ids]
    return list(found.values())


def shared_data(stream):
    found, at = {}, 0
    while (at := stream.find(b"MRC\3", at + 1)) > 0:
        length = int.from_bytes(stream[at - 2 : at])
        start = at + (4 if length else 8)
        end = at - 2 + (length or int.from_bytes(stream[at + 4 : start]))
        found[stream[start : start + 4]] = stream[start + 5 : end]
    return found


def of(coded, *coders):
    chosen = [each for each in coded if each[0].coder in coders]
    assert chosen
    return chosen


def assert_is_mask(bits, layer):
    scale = layer.box[2] // bits.shape[1]
    assert np.array_equal(bits.repeat(scale, 0).repeat(scale, 1), layer.content)


def test_libtiff_reads_the_masks_in_mh_mr_and_mmr(coded):
    for layer, scale, _ in of(coded, o.MH, o.MR, o.MMR):
        width, height = (side // scale for side in layer.box[2:])
        tags = {256: width, 257: height, 259: 4 if layer.coder == o.MMR else 3, 262: 0}
        tags |= {273: 8, 278: height, 279: len(layer.data), 292: layer.coder == o.MR}
        entries = b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
        head = b"II*\0" + struct.pack("<I", 8 + len(layer.data))
        file = head + layer.data + struct.pack("<H", len(tags)) + entries + bytes(4)
        assert_is_mask(~np.array(Image.open(io.BytesIO(file))), layer)


def test_jbig_kit_reads_the_masks_in_t85(coded):
    for layer, *_ in of(coded, o.T85):
        pbm = subprocess.check_output([needs.tool("jbgtopbm")], input=layer.data)
        assert_is_mask(needs.read_pbm(pbm).to_array(), layer)


def test_jbig2dec_reads_the_masks_in_jbig2(coded, tmp_path):
    for layer, _, shared in of(coded, o.JBIG2):
        (tmp_path / "page").write_bytes(b"".join(shared) + layer.data)
        subprocess.check_call([needs.tool("jbig2dec"), "-e", "-o", "a.pbm", "page"], cwd=tmp_path)
        assert_is_mask(~np.array(Image.open(tmp_path / "a.pbm")), layer)


def test_two_libjpegs_read_the_images_in_jpeg(coded):
    """Thomas Richter's has DNL and 12 bits. Only libjpeg-turbo knows the preferred tables."""
    if importlib.util.find_spec("libjpeg") is None:
        needs.missing("the Python package pylibjpeg-libjpeg")
    richter = importlib.import_module("libjpeg")
    for layer, *_ in of(coded, o.JPEG, o.YCC_JPEG):
        if Reading.Q15 in layer.readings:
            continue
        samples = (richter.decode if b"\xff\xc4" in layer.data else pillow_samples)(layer.data)
        made = layers.ramp(layer.number, samples.shape[1], len(samples))
        step = 16 if samples.dtype == np.uint16 else 1
        made = o.twelve_bits(made) if step == 16 else made
        made = made[..., 0] if samples.ndim == 2 else made
        errors = np.abs(samples.astype(int) - made)
        if layer.data[-8:-6] == b"\xff\xdc":  # before a DNL it takes chroma from below the last row
            errors[-1, :, 1:] = 0
        assert errors.max() <= 2 * step


def test_jbig_kit_reads_the_planes_of_t43(coded):
    """It writes no more than 32 planes. Those of a continuous-tone image are in Gray code."""
    for layer, *_ in of(coded, o.T43):
        bie = layer.data[layer.data.index(b"G3FAX\xff") + 6 : -2]
        planes, (width, height) = bie[2], layer.box[2:]
        if planes > 32:
            continue
        pnm = subprocess.check_output([needs.tool("jbgtopbm"), "-b"], input=bie)
        depth = (planes + 7) // 8
        octets = np.frombuffer(pnm[-width * height * depth :], np.uint8).reshape(height, width, -1)
        if planes >= 8:
            made = layers.ramp(layer.number, width, height)[..., :depth]
            assert np.array_equal(octets, made ^ made >> 1)
        else:  # indices: each stands for one colour
            pairs = np.unique(np.dstack([octets, layer.content]).reshape(-1, 4), axis=0)
            assert len(pairs) == len(np.unique(octets)) >= 5
