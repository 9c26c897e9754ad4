"""`faxemu load` counts as Asterisk does. `benchmarks.load` does the same with 200 calls."""

import pytest

from tests.calls.processes import faxemu, read_tiff, result_of, write_tiff
from tests.interop.sip_peers import PASSWORD, Asterisk, network_namespace
from tests.t30.harness import scribble


@pytest.mark.realtime
def test_twelve_calls_to_eight_lines(tmp_path, monkeypatch):
    monkeypatch.setenv("FAXEMU_SIP_PASSWORD", PASSWORD)
    document = write_tiff(tmp_path / "page.tif", [page := scribble(1)])
    where = ["--port", "sip:alice@127.0.0.1", "--number", "308", "-o", tmp_path / "failed"]
    with network_namespace(), Asterisk(tmp_path) as asterisk:
        with faxemu("load", document, *where, "--calls", 12, "--rate", 10, "--json") as process:
            ours = result_of(process)
        theirs = asterisk.counts()
    for name in ("dialled", "succeeded", "pages"):
        assert ours[name] == theirs[name], name
    assert ours["outcomes"] == {"ok": 8, "busy": 4}
    assert len(list((tmp_path / "failed").iterdir())) == 4
    assert [read_tiff(fax) for fax in asterisk.faxes()] == 8 * [[page]]
