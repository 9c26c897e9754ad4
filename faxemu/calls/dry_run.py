"""A send without a call: the pages are coded, and the line time is worked out."""

from __future__ import annotations

import math
from collections.abc import Callable
from threading import Event

from faxemu.t30.document_sender import page_record
from faxemu.t30.mode import Mode
from faxemu.t30.negotiation import Agreement
from faxemu.t30.pages import Outgoing
from faxemu.t30.profile import Profile
from faxemu.t30.result import CallResult, Outcome

# The parts of a faultless call that do not depend on the page, in seconds, as in a loopback.
OPENING_AND_CLOSING = 4.6  # CED and DCN
NEGOTIATION = 7.2  # DIS, DCS, TCF and CFR, less the training before TCF
CONFIRMATION = 2.7  # the command after a page or ECM block, and MCF
V34_OPENING_AND_CLOSING, V34_NEGOTIATION, V34_CONFIRMATION = 5.6, 0.8, 0.7
FRAMES_IN_BLOCK = 256
FRAME_OCTETS = 7  # around the data of an ECM frame: flag, address, control, FCF, number and FCS
STUFFING = 1.025  # HDLC's added zeros, in coded data


def rehearse(
    outgoing: Outgoing,
    modes: list[Agreement],
    profile: Profile,
    progress: Callable[[int, int], None],
    stop: Event | None,
) -> CallResult:
    """The result that a faultless call to a far end as able as this one would have."""
    result = CallResult(Outcome.OK, dry_run=True, pages_in_document=len(modes))
    result.bit_rate, result.ecm = (profile.v34 or modes[0].carriers[0]).bit_rate, modes[0].mode.ecm
    result.line_seconds = V34_OPENING_AND_CLOSING if profile.v34 else OPENING_AND_CLOSING
    for index, agreement in enumerate(modes):
        if stop and stop.is_set():
            result.outcome, result.detail = Outcome.INTERRUPTED, "the dry run was interrupted"
            return result
        page = outgoing.coded(index, agreement.mode.format, profile.quality).result()
        result.pages.append(page_record(page, agreement.reason))
        is_new_mode = not index or agreement.mode != modes[index - 1].mode
        result.line_seconds += _seconds(len(page.data), agreement, profile, is_new_mode)
        progress(index + 1, len(modes))
    result.detail = f"{len(modes)} page{'s' * (len(modes) > 1)} coded; nothing was dialled"
    return result


def _seconds(octets: int, agreement: Agreement, profile: Profile, is_new_mode: bool) -> float:
    """One page, with the negotiation before it if it needs one."""
    bits, blocks = _on_the_line(octets, agreement.mode)
    if profile.v34:
        handshakes = is_new_mode * V34_NEGOTIATION + blocks * V34_CONFIRMATION
        return handshakes + bits / profile.v34.bit_rate
    carrier = agreement.carriers[0]
    negotiation = is_new_mode * (NEGOTIATION + carrier.training_seconds())
    confirmations = blocks * (carrier.training_seconds(short_training=True) + CONFIRMATION)
    return negotiation + confirmations + bits / carrier.bit_rate


def _on_the_line(octets: int, mode: Mode) -> tuple[float, int]:
    """The bits that carry a page, and the blocks that are confirmed one by one."""
    if not mode.ecm:
        return 8 * octets, 1
    frames = math.ceil(octets / mode.frame_size)
    return 8 * frames * (mode.frame_size + FRAME_OCTETS) * STUFFING, math.ceil(
        frames / FRAMES_IN_BLOCK
    )
