"""Documents to coded files and back, with no call in between."""

import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from faxemu.codecs.bits import reverse_bits
from faxemu.codecs.coder import USUAL_WIDTH
from faxemu.codecs.image import Kind, Page, Resolution
from faxemu.codecs.table import CODERS, SQUARE_DPIS
from faxemu.documents.coded import read_pages, without_padding
from faxemu.documents.document import Document
from faxemu.documents.encode_options import EncodeOptions
from faxemu.documents.encoder import PageEncoder
from faxemu.documents.format import (
    FINE,
    MRC_CODINGS,
    RESOLUTIONS,
    T4_SCHEMES,
    Coding,
    PageFormat,
    PageInfo,
    Paper,
    inch_based,
    parse_coding,
)
from faxemu.documents.opening import Documents, check_file, listed, locate, naming, paths_among
from faxemu.documents.readers.coded import read_coded_file
from faxemu.documents.readers.source import File
from faxemu.documents.signatures import signed_coding
from faxemu.documents.summary import PageSummary
from faxemu.documents.writers.files import check_target, replacing, writing
from faxemu.documents.writers.output import Output, check_extension
from faxemu.errors import DecodeError, InputError
from faxemu.findings import Finding

__all__ = ["Conversion", "EncodeOptions", "decode_file", "encode_file"]

MRC_DPIS = SQUARE_DPIS[1:]  # T.30 has no mask at 100 dpi


@dataclass(frozen=True)
class Conversion:
    """What `encode_file` or `decode_file` wrote."""

    paths: list[Path]
    pages: list[PageSummary]
    extensions: list[str] | None = None  # of MRC that was written: what it uses beyond T.44
    findings: Sequence[Finding] = ()  # about the documents that were read

    def to_json(self) -> dict[str, object]:
        kind = {"standard": not self.extensions, "extensions": self.extensions}
        return (kind if self.extensions is not None else {}) | {
            "ok": not any(page.damaged for page in self.pages),
            "files": [str(path) for path in self.paths],
            "file_bytes": sum(path.stat().st_size for path in self.paths),
            "pages": [page.to_json() for page in self.pages],
            "findings": [finding.to_json() for finding in self.findings]
            + [
                {"page": number, **finding.to_json()}
                for number, page in enumerate(self.pages, 1)
                for finding in page.flaws
            ],
        }


def encode_file(
    paths: Documents,
    out: str | Path,
    coding: Coding | str,
    options: EncodeOptions | None = None,
    progress: Callable[[int, int], None] | None = None,
    *,
    checking: Callable[[int, int], None] | None = None,
) -> Conversion:
    """Code every page of the documents into the file `out`, which is replaced whole.

    `paths` is as for `Document`. `progress` is told the pages done and the pages in all, and so is
    `checking` while they are first read. Raises InputError for a document or an option that cannot
    be used, and OutputError if the file cannot be written.
    """
    coding, options = parse_coding(coding), options or EncodeOptions()
    inputs = listed(paths)
    options.check(coding)
    if options.transcode:
        return transcode_file(inputs, Path(out), coding, options)
    summaries: list[PageSummary] = []
    document = Document(
        inputs,
        pages=options.pages,
        content=options.content,
        pdf_password_file=options.pdf_password_file,
        force=options.force,
        progress=checking,
    )
    with document, replacing(Path(out), paths_among(inputs)) as scratch:
        pages = fitted_pages(document, coding, options, progress)
        with scratch.open("wb") as file:
            coder = jbig2_file if coding is Coding.JBIG2 else page_after_page
            file.writelines(coder(pages, options, summaries))
        extensions = mrc_extensions(scratch) if coding in MRC_CODINGS else None
    return Conversion([Path(out)], summaries, extensions, document.findings)


def transcode_file(
    inputs: Sequence[object], out: Path, coding: Coding, options: EncodeOptions
) -> Conversion:
    if not inputs:
        raise InputError("no document was given")
    summaries, progressive = [], options.t851_process == "progressive"
    with replacing(out, paths_among(inputs)) as scratch, scratch.open("wb") as file:
        for number, document in enumerate(inputs, 1):
            name, source = locate(document, number)
            if not isinstance(source, File):
                raise InputError(f"{name}: a Pillow image has no coded data to transcode")
            for data, summary in transcoded_pages(name, source, coding, progressive=progressive):
                file.write(data)
                summaries.append(summary)
    return Conversion([out], summaries)


def transcoded_pages(
    name: str, file: File, coding: Coding, *, progressive: bool
) -> Iterator[tuple[bytes, PageSummary]]:
    """Each JPEG or T.851 stream of a file, in `coding` and with the same coefficients."""
    from faxemu.codecs import jpeg, t851

    with naming(name):
        check_file(file)
        whole = data = read_coded_file(file)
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


