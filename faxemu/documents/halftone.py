"""Grey and colour pages for a bi-level receiver: text stays crisp, and pictures are halftoned.

Taking away every dark stroke leaves the backdrop. Where that is light it is paper, which goes
white under black ink of any colour. The rest is shaded: panels and pictures. Those are screened,
except along sharp edges, where the darker side goes black and the lighter white. So text on them,
of either polarity, is solid and has a clear rim.
"""

import functools

import cv2
import numpy as np

from faxemu.codecs.image import Bitmap, Content, Pixels, Resolution
from faxemu.documents.format import MM_PER_INCH
from faxemu.documents.resample import resize_pixels, thin_lines, to_grey
from faxemu.mrc.segmenter.arrays import Flags
from faxemu.mrc.segmenter.morphology import Regions, Window

SURVEY = Resolution(50, 50)  # at which areas are judged

# Windows, in millimetres.
SPECK = 0.3
RIM = 0.7  # holds both sides of an edge
HALO = 1.7  # is cleared of dots around lettering
RINGING = 2  # how far JPEG's ripples reach around a stroke
STROKE = 2.6  # the thickest that is still ink on paper
SHAPE = 7  # the smallest that is neither a letter nor a blemish

# Shares of the paper's lightness.
HIGHLIGHT = 0.95  # a picture goes on up to this
TINT = 0.76  # a backdrop below this is shaded, unless it is dark paper
MIDDLE = 0.5  # dark paper is above this, and a narrow band below it goes black
DEEP = 0.33  # as does a broad panel below this

# Differences, of 255.
FLAT = 2
SMOOTH = 16
TINT_EDGE = 18
FAINTEST_INK = 22
FAINTEST_GAP = 48  # between the bars of a barcode
FAINTEST_REVERSED = 56
FAINTEST_COLOUR = 70
SHARP = 70
STARK = 110  # from one pixel to the next but one, which few photographs have

DARKEST_PAPER = 150
GRAIN_SAMPLES = 21  # each way, at the survey's resolution
SCREEN_PITCH = 6  # pixels at 200 dpi, which gives 47 lines an inch


def to_bitmap(pixels: Pixels, resolution: Resolution, content: Content = Content.AUTO) -> Bitmap:
    grey = to_grey(pixels)
    backdrop = Window(STROKE, resolution).close(grey)
    black = ink(pixels, grey, resolution)
    small_backdrop = survey(backdrop, resolution)
    paper = paper_level(small_backdrop)
    inked = survey(black * np.uint8(255), resolution) > 64
    shaded, solid = shaded_areas(survey(grey, resolution), small_backdrop, inked, paper)
    if content is not Content.AUTO:
        shaded[:] = content is Content.PHOTO
        solid &= content is Content.TEXT
    black |= tint_outlines(grey, backdrop, resolution)
    if shaded.any():
        inside = enlarged(Window(STROKE + HALO, SURVEY).erode(shaded), grey)
        tones = screened(grey, inside, paper, resolution)
        black = np.where(enlarged(shaded, grey), tones, black)
    if solid.any():
        panels = reversed_out(pixels, grey, paper, resolution)
        black = np.where(enlarged(solid, grey), panels, black)
    return Bitmap.from_array(black)


def paper_level(backdrop: Pixels) -> int:
    """The lightness that much of the page has, or white for a page that is one large picture."""
    level = int(np.percentile(backdrop, 80))
    is_common = np.mean(abs(backdrop.astype(int) - level) < SMOOTH) > 0.4
    return level if is_common and level >= DARKEST_PAPER else 255


