"""A send without a call: the pages are coded, and the line time is worked out."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from threading import Event

from faxemu.calls.preparation import ToSend, likely_modes, outgoing_pages
from faxemu.documents import CodedPage, Document, PageDecoder, PageStore
from faxemu.errors import InputError
from faxemu.findings import Side
from faxemu.plaintext import count
from faxemu.t30 import timers
from faxemu.t30.call import CallOptions
from faxemu.t30.carriers import Carrier
from faxemu.t30.document_sender import page_record
from faxemu.t30.frames import Fcf
from faxemu.t30.mode import Mode
from faxemu.t30.negotiation import Agreement
from faxemu.t30.phase_b import check_offered
from faxemu.t30.profile import Profile, load_profile
from faxemu.t30.result import CallResult, Outcome
from faxemu.t30.transceiver import CallEnded

MMR_MACHINE = "ecm"  # the built-in profile of an ordinary office machine

# The parts of a faultless call that do not depend on the page, in seconds, as in a loopback.
OPENING_AND_CLOSING = 4.6  # CED and DCN
NEGOTIATION = 7.2  # DIS, DCS, TCF and CFR, less the training before TCF
CONFIRMATION = 2.7  # the command after a page or ECM block, and MCF
V34_OPENING_AND_CLOSING, V34_NEGOTIATION, V34_CONFIRMATION = 5.0, 0.6, 1.2
FRAMES_IN_BLOCK = 256
FRAME_OCTETS = 7  # around the data of an ECM frame: flag, address, control, FCF, number and FCS
STUFFING = 1.025  # HDLC's added zeros, in coded data


@dataclass
class DryRunResult(CallResult):
    receiver: str = ""  # the name of the far end's profile, if one was given
    mmr_seconds: float | None = None  # if none was: the line time to an ordinary MMR machine

    def to_json(self, *, lazy: bool = False) -> dict[str, object]:
        seconds = self.mmr_seconds and round(self.mmr_seconds, 2)
        return super().to_json(lazy=lazy) | {"receiver": self.receiver, "mmr_seconds": seconds}


def predict_call(
    document: ToSend,
    headers: Callable[[int], str] | None,
    options: CallOptions,
    receiver: Profile | None,
    preview: str | Path | None,
    progress: Callable[[int, int], None],
    stop: Event | None,
) -> DryRunResult:
    """The result of a faultless call to `receiver`, or else to a far end as able as this one.

    `preview` gets the pages as that far end would decode them.
    """
    sender = options.profile
    if receiver:
        try:
            check_offered(receiver.capabilities, options, Fcf.SUB, Fcf.SID)
        except CallEnded as end:
            raise InputError(end.detail) from None
    store = None if preview is None else PageStore(preview, keep_coded=False)
    call, mmr_call = PredictedCall(document, headers, sender, receiver), None
    if receiver is None and isinstance(document, Document):
        with suppress(InputError):  # The sender forces a coding that such a machine lacks.
            mmr_call = PredictedCall(document, headers, sender, load_profile(MMR_MACHINE))
    result = DryRunResult(Outcome.OK, dry_run=True, receiver=receiver.name if receiver else "")
    result.detail = f"{count(len(document), 'page')} coded; nothing was dialled"
    result.bit_rate, result.ecm = call.carrier.bit_rate, call.modes[0].mode.ecm
    decoder = PageDecoder()
    for index, agreement in enumerate(call.modes):
        if stop and stop.is_set():
            result.outcome, result.detail = Outcome.INTERRUPTED, "the dry run was interrupted"
            break
        page = call.send_page(index)
        result.pages.append(page_record(page, agreement.reason))
        if store:
            seen = decoder.decode(page.data, agreement.mode.format)
            store.add(seen)
            faults = (each.within(f"page {index + 1} of the preview") for each in seen.flaws)
            result.findings += (each.at(0.0, Side.CALLER) for each in faults)
        if mmr_call:
            mmr_call.send_page(index)
        progress(index + 1, len(document))
    result.line_seconds = call.seconds
    result.mmr_seconds = mmr_call.seconds if mmr_call else None
    result.files = store.paths if store else []
    return result


class PredictedCall:
    """Codes the pages for one far end, in order, and adds up their line time."""

    def __init__(
        self,
        document: ToSend,
        headers: Callable[[int], str] | None,
        sender: Profile,
        receiver: Profile | None,
    ) -> None:
        self.modes = likely_modes(document, sender, receiver)
        self.carrier = _common_v34(sender, receiver or sender) or self.modes[0].carriers[0]
        self.seconds = V34_OPENING_AND_CLOSING if self.carrier.is_v34 else OPENING_AND_CLOSING
        self._outgoing = outgoing_pages(document, None, headers)
        self._quality = sender.quality

    def send_page(self, index: int) -> CodedPage:
        agreement = self.modes[index]
        page = self._outgoing.coded(index, agreement.mode.format, self._quality).result()
        is_new_mode = not index or agreement.mode != self.modes[index - 1].mode
        is_new_mode |= index - 1 in self._outgoing.document_ends
        self.seconds += _seconds(len(page.data), agreement, self.carrier, is_new_mode)
        if index and is_new_mode:
            self.seconds += timers.T2  # After EOM the receiver waits this long before its DIS.
        return page


def _common_v34(sender: Profile, receiver: Profile) -> Carrier | None:
    if sender.v34 and receiver.v34:
        return min(sender.v34, receiver.v34, key=attrgetter("bit_rate"))
    return None


def _seconds(octets: int, agreement: Agreement, carrier: Carrier, is_new_mode: bool) -> float:
    """One page, with the negotiation before it if it needs one."""
    bits, blocks = _on_the_line(octets, agreement.mode)
    if carrier.is_v34:
        handshakes = is_new_mode * V34_NEGOTIATION + blocks * V34_CONFIRMATION
        return handshakes + bits / carrier.bit_rate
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
