"""The characters of a plain text file, whose encoding nobody has told us."""

# ruff: noqa: RUF001 (these tables are full of letters that look like others)

import codecs
import re
from contextlib import suppress
from typing import NamedTuple

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark begins this one
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
WESTERN = "cp1252"
SAMPLE = 1 << 14
CONTROL = re.compile(
    "[\0-\x06\x0e-\x1a\x1c-\x1f\x7f]"
)  # all but layout, bell, backspace and escape
# These are at home in any language, though most not in the middle of a word.
SYMBOL = "[€£¥§©®™°±²³µ·½¼×«»‘‚“”„…•№]"
SIGNS = re.compile(rf"[’–—\xa0、。，：「」]|(?<![^\s\d(]){SYMBOL}|{SYMBOL}(?![^\s\d.,;:!?)])")
# The letters beyond ASCII of each language, for the code pages of the Latin script.
LATIN = {
    "cp1252": "äöüßé àâçéèêëîïôùûœ áéíóúñü¿¡ºª áàâãçéêíóôõúºª àèéìòù åäöé æøåé áéíóúýðþæö",
    "cp1250": "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíľňóôšťúýž áéíóöőúüű ăâîşţ čćđšž",
    "cp1254": "çğıİöşüâî",
    "cp1257": "ąčęėįšųūž āčēģīķļņšūž äöõüšž",
}
# For the other scripts: their letters as a pattern, and the most common of them.
SCRIPTS = {
    "cp1251": ("[а-яёіїєґ]", "оеаинтсрвлп"),
    "cp1253": ("[ά-ώ]", "αοιετσνηρπάέίό"),
    "cp1255": ("[א-ת]", "יוהלארתבמשנ"),
    "cp1256": ("[ء-يپچژگ]", "اليمونرتبةع"),
    "cp874": ("[ก-๎]", "านรอกเงม่้ยั"),
    "cp932": ("[ぁ-ヿ一-鿿]", "のにはをたがでてとしいますっくださ"),
    "cp949": ("[가-힣]", "이다는의에을를하가고지서니습요세"),
    "cp936": ("[一-鿿]", "的一是不了在人有我他这中请发们您好"),
    "cp950": ("[一-鿿]", "的一是不了在人有我他這中請發們您好"),
}
RARE = 0.6  # what a letter of the right script counts for, unless it is a common one


class Text(NamedTuple):
    characters: str
    encoding: str
    is_guess: bool = False


def decode_text(data: bytes) -> Text | None:
    """The text of a file, or None if it is not text. What cannot be decoded becomes U+FFFD."""
    data = data.removesuffix(b"\x1a")  # the end mark of DOS
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return readable(Text(data.decode(encoding, "replace"), encoding))
    if b"\0" in data[:SAMPLE]:
        return unmarked_utf16(data)
    if CONTROL.search(data[:SAMPLE].decode("latin-1")):
        return None
    as_utf8 = data.decode("utf-8", "replace")
    errors = as_utf8.count("\ufffd")
    # No code page gives valid UTF-8 by chance more often than it breaks it.
    if 4 * errors <= len(as_utf8) - len(as_utf8.encode("ascii", "ignore")):
        return Text(as_utf8, "utf-8")
    if not re.search(rb"[ -~\n]", data[:SAMPLE]) and len(set(data[:SAMPLE])) < 3:
        return None
    scores = {name: likelihood(data[:SAMPLE], name) for name in (*LATIN, *SCRIPTS)}
    best = max(scores, key=scores.__getitem__)
    is_guess = best != WESTERN or scores[best] < RARE
    return Text(data.decode(best, "replace"), best, is_guess)


def readable(text: Text) -> Text | None:
    return None if CONTROL.search(text.characters, 0, SAMPLE) else text


def unmarked_utf16(data: bytes) -> Text | None:
    """UTF-16 without a byte order mark shows by its spaces and line ends."""
    for encoding in ("utf-16-le", "utf-16-be"):
        with suppress(UnicodeDecodeError):
            characters = data.decode(encoding)
            sample = characters[:SAMPLE]
            if len(sample.encode("ascii", "ignore")) > len(sample) / 10:
                return readable(Text(characters, encoding))
    return None


def likelihood(data: bytes, code_page: str) -> float:
    """The share of the characters beyond ASCII that make sense in one language of a code page."""
    text = data.decode(code_page, "replace")
    places = [match.start() for match in re.finditer("[^\0-\x7f]", text)] or [0]
    letters = [text[at] for at in places]
    signs = len(SIGNS.findall(text))
    if code_page in LATIN:
        # Accents are never most of a word.
        crowded = sum(map(len, re.findall("[^\0-\x7f]{5,}", text)))
        languages = (alphabet + alphabet.upper() for alphabet in LATIN[code_page].split())
        fitting = max(sum(letter in language for letter in letters) for language in languages)
        return (signs + fitting - crowded) / len(letters)
    pattern, common = SCRIPTS[code_page]
    weights = (
        1 if letter.lower() in common else RARE
        for at, letter in zip(places, letters, strict=True)
        if re.match(pattern, letter.lower())
        and not re.search("[A-Za-z]", text[max(0, at - 1) : at + 2])
    )
    return (signs + sum(weights)) / len(letters)
