"""Super G3: a receiver and a sender on V.34 (T.30 Annex F). A device without it skips these."""

from faxemu.conformance import (
    ECM,
    MMR,
    Carrier,
    Field,
    Group,
    ReceivingPeer,
    Role,
    SendingPeer,
    Steps,
    bits,
)
from faxemu.conformance.scenarios.common import page_is_valid, ready
from faxemu.t30 import timers

receiver = Group[SendingPeer](Role.RECEIVER, "v34", profile="super-g3", v34=True)
sender = Group[ReceivingPeer](Role.SENDER, "v34", profile="super-g3", v34=True)

V8 = bits(Field.V8)


@receiver("T.30 F.3")
def dis_offers_ecm(peer: SendingPeer) -> Steps[None]:
    """Its DIS has the ECM bit, since V.34 carries only frames."""
    peer.check("ECM bit", Field.ECM in peer.dis.fif, True)
    yield from ()


@receiver("T.30 F.3.2.1")
def no_tcf(peer: SendingPeer) -> Steps[None]:
    """CFR answers a DCS that names no rate and has no TCF, and a page is then confirmed."""
    yield from peer.fax(MMR)


@receiver("T.30 F.3.4")
def lost_frames(peer: SendingPeer) -> Steps[None]:
    """PPR names the frames that were left out, and MCF follows their second sending."""
    yield from ready(peer)
    yield from peer.block(without=[0, 5], then="EOP")
    yield from peer.block()


@receiver("T.30 F.3.4.1")
def rate_change(peer: SendingPeer) -> Steps[None]:
    """It takes the rest of a block at the lower rate that the sender's modem asks for."""
    yield from ready(peer)
    channel = peer.modem.primary_channel
    assert channel is not None
    channel.request_rate(Carrier.V34_4800)
    yield from peer.block(without=[3], then="EOP")
    peer.measure("rate of the primary channel", channel.carrier.bit_rate, most=4800, unit="bit/s")
    yield from peer.block()


@receiver("T.30 F.3.4.5")
def eor_after_four_pprs(peer: SendingPeer) -> Steps[None]:
    """ERR answers the EOR that takes the place of CTC."""
    yield from ready(peer)
    yield from peer.block(without=[2], then="EOP")
    for _ in range(timers.PPRS_BEFORE_CTC - 1):
        yield from peer.block([1])
    yield from peer.give_up(expect="ERR or DCN")


@receiver("T.30 Figure F.5-7")
def repeated_pps(peer: SendingPeer) -> Steps[None]:
    """A PPS that comes again after T4 draws MCF again."""
    yield from ready(peer)
    yield from peer.block(then="MPS")
    yield from peer.wait(timers.T4)
    yield from peer.pps()
    yield from peer.page()


@receiver("T.30 Figure F.5-4")
def dis_after_eom(peer: SendingPeer) -> Steps[None]:
    """After EOM it sends DIS on the control channel, and takes another document."""
    yield from peer.train(ECM)
    yield from peer.page(then="EOM")
    yield from peer.await_dis()
    yield from peer.fax(MMR)


@sender("T.30 F.3, Table 2 Note 33")
def dcs(peer: ReceivingPeer) -> Steps[None]:
    """Its DCS selects ECM and names no rate."""
    yield from peer.offer(V8, MMR)
    peer.check("ECM bit", Field.ECM in peer.mode.fif, True)
    peer.check("bits 11 to 14", peer.mode.fif[Field.RATE], "0000")


@sender("T.30 F.3.2.1")
def page(peer: ReceivingPeer) -> Steps[None]:
    """A valid page follows CFR on the primary channel, with no TCF before it."""
    yield from peer.accept(V8, MMR)
    yield from peer.until("MPS, EOM or EOP")
    page_is_valid(peer)


@sender("T.30 F.3.4")
def ppr(peer: ReceivingPeer) -> Steps[None]:
    """It sends again just the frames that PPR asks for."""
    yield from peer.accept(V8, ECM)
    yield from peer.request(0)


@sender("T.30 F.3.4.5")
def no_ctc(peer: ReceivingPeer) -> Steps[None]:
    """The fourth PPR does not draw CTC. HylaFAX sends the frames again, and that is allowed too."""
    yield from peer.accept(V8, ECM)
    for _ in range(timers.PPRS_BEFORE_CTC - 1):
        yield from peer.request(0)
    yield from peer.request(0, expect="data, EOR or DCN")


@sender("T.30 Figure F.5-7")
def pps_comes_again(peer: ReceivingPeer) -> Steps[None]:
    """It repeats a PPS that draws no response, although the flags never stop."""
    yield from peer.accept(V8, ECM)
    yield from peer.expect("PPS")
