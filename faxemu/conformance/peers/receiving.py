"""The scripted receiver. It tests a device that sends, whichever of the two has dialled."""

from collections.abc import Callable, Sequence

from PIL.Image import Image

from faxemu.analysis.rules.base import LONGEST_T1, LONGEST_T2
from faxemu.capture.call import Call
from faxemu.conformance.peers.base import (
    DAMAGE,
    DATA,
    SILENCE,
    Peer,
    ScriptOver,
    Sendable,
    is_among,
    step,
)
from faxemu.conformance.peers.choices import FINE, UNLIMITED, Choice, chosen, line_time
from faxemu.documents import PageDecoder, PageFormat, ReceivedPage
from faxemu.documents.store import PageImages
from faxemu.findings import Side
from faxemu.plaintext import ranges
from faxemu.t30 import ecm, quality, timers
from faxemu.t30.capabilities import Capabilities
from faxemu.t30.fields import Field, Fif
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.grammar import CONFIRMATIONS, ending_in
from faxemu.t30.mode import Mode
from faxemu.t30.profile import Profile
from faxemu.t30.reassembly import Reassembly
from faxemu.t30.transceiver import Steps, Transceiver

PAGE_COMMAND = "MPS, EOM or EOP"
MOST_ROUNDS = 200  # of commands, after the script


def own_dis(profile: Profile, *choices: Choice) -> Capabilities:
    """A plain receiver with all the rates of our modem, and these choices laid over that."""
    plain: Choice = {Field.RECEIVES: True, Field.RATE: "1101"}
    offer = Capabilities(chosen(plain, FINE, UNLIMITED, line_time(0), *choices))
    return offer.limited_to(profile.capabilities.carriers)


