"""No call is ok with a page missing, or with a second copy that is not marked."""

import json

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

from faxemu.codecs import t4
from faxemu.codecs.bits import reverse_bits
from faxemu.codecs.image import Bitmap
from faxemu.documents import Coding, PageDecoder, PageFormat, PageStore
from faxemu.documents.format import FINE
from faxemu.modem.call import ModemCall
from faxemu.t30.frames import Fcf
from faxemu.t30.pages import MOST_PAGES
from faxemu.t30.profile import load_profile
from faxemu.t30.same_page import is_same_page, may_be_duplicate
from tests.t30.harness import (
    NO_ECM,
    Inbox,
    connect,
    fax,
    images_of,
    receiving,
    rules,
    scribble,
    sending,
)
from tests.t30.peer import MH, against_receiver, coded, scripted

GOES_ON = load_profile("basic", on_rtn="carry-on")


def invoice(number, time="10:00"):
    """Invoices differ in one digit."""
    image = Image.new("1", (1728, 900), 1)
    lines = [f"{n}. Payment is due within {7 * n} days of clause {13 * n}." for n in range(16)]
    lines[0], lines[4] = time, f"Invoice 100{number}"
    for place, line in enumerate(lines):
        ImageDraw.Draw(image).text((100, 50 * place), line, 0, ImageFont.load_default(24))
    return Bitmap.from_array(~np.asarray(image))


INVOICES = [invoice(number) for number in (3, 8, 6)]


def as_received(page, scheme="mr", ber=0.0, seed=0, **keywords):
    data = reverse_bits(t4.encode(page, scheme, **keywords))
    bits = np.unpackbits(np.frombuffer(data, np.uint8))
    bits ^= np.random.default_rng(seed).random(len(bits)) < ber
    return PageDecoder().decode(np.packbits(bits).tobytes(), PageFormat(Coding(scheme), 1728, FINE))


@pytest.mark.parametrize("scheme", ["mh", "mr"])
@pytest.mark.parametrize("ber", [0, 1e-4, 1e-3, 1e-2])
def test_bit_errors_do_not_hide_which_page_it_is(scheme, ber):
    good = [as_received(page, scheme) for page in INVOICES]
    for number, page in enumerate(INVOICES):
        spoilt = as_received(page, scheme, ber, seed=number)
        verdicts = [is_same_page(spoilt, new, was_last=False) for new in good]
        assert verdicts == [other is page for other in INVOICES]


@pytest.mark.parametrize("ber", [0, 1e-3, 1e-2])
def test_fill_that_keeps_two_pages_in_step_does_not_make_them_the_same(ber):
    spoilt = as_received(INVOICES[0], ber=ber, min_row_bits=192)
    assert not is_same_page(spoilt, as_received(INVOICES[1], min_row_bits=192), was_last=False)


def test_eop_does_not_make_another_page_the_same():
    assert not is_same_page(as_received(INVOICES[0]), as_received(scribble(1, 900)), was_last=True)


def test_a_duplicate_may_have_another_time_in_its_header_but_no_other_print():
    first = as_received(invoice(1))
    assert may_be_duplicate(first, as_received(invoice(1, "11:47")))
    assert not may_be_duplicate(first, as_received(invoice(2)))
    assert not may_be_duplicate(as_received(Bitmap.blank(1728, 900)), first)


@pytest.mark.parametrize(
    "fault",
    ["damage:page", "drop:page", *(f"burst:{at / 2}+1.5" for at in range(21, 33))],
)
def test_the_next_invoice_does_not_take_the_place_of_a_rejected_one(fault):
    call, inbox = fax(INVOICES, "basic", [fault], sender=GOES_ON)
    assert "RTN" in call.ladder and call.outcomes == ("page-rejected", "page-damaged")
    assert len(inbox) == 3 and images_of(inbox)[-2:] == INVOICES[1:]


@pytest.mark.parametrize("turn", [1, 2, 3])
def test_a_page_with_bit_errors_is_replaced_by_its_second_copy(turn):
    call, inbox = fax(INVOICES, "basic", [f"damage:page:{turn}"])
    assert "RTN" in call.ladder
    assert (call.outcomes, images_of(inbox)) == (("ok", "ok"), INVOICES)


def test_both_are_kept_if_a_burst_hid_a_part_of_the_first_copy():
    call, inbox = fax(INVOICES, "basic", ["burst:13+1.5"])
    assert (call.outcomes, images_of(inbox)[1:]) == (("ok", "page-damaged"), INVOICES)
    assert [page.damaged for page in call.answerer.pages] == [True, False, False, False]


def test_a_rejected_page_that_could_not_be_decoded_is_not_forgotten():
    def script(peer):
        yield from peer.train(MH)
        yield from peer.page(scribble(9, marks=400).rows.tobytes())
        yield from peer.ask(Fcf.MPS)
        yield from peer.train(MH, hear_dis=False)
        yield from peer.page(coded(INVOICES[1]))
        yield from peer.ask(Fcf.EOP)
        yield from peer.say(Fcf.DCN)

    _, result, inbox = against_receiver(script)
    assert (result.outcome, images_of(inbox)) == ("page-damaged", INVOICES[1:2])


