"""What the importers of captures find besides T.30, and what a replay finds."""

from faxemu.findings.registry import NOTE, WARNING, Rule

# fmt: off
TABLES = {
  "Signalling and media": [
    Rule("hang-up", NOTE, "RFC 3261 15", "BYE should wait for the end of the fax"),
    Rule("t38-refused", NOTE, "T.38 Annex D", "an offer of T.38 should be accepted"),
  ],
  "Dialling": [
    Rule("busy", NOTE, "", "the number should be free"),
    Rule("no-dial-tone", NOTE, "", "the line should give a dial tone"),
    Rule("no-answer", NOTE, "", "the call should be answered"),
    Rule("no-carrier", NOTE, "", "a fax terminal should answer"),
  ],
  "Replay": [
    Rule("departure", WARNING, "", "a replayed call should go as its record did"),
  ],
}
