"""A sender with ECM: its frames and counters, and its reactions to PPR and RNR."""

from faxemu.analysis.rules.base import LONGEST_T5, SHORTEST_T5
from faxemu.conformance import (
    ECM,
    MMR,
    T85,
    Choice,
    Fcf,
    Field,
    Frame,
    Group,
    ReceivingPeer,
    Role,
    Steps,
    bits,
)
from faxemu.conformance.definitions import SampleDocument
from faxemu.conformance.peers.receiving import PAGE_COMMAND
from faxemu.conformance.scenarios.common import comes_again, is_tried_three_times, page_is_valid
from faxemu.documents import Coding
from faxemu.findings import Rule
from faxemu.plaintext import ranges
from faxemu.t30 import ecm

scenario = Group[ReceivingPeer](Role.SENDER, "ecm")

CODINGS: dict[str, tuple[Coding, Choice]] = {"MMR": (Coding.MMR, MMR), "T.85": (Coding.T85, T85)}
MOST_PPRS = 64  # two rounds of four at each of the eight rates


def first_block(peer: ReceivingPeer, frames: int = 1) -> Steps[None]:
    yield from peer.accept(ECM)
    peer.needs(peer.block.size >= frames, f"its first block has fewer than {frames} frames")


def four_pprs(peer: ReceivingPeer) -> Steps[str]:
    for _ in range(3):
        yield from peer.request(0)
    return (yield from peer.request(0, expect="CTC, EOR or DCN"))


@scenario("T.4 A.3.6.2")
def frames(peer: ReceivingPeer) -> Steps[None]:
    """Frames are numbered from 0, PPS counts them, and all but the last have the size in DCS."""
    yield from first_block(peer)
    peer.measure("frames of another size", len(peer.block.misfits()), most=0)
    if not peer.line_is_real:
        peer.check("frame numbers", ranges(peer.numbers), ranges(range(peer.pps.frames)))


@scenario("T.4 A.3.8")
def rcp(peer: ReceivingPeer) -> Steps[None]:
    """Three RCP frames end a block."""
    yield from first_block(peer)
    rcps = sum(frame.fcf is Fcf.RCP for frame in peer.burst)
    peer.measure("RCP frames", rcps, least=1 if peer.line_is_real else 3, most=3)


@scenario("T.30 Table 2")
def small_frames_preferred(peer: ReceivingPeer) -> Steps[None]:
    """It may ignore a preference for 64 octets, but its frames have the size that it selects."""
    yield from peer.accept(ECM, bits(Field.PREFERS_SMALL_FRAMES))
    longest = max(map(len, peer.block.frames.values()), default=0)
    peer.measure("longest frame", longest, most=peer.mode.frame_size, unit="octets")


@scenario.each("T.4 4.3, 4.4", CODINGS)
def coding(peer: ReceivingPeer, case: tuple[Coding, Choice]) -> Steps[None]:
    """A page in {} decodes to the width of the DCS, and has its end marker."""
    wanted, choice = case
    yield from peer.accept(choice)
    peer.needs(peer.mode.coding is wanted, f"it did not select {wanted.name}")
    yield from peer.until(PAGE_COMMAND)
    page_is_valid(peer)


@scenario("T.30 A.4.3")
def page_counter(peer: ReceivingPeer) -> Steps[None]:
    """PPS counts pages from 0, and blocks afresh on each page."""
    yield from first_block(peer)
    peer.check("first page and block", (peer.pps.page, peer.pps.block), (0, 0))
    yield from peer.until("MPS")
    page = peer.pps.page
    yield from peer.confirm()
    peer.check("next page and block", (peer.pps.page, peer.pps.block), (page + 1, 0))


@scenario("T.30 A.4.3", document=SampleDocument.LONG)
def second_block(peer: ReceivingPeer) -> Steps[None]:
    """A page of over 256 frames goes on after PPS-NULL, with the next block number."""
    yield from first_block(peer)
    yield from peer.until("NULL")
    first = peer.pps
    peer.check("frames in a block that ends in PPS-NULL", first.frames, 256)
    yield from peer.confirm()
    peer.check("next page and block", (peer.pps.page, peer.pps.block), (first.page, 1))


@scenario("T.30 A.4.4", document=SampleDocument.LONG)
def ppr_for_frame_255(peer: ReceivingPeer) -> Steps[None]:
    """The last bit of PPR brings the last frame of a full block, and PPS-NULL again."""
    yield from first_block(peer, frames=256)
    ending = peer.ending
    yield from peer.request(255)
    peer.check("command in PPS", peer.ending, ending)


@scenario.each("T.30 A.4.4", {"the first": [0], "the last": [-1], "every other": [0, 2, 4]})
def ppr_for(peer: ReceivingPeer, wanted: list[int]) -> Steps[None]:
    """PPR for {} frame brings just that."""
    yield from first_block(peer, frames=max(wanted) + 1)
    yield from peer.request(*(number % peer.block.size for number in wanted))


@scenario("T.30 A.4.4")
def ppr_for_all(peer: ReceivingPeer) -> Steps[None]:
    """A PPR with every bit set brings the block, and no frame beyond it."""
    yield from first_block(peer)
    yield from peer.request(*range(peer.block.size))


@scenario("T.30 A.4.4")
def ppr_without_padding(peer: ReceivingPeer) -> Steps[None]:
    """The bits of PPR beyond the block mean nothing, set or clear."""
    yield from first_block(peer, frames=2)
    yield from peer.send(Frame(Fcf.PPR, b"\x02".ljust(ecm.PPR_OCTETS, b"\0")), expect="data")
    peer.check("frames sent again", ranges(peer.numbers), "1")


