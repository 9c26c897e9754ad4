"""The Class 2 driver against modems that depart from T.32."""

import random

import pytest

from faxemu.codecs.bits import reverse_bits
from faxemu.errors import PortError
from faxemu.modem.call import ModemCall
from faxemu.modem.class2.dialect import DIALECTS
from faxemu.modem.class2.hangups import Hangup
from faxemu.modem.class2.parameters import Parameters, common_parameters, listed_ranges
from faxemu.modem.settings import load_modem_settings
from faxemu.t30.profile import load_profile
from faxemu.t30.result import Outcome
from faxemu.t30.signals import CarrierSignal
from firmware_sim.models import Model
from tests.modem.class2_calls import CLASS2, End, call, images, strip
from tests.t30.harness import connect, receiving, sending

PAGES = [strip(1, 200)]
each_class = pytest.mark.parametrize("service_class", CLASS2)


def quirky(*quirks):
    return Model(class2_quirks=quirks)


def settings(**overrides):
    return load_modem_settings("generic", **overrides)


def receive(service_class, profile="basic", **options):
    receiver = End(service_class, profile, **options)
    return receiver, call(End("1", profile, sends=PAGES), receiver)


@pytest.mark.parametrize(
    ("model", "service_class"), [("rockwell", "2"), ("multitech", None), ("sportster", None)]
)
def test_a_known_make_gets_its_settings_by_itself(model, service_class):
    sender, receiver = End(service_class, "basic", sends=PAGES, model=model), End("1", "basic")
    call(sender, receiver)
    assert (receiver.images, sender.rules, receiver.rules) == (images(PAGES), [], [])
    receiver, _ = receive(service_class, model=model)
    assert receiver.images == images(PAGES)
    assert set(receiver.rules) <= {"modem-miscounted"}


@pytest.mark.parametrize(("missing", "chosen"), [((), "1"), (("1", "1.0"), "2.0")])
def test_class_1_is_preferred(missing, chosen):
    sender = End(None, sends=PAGES, model=Model(missing_classes=missing))
    assert f"AT+FCLASS={chosen}\r".encode() in call(sender, End("1")).serial("caller", True)


def test_a_modem_without_class_2():
    with pytest.raises(PortError, match=r"no Class 2: it lists 0, 1, 1\.0"):
        call(End("2", sends=PAGES, model="conexant"), End("1"))


def test_a_dcs_that_ignores_the_line_time_is_named_beside_the_hang_up_code():
    sender = End("2.0", "basic", sends=PAGES, model="sportster")
    call(sender, End("1", load_profile("basic", line_time_ms=20)), "lose:DCS:all")
    assert sender.rules == ["dcs-outside-dis"]
    assert "(+FHS:26)" in sender.result.detail
    assert "Minimum line time: 0 ms is selected; the offer was 20 ms" in sender.result.detail


@each_class
def test_the_bit_order_is_set_and_not_assumed(service_class):
    receiver = End("1")
    call(End(service_class, sends=PAGES, model=quirky("starts-reversed")), receiver)
    assert (receiver.images, receiver.rules) == (images(PAGES), [])


def test_sent_bits_can_be_reversed_by_a_setting():
    sent = []
    for is_reversed in (False, True):
        sender = End("2", sends=PAGES, settings=settings(reverse_sent_bits=is_reversed))
        data = call(sender, End("1")).serial("caller", True).partition(b"+FDT\r")[2]
        sent.append(data.replace(b"\x10\x10", b"\x10")[:30])
    assert sent[1] == reverse_bits(sent[0])


@each_class
@pytest.mark.parametrize("profile", ["basic", "ecm"])
@pytest.mark.parametrize(("is_set", "rules"), [(True, []), (False, ["wrong-bit-order"])])
def test_received_bits_in_the_other_order(service_class, profile, is_set, rules):
    options = {"settings": settings(other_received_order=is_set)}
    receiver, _ = receive(service_class, profile, model=quirky("other-received-order"), **options)
    assert (receiver.result.ok, receiver.images, receiver.rules) == (True, images(PAGES), rules)


@each_class
@pytest.mark.parametrize(
    ("quirk", "starts_on_dc1"), [("needs-dc2", False), ("needs-dc1", True), ("needs-dc1", False)]
)
def test_the_character_that_starts_a_page(service_class, quirk, starts_on_dc1):
    options = {"settings": settings(starts_on_dc1=starts_on_dc1)}
    receiver, _ = receive(service_class, model=quirky(quirk), **options)
    assert (receiver.result.ok, receiver.images) == (True, images(PAGES))


