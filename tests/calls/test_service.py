"""The service delivers every confirmed page, and only to those who should see it."""

import json
import os
import resource
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from subprocess import PIPE

import pytest

import faxemu as api
from faxemu.calls import delivery
from faxemu.calls.delivery import Delivery
from faxemu.calls.inbox import Inbox
from faxemu.cli.calling import summary
from faxemu.cli.main import main
from faxemu.findings import Finding
from faxemu.t30.result import CallResult, Outcome
from tests.calls.processes import (
    FAXEMU,
    await_status,
    faxemu,
    modems,
    read_tiff,
    wait_until,
    write_tiff,
)
from tests.documents.samples import through_the_line
from tests.t30.harness import scribble

PAGES = [scribble(number) for number in range(3)]
CALL = {"remote_ident": "555 0100", "addressing": {"subaddress": "12"}, "bit_rate": 9600}


class Command:
    """One that prints a line, notes its arguments, and fails while a certain file exists."""

    def __init__(self, folder):
        self.log, self.broken = folder / "runs", folder / "broken"
        script = f'echo done; echo "$@" >> {self.log}; test ! -e {self.broken}'
        self.words = ["sh", "-ec", script, "command"]
        self.line = f"sh -ec '{script}' command"
        self.log.touch()

    @property
    def runs(self):
        return [line.split() for line in self.log.read_text().splitlines()]


@pytest.fixture
def command(tmp_path):
    return Command(tmp_path)


@pytest.fixture
def umask():
    before = os.umask(0o022)
    yield os.umask
    os.umask(before)


def entry_with_pages(inbox):
    entry = inbox.new_entry(lambda: CallResult(**CALL))
    for page in PAGES:
        entry.add(through_the_line(page))
    return entry


def restart(inbox, command):
    with Delivery(inbox, command.words if command else []) as service:
        return list(service.resume())


def modes_in(folder):
    return {(path.is_dir(), path.stat().st_mode & 0o777) for path in (folder, *folder.rglob("*"))}


@contextmanager
def full_disk():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_the_command_gets_every_png_page_and_then_the_record(tmp_path, command):
    inbox, result = Inbox(tmp_path / "in", "png"), CallResult(Outcome.OK)
    with Delivery(inbox, command.words) as service:
        service.deliver(entry_with_pages(inbox), result)
    (record,) = inbox.folder.glob("*.json")
    assert [read_tiff(path)[0] for path in result.files] == PAGES
    assert command.runs == [[*map(str, result.files), str(record)]]
    assert not restart(inbox, command) and len(command.runs) == 1 and not inbox.markers()


def test_a_record_is_written_once_there_is_room_again(tmp_path, command, monkeypatch):
    monkeypatch.setattr(delivery, "RETRY_SECONDS", 0.01)
    inbox, result = Inbox(tmp_path / "in", "tif"), CallResult(Outcome.STORAGE_FAILED)
    entry = entry_with_pages(inbox)
    with Delivery(inbox, command.words) as service:
        with full_disk():
            service.deliver(entry, result)
        assert [finding.rule for finding in result.findings] == ["no-record"]
        wait_until(lambda: command.runs)
    ((_, path),) = command.runs
    record = json.loads(inbox.folder.joinpath(path).read_text())
    assert (record["outcome"], record["findings"]) == ("storage-failed", [])


@pytest.mark.parametrize("format", ["tif", "pdf", "png"])
def test_a_service_that_ends_on_a_full_disk_leaves_the_fax_to_the_next(tmp_path, command, format):
    inbox = Inbox(tmp_path / "in", format)
    entry = entry_with_pages(inbox)
    with full_disk(), Delivery(inbox, command.words) as service:
        service.deliver(entry, CallResult(Outcome.OK))
    assert not command.runs
    (result,) = restart(Inbox(inbox.folder, "tif"), command)
    ((*files, path),) = command.runs
    record = json.loads(inbox.folder.joinpath(path).read_text())
    assert CALL.items() <= record.items() and record["files"] == files
    assert [page["height"] for page in record["pages"]] == [page.height for page in PAGES]
    assert (result.outcome, len(files)) == ("interrupted", 3 if format == "png" else 1)


def test_an_empty_marker_and_an_index_that_is_cut_short_are_recovered(tmp_path, command):
    inbox = Inbox(tmp_path / "in", "tif")
    entry_with_pages(inbox).release()
    inbox.markers()[0].write_bytes(b"")
    (index,) = inbox.folder.glob("*/index.jsonl")
    index.write_bytes(index.read_bytes()[:-20])
    (result,) = restart(inbox, command)
    assert len(result.pages) == 2 and read_tiff(command.runs[0][0]) == PAGES


def test_a_recovered_record_keeps_the_marks_of_its_pages(tmp_path):
    inbox, page = Inbox(tmp_path / "in", "tif"), through_the_line(PAGES[0])
    entry = inbox.new_entry()
    entry.add(page, damaged=True)
    entry.add(page, replaces_last=True)
    entry.add(replace(page, flaws=(Finding.of("possible-duplicate", "like the last"),)))
    entry.add(page, damaged=True)
    entry.release()
    lines = [line for line in summary(*restart(inbox, None)) if line.startswith("  page")]
    assert [line.partition("bytes")[2] for line in lines] == [
        "",
        ", POSSIBLE DUPLICATE",
        ", DAMAGED",
    ]


