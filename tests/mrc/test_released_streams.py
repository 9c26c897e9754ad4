"""Streams that commit 6104d3d wrote keep their pixels, and `inspect` names their faults."""

import hashlib
from pathlib import Path

import cv2
import numpy as np
import pytest

from faxemu.documents.inspection import inspect_file
from faxemu.mrc import Decoder
from faxemu.mrc.enlarge import interpolated, repeated

# The start of the SHA-256 of the pixels that it decoded, and the rules that it broke.
RELEASED = {
    "mode-1-overhang": ("1fe53d78590edd1c", {"mrc-layer-outside"}),
    "mode-2-t43-100-dpi": ("69bc76c96a787176", {"t43-resolution"}),
    "mode-3-400-dpi": ("fb9c22b5d8dc688f", set()),
    "mode-4-300-dpi": ("8619052f22aba7dc", {"mrc-jbig2-tools"}),
    "tags-refined": ("69bc76c96a787176", {"mrc-jbig2-tools"}),
    "unused-coder": ("2c03b4e404ddc0ac", {"mrc-coder-unused"}),
}


@pytest.mark.parametrize("name", RELEASED)
def test_an_old_stream_has_its_pixels_and_is_not_excused(name):
    path, (digest, broken) = Path(__file__).parent / f"released/{name}.mrc", RELEASED[name]
    decoded = Decoder().decode(path.read_bytes())
    assert hashlib.sha256(decoded.page.image.tobytes()).hexdigest().startswith(digest)
    assert decoded.flaws == ()
    assert {breach.rule for breach in inspect_file(path).pages[0].breaches} == broken


@pytest.mark.parametrize("factor", [2, 3, 4, 6])
@pytest.mark.parametrize("shape", [(40, 51), (40, 51, 3)])
def test_layers_are_enlarged_as_opencv_does_it(shape, factor):
    """To within one level, since its own rounding depends on the processor."""
    pixels = np.random.default_rng(factor).integers(0, 256, shape, np.uint8)
    size = 51 * factor, 40 * factor
    cubic = cv2.resize(pixels, size, interpolation=cv2.INTER_CUBIC)
    assert np.abs(interpolated(pixels, *size).astype(int) - cubic).max() <= 1
    assert np.array_equal(repeated(pixels, *size), pixels.repeat(factor, 0).repeat(factor, 1))
