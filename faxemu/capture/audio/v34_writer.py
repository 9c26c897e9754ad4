"""The sound of a V.34 fax, made from its frames with the transmitters of a live modem.

A record holds no start-up, so two modems go through phases 1 and 2 on a perfect line. The rest is
laid out as in clause 12. Each signal comes at its recorded time, or as much later as all that
went before it has needed.
"""

import math
from collections.abc import Iterator

import numpy as np

from faxemu.dsp.framing import FLAG_BITS, stuffed_bits
from faxemu.dsp.levels import RATE, Complexes, Samples
from faxemu.dsp.transmit import LEVEL
from faxemu.dsp.v8 import FAX_FUNCTIONS, FAX_MODES, CallMenu, Function
from faxemu.dsp.v34 import phase1
from faxemu.dsp.v34.control import ALT, PPH, SH, TRAINING_RATE, ControlTransmitter
from faxemu.dsp.v34.control_receiver import TURN_ONES
from faxemu.dsp.v34.info import E, InfoH, MPh
from faxemu.dsp.v34.line import Line, Steps
from faxemu.dsp.v34.parameters import RATE_STEP, Mode, SymbolRate
from faxemu.dsp.v34.phase2 import Phase2
from faxemu.dsp.v34.transmitter import Transmitter
from faxemu.findings import Side
from faxemu.t30 import timers
from faxemu.t30.signals import CarrierSignal, FrameSignal

Block = tuple[CarrierSignal, list[FrameSignal]]
Piece = tuple[Side, int, Samples]  # with the sample at which it starts

_PACKET = 160  # samples
# In seconds:
_GAP = 0.07  # between the two channels
_REACTION = 0.06  # of one modem to the other's PPh or Sh
_ALT = 0.12  # from the first modem's PPh or Sh to MPh or E
_TURN = 0.17  # from the source's first ones to the primary channel
_CLOSING = 0.2  # of flags after the last frame


def render_v34(start: float, frames: list[FrameSignal], blocks: list[Block]) -> Iterator[Piece]:
    """A call that is answered at `start`, from its control frames and what the primary carried."""
    source = blocks[0][0].side if blocks else Side.CALLER
    rates = [carrier.carrier.bit_rate for carrier, _ in blocks]
    # Only the narrowest band has the lowest rate.
    is_narrow = RATE_STEP in rates and max(rates) in SymbolRate.S2400.bit_rates
    infoh, sounds = _phases_1_and_2(source, RATE_STEP if is_narrow else max(rates, default=33600))
    yield from ((side, round(start * RATE), sound) for side, sound in sounds.items())

    spoken = next((frame.t for frame in frames if frame.side is source), math.inf)
    turns = [block for block in blocks if block[1] or block[0].t > spoken]  # and not the training
    modems = _Modems(source, infoh, frames[0].carrier.bit_rate, start + len(sounds[source]) / RATE)
    coming = iter([carrier.carrier.bit_rate for carrier, _ in turns])
    yield modems.train(next(coming, max(rates, default=33600)))
    signals: list[FrameSignal | Block] = [*frames, *turns]
    for signal in sorted(signals, key=lambda s: (s if isinstance(s, FrameSignal) else s[0]).end):
        if isinstance(signal, FrameSignal):
            modems.send_frame(signal)
        else:
            yield from modems.send_block(*signal, next(coming, None))
    yield from modems.hang_up()


def _phases_1_and_2(source: Side, fastest: int) -> tuple[InfoH, dict[Side, Samples]]:
    lines = {side: Line() for side in Side}
    agreed: list[InfoH] = []

    def start_up(side: Side) -> Steps[None]:
        line = lines[side]
        if side is Side.CALLER:
            function = Function.SEND_FAX if side is source else Function.RECEIVE_FAX
            yield from phase1.call(line, CallMenu(function), LEVEL)
        else:
            yield from phase1.answer(line, FAX_FUNCTIONS, FAX_MODES, LEVEL)
        infoh = yield from Phase2(line, side is Side.CALLER, side is source, LEVEL, fastest).run()
        assert infoh
        agreed.append(infoh)

    procedures = {side: start_up(side) for side in Side}
    packets: dict[Side, list[Samples]] = {side: [] for side in Side}
    while len(agreed) < 2 or any(line.now < line.sent_until for line in lines.values()):
        for side, line in lines.items():
            next(procedures[side], None)
            packets[side].append(line.read(_PACKET))
            lines[side.other].feed(packets[side][-1])
    return agreed[0], {side: np.concatenate(each) for side, each in packets.items()}


