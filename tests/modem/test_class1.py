"""The Class 1 driver against modems with quirks."""

from dataclasses import replace

import pytest

from faxemu.errors import InputError, PortError
from faxemu.modem.call import ModemCall
from faxemu.modem.dialling import dial_string
from faxemu.modem.settings import load_modem_settings
from faxemu.t30.result import Outcome
from faxemu.t30.signals import SerialSignal
from firmware_sim.faults import Faults
from firmware_sim.models import load_model
from firmware_sim.virtual import run_call
from tests.t30.harness import Inbox, connect, fax, images_of, receiving, rules, scribble, sending

PAGES = [scribble(1, rows=200), scribble(2)]
QUIRKY = ["clipping", "conexant", "deep-buffer", "digi", "hang-up-detect", "lucent", "si2435"]
QUIRKY += ["soft-modem", "topic", "usr", "v29-only", "zyxel"]


def dialling(options=None, **keywords):
    """A call, and the list that gets all that it writes to its modem."""
    written = []

    def tap(signal):
        if isinstance(signal, SerialSignal) and signal.to_modem:
            written.append(signal.data)

    return ModemCall(
        options or sending(PAGES), "123", tap=tap, record_serial=True, **keywords
    ), written


def run_with_modem(modem_call, answerer=None, faults=(), **quirks):
    plain = load_model("plain")
    answerer = answerer or ModemCall(receiving(), wait=120)
    models = replace(plain, **quirks), plain
    run_call(modem_call, answerer, models=models, faults=Faults.parse(faults))
    return modem_call.result


@pytest.mark.parametrize("profile", ["basic", "ecm"])
@pytest.mark.parametrize("model", QUIRKY)
def test_pages_cross_a_quirky_modem_at_either_end(model, profile):
    for models in [(model, "plain"), ("plain", model)]:
        call, inbox = fax(PAGES, profile, models=models)
        assert call.outcomes == ("ok", "ok")
        assert images_of(inbox) == PAGES


@pytest.mark.parametrize("model", QUIRKY)
def test_a_repeated_command_is_heard_through_a_quirky_modem(model):
    call, inbox = fax(PAGES, "ecm", ["lose:MCF", "lose:CFR"], models=("plain", model))
    assert call.outcomes == ("ok", "ok")
    assert images_of(inbox) == PAGES


def test_rates_are_limited_to_what_the_modem_lists():
    for models in [("v29-only", "plain"), ("plain", "v29-only")]:
        call, _ = fax(PAGES, "ecm", models=models)
        assert (call.caller.bit_rate, call.ladder.count("DCS")) == (9600, 1)


def test_settings_can_withhold_a_modulation_that_the_modem_misses():
    assert "tcf-missing" in rules(fax(PAGES, "basic", models=("plain", "conexant"))[0].answerer)
    settings = load_modem_settings("conexant", receive_modulations=["v27"])
    answerer = ModemCall(receiving("basic"), settings=settings)
    call = connect(sending(PAGES), answerer, models=("plain", "conexant"))
    assert call.caller.bit_rate == 4800 and not call.answerer.findings


def test_a_usrobotics_modem_is_known_by_name_and_spared_frs():
    modem_call, written = dialling()
    assert connect(modem_call, receiving(), models=("usr", "plain")).caller.ok
    assert modem_call.settings.name == "usrobotics"
    assert not any(b"AT+FRS" in command for command in written)


@pytest.mark.parametrize(("flow", "command"), [("software", b"=1"), ("hardware", b"=2")])
def test_flow_control_is_set_after_the_class(flow, command):
    modem_call, written = dialling(settings=load_modem_settings(flow=flow))
    assert run_with_modem(modem_call, buffer_octets=512).ok
    assert written[written.index(b"AT+FCLASS=1\r") + 1] == b"AT+FLO" + command + b"\r"


