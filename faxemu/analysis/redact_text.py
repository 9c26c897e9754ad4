"""The words of a redacted copy. Any text of a capture may name somebody, so none is copied.

A text is either one of the fixed forms that are listed here, or it is replaced.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

from faxemu.capture.call import (
    REDACTED,
    SIP_STATUS,
    UNCOUNTED,
    Call,
    Gap,
    Measurement,
    NotFax,
    Record,
)
from faxemu.findings import Finding, Rule
from faxemu.t30.carriers import Carrier
from faxemu.t30.signals import ToneSignal

_COUNTS = r"(\d{1,7} (captured|recovered|heard|missing|out of order)(, |$))+"
_PROGRAMS = (
    "HylaFAX|efax|mgetty|spandsp( in Asterisk| in FreeSWITCH)?"
    "|a Cisco gateway, with the machine on its line"
)
FACTS = {
    "T.38 version": r"\d",
    "T.38 highest rate": r"2400|4800|7200|9600|12000|14400|33600",
    "T.38 TCF": r"(transferred|local)TCF",
    "T.38 error recovery": r"t38UDP(Redundancy|FEC|NoEC)",
    "T.38 packets": _COUNTS,
    "G.711 packets": _COUNTS,
    "Logged by": rf"({_PROGRAMS}), as the (caller|answerer)",
    "Times": r"estimated, as the (log has none|modem was faster than a line)",
    "Sides": r"as in the INVITE",
    UNCOUNTED: r"unknown, as the log does not say which blocks ended a page",
}
TONES = ("CNG", "CED", "ANSam")
MEASUREMENTS = (
    *("level", "frequency", "length", "noise", "signal-to-noise ratio", "preamble", "gap before"),
    *("carrier offset", "clock error", "delay", "jitter", "longest zero run"),
)
SUBJECTS = (
    *map(str, Carrier),
    *TONES,
    "V.21",
    "TCF",
    "RTP",
    "echo",
    "longest burst",
    "the session",
)
UNITS = ("", "s", "ms", "Hz", "dB", "dBm0", "ppm", "%", "packets", SIP_STATUS)
# For the findings that a diagnosis quotes: what their side did.
ACTS = {
    Rule.BUSY: "dialled, and the number was busy",
    Rule.NO_DIAL_TONE: "dialled, and got no line",
    Rule.NO_ANSWER: "dialled, and nobody answered",
    Rule.NO_CARRIER: "dialled, and no fax answered",
    Rule.CALL_REJECTED: "dialled, and the call was rejected",
    Rule.HANG_UP: "hung up (SIP BYE)",
    Rule.T38_REFUSED: "refused to change to T.38",
    Rule.T38_UNANSWERED: "left the re-INVITE to T.38 unanswered",
    Rule.MEDIA_MISDIRECTED: "sent its media to a place where the other side did not get it",
    Rule.ONE_WAY_MEDIA: "sent no such media as it was sent, as far as the capture shows",
    Rule.COMPRESSING_CODEC: "used a codec that compresses speech and spoils a modem's signal",
    Rule.LOSS_BEYOND_REDUNDANCY: "sent T.38 of which more was lost than could be made good",
    Rule.RTP_LOST: "sent RTP of which some was lost",
    Rule.RTP_CLOCK_SLIP: "sent RTP whose timestamps slipped against its packets",
    Rule.NOTHING_SENT: "accepted the offer, and hung up without opening a file to send",
}


def known_facts(facts: Mapping[str, str]) -> dict[str, str]:
    known = ((name, fact) for name, fact in facts.items() if name in FACTS)
    return {name: fact if re.fullmatch(FACTS[name], fact) else REDACTED for name, fact in known}


def known_not_fax_reason(call: Call) -> str:
    return call.not_fax_reason if call.not_fax_reason in ("", *NotFax) else REDACTED


def records_without_text(call: Call) -> Iterator[Record]:
    """The tones, gaps, measurements and findings."""
    for record in call.in_order():
        match record:
            case ToneSignal():
                yield record if record.name in TONES else replace(record, name=REDACTED)
            case Gap():
                yield replace(record, text="packets missing" if record.packets else REDACTED)
            case Measurement() if record.name in MEASUREMENTS and record.unit in UNITS:
                subject = next((s for s in SUBJECTS if record.text.startswith(s)), "")
                yield replace(record, text=subject)
            case Finding():
                yield _finding(record)


def _finding(found: Finding) -> Finding:
    rule = found.rule
    value, unit = (found.value, found.unit) if found.unit in UNITS[1:] else (None, "")
    text = ACTS.get(rule, REDACTED)
    if rule in ACTS and value is not None:
        text += f" (SIP {value:.0f})" if unit == SIP_STATUS else f" ({value:.3g} {unit})"
    return replace(found, text=text, value=value, unit=unit)
