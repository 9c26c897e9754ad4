"""A receiver is sent each valid stream of the T.44 corpus, and must draw its picture."""

from collections.abc import Sequence
from dataclasses import replace

from faxemu.conformance import Fcf, Field, Frame, Role, Scenario, SendingPeer, Steps
from faxemu.conformance.corpus import mode4, valid
from faxemu.conformance.corpus.pages import Page, needs_of
from faxemu.conformance.corpus.valid import Recipe
from faxemu.conformance.peers.samples import Maker, Sample
from faxemu.t30.capabilities import build_extensions


def scenario_of(recipe: Recipe) -> Scenario:
    def script(peer: SendingPeer) -> Steps[None]:
        peer.needs(peer.dis.mrc_mode, "it does not offer MRC")
        yield from send(peer, recipe.pages())

    name = f"receiver/corpus/{recipe.name}"
    return Scenario(name, Role.RECEIVER, recipe.clause, recipe.summary, script, needs_mrc=True)


def send(peer: SendingPeer, pages: Sequence[Page]) -> Steps[None]:
    """A reader of MRCbw alone gets the colour streams too, and must show their masks (H.5.5.1)."""
    is_mrcbw, extensions = Field.JPEG not in peer.dis.fif, pages[0].extensions
    peer.needs(pages[0].has_coded_mask or not is_mrcbw, "it reads only masks, and there is none")
    peer.needs(extensions in peer.dis.extensions, "it does not offer T.851 in its NSF")
    nss = [Frame(Fcf.NSS, build_extensions(extensions), final=False)] if extensions else []
    yield from peer.train(needs_of(pages, mrcbw=is_mrcbw), before=[*nss, "TSI"])
    for page in pages:
        yield from peer.page(maker(page, is_mrcbw), then="EOP" if page is pages[-1] else "MPS")


def maker(page: Page, is_mrcbw: bool) -> Maker:
    sample = Sample(page.octets(), page.mrcbw_picture() if is_mrcbw else page.picture(), fill=False)
    if readings := sorted(page.readings()):
        sample = replace(sample, caveat=f"by our reading of {', '.join(readings)}")
    return lambda _: sample


SCENARIOS = [scenario_of(recipe) for recipe in (*valid.valid, *mode4.valid)]
