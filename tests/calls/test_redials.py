"""A call that drops is resumed, through a virtual modem in virtual time."""

import json
from datetime import datetime

import pytest

import faxemu
from faxemu.calls import line, preparation
from faxemu.cli.main import main
from faxemu.closeable import Closeable
from faxemu.documents import Document
from faxemu.documents.document import as_ranges, chosen_pages
from faxemu.modem.call import ModemCall
from faxemu.t30.call import CallOptions
from faxemu.t30.pages import Incoming, InlineExecutor, PageList
from firmware_sim import loopback
from firmware_sim.faults import Faults
from firmware_sim.models import load_model
from firmware_sim.virtual import models_of, run_call
from tests.calls.processes import read_tiff, write_tiff
from tests.t30.harness import scribble

PAGES = [scribble(number) for number in range(5)]


class VirtualPort(Closeable):
    """Each call meets the next of `lines`, which is a list of faults or an error to raise."""

    def __init__(self):
        self.lines, self.calls = [], []
        self.receiver, self.model = "mrc", None

    def close(self):
        pass

    def run(self, caller, stop):
        faults = self.lines.pop(0) if self.lines else []
        if isinstance(faults, Exception):
            raise faults
        self.calls.append(pages := PageList())
        answerer = ModemCall(
            CallOptions(faxemu.load_profile(self.receiver), incoming=Incoming(pages))
        )
        ours, theirs = models_of(caller, answerer)
        run_call(caller, answerer, faults=Faults.parse(faults), models=(self.model or ours, theirs))

    @property
    def received(self):
        return [[each.page.image for each in call if each.page] for call in self.calls]


class Worker(InlineExecutor):
    def __init__(self, *arguments):
        pass


class Noon(datetime):
    @classmethod
    def now(cls):
        return datetime(2020, 1, 1, 12)


@pytest.fixture
def port(monkeypatch):
    port = VirtualPort()
    monkeypatch.setattr(line, "open_port", lambda *arguments, **options: port)
    monkeypatch.setattr(line, "ThreadPoolExecutor", Worker)
    monkeypatch.setattr(preparation, "datetime", Noon)
    return port


@pytest.fixture
def document(tmp_path):
    return write_tiff(tmp_path / "in.tif", PAGES)


def send(document, **options):
    return faxemu.send(document, port="virtual", number="1", redial_seconds=0, **options)


@pytest.mark.parametrize("receiver", ["basic", "ecm", "mrc"])
def test_each_redial_goes_on_from_the_first_unconfirmed_page(port, document, receiver):
    port.receiver, port.lines = receiver, [["cut:page:3"], ["cut:DCS"], ["cut:page:2"]]
    result = send(document, redials=5)
    assert port.received == [PAGES[:2], [], PAGES[2:3], PAGES[3:]]
    assert (result.detail, len(result.pages), result.pages_left) == ("5 pages confirmed", 5, "")
    assert [finding.rule for finding in result.findings] == 3 * ["redialled"]


def test_class_2_resumes_too(port, document):
    port.model, port.lines = load_model("multitech"), [["cut:page:3"]]
    assert send(document, redials=1, service_class="2").ok
    assert port.received == [PAGES[:2], PAGES[2:]]


def test_a_page_whose_confirmation_was_lost_is_sent_again_with_a_word(port, document):
    port.lines = [["cut:MCF:2"]]
    result = send(document, redials=1)
    assert port.received == [PAGES[:2], PAGES[1:]]
    assert "page 2 is sent again, and so may arrive twice" in result.findings[0].text


def test_headers_keep_the_documents_own_numbers(tmp_path, port, document):
    with Document(document, pages="4,2") as chosen:
        header = preparation.header_lines("Acme", "", chosen)
    assert [header(index)[-11:] for index in (0, 1)] == ["Page 4 of 5", "Page 2 of 5"]

    loopback(document, tmp_path / "all.tif", header="Acme", receiver="ecm")
    loopback(document, tmp_path / "some.tif", header="Acme", receiver="ecm", pages="4-")
    port.receiver, port.lines = "ecm", [["cut:page:2"]]
    send(document, header="Acme", pages="2,4-", redials=1)
    whole = read_tiff(tmp_path / "all.tif")
    assert port.received == [whole[1:2], whole[3:]]
    assert read_tiff(tmp_path / "some.tif") == whole[3:]


def test_a_failure_says_how_to_send_the_rest(port, document, capsys):
    command = ["send", str(document), "--port", "virtual", "--number", "1"]
    port.lines = [["cut:page:2"], ["cut:page:2"]]
    assert main([*command, "--pages", "1-3,5"]) == 1
    assert "1 of 4 pages confirmed; send the rest with --pages 2-3,5\n" in capsys.readouterr().out
    assert main([*command, "--pages", "2-3,5", "--json"]) == 1
    assert main([*command, "--pages", json.loads(capsys.readouterr().out)["pages_left"]]) == 0
    assert port.received == [PAGES[:1], PAGES[1:2], [PAGES[2], PAGES[4]]]


@pytest.mark.parametrize("second", [["cut:DIS"], faxemu.PortError("no modem answers")])
def test_a_redial_that_fails_keeps_the_count_of_confirmed_pages(port, document, second):
    port.lines = [["cut:page:3"], second]
    result = send(document, redials=1)
    assert (result.ok, len(result.pages), result.pages_left) == (False, 2, "3-5")
    assert "2 of 5 pages confirmed" in result.detail


def test_a_page_that_was_passed_over_is_among_the_rest(port, document):
    port.receiver, port.lines = "basic", [["replace:MCF=RTN:2"]]
    result = send(document, profile=faxemu.load_profile("basic", on_rtn="carry-on"))
    assert (result.outcome, result.pages_left) == ("page-rejected", "2")


def test_a_far_end_that_cannot_take_the_fax_is_not_dialled_again(port, document):
    port.receiver = "basic"
    result = send(document, profile=faxemu.load_profile("mrc", coding="jpeg"), redials=1)
    assert (result.outcome, len(port.calls), result.pages_left) == ("incompatible", 1, "1-5")
    assert "--pages" not in result.detail


@pytest.mark.parametrize("text", ["3", "1-3,7", "7,1-2,2,9-10", "3,2,1"])
def test_ranges_are_written_as_they_are_read(text):
    assert as_ranges(index + 1 for index in chosen_pages(text, 10)) == text