def test_the_call_of_a_living_service_is_left_alone(tmp_path, command):
    inbox = Inbox(tmp_path / "in", "tif")
    entry = entry_with_pages(inbox)
    assert (restart(inbox, command), command.runs) == ([], [])
    assert not list(inbox.folder.glob("*.json"))
    entry.release()


def test_a_failed_command_runs_again_at_each_start_until_it_succeeds(tmp_path, command, caplog):
    inbox = Inbox(tmp_path / "in", "tif")
    command.broken.touch()
    with Delivery(inbox, command.words) as service:
        service.deliver(entry_with_pages(inbox), CallResult(Outcome.OK))
    assert caplog.messages[0] == "done" and "runs again" in caplog.messages[1]
    command.broken.unlink()
    for each in (None, command, command):
        assert restart(inbox, each) == []
    assert command.runs == 2 * command.runs[:1]
    assert json.loads(next(inbox.folder.glob("*.json")).read_text())["ok"]


@pytest.mark.parametrize(
    ("mask", "given", "modes"), [(0, None, (0o600, 0o700)), (0o077, 0o640, (0o640, 0o750))]
)
@pytest.mark.parametrize("format", ["tif", "pdf", "png"])
def test_the_modes_of_an_inbox(tmp_path, umask, format, mask, given, modes):
    umask(mask)
    inbox = Inbox(tmp_path / "in", format, given)
    entry_with_pages(inbox).write_record(CallResult(), awaits_command=True)
    assert modes_in(inbox.folder) == {(False, modes[0]), (True, modes[1])}


@pytest.mark.parametrize(
    ("option", "modes"), [((), [0o644, 0o600]), (("--file-mode", "660"), [0o660, 0o660])]
)
def test_the_modes_of_one_call(tmp_path, umask, option, modes):
    document, paths = write_tiff(tmp_path / "in.tif", PAGES), (tmp_path / "o.pdf", tmp_path / "c")
    assert main(["loopback", str(document), f"-o{paths[0]}", f"--capture={paths[1]}", *option]) == 0
    assert [path.stat().st_mode & 0o777 for path in paths] == modes


def test_a_mode_in_decimal_is_refused(tmp_path):
    with pytest.raises(api.InputError, match="octal"):
        next(api.serve(tmp_path / "in", port="absent", file_mode=640))
    assert not list(tmp_path.iterdir())


def test_what_the_code_page_lacks_is_escaped(tmp_path):
    command = [*FAXEMU, "loopback", write_tiff(tmp_path / "in.tif", PAGES), "-o", "\u6536\xe9.tif"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert b"\\u6536\xe9.tif" in subprocess.check_output(command, cwd=tmp_path, env=environment)


@pytest.mark.realtime
def test_pages_that_were_confirmed_before_a_kill_are_delivered_at_the_restart(
    tmp_path, command, umask
):
    document = write_tiff(tmp_path / "in.tif", [PAGES[0], scribble(2, rows=2000)])
    inbox, caller = tmp_path / "in", ("--ident", "555 0100", "--subaddress", "12")
    with modems(tmp_path) as (a, b, _):
        service = "receive", "--port", b, "-o", inbox, "--exec", command.line, "--json"
        with faxemu(*service, stderr=PIPE) as first:
            await_status(first, "waiting for a call")
            with faxemu("send", document, "--port", a, "--number", 2, *caller, stderr=PIPE) as tx:
                await_status(tx, "sending page 2")
                first.kill()
                first.wait()
        with faxemu(*service) as second:
            reported = json.loads(second.stdout.readline())
            wait_until(lambda: not list(inbox.glob("*.open")))
    ((pages, path),) = command.runs
    record = json.loads(inbox.joinpath(path).read_text())
    assert read_tiff(pages) == PAGES[:1] and reported.items() <= record.items()
    assert (record["remote_ident"], record["addressing"]["subaddress"]) == ("555 0100", "12")
    assert modes_in(inbox) == {(False, 0o600), (True, 0o700)}


@contextmanager
def broken_log(kind):
    """The options of a process whose standard output and error are of that kind."""
    reader, writer = os.pipe()
    with (
        os.fdopen(reader, "rb") as far_end,
        os.fdopen(writer, "wb", 0) as pipe,
        Path("/dev/full").open("wb") as full,
    ):
        if kind == "closed pipe":
            far_end.close()
        if kind == "unread pipe":
            os.set_blocking(writer, False)
            while pipe.write(bytes(4096)):
                pass
            os.set_blocking(writer, True)
        log = full if kind == "full" else pipe
        close = (lambda: os.closerange(1, 3)) if kind == "closed" else None
        yield {"stdout": log, "stderr": log, "preexec_fn": close}


@pytest.mark.realtime
@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize("kind", ["full", "closed", "closed pipe", "unread pipe"])
def test_the_service_and_its_command_outlive_their_log(tmp_path, command, kind):
    document = write_tiff(tmp_path / "in.tif", PAGES[:1])
    with modems(tmp_path, "--fast") as (a, b, _), broken_log(kind) as log:
        words = [*FAXEMU, "receive", "--port", b, "-o", tmp_path / "in", "--exec", command.line]
        with subprocess.Popen(words, **log) as service:
            try:
                for _ in range(2):
                    assert api.send(document, port=a, number="2", redials=9, redial_seconds=1).ok
                wait_until(lambda: len(command.runs) == 2)
                service.terminate()
                assert service.wait(30) == 0
            finally:
                service.kill()
    assert [read_tiff(pages) for pages, _ in command.runs] == 2 * [PAGES[:1]]
