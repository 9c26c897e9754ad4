import json

import pytest

from faxemu.capture.call import Call, Gap, Measurement, NotFax, Source
from faxemu.capture.format import CaptureWriter, read_lines, write_capture
from faxemu.errors import InputError, OutputError
from faxemu.findings import Finding, Rule, Side
from faxemu.t30.carriers import Carrier
from faxemu.t30.signals import CarrierSignal, FrameSignal, SerialSignal, ToneSignal

RECORDS = [
    ToneSignal(0.0, 0.5, Side.CALLER, "CNG"),
    SerialSignal(0.25, Side.CALLER, True, b"AT+FRH=3\r"),
    CarrierSignal(3.0, 4.5, Side.ANSWERER, Carrier.V21),
    FrameSignal(4.0, 4.25, Side.ANSWERER, bytes.fromhex("ff138000eef8c4")),
    SerialSignal(4.5, Side.CALLER, False, b"\xff\x13\x10\x03"),
    CarrierSignal(5.0, 6.5, Side.CALLER, Carrier.V17_14400, True, bytes(9)),
    FrameSignal(7.0, 7.25, Side.CALLER, b"\xff\x03\x06\x00", False, Carrier.V29_9600),
    Measurement(8.0, None, "snr", 31.5, "dB", "training"),
    Finding(9.0, Side.CALLER, Rule.TCF_TOO_SHORT, "line one\nline two"),
    Gap(10.0, 11.0, Side.ANSWERER, "2 packets are missing"),
]


def read(path):
    return list(read_lines(path.read_text().splitlines()))


def test_every_kind_of_record_comes_back(tmp_path):
    calls = [
        Call(Source.T38, RECORDS, {"Caller": "192.0.2.1:4000"}),
        Call(Source.AUDIO, not_fax=NotFax.V34, has_rtp=True, has_invite=True, is_redacted=True),
        Call(Source.LOG, facts={"Pages": "3", "Sides": "two"}),
    ]
    write_capture(tmp_path / "c", calls)
    assert read(tmp_path / "c") == calls


def test_a_tap_flushes_as_it_goes_and_takes_any_order(tmp_path):
    with CaptureWriter(tmp_path / "c") as tap:
        for record in reversed(RECORDS):
            tap(record)
        (so_far,) = read(tmp_path / "c")
        assert so_far.gaps[-1].end is None
        tap.end_call()
        tap(RECORDS[0])
    first, second = read(tmp_path / "c")
    assert first.in_order() == RECORDS
    assert second.records == RECORDS[:1]


def test_a_file_cut_anywhere_gives_what_it_holds(tmp_path):
    write_capture(tmp_path / "c", [Call(Source.LINE, RECORDS)])
    text = (tmp_path / "c").read_text()
    for length in range(text.index('{"t"'), len(text) - 1):
        (call,) = read_lines(text[:length].splitlines())
        *kept, cut = call.records
        assert kept == RECORDS[: len(kept)]
        assert len(kept) >= text[:length].count("\n") - 2
        assert "cut short" in cut.text


def test_nothing_is_overwritten_and_a_bad_path_fails_at_once(tmp_path):
    (tmp_path / "c").write_text("precious")
    with pytest.raises(OutputError, match="already exists"):
        CaptureWriter(tmp_path / "c")
    assert (tmp_path / "c").read_text() == "precious"
    with pytest.raises(OutputError, match="cannot write"):
        CaptureWriter(tmp_path / "no" / "c")


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ('{"format": "faxemu-capture", "version": 2}', "version 2"),
        ('{"t": 1, "end": 2, "from": "caller", "kind": "frame", "hex": "f"}', "line 2"),
        ('{"t": NaN, "end": 2, "from": "caller", "kind": "frame", "hex": ""}', "not a time"),
        ('{"t": 1, "from": "caller", "kind": "tone", "name": "CNG"}', "'end' is missing"),
        ("[1, 2]", "line 2 is not a JSON object"),
    ],
)
def test_a_bad_line_is_named(line, complaint):
    with pytest.raises(InputError, match=complaint):
        list(read_lines(['{"kind": "call", "source": "line"}', line, '{"kind": "end"}']))


def test_comments_and_records_of_a_later_release_are_passed_over():
    lines = [
        '{"kind": "call", "source": "log"}',
        "# note",
        "```",
        '{"kind": "new"}',
        '{"kind": "end"}',
    ]
    assert list(read_lines(lines)) == [Call(Source.LOG)]


def one_call(heading, *records):
    lines = {"kind": "call", "source": "audio", **heading}, *records, {"kind": "end"}
    (call,) = read_lines(map(json.dumps, lines))
    return call


def test_a_finding_of_an_unknown_rule_keeps_its_name_in_its_text():
    fields = {"t": 1, "from": "caller", "kind": "finding", "rule": "paper-jam", "text": "tray 2"}
    (finding,) = one_call({}, fields | {"value": 2, "unit": "s", "note": True}).findings
    assert (finding.rule, finding.text) == ("unknown-rule", "paper-jam: tray 2")
    assert (finding.value, finding.unit, finding.is_note) == (2, "s", True)


def test_an_older_file_has_facts_in_place_of_flags():
    call = one_call({"facts": dict.fromkeys(("Sides", "Redacted", "G.711 packets", "Pages"), "x")})
    assert call.has_invite and call.is_redacted and call.has_rtp and call.has_uncounted_pages


@pytest.mark.parametrize(
    ("words", "may_be_fax"),
    [("a V.34 call", True), ("V.34 at 33600", True), ("silence", False), ("a fire alarm", False)],
)
def test_what_a_file_holds_instead_of_a_fax_is_typed_and_keeps_its_words(words, may_be_fax):
    call = one_call({"instead": words})
    assert call.not_fax.may_be_fax is may_be_fax
    assert (call.not_fax_reason or call.not_fax) == words


def test_a_last_line_that_is_whole_but_wrong_is_not_taken_for_a_cut():
    with pytest.raises(InputError, match="line 2 is not a JSON object"):
        list(read_lines(['{"kind": "call", "source": "line"}', '{"kind": "end",}']))
