"""The earlier path of `faxemu.analysis.report`."""

from faxemu.analysis.report import write_report

__all__ = ["write_report"]
