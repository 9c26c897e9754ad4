"""Text for people: the encoding of a file that somebody saved, and counts in sentences."""

import re
from collections.abc import Iterable
from itertools import groupby


def count(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def natural_key(text: str) -> str:
    """For sorting: T.4 comes before T.30, and page-2 before page-10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), text)


def ranges(numbers: Iterable[int], most: int = 6) -> str:
    """Such as "0-3, 7", cut off after `most` runs."""
    runs = [
        [number for _, number in run]
        for _, run in groupby(enumerate(sorted(set(numbers))), lambda pair: pair[1] - pair[0])
    ]
    texts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:most]]
    return ", ".join(texts + ["..."] * (len(runs) > most))


# Terminals and DOS leave these in text, and chardet would take them for signs of binary data.
CONTROLS_AS_SPACES = bytes.maketrans(b"\t\r\n\a\b\x1a\x1b", b" " * 7)


def encoding_of(data: bytes) -> str | None:
    """The name of a Python codec, or None if the data is not text."""
    data = data.translate(CONTROLS_AS_SPACES)
    if data.isascii() and data.decode().isprintable():
        return "utf-8"  # Loading chardet would double the start-up time of a command.
    import chardet

    return chardet.detect(
        data,
        encoding_era=chardet.EncodingEra.MODERN_WEB,
        max_bytes=len(data),
        prefer_superset=True,
        compat_names=False,
    )["encoding"]
