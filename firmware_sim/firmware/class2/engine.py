"""Runs T.30 procedures on the line, through a Class 1 modem that the computer never sees."""

from __future__ import annotations

from collections.abc import Callable

from faxemu.modem.at_channel import AtChannel
from faxemu.t30.result import Outcome
from faxemu.t30.signals import Side
from faxemu.t30.trace import Trace
from faxemu.t30.transceiver import Steps
from firmware_sim.clock import Alarm
from firmware_sim.firmware.basics import basic_commands
from firmware_sim.firmware.class1 import Class1
from firmware_sim.firmware.modem import VirtualModem
from firmware_sim.memory_link import MemoryLink
from firmware_sim.models import Model


class T30Engine:
    """When the procedure returns, the line is hung up and `on_done` is called."""

    def __init__(self, outer: VirtualModem, side: Side) -> None:
        self.at = AtChannel(Trace(side))
        self._clock = outer.clock
        self._alarm = Alarm(outer.clock)
        self._on_done: Callable[[], None] = lambda: None
        pump = _data_pump(outer)
        pump.on_change = lambda: self._alarm.after(0, self._run)
        self._link = MemoryLink(self.at, pump)

    def start(self, steps: Steps[None], on_done: Callable[[], None]) -> None:
        self.at.steps, self._on_done = steps, on_done
        self._run()

    def wake(self) -> None:
        """Something has happened that the procedure may be waiting for."""
        self._alarm.after(0, self._run)
        self.at.deadline = self._clock.now

    def interrupt(self) -> None:
        self.at.stop(Outcome.INTERRUPTED, "the computer aborted the call")
        self.wake()

    def stop(self) -> None:
        if not self._link.is_closed:
            self._link.close()
        self._alarm.cancel()

    def wait(self, is_ready: Callable[[], object], seconds: float) -> Steps[bool]:
        until = self.at.now + seconds
        while not is_ready() and self.at.now < until:
            yield until
        return bool(is_ready())

    def _run(self) -> None:
        if self._link.is_closed:
            return
        self._link.pump()
        self._alarm.cancel()
        if self.at.done:
            self._on_done()


def _data_pump(outer: VirtualModem) -> VirtualModem:
    """It fills with zeros when it runs dry. RING stays with the outer modem."""
    model = Model(
        modulations=outer.model.modulations,
        answer_silence_ms=outer.model.answer_silence_ms,
        deaf_to=outer.model.deaf_to,
        underrun="pad",
    )
    on_ring = outer.line.on_ring
    pump = VirtualModem(outer.line, model, basic_commands, {"1": Class1})
    outer.line.on_ring = on_ring
    pump.settings |= {"E": (0,), "S7": outer.settings["S7"], "X": outer.settings["X"]}
    pump.select_class("1")
    return pump
