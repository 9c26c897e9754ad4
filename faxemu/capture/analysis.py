"""The earlier path of `faxemu.analysis.analyser`."""

from faxemu.analysis.analyser import Analysis, analyse

__all__ = ["Analysis", "analyse"]
