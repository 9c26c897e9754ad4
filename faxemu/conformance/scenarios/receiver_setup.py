"""A receiver in phase B: its DIS, the DCS that it is given, and training."""

from faxemu.analysis.rules.base import (
    LONGEST_T1,
    LONGEST_T2,
    LONGEST_T4,
    MANUAL_T4,
    SHORTEST_T1,
    SHORTEST_T2,
    SHORTEST_T4,
)
from faxemu.conformance import (
    Carrier,
    Fcf,
    Field,
    Frame,
    Group,
    Role,
    SendingPeer,
    Steps,
    bits,
    rate,
    samples,
)
from faxemu.conformance.peers.base import UNKNOWN
from faxemu.findings import Rule
from faxemu.t30.carriers import FAST_CARRIERS

scenario = Group[SendingPeer](Role.RECEIVER, "setup")

NO_CFR = "FTT, DIS, CRP, FNV, DCN or silence"


@scenario("T.30 Table 2")
def dis_form(peer: SendingPeer) -> Steps[None]:
    """The DIS is as long as its extension bits say, and offers the mandatory V.27ter."""
    fif = peer.dis.fif
    peer.measure("length of the DIS field", len(fif.octets), least=fif.length, unit="octets")
    peer.check("V.27ter offered", Carrier.V27_2400 in peer.dis.carriers, True)
    yield from ()


@scenario("T.30 5.4.2")
def dis_repeated(peer: SendingPeer) -> Steps[None]:
    """An unanswered DIS comes again, unchanged, after T4."""
    first = peer.dis.fif.octets.hex()
    yield from peer.expect("DIS", within=MANUAL_T4)
    peer.check("second DIS", peer.dis.fif.octets.hex(), first)
    peer.time("T4", least=SHORTEST_T4, most=MANUAL_T4)


@scenario("T.30 5.4.3.1", real_time=True)
def t1(peer: SendingPeer) -> Steps[None]:
    """With no answer at all, DIS goes on for T1 and no longer."""
    first = last = peer.last_message
    while last.t - first.t < 45 and (yield from peer.expect("DIS, DCN or silence", 6)) == "DIS":
        last = peer.last_message
    peer.measure("start of the last DIS", last.t - first.t, most=LONGEST_T1, unit="s")
    peer.measure(
        "end of the wait after it", last.end + MANUAL_T4 - first.t, least=SHORTEST_T1, unit="s"
    )


@scenario("T.30 5.4.3.1")
def dcs_after_fourth_dis(peer: SendingPeer) -> Steps[None]:
    """DIS is not limited to three tries, so a sender that is slow to join is still served."""
    for _ in range(3):
        yield from peer.expect("DIS", within=MANUAL_T4)
    yield from peer.fax()


@scenario("T.30 5.4.2")
def dcs_at_end_of_t4(peer: SendingPeer) -> Steps[None]:
    """A DCS that begins 2.2 s after DIS is in time."""
    yield from peer.wait(2.1)
    yield from peer.train()


@scenario("T.30 5.4.2")
def response_time(peer: SendingPeer) -> Steps[None]:
    """CFR begins before the shortest T4 has run out."""
    yield from peer.train()
    peer.time("delay of CFR", most=SHORTEST_T4)


@scenario.each("T.30 Table 2", {str(carrier): carrier for carrier in FAST_CARRIERS})
def rate_of(peer: SendingPeer, carrier: Carrier) -> Steps[None]:
    """It trains and takes a page at {} bit/s."""
    yield from peer.fax(rate(carrier), page=samples.numbered(1, rows=48))


@scenario.each("T.30 5.3.6.1.3", {"shortest": 1.35, "longest": 1.65})
def tcf(peer: SendingPeer, seconds: float) -> Steps[None]:
    """The {} TCF that T.30 allows draws CFR."""
    yield from peer.train(tcf=samples.zeros(seconds))


@scenario("T.30 5.3.6.1.4")
def tcf_full_of_errors(peer: SendingPeer) -> Steps[None]:
    """A hopeless TCF draws FTT, and a good one at the same rate is then accepted."""
    yield from peer.train(tcf=samples.damaged_zeros, expect="FTT")
    yield from peer.fax()


@scenario("T.30 5.3.6.1.4")
def fall_back(peer: SendingPeer) -> Steps[None]:
    """After two FTTs it follows the sender down to V.27ter."""
    yield from peer.train(tcf=samples.damaged_zeros, expect="FTT")
    yield from peer.train(rate(Carrier.V29_7200), tcf=samples.damaged_zeros, expect="FTT")
    yield from peer.fax(rate(Carrier.V27_4800))


