"""Pages in memory, events and keywords, in virtual time."""

import inspect
import pydoc
import shutil
import sys

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont, ImageSequence

import faxemu
from faxemu import events
from faxemu.calls.delivery import split_command
from faxemu.codecs.image import Page
from faxemu.documents import Coding, PageEncoder, PageFormat, store
from faxemu.documents.format import FINE
from faxemu.t30.frames import Fcf
from faxemu.t30.pages import Incoming
from firmware_sim import loopback
from tests.t30.harness import scribble


def letter(number, mode="1"):
    image = Image.new("RGB", (1728, 160), "white")
    for y, colour in ((20, "black"), (90, "#b3261e")):
        text = f"Page {number} of a letter that says the same again, and again " * 2
        ImageDraw.Draw(image).text((40, y), text, colour, ImageFont.load_default(30))
    image = image.convert(mode, dither=Image.Dither.NONE)
    image.info["dpi"] = (204, 196) if mode == "1" else (200, 200)
    return image


LETTERS = [letter(number) for number in range(3)]


def pixels(images):
    return [(image.mode, image.size, image.tobytes()) for image in images]


def test_images_go_and_come_with_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "absent"))
    result = loopback(LETTERS, receiver="ecm")
    assert pixels(result.images) == pixels(LETTERS)
    assert pixels([result.images[-1], *result.images[:1]]) == pixels(LETTERS[::-2])
    assert [image.info["dpi"] for image in result.images] == 3 * [(204, 196)]
    assert (result.files, list(tmp_path.iterdir())) == ([], [])


@pytest.mark.parametrize(
    "options",
    [
        *({"receiver": name} for name in ("mrc", "mrcbw", "colour-jpeg")),
        {"receiver": "basic", "ber": 1e-4},
        {"receiver": "basic", "faults": ["cut:page:2"]},
        {"receiver": "basic", "faults": ["replace:MCF=RTN:2"]},
    ],
    ids=str,
)
def test_the_images_are_the_pages_of_the_file_in_any_order(tmp_path, options):
    documents = [letter(number, "RGB") for number in range(3)]
    result = loopback(documents, tmp_path / "out.tif", **options)
    with Image.open(tmp_path / "out.tif") as file:
        expected = pixels(ImageSequence.Iterator(file))
    assert len(result.pages) == len(expected)
    assert pixels(reversed(result.images)) == expected[::-1]
    assert pixels(loopback(documents, **options).images) == expected


def test_with_a_file_the_images_are_read_when_asked_for(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = loopback(LETTERS, "out.pdf")
    monkeypatch.chdir("/")
    assert pixels(result.images) == pixels(LETTERS)
    shutil.rmtree(tmp_path / "out.pdf.coded")
    with pytest.raises(faxemu.InputError, match="no such file"):
        result.images[0]


def test_a_page_takes_the_place_of_its_rejected_copy():
    format, incoming, bitmap = PageFormat(Coding.MH, 1728, FINE), Incoming(None), scribble(1, 400)
    data = PageEncoder(format).encode(Page(bitmap, FINE)).data
    incoming.keep_rejected(incoming.decode(data[: len(data) * 3 // 4], format), Fcf.EOP)
    assert incoming.images[0].height < 400
    incoming.keep_confirmed(incoming.decode(data, format), Fcf.EOP)
    (image,) = incoming.images
    assert np.array_equal(~np.array(image), bitmap.to_array())


def test_a_page_for_which_memory_has_no_room_is_not_confirmed(monkeypatch):
    first = loopback(LETTERS[0], receiver="ecm").pages[0].bytes
    monkeypatch.setattr(store, "MOST_IN_MEMORY", first + 2 * store.COPY_OVERHEAD)
    seen = []
    result = loopback(LETTERS, receiver="ecm", on_event=seen.append)
    assert result.outcome == "storage-failed"
    assert pixels(result.images) == pixels(LETTERS[:1])
    assert [event.page for event in seen if isinstance(event, events.PageSent)] == [1]


def test_progress_is_the_text_of_the_events():
    seen, lines = [], []
    result = loopback(LETTERS[:2], on_event=seen.append, progress=lines.append)
    assert lines == list(map(str, seen))
    assert all(getattr(events, type(event).__name__) is type(event) for event in seen)
    assert isinstance(seen[0], events.Dialling) and seen[-1].result is result


def test_a_handler_that_raises_is_logged_and_costs_no_page(caplog):
    lines = []
    result = loopback(LETTERS, on_event=lambda event: 1 / 0, progress=lines.append)
    assert result.ok and pixels(result.images) == pixels(LETTERS)
    assert [record.exc_info[0] for record in caplog.records] == len(lines) * [ZeroDivisionError]


@pytest.mark.parametrize(
    "function", [faxemu.send, faxemu.receive, faxemu.poll, faxemu.serve, loopback]
)
def test_keywords_are_checked_and_in_the_help(function):
    with pytest.raises(TypeError, match=f"{function.__name__}.*'on_evnt'"):
        function("x", on_evnt=print)
    assert inspect.signature(function).parameters["on_event"].default is None
    assert "stop: Setting it hangs up" in pydoc.render_doc(function)


@pytest.mark.parametrize(
    ("platform", "command", "words"),
    [
        (
            "win32",
            r'C:\bin\a.exe "C:\My Faxes\" O\'Neil',
            [r"C:\bin\a.exe", "C:\\My Faxes\\", r"O\'Neil"],
        ),
        ("linux", r"./a My\ Faxes 'b c' #1", ["./a", "My Faxes", "b c", "#1"]),
    ],
)
def test_a_command_is_split_as_its_system_does(monkeypatch, platform, command, words):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        found = split_command(command)
    assert found == words
