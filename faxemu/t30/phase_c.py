"""How a receiver listens in phase C, and how long it then waits for the command."""

from __future__ import annotations

from faxemu.findings import Rule
from faxemu.t30 import ecm, timers
from faxemu.t30.acceptance import CarrierEvidence
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.link import Link
from faxemu.t30.messages import Message, NoMessage
from faxemu.t30.mode import Mode
from faxemu.t30.quality import PageEndWatch, ends_with_rtc
from faxemu.t30.reassembly import Reassembly
from faxemu.t30.result import Outcome
from faxemu.t30.transceiver import CallEnded, Reception, Steps

MOST_CARRIERS = 8  # in one phase C
FALSE_START = 0.5  # seconds of data that a sender may drop and begin again after
REST_OF_A_PAGE = 60.0  # to wait without ECM, after the carrier dropped with no RTC
MISSED_PAGE = 180.0  # without ECM, while something that we cannot read is on the line
LATE_COMMAND = 0.5  # after the carrier: the gap, and the time that a modem takes to hear flags
# When to listen to the line itself for 10 ms. A page that began within T2 has trained by then, and
# a sender that missed our response is in the middle of its second repeat.
LINE_CHECK = 6.3
LATEST_PAGE = 10.0  # T.30 allows T2, but some machines stop to scan or to think
NEXT_REPEAT = 3.6  # by when a sender has repeated a command that the modem did not report


class ImageListener:
    def __init__(self, link: Link, assembly: Reassembly, *, strict: bool = False) -> None:
        self.link = link
        self.assembly = assembly
        self.short_training = True
        self.data = b""  # what the carrier held, unless that was frames
        self.ended = True  # by RCP or RTC
        self._strict = strict
        self._busy_at = 0.0  # when a signal that the modem had not reported was last on the line
        self._seconds = self._missing = 0.0  # of the last carrier, and of those without data
        self._lost_at = 0.0
        self._waited_out = False
        self._wait_until = 0.0  # whatever the line does
        self._wait_while_busy_until = 0.0

    def hear_image(self, mode: Mode) -> Steps[bool]:
        """Listen on the fast carrier, and say whether it came."""
        link = self.link
        longest = _block_seconds(mode) if mode.ecm else MISSED_PAGE
        self._wait_while_busy_until = link.now + timers.T2 + longest
        until = link.now + LATEST_PAGE
        came = False
        for _ in range(MOST_CARRIERS):
            reception = yield from self._hear_carrier(mode, until)
            if reception is None:
                break
            if not came:
                self._check_delay(reception.began - link.sent_at)
            came, self._lost_at = True, link.now
            if self._take(mode, reception):
                break
            link.note(Rule.CARRIER_RESTARTED, "the page's carrier dropped at once; listening again")
            until = link.now + timers.T2
        # A repeat of DCS brings its TCF along, and so takes longer than any other.
        self._waited_out = link.now >= until and not came and link.last_sent != Frame(Fcf.CFR)
        if came and not self.ended:
            end = "RCP" if mode.ecm else "RTC"
            link.note(Rule.CARRIER_LOST, f"the carrier was lost in mid-page (no {end})")
            rest = self._wait_while_busy_until if mode.ecm else link.now + REST_OF_A_PAGE
            self._wait_until = rest
        return came

    def _check_delay(self, seconds: float) -> None:
        if seconds > timers.T2 - timers.T2_TOLERANCE:
            text = f"the page began late ({seconds:.1f} s after {self.link.last_sent}; T2 is 6 s)"
            self.link.note(Rule.COMMAND_TOO_LATE, text)
            if self._strict and seconds > timers.T2:
                raise CallEnded(Outcome.PROTOCOL_ERROR, text)

    def _hear_carrier(self, mode: Mode, until: float) -> Steps[Reception | None]:
        """After T2 it listens to the line itself, for a signal that the modem has not reported."""
        link, watch = self.link, PageEndWatch(mode.carrier)
        most = (2 * _block_seconds(mode) + timers.LONGEST_FLAGS) * mode.carrier.bit_rate / 8
        enough = (lambda data: len(data) > most) if mode.ecm else watch
        for limit in sorted({min(link.now + LINE_CHECK, until), until}):
            reception = yield from link.modem.hear_data(
                mode.carrier, self.short_training, limit, enough, framed=mode.ecm
            )
            if reception and watch.rtc_end and reception.cut_off:
                del reception.data[watch.rtc_end :]
                reception.seconds = 0.0
            if reception or link.now < limit:
                return reception
            if not (yield from link.modem.await_silence(0.01, link.now + 0.1)):
                self._busy_at = link.now
                break
        return None

    def _take(self, mode: Mode, reception: Reception) -> bool:
        """Keep what a carrier held, and say whether it was more than a false start."""
        has_frames = any(good for _, good in reception.frames)
        self.data = b"" if has_frames else bytes(reception.data)
        self.ended = self.assembly.take(reception.frames) or ends_with_rtc(self.data)
        seconds = 8 * len(reception.data) / mode.carrier.bit_rate
        self._seconds, self._missing = reception.seconds, reception.seconds - seconds
        if reception.cut_off and self.ended:
            end = "RCP" if has_frames else "RTC"
            self.link.note(
                Rule.NOISE_AFTER_PAGE, f"noise followed the end of the page data ({end})"
            )
        elif reception.cut_off:
            text = "the sender's carrier does not end, or carries no rows"
            self.link.note(Rule.CARRIER_ENDLESS, text)
            raise CallEnded(Outcome.PROTOCOL_ERROR, text)
        return self.ended or reception.command_follows or seconds > FALSE_START

    def hear_command(self, seconds: float, image_may_come: bool) -> Steps[Message | NoMessage]:
        """If we lost or missed its carrier the sender is still in mid-page, so wait for longer."""
        link = self.link
        until = max(link.now + (NEXT_REPEAT if self._waited_out else seconds), self._wait_until)
        awaited = "a page" if image_may_come else "a command"
        self._waited_out = False
        while True:
            heard = yield from link.hear(until, awaited=awaited, past_stray=not image_may_come)
            if isinstance(heard, Message):
                self._wait_until = self._wait_while_busy_until = 0.0
            if heard is not NoMessage.SILENCE or link.now >= self._wait_while_busy_until:
                return heard
            if (yield from link.is_quiet()):
                return heard
            until = link.now + timers.T2

    def evidence(self) -> CarrierEvidence:
        """About the last page, once its command has come."""
        is_late = self.link.heard_at - self._lost_at > LATE_COMMAND
        return CarrierEvidence(is_late, self._seconds, self._missing)

    def missed_a_carrier(self) -> bool:
        """Whether a fast carrier went unread between our last response and this command."""
        link = self.link
        was_busy = link.sent_at < self._busy_at < link.heard_at - LATE_COMMAND
        return was_busy or link.modem.fast_carrier_at > link.sent_at

    def take_data(self) -> bytes:
        data, self.data = self.data, b""
        return data

    def end_burst(self) -> None:
        """Only the first burst after CTR has the long training."""
        self.short_training, self.data = True, b""


def _block_seconds(mode: Mode) -> float:
    """A full block with its training, headers and flags, and a margin for inserted zeros."""
    bits = ecm.BLOCK_FRAMES * (mode.frame_size + 8) * 8 * 1.05
    return bits / mode.carrier.bit_rate + mode.carrier.training_seconds()