def mrc_extensions(path: Path) -> list[str]:
    """What the pages of a file that we wrote use beyond the standards."""
    from faxemu.mrc.check.mode4 import extensions_of
    from faxemu.mrc.reader import read_page

    data, start, found = path.read_bytes(), 0, set[str]()
    while start < len(data):
        page = read_page(data, start)
        found |= extensions_of(page)
        start += page.length
    return sorted(found)


def fitted_pages(
    document: Document,
    coding: Coding,
    options: EncodeOptions,
    progress: Callable[[int, int], None] | None,
) -> Iterator[tuple[PageFormat, Page]]:
    for index in range(len(document)):
        format = file_format(document.info(index), coding, options)
        yield format, document.page(index, format, options.header)
        if progress:
            progress(index + 1, len(document))


def page_after_page(
    pages: Iterable[tuple[PageFormat, Page]], options: EncodeOptions, summaries: list[PageSummary]
) -> Iterator[bytes]:
    encoder = None
    for format, page in pages:
        # Only the size changes. MRC keeps its encoder, whose IDs are unique in the file.
        encoder = encoder or PageEncoder(format, quality=options.quality)
        encoder.format = format
        coded = encoder.encode(page)
        size = len(coded.data)
        summaries.append(PageSummary(coded.coding, page.width, page.height, page.resolution, size))
        is_reversed = coded.coding in T4_SCHEMES and not options.low_bit_first
        yield reverse_bits(coded.data) if is_reversed else coded.data


def jbig2_file(
    pages: Iterable[tuple[PageFormat, Page]], options: EncodeOptions, summaries: list[PageSummary]
) -> Iterator[bytes]:
    from faxemu.codecs import jbig2

    def noted(page: Page) -> Page:
        summaries.append(PageSummary(Coding.JBIG2, page.width, page.height, page.resolution, None))
        return page

    yield jbig2.encode_file(noted(page) for _, page in pages)


def file_format(info: PageInfo, coding: Coding, options: EncodeOptions) -> PageFormat:
    paper, own = info.native or (Paper.A4, FINE)
    resolution = options.resolution or own
    if resolution not in RESOLUTIONS:
        raise InputError(f"T.4 has no resolution of {resolution} dpi")
    is_mrc = coding in MRC_CODINGS
    if coding.is_contone or is_mrc:
        resolution = square(resolution, MRC_DPIS if is_mrc else CODERS[coding].dpis)
        if options.resolution and inch_based(options.resolution) != resolution:
            raise InputError(f"{coding} cannot have {options.resolution} dpi; try {resolution.x}")
    colour = options.colour
    if is_mrc:
        colour = replace(colour, custom_gamut=True)
    elif info.kind is not Kind.COLOUR and options.t43_type in ("auto", "grey"):
        colour = replace(colour, colour=False)
    return PageFormat(
        coding,
        (options.paper or paper).pixels(resolution),
        resolution,
        colour=colour,
        mrc=options.mrc_options if is_mrc else None,
        t851_process=options.t851_process,
        settings=options.coder_settings,
    )


def square(resolution: Resolution, dpis: Sequence[int]) -> Resolution:
    """The lowest square resolution that loses nothing of this one, or else the highest."""
    dpi = min((dpi for dpi in dpis if dpi >= max(inch_based(resolution))), default=max(dpis))
    return Resolution(dpi, dpi)


def decode_file(
    path: str | Path,
    out: str | Path,
    *,
    width: int = USUAL_WIDTH,
    resolution: Resolution | None = None,
    bilevel_only: bool = False,
) -> Conversion:
    """Decode the coded file at `path` to `out`, a .pdf, .tif or .png, without rescaling.

    The options are those of `read_pages`. Damage gives findings in the result. Raises InputError
    if no page can be decoded, and OutputError if `out` cannot be written.
    """
    path, out = Path(path), Path(out)
    with naming(path):
        check_file(path)
        data = read_coded_file(path)
    check_extension(out)
    check_target(out, [path])
    summaries = []
    # No file takes its place until all the pages are written.
    with writing(out), TemporaryDirectory(prefix=".faxemu-", dir=out.parent) as folder:
        output = Output(Path(folder, out.name))
        with naming(path), writing(out):
            for received in read_pages(
                data, width=width, resolution=resolution, bilevel_only=bilevel_only
            ):
                summaries.append(PageSummary.of(received))
                if received.page:
                    output.add(received, received.page)
            if not output.pages:
                raise DecodeError(summaries[0].flaws[0].text if summaries else "it holds no page")
        targets = [out.with_name(written.name) for written in output.paths]
        for target in targets:
            check_target(target, [path])
        for written, target in zip(output.paths, targets, strict=True):
            with replacing(target) as scratch:
                shutil.move(written, scratch)
    return Conversion(targets, summaries)
