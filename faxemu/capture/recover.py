"""The earlier path of `faxemu.analysis.recover`."""

from faxemu.analysis.recover import save_pages

__all__ = ["save_pages"]
