"""From a number as people type or paste it to a dial string (V.250 6.3.1)."""

from __future__ import annotations

import re
import unicodedata
from typing import NoReturn

from faxemu.errors import InputError
from faxemu.modem.settings import ModemSettings

LONGEST_NUMBER = 64
WHOLE_NUMBER = 7  # digits: an area code is shorter
MOST_SPACED_DIGITS = 19  # E.164's 15, after an outside line and an international prefix
LABEL = re.compile(r"^(TEL|FAX|TELEFAX)\b[.:]*\s*")
EXTENSION = re.compile(r"\d[\s,;(]*(X|EXT|EXTN|EXTENSION)[.=:\s]*\d+\)?$")
# "(0)" or "(020)" after a country code is the trunk prefix, which only a national call dials.
TRUNK_PREFIX = re.compile(
    r"^(?P<country>\(?(\+|00|011) ?(?P<code>\d{1,3})\)?[ .-]*)\( ?0(?=[\d ]*\))"
)
KEEP_THEIR_ZERO = ("39", "378", "379", "225", "229", "241", "242")  # Italy, Côte d'Ivoire...
# A hardware modem skips "+" and dials the rest as a local number. These pass it on.
DIALS_PLUS = re.compile("faxemu|spandsp|soft-switch|iaxmodem|t38 ?(modem|fax)", re.IGNORECASE)


def dial_string(number: str) -> str:
    """A number without its punctuation, and safe to follow ATD. It may begin with "+".

    Raises InputError for anything that is not plainly one number.
    """

    def refuse(cause: str) -> NoReturn:
        raise InputError(f"{number!r} is not a number to dial: {cause}")

    text = LABEL.sub("", "".join(map(_as_ascii, number)).strip().upper())
    if EXTENSION.search(text):
        refuse("put commas before an extension to pause, as in 5550199,,12")
    if (trunk := TRUNK_PREFIX.match(text)) and trunk["code"] not in KEEP_THEIR_ZERO:
        text = trunk["country"] + text[trunk.end() :]
    digits = re.sub(r"[ ()./-]", "", text)
    has_words = re.search(r"[A-Z]{3}", text) and not re.fullmatch(r"[0-9*#A-D,]+", text)
    if has_words or not re.fullmatch(r"\+?[0-9*#A-D,WTP@!]+", digits) or digits.isalpha():
        refuse("use digits, * and #, and , to pause")
    if not re.search("[0-9*#,]", digits) or len(digits) > LONGEST_NUMBER:
        refuse(f"it should have from 1 to {LONGEST_NUMBER} digits")
    if _is_several_numbers(text):
        refuse("it looks like two numbers; give one, or write it without spaces and slashes")
    return digits


def as_dialled(number: str, settings: ModemSettings, identity: str | None) -> str:
    """A dial string with the international prefix in place of its "+", unless the modem takes it.

    `identity` is what the modem says it is, or None if there is no modem to ask.
    """
    if number.startswith("+"):
        can_dial_plus = identity is None or DIALS_PLUS.search(identity)
        if not (prefix := settings.international_prefix or "+" * bool(can_dial_plus)):
            raise InputError(
                f'this modem cannot dial the "+" of {number}: write your international prefix, '
                "such as 00 or 011, or set international_prefix in the modem settings"
            )
        number = prefix + number[1:]
    return number


def with_outside_line(number: str, settings: ModemSettings) -> str:
    """All that follows ATD, ATDT or ATDP."""
    return settings.dial.upper().rpartition("D")[2].lstrip("TP ") + number


def _as_ascii(character: str) -> str:
    """Web pages and word processors use their own spaces, dashes, digits and direction marks."""
    category = unicodedata.category(character)
    if category == "Nd":
        return str(unicodedata.decimal(character))
    if category == "Pd" or character in "\u2212\u30fc\uff70":
        return "-"
    if category == "Zs" or character in "\t\xb7":
        return " "
    if "\uff01" <= character <= "\uff5e":  # the full-width forms
        return unicodedata.normalize("NFKC", character)
    return "" if category == "Cf" else character


def _is_several_numbers(text: str) -> bool:
    """One slash after an area code is usual in Germany, and commas without spaces are pauses."""

    def count(part: str) -> int:
        return sum(map(str.isdigit, part))

    *before_slashes, _ = (re.split("[,W]", part)[-1] for part in text.split("/"))
    for part in before_slashes:
        national = re.sub(r"^\(?(\+|00) ?\d{1,3}", "", part)
        if count(national) >= WHOLE_NUMBER:
            return True
    if sum(count(part) >= WHOLE_NUMBER for part in re.split(r"(?<!,), | - ", text)) > 1:
        return True
    for part in re.split("[,W]", text):
        groups = re.findall(r"\d+", part)
        half = len(groups) // 2
        is_repeat = half > 1 and groups[0] == groups[half] and count(part) >= 2 * WHOLE_NUMBER
        shapes = [len(group) for group in groups]
        if is_repeat and shapes[:half] == shapes[half:] and set(shapes) != {4}:  # not a card's
            return True
        if " " in part.strip() and count(part) > MOST_SPACED_DIGITS:
            return True
    return False
