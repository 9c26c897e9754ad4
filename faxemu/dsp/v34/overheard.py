"""Phase 2 of a start-up in a recording, duplex or half: INFO, tones A and B, and line probing.

The two modems are told apart by their carriers, so they may share a channel.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from faxemu.dsp.buffer import HOP, SLICE, SLICES_PER_SECOND, SampleBuffer, runs, smoothed
from faxemu.dsp.heard import Sound
from faxemu.dsp.levels import RATE
from faxemu.dsp.v34.dpsk import AFTER_REVERSAL, Info, Narrowband
from faxemu.dsp.v34.probing import L1_SECONDS, MEASURED, Probe, is_probing

# In seconds:
_MARGIN = 0.25  # around each second: more than the longest INFO
_SHORTEST_TONE = 0.045  # It lasts 50 ms or more. Sh and V.27ter's training pass for 40 ms of it.
_LONGEST_BREAK = 0.015  # in a tone, at a reversal
_IN_STEP = 0.02  # of probing with the end of the tone before it

_ALIKE = 10  # dB; an echo is weaker by more
_LONGEST_PROBING = 280  # slices
_HOLE = 9  # slices over which lost packets in probing are bridged
_LEAST_HEARD = 0.3  # of those slices
_WIDER_START, _WIDER_END = 2.5, 0.5  # slices by which that bridging widens probing


@dataclass(frozen=True, slots=True)
class InfoHeard(Sound):
    """An INFO sequence whose CRC is good."""

    is_caller: bool
    info: Info


@dataclass(frozen=True, slots=True)
class RangingTone(Sound):
    """The caller's tone B or the answerer's tone A, with the times of its phase reversals."""

    is_caller: bool
    reversals: tuple[float, ...] = ()


@dataclass(frozen=True, slots=True)
class Probing(Sound):
    """L1 and L2, with the level of L2. Its sender is known by the reversal that came before."""

    is_caller: bool | None
    probe: Probe


class StartUpReceiver:
    """One of a `Listener`'s receivers. Other modems have such tones too: they count after INFO."""

    def __init__(self, buffer: SampleBuffer) -> None:
        self.position = 0
        self._buffer = buffer
        self._tones: dict[bool, RangingTone] = {}  # that may go on, by whether the caller's
        self._reversals: dict[bool, list[float]] = {}  # of late
        self._has_info = False

    def step(self) -> list[Sound]:
        heard = [*self._narrow_signals(True), *self._narrow_signals(False), *self._probings()]
        self.position += RATE
        return heard

    def _narrow_signals(self, is_caller: bool) -> Iterator[Sound]:
        margin = round(_MARGIN * RATE)
        band = Narrowband(
            self._buffer, is_caller, self.position - margin, self.position + RATE + margin
        )
        start, stop = self.position / RATE, self.position / RATE + 1
        infos = band.infos()
        self._has_info |= bool(infos)
        for t, end, info in infos:
            if start <= t < stop:
                yield InfoHeard(t, end, band.level(t, end), is_caller, info)
        if not self._has_info:
            return
        self._reversals[is_caller] = reversals = band.reversals()
        for t, end in band.tones():
            t = max([t, *(last for first, last, _ in infos if first < t < last)])
            if t < min(end - _LONGEST_BREAK, stop) and end > start:
                turns = tuple(turn for turn in reversals if abs(turn - end) < _LONGEST_BREAK)
                end = turns[0] + AFTER_REVERSAL if turns else end
                yield from self._extend(RangingTone(t, end, band.level(t, end), is_caller, turns))
        if is_caller in self._tones and self._tones[is_caller].end < stop - _LONGEST_BREAK:
            yield from self._close(is_caller)

    def _extend(self, piece: RangingTone) -> Iterator[Sound]:
        """Join what a reversal or the end of a second has split, but not a tone and its echo."""
        tone = self._tones.get(piece.is_caller)
        if tone and piece.t < tone.end + _LONGEST_BREAK and abs(piece.level - tone.level) < _ALIKE:
            last = max(tone.reversals, default=0.0)
            reversals = tone.reversals + tuple(t for t in piece.reversals if t > last + _IN_STEP)
            piece = replace(tone, end=max(piece.end, tone.end), reversals=reversals)
        else:
            yield from self._close(piece.is_caller)
        self._tones[piece.is_caller] = piece

    def _close(self, is_caller: bool) -> Iterator[Sound]:
        tone = self._tones.pop(is_caller, None)
        if tone and (tone.reversals or (tone.end,))[0] - tone.t >= _SHORTEST_TONE:
            yield tone

    def _probings(self) -> Iterator[Probing]:
        """Those that begin in this second."""
        first = self.position // HOP - _HOLE
        spectra = self._buffer.spectra(first, first + SLICES_PER_SECOND + _LONGEST_PROBING)
        if not is_probing(spectra[: SLICES_PER_SECOND + 2 * _HOLE]).any():
            return
        shares = smoothed(is_probing(spectra).astype(np.float64), _HOLE)
        for start, stop in runs(shares > _LEAST_HEARD):
            t, end = (first + start + _WIDER_START) * HOP, (first + stop - _WIDER_END) * HOP
            l2 = round(t + L1_SECONDS * RATE) + SLICE // 2
            places = range(l2, round(end) - SLICE // 2 - MEASURED, MEASURED // 2)
            if _HOLE <= start < _HOLE + SLICES_PER_SECOND and places:
                probes = (Probe.measure(self._buffer.samples(n, n + MEASURED)) for n in places)
                probe = max(probes, key=lambda probe: probe.snr)
                yield Probing(t / RATE, end / RATE, probe.level, self._sender_at(t / RATE), probe)

    def _sender_at(self, t: float) -> bool | None:
        for is_caller, reversals in self._reversals.items():
            if any(abs(t - AFTER_REVERSAL - turn) < _IN_STEP for turn in reversals):
                return is_caller
        return None
