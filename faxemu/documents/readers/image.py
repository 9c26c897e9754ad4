"""Pillow images, and the image files that Pillow reads, as upright sRGB on white paper."""

import copy
import ctypes
import functools
import io
import logging
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

import numpy as np
from PIL import ExifTags, Image, ImageFile, ImageOps, UnidentifiedImageError

from faxemu.codecs.image import Bitmap, Pixels, check_size
from faxemu.documents.ifd import THUMBNAIL_OR_MASK, Tag
from faxemu.documents.readers import integrity
from faxemu.documents.readers.jpeg_check import check_jpeg
from faxemu.documents.readers.source import (
    BAND_PIXELS,
    Dpi,
    File,
    FileSource,
    Original,
    contents,
    credible_dpi,
    damaged,
    opened,
    original_of,
    size_of,
)
from faxemu.errors import InputError, LimitError
from faxemu.findings import Finding

FORMATS = ("PNG", "JPEG", "TIFF", "GIF", "BMP", "PPM", "WEBP", "JPEG2000", "AVIF")
DEEP_MODES = ("I", "I;16", "I;16B", "I;16L", "I;16N", "F")
# Pillow's plugins report a bad file with any of these.
PILLOW_ERRORS = (
    *(OSError, SyntaxError, ValueError, EOFError, LookupError, TypeError, RuntimeError),
    struct.error,
)
CHECKS = {"JPEG": check_jpeg, "MPO": check_jpeg, "PNG": integrity.check_png}
ONE_PAGE_FORMATS = ("MPO", "PSD")  # Their later frames are previews, depth maps or layers.
PNG_DPI_ERROR = 0.013  # PNG counts whole pixels to the metre.
NEXT_NETPBM = re.compile(rb"\s*(P[4-6]\s)")


class ImageSource(FileSource):
    """An image file. Each frame of an animation, and each image of a Netpbm stream, is a page."""

    def __init__(self, file: File) -> None:
        self._file = file
        self._image: ImageFile.ImageFile | None = None  # kept: a frame builds on those before
        self._frame_faults: list[str | None] = []
        self._starts: list[int] = []
        with pillow_errors(), open_image(file) as image:
            check_size(*image.size, contone=image.mode != "1")
            self._format = image.format or ""
            if self._format == "GIF":
                self._frame_faults = list(integrity.gif_frames(contents(file)))
            elif self._format == "PPM":
                self._starts = list(netpbm_starts(file))
            self._count = len(self._frame_faults or self._starts) or frame_count(image)

    def __len__(self) -> int:
        return self._count

    def check(self, index: int) -> list[Finding]:
        # Frames are drawn over one another, so damage to one may show in all that follow.
        fault = next(filter(None, self._frame_faults[: index + 1]), None)
        if self._format in CHECKS:
            fault = CHECKS[self._format](contents(self._file))
        return [damaged(f"the {self._format} image {fault}")] if fault else []

    def original(self, index: int) -> Original:
        with pillow_errors():
            if self._count > 1 and not self._starts:
                self._image = self._image or open_image(self._file)
                self._image.seek(index)
                return decoded(self._image, stated_dpi(self._image), is_shared=True)
            with open_image(self._part(index)) as image:
                return decoded(image, stated_dpi(image))

    def close(self) -> None:
        if self._image:
            self._image.close()
            self._image = None

    def _part(self, index: int) -> File:
        if self._format == "JPEG":  # libjpeg waits for EOI, even when it has every pixel
            return contents(self._file) + b"\xff\xd9"
        if self._count == 1:
            return self._file
        start, end = [*self._starts, size_of(self._file)][index : index + 2]
        with opened(self._file) as file:
            file.seek(start)
            return file.read(end - start)


class PillowSource(FileSource):
    """An image of the caller's. Its frames are copied at once, and it is left as it was."""

    def __init__(self, image: Image.Image) -> None:
        if isinstance(image, ImageFile.ImageFile) and image.tile and image.fp is None:
            raise InputError("the image was closed before it was loaded")
        with pillow_errors():
            frames = {image.tell(): _copy_frame(image)}
            if isinstance(image, ImageFile.ImageFile):
                frames |= _other_frames(image)
        in_order = [frames[number] for number in sorted(frames)]
        self._pages = [page for page, is_thumbnail in in_order if not is_thumbnail]
        self._pages = self._pages or [page for page, _ in in_order]

    def __len__(self) -> int:
        return len(self._pages)

    def original(self, index: int) -> Original:
        return self._pages[index]