def test_class_1_0_with_adaptive_reception():
    settings, inbox = load_modem_settings(adaptive_receive=True), Inbox()
    answerer = ModemCall(receiving("ecm", inbox), settings=settings, service_class="1.0")
    call = connect(sending(PAGES), answerer, ["lose:MCF"])
    assert call.ladder == "DIS DCS CFR PPS PPS MCF PPS MCF DCN"
    assert images_of(inbox) == PAGES


def test_a_modem_that_echoes_commands_whatever_it_is_told():
    class Echoing(ModemCall):
        def write(self, data):
            super().write(data.replace(b"ATE0", b"ATE1"))

    assert connect(Echoing(sending(PAGES), "123"), Echoing(receiving())).outcomes == ("ok", "ok")


@pytest.mark.parametrize(
    ("result", "outcome"),
    [
        ("BUSY", "busy"),
        ("NO DIALTONE", "no-dial-tone"),
        ("BLACKLISTED", "blacklisted"),
        ("DELAYED", "delayed"),
        ("OK", "dial-aborted"),
    ],
)
def test_each_way_that_a_dial_fails_has_its_outcome(result, outcome):
    assert run_with_modem(dialling()[0], dial_result=result).outcome == outcome


def test_nobody_answers():
    deaf = ModemCall(receiving(), wait=0)
    assert run_with_modem(dialling()[0], deaf).outcome == "no-answer"
    assert deaf.result.outcome == "no-call"


def test_caller_id():
    assert fax(PAGES)[0].answerer.addressing["caller_number"] == "5550100"


def test_a_hang_up_in_mid_page_stops_the_data_and_confirms_nothing():
    modem_call, _ = dialling(sending([scribble(1, rows=900)]))
    answerer = Interrupted(receiving("basic"))
    result = run_with_modem(modem_call, answerer, notices_hang_up=True)
    assert (result.outcome, result.pages) == ("no-carrier", [])
    assert not modem_call.output


class Interrupted(ModemCall):
    at = 20.0

    def advance(self, data, now):
        super().advance(data, now)
        if self.at is not None and now >= self.at:
            self.at = None
            self.stop(Outcome.INTERRUPTED, "stop")


@pytest.mark.parametrize("profile", ["basic", "ecm"])
def test_an_interrupt_at_any_moment_hangs_up_and_keeps_confirmed_pages(profile):
    for tenth in range(5, 300, 7):
        for interrupted in (0, 1):
            inbox, kinds = Inbox(), [ModemCall, ModemCall]
            kinds[interrupted] = type("At", (Interrupted,), {"at": tenth / 10})
            caller = kinds[0](sending(PAGES), "123")
            call = connect(caller, kinds[1](receiving(profile, inbox), wait=70))
            assert call.outcomes[interrupted] in ("interrupted", "ok")
            assert len(call.caller.pages) <= len(inbox.confirmed)
            assert images_of(inbox.confirmed) == PAGES[: len(inbox.confirmed)]


@pytest.mark.parametrize("dies_at", [2.0, 6.0, 11.0, 14.0])
def test_a_modem_that_stops_answering_ends_the_call(dies_at):
    class Deafened(ModemCall):
        def advance(self, data, now):
            super().advance(data if now < dies_at else b"", now)

    assert connect(sending(PAGES), Deafened(receiving())).answerer.outcome == "modem-failed"


def test_a_port_with_no_modem_on_it():
    modem_call = ModemCall(sending(PAGES), "123")
    with pytest.raises(PortError, match="nothing answers AT"):
        while True:
            modem_call.advance(b"", modem_call.deadline or 0.0)
    assert modem_call.now < 10


def test_a_class_that_the_modem_lacks():
    with pytest.raises(PortError, match="no Class 2: it lists 0, 1"):
        connect(dialling(service_class="2")[0], receiving(), models=("conexant", "plain"))


def test_a_number_stays_a_number():
    assert dial_string("+1 (555) 010-0199,,#2") == "+15550100199,,#2"
    for hostile in ["123;H0", "123\rATZ", "", "call me", "1" * 99]:
        with pytest.raises(InputError, match="not a number to dial"):
            dial_string(hostile)
