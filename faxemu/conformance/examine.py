"""The earlier path of `faxemu.analysis.examine`."""

from faxemu.analysis.examine import examine

__all__ = ["examine"]
