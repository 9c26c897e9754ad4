"""Pages of print that is hard to keep, and a count of the characters that survive coding."""

import io
from collections import Counter
from typing import NamedTuple

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFilter, ImageFont

from faxemu.codecs.image import ColourOptions, Page, Resolution
from faxemu.imaging.bilevel import to_bitmap
from faxemu.mrc import Decoder, Encoder, MrcOptions

WIDTH, BAND, BANDS, OVERSAMPLE = 1728, 96, 6, 4
DPI = Resolution(200, 200)
KINDS = ("pale", "small", "panels", "shadow", "faded-scan", "on-picture", "soft-faint")
HARDER = ("any-colours", "gradients", "tight-table", "noisy", "hard-shadow", "heavy", "mixed-inks")
SCANNED = {  # blur, noise
    "shadow": (0.6, 2.5),
    "faded-scan": (0.6, 2.5),
    "soft-faint": (1.1, 1.0),
    "noisy": (0.8, 7.0),
    "hard-shadow": (0.7, 3.0),
}
POINTS = {"small": (5.5, 7), "heavy": (11, 13), "mixed-inks": (6, 10)}
FONTS = ("DejaVuSans.ttf", "DejaVuSerif.ttf", "DejaVuSansMono.ttf")
WORDS = "dose total mg ml net due account batch rate per invoice balance limit"
PANELS = [  # background, ink
    ((225, 30, 30), (0, 0, 0)),
    ((237, 125, 49), (255, 255, 255)),
    ((160, 160, 160), (255, 255, 255)),
    ((88, 89, 91), (255, 255, 255)),
    ((200, 222, 240), (70, 130, 190)),
    ((112, 173, 71), (255, 255, 255)),
    ((240, 40, 230), (0, 0, 0)),
    ((20, 50, 120), (250, 210, 60)),
    ((255, 240, 90), (110, 110, 110)),
]
WAYS = {
    "mrc": MrcOptions(jbig2_unrestricted=True),
    "mode-1": MrcOptions(1, frozenset({"mmr"}), frozenset({"jpeg"}), page_stripes=False),
    "mode-2": MrcOptions(2),
    "bilevel": None,
}


class Sample(NamedTuple):
    pixels: np.ndarray
    shape: np.ndarray  # how much of each pixel the print covers
    boxes: np.ndarray  # left, top, right and bottom of each character


def write_band(rng, fonts, points, top, coverage, boxes, bold=0):
    font = ImageFont.truetype(str(rng.choice(fonts)), round(points * 200 / 72 * OVERSAMPLE))
    for y in (top + 16, top + 52):
        x = 110 + rng.random() * 20
        while x < WIDTH - 330:
            number = f"{rng.integers(1, 2000):,}{rng.choice(list('.-/'))}{rng.integers(100)}"
            for character in f"{rng.choice(WORDS.split())} {number} ":
                at = (x * OVERSAMPLE, y * OVERSAMPLE)
                if character != " ":
                    coverage.text(at, character, 255, font, stroke_width=bold)
                    edges = np.array(coverage.textbbox(at, character, font, stroke_width=bold))
                    boxes.append(np.round(edges / OVERSAMPLE + (-2, -2, 2, 2)).astype(int))
                x += (font.getlength(character) + 2 * bold) / OVERSAMPLE


