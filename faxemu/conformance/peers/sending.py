"""The scripted sender. It tests a device that receives, whichever of the two has dialled."""

from collections.abc import Callable, Collection, Sequence

from faxemu.analysis.rules.base import LONGEST_T1
from faxemu.capture.call import Call
from faxemu.conformance.peers import samples
from faxemu.conformance.peers.base import (
    DAMAGE,
    SILENCE,
    Criterion,
    Mistake,
    Peer,
    Sendable,
    fcf_named,
    is_among,
    step,
)
from faxemu.conformance.peers.choices import HAS_DOCUMENT, Choice, chosen, line_time, rate
from faxemu.conformance.peers.receiving import own_dis
from faxemu.conformance.peers.samples import Maker, Sample
from faxemu.findings import Side
from faxemu.modem import hdlc
from faxemu.plaintext import ranges
from faxemu.t30 import ecm, timers
from faxemu.t30.capabilities import Capabilities
from faxemu.t30.carriers import Carrier
from faxemu.t30.fields import Field, Fif
from faxemu.t30.frames import PAGE_COMMANDS, Fcf, Frame
from faxemu.t30.grammar import CONFIRMATIONS
from faxemu.t30.mode import Mode
from faxemu.t30.profile import Profile
from faxemu.t30.transceiver import Steps, Transceiver

CONFIRMED = "MCF or RTP"
NOT_LOADED = "there is no page to send: call peer.load() first"
CLEAN_TCF = samples.zeros(timers.TCF)


