"""Calls on a SIP line whose profile has V.34, in virtual time."""

from dataclasses import dataclass

from faxemu.t30.profile import load_profile
from faxemu.t30.result import CallResult
from faxemu.t30.signals import FrameSignal
from faxemu.voip.account import Account, MediaChoice
from faxemu.voip.call import SipCall
from firmware_sim.faults import Faults
from firmware_sim.sip.virtual import run_sip_call
from tests.calls.processes import read_tiff, write_tiff
from tests.dsp import spandsp
from tests.dsp.gateway import Gateway, Path
from tests.t30.harness import Inbox, images_of, receiving, sending
from tests.voip.bench import AUDIO, Script, sdp

MMR = load_profile("ecm", v34=True)
AUTO, G711 = Account(), Account(media=MediaChoice.G711)


@dataclass
class Call:
    sent: CallResult
    received: CallResult
    pages: list
    frames: list  # as the sender saw them
    heard: list  # and as the receiver did
    notices: list  # the sender's
    offered_v34: bool

    @property
    def ok(self):
        return self.sent.ok and self.received.ok

    @property
    def used_t38(self):
        return any(notice.startswith("T.38") for notice in self.notices)


def fax(pages, faults=(), *, profiles=(MMR, MMR), accounts=(G711, G711), poll=False, **options):
    """`profiles` and `accounts` are the sender's and the receiver's."""
    inbox, signals, notices = Inbox(), ([], []), []
    numbers = (None, "1") if poll else ("1", None)
    sender = SipCall(
        sending(pages, profiles[0]),
        numbers[0],
        tap=signals[0].append,
        on_event=lambda event: notices.append(str(event)),
    )
    receiver = SipCall(receiving(profiles[1], inbox), numbers[1], tap=signals[1].append)
    order = slice(None, None, -1 if poll else 1)
    line = Faults.parse(faults, seed=options.pop("seed", 0))
    run_sip_call(*(sender, receiver)[order], accounts[order], faults=line, limit=3600, **options)
    frames = ([each for each in seen if isinstance(each, FrameSignal)] for seen in signals)
    return Call(
        sender.result,
        receiver.result,
        images_of(inbox.confirmed),
        *frames,
        notices,
        sender.offered_v34,
    )


def to_spandsp(pages, folder):
    """Our result, and the pages that spandsp wrote."""
    script = Script(media=MediaChoice.G711)
    script.start(SipCall(sending(pages, "super-g3"), "1"))
    script.respond(script.expect("INVITE"), 200, sdp(AUDIO))
    Gateway(script, spandsp.Terminal(folder / "out.tif", False, ecm=True), Path())
    result = script.result()
    script.wait(2)
    return result, read_tiff(folder / "out.tif")


def from_spandsp(pages, folder):
    script = Script(media=MediaChoice.G711)
    script.call_us(profile="super-g3")
    Gateway(script, spandsp.Terminal(write_tiff(folder / "in.tif", pages), True, ecm=True), Path())
    return script.result(), images_of(script.inbox.confirmed)
