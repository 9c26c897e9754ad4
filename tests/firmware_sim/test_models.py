"""Modem models: their files, and that each quirk shows."""

import tomllib

import pytest

from faxemu.errors import InputError
from firmware_sim.models import BUILT_INS, Model, load_model, model_names
from tests.firmware_sim.bench import DCS, Bench

PAGE = bytes(range(32, 232)) * 40


def connect(name):
    """The modem of that model has called a plain one."""
    bench = Bench(models=[load_model(name), Model()])
    return bench, *bench.connect()


@pytest.mark.parametrize("name", model_names())
def test_every_model_loads_and_says_what_it_is(name):
    model = load_model(name)
    assert Bench(models=[model]).keyboards[0].command("AT+GMM") == [model.product, "OK"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("buffer_octet = 5", "did you mean buffer_octets"),
        ("buffer_octets = 5", "at least 64"),
        ("underrun = 'explode'", "underrun takes only"),
        ("deaf_to = [96]", "list of texts"),
        ('product = "a\\rOK"', "printable"),
        ("[", "not valid TOML"),
    ],
)
def test_a_bad_file_gives_one_line(tmp_path, text, cause):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=f"mine.toml: .*{cause}"):
        load_model(tmp_path / "mine.toml")


@pytest.mark.parametrize(
    ("name", "line", "reply"),
    [
        ("conexant", "AT+FRH=?", ["3", "OK"]),
        ("v29-only", "AT+FCLASS=?;+FRM=?", ["(0,1)", "(24,48,72,96)", "OK"]),
        ("usr", "AT+FLO?", ["1", "OK"]),
        ("topic", "AT+FTS=?", ["ERROR"]),
        ("blacklisted", "ATD1", ["BLACKLISTED"]),
    ],
)
def test_quirks_of_commands(name, line, reply):
    assert Bench(models=[load_model(name)]).keyboards[0].command(line) == reply


@pytest.mark.parametrize(
    ("name", "command", "reply"),
    [
        ("conexant", "AT+FRM=96", []),
        ("digi", "AT+FRH=3", []),
        ("zyxel", "AT+FRH=3", ["ERROR"]),
        ("lucent", "AT+FRH=3", ["CONNECT", "NO CARRIER"]),
    ],
)
def test_quirks_on_hearing_a_fast_carrier(name, command, reply):
    _, odd, plain = connect(name)
    odd.command(command)
    plain.send("AT+FTM=96", PAGE)
    plain.until("OK")
    assert odd.words() == reply


@pytest.mark.parametrize(
    ("name", "flow", "wait", "arrives"),
    [
        ("clipping", 2, 0, PAGE[1:-8]),
        ("lucent", 2, 0, PAGE[16:]),
        ("lucent", 2, 0.4, PAGE),
        ("lucent", 1, 0.4, PAGE[:4096]),
    ],
    ids=["clipped", "too soon", "in time", "overflow"],
)
def test_quirks_that_lose_data(name, flow, wait, arrives):
    bench, odd, _ = connect(name)
    odd.command(f"AT+FLO={flow};+FTM=96")
    bench.run(wait)
    odd.type(PAGE + b"\x10\x03")
    odd.until("OK")
    assert bench.signals[0].data.lstrip(b"\xff") == arrives


def test_usr_turns_round_too_early_and_resets_on_frs():
    bench, usr, plain = connect("usr")
    usr.send("AT+FTM=96", PAGE)
    usr.until("OK")
    assert usr.command("AT+FRH=3") == ["+FCERROR"]
    bench.run(0.1)
    usr.command("AT+FRH=3")
    plain.send("AT+FTH=3", DCS)
    usr.until("OK")
    assert usr.command("AT+FRM=96") == ["+FCERROR"]
    usr.command("AT+FRS=7")
    assert not usr.modem.line.off_hook


def test_a_gateway_trains_long_only_once():
    bench, odd, _ = connect("gateway")
    for _ in range(2):
        odd.send("AT+FTM=145", bytes(100))
        odd.until("OK")
    assert [signal.short_training for signal in bench.signals] == [False, True]


def test_si2435_says_connect_to_an_abort():
    _, odd, _ = connect("si2435")
    odd.command("AT+FRH=3")
    assert odd.command("") == ["CONNECT"]


def test_a_noticed_hang_up_ends_the_page():
    bench, odd, plain = connect("hang-up-detect")
    odd.send("AT+FTM=96", PAGE)
    bench.run(2)
    plain.command("ATH")
    odd.until("NO CARRIER", seconds=1.1)


def test_commands_and_choices_may_be_in_either_case(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text('missing_commands = ["at+fts"]\nunderrun = "Pad"\nmodulations = ["V29"]')
    model = Model(missing_commands=("+FTS",), underrun="pad", modulations=("v29",))
    assert load_model(path) == model


def test_the_plain_file_shows_every_setting_at_its_default():
    assert tomllib.loads((BUILT_INS / "plain.toml").read_text()).keys() >= vars(Model()).keys()
    assert load_model("plain") == Model()