class SendingPeer(Peer):
    """A receiver may always answer with CRP, or with RNR for a while. `ask` allows for both."""

    def __init__(self, modem: Transceiver, side: Side, profile: Profile, call: Call) -> None:
        super().__init__(modem, side, profile, call)
        self.mode = Mode(Fif())
        self.confirmed: list[Sample] = []
        self.missing: set[int] = set()  # the frames of this block that have not gone out whole
        self._sample: Sample | None = None  # until it is confirmed
        self._blocks: list[list[bytes]] = []
        self._page = -1
        self._block = 0
        self._ending = "EOP"

    @property
    def dis(self) -> Capabilities:
        """The latest DIS or DTC."""
        return self._link.state.dis or Capabilities(Fif())

    @property
    def is_all_confirmed(self) -> bool:
        """Whether pages were sent, and none of them was rejected or given up."""
        return 0 < len(self.confirmed) == self._page + 1

    def begin(self) -> Steps[None]:
        if self.side is Side.CALLER:
            yield from self.ask(expect="DIS", within=timers.T0)
            self.needs(Field.RECEIVES in self.dis.fif, "its DIS says that it does not receive")

    @step
    def offer_document(self, *choices: Choice, expect: str = "DTC") -> Steps[str]:
        """Answer a device that has dialled to poll."""
        dis = Frame(Fcf.DIS, own_dis(self.profile, HAS_DOCUMENT, *choices).fif.octets)
        return self.ask("CSI", dis, expect=expect)

    def select(self, *choices: Choice) -> None:
        """Settle the DCS: the plainest at the fastest rate, with these choices laid over it."""
        carriers = [c for c in self.profile.carriers if c in self.dis.carriers]
        if modem_rate := self._link.state.modem_rate:
            carriers = [modem_rate]
        self.needs(carriers, "it has no rate in common with this modem")
        fastest = {} if modem_rate else rate(carriers[0])
        plain = Mode(chosen({Field.RECEIVES: True}, fastest, *choices))
        ms = 0 if plain.ecm else self.dis.line_time_ms(plain.resolution)
        self.mode = mode = Mode(plain.fif.updated(line_time(ms)), modem_rate=modem_rate)
        for field, _ in mode.conflicts(self.dis):
            wanted = f"{mode.carrier} bit/s" if field is Field.RATE else field.label
            self.needs(False, f"it does not offer {wanted} (bit {field.bit})")
        self.needs(mode.coding in self.dis.codings, f"it does not offer {mode.coding.name}")
        self.needs(mode.carrier in carriers, f"this modem cannot send {mode.carrier} bit/s")

    @step
    def train(
        self,
        *choices: Choice,
        before: Sequence[Sendable] = ("TSI",),
        dcs: bytes | Callable[[bytes], bytes] = bytes,
        tcf: Callable[[Carrier], bytes] = CLEAN_TCF,
        expect: str = "CFR",
    ) -> Steps[str]:
        """DCS and TCF. `tcf` gives the training, if any.

        `dcs` is the whole field, which the pages then follow, or a function that alters it.
        """
        self.select(*choices)
        if isinstance(dcs, bytes):
            self.mode = Mode.from_dcs(dcs, modem_rate=self.mode.modem_rate) or self.mode
        command = Frame(Fcf.DCS, dcs if isinstance(dcs, bytes) else dcs(self.mode.fif.octets))
        training = b"" if self.mode.modem_rate else tcf(self.mode.carrier)
        return self.ask(*before, command, then=training, expect=expect)

    @step
    def ask(
        self, *signals: Sendable, expect: str, within: float = 0.0, then: bytes = b""
    ) -> Steps[str]:
        """Send a command, and `then` its TCF, as a sender must: again if that is asked for."""
        for _ in range(timers.TRIES):
            if signals:
                yield from self.send(*signals)
            if then:
                yield from self.modem.send_data(self.mode.carrier, False, then)
            yield from self.listen(within)
            yield from self._wait_until_ready(expect)
            was_lost = self.line_is_real and self.heard in (SILENCE, DAMAGE, "DIS", "FTT")
            if is_among(self.heard, expect) or not (was_lost or self.heard == "CRP"):
                break
        return self.judge(expect)

    @step
    def fax(self, *choices: Choice, page: Maker | bytes | None = None) -> Steps[str]:
        """A whole document of one page."""
        yield from self.train(*choices)
        return (yield from self.page(page))

    @step
    def page(
        self, maker: Maker | bytes | None = None, then: str = "EOP", expect: str = ""
    ) -> Steps[str]:
        """A page, and the command after it. By default it must be confirmed."""
        if self.heard == "RTP":
            yield from self.train({field: self.mode.fif[field] for field in Field})
        self.load(maker)
        if not self.mode.ecm:
            yield from self.data()
            return (yield from self.ask(then, expect=expect or CONFIRMED))
        while self._block + 1 < len(self._blocks):
            yield from self.block(then="NULL")
            self.next_block()
        return (yield from self.block(then=then, expect=expect or "MCF"))

    def load(self, maker: Maker | bytes | None = None) -> None:
        """Code the next page, ready to be sent. Bytes are a page that is coded already."""
        self._page += 1
        if isinstance(maker, bytes):
            self._sample = Sample(maker)
        else:
            self._sample = (maker or samples.numbered(self._page + 1))(self.mode.format)
        sample, size = self._sample, self.mode.frame_size
        self._blocks = list(ecm.blocks_of(sample.data, size, fill=sample.fill))
        self._block = -1
        self.next_block()

    def next_block(self) -> None:
        self._block += 1
        self.missing = set(range(len(self.frames)))

    @property
    def frames(self) -> list[bytes]:
        """The FCD frames of this block. A script may alter them."""
        if not self._blocks:
            raise Mistake(NOT_LOADED)
        return self._blocks[self._block]

    @step
    def data(self) -> Steps[None]:
        """The page that is loaded, without ECM."""
        if self._sample is None:
            raise Mistake(NOT_LOADED)
        yield from self.modem.send_data(self.mode.carrier, True, self._sample.data)
        self._situation = "reaction to a page"

    @step
    def burst(
        self, frames: list[bytes], damaged: Collection[int] = (), flags: int = 2
    ) -> Steps[None]:
        """Frames on the fast carrier. Those at the places in `damaged` get one bit flipped."""
        carrier, short = self.mode.carrier, self._link.state.short_training
        if not damaged and flags == 2:
            yield from self.modem.send_block(carrier, short, frames)
            return
        opening = carrier.flags_before_block
        stream = bytearray(hdlc.encode(frames, opening, flags, 4))
        for place in damaged:
            stream[len(hdlc.encode(frames[: place + 1], opening, flags, 1)) - 20] ^= 0x10
        yield from self.modem.send_data(carrier, short, bytes(stream), framed=True)

    @step
    def block(
        self,
        numbers: Sequence[int] | None = None,
        *,
        without: Collection[int] = (),
        damaged: Collection[int] = (),
        rcps: int = 3,
        flags: int = 2,
        counted: int = 0,
        then: str = "",
        expect: str = "",
    ) -> Steps[str]:
        """Send the missing frames, or `numbers`, and PPS. Negative numbers count from the end.

        It must draw PPR for whatever is still missing after that, and otherwise MCF.
        """
        size = len(self.frames)
        meant = sorted(self.missing) if numbers is None else [n % size for n in numbers]
        sent = [n for n in meant if n not in {lost % size for lost in without}]
        flipped = {n % size for n in damaged}
        frames = [self.frames[n] for n in sent] + [ecm.RCP] * rcps
        yield from self.burst(frames, [sent.index(n) for n in flipped], flags)
        self.missing -= set(sent) - flipped
        self._ending = then or self._ending
        return (yield from self.pps(counted or len(set(meant)), expect))

    @step
    def pps(self, counted: int = 0, expect: str = "") -> Steps[str]:
        ending = fcf_named(self._ending)
        command = ecm.Pps(ending, self._page, self._block, counted or len(self.frames))
        expect = expect or ("PPR" if self.missing else "MCF")
        if self.line_is_real and expect == "MCF" and not self.missing:
            return (yield from self._correct(command))
        if (yield from self.ask(command.frame(), expect=expect)) == "PPR" and self.missing:
            asked = set(self._requested())
            is_right = asked >= self.missing if self.line_is_real else asked == self.missing
            found = ranges(asked) or "none"
            self.criteria.append(Criterion("frames in PPR", found, ranges(self.missing), is_right))
        return self.heard

    @step
    def continue_at(self, carrier: Carrier) -> Steps[str]:
        self.needs(carrier in self.dis.carriers, f"it does not offer {carrier} bit/s")
        self.mode = self.mode.with_carrier(carrier)
        return self.ask(ecm.ctc_frame(carrier), expect="CTR")

    @step
    def give_up(self, expect: str) -> Steps[str]:
        """EOR for this block."""
        self._sample = None
        eor = Frame(Fcf.EOR, ecm.second_fcf_octet(fcf_named(self._ending)))
        return self.ask(eor, expect=expect)

    def _correct(self, command: ecm.Pps) -> Steps[str]:
        """Send again what a real line has damaged."""
        for _ in range(timers.PPRS_BEFORE_CTC - 1):
            if (yield from self.ask(command.frame(), expect="MCF or PPR")) == "MCF":
                return self.heard
            yield from self.burst([self.frames[n] for n in self._requested()] + [ecm.RCP] * 3)
        return (yield from self.ask(command.frame(), expect="MCF"))

    def _requested(self) -> list[int]:
        return ecm.requested_frames(self.message[-1], len(self.frames))

    def _wait_until_ready(self, expect: str) -> Steps[None]:
        until, situation = self.modem.now + timers.T5, self._situation
        while self.heard == "RNR" and not is_among("RNR", expect) and self.modem.now < until:
            yield from self.send("RR")
            yield from self.listen()
        self._situation = situation

    @step
    def await_dis(self) -> Steps[str]:
        """After EOM."""
        return self.expect("DIS or DTC", LONGEST_T1)

    def _note_heard(self, frame: Frame) -> Steps[None]:
        if frame.fcf in CONFIRMATIONS and self._link.state.ending in PAGE_COMMANDS and self._sample:
            self.confirmed.append(self._sample)
            self._sample = None
        yield from ()