def _copy_frame(image: Image.Image) -> tuple[Original, bool]:
    """The current frame as a page, and whether it is a TIFF's thumbnail or mask."""
    if not image.width or not image.height:
        raise InputError("the image has no pixels")
    check_size(*image.size, contone=image.mode != "1")
    dpi, kind = stated_dpi(image), getattr(image, "tag_v2", {}).get(Tag.NEW_SUBFILE_TYPE, 0)
    return original_of(upright_pixels(image, is_shared=True), dpi), bool(kind & THUMBNAIL_OR_MASK)


def _other_frames(image: Image.Image) -> dict[int, tuple[Original, bool]]:
    """Seeking, even to count the frames, drops whatever the caller has drawn or set."""
    current, frames = image.tell(), {}
    state = copy.deepcopy(image.__getstate__())
    try:
        count = 0 if image.format in ONE_PAGE_FORMATS else frame_count(image)
        for step in range(1, count):  # Pillow can rewind an APNG only from its last frame.
            image.seek(number := (current + step) % count)
            frames[number] = _copy_frame(image)
    finally:
        image.seek(current)
        if image.__getstate__() != state:
            image.__setstate__(state)
    return frames


def frame_count(image: Image.Image) -> int:
    return 1 if image.format in ONE_PAGE_FORMATS else int(getattr(image, "n_frames", 1))


def netpbm_starts(netpbm: File) -> Iterator[int]:
    """Where each image of a raw Netpbm file begins. `pdftoppm` writes its pages so."""
    start = 0
    with opened(netpbm) as file:
        while True:
            yield start
            file.seek(start)
            head = file.read(4096)
            if not NEXT_NETPBM.match(head):
                return
            image = open_image(head)
            _, _, offset, arguments = image.tile[0]
            is_deep = image.mode == "I" or (isinstance(arguments, tuple) and arguments[-1] > 255)
            bits = 1 if image.mode == "1" else len(image.getbands()) * (16 if is_deep else 8)
            start += offset + (image.width * bits + 7) // 8 * image.height
            file.seek(start)
            if not (following := NEXT_NETPBM.match(file.read(16))):
                return
            start += following.start(1)


def open_image(file: File) -> ImageFile.ImageFile:
    silence_libraries()
    Image.init()
    formats = [name for name in FORMATS if name in Image.OPEN]
    image = Image.open(io.BytesIO(file) if isinstance(file, bytes) else file, formats=formats)
    if image.format in ("JPEG", "MPO"):  # libjpeg cannot take arithmetic coding in pieces
        image.decodermaxblock = max(image.decodermaxblock, size_of(file))
    image.filename = ""  # or Pillow maps the file, and scrambles a TIFF that lies on its side
    return image


def decoded(image: ImageFile.ImageFile, dpi: Dpi | None, *, is_shared: bool = False) -> Original:
    """An opened image as a page. If its data breaks off, the page is what came before that."""
    check_size(*image.size, contone=image.mode != "1")
    findings = []
    try:
        image.load()
    except PILLOW_ERRORS:
        findings.append(damaged(f"the {image.format} image is truncated or damaged"))
        image.tile = []
        if not has_pixels(image):
            raise
        if image.mode in ("1", "L", "RGB"):  # the rows that were never reached are black
            image.paste("white", (0, (image.getbbox() or (0,) * 4)[3], *image.size))
    return original_of(upright_pixels(image, is_shared=is_shared), dpi).noting(*findings)


def has_pixels(image: Image.Image) -> bool:
    with suppress(AssertionError, *PILLOW_ERRORS):
        return image.load() is not None
    return False


@contextmanager
def pillow_errors() -> Iterator[None]:
    """Turn Pillow's errors into ours."""
    try:
        yield
    except Image.DecompressionBombError as error:
        raise LimitError("the image is over the limit on pixels") from error
    except UnidentifiedImageError as error:
        raise InputError("the image is truncated, damaged or of an unsupported type") from error
    except PILLOW_ERRORS as error:
        state = "closed" if "closed" in str(error) else "truncated or damaged"  # no type says so
        raise InputError(f"the image is {state}") from error


