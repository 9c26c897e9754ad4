"""What a receiver drew: its pages beside the expected ones, and where they differ."""

import io
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path, PurePath

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from faxemu.codecs.image import Bitmap, Page, Pixels, Resolution
from faxemu.conformance.peers.base import Criterion, Picture
from faxemu.conformance.peers.samples import Sample
from faxemu.documents import Coding
from faxemu.documents.opening import HEAD, open_source
from faxemu.documents.signatures import signed_coding
from faxemu.documents.writers.files import create, writing
from faxemu.errors import DecodeError, InputError
from faxemu.plaintext import natural_key

# Of 255, in each of R, G and B. It allows for JPEG, for either way of enlarging a coarse layer,
# and for rounding on the way from CIELAB.
TOLERANCE = 12
MARK = (255, 0, 0)
UNKNOWN_RESOLUTION = Resolution(0, 0)


def compare_pages(confirmed: Sequence[Sample], stored: Sequence[Page | None]) -> list[Criterion]:
    """Whether the pages that a receiver confirmed are those that it stored. None is unreadable."""
    count, sent = len(stored), len(confirmed)
    criteria = [Criterion("pages stored as good", str(count), str(sent), count == sent)]
    for number, (sample, page) in enumerate(zip(confirmed, stored, strict=False), 1):
        if sample.expected is not None:
            criterion = compare(f"pixels of page {number}", sample.expected, page)
            if sample.caveat and not criterion.passed:
                criterion = replace(criterion, limit=f"{criterion.limit}, {sample.caveat}")
            criteria.append(criterion)
    return criteria


def compare(what: str, expected: Bitmap | Pixels, page: Page | None) -> Criterion:
    """A bi-level page must be exact. In any other, each pixel must be within the tolerance."""
    tolerance = 0 if isinstance(expected, Bitmap) else TOLERANCE
    limit = f"each within {tolerance} of 255 in R, G and B" if tolerance else "as sent"
    if page is None:
        return Criterion(what, "unreadable", limit, False)
    if isinstance(expected, Bitmap) and isinstance(page.image, Bitmap) and expected == page.image:
        return Criterion(what, "as sent", limit, True)
    wanted, drawn = rgb(expected), rgb(page.image)
    pictures = [
        Picture("Expected", Image.fromarray(wanted)),
        Picture("Drawn", Image.fromarray(drawn)),
    ]
    if wanted.shape != drawn.shape:
        return Criterion(what, _size(drawn), _size(wanted), False, pictures=tuple(pictures))
    errors = np.maximum(wanted, drawn) - np.minimum(wanted, drawn)
    if (worst := int(errors.max())) <= tolerance:
        return Criterion(what, f"within {worst}" if worst else "as sent", limit, True)
    wrong = errors.max(axis=2) > tolerance
    y, x = np.unravel_index(wrong.argmax(), wrong.shape)
    measured = f"{np.count_nonzero(wrong):,} wrong, the first in row {y}, column {x}"
    pictures.append(Picture("Wrong pixels in red", _marked(wanted, wrong)))
    return Criterion(what, measured, limit, False, pictures=tuple(pictures))


def rgb(image: Bitmap | Pixels) -> Pixels:
    pixels = ~image.to_array() * np.uint8(255) if isinstance(image, Bitmap) else image
    return np.dstack([pixels] * 3) if pixels.ndim == 2 else pixels


def _size(pixels: Pixels) -> str:
    return f"{pixels.shape[1]} x {len(pixels)}"


def _marked(pixels: Pixels, wrong: NDArray[np.bool_]) -> Image.Image:
    pale = np.array(Image.fromarray(pixels).convert("L").convert("RGB")) // 4 + 192
    pale[wrong] = MARK
    return Image.fromarray(pale)


def check_glob(glob: str) -> str:
    """The pattern from the folder of a call. Outside it, the pages of all calls would mix."""
    pattern = glob.removeprefix("{dir}/")
    path = PurePath(pattern)
    has_bad_stars = any("**" in part and part != "**" for part in path.parts)
    if not path.parts or path.is_absolute() or ".." in path.parts or has_bad_stars:
        raise InputError(f"--received {glob}: name files in {{dir}}, as in '{{dir}}/*.tif'")
    return pattern


def read_received(folder: Path, glob: str) -> list[Page | None]:
    """The pages of the files that match, in the order of their names: page-2 before page-10."""
    paths = [path for path in folder.glob(check_glob(glob)) if path.is_file()]
    paths.sort(key=lambda path: (natural_key(str(path.with_suffix(""))), natural_key(path.suffix)))
    return [page for path in paths if path.stat().st_size for page in _pages_of(path)]


def _pages_of(path: Path) -> Iterator[Page | None]:
    """A file that is damaged is the program's fault. One of the wrong kind is the pattern's."""
    with path.open("rb") as file:
        is_drawn = signed_coding(file.read(HEAD)) is not Coding.MRC
    try:
        with closing(open_source(path, b"")) as source:
            for original in map(source.original, range(len(source))):
                is_drawn &= original.is_raster
                if original.draw and is_drawn:
                    image = original.draw(round(original.width), round(original.height))
                    yield Page(image, UNKNOWN_RESOLUTION)
    except (InputError, DecodeError):
        yield None
    if not is_drawn:
        raise InputError(
            f"--received matches {path.name}, which holds no drawn pixels: "
            "name the program's images, such as TIFF, PNG or PNM"
        )


def keep_expected(
    confirmed: Sequence[Sample], name: str, folder: Path, file_mode: int | None
) -> None:
    """Write each expected page under the name of its scenario, to hold beside a printout."""
    for number, sample in enumerate(confirmed, 1):
        if sample.expected is not None:
            file, path = io.BytesIO(), folder / f"expected-{number}.png"
            _labelled(rgb(sample.expected), f"{name}, page {number}").save(file, "PNG")
            with writing(path):
                create(path, file.getvalue(), mode=file_mode)


def _labelled(pixels: Pixels, label: str) -> Image.Image:
    """The label is on a grey band above the page, so that it is not taken for a part of it."""
    height, width = pixels.shape[:2]
    band = width // 40
    sheet = Image.new("RGB", (width, band + height), "lightgrey")
    sheet.paste(Image.fromarray(pixels), (0, band))
    font = ImageFont.load_default(band * 2 // 3)
    ImageDraw.Draw(sheet).text((band // 2, band // 8), f"Expected: {label}", "black", font)
    return sheet
