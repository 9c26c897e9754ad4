"""What a live SIP line finds, besides what it shares with the importer of packets."""

from faxemu.findings.registry import NOTE, WARNING, Rule

# fmt: off
TABLES = {
  "SIP line": [
    Rule("t38-other-syntax", WARNING, "T.38 Annex A",
         "packets should be in the syntax of the version that was agreed"),
    Rule("rtp-lost", NOTE, "RFC 3550", "every packet of sound should arrive in time"),
    Rule("line-stalled", WARNING, "", "this computer should keep up with the call"),
  ],
}
