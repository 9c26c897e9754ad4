"""Finding the protocol positions at which faults were placed."""

from __future__ import annotations

import re
from collections.abc import Callable

from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import frame_name
from faxemu.t30.signals import Side
from firmware_sim.faults import FaultTrigger

# In line order: a flag, address and control with their two stuffed zeros, FCD or RCP, and
# enough bits to hold a frame number.
ECM_HEADER = re.compile("01111110" + "111110111110000000" + "0110000([01])([01]{16})")
ECM_HEADER_BITS = 50
ABORT = 0x7F  # seven ones make an HDLC receiver throw the frame away


def frame_targets(octets: bytes, carrier: Carrier) -> tuple[str, ...]:
    """The names by which a fault can be aimed at a frame."""
    name = frame_name(octets)
    if carrier.is_control:
        return name, "FRAME"
    return (name, f"FCD{octets[3]}") if name == "FCD" and len(octets) > 3 else (name,)


class TriggerCounter:
    """Counts the turns of each target through one call."""

    def __init__(self, triggers: tuple[FaultTrigger, ...]) -> None:
        self._triggers = triggers
        self._turns = [0] * len(triggers)
        self.on_hit: Callable[[FaultTrigger, Side, str], None] = lambda trigger, side, name: None
        self.aim_at_ecm = any(trigger.target.startswith(("FCD", "RCP")) for trigger in triggers)

    def on(self, side: Side, *targets: str) -> FaultTrigger | None:
        """Count something that `side` sends and that goes by these names. The first hit wins."""
        hit = None
        for index, trigger in enumerate(self._triggers):
            if trigger.target in targets and trigger.side in (None, side):
                self._turns[index] += 1
                if hit is None and trigger.first <= self._turns[index] <= trigger.last:
                    hit = trigger
                    self.on_hit(trigger, side, targets[-1] if targets[0] == "FCD" else targets[0])
        return hit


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
            trigger = self._triggers.on(self._side, *_names(header))
            if trigger is None:
                continue
            position = header.end() - len(self._tail) - 1
            if trigger.action == "damage":
                value ^= 1 << position
            elif trigger.action == "lose":
                ones |= ABORT << position
            else:
                interrupt(trigger, position)
        self._tail = bits[1 - ECM_HEADER_BITS :]
        self._ones_owed = ones >> size
        return ((value | ones) & ((1 << size) - 1)).to_bytes(len(data), "little")


def _names(header: re.Match[str]) -> tuple[str, ...]:
    if header[1] == "1":
        return ("RCP",)
    number = header[2].replace("111110", "11111")[:8]
    return "FCD", f"FCD{int(number[::-1], 2)}"