class _Carrier:
    """One side's control channel, from its PPh or Sh until it drops."""

    def __init__(self, side: Side, t: float, opening: Complexes) -> None:
        self._side, self._start = side, round(t * RATE)
        self._transmitter = ControlTransmitter(side is Side.CALLER, LEVEL)
        self._sounds = [self._transmitter.signal(opening)]
        self.end = t + len(self._sounds[0]) / RATE

    def send(self, bits: bytes, rate: int = TRAINING_RATE) -> None:
        self._sounds.append(self._transmitter.modulate(bits, rate))
        self.end += len(bits) / rate

    def fill(self, bits: bytes, until: float, rate: int = TRAINING_RATE) -> None:
        self.send(bits * max(round((until - self.end) * rate / len(bits)), 0), rate)

    def drop(self) -> Piece:
        return self._side, self._start, np.concatenate([*self._sounds, self._transmitter.finish()])


class _Modems:
    """The source and the recipient, from phase 3 on."""

    _mode: Mode
    _carriers: dict[Side, _Carrier]

    def __init__(self, source: Side, infoh: InfoH, control_rate: int, t: float) -> None:
        self._source, self._infoh, self._rate = source, infoh, control_rate
        self._now = t  # the end of the last signal that the next must follow
        self._delay = 0.0  # of the sound after the record

    def train(self, bit_rate: int) -> Piece:
        """12.3 and 12.4"""
        infoh, start = self._infoh, self._now + _GAP
        transmitter, is_caller = Transmitter(infoh.band, LEVEL), self._source is Side.CALLER
        sound = transmitter.train(is_caller, infoh.trn_points, infoh.trn_seconds)
        self._start_control(start + len(sound) / RATE + _GAP, bit_rate)
        return self._source, round(start * RATE), sound

    def send_frame(self, frame: FrameSignal) -> None:
        carrier = self._carriers[frame.side]
        carrier.fill(FLAG_BITS, max(frame.t + self._delay, self._now), self._rate)
        carrier.send(stuffed_bits(frame.octets, frame.good) + FLAG_BITS, self._rate)
        self._reach(carrier.end, frame.end)

    def send_block(
        self, signal: CarrierSignal, frames: list[FrameSignal], next_rate: int | None
    ) -> Iterator[Piece]:
        """T.30 F.3.2 and clause 12.5, and then the control channel again (12.6)."""
        turn = max(signal.t + self._delay - _TURN, self._now + _REACTION)
        source, recipient = self._carriers[self._source], self._carriers[self._source.other]
        source.fill(FLAG_BITS, turn, self._rate)
        source.send(TURN_ONES, self._rate)
        recipient.fill(FLAG_BITS, source.end, self._rate)
        source.fill(b"\1", turn + _TURN - _GAP, self._rate)
        yield from (source.drop(), recipient.drop())

        start, mode = turn + _TURN, self._mode
        bits = FLAG_BITS * round(timers.FAST_PREAMBLE * mode.bit_rate / 8)
        bits += b"".join(stuffed_bits(frame.octets, frame.good) + FLAG_BITS for frame in frames)
        transmitter = Transmitter(self._infoh.band, LEVEL)
        opening = transmitter.start(mode)
        data = transmitter.modulate(np.frombuffer(bits + FLAG_BITS, np.uint8))
        sound = np.concatenate([opening, data, transmitter.finish()])
        yield self._source, round(start * RATE), sound

        end = start + len(sound) / RATE
        self._reach(end, signal.end)
        self._start_control(end + _GAP, None if next_rate == mode.bit_rate else next_rate)

    def hang_up(self) -> Iterator[Piece]:
        for carrier in self._carriers.values():
            carrier.fill(FLAG_BITS, self._now + _CLOSING, self._rate)
            yield carrier.drop()

    def _reach(self, now: float, recorded: float) -> None:
        self._now, self._delay = now, max(self._delay, now - recorded)

    def _start_control(self, t: float, bit_rate: int | None) -> None:
        """With PPh and MPh if there is a `bit_rate` to agree on, and otherwise with Sh."""
        offer = b""
        if bit_rate:
            symbol_rate = self._infoh.symbol_rate
            bit_rate = max(bit_rate, symbol_rate.bit_rates[0])
            self._mode = Mode(symbol_rate, bit_rate, self._source is Side.CALLER)
            offer = 2 * MPh(bit_rate, self._rate).bits()
        starts = {self._source: t, self._source.other: t + _REACTION}
        self._carriers = {
            side: _Carrier(side, start, PPH if offer else SH) for side, start in starts.items()
        }
        for carrier in self._carriers.values():
            carrier.fill(ALT, t + _REACTION + _ALT)
            carrier.send(offer + E)
            carrier.send(4 * FLAG_BITS, self._rate)
            self._now = carrier.end
