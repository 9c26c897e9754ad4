"""Steps and checks that scenarios of several groups share."""

from collections.abc import Callable

from faxemu.analysis.rules.base import LONGEST_T4, SHORTEST_T4
from faxemu.conformance import ECM, ReceivingPeer, SendingPeer, Steps, samples


def page_is_valid(peer: ReceivingPeer) -> None:
    received = peer.page
    peer.check("end marker found", received.ended, True)
    peer.check("width", received.page.width if received.page else 0, peer.mode.format.width)
    if not peer.line_is_real or peer.mode.ecm:
        peer.measure("bad rows", len(received.bad_rows), most=0)


def keeps_to_offer(peer: ReceivingPeer) -> None:
    faults = [text for _, text in peer.mode.conflicts(peer.offered)]
    peer.check("selected but not offered", "; ".join(faults) or "nothing", "nothing")


def ready(peer: SendingPeer) -> Steps[None]:
    """Train with ECM, and load a page of one block."""
    yield from peer.train(ECM)
    peer.load(samples.of_frames(8, 256))


def comes_again(peer: ReceivingPeer) -> Steps[None]:
    """The last command is repeated after T4."""
    yield from peer.expect(str(peer.message[-1]))
    peer.time("T4", least=SHORTEST_T4, most=LONGEST_T4)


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
