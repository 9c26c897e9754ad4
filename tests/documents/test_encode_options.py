"""Each option of `encode` takes effect, or is refused."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import firmware_sim
from faxemu import load_profile
from faxemu.cli.main import main
from faxemu.codecs import jpeg, t42, t43
from faxemu.documents import read_pages
from faxemu.documents.inspection import inspect_file
from faxemu.mrc.reader import read_page
from faxemu.mrc.stream import find
from tests.mrc import pages

TINTS = np.uint8([(250, 225, 130), (200, 225, 250), (255, 255, 255), (215, 250, 200)])
PHOTO = pages.photograph(1728, 48)
PANELS = np.tile(TINTS.repeat(432, axis=0), (48, 1, 1))


@pytest.fixture
def encode(capsys, monkeypatch, tmp_path):
    """Code a file, and give the stream; or the message, if it is to be refused."""
    monkeypatch.chdir(tmp_path)
    for name, pixels in (("photo", PHOTO), ("panels", PANELS)):
        Image.fromarray(pixels).save(f"{name}.png", dpi=(200, 200))

    def command(line, status=0, out="out"):
        assert main(["encode", "-o", out, *line.split()]) == status
        command.said, errors = capsys.readouterr()
        assert (tmp_path / out).exists() == (not status)
        assert status or inspect_file(out).ok
        return errors if status else (tmp_path / out).read_bytes()

    return command


def fidelity(data, source):
    (received,) = read_pages(data)
    assert received.flaws == ()
    return pages.psnr(pages.rgb(received), source)


def layers(data, name):
    found = [each for each in read_page(data).layers() if each.coder and each.coder.name == name]
    assert found
    return found


@pytest.mark.parametrize("coding", ["t851", "mrc --image-coder t851"])
@pytest.mark.parametrize(
    ("options", "fact", "value"),
    [
        ("--twelve-bits", "bits", 12),
        ("--bits 12", "bits", 12),
        ("--full-chroma", "sampling", "1x1 1x1 1x1"),
        ("--illuminant D65", "illuminant", "D65"),
        ("--t851-process progressive", "process", "progressive"),
        ("--t851-process lossless --t851-predictor 6", "process", "lossless"),
        ("--t851-levels 3", "hierarchical", True),
    ],
)
def test_options_reach_pages_and_layers(encode, coding, options, fact, value):
    data = encode(f"photo.png --coding {coding} {options}")
    streams = [data] if coding == "t851" else [each.data for each in layers(data, "jpeg")]
    assert {getattr(jpeg.describe(stream), fact) for stream in streams} == {value}
    assert fidelity(data, PHOTO) > 29


def test_options_reach_the_palettes_of_mrc(encode):
    data = encode(
        "panels.png --coding mrc --image-coder t43 --twelve-bits --plane-interleave --illuminant F2"
    )
    for image in (t43.decode(each.data) for each in layers(data, "t43")):
        assert (image.image_type.name, image.plane_interleave) == ("PALETTE_12", True)
        assert image.illuminant.name == "F2"
    assert find(read_page(data).optional_segments, "OMSi").payload == b"\0\0F2"
    assert fidelity(data, PANELS) > 44


def test_options_reach_the_tags_of_mrc(encode):
    text = pages.text(pages.INKS, height=120, width=1728)
    Image.fromarray(text).save("text.png", dpi=(200, 200))
    plain = fidelity(encode("text.png --coding mrc --strict"), text)
    data = encode("text.png --coding mrc --strict --twelve-bits --illuminant D65")
    assert all(find(each.extras, "G3FAX2") for each in layers(data, "t45"))
    assert fidelity(data, text) > plain - 0.3


def test_what_the_dcs_selects_reaches_the_layers(encode, tmp_path):
    sender = load_profile(
        "mrc", prefer=["12-bit", "full-chroma", "plane-interleave"], extensions=[]
    )
    Image.fromarray(np.vstack([PHOTO, *[PANELS] * 6])).save("both.png", dpi=(200, 200))
    assert firmware_sim.loopback("both.png", "out.png", sender=sender).ok
    data = (tmp_path / "out.png.coded/0001.mrc").read_bytes()
    picture, palette = (
        jpeg.describe(layers(data, "jpeg")[0].data),
        t43.decode(layers(data, "t43")[0].data),
    )
    assert (picture.coding, picture.bits, picture.sampling) == ("huffman", 12, "1x1 1x1 1x1")
    assert (palette.palette.bits, palette.plane_interleave) == (12, True)


@pytest.mark.parametrize(
    ("options", "bits", "least"),
    [
        ("t851 --bits 9", 9, 32),
        ("t851 --bits 16 --t851-process progressive --t851-levels 2", 16, 32),
        ("t851 --bits 5 --t851-process lossless", 5, 25),
        ("t851 --bits 16 --t851-process lossless --custom-gamut", 16, 90),
        ("t43 --bits 6", 6, 30),
        ("t43 --bits 11 --custom-gamut", 11, 50),
    ],
)
def test_precisions(encode, options, bits, least):
    data = encode(f"photo.png --coding {options}")
    assert (t43.decode(data).bits[0] if t43.is_t43(data) else jpeg.describe(data).bits) == bits
    assert fidelity(data, PHOTO) > least


@pytest.mark.parametrize("name", ["D65", "SA", "F11", "2800K", "25000K"])
def test_the_custom_gamut_holds_srgb_under_any_illuminant(encode, name):
    corners = np.uint8(list(np.ndindex(3, 3, 3))) * 127
    pixels = np.tile(corners.repeat(64, axis=0), (4, 1, 1))
    Image.fromarray(pixels).save("corners.png", dpi=(200, 200))
    image = t43.decode(
        encode(f"corners.png --coding t43 --bits 12 --custom-gamut --illuminant {name}")
    )
    assert image.illuminant == t42.Illuminant(name)
    assert np.abs(image.to_srgb() - pixels.astype(int)).max() <= 3


@pytest.mark.parametrize("kind", ["rgb", "cmy", "cmyk", "palette", "grey", "lab"])
def test_t43_types(encode, kind):
    image = t43.decode(encode(f"panels.png --coding t43 --t43-type {kind}"))
    assert image.image_type.name.lower().removesuffix("_8") == kind
    means = np.asarray(Image.fromarray(image.to_srgb()).resize((4, 1), Image.BOX), int)[0]
    expected = t42.to_srgb(t42.to_lab(TINTS[None])[..., 0])[0] if kind == "grey" else TINTS
    assert np.abs(means - expected).max() <= 4


@pytest.mark.parametrize(("dpi", "coded"), [(100, 200), (600, 400)])
def test_t43_keeps_to_its_resolutions(encode, dpi, coded):
    Image.new("RGB", (864 * dpi // 100, 30), "teal").save("native.png", dpi=(dpi, dpi))
    assert t43.decode(encode("native.png --coding t43")).dpi == coded
    assert f"try {coded}" in encode(f"native.png --coding t43 --resolution {dpi}", 2, "other")


def test_t43_layers_keep_to_its_resolutions(encode):
    data = encode("panels.png --coding mrc --image-coder t43 --resolution 600")
    assert {each.resolution for each in layers(data, "t43")} <= {200, 300}


@pytest.mark.parametrize("process", ["sequential", "progressive"])
def test_transcoding_keeps_every_coefficient(encode, process):
    Image.fromarray(PHOTO[:, :333]).save("photo.jpg", quality=80)
    fax = encode("photo.png panels.png --coding jpeg", out="fax.jpg")
    there = encode(f"fax.jpg photo.jpg --coding t851 --transcode --t851-process {process}", out="t")
    assert jpeg.describe(there).process == process and len(there) < len(fax) + 5000
    back = encode("t --coding jpeg --transcode")
    assert back.startswith(fax)
    Path("back.jpg").write_bytes(back[len(fax) :])
    assert np.array_equal(Image.open("back.jpg"), Image.open("photo.jpg"))
    Path("cut.jpg").write_bytes(fax[:2000])
    assert "cut.jpg: " in encode("cut.jpg --coding t851 --transcode", 2, "other")


def test_the_summary_says_whether_mrc_is_standard(encode):
    Image.fromarray(pages.text(height=300, width=1728)[..., 0] >= 128).save(
        "text.png", dpi=(200, 200)
    )
    for options, t88_options, extensions in (("", 0, ["full-jbig2"]), ("--strict", 2, [])):
        data = encode(f"text.png --coding mrc {options}")
        assert ("not standard" if extensions else "\nstandard T.44\n") in encode.said
        assert find(layers(data, "jbig2")[0].extras, "JB2e").payload == bytes([t88_options])
        assert bool(inspect_file("out").pages[0].notes) == bool(extensions)
        encode(f"text.png --coding mrc {options} --json")
        record = json.loads(encode.said)
        assert (record["standard"], record["extensions"]) == (not extensions, extensions)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("mmr --twelve-bits", "--twelve-bits does not apply to mmr"),
        ("t85 --lsb-first", "--lsb-first does not apply"),
        ("jpeg --plane-interleave", "only to t43, mrc"),
        ("jpeg --t851-process lossless", "--t851-process does not apply"),
        ("jpeg --mrc-mode 2", "--mrc-mode does not apply"),
        ("jpeg --bits 10", "8 or 12"),
        ("jpeg --illuminant daylight", "is none of D50"),
        ("t45 --custom-gamut", "--custom-gamut does not apply"),
        ("t851 --bits 4", "from 8 to 16"),
        ("t851 --bits 9 --twelve-bits", "contradicts"),
        ("t851 --t851-predictor 2", "needs --t851-process lossless"),
        ("t851 --transcode", "neither JPEG nor T.851"),
        ("t851 --transcode --resolution 300", "does not apply to --transcode"),
        ("t43 --bits 13", "from 1 to 12"),
        ("t43 --t43-type rgb --illuminant D65", "does not apply to --t43-type rgb"),
        ("t43 --t43-type palette", "too many colours"),
        ("mrcbw --image-coder jpeg", "--image-coder does not apply"),
        ("mrc --t851-process progressive", "needs --image-coder t851"),
        ("mrc --image-coder jpeg --plane-interleave", "needs the image coder t43"),
        ("mrc --image-coder t43 --t851-levels 2", "needs --image-coder t851"),
        ("mrc --image-coder t851 --strict", "rules out"),
        ("mrc --image-coder t45", "colours only text"),
        ("mrc --mask-coder jbig2 --mrc-mode 3", "needs Mode 4"),
        ("mrc --illuminant 7500K", "not a temperature"),
    ],
)
def test_what_cannot_apply_is_refused(encode, options, cause):
    assert cause in encode(f"photo.png --coding {options}", 2)
