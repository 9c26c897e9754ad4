"""What a line's faults do to V.34 on a SIP call. As on V.21, they are all applied at one end."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from faxemu.dsp.events import FrameReceived
from faxemu.dsp.levels import RATE, Samples
from faxemu.dsp.v34.events import ControlUp, Event, NotV34, PrimaryUp, V8Begun
from faxemu.dsp.v34.line import Phase
from faxemu.dsp.v34.modem import HalfDuplexModem
from faxemu.findings import Side
from faxemu.modem.hdlc import frame_seconds
from faxemu.t30 import timers
from faxemu.t30.carriers import CONTROL_RATES, PRIMARY_RATES, Carrier
from faxemu.t30.signals import CarrierSignal, FrameSignal, Signal, ToneSignal
from firmware_sim.faults import Interval, Target
from firmware_sim.line.v34 import BlockFaults, fastest_usable
from firmware_sim.sip.signal_faults import FaultyPath


class FaultyModem(HalfDuplexModem):
    """Spoils our frames before they are modulated, and the peer's once they have been read.

    Bit errors are not in the sound, so it keeps to a rate that bears them.
    """

    def __init__(self, call: FaultyPath, *, fastest: int, **settings: Any) -> None:
        allowed = [carrier for rate, carrier in PRIMARY_RATES.items() if rate <= fastest]
        super().__init__(fastest=fastest_usable(allowed, call.faults).bit_rate, **settings)
        self._call = call
        self._is_cut_off = call.triggers.on(Side.ANSWERER, Target.ANSAM) is not None
        sends_ansam = call.side is Side.ANSWERER and not self._is_cut_off
        self._ansam_began = call.seconds if sends_ansam else None  # until it has been recorded
        self._has_left_v8 = self._is_connected = False
        self._primary, self._control_carrier = Carrier.V34_2400, Carrier.V34_CONTROL_1200
        self._burst: BlockFaults | None = None  # while the primary channel is up
        self._sending_until = self._heard = 0.0

    def read(self, count: int) -> Samples:
        samples = super().read(count)
        if not self._has_left_v8 and self._end.phase is not Phase.V8:
            self._has_left_v8 = True
            if self._call.triggers.on(self._source, Target.STARTUP):
                self._call.silence(Interval(self._call.seconds, math.inf))
        return np.zeros(count) if self._is_cut_off else samples

    def feed(self, samples: Samples, lost: bool = False) -> None:
        self._heard += len(samples) / RATE
        super().feed(np.zeros(len(samples)) if self._is_cut_off else samples, lost)

    def send_frame(self, octets: bytes, good: bool = True) -> None:
        start = max(self._call.seconds, self._sending_until)
        self._sending_until = start + frame_seconds(octets, self._carrier.bit_rate)
        if arriving := self._spoil(self._call.side, octets, good, start, self._sending_until):
            super().send_frame(*arriving)

    def take_events(self) -> list[Event]:
        return [each for event in super().take_events() if (each := self._follow(event))]

    @property
    def _source(self) -> Side:
        return self._call.side if self.is_source else self._call.side.other

    @property
    def _carrier(self) -> Carrier:
        return self._primary if self._burst else self._control_carrier

    def _follow(self, event: Event) -> Event | None:
        """None for a frame that is lost."""
        call, now = self._call, self._call.seconds
        match event:
            case V8Begun() | NotV34() if self._ansam_began is not None:
                self._tap(ToneSignal(self._ansam_began, now, call.side, "ANSam"))
                self._ansam_began = None
            case ControlUp():
                if self._burst:
                    self._tap(CarrierSignal(self._burst.start, now, self._source, self._primary))
                self._burst, self._sending_until = None, now
                self._primary = PRIMARY_RATES[event.primary_rate]
                self._control_carrier = CONTROL_RATES[event.control_rate]
                if not self._is_connected:  # A capture gets its rate from the training.
                    self._is_connected = True
                    self._tap(CarrierSignal(now, now, self._source, self._primary))
            case PrimaryUp():
                self._burst = BlockFaults(call, self._source)
                self._sending_until = now + timers.FAST_PREAMBLE
                call.on_page()
            case FrameReceived():
                start, end = (now - self._heard + t for t in (event.t, event.end))
                arriving = self._spoil(call.side.other, event.octets, event.good, start, end)
                return arriving and replace(event, octets=arriving[0], good=arriving[1])
        return event

    def _spoil(
        self, side: Side, octets: bytes, good: bool, start: float, end: float
    ) -> tuple[bytes, bool] | None:
        call, burst, carrier = self._call, self._burst, self._carrier
        if burst and not burst.is_trained:
            return None
        if good:
            is_spoiled = burst is not None and burst.is_spoiled
            arriving = call.spoil_frame(side, octets, carrier, (start, end), spoiled=is_spoiled)
            if arriving is None:
                return None
            octets, good = arriving[0][:-2], arriving[1]
        if call.is_silent(start, end):  # The peer's frame was read before its silence was made.
            return (octets, False) if side is call.side else None
        self._tap(FrameSignal(start, end, side, octets, good, carrier))
        return octets, good

    def _tap(self, signal: Signal) -> None:
        if self._call.tap:
            self._call.tap(signal)
