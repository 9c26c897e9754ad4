"""Writes the corpus into a folder, with its index."""

import json
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path

from faxemu.codecs import image
from faxemu.conformance.corpus import mode4, valid
from faxemu.conformance.corpus.invalid import Broken, invalid_streams
from faxemu.conformance.corpus.pages import READINGS, Page, Reading, needs_of
from faxemu.conformance.corpus.valid import Recipe, slug
from faxemu.conformance.drawn import TOLERANCE
from faxemu.documents.writers.compression import png_bytes
from faxemu.documents.writers.files import writing
from faxemu.errors import OutputError
from faxemu.t30 import fields
from faxemu.t30.capabilities import build_extensions
from faxemu.t30.carriers import Carrier
from faxemu.t30.fields import Bits, Field, Fif

VERSION = 1
INDEX = "index.json"
Entry = dict[str, object]


def write_corpus(folder: str | Path) -> list[Entry]:
    """Write every stream and picture, and last of all the index, whose `streams` are returned.

    Raises:
        OutputError: The folder is not empty, or cannot be written.
    """
    root = Path(folder)
    with writing(root):
        if root.exists() and not root.is_dir():
            raise OutputError(f"{folder}: is a file, not a folder")
        if root.exists() and any(root.iterdir()):
            raise OutputError(f"{folder} is not empty, and nothing is overwritten")
        for part in ("valid", "invalid"):
            (root / part).mkdir(parents=True)
        streams = [_write_valid(root, recipe) for recipe in (*valid.valid, *mode4.valid)]
        streams += [_write_invalid(root, stream) for stream in invalid_streams()]
        index = {"version": VERSION, "readings": READINGS, "streams": streams}
        (root / INDEX).write_text(json.dumps(index, indent=2) + "\n", "utf-8", newline="\n")
    return streams


def _write_valid(root: Path, recipe: Recipe) -> Entry:
    stem, pages = f"valid/{recipe.name}", recipe.pages()
    coded = [page.octets() for page in pages]
    (root / f"{stem}.mrc").write_bytes(b"".join(coded))
    pictures = [
        _write_pictures(root, f"{stem}.page-{number}" if number > 1 else stem, page)
        for number, page in enumerate(pages, 1)
    ]
    places = zip(accumulate(map(len, coded), initial=0), coded, pictures, strict=False)
    extensions = pages[0].extensions
    return {
        "file": f"{stem}.mrc",
        "valid": True,
        "summary": recipe.summary,
        "clause": recipe.clause,
        "dcs": _dcs(needs_of(pages)),
        "nss": build_extensions(extensions).hex(" ") if extensions else None,
        **pictures[0],
        "pages": [{"offset": at, "length": len(data)} | drawn for at, data, drawn in places],
        "our_reading": _in_order({reading for page in pages for reading in page.readings()}),
    }


def _write_pictures(root: Path, stem: str, page: Page) -> Entry:
    def write(name: str, picture: image.Bitmap | image.Pixels) -> str:
        resolution = image.Resolution(page.dpi, page.dpi)
        (root / name).write_bytes(png_bytes(image.Page(picture, resolution)))
        return name

    expected = write(f"{stem}.png", page.picture())
    if page.is_bilevel:
        return {"expected": expected, "tolerance": 0, "expected_mrcbw": expected}
    masks = write(f"{stem}.mrcbw.png", page.mrcbw_picture()) if page.has_coded_mask else None
    return {"expected": expected, "tolerance": TOLERANCE, "expected_mrcbw": masks}


def _write_invalid(root: Path, stream: Broken) -> Entry:
    name = f"invalid/{slug(stream.name)}.mrc"
    (root / name).write_bytes(stream.data)
    return {
        "file": name,
        "valid": False,
        "summary": f"{stream.name[0].upper()}{stream.name[1:]}.",
        "clause": stream.rule.clause,
        "dcs": _dcs(stream.needs),
        "rule": str(stream.rule),
        "also": list(map(str, stream.also)),
        "our_reading": _in_order(stream.readings()),
    }


def _in_order(readings: set[Reading]) -> Sequence[str]:
    return [reading.value for reading in Reading if reading in readings]


def _dcs(needs: Bits) -> str:
    """The FIF in hexadecimal. The rate is no matter to the stream."""
    call: Bits = {
        Field.RECEIVES: True,
        Field.RATE: fields.code_of(fields.SELECTED_RATES, Carrier.V17_14400),
        Field.LINE_TIME: fields.code_of(fields.LINE_TIMES_MS, 0),
    }
    return Fif().updated(call | needs).octets.hex(" ")
