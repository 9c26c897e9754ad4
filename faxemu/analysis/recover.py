"""Writes the pages of analysed calls to files."""

from collections.abc import Mapping
from pathlib import Path

from faxemu.analysis.analyser import Analysis
from faxemu.documents.store import PageStore
from faxemu.documents.writers.files import writing

ONE_FILE = (".pdf", ".tif", ".tiff")


def save_pages(
    calls: Mapping[int, Analysis],
    folder: Path,
    format: str = "tif",
    *,
    file_mode: int | None = None,
) -> dict[int, list[Path]]:
    """Write the pages of each call that has page data. Returns the files, by call.

    They go into `folder` as call-N.tif, or call-N.pdf for that `format`. If `folder` itself is
    named like a PDF or a TIFF, it becomes one file with all pages. Raises OutputError, and writes
    nothing, if a file is in the way.
    """
    with_pages = {
        number: analysis
        for number, analysis in calls.items()
        if any(page.record and page.record.bytes for page in analysis.pages)
    }
    if folder.suffix.lower() in ONE_FILE and not folder.is_dir():
        keep_coded = any(map(_has_undecodable, with_pages.values()))
        store = PageStore(folder, keep_coded=keep_coded, file_mode=file_mode)
        stores = dict.fromkeys(with_pages, store)
    else:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
        stores = {
            number: PageStore(
                folder / f"call-{number}.{format}",
                keep_coded=_has_undecodable(call),
                file_mode=file_mode,
            )
            for number, call in with_pages.items()
        }
    for number, store in stores.items():
        store_pages(calls[number], store)
    return {
        number: store.paths + ([store.folder] if store.folder else [])
        for number, store in stores.items()
    }


def store_pages(analysis: Analysis, store: PageStore) -> None:
    is_second_copy = False
    for page, received in analysis.decode():
        if received and page.record:
            store.add(received, damaged=page.record.damaged, replaces_last=is_second_copy)
        is_second_copy = page.is_superseded and (received is not None or is_second_copy)


def _has_undecodable(analysis: Analysis) -> bool:
    records = (page.record for page in analysis.pages if page.record)
    return any(record.bytes and not record.height for record in records)
