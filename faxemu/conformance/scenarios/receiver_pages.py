"""A receiver without ECM: the pages that it must take or refuse, and the commands after them."""

from faxemu.analysis.rules.base import LONGEST_T2, LONGEST_T4, SHORTEST_T2
from faxemu.conformance import (
    FINE,
    MR,
    Carrier,
    Choice,
    Field,
    Group,
    Role,
    SendingPeer,
    Steps,
    bits,
    rate,
    samples,
)
from faxemu.conformance.peers.base import UNKNOWN
from faxemu.conformance.peers.choices import UNLIMITED
from faxemu.conformance.peers.samples import Sample, rewritten
from faxemu.conformance.peers.sending import CONFIRMED

scenario = Group[SendingPeer](Role.RECEIVER, "pages")

REFUSED = "RTN, PIN or DCN"
ANY_VERDICT = "MCF, RTP or RTN"
FORMATS: dict[str, Choice] = {
    "fine": FINE,
    "superfine": bits(Field.SUPERFINE),
    "300 dpi": bits(Field.DPI_300, Field.INCH),
    "ultrafine": bits(Field.DPI_400),
    "B4": {Field.WIDTH: "10"},
    "A3": {Field.WIDTH: "01"},
    "MR": MR,
    "fine MR": MR | FINE,
}


@scenario.each("T.4 2, 4.2", FORMATS)
def format_of(peer: SendingPeer, format: Choice) -> Steps[None]:
    """It takes a page in a format that it offers: {}."""
    yield from peer.fax(format)


@scenario("T.4 Tables 2 and 3")
def every_run_length(peer: SendingPeer) -> Steps[None]:
    """It knows every MH code word, in white and in black."""
    yield from peer.fax(page=samples.all_runs)


@scenario("T.4 3.1")
def blank_page(peer: SendingPeer) -> Steps[None]:
    """It keeps up with white rows that come at its own minimum line time."""
    yield from peer.fax(page=samples.blank(rows=300))


@scenario("T.30 Table 2")
def unlimited_length(peer: SendingPeer) -> Steps[None]:
    """A receiver that offers unlimited length takes a page of 60 cm."""
    yield from peer.fax(UNLIMITED, page=samples.blank(rows=2310))


@scenario("T.4 3.2, 4.1.3")
def long_fill(peer: SendingPeer) -> Steps[None]:
    """A row may be filled to last 4.5 s."""
    yield from peer.train()
    yield from peer.page(samples.with_fill(int(4.5 * peer.mode.carrier.bit_rate)))


@scenario("T.4 4.1.2")
def ones_before_first_eol(peer: SendingPeer) -> Steps[None]:
    """The ones that a modem sends until it has data are not a row."""
    yield from peer.fax(page=rewritten(lambda parts: ["1" * 2000, *parts]))


@scenario("T.4 4.1.4")
def noise_after_rtc(peer: SendingPeer) -> Steps[None]:
    """The page ends at RTC, whatever the carrier holds after it."""
    yield from peer.fax(page=rewritten(lambda parts: [*parts, "1101001" * 100]))


@scenario("T.4 4.1.4")
def no_rtc(peer: SendingPeer) -> Steps[None]:
    """A page whose RTC is lost still draws a verdict."""
    yield from peer.train()
    yield from peer.page(rewritten(lambda parts: parts[:-1], is_exact=False), expect=ANY_VERDICT)


@scenario("T.4 4.1.2")
def one_bad_row(peer: SendingPeer) -> Steps[None]:
    """It finds its place again after a bad row. T.30 leaves the verdict to it."""
    yield from peer.train()
    yield from peer.page(samples.with_bad_rows(range(50, 51)), expect=ANY_VERDICT)


@scenario("T.30 5.3.6.1.7")
def most_rows_bad(peer: SendingPeer) -> Steps[None]:
    """A page with three rows in four bad is not confirmed."""
    yield from peer.train()
    yield from peer.page(samples.with_bad_rows(range(12, 84)), expect=REFUSED)


@scenario("T.30 5.3.6.1.7")
def noise_for_a_page(peer: SendingPeer) -> Steps[None]:
    """Noise in place of a page is not confirmed."""
    yield from peer.train()
    yield from peer.page(lambda _: Sample(samples.noise(3000)), expect=f"{REFUSED} or silence")


@scenario("T.30 5.3.6.1.7")
def page_again_after_rtn(peer: SendingPeer) -> Steps[None]:
    """After its RTN it trains again and takes a good copy."""
    yield from peer.train()
    verdict = yield from peer.page(samples.with_bad_rows(range(12, 84)), "MPS", ANY_VERDICT)
    peer.needs(verdict == "RTN", "it does not refuse a bad page")
    yield from peer.fax(page=samples.numbered(1))


@scenario("T.30 5.3.6.1.7")
def page_missing(peer: SendingPeer) -> Steps[None]:
    """EOP with no page before it is not confirmed."""
    yield from peer.train()
    yield from peer.ask("EOP", expect=f"CRP, {REFUSED} or silence")