@scenario("T.30 5.3.6.1.4")
def tcf_missing(peer: SendingPeer) -> Steps[None]:
    """A DCS with no TCF after it draws no CFR."""
    yield from peer.train(tcf=samples.zeros(0), expect=NO_CFR)


@scenario("T.30 5.3.6.1.4")
def tcf_on_wrong_carrier(peer: SendingPeer) -> Steps[None]:
    """A TCF in V.27ter after a DCS that names V.29 draws no CFR."""
    peer.select(rate(Carrier.V29_9600))
    named = peer.mode.fif.octets
    yield from peer.train(rate(Carrier.V27_4800), dcs=lambda _: named, expect=NO_CFR)


@scenario("T.30 5.4.2")
def cfr_lost(peer: SendingPeer) -> Steps[None]:
    """DCS and TCF come again after T4, as if CFR had been lost."""
    yield from peer.train()
    yield from peer.wait(1.7)
    yield from peer.fax()


@scenario("T.30 5.4.2", faults=("damage:DCS",))
def dcs_damaged(peer: SendingPeer) -> Steps[None]:
    """A DCS with a wrong FCS draws no CFR, and the next one is accepted."""
    yield from peer.train(expect="DIS, CRP, FTT or silence")
    yield from peer.fax()


@scenario("T.30 5.4.2", faults=("damage:TSI",))
def tsi_damaged(peer: SendingPeer) -> Steps[None]:
    """A damaged TSI may cost the DCS behind it one try, but not the call."""
    if (yield from peer.train(expect="CFR, DIS, CRP or silence")) != "CFR":
        yield from peer.train()
    yield from peer.page()


@scenario("T.30 5.3.6.1.3")
def no_tsi(peer: SendingPeer) -> Steps[None]:
    """TSI is optional."""
    yield from peer.train(before=())


@scenario("T.30 5.3.6.1.3")
def subaddress(peer: SendingPeer) -> Steps[None]:
    """A receiver that offers subaddressing takes SUB before the DCS."""
    sub = Frame.with_ident(Fcf.SUB, "42")
    yield from peer.train(bits(Field.SUBADDRESS), before=(sub, "TSI"))


@scenario("T.30 5.4.2")
def unknown_optional_frame(peer: SendingPeer) -> Steps[None]:
    """A frame that T.30 does not define is discarded, and the DCS behind it stands."""
    yield from peer.train(before=(Frame(UNKNOWN.fcf, b"\x01\x02", final=False), "TSI"))


@scenario("T.30 5.4.2")
def unknown_command(peer: SendingPeer) -> Steps[None]:
    """A command that T.30 does not define draws no response of another command's."""
    yield from peer.ask(UNKNOWN, expect="DIS, CRP, FNV, DCN or silence")


@scenario("T.30 Table 2")
def dcs_extended(peer: SendingPeer) -> Steps[None]:
    """A DCS may have more octets than the receiver knows, with nothing selected in them."""
    yield from peer.train(dcs=lambda fif: fif[:2] + bytes([fif[2] | 0x80]) + b"\x80" * 16 + b"\0")


@scenario("T.30 Table 2")
def dcs_cut_short(peer: SendingPeer) -> Steps[None]:
    """A DCS that ends before its data rate draws no CFR."""
    yield from peer.train(dcs=lambda fif: fif[:1], expect=NO_CFR)


@scenario("T.30 5.3.6.1.8")
def crp(peer: SendingPeer) -> Steps[None]:
    """CRP brings the DIS again."""
    yield from peer.ask("CRP", expect="DIS", within=MANUAL_T4)


@scenario("T.30 5.2", excuses=(Rule.UNEXPECTED_RESPONSE,))
def page_command_before_dcs(peer: SendingPeer) -> Steps[None]:
    """EOP before any DCS draws no confirmation."""
    yield from peer.ask("EOP", expect="DIS, CRP, RTN, DCN or silence")


@scenario("T.30 5.3.6.1.8")
def dcn(peer: SendingPeer) -> Steps[None]:
    """DCN in answer to DIS ends the call."""
    yield from peer.send("DCN", expect="DCN or silence", within=MANUAL_T4)


@scenario("T.30 5.4.3.1")
def t2_after_ftt(peer: SendingPeer) -> Steps[None]:
    """After FTT it waits T2 for another DCS."""
    yield from peer.train(tcf=samples.damaged_zeros, expect="FTT")
    if (yield from peer.expect("DIS, DCN or silence", LONGEST_T2 + LONGEST_T4)) == "DCN":
        peer.time("T2", least=SHORTEST_T2, most=LONGEST_T2)
