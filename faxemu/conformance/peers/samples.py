"""The pages and trainings that scripts send."""

import random
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from PIL import Image, ImageDraw

from faxemu.analysis.ladder import line_bits
from faxemu.codecs import t4
from faxemu.codecs.image import Bitmap, Kind, Page, Pixels
from faxemu.documents import Coding, PageEncoder, PageFormat
from faxemu.mrc.options import MrcOptions
from faxemu.mrc.stream import (
    BACKGROUND,
    BLACK,
    FOREGROUND,
    MAIN_MASK,
    WHITE,
    Box,
    Header,
    Layer,
    LayerCoder,
    MrcSegment,
    PageStream,
    Stripe,
)
from faxemu.mrc.writer import write_page
from faxemu.t30.carriers import Carrier

ROWS = 96
TEXT_ROWS = 24
EOL = "000000000001"
RTC = EOL * 6
UNASSIGNED_SEGMENT = MrcSegment(200, b"for a later edition")
FILLED_ROW = 64  # octets: more than a row of four bars takes in MH


@dataclass(frozen=True, eq=False)
class Sample:
    """A coded page, and the picture that a receiver must make of it, where that is known."""

    data: bytes
    expected: Bitmap | Pixels | None = None
    caveat: str = ""  # what that picture rests on, where the standard leaves room for another
    fill: bool = True  # with nulls, to the end of its last ECM frame


Maker = Callable[[PageFormat], Sample]


