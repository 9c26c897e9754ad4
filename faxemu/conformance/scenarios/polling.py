"""Polling: a device that answers and has a document, and one that dials to fetch one."""

from faxemu.analysis.rules.base import LONGEST_T4, SHORTEST_T4
from faxemu.conformance import ECM, Field, Group, ReceivingPeer, Role, SendingPeer, Steps, samples
from faxemu.conformance.scenarios.common import (
    dcs_is_tried_three_times,
    keeps_to_offer,
    page_is_valid,
)

polled = Group[ReceivingPeer](Role.POLLED)
poller = Group[SendingPeer](Role.POLLER)


def has_document(peer: ReceivingPeer) -> None:
    peer.needs(Field.HAS_DOCUMENT in peer.dis, "its DIS offers no document (bit 9)")


@polled("T.30 5.3.6.1.2")
def document(peer: ReceivingPeer) -> Steps[None]:
    """DTC brings the document."""
    has_document(peer)
    yield from peer.accept()
    page_is_valid(peer)


@polled("T.30 5.3.6.1.2")
def limits_of_dtc(peer: ReceivingPeer) -> Steps[None]:
    """Its DCS keeps to what the DTC offers."""
    has_document(peer)
    yield from peer.offer({Field.RATE: "0100", Field.LINE_TIME: "010", Field.LENGTH: "00"})
    keeps_to_offer(peer)


@polled("T.30 5.3.6.1.2")
def no_cig(peer: ReceivingPeer) -> Steps[None]:
    """CIG is optional. A terminal that wants to know who polls may refuse."""
    has_document(peer)
    yield from peer.offer(before=(), expect="DCS or DCN")


@polled("T.30 A.4.4")
def ppr(peer: ReceivingPeer) -> Steps[None]:
    """It corrects errors when polled, too."""
    has_document(peer)
    yield from peer.accept(ECM)
    yield from peer.request(0)


@polled("T.30 5.2")
def dtc_repeated(peer: ReceivingPeer) -> Steps[None]:
    """DTC in answer to DCS brings the DCS again."""
    has_document(peer)
    yield from peer.offer()
    yield from peer.offer()


@polled("T.30 5.4.2", faults=("damage:DTC",))
def dtc_damaged(peer: ReceivingPeer) -> Steps[None]:
    """A DTC with a wrong FCS draws no DCS, and the next one does."""
    has_document(peer)
    yield from peer.offer(expect="DIS, CRP or silence")
    yield from peer.offer()


@polled("T.30 5.4.2")
def dcs_never_answered(peer: ReceivingPeer) -> Steps[None]:
    """Its DCS is tried three times, and DCN or a lower rate follows."""
    has_document(peer)
    yield from peer.offer()
    yield from dcs_is_tried_three_times(peer)


@poller("T.30 5.3.6.1.2")
def three_pages(peer: SendingPeer) -> Steps[None]:
    """A DIS with bit 9 draws DTC, and the document is taken."""
    yield from peer.offer_document()
    yield from peer.train()
    for command in ("MPS", "MPS", "EOP"):
        yield from peer.page(then=command)


@poller("T.30 Table 2")
def nothing_waiting(peer: SendingPeer) -> Steps[None]:
    """A DIS without bit 9 draws no DTC."""
    yield from peer.offer_document({Field.HAS_DOCUMENT: False}, expect="DCN or silence")


@poller("T.30 5.2")
def dtc_unheard(peer: SendingPeer) -> Steps[None]:
    """DIS in answer to DTC brings the DTC again."""
    yield from peer.offer_document()
    yield from peer.offer_document()
    yield from peer.fax()


@poller("T.30 5.4.2")
def dtc_never_answered(peer: SendingPeer) -> Steps[None]:
    """DTC is tried three times, T4 apart, and DCN follows."""
    yield from peer.offer_document()
    for allowed in ("DTC", "DTC", "DCN"):
        yield from peer.expect(allowed, within=2 * LONGEST_T4)
        peer.time("T4", least=SHORTEST_T4, most=LONGEST_T4)


@poller("T.30 5.3.6.1.4")
def ftt(peer: SendingPeer) -> Steps[None]:
    """It judges the training as any receiver does."""
    yield from peer.offer_document()
    yield from peer.train(tcf=samples.damaged_zeros, expect="FTT")
    yield from peer.fax()


@poller("T.30 A.4.4")
def frame_lost(peer: SendingPeer) -> Steps[None]:
    """It asks for a lost frame as any receiver does."""
    yield from peer.offer_document(ECM)
    yield from peer.train(ECM)
    peer.load()
    yield from peer.block(without=[1])
    yield from peer.block()


@poller("T.30 5.3.6.1.8")
def refused(peer: SendingPeer) -> Steps[None]:
    """DCN in answer to DTC ends the call."""
    yield from peer.offer_document()
    yield from peer.send("DCN", expect="DCN or silence")
