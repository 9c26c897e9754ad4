"""Exceptions. They are for misuse, unreadable files and broken ports; a peer's fault is data."""


class FaxError(Exception):
    """Base of every error faxemu raises on purpose. Its text is one line that names the cause."""


class InputError(FaxError):
    """A document, profile, capture or option cannot be used."""


class DecodeError(InputError):
    """Nothing can be made of a coded stream."""


class LimitError(DecodeError):
    """A header claims more than the documented limits allow."""


class OutputError(FaxError):
    """A file cannot be written."""


class PortError(FaxError):
    """A serial port is absent or busy, or what is on it is no usable fax modem."""


def is_out_of_memory(error: BaseException) -> bool:
    """Libraries, the loader and threads each have their own way to say so."""
    signs = (
        *("Insufficient memory", "Cannot allocate memory", "bad_alloc"),
        *("failed to map segment", "can't start new thread"),
    )
    return isinstance(error, MemoryError) or any(sign in str(error) for sign in signs)
