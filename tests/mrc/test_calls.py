"""MRC in virtual calls: what is sent keeps to the DCS of that call, and arrives as it was."""

import functools
from dataclasses import replace
from itertools import product

import cv2
import numpy as np
import pytest

from faxemu.analysis.analyser import analyse
from faxemu.analysis.rules import apply_rule
from faxemu.capture.call import Call, Source
from faxemu.codecs.image import Bitmap, Kind, Page
from faxemu.documents import PageDecoder
from faxemu.documents.format import FINE, PageInfo, Paper
from faxemu.mrc.check import Checker
from faxemu.t30.call import CallOptions
from faxemu.t30.capabilities import parse_extensions
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.mode import Mode
from faxemu.t30.negotiation import negotiate
from faxemu.t30.pages import Outgoing
from faxemu.t30.profile import load_profile
from tests.mrc import pages
from tests.t30.harness import Inbox, connect, receiving
from tests.t30.peer import scripted

ALL = ["mh", "mr", "mmr", "t85", "jbig2", "jpeg", "t43", "t45", "mrcbw", "mrc"]


def without(*codings):
    return [coding for coding in ALL if coding not in codings]


def mrc(**settings):
    return load_profile("mrc", **{"extensions": []} | settings)


PROFILES = {
    "everything": load_profile("mrc"),
    "standard": mrc(),
    "mode 1": mrc(mrc_mode=1, mrc_page_stripes=False),
    "mode 2": mrc(mrc_mode=2, t85_any_stripe=False),
    "mode 3": mrc(mrc_mode=3, extensions=["t851"]),
    "short stripes": mrc(mrc_page_stripes=False, t85_any_stripe=False, shared_memory_mb=1),
    "mh": mrc(codings=["mh", "jpeg", "mrcbw", "mrc"], colour=["colour"]),
    "mr": mrc(codings=["mh", "mr", "jpeg", "t43", "mrcbw", "mrc"]),
    "mmr": mrc(codings=without("t85", "t43", "t45"), jbig2_profiles=[1]),
    "profile 3": mrc(jbig2_profiles=[3], shared_memory_mb=2),
    "no memory": mrc(shared_memory_mb=0, extensions=["full-jbig2"]),
    "grey": mrc(colour=[], colour_resolutions=[200]),
    "300 dpi": mrc(resolution="300x300", prefer=["full-chroma"]),
    "400 dpi": mrc(resolution="ultrafine", colour_resolutions=[200, 400]),
    "mrcbw": load_profile("mrcbw"),
    "mrcbw in mode 1": load_profile("mrcbw", mrc_mode=1),
}


@functools.cache
def original(kind, width, seed=0):
    """Little to code, but too high for one stripe of 256 lines."""
    if kind is Kind.BILEVEL:
        return Bitmap.from_array(pages.text(height=130, seed=seed, width=width)[..., 0] < 128)
    image, draw = pages.sheet(288 if kind is Kind.COLOUR else 96, width=width)
    pages.write(draw, (120, 4, 900, 80), pages.INKS, seed=seed)
    pixels = np.array(image)
    pixels[8:-8, 8:88] = pages.photograph(80, len(pixels) - 16)
    return pixels if kind is Kind.COLOUR else cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY)


def info(kind, paper=Paper.A4):
    return PageInfo(kind, paper, 30, (paper, FINE))


class Drawn:
    """Pages that are drawn at whatever width is agreed."""

    def __init__(self, kinds, papers=None):
        self.kinds, self.papers = kinds, papers or [Paper.A4] * len(kinds)

    def __len__(self):
        return len(self.kinds)

    def info(self, index):
        return info(self.kinds[index], self.papers[index])

    def page(self, index, format, header=None):
        return Page(original(self.kinds[index], format.width, index), format.resolution)


def distinct_calls():
    """A stream depends on the DCS and the NSS alone, so one pair stands for its like."""
    pairs = {}
    for sender, receiver in product(PROFILES, repeat=2):
        offer = PROFILES[receiver].capabilities
        modes = {kind: negotiate(PROFILES[sender], offer, info(kind)).mode for kind in Kind}
        kinds = tuple(kind for kind, mode in modes.items() if mode.format.mrc)
        pairs.setdefault((*(modes[kind] for kind in kinds),), (sender, receiver, kinds))
    return [pair for pair in pairs.values() if pair[2]]


def selected(call):
    """The format of each DCS, from the frames on the line."""
    frames = [Frame.parse(frame.octets) for frame in call.frames if frame.good]
    return [
        Mode.from_dcs(frame.fif, parse_extensions(b"".join(nss))).format
        for at, frame in enumerate(frames)
        if frame.fcf is Fcf.DCS
        for nss in [[each.fif for each in frames[max(at - 3, 0) : at] if each.fcf is Fcf.NSS]]
    ]


