"""The rules for fax on V.34 (T.30 Annex F)."""

from faxemu.findings.registry import ERROR, NOTE, WARNING, Rule

# fmt: off
TABLES = {
  "Super G3": [
    Rule("v34-without-ecm", ERROR, "T.30 F.3", "a DIS or DTC on V.34 must offer ECM", True),
    Rule("v34-dcs-rate", WARNING, "T.30 Table 2, Note 33",
         "on V.34, bits 11 to 14 of a DCS should be 0", True),
    Rule("v34-ctc", ERROR, "T.30 F.3.4.5", "CTC must not be used on V.34", True),
    Rule("v34-rate-changed", NOTE, "T.30 F.3.4.1", "the line should bear one rate", True),
    Rule("v34-retrain", WARNING, "V.34 12.8", "the modems should keep their control channel"),
  ],
}
