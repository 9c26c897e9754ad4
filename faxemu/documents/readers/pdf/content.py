"""Checks the syntax of a content stream, and lists the resources it uses (ISO 32000-1 7.8)."""

import re
from typing import Any, NamedTuple

import pikepdf

from faxemu.documents.readers.integrity import DAMAGED, TRUNCATED

# Every operator, by the least number of operands that it takes (Table A.1).
BY_OPERANDS = {
    0: "b B b* B* BT BX EMC ET EX f F f* h n q Q s S T* W W*",
    1: "BMC cs CS Do g G gs i j J M MP ri sc SC scn SCN sh Tc Tj TJ TL Tr Ts Tw Tz w '",
    2: "BDC d d0 DP l m Td TD Tf",
    3: 'rg RG "',
    4: "k K re v y",
    6: "c cm d1 Tm",
}
OPERANDS = {name.encode(): count for count, names in BY_OPERANDS.items() for name in names.split()}
RESOURCE_KINDS = {b"Do": "XObject", b"gs": "ExtGState", b"sh": "Shading"}
RESOURCE_KINDS |= {b"cs": "ColorSpace", b"CS": "ColorSpace", b"scn": "Pattern", b"SCN": "Pattern"}
SHOWS_TEXT = (b"Tj", b"TJ", b"'", b'"')
# Slips of real writers that every viewer forgives: odd numbers, and a missing space between Qs.
HARMLESS = re.compile(rb"[-+.\d]+([eE][-+]?\d+)?|-?(?i:nan|inf)|[qQ]+|endstream")
LAST = b"EndOfContent"  # added to the data: it gets any operands that were left without an operator
ZEROED = re.compile(rb"\0{32}[^\0]")  # to the parser this is only white space


class Usage(NamedTuple):
    fault: str | None  # as the end of a sentence
    resources: list[tuple[str, pikepdf.Name]]  # the kind and name of each


def read_content(data: bytes) -> Usage:
    with pikepdf.new() as scratch:
        try:
            parsed = pikepdf.parse_content_stream(pikepdf.Stream(scratch, data + b"\n" + LAST))
        except (pikepdf.PdfError, TypeError, ValueError):
            return Usage(DAMAGED, [])
        steps = [
            (step.operator.unparse(), step.operands)
            for step in parsed
            if not isinstance(step, pikepdf.ContentStreamInlineImage)
        ]
        if not steps or steps[-1][0] != LAST or len(steps.pop()[1]):
            return Usage(TRUNCATED, [])
        is_zeroed = len(steps) == len(parsed) - 1 and ZEROED.search(data)
        if scratch.get_warnings() or is_zeroed or not is_well_formed(steps):
            return Usage(DAMAGED, [])
        return Usage(None, used_resources(steps))


def is_well_formed(steps: list[tuple[bytes, Any]]) -> bool:
    excused, spare = 0, 0  # open BX sections; operands that went with a malformed number
    for operator, operands in steps:
        excused += (operator == b"BX") - (operator == b"EX" and excused > 0)
        if operator in OPERANDS:
            if len(operands) + spare < OPERANDS[operator] and not excused:
                return False
            spare = 0
        elif HARMLESS.fullmatch(operator):
            spare += len(operands) + 1
        elif not excused:
            return False
    return True


def used_resources(steps: list[tuple[bytes, Any]]) -> list[tuple[str, pikepdf.Name]]:
    """A font counts only once text is shown in it."""
    used: dict[tuple[str, bytes], pikepdf.Name] = {}
    font = None
    for operator, operands in steps:
        if operator == b"Tf" and len(operands):
            font = operands[0]
        elif operator in SHOWS_TEXT and isinstance(font, pikepdf.Name):
            used["Font", font.unparse()], font = font, None
        elif operator in RESOURCE_KINDS:
            names = (operand for operand in operands if isinstance(operand, pikepdf.Name))
            used |= {(RESOURCE_KINDS[operator], name.unparse()): name for name in names}
    return [(kind, name) for (kind, _), name in used.items()]
