"""The report of a capture: one HTML file that needs nothing else and runs no script."""

from collections.abc import Mapping
from pathlib import Path

import jinja2

from faxemu.analysis import describe
from faxemu.analysis.examine import Verdict
from faxemu.analysis.index import CallList, index_row
from faxemu.analysis.report import layout, pictures
from faxemu.documents.writers.files import create, writing
from faxemu.plaintext import count

HERE = Path(__file__).parent


def write_report(
    path: str | Path,
    title: str,
    verdicts: Mapping[int, Verdict],
    *,
    summary: bool = False,
    failed: bool = False,
    file_mode: int | None = None,
) -> None:
    """Write the calls under their numbers. An existing file is an OutputError.

    With `summary` it has only the list of the calls, and with `failed` only those that failed.
    """
    calls = CallList(verdicts, summary, failed)
    budget = pictures.ImageBudget(sum(len(v.analysis.pages) for v in calls.listed.values()))
    html = render(HERE / "report.html.j2", title=title, calls=calls, budget=budget)
    with writing(Path(path)):
        create(Path(path), html.encode(), mode=file_mode)


def render(template: Path, **values: object) -> str:
    """Fill in a template, which may use the parts and the style sheet here. Text stays text."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([template.parent, HERE]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"describe": describe, "layout": layout, "pictures": pictures}
    environment.globals["index_row"] = index_row
    environment.filters["count"] = count
    return environment.get_template(template.name).render(values)


def _visible(value: object) -> object:
    """Control characters, and those that reverse the direction of text, are shown as escapes."""
    if type(value) is not str or value.isprintable():
        return value
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in value)
