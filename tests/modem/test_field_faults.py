"""The drivers against what owners of real modems report, whether or not we know the make."""

from dataclasses import replace

import pytest

from faxemu.modem import dle
from faxemu.modem.call import ModemCall
from faxemu.modem.settings import built_in_settings, load_modem_settings, settings_for
from faxemu.t30.signals import CarrierSignal
from firmware_sim.models import Model, load_model
from tests.modem.tampering import (
    MissesCarrierEnd,
    Tampered,
    ending_dial_with,
    missing_first_ata,
    with_frames,
)
from tests.modem.test_class1 import QUIRKY, dialling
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
    unknown,
)
from tests.t30.peer import fcd

LONG, SHORT = [scribble(1, rows=900)], [scribble(2), scribble(3)]
PLAIN = load_model("plain")


def test_a_multitech_modem_is_known_as_a_lucent():
    assert settings_for("LT V.92 1.0 MT5634ZBA").name == "lucent"


@pytest.mark.parametrize("model", QUIRKY)
@pytest.mark.parametrize("profile", ["basic", "ecm"])
def test_a_long_page_crosses_a_quirky_modem_that_we_do_not_know(model, profile):
    for models in [(unknown(model), PLAIN), (PLAIN, unknown(model))]:
        call, inbox = fax(LONG, profile, models=models)
        assert (call.outcomes, images_of(inbox)) == (("ok", "ok"), LONG)


@pytest.mark.parametrize("octets", [700, 1024, 1500, 2048, 2400])
def test_data_is_paced_to_the_buffer_of_a_modem_without_flow_control(octets):
    model = replace(PLAIN, broken_xonxoff=True, buffer_octets=octets)
    call, inbox = fax(LONG, NO_ECM, models=(model, PLAIN))
    assert (call.outcomes, images_of(inbox)) == (("ok", "ok"), LONG)


@pytest.mark.parametrize("flow", ["software", "hardware"])
@pytest.mark.parametrize("lost", [slice(3000, None), slice(3000, 5000)])
def test_a_page_that_the_modem_did_not_send_whole_is_not_sent(flow, lost):
    class Overflowing(Tampered):
        count = 0

        def write(self, data):
            is_page = self.last_command == b"AT+FTM=146\r" and data != dle.END and data[:2] != b"AT"
            if is_page:
                numbered = enumerate(dle.DleUnstuffer().feed(data)[0], self.count)
                kept = [(n, o) for n, o in numbered if n not in range(10**6)[lost]]
                self.count += len(dle.DleUnstuffer().feed(data)[0])
                data = dle.stuff(bytes(octet for _, octet in kept))
            super().write(data)

    inbox = Inbox()
    sender = Overflowing(sending(LONG), "123", settings=load_modem_settings(flow=flow))
    call = connect(sender, receiving(NO_ECM, inbox))
    assert (call.caller.outcome, call.caller.pages, inbox.confirmed) == ("modem-failed", [], [])
    assert "modem-underrun" in rules(call.caller) and not call.answerer.ok


def test_a_modem_whose_ok_always_comes_early_is_believed():
    model = replace(PLAIN, carrier_lingers_ms=400)
    call = connect(ModemCall(sending(LONG), "123"), receiving(NO_ECM), models=(model, PLAIN))
    assert call.caller.ok and "modem-underrun" not in rules(call.caller)


def test_a_page_far_shorter_than_its_carrier_is_rejected():
    class Overrun(Tampered):
        def tamper(self, data, now):
            is_lost = self.last_command == b"AT+FRM=146\r" and 20 < now < 27
            return b"" if is_lost and int(now) != 23 else data

    inbox = Inbox()
    call = connect(sending(LONG), Overrun(receiving(NO_ECM, inbox)))
    assert "page-data-lost" in rules(call.answerer) and "RTN" in call.ladder
    assert images_of(inbox.confirmed) == LONG


@pytest.mark.parametrize("name", sorted(built_in_settings()))
@pytest.mark.parametrize("fault", ["damage:TCF", "damage:training", "drop:TCF"])
@pytest.mark.parametrize("profile", ["basic", "ecm"])
def test_a_bad_tcf_is_answered_within_one_and_a_half_seconds(name, fault, profile):
    answerer = ModemCall(receiving(profile), settings=load_modem_settings(name), service_class="1")
    call = connect(sending(SHORT[:1]), answerer, [fault])
    carriers = [s for s in call.signals if isinstance(s, CarrierSignal)]
    tcf = next(s for s in carriers if not s.carrier.is_control)
    response = next(s for s in carriers if s.side == "answerer" and s.t > tcf.t)
    tcf_end = max(s.end for s in carriers if s.side == "caller" and s.t < response.t)
    assert 0.075 <= response.t - tcf_end <= 1.5
    assert call.outcomes == ("ok", "ok")


@pytest.mark.parametrize("profile", ["ecm", "no-ecm"])
def test_noise_after_the_end_of_each_carrier(profile):
    inbox = Inbox()
    answerer = MissesCarrierEnd(receiving(NO_ECM if profile == "no-ecm" else profile, inbox))
    call = connect(sending(SHORT), answerer)
    assert (call.outcomes, images_of(inbox)) == (("ok", "ok"), SHORT)
    assert rules(call.answerer) == {"noise-after-page"} and not call.caller.findings


