"""A recorded call: what was on the line, and what the recording is known to lack."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from enum import StrEnum

from faxemu.findings import Finding, Side
from faxemu.t30.fields import Field
from faxemu.t30.result import Outcome, PageRecord
from faxemu.t30.signals import CarrierSignal, FrameSignal, SerialSignal, Signal, ToneSignal


class Source(StrEnum):
    """Where a call was observed. It decides which of its times a rule may trust."""

    LINE = "line"  # the virtual line: exact
    AUDIO = "audio"  # demodulated sound: exact to a few milliseconds
    T38 = "t38"  # packets: a gateway and a network stand between them and the line
    MODEM = "modem"  # a terminal's side of its modem: it hears only what it listens for
    LOG = "log"  # a program's account of the call: frames, but as a rule no page data
    SUMMARY = "summary"  # a log that only names the frames, so their fields are our reconstruction


class NotFax(StrEnum):
    """What a capture holds in place of a Group 3 call that can be read."""

    V34 = "a V.34 call"
    V34_OR_DATA = "a V.34 fax or data call"
    DATA = "a data call"
    UNTRAINED = "a data call, or a fast carrier without its training"
    SILENCE = "silence"
    SPEECH = "speech or other sound, with no fax or modem signal"
    NO_SIGNAL = "a SIP call with no fax signal that can be read"
    ENCRYPTED = "a SIP call whose audio is encrypted (SRTP)"
    NO_MEDIA = "only the signalling of a SIP call"
    CLEARED = "a SIP call that was cleared before a fax could begin"
    NOT_CONNECTED = "a SIP call that was not connected"
    BEING_SET_UP = "only the start of a SIP call, with no final response to its INVITE"
    OTHER = "something other than a Group 3 call"

    @property
    def may_be_fax(self) -> bool:
        """Whether a fax may have gone all the same, unseen."""
        unreadable = NotFax.V34, NotFax.V34_OR_DATA, NotFax.UNTRAINED, NotFax.ENCRYPTED
        return self in (*unreadable, NotFax.BEING_SET_UP)


SIP_STATUS = "SIP status"  # the unit of a finding's value
REDACTED = "(redacted)"  # stands for the text of a finding in a copy that can be shared
IDLE_SECONDS = 70.0  # longer than any timer of T.30 lets a call be silent
QUIET_SECONDS = 7.0  # a capture that runs on for this long saw the call fall silent
LOGS = (Source.LOG, Source.SUMMARY)


@dataclass(frozen=True, slots=True)
class Gap:
    """A stretch in which the capture lacks what `side` sent (either side, if None).

    A gap with no `end` lasts for the rest of the call: the capture was cut short.
    """

    t: float
    end: float | None
    side: Side | None
    text: str
    packets: int = 0  # how many are missing, where that is the cause

    def covers(self, start: float, end: float, side: Side | None = None) -> bool:
        """Whether the gap may hide something that `side` sent between these times."""
        if side is not None and self.side not in (None, side):
            return False
        return self.t <= end and (self.end is None or start <= self.end)


@dataclass(frozen=True, slots=True)
class Measurement:
    """A figure that is no signal, such as a level or a signal-to-noise ratio."""

    t: float
    side: Side | None
    name: str
    value: float
    unit: str
    text: str = ""  # what was measured: "V.17 14400 training"


@dataclass(frozen=True, slots=True)
class Figure:
    """A picture for the report. `draw` gives it as PNG, and is called only for a report."""

    title: str
    caption: str
    draw: Callable[[], bytes]


class StartUp(StrEnum):
    """What became of the start-up of a V.34 call."""

    DONE = "done"
    FAILED = "failed"
    CUT = "cut"  # The recording stops in it.
    UNREADABLE = "unreadable"  # The modems went on, but the recording does not show how.
    MIXED = "mixed"  # Data modems send at once in phase 4, and the recording does not part them.


V34_PHASES = {1: "V.8", 2: "line probing", 3: "training", 4: "agreeing on the bit rate"}


@dataclass(frozen=True, slots=True)
class V34Direction:
    """How one side sent on the primary channel. What the recording does not show is left empty."""

    symbol_rate: int  # in baud
    bit_rates: tuple[int, ...] = ()  # the first, and each that it changed to
    snr: float | None = None  # dB, of its last training, at the place of the recording


@dataclass(frozen=True, slots=True)
class V34Report:
    """What a recording shows of the modems of a V.34 call, fax or data."""

    start_up: StartUp
    phase: int  # the furthest of `V34_PHASES` that it reached
    end: float  # of the modems' last signal that could be read
    directions: dict[Side, V34Direction] = field(default_factory=dict)

    @property
    def phase_name(self) -> str:
        return f"phase {self.phase} ({V34_PHASES[self.phase]})"

    def to_json(self) -> dict[str, object]:
        directions = {side.value: asdict(each) for side, each in self.directions.items()}
        end = round(self.end, 3)
        return {"start_up": self.start_up.value, "phase": self.phase, "end": end, **directions}


Record = Signal | Gap | Measurement | Finding


@dataclass
class LogReport:
    """What a program's log says of the call as a whole, and what it leaves unsaid."""

    outcome: Outcome | None = None
    pages: list[PageRecord] = field(default_factory=list)  # that it counts as transferred
    bit_rate: int = 0
    # A DIS or DCS that is put together from a log's words has some value in these fields, too.
    unknown_in_dis: set[Field] = field(default_factory=set)
    unknown_in_dcs: set[Field] = field(default_factory=set)
    names_modulation: bool = True  # 7200 and 9600 bit/s may each be V.29 or V.17


