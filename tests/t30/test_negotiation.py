import csv
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from faxemu.codecs.image import Kind, Resolution
from faxemu.documents.format import FINE, RESOLUTIONS, STANDARD, PageInfo, Paper, inch_based
from faxemu.t30.capabilities import Capabilities
from faxemu.t30.fields import PREREQUISITES, Field, Fif
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.mode import Mode
from faxemu.t30.negotiation import Agreement, Refusal, negotiate
from faxemu.t30.profile import BUILT_IN_NAMES, load_profile
from tests import needs

A4 = {kind: PageInfo(kind, 210, 297) for kind in Kind}
PAGES = [
    *A4.values(),
    *(
        PageInfo(kind, paper, 400, (paper, resolution))
        for kind, paper, resolution in product((Kind.BILEVEL, Kind.COLOUR), Paper, RESOLUTIONS)
    ),
]
# Bits that may be set in a DCS only if the same bit is set in the DIS.
FLAGS = [15, 16, 26, 27, 31, 36, 37, 41, 42, 43, *range(68, 72), *range(73, 80), 95, 97, 98]
FLAGS += [*range(105, 112), 116]


def agreed(receiver, page, sender="mrc"):
    return negotiate(load_profile(sender), load_profile(receiver).capabilities, page)


def real_frames():
    with needs.shared("data/dis.tsv").open() as file:
        return [bytes.fromhex(row["hex_lsb_first"]) for row in csv.DictReader(file, delimiter="\t")]


def assert_inside(mode, offer):
    assert mode.conflicts(offer) == []
    dcs, dis = mode.fif.bits, offer.fif.bits
    assert [bit for bit in FLAGS if (dcs & ~dis) >> (bit - 1) & 1] == []
    assert not mode.lacks_ecm_bit


@pytest.mark.parametrize(
    ("receiver", "colour", "bilevel"),
    [
        ("mrc", "mrc", "mrc"),
        ("colour-jpeg", "jpeg", "t85"),
        ("mrcbw", "mrcbw", "mrcbw"),
        ("jbig", "t85", "t85"),
        ("ecm", "mmr", "mmr"),
        ("basic", "mr", "mr"),
    ],
)
def test_the_best_common_coding_is_chosen(receiver, colour, bilevel):
    assert agreed(receiver, A4[Kind.COLOUR]).mode.coding == colour
    assert agreed(receiver, A4[Kind.BILEVEL]).mode.coding == bilevel


def test_the_reason_names_what_each_end_lacks():
    assert agreed("colour-jpeg", A4[Kind.COLOUR], "jbig").reason == (
        "a colour page, and T.85 is the best that both ends have; "
        "the far end lacks colour MRC, MRCbw; this profile lacks JPEG"
    )


def test_the_dcs_is_what_real_machines_send():
    assert agreed("ecm", A4[Kind.BILEVEL]).mode.fif.octets.hex() == "0062f844"
    assert agreed("basic", A4[Kind.BILEVEL]).mode.fif.octets.hex() == "00c678"


def test_the_mrc_dcs_has_its_bits_where_table_2_puts_them():
    octets = agreed("mrcbw", A4[Kind.COLOUR]).mode.fif.octets
    assert octets[11] & 0x7F == 0x20 | 0x40  # Mode 4, page-length stripes
    assert octets[14] & 0x7F == 0x30  # shared memory; bit 115 is for the DIS alone
    assert octets[15] == 0x10  # JBIG2 profile 2
    assert octets[8] & 0x7F == 0  # no colour


def test_every_real_offer_draws_a_dcs_inside_it():
    frames = [Frame.parse(octets) for octets in real_frames()]
    offers = [Capabilities.from_fif(f.fif) for f in frames if f.fcf in (Fcf.DIS, Fcf.DTC)]
    assert len(offers) == 21
    for offer, sender, page in product(offers, BUILT_IN_NAMES, PAGES):
        agreement = negotiate(load_profile(sender), offer, page)
        if isinstance(agreement, Refusal):
            assert Field.RECEIVES not in offer.fif
        else:
            assert_inside(agreement.mode, offer)


