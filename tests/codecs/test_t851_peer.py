"""What libjpeg-turbo cannot read, against Thomas Richter's libjpeg, under Huffman and QM coding."""

import importlib
import importlib.util

import pytest

from faxemu.codecs import jpeg, t851
from faxemu.codecs.jpeg.headers import EntropyCoding
from tests import needs
from tests.codecs.jpeg_images import error, recoded, scene


def worst_difference(data):
    if importlib.util.find_spec("libjpeg") is None:
        needs.missing("the Python package pylibjpeg-libjpeg")
    peer, ours = importlib.import_module("libjpeg"), jpeg.decode(data).samples
    forms = t851.to_jpeg(data), recoded(data, EntropyCoding.QM)
    return max(error(peer.decode(form), ours).max() for form in forms)


@pytest.mark.parametrize("components", [1, 3])
@pytest.mark.parametrize("process", ["sequential", "progressive"])
def test_twelve_bits(process, components):
    lab = scene(components=components, bits=12)
    assert worst_difference(t851.encode(lab, 200, process=process, bits=12, full_chroma=True)) <= 1


@pytest.mark.parametrize("bits", [2, 8, 12, 16])
@pytest.mark.parametrize("predictor", range(1, 8))
def test_lossless(predictor, bits):
    options = {"bits": bits, "predictor": predictor, "restart_rows": predictor % 3}
    assert worst_difference(t851.encode(scene(bits=bits), 200, process="lossless", **options)) == 0


@pytest.mark.parametrize("bits", [8, 12])
@pytest.mark.parametrize("process", ["sequential", "progressive", "lossless"])
def test_hierarchical(process, bits):
    """The peer neither rounds nor clips between frames, so this keeps clear of white and black."""
    lab = scene(bits=bits) // 2 + (1 << bits - 2)
    data = t851.encode(lab, 200, process=process, bits=bits, levels=2, full_chroma=True)
    assert worst_difference(data) <= 2
