"""The registry: every rule that a finding can name. `faxemu rules` lists it.

The terminal, the decoders, the analyser and the scenarios all use it, so one event has one name.
"""

from __future__ import annotations

import enum
from enum import StrEnum


class Severity(StrEnum):
    ERROR = "error"  # against the standard
    WARNING = "warning"  # trouble on the line, or a slip that most terminals tolerate
    NOTE = "note"  # harmless


ERROR, WARNING, NOTE = Severity
CONFIRMED = True  # the clause number was checked against the standard, or against notes on it

# Topics
FRAMES = "Frames"
SEQUENCE = "Sequence"
TIMING = "Timing"
NEGOTIATION = "Negotiation"
TRAINING = "Training"
ECM = "Error correction"
TRANSFER = "Page transfer"
V34 = "Super G3"
MODEM = "Modem"
THIS_END = "This end"
DIALLING = "Dialling"
SIP = "Signalling and media"
AUDIO = "Audio"
LOGS = "Logs"
REPLAY = "Replay"
DOCUMENTS = "Documents"
PAGES = "Pages"
T4 = "MH, MR and MMR"
JBIG = "JBIG and JBIG2"
JPEG = "JPEG and T.851"
T43 = "T.43 and T.45"
MRC = "MRC pages"
MRC_CODERS = "MRC coders"
MRC_LAYERS = "MRC stripes and layers"
MRC_MODE_4 = "MRC Mode 4"
MRCBW = "MRCbw"
DCS = "Pages against a DCS"
STORED = "Stored captures"


