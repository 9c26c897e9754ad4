"""For every rule a stream made to break it, put together without our writer."""

from dataclasses import replace

import numpy as np
import pytest

from faxemu.codecs import jbig2, jpeg, t42, t43, t85, t851
from faxemu.codecs.image import Bitmap, ColourOptions, Resolution
from faxemu.documents import Coding, PageFormat
from faxemu.findings import rules as topics
from faxemu.mrc import Encoder, MrcOptions
from faxemu.mrc.check import RULES, Checker
from tests.codecs.bitmaps import damaged
from tests.mrc import octets as o
from tests.mrc import pages
from tests.mrc.octets import BLACK, GREEN, GREY, HEIGHT, RED, WIDTH, layer, page, segment, sost

BITS, BOX = o.pattern(), (0, 0, 16, 16)
BITMAP, CODED = Bitmap.from_array(BITS), o.mmr(BITS)
MASK = o.mask(2, BITS)
STRIPE = sost("02") + MASK
PLAIN = page(STRIPE)
SHARING = o.sdmc(1, o.GLOBAL, o.DICTIONARY), o.sdmd(o.USE, 1)
THREE = o.runs((3, RED))
GAMUT = o.gamut(0, 100, 128, 255, 128, 255)
SAMPLES = np.tile(np.uint8(list(RED)), (16, 16, 1))


def over(image, kind="03", images="01", **header):
    return page(sost(kind), MASK, image, images=images, **header)


def background(coder, data, dpi=200, images="01"):
    return over(layer(1, coder, data, box=BOX, dpi=dpi, base=o.WHITE), images=images)


def planes(samples=SAMPLES, kind=t43.ImageType.LAB, **options):
    return background(o.T43, t43.encode(samples, kind, 200, **options), images="02")


def symbols(*extras, **options):
    return page(sost("02"), o.text_mask(*extras, **options), masks="10")


def tagged(tags=None, options="42", data=o.TEXT):
    mask = o.text_mask(*SHARING, options=options, data=data)
    return page(sost("06"), mask, tags or o.tags(3, THREE, 0), masks="10", images="04")


def t85_mask(suffix=b"", **options):
    return page(sost("02"), layer(2, o.T85, t85.encode(BITMAP, **options) + suffix), masks="08")


def arithmetic(options="02"):
    data = jbig2.Encoder(3).encode(Bitmap.from_array(BITS)).data
    return symbols(data=data, options=options)


def tall(kind, *layers, images="01"):
    return page(sost(kind), o.mask(2, o.pattern(height=257)), *layers, images=images)


def dcs(colour=None, dpi=200, width=WIDTH, preferred_huffman=False, **options):
    colour = ColourOptions(**colour or {})
    mrc, resolution = MrcOptions(**options), Resolution(dpi, dpi)
    return PageFormat(
        Coding.MRC, width, resolution, colour=colour, mrc=mrc, preferred_huffman=preferred_huffman
    )


MRCBW, GREY_ONLY = MrcOptions(image_coders=frozenset()), dcs({"colour": False})

