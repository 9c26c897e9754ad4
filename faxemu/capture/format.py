"""The capture format: one JSON object to a line. docs/captures.md describes it."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from faxemu.capture.call import (
    V34_PHASES,
    Call,
    Gap,
    LogReport,
    Measurement,
    NotFax,
    Record,
    Source,
    StartUp,
    V34Direction,
    V34Report,
)
from faxemu.capture.files import CaptureFile, check_calls, check_signals
from faxemu.codecs.image import Resolution
from faxemu.documents.format import Coding
from faxemu.errors import InputError
from faxemu.findings import Finding, Rule, Side
from faxemu.t30.carriers import Carrier
from faxemu.t30.fields import Field
from faxemu.t30.result import Outcome, PageRecord
from faxemu.t30.signals import CarrierSignal, FrameSignal, SerialSignal, ToneSignal

__all__ = ["CaptureWriter", "write_capture"]

MAGIC = "faxemu-capture"
VERSION = 1
MAX_SECONDS = 1e7
CARRIERS = {str(carrier): carrier for carrier in Carrier}
FIELDS = {field.bit: field for field in Field}

# The flags of a call: the key, the field, and the fact that older files have in place of the key.
FLAGS = (
    ("estimated_times", "has_estimated_times", None),
    ("redacted", "is_redacted", "Redacted"),
    ("invite", "has_invite", "Sides"),
    ("rtp", "has_rtp", "G.711 packets"),
    ("uncounted_pages", "has_uncounted_pages", "Pages"),
)

Fields = dict[str, Any]


class CaptureWriter(CaptureFile):
    """Writes calls as they happen. Called with a signal, it is a `Tap`."""

    def __init__(
        self,
        path: str | Path,
        source: Source = Source.LINE,
        facts: Mapping[str, str] | None = None,
        *,
        file_mode: int | None = None,
    ) -> None:
        super().__init__(path, file_mode)
        self._heading = _heading(Call(source, facts=dict(facts or {})))
        self._in_call = False
        self._add({"format": MAGIC, "version": VERSION})
        if self._failure:
            self.close()

    def __call__(self, record: Record) -> None:
        """Add a record to the call in progress, or begin a call with it. Any order will do."""
        if not self._in_call:
            self._add(self._heading)
            self._in_call = True
        self._add(_to_fields(record))

    def end_call(self) -> None:
        """Mark the call as recorded to its end. The next record begins another."""
        if self._in_call:
            self._add({"kind": "end"})
            self._in_call = False

    def add_call(self, call: Call) -> None:
        self.end_call()
        for fields in (_heading(call), *map(_to_fields, call.in_order()), {"kind": "end"}):
            self._add(fields)

    def close(self) -> None:
        self.end_call()
        super().close()

    def __exit__(self, *exception: object) -> None:
        if any(exception):
            self._in_call = False  # with no end mark, the call reads back as cut short
            self._failure = None
        self.close()

    def _add(self, fields: Fields) -> None:
        self._write(json.dumps(fields).encode() + b"\n")


def write_capture(path: str | Path, calls: Iterable[Call], *, file_mode: int | None = None) -> None:
    with CaptureWriter(path, file_mode=file_mode) as writer:
        for call in calls:
            writer.add_call(call)


def _heading(call: Call) -> Fields:
    extras = {
        "facts": call.facts,
        "instead": call.not_fax_reason or call.not_fax,
        "resent": call.resent,
        "v34": call.v34 and call.v34.to_json(),
        "log": call.log != LogReport() and _log_fields(call.log),
    }
    heading = {"kind": "call", "source": call.source} | {k: v for k, v in extras.items() if v}
    for key, name, fact in FLAGS:
        if getattr(call, name) or fact in call.facts:
            heading[key] = getattr(call, name)
    return heading


def _log_fields(log: LogReport) -> Fields:
    return {
        "outcome": log.outcome,
        "pages": [{"coding": page.coding, "resolution": page.resolution} for page in log.pages],
        "bit_rate": log.bit_rate,
        "unknown_in_dis": sorted(field.bit for field in log.unknown_in_dis),
        "unknown_in_dcs": sorted(field.bit for field in log.unknown_in_dcs),
        "names_modulation": log.names_modulation,
    }


def _from_heading(fields: Fields) -> Call:
    call = Call(Source(fields["source"]))
    call.facts = {name: str(fact) for name, fact in fields.get("facts", {}).items()}
    for key, name, fact in FLAGS:
        setattr(call, name, bool(fields.get(key, fact in call.facts)))
    if words := str(fields.get("instead") or ""):
        call.not_fax = _not_fax(words)
        call.not_fax_reason = "" if words == call.not_fax else words
    call.resent = [None if each is None else bool(each) for each in fields.get("resent", ())]
    if log := fields.get("log"):
        call.log = LogReport(
            Outcome(log["outcome"]) if log["outcome"] else None,
            [_logged_page(page["coding"], page["resolution"]) for page in log["pages"]],
            int(log["bit_rate"]),
            {FIELDS[bit] for bit in log["unknown_in_dis"]},
            {FIELDS[bit] for bit in log["unknown_in_dcs"]},
            bool(log["names_modulation"]),
        )
    if v34 := fields.get("v34"):
        call.v34 = _v34_report(v34)
    return call


def _v34_report(fields: Fields) -> V34Report:
    if (phase := int(fields["phase"])) not in V34_PHASES:
        raise ValueError(f"V.34 has no phase {phase}")
    directions = {
        side: V34Direction(
            int(each["symbol_rate"]),
            tuple(map(int, each["bit_rates"])),
            None if each["snr"] is None else float(each["snr"]),
        )
        for side in Side
        if (each := fields.get(side))
    }
    return V34Report(StartUp(fields["start_up"]), phase, _time(fields["end"]), directions)


def _not_fax(words: str) -> NotFax:
    """The format allows any words here. These are the ones that version 1 gave a meaning."""
    if words in list(NotFax):
        return NotFax(words)
    if "V.34" in words:
        return NotFax.V34_OR_DATA
    return NotFax.UNTRAINED if "without its training" in words else NotFax.OTHER


def _logged_page(coding: str | None, resolution: list[int]) -> PageRecord:
    return PageRecord(
        Coding(coding) if coding else None, 0, 0, Resolution(*map(int, resolution)), 0
    )


def _to_fields(record: Record) -> Fields:
    head: Fields = {"t": round(record.t, 4)}
    if isinstance(record, (ToneSignal, CarrierSignal, FrameSignal, Gap)):
        head["end"] = None if record.end is None else round(record.end, 4)
    return head | {"from": record.side} | _particulars(record)


def _particulars(record: Record) -> Fields:
    fields: Fields
    match record:
        case ToneSignal():
            return {"kind": "tone", "name": record.name}
        case CarrierSignal():
            fields = {"kind": "carrier", "carrier": str(record.carrier)}
            fields |= {"short": True} if record.short_training else {}
            return fields | ({"hex": record.data.hex()} if record.data else {})
        case FrameSignal():
            fields = {"kind": "frame"}
            fields |= {} if record.carrier is Carrier.V21 else {"carrier": str(record.carrier)}
            fields |= {} if record.good else {"good": False}
            return fields | {"hex": record.octets.hex()}
        case SerialSignal():
            fields = {"kind": "serial", "to": "modem" if record.to_modem else "terminal"}
            if all(32 <= octet < 127 or octet in b"\r\n" for octet in record.data):
                return fields | {"text": record.data.decode()}
            return fields | {"hex": record.data.hex()}
        case Gap():
            fields = {"kind": "gap", "text": record.text}
            return fields | ({"packets": record.packets} if record.packets else {})
        case Finding():
            fields = {"kind": "finding", "rule": record.rule, "text": record.text}
            fields |= {} if record.value is None else {"value": record.value, "unit": record.unit}
            flags = {"note": record.is_note, "unsure": record.unsure}
            return fields | {name: True for name, is_set in flags.items() if is_set}
        case Measurement():
            value = round(record.value, 4) if math.isfinite(record.value) else None
            fields = {"kind": "measurement", "name": record.name, "value": value}
            return fields | {"unit": record.unit, "text": record.text}


def read_lines(lines: Iterable[str]) -> Iterator[Call]:
    """The calls of a capture. Only the last line may be unfinished."""
    call: Call | None = None
    calls = 0
    for number, fields in _objects(lines):
        try:
            if "format" in fields:
                _check_version(fields["version"])
            elif fields["kind"] == "call":
                if call:
                    yield _cut_short(call, number - 1)
                call, calls = _from_heading(fields), calls + 1
                check_calls(calls)
            elif call is None:
                raise ValueError("a record outside a call")
            elif fields["kind"] == "end":
                yield call
                call = None
            elif record := _from_fields(fields):
                call.records.append(record)
                check_signals(len(call.records))
        except KeyError as error:
            raise InputError(f"line {number}: {error} is missing or unknown") from None
        except (ValueError, TypeError, AttributeError, OverflowError) as error:
            raise InputError(f"line {number}: {error}") from None
    if call:
        yield _cut_short(call, number)


def _objects(lines: Iterable[str]) -> Iterator[tuple[int, Fields]]:
    broken = 0
    for number, line in enumerate(lines, 1):
        if not line.strip() or line.lstrip().startswith(("#", "```")):
            continue
        if broken:
            raise InputError(f"line {broken} is not a JSON object")
        try:
            fields = json.loads(line)
        except (ValueError, RecursionError):
            fields = None
        if isinstance(fields, dict):
            yield number, fields
        elif _is_whole(line):
            raise InputError(f"line {number} is not a JSON object")
        else:
            broken = number


def _is_whole(line: str) -> bool:
    """Whether its braces close, so that the end of the file did not cut it."""
    bare = re.sub(r'"(?:[^"\\]|\\.)*+"?', "", line)
    return 0 < bare.count("{") == bare.count("}")


def _check_version(version: object) -> None:
    if version != VERSION:
        raise ValueError(f"capture format version {version!r}; this faxemu reads version {VERSION}")


def _cut_short(call: Call, line: int) -> Call:
    call.records.append(Gap(call.seconds, None, None, f"the file is cut short after line {line}"))
    return call


def _from_fields(fields: Fields) -> Record | None:
    """The record, or None for a kind that a later release added."""
    match fields["kind"]:
        case "tone":
            return ToneSignal(*_span(fields), str(fields["name"]))
        case "carrier":
            carrier, data = CARRIERS[fields["carrier"]], bytes.fromhex(fields.get("hex", ""))
            return CarrierSignal(*_span(fields), carrier, bool(fields.get("short")), data)
        case "frame":
            carrier = CARRIERS[fields.get("carrier", str(Carrier.V21))]
            octets = bytes.fromhex(fields["hex"])
            return FrameSignal(*_span(fields), octets, bool(fields.get("good", True)), carrier)
        case "serial":
            data = bytes.fromhex(fields["hex"]) if "hex" in fields else fields["text"].encode()
            side = Side(fields["from"])
            return SerialSignal(_time(fields["t"]), side, fields["to"] == "modem", data)
        case "gap":
            end = None if fields["end"] is None else _time(fields["end"])
            text, packets = str(fields["text"]), int(fields.get("packets", 0))
            return Gap(_time(fields["t"]), end, _any_side(fields), text, packets)
        case "finding":
            place = _time(fields["t"]), _any_side(fields)
            name, text = str(fields["rule"]), str(fields["text"])
            try:
                found = Finding(*place, Rule(name), text)
            except ValueError:  # written by another program, or a later version
                found = Finding(*place, Rule.UNKNOWN_RULE, f"{name}: {text}")
            if "value" in fields and math.isfinite(value := float(fields["value"])):
                found = replace(found, value=value, unit=str(fields.get("unit", "")))
            return replace(
                found, is_note=bool(fields.get("note")), unsure=bool(fields.get("unsure"))
            )
        case "measurement":
            value = math.nan if fields["value"] is None else float(fields["value"])
            name, unit, text = str(fields["name"]), str(fields["unit"]), str(fields.get("text", ""))
            return Measurement(_time(fields["t"]), _any_side(fields), name, value, unit, text)
    return None


def _time(value: float) -> float:
    if not abs(float(value)) < MAX_SECONDS:
        raise ValueError(f"{value} is not a time in a call")
    return float(value)


def _span(fields: Fields) -> tuple[float, float, Side]:
    return _time(fields["t"]), _time(fields["end"]), Side(fields["from"])


def _any_side(fields: Fields) -> Side | None:
    return None if fields["from"] is None else Side(fields["from"])
