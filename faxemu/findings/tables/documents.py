"""The rules for the files that a user sends. An error refuses the file, unless it is forced."""

from faxemu.findings.registry import ERROR, NOTE, WARNING, Rule

# fmt: off
TABLES = {
  "Documents": [
    Rule("document-damaged", ERROR, "", "all that a page draws should be in its file, and sound"),
    Rule("font-missing", ERROR, "", "every character should have a font that can draw it"),
    Rule("placeholder-page", ERROR, "",
         "a PDF file should not be a dynamic XFA form or a portfolio"),
    Rule("document-repaired", WARNING, "T.4 4.1", "a fax file should have no damaged rows"),
    Rule("encoding-guessed", WARNING, "", "a text file should be Unicode, or plainly Western"),
    Rule("print-too-faint", WARNING, "", "print should stand out from the grain of its paper"),
    Rule("print-too-small", WARNING, "", "type should be at least 9 pixels in size"),
    Rule("annotation-left-out", NOTE, "",
         "a PDF page should have no hidden annotation, pop-up note or attachment"),
  ],
}
