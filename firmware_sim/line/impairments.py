"""What faults do to frames and bits, on any line: seeded noise, and faults aimed at a signal.

The same bits are hit however the data is cut into pieces.
"""

from __future__ import annotations

import math
import random
import re
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial

from faxemu.clock import Clock, Timer
from faxemu.findings import Side
from faxemu.modem.hdlc import fcs
from faxemu.t30 import timers
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import Fcf, Frame
from firmware_sim.faults import FaultKind, Faults, FaultTrigger, Injection, Interval, Target

DROP_SECONDS = 0.2  # the length of a `drop` that is aimed at a signal
MID_PAGE_SECONDS = 1.0  # how far into a page a drop or a cut falls
BURST_ERROR_RATE = 0.5
SPOILED_ERROR_RATE = 0.01  # about one error in each row of a page, and in every ECM frame

# In line order: a flag, address and control with their two stuffed zeros, FCD or RCP, and
# enough bits to hold a frame number.
ECM_HEADER = re.compile("01111110" + "111110111110000000" + "0110000([01])([01]{16})")
ECM_HEADER_BITS = 50
ABORT = 0x7F  # seven ones make an HDLC receiver throw the frame away


class BitErrors:
    """Independent errors at a rate that may change from one stretch of bits to the next."""

    def __init__(self, seed: str) -> None:
        self._random = random.Random(seed)
        self._credit = self._random.expovariate(1)  # expected errors that pass before the next

    def apply(self, data: bytearray, rate: float, first: int, last: int) -> None:
        """Damage bits `first` up to `last`."""
        hazard = -math.log1p(-rate)
        while hazard * (last - first) > self._credit:
            first = min(first + int(self._credit / hazard), last - 1)
            data[first >> 3] ^= 1 << (first & 7)
            first += 1
            self._credit = self._random.expovariate(1)
        self._credit -= hazard * (last - first)


class Noise:
    """The noise in one direction of one call. Times are from the answer and must not go back."""

    def __init__(self, faults: Faults, seed: str) -> None:
        self._faults = faults
        self._steady = BitErrors(f"{seed} steady")
        self._heavy = BitErrors(f"{seed} heavy")
        self._random = random.Random(f"{seed} bursts")
        self._random_bursts = deque([Interval(0, 0)])
        self._is_clean = not (faults.ber or faults.bursts or faults.random_bursts)

    def damage(self, data: bytes, carrier: Carrier, start: float, spoiled: bool = False) -> bytes:
        if self._is_clean and not spoiled:
            return data
        damaged, bits, speed = bytearray(data), 8 * len(data), carrier.bit_rate
        self._steady.apply(damaged, self._faults.error_rate(carrier), 0, bits)
        if spoiled:
            self._heavy.apply(damaged, SPOILED_ERROR_RATE, 0, bits)
        for burst in self.bursts(start, start + bits / speed):
            first, last = (round((t - start) * speed) for t in (burst.start, burst.end))
            self._heavy.apply(damaged, BURST_ERROR_RATE, max(first, 0), min(last, bits))
        return bytes(damaged)

    def bursts(self, start: float, end: float) -> Iterator[Interval]:
        """The bursts that overlap a stretch of the call."""
        if pattern := self._faults.random_bursts:
            drawn = self._random_bursts
            while drawn[-1].start < end:
                gap = self._random.expovariate(1 / pattern.start)
                drawn.append(Interval(drawn[-1].end + gap, pattern.seconds))
                while drawn[0].end < start and len(drawn) > 1:
                    drawn.popleft()
        for burst in (*self._faults.bursts, *self._random_bursts):
            if burst.start < end and start < burst.end:
                yield burst


class TriggerCounter:
    """Counts the signals of one call, and finds those that a fault is aimed at."""

    def __init__(self, triggers: tuple[FaultTrigger, ...], now: Callable[[], float]) -> None:
        self.on_injection: Callable[[Injection], None] = lambda injection: None
        self.aim_at_ecm = any(trigger.target in (Fcf.FCD, Fcf.RCP) for trigger in triggers)
        self._triggers = triggers
        self._turns = [0] * len(triggers)
        self._now = now

    def on(
        self, side: Side, *names: Target | Fcf, number: int | None = None
    ) -> FaultTrigger | None:
        """Count a signal that goes by these names, its own first. The first fault to hit wins."""
        hit = None
        for index, trigger in enumerate(self._triggers):
            is_target = trigger.target in names and trigger.frame_number in (None, number)
            if is_target and trigger.side in (None, side):
                self._turns[index] += 1
                if hit is None and trigger.first <= self._turns[index] <= trigger.last:
                    hit = trigger
                    self._report(trigger, side, names[0], number)
        return hit

    def on_frame(self, side: Side, frame: Frame | None, carrier: Carrier) -> FaultTrigger | None:
        names = [frame.fcf] if frame and isinstance(frame.fcf, Fcf) else []
        if carrier.is_control:
            return self.on(side, *names, Target.FRAME)
        number = frame.fif[0] if frame and frame.fcf is Fcf.FCD and frame.fif else None
        return self.on(side, *names, number=number)

    def _report(
        self, hit: FaultTrigger, side: Side, name: Target | Fcf, number: int | None
    ) -> None:
        t, label = self._now(), name.label if isinstance(name, Fcf) else name
        injection = Injection(
            hit.kind,
            hit.spec,
            t,
            end=math.inf if hit.kind is FaultKind.CUT else t,
            side=None if hit.kind.silences_line else side,
            target=f"the {side}'s {label}{'' if number is None else number}",
            hits_image=name in (Target.PAGE, Fcf.FCD),
        )
        self.on_injection(injection)


