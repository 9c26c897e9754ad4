"""Images and stream surgery for the JPEG and T.851 tests."""

import io
import subprocess

import numpy as np
from PIL import Image

from faxemu.codecs import jpeg
from faxemu.codecs.jpeg import markers
from faxemu.codecs.jpeg.encoder import write
from faxemu.codecs.jpeg.reader import read
from tests import needs


def scene(height=53, width=75, components=3, bits=8, seed=0):
    """Waves, grain and a hard-edged white and black patch, at sizes that fill no MCU."""
    rng = np.random.default_rng(seed)
    y, x, band = np.ogrid[:height, :width, :components]
    levels = 0.5 + 0.3 * np.sin(x / 9 + band) * np.cos(y / 7 - band)
    levels = levels + rng.normal(0, 0.01, levels.shape)
    levels[: height // 3, : width // 3, 0] = 1
    levels[height // 6 : height // 4, : width // 4, 0] = 0
    samples = np.rint(levels.clip(0, 1) * ((1 << bits) - 1)).astype("u1" if bits <= 8 else "u2")
    return samples[..., 0] if components == 1 else samples


def error(first, second):
    assert first.shape == second.shape
    return np.abs(first.astype(int) - second)


def psnr(first, second, bits=8):
    return 10 * np.log10(((1 << bits) - 1) ** 2 / max(np.mean(error(first, second) ** 2), 1e-9))


def pillow_samples(data):
    """What Pillow decodes, with no colour conversion."""
    image = Image.open(io.BytesIO(data))
    image.draft("YCbCr", None)
    return np.asarray(image)


def run(program, data, *options):
    command = [needs.tool(program), *map(str, options)]
    return subprocess.run(command, input=data, capture_output=True, check=True).stdout


def cjpeg(pixels, *options):
    portable = io.BytesIO()
    Image.fromarray(pixels).save(portable, "PPM")
    return run("cjpeg", portable.getvalue(), *options)


def recoded(data, coding):
    """The same scans under another entropy coder."""
    return write(read(markers.walk(data)), coding)


def scan_data(data):
    return [item.coded for item in markers.walk(data).segments if item.marker == markers.SOS]


def find(data, name):
    return next(marker for marker in jpeg.describe(data).markers if marker.name == name)


def without(data, *names):
    kept = [marker for marker in jpeg.describe(data).markers if marker.name not in names]
    return b"".join(data[marker.offset : marker.offset + marker.size] for marker in kept)


def patched(data, name, at, octets):
    """With other octets at a place in the payload of the first such segment."""
    start = find(data, name).offset + 4 + at
    return data[:start] + octets + data[start + len(octets) :]


def rules(decoded):
    return [finding.rule for finding in decoded.flaws]


def same_coefficients(first, second):
    pairs = zip(jpeg.coefficients(first), jpeg.coefficients(second), strict=True)
    return all(np.array_equal(*pair) for pair in pairs)
