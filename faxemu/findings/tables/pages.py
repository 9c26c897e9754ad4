"""The rules for the coded data of a page."""

from faxemu.findings.registry import ERROR, NOTE, WARNING, Rule

# fmt: off
TABLES = {
  "Pages": [
    Rule("undecodable-page", ERROR, "T.4 4", "a page must be in the coding that the DCS selected"),
    Rule("wrong-coding", ERROR, "T.30 Table 2", "a page must have the coding of the DCS"),
    Rule("wrong-width", ERROR, "T.30 Table 2", "a page must have the width of the DCS"),
    Rule("wrong-resolution", ERROR, "T.30 Table 2", "a page must have the resolution of the DCS"),
    Rule("wrong-bit-order", ERROR, "T.4 4.1", "code words must go first bit first"),
    Rule("bad-rows", WARNING, "T.4 4.1", "every row should decode to the width of the page"),
    Rule("no-first-eol", WARNING, "T.4 4.1.2", "an EOL should precede the first row"),
    Rule("extra-eols", WARNING, "T.4 4.1.2", "one EOL should follow each row"),
    Rule("no-rtc", WARNING, "T.4 4.1.4", "RTC should end a page"),
    Rule("short-rtc", WARNING, "T.4 4.1.4", "RTC should have six EOLs"),
    Rule("no-eofb", WARNING, "T.6 2.4.1", "EOFB should end an MMR page"),
    Rule("junk-after-page", WARNING, "T.4 A.3.6.2", "only zeros should pad the last frame"),
    Rule("leading-noise", NOTE, "T.4 4.1.2", "only ones or fill should precede the first EOL"),
    Rule("coded-stream", ERROR, "T.4 Annexes E to H",
         "the stream must keep to the standard of its coding"),
    Rule("page-too-long", WARNING, "T.30 Table 2", "a page should be no longer than the DCS says"),
    Rule("mrc-stream", ERROR, "T.44, T.4 Annex H",
         "an MRC page must keep to its standards and to the DCS"),
  ],
}
