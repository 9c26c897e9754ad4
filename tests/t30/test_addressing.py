"""Polling, idents, subaddresses and passwords."""

from dataclasses import replace

import pytest

from faxemu.modem.call import ModemCall
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.profile import load_profile
from tests.t30.harness import NO_ECM, Inbox, connect, images_of, receiving, scribble, sending
from tests.t30.peer import against_sender

PAGES = [scribble(1), scribble(2)]


def test_an_ident_goes_last_character_first():
    assert Frame.with_ident(Fcf.TSI, "+1 23").octets(True) == b"\xff\x03\x4332 1+" + 15 * b" "


def test_idents_and_the_subaddress_arrive():
    call = connect(sending(PAGES, ident="+1 555", subaddress="42"), receiving(ident="Front desk"))
    assert (call.caller.remote_ident, call.answerer.remote_ident) == ("Front desk", "+1 555")
    assert call.answerer.addressing["subaddress"] == "42"


@pytest.mark.parametrize("service_class", ["1", "2", "2.0"])
@pytest.mark.parametrize("key", ["subaddress", "password"])
def test_no_page_is_sent_without_its_subaddress_or_password(service_class, key):
    def call(receiver):
        caller = ModemCall(sending(PAGES, **{key: "4711"}), "123", service_class=service_class)
        return connect(caller, receiving(receiver))

    refused = call("basic")
    assert (refused.ladder, refused.caller.outcome) == ("DIS DCN", "incompatible")
    assert f"takes no {key}" in refused.caller.detail
    assert call("ecm").outcomes == ("ok", "ok")


@pytest.mark.parametrize("service_class", ["1", "2", "2.0"])
@pytest.mark.parametrize("key", ["polling_address", "password"])
def test_no_poll_is_made_without_its_address_or_password(service_class, key):
    def call(profile):
        caller = ModemCall(receiving(**{key: "4711"}), "123", service_class=service_class)
        return connect(caller, sending(PAGES, profile))

    refused = call("basic")
    assert (refused.ladder, refused.caller.outcome) == ("DIS DCN", "incompatible")
    assert call("ecm").outcomes == ("ok", "ok")


def test_a_smaller_dis_that_takes_no_subaddress_ends_the_call():
    def script(peer):
        yield from peer.say(load_profile("ecm").dis)
        yield from peer.hear()
        yield from peer.modem.await_silence(0.2, peer.modem.now + 5)
        yield from peer.say(load_profile("basic").dis)

    call, result = against_sender(script, PAGES, subaddress="42")
    assert (call.ladder, result.outcome) == ("DIS SUB DCS DIS DCN", "incompatible")


def test_a_class_2_modem_that_reports_no_frames_is_not_trusted_with_a_subaddress():
    call = connect(sending(PAGES, subaddress="42"), receiving(), models=("sportster", "plain"))
    assert (call.ladder, call.caller.outcome) == ("", "modem-failed")
    assert "may drop the subaddress" in call.caller.detail


@pytest.mark.parametrize("service_class", ["2", "2.0"])
@pytest.mark.parametrize("profile", [NO_ECM, "ecm"])
def test_a_class_2_modem_that_takes_a_subaddress_but_does_not_send_it(service_class, profile):
    class Forgetful(ModemCall):
        def write(self, data):
            super().write(b"AT\r" if data.startswith(b"AT+FSA") else data)

    caller = Forgetful(sending(PAGES, subaddress="42"), "123", service_class=service_class)
    call = connect(caller, receiving(profile))
    assert (call.caller.outcome, call.answerer.pages) == ("modem-failed", [])


@pytest.mark.parametrize("service_class", ["1", "2.0"])
@pytest.mark.parametrize("lost", [3, 5])
def test_a_shortened_dis_still_invites_the_subaddress(service_class, lost):
    answerer = ModemCall(receiving(), wait=120, service_class=service_class)
    call = connect(sending(PAGES, subaddress="42"), answerer, [f"lose:DIS:1-{lost}"])
    assert (call.outcomes, call.answerer.addressing["subaddress"]) == (("ok", "ok"), "42")
    assert call.answerer.ecm


@pytest.mark.parametrize("fault", ["lose:SUB", "damage:SUB"])
def test_a_subaddress_that_the_line_lost_is_asked_for_again(fault):
    call = connect(sending(PAGES, subaddress="42"), receiving(), [fault])
    assert (call.outcomes, call.answerer.addressing["subaddress"]) == (("ok", "ok"), "42")


