"""A fax from one faxemu terminal to another, through virtual modems or a SIP network."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from threading import Event
from typing import Protocol, TypeVar, Unpack

from faxemu.calls import preparation
from faxemu.calls.frame_log import FrameLog
from faxemu.calls.keywords import CaptureKeywords, ProfileChoice, SendingKeywords, takes
from faxemu.capture.call import Source
from faxemu.capture.writers import open_capture, open_packet_capture
from faxemu.documents import PageStore
from faxemu.documents.opening import Documents
from faxemu.documents.writers.files import check_file_mode
from faxemu.findings import Side
from faxemu.modem.call import ModemCall
from faxemu.t30.call import CallOptions, Trace
from faxemu.t30.events import EventHandler, Finished
from faxemu.t30.negotiation import Agreement
from faxemu.t30.pages import Incoming, InlineExecutor
from faxemu.t30.profile import DEFAULT
from faxemu.t30.result import INTERRUPTED_HERE, CallResult, Outcome
from faxemu.t30.signals import FrameSignal, Signal, Tap
from faxemu.voip.account import load_account
from firmware_sim.far_ends import load_far_end
from firmware_sim.faults import Faults
from firmware_sim.virtual import NUMBERS, models_of, run_call

# Where both ends fail, these say why; the other end has only seen the consequence.
CONSEQUENCES = (Outcome.OK, Outcome.DISCONNECTED, Outcome.NO_COMMAND)
UNANSWERED = (Outcome.BUSY, Outcome.NO_ANSWER)


class End(Protocol):
    trace: Trace

    def stop(self, outcome: Outcome, detail: str) -> None: ...


AnyEnd = TypeVar("AnyEnd", bound=End)


class LoopbackKeywords(CaptureKeywords, SendingKeywords):
    pass


@takes(LoopbackKeywords)
def loopback(
    documents: Documents,
    output: str | Path | None = None,
    *,
    sender: ProfileChoice = DEFAULT,
    receiver: ProfileChoice = DEFAULT,
    ber: float = 0.0,
    seed: int = 0,
    faults: Iterable[str] = (),
    poll: bool = False,
    media: str | None = None,
    realtime: bool = False,
    **keywords: Unpack[LoopbackKeywords],
) -> CallResult:
    """Fax documents from one of our terminals to another, over two virtual modems and a line.

    Args:
        documents: As for `faxemu.send`.
        output: A new .pdf, .tif or .png for the received pages. With None they are only in memory.
        sender: What the sender can do: a built-in profile's name, a TOML file or a `Profile`. A far
            end's name or file also brings the faults of its line.
        receiver: The same for the receiver.
        ber: The line's bit error rate at 14400 bit/s.
        seed: The seed of the line's noise.
        faults: Line faults, such as "lose:MCF:2".
        poll: Have the receiver dial, and fetch the documents.
        media: "auto", "t38" or "g711", to call by SIP over a simulated network. A fault that
            only SIP has does that too.
        realtime: Take as long as the call would. By default no time is spent waiting.

    Returns:
        How the call went, which is ok only if it was for both ends. Its pages and images are those
        that were received, its frames are as they were sent, and its events are the sender's.

    Raises:
        InputError: A document, a profile, a fault or an option cannot be used.
        OutputError: `output` or `capture` cannot be written, or is already there.
    """
    sending_end, receiving_end = load_far_end(sender), load_far_end(receiver)
    answering_end = sending_end if poll else receiving_end
    line_faults = Faults.parse(faults, ber=ber, seed=seed)
    line_faults = line_faults.plus(sending_end.faults + receiving_end.faults)
    is_sip = media is not None or line_faults.needs_sip
    account = line_faults.fit(load_account("sip:", media=media))
    sending = CallOptions(preparation.sending_profile(sending_end.profile, keywords))
    receiving = CallOptions(receiving_end.profile)
    capture, file_mode = keywords["capture"], keywords["file_mode"]
    check_file_mode(file_mode)
    report = preparation.reporter(keywords)
    with preparation.open_document(documents, keywords) as document, ExitStack() as stack:
        store = None if output is None else PageStore(output, file_mode=file_mode)
        if packets := open_packet_capture(capture, is_sip=is_sip, file_mode=file_mode):
            stack.callback(packets.close)
        source = Source.MODEM if is_sip else Source.LINE
        writer = None
        if capture is not None and packets is None:
            writer = open_capture(capture, source, file_mode=file_mode)
            stack.callback(writer.close)

        def worker() -> Executor:
            return stack.enter_context(ThreadPoolExecutor(1)) if realtime else InlineExecutor()

        headers = preparation.header_lines(keywords["header"], sending.own_ident, document)
        outgoing = preparation.outgoing_pages(document, worker(), headers)
        first = outgoing.agreement(0, sending.profile, receiving.profile.capabilities).result()
        if isinstance(first, Agreement):  # as `send` does, so that it fails before the call
            outgoing.coded(0, first.mode.format, sending.profile.quality).result()
        incoming = Incoming(store, worker())
        sending, receiving = (
            sending.with_pages(outgoing, None),
            receiving.with_pages(None, incoming),
        )
        ends = LoopbackEnds(poll, report, keywords["stop"])
        if is_sip:
            from faxemu.voip.call import SipCall  # It brings in the demodulators.
            from firmware_sim.sip.virtual import run_sip_call

            ends.answerers_tap = writer
            calls = ends.make(SipCall, sending, receiving)
            run_sip_call(
                *calls,
                (account, account),
                faults=line_faults,
                faulty_end=ends.sender.trace.side,  # so that the packets hold the spoilt pages
                far_end=answering_end,
                packets=packets,
                realtime=realtime,
            )
            seconds = calls[1].result.line_seconds
        else:
            pair = ends.make(ModemCall, sending, receiving)
            seconds = run_call(
                *pair,
                faults=line_faults,
                models=models_of(*pair),
                far_end=answering_end,
                tap=writer,
                serial=bool(writer),
                realtime=realtime,
            )
        result = combined(ends.sender.trace.result, ends.receiver.trace.result)
        result.line_seconds, result.frames = seconds, ends.frames
        result.images, result.files = incoming.images, store.paths if store else []
        result.pages_in_document = len(document)
        if writer:
            for finding in result.findings:
                writer(finding)
    preparation.add_document_findings(result, document, Side.ANSWERER if poll else Side.CALLER)
    report(Finished(result))
    return result


class LoopbackEnds:
    """Two terminals that keep one time and one list of frames, and stop together."""

    def __init__(self, poll: bool, report: EventHandler, stop: Event | None) -> None:
        self.frames = FrameLog()
        self.answerers_tap: Tap | None = None
        self._sender_side = Side.ANSWERER if poll else Side.CALLER
        self._report, self._stop = report, stop

    def make(
        self, kind: Callable[..., AnyEnd], sending: CallOptions, receiving: CallOptions
    ) -> tuple[AnyEnd, AnyEnd]:
        """The caller and the answerer, each a `ModemCall` or each a `SipCall`."""
        sender = self._end(kind, sending, self._sender_side)
        receiver = self._end(kind, receiving, self._sender_side.other)
        self.sender: End = sender
        self.receiver: End = receiver
        pair = (sender, receiver) if self._sender_side is Side.CALLER else (receiver, sender)
        pair[0].trace.keep_time_with(pair[1].trace)
        return pair

    def _end(self, kind: Callable[..., AnyEnd], options: CallOptions, side: Side) -> AnyEnd:
        def tap(signal: Signal) -> None:
            if isinstance(signal, FrameSignal) and signal.side is side:
                self.frames.append(signal)
            if self.answerers_tap and side is Side.ANSWERER:
                self.answerers_tap(signal)
            self._obey_stop()

        number = NUMBERS[Side.ANSWERER] if side is Side.CALLER else None
        report = self._report if side is self._sender_side else None
        return kind(options, number, tap=tap, on_event=report)

    def _obey_stop(self) -> None:
        if self._stop and self._stop.is_set():
            self._stop = None
            for end in (self.sender, self.receiver):
                end.stop(Outcome.INTERRUPTED, INTERRUPTED_HERE)


def combined(sent: CallResult, received: CallResult) -> CallResult:
    """One result from the two ends' own."""
    by_sender = (received.outcome in CONSEQUENCES and not sent.ok) or sent.outcome in UNANSWERED
    decisive = sent if by_sender or (received.ok and sent.ok) else received
    reasons = iter([page.reason for page in sent.pages])
    return replace(
        received,
        outcome=decisive.outcome,
        detail=decisive.detail,
        bit_rate=sent.bit_rate,
        ecm=sent.ecm,
        addressing={},
        pages=[p if p.damaged else replace(p, reason=next(reasons, "")) for p in received.pages],
        findings=sorted(sent.findings + received.findings, key=attrgetter("t")),
    )
