"""Checks the syntax of a content stream, and lists what it uses (ISO 32000-1 7.8)."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from faxemu.documents.readers.integrity import DAMAGED, TRUNCATED
from faxemu.documents.readers.pdf.tokens import CUT, END, OPERATOR, Tokens, operator_table

# Every operator, by the least number of operands that it takes (Table A.1).
BY_OPERANDS = {
    0: "b B b* B* BI BT BX EMC ET EX f F f* h ID n q Q s S T* W W*",
    1: "BMC cs CS Do g G gs i j J M MP ri sc SC scn SCN sh Tc Tj TJ TL Tr Ts Tw Tz w '",
    2: "BDC d d0 DP l m Td TD Tf",
    3: 'rg RG "',
    4: "k K re v y",
    6: "c cm d1 Tm",
}
OPERANDS = {name.encode(): count for count, names in BY_OPERANDS.items() for name in names.split()}
RESOURCE_KINDS = {b"Do": "XObject", b"gs": "ExtGState", b"sh": "Shading"}
RESOURCE_KINDS |= {b"cs": "ColorSpace", b"CS": "ColorSpace", b"scn": "Pattern", b"SCN": "Pattern"}
SETS_COLOUR = b"g G rg RG k K sc SC scn SCN".split()
SHOWS_TEXT = [b"Tj", b"TJ", b"'", b'"']
TABLE = operator_table(
    OPERANDS,
    stops=[*RESOURCE_KINDS, *SETS_COLOUR, b"Tf", b"BX", b"EX", b"ID"],
    paints=[*SHOWS_TEXT, *b"b B b* B* f F f* s S".split()],
    shows=SHOWS_TEXT,
)
# Slips of real writers that every viewer forgives: odd numbers, and a missing space between Qs.
HARMLESS = re.compile(rb"[-+.\d]+[eE][-+]?\d+|-?(?i:nan|inf)|[qQ]+|endstream|true|false|null")
NAME = re.compile(rb"/[^\0\s()<>\[\]{}/%]*")
ZEROS = bytes(32)  # to a parser this is only white space
# An inline image has no length. Its end is an EI that more operators follow.
END_OF_IMAGE = re.compile(rb"EI(?=\s+(?:[qQ]\b|EMC|[\s -~]{16}|[\s -~]*\Z)|\Z)")


@dataclass
class Usage:
    fault: str | None = None  # as the end of a sentence
    resources: Counter[tuple[str, bytes]] = field(default_factory=Counter)  # by kind and name
    codes: dict[bytes, bytearray] = field(default_factory=lambda: defaultdict(_no_codes))  # by font
    colours: set[bytes] = field(default_factory=set)  # the operands that set each
    lost_font: bool = False  # some of `codes` may belong to another font
    has_inline_image: bool = False
    paintings: int = 0  # of a path or of text
    segments: int = 0  # the other operators, most of which build paths


def _no_codes() -> bytearray:
    return bytearray(256)


def read_content(data: bytes) -> Usage:
    tokens, usage = Tokens(data, TABLE), Usage()
    font = b""
    excused, spare, spare_until = 0, 0, 0  # open BX sections; operands of a malformed number
    while (found := tokens.next()) == OPERATOR:
        operator, operands = data[tokens.start : tokens.at], data[tokens.first : tokens.start]
        count = tokens.operands + spare * (tokens.first == spare_until)
        if operator not in OPERANDS and HARMLESS.fullmatch(operator):
            spare, spare_until = count + 1, tokens.at
        elif count < OPERANDS.get(operator, count + 1):
            if not excused:
                return Usage(DAMAGED)
        elif operator == b"Tf":
            if tokens.shows_text and font:  # a font counts only once text is shown in it
                usage.resources["Font", font] = 1
            font, tokens.shows_text = b"".join(NAME.findall(operands)[:1]), False
            tokens.codes, tokens.is_font_known = usage.codes[font], True
        elif operator == b"ID":
            start = data.find(b"~>", tokens.at) if b"85" in b"".join(NAME.findall(operands)) else 0
            if not (end := END_OF_IMAGE.search(data, max(start, tokens.at))):
                return Usage(TRUNCATED)
            tokens.at, usage.has_inline_image = end.end(), True
        else:
            excused += (operator == b"BX") - (operator == b"EX" and excused > 0)
            if operator in SETS_COLOUR:
                usage.colours.add(operands)
            if operator in RESOURCE_KINDS:
                for name in NAME.findall(operands):
                    usage.resources[RESOURCE_KINDS[operator], name] += 1
    if found != END:
        return Usage(TRUNCATED if found == CUT else DAMAGED)
    if not usage.has_inline_image and ZEROS in data.rstrip(b"\0\t\n\f\r "):
        return Usage(DAMAGED)
    if tokens.shows_text and font:
        usage.resources["Font", font] = 1
    usage.paintings, usage.segments = tokens.paintings, tokens.segments
    usage.lost_font = tokens.lost_font
    return usage
