"""Bi-level pages of our own, for tests that need some page but no particular one."""

import functools
import random
import string

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from faxemu.codecs.image import Bitmap

WIDTH, HEIGHT = 1728, 2376


@functools.cache
def typed_page(number):
    """A page of text and line art with the size of an ITU chart. Each number gives another."""
    rng = random.Random(number)
    image = Image.new("1", (WIDTH, HEIGHT))
    draw = ImageDraw.Draw(image)
    font = ImageFont.load_default(26 + 2 * (number % 4))
    for y in range(120, HEIGHT - 160, 40):
        words = ("".join(rng.choices(string.ascii_letters, k=rng.randint(2, 8))) for _ in range(11))
        draw.text((rng.randint(120, 260), y), " ".join(words), fill=1, font=font)
    for _ in range(6):
        x, y = rng.randrange(WIDTH - 300), rng.randrange(HEIGHT - 300)
        draw.ellipse((x, y, x + rng.randint(60, 300), y + rng.randint(60, 300)), outline=1, width=3)
    return Bitmap.from_array(np.asarray(image))
