import pytest

from faxemu.errors import InputError
from faxemu.t30.profile import load_profile


def from_text(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "mine.toml"
    path.write_bytes(text.encode(encoding))
    return load_profile(path)


def test_a_profile_changes_only_what_it_names(tmp_path):
    profile = from_text(tmp_path, 'base = "ecm"\nmax_bit_rate = 9600\nident = "+1 555"')
    assert profile.to_json()["codings"] == ["mh", "mr", "mmr"]
    assert str(profile.capabilities.carriers[0]) == "V.29 9600"
    assert (profile.name, profile.ident) == ("mine", "+1 555")


def test_a_base_may_be_a_file_beside_it(tmp_path):
    (tmp_path / "office.toml").write_text("ecm = false")
    assert from_text(tmp_path, 'base = "office.toml"').to_json()["codings"] == ["mh", "mr"]


@pytest.mark.parametrize("dis", ["ff 13 80 00 6e f8 00", "00:6E:F8:00"])
def test_a_dis_in_hex_is_offered_as_it_is(tmp_path, dis):
    assert from_text(tmp_path, f'dis = "{dis}"').dis.hex() == "ff1380006ef800"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows(tmp_path, encoding):
    profile = from_text(tmp_path, 'base = "basic"\r\ndescription = "Büro"\r\n', encoding)
    assert profile.description == "Büro"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "it has no settings"),
        ("ecm = ", "not valid TOML"),
        ("ecm\xa0= true", "no-break spaces"),
        ("codigns = []", "unknown setting codigns; did you mean codings?"),
        ('ecm = "yes"', "ecm must be true or false"),
        ("quality = 0", "quality must be from 1 to 100"),
        ("version = 2", "version 2 needs a newer faxemu"),
        ('width = "A5"', "width cannot be 'A5'; choose from A4, B4, A3"),
        ('codings = ["mrc"]', "the coding mrc needs jpeg as well"),
        ('ecm = false\ncodings = ["mmr"]', "the coding mmr needs ecm = true"),
        ('modulations = ["v17"]', "modulations must be"),
        ('base = "basic"\ncoding = "mmr"', "coding = mmr is not among its own codings"),
        ('base = "mine.toml"', "not in a circle"),
        ('base = "nothing"', "no such file"),
        ('dis = "ff 13 83 00 62 78"', "dis must start with ff 13 80"),
        ('ident = "a\\nb"', "printable ASCII"),
    ],
)
def test_a_bad_profile_gives_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=r"profile ") as error:
        from_text(tmp_path, text)
    assert cause in str(error.value)
