"""How a call went."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING

from faxemu.codecs.image import Resolution
from faxemu.documents.format import Coding
from faxemu.findings import Finding
from faxemu.t30.frames import Fcf, Frame, frame_name
from faxemu.t30.signals import FrameSignal

if TYPE_CHECKING:
    from PIL.Image import Image

PASSWORD_FRAMES = (Fcf.SID, Fcf.PWD)
FRAME_HEAD = 3  # octets: address, control and FCF

INTERRUPTED_HERE = "the call was interrupted here"  # the detail when `stop` is set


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
    FAILED = "failed"  # a log says so, and neither it nor its frames show how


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
    possible_duplicate: bool = False  # a second copy, if the sender missed a confirmation

    def to_json(self) -> dict[str, object]:
        coding = self.coding and self.coding.value
        return vars(self) | {"coding": coding, "resolution": list(self.resolution)}


@dataclass
class CallResult:
    """How a call went. A call that fails is a result too."""

    outcome: Outcome = Outcome.INCOMPLETE
    detail: str = ""  # the outcome in a sentence
    bit_rate: int = 0
    ecm: bool = False
    line_seconds: float = 0.0
    pages: list[PageRecord] = field(default_factory=list)
    frames: Sequence[FrameSignal] = ()
    findings: list[Finding] = field(default_factory=list)
    pages_in_document: int | None = None  # known only to the sender
    remote_ident: str = ""
    # What came beside the idents: "subaddress", "polling_address", "polled_subaddress",
    # "caller_number" and "caller_name". Never a password.
    addressing: dict[str, str] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    dry_run: bool = False  # nothing was dialled, and the figures are those expected
    dialled: str = ""  # the number as it was given to the modem
    pages_left: str = ""  # those that `send` did not get confirmed, as `--pages` takes them
    # One for each of `pages`, if they were received. Each is decoded when it is asked for.
    images: Sequence[Image] = field(default_factory=list, compare=False)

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
    shown = frame.octets[: _public_octets(frame)]
    record: dict[str, object] = {
        "t": round(frame.t, 3),
        "from": frame.side.value,
        "name": frame_name(frame.octets) if frame.good else "damaged",
        "hex": shown.hex(),
    }
    if withheld := len(frame.octets) - len(shown):
        record["withheld"] = withheld
    return record if frame.good else record | {"bad_fcs": True}


def _public_octets(signal: FrameSignal) -> int:
    """Results go into logs, so they hold no password and no page. A damaged frame may be either."""
    frame = Frame.parse(signal.octets) if signal.good else None
    if frame is None or frame.fcf in PASSWORD_FRAMES or not isinstance(frame.fcf, Fcf):
        return FRAME_HEAD
    return FRAME_HEAD + 1 if frame.fcf is Fcf.FCD else len(signal.octets)  # with its number
