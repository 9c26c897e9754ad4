"""The results of a run as a table, as JSON and as JUnit XML."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from xml.etree import ElementTree

from faxemu.analysis.rules import Check
from faxemu.conformance.definitions import Scenario
from faxemu.conformance.trial import Grade, ScenarioResult
from faxemu.findings import Rule, Severity
from faxemu.plaintext import count

MARKS = {Grade.PASSED: "pass", Grade.FAILED: "FAIL", Grade.SKIPPED: "skip", Grade.ERROR: "ERROR"}
JUNIT_TAGS = {Grade.FAILED: "failure", Grade.SKIPPED: "skipped", Grade.ERROR: "error"}
JUNIT_TOTALS = {"failures": Grade.FAILED, "errors": Grade.ERROR, "skipped": Grade.SKIPPED}
NOT_XML = re.compile("[^\t\n -\ud7ff\ue000-\ufffd]")


def is_ok(results: Sequence[ScenarioResult]) -> bool:
    """A run in which every scenario was skipped has shown nothing."""
    grades = {result.grade for result in results}
    return Grade.PASSED in grades and not grades & {Grade.FAILED, Grade.ERROR}


def listing(scenario: Scenario, name_width: int) -> str:
    hazard = f" Hazardous: {scenario.hazard}." if scenario.hazard else ""
    return f"{scenario.name:<{name_width}}  {scenario.summary} ({scenario.clause}){hazard}"


def row(result: ScenarioResult, name_width: int, *, verbose: bool = False) -> Iterator[str]:
    scenario = result.scenario
    yield f"{MARKS[result.grade]:<5} {scenario.name:<{name_width}}  {_headline(result)}"
    if verbose or result.grade is Grade.FAILED:
        yield f"        {scenario.summary} ({scenario.clause})"
        yield from (f"        {line}" for line in _details(result, verbose))


def summary(results: Sequence[ScenarioResult]) -> Iterator[str]:
    """A general rule that is broken in many scenarios is one fault, so each is shown once."""
    for severity in (Severity.ERROR, Severity.WARNING):
        broken = [_one_of_each(result.broken(severity)) for result in results]
        scenarios = Counter(name for checks in broken for name in checks)
        for name, number in scenarios.most_common():
            example = next(checks[name] for checks in broken if name in checks)
            yield f"{severity} {name}, in {count(number, 'scenario')}: {example.text}"
    totals = ", ".join(f"{number} {grade}" for grade, number in _totals(results).items() if number)
    criteria = sum(len(result.criteria) for result in results)
    checks = sum(len(result.checks) for result in results)
    yield f"{count(len(results), 'scenario')}: {totals}; {criteria} criteria, {checks} rule checks"


def as_json(results: Sequence[ScenarioResult]) -> dict[str, object]:
    scenarios = [result.to_json() for result in results]
    return {"ok": is_ok(results), "totals": _totals(results), "scenarios": scenarios}


def as_junit(results: Sequence[ScenarioResult]) -> bytes:
    totals = _totals(results)
    suite = ElementTree.Element("testsuite", name="faxemu conform", tests=str(len(results)))
    for key, grade in JUNIT_TOTALS.items():
        suite.set(key, str(totals[grade]))
    for result in results:
        group, _, name = result.scenario.name.rpartition("/")
        case = ElementTree.SubElement(suite, "testcase", classname=group.replace("/", "."))
        case.attrib |= {"name": name, "time": f"{result.seconds:.2f}"}
        if tag := JUNIT_TAGS.get(result.grade):
            ElementTree.SubElement(case, tag, message=NOT_XML.sub("?", _headline(result)))
        lines = [f"{result.scenario.summary} ({result.scenario.clause})", *_details(result, True)]
        ElementTree.SubElement(case, "system-out").text = NOT_XML.sub("?", "\n".join(lines))
    ElementTree.indent(suite)
    document: bytes = ElementTree.tostring(suite, "utf-8", xml_declaration=True)
    return document + b"\n"


def _totals(results: Sequence[ScenarioResult]) -> dict[Grade, int]:
    return {grade: sum(result.grade is grade for result in results) for grade in Grade}


def _one_of_each(checks: list[Check]) -> dict[Rule, Check]:
    return {check.rule: check for check in reversed(checks)}


def _headline(result: ScenarioResult) -> str:
    errors = _one_of_each(result.broken(Severity.ERROR))
    if errors and result.deciding and result.deciding.passed:
        return f"it meets the scenario's criteria, but breaks the rule {', '.join(errors)}"
    return result.reason or str(result.deciding)


def _details(result: ScenarioResult, verbose: bool) -> Iterator[str]:
    for criterion in result.criteria:
        if verbose or not (criterion.passed or criterion is result.deciding):
            yield f"{'met' if criterion.passed else 'NOT MET'}: {criterion}"
    for severity in (Severity.ERROR, Severity.WARNING) if verbose else (Severity.ERROR,):
        for name, check in _one_of_each(result.broken(severity)).items():
            yield f"{severity} {name} at {check.t:.1f} s: {check.text}"
