"""The earlier path of `faxemu.analysis.redact`."""

from faxemu.analysis.redact import redact

__all__ = ["redact"]