@scenario("T.30 A.4.3")
def pps_after_resend(peer: ReceivingPeer) -> Steps[None]:
    """The PPS after a resend has the same command and counters."""
    yield from first_block(peer)
    first = peer.command.fif[:3].hex(" ")
    yield from peer.request(0)
    peer.check("command, page and block", peer.command.fif[:3].hex(" "), first)


@scenario("T.30 A.1.3")
def ppr_shrinks(peer: ReceivingPeer) -> Steps[None]:
    """Each resend follows the latest PPR."""
    yield from first_block(peer, frames=4)
    yield from peer.request(1, 2, 3)
    yield from peer.request(2)


@scenario("T.30 A.1.3")
def fourth_ppr(peer: ReceivingPeer) -> Steps[None]:
    """The fourth PPR for a block draws CTC or EOR, or ends the call."""
    yield from first_block(peer)
    yield from four_pprs(peer)


@scenario("T.30 A.1.3")
def ppr_count_restarts(peer: ReceivingPeer) -> Steps[None]:
    """PPRs are counted for each block, so three for one and two for the next draw no CTC."""
    yield from first_block(peer)
    peer.needs(peer.ending in ("NULL", "MPS"), "its document has one block")
    for _ in range(3):
        yield from peer.request(0)
    yield from peer.confirm()
    for _ in range(2):
        yield from peer.request(0)


@scenario("T.30 A.4.1")
def ctr(peer: ReceivingPeer) -> Steps[None]:
    """After CTR the missing frames come, at the rate that CTC named."""
    yield from first_block(peer)
    peer.needs((yield from four_pprs(peer)) == "CTC", "it does not continue to correct")
    yield from peer.send("CTR", expect="data")
    peer.check("frames sent again", ranges(peer.numbers), "0")


@scenario("T.30 5.4.2")
def ctc_never_answered(peer: ReceivingPeer) -> Steps[None]:
    """CTC or EOR is tried three times, and DCN follows."""
    yield from first_block(peer)
    peer.needs((yield from four_pprs(peer)) != "DCN", "it ends the call at the fourth PPR")
    yield from is_tried_three_times(peer)


@scenario("T.30 A.1.3", excuses=(Rule.CTC_MISSING,))
def endless_ppr(peer: ReceivingPeer) -> Steps[None]:
    """When a frame never gets through, it comes to EOR or DCN."""
    yield from first_block(peer)
    pprs = 0
    while pprs <= MOST_PPRS and peer.heard == "data":
        pprs += 1
        if (yield from peer.request(0, expect="data, CTC, EOR or DCN")) == "CTC":
            yield from peer.confirm()
    peer.measure("PPRs", pprs, most=MOST_PPRS)


@scenario("T.30 5.4.2")
def pps_never_answered(peer: ReceivingPeer) -> Steps[None]:
    """PPS is tried three times without its frames, and DCN follows."""
    yield from first_block(peer)
    yield from is_tried_three_times(peer)


@scenario("T.30 5.4.2", faults=("damage:PPR",))
def ppr_damaged(peer: ReceivingPeer) -> Steps[None]:
    """A PPR with a wrong FCS brings PPS again, and no frames."""
    yield from first_block(peer)
    yield from peer.request(0, expect="PPS or CRP")


@scenario("T.30 5.3.6.1.8")
def crp(peer: ReceivingPeer) -> Steps[None]:
    """CRP brings PPS again."""
    yield from first_block(peer)
    yield from peer.send("CRP", expect=str(peer.command))


@scenario("T.30 A.4.4")
def rnr(peer: ReceivingPeer) -> Steps[None]:
    """RNR draws RR, and MCF then lets it go on."""
    yield from first_block(peer)
    yield from peer.send("RNR", expect="RR")
    yield from peer.confirm()


@scenario("T.30 A.4.4")
def rnr_then_ppr(peer: ReceivingPeer) -> Steps[None]:
    """RR may be answered with PPR."""
    yield from first_block(peer)
    yield from peer.send("RNR", expect="RR")
    yield from peer.request(0)


@scenario("T.30 5.4.2")
def rnr_lost(peer: ReceivingPeer) -> Steps[None]:
    """An unanswered RR comes again after T4."""
    yield from first_block(peer)
    yield from peer.send("RNR", expect="RR")
    yield from comes_again(peer)


@scenario("T.30 5.4.3.1")
def busy_within_t5(peer: ReceivingPeer) -> Steps[None]:
    """It waits for a receiver that is busy for 50 s."""
    yield from first_block(peer)
    until = peer.modem.now + 50
    while peer.modem.now < until:
        yield from peer.send("RNR", expect="RR")
    yield from peer.confirm()


@scenario("T.30 5.4.3.1", real_time=True)
def t5(peer: ReceivingPeer) -> Steps[None]:
    """A receiver that stays busy is sent DCN when T5 has run out."""
    yield from first_block(peer)
    yield from peer.send("RNR", expect="RR")
    first_rnr, until = peer.own_message.end, peer.modem.now + 75
    while peer.heard == "RR":
        yield from peer.send("RNR", expect="RR or DCN" if peer.modem.now < until else "DCN")
    # It can notice only at an RNR, and a round of RR and RNR takes up to 3 s.
    peer.time("T5", since=first_rnr, least=SHORTEST_T5, most=LONGEST_T5 + 3)


@scenario("T.30 A.4.4")
def pin(peer: ReceivingPeer) -> Steps[None]:
    """After PIN it calls its operator or goes back to phase B. No block follows."""
    yield from first_block(peer)
    yield from peer.until("MPS")
    yield from peer.send("PIN", expect="PRI-MPS, PPS-PRI-MPS, DCS, DCN or silence", within=15)
