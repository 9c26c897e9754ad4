"""The hang-up status codes of +FHS and +FHNG.

Both dialects write a code with the same digits, except that the draft's 100 to 119 are T.32's A0
to BF. Codes here are the draft's. Those for a hang-up (DCN) also stand for a damaged frame.
"""

from __future__ import annotations

import re
from enum import IntEnum

from faxemu.modem.class2.dialect import Dialect
from faxemu.t30.result import Outcome


class Hangup(IntEnum):
    """A code, the outcome that it stands for, and what it means."""

    outcome: Outcome
    text: str

    NORMAL = 0, Outcome.OK, "the call ended normally"
    NO_HANDSHAKE = 1, Outcome.NO_FAX, "the caller was no fax machine"
    ABORTED = 2, Outcome.MODEM_FAILED, "the modem aborted the call"
    NO_LOOP_CURRENT = 3, Outcome.NO_DIAL_TONE, "the line is dead"
    NO_ANSWER = 4, Outcome.NO_ANSWER, "nobody answered"
    NO_CED = 5, Outcome.NO_FAX, "the call was answered, but not by a fax machine"

    PHASE_A = 10, Outcome.NO_CARRIER, "the call could not be set up"
    NO_DIS = 11, Outcome.NO_FAX, "no fax machine was heard in time"

    SEND_PHASE_B = 20, Outcome.PROTOCOL_ERROR, "the negotiation failed"
    INCOMPATIBLE = 21, Outcome.INCOMPATIBLE, "the far end cannot receive, or has nothing to send"
    DCN_FOR_DIS = 22, Outcome.DISCONNECTED, "the far end hung up at once"
    INVALID_FOR_DIS = 23, Outcome.PROTOCOL_ERROR, "the far end began with an invalid command"
    DCN_FOR_DCS = 24, Outcome.DISCONNECTED, "the far end hung up during training"
    DCS_UNANSWERED = 25, Outcome.NO_RESPONSE, "the far end did not answer our training"
    DCS_IGNORED = 26, Outcome.NO_RESPONSE, "the far end did not hear our training"
    TRAINING_FAILED = 27, Outcome.TRAINING_FAILED, "training failed at every rate"
    INVALID_FOR_DCS = 28, Outcome.PROTOCOL_ERROR, "the far end gave a wrong answer to training"

    SEND_PHASE_C = 40, Outcome.TOO_MANY_ERRORS, "the page could not be sent"
    BAD_IMAGE = 41, Outcome.MODEM_FAILED, "the modem could not read the page data"
    BAD_CONVERSION = 42, Outcome.MODEM_FAILED, "the modem could not convert the page"
    UNDERFLOW = 43, Outcome.MODEM_FAILED, "the modem ran out of page data"
    BAD_DLE = 44, Outcome.MODEM_FAILED, "the modem met an unknown DLE code in the page"
    BAD_ROW_LENGTH = 45, Outcome.MODEM_FAILED, "the modem found a row of the wrong length"
    BAD_PAGE_LENGTH = 46, Outcome.MODEM_FAILED, "the modem found the page too long"
    BAD_CODING = 47, Outcome.MODEM_FAILED, "the modem found the page in the wrong coding"

    SEND_PHASE_D = 50, Outcome.PROTOCOL_ERROR, "the exchange after the page failed"
    DCN_FOR_PAGE = 51, Outcome.DISCONNECTED, "the far end hung up after a page"
    MPS_UNANSWERED = 52, Outcome.NO_RESPONSE, "the far end stopped answering after a page"
    INVALID_FOR_MPS = 53, Outcome.PROTOCOL_ERROR, "the far end gave a wrong answer to a page"
    EOP_UNANSWERED = 54, Outcome.NO_RESPONSE, "the far end did not answer the last page"
    INVALID_FOR_EOP = 55, Outcome.PROTOCOL_ERROR, "the answer to the last page was wrong"
    EOM_UNANSWERED = 56, Outcome.NO_RESPONSE, "the far end stopped answering after a page"
    INVALID_FOR_EOM = 57, Outcome.PROTOCOL_ERROR, "the far end gave a wrong answer to a page"
    SEND_INTERRUPTED = 58, Outcome.PAGE_REJECTED, "the call ended at a request for an operator"

    RECEIVE_PHASE_B = 70, Outcome.PROTOCOL_ERROR, "the negotiation failed"
    NO_DCS = 71, Outcome.NO_RESPONSE, "the far end did not answer our offer"
    DCN_FOR_OFFER = 72, Outcome.DISCONNECTED, "the sender hung up before a page"
    NO_PAGE = 73, Outcome.NO_COMMAND, "the sender fell silent before a page"
    SILENT_AFTER_EOM = 74, Outcome.NO_COMMAND, "the sender fell silent between two documents"

    RECEIVE_PHASE_C = 90, Outcome.PAGE_DAMAGED, "the page could not be received"
    NO_EOL = 91, Outcome.PAGE_DAMAGED, "the page data has no rows"
    BAD_FRAMES = 92, Outcome.TOO_MANY_ERRORS, "ECM frames stayed damaged"
    OVERFLOW = 93, Outcome.MODEM_FAILED, "the modem's buffer overflowed"
    DRAFT_BAD_FRAMES = 94, Outcome.TOO_MANY_ERRORS, "ECM frames stayed damaged"

    RECEIVE_PHASE_D = 100, Outcome.NO_COMMAND, "the exchange after the page failed"
    INVALID_RESPONSE = 101, Outcome.PROTOCOL_ERROR, "an invalid response came after the page"
    DCN_AFTER_PAGE = 102, Outcome.DISCONNECTED, "the sender hung up after a page"
    RECEIVE_INTERRUPTED = 103, Outcome.PAGE_DAMAGED, "the call ended at a request for an operator"

    UNKNOWN = 120, Outcome.MODEM_FAILED, "the modem hung up for a reason of its own"

    def __new__(cls, code: int, outcome: Outcome, text: str) -> Hangup:
        member = int.__new__(cls, code)
        member._value_, member.outcome, member.text = code, outcome, text
        return member

    @classmethod
    def parse(cls, text: str) -> Hangup:
        """A code that is not listed counts as the unspecified error of its phase."""
        match = re.fullmatch(r"0*(\d\d?|[AB]|)([0-9A-F])", text.strip().upper())
        if match is None:
            return cls.UNKNOWN
        tens = 10 * (int(match[1] or "0") if match[1] not in ("A", "B") else int(match[1], 16))
        code = tens + min(int(match[2], 16), 9)
        codes = {int(member): member for member in cls}
        phase = max(start for start in codes if start % 10 == 0 and start <= code)
        return codes.get(code) or (codes[phase] if phase or not code else cls.UNKNOWN)

    def written(self, dialect: Dialect) -> str:
        return str(int(self)) if dialect.is_draft else f"{self // 10:X}{self % 10}"
