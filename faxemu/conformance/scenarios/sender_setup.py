"""A sender in phase B: the DCS that it makes of an offer, and training."""

from faxemu.analysis.rules.base import LONGEST_T1, SHORTEST_T4
from faxemu.analysis.rules.sequence import MOST_ROUNDS
from faxemu.conformance import (
    Choice,
    Fcf,
    Field,
    Frame,
    Group,
    ReceivingPeer,
    Role,
    Steps,
    bits,
    line_time,
)
from faxemu.conformance.peers.base import UNKNOWN
from faxemu.conformance.scenarios.common import (
    comes_again,
    dcs_is_tried_three_times,
    keeps_to_offer,
)

scenario = Group[ReceivingPeer](Role.SENDER, "setup")

RATES = {"2400 only": "0000", "V.27ter": "0100", "V.27ter and V.29": "1100"}
LINE_TIMES: dict[str, tuple[Choice, int]] = {
    **{f"{ms} ms": (line_time(ms), ms) for ms in (5, 20, 40)},
    "20 ms halved": ({Field.LINE_TIME: "110"}, 10),
}
FOREIGN_NSF = Frame(Fcf.NSF, b"\xff\xff\xff" + bytes(range(40)), final=False)


@scenario("T.30 5.3.6.1.3")
def tcf(peer: ReceivingPeer) -> Steps[None]:
    """DCS is followed by 1.5 s of zeros at the rate that it names."""
    yield from peer.offer()
    seconds = 8 * peer.tcf.count(0) / peer.mode.carrier.bit_rate
    peer.measure("zeros of TCF", seconds, least=1.34, most=1.66, unit="s")


@scenario("T.30 5.4.2")
def response_time(peer: ReceivingPeer) -> Steps[None]:
    """DCS begins before the shortest T4 has run out."""
    yield from peer.offer()
    peer.time("delay of DCS", most=SHORTEST_T4)


@scenario.each("T.30 Table 2", RATES)
def rates(peer: ReceivingPeer, code: str) -> Steps[None]:
    """It keeps to the rates that are offered: {}."""
    yield from peer.offer({Field.RATE: code})
    keeps_to_offer(peer)


@scenario("T.30 Table 2")
def basic_receiver(peer: ReceivingPeer) -> Steps[None]:
    """A receiver with standard resolution, MH and A4 alone is sent nothing else."""
    yield from peer.offer({Field.FINE: False, Field.LENGTH: "00"}, expect="DCS or DCN")
    peer.needs(peer.heard == "DCS", "it cannot send its document at standard resolution")
    keeps_to_offer(peer)


@scenario.each("T.4 3.1", LINE_TIMES)
def line_time_of(peer: ReceivingPeer, case: tuple[Choice, int]) -> Steps[None]:
    """It selects, and fills its rows to, a minimum line time of {}."""
    choice, least = case
    yield from peer.accept(choice)
    peer.measure("line time in DCS", peer.mode.line_time_ms, least=least, unit="ms")


@scenario("T.30 Table 2")
def dis_extended(peer: ReceivingPeer) -> Steps[None]:
    """A DIS may have more octets than the sender knows, with bits set in them."""
    more = b"\x80" * 15 + b"\x55"
    yield from peer.offer(dis=lambda fif: fif[:2] + bytes([fif[2] | 0x80]) + more)
    keeps_to_offer(peer)


@scenario("T.30 Table 2")
def mmr_offered_without_ecm(peer: ReceivingPeer) -> Steps[None]:
    """Bit 31 means nothing without bit 27."""
    yield from peer.offer(bits(Field.MMR))
    peer.check("MMR selected", Field.MMR in peer.mode.fif, False)


@scenario("T.30 5.3.6.1.1")
def foreign_nsf(peer: ReceivingPeer) -> Steps[None]:
    """Another maker's NSF is ignored."""
    yield from peer.offer(before=(FOREIGN_NSF, "CSI"))


@scenario("T.30 5.3.6.1.1")
def no_csi(peer: ReceivingPeer) -> Steps[None]:
    """CSI is optional."""
    yield from peer.offer(before=())


@scenario("T.30 5.4.2")
def unknown_optional_frame(peer: ReceivingPeer) -> Steps[None]:
    """A frame that T.30 does not define is discarded, and the DIS behind it stands."""
    yield from peer.offer(before=(Frame(UNKNOWN.fcf, b"\x01\x02", final=False), "CSI"))