class Rule(StrEnum):
    """A requirement that a call, a page or a file can fail to meet. It equals its name."""

    topic: str
    severity: Severity
    clause: str  # such as "T.30 5.4.2"; empty if no standard has the requirement
    requirement: str  # what must or should hold, in lower case
    confirmed: bool

    def __new__(cls, name: str, *terms: object) -> Rule:
        rule = str.__new__(cls, name)
        rule._value_ = name
        return rule

    def __init__(
        self,
        name: str,
        topic: str = "",
        severity: Severity = WARNING,
        clause: str = "",
        requirement: str = "",
        confirmed: bool = False,
    ) -> None:
        self.topic, self.severity, self.clause = topic, severity, clause
        self.requirement, self.confirmed = requirement, confirmed

    @enum.property
    def name(self) -> str:
        """As in a finding's JSON, such as "bad-rows"."""
        return self._value_

    def to_json(self) -> dict[str, object]:
        terms = "name", "topic", "severity", "clause", "confirmed", "requirement"
        return {term: getattr(self, term) for term in terms}

    # fmt: off
    FRAME_DAMAGED = ("frame-damaged", FRAMES, WARNING, "T.30 5.3.7",
        "a frame should arrive with a correct FCS")
    OPTIONAL_FRAME_DAMAGED = ("optional-frame-damaged", FRAMES, WARNING, "T.30 5.3.7",
        "the frames before a final one should arrive whole too")
    MALFORMED_FRAME = ("malformed-frame", FRAMES, ERROR, "T.30 5.3",
        "a frame must begin with the address, a control field and an FCF", CONFIRMED)
    STRAY_OCTETS = ("stray-octets", FRAMES, ERROR, "T.30 5.3.5",
        "the control field must follow the address")
    UNKNOWN_FRAME = ("unknown-frame", FRAMES, WARNING, "T.30 5.3.6.1",
        "the FCF should be one that T.30 defines")
    FINAL_BIT = ("final-bit", FRAMES, ERROR, "T.30 5.3",
        "the last frame of a message, and no other, must be marked final", CONFIRMED)
    X_BIT = ("x-bit", FRAMES, WARNING, "T.30 5.3.6.1",
        "only the side that received the DIS should set X")
    FRAME_LENGTH = ("frame-length", FRAMES, ERROR, "T.30 5.3.6.2",
        "an information field must have its proper length")
    FRAME_TOO_LONG = ("frame-too-long", FRAMES, ERROR, "T.30 5.3",
        "no frame may last over 3.45 s", CONFIRMED)
    IDENT_CHARACTERS = ("ident-characters", FRAMES, NOTE, "T.30 5.3.6.2.4",
        "an ident should hold only digits, spaces and a plus sign")
    ECHO = ("echo", FRAMES, NOTE, "T.30 5.4.1", "a terminal should not hear its own frames")

    UNEXPECTED_RESPONSE = ("unexpected-response", SEQUENCE, ERROR, "T.30 5.4.1",
        "a command must draw one of its own responses")
    STALE_RESPONSE = ("stale-response", SEQUENCE, ERROR, "T.30 A.4.4",
        "PPS must not draw the CFR or CTR that went before its block")
    DIS_AFTER_PAGE = ("dis-after-page", SEQUENCE, ERROR, "T.30 5.4.1",
        "a page must draw a response, not a new DIS")
    UNPROMPTED_RESPONSE = ("unprompted-response", SEQUENCE, WARNING, "T.30 5.4.1",
        "a response should follow a command")
    UNEXPECTED_FRAME = ("unexpected-frame", SEQUENCE, ERROR, "T.30 5.2",
        "the sender must follow the procedure for that response")
    UNEXPECTED_PAGE = ("unexpected-page", SEQUENCE, ERROR, "T.30 5.2",
        "page data must wait until the receiver has asked for it")
    PAGE_MISSING = ("page-missing", SEQUENCE, WARNING, "T.30 5.2",
        "page data should come before the command that ends it")
    NO_RESPONSE = ("no-response", SEQUENCE, WARNING, "T.30 5.4.2",
        "every command should be answered", CONFIRMED)
    COMMAND_REPEATED = ("command-repeated", SEQUENCE, WARNING, "T.30 5.4.2",
        "a command should come again only if its answer was lost", CONFIRMED)
    TOO_MANY_TRIES = ("too-many-tries", SEQUENCE, ERROR, "T.30 5.4.2",
        "after three tries the next signal must be DCN", CONFIRMED)
    TOO_FEW_TRIES = ("too-few-tries", SEQUENCE, WARNING, "T.30 5.4.2",
        "an unanswered command should be tried three times", CONFIRMED)
    REPEAT_REQUESTED = ("repeat-requested", SEQUENCE, WARNING, "T.30 5.3.6.1.8",
        "a command should be understood the first time")
    PROCEDURE_INTERRUPT = ("procedure-interrupt", SEQUENCE, NOTE, "T.30 5.3.6.1.7",
        "an automatic call has no need of an operator")
    CRP_AFTER_CRP = ("crp-after-crp", SEQUENCE, ERROR, "T.30 5.3.6.1.8",
        "CRP must not be answered with CRP")
    ENDLESS_LOOP = ("endless-loop", SEQUENCE, ERROR, "T.30 5.2",
        "a call must get further within 24 rounds of one command")
    NO_DCN = ("no-dcn", SEQUENCE, WARNING, "T.30 5.3.6.1.8", "a call should end with DCN")
    SIGNAL_AFTER_DCN = ("signal-after-dcn", SEQUENCE, WARNING, "T.30 5.3.6.1.8",
        "nothing should follow a terminal's own DCN")

    CNG_LENGTH = ("cng-length", TIMING, WARNING, "T.30 4",
        "CNG should last 0.5 s, within 15 %", CONFIRMED)
    CED_LENGTH = ("ced-length", TIMING, WARNING, "T.30 4", "CED should last 2.6 to 4 s", CONFIRMED)
    PREAMBLE_TOO_SHORT = ("preamble-too-short", TIMING, ERROR, "T.30 5.3",
        "the preamble must last at least 0.85 s", CONFIRMED)
    PREAMBLE_TOO_LONG = ("preamble-too-long", TIMING, WARNING, "T.30 5.3",
        "the preamble should last at most 1.15 s", CONFIRMED)
    GAP_TOO_SHORT = ("gap-too-short", TIMING, ERROR, "T.30 5, Notes 3 and 4",
        "carriers must be at least 55 ms apart", CONFIRMED)
    GAP_TOO_LONG = ("gap-too-long", TIMING, WARNING, "T.30 5, Notes 3 and 4",
        "carriers should be at most 95 ms apart", CONFIRMED)
    TURNAROUND_TOO_SHORT = ("turnaround-too-short", TIMING, WARNING, "T.30 5.3.2.4",
        "the line should be quiet for 55 ms before a reply", CONFIRMED)
    COLLISION = ("collision", TIMING, WARNING, "T.30 5.4.1", "only one side should send at a time")
    T4_TOO_SHORT = ("t4-too-short", TIMING, ERROR, "T.30 5.4.3",
        "a command must be given 2.55 s for its answer (T4)", CONFIRMED)
    T4_TOO_LONG = ("t4-too-long", TIMING, WARNING, "T.30 5.4.3",
        "even a manual terminal should try again after 5.2 s (T4)", CONFIRMED)
    RESPONSE_TOO_LATE = ("response-too-late", TIMING, WARNING, "T.30 5.4.2",
        "a response should begin within 1.5 s", CONFIRMED)
    COMMAND_TOO_LATE = ("command-too-late", TIMING, ERROR, "T.30 5.4.3",
        "the sender must go on within 5 s, before T2 runs out", CONFIRMED)
    T2_TOO_SHORT = ("t2-too-short", TIMING, ERROR, "T.30 5.4.3",
        "the receiver must wait 5 s for a command (T2)", CONFIRMED)
    T1_TOO_LONG = ("t1-too-long", TIMING, ERROR, "T.30 5.4.3",
        "DIS must stop after 40 s (T1)", CONFIRMED)
    T1_TOO_SHORT = ("t1-too-short", TIMING, WARNING, "T.30 5.4.3",
        "DIS should go on for 30 s (T1)", CONFIRMED)
    T5_TOO_LONG = ("t5-too-long", TIMING, ERROR, "T.30 5.4.3",
        "the sender must give up on a busy receiver after 65 s (T5)", CONFIRMED)
    T5_TOO_SHORT = ("t5-too-short", TIMING, ERROR, "T.30 5.4.3",
        "the sender must wait 55 s for a busy receiver (T5)", CONFIRMED)

    DIS_INVALID = ("dis-invalid", NEGOTIATION, WARNING, "T.30 Table 2",
        "an offer should use valid codes and combinations", CONFIRMED)
    DIS_TOO_SHORT = ("dis-too-short", NEGOTIATION, ERROR, "T.30 Table 2",
        "a DIS or DTC must reach as far as its data rates", CONFIRMED)
    DIS_CHANGED = ("dis-changed", NEGOTIATION, WARNING, "T.30 5.4.2",
        "a DIS that is repeated should offer the same")
    DIS_SHORTENED = ("dis-shortened", NEGOTIATION, NOTE, "",
        "a sender should answer a DIS of any length")
    DCS_INVALID = ("dcs-invalid", NEGOTIATION, ERROR, "T.30 Table 2",
        "a DCS must use valid codes and order reception", CONFIRMED)
    RESERVED_BITS = ("reserved-bits", NEGOTIATION, NOTE, "T.30 Table 2",
        "reserved bits should be 0", CONFIRMED)
    DCS_OUTSIDE_DIS = ("dcs-outside-dis", NEGOTIATION, ERROR, "T.30 5.3.6.2.2",
        "a DCS must select only what the DIS or DTC offered")
    DCS_WITHOUT_ECM = ("dcs-without-ecm", NEGOTIATION, ERROR, "T.30 Table 2",
        "that coding must go with error correction (bit 27)", CONFIRMED)
    POLL_NOT_OFFERED = ("poll-not-offered", NEGOTIATION, WARNING, "T.30 Table 2",
        "DTC should follow only a DIS with bit 9 set", CONFIRMED)
    FRAME_NOT_OFFERED = ("frame-not-offered", NEGOTIATION, WARNING, "T.30 5.3.6.1.3",
        "an optional frame should be sent only if invited")

    TCF_MISSING = ("tcf-missing", TRAINING, ERROR, "T.30 5.3.6", "TCF must follow DCS", CONFIRMED)
    TCF_TOO_SHORT = ("tcf-too-short", TRAINING, ERROR, "T.30 5.3.6",
        "TCF must last at least 1.35 s", CONFIRMED)
    TCF_TOO_LONG = ("tcf-too-long", TRAINING, ERROR, "T.30 5.3.6",
        "TCF must last at most 1.65 s", CONFIRMED)
    TCF_ERRORS = ("tcf-errors", TRAINING, WARNING, "T.30 5.3.6",
        "TCF should arrive as nothing but zeros", CONFIRMED)
    TRAINING_FAILED = ("training-failed", TRAINING, WARNING, "T.30 5.3.6",
        "the line should carry the selected rate", CONFIRMED)
    BAD_TCF_ACCEPTED = ("bad-tcf-accepted", TRAINING, WARNING, "T.30 5.3.6.1.4",
        "a TCF that is mostly errors should draw FTT")
    GOOD_TCF_REFUSED = ("good-tcf-refused", TRAINING, WARNING, "T.30 5.3.6.1.4",
        "a clean TCF should draw CFR, unless it was damaged further on")
    WRONG_CARRIER = ("wrong-carrier", TRAINING, ERROR, "T.30 5.3.6.2.2",
        "the carrier must be the one that DCS or CTC named")
    SHORT_TRAINING = ("short-training", TRAINING, ERROR, "T.30 5.1",
        "V.17 must train long for TCF and after CTC")
    LONG_TRAINING = ("long-training", TRAINING, WARNING, "T.30 5.1",
        "V.17 should train short for page data")

    PAGE_COMMAND_IN_ECM = ("page-command-in-ecm", ECM, ERROR, "T.30 A.4.3",
        "with ECM a page must end in PPS")
    PPS_INVALID = ("pps-invalid", ECM, ERROR, "T.30 A.4.3",
        "PPS must name a page command or none, and needs ECM")
    FCD_WRONG_LENGTH = ("fcd-wrong-length", ECM, ERROR, "T.4 A.3.6.2",
        "only a block's last frame may be short, and none long")
    FCD_WITHOUT_NUMBER = ("fcd-without-number", ECM, ERROR, "T.4 A.3.6.2",
        "an FCD frame must have a frame number")
    FCD_ORDER = ("fcd-order", ECM, WARNING, "T.4 A.3.6.2", "frames should go in rising order")
    RCP_COUNT = ("rcp-count", ECM, WARNING, "T.4 A.3.8", "three RCP frames should end a block")
    PPS_FRAME_COUNT = ("pps-frame-count", ECM, ERROR, "T.30 A.4.3",
        "PPS must count the frames of its block")
    PPS_COUNTERS = ("pps-counters", ECM, ERROR, "T.30 A.4.3",
        "PPS must count pages and blocks on from 0")
    PAGE_BOUNDARY_DROPPED = ("page-boundary-dropped", ECM, ERROR, "T.30 A.4.3",
        "every PPS for one block must name the same page command")
    PAGE_RESTARTED = ("page-restarted", ECM, NOTE, "T.30 A.4.3",
        "a page should go on from the block that was last confirmed")
    FRAMES_MISSING = ("frames-missing", ECM, WARNING, "T.30 A.1.3",
        "every frame that PPS counts should have arrived")
    FRAMES_RESENT = ("frames-resent", ECM, WARNING, "T.30 A.1.3",
        "a block should arrive whole the first time")
    PPR_INVALID = ("ppr-invalid", ECM, ERROR, "T.30 A.4.4",
        "a PPR must ask for at least one frame of the block")
    PPR_INCOMPLETE = ("ppr-incomplete", ECM, ERROR, "T.30 A.4.4",
        "a PPR must ask for every frame that is missing")
    RESEND_INCOMPLETE = ("resend-incomplete", ECM, WARNING, "T.30 A.1.3",
        "every frame that a PPR asks for should come again")
    RESEND_DIFFERS = ("resend-differs", ECM, ERROR, "T.30 A.1.3",
        "a frame that is sent again must be unchanged")
    INCOMPLETE_BLOCK_CONFIRMED = ("incomplete-block-confirmed", ECM, ERROR, "T.30 A.1.3",
        "MCF must wait until a block is complete")
    CTC_MISSING = ("ctc-missing", ECM, WARNING, "T.30 A.1.3",
        "the fourth PPR for a block should draw CTC or EOR")
    CTC_INVALID = ("ctc-invalid", ECM, ERROR, "T.30 A.4.1", "CTC must name a rate that was offered")
    BLOCK_ABANDONED = ("block-abandoned", ECM, WARNING, "T.30 A.4.3",
        "a block should be corrected, not given up")

    CARRIER_RESTARTED = ("carrier-restarted", TRANSFER, WARNING, "T.30 5.1",
        "a page or block should come on one unbroken carrier")
    CARRIER_LOST = ("carrier-lost", TRANSFER, WARNING, "T.4 4.1.4, A.3.8",
        "the carrier should last until RTC or RCP")
    CARRIER_ENDLESS = ("carrier-endless", TRANSFER, ERROR, "T.4 3.2",
        "a row must end within 13 s, and a page must end", CONFIRMED)
    PAGE_CUT_SHORT = ("page-cut-short", TRANSFER, WARNING, "T.4 4.1.4",
        "a page should be heard to its end")
    PAGE_DATA_LOST = ("page-data-lost", TRANSFER, WARNING, "",
        "all that a carrier brings should be rows of the page")
    PAGE_IN_DOUBT = ("page-in-doubt", TRANSFER, WARNING, "T.30 5.4.2",
        "a repeated MPS should come too soon for an unheard page to lie before it")
    POSSIBLE_DUPLICATE = ("possible-duplicate", TRANSFER, WARNING, "T.30 5.4.2",
        "a page that was confirmed should not be sent again")
    NOISE_AFTER_PAGE = ("noise-after-page", TRANSFER, NOTE, "T.4 4.1.4",
        "the data should stop soon after RTC or RCP")
    PAGE_UNFINISHED = ("page-unfinished", TRANSFER, WARNING, "T.30 5.2",
        "a call should not end in the middle of a page")
    LINE_TIME = ("line-time", TRANSFER, ERROR, "T.4 3.1",
        "each row must fill the minimum line time", CONFIRMED)
    PAGE_REJECTED = ("page-rejected", TRANSFER, WARNING, "T.30 5.3.6.1.7",
        "a page should arrive well enough to be confirmed")
    BAD_PAGE_CONFIRMED = ("bad-page-confirmed", TRANSFER, WARNING, "T.30 5.3.6.1.7",
        "a badly damaged page should draw RTN")
    GOOD_PAGE_REJECTED = ("good-page-rejected", TRANSFER, WARNING, "T.30 5.3.6.1.7",
        "a flawless page should be confirmed, unless it was damaged further on")

    V34_WITHOUT_ECM = ("v34-without-ecm", V34, ERROR, "T.30 F.3",
        "a DIS or DTC on V.34 must offer ECM", CONFIRMED)
    V34_DCS_RATE = ("v34-dcs-rate", V34, WARNING, "T.30 Table 2, Note 33",
        "on V.34, bits 11 to 14 of a DCS should be 0", CONFIRMED)
    V34_CTC = ("v34-ctc", V34, ERROR, "T.30 F.3.4.5", "CTC must not be used on V.34", CONFIRMED)
    V34_RATE_CHANGED = ("v34-rate-changed", V34, NOTE, "T.30 F.3.4.1",
        "the line should bear one rate", CONFIRMED)
    V34_RETRAIN = ("v34-retrain", V34, WARNING, "V.34 12.8",
        "the modems should keep their control channel")
    V34_START_UP_FAILED = ("v34-start-up-failed", V34, WARNING, "V.34 11 and 12",
        "the modems should get through the four phases of their start-up")

    MODEM_ERROR = ("modem-error", MODEM, WARNING, "T.31 8.3", "a transmission should end with OK")
    MODEM_SEND_FAILED = ("modem-send-failed", MODEM, WARNING, "T.31 8.3.3",
        "the modem should send all that it is given", CONFIRMED)
    MODEM_UNDERRUN = ("modem-underrun", MODEM, WARNING, "T.31 8.3.3",
        "sending should last as long as its data", CONFIRMED)
    ANSWER_MISSED = ("answer-missed", MODEM, WARNING, "T.31 7.1",
        "the modem should answer at the first ATA", CONFIRMED)
    MODEM_ABORT_IGNORED = ("modem-abort-ignored", MODEM, WARNING, "T.31 8.3.4",
        "any character should end a command that listens", CONFIRMED)
    LINE_NEVER_QUIET = ("line-never-quiet", MODEM, WARNING, "T.31 8.3.2",
        "+FRS should report silence on a quiet line")
    NEEDS_CLASS_1 = ("needs-class-1", MODEM, NOTE, "",
        "the modem's class should carry every coding of the profile")
    MODEM_MISCOUNTED = ("modem-miscounted", MODEM, WARNING, "",
        "a Class 2 modem's row count should be that of the decoded page")
    MODEM_HID_BAD_ROWS = ("modem-hid-bad-rows", MODEM, WARNING, "",
        "a Class 2 modem should have no bad rows to take out")
    MODEM_OVERFLOW = ("modem-overflow", MODEM, WARNING, "",
        "a Class 2 modem should lose no octets from its buffer")

    PAGE_NOT_READY = ("page-not-ready", THIS_END, WARNING, "",
        "a page should be coded by the time that the receiver is ready")
    DCN_NOT_SENT = ("dcn-not-sent", THIS_END, WARNING, "",
        "this end should be able to send its DCN")
    REDIALLED = ("redialled", THIS_END, NOTE, "", "the first dialling should reach a fax machine")
    IDENT_TRANSLITERATED = ("ident-transliterated", THIS_END, NOTE, "T.30 5.3.6.2.4",
        "this end's ident should be ASCII")
    NO_RECORD = ("no-record", THIS_END, WARNING, "",
        "the record of a call should be written beside its pages")

    BUSY = ("busy", DIALLING, NOTE, "", "the number should be free")
    NO_DIAL_TONE = ("no-dial-tone", DIALLING, NOTE, "", "the line should give a dial tone")
    NO_ANSWER = ("no-answer", DIALLING, NOTE, "", "the call should be answered")
    CALL_REJECTED = ("call-rejected", DIALLING, NOTE, "", "the network should put the call through")
    NO_CARRIER = ("no-carrier", DIALLING, NOTE, "", "a fax terminal should answer")

    HANG_UP = ("hang-up", SIP, NOTE, "RFC 3261 15", "BYE should wait for the end of the fax")
    T38_REFUSED = ("t38-refused", SIP, NOTE, "T.38 Annex D", "an offer of T.38 should be accepted")
    T38_UNANSWERED = ("t38-unanswered", SIP, WARNING, "RFC 3261 14.2",
        "a re-INVITE should get a final response")
    MEDIA_MISDIRECTED = ("media-misdirected", SIP, WARNING, "RFC 3264 6.1",
        "media should go to the address and port in the other side's SDP, and reach it there")
    ONE_WAY_MEDIA = ("one-way-media", SIP, WARNING, "", "media should flow both ways")
    COMPRESSING_CODEC = ("compressing-codec", SIP, WARNING, "", "a fax should go as T.38 or G.711")
    LOSS_BEYOND_REDUNDANCY = ("loss-beyond-redundancy", SIP, NOTE, "T.38 9.1",
        "redundancy or parity should make good every packet that is lost")
    RTP_CLOCK_SLIP = ("rtp-clock-slip", SIP, NOTE, "RFC 3550 5.1",
        "RTP timestamps should keep step with real time")

    T38_OTHER_SYNTAX = ("t38-other-syntax", SIP, WARNING, "T.38 Annex A",
        "packets should be in the syntax of the version that was agreed")
    RTP_LOST = ("rtp-lost", SIP, NOTE, "RFC 3550", "every packet of sound should arrive in time")
    LINE_STALLED = ("line-stalled", SIP, WARNING, "", "this computer should keep up with the call")

    TRAINING_BAD = ("training-bad", AUDIO, NOTE, "",
        "a training should arrive clean enough for its rate")
    LINE_HIT = ("line-hit", AUDIO, NOTE, "", "a carrier should go undisturbed")
    STRAY_CARRIER = ("stray-carrier", AUDIO, NOTE, "",
        "a fast carrier should come only within a call")
    CLIPPING = ("clipping", AUDIO, NOTE, "",
        "the sound should stay within the range of the recording")
    LEVEL_LOW = ("level-low", AUDIO, NOTE, "", "a signal should arrive at -43 dBm0 or more")
    TONE_OFF_FREQUENCY = ("tone-off-frequency", AUDIO, NOTE, "T.30 4.1",
        "CED should be within 15 Hz, and CNG within 38")
    CARRIER_OFFSET = ("carrier-offset", AUDIO, NOTE, "", "a carrier should arrive within 7 Hz")
    CLOCK_ERROR = ("clock-error", AUDIO, NOTE, "", "a modem's clock should be within 0.01 %")

    LOGGED_FAILURE = ("logged-failure", LOGS, NOTE, "", "a program should have no failure to log")
    NOTHING_SENT = ("nothing-sent", LOGS, NOTE, "",
        "a caller that accepts the offer should have a page to send")

    DEPARTURE = ("departure", REPLAY, WARNING, "", "a replayed call should go as its record did")

    DOCUMENT_DAMAGED = ("document-damaged", DOCUMENTS, ERROR, "",
        "all that a page draws should be in its file, and sound")
    FONT_MISSING = ("font-missing", DOCUMENTS, ERROR, "",
        "every character should have a font that can draw it")
    PLACEHOLDER_PAGE = ("placeholder-page", DOCUMENTS, ERROR, "",
        "a PDF file should not be a dynamic XFA form or a portfolio")
    DOCUMENT_REPAIRED = ("document-repaired", DOCUMENTS, WARNING, "T.4 4.1",
        "a fax file should have no damaged rows")
    ENCODING_GUESSED = ("encoding-guessed", DOCUMENTS, WARNING, "",
        "a text file should be Unicode, or plainly Western")
    PRINT_TOO_FAINT = ("print-too-faint", DOCUMENTS, WARNING, "",
        "print should stand out from the grain of its paper")
    PRINT_TOO_SMALL = ("print-too-small", DOCUMENTS, WARNING, "",
        "type should be at least 9 pixels in size")
    ANNOTATION_LEFT_OUT = ("annotation-left-out", DOCUMENTS, NOTE, "",
        "a PDF page should have no hidden annotation, pop-up note or attachment")

    UNDECODABLE_PAGE = ("undecodable-page", PAGES, ERROR, "T.4 4",
        "a page must be in the coding that the DCS selected")
    WRONG_CODING = ("wrong-coding", PAGES, ERROR, "T.30 Table 2",
        "a page must have the coding of the DCS")
    WRONG_WIDTH = ("wrong-width", PAGES, ERROR, "T.30 Table 2",
        "a page must have the width of the DCS")
    WRONG_RESOLUTION = ("wrong-resolution", PAGES, ERROR, "T.30 Table 2",
        "a page must have the resolution of the DCS")
    WRONG_BIT_ORDER = ("wrong-bit-order", PAGES, ERROR, "T.4 4.1, T.44 9.1",
        "code words must go first bit first")
    WRONG_BYTE_ORDER = ("wrong-byte-order", PAGES, ERROR, "T.44 9.1, T.81 B.1.1.1",
        "a length or size must have its most significant octet first")
    NO_MAGIC_NUMBER = ("no-magic-number", PAGES, ERROR, "T.44 9.2.1, T.81 B.2.1",
        "a stream must begin with the magic number of its coding")
    BAD_ROWS = ("bad-rows", PAGES, WARNING, "T.4 4.1",
        "every row should decode to the width of the page")
    NO_FIRST_EOL = ("no-first-eol", PAGES, WARNING, "T.4 4.1.2",
        "an EOL should precede the first row")
    EXTRA_EOLS = ("extra-eols", PAGES, WARNING, "T.4 4.1.2", "one EOL should follow each row")
    NO_RTC = ("no-rtc", PAGES, WARNING, "T.4 4.1.4", "RTC should end a page")
    SHORT_RTC = ("short-rtc", PAGES, WARNING, "T.4 4.1.4", "RTC should have six EOLs")
    NO_EOFB = ("no-eofb", PAGES, WARNING, "T.6 2.4.1", "EOFB should end an MMR page")
    JUNK_AFTER_PAGE = ("junk-after-page", PAGES, WARNING, "T.4 A.3.6.2",
        "only zeros should pad the last frame")
    LEADING_NOISE = ("leading-noise", PAGES, NOTE, "T.4 4.1.2",
        "only ones or fill should precede the first EOL")
    CODED_STREAM = ("coded-stream", PAGES, ERROR, "T.4 Annexes E to H",
        "the stream must keep to the standard of its coding")
    PAGE_TOO_LONG = ("page-too-long", PAGES, WARNING, "T.30 Table 2",
        "a page should be no longer than the DCS says")
    MRC_STREAM = ("mrc-stream", PAGES, ERROR, "T.44, T.4 Annex H",
        "an MRC page must keep to its standards and to the DCS")

    NO_ROWS = ("no-rows", T4, ERROR, "T.4 4, T.6 2", "a page must have rows")
    MISSING_ROWS = ("missing-rows", T4, ERROR, "T.4 4, T.6 2",
        "the data must have as many rows as its header says")
    ROWS_LOST = ("rows-lost", T4, WARNING, "T.4 4.1.2",
        "noise should not take the place of rows and their EOLs")
    TOO_MANY_ROWS = ("too-many-rows", T4, WARNING, "a limit of faxemu",
        "a page should have few enough rows to be decoded")

    JBIG_UNDECODABLE = ("jbig-undecodable", JBIG, ERROR, "T.85, T.82 6.2",
        "JBIG data must have a header and a row")
    JBIG_NOT_T85 = ("jbig-not-t85", JBIG, ERROR, "T.85 Table 1",
        "the header must keep to the profile for fax")
    JBIG_CUT_SHORT = ("jbig-cut-short", JBIG, ERROR, "T.85, T.82 6.2",
        "the data must have every stripe")
    JBIG_ABORT = ("jbig-abort", JBIG, ERROR, "T.85, T.82 6.2",
        "the sender must not end the image with ABORT")
    JBIG_BAD_MARKER = ("jbig-bad-marker", JBIG, ERROR, "T.85, T.82 6.2",
        "every marker must be one of JBIG's")
    JBIG_DAMAGED = ("jbig-damaged", JBIG, ERROR, "T.85, T.82 6.2",
        "a stripe must use up its coded data")
    JBIG_BAD_ATMOVE = ("jbig-bad-atmove", JBIG, ERROR, "T.85, T.82 6.2",
        "ATMOVE must stay in the row, and within MX")
    JBIG_BAD_NEWLEN = ("jbig-bad-newlen", JBIG, ERROR, "T.85, T.82 6.2",
        "NEWLEN needs VLENGTH, and must shorten the image")
    JBIG2_DAMAGED = ("jbig2-damaged", JBIG, ERROR, "T.88 7",
        "every segment must be whole and valid")
    JBIG2_LIMIT = ("jbig2-limit", JBIG, WARNING, "a limit of faxemu",
        "a page should be small enough to be decoded")

    JPEG_UNDECODABLE = ("jpeg-undecodable", JPEG, ERROR, "T.4 Annex E, T.81 B",
        "the data must have a frame and a block")
    JPEG_PROCESS = ("jpeg-process", JPEG, ERROR, "T.4 Annex E",
        "JPEG must be sequential Huffman, 4:1:1 or 1:1:1")
    JPEG_PRECISION = ("jpeg-precision", JPEG, ERROR, "T.851 8.2",
        "without T.851, the DCT must have 8 or 12 bits", CONFIRMED)
    JPEG_RESOLUTION = ("jpeg-resolution", JPEG, ERROR, "T.4 E.6.5",
        "the resolution must be a square one of T.30", CONFIRMED)
    JPEG_COMPONENTS = ("jpeg-components", JPEG, NOTE, "T.851 7",
        "only one or three components have a meaning as colours", CONFIRMED)
    T851_HUFFMAN = ("t851-huffman", JPEG, ERROR, "T.851 9",
        "Huffman coding must not follow the JPG segment", CONFIRMED)
    JPEG_NO_G3FAX0 = ("jpeg-no-g3fax0", JPEG, ERROR, "T.4 Annex E",
        "CIELAB data must have a G3FAX0 segment")
    JPEG_BAD_GAMUT = ("jpeg-bad-gamut", JPEG, ERROR, "T.4 E.6.6",
        "G3FAX1 must give ranges above 0", CONFIRMED)
    JPEG_BAD_ILLUMINANT = ("jpeg-bad-illuminant", JPEG, ERROR, "T.4 E.6.7",
        "G3FAX2 must give a known illuminant", CONFIRMED)
    JPEG_NO_DHT = ("jpeg-no-dht", JPEG, ERROR, "T.4 Annex E, T.81 B",
        "Huffman tables must be sent, unless the DCS has bit 70")
    JPEG_NO_DQT = ("jpeg-no-dqt", JPEG, ERROR, "T.4 Annex E, T.81 B",
        "quantisation tables must be sent")
    JPEG_NO_HEIGHT = ("jpeg-no-height", JPEG, ERROR, "T.4 Annex E, T.81 B",
        "the frame header or a DNL must give the height")
    JPEG_NO_EOI = ("jpeg-no-eoi", JPEG, ERROR, "T.4 Annex E, T.81 B", "an EOI must end the data")
    JPEG_STRAY_DATA = ("jpeg-stray-data", JPEG, ERROR, "T.4 Annex E, T.81 B",
        "only fill may stand between segments")
    JPEG_BAD_SEGMENT = ("jpeg-bad-segment", JPEG, ERROR, "T.4 Annex E, T.81 B",
        "every segment must be valid where it stands")
    JPEG_BAD_DATA = ("jpeg-bad-data", JPEG, ERROR, "T.4 Annex E, T.81 B",
        "a scan must hold valid codes for exactly its blocks")
    JPEG_TRUNCATED = ("jpeg-truncated", JPEG, ERROR, "T.4 Annex E, T.81 B",
        "the data must not stop inside a scan")
    JPEG_MISSING_SCAN = ("jpeg-missing-scan", JPEG, ERROR, "T.4 Annex E, T.81 B",
        "every component and level must be sent")

    T43_UNDECODABLE = ("t43-undecodable", T43, ERROR, "T.43 7",
        "the data must have a header and a row", CONFIRMED)
    T43_BAD_HEADER = ("t43-bad-header", T43, ERROR, "T.43 7.2",
        "the entries of the header must be whole and valid", CONFIRMED)
    T43_RESOLUTION = ("t43-resolution", T43, ERROR, "T.43 7.2.2.2",
        "the resolution must be 200, 300 or 400 dpi", CONFIRMED)
    T43_JBIG_HEADER = ("t43-jbig-header", T43, ERROR, "T.43 Table 7",
        "the JBIG header must have the values that are fixed", CONFIRMED)
    T43_BAD_PALETTE = ("t43-bad-palette", T43, ERROR, "T.43 7.2.2.4.1",
        "the palette must suit the image type and its planes", CONFIRMED)
    T43_BAD_INDEX = ("t43-bad-index", T43, ERROR, "T.43 6.2.2",
        "every index must be in the palette", CONFIRMED)
    T43_NO_END = ("t43-no-end", T43, ERROR, "T.43 7.1",
        "the ending marker must follow the image", CONFIRMED)
    T45_UNDECODABLE = ("t45-undecodable", T43, ERROR, "T.45",
        "a page must have a header and a value")
    T45_HEADER = ("t45-header", T43, ERROR, "T.45", "a list must have a valid header")
    T45_CUT_SHORT = ("t45-cut-short", T43, ERROR, "T.45",
        "the runs must hold as many values as the header says")
    T45_LONG_RUN = ("t45-long-run", T43, ERROR, "T.45",
        "the runs must hold no more values than the header says")

    MRC_UNREADABLE = ("mrc-unreadable", MRC, ERROR, "T.44 9.2.1",
        "a page must begin with a whole SOP", CONFIRMED)
    MRC_VERSION = ("mrc-version", MRC, ERROR, "T.44 9.2.1",
        "the version must be 0, 1 or 2", CONFIRMED)
    MRC_MODE = ("mrc-mode", MRC, ERROR, "T.44 9.2.1, B.6.2", "the mode must be 1 to 4", CONFIRMED)
    MRC_RESOLUTION = ("mrc-resolution", MRC, ERROR, "T.44 7.1",
        "a resolution must be one of the square ones of T.30", CONFIRMED)
    MRC_MASKLESS_RESOLUTION = ("mrc-maskless-resolution", MRC, ERROR, "T.44 9.2.1",
        "a page with no mask has its image's resolution", CONFIRMED)
    MRC_EMPTY = ("mrc-empty", MRC, ERROR, "T.44 9.2",
        "a page must have a width and stripes, and a stripe a height", CONFIRMED)
    MRC_NO_TN = ("mrc-no-tn", MRC, ERROR, "T.44 9.2.3",
        "the termination number must follow the SOP", CONFIRMED)
    MRC_SEGMENT_BEFORE_TN = ("mrc-segment-before-tn", MRC, ERROR, "T.44 9.2.2",
        "optional segments must follow the TN", CONFIRMED)
    MRC_NO_EOP = ("mrc-no-eop", MRC, ERROR, "T.44 9.4", "an EOP must end the page", CONFIRMED)
    MRC_DAMAGED = ("mrc-damaged", MRC, ERROR, "T.44 9.2",
        "a page must consist of marker segments and their coded data", CONFIRMED)
    MRC_TRUNCATED = ("mrc-truncated", MRC, ERROR, "T.44 9.3, A.9.5",
        "a layer must have all the octets that are announced", CONFIRMED)
    MRC_LENGTH = ("mrc-length", MRC, ERROR, "T.44 9.2",
        "the length of a segment must match its parameters", CONFIRMED)
    MRC_MARKER = ("mrc-marker", MRC, ERROR, "T.44 B.6.4.1",
        "an SDMc must be under APP13", CONFIRMED)
    MRC_RESERVED_SEGMENT = ("mrc-reserved-segment", MRC, ERROR, "T.44 9.2.2.3",
        "MRC5 to MRC8 are reserved", CONFIRMED)
    MRC_OPTIONAL_MISPLACED = ("mrc-optional-misplaced", MRC, ERROR, "T.44 9.2.2",
        "OMSg and OMSi must precede the first stripe", CONFIRMED)
    MRC_ENCODER_MISPLACED = ("mrc-encoder-misplaced", MRC, ERROR, "T.44 A.9.5",
        "encoder segments must lie between SLC and EOH", CONFIRMED)
    MRC_COLOUR_OPTION = ("mrc-colour-option", MRC, ERROR, "T.44 9.2.2, B.6.5",
        "a gamut or illuminant must be a valid one", CONFIRMED)
    MRC_LIMIT = ("mrc-limit", MRC, WARNING, "a limit of faxemu",
        "a page must be small enough to be checked")
    NO_BILEVEL_PART = ("no-bilevel-part", MRC, WARNING, "T.4 H.5.5.1",
        "a page for an MRCbw reader should have a mask", CONFIRMED)

    MRC_RESERVED_CODER = ("mrc-reserved-coder", MRC_CODERS, ERROR, "T.44 Tables 1 and 2",
        "reserved coder bits must be 0", CONFIRMED)
    MRC_NEEDS_MODE_4 = ("mrc-needs-mode-4", MRC_CODERS, ERROR, "T.44 Tables 1 and 2, B.6.2",
        "JBIG2, T.45 and SDMx need Mode 4", CONFIRMED)
    MRC_MASK_CODERS = ("mrc-mask-coders", MRC_CODERS, ERROR, "T.44 9.2.1",
        "the main mask has one coder, and no mask means none", CONFIRMED)
    MRC_CODER_UNNAMED = ("mrc-coder-unnamed", MRC_CODERS, ERROR, "T.44 9.5",
        "the SOP must name the coder of every layer", CONFIRMED)
    MRC_CODER_KIND = ("mrc-coder-kind", MRC_CODERS, ERROR, "T.4 H.1, T.44 3",
        "masks must be bi-level and images multi-level", CONFIRMED)
    MRC_CODER_UNUSED = ("mrc-coder-unused", MRC_CODERS, ERROR, "T.44 9.2.1",
        "the SOP must name no image coder if no image is coded", CONFIRMED)

    MRC_STRIPE_TYPE = ("mrc-stripe-type", MRC_LAYERS, ERROR, "T.44 9.3, Table 3",
        "the type of stripe must name the layers present", CONFIRMED)
    MRC_STRIPE_HEIGHT = ("mrc-stripe-height", MRC_LAYERS, ERROR, "T.44 A.9.3",
        "a stripe must be as high as its first layer", CONFIRMED)
    MRC_LAYER_COUNT = ("mrc-layer-count", MRC_LAYERS, ERROR, "T.4 H.5",
        "Modes 1 and 2 have layers 1 to 3 only", CONFIRMED)
    MRC_LAYER_ORDER = ("mrc-layer-order", MRC_LAYERS, ERROR, "T.44 A.8, T.4 H.6",
        "layers must come once each, as 2, 1, 3, 4, 5...", CONFIRMED)
    MRC_NO_MAIN_MASK = ("mrc-no-main-mask", MRC_LAYERS, ERROR, "T.44 9.3, A.9.3",
        "of two or more layers one must be the main mask", CONFIRMED)
    MRC_MAIN_MASK_SIZE = ("mrc-main-mask-size", MRC_LAYERS, ERROR, "T.44 7.2, 7.3",
        "the main mask must span its stripe", CONFIRMED)
    MRC_LAYER_OUTSIDE = ("mrc-layer-outside", MRC_LAYERS, ERROR, "T.44 7.2, 7.3",
        "a layer must lie within its stripe", CONFIRMED)
    MRC_LAYER_RESOLUTION = ("mrc-layer-resolution", MRC_LAYERS, ERROR, "T.44 7.1",
        "a layer's resolution must divide the main mask's", CONFIRMED)
    MRC_UNANNOUNCED_DATA = ("mrc-unannounced-data", MRC_LAYERS, ERROR, "T.44 A.9.5.1",
        "the SLC must say whether coded data follows")
    MRC_LAYER_SIZE = ("mrc-layer-size", MRC_LAYERS, ERROR, "T.44 A.9.5.1",
        "coded data must have the size that its header states")
    MRC_LAYER_SURPLUS = ("mrc-layer-surplus", MRC_LAYERS, ERROR, "T.44 A.9.5",
        "a layer's length must count its coded data alone", CONFIRMED)
    MRC_LAYER_LOST = ("mrc-layer-lost", MRC_LAYERS, ERROR, "T.44 9.5",
        "a layer must be in the coding that is named for it", CONFIRMED)
    MRC_LAYER_NUMBER = ("mrc-layer-number", MRC_LAYERS, ERROR, "T.44 A.8",
        "a stripe must have no layer 0, and no layer twice", CONFIRMED)

    MRC_SHARED_SCOPE = ("mrc-shared-scope", MRC_MODE_4, ERROR, "T.44 Table B.2",
        "the scope of shared data must be 0 to 3", CONFIRMED)
    MRC_SHARED_DISPOSITION = ("mrc-shared-disposition", MRC_MODE_4, ERROR, "T.44 Table B.3",
        "a disposition must be use, forget or both", CONFIRMED)
    MRC_SHARED_REDEFINED = ("mrc-shared-redefined", MRC_MODE_4, ERROR, "T.44 B.6.4.1",
        "an ID must not be assigned twice in a document", CONFIRMED)
    MRC_SHARED_MISSING = ("mrc-shared-missing", MRC_MODE_4, ERROR, "T.44 B.4",
        "shared data must be alive where it is used", CONFIRMED)
    MRC_JB2E = ("mrc-jb2e", MRC_MODE_4, ERROR, "T.44 B.6.3, T.4 H.5",
        "a JB2e must name the profile of each JBIG2 layer", CONFIRMED)
    MRC_JBIG2_TOOLS = ("mrc-jbig2-tools", MRC_MODE_4, WARNING, "T.44 B.5.1, T.89",
        "JBIG2 must keep to the profile that it names")
    MRC_JBIG2_UNRESTRICTED = ("mrc-jbig2-unrestricted", MRC_MODE_4, ERROR, "T.44 B.6.3",
        "JBIG2 outside the profiles must be agreed by NSS", CONFIRMED)
    MRC_TAGS_PROFILE = ("mrc-tags-profile", MRC_MODE_4, ERROR, "T.44 Table B.1",
        "colour tags need JBIG2 profile 2", CONFIRMED)
    MRC_TAGS_FLAG = ("mrc-tags-flag", MRC_MODE_4, ERROR, "T.44 B.5.1",
        "the JB2e must say whether colour tags follow", CONFIRMED)
    MRC_TAGS_MASK = ("mrc-tags-mask", MRC_MODE_4, ERROR, "T.44 B.5",
        "colour tags need a JBIG2 mask of text regions only", CONFIRMED)
    MRC_TAGS_SLC = ("mrc-tags-slc", MRC_MODE_4, ERROR, "T.44 B.6.5",
        "the SLC of a T.45 layer must have zeros after its coder", CONFIRMED)
    MRC_NO_CLIE = ("mrc-no-clie", MRC_MODE_4, ERROR, "T.44 B.6.5.1",
        "a T.45 layer must have a CLIE", CONFIRMED)
    MRC_INTERPRETER = ("mrc-interpreter", MRC_MODE_4, ERROR, "T.44 Table B.4",
        "the colour interpreter must suit the values", CONFIRMED)
    MRC_NO_PALETTE = ("mrc-no-palette", MRC_MODE_4, ERROR, "T.44 B.6.5.4",
        "palette indices need a G3FAX3", CONFIRMED)
    MRC_TAG_COUNT = ("mrc-tag-count", MRC_MODE_4, ERROR, "T.44 B.5.2",
        "there must be one colour tag for each symbol", CONFIRMED)
    MRC_TAG_INDEX = ("mrc-tag-index", MRC_MODE_4, ERROR, "T.44 B.6.5.4",
        "a colour tag must be in its palette", CONFIRMED)
    MRC_SHARED_UNUSABLE = ("mrc-shared-unusable", MRC_MODE_4, ERROR, "T.44 B.6.4",
        "shared data must be of use to the layer's coder", CONFIRMED)

    MRCBW_IMAGE_CODERS = ("mrcbw-image-coders", MRCBW, ERROR, "T.4 H.5.5.2",
        "the SOP of MRCbw must name no image coder", CONFIRMED)
    MRCBW_COLOUR_SEGMENT = ("mrcbw-colour-segment", MRCBW, ERROR, "T.4 H.5.5.2",
        "MRCbw must have no OMSg or OMSi", CONFIRMED)
    MRCBW_IMAGE_LAYER = ("mrcbw-image-layer", MRCBW, ERROR, "T.4 H.5.5.2",
        "MRCbw must have no odd-numbered layer", CONFIRMED)
    MRCBW_BASE_COLOURS = ("mrcbw-base-colours", MRCBW, ERROR, "T.4 H.5.5.2",
        "MRCbw must be black on white, with offsets of 0", CONFIRMED)

    DCS_LENGTH = ("dcs-length", DCS, ERROR, "T.30 bits 19-20",
        "a page must be no longer than the DCS says")
    DCS_MODE = ("dcs-mode", DCS, ERROR, "T.30 bits 92-94",
        "the mode must be no higher than the one selected")
    DCS_CODER = ("dcs-coder", DCS, ERROR, "T.30 Table 2, T.4 H.1", "every coder must be selected")
    DCS_RESOLUTION = ("dcs-resolution", DCS, ERROR, "T.4 H.5.1",
        "every resolution must be selected, and 100 is for images", CONFIRMED)
    DCS_STRIPE_HEIGHT = ("dcs-stripe-height", DCS, ERROR, "T.4 H.5.3",
        "two or more layers take 256 lines at most, without bit 95", CONFIRMED)
    DCS_T85_STRIPE = ("dcs-t85-stripe", DCS, ERROR, "T.30 bit 79",
        "T.85 stripes have 128 rows unless others are selected")
    DCS_JBIG2_PROFILE = ("dcs-jbig2-profile", DCS, ERROR, "T.30 bits 124-126",
        "the JBIG2 profile must be the one selected, or 1")
    DCS_SHARED_MEMORY = ("dcs-shared-memory", DCS, ERROR, "T.30 bits 117-118",
        "shared data must fit the memory selected")
    DCS_COLOUR = ("dcs-colour", DCS, ERROR, "T.30 bit 69", "colour must be selected")
    DCS_PLANE_INTERLEAVE = ("dcs-plane-interleave", DCS, ERROR, "T.30 bit 37",
        "plane interleave must be selected")
    DCS_TWELVE_BITS = ("dcs-twelve-bits", DCS, ERROR, "T.30 bit 71",
        "more than 8 bits a component must be selected")
    DCS_FULL_CHROMA = ("dcs-full-chroma", DCS, ERROR, "T.30 bit 73",
        "1:1:1 sampling must be selected")
    DCS_CUSTOM_ILLUMINANT = ("dcs-custom-illuminant", DCS, ERROR, "T.30 bit 74",
        "an illuminant other than D50 must be selected")
    DCS_CUSTOM_GAMUT = ("dcs-custom-gamut", DCS, ERROR, "T.30 bit 75",
        "a custom gamut must be selected")
    DCS_YCC = ("dcs-ycc", DCS, ERROR, "T.30 bit 119", "YCC must be selected")
    DCS_T851 = ("dcs-t851", DCS, ERROR, "T.30 5.3.6.2.7",
        "T.851 has no DCS bit, so it must be agreed by NSF and NSS")

    SUBADDRESS_NOT_OFFERED = ("subaddress-not-offered", STORED, WARNING, "T.30 Table 2",
        "a far end should take the subaddress that is meant for it")
    REDACTED = ("redacted", STORED, WARNING, "",
        "a redacted copy stands this in for a rule that it did not know")
    UNKNOWN_RULE = ("unknown-rule", STORED, WARNING, "",
        "a capture should name only these rules; the text begins with the name that it gave")
    # fmt: on
