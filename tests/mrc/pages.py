"""Small pages drawn for the tests, and ways to measure what comes back."""

import subprocess
import sys

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from faxemu.codecs.image import Bitmap, Page, Resolution
from faxemu.mrc import Decoder, Encoder, MrcOptions

WIDTH = 864
SENTENCE = "the quick brown fox jumps over 12 lazy dogs and pays 3,450.67 for each fax sent"
INKS = [(200, 0, 0), (0, 110, 40), (20, 60, 170), (0, 0, 0), (150, 0, 150), (200, 110, 0)]


def at(image, dpi=200):
    return Page(image, Resolution(dpi, dpi))


def sheet(height, paper="white", width=WIDTH):
    image = Image.new("RGB", (width, height), paper)
    return image, ImageDraw.Draw(image)


def write(draw, box, inks=("black",), size=24, seed=0):
    """Fill a box with words, each in one of the inks."""
    left, top, right, bottom = box
    font, rng = ImageFont.load_default(size), np.random.default_rng(seed)
    for y in range(top, bottom - size, size * 3 // 2):
        x = left
        while (
            x + (length := int(font.getlength(word := str(rng.choice(SENTENCE.split()))))) < right
        ):
            draw.text((x, y), word, inks[rng.integers(len(inks))], font)
            x += length + size // 2


def photograph(width, height, seed=0):
    """Clouds of colour with detail at every scale."""
    rng = np.random.default_rng(seed)
    total = np.full((height, width, 3), 128, np.float32)
    for side in (160, 64, 24, 10, 4):
        shape = (height // side + 2, width // side + 2)
        noise = rng.normal(size=(*shape, 1)) + rng.normal(size=(*shape, 3)) * side / 250
        total += cv2.resize(noise, (width, height), interpolation=cv2.INTER_CUBIC) * 2.4 * side**0.5
    return np.clip(total, 0, 255).astype(np.uint8)


def text(inks=("black",), paper="white", height=300, seed=0, width=WIDTH):
    image, draw = sheet(height, paper, width)
    write(draw, (30, 20, width - 30, height - 10), inks, seed=seed)
    return np.array(image)


def printed(seed=0, height=400):
    return Bitmap.from_array(text(height=height, seed=seed)[..., 0] < 128)


def mixed():
    """A reversed heading, text beside a photograph, a tinted box, a pale rule and a barcode."""
    image, draw = sheet(700)
    draw.rectangle((30, 20, 833, 80), (20, 60, 130))
    write(draw, (50, 32, 800, 80), ["white"], 30)
    write(draw, (30, 110, 480, 420), ["black"] * 5 + [(200, 0, 0)])
    image.paste(Image.fromarray(photograph(321, 301)), (511, 111))
    draw.rectangle((30, 450, 833, 560), (255, 240, 200))
    write(draw, (50, 465, 800, 555), seed=1)
    draw.line((30, 585, 833, 585), (190, 190, 190))
    x = 40
    for bar, gap in np.random.default_rng(1).integers(2, 8, (40, 2)).tolist():
        draw.rectangle((x, 610, x + bar - 1, 680), "black")
        x += bar + gap
    return np.array(image)


def round_trip(image, options=None, dpi=200, **settings):
    """The stream, and what a new decoder makes of it."""
    data = Encoder(options or MrcOptions(), **settings).encode(at(image, dpi))
    decoded = Decoder().decode(data)
    assert (decoded.flaws, decoded.length, decoded.damaged) == ((), len(data), False)
    return data, decoded


def rgb(decoded):
    image = decoded.page.image
    if isinstance(image, Bitmap):  # a page that is black on white is MRCbw
        image = ~image.to_array() * np.uint8(255)
    return image if image.ndim == 3 else np.dstack([image] * 3)


def psnr(first, second):
    error = np.mean((first.astype(np.float32) - second) ** 2)
    return float(10 * np.log10(255**2 / max(error, 1e-5)))


def ssim(first, second):
    """Over luma, in windows of 7 x 7."""

    def mean(plane):
        return cv2.blur(plane, (7, 7))[3:-3, 3:-3]

    x, y = (cv2.cvtColor(each, cv2.COLOR_RGB2GRAY).astype(np.float64) for each in (first, second))
    mx, my = mean(x), mean(y)
    variance = mean(x * x) - mx**2 + mean(y * y) - my**2
    covariance = mean(x * y) - mx * my
    c1, c2 = 2.55**2, 7.65**2
    top = (2 * mx * my + c1) * (2 * covariance + c2)
    return float(np.mean(top / ((mx**2 + my**2 + c1) * (variance + c2))))


def encoding_costs(source, out):
    """The peak memory in MB and the CPU seconds of `faxemu encode --coding mrc`, on Linux."""
    program = (
        "import atexit, runpy, time; "
        "atexit.register(lambda: print(open('/proc/self/status').read(), time.process_time())); "
        "runpy.run_module('faxemu', run_name='__main__')"
    )
    command = [sys.executable, "-c", program, "encode", source, "-o", out, "--coding", "mrc"]
    words = subprocess.run(command, capture_output=True, check=True, text=True).stdout.split()
    return int(words[words.index("VmHWM:") + 1]) // 1024, float(words[-1])