class EcmFaultInjector:
    """Injects faults into single frames in the bit stream of one fast carrier."""

    def __init__(self, triggers: TriggerCounter, side: Side) -> None:
        self._triggers = triggers
        self._side = side
        self._tail = ""
        self._ones_owed = 0

    def apply(self, data: bytes, interrupt: Callable[[FaultTrigger, int], None]) -> bytes:
        """`interrupt` gets each drop or cut, and the bit of `data` at which it falls."""
        size, value = 8 * len(data), int.from_bytes(data, "little")
        bits = self._tail + f"{value:0{size}b}"[::-1]
        ones = self._ones_owed
        for header in ECM_HEADER.finditer(bits):
            if header[1] == "1":
                trigger = self._triggers.on(self._side, Fcf.RCP)
            else:
                number = int(header[2].replace("111110", "11111")[:8][::-1], 2)  # unstuffed
                trigger = self._triggers.on(self._side, Fcf.FCD, number=number)
            if trigger is None:
                continue
            position = header.end() - len(self._tail) - 1
            if trigger.kind is FaultKind.DAMAGE:
                value ^= 1 << position
            elif trigger.kind is FaultKind.LOSE:
                ones |= ABORT << position
            else:
                interrupt(trigger, position)
        self._tail = bits[1 - ECM_HEADER_BITS :]
        self._ones_owed = ones >> size
        return ((value | ones) & ((1 << size) - 1)).to_bytes(len(data), "little")


class CallFaults(ABC):
    """The faults of one call. Times are seconds from the answer, at the end that is sending."""

    def __init__(self, clock: Clock, faults: Faults, serial: int) -> None:
        self.clock = clock
        self.faults = faults
        self.noise = {side: Noise(faults, f"{faults.seed} {serial} {side}") for side in Side}
        self.triggers = TriggerCounter(faults.triggers, lambda: self.seconds)
        self.tcf_due: Side | None = None  # whose last frame was a DCS
        self._timed_reports: list[Timer] = []

    def report_to(self, handler: Callable[[Injection], None]) -> None:
        """From the answer, which is now, tell it of each fault as that happens or begins."""
        self.triggers.on_injection = handler
        timed = self.faults.timed_injections()
        self._timed_reports = [self.clock.after(each.t, partial(handler, each)) for each in timed]

    def stop_reporting(self) -> None:
        for timer in self._timed_reports:
            timer.cancel()

    @property
    @abstractmethod
    def seconds(self) -> float: ...

    @abstractmethod
    def silence(self, interval: Interval) -> None:
        """Have the line carry nothing, in either direction."""

    def silence_for(self, trigger: FaultTrigger, start: float) -> None:
        """Carry out a `drop` or a `cut`."""
        self.silence(Interval(start, math.inf if trigger.kind is FaultKind.CUT else DROP_SECONDS))

    def spoil_frame(
        self,
        side: Side,
        octets: bytes,
        carrier: Carrier,
        during: tuple[float, float],
        *,
        spoiled: bool = False,
    ) -> tuple[bytes, bool] | None:
        """A whole frame as it arrives, with its FCS and whether that is right. None if lost."""
        frame = Frame.parse(octets)
        self.tcf_due = side if frame and frame.fcf is Fcf.DCS and carrier is Carrier.V21 else None
        trigger = self.triggers.on_frame(side, frame, carrier)
        if trigger and trigger.kind is FaultKind.LOSE:
            return None
        if trigger and trigger.kind.silences_line:
            self.silence_for(trigger, sum(during) / 2)
        if trigger and trigger.replacement and len(octets) > 2:
            octets = octets[:2] + bytes([trigger.replacement | octets[2] & 1])
        sent = octets + fcs(octets)
        heard = bytearray(self.noise[side].damage(sent, carrier, during[0], spoiled))
        if trigger and trigger.kind is FaultKind.DAMAGE:
            heard[3 if len(heard) > 3 else -1] ^= 0x04  # after the FCF, so it keeps its name
        return bytes(heard), heard == sent


class FastCarrierFaults:
    """The faults of one fast carrier, whose training takes from `start` until `trained`."""

    def __init__(
        self, call: CallFaults, side: Side, carrier: Carrier, start: float, trained: float
    ) -> None:
        self.target = Target.TCF if call.tcf_due is side else Target.PAGE
        self.is_trainable = not any(call.noise[side].bursts(start, trained))
        self.is_lost = self.is_spoiled = False
        self._call, self._side, self._carrier = call, side, carrier
        self._ecm = EcmFaultInjector(call.triggers, side) if call.triggers.aim_at_ecm else None
        call.tcf_due = None
        trigger = call.triggers.on(side, self.target, Target.TRAINING)
        if trigger is None:
            return
        in_training = trigger.target is Target.TRAINING
        if trigger.kind.silences_line:
            after = timers.TCF / 2 if self.target is Target.TCF else MID_PAGE_SECONDS
            call.silence_for(trigger, (start + trained) / 2 if in_training else trained + after)
        elif in_training:
            self.is_trainable = False
        elif trigger.kind is FaultKind.DAMAGE:
            self.is_spoiled = True
        else:
            self.is_lost = True

    def spoil(self, data: bytes, start: float) -> bytes:
        """Its next octets as they arrive."""
        call, speed = self._call, self._carrier.bit_rate
        if self._ecm:
            data = self._ecm.apply(
                data, lambda hit, bit: call.silence_for(hit, start + bit / speed)
            )
        return call.noise[self._side].damage(data, self._carrier, start, self.is_spoiled)