@dataclass
class Call:
    """Everything recorded of one call. Times are seconds from its start."""

    source: Source
    records: list[Record] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)  # for display: addresses, date, program
    not_fax: NotFax | None = None
    not_fax_reason: str = ""  # another recorder's own words for `not_fax`, which are only shown
    figures: list[Figure] = field(default_factory=list)  # not kept by the capture format
    log: LogReport = field(default_factory=LogReport)
    has_estimated_times: bool = False  # so no rule judges them
    # The pages of a redacted copy are all alike, so it says of each transmission whether it was
    # sent again. None there is "perhaps".
    resent: list[bool | None] = field(default_factory=list)
    is_redacted: bool = False
    has_invite: bool = False  # it holds the INVITE that began the call, which names the caller
    has_rtp: bool = False  # some of it was demodulated from G.711 packets
    has_uncounted_pages: bool = False  # its frames do not say which ECM blocks ended a page
    v34: V34Report | None = None  # only sound shows it

    @property
    def signals(self) -> list[Signal]:
        """The tones, carriers, frames and serial traffic, in order of their start."""
        kinds = (ToneSignal, CarrierSignal, FrameSignal, SerialSignal)
        return [record for record in self.in_order() if isinstance(record, kinds)]

    @property
    def frames(self) -> list[FrameSignal]:
        """In no particular order."""
        return [record for record in self.records if isinstance(record, FrameSignal)]

    @property
    def gaps(self) -> list[Gap]:
        return [record for record in self.in_order() if isinstance(record, Gap)]

    @property
    def measurements(self) -> list[Measurement]:
        return [record for record in self.in_order() if isinstance(record, Measurement)]

    @property
    def findings(self) -> list[Finding]:
        """What the recorder itself found: a terminal, an importer or a demodulator."""
        return [record for record in self.in_order() if isinstance(record, Finding)]

    @property
    def is_of_packets(self) -> bool:
        """Whether it was captured on a network, as T.38 or as G.711."""
        return self.source is Source.T38 or self.has_rtp

    @property
    def seconds(self) -> float:
        return max([self.v34.end if self.v34 else 0.0, *map(end_of, self.records)])

    def in_order(self) -> list[Record]:
        """The records by time, a carrier ahead of a frame that starts with it."""
        return sorted(self.records, key=lambda r: (r.t, not isinstance(r, CarrierSignal)))

    def swap_sides(self) -> None:
        self.records = [swapped(record) for record in self.records]
        if self.v34:
            directions = {side.other: each for side, each in self.v34.directions.items()}
            self.v34 = replace(self.v34, directions=directions)

    def shift(self, seconds: float) -> None:
        self.records = [shifted(record, seconds) for record in self.records]
        if self.v34:
            self.v34 = replace(self.v34, end=self.v34.end + seconds)


def end_of(record: Record) -> float:
    if isinstance(record, (SerialSignal, Measurement, Finding)) or record.end is None:
        return record.t
    return record.end


def swapped(record: Record) -> Record:
    return record if record.side is None else replace(record, side=record.side.other)


def shifted(record: Record, seconds: float) -> Record:
    if isinstance(record, (SerialSignal, Measurement, Finding)) or record.end is None:
        return replace(record, t=record.t + seconds)
    return replace(record, t=record.t + seconds, end=record.end + seconds)
