"""The faults that a line injects into a call, each with its place in the call."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from faxemu.findings import Side
from firmware_sim.faults import Faults, Interval


@dataclass(frozen=True)
class Injection:
    """One injected fault, from `t` to `end` in seconds from the answer."""

    spec: str  # as `--fault` takes it
    t: float
    end: float
    side: Side | None = None  # the sender of what it struck; None if it spoils both directions
    target: str = ""  # such as "the answerer's MCF", if it was placed by protocol position

    @property
    def place(self) -> str:
        if self.target:
            return f"struck {self.target} at {self.t:.1f} s"
        if self.end < math.inf:
            return f"lasted from {self.t:.1f} to {self.end:.1f} s"
        return f"lasted from {self.t:.1f} s on" if self.t else "lasted for the whole call"


def timed_injections(faults: Faults) -> Iterator[Injection]:
    """The faults of a line that are not placed by protocol position."""

    def text(interval: Interval) -> str:
        return f"{interval.start:g}+{interval.seconds:g}"

    lasting = {"ber": faults.ber, "delay": faults.delay}
    yield from (Injection(f"{kind}:{n:g}", 0, math.inf) for kind, n in lasting.items() if n)
    if faults.echo is not None:
        yield Injection(f"echo:{faults.echo:g}", 0, math.inf)
    if faults.random_bursts:
        yield Injection(f"bursts:{text(faults.random_bursts)}", 0, math.inf)
    yield from (Injection(f"burst:{text(b)}", b.start, b.end) for b in faults.bursts)
    for drop in faults.drops:
        spec = f"drop:{text(drop)}" if drop.end < math.inf else f"cut:{drop.start:g}"
        yield Injection(spec, drop.start, drop.end)
