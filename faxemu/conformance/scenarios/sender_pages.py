"""A sender without ECM: its pages, and what it does with each response to them."""

from itertools import groupby

from faxemu.analysis.ladder import line_bits
from faxemu.analysis.rules.base import SHORTEST_T2
from faxemu.analysis.rules.sequence import MOST_ROUNDS
from faxemu.conformance import MR, Choice, Field, Group, ReceivingPeer, Role, Steps
from faxemu.conformance.peers.base import UNKNOWN
from faxemu.conformance.peers.samples import EOL
from faxemu.conformance.scenarios.common import comes_again, is_tried_three_times, page_is_valid
from faxemu.documents import Coding

scenario = Group[ReceivingPeer](Role.SENDER, "pages")

RESOLUTIONS: dict[str, Choice] = {"standard": {Field.FINE: False}, "fine": {}}


@scenario("T.4 4.1")
def mh(peer: ReceivingPeer) -> Steps[None]:
    """Every row of an MH page has the width of the DCS, and RTC ends it."""
    yield from peer.accept()
    page_is_valid(peer)


@scenario.each("T.4 4.2.1.1", RESOLUTIONS)
def mr_k(peer: ReceivingPeer, resolution: Choice) -> Steps[None]:
    """An MR page has a one-dimensional row in every K, to a receiver of {} resolution."""
    yield from peer.offer(MR, resolution, expect="DCS or DCN")
    peer.needs(peer.mode.coding is Coding.MR, "it did not select MR")
    yield from peer.take()
    page_is_valid(peer)
    tags = [row[:1] for row in line_bits(peer.page.data).split(EOL)[1:]]
    k = 1 + max((len(list(run)) for tag, run in groupby(tags) if tag == "0"), default=0)
    peer.measure("K", k, most=4 if Field.FINE in peer.mode.fif else 2)


@scenario("T.30 5.3.2")
def gap_before_command(peer: ReceivingPeer) -> Steps[None]:
    """The command follows the page after 75 ms."""
    yield from peer.accept()
    peer.time("gap after the page", least=0.055, most=0.095)


@scenario("T.30 5.3.6.1.6")
def mps(peer: ReceivingPeer) -> Steps[None]:
    """Once MPS is confirmed, the next page follows without training."""
    yield from peer.accept()
    yield from peer.until("MPS")
    yield from peer.send("MCF", expect="data")


@scenario("T.30 5.3.6.1.8")
def dcn_after_last_page(peer: ReceivingPeer) -> Steps[None]:
    """Once EOP is confirmed, DCN follows within T2."""
    yield from peer.accept()
    yield from peer.until("EOP")
    yield from peer.send("MCF", expect="DCN")
    peer.time("delay of DCN", most=SHORTEST_T2)


@scenario.each("T.30 5.4.2", {"MPS": "MPS", "EOP": "EOP"})
def mcf_lost_after(peer: ReceivingPeer, command: str) -> Steps[None]:
    """An unanswered {} comes again after T4, without its page."""
    yield from peer.accept()
    yield from peer.until(command)
    yield from comes_again(peer)


@scenario("T.30 5.4.2")
def never_answered(peer: ReceivingPeer) -> Steps[None]:
    """The command after a page is tried three times, and DCN follows."""
    yield from peer.accept()
    yield from is_tried_three_times(peer)


@scenario("T.30 5.4.2")
def mcf_on_third_try(peer: ReceivingPeer) -> Steps[None]:
    """A response to the third try counts."""
    yield from peer.accept()
    yield from comes_again(peer)
    yield from comes_again(peer)
    yield from peer.confirm()


@scenario("T.30 5.4.2")
def mcf_at_end_of_t4(peer: ReceivingPeer) -> Steps[None]:
    """An MCF that begins 2.2 s after the command is in time."""
    yield from peer.accept()
    yield from peer.wait(2.1)
    yield from peer.confirm()


@scenario("T.30 5.4.2", faults=("damage:MCF",))
def mcf_damaged(peer: ReceivingPeer) -> Steps[None]:
    """An MCF with a wrong FCS brings the command again."""
    command = yield from peer.accept()
    yield from peer.send("MCF", expect=f"{command} or CRP")


@scenario("T.30 5.3.6.1.8")
def crp(peer: ReceivingPeer) -> Steps[None]:
    """CRP brings the command again, and is not taken for MCF."""
    command = yield from peer.accept()
    yield from peer.send("CRP", expect=command)


@scenario("T.30 5.4.2")
def endless_crp(peer: ReceivingPeer) -> Steps[None]:
    """A try that draws CRP counts among the three."""
    command = yield from peer.accept()
    for allowed in (command, command, "DCN"):
        yield from peer.send("CRP", expect=allowed)


@scenario("T.30 5.4.2")
def unknown_response(peer: ReceivingPeer) -> Steps[None]:
    """A response that T.30 does not define is not taken for MCF."""
    yield from peer.accept()
    yield from peer.until("MPS")
    yield from peer.send(UNKNOWN, expect="MPS, CRP or DCN")


@scenario("T.30 5.2")
def cfr_for_page(peer: ReceivingPeer) -> Steps[None]:
    """CFR in answer to MPS is not taken for MCF."""
    yield from peer.accept()
    yield from peer.until("MPS")
    yield from peer.send("CFR", expect="MPS or DCN")


@scenario("T.30 5.3.6.1.7")
def rtp_between_pages(peer: ReceivingPeer) -> Steps[None]:
    """After RTP it trains before the next page."""
    yield from peer.accept()
    yield from peer.until("MPS")
    yield from peer.send("RTP", expect="DCS")


@scenario("T.30 5.3.6.1.7")
def rtp_after_last_page(peer: ReceivingPeer) -> Steps[None]:
    """RTP confirms the last page, so DCN follows."""
    yield from peer.accept()
    yield from peer.until("EOP")
    yield from peer.send("RTP", expect="DCN")


@scenario.each("T.30 5.3.6.1.7", {"MPS": "MPS", "EOP": "EOP"})
def rtn_after(peer: ReceivingPeer, command: str) -> Steps[None]:
    """After RTN for {}, it trains again or ends the call."""
    yield from peer.accept()
    yield from peer.until(command)
    yield from peer.send("RTN", expect="DCS or DCN")


@scenario("T.30 5.2")
def endless_rtn(peer: ReceivingPeer) -> Steps[None]:
    """When every page is refused, it does not send them for ever."""
    yield from peer.accept()
    pages = 1
    while pages <= MOST_ROUNDS and (yield from peer.send("RTN", expect="DCS or DCN")) == "DCS":
        yield from peer.take()
        pages += 1
    peer.measure("pages sent", pages, most=MOST_ROUNDS)


@scenario.each("T.30 5.3.6.1.7", {"PIP": "PIP", "PIN": "PIN"})
def interrupt_by(peer: ReceivingPeer, response: str) -> Steps[None]:
    """After {} it calls its operator or goes back to phase B. No page follows."""
    yield from peer.accept()
    yield from peer.until("MPS")
    yield from peer.send(response, expect="PRI-MPS, DCS, DCN or silence", within=15)


@scenario("T.30 5.3.6.1.8")
def dcn_for_page(peer: ReceivingPeer) -> Steps[None]:
    """DCN in answer to the first page ends the call."""
    yield from peer.accept()
    yield from peer.send("DCN", expect="DCN or silence")