def send(document, sender="mrc", receiver="mrc", faults=()):
    inbox = Inbox()
    options = CallOptions(load_profile(sender), Outgoing(document))
    return connect(options, receiving(receiver, inbox), faults), inbox


def assert_arrived(received, kind, seed):
    sent, image = original(kind, received.format.width, seed), received.page.image
    assert (received.flaws, received.damaged) == ((), False)
    if kind is Kind.BILEVEL:
        assert image == sent
    elif isinstance(image, Bitmap):
        assert abs(255 * (1 - image.to_array()[:, 100:].mean()) - sent[:, 100:].mean()) < 5
    else:
        if not received.format.colour.colour and kind is Kind.COLOUR:
            sent = cv2.cvtColor(sent, cv2.COLOR_RGB2GRAY)
        assert pages.psnr(np.atleast_3d(image), np.atleast_3d(sent)) > 25


@pytest.mark.parametrize(
    ("sender", "receiver", "kinds"),
    distinct_calls(),
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_pair_of_profiles_sends_what_its_dcs_selected(sender, receiver, kinds):
    call, inbox = send(Drawn(kinds), PROFILES[sender], PROFILES[receiver])
    assert call.outcomes == ("ok", "ok") and len(inbox) == len(kinds)
    (format,) = set(selected(call))
    checker = Checker()
    for seed, (kind, received) in enumerate(zip(kinds, inbox, strict=True)):
        report = checker.check(received.data, format)
        assert (report.breaches, report.notes) == ((), ())
        assert_arrived(received, kind, seed)


@pytest.mark.parametrize("name", ["standard", "mode 1", "short stripes"])
def test_a_coarse_picture_alone_gets_a_mask_to_carry_the_resolution(name):
    format = negotiate(PROFILES[name], PROFILES[name].capabilities, info(Kind.COLOUR)).mode.format
    soft = cv2.resize(pages.photograph(20, 30), (200, 300), interpolation=cv2.INTER_CUBIC)
    data, decoded = pages.round_trip(soft, format.mrc)
    assert {layer.resolution for layer in decoded.stream.layers() if layer.number == 1} <= {0, 100}
    assert Checker().check(data, format.mrc).breaches == ()
    assert pages.psnr(decoded.page.image, soft) > 30


def examined(call):
    """What an onlooker makes of the call: its pages, and the rules on MRC that it broke."""
    analysis = analyse(Call(Source.LINE, call.signals))
    broken = [
        check.text for check in apply_rule("mrc-stream", analysis) if check.status != "passed"
    ]
    return [received for _, received in analysis.decode()], broken


def leans_on_earlier_pages(received):
    return "mrc-shared-missing" in {
        finding.rule for finding in Checker().check(received.data).breaches
    }


TEXT = [Kind.BILEVEL] * 4


@pytest.mark.parametrize("name", ["everything", "standard"])
@pytest.mark.parametrize("response", [Fcf.PIN, load_profile().dis], ids=["PIN", "DIS"])
def test_a_page_sent_again_needs_nothing_that_the_receiver_may_have_lost(name, response):
    def script(peer):
        yield from peer.offer("mrc")
        yield from peer.take(Fcf.MCF)
        yield from peer.take(response)
        yield from peer.accept_training()
        for _ in range(3):
            yield from peer.take(Fcf.MCF)

    call = connect(CallOptions(PROFILES[name], Outgoing(Drawn(TEXT))), scripted(script, False))
    sent, broken = examined(call)
    assert (call.caller.outcome, broken) == ("ok", [])
    assert list(map(leans_on_earlier_pages, sent)) == [False, True, False, True, True]
    forgetful = PageDecoder()
    for seed, again in enumerate(sent[2:], 1):
        assert_arrived(forgetful.decode(again.data, again.format), Kind.BILEVEL, seed)


def test_our_receiver_takes_dictionaries_that_are_defined_again():
    call, inbox = send(Drawn(TEXT), faults=["replace:MCF=PIN:2"])
    assert (call.outcomes, examined(call)[1]) == (("ok", "ok"), [])
    for seed, received in zip([0, 1, 1, 2, 3], inbox, strict=True):
        flaws = tuple(each for each in received.flaws if each.rule != "possible-duplicate")
        assert_arrived(replace(received, flaws=flaws), Kind.BILEVEL, seed)


def test_dictionaries_stay_right_when_the_mode_changes_and_changes_back():
    papers = [Paper.A4, Paper.A4, Paper.B4, Paper.B4, Paper.A4, Paper.A4]
    call, inbox = send(Drawn([Kind.BILEVEL] * 6, papers))
    assert (call.outcomes, examined(call)[1]) == (("ok", "ok"), [])
    assert [format.width for format in selected(call)] == [1728, 2048, 1728]
    assert list(map(leans_on_earlier_pages, inbox)) == [False, True] * 3
    for seed, received in enumerate(inbox):
        assert_arrived(received, Kind.BILEVEL, seed)
