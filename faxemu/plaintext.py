"""The encoding of a text file that somebody saved: a document, a log or a file of settings."""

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