@pytest.mark.parametrize(("sends_rtc", "has_rtc"), [(False, False), (True, True)])
def test_a_modem_that_adds_no_rtc(sends_rtc, has_rtc):
    options = {"model": quirky("omits-rtc"), "settings": settings(sends_rtc=sends_rtc)}
    receiver = End("1", "basic")
    call(End("2.0", "basic", sends=PAGES, **options), receiver)
    assert receiver.received[0].ended == has_rtc


def test_a_good_page_of_no_rows_is_judged_by_decoding_it():
    receiver, line = receive("2.0", model=quirky("no-copy-checking", "leading-ones"))
    assert b"+FPS:1,0,0,0,0" in line.serial("answerer", False)
    assert (receiver.images, receiver.rules) == (images(PAGES), ["modem-miscounted"])


def test_a_bad_page_is_rejected_although_the_modem_passes_it():
    receiver = End("2.0", "basic", model=quirky("no-copy-checking"))
    line = call(End("1", "basic", sends=PAGES), receiver, "drop:page")
    assert ("RTN" in line.names, receiver.images[-1:]) == (True, images(PAGES))


@pytest.mark.parametrize(("is_set", "rules"), [(True, []), (False, ["modem-miscounted"])])
def test_row_counts_in_decimal(is_set, rules):
    options = {"model": quirky("decimal-counts"), "settings": settings(decimal_counts=is_set)}
    receiver, _ = receive("2.0", **options)
    assert (receiver.images, receiver.rules) == (images(PAGES), rules)


@each_class
def test_noise_in_place_of_a_page_is_kept_and_not_confirmed(service_class):
    receiver, line = receive(service_class, model="class2-noise")
    assert receiver.result.outcome is Outcome.MODEM_FAILED
    assert (receiver.images, line.names[-1], "MCF" in line.names) == ([None], "DCN", False)
    assert len(receiver.received[0].data) > 1000


@each_class
def test_a_hang_up_in_place_of_a_page_result(service_class):
    sender = End(service_class, "basic", sends=PAGES, model="class2-abort")
    line = call(sender, End("1", "basic"))
    assert (sender.result.outcome, sender.result.pages) == (Outcome.MODEM_FAILED, [])
    assert "0 of 1 pages confirmed" in sender.result.detail
    assert line.serial("caller", True).endswith(b"ATH0\r")


@each_class
def test_a_slow_modem_is_not_asked_for_more_than_it_has(service_class):
    sender = End(service_class, sends=PAGES, model=Model(modulations=("v27",)))
    line = call(sender, End("1"))
    assert (sender.result.ok, sender.result.bit_rate) == (True, 4800)
    carriers = {s.carrier.bit_rate for s in line.signals if isinstance(s, CarrierSignal)}
    assert carriers == {300, 4800}


@each_class
@pytest.mark.parametrize("lists_ranges", [False, True])
def test_ecm_is_used_on_a_modem_that_hides_it(service_class, lists_ranges):
    class Hiding(ModemCall):
        """In Class 2 it has no ECM until +FECM is set."""

        has_ecm = service_class == "2.0"

        def write(self, data):
            self.has_ecm |= data == b"AT+FECM=1\r"
            is_refused = data.endswith(b"CC=?\r") and not lists_ranges
            is_refused |= b"CC=1" in data and not self.has_ecm
            super().write(b"AT+REFUSED\r" if is_refused else data)

    receiver = Hiding(receiving(), wait=120, service_class=service_class)
    result = connect(sending(images(PAGES)), receiver).answerer
    assert result.ok and result.ecm


def test_a_modem_that_lists_nothing_and_refuses_ecm_is_used_without():
    answers = {b"+FCC=1,3,0,2,0,1": b"ERROR\r\n", b"ATD": b"BUSY\r\n"}
    assert Scripted(End("2.0", sends=PAGES), "1", answers).run().outcome is Outcome.BUSY


def test_either_size_of_frame_is_better_than_no_ecm():
    ranges = listed_ranges("(0,1),(0-5),(0-2),(0-2),(0-1),(0,2),0,(0-7)")
    assert common_parameters(load_profile("ecm", frame_size=64), ranges, DIALECTS["2"]).ecm == 2


class Scripted:
    """A modem that answers each command from a table, with OK as the default."""

    def __init__(self, end, number, answers):
        self.modem_call = end.modem_call(number)
        self.answers = {b"+FCLASS=?": b"0,2.0\r\nOK\r\n", **answers}

    def run(self):
        modem_call, now, reply = self.modem_call, 0.0, b""
        while not modem_call.done:
            modem_call.advance(reply, now)
            said = bytes(modem_call.output)
            modem_call.output.clear()
            known = (answer for key, answer in self.answers.items() if key in said)
            reply = next(known, b"OK\r\n" if said.startswith(b"AT") else b"")
            if not reply and not modem_call.done:
                now = modem_call.deadline
                reply = b"" if modem_call.went_off_hook else b"RING\r\n"
        return modem_call.result