def texture(rng, cell, height):
    coarse = rng.integers(0, 256, (height // cell + 2, WIDTH // cell + 2, 3), np.uint8)
    return np.asarray(Image.fromarray(coarse).resize((WIDTH, height), Image.BICUBIC), float)


def unlike(rng, *colours):
    """A colour whose lightness is at least 30 levels from that of each of these."""
    while True:
        colour = rng.integers(0, 256, 3)
        if all(abs((colour - other) @ (0.299, 0.587, 0.114)) > 30 for other in colours):
            return colour


def colour_band(kind, band, rng, paper, ink, panel):
    """Fill in the background and the ink of one band's rows."""
    match kind:
        case "pale":
            ink[:] = 190 + 8 * band
        case "small":
            ink[:] = rng.integers(0, 150, 3)
        case "panels":
            paper[:, 90:-90], ink[:] = panel
        case "shadow" | "hard-shadow":
            ink[:] = (40, 150, 170)[band % 3]
        case "faded-scan":
            ink[:] = 120 + 14 * band
        case "soft-faint":
            paper[:], ink[:] = 246, 165 + 9 * band
        case "on-picture":
            ink[:] = 255
        case "any-colours" | "heavy":
            paper[:, 90:-90] = colour = rng.integers(0, 256, 3) if band else np.full(3, 255)
            ink[:] = unlike(rng, colour)
        case "gradients":
            ends = rng.integers(0, 130, (2, 3)) + 125 * (band % 2)
            paper[:, 90:-90] = np.linspace(*ends, WIDTH - 180)
            ink[:] = rng.integers(0, 60, 3) + 195 * (1 - band % 2)
        case "tight-table":
            for rows in (np.s_[8:43], np.s_[44:79]):
                paper[rows, 100:-100] = colour = rng.integers(0, 256, 3)
                ink[rows] = unlike(rng, colour)
            paper[[7, 43, 79], 100:-100] = rng.choice([0, 200, 255])
        case "noisy":
            paper[:], ink[:] = 225, 60 + 20 * band
        case "mixed-inks":
            paper[:, 90:-90] = colour = rng.integers(70, 200, 3)
            for left in range(0, WIDTH, 144):
                ink[:, left:] = unlike(rng, colour)


def make(kind, seed, fonts=FONTS, bands=BANDS):
    """A page of one kind. With fewer `bands`, it has the last and hardest of them."""
    rng = np.random.default_rng([seed, (KINDS + HARDER).index(kind)])
    height = BAND * (bands + 1)
    large = Image.new("L", (WIDTH * OVERSAMPLE, height * OVERSAMPLE))
    paper, ink, boxes = np.full((height, WIDTH, 3), 255.0), np.zeros((height, WIDTH, 3)), []
    panels, draw = rng.permutation(len(PANELS)), ImageDraw.Draw(large)
    write_band(rng, fonts, 10, 0, draw, [])  # ordinary black print, as any page has
    for place, band in enumerate(range(BANDS - bands, BANDS), 1):
        top, points = BAND * place, rng.uniform(*POINTS.get(kind, (8, 11)))
        write_band(rng, fonts, points, top, draw, boxes, bold=6 * (kind == "heavy"))
        rows = slice(top + 6, top + BAND - 6)
        colour_band(kind, band, rng, paper[rows], ink[rows], PANELS[panels[band]])
    if kind == "on-picture":
        paper[BAND:] = (0.45 * texture(rng, 90, height) + 0.15 * texture(rng, 9, height))[BAND:]
    shape = np.asarray(large.reduce(OVERSAMPLE))
    pixels = paper + (ink - paper) * shape[..., None] / 255
    if kind in ("shadow", "hard-shadow"):
        edge, across = rng.integers(500, 1000), np.arange(WIDTH)
        if kind == "shadow":
            pixels *= np.interp(across, [edge, edge + 120], [0.8, 0.42])[:, None]
        else:
            aslant = across + np.arange(height)[:, None] / 2
            pixels *= np.interp(aslant, [edge, edge + 16], [0.9, 0.4])[..., None]
    if kind == "faded-scan":
        pixels *= (0.95, 0.91, 0.8) + (texture(rng, 200, height)[..., :1] - 128) / 4000
    pixels = pixels.clip(0, 255).astype(np.uint8)
    if kind in SCANNED:
        pixels = scanned(pixels, rng, *SCANNED[kind])
    return Sample(pixels, shape, np.array(boxes))


def scanned(pixels, rng, blur, noise):
    soft = np.asarray(Image.fromarray(pixels).filter(ImageFilter.GaussianBlur(blur)))
    grainy = (soft + rng.normal(0, noise, (*pixels.shape[:2], 1))).clip(0, 255).astype(np.uint8)
    Image.fromarray(grainy).save(scan := io.BytesIO(), "JPEG", quality=88)
    return np.array(Image.open(scan))


def likeness(grey, shape, box):
    patch, drawn = (a[box[1] : box[3], box[0] : box[2]].ravel() for a in (grey, shape))
    patch, drawn = patch - patch.mean(), drawn - drawn.mean()
    spread = patch.std() * drawn.std()
    return abs((patch * drawn).mean() / spread) if patch.std() > 0.5 and spread else 0.0


def grey_of(pixels):
    return np.asarray(Image.fromarray(pixels).convert("L"))


def lost_characters(sample, received):
    """The boxes of the characters that the sent page shows, and whether each is lost."""
    before, after = (
        np.array([likeness(grey, sample.shape, box) for box in sample.boxes])
        for grey in map(grey_of, (sample.pixels, received))
    )
    shown = before >= 0.6
    return sample.boxes[shown], (after < 0.7 * before)[shown]


def invented_pixels(sent, received, shape):
    clear = cv2.dilate(shape, np.ones((7, 7), np.uint8)) == 0
    before, after = (
        abs(grey.astype(int) - cv2.medianBlur(grey, 7)) for grey in map(grey_of, (sent, received))
    )
    return clear & (after > before + 60)


def received_as(way, pixels, quality=50):
    """The page as a receiver has it, and the octets of its MRC stream."""
    if WAYS[way] is None:
        return np.uint8(255) * ~to_bitmap(pixels, DPI).to_array(), 0
    encoder = Encoder(WAYS[way], quality=quality, colour=ColourOptions(custom_gamut=way == "mrc"))
    data = encoder.encode(Page(pixels, DPI))
    return Decoder().decode(data).page.image, len(data)


def score(sample, received):
    lost = lost_characters(sample, received)[1]
    invented = invented_pixels(sample.pixels, received, sample.shape)
    return Counter(characters=len(lost), lost=int(lost.sum()), invented=int(invented.sum()))
