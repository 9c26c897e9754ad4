"""The file or files that pages go into, chosen by the extension of their name."""

import errno
from pathlib import Path

from faxemu.codecs.image import Page
from faxemu.documents.decoder import ReceivedPage
from faxemu.documents.writers.compression import png_bytes, png_path
from faxemu.documents.writers.files import create, extend
from faxemu.documents.writers.pdf import PdfFile
from faxemu.documents.writers.tiff import MOST_GROWTH, TiffFile
from faxemu.errors import OutputError

# A PNG file does not grow: each page has its own.
EMPTY_FILES: dict[str, TiffFile | PdfFile | None] = {
    ".pdf": PdfFile(),
    ".tif": TiffFile(),
    ".tiff": TiffFile(),
    ".png": None,
}

# A page may take this much of the disk, and `MOST_GROWTH` more for each octet that it came in.
PAGE_ALLOWANCE = 4_000_000


def check_extension(path: Path) -> None:
    if path.suffix.lower() not in EMPTY_FILES:
        raise OutputError(f"{path}: the name must end in .pdf, .tif or .png")


class Output:
    """Writes pages under a name that is unused. Each is durable when `add` returns.

    With `is_limited`, a page that is out of all proportion to its coded data is refused.
    """

    def __init__(
        self, path: Path, file_mode: int | None = None, *, is_limited: bool = False
    ) -> None:
        check_extension(path)
        self.path = path
        self.pages = 0
        self._file_mode = file_mode
        self._is_limited = is_limited
        self._file = EMPTY_FILES[path.suffix.lower()]

    def path_of(self, number: int) -> Path:
        return self.path if self._file else png_path(self.path, number)

    @property
    def paths(self) -> list[Path]:
        return list(dict.fromkeys(self.path_of(number + 1) for number in range(self.pages)))

    def add(self, received: ReceivedPage, page: Page, *, replace: bool = False) -> None:
        """Add a page, or with `replace` put it in the place of the last."""
        number = self.pages + (not replace)
        if self._file:
            addition, grown = self._file.add(received, page, replace=replace)
            self._check_size(received, len(addition.body))
            extend(self.path, addition, self._file_mode)
            self._file = grown
        else:
            self._check_size(received, len(png := png_bytes(page)))
            create(self.path_of(number), png, replace=replace, mode=self._file_mode)
        self.pages = number

    def _check_size(self, received: ReceivedPage, size: int) -> None:
        most = PAGE_ALLOWANCE + MOST_GROWTH * len(received.data)
        if self._is_limited and size > most:
            text = f"a page of {len(received.data):,} octets would take {size:,} on disk"
            raise OSError(errno.EFBIG, f"{text}, over the limit of {most:,}")
