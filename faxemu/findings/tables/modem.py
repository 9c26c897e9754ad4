"""The rules for this end of a call: its modem, its documents and its records."""

from faxemu.findings.registry import CONFIRMED, NOTE, WARNING, Rule

# fmt: off
TABLES = {
  "Modem": [
    Rule("modem-error", WARNING, "T.31 8.3", "a transmission should end with OK"),
    Rule("modem-send-failed", WARNING, "T.31 8.3.3",
         "the modem should send all that it is given", CONFIRMED),
    Rule("modem-underrun", WARNING, "T.31 8.3.3",
         "sending should last as long as its data", CONFIRMED),
    Rule("answer-missed", WARNING, "T.31 7.1",
         "the modem should answer at the first ATA", CONFIRMED),
    Rule("modem-abort-ignored", WARNING, "T.31 8.3.4",
         "any character should end a command that listens", CONFIRMED),
    Rule("line-never-quiet", WARNING, "T.31 8.3.2", "+FRS should report silence on a quiet line"),
    Rule("needs-class-1", NOTE, "", "the modem's class should carry every coding of the profile"),
    Rule("modem-miscounted", WARNING, "",
         "a Class 2 modem's row count should be that of the decoded page"),
    Rule("modem-hid-bad-rows", WARNING, "", "a Class 2 modem should have no bad rows to take out"),
    Rule("modem-overflow", WARNING, "", "a Class 2 modem should lose no octets from its buffer"),
  ],
  "This end": [
    Rule("page-not-ready", WARNING, "",
         "a page should be coded by the time that the receiver is ready"),
    Rule("dcn-not-sent", WARNING, "", "this end should be able to send its DCN"),
    Rule("redialled", NOTE, "", "the first dialling should reach a fax machine"),
    Rule("ident-transliterated", NOTE, "T.30 5.3.6.2.4", "this end's ident should be ASCII"),
    Rule("no-record", WARNING, "", "the record of a call should be written beside its pages"),
  ],
}
