"""Check T.44 streams against T.44, T.4 Annex H and a DCS, naming the clause of each fault."""

from faxemu.findings import Rule, rules
from faxemu.mrc.check.checker import Checker, Report

__all__ = ["RULES", "Checker", "Report"]

_OF_CODERS = (rules.PAGES, rules.T4, rules.JBIG, rules.JPEG, rules.T43)
_OF_MRC = (rules.MRC, rules.MRC_CODERS, rules.MRC_LAYERS, rules.MRC_MODE_4, rules.MRCBW, rules.DCS)
# The rules that coded data can break, by name.
RULES = {rule.name: rule for rule in Rule if rule.topic in _OF_CODERS + _OF_MRC}
