"""What the demodulators find in a recording."""

from faxemu.findings.registry import NOTE, Rule

# fmt: off
TABLES = {
  "Sound": [
    Rule("training-bad", NOTE, "", "a training should arrive clean enough for its rate"),
    Rule("line-hit", NOTE, "", "a carrier should go undisturbed"),
    Rule("stray-carrier", NOTE, "", "a fast carrier should come only within a call"),
    Rule("clipping", NOTE, "", "the sound should stay within the range of the recording"),
    Rule("level-low", NOTE, "", "a signal should arrive at -43 dBm0 or more"),
    Rule("tone-off-frequency", NOTE, "T.30 4.1", "CED should be within 15 Hz, and CNG within 38"),
    Rule("carrier-offset", NOTE, "", "a carrier should arrive within 7 Hz"),
    Rule("clock-error", NOTE, "", "a modem's clock should be within 0.01 %"),
  ],
}
