"""A receiver with ECM: blocks and their edges, PPR, CTC and EOR, and the codings that need it."""

from faxemu.conformance import (
    COLOUR,
    ECM,
    FINE,
    GREY,
    MMR,
    MR,
    SMALL_FRAMES,
    T85,
    Carrier,
    Choice,
    Fcf,
    Field,
    Frame,
    Group,
    Role,
    SendingPeer,
    Steps,
    bits,
    samples,
)
from faxemu.conformance.peers.base import UNKNOWN
from faxemu.conformance.scenarios.common import ready
from faxemu.t30 import ecm

scenario = Group[SendingPeer](Role.RECEIVER, "ecm")

CODINGS: dict[str, Choice] = {
    "MH": ECM,
    "MR": ECM | MR,
    "MMR": MMR,
    "T.85": T85,
    "T.85 in one stripe": T85 | bits(Field.T85_ANY_STRIPE),
    "grey JPEG": GREY,
    "colour JPEG": COLOUR,
    "12-bit JPEG": COLOUR | bits(Field.TWELVE_BITS),
    "T.43": ECM | FINE | bits(Field.T43, Field.COLOUR),
}


def four_pprs(peer: SendingPeer, then: str = "") -> Steps[None]:
    for _ in range(4):
        yield from peer.block(damaged=[2], then=then)


@scenario.each("T.4 Annexes A, E, G", CODINGS)
def coding(peer: SendingPeer, choice: Choice) -> Steps[None]:
    """It takes a page in a coding that it offers: {}."""
    yield from peer.fax(choice)


@scenario("T.4 A.3.6.2")
def small_frames(peer: SendingPeer) -> Steps[None]:
    """The sender chooses the frame size, so frames of 64 octets must be taken."""
    yield from peer.fax(SMALL_FRAMES)


@scenario.each("T.4 A.3.6.2", {str(frames): frames for frames in (1, 255, 256, 257, 513)})
def frames(peer: SendingPeer, count: int) -> Steps[None]:
    """It takes a page whose frame count is exactly {}. A block holds 256."""
    size = 256 if count == 1 else 64
    yield from peer.fax(ECM if count == 1 else SMALL_FRAMES, page=samples.of_frames(count, size))


@scenario("T.4 A.3.6.2")
def short_last_frame(peer: SendingPeer) -> Steps[None]:
    """The last frame of a page need not be padded."""
    yield from ready(peer)
    peer.frames[-1] = peer.frames[-1].rstrip(b"\0")
    yield from peer.block()


@scenario("T.4 A.3.1")
def flags_between_frames(peer: SendingPeer) -> Steps[None]:
    """A sender may pause between frames by sending flags."""
    yield from ready(peer)
    yield from peer.block(flags=600)


@scenario("T.4 A.3.1")
def one_flag_between_frames(peer: SendingPeer) -> Steps[None]:
    """One flag may close a frame and open the next."""
    yield from ready(peer)
    yield from peer.block(flags=1)


@scenario("T.30 A.4.3")
def three_pages(peer: SendingPeer) -> Steps[None]:
    """After PPS-MPS it is ready for the next page."""
    yield from peer.train(ECM)
    for command in ("MPS", "MPS", "EOP"):
        yield from peer.page(then=command)


@scenario("T.30 A.4.3")
def eom(peer: SendingPeer) -> Steps[None]:
    """After PPS-EOM it goes back to phase B, and takes a page without ECM."""
    yield from peer.train(ECM)
    yield from peer.page(then="EOM")
    yield from peer.await_dis()
    yield from peer.fax()


@scenario.each("T.30 A.4.4", {"the first": [0], "the last": [-1], "every other": [1, 3, 5, 7]})
def lose(peer: SendingPeer, lost: list[int]) -> Steps[None]:
    """With {} frame lost, PPR asks for just that, and the block is then confirmed."""
    yield from ready(peer)
    yield from peer.block(without=lost)
    yield from peer.block()


@scenario("T.30 A.4.4")
def lose_all_frames(peer: SendingPeer) -> Steps[None]:
    """When only RCP arrives, PPR asks for the whole block."""
    yield from ready(peer)
    yield from peer.block(without=range(8))
    yield from peer.block()


@scenario("T.30 A.4.4")
def lose_frame_255(peer: SendingPeer) -> Steps[None]:
    """The last bit of PPR stands for the last frame of a full block."""
    yield from peer.train(SMALL_FRAMES)
    peer.load(samples.of_frames(256, 64))
    yield from peer.block(without=[255])
    yield from peer.block()


@scenario("T.30 A.4.4")
def lose_in_second_block(peer: SendingPeer) -> Steps[None]:
    """A frame of the last block does not stand in for one that is lost from the next."""
    yield from peer.train(SMALL_FRAMES)
    peer.load(samples.of_frames(260, 64))
    yield from peer.block(then="NULL")
    peer.next_block()
    yield from peer.block(without=[1], then="EOP")
    yield from peer.block()


@scenario("T.4 A.3.7")
def wrong_fcs(peer: SendingPeer) -> Steps[None]:
    """A frame with one wrong bit is asked for again."""
    yield from ready(peer)
    yield from peer.block(damaged=[4])
    yield from peer.block()