def test_every_real_frame_survives_parsing_and_rebuilding():
    for octets in real_frames():
        frame = Frame.parse(octets)
        assert frame.octets(x_bit=bool(octets[2] & 1)) == octets
        if frame.fcf is not Fcf.NSF:
            fif = Fif(frame.fif)
            rebuilt = Fif().updated({field: fif[field] for field in Field})
            assert rebuilt == fif.updated({})


@given(st.binary(min_size=2, max_size=18), st.booleans(), st.sampled_from(PAGES))
def test_any_offer_draws_a_dcs_inside_it_or_a_refusal(octets, is_long, page):
    octets = bytes(o | 0x80 * (is_long and at > 1) | 2 * (at == 1) for at, o in enumerate(octets))
    offer = Capabilities.from_fif(octets)
    agreement = negotiate(load_profile(), offer, page)
    assert isinstance(agreement, Agreement)
    assert_inside(agreement.mode, offer)


@given(st.binary(max_size=18))
def test_any_dcs_can_be_read_and_described(octets):
    mode = Mode.from_dcs(octets)
    assert mode is None or mode.format.width >= 864
    assert len(Fif(octets).describe(is_command=True)) >= 4


def test_unknown_bits_survive_a_change_and_are_shown():
    fif = Fif(bytes.fromhex("82eef890 80 80 80 80 80 80 80 80 80 80 80 80 04"))
    changed = fif.updated({Field.MR: False})
    assert changed.bits == fif.bits & ~Field.MR.mask
    assert [row.bit for row in changed.describe(is_command=False) if not row.field] == [
        2,
        8,
        29,
        131,
    ]


@pytest.mark.parametrize(("paper", "resolution"), list(product(Paper, RESOLUTIONS)), ids=str)
def test_a_page_of_any_t4_size_goes_as_it_is_between_able_ends(paper, resolution):
    kind = Kind.COLOUR if resolution == (100, 100) else Kind.BILEVEL
    sender = load_profile(coding="jpeg") if kind is Kind.COLOUR else "mrc"
    mode = agreed("mrc", PageInfo(kind, paper, 297, (paper, resolution)), sender).mode
    assert inch_based(mode.resolution) == inch_based(resolution)
    assert mode.format.width == paper.pixels(resolution)


def test_a_lesser_receiver_gets_the_nearest_that_it_has():
    page = PageInfo(Kind.BILEVEL, 303, 420, (Paper.A3, Resolution(600, 600)))
    agreement = agreed("basic", page)
    assert (agreement.mode.format.width, agreement.mode.resolution) == (1728, FINE)
    assert agreement.reason.endswith("converted from 600x600 to 204x196 dpi")
    assert agreed("ecm", page).mode.resolution == (400, 400)


@pytest.mark.parametrize(("resolution", "ms"), [(STANDARD, 20), (FINE, 10)])
def test_a_line_time_that_halves_at_fine(resolution, ms):
    offer = Capabilities.from_fif(bytes.fromhex("004e38"))
    page = PageInfo(Kind.BILEVEL, 215, 297, (Paper.A4, resolution))
    assert negotiate(load_profile(), offer, page).mode.line_time_ms == ms


def test_what_t30_has_no_bit_for_needs_both_ends():
    page = A4[Kind.COLOUR]
    assert "t851" in agreed("mrc", page).mode.format.mrc.image_coders
    for ends in [(load_profile(extensions=[]), page), ("mrc", page, load_profile(extensions=[]))]:
        options = agreed(*ends).mode.format.mrc
        assert "t851" not in options.image_coders and not options.jbig2_unrestricted


@pytest.mark.parametrize(
    "coding", ["mh", "mr", "mmr", "t85", "jpeg", "t43", "t851", "mrcbw", "mrc"]
)
def test_a_profile_can_force_a_coding(coding):
    sender = load_profile(coding=coding)
    assert agreed("mrc", A4[Kind.COLOUR], sender).mode.coding == coding
    assert isinstance(agreed("basic", A4[Kind.COLOUR], sender), Refusal) == (len(coding) > 2)


@pytest.mark.parametrize("octets", range(3, 17))
def test_a_dis_cut_short_offers_nothing_that_needs_a_bit_it_has_lost(octets):
    fif = load_profile("mrc").capabilities.fif.limited_to(octets)
    assert [f for f, needed in PREREQUISITES.items() if f in fif and needed not in fif] == []
