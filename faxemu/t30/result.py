"""How a call went."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path

from faxemu.codecs.image import Resolution
from faxemu.documents.format import Coding
from faxemu.t30.frames import frame_name
from faxemu.t30.signals import Finding, FrameSignal


class Outcome(StrEnum):
    OK = "ok"

    # No connection
    BUSY = "busy"
    NO_DIAL_TONE = "no-dial-tone"
    NO_ANSWER = "no-answer"
    NO_CARRIER = "no-carrier"
    BLACKLISTED = "blacklisted"
    DELAYED = "delayed"
    DIAL_ABORTED = "dial-aborted"
    NO_CALL = "no-call"  # nobody rang in the time allowed

    # Phase B
    NO_FAX = "no-fax"  # T1 ran out
    INCOMPATIBLE = "incompatible"
    TRAINING_FAILED = "training-failed"
    NOTHING_TO_POLL = "nothing-to-poll"
    REFUSED = "refused"  # a wrong password or polling address

    # Phases C and D
    NO_RESPONSE = "no-response"  # to a command sent three times
    NO_COMMAND = "no-command"  # the sender fell silent
    DISCONNECTED = "disconnected"  # DCN before the end
    PAGE_REJECTED = "page-rejected"
    PAGE_DAMAGED = "page-damaged"
    TOO_MANY_ERRORS = "too-many-errors"  # ECM could not complete a block
    RECEIVER_BUSY = "receiver-busy"  # T5 ran out
    PROTOCOL_ERROR = "protocol-error"

    # On this side
    STORAGE_FAILED = "storage-failed"
    DOCUMENT_FAILED = "document-failed"
    MODEM_FAILED = "modem-failed"
    PORT_LOST = "port-lost"
    INTERRUPTED = "interrupted"

    # Only a capture can end so
    INCOMPLETE = "incomplete"


@dataclass(frozen=True)
class PageRecord:
    """A page that the far end confirmed, or that this end stored."""

    coding: Coding | None  # None only from a log that does not say; its sizes are then 0
    width: int
    height: int
    resolution: Resolution
    bytes: int
    bad_rows: int = 0
    damaged: bool = False  # kept, although it was not confirmed as good
    reason: str = ""  # why the sender chose this coding

    def to_json(self) -> dict[str, object]:
        coding = self.coding and self.coding.value
        return vars(self) | {"coding": coding, "resolution": list(self.resolution)}


@dataclass
class CallResult:
    outcome: Outcome = Outcome.INCOMPLETE
    detail: str = ""  # the outcome in a sentence
    bit_rate: int = 0
    ecm: bool = False
    line_seconds: float = 0.0
    pages: list[PageRecord] = field(default_factory=list)
    frames: Sequence[FrameSignal] = ()
    findings: list[Finding] = field(default_factory=list)
    pages_in_document: int | None = None  # known only to the sender
    pages_left: str = ""  # those that `send` did not get confirmed, as `--pages` takes them
    remote_ident: str = ""
    # What came beside the idents: "subaddress", "polling_address", "polled_subaddress",
    # "caller_number" and "caller_name". Never a password.
    addressing: dict[str, str] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    dry_run: bool = False  # nothing was dialled, and the figures are those expected
    dialled: str = ""  # the number as it was given to the modem

    @property
    def ok(self) -> bool:
        return self.outcome is Outcome.OK

    def to_json(self, *, lazy: bool = False) -> dict[str, object]:
        """With `lazy`, "frames" is an iterator, so that a long call need not fit in memory."""
        frames = map(frame_json, self.frames)
        return {
            "ok": self.ok,
            "outcome": self.outcome.value,
            "detail": self.detail,
            "bit_rate": self.bit_rate,
            "ecm": self.ecm,
            "line_seconds": round(self.line_seconds, 2),
            "dry_run": self.dry_run,
            "dialled": self.dialled,
            "remote_ident": self.remote_ident,
            "addressing": self.addressing,
            "pages_in_document": self.pages_in_document,
            "pages_left": self.pages_left,
            "pages": [page.to_json() for page in self.pages],
            "files": [str(path) for path in self.files],
            "frames": frames if lazy else list(frames),
            "findings": [finding.to_json() for finding in self.findings],
        }


def frame_json(frame: FrameSignal) -> dict[str, object]:
    record: dict[str, object] = {
        "t": round(frame.t, 3),
        "from": frame.side.value,
        "name": frame_name(frame.octets) if frame.good else "damaged",
        "hex": frame.octets.hex(),
    }
    return record if frame.good else record | {"bad_fcs": True}
