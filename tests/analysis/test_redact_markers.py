"""A marker in every text of a capture, a log and a pcap, and none in the redacted copy."""

import json
import re
from pathlib import Path

import pytest

from faxemu.analysis.index import analyze
from faxemu.capture.call import Gap, Measurement, NotFax
from faxemu.capture.format import write_capture
from faxemu.cli.main import main
from faxemu.findings import Finding, Rule, Side
from faxemu.t30.signals import SerialSignal
from tests.analysis.script import END, START, call
from tests.capture import test_voip as voip
from tests.capture.traffic import write_pcap

HERE = Path(__file__).parent
LOGS = [*HERE.parent.glob("capture/logs/*.log"), *HERE.parent.glob("cases/captures/*.log")]
MARKERS = ["Jekyll", "79460958"]
# These choose the kind of a record, so a capture with anything else in them is refused.
STRUCTURE = {"format", "kind", "source", "from", "carrier", "to", "hex"}


def redacted(path):
    copy = path.with_name("copy")
    assert main(["analyze", str(path), "--redact", str(copy), "--summary"]) in (0, 1)
    return copy.read_text()


def assert_clean(text, marker):
    forms = marker, marker.encode().hex(), marker[::-1].encode().hex()
    assert not any(form.lower() in text.lower() for form in forms)


@pytest.mark.parametrize("marker", MARKERS)
@pytest.mark.parametrize("plant", ["{m}", "{text} {m}", "{m}{text}"])
@pytest.mark.parametrize("spared", ["", "rule name unit"])
def test_a_capture(tmp_path, marker, plant, spared):
    recorded = call(f"CNG {START.replace('DCS', 'PWD,SUB,TSI,DCS')} page {END}")
    (of_packets,) = analyze(HERE.parents[1] / "captures/spandsp-t38.pcap").verdicts.values()
    recorded.facts = of_packets.analysis.call.facts | {"Logged by": "efax, as the caller"}
    recorded.facts |= {"Times": "estimated", "File": "cut", "T.38 version": "0", marker: "x"}
    recorded.not_fax_reason = NotFax.V34
    rules = (rule.name for rule in Rule)
    recorded.records += [Finding(1, Side.CALLER, name, "did", value=1, unit="s") for name in rules]
    recorded.records += [
        Gap(1, 2, None, "lost"),
        Gap(2, 3, Side.CALLER, "lost", packets=1),
        Measurement(1, None, "level", -14, "dBm0", "CED"),
        SerialSignal(0, Side.CALLER, True, b"ATD"),
    ]
    write_capture(tmp_path / "original", [recorded])

    def marked(value, key=""):
        if isinstance(value, dict):
            return {name: marked(each, name) for name, each in value.items()} | {marker: marker}
        is_text = isinstance(value, str) and key not in {*STRUCTURE, *spared.split()}
        return plant.format(text=value, m=marker) if is_text else value

    lines = (tmp_path / "original").read_text().splitlines()
    lines = [json.dumps(marked(json.loads(line))) for line in lines]
    (tmp_path / "marked").write_text("\n".join([f"# {marker}", *lines]))
    assert_clean(redacted(tmp_path / "marked"), marker)


@pytest.mark.parametrize("marker", MARKERS)
@pytest.mark.parametrize("log", sorted(LOGS), ids=lambda path: path.stem)
def test_a_log(tmp_path, log, marker):
    """Each line is there as it is, and again with the marker after each of its later words."""
    lines = []
    for line in log.read_text().splitlines():
        places = [word.end() for word in re.finditer(r"[\w>]+['\"]?", line)][-8:]
        if marker.isdigit() and re.search(r"HDLC|\+FH[TR]", line):  # There digits are octets.
            lines.append(line)
            continue
        lines += [line, *(f"{line[:at]} {marker}{line[at:]}" for at in places), line + marker]
    text = re.sub(r"555 ?01\d\d|\b123\b", marker, "\n".join(lines))
    (tmp_path / "marked").write_text(text)
    assert marker in text
    assert_clean(redacted(tmp_path / "marked"), marker)


@pytest.mark.parametrize("marker", MARKERS)
def test_a_pcap(tmp_path, marker):
    names = ("T38FaxVersion", "T38MaxBitRate", "T38FaxRateManagement", "T38FaxUdpEC")
    image = voip.IMAGE + "".join(f"\r\na={name}:{marker}" for name in names)
    audio = f"audio {{}} RTP/AVP 99\r\na=rtpmap:99 {marker}/8000"
    fax = voip.GOOD.replace("DIS", f"CSI={marker} DIS").replace("DCS", f"PWD={marker} DCS")
    signalling = [
        *voip.session(voip.transaction(2, 1, "INVITE", image, 200, image)),
        *voip.transaction(50, 0, "INVITE", audio, 200, audio, call_id="voice"),
        *(
            d._replace(time=60 + d.time)
            for d in voip.transaction(0, 0, "INVITE", audio, 404, call_id="no")
        ),
    ]
    texts = rb"55501\d\d|(?<=@)[ab]|(?<=tag=)|(?<=Call-ID: )|(?<=s=)-|(?<=\d{3} )X"
    signalling = [d._replace(payload=re.sub(texts, marker.encode(), d.payload)) for d in signalling]
    path = write_pcap(tmp_path / "marked", [*signalling, *voip.t38(fax)])
    shown = "\n".join(analyze(path).lines())
    assert all(f"{words}{marker}" in shown for words in ("SIP 404 ", "chose ", "version: ", "To: "))
    copy = redacted(path)
    assert_clean(copy, marker)
    assert "192.0.2" not in copy and "(SIP 404)" in copy


def test_a_password_is_in_neither_the_json_nor_the_report(tmp_path, capsys):
    secret = "918273"
    recorded = call(f"CED DIS SID={secret} PWD={secret} DCS TCF CFR page {END}")
    write_capture(tmp_path / "c", [recorded])
    main(["analyze", str(tmp_path / "c"), "--json", "--report", str(tmp_path / "r.html")])
    for text in (capsys.readouterr().out, (tmp_path / "r.html").read_text()):
        assert "PWD" in text
        assert_clean(text.replace(" ", ""), secret)
