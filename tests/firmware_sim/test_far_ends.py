"""Each far end that ships does what its description says, to our own sender."""

import csv

import pytest

from faxemu.documents import Document, PageStore
from faxemu.errors import InputError
from faxemu.modem.call import ModemCall
from faxemu.t30.call import CallOptions
from faxemu.t30.frames import frame_name
from faxemu.t30.pages import Incoming, Outgoing
from faxemu.t30.profile import load_profile
from faxemu.t30.signals import FrameSignal
from firmware_sim.far_ends import far_end_names, load_far_end
from firmware_sim.faults import Faults
from firmware_sim.virtual import run_call
from tests import needs
from tests.interop import fax_tiff
from tests.t30.harness import fax, scribble

CAPABILITY_SETS = [name for name in far_end_names() if name.startswith(("v17", "v29"))]


@pytest.fixture(scope="module")
def document(tmp_path_factory):
    pages = [fax_tiff.strip_of_chart(4), fax_tiff.strip_of_chart(7)]
    return fax_tiff.write(tmp_path_factory.mktemp("far-ends") / "in.tif", pages)


def send(document, name, folder):
    """The sender's result, and the frames on the line."""
    far_end, signals = load_far_end(name), []
    with Document([document]) as pages:
        sender = ModemCall(CallOptions(load_profile("ecm"), Outgoing(pages)), "1")
        receiver = ModemCall(
            CallOptions(far_end.profile, incoming=Incoming(PageStore(folder / "out.tif")))
        )
        run_call(sender, receiver, faults=Faults.parse(far_end.faults), tap=signals.append)
    return sender.result, [s.octets for s in signals if isinstance(s, FrameSignal)]


@pytest.mark.parametrize(
    ("name", "outcome", "confirmed", "frame", "count"),
    [
        ("always-rtn", "page-rejected", 0, "RTN", 3),
        ("rtn-once", "ok", 2, "RTN", 1),
        ("lost-mcf", "ok", 2, "PPS", 3),
        ("never-confirms", "no-response", 0, "MCF", 0),
        ("echo", "ok", 2, "MCF", 4),
        ("hang-up-page-2", "no-response", 1, "MCF", 1),
        ("never-trains", "training-failed", 0, "CFR", 0),
        ("slow-trainer", "ok", 2, "FTT", 2),
        ("stubborn-ppr", "ok", 2, "CTC", 1),
        ("carrier-loss", "ok", 2, "PPR", 1),
        ("damaged-dcs", "ok", 2, "CFR", 1),
        ("damaged-ident", "ok", 2, "DIS", 1),
        ("no-dcn", "ok", 2, "DCN", 0),
        ("satellite", "ok", 2, "MCF", 2),
    ],
)
def test_bad_actors(document, tmp_path, name, outcome, confirmed, frame, count):
    result, frames = send(document, name, tmp_path)
    assert (result.outcome, len(result.pages)) == (outcome, confirmed)
    assert [frame_name(octets) for octets in frames].count(frame) == count


@pytest.mark.parametrize(("name", "pages"), [("hangs-up-on-rtn", 1), ("ignores-rtn", 2)])
def test_senders_that_take_rtn_badly(name, pages):
    images = [scribble(1), scribble(2)]
    call, _ = fax(images, "basic", ["damage:page"], sender=load_far_end(name).profile)
    names = call.ladder.split()
    assert (names.count("RTN"), names.count("MPS") + names.count("EOP")) == (1, pages)


@pytest.mark.parametrize("name", CAPABILITY_SETS)
def test_capability_sets_take_a_fax(document, tmp_path, name):
    result, frames = send(document, name, tmp_path)
    assert result.ok
    if name != "v17-polling":  # Bits 9 and 10 follow what the terminal has to do.
        assert b"\xff\x13\x80" + load_far_end(name).profile.capabilities.fif.octets in frames


def test_every_real_dis_is_shipped():
    with needs.shared("data/dis.tsv").open() as table:
        rows = [row for row in csv.DictReader(table, delimiter="\t") if row["type"] == "DIS"]
    real = {load_far_end(row["hex_lsb_first"]).profile.capabilities.fif for row in rows}
    assert real == {load_far_end(name).profile.capabilities.fif for name in CAPABILITY_SETS}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("line = 3", "must be a table"),
        ("[line]\nfaults = ['lose:MFC']", "MFC is not a T.30 frame"),
        ("[line]\nbusy = 3", "unknown setting busy"),
        ("ecm = 3", "true or false"),
    ],
)
def test_a_bad_file_gives_one_line(tmp_path, text, cause):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=f"mine.*{cause}"):
        load_far_end(tmp_path / "mine.toml")