@scenario("T.30 5.2")
def not_a_receiver(peer: ReceivingPeer) -> Steps[None]:
    """A terminal whose DIS lacks bit 10 is not ordered to receive."""
    yield from peer.offer({Field.RECEIVES: False}, expect="DCN or silence")


@scenario("T.30 5.4.3.1", real_time=True)
def dis_at_end_of_t1(peer: ReceivingPeer) -> Steps[None]:
    """A first DIS that ends less than 30 s after the answer is in time."""
    yield from peer.wait(23)
    yield from peer.offer()


@scenario("T.30 5.4.3.1")
def no_dis(peer: ReceivingPeer) -> Steps[None]:
    """Until it has a DIS it sends no command."""
    yield from peer.expect("DCN or silence", LONGEST_T1)


@scenario("T.30 5.4.2", faults=("damage:DIS",))
def dis_damaged(peer: ReceivingPeer) -> Steps[None]:
    """A DIS with a wrong FCS draws no DCS, and the next one does."""
    yield from peer.offer(expect="CRP or silence")
    yield from peer.offer()


@scenario("T.30 5.2")
def dcs_unheard(peer: ReceivingPeer) -> Steps[None]:
    """DIS in answer to DCS brings the DCS again."""
    yield from peer.offer()
    yield from peer.offer()


@scenario("T.30 5.2")
def endless_dis(peer: ReceivingPeer) -> Steps[None]:
    """When every DCS draws DIS, it stops after the third, or goes on to a lower rate."""
    yield from peer.offer()
    yield from dcs_is_tried_three_times(peer, lambda allowed: peer.offer(expect=allowed))


@scenario("T.30 5.4.2")
def cfr_lost(peer: ReceivingPeer) -> Steps[None]:
    """An unanswered DCS comes again after T4, with its TCF."""
    yield from peer.offer()
    yield from comes_again(peer)


@scenario("T.30 5.4.2")
def dcs_never_answered(peer: ReceivingPeer) -> Steps[None]:
    """DCS is tried three times. DCN follows, or three more tries at a lower rate, and so on."""
    yield from peer.offer()
    yield from dcs_is_tried_three_times(peer)


@scenario("T.30 5.4.2")
def cfr_at_end_of_t4(peer: ReceivingPeer) -> Steps[None]:
    """A CFR that begins 2.2 s after TCF is in time."""
    yield from peer.offer()
    yield from peer.wait(2.1)
    yield from peer.take()


@scenario("T.30 5.4.2", faults=("damage:CFR",))
def cfr_damaged(peer: ReceivingPeer) -> Steps[None]:
    """A CFR with a wrong FCS brings the DCS again, and not the page."""
    yield from peer.offer()
    yield from peer.send("CFR", expect="DCS or CRP")


@scenario("T.30 5.3.6.1.8")
def crp(peer: ReceivingPeer) -> Steps[None]:
    """CRP brings the DCS again."""
    yield from peer.offer()
    yield from peer.send("CRP", expect="DCS")


@scenario("T.30 5.3.6.1.4")
def ftt(peer: ReceivingPeer) -> Steps[None]:
    """After FTT it trains again, and no faster."""
    yield from peer.offer()
    first = peer.mode.carrier.bit_rate
    if (yield from peer.send("FTT", expect="DCS or DCN")) == "DCS":
        peer.measure("second rate", peer.mode.carrier.bit_rate, most=first, unit="bit/s")


@scenario("T.30 5.2")
def endless_ftt(peer: ReceivingPeer) -> Steps[None]:
    """When every training fails, it gives up within three tries of each rate."""
    yield from peer.offer()
    trainings = 1
    while trainings <= MOST_ROUNDS and (yield from peer.send("FTT", expect="DCS or DCN")) == "DCS":
        trainings += 1
    peer.measure("trainings", trainings, most=MOST_ROUNDS)


@scenario("T.30 5.2")
def mcf_for_dcs(peer: ReceivingPeer) -> Steps[None]:
    """MCF in answer to DCS does not bring the page."""
    yield from peer.offer()
    yield from peer.send("MCF", expect="DCS or DCN")


@scenario("T.30 5.3.6.1.8")
def dcn(peer: ReceivingPeer) -> Steps[None]:
    """DCN in answer to DCS ends the call."""
    yield from peer.offer()
    yield from peer.send("DCN", expect="DCN or silence")
