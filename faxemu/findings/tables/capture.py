"""What the importers of captures find besides T.30, and what a replay finds."""

from faxemu.findings.registry import NOTE, WARNING, Rule

# fmt: off
TABLES = {
  "Signalling and media": [
    Rule("hang-up", NOTE, "RFC 3261 15", "BYE should wait for the end of the fax"),
    Rule("t38-refused", NOTE, "T.38 Annex D", "an offer of T.38 should be accepted"),
    Rule("t38-unanswered", WARNING, "RFC 3261 14.2", "a re-INVITE should get a final response"),
    Rule("media-misdirected", WARNING, "RFC 3264 6.1",
         "media should go to the address and port in the other side's SDP, and reach it there"),
    Rule("one-way-media", WARNING, "", "media should flow both ways"),
    Rule("compressing-codec", WARNING, "", "a fax should go as T.38 or G.711"),
    Rule("loss-beyond-redundancy", NOTE, "T.38 9.1",
         "redundancy or parity should make good every packet that is lost"),
    Rule("rtp-clock-slip", NOTE, "RFC 3550 5.1", "RTP timestamps should keep step with real time"),
  ],
  "Dialling": [
    Rule("busy", NOTE, "", "the number should be free"),
    Rule("no-dial-tone", NOTE, "", "the line should give a dial tone"),
    Rule("no-answer", NOTE, "", "the call should be answered"),
    Rule("call-rejected", NOTE, "", "the network should put the call through"),
    Rule("no-carrier", NOTE, "", "a fax terminal should answer"),
  ],
  "Logs": [
    Rule("logged-failure", NOTE, "", "a program should have no failure to log"),
    Rule("nothing-sent", NOTE, "", "a caller that accepts the offer should have a page to send"),
  ],
  "Replay": [
    Rule("departure", WARNING, "", "a replayed call should go as its record did"),
  ],
}
