"""Error correction mode: frames, blocks, their counters and their resending."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from faxemu.analysis.analyser import Analysis
from faxemu.analysis.describe import frame_list, times
from faxemu.analysis.pages import EcmBurst, PartialPage
from faxemu.analysis.rules.base import (
    AT_THE_RECEIVER,
    DEMODULATED,
    WITH_DATA,
    WITH_FIELDS,
    Reading,
    answered,
    on,
    rule,
    seen,
    since,
)
from faxemu.analysis.steps import StepKind
from faxemu.capture.call import Source
from faxemu.plaintext import count
from faxemu.t30.ecm import ctc_carrier, fcd_contents
from faxemu.t30.frames import Fcf
from faxemu.t30.timers import PPRS_BEFORE_CTC


def _parts(analysis: Analysis) -> Iterator[PartialPage]:
    return (part for page in analysis.pages for part in page.blocks)


def _bursts(analysis: Analysis) -> Iterator[tuple[PartialPage, EcmBurst]]:
    return ((part, burst) for part in _parts(analysis) for burst in part.bursts)


def _of(burst: EcmBurst, passed: bool, act: str, value: float, unit: str) -> Reading:
    reading = on(burst.first, passed, act, value, unit)
    return replace(reading, span=(burst.first.t, burst.last.end))


@rule(WITH_FIELDS)
def page_command_in_ecm(analysis: Analysis) -> Iterator[Reading]:
    for step in analysis.messages:
        # After PIP or PIN, the PRI commands go bare in either mode.
        if step.mode and step.mode.ecm and step.fcf in (Fcf.PPS, Fcf.MPS, Fcf.EOM, Fcf.EOP):
            yield on(step, step.fcf is Fcf.PPS, f"sent {step} after selecting ECM")


@rule(WITH_FIELDS)
def pps_invalid(analysis: Analysis) -> Iterator[Reading]:
    for step in analysis.messages:
        if step.frame and step.fcf is Fcf.PPS:
            ecm = not step.mode or step.mode.ecm
            act = f"sent PPS with the second FCF {step.frame.fif[:1].hex() or 'missing'}"
            is_valid = ecm and step.frame.second_fcf is not None
            yield on(step, is_valid, act if ecm else "sent PPS after selecting no ECM")


@rule(WITH_DATA)
def fcd_wrong_length(analysis: Analysis) -> Iterator[Reading]:
    for part, burst in _bursts(analysis):
        size, last = part.block.frame_size, part.block.size - 1
        wrong = [n for n, d in burst.frames if len(d) > size or (len(d) < size and n != last)]
        if burst.first.mode and burst.frames:
            act = f"sent {count(len(wrong), 'frame')} with a length other than {size} octets"
            yield _of(burst, not wrong, act, len(wrong), "frames")


@rule()
def fcd_without_number(analysis: Analysis) -> Iterator[Reading]:
    for step in analysis.steps:
        if step.kind is StepKind.BLOCK:
            bare = sum(frame.fcf is Fcf.FCD and not frame.fif for frame in step.parsed)
            act = f"sent {count(bare, 'FCD frame')} with no number"
            yield on(step, not bare, act, bare, "frames")


@rule()
def fcd_order(analysis: Analysis) -> Iterator[Reading]:
    for step in analysis.steps:
        if numbers := [number for number, _ in fcd_contents(step.parsed)]:
            back = sum(after < before for before, after in pairwise(numbers))
            yield on(step, not back, f"went back in its frame numbers {times(back)}", back)


@rule(WITH_DATA - {Source.MODEM})
def rcp_count(analysis: Analysis) -> Iterator[Reading]:
    for step in analysis.steps:
        if step.kind is StepKind.BLOCK and step.frames and all(f.good for f in step.frames):
            rcps = sum(frame.fcf is Fcf.RCP for frame in step.parsed)
            # Gateways often relay only the first.
            is_enough = rcps >= (1 if analysis.call.source is Source.T38 else 3)
            reading = on(step, is_enough, f"ended a block with {count(rcps, 'RCP frame')}", rcps)
            yield reading.harmless_if(rcps and analysis.call.source in DEMODULATED)


@rule(WITH_FIELDS)
def pps_frame_count(analysis: Analysis) -> Iterator[Reading]:
    for part in _parts(analysis):
        first = part.bursts[0]
        if first.pps and first.frames:
            # Frames that it counts beyond those seen may have been lost on the line.
            highest, counted = max(first.numbers), first.pps.frames
            act = f"counted {count(counted, 'frame')} in PPS after sending frame {highest}"
            yield _of(first, counted > highest, act, counted, "frames")


@rule(WITH_FIELDS)
def pps_counters(analysis: Analysis) -> Iterator[Reading]:
    """After a new DCS, real senders count on, go back to the same page, or start again."""
    pages, start = {0}, 0.0
    for before, page in pairwise([None, *analysis.pages]):
        if page is None or not page.blocks:
            continue
        if before and before.blocks and (last := before.blocks[-1].pps):
            pages, start = {(last.page + 1) % 256}, before.last.t
            if before.first.mode is not page.first.mode:
                pages |= {0, last.page}
        elif before:
            pages = set(range(256))
        for block, part in enumerate(page.blocks):
            if pps := part.pps:
                counters = f"the counters {pps.page}/{pps.block}, which start at 0"
                act = f"gave block {block + 1} of page {page.number} {counters}"
                is_right = pps.page in pages and pps.block == block % 256
                yield since(start, part.bursts[0].last, is_right, act)
                pages = {pps.page}


@rule()
def frames_resent(analysis: Analysis) -> Iterator[Reading]:
    for part in _parts(analysis):
        asked = [burst.asked for burst in part.bursts if burst.asked is not None]
        lost = {number for numbers in asked for number in numbers}
        size = "" if analysis.call.source is Source.SUMMARY else f" of {part.block.size} frames"
        act = f"sent a block{size} and was asked for frames again {times(len(asked))}"
        if lost and analysis.call.source in WITH_FIELDS:
            act += f" (PPR for {frame_list(lost)})"
        yield seen(part.bursts[0].first, not asked, act, len(asked), "PPRs")


@rule(AT_THE_RECEIVER)
def frames_missing(analysis: Analysis) -> Iterator[Reading]:
    for part in _parts(analysis):
        if (first := part.bursts[0]).pps:
            lost = len({*range(part.block.size)} - {*first.numbers})
            act = f"sent a block that lacked {count(lost, 'frame')}"
            yield _of(first, not lost, act, lost, "frames")


@rule(WITH_FIELDS)
def page_boundary_dropped(analysis: Analysis) -> Iterator[Reading]:
    for part, burst in _bursts(analysis):
        if part.pps and burst.pps and part.pps.ending is not Fcf.NULL:
            act = f"sent PPS-{burst.pps.ending.label} after PPS-{part.pps.ending.label} for a block"
            yield seen(burst.last, burst.pps.ending is not Fcf.NULL, act)


@rule(WITH_FIELDS)
def ppr_invalid(analysis: Analysis) -> Iterator[Reading]:
    for _, burst in _bursts(analysis):
        if burst.asked is not None and burst.pps:
            act = f"asked for {count(len(burst.asked), 'frame')}"
            reading = _of(burst, bool(burst.asked), act, len(burst.asked), "frames")
            yield replace(reading, side=burst.first.side.other)


@rule(AT_THE_RECEIVER)
def ppr_incomplete(analysis: Analysis) -> Iterator[Reading]:
    for part in _parts(analysis):
        missing = set(range(part.block.size))
        for burst in part.bursts:
            missing -= {*burst.numbers}
            if burst.asked is not None:
                left = missing - {*burst.asked}
                act = f"left {count(len(left), 'missing frame')} out of its PPR"
                reading = _of(burst, not left, act, len(left), "frames")
                yield replace(reading, side=burst.first.side.other)


@rule(WITH_FIELDS)
def resend_incomplete(analysis: Analysis) -> Iterator[Reading]:
    for part in _parts(analysis):
        for before, burst in pairwise(part.bursts):
            if before.asked and not burst.damaged:  # damage can take any number of frames with it
                left = len({*before.asked} - {*burst.numbers})
                act = f"left out {left} of the {count(len(before.asked), 'frame')} asked for"
                yield _of(burst, not left, act, left, "frames")


@rule(WITH_DATA)
def resend_differs(analysis: Analysis) -> Iterator[Reading]:
    for part in _parts(analysis):
        first: dict[int, bytes] = {}
        for burst in part.bursts:
            changed = sum(first.setdefault(n, data) != data for n, data in burst.frames)
            if burst is not part.bursts[0]:
                act = f"changed {count(changed, 'frame')} in sending a block again"
                yield _of(burst, not changed, act, changed, "frames")


@rule(AT_THE_RECEIVER)
def incomplete_block_confirmed(analysis: Analysis) -> Iterator[Reading]:
    for part in _parts(analysis):
        if part.reply and part.reply.fcf is Fcf.MCF:
            missing = len(part.block.missing())
            act = f"sent MCF with {count(missing, 'frame')} missing"
            yield since(part.bursts[0].first.t, part.reply, not missing, act, missing, "frames")


@rule()
def ctc_missing(analysis: Analysis) -> Iterator[Reading]:
    """Senders commonly begin the count again whenever a resend has helped, so this does too."""
    pprs, last_asked = 0, b""
    for exchange, reply in answered(analysis):
        after = exchange.following
        if reply.fcf in (Fcf.MCF, Fcf.CTR, Fcf.ERR, Fcf.CFR):
            pprs = 0
        elif reply.frame and reply.fcf is Fcf.PPR and after and not exchange.is_repeated:
            pprs = pprs + 1 if reply.frame.fif == last_asked else 1
            last_asked = reply.frame.fif
            if pprs >= PPRS_BEFORE_CTC:
                act = f"sent {after} after {pprs} PPRs for the same frames"
                yield on(after, not after.is_image, act, pprs, "PPRs")


@rule(WITH_FIELDS)
def ctc_invalid(analysis: Analysis) -> Iterator[Reading]:
    for step in analysis.messages:
        if step.frame and step.fcf is Fcf.CTC and step.dis:
            carrier = ctc_carrier(step.frame)
            act = f"named {carrier or 'no valid rate'} in CTC"
            yield on(step, carrier in step.dis.carriers, act)


@rule()
def block_abandoned(analysis: Analysis) -> Iterator[Reading]:
    for exchange in analysis.exchanges:
        if exchange.frame.fcf in (Fcf.PPS, Fcf.EOR) and exchange.tries == 1:
            act = f"ended a block with {exchange.frame}"
            yield seen(exchange.command, exchange.frame.fcf is Fcf.PPS, act)
