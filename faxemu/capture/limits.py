"""How much of a capture, a pcap or a log is read. docs/captures.md states these limits."""

from faxemu.errors import InputError

MEBIBYTE = 1 << 20
MAX_TEXT = 256 * MEBIBYTE
MAX_LINES = 2_000_000
MAX_LINE = 16 * MEBIBYTE  # the hex of a page that takes an hour at 14,400 bit/s is 13 MB
MAX_CALLS = 50_000
MAX_SIGNALS = 200_000  # of one call: over a thousand pages with ECM
MAX_PAGES = 5000  # of one call, with those that were sent again
MAX_T38_PACKETS = 600_000  # from one side of one call: over three hours of them
MAX_DEMODULATORS = 500  # G.711 fax calls at once
# A gzip file may inflate to the first, or to so many times its size if that is more.
MAX_INFLATED, MAX_INFLATION = 256 * MEBIBYTE, 100


def check_limit(amount: int, limit: int, what: str, advice: str = "split the file") -> None:
    """`what` has a place for the limit, such as "it has over {} lines"."""
    if amount > limit:
        shown = f"{limit:,}" if limit % MEBIBYTE else f"{limit // MEBIBYTE:,} MiB"
        raise InputError(f"{what.format(shown)}, which is the limit; {advice}")


def check_signals(number: int) -> None:
    check_limit(number, MAX_SIGNALS, "a call has over {} signals", "cut it short")


def check_calls(number: int) -> None:
    check_limit(number, MAX_CALLS, "it holds over {} calls")