CONNECTED = b"+FCO\r\n+FIS:1,3,0,2,0,0,0,0\r\nOK\r\n"
ANSWERED = b"+FCO\r\n+FCS:1,3,0,2,0,0,0,0\r\nOK\r\n"


def test_error_after_page_data_leaves_the_page_unsent():
    answers = {b"ATD": CONNECTED, b"+FDT": b"CONNECT\r\n", b"\x10.": b"ERROR\r\n"}
    result = Scripted(End("2.0", sends=PAGES), "1", answers | {b"+FPS?": b"1\r\nOK\r\n"}).run()
    assert (result.outcome, result.pages) == (Outcome.MODEM_FAILED, [])


@pytest.mark.parametrize(
    ("answer", "outcome"),
    [
        (b"BUSY\r\n", Outcome.BUSY),
        (b"OK\r\n", Outcome.DIAL_ABORTED),
        (b"+FHS:03\r\n", Outcome.NO_DIAL_TONE),
        (b"+FHS:04\r\nNO ANSWER\r\n", Outcome.NO_ANSWER),
        (b"\r\n", Outcome.MODEM_FAILED),
    ],
)
def test_the_ends_of_a_dial(answer, outcome):
    assert Scripted(End("2.0", sends=PAGES), "1", {b"ATD": answer}).run().outcome is outcome


@pytest.mark.parametrize(
    ("data", "outcome"),
    [(b"\xff" * 40000, Outcome.PAGE_DAMAGED), (b"\xff", Outcome.MODEM_FAILED)],
    ids=["endless", "stalled"],
)
def test_the_hunt_for_the_first_eol_is_bounded(data, outcome):
    answers = {b"ATA\r": ANSWERED, b"+FDR": b"CONNECT\r\n", b"\x12": data}
    assert Scripted(End("2.0"), None, answers).run().outcome is outcome


@pytest.mark.parametrize("seed", range(40))
def test_reports_of_nonsense_end_the_call_without_a_crash(seed):
    chance = random.Random(seed)

    def nonsense():
        names = ["+FIS", "+FCS", "+FTC", "+FPS", "+FET", "+FHR", "+FCI", "+FPO", "+FCO"]
        words = ["0", "1", "2", "3", "7F", "-1", "", "x", "9" * 5000, "FF 13"]
        reports = [f"{name}:{','.join(chance.choices(words, k=9))}\r\n" for name in names]
        return "".join(chance.sample(reports, 6)).encode("ascii")

    answers = {
        b"ATD": b"+FCO\r\n" + nonsense() + b"OK\r\n",
        b"ATA\r": nonsense() + b"OK\r\n",
        b"+FDT": nonsense() + b"CONNECT\r\n",
        b"\x10.": nonsense() + b"ERROR\r\n",
        b"+FDR": nonsense() + b"CONNECT\r\n",
        b"\x12": b"\x00\x80\xb2\x01\x10\x03" + nonsense() + b"+FHS:C7\r\nOK\r\n",
    }
    end, number = (End("2.0", sends=PAGES), "1") if seed % 2 else (End("2.0"), None)
    assert Scripted(end, number, answers).run().outcome is not Outcome.INCOMPLETE


@pytest.mark.parametrize(
    ("text", "code"),
    [
        *(("0", 0), ("000", 0), (" 025", 25), ("A2", 102), ("102", 102), ("a0", 100), ("2F", 20)),
        *(("63", 50), ("B1", 100), ("09", 120), ("255", 120), ("C7", 120), ("", 120)),
    ],
)
def test_hang_up_codes_in_either_spelling(text, code):
    assert Hangup.parse(text) == code


@pytest.mark.parametrize(
    ("answer", "expected"),
    [
        ("(0,1),(0-5),(0-2),(0-2),0,0,0,(0-7)", (1, 5, 2, 2, 0, 0, 0, 0)),
        ("(00-7F),(00-0D),(00-02),(00-02),(00-03),(00-01),(00),(00-07),(00)", (71, 5, 2, 2, 3, 1)),
        ("(0-1), (0-3), (0-4), (0-2), (0-3), (0), (0), (0-7)", (1, 3, 2, 2, 1, 0)),
        ("", (1, 3, 0, 2, 0, 1)),
    ],
)
def test_capability_lists(answer, expected):
    common = common_parameters(load_profile("ecm"), listed_ranges(answer), DIALECTS["2.0"])
    assert common == Parameters(*expected)
