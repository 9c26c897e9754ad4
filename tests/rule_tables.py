"""Rewrites the rule tables in the manual from the registry: `python -m tests.rule_tables`.

A table stands between `<!-- rules: HEADING -->` and `<!-- end of rules -->`, where HEADING is a
key of some module's `TABLES` in faxemu/findings/tables.
"""

import re
from pathlib import Path

from faxemu.findings import rule_tables

PAGES = sorted((Path(__file__).parents[1] / "docs").glob("*.md"))
MARKED = re.compile(r"(<!-- rules: (.+?) -->\n).*?(<!-- end of rules -->)", re.DOTALL)


def table(heading):
    lines = ["| Rule | Severity | Clause | Requirement |", "|---|---|---|---|"]
    for rule in rule_tables()[heading]:
        clause = rule.clause + (" (?)" if rule.clause and not rule.confirmed else "")
        lines.append(f"| `{rule.name}` | {rule.severity} | {clause} | {rule.meaning} |")
    return "\n" + "\n".join(lines) + "\n\n"


def rewritten(text):
    return MARKED.sub(lambda match: match[1] + table(match[2]) + match[3], text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(rewritten(page.read_text("utf-8")), "utf-8")
