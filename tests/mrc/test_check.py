"""The checker beyond single rules, for each of which the corpus has a stream."""

from dataclasses import replace

import numpy as np
import pytest

from faxemu.codecs import t851
from faxemu.codecs.image import ColourOptions, Resolution
from faxemu.conformance.corpus import octets as o
from faxemu.conformance.corpus.invalid import (
    BOX,
    CREATE,
    MASK,
    PLAIN,
    SAMPLES,
    STRIPE,
    USE,
    arithmetic,
    background,
    invalid_streams,
    over,
    planes,
    symbols,
    tagged,
    tall,
)
from faxemu.conformance.corpus.octets import (
    RED,
    WIDTH,
    page,
    sost,
)
from faxemu.documents import Coding, PageFormat
from faxemu.mrc import Encoder, MrcOptions
from faxemu.mrc.check import Checker
from tests.codecs.bitmaps import damaged
from tests.mrc import pages

SHARING = CREATE, USE


def dcs(colour=None, dpi=200, width=WIDTH, **options):
    colour = ColourOptions(**colour or {})
    mrc, resolution = MrcOptions(**options), Resolution(dpi, dpi)
    return PageFormat(Coding.MRC, width, resolution, colour=colour, mrc=mrc)


ALL_COLOUR = dict.fromkeys(vars(ColourOptions()), True)


def names(report):
    return {finding.rule for finding in report.breaches}


@pytest.mark.parametrize(
    "stream",
    [s for s in invalid_streams() if s.rule.startswith("dcs-")],
    ids=lambda stream: stream.name,
)
def test_what_one_dcs_forbids_another_allows(stream):
    everything = dcs(ALL_COLOUR, ycc=True, image_coders={"jpeg", "t43", "t45", "t851"})
    against = everything.mrc if stream.rule == "dcs-resolution" else everything
    assert Checker().check(stream.data).ok and Checker().check(stream.data, against).ok


def test_a_profile_that_a_layer_declares_binds_it_whatever_was_agreed():
    report = Checker().check(arithmetic(), MrcOptions(jbig2_unrestricted=True))
    assert names(report) == {"mrc-jbig2-tools"}


def test_a_finding_says_where_it_is():
    data = b"junk" + page(
        STRIPE, sost("03"), MASK, o.picture(1, RED, (1720, 0, 16, 16)), images="01"
    )
    (finding,) = Checker().check(data, start=4).breaches
    assert data[finding.offset :].startswith(b"\xff\xed\x00\x1eMRC\x02\x01")
    assert str(finding) == (
        "mrc-layer-outside: stripe 2, layer 1: it is 16 x 16 at (1720, 0) in a stripe of 1728 x 16 "
        "(T.44 7.2, 7.3)"
    )


def test_a_stripe_of_one_coded_layer_may_have_any_height():
    assert Checker().check(tall(257, "06", o.colour(3, RED)), dcs(page_stripes=False)).ok


def test_the_main_mask_may_have_any_resolution_that_the_dcs_names():
    assert Checker().check(PLAIN, dcs(dpi=400, width=2 * WIDTH, resolutions={200, 400})).ok


def test_mrcbw_can_be_asked_for_without_a_dcs():
    data = over(o.picture(1, RED, BOX))
    assert names(Checker(mrcbw=True).check(data)) == {"mrcbw-image-coders", "mrcbw-image-layer"}
    assert Checker(mrcbw=True).check(symbols(*SHARING)).ok


@pytest.mark.parametrize(
    ("data", "agreed", "name"),
    [
        (arithmetic("00"), MrcOptions(jbig2_unrestricted=True), "mrc-jbig2-unrestricted"),
        (
            background(o.JPEG, t851.encode(SAMPLES, 200)),
            MrcOptions(image_coders=frozenset({"t851"})),
            "dcs-t851",
        ),
    ],
)
def test_what_two_terminals_may_agree_on_is_only_noted_without_a_dcs(data, agreed, name):
    alone, in_call = Checker().check(data), Checker().check(data, agreed)
    assert (alone.ok, [note.rule for note in alone.notes]) == (True, [name])
    assert (in_call.ok, in_call.notes) == (True, ())


def test_shared_data_is_followed_from_page_to_page():
    checker, first, later = Checker(), symbols(*SHARING), symbols(SHARING[1])
    assert [checker.check(data).ok for data in (first, later)] == [True, True]
    assert names(checker.check(first)) == {"mrc-shared-redefined"}
    checker.new_document()
    assert checker.check(first).ok
    assert checker.check(symbols(o.sdmd(o.USE | o.FORGET, 1))).ok
    assert "mrc-shared-missing" in names(checker.check(later))


def test_memory_is_counted_over_pages_until_it_is_forgotten():
    def holding(identity, *before):
        return page(*before, o.sdmc(identity, o.GLOBAL, bytes(600)), STRIPE)

    checker, small = Checker(), replace(MrcOptions(), shared_memory=1000)
    assert checker.check(holding(1), small).ok
    assert checker.check(holding(2, o.sdmd(o.FORGET, 1)), small).ok
    assert names(checker.check(holding(3), small)) == {"dcs-shared-memory"}


@pytest.mark.parametrize("mode", [1, 4])
def test_no_damage_makes_the_check_raise(mode):
    image = np.vstack([pages.text(pages.INKS, height=70, width=200), pages.photograph(200, 40)])
    streams = [Encoder(MrcOptions(mode=mode)).encode(pages.at(image)), tagged(), planes()]
    rng = np.random.default_rng(mode)
    for turn in range(180):
        report = Checker(mrcbw=turn % 7 == 0).check(damaged(streams[turn % 3], rng), dcs())
        assert all(finding.clause and finding.text for finding in report.breaches)