@pytest.mark.parametrize("init", [["ATX3", "ATS7=90", "AT&D3"], ["at&f x3 s7=90 &d3"]])
def test_the_users_init_commands_win(init):
    modem_call, written = dialling(settings=load_modem_settings(init=init))
    assert connect(modem_call, receiving()).caller.ok
    assert not {b"ATX4\r", b"ATS7=60\r", b"AT&D2\r"} & set(written)


def test_dropping_dtr_is_made_to_hang_up_and_dcn_is_given_time_to_leave():
    modem_call, written = dialling()
    connect(modem_call, receiving())
    assert {b"ATX4\r", b"ATS7=60\r", b"AT&D2\r"} <= set(written)
    assert written[-2:] == [b"AT+FTS=100\r", b"ATH0\r"] and b"\xff\x13\xfb" in written[-3]


@pytest.mark.parametrize("service_class", ["1", "2", "2.0"])
@pytest.mark.parametrize(
    "said",
    [
        *("NO LINE", "LINE IN USE", "VOICE", "+CME ERROR: 30", "DIALING DISABLED", "FAX BARRED"),
        *("CARRIER LOST", "ATTEMPTS EXCEEDED", "Calling not allowed"),
    ],
)
def test_a_dial_result_that_we_do_not_know_ends_the_call_at_once(service_class, said):
    kind = ending_dial_with(f"\r\nRINGING\r\n\r\n{said}\r\n".encode())
    call = connect(kind(sending(SHORT), "123", service_class=service_class), receiving())
    assert (call.caller.outcome, said in call.caller.detail) == ("dial-aborted", True)
    assert call.caller.line_seconds < 5


@pytest.mark.parametrize("service_class", ["1", "2.0"])
def test_a_dial_that_runs_out_of_time_quotes_the_last_line_that_we_do_not_know(service_class):
    kind = ending_dial_with(b"\r\nRINGING\r\n\r\nE42: line locked!\r\n")
    call = connect(kind(sending(SHORT), "123", service_class=service_class), receiving())
    assert call.caller.outcome == "dial-aborted" and "'E42: line locked!'" in call.caller.detail


@pytest.mark.parametrize("profile", ["basic", "ecm"])
def test_a_smartlink_modem_is_never_asked_to_listen_for_silence(profile):
    written = []

    class Watched(ModemCall):
        def write(self, data):
            written.append(data)
            super().write(data)

    model = Model(manufacturer="", product="SmartLink Soft Modem")
    ends = Watched(sending(SHORT), "123"), Watched(receiving(profile), wait=120)
    assert connect(*ends, models=(model, model)).outcomes == ("ok", "ok")
    assert not [data for data in written if data.startswith(b"AT+FRS")]


@pytest.mark.parametrize("service_class", ["1", "2.0"])
def test_progress_lines_do_not_end_a_dial(service_class):
    said = b"DIALING\r\nDIALING 123...\r\nRINGING\r\nRINGBACK\r\n"
    said += b"FAX\r\nCARRIER 300\r\n+MCR: V21\r\n\xfe~\r\n"
    caller = ending_dial_with(said, then_connects=True)(
        sending(SHORT), "123", service_class=service_class
    )
    assert connect(caller, receiving()).caller.ok


@pytest.mark.parametrize("service_class", ["1", "2", "2.0"])
@pytest.mark.parametrize("result", [b"", b"\r\nERROR\r\n", b"\r\nNO CARRIER\r\n"])
def test_a_missed_ata_is_sent_again_on_the_next_ring(service_class, result):
    answerer = missing_first_ata(result)(receiving("ecm"), service_class=service_class)
    call = connect(sending(SHORT), answerer)
    assert call.outcomes == ("ok", "ok") and "answer-missed" in rules(call.answerer)


FRAME_QUIRKS = {
    "undoubled": lambda frame: frame,
    "no FCS": lambda frame: dle.stuff(frame[:-2]),
    "zeros for FCS": lambda frame: dle.stuff(frame[:-2] + bytes(2)),
    "undoubled, no FCS": lambda frame: frame[:-2],
}


@pytest.mark.parametrize("quirk", FRAME_QUIRKS)
def test_frames_with_undoubled_dle_or_without_their_fcs(quirk):
    # 17 frames put a DLE at the end of PPS, and a PPR for frames 4, 8 and 9 holds DLE ETX.
    page = next(
        page for page in (scribble(1, rows) for rows in range(60, 120)) if len(fcd(page)) == 17
    )
    inbox, kind = Inbox(), with_frames(FRAME_QUIRKS[quirk])
    lost = ["lose:FCD4", "lose:FCD8", "lose:FCD9"]
    call = connect(kind(sending([page], "ecm"), "123"), kind(receiving("ecm", inbox)), lost)
    assert call.ladder == "DIS DCS CFR PPS PPR PPS MCF DCN" and images_of(inbox) == [page]
    assert rules(call.caller) == {"frames-resent"} and "3 of 17" in call.caller.findings[0].text
