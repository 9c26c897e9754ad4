"""Phase 2 of a half-duplex start-up (12.2), and the ways back into it (12.3.3, 12.4.3.1 and 12.7).

The modems exchange INFO0, the source probes the line, and the recipient says in INFOh how it wants
the primary channel. The standard tells this twice, for either modem as the source; here "the tone"
is A or B as the case may be, and clauses are cited from 12.2.1.
"""

from collections.abc import Callable
from contextlib import closing

import numpy as np

from faxemu.dsp.buffer import SLICE, SampleBuffer
from faxemu.dsp.levels import RATE, Samples
from faxemu.dsp.v34 import dpsk
from faxemu.dsp.v34.dpsk import AFTER_REVERSAL, Modulator600, Narrowband
from faxemu.dsp.v34.info import BIT_RATES, Info0, InfoH
from faxemu.dsp.v34.line import Line, Steps
from faxemu.dsp.v34.parameters import SymbolRate
from faxemu.dsp.v34.probing import (
    L1_GAIN,
    L1_SECONDS,
    MEASURED,
    Probe,
    is_probing,
    probe_samples,
)

# In seconds:
_LONGEST = 12.0  # The standard's recoveries have no end.
_BEFORE_RETRAIN = 0.07
_BEFORE_REVERSAL = 0.07  # at least 50 ms
_TURNAROUND = 0.04
_BEFORE_INFOH = 0.025
_RECIPIENT_WAIT, _SOURCE_WAIT = 2.0, 2.7
_AHEAD = 0.04  # by which a repeated INFO0 is queued, so that no tone comes between
_LOOK_BACK = 0.12  # for the whole of INFO0 or INFOh

_PIECE = 3  # symbols of a tone that are made at a time
_PROBING_SLICES = 3
_MEASURED_FROM = (0.0, 0.14, 0.28)  # seconds into L2, of which a recipient may take 500 ms
_TRN_STEPS, _LONGEST_TRN_STEPS = 10, 40
_WIDEST = (SymbolRate.S3429, SymbolRate.S3429, SymbolRate.S3000, SymbolRate.S2400)  # by failures


class _FarEnd:
    """What the other modem has sent in its narrow band since this was made."""

    def __init__(self, heard: SampleBuffer, is_caller: bool) -> None:
        self.has_tone = False
        self.reversal: float | None = None  # when, in the sound heard
        self.info0: Info0 | None = None
        self.infoh: InfoH | None = None
        self._heard, self._is_caller = heard, is_caller
        self._position = heard.end
        self._last_reversal = self._last_info = heard.end / RATE - _LOOK_BACK

    def forget(self) -> None:
        self.reversal = self.info0 = self.infoh = None

    def listen(self) -> None:
        if self._heard.end == self._position:
            return
        start, self._position = self._position - round(_LOOK_BACK * RATE), self._heard.end
        band = Narrowband(self._heard, self._is_caller, start, self._position)
        self.has_tone = band.ends_in_tone()
        for t in band.reversals():
            if t > self._last_reversal + AFTER_REVERSAL:
                self.reversal = self._last_reversal = t
        for t, _, info in band.infos():
            if t > self._last_info + AFTER_REVERSAL:
                self._last_info = t
                if isinstance(info, Info0):
                    self.info0 = info
                elif isinstance(info, InfoH):
                    self.infoh = info


class _Sender:
    """Our own narrow signal. Each part joins the last, until `stop`."""

    def __init__(self, line: Line, is_caller: bool, level: float) -> None:
        self._line, self._is_caller, self._level = line, is_caller, level
        self._modulator: Modulator600 | None = None
        self._sign = 1.0

    def info(self, info: Info0 | InfoH) -> None:
        opening = b"" if self._modulator else b"\0"  # a point for the first bit to differ from
        self._line.send(self._modulate(opening + info.bits()))

    def tone(self, seconds: float) -> None:
        """At least that much, and then for as long as nothing else is sent."""
        self._line.send(self._modulate(bytes(max(round(seconds * dpsk.BAUD), 0))))
        self._line.keep_sending(lambda: self._modulate(bytes(_PIECE)))

    def reverse_and_stop(self) -> None:
        self._sign *= -1
        self.tone(AFTER_REVERSAL)
        self.stop()

    def stop(self) -> None:
        if self._modulator:
            self._line.send(self._modulator.finish())
        self._modulator = None

    def _modulate(self, bits: bytes) -> Samples:
        self._modulator = self._modulator or Modulator600(self._is_caller, self._level)
        points = self._sign * dpsk.differential(bits)
        self._sign = points[-1] if bits else self._sign
        return self._modulator.modulate(points)


