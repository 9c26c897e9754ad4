"""What a sender owes any command that draws no response."""

from collections.abc import Callable

from faxemu.conformance.peers.base import LONGEST_T4
from faxemu.conformance.peers.receiving import ReceivingPeer
from faxemu.t30.transceiver import Steps


def comes_again(peer: ReceivingPeer) -> Steps[None]:
    """The last command is repeated after T4."""
    yield from peer.expect(str(peer.message[-1]))
    peer.time("T4", least=2.55, most=LONGEST_T4)


def is_tried_three_times(peer: ReceivingPeer) -> Steps[None]:
    yield from comes_again(peer)
    yield from comes_again(peer)
    yield from peer.expect("DCN")


def dcs_is_tried_three_times(
    peer: ReceivingPeer, reply: Callable[[str], Steps[str]] | None = None
) -> Steps[None]:
    """Many senders then try a lower rate before DCN. Without a `reply`, each try draws silence."""
    while True:
        rate = peer.mode.carrier.bit_rate
        for _ in range(2):
            yield from reply("DCS") if reply else comes_again(peer)
        if (yield from (reply or peer.expect)("DCN or DCS")) == "DCN":
            return
        peer.measure("rate of a fourth DCS", peer.mode.carrier.bit_rate, most=rate - 2400)
        if peer.mode.carrier.bit_rate >= rate:
            return
