"""`--raw`: coded files go into ECM frames octet for octet, under the DCS that they need."""

import json

import numpy as np
import pytest

import faxemu
from faxemu.cli.main import main
from faxemu.codecs import jpeg, t85
from faxemu.codecs.bits import reverse_bits
from faxemu.codecs.image import ColourOptions, Resolution
from faxemu.documents import EncodeOptions, Paper, encode_file, read_pages
from faxemu.documents.inspection import inspect_file
from faxemu.errors import InputError
from faxemu.t30.fields import Field, Fif
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.hex_parsing import mode_from_hex
from faxemu.t30.profile import load_profile
from firmware_sim import loopback
from tests.documents.samples import as_image, lettered, text_bitmap

TEXT = [text_bitmap(seed, height=100 + seed) for seed in range(2)]
T85 = t85.encode(TEXT[0], stripe_rows=128)
GREY_JPEG = jpeg.encode(np.full((16, 1728), 200, np.uint8), 200)
BLOCK = 256 * 256
DCS_OF_MMR = "0062f044"


def frames(result, fcf):
    parsed = (Frame.parse(signal.octets) for signal in result.frames)
    return [frame for frame in parsed if frame.fcf is fcf]


def carried(result):
    """What the FCD frames held, page by page."""
    pages = [b""]
    for frame in (Frame.parse(signal.octets) for signal in result.frames):
        if frame.fcf is Fcf.FCD:
            pages[-1] += frame.fif[1:]
        elif frame.fcf is Fcf.PPS and frame.second_fcf is not Fcf.NULL:
            pages.append(b"")
    return pages[:-1]


def endings(result):
    return [frame.second_fcf.label for frame in frames(result, Fcf.PPS)]


def two_pages(path, coding, **options):
    if coding in ("jpeg", "t43", "t45", "t851", "mrc"):
        images = [lettered((1728, 64), paper, "#a33") for paper in ("#fdf3c8", "#cde")]
    else:
        images = [as_image(page) for page in TEXT]
    for image in images:
        image.info["dpi"] = 200, 200
    encode_file(images, path, coding, EncodeOptions(**options))
    return path.read_bytes()


@pytest.mark.parametrize(
    ("coding", "options"),
    [
        *((coding, {"low_bit_first": True}) for coding in ("mh", "mr", "mmr")),
        *((coding, {}) for coding in ("t85", "jpeg", "t43", "t851", "mrcbw", "mrc")),
        ("mmr", {"low_bit_first": True, "paper": Paper.B4}),
        ("mrcbw", {"resolution": Resolution(300, 300)}),
        ("jpeg", {"colour": ColourOptions(twelve_bits=True, full_chroma=True), "illuminant": "SA"}),
    ],
)
def test_each_coding_arrives_exactly_under_a_dcs_that_it_keeps(tmp_path, coding, options):
    data = two_pages(tmp_path / "fax", coding, **options)
    result = loopback(data, raw=True)
    assert (result.ok, result.findings, endings(result)) == (True, [], ["MPS", "EOP"])
    assert carried(result) == [page.data for page in read_pages(data)]
    assert b"".join(carried(result)) == data
    (dcs,), nss = frames(result, Fcf.DCS), [frame.fif.hex() for frame in frames(result, Fcf.NSS)]
    assert inspect_file(tmp_path / "fax", mode_from_hex(dcs.fif.hex(), *nss).format).ok


@pytest.mark.parametrize("size", [BLOCK - 1, BLOCK, BLOCK + 1])
def test_nulls_cross_the_edge_of_a_block(size):
    result = loopback(T85, raw=True, pad=size - len(T85))
    assert result.ok and carried(result) == [T85.ljust(size, b"\0")]
    assert endings(result) == ["NULL", "EOP"][size <= BLOCK :]


@pytest.mark.parametrize("frame_size", [256, 64])
def test_pad_frame_fills_the_last_frame_and_no_more(frame_size):
    sender = load_profile("mrc", frame_size=frame_size)
    result = loopback(T85, raw=True, pad="frame", sender=sender)
    assert carried(result) == [T85 + bytes(-len(T85) % frame_size)] != [T85]


@pytest.mark.parametrize("media", [None, "t38"])
def test_any_octets_go_under_the_dcs_that_is_given(media):
    noise, dcs = np.random.default_rng(1).bytes(64 * 256 + 9), "00 46 f0 cc 00"  # 9600, 64 octets
    once = load_profile("mrc", resends=0)
    result = loopback(noise, raw=True, dcs=dcs, pad=3, sender=once, media=media)
    assert carried(result) == [noise + bytes(3)] and endings(result) == ["NULL", "EOP"]
    assert [frame.fif.hex(" ") for frame in frames(result, Fcf.DCS)] == [dcs]
    assert not result.ok


