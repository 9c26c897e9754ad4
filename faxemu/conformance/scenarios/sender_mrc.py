"""A sender of Mixed Raster Content: whether its streams keep to what the receiver offered."""

from faxemu.conformance import (
    MMR,
    MRCBW,
    Choice,
    Field,
    Group,
    ReceivingPeer,
    Role,
    Steps,
    mrc,
    mrcbw,
)
from faxemu.conformance.definitions import SampleDocument
from faxemu.conformance.peers.base import ScriptOver
from faxemu.conformance.peers.choices import JBIG2_PROFILE_1, JBIG2_PROFILE_2, ONE_MEGABYTE
from faxemu.conformance.peers.receiving import PAGE_COMMAND
from faxemu.errors import DecodeError
from faxemu.mrc.reader import read_page
from faxemu.mrc.stream import MAX_STRIPE_LINES, PageStream

scenario = Group[ReceivingPeer](Role.SENDER, "mrc")

COLOUR = SampleDocument.COLOUR


def first_stream(peer: ReceivingPeer, *choices: Choice) -> Steps[PageStream]:
    yield from peer.offer(*choices)
    peer.needs(peer.mode.format.mrc, "it did not select MRC")
    yield from peer.take()
    yield from peer.until(PAGE_COMMAND)
    try:
        stream = read_page(peer.page.data)
    except DecodeError as error:
        peer.check("T.44 stream", error, "readable")
        raise ScriptOver from error
    peer.check("faults of the stream", ", ".join(f.rule for f in stream.flaws) or "none", "none")
    return stream


def coders(stream: PageStream, *, of_masks: bool) -> str:
    layers = (layer for layer in stream.layers() if layer.is_mask == of_masks)
    return ", ".join(sorted({layer.coder.name for layer in layers if layer.coder})) or "none"


@scenario.each("T.44 9.2.1", {str(mode): mode for mode in (1, 2, 3, 4)}, document=COLOUR)
def highest_mode(peer: ReceivingPeer, mode: int) -> Steps[None]:
    """A receiver of Mode {} is sent no higher mode."""
    stream = yield from first_stream(peer, mrc(mode), MMR)
    peer.measure("mode in the page header", stream.header.mode, most=mode)


@scenario("T.4 H.5", document=COLOUR)
def three_layers_in_mode_2(peer: ReceivingPeer) -> Steps[None]:
    """Mode 2 has no layer above the third."""
    stream = yield from first_stream(peer, mrc(2), MMR)
    peer.measure("highest layer", max((n.number for n in stream.layers()), default=0), most=3)


@scenario("T.4 H.6", document=COLOUR)
def layer_order(peer: ReceivingPeer) -> Steps[None]:
    """Each stripe has the main mask first, and then its other layers in rising order."""
    stream = yield from first_stream(peer, mrc(3), MMR)
    orders = [[layer.number for layer in stripe.layers] for stripe in stream.stripes]
    wrong = sum(order != sorted(order, key=lambda n: (n != 2, n)) for order in orders)
    peer.measure("stripes out of order", wrong, most=0)


@scenario("T.4 H.5.3", document=COLOUR)
def stripe_height(peer: ReceivingPeer) -> Steps[None]:
    """Without bit 95, a stripe of several layers has at most 256 lines."""
    stream = yield from first_stream(peer, mrc(2), MMR)
    layered = (s for s in stream.stripes if sum(n.coder is not None for n in s.layers) > 1)
    tallest = max((stripe.height for stripe in layered), default=0)
    peer.measure("tallest such stripe", tallest, most=MAX_STRIPE_LINES, unit="lines")


@scenario("T.4 H.5.1", document=COLOUR)
def layer_resolutions(peer: ReceivingPeer) -> Steps[None]:
    """A receiver of 200 dpi alone is sent no layer at another resolution."""
    stream = yield from first_stream(peer, mrc(2), MMR)
    used = {stream.header.resolution, *(n.resolution for n in stream.layers() if n.coder)}
    peer.check("resolutions", ", ".join(map(str, sorted(used))), "200")


@scenario("T.4 H.1", document=COLOUR)
def coders_offered(peer: ReceivingPeer) -> Steps[None]:
    """A receiver of MH and JPEG alone is sent no layer in another coder."""
    stream = yield from first_stream(peer, mrc(4))
    others = {layer.coder.name for layer in stream.layers() if layer.coder} - {"mh", "jpeg"}
    peer.check("other coders", ", ".join(sorted(others)) or "none", "none")


@scenario("T.4 H.5", document=COLOUR)
def jbig2_needs_mode_4(peer: ReceivingPeer) -> Steps[None]:
    """JBIG2 does not go to a receiver of Mode 3, even if its DIS has a T.89 profile."""
    stream = yield from first_stream(peer, mrc(3), MMR, JBIG2_PROFILE_2)
    peer.check("JBIG2 used", "jbig2" in coders(stream, of_masks=True), False)


@scenario("T.4 H.5", document=COLOUR)
def mrc_needs_ecm(peer: ReceivingPeer) -> Steps[None]:
    """The MRC bits of a DIS mean nothing without bit 27."""
    yield from peer.offer(mrc(2), {Field.ECM: False})
    peer.check("MRC selected", Field.MRC_MODE in peer.mode.fif, False)


@scenario.each("T.4 H.5.5.2", {"1": 1, "4": 4}, document=COLOUR)
def mrcbw_mode(peer: ReceivingPeer, mode: int) -> Steps[None]:
    """A reader of MRCbw in Mode {} is sent no image coder, image layer or colour segment."""
    stream = yield from first_stream(peer, mrcbw(mode), MRCBW, MMR)
    colour_segments = sum(s.name in ("OMSg", "OMSi") for s in stream.segments())
    peer.measure("image coders in the page header", len(stream.header.image_coders), most=0)
    peer.measure("gamut and illuminant segments", colour_segments, most=0)
    peer.check("coders of image layers", coders(stream, of_masks=False), "none")


@scenario("T.44 B.6.4", document=COLOUR)
def no_shared_memory(peer: ReceivingPeer) -> Steps[None]:
    """A receiver that offers no memory for shared data is sent none."""
    stream = yield from first_stream(peer, mrcbw(4), MRCBW, JBIG2_PROFILE_1)
    peer.measure("SDMc segments", sum(s.name == "SDMc" for s in stream.segments()), most=0)


@scenario("T.44 B.6.4")
def shared_data(peer: ReceivingPeer) -> Steps[None]:
    """Every page of a JBIG2 document decodes from what the call has brought so far."""
    yield from first_stream(peer, mrcbw(4), MRCBW, JBIG2_PROFILE_2, ONE_MEGABYTE)
    yield from peer.until("EOP")