class ReceivingPeer(Peer):
    """Hearing DCS includes its TCF, and hearing "data" includes the command after it.

    Once the script is over, it takes the rest of the document as any receiver would.
    """

    timeout = LONGEST_T2

    def __init__(self, modem: Transceiver, side: Side, profile: Profile, call: Call) -> None:
        super().__init__(modem, side, profile, call)
        self.offered = Capabilities(Fif())
        self.tcf = b""
        self.burst: list[Frame] = []  # the good frames of the last fast carrier
        self.command = Frame(Fcf.DCS)  # the last, but for RR
        self._plain_data = b""  # the page, without ECM
        self._reassembly = Reassembly()
        self._is_confirmed = False  # this block
        self._awaits_response = False
        self._pages: list[tuple[bytes, PageFormat]] = []
        self._is_kept = True  # the last data, if it ended a page that was confirmed

    @property
    def mode(self) -> Mode:
        return self._link.state.mode or Mode(Fif())

    @property
    def block(self) -> ecm.Block:
        return self._reassembly.block

    def begin(self) -> Steps[None]:
        if self.side is Side.CALLER:
            yield from self.expect("DIS", timers.T0)

    @property
    def dis(self) -> Fif:
        """Of a device that we have dialled, as long as that is its last signal."""
        return Fif(self.message[-1].fif)

    @step
    def offer(
        self,
        *choices: Choice,
        before: Sequence[Sendable] | None = None,
        dis: bytes | Callable[[bytes], bytes] = bytes,
        expect: str = "DCS",
    ) -> Steps[str]:
        """DIS, or DTC if we have dialled, until it is answered.

        `dis` is the whole field, in place of the choices, or a function that alters it.
        """
        is_poll = self.side is Side.CALLER
        if isinstance(dis, bytes):
            self.offered, field = Capabilities.from_fif(dis), dis
        else:
            self.offered = own_dis(self.profile, *choices)
            field = dis(self.offered.fif.octets)
        frame = Frame(Fcf.DTC if is_poll else Fcf.DIS, field)
        optional = ["CIG" if is_poll else "CSI"] if before is None else before
        for _ in range(timers.TRIES):
            yield from self.send(*optional, frame)
            yield from self.listen(timers.T4)
            if self.heard not in (SILENCE, DAMAGE, "CRP") or is_among(self.heard, expect):
                break
        return self.judge(expect)

    @step
    def accept(self, *choices: Choice) -> Steps[str]:
        """Offer, train, and take the first page or block. Its command awaits the response."""
        yield from self.offer(*choices)
        if any(Field.ECM in choice for choice in choices):
            self.needs(self.mode.ecm, "it did not select ECM")
        return (yield from self.take())

    @step
    def take(self) -> Steps[str]:
        """Confirm the training, and take what follows."""
        yield from self.send("CFR", expect=DATA)
        return self.ending

    @step
    def confirm(self) -> Steps[str]:
        """Answer the last command as a receiver should, and judge what the sender does next."""
        fcf = self.command.fcf
        if fcf is Fcf.DCS:
            if self.mode.modem_rate or quality.judge_tcf(self.tcf, self.mode.carrier)[0]:
                return self.send("CFR", expect=DATA)
            return self.send("FTT", expect="DCS or DCN")
        if fcf is Fcf.CTC:
            return self.send("CTR", expect=DATA)
        if fcf is Fcf.PPS and self.block.missing():
            return self.request(*self.block.missing(), expect="data, CTC, EOR or DCN")
        response = "ERR" if fcf is Fcf.EOR else "MCF"
        if self.ending == "EOM":
            return self._begin_again(response)
        if self.ending == "EOP":
            return self.send(response, expect="DCN")
        return self.send(response, expect="data or DCN" if fcf is Fcf.EOR else DATA)

    @step
    def until(self, ending: str) -> Steps[None]:
        """Confirm pages and blocks until one ends in that way."""
        for _ in range(MOST_ROUNDS):
            if self.command.fcf is not Fcf.DCS and is_among(self.ending, ending):
                return
            self.needs(self.ending != "EOP", f"no page of its document ends in {ending}")
            yield from self.confirm()

    @step
    def request(self, *numbers: int, expect: str = DATA) -> Steps[str]:
        """PPR. Those frames must then come again."""
        ppr = ecm.ppr_frame(numbers, self.block.size)
        if (yield from self.send(ppr, expect=expect)) == DATA and not self.line_is_real:
            self.check("frames sent again", ranges(self.numbers), ranges(numbers))
        return self.heard

    def finish(self) -> Steps[None]:
        for _ in range(MOST_ROUNDS):
            if self.is_over or not self._awaits_response:
                return
            yield from self.confirm()

    @property
    def ending(self) -> str:
        """NULL, MPS, EOM or EOP, with or without ECM."""
        ending = ending_in(self.command)
        return "" if ending is None else ending.label

    @property
    def numbers(self) -> list[int]:
        """Of the frames in the last burst."""
        return [number for number, _ in ecm.fcd_contents(self.burst)]

    @property
    def pps(self) -> ecm.Pps:
        if pps := ecm.Pps.parse(self.command):
            return pps
        self.check("field of PPS", self.command.fif.hex(" "), "a page command and three counters")
        raise ScriptOver

    @property
    def page(self) -> ReceivedPage:
        """What has arrived of the current page, decoded without the shared data of earlier ones."""
        return PageDecoder().decode(self._plain_data + self._reassembly.data, self.mode.format)

    @property
    def pages(self) -> Sequence[Image]:
        """Those that the script has confirmed, as Pillow images."""
        decoder, images = PageDecoder(), PageImages()
        for data, format in self._pages:
            images.add(decoder.decode(data, format), None, replaces_last=False)
        return images

    @step
    def listen(self, within: float = 0.0) -> Steps[str]:
        if self.heard == "DCN":
            raise ScriptOver
        until = self._deadline(within)
        if not (yield from self._hear_image(until)):
            yield from self._hear_message(until)
            return self.heard
        yield from self._hear_message(self._deadline(0.0))
        if self.line_is_real and self.heard in (SILENCE, DAMAGE):
            yield from self._hear_message(self._deadline(0.0))
        situation, self._situation = self._situation, "command after the data"
        self.judge("PPS" if self.mode.ecm else PAGE_COMMAND)
        self.heard, self._situation = DATA, situation
        return DATA

    def _begin_again(self, response: str) -> Steps[str]:
        yield from self.send(response)
        yield from self.wait(timers.T2)
        dis = Frame(Fcf.DIS, self.offered.fif.octets)
        return (yield from self.send("CSI", dis, expect="DCS", within=LONGEST_T1))

    def _hear_image(self, until: float) -> Steps[bool]:
        reception = yield from self._link.hear_fast(until)
        if reception is None:
            return False
        if self._is_confirmed and self.ending == "NULL":
            self._reassembly.close_block()
        elif self._is_confirmed:
            self._reassembly.take_page()
        self._reassembly.take(reception.frames)
        self.burst = [f for octets, good in reception.frames if good and (f := Frame.parse(octets))]
        self._plain_data = b"" if self.mode.ecm else bytes(reception.data)
        self._is_confirmed = self._is_kept = False
        return True

    def _note_sent(self, frame: Frame) -> None:
        self._is_confirmed |= frame.fcf in (Fcf.MCF, Fcf.ERR)
        if frame.fcf in CONFIRMATIONS and self.ending not in ("", "NULL") and not self._is_kept:
            self._pages.append((self._plain_data + self._reassembly.data, self.mode.format))
            self._is_kept = True
        self._awaits_response = False

    def _note_heard(self, frame: Frame) -> Steps[None]:
        self._awaits_response = frame.fcf not in (Fcf.DIS, Fcf.DTC, Fcf.CRP)
        if frame.fcf is not Fcf.RR and self._awaits_response:
            self.command = frame
        if frame.fcf is Fcf.DCS:
            yield from self._hear_training(frame)
        elif frame.fcf is Fcf.PPS:
            self.block.announce(self.pps.frames)

    def _hear_training(self, dcs: Frame) -> Steps[None]:
        mode = self._link.state.mode
        if mode is None:
            self.check("field of DCS", dcs.fif.hex(" "), "three octets or more, with a valid rate")
            raise ScriptOver
        self._plain_data, self._reassembly, self._is_confirmed = b"", Reassembly(), False
        self._reassembly.retrain(mode.frame_size, new_document=True)
        until = self.modem.now + mode.carrier.training_seconds() + timers.TCF
        tcf = yield from self._link.hear_fast(until, is_tcf=True)
        self.tcf = bytes(tcf.data) if tcf else b""
