"""The sender's record of the shared data of a document."""


class SharedIds:
    """The IDs that have been given to shared data. None is used twice in a document (B.6.4.1)."""

    def __init__(self) -> None:
        self.last = 0
        self.live: set[int] = set()  # created, and not yet forgotten