@scenario("T.30 5.3.6.1.6")
def three_pages(peer: SendingPeer) -> Steps[None]:
    """After MPS it is ready for the next page without training."""
    yield from peer.train()
    for command in ("MPS", "MPS", "EOP"):
        yield from peer.page(then=command)


@scenario("T.30 5.3.6.1.6")
def eom(peer: SendingPeer) -> Steps[None]:
    """After EOM it goes back to phase B, and takes a page at another rate."""
    yield from peer.train()
    yield from peer.page(then="EOM")
    yield from peer.await_dis()
    peer.time("wait before the new DIS", most=LONGEST_T2)
    yield from peer.fax(rate(Carrier.V27_4800))


@scenario("T.30 5.2")
def dcs_between_pages(peer: SendingPeer) -> Steps[None]:
    """A sender may train again where the next page is due."""
    yield from peer.train()
    yield from peer.page(then="MPS")
    yield from peer.fax()


@scenario.each("T.30 5.4.2", {command: command for command in ("MPS", "EOM", "EOP")})
def mcf_lost_after(peer: SendingPeer, command: str) -> Steps[None]:
    """{} comes again after T4, as if MCF had been lost, and draws the same response."""
    yield from peer.train()
    # A whole sheet: the wait could hide a strip, which a receiver may rightly ask for again.
    verdict = yield from peer.page(samples.blank(1143), then=command)
    yield from peer.wait(1.7)
    yield from peer.ask(command, expect=verdict)


@scenario("T.30 5.4.2")
def endless_eop(peer: SendingPeer) -> Steps[None]:
    """A sender that never stops repeating EOP draws the same response, or none."""
    verdict = yield from peer.fax()
    for _ in range(10):
        yield from peer.ask("EOP", expect=f"{verdict}, DCN or silence")


@scenario("T.30 5.4.2")
def page_command_lost(peer: SendingPeer) -> Steps[None]:
    """Only the second EOP arrives, T4 after the first would have."""
    yield from peer.train()
    peer.load()
    yield from peer.data()
    yield from peer.wait(4.2)
    yield from peer.ask("EOP", expect=CONFIRMED)


@scenario("T.30 5.4.2", faults=("damage:EOP",), real_time=True)  # T2 spans the damaged frame
def page_command_damaged(peer: SendingPeer) -> Steps[None]:
    """An EOP with a wrong FCS draws no verdict, and the next one does."""
    yield from peer.train()
    yield from peer.page(expect="CRP or silence")
    yield from peer.ask("EOP", expect=CONFIRMED)


@scenario("T.30 5.4.2")
def unknown_page_command(peer: SendingPeer) -> Steps[None]:
    """A command that T.30 does not define draws no verdict on the page."""
    yield from peer.train()
    peer.load()
    yield from peer.data()
    yield from peer.ask(UNKNOWN, expect="CRP, FNV, DCN or silence")


@scenario("T.30 5.3.6.1.6")
def procedure_interrupt(peer: SendingPeer) -> Steps[None]:
    """PRI-EOP draws a verdict, once any wait for an operator (T3) is over."""
    yield from peer.train()
    yield from peer.page(then="PRI-EOP", expect=f"{CONFIRMED}, PIP, PIN or silence")
    for allowed in ("PIP, PIN or silence", "PIP, PIN or silence", "PIP or PIN"):
        if peer.heard == "silence":
            yield from peer.ask("PRI-EOP", expect=f"{CONFIRMED}, {allowed}", within=5)


@scenario("T.30 5.4.3.1")
def page_at_end_of_t2(peer: SendingPeer) -> Steps[None]:
    """A page that begins 4.5 s after CFR is in time."""
    yield from peer.train()
    yield from peer.wait(4.4)
    yield from peer.page()


@scenario("T.30 5.4.3.1")
def t2_after_page(peer: SendingPeer) -> Steps[None]:
    """With no command after a page, it gives no verdict and waits T2."""
    yield from peer.train()
    peer.load()
    yield from peer.data()
    if (yield from peer.expect("DCN or silence", LONGEST_T2 + LONGEST_T4)) == "DCN":
        peer.time("T2", least=SHORTEST_T2, most=LONGEST_T2)


@scenario("T.30 5.2")
def no_dcn(peer: SendingPeer) -> Steps[None]:
    """When no DCN follows the last page, it does not begin again."""
    yield from peer.fax()
    yield from peer.expect("DCN or silence", LONGEST_T2 + LONGEST_T4)


@scenario("T.30 5.3.6.1.8")
def dcn_between_pages(peer: SendingPeer) -> Steps[None]:
    """DCN where the next page is due ends the call."""
    yield from peer.train()
    yield from peer.page(then="MPS")
    yield from peer.send("DCN", expect="DCN or silence", within=LONGEST_T2)
