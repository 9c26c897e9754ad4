"""A receiver of Mixed Raster Content, in colour and in black and white."""

from faxemu.conformance import (
    MMR,
    MR,
    SMALL_FRAMES,
    T85,
    Choice,
    Field,
    Group,
    Role,
    SendingPeer,
    Steps,
    bits,
    mrc,
    mrcbw,
    samples,
)
from faxemu.conformance.peers.choices import JBIG2_PROFILE_1, JBIG2_PROFILE_2, ONE_MEGABYTE

scenario = Group[SendingPeer](Role.RECEIVER, "mrc")

MODES = {str(mode): mode for mode in (1, 2, 3, 4)}
MASK_CODERS: dict[str, tuple[str, Choice]] = {
    "MR": ("mr", {**mrcbw(2), **MR}),
    "MMR": ("mmr", {**mrcbw(2), **MMR}),
    "T.85": ("t85", {**mrcbw(2), **T85}),
    "JBIG2": ("jbig2", {**mrcbw(4), **JBIG2_PROFILE_1}),
}


def only_black_and_white(peer: SendingPeer) -> None:
    peer.needs(Field.MRCBW in peer.dis.fif, "it does not offer MRCbw (bit 115)")
    peer.needs(Field.JPEG not in peer.dis.fif, "it reads colour too")


@scenario("T.4 H.5, H.5.5")
def dis_dependencies(peer: SendingPeer) -> Steps[None]:
    """An offer of MRC has ECM, 200 dpi, and JPEG or MRCbw. JBIG2 and T.45 need Mode 4."""
    fif = peer.dis.fif
    peer.needs(peer.dis.mrc_mode, "it does not offer MRC")
    peer.check("ECM and 200 dpi offered", Field.ECM in fif and Field.FINE in fif, True)
    peer.check("JPEG or MRCbw offered", Field.JPEG in fif or Field.MRCBW in fif, True)
    if Field.JBIG2_PROFILE in fif or Field.T45 in fif:
        peer.measure("mode offered with JBIG2 or T.45", peer.dis.mrc_mode, least=4)
    yield from ()


@scenario.each("T.44 9, Annexes A and B", MODES)
def colour_mode(peer: SendingPeer, mode: int) -> Steps[None]:
    """It takes a colour page in Mode {}, which is not above the mode that it offers."""
    yield from peer.fax(mrc(mode))


@scenario.each("T.4 H.5.5.1", MODES)
def mrcbw_mode(peer: SendingPeer, mode: int) -> Steps[None]:
    """Any reader of MRC takes an MRCbw page in Mode {}."""
    yield from peer.fax(mrcbw(mode), page=samples.striped(96))


@scenario.each("T.4 H.1", MASK_CODERS)
def mask_in(peer: SendingPeer, case: tuple[str, Choice]) -> Steps[None]:
    """A bi-level coder that it offers, {}, may code the mask."""
    coder, choice = case
    yield from peer.fax(choice, page=samples.masked_by(coder))


@scenario("T.4 H.5.1")
def mask_at_400_dpi(peer: SendingPeer) -> Steps[None]:
    """The main mask may have any square resolution that it offers."""
    yield from peer.fax(mrcbw(2), bits(Field.DPI_400), page=samples.striped(64))


@scenario("T.4 H.5.3")
def stripes_of_many_heights(peer: SendingPeer) -> Steps[None]:
    """Stripes of 256 lines, 1 line and 31 lines make one page."""
    yield from peer.fax(mrcbw(2), page=samples.striped(256, 1, 31))


@scenario("T.4 H.5.3")
def tall_stripe_of_one_layer(peer: SendingPeer) -> Steps[None]:
    """A stripe of one layer may pass 256 lines without bit 95."""
    yield from peer.fax(mrcbw(2), page=samples.striped(400))


@scenario("T.4 H.5.3")
def page_length_stripes(peer: SendingPeer) -> Steps[None]:
    """With bit 95, a stripe of several layers may pass 256 lines."""
    yield from peer.fax(mrc(2), bits(Field.PAGE_STRIPES), page=samples.numbered(1, rows=320))


@scenario("T.44 9.2.2")
def unknown_optional_segment(peer: SendingPeer) -> Steps[None]:
    """An optional marker segment that it does not know is skipped."""
    yield from peer.fax(mrcbw(2), page=samples.striped(96, edit=samples.after_unassigned_segment))


@scenario("T.44 B.6.4")
def shared_dictionary(peer: SendingPeer) -> Steps[None]:
    """Symbols that one page defines are still there for the next."""
    yield from peer.train(mrcbw(4), JBIG2_PROFILE_2, ONE_MEGABYTE)
    first, second = samples.sharing_symbols(peer.mode.format)
    yield from peer.page(first, then="MPS")
    yield from peer.page(second)


@scenario("T.4 H.5")
def page_header_lost(peer: SendingPeer) -> Steps[None]:
    """The frame that holds the page header may be the last to arrive."""
    yield from peer.train(mrcbw(2), SMALL_FRAMES)
    peer.load(samples.striped(48, 48))
    yield from peer.block(without=[0])
    yield from peer.block()


@scenario("T.4 H.5.5.1", profile="mrcbw")
def mrcbw_ignores_image_layers(peer: SendingPeer) -> Steps[None]:
    """A reader of MRCbw alone takes a stream with a colour background, and keeps its mask."""
    only_black_and_white(peer)
    yield from peer.fax(mrcbw(2), page=samples.mask_over_picture)


@scenario("T.4 H.5.5.2", profile="mrcbw")
def mrcbw_ignores_base_colours(peer: SendingPeer) -> Steps[None]:
    """A reader of MRCbw alone shows black on white, even where the stream reverses them."""
    only_black_and_white(peer)
    yield from peer.fax(mrcbw(1), page=samples.striped(96, edit=samples.with_colours_reversed))