# The rule, the start of its clause, the stream, and what it is checked against.
BROKEN = [
    ("mrc-unreadable", "T.44 9.2.1", PLAIN[:14]),
    ("mrc-version", "T.44 9.2.1", page(STRIPE, version=3)),
    ("mrc-mode", "T.44 9.2.1", page(STRIPE, mode=5)),
    ("mrc-resolution", "T.44 7.1", page(sost("02"), o.mask(2, BITS, dpi=250), dpi=250)),
    ("mrc-resolution", "T.44 7.1", over(o.picture(1, RED, BOX, scale=4))),
    (
        "mrc-maskless-resolution",
        "T.44 9.2.1",
        page(
            sost("03"),
            layer(2, o.VIRTUAL),
            o.picture(1, RED, BOX, scale=2),
            masks="00",
            images="01",
        ),
    ),
    ("mrc-empty", "T.44 9.2", page(masks="00")),
    ("mrc-empty", "T.44 9.2", page(STRIPE, sost("00"))),
    ("mrc-no-tn", "T.44 9.2.3", o.sop() + STRIPE + o.EOP),
    (
        "mrc-segment-before-tn",
        "T.44 9.2.2",
        o.sop(1) + segment(10, GAMUT) + o.TN + o.mode_1_stripe("02", CODED) + o.EOP,
    ),
    ("mrc-no-eop", "T.44 9.4", PLAIN[:-4]),
    ("mrc-damaged", "T.44 9.2", page(STRIPE, b"rubbish", STRIPE)),
    ("mrc-truncated", "T.44 9.3", PLAIN[:-5]),
    ("mrc-length", "T.44 9.2", page(sost("0200"), MASK)),
    ("mrc-length", "T.44 9.2", page(segment(10, GAMUT + b"\0"), STRIPE)),
    ("mrc-length", "T.44 9.2", page(STRIPE, segment(4, b"\2\0\0\0"))),
    ("mrc-length", "T.44 9.2", page(STRIPE, segment(3, b"\0"))),
    ("mrc-marker", "T.44 B.6.4.1", page(b"\xff\xe3" + SHARING[0][2:], STRIPE)),
    ("mrc-reserved-segment", "T.44 9.2.2.3", page(segment(5), STRIPE)),
    ("mrc-optional-misplaced", "T.44 9.2.2", page(STRIPE, segment(10, GAMUT), STRIPE)),
    ("mrc-encoder-misplaced", "T.44 A.9.5", page(sost("02"), o.jb2e(), MASK)),
    ("mrc-encoder-misplaced", "T.44 A.9.5", page(o.foreign(0xE5, b"ACME"), STRIPE)),
    ("mrc-colour-option", "T.44 9.2.2", page(segment(11, b"CT\x1d\x4c"), STRIPE)),
    ("mrc-colour-option", "T.44 9.2.2", page(segment(10, bytes(12)), STRIPE)),
    ("mrc-limit", "a limit", page(sost("02"), layer(2, o.MMR, CODED, box=(0, 0, WIDTH, 1 << 30)))),
    ("mrc-reserved-coder", "T.44 Tables 1", page(STRIPE, masks="8401")),
    (
        "mrc-needs-mode-4",
        "T.44 Tables 1",
        page(STRIPE, mode=3, masks="14"),
        None,
        "mrc-coder-unused",
    ),
    (
        "mrc-needs-mode-4",
        "T.44 Tables 1",
        page(STRIPE, mode=3, images="04"),
        None,
        "mrc-coder-unused",
    ),
    ("mrc-needs-mode-4", "T.44 Tables 1", page(SHARING[0], STRIPE, mode=3)),
    ("mrc-mask-coders", "T.44 9.2.1", page(o.mode_1_stripe("02", CODED), mode=1, masks="0c")),
    ("mrc-mask-coders", "T.44 9.2.1", page(sost("02"), layer(2, o.VIRTUAL))),
    ("mrc-mask-coders", "T.44 9.2.1", page(STRIPE, sost("02"), o.text_mask(*SHARING), masks="14")),
    ("mrc-coder-unnamed", "T.44 9.5", page(STRIPE, masks="01"), None, "mrc-coder-unused"),
    ("mrc-coder-unused", "T.44 9.2.1", over(o.colour(1, RED))),
    (
        "mrc-coder-kind",
        "T.4 H.1",
        over(layer(1, o.MMR, CODED), images="00"),
        None,
        "mrc-layer-lost",
    ),
    ("mrc-stripe-type", "T.44 9.3", page(sost("06"), MASK)),
    ("mrc-stripe-type", "T.44 9.3", over(o.picture(1, RED, BOX), "02")),
    ("mrc-stripe-type", "T.44 9.3", page(o.mode_1_stripe("00", CODED), mode=1)),
    ("mrc-stripe-height", "T.44 A.9.3", page(sost("02 00000011"), MASK)),
    ("mrc-layer-count", "T.4 H.5", page(sost("0a"), MASK, o.mask(4, BITS), mode=2)),
    ("mrc-layer-order", "T.44 A.8", page(sost("07"), MASK, o.colour(3, RED), o.colour(1, GREEN))),
    ("mrc-layer-order", "T.44 A.8", page(STRIPE, MASK)),
    ("mrc-no-main-mask", "T.44 9.3", page(sost("09"), o.colour(1, RED), o.mask(4, BITS))),
    (
        "mrc-no-main-mask",
        "T.44 9.3",
        page(
            o.mode_1_stripe("05"), o.flat_jpeg(RED, 8, 8, 200) * 2, mode=1, masks="00", images="01"
        ),
    ),
    ("mrc-main-mask-size", "T.44 7.2", page(STRIPE, width=WIDTH + 8)),
    ("mrc-layer-outside", "T.44 7.2", over(o.picture(1, RED, (33, 0, 16, 16)))),
    ("mrc-layer-outside", "T.44 7.2", over(o.colour(3, RED, (0, 1, 16, 16)), "06", "00")),
    (
        "mrc-layer-outside",
        "T.44 7.2",
        page(o.mode_1_stripe("03", CODED), o.flat_jpeg(RED, 8, 9, 100), mode=1, images="01"),
    ),
    (
        "mrc-layer-outside",
        "T.44 7.2",
        page(
            o.mode_1_stripe("03", CODED, offsets=(0, 1, 0, 0)),
            o.flat_jpeg(RED, 8, 8, 100),
            mode=1,
            images="01",
        ),
    ),
    ("mrc-layer-resolution", "T.44 7.1", page(sost("02"), o.mask(2, BITS[:8, :24], scale=2))),
    ("mrc-layer-resolution", "T.44 7.1", background(o.JPEG, o.flat_jpeg(RED, 24, 24, 300), 300)),
    ("mrc-layer-resolution", "T.44 7.1", background(o.JPEG, o.flat_jpeg(RED, 16, 16, 100))),
    ("mrc-unannounced-data", "T.44 A.9.5.1", page(sost("02"), layer(2, b"\0\2", CODED))),
    ("mrc-layer-size", "T.44 A.9.5.1", background(o.JPEG, o.flat_jpeg(RED, 16, 12, 200))),
    (
        "mrc-layer-size",
        "T.44 A.9.5.1",
        page(sost("02"), layer(2, o.MMR, CODED, box=(0, 0, WIDTH, 9))),
    ),
    ("mrc-layer-surplus", "T.44 A.9.5", page(sost("02"), layer(2, o.MMR, CODED + b"\0more"))),
    ("mrc-layer-surplus", "T.44 A.9.5", t85_mask(b"more")),
    (
        "mrc-layer-surplus",
        "T.44 A.9.5",
        background(o.JPEG, o.flat_jpeg(RED, 16, 16, 200) + b"more"),
    ),
    ("mrc-layer-lost", "T.44 9.5", background(o.JPEG, b"no picture")),
    ("jpeg-process", "T.4 Annex E", over(o.picture(1, RED, BOX, progressive=True))),
    ("jpeg-process", "T.4 Annex E", over(o.picture(1, RED, BOX, subsampling=1))),
    ("jpeg-no-eoi", "T.4 Annex E", background(o.JPEG, o.flat_jpeg(RED, 16, 16, 200)[:-2])),
    (
        "jpeg-no-g3fax0",
        "T.4 Annex E",
        page(o.mode_1_stripe("03", CODED), o.flat_jpeg(RED, 8, 8, None), mode=1, images="01"),
        None,
        "mrc-layer-resolution",
    ),
    ("mrc-shared-scope", "T.44 Table B.2", page(o.sdmc(1, 4, b""), STRIPE)),
    ("mrc-shared-disposition", "T.44 Table B.3", page(SHARING[0], STRIPE, o.sdmd(4, 1))),
    ("mrc-shared-redefined", "T.44 B.6.4.1", page(SHARING[0], STRIPE, SHARING[0])),
    ("mrc-shared-missing", "T.44 B.4", symbols(SHARING[1]), None, "jbig2-damaged"),
    ("mrc-shared-unusable", "T.44 B.6.4", page(*SHARING, STRIPE)),
    ("mrc-shared-unusable", "T.44 B.6.4", over(b"".join(SHARING) + o.picture(1, RED, BOX))),
    (
        "t43-resolution",
        "T.43 7.2.2.2",
        background(o.T43, t43.encode(SAMPLES[::2, ::2], t43.ImageType.LAB, 100), 100, "02"),
    ),
    ("jbig2-damaged", "T.88", symbols(SHARING[0])),
    ("mrc-jb2e", "T.44 B.6.3", page(sost("02"), layer(2, o.JBIG2, o.TEXT, *SHARING), masks="10")),
    ("mrc-jb2e", "T.44 B.6.3", page(sost("02"), layer(2, o.MMR, CODED, o.jb2e()))),
    ("mrc-jbig2-tools", "T.44 B.5.1", symbols(*SHARING, options="01"), MrcOptions()),
    ("mrc-jbig2-tools", "T.44 B.5.1", arithmetic()),
    ("mrc-jbig2-tools", "T.44 B.5.1", arithmetic(), MrcOptions(jbig2_unrestricted=True)),
    ("mrc-jbig2-unrestricted", "T.44 B.6.3", arithmetic("00"), MrcOptions()),
    ("mrc-tags-profile", "T.44 Table B.1", tagged(options="44"), None, "mrc-jbig2-tools"),
    ("mrc-tags-flag", "T.44 B.5.1", tagged(options="02")),
    ("mrc-tags-flag", "T.44 B.5.1", symbols(*SHARING, options="42")),
    ("mrc-tags-mask", "T.44 B.5", tagged(data=o.TEXT + o.generic_region(BITS))),
    ("mrc-tags-mask", "T.44 B.5", over(o.tags(3, THREE, 0), "06", "04"), None, "mrc-tag-count"),
    ("mrc-tags-slc", "T.44 B.6.5", tagged(o.tags(3, THREE, 0, dpi=200))),
    ("mrc-no-clie", "T.44 B.6.5.1", tagged(o.tags(3, THREE, None))),
    ("mrc-interpreter", "T.44 Table B.4", tagged(o.tags(3, THREE, 1))),
    ("mrc-interpreter", "T.44 Table B.4", tagged(o.tags(3, THREE, 2)), None, "mrc-layer-lost"),
    ("mrc-no-palette", "T.44 B.6.5.4", tagged(o.tags(3, THREE, 32)), None, "mrc-layer-lost"),
    ("mrc-tag-count", "T.44 B.5.2", tagged(o.tags(3, o.runs((4, RED)), 0))),
    ("mrc-tag-index", "T.44 B.6.5.4", tagged(o.tags(3, o.runs((3, b"\1")), 32, o.palette(RED)))),
    (
        "mrcbw-image-coders",
        "T.4 H.5.5.2",
        page(STRIPE, images="01"),
        MRCBW,
        "dcs-coder",
        "mrc-coder-unused",
    ),
    ("mrcbw-colour-segment", "T.4 H.5.5.2", page(segment(11, b"\0D50"), STRIPE), MRCBW),
    ("mrcbw-image-layer", "T.4 H.5.5.2", page(STRIPE, o.colour(3, BLACK)), MRCBW),
    ("mrcbw-base-colours", "T.4 H.5.5.2", page(o.mode_1_stripe("02", CODED, GREY), mode=1), MRCBW),
    (
        "mrcbw-base-colours",
        "T.4 H.5.5.2",
        page(o.mode_1_stripe("02", CODED, offsets=(0, 0, 1, 0)), mode=1),
        MRCBW,
    ),
    ("wrong-width", "T.30 Table 2", PLAIN, dcs(width=1728)),
    ("wrong-resolution", "T.30 Table 2", PLAIN, dcs(dpi=300, resolutions={300})),
    ("dcs-mode", "T.30 bits 92-94", PLAIN, dcs(mode=3)),
    ("dcs-coder", "T.30 Table 2", PLAIN, dcs(mask_coders={"mh", "mr"})),
    ("dcs-coder", "T.30 Table 2", tagged(), dcs(image_coders={"jpeg"})),
    ("dcs-resolution", "T.4 H.5.1", over(o.picture(1, RED, BOX, scale=2)), dcs(resolutions={200})),
    (
        "dcs-resolution",
        "T.4 H.5.1",
        page(sost("0a"), MASK, o.mask(4, BITS[:8, :8], scale=2)),
        dcs(),
    ),
    ("dcs-stripe-height", "T.4 H.5.3", tall("03", o.picture(1, RED, BOX)), dcs(page_stripes=False)),
    ("dcs-t85-stripe", "T.30 bit 79", t85_mask(stripe_rows=HEIGHT), dcs(t85_any_stripe=False)),
    ("dcs-jbig2-profile", "T.30 bits 124-126", symbols(*SHARING), dcs(jbig2_profile=3)),
    ("dcs-shared-memory", "T.30 bits 117-118", symbols(*SHARING), dcs(shared_memory=0)),
    ("dcs-colour", "T.30 bit 69", over(o.picture(1, GREY, BOX)), GREY_ONLY),
    ("dcs-colour", "T.30 bit 69", over(o.colour(1, RED), images="00"), GREY_ONLY),
    ("dcs-colour", "T.30 bit 69", tagged(), GREY_ONLY),
    ("dcs-colour", "T.30 bit 69", planes(), GREY_ONLY),
    ("dcs-plane-interleave", "T.30 bit 37", planes(plane_interleave=True), dcs()),
    ("dcs-plane-interleave", "T.30 bit 37", planes(stripe_rows=256), dcs()),
    ("dcs-twelve-bits", "T.30 bit 71", planes(SAMPLES * np.uint16(16), bits=12), dcs()),
    (
        "dcs-twelve-bits",
        "T.30 bit 71",
        background(o.JPEG, jpeg.encode(SAMPLES * np.uint16(16), 200, bits=12)),
        dcs(),
    ),
    ("dcs-twelve-bits", "T.30 bit 71", tagged(o.tags(3, o.runs((3, bytes(6)), size=2), 1)), dcs()),
    ("dcs-full-chroma", "T.30 bit 73", over(o.picture(1, RED, BOX, subsampling=0)), dcs()),
    ("dcs-custom-illuminant", "T.30 bit 74", page(segment(11, b"\0D65"), STRIPE), dcs()),
    ("dcs-custom-gamut", "T.30 bit 75", page(segment(10, GAMUT), STRIPE), dcs()),
    (
        "dcs-custom-gamut",
        "T.30 bit 75",
        over(o.picture(1, RED, BOX, extra=t42.WIDE.segment())),
        dcs(),
    ),
    (
        "dcs-ycc",
        "T.30 bit 119",
        background(o.YCC_JPEG, o.flat_jpeg(RED, 16, 16, 200), 200, "08"),
        dcs(),
    ),
    ("dcs-t851", "T.30 5.3.6.2.7", background(o.JPEG, t851.encode(SAMPLES, 200)), dcs()),
]
TESTED_ELSEWHERE = {
    "dcs-length",
    "no-bilevel-part",
    "mrc-layer-number",
}
ALL_COLOUR = dict.fromkeys(vars(ColourOptions()), True)


