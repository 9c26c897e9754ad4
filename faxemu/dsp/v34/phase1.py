"""Phase 1 of a start-up: V.8's exchange of menus (V.8 8, V.34 11.1 and T.30 6.1).

It ends in half-duplex V.34, or with the reason why the call goes on as plain T.30. Either way the
procedure has queued the last of its sound, and the silence that must follow.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from enum import Enum
from itertools import count, cycle

import numpy as np

from faxemu.dsp import v8
from faxemu.dsp.buffer import HOP, SampleBuffer
from faxemu.dsp.framing import FLAG_BITS, FskDemodulator
from faxemu.dsp.modulators import V21_BAUD, FskModulator, tone_samples
from faxemu.dsp.tones import ToneReceiver
from faxemu.dsp.v8 import CallMenu, Function, Mode
from faxemu.dsp.v34.dpsk import FAINTEST
from faxemu.dsp.v34.line import Line, Steps
from faxemu.t30 import timers

# In seconds:
_BEFORE_ANSAM = 0.2
_SURELY_CED = 1.0  # of answer tone without ANSam's modulation
_TE = 1.0  # of silence before CM, in which ANSam turns off the network's echo cancellers
_GAP = 0.075
_LONGEST_MENU = 6.0  # V.8 sets no limit.

_ANSAM_PIECE = 160  # samples
_KEPT = 3 * V21_BAUD  # bits
_NO_CARRIER = 2  # in place of a bit
_PREAMBLE = FLAG_BITS * 6  # of T.30. V.8 bis has at most five flags.


class Fallback(Enum):
    """Why a call goes on without V.34."""

    CED = "the answer tone was CED, so the far end has no V.8"
    NO_ANSAM = "the far end began T.30 without V.8's answer tone (ANSam)"
    NO_CM = "the caller sent no V.8 menu (CM)"
    NO_JM = "the far end did not answer our V.8 menu (no JM)"
    NO_CJ = "the caller did not accept our V.8 menu (no CJ)"
    NO_V34 = "the V.8 menus have no half-duplex V.34 in common"


@dataclass(frozen=True, slots=True)
class Agreement:
    menu: CallMenu | None  # JM, if it came to that
    fallback: Fallback | None = None

    @property
    def caller_is_source(self) -> bool:
        return self.menu is None or self.menu.function is not Function.RECEIVE_FAX


class _MenuListener:
    """The last few seconds of a V.21 channel, from when this was made."""

    def __init__(self, heard: SampleBuffer, channel: int) -> None:
        self._heard = heard
        self._demodulator = FskDemodulator(heard, channel)
        self._demodulator.skip_to(heard.end)
        self._bits = b""

    def menu(self) -> CallMenu | None:
        """CM or JM, once it has come twice."""
        menus = [octets for _, _, octets in v8.find_menus(self._listen())]
        return CallMenu.parse(menus[-1]) if menus else None

    def has_cj(self) -> bool:
        return v8.HEARD_CJ in self._listen()

    def has_menus(self) -> bool:
        """Whether any sequence began in the last second."""
        return v8.MENU_OPENING in self._listen()[-V21_BAUD:]

    def has_carrier(self) -> bool:
        """For most of the last tenth of a second."""
        return self._listen()[-V21_BAUD // 10 :].count(_NO_CARRIER) < V21_BAUD // 20

    def has_t30(self) -> bool:
        return _PREAMBLE in self._listen()

    def _listen(self) -> bytes:
        bits, _, powers, _ = self._demodulator.bits_until(self._heard.end)
        bits[powers < FAINTEST] = _NO_CARRIER
        self._bits = (self._bits + bits.tobytes())[-_KEPT:]
        return self._bits


def _repeat(line: Line, menu: CallMenu, modulator: FskModulator) -> None:
    """Send a menu over and over, a character at a time so that it can stop after any."""
    characters = cycle(np.frombuffer(menu.bits(), np.uint8).reshape(-1, v8.CHARACTER_BITS))
    line.keep_sending(lambda: modulator.modulate(next(characters)))


def call(
    line: Line, offer: CallMenu, level: float, begun: Callable[[], None] = lambda: None
) -> Steps[Agreement]:
    """Wait in silence for an answer, however long that takes, and send CM if it is ANSam (V.8 8.1).

    `begun` is called when ANSam is heard.
    """
    tone, answerer = ToneReceiver(line.heard, "CED"), _MenuListener(line.heard, 2)
    tone.position = line.heard.slices * HOP
    while not tone.is_ansam:
        if answerer.has_t30():
            return Agreement(None, Fallback.NO_ANSAM)
        if tone.onset is not None and tone.last_end - tone.onset > _SURELY_CED:
            return Agreement(None, Fallback.CED)
        yield
        tone.advance(line.heard.slices * HOP)
    begun()
    line.cut()
    if (yield from line.wait(answerer.has_t30, line.now + _TE)):
        return Agreement(None, Fallback.NO_JM)
    modulator = FskModulator(level, 1)
    _repeat(line, offer, modulator)
    yield from line.wait(lambda: answerer.menu() or answerer.has_t30(), line.now + _LONGEST_MENU)
    joint = answerer.menu()
    if joint is None:
        line.cut()
        return Agreement(None, Fallback.NO_JM)
    line.send(modulator.modulate(np.frombuffer(v8.CJ, np.uint8)))
    line.send_silence(_GAP)
    return _agreement(offer, joint)


def answer(
    line: Line,
    functions: Collection[Function],
    modes: Mode,
    level: float,
    begun: Callable[[], None] = lambda: None,
) -> Steps[Agreement]:
    """Send ANSam, which stands in for CED if the caller has no V.8, and answer CM (V.8 8.2).

    `begun` is called when CM is heard.
    """
    starts = count(0, _ANSAM_PIECE)
    line.send_silence(_BEFORE_ANSAM)
    until = line.sent_until + timers.ANSAM
    line.keep_sending(lambda: tone_samples("ANSam", next(starts), _ANSAM_PIECE, level))
    caller = _MenuListener(line.heard, 1)
    yield from line.wait(caller.menu, until)
    offer = caller.menu()
    if offer is None:
        line.send_silence(_GAP)
        return Agreement(None, Fallback.NO_CM)
    begun()
    if offer.function in functions:  # V.8 8.2.3
        joint = replace(offer, modes=offer.modes & modes)
    else:
        joint = replace(offer, function=min(functions), modes=Mode(0))
    _repeat(line, joint, FskModulator(level, 2))
    has_ended = yield from line.wait(
        lambda: caller.has_cj() or not caller.has_menus(), line.now + _LONGEST_MENU
    )
    line.cut()
    line.send_silence(_GAP)
    # If CJ was lost, a caller that has gone on to phase 2 is sending tone B in CM's channel.
    if has_ended and (caller.has_cj() or caller.has_carrier()):
        return _agreement(offer, joint)
    return Agreement(joint, _agreement(offer, joint).fallback or Fallback.NO_CJ)


def _agreement(offer: CallMenu, joint: CallMenu) -> Agreement:
    is_v34 = joint.function is offer.function and Mode.V34_HALF_DUPLEX in offer.modes & joint.modes
    return Agreement(joint, None if is_v34 else Fallback.NO_V34)
