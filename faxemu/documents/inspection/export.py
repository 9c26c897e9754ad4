"""Write pages and their layers as PNG files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from faxemu.codecs import jpeg
from faxemu.codecs.image import Page, Resolution
from faxemu.documents.decoder import ReceivedPage
from faxemu.documents.inspection.mrc import role_of
from faxemu.documents.writers.files import check_unused, writing
from faxemu.documents.writers.png import png_bytes
from faxemu.errors import OutputError
from faxemu.mrc.layers import Image, Mask
from faxemu.mrc.stream import Layer

BASIC_DPI = 200


class Export:
    def __init__(self, folder: Path, scratch: Path) -> None:
        self._folder = folder
        self._scratch = scratch
        self._names: dict[str, None] = {}

    @property
    def paths(self) -> list[Path]:
        return [self._folder / name for name in self._names]

    def add_page(self, number: int, page: Page) -> None:
        self._add(f"page-{number}.png", page)

    def add_components(self, number: int, received: ReceivedPage) -> None:
        """Each component of a JPEG or T.851 page, in grey."""
        for index, greys in enumerate(jpeg.decode(received.data).components(), 1):
            page = Page(greys, received.format.resolution)
            self._add(f"page-{number}-component-{index}.png", page)

    def add_layer(
        self, number: int, main_dpi: int, stripe: int, layer: Layer, decoded: Mask | Image
    ) -> None:
        """At the layer's own resolution. A mask is black where it selects its image."""
        dpi = round(main_dpi / decoded.scale) or BASIC_DPI
        image = decoded.bitmap if isinstance(decoded, Mask) else decoded.pixels
        role = role_of(layer).replace(" ", "-")
        name = f"page-{number}-stripe-{stripe}-layer-{layer.number}-{role}.png"
        self._add(name, Page(image, Resolution(dpi, dpi)))

    def _add(self, name: str, page: Page) -> None:
        check_unused(self._folder / name)
        if page.width and page.height:
            with writing(self._folder):
                (self._scratch / name).write_bytes(png_bytes(page))
            self._names[name] = None


@contextmanager
def exporting(folder: Path) -> Iterator[Export]:
    """No image takes its place until all are written, and none replaces a file."""
    with writing(folder):
        if folder.exists() and not folder.is_dir():
            raise OutputError(f"{folder}: is a file, not a folder")
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".faxemu-", dir=folder) as scratch:
            export = Export(folder, Path(scratch))
            yield export
            for path in export.paths:
                Path(scratch, path.name).replace(path)
