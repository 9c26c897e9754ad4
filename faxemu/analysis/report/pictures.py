"""Pages and their MRC layers as images small enough to go inside the report."""

import base64
import io
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby

from PIL import Image

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.pages import PageTransmission
from faxemu.capture.call import Call, Figure
from faxemu.codecs.image import Bitmap, Pixels
from faxemu.documents.decoder import ReceivedPage
from faxemu.documents.format import MRC_CODINGS
from faxemu.errors import DecodeError
from faxemu.findings import Side
from faxemu.mrc.layers import Mask, decode_image, decode_mask
from faxemu.mrc.reader import read_page
from faxemu.mrc.shared import SharedMemory, Uses
from faxemu.mrc.stream import BACKGROUND, FOREGROUND, MAIN_MASK, Box, Layer, PageStream
from faxemu.plaintext import count

PAGE_WIDTH = 1300
BILEVEL_WIDTH = 2600  # at one bit a pixel, a page is smaller whole than reduced to greys
LAYER_WIDTH = 700
SMALLEST_WIDTH = 40
ALL_PAGES, ALL_PLOTS = 6_000_000, 2_000_000  # characters of one report
ROOMY_PAGE = 600_000  # enough for a colour page and its layers
MOST_LAYERS = 8
UNUSED = (226, 230, 236)  # where a layer has nothing
LAYER_NAMES = {BACKGROUND: "Background", MAIN_MASK: "Mask", FOREGROUND: "Foreground"}


@dataclass
class LayerPicture:
    name: str
    caption: str
    uri: str


@dataclass
class PagePicture:
    transmission: PageTransmission
    uri: str = ""  # empty if the page could not be recovered
    aspect: float = 1.0  # of the paper: width over height
    bad_bands: list[tuple[float, float]] = field(default_factory=list)  # top and height, in %
    layers: list[LayerPicture] = field(default_factory=list)


class ImageBudget:
    """Shares out the characters that images may take, so that a long report can still be mailed."""

    def __init__(self, pages: int) -> None:
        self.per_page = ALL_PAGES // max(pages, 1)
        self.is_tight = self.per_page < ROOMY_PAGE
        self.for_plots = ALL_PLOTS


def plots(call: Call, budget: ImageBudget) -> Iterator[tuple[Figure, str]]:
    """Those of a recording, until the report has had its share."""
    for figure in call.figures:
        if budget.for_plots > 0:
            uri = data_uri("png", figure.draw())
            budget.for_plots -= len(uri)
            yield figure, uri


def pages(analysis: Analysis, budget: ImageBudget) -> Iterator[PagePicture]:
    memories = {side: SharedMemory() for side in Side}
    for transmission, received in analysis.decode():
        if not received or not (page := received.page) or not page.height:
            yield PagePicture(transmission)
            continue
        aspect = (page.width / page.resolution.x) / (page.height / page.resolution.y)
        picture = PagePicture(transmission, _fitted_uri(page.image, budget.per_page), aspect)
        picture.bad_bands = list(_bands(received, page.height))
        if received.coding in MRC_CODINGS and not budget.is_tight:
            stream = read_page(received.data)
            uses = memories[transmission.first.side].follow(stream)[0]
            picture.layers = list(_layers(stream, uses))
        yield picture


def _bands(received: ReceivedPage, height: int) -> Iterator[tuple[float, float]]:
    for _, run in groupby(enumerate(received.bad_rows), lambda pair: pair[1] - pair[0]):
        rows = [row for _, row in run]
        yield 100 * rows[0] / height, 100 * len(rows) / height


def _image(pixels: Bitmap | Pixels) -> Image.Image:
    if isinstance(pixels, Bitmap):
        size = pixels.width, pixels.height
        return Image.frombytes("1", size, pixels.rows.tobytes(), "raw", "1;I")
    return Image.fromarray(pixels)


def data_uri(kind: str, data: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"


def _fitted_uri(pixels: Bitmap | Pixels, most: int) -> str:
    """The page at the largest size that takes at most so many characters. Empty if none does."""
    image = _image(pixels)
    uri, width = _uri(image.copy(), PAGE_WIDTH), min(image.width, PAGE_WIDTH)
    if len(uri) > most and image.mode == "1":
        image, width = image.convert("L"), width // 2
    while len(uri) > most and width >= SMALLEST_WIDTH:
        uri = _uri(image, width)
        width = int(width * min(0.9, 0.95 * math.sqrt(most / len(uri))))
    return uri if len(uri) <= most else ""


def _uri(image: Image.Image, width: int) -> str:
    file = io.BytesIO()
    if image.mode == "1" and image.width <= BILEVEL_WIDTH:
        image.save(file, "PNG")
        return data_uri("png", file.getvalue())
    image = image.convert("L") if image.mode == "1" else image
    image.thumbnail((width, 8 * width))
    image.save(file, "JPEG", quality=80)
    return data_uri("jpeg", file.getvalue())


def _layers(stream: PageStream, uses: Uses) -> Iterator[LayerPicture]:
    """Each layer of every stripe, put where it lies on the page."""
    scale = min(LAYER_WIDTH / stream.header.width, 8 * LAYER_WIDTH / stream.height)
    size = max(round(scale * stream.header.width), 1), max(round(scale * stream.height), 1)
    numbers = sorted({layer.number for layer in stream.layers() if layer.coder})[:MOST_LAYERS]
    canvases = {number: Image.new("RGB", size, UNUSED) for number in numbers}
    for number, piece, box in _pieces(stream, uses):
        if number in canvases:
            _paste(canvases[number], piece, box, scale)
    for number, canvas in canvases.items():
        coded = [layer for layer in stream.layers() if layer.number == number and layer.coder]
        name = LAYER_NAMES.get(number, f"Layer {number}")
        yield LayerPicture(name, _caption(coded), _uri(canvas, LAYER_WIDTH))


def _pieces(stream: PageStream, uses: Uses) -> Iterator[tuple[int, Image.Image, Box]]:
    """The number, pixels and place on the page of each coded layer."""
    top, header = 0, stream.header
    for index, stripe in enumerate(stream.stripes):
        masks: dict[int, Mask] = {}
        for layer in (layer for layer in stripe.layers if layer.coder):
            number, shared = layer.number, uses.get((index, layer.number), ())
            with suppress(DecodeError):  # the page's findings say why
                if layer.is_mask:
                    mask = masks[number] = decode_mask(layer, header, shared)
                    piece, box = _image(mask.bitmap).convert("L"), mask.box
                else:
                    image = decode_image(
                        layer, header, stripe.height, masks.get(number - 1), shared
                    )
                    piece, box = _image(image.pixels), image.box
                yield number, piece, box._replace(y=top + box.y)
        top += stripe.height


def _paste(canvas: Image.Image, piece: Image.Image, box: Box, scale: float) -> None:
    left, top, right, bottom = (round(scale * v) for v in (box.x, box.y, box.right, box.bottom))
    size = min(right - left, 2 * canvas.width), min(bottom - top, 2 * canvas.height)
    if min(*size, *piece.size) > 0 and left < canvas.width and top < canvas.height:
        canvas.paste(piece.resize(size, Image.Resampling.BILINEAR), (left, top))


def _caption(layers: list[Layer]) -> str:
    coders = ", ".join(sorted({layer.coder.name.upper() for layer in layers if layer.coder}))
    octets = sum(len(layer.data) for layer in layers)
    return f"{coders}, {count(octets, 'octet')} in {count(len(layers), 'stripe')}"