@cache
def drawing(number: int, width: int, rows: int = ROWS, bars: int = 10) -> Bitmap:
    """A line of text over rows of bars. The bars keep even a short page some frames long."""
    edges = np.zeros((rows, width), np.uint8)
    chance = random.Random(number)
    for row in edges[TEXT_ROWS:]:
        row[chance.sample(range(width), 2 * bars)] = 1
    text = Image.new("1", (width // 2, TEXT_ROWS // 2))
    ImageDraw.Draw(text).text((20, 0), f"faxemu test page {number}. " * 5, fill=1)
    black = np.cumsum(edges, axis=1) % 2 == 1
    black[:TEXT_ROWS] = np.asarray(text.resize((width, TEXT_ROWS)))[:rows]
    return Bitmap.from_array(black)


@cache
def painting(number: int, width: int, rows: int = ROWS) -> Pixels:
    """Red text and bars on tinted paper, beside a picture."""
    pixels = np.full((rows, width, 3), (250, 245, 225), np.uint8)
    pixels[drawing(number, width, rows, bars=0).to_array()] = (170, 20, 30)
    y, x = np.mgrid[32:rows, : width // 4]
    waves = [np.sin(x / 23 + y / 17), np.sin(x / 41 - y / 13 + number), np.cos(x * y / 3000)]
    pixels[32:, : width // 4] = 128 + 100 * np.dstack(waves)
    for top in range(40, rows, 40):
        pixels[top : top + 24, width // 3 :] = pixels[:24, : width - width // 3][: rows - top]
    return pixels


def coded(image: Bitmap | Pixels, format: PageFormat) -> Sample:
    data = PageEncoder(format).encode(Page(image, format.resolution)).data
    is_exact = isinstance(image, Bitmap) and format.kind is Kind.BILEVEL
    return Sample(data, image if isinstance(image, Bitmap) and is_exact else None)


def numbered(number: int, rows: int = ROWS) -> Maker:
    """An ordinary page, in colour if the format has that."""

    def make(format: PageFormat) -> Sample:
        draw = drawing if format.kind is Kind.BILEVEL else painting
        return coded(draw(number, format.width, rows), format)

    return make


def blank(rows: int) -> Maker:
    return lambda format: coded(Bitmap.blank(format.width, rows), format)


def all_runs(format: PageFormat) -> Sample:
    """Every terminating and make-up code that fits, in both colours."""
    runs = [*range(64), *range(64, format.width + 1, 64)]
    columns = np.arange(format.width)
    rows = [(columns < run) == is_black for run in runs for is_black in (True, False)]
    return coded(Bitmap.from_array(np.array(rows)), format)


def of_frames(frames: int, frame_size: int) -> Maker:
    """An MH page that is filled out to end in its last frame."""
    rows = frames * frame_size // FILLED_ROW - 1

    def make(format: PageFormat) -> Sample:
        bars = drawing(1, format.width, TEXT_ROWS + rows, bars=4).rows[TEXT_ROWS:]
        return coded(Bitmap(bars, format.width), replace(format, min_row_bits=8 * FILLED_ROW))

    return make


def rewritten(edit: Callable[[list[str]], list[str]], *, is_exact: bool = True) -> Maker:
    """An MH page from `edit`, which gets its bits as: the first EOL, each row with its EOL, RTC."""

    def make(format: PageFormat) -> Sample:
        bitmap = drawing(1, format.width)
        rows = [_row_bits(Bitmap(row[None], bitmap.width), format) for row in bitmap.rows]
        bits = "".join(edit([EOL, *rows, RTC.removeprefix(EOL)]))
        data = int(bits[::-1], 2).to_bytes(len(bits) // 8 + 1, "little")
        return Sample(data, bitmap if is_exact else None)

    return make


def _row_bits(row: Bitmap, format: PageFormat) -> str:
    alone = coded(row, replace(format, coding=Coding.MH, min_row_bits=0))
    codes = line_bits(alone.data).rstrip("0").removeprefix(EOL)
    while codes.endswith(EOL):
        codes = codes.removesuffix(EOL)
    return codes.ljust(format.min_row_bits - len(EOL), "0") + EOL


def with_bad_rows(rows: range) -> Maker:
    """Each of those rows begins with a white run too many."""

    def edit(parts: list[str]) -> list[str]:
        return ["11011" + part if row in rows else part for row, part in enumerate(parts, -1)]

    return rewritten(edit, is_exact=False)


def with_fill(bits: int) -> Maker:
    """One row has that much fill."""

    def edit(parts: list[str]) -> list[str]:
        return [*parts[:40], parts[40].removesuffix(EOL) + "0" * bits + EOL, *parts[41:]]

    return rewritten(edit)


def noise(octets: int) -> bytes:
    return random.Random(0).randbytes(octets)


def zeros(seconds: float) -> Callable[[Carrier], bytes]:
    return lambda carrier: bytes(round(seconds * carrier.bit_rate / 8))


def damaged_zeros(carrier: Carrier) -> bytes:
    """A TCF with an error in every 32 bits, which is hopeless at any rate."""
    return b"\0\0\x10\0" * (3 * carrier.bit_rate // 64)


# T.44 pages whose structure is the point of a scenario.


def _options(format: PageFormat) -> MrcOptions:
    assert format.mrc is not None
    return format.mrc


def _mask(bitmap: Bitmap, dpi: int) -> Layer:
    whole = Box(0, 0, bitmap.width, bitmap.height)
    return Layer(MAIN_MASK, LayerCoder.named("mh"), t4.encode(bitmap, "mh"), dpi, whole)


def striped(*heights: int, edit: Callable[[Stripe], Stripe] = lambda stripe: stripe) -> Maker:
    """An MRCbw page with an MH mask in each stripe. `edit` may alter the stripes."""

    def make(format: PageFormat) -> Sample:
        dpi, width = format.resolution.x, format.width
        bitmap = drawing(1, width, sum(heights), bars=3)
        stripes, top = [], 0
        for height in heights:
            mask = _mask(Bitmap(bitmap.rows[top : top + height], width), dpi)
            stripes.append(edit(Stripe(height, (mask,))))
            top += height
        header = Header(_options(format).mode, (LayerCoder.named("mh"),), (), dpi, width)
        return Sample(write_page(PageStream(header, tuple(stripes))), bitmap)

    return make


def masked_by(coder: str) -> Maker:
    """A bi-level page in that coder, whatever else the DCS allows."""

    def make(format: PageFormat) -> Sample:
        options = replace(_options(format), mask_coders=frozenset({coder}))
        return coded(drawing(1, format.width), replace(format, mrc=options))

    return make


def after_unassigned_segment(stripe: Stripe) -> Stripe:
    return replace(stripe, before=(UNASSIGNED_SEGMENT,))


def with_colours_reversed(stripe: Stripe) -> Stripe:
    back, fore = Layer(BACKGROUND, base_colour=BLACK), Layer(FOREGROUND, base_colour=WHITE)
    return replace(stripe, layers=(*stripe.layers, back, fore))


def mask_over_picture(format: PageFormat) -> Sample:
    """A colour stream. An MRCbw reader must make of it the mask alone."""
    dpi, bitmap = format.resolution.x, drawing(1, format.width)
    picture = coded(painting(1, format.width), replace(format, coding=Coding.JPEG, mrc=None))
    mask, jpeg = _mask(bitmap, dpi), LayerCoder.named("jpeg")
    background = Layer(BACKGROUND, jpeg, picture.data, dpi, mask.box, WHITE)
    header = Header(_options(format).mode, (LayerCoder.named("mh"),), (jpeg,), dpi, format.width)
    stripe = Stripe(bitmap.height, (mask, background))
    return Sample(write_page(PageStream(header, (stripe,))), bitmap)


def sharing_symbols(format: PageFormat) -> list[Maker]:
    """Two pages of text. The second uses the JBIG2 symbols that the first has left behind."""
    options = replace(_options(format), mask_coders=frozenset({"jbig2"}))
    encoder = PageEncoder(replace(format, mrc=options))

    def text(number: int) -> Maker:
        bitmap = drawing(number, format.width, bars=0)
        return lambda _: Sample(encoder.encode(Page(bitmap, format.resolution)).data, bitmap)

    return [text(1), text(2)]