@functools.cache
def silence_libraries() -> None:
    """Pillow and libtiff print errors as well as returning them. Pillow has no switch for that."""
    logging.getLogger("PIL").addHandler(logging.NullHandler())
    with suppress(OSError, AttributeError):
        ctypes.CDLL(import_module("PIL._imaging").__file__).TIFFSetErrorHandler(None)


def stated_dpi(image: Image.Image) -> Dpi | None:
    dpi = image.info.get("dpi")
    try:
        x, y = np.broadcast_to(np.array(dpi, float), 2).tolist()
    except (TypeError, ValueError):
        raise InputError(f"the image's dpi must be one number or two, not {dpi!r}") from None
    if not credible_dpi(x, y):
        return None
    if x != y and image.getexif().get(ExifTags.Base.Orientation) in (5, 6, 7, 8):
        x, y = y, x
    x, y = (round(each) if abs(each - round(each)) < PNG_DPI_ERROR else each for each in (x, y))
    return x, y


def upright_pixels(image: Image.Image, *, is_shared: bool) -> Bitmap | Pixels:
    """An image that `is_shared` is not changed."""
    image.load()
    if image.getexif().get(ExifTags.Base.Orientation, 1) != 1:
        image = image.copy() if is_shared else image
        ImageOps.exif_transpose(image, in_place=True)
    if image.mode == "La":  # which Pillow converts to nothing else
        image = image.convert("LA")
    if image.mode in DEEP_MODES:
        return eight_bits(image)
    if image.mode == "1" and not image.has_transparency_data:
        rows = np.frombuffer(image.tobytes("raw", "1;I"), np.uint8)
        return Bitmap(rows.reshape(image.height, -1).copy(), image.width)
    is_grey = image.mode in ("1", "L", "LA")
    pixels = np.empty((image.height, image.width, 3)[: 2 if is_grey else 3], np.uint8)
    step = max(1, BAND_PIXELS // image.width)
    for top in range(0, image.height, step):
        band = image.crop((0, top, image.width, min(top + step, image.height)))
        pixels[top : top + step] = np.asarray(on_paper(band, "L" if is_grey else "RGB"))
    return pixels


def on_paper(image: Image.Image, mode: str) -> Image.Image:
    """An image as opaque grey or sRGB."""
    profile = image.info.get("icc_profile")
    if image.has_transparency_data:
        paper = Image.new("RGBA", image.size, "white")
        image = Image.alpha_composite(paper, image.convert("RGBA")).convert(mode)
    if transform := to_srgb(profile if isinstance(profile, bytes) else None, image.mode):
        return transform(image)
    return image if image.mode == mode else image.convert(mode)


def eight_bits(image: Image.Image) -> Pixels:
    samples = np.asarray(image)
    white = 65535
    if image.mode == "F":
        samples = np.nan_to_num(samples)
        white = 1 if samples.max() <= 1 else 255
    elif image.mode == "I" and samples.max() > white:
        white = int(samples.max())
    elif image.format == "TIFF" and image.getexif().get(ExifTags.Base.BitsPerSample) == 12:
        white = 4095
    elif samples.max() <= 255:  # as Pillow's `convert` leaves eight bits, unscaled
        white = 255
    grey: Pixels = (samples.clip(0, white) * np.float32(255 / white) + 0.5).astype(np.uint8)
    if image.format == "TIFF" and image.getexif().get(ExifTags.Base.PhotometricInterpretation) == 0:
        grey = 255 - grey  # Pillow turns min-is-white over only up to 8 bits
    if "transparency" in image.info:
        grey[samples == image.info["transparency"]] = 255
    return grey


@functools.lru_cache(maxsize=2)
def to_srgb(profile: bytes | None, mode: str) -> Callable[[Image.Image], Image.Image] | None:
    """The conversion of CIELAB, or through a profile. One that is broken is passed over."""
    if mode != "LAB" and not (profile and mode in ("RGB", "CMYK")):
        return None
    from PIL import ImageCms

    with suppress(ImageCms.PyCMSError, OSError):
        source = ImageCms.ImageCmsProfile(
            io.BytesIO(profile) if profile and mode != "LAB" else ImageCms.createProfile("LAB")
        )
        if "sRGB" not in ImageCms.getProfileDescription(source):
            return ImageCms.buildTransform(
                source,
                ImageCms.createProfile("sRGB"),
                mode,
                "RGB",
                ImageCms.Intent.RELATIVE_COLORIMETRIC,
                flags=ImageCms.Flags.BLACKPOINTCOMPENSATION,
            ).apply
    return None
