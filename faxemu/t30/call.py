"""One call, whatever carries it: its options, its trace, and its life from dialling to storing."""

from __future__ import annotations

from contextlib import suppress
from typing import Protocol

from faxemu.t30.options import CallOptions
from faxemu.t30.result import CallResult, Outcome
from faxemu.t30.trace import Trace
from faxemu.t30.transceiver import CallEnded, Steps

# The life of the call: its outcome, the hang-up, and storing its pages.

POLL_WORK = 0.02  # seconds between looks at a job that runs beside the protocol


class Transport(Protocol):
    def connect(self) -> Steps[None]:
        """Dial or answer, start the trace, and run T.30. Raises CallEnded unless all goes well."""

    def hang_up(self) -> Steps[None]: ...

    def pause(self, seconds: float) -> Steps[None]: ...

    @property
    def now(self) -> float: ...


def conduct_call(transport: Transport, trace: Trace, options: CallOptions) -> Steps[None]:
    """See a call to its end, and complete `trace.result`."""
    result = trace.result
    result.findings += options.ident_findings(trace.side)
    if options.outgoing and options.outgoing.delivered:
        result.pages += options.outgoing.delivered
        result.pages_in_document = len(options.outgoing)
    try:
        yield from transport.connect()
        result.outcome = Outcome.OK
    except CallEnded as end:
        result.outcome, result.detail = end.outcome, end.detail
    if trace.origin is not None and result.outcome is not Outcome.PORT_LOST:
        with suppress(CallEnded):  # closing the port hangs up too
            yield from transport.hang_up()
    result.line_seconds = trace.elapsed(transport.now)
    if incoming := options.incoming:
        last_job = incoming.executor.submit(lambda: None)
        while not last_job.done():
            with suppress(CallEnded):  # not even an interrupt may cut the storing short
                yield from transport.pause(POLL_WORK)
        result.pages += incoming.records
    result.detail += f" ({trace.cause})" if trace.cause else ""
    result.detail = _with_page_count(result)
    if copies := [str(n) for n, page in enumerate(result.pages, 1) if page.possible_duplicate]:
        result.detail += f"; page {', '.join(copies)} may be a duplicate"


def _with_page_count(result: CallResult) -> str:
    good = sum(not page.damaged for page in result.pages)
    pages = f"{good} page{'' if good == 1 else 's'}"
    if result.ok:
        return f"{pages} confirmed"
    if result.pages_in_document is not None and (result.bit_rate or good):
        return f"{result.detail}; {good} of {result.pages_in_document} pages confirmed"
    return f"{result.detail}; {pages} kept" if good else result.detail
