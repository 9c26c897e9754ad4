"""Numbers, idents and profile names as people type and paste them."""

# ruff: noqa: RUF001

from dataclasses import replace

import pytest

from faxemu import InputError, load_modem_settings, load_profile
from faxemu.modem.call import ModemCall
from faxemu.modem.dialling import dial_string
from faxemu.t30.frames import ascii_ident
from firmware_sim.far_ends import load_far_end
from tests.t30.harness import connect, receiving, rules, scribble, sending


@pytest.mark.parametrize(
    ("typed", "dialled"),
    [
        ("+44 (0)20 7946 0958", "+442079460958"),
        ("0044 (0) 20 7946 0958", "00442079460958"),
        ("(+44) (020) 7946-0958", "+442079460958"),
        ("+39 (06) 555 0199", "+39065550199"),
        ("(0)20 7946 0958", "02079460958"),
        ("Fax: (030) 555-01.99\n", "0305550199"),
        ("tel:+1-555-010-0199", "+15550100199"),
        ("+49 6221 / 5550199", "+4962215550199"),
        ("555/010/0199", "5550100199"),
        ("01 55 01 55 01", "0155015501"),
        ("\u202a555\xa0010\u20110199\u202c", "5550100199"),
        ("555–0199\u200e", "5550199"),
        ("＋８１（３）５５５ー０１９９", "+8135550199"),
        ("٥٥٥ ٠١٩٩", "5550199"),
        ("9, 555 0199,,12#", "9,5550199,,12#"),
        ("9w 1 800 555 0199,,, 1234 5678 1234 5678", "9W18005550199,,,1234567812345678"),
        ("*70,5550199,ABCD", "*70,5550199,ABCD"),
    ],
)
def test_what_is_dialled(typed, dialled):
    assert dial_string(typed) == dialled == dial_string(dialled)


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        *[
            (f"555 0199{between}555 0198", "two numbers")
            for between in (" / ", "/", ", ", " - ", " ")
        ],
        ("555 0199/98", "two numbers"),
        *[
            (typed, "use digits")
            for typed in ("bad", "1-800-CAB-DATA", "555\n0199", "555 0199²", "+")
        ],
        ("555 0199 ext. 12", "extension"),
        ("555 0199x12", "extension"),
    ],
)
def test_what_is_refused(typed, cause):
    with pytest.raises(InputError, match=cause):
        dial_string(typed)


def call(number, model, **settings):
    options = sending([scribble(1)])
    modem_call = ModemCall(
        options, number, settings=load_modem_settings(**settings) if settings else None
    )
    connect(modem_call, receiving(), models=(model, "plain"))
    return modem_call.result


def test_a_plus_is_replaced_passed_on_or_refused():
    assert (
        call("+44 20", "usr", modem="usrobotics", international_prefix="011").dialled == "0114420"
    )
    assert call("+44 20", "plain", dial="ATDP9,").dialled == "9,+4420"
    with pytest.raises(InputError, match=r"cannot dial the .* international_prefix"):
        call("+44 20", "usr")
    with pytest.raises(InputError, match="international_prefix must be digits"):
        load_modem_settings(international_prefix="00;Z")


@pytest.mark.parametrize(
    ("written", "sent"),
    [
        ("Müller GmbH", "Mueller GmbH"),
        ("MU\u0308LLER", "MUELLER"),
        ("Müller & Söhne, Köln", "Muller & Sohne, Koln"),
        ("Łódź – L’été", "Lodz - L'ete"),
        ("Жуков Αθήνα", "Zhukov Athina"),
    ],
)
def test_idents_are_spelt_in_ascii(written, sent):
    assert ascii_ident(written) == sent


def test_a_transliterated_ident_arrives_and_is_reported():
    caller, answerer = (
        ModemCall(replace(sending([scribble(1)]), ident="Müller"), "1"),
        ModemCall(receiving()),
    )
    connect(caller, answerer)
    assert answerer.result.remote_ident == "Mueller"
    assert rules(caller.result) == {"ident-transliterated"}


def test_profile_names():
    assert load_profile("MRCbw") == load_profile("mrcbw")
    assert load_profile("Color-JPEG") == load_profile("color") == load_profile("colour-jpeg")
    assert load_profile("V17-MR") == load_far_end("v17-mr").profile
    assert load_profile("ff 13 80 00 ee 78").dis == load_profile("v17-mr").dis
    assert load_far_end("Color-JPEG").profile == load_profile("colour-jpeg")
    with pytest.raises(InputError, match="--far-end"):
        load_profile("always-rtn")