def test_a_short_last_frame_is_sent_again_as_it_was():
    result = loopback(T85, raw=True, faults=["lose:FCD:" + str(len(T85) // 256 + 1)])
    *_, first, again = frames(result, Fcf.FCD)
    assert result.ok and first == again and first.fif[1:] == T85[len(T85) // 256 * 256 :]


def test_each_file_is_a_document_and_pages_can_be_chosen():
    result = loopback([T85 + b"\0" + T85, T85, GREY_JPEG], raw=True)
    assert carried(result) == [T85 + b"\0", T85, T85, GREY_JPEG]
    assert endings(result) == ["MPS", "EOM", "EOM", "EOP"]
    assert carried(loopback([T85, GREY_JPEG], raw=True, pages="2")) == [GREY_JPEG]


@pytest.mark.parametrize("spoil", [reverse_bits, lambda data: data[2:]])
def test_pages_with_a_classic_mistake_get_the_dcs_that_they_were_meant_for(spoil):
    pages = [spoil(GREY_JPEG), GREY_JPEG, spoil(GREY_JPEG)]
    sender = load_profile("mrc", on_rtn="carry-on")
    result = loopback(b"".join(pages), raw=True, sender=sender)
    assert carried(result) == pages
    assert all(Field.JPEG in Fif(frame.fif) for frame in frames(result, Fcf.DCS))


def test_mmr_with_its_first_bit_highest_is_not_turned_round(tmp_path):
    data = two_pages(tmp_path / "fax", "mmr")
    result = loopback(data, raw=True)
    assert b"".join(carried(result)) == data and "--lsb-first" in result.findings[0].text


@pytest.mark.parametrize(("receiver", "lack"), [("basic", "bit 27"), ("ecm", "bit 78")])
def test_what_the_dis_rules_out_goes_only_by_force(receiver, lack):
    refused = loopback(T85, raw=True, receiver=receiver)
    assert refused.outcome == "incompatible" and lack in refused.detail
    assert not frames(refused, Fcf.DCS)
    (dcs,) = frames(loopback(T85, raw=True, receiver=receiver, force=True), Fcf.DCS)
    assert Field.T85 in Fif(dcs.fif) and Field.ECM in Fif(dcs.fif)


def test_the_rate_is_the_far_ends_and_a_given_dcs_may_do_without_ecm(tmp_path):
    data = two_pages(tmp_path / "fax", "mh", low_bit_first=True)
    slow = load_profile("basic", max_bit_rate=4800)
    result = loopback(data + data, raw=True, dcs="006200", receiver=slow)
    assert (result.ok, result.ecm, result.bit_rate) == (True, False, 4800)
    assert [page.height for page in result.pages] == [100, 101] * 2


def test_a_dry_run_has_the_pages_and_the_time_of_the_call(tmp_path, capsys):
    (tmp_path / "fax").write_bytes(T85 + T85)
    command = ["send", *[str(tmp_path / "fax")] * 2, "--raw", "--pad", "5", "--dry-run", "--json"]
    assert main([*command, "--preview", str(tmp_path / "seen.tif")]) == 0
    dry = json.loads(capsys.readouterr().out)
    assert [page["bytes"] for page in dry["pages"]] == [len(T85) + 5] * 4
    real = loopback([T85 + T85] * 2, raw=True, pad=5)
    assert dry["line_seconds"] == pytest.approx(real.line_seconds, rel=0.1)
    assert main([*command, "--receiver", "ecm"]) == 2
    assert "does not allow the stream" in capsys.readouterr().err


def test_a_preview_says_what_the_far_end_could_not_read(tmp_path):
    result = faxemu.send(GREY_JPEG[:30], raw=True, dry_run=True, preview=tmp_path / "seen.png")
    assert (result.files, [each.rule for each in result.findings]) == ([], ["undecodable-page"])


@pytest.mark.parametrize(
    ("data", "keywords", "cause"),
    [
        (b"Dear Sir,", {}, "--dcs says what to send it as"),
        (b"", {"dcs": DCS_OF_MMR}, "is empty"),
        (T85, {"raw": False, "pad": 0}, "need --raw"),
        (T85, {"pad": -1}, "--pad must be"),
        (T85, {"pad": "block"}, "--pad must be"),
        (T85, {"pad": "frame", "dcs": "006200"}, "lacks ECM"),
        (T85, {"header": "Acme"}, "takes no --header"),
        (T85, {"dcs": DCS_OF_MMR, "resolution": "fine"}, "takes no --resolution"),
        (GREY_JPEG, {"resolution": "300"}, "states 200x200 dpi"),
        (as_image(TEXT[0]), {}, "no coded data"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_before_dialling(data, keywords, cause):
    with pytest.raises(InputError, match=cause):
        faxemu.send(data, dry_run=True, **{"raw": True} | keywords)


def test_a_jbig2_file_has_no_dcs_and_goes_whole_under_one_that_is_given(tmp_path):
    data = two_pages(tmp_path / "fax", "jbig2")
    with pytest.raises(InputError, match="only inside MRC"):
        loopback(data, raw=True)
    assert carried(loopback(data, raw=True, dcs=DCS_OF_MMR))[0] == data


def test_a_class_2_modem_is_refused_before_it_dials(fax_rig):
    result = faxemu.send(T85, port=fax_rig().port, number="1", raw=True, service_class="2.0")
    assert (result.outcome, result.dialled) == ("incompatible", "")
    assert "needs Class 1" in result.detail