def names(report):
    return {finding.rule for finding in report.breaches}


def test_every_rule_has_a_stream_that_breaks_it():
    rules = {
        n for n, rule in RULES.items() if rule.topic.startswith("MRC") or rule.topic == topics.DCS
    }
    assert rules - {case[0] for case in BROKEN} == TESTED_ELSEWHERE


@pytest.mark.parametrize("case", BROKEN, ids=lambda case: case[0])
def test_a_stream_made_to_break_a_rule_is_caught_with_its_clause(case):
    name, clause, data, against, *consequences = (*case, None)[: max(len(case), 4)]
    report = Checker().check(data, against)
    found = {finding.rule: finding for finding in report.breaches + report.notes}
    assert found[name].clause.startswith(clause)
    assert found[name].is_note == (name == "mrc-marker")
    assert found.keys() - {"mrc-no-eop" * (name == "mrc-truncated")} == {name, *consequences}


@pytest.mark.parametrize(
    "case", [case for case in BROKEN if case[0].startswith("dcs-")], ids=lambda case: case[0]
)
def test_what_one_dcs_forbids_another_allows(case):
    name, _, data, _ = case
    everything = dcs(ALL_COLOUR, ycc=True, image_coders={"jpeg", "t43", "t45", "t851"})
    against = everything.mrc if name == "dcs-resolution" else everything
    assert Checker().check(data).ok and Checker().check(data, against).ok


