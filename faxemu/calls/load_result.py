"""How a load run went: each call, and the figures of them all."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from faxemu.findings import Finding
from faxemu.plaintext import count
from faxemu.t30.result import CallResult, Outcome

# Seconds. A packet that is later than this has missed the usual jitter buffer.
TOLERABLE_LATENESS = 0.1
PERCENTILES = {"min": 0, "p50": 50, "p90": 90, "p95": 95, "p99": 99, "max": 100}
TIMES = {"setup_seconds": "set-up", "first_page_seconds": "first page", "call_seconds": "call"}
MOST_CAUSES_SHOWN = 10


@dataclass
class LoadCall:
    """One call of a load run. Its seconds count from the INVITE."""

    number: int  # from 1, in the order of dialling
    began: float  # in the run
    result: CallResult = field(default_factory=CallResult)  # without its frames
    setup_seconds: float | None = None  # until it was answered
    first_page_seconds: float | None = None  # until the first page began
    media: str = ""  # "t38" or "g711", if it was answered
    frames_sent: int = 0  # the ECM frames of its pages, with those that were sent again
    frames_resent: int = 0
    lateness: float = 0.0  # the most by which this computer was behind during the call
    had_media_port: bool = True
    captures: list[Path] = field(default_factory=list)

    @property
    def call_seconds(self) -> float | None:
        return self.result.line_seconds if self.result.ok else None

    @property
    def has_failed(self) -> bool:
        return self.result.outcome not in (Outcome.OK, Outcome.INTERRUPTED, Outcome.INCOMPLETE)

    @property
    def was_limited_here(self) -> bool:
        return self.lateness > TOLERABLE_LATENESS or not self.had_media_port

    def to_json(self) -> dict[str, object]:
        result = self.result
        seconds = {name: getattr(self, name) for name in ("began", *TIMES, "lateness")}
        return {
            "call": self.number,
            "ok": result.ok,
            "outcome": result.outcome.value,
            "detail": result.detail,
            "media": self.media,
            "bit_rate": result.bit_rate,
            "ecm": result.ecm,
            "pages": len(result.pages),
            "frames_resent": self.frames_resent,
            **{name: value and round(value, 3) for name, value in seconds.items()},
            "limited_here": self.was_limited_here,
            "captures": [str(path) for path in self.captures],
            "findings": [finding.to_json() for finding in result.findings],
        }


@dataclass
class LoadResult:
    """`calls` are those that were dialled. `stop` may have left fewer than were `wanted`."""

    wanted: int
    calls: list[LoadCall] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)  # about the documents
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    most_at_once: int = 0
    rate_wanted: float | None = None
    waited_for_a_line: bool = False  # The concurrency held a call back.

    @property
    def ended(self) -> list[LoadCall]:
        """Those that ran to their end. The figures leave out the ones that were interrupted."""
        return [call for call in self.calls if call.result.ok or call.has_failed]

    @property
    def succeeded(self) -> int:
        return sum(call.result.ok for call in self.calls)

    @property
    def failed(self) -> int:
        return sum(call.has_failed for call in self.calls)

    @property
    def ok(self) -> bool:
        return self.succeeded == self.wanted

    @property
    def share(self) -> float | None:
        """That succeeded, of the calls that ran to their end."""
        return self.succeeded / len(self.ended) if self.ended else None

    @property
    def rate(self) -> float | None:
        """Calls dialled a second, from the first to the last."""
        span = max((call.began for call in self.calls), default=0.0)
        return (len(self.calls) - 1) / span if span else None

    @property
    def lateness(self) -> float:
        return max((call.lateness for call in self.calls), default=0.0)

    @property
    def limited_here(self) -> bool:
        """Whether this computer, and not the far end, may have been the limit."""
        return any(call.was_limited_here for call in self.calls)

    def percentiles(self, name: str) -> dict[str, float]:
        """Of one of a call's times, by nearest rank. Calls that did not get so far are left out."""
        times = sorted(t for call in self.ended if (t := getattr(call, name)) is not None)
        ranks = {key: math.ceil(len(times) * part / 100) for key, part in PERCENTILES.items()}
        return {key: round(times[max(rank - 1, 0)], 3) for key, rank in ranks.items() if times}

    def to_json(self) -> dict[str, object]:
        calls, ended = self.calls, self.ended
        return {
            "ok": self.ok,
            "wanted": self.wanted,
            "dialled": len(calls),
            "succeeded": self.succeeded,
            "failed": self.failed,
            "share": self.share,
            "seconds": round(self.seconds, 2),
            "most_at_once": self.most_at_once,
            "calls_a_second": self.rate and round(self.rate, 3),
            "outcomes": _tally(call.result.outcome.value for call in calls),
            "causes": [
                {"outcome": outcome.value, "detail": detail, "calls": number}
                for (outcome, detail), number in self._causes()
            ],
            "media": _tally(call.media for call in ended),
            "bit_rates": _tally(call.result.bit_rate for call in ended),
            "pages": sum(len(call.result.pages) for call in ended),
            "frames_sent": sum(call.frames_sent for call in ended),
            "frames_resent": sum(call.frames_resent for call in ended),
            "calls_with_finding": self._calls_by_rule(),
            "findings": [finding.to_json() for finding in self.findings],
            **{name: self.percentiles(name) for name in TIMES},
            "limited_here": self.limited_here,
            "lateness": round(self.lateness, 3),
            "cpu_seconds": round(self.cpu_seconds, 2),
            "calls": [call.to_json() for call in calls],
        }

    def summary(self) -> Iterator[str]:
        """The same figures, as lines of text."""
        yield self._headline()
        if self.calls:
            for label, text in self._rows():
                yield f"  {label:<12}{text}"

    def _headline(self) -> str:
        ended = len(self.ended)
        text = f"{self.succeeded} of {count(ended, 'call')} succeeded"
        if self.share is not None:  # Rounded down, so that 100% means all.
            text += f" ({1000 * self.succeeded // ended / 10:g}%)"
        if ended < self.wanted:
            return f"Interrupted: {text}, and {self.wanted - ended} of {self.wanted} did not finish"
        return f"{'OK' if self.ok else 'Failed'}: {text}"

    def _rows(self) -> Iterator[tuple[str, str]]:
        calls, causes = self.ended, self._causes()
        for (outcome, detail), number in causes[:MOST_CAUSES_SHOWN]:
            yield "failed", f"{number} {outcome}: {detail}"
        if others := causes[MOST_CAUSES_SHOWN:]:
            yield "failed", f"{sum(number for _, number in others)} for other causes"
        yield "load", self._load()
        if media := _tally(call.media for call in calls):
            yield "media", ", ".join(f"{number} on {name}" for name, number in media.items())
        if rates := _tally(call.result.bit_rate for call in calls):
            yield "bit rate", ", ".join(f"{number} at {rate}" for rate, number in rates.items())
        if sent := sum(call.frames_sent for call in calls):
            resent = [call.frames_resent for call in calls if call.frames_resent]
            where = f", in {count(len(resent), 'call')}" if resent else ""
            yield "resent", f"{sum(resent):,} of {sent:,} ECM frames{where}"
        for finding in self.findings:
            yield "document", finding.text
        for rule, number in self._calls_by_rule().items():
            yield "finding", f"{rule}, in {count(number, 'call')}"
        if times := {label: found for n, label in TIMES.items() if (found := self.percentiles(n))}:
            yield "seconds", "".join(f"{name:>9}" for name in PERCENTILES)
            for label, found in times.items():
                yield label, "".join(f"{seconds:9.3f}" for seconds in found.values())
        yield "this end", self._own_limit()
        if captures := [path for call in calls for path in call.captures]:
            yield "wrote", f"{count(len(captures), 'capture')} in {captures[0].parent}"

    def _load(self) -> str:
        text = f"up to {self.most_at_once} at once, for {self.seconds:.0f} s"
        if self.rate_wanted and self.rate:
            text += f", {self.rate:.3g} calls a second"
            if self.waited_for_a_line:
                text += f" and not {self.rate_wanted:g}, since calls had to wait for --concurrency"
        return text

    def _own_limit(self) -> str:
        used = f"{self.cpu_seconds / self.seconds:.0%} of a core"
        limited = [call for call in self.calls if call.was_limited_here]
        if not limited:
            return f"kept up, with {used}"
        if portless := sum(not call.had_media_port for call in limited):
            text = f"it had no media port for {count(portless, 'call')}"
        else:
            text = f"with {used}, it fell up to {self.lateness:.1f} s behind"
            text += f" in {count(len(limited), 'call')}"
        failed = sum(call.has_failed for call in limited)
        doubt = f"{failed} of the failures may be its fault" if failed else "times may be too long"
        return f"THIS COMPUTER WAS THE LIMIT: {text}, so {doubt}"

    def _causes(self) -> list[tuple[tuple[Outcome, str], int]]:
        results = (call.result for call in self.calls if call.has_failed)
        return Counter((result.outcome, result.detail) for result in results).most_common()

    def _calls_by_rule(self) -> dict[str, int]:
        rules = ({finding.rule for finding in call.result.findings} for call in self.ended)
        return _tally(rule for of_call in rules for rule in sorted(of_call))


def _tally(values: Iterable[object]) -> dict[str, int]:
    """The commonest first, and without empty values."""
    return dict(Counter(str(value) for value in values if value).most_common())