@scenario("T.30 A.1.3")
def resend_partly_lost(peer: SendingPeer) -> Steps[None]:
    """Frames that have arrived are kept from one round to the next."""
    yield from ready(peer)
    yield from peer.block(without=[1, 4, 6])
    yield from peer.block(without=[4])
    yield from peer.block()


@scenario("T.30 A.4.3")
def resend_counted_as_block(peer: SendingPeer) -> Steps[None]:
    """The PPS after a resend may count the whole block."""
    yield from ready(peer)
    yield from peer.block(without=[3])
    yield from peer.block(counted=8)


@scenario("T.30 A.1.3")
def resend_of_whole_block(peer: SendingPeer) -> Steps[None]:
    """Frames that come again without being asked for do no harm."""
    yield from ready(peer)
    yield from peer.block(without=[3])
    yield from peer.block(range(8))


@scenario("T.4 A.3.6.2")
def frame_twice(peer: SendingPeer) -> Steps[None]:
    """A frame is placed by its number, so a second copy adds nothing."""
    yield from ready(peer)
    yield from peer.block([0, 0, *range(1, 8)])


@scenario("T.4 A.3.6.2", hazard="it crashes Asterisk 16 with spandsp 0.0.6")
def frame_without_number(peer: SendingPeer) -> Steps[None]:
    """An FCD frame that ends before its number does not count as the frame that is missing."""
    yield from ready(peer)
    yield from peer.burst([ecm.FCD_HEADER, *peer.frames[1:], *[ecm.RCP] * 3])
    peer.missing = {0}
    yield from peer.pps(expect="PPR or DCN")


@scenario.each("T.4 A.3.8", {"two": 1, "all three": 0})
def rcp_lost(peer: SendingPeer, left: int) -> Steps[None]:
    """A whole block is confirmed although {} of its RCP frames are lost."""
    yield from ready(peer)
    yield from peer.block(rcps=left)


@scenario("T.30 A.5")
def mcf_lost(peer: SendingPeer) -> Steps[None]:
    """PPS-MPS comes again after T4. It is confirmed again, and the next page follows."""
    yield from ready(peer)
    yield from peer.block(then="MPS")
    yield from peer.wait(1.7)
    yield from peer.pps()
    yield from peer.page()


@scenario("T.30 A.5")
def ppr_lost(peer: SendingPeer) -> Steps[None]:
    """PPS comes again after T4, and draws the same PPR."""
    yield from ready(peer)
    yield from peer.block(without=[2, 5])
    yield from peer.wait(0.8)
    yield from peer.pps()
    yield from peer.block()


@scenario("T.30 5.4.2", faults=("damage:PPS",))
def pps_damaged(peer: SendingPeer) -> Steps[None]:
    """A PPS with a wrong FCS draws no verdict, and the next one does."""
    yield from ready(peer)
    yield from peer.block(expect="CRP or silence")
    yield from peer.pps()


@scenario("T.30 A.4.3")
def pps_with_unknown_command(peer: SendingPeer) -> Steps[None]:
    """A PPS whose second FCF is not defined does not get a block confirmed that lacks a frame."""
    yield from ready(peer)
    yield from peer.burst([*peer.frames[1:], *[ecm.RCP] * 3])
    pps = Frame(Fcf.PPS, bytes([UNKNOWN.fcf | 1, 0, 0, 7]))
    yield from peer.ask(pps, expect="PPR, CRP, FNV, DCN or silence")


@scenario("T.30 A.4.1")
def ctc_at_same_rate(peer: SendingPeer) -> Steps[None]:
    """After the fourth PPR, CTC draws CTR and correction goes on."""
    yield from ready(peer)
    yield from four_pprs(peer)
    yield from peer.continue_at(peer.mode.carrier)
    yield from peer.block()


@scenario("T.30 A.4.1")
def ctc_at_lower_rate(peer: SendingPeer) -> Steps[None]:
    """It listens at the rate that CTC names, for this page and the next."""
    yield from ready(peer)
    yield from four_pprs(peer, then="MPS")
    yield from peer.continue_at(Carrier.V27_4800)
    yield from peer.block()
    yield from peer.page()


@scenario("T.30 A.4.1")
def ctr_lost(peer: SendingPeer) -> Steps[None]:
    """CTC comes again after T4, and draws CTR again."""
    yield from ready(peer)
    yield from four_pprs(peer)
    yield from peer.continue_at(peer.mode.carrier)
    yield from peer.wait(1.7)
    yield from peer.continue_at(peer.mode.carrier)
    yield from peer.block()


@scenario("T.30 A.4.3")
def eor(peer: SendingPeer) -> Steps[None]:
    """After the fourth PPR, EOR-EOP draws ERR and not MCF."""
    yield from ready(peer)
    yield from four_pprs(peer)
    yield from peer.give_up(expect="ERR, PIN or DCN")


@scenario("T.30 A.4.3")
def page_after_eor(peer: SendingPeer) -> Steps[None]:
    """After EOR-MPS and ERR, the next page is taken."""
    yield from ready(peer)
    yield from four_pprs(peer, then="MPS")
    if (yield from peer.give_up(expect="ERR, PIN or DCN")) == "ERR":
        yield from peer.page()


@scenario("T.30 A.4.3")
def rr_after_mcf(peer: SendingPeer) -> Steps[None]:
    """RR, from a sender that missed the MCF, draws it again."""
    yield from peer.fax(ECM)
    yield from peer.wait(1.7)
    yield from peer.ask("RR", expect="MCF")
