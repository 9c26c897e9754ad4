"""The steps of a call in words, for the printed ladder and the report alike."""

from collections.abc import Collection
from typing import NamedTuple

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.pages import PageTransmission
from faxemu.analysis.steps import NON_STANDARD, Step, StepKind
from faxemu.capture.call import Call
from faxemu.plaintext import count, ranges
from faxemu.t30.capabilities import parse_extensions
from faxemu.t30.ecm import BLOCK_FRAMES, Pps, ctc_carrier, fcd_contents, requested_frames
from faxemu.t30.fields import Described, Field, Fif
from faxemu.t30.frames import IDENT_FRAMES, Fcf, Frame
from faxemu.t30.result import PageRecord
from faxemu.t30.signals import FrameSignal

SECRETS = (Fcf.PWD, Fcf.SID)
MEANINGS: dict[int, str] = {
    Fcf.CFR: "training accepted",
    Fcf.FTT: "training refused",
    Fcf.MPS: "end of page, more to come",
    Fcf.EOM: "end of page, negotiate again",
    Fcf.EOP: "end of the last page",
    Fcf.MCF: "confirmed",
    Fcf.RTP: "page accepted, train again",
    Fcf.RTN: "page rejected, train again",
    Fcf.PIP: "page accepted, operator wanted",
    Fcf.PIN: "page rejected, operator wanted",
    Fcf.CTR: "rate accepted",
    Fcf.EOR: "gives up correcting the block",
    Fcf.ERR: "accepts the block as it is",
    Fcf.RNR: "not ready",
    Fcf.RR: "asks whether the receiver is ready",
    Fcf.CRP: "repeat the command",
    Fcf.DCN: "disconnect",
}


def times(number: int) -> str:
    return {1: "once", 2: "twice"}.get(number, f"{number} times")


def frame_list(numbers: Collection[int]) -> str:
    return f"{'frames' if len(numbers) > 1 else 'frame'} {ranges(numbers)}"


def label(step: Step) -> str:
    """Such as "CSI DIS" or "TCF"."""
    if step.kind is StepKind.STRAY:
        return "(stray)"
    if step.kind is StepKind.ECHO and not (step.frames and step.carrier.is_control):
        return f"(echo {step.tone or step.carrier.modulation.label})"
    if step.kind in (StepKind.MESSAGE, StepKind.ECHO):
        names = [_name(frame) for frame in step.frames]
        text = " ".join(names if len(names) <= 6 else [*names[:2], "...", names[-1]])
        return f"(echo {text})" if step.kind is StepKind.ECHO else text
    return step.tone or {StepKind.TCF: "TCF", StepKind.PAGE: "page"}.get(step.kind, "FCD")


def _name(signal: FrameSignal) -> str:
    frame = Frame.parse(signal.octets)
    if signal.good:
        return str(frame or "?")
    return f"({frame.name}?)" if frame and isinstance(frame.fcf, Fcf) else "(?)"


def details(step: Step) -> str:
    """What the step says or holds. It may contain any text that a peer sent."""
    if step.kind is StepKind.TONE:
        return f"{step.end - step.t:.2f} s"
    if not step.is_signal:
        return f"{step.carrier}, not part of the call" if step.kind is StepKind.STRAY else ""
    damaged = sum(not frame.good for frame in step.frames)
    if step.kind is StepKind.MESSAGE:
        parts = [_meaning(frame, step) for frame in step.parsed]
    else:
        is_short = step.burst and step.burst.short_training
        parts = [f"{step.rate}{', short training' if is_short else ''}", _contents(step)]
    return "; ".join(filter(None, [*parts, f"{damaged} damaged" if damaged else ""]))


def _contents(step: Step) -> str:
    if numbers := [number for number, _ in fcd_contents(step.parsed)]:
        return frame_list(numbers)
    if step.data and step.kind is StepKind.TCF:
        return f"{step.zero_seconds:.2f} s of zeros"
    return count(len(step.data), "octet") if step.data else ""


def _meaning(frame: Frame, step: Step) -> str:
    if frame.fcf in SECRETS:
        return f"{frame} withheld"
    if frame.fcf in IDENT_FRAMES:
        return f'"{frame.ident}"' if frame.ident else ""
    if frame.fcf in NON_STANDARD:
        is_ours = parse_extensions(frame.fif)
        return "faxemu's extensions" if is_ours else f"maker {frame.fif[:3].hex(' ')}"
    if frame.fcf in (Fcf.DIS, Fcf.DTC):
        return _dis(step)
    if frame.fcf is Fcf.DCS:
        return _selection(step)
    if frame.fcf is Fcf.PPS and not step.is_reconstructed and (pps := Pps.parse(frame)):
        return f"page {pps.page + 1}, block {pps.block + 1}, {count(pps.frames, 'frame')}"
    if frame.fcf is Fcf.PPR:
        return _request(frame)
    if frame.fcf is Fcf.CTC:
        return f"go on at {ctc_carrier(frame) or 'an invalid rate'}"
    return MEANINGS.get(frame.fcf, "")