def without_fill(pages, *, resends):
    def script(peer):
        yield from peer.train(MH)
        for number, page in enumerate(pages, 1):
            for _ in range(1 + resends):
                yield from peer.page(coded(page))
                response = yield from peer.ask(Fcf.MPS if number < len(pages) else Fcf.EOP)
                if response.fcf is Fcf.DCN:
                    return
                if response.fcf is Fcf.MCF:
                    break
                yield from peer.train(MH, hear_dis=False)
        yield from peer.say(Fcf.DCN)

    return scripted(script, True)


@pytest.mark.parametrize("service_class", ["1", "2", "2.0"])
@pytest.mark.parametrize("resends", [False, True])
@pytest.mark.parametrize("rows", [1, 20, 60, 90, 120, 200, 400])
def test_a_short_page_that_was_never_heard_is_asked_for(service_class, resends, rows):
    pages, inbox = [scribble(seed, rows) for seed in range(3)], Inbox()
    receiver = ModemCall(receiving(NO_ECM, inbox), wait=120, service_class=service_class)
    call = connect(without_fill(pages, resends=resends), receiver, ["lose:page:2"])
    assert "MPS MCF MPS RTN" in call.ladder
    assert images_of(inbox) == (pages if resends else pages[::2])
    assert call.answerer.outcome == "page-damaged"
    assert "a page may be missing after page 1" in call.answerer.detail


@pytest.mark.parametrize("rows", [1, 20, 60, 90, 120, 200, 400])
def test_a_short_page_between_long_ones_is_asked_for(rows):
    pages, inbox = [scribble(2, 500), scribble(1, rows), scribble(3, 500)], Inbox()
    connect(without_fill(pages, resends=True), receiving(sink=inbox), ["lose:page:2"])
    assert images_of(inbox) == pages


@pytest.mark.parametrize("rows", [700, 900, 1143, 2287])
def test_a_blank_page_that_was_never_heard_is_asked_for(rows):
    pages, inbox = [scribble(1, rows), Bitmap.blank(1728, rows), scribble(2, rows)], Inbox()
    connect(without_fill(pages, resends=True), receiving(sink=inbox), ["lose:page:2"])
    assert images_of(inbox) == pages


def test_an_unheard_page_that_is_just_like_the_last_is_kept_too():
    pages, inbox = 3 * [scribble(1, 200)], Inbox()
    call = connect(without_fill(pages, resends=True), receiving(sink=inbox), ["lose:page:2"])
    assert images_of(inbox) == pages
    assert [page.possible_duplicate for page in call.answerer.pages] == [False, True, False]


def test_a_copy_of_a_marked_duplicate_is_marked_too():
    pages = [scribble(1, 40), scribble(2)]
    call, _ = fax(pages, "basic", ["lose:MCF:1", "damage:MCF:2"])
    assert [page.possible_duplicate for page in call.answerer.pages] == [False, True, True, False]


def two_documents(pages, profile):
    options = sending(pages, profile)
    options.outgoing.document_ends = {0}
    return options


@pytest.mark.parametrize("service_class", ["1", "2", "2.0"])
@pytest.mark.parametrize("profile", ["basic", "ecm"])
def test_a_page_that_comes_again_after_a_lost_mcf_for_eom_is_marked(
    tmp_path, service_class, profile
):
    store = PageStore(tmp_path / "fax.tif")
    receiver = ModemCall(receiving(profile, store), wait=120, service_class=service_class)
    faults = ["lose:MCF", "lose:EOM:2-3" if profile == "basic" else "lose:PPS:2-3"]
    call = connect(two_documents(INVOICES[:2], profile), receiver, faults)
    assert call.outcomes == ("ok", "ok") and "possible-duplicate" in rules(call.answerer)
    assert call.answerer.detail == "3 pages confirmed; page 2 may be a duplicate"
    marks = [page["possible_duplicate"] for page in call.answerer.to_json()["pages"]]
    assert marks == [False, True, False]
    assert [page.possible_duplicate for page in call.caller.pages] == [True, False]
    index = map(json.loads, (store.folder / "index.jsonl").read_text().splitlines())
    assert ["possible-duplicate" in str(entry["flaws"]) for entry in index] == marks


def test_other_pages_after_eom_and_true_copies_after_mps_are_not_marked():
    pages = [invoice(1), invoice(2), invoice(2)]
    call = connect(two_documents(pages, "ecm"), receiving())
    assert call.answerer.detail == "3 pages confirmed"


def test_a_call_that_brings_too_many_pages_is_ended():
    pages = [Bitmap.blank(1728, 1)] * (MOST_PAGES + 1)
    call = connect(sending(pages, "ecm"), receiving(), tap=False)
    assert call.outcomes == ("disconnected", "storage-failed")
    assert len(call.caller.pages) == len(call.answerer.pages) == MOST_PAGES
    assert "a call may bring at most 1,000 pages" in call.answerer.detail