@pytest.mark.parametrize("service_class", ["1", "2", "2.0"])
@pytest.mark.parametrize("model", ["plain", "usr"])
@pytest.mark.parametrize("profile", ["basic", "mrc"])
def test_a_wrong_password_is_refused_once_tcf_is_over(service_class, model, profile):
    model = "plain" if service_class == "2" else model
    answerer = ModemCall(receiving(profile, password="123"), wait=120, service_class=service_class)
    call = connect(sending(PAGES, password="9"), answerer, models=("plain", model))
    assert (call.ladder, call.outcomes) == ("DIS SID DCS DCN", ("disconnected", "refused"))
    assert "may have refused the password" in call.caller.detail


@pytest.mark.parametrize(("given", "outcome"), [("123", "ok"), ("124", "refused"), ("", "refused")])
def test_a_receiver_may_demand_a_password(given, outcome):
    inbox = Inbox()
    call = connect(sending(PAGES, password=given), receiving("basic", inbox, password="123"))
    assert call.answerer.outcome == outcome
    assert images_of(inbox) == (PAGES if outcome == "ok" else [])
    assert "123" not in str(call.answerer.to_json() | {"frames": None, "addressing": None})


@pytest.mark.parametrize("fault", ["lose:SID", "damage:SID"])
def test_a_password_that_the_line_lost_is_asked_for_again(fault):
    call = connect(sending(PAGES, password="123"), receiving(password="123"), [fault])
    assert call.outcomes == ("ok", "ok")


@pytest.mark.parametrize("profile", ["basic", "mrc"])
def test_polling(profile):
    inbox, keys = Inbox(), {"password": "123", "polling_address": "7"}
    call = connect(receiving(profile, inbox, **keys), sending(PAGES, **keys))
    assert call.ladder.startswith("DIS SEP PWD DTC DCS CFR")
    assert call.outcomes == ("ok", "ok")
    assert images_of(inbox) == PAGES


@pytest.mark.parametrize("wrong", [{"password": "9"}, {"polling_address": "9"}, {"password": ""}])
def test_a_poll_with_the_wrong_keys_gets_nothing(wrong):
    keys = {"password": "123", "polling_address": "7"}
    call = connect(receiving(**keys | wrong), sending(PAGES, **keys))
    assert call.outcomes == ("refused", "refused")
    assert "DCS" not in call.ladder


def test_polling_a_machine_that_has_no_document():
    call = connect(receiving(), receiving())
    assert (call.ladder, call.caller.outcome) == ("DIS DCN", "nothing-to-poll")


def test_sending_to_a_machine_that_does_not_receive():
    call = connect(sending(PAGES), sending(PAGES))
    assert (call.ladder, call.caller.outcome) == ("DIS DCN", "incompatible")


def test_one_call_can_send_and_then_poll():
    here, there = Inbox(), Inbox()
    caller = replace(sending(PAGES[:1], "ecm"), incoming=receiving(sink=here).incoming)
    answerer = replace(sending(PAGES[1:], "ecm"), incoming=receiving(sink=there).incoming)
    call = connect(caller, answerer)
    assert call.ladder == "DIS DCS CFR PPS MCF DIS DTC DCS CFR PPS MCF DCN"
    assert call.outcomes == ("ok", "ok")
    assert images_of(there) + images_of(here) == PAGES


@pytest.mark.parametrize("polls", [False, True])
@pytest.mark.parametrize("faults", [[], ["damage:SID", "damage:PWD", "damage:FCD1"]])
def test_the_json_of_a_call_holds_no_password_and_no_page(polls, faults):
    password = "8642097531"
    ends = sending(PAGES, "ecm", password=password), receiving(password=password)
    call = connect(*(ends[::-1] if polls else ends), faults)
    record = replace(call.answerer, frames=call.frames).to_json()
    on_the_line = [frame.octets.hex() for frame in call.frames]
    secrets = [password[::-1].encode().hex()[:8], *(h[8:40] for h in on_the_line if len(h) > 500)]
    assert record["ok"] and len(secrets) > 10
    assert all(secret in "".join(on_the_line) for secret in secrets)
    assert not [secret for secret in secrets if secret in str(record)]
    first = next(frame for frame in record["frames"] if frame["name"] == "FCD")
    assert (first["hex"], first["withheld"]) == ("ff030600", 256)