def _dis(step: Step) -> str:
    if not step.dis:
        return ""
    unknown = step.log.unknown_in_dis if step.log else set()
    parts = {
        Field.RATE: f"up to {step.dis.carriers[0]}",
        Field.ECM: "ECM" if step.dis.ecm else "no ECM",
        Field.MR: " ".join(coding.name for coding in sorted(step.dis.codings)),
    }
    return ", ".join(text for field, text in parts.items() if field not in unknown)


def _selection(step: Step) -> str:
    if not (mode := step.mode):
        return "" if step.is_reconstructed else "no valid mode"
    parts = {
        Field.RATE: step.rate,
        Field.ECM: "ECM" if mode.ecm else "no ECM",
        Field.MR: mode.coding.name,
        Field.FINE: f"{mode.resolution} dpi",
    }
    return ", ".join(text for field, text in parts.items() if step.shows(field))


def split_ppr(ppr: Frame) -> tuple[list[int], int]:
    """The frames asked for, and where a run up to 255 begins: that is usually past the block."""
    numbers = requested_frames(ppr)
    tail = max(set(range(BLOCK_FRAMES)) - {*numbers}, default=-1) + 1
    return [number for number in numbers if number < tail], tail


def _request(ppr: Frame) -> str:
    if not ppr.fif:
        return "send frames again"
    numbers, tail = split_ppr(ppr)
    parts = [ranges(numbers), f"any from {tail}" * (tail < BLOCK_FRAMES)]
    return f"send again: {' and '.join(filter(None, parts)) or 'nothing'}"


def fields_of(step: Step) -> list[Described]:
    """Every field of a DIS, DTC or DCS that the capture gives, and nothing for any other step."""
    frame = step.frame
    if not frame or not frame.fif or frame.fcf not in (Fcf.DIS, Fcf.DTC, Fcf.DCS):
        return []
    rows = Fif(frame.fif).describe(is_command=frame.fcf is Fcf.DCS)
    hidden = {Field.RATE} if step.carrier.is_v34 and frame.fcf is Fcf.DCS else set()
    if step.log and frame.fcf is Fcf.DCS:
        hidden |= step.log.unknown_in_dcs
        rows = [
            row._replace(value=step.rate or row.value) if row.field is Field.RATE else row
            for row in rows
        ]
    elif step.log:
        hidden |= step.log.unknown_in_dis
    return [row for row in rows if row.field not in hidden]


def negotiations(analysis: Analysis) -> list[Step]:
    """The first of each different DIS, DTC and DCS."""
    firsts = {(step.side, step.frame): step for step in analysis.messages[::-1] if fields_of(step)}
    return sorted(firsts.values(), key=lambda step: step.t)


class MeasurementRow(NamedTuple):
    t: float
    side: str
    text: str


def measurement_rows(call: Call) -> list[MeasurementRow]:
    """All that was measured of one thing, on one row."""
    figures: dict[tuple[float, str, str], list[str]] = {}
    for item in call.measurements:
        key = item.t, item.side.value if item.side else "line", item.text
        figures.setdefault(key, []).append(f"{item.name} {item.value:.5g} {item.unit}".rstrip())
    return [
        MeasurementRow(t, side, f"{subject}: {', '.join(texts)}".removeprefix(": "))
        for (t, side, subject), texts in figures.items()
    ]


def page_format(record: PageRecord | None) -> str:
    coding = record.coding.name if record and record.coding else ""
    resolution = f"{record.resolution} dpi" if record and record.resolution.x else ""
    return " at ".join(filter(None, (coding, resolution))) or "format unknown"


def page_rows(analysis: Analysis) -> list[tuple[int, str]]:
    """The number and the summary of each page, or of each that a log only counts."""
    if analysis.is_untraced:
        pages = enumerate(analysis.call.log.pages, 1)
        return [(number, f"{page_format(record)}, counted by the log") for number, record in pages]
    return [(page.number, page_summary(page)) for page in analysis.pages]


def page_summary(page: PageTransmission) -> str:
    record = page.record
    parts = [page_format(record)]
    if record and record.height:
        parts += f"{record.width} x {record.height}", count(record.bytes, "octet")
        parts += [count(record.bad_rows, "bad row")] * bool(record.bad_rows)
    else:
        parts.append("undecodable" if record and record.bytes else "no data in the capture")
    if page.has_octets and (missing := sum(len(part.block.missing()) for part in page.blocks)):
        parts.append(f"{count(missing, 'frame')} missing")
    parts.append(f"answered {page.reply}" if page.reply else "unconfirmed: no answer seen")
    parts += ["possibly a duplicate"] * bool(record and record.possible_duplicate)
    return ", ".join(parts + ["sent again"] * page.is_superseded)
