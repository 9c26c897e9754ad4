"""The text of CSI, TSI and CIG and of addresses: at most 20 ASCII characters (T.30 5.3.6.2.4)."""

# ruff: noqa: RUF001 (the tables are of letters that look like others)

import unicodedata

from faxemu.errors import InputError
from faxemu.t30.frames import IDENT_LENGTH

_UMLAUTS = {"ä": "ae", "ö": "oe", "ü": "ue"}
# Letters that are not a Latin one with an accent. A dot stands for nothing.
_SPELLINGS = {
    letter: spelling.strip(".")
    for letters, spellings in {
        "ßæœøłđðþı": "ss ae oe o l d d th i",
        "абвгдеёжзийклмнопрстуфхцчшщъыьэюяіїєґ": "a b v g d e e zh z i y k l m n o p r s t u f "
        "kh ts ch sh shch . y . e yu ya i yi ye g",
        "αβγδεζηθικλμνξοπρσςτυφχψω": "a v g d e z i th i k l m n x o p r s s t y f ch ps o",
        "‘’‚“”„«»‐‑‒–—−·": '\' \' \' " " " " " - - - - - - -',
    }.items()
    for letter, spelling in zip(letters, spellings.split(), strict=True)
}


def check_ident(text: str, what: str = "the ident") -> str:
    """The text itself, if it can be sent as it is. Raises InputError."""
    if len(text) > IDENT_LENGTH or not (text.isascii() and text.isprintable()):
        raise InputError(f"{what} must be at most {IDENT_LENGTH} printable ASCII characters")
    return text


def ascii_ident(text: str, what: str = "the ident") -> str:
    """The text with its other letters spelt in ASCII. Raises InputError if that cannot be done."""
    spelt = _transliterated(text, _SPELLINGS | _UMLAUTS)
    return check_ident(
        spelt if len(spelt) <= IDENT_LENGTH else _transliterated(text, _SPELLINGS), what
    )


def _transliterated(text: str, spellings: dict[str, str]) -> str:
    def spelt(character: str) -> str:
        if character.lower() in spellings:
            spelling = spellings[character.lower()]
            if not character.isupper():
                return spelling
            return spelling.upper() if text.isupper() else spelling.capitalize()
        if (parts := unicodedata.normalize("NFKD", character)) != character:
            return "".join(map(spelt, parts))
        return "" if unicodedata.category(character) in ("Mn", "Cf") else character

    return "".join(map(spelt, unicodedata.normalize("NFC", text)))
