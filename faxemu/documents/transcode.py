"""JPEG to T.851 and back, with no change to any coefficient (T.851, Introduction)."""

from collections.abc import Iterator
from pathlib import Path

from faxemu.codecs import jpeg, t851
from faxemu.codecs.image import Resolution
from faxemu.documents.coded import without_padding
from faxemu.documents.format import Coding
from faxemu.documents.opening import check_file, naming
from faxemu.documents.readers.coded import read_coded_file
from faxemu.documents.signatures import signed_coding
from faxemu.documents.summary import PageSummary
from faxemu.errors import InputError


def transcoded_pages(
    path: Path, coding: Coding, *, progressive: bool
) -> Iterator[tuple[bytes, PageSummary]]:
    """Each stream of a file in `coding`. Raises InputError at damage, or at anything else."""
    with naming(path):
        check_file(path)
        whole = data = read_coded_file(path)
        while data:
            if signed_coding(data) not in (Coding.JPEG, Coding.T851):
                where = (
                    f"what follows octet {len(whole) - len(data)}" if data is not whole else "it"
                )
                raise InputError(f"{where} is neither JPEG nor T.851, so it cannot be transcoded")
            picture = jpeg.describe(data)
            stream, data = data[: picture.length], without_padding(data[picture.length :])
            if coding is Coding.T851:
                stream = t851.from_jpeg(stream, progressive=progressive)
            else:
                stream = t851.to_jpeg(stream)
            dpi = Resolution(picture.dpi or 0, picture.dpi or 0)
            yield stream, PageSummary(coding, picture.width, picture.height, dpi, len(stream))
