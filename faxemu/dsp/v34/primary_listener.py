"""The primary channel of a fax in a recording: one training, and the blocks that follow it."""

import numpy as np

from faxemu.dsp.buffer import HOP, SampleBuffer, runs
from faxemu.dsp.events import FrameReceived
from faxemu.dsp.heard import V34Block, V34Sent, V34Training
from faxemu.dsp.levels import RATE, dbm0, mean_power
from faxemu.dsp.v34.coder import snr_needed
from faxemu.dsp.v34.control_receiver import FrameFinder, is_a_frame
from faxemu.dsp.v34.echo import OwnEcho, find_own_echo
from faxemu.dsp.v34.info import InfoH, MPh
from faxemu.dsp.v34.parameters import Mode
from faxemu.dsp.v34.receiver import PrimaryReceiver, Stage
from faxemu.dsp.v34.roles import agreed_mode
from faxemu.dsp.v34.sequences import trn

_LONGEST_HOLE = 3 * RATE  # samples; after it the modems retrain (12.6.2.4)
_KEPT = 6 * RATE  # samples: more than the longest TRN
_LONGEST_TRN = 4000  # symbols in which an echo is looked for
_LEAST_SNR = 3.0  # dB; with less, the training broke off


class PrimaryListener:
    """Reads what the source sends in `recorded` from time `t` on, and adds it to `sent`.

    The receiver has a buffer of its own, so that it hears no further than it has been told what
    to expect. `gain` is the dB by which the recording was amplified.
    """

    _finder: FrameFinder

    def __init__(
        self,
        recorded: SampleBuffer,
        infoh: InfoH,
        is_caller: bool,
        t: float,
        sent: V34Sent,
        gain: float,
    ) -> None:
        self.is_caller = is_caller
        self.end = t  # of the last signal that was read
        self._recorded, self._infoh, self._sent, self._gain = recorded, infoh, sent, gain
        self._origin = round(t * RATE) // HOP * HOP
        self._echo: OwnEcho | None = None
        self._await_training()
        self._is_trained = False
        self._level = 0.0
        self._mode: Mode | None = None
        self._frames: list[FrameReceived] = []  # of the block so far, and pieces of broken ones
        self._snrs: list[float] = []
        sent.symbol_rate = round(infoh.symbol_rate.baud)

    def agree(self, source: MPh, recipient: MPh) -> None:
        """Take the latest MPh of each modem."""
        self.end_block()
        symbol_rate = self._infoh.symbol_rate
        self._mode = agreed_mode(symbol_rate, self.is_caller, source, recipient, self._mode)
        self._await_block()

    def settle(self, t: float) -> None:
        """The control channel is up, so the rate holds."""
        rates = self._sent.bit_rates
        if self._mode and not (rates and rates[-1][1] == self._mode.bit_rate):
            rates.append((t, self._mode.bit_rate))

    def read_until(self, t: float) -> None:
        receiver = self._receiver
        self._copy_until(round(t * RATE))
        data = receiver.receive()
        if receiver.stage is Stage.TRAINED and not self._is_trained:
            self._cancel_echo()
            self._note_training()
        elif receiver.stage is Stage.DATA:
            self._take_data(data)
            if receiver.has_ended and self._heard.end > receiver.end + _LONGEST_HOLE:
                self.end_block()

    def end_block(self) -> None:
        """The source has left the primary channel, if it was on it."""
        receiver, mode, frames = self._receiver, self._mode, self._frames
        if receiver.stage is not Stage.DATA or receiver.start is None or mode is None:
            return
        bounds = [self._time(receiver.start), *(frame.end for frame in frames)]
        hits = tuple(
            (bounds[first], bounds[stop])
            for first, stop in runs(np.array([not frame.good for frame in frames], bool))
        )
        kept = tuple(frame for frame in frames if is_a_frame(frame))
        snr = float(np.median(self._snrs or [0.0]))
        sound = bounds[0], self._time(receiver.end), self._level
        self._sent.blocks.append(V34Block(*sound, mode.bit_rate, kept, snr, snr_needed(mode), hits))
        self._await_block()

    def _time(self, position: int) -> float:
        return (self._origin + position) / RATE

    def _copy_until(self, position: int) -> None:
        heard, start = self._heard, self._origin + self._heard.end
        if position <= start:
            return
        heard.forget_before(heard.end - _KEPT)
        # A lost slice is one that lacks any of its sound, so it is the middles that are lost.
        first = heard.end // HOP
        for a, b in runs(self._recorded.lost_slices(start // HOP, position // HOP + 1)):
            heard.mark_lost((first + a + 1) * HOP, (first + b) * HOP)
        samples = self._recorded.samples(start, position)
        heard.append(self._echo.remove(samples) if self._echo else samples)

    def _await_training(self) -> None:
        self._heard = SampleBuffer()
        self._receiver = PrimaryReceiver(self._heard, self._infoh.band, self.is_caller)
        self._receiver.expect_training(0, self._infoh.trn_points, self._infoh.trn_symbols)

    def _cancel_echo(self) -> None:
        """If the training shows an echo, go through it again without that."""
        samples, start = self._heard.samples(0, self._heard.end), self._receiver.start
        assert start is not None
        infoh = self._infoh
        known = trn(self.is_caller, infoh.trn_points, min(infoh.trn_symbols, _LONGEST_TRN))
        self._echo = find_own_echo(samples, infoh.band, start, known)
        if self._echo:
            self._await_training()
            self._heard.append(self._echo.remove(samples))
            self._receiver.receive()

    def _note_training(self) -> None:
        receiver = self._receiver
        assert receiver.start is not None and receiver.snr is not None
        self._is_trained, self.end = True, self._time(receiver.end)
        power = mean_power(self._heard.samples(receiver.start, receiver.end))
        self._level = dbm0(power) - self._gain
        if receiver.snr > _LEAST_SNR:
            sound = self._time(receiver.start), self.end, self._level
            self._sent.trainings.append(V34Training(*sound, self._sent.symbol_rate, receiver.snr))

    def _await_block(self) -> None:
        self._frames, self._snrs = [], []
        if self._mode and self._is_trained:
            self._finder = FrameFinder(self._mode.bit_rate)
            self._receiver.expect_data(self._heard.end, self._mode)

    def _take_data(self, data: bytes) -> None:
        self.end = self._time(self._receiver.end)
        if data and (snr := self._receiver.snr) is not None:
            self._snrs.append(snr)
        self._frames += self._finder.feed(data, self.end)