def test_a_finding_says_where_it_is():
    data = b"junk" + page(STRIPE, sost("03"), MASK, o.picture(1, RED, (40, 0, 16, 16)), images="01")
    (finding,) = Checker().check(data, start=4).breaches
    assert data[finding.offset :].startswith(b"\xff\xed\x00\x1eMRC\x02\x01")
    assert str(finding) == (
        "mrc-layer-outside: stripe 2, layer 1: it is 16 x 16 at (40, 0) in a stripe of 48 x 16 "
        "(T.44 7.2, 7.3)"
    )


def test_a_stripe_of_one_coded_layer_may_have_any_height():
    assert Checker().check(tall("06", o.colour(3, RED), images="00"), dcs(page_stripes=False)).ok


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
        (BROKEN[-1][2], MrcOptions(image_coders=frozenset({"t851"})), "dcs-t851"),
    ],
)
def test_what_two_terminals_may_agree_on_is_only_noted_without_a_dcs(data, agreed, name):
    alone, in_call = Checker().check(data), Checker().check(data, agreed)
    assert (alone.ok, [note.rule for note in alone.notes]) == (True, [name])
    assert (in_call.ok, in_call.notes) == (True, ())


def test_huffman_tables_may_be_left_out_under_bit_70():
    whole = o.flat_jpeg(RED, 16, 16, 200)
    data = background(o.JPEG, whole[: whole.index(b"\xff\xc4")] + whole[whole.index(b"\xff\xda") :])
    assert names(Checker().check(data, dcs())) == {"jpeg-no-dht"}
    assert Checker().check(data, dcs(preferred_huffman=True)).ok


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