class Phase2:
    """Each procedure gives the INFOh that is to hold, or None if the far end did not follow.

    The source returns as it hears INFOh, and the recipient as it sends it. Each has then queued
    the last of its sound.
    """

    def __init__(
        self,
        line: Line,
        is_caller: bool,
        is_source: bool,
        level: float,
        fastest: int = BIT_RATES[-1],
    ) -> None:
        self.far_info0: Info0 | None = None
        self.probe: Probe | None = None  # as the recipient measured it
        self._line, self._level, self._fastest = line, level, fastest
        self._is_caller, self._is_source = is_caller, is_source
        self._sender = _Sender(line, is_caller, level)
        self._far = _FarEnd(line.heard, not is_caller)
        self._failed_trainings = 0  # since the last probing

    def run(self) -> Steps[InfoH | None]:
        """After the silence that ends phase 1."""
        return self._bounded(self._start())

    def retrain(self) -> Steps[InfoH | None]:
        """Probe the line anew, whichever end wanted that (12.7)."""
        self._line.send_silence(_BEFORE_RETRAIN)
        return self._bounded(self._from_tones())

    def repeat_infoh(self) -> Steps[InfoH | None]:
        """After a training that the recipient missed or could not use (12.3.3 and 12.4.3.1)."""
        self._failed_trainings += 1
        return self._bounded(self._as_source() if self._is_source else self._send_infoh())

    def _bounded(self, procedure: Steps[InfoH]) -> Steps[InfoH | None]:
        """Run a procedure, listening before each of its steps."""
        self._far = _FarEnd(self._line.heard, not self._is_caller)
        self._sender = _Sender(self._line, self._is_caller, self._level)
        until = self._line.now + _LONGEST
        with closing(procedure):
            while self._line.now < until:
                self._far.listen()
                try:
                    next(procedure)
                except StopIteration as end:
                    infoh: InfoH = end.value
                    return infoh
                yield
        self._line.cut()
        return None

    def _wait(self, condition: Callable[[], object], seconds: float = _LONGEST) -> Steps[bool]:
        return self._line.wait(condition, self._line.now + seconds)

    def _start(self) -> Steps[InfoH]:
        far = self._far
        self._sender.info(Info0())
        self._sender.tone(0)
        yield from self._wait(lambda: far.info0 or far.has_tone)
        if far.info0:
            self.far_info0, far.info0 = far.info0, None
        else:
            yield from self._repeat_info0()
        return (yield from self._from_tones())

    def _from_tones(self) -> Steps[InfoH]:
        return self._as_source() if self._is_source else self._as_recipient()

    def _lacks_our_info0(self) -> bool:
        """Whether the far end is repeating its INFO0 because it missed ours."""
        return bool(self._far.info0 and not self._far.info0.acknowledge)

    def _repeat_info0(self) -> Steps[None]:
        """Until each end has the other's (12.2.1.3.1 and 12.2.1.4.1)."""
        far, line = self._far, self._line
        while True:
            self.far_info0 = far.info0 or self.far_info0
            self._sender.info(Info0(acknowledge=self.far_info0 is not None))
            self._sender.tone(0)
            yield from line.wait_until(line.sent_until - _AHEAD)
            if far.info0 and (far.info0.acknowledge or far.has_tone):
                self.far_info0 = far.info0
                far.forget()
                return

    def _as_source(self) -> Steps[InfoH]:
        """12.2.1.1.3 and 12.2.1.1.4. The tone goes on in every recovery (12.2.1.3.2 to 4)."""
        far = self._far
        while True:
            self._sender.tone(0)
            yield from self._wait(lambda: far.infoh or far.reversal or self._lacks_our_info0())
            if far.infoh:
                self._sender.stop()
                return far.infoh
            if far.reversal:
                yield from self._probe(far.reversal)
            else:
                yield from self._repeat_info0()

    def _probe(self, reversal: float) -> Steps[None]:
        far, line = self._far, self._line
        due = line.now - (line.heard.end / RATE - reversal) + _TURNAROUND
        self._sender.tone(due - line.sent_until - dpsk.DELAY)
        self._sender.reverse_and_stop()
        l1, l2 = probe_samples(self._level + L1_GAIN), probe_samples(self._level)
        line.send(np.tile(l1, round(L1_SECONDS * RATE / len(l1))))
        line.keep_sending(lambda: l2)
        far.forget()
        yield from line.wait_until(line.sent_until)
        yield from line.wait(lambda: far.has_tone or far.info0, due + _SOURCE_WAIT)

    def _as_recipient(self) -> Steps[InfoH]:
        """12.2.1.2.3 to 12.2.1.2.5, and 12.2.1.4.2 if no probing comes."""
        far, line = self._far, self._line
        self._sender.tone(0)
        while True:
            yield from self._wait(lambda: far.has_tone or self._lacks_our_info0())
            if not self._lacks_our_info0():
                self._sender.tone(_BEFORE_REVERSAL)
                self._sender.reverse_and_stop()
                # Probing is surer to be heard than the 10 ms of reversed tone that announce it.
                yield from line.wait(
                    lambda: self._hears_probing() or self._lacks_our_info0(),
                    line.sent_until + _RECIPIENT_WAIT,
                )
            if self._lacks_our_info0():
                yield from self._repeat_info0()
            elif self._hears_probing():
                yield from self._measure()
                return (yield from self._send_infoh())

    def _hears_probing(self) -> bool:
        heard = self._line.heard
        return bool(is_probing(heard.spectra(heard.slices - _PROBING_SLICES, heard.slices)).all())

    def _measure(self) -> Steps[None]:
        """Keep the best stretch of L2, since a lost packet or our own echo may spoil one."""
        heard = self._line.heard
        l2 = heard.end - SLICE + round(L1_SECONDS * RATE)
        probes: list[Probe] = []
        for seconds in _MEASURED_FROM:
            start = l2 + round(seconds * RATE)
            while heard.end < start + MEASURED:
                yield
            probes.append(Probe.measure(heard.samples(start, start + MEASURED)))
            self.probe, self._failed_trainings = max(probes, key=lambda probe: probe.snr), 0
            if self.probe.bit_rate(self._infoh().band) >= self._highest_rate():
                return

    def _send_infoh(self) -> Steps[InfoH]:
        """12.2.1.2.6. It goes even if the source's tone is not heard (12.2.1.4.3)."""
        self._sender.tone(_BEFORE_REVERSAL - _BEFORE_INFOH)
        yield from self._wait(lambda: self._far.has_tone, _RECIPIENT_WAIT)
        infoh = self._infoh()
        self._sender.tone(_BEFORE_INFOH)
        self._sender.info(infoh)
        self._sender.stop()
        return infoh

    def _highest_rate(self) -> int:
        assert self.far_info0
        return min(self._fastest, self.far_info0.highest_bit_rate)

    def _infoh(self) -> InfoH:
        """After a failed training the next is longer, and after two the band is narrower."""
        assert self.probe and self.far_info0
        failed = self._failed_trainings
        widest = _WIDEST[min(failed, len(_WIDEST) - 1)]
        band = self.probe.best_band(self.far_info0, self._highest_rate(), widest)
        steps = min(_TRN_STEPS << failed, _LONGEST_TRN_STEPS)
        return InfoH(
            band.power_reduction, steps, band.high_carrier, band.pre_emphasis, band.symbol_rate
        )