def ink(pixels: Pixels, grey: Pixels, resolution: Resolution) -> Flags:
    """The strokes that are darker than their paper, each cut at just under half its own depth."""
    depth = stroke_depth(grey, resolution)
    faintest = FAINTEST_INK + 3 * np.minimum(grain(depth, resolution), SMOOTH)
    if pixels.ndim == 3:  # yellow is nearly as light as paper, but not in blue light
        colour = stroke_depth(channel(np.minimum, pixels), resolution)
        is_pale = Window(RINGING, resolution).dilate(depth) < SHARP
        is_vivid = Window(RIM, resolution).dilate(colour) >= FAINTEST_COLOUR
        depth = np.where(is_pale & is_vivid, colour, depth)
    deepest = Window(RIM, resolution).dilate(depth)
    ripple = Window(RINGING, resolution).dilate(depth) // 4
    black = (depth > deepest // 2 - deepest // 16) & (deepest >= np.maximum(ripple, faintest))
    return np.asarray(black & ~thin_lines(~depth, black, FAINTEST_GAP))


def grain(depth: Pixels, resolution: Resolution) -> Pixels:
    """The usual depth near each pixel: nothing on clean paper, and some on a scan of old paper."""
    across, down = (max(1, dpi // SURVEY.x) for dpi in resolution)
    usual = cv2.medianBlur(np.ascontiguousarray(depth[::down, ::across]), GRAIN_SAMPLES)
    return resize_pixels(np.asarray(usual), *depth.shape[::-1])


def stroke_depth(light: Pixels, resolution: Resolution) -> Pixels:
    """How much of its paper's light each pixel takes away, of 255."""
    paper = Window(STROKE, resolution).close(Window(SPECK, resolution).mean(light))
    return np.asarray(cv2.divide(cv2.subtract(paper, light), paper, scale=255))


def tint_outlines(grey: Pixels, backdrop: Pixels, resolution: Resolution) -> Flags:
    """Lines around the tints that go white, so that a pale chart or table keeps its shapes."""
    near = Window(SPECK, resolution)
    edges = (near.dilate(backdrop) - backdrop >= TINT_EDGE) & (backdrop - grey <= FLAT)
    if not edges.any():
        return edges
    lines = Regions(edges)
    return lines.mask(lines.areas > SHAPE / MM_PER_INCH * resolution.x)


def shaded_areas(grey: Pixels, backdrop: Pixels, inked: Flags, paper: int) -> tuple[Flags, Flags]:
    """At the survey's scale: the panels and pictures, and those of them that go solid black."""
    near, stroke = Window(SPECK, SURVEY), Window(STROKE, SURVEY)
    dark = backdrop < TINT * paper
    toned, broad = grey < HIGHLIGHT * paper, Window(SHAPE, SURVEY)
    highlights = (backdrop < HIGHLIGHT * paper) & (stroke.spread(backdrop) >= FLAT)
    # Light lettering spoils the backdrop near it, so a shade reaches as far as its own pixels do.
    patches = Regions(near.dilate(near.erode(grey < TINT * paper)) | dark)
    shaded = patches.mask(patches.share(dark) > 0) | broad.dilate(broad.erode(dark | highlights))
    areas = Regions(without_holes(stroke.erode(stroke.dilate(shaded)), toned))
    is_dark_paper = (
        (areas.share(backdrop > MIDDLE * paper) > 0.9)
        & (areas.share(near.spread(backdrop) < SMOOTH) > 0.7)
        & (areas.share(inked & (backdrop - np.minimum(grey, backdrop) > 2 * SMOOTH)) > 0.1)
    )
    is_shaded = (areas.share(dark) > 0.05) & ~is_dark_paper
    is_solid = is_shaded & are_panels(areas, grey, dark, paper)
    return near.dilate(areas.mask(is_shaded)), near.dilate(areas.mask(is_solid))


def without_holes(shaded: Flags, toned: Flags) -> Flags:
    """Fill the holes that lettering and highlights make. Unlike a white box, they hold tone."""
    holes = Regions(~shaded)
    is_small = holes.areas < np.count_nonzero(shaded) / 8
    return shaded | holes.mask(is_small & (holes.share(toned) > 0.25))


def are_panels(areas: Regions, grey: Pixels, dark: Flags, paper: int) -> Flags:
    """Which areas lose nothing by going black: those of one tone, with only light marks on it."""
    tone = areas.median(grey)
    rise = grey - tone[areas.labels]
    inside = Window(SPECK, SURVEY).erode(areas.labels > 0)
    is_even = areas.share(dark & (abs(rise) <= SMOOTH)) > 0.85 * areas.share(dark)
    is_narrow = areas.share(Window(2 * SHAPE, SURVEY).erode(areas.labels > 0)) == 0
    has_light_text = areas.share(inside & (rise > 2 * SMOOTH)) > 0.02
    has_dark_text = areas.share(rise < -2 * SMOOTH) > 0.01
    is_plain = is_even & (has_light_text | (tone < DEEP * paper))
    return np.asarray((is_plain | (is_narrow & (tone < MIDDLE * paper))) & ~has_dark_text)


def reversed_out(pixels: Pixels, grey: Pixels, paper: int, resolution: Resolution) -> Flags:
    """A dark panel as black, and what is written on it as white."""
    # Red and blue are nearly as dark as black, but not in their own light.
    light = grey // 2 + channel(np.maximum, pixels) // 2
    rim, smooth = Window(RIM, resolution), Window(SPECK, resolution).mean(light)
    ground = Window(STROKE, resolution).erode(smooth)
    is_writing = rim.dilate(smooth) - ground >= FAINTEST_REVERSED
    middle = ground // 2 + rim.dilate(np.maximum(light, smooth)) // 2
    return np.where(is_writing, light < middle, grey < TINT * paper)


def channel(extreme: np.ufunc, pixels: Pixels) -> Pixels:
    """The least or the greatest of each pixel's components."""
    return np.asarray(functools.reduce(extreme, cv2.split(pixels)))


def screened(grey: Pixels, inside: Flags, paper: int, resolution: Resolution) -> Flags:
    """Dots, cleared around lettering. Only `inside` a picture, or its border would get a frame."""
    # Lighter than in proportion, since a fax printer's dots spread.
    curve = np.interp(np.arange(256), (0.08 * paper, HIGHLIGHT * paper), (0, 1)) ** 0.75 * 255
    cell = screen(resolution)
    height, width = grey.shape
    thresholds = np.tile(cell, (height // len(cell) + 1, width // cell.shape[1] + 1))
    dots = cv2.LUT(grey, curve.astype(np.uint8)) <= thresholds[:height, :width]
    halo, rim = Window(HALO, resolution), Window(RIM, resolution)
    lettering = halo.dilate(inside & (Window(SPECK, resolution).spread(grey) >= STARK))
    dots = np.where(lettering & (halo.spread(grey) >= SHARP), darker_side(grey, halo), dots)
    return np.where(rim.spread(grey) >= SHARP, darker_side(grey, rim), dots)


def darker_side(grey: Pixels, around: Window) -> Flags:
    return grey - around.erode(grey) < around.dilate(grey) - grey


def screen(resolution: Resolution) -> Pixels:
    """Thresholds for round dots at 45 degrees, which survive a fax printer and code compactly."""
    columns, rows = (2 * round(SCREEN_PITCH / 2 * (dpi / 200) ** 0.5) for dpi in resolution)
    y, x = np.mgrid[: 2 * rows, : 2 * columns]
    # Off centre, so that a dot grows by one pixel at a time; and 8 dots take turns, for more tones.
    spot = np.cos(2 * np.pi * (x + 0.3) / columns) * np.cos(2 * np.pi * (y + 0.15) / rows)
    ranks = np.argsort(np.argsort(spot.round(6), axis=None, kind="stable")).reshape(spot.shape)
    return np.asarray((ranks + 0.5) * 255 / ranks.size, np.uint8)


def survey(image: Pixels, resolution: Resolution) -> Pixels:
    height, width = image.shape
    across, down = SURVEY.x / resolution.x, SURVEY.y / resolution.y
    return resize_pixels(image, max(1, round(width * across)), max(1, round(height * down)))


def enlarged(mask: Flags, like: Pixels) -> Flags:
    size = like.shape[::-1]
    return cv2.resize(mask.view(np.uint8), size, interpolation=cv2.INTER_NEAREST).view(np.bool_)
