"""The results of a run as a table, as JUnit XML and as an HTML report."""

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree

from faxemu.analysis.report import render
from faxemu.analysis.rules import Check
from faxemu.conformance.definitions import Scenario
from faxemu.conformance.record import Run, totals_of
from faxemu.conformance.trial import Grade, ScenarioResult
from faxemu.documents.writers.files import create, writing
from faxemu.findings import Rule, Severity
from faxemu.plaintext import count

MARKS = {Grade.PASSED: "pass", Grade.FAILED: "FAIL", Grade.SKIPPED: "skip", Grade.ERROR: "ERROR"}
JUNIT_TAGS = {Grade.FAILED: "failure", Grade.SKIPPED: "skipped", Grade.ERROR: "error"}
JUNIT_TOTALS = {"failures": Grade.FAILED, "errors": Grade.ERROR, "skipped": Grade.SKIPPED}
NOT_XML = re.compile("[^\t\n -\ud7ff\ue000-\ufffd]")


def listing(scenario: Scenario, name_width: int) -> str:
    hazard = f" Hazardous: {scenario.hazard}." if scenario.hazard else ""
    return f"{scenario.name:<{name_width}}  {scenario.summary} ({scenario.clause}){hazard}"


def row(result: ScenarioResult, name_width: int = 0, *, verbose: bool = False) -> Iterator[str]:
    scenario = result.scenario
    yield f"{MARKS[result.grade]:<5} {scenario.name:<{name_width}}  {result.headline}"
    if verbose or result.grade is Grade.FAILED:
        yield "        " + f"{scenario.summary} ({scenario.clause})".lstrip()
        yield from (f"        {line}" for line in _details(result, verbose))


def summary(results: Sequence[ScenarioResult]) -> Iterator[str]:
    for check, breakers in _broken_rules(results):
        yield f"{check.severity} {check.rule}, in {count(len(breakers), 'scenario')}: {check.text}"
    if unseen := _unseen_pages(results):
        yield f"Not checked: {unseen}"
    totals = ", ".join(f"{n} {grade}" for grade, n in totals_of(results).items() if n)
    criteria = sum(len(result.criteria) for result in results)
    checks = sum(len(result.checks) for result in results)
    yield f"{count(len(results), 'scenario')}: {totals}; {criteria} criteria, {checks} rule checks"


def changes(run: Run) -> Iterator[str]:
    """How it differs from its baseline, if it has one."""
    if run.baseline:
        for change, results in run.changes.items():
            yield from (f"{change}  {r.scenario.name}: {r.headline}" for r in results)
        counts = [f"{len(results)} {change}" for change, results in run.changes.items()]
        known = len(run.failures) - len(run.newly_failing)
        yield f"Against {run.baseline.file}: {', '.join(counts)}, {known} still failing"


def as_junit(results: Sequence[ScenarioResult]) -> bytes:
    totals = totals_of(results)
    suite = ElementTree.Element("testsuite", name="faxemu conform", tests=str(len(results)))
    for key, grade in JUNIT_TOTALS.items():
        suite.set(key, str(totals[grade]))
    for result in results:
        group, _, name = NOT_XML.sub("?", result.scenario.name).rpartition("/")
        case = ElementTree.SubElement(suite, "testcase", classname=group.replace("/", "."))
        case.attrib |= {"name": name, "time": f"{result.seconds:.2f}"}
        if tag := JUNIT_TAGS.get(result.grade):
            ElementTree.SubElement(case, tag, message=NOT_XML.sub("?", result.headline))
        lines = [f"{result.scenario.summary} ({result.scenario.clause})", *_details(result, True)]
        ElementTree.SubElement(case, "system-out").text = NOT_XML.sub("?", "\n".join(lines))
    ElementTree.indent(suite)
    document: bytes = ElementTree.tostring(suite, "utf-8", xml_declaration=True)
    return document + b"\n"


def write_report(path: Path, run: Run, file_mode: int | None = None) -> None:
    """One HTML file that needs nothing else and runs no script."""
    html = render(
        Path(__file__).with_name("report.html.j2"),
        run=run,
        conclusion=_conclusion(run),
        options=shlex.join(_words_of(run.options)),
        rules=list(_broken_rules(run)),
        unseen=_unseen_pages(run),
    )
    with writing(path):
        create(path, html.encode(), mode=file_mode)


def _conclusion(run: Run) -> str:
    totals = run.totals
    judged, failed = totals[Grade.PASSED] + totals[Grade.FAILED], totals[Grade.FAILED]
    if not judged:
        text = "Nothing was tested."
    elif failed:
        text = f"The device failed {failed} of the {count(judged, 'scenario')} played."
    else:
        text = f"The device passed the {count(judged, 'scenario')} played."
    if any(result.was_interrupted for result in run):
        text += " The run was interrupted."
    elif totals[Grade.ERROR]:
        text += f" {count(totals[Grade.ERROR], 'scenario')} could not be played."
    if run.baseline and run.failures:
        text += f" New since the baseline: {len(run.newly_failing) or 'none'}."
    return text


def _words_of(options: Mapping[str, object]) -> Iterator[str]:
    """As on the command line."""
    for name, value in options.items():
        for item in value if isinstance(value, list) else [value]:
            yield from [] if name == "patterns" else [f"--{name.replace('_', '-')}"]
            yield from [] if item is True else [str(item)]


def _broken_rules(
    results: Sequence[ScenarioResult],
) -> Iterator[tuple[Check, list[ScenarioResult]]]:
    """A rule that is broken in many scenarios is one fault: its first breach, and all of those."""
    for severity in (Severity.ERROR, Severity.WARNING):
        rules: dict[Rule, tuple[Check, list[ScenarioResult]]] = {}
        for result in results:
            for check in result.broken_rules(severity):
                rules.setdefault(check.rule, (check, []))[1].append(result)
        yield from sorted(rules.values(), key=lambda rule: -len(rule[1]))


def _unseen_pages(results: Sequence[ScenarioResult]) -> str:
    number = sum(result.has_unseen_pages for result in results)
    text = f"what the device drew, in {count(number, 'scenario')} with a page that it confirmed"
    return f"{text} (see --received and -o)" if number else ""


def _details(result: ScenarioResult, verbose: bool) -> Iterator[str]:
    for criterion in result.criteria:
        if verbose or not (criterion.passed or criterion is result.deciding):
            yield f"{'met' if criterion.passed else 'NOT MET'}: {criterion}"
    for check in result.broken_rules() if verbose else result.broken_rules(Severity.ERROR):
        yield f"{check.severity} {check.rule} at {check.t:.1f} s: {check.text}"
