"""A V.34 modem in half-duplex operation (clause 12): sound in and out, frames in and out."""

from faxemu.dsp.framing import FLAG_BITS, stuffed_bits
from faxemu.dsp.levels import Samples
from faxemu.dsp.transmit import LEVEL
from faxemu.dsp.v8 import FAX_FUNCTIONS, FAX_MODES, CallMenu, Function
from faxemu.dsp.v34 import phase1
from faxemu.dsp.v34.control_channel import Block, ControlChannel, GiveUp, Retrain
from faxemu.dsp.v34.events import ControlUp, Ended, Event, NotV34, Retraining, V8Begun
from faxemu.dsp.v34.line import Line, Phase, Steps
from faxemu.dsp.v34.phase2 import Phase2
from faxemu.dsp.v34.roles import End, NotTrained, Recipient, Role, Source

_MOST_TRIES = 5  # at a training or a retrain, before the control channel is up again


class HalfDuplexModem:
    """One end of a call, from V.8 on. It does no I/O and reads no clock.

    Call `read` for every packet, since that is the modem's time, and `feed` as sound comes. The
    caller is the source unless it `polls`. Requests are carried out in their order.
    """

    def __init__(
        self,
        *,
        is_caller: bool,
        polls: bool = False,
        fastest: int = 33600,
        slowest: int = 2400,
        control_rate: int = 1200,
        level: float = LEVEL,
    ) -> None:
        self.is_source = is_caller and not polls  # The answerer learns it from CM.
        self._events: list[Event] = []
        self._line = line = Line()
        report = self._events.append
        self._control = control = ControlChannel(line, is_caller, level, report)
        self._end = End(line, control, report, is_caller, level, slowest, fastest, control_rate)
        self._block: Block | None = None  # that takes the frames
        self._tries = 0
        self._steps = self._run()

    # The line

    def read(self, count: int) -> Samples:
        """The next sound for the far end."""
        next(self._steps, None)
        return self._line.read(count)

    def feed(self, samples: Samples, lost: bool = False) -> None:
        """Sound from the far end, with any echo. If it is `lost`, it stands in for a packet."""
        self._line.feed(samples, lost)
        next(self._steps, None)

    # Requests

    def send_frame(self, octets: bytes, good: bool = True) -> None:
        """Queue a frame, given without its FCS, for the channel that was last asked for."""
        queue = self._block.frames if self._block else self._control.queue
        queue.append(stuffed_bits(octets, good) + FLAG_BITS)

    def turn_to_primary(self) -> None:
        """Only the source can. The recipient follows by itself."""
        if self.is_source and not self._block:
            self._block = Block()
            self._control.queue.append(self._block)

    def turn_to_control(self) -> None:
        if self._block:
            self._block.is_closed, self._block = True, None

    def request_rate(self, fastest: int) -> None:
        """Allow no more bit/s than this, from the next start of the control channel."""
        self._end.fastest = fastest

    def retrain(self, *, primary: bool = False) -> None:
        """Retrain the control channel, or both, once the control channel is up."""
        self._control.requested = Retrain(primary, ours=True)

    # Its state

    def take_events(self) -> list[Event]:
        """Those since the last time. A frame's times are seconds of the sound that was fed."""
        events = self._events.copy()
        self._events.clear()
        return events

    @property
    def is_sending(self) -> bool:
        """Whether any frame has yet to go."""
        return bool(self._control.queue) or self._line.now < self._control.sending_until

    @property
    def is_receiving_frame(self) -> bool:
        """On the control channel."""
        return self._control.is_receiving_frame

    # The procedure

    def _run(self) -> Steps[None]:
        if not (yield from self._negotiate()):
            return
        try:
            yield from self._keep_trained()
        except GiveUp:
            self._control.cut()
            self._control.queue.clear()
            self._end.report(Ended(self._end.phase))

    def _negotiate(self) -> Steps[bool]:
        """Phase 1. Returns whether it chose V.34."""
        line, end = self._line, self._end

        def begun() -> None:
            end.report(V8Begun())

        if end.is_caller:
            offer = CallMenu(Function.SEND_FAX if self.is_source else Function.RECEIVE_FAX)
            agreement = yield from phase1.call(line, offer, end.level, begun)
        else:
            agreement = yield from phase1.answer(line, FAX_FUNCTIONS, FAX_MODES, end.level, begun)
        self.is_source = agreement.caller_is_source is end.is_caller
        if agreement.fallback:
            yield from line.wait_until(line.sent_until)
            end.report(NotV34(agreement.fallback))
        return agreement.fallback is None

    def _keep_trained(self) -> Steps[None]:
        """Phase 2, and again whenever the primary channel needs it (12.2, 12.3.3 and 12.7)."""
        end = self._end
        phase2 = Phase2(self._line, end.is_caller, self.is_source, end.level, end.fastest)
        end.phase, probing = Phase.PROBING, phase2.run()
        while infoh := (yield from probing):
            assert phase2.far_info0
            kind = Source if self.is_source else Recipient
            role = kind(end, infoh, phase2.far_info0)
            try:
                yield from self._operate(role)
            except NotTrained:
                self._control.cut()
                end.phase, probing = Phase.TRAINING, phase2.repeat_infoh()
            except Retrain as retrain:
                end.report(Retraining(retrain.primary, retrain.ours))
                self._control.cut()
                end.phase, probing = Phase.PROBING, phase2.retrain()
            self._count_try()
        raise GiveUp

    def _operate(self, role: Role) -> Steps[None]:
        """Phase 3, and then one turn after another, with retrains of the control channel."""
        end, control = self._end, self._control
        end.phase, starting = Phase.TRAINING, role.train()
        while True:
            try:
                yield from starting
                while role.mode:
                    end.phase, self._tries = Phase.CONTROL, 0
                    end.report(ControlUp(role.mode.bit_rate, control.rate))
                    yield from role.turn()
            except Retrain as retrain:
                if retrain.primary and self.is_source and not control.has_answered:
                    raise NotTrained from None  # A tone in place of PPh rejects TRN (12.4.3.1).
                if retrain.primary:
                    raise
                self._count_try()
                end.report(Retraining(retrain.primary, retrain.ours))
                starting = role.retrain_control(ours=retrain.ours)

    def _count_try(self) -> None:
        self._tries += 1
        if self._tries > _MOST_TRIES:
            raise GiveUp
