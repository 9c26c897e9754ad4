"""The sender's DCS and TCF, and its way down the rates."""

from __future__ import annotations

from faxemu.findings import Rule
from faxemu.t30 import events, timers
from faxemu.t30.capabilities import Capabilities
from faxemu.t30.carriers import FAST_CARRIERS, PRIMARY_RATES, Carrier
from faxemu.t30.fields import MANDATORY_OCTETS, Fif
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.grammar import DIS_OR_DTC
from faxemu.t30.link import Link
from faxemu.t30.messages import Message
from faxemu.t30.mode import Mode
from faxemu.t30.negotiation import Agreement
from faxemu.t30.phase_b import dcs_frame
from faxemu.t30.result import Outcome
from faxemu.t30.transceiver import CallEnded, PrimaryChannel, Steps

TRIES_AT_THE_SLOWEST = 2
V34_STEP_DOWN = 4800
V34_HEAVY_LOSS = 1 / 8  # of the frames of a burst


class Trainer:
    """`mode` is the one in force. A rate that has failed is not tried again in the same call."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.mode = Mode(Fif())
        self.dis = Capabilities(Fif())  # the far end's latest
        self._carriers: tuple[Carrier, ...] = FAST_CARRIERS
        self._gap = 0.0  # between the last DCS and its TCF

    def plan(self, agreement: Agreement) -> Mode:
        untried = FAST_CARRIERS[FAST_CARRIERS.index(self._carriers[0]) :]
        usable = tuple(carrier for carrier in agreement.carriers if carrier in untried)
        self._carriers = usable or agreement.carriers[-1:]
        self.mode = agreement.mode.with_carrier(self._carriers[0])
        return self.mode

    def slow_down(self, *, leave_modulation: bool = False) -> bool:
        """Move to the next rate, if there is one."""
        slower = self._carriers[1:]
        if leave_modulation:
            others = tuple(c for c in slower if c.modulation is not self.mode.carrier.modulation)
            slower = others or slower
        if slower:
            self._carriers = slower
            self.mode = self.mode.with_carrier(slower[0])
        return bool(slower)

    def frames_were_lost(self, lost: int, sent: int, *, again: bool) -> None:
        """Told of each PPR. Here the rate changes only with CTC, so there is nothing to do."""

    def train(self, setup: list[Frame], *, strict: bool = False) -> Steps[Message]:
        """Return CFR, or a new DIS that rules this mode out.

        Some receivers ignore a TCF that they cannot train on. So, unless `strict`, three tries
        with no response lead to the next modulation and not to DCN.
        """
        link = self.link
        refused: list[str] = []
        unanswered = False
        last_tries = TRIES_AT_THE_SLOWEST
        while last_tries:
            carrier = self.mode.carrier
            link.trace.report(events.Training(carrier))
            link.trace.result.bit_rate, link.trace.result.ecm = carrier.bit_rate, self.mode.ecm
            frames = [*setup, dcs_frame(self.mode, setup)]
            try:
                reply = yield from link.command(frames, self._send_tcf, unless=self._rules_out)
            except CallEnded as end:
                has_other = self._carriers[-1].modulation is not carrier.modulation
                if end.outcome is Outcome.NO_RESPONSE and has_other and not strict:
                    unanswered = self.slow_down(leave_modulation=True)
                    continue
                if unanswered and end.outcome is Outcome.DISCONNECTED:
                    end.outcome = Outcome.NO_RESPONSE
                    end.detail = "the far end did not answer our training (DCS), and hung up"
                if end.outcome is Outcome.DISCONNECTED and any(f.fcf is Fcf.SID for f in setup):
                    end.detail += ", and may have refused the password"
                if refused:
                    end.detail += f"; training had failed at {', '.join(refused)} (FTT)"
                raise
            if reply.fcf is not Fcf.FTT:
                return reply
            sign = f"FTT; TCF began {1000 * self._gap:.0f} ms after DCS"
            link.note(Rule.TRAINING_FAILED, f"training failed at {carrier} bit/s ({sign})")
            refused.append(str(carrier))
            last_tries -= not self.slow_down()
        raise CallEnded(
            Outcome.TRAINING_FAILED, f"training failed at every rate (FTT at {', '.join(refused)})"
        )

    def _rules_out(self, reply: Message) -> bool:
        if reply.fcf not in DIS_OR_DTC or len(reply.frame.fif) < MANDATORY_OCTETS:
            return False
        new = Capabilities.from_fif(reply.frame.fif)
        return new.fif != self.dis.fif and bool(self.mode.conflicts(new))

    def _send_tcf(self) -> Steps[None]:
        """Every TCF has the long training, the one after an FTT too."""
        carrier = self.mode.carrier
        zeros = bytes(int(timers.TCF * carrier.bit_rate) // 8)
        if not (yield from self.link.modem.send_data(carrier, False, zeros)):
            self.link.note(
                Rule.MODEM_SEND_FAILED, "this end could not send its training (TCF)", ours=True
            )
        self._gap = self.link.modem.carrier_began - self.link.sent_at


class V34Trainer(Trainer):
    """On V.34 the modems train by themselves, and change their rate when asked (T.30 Annex F)."""

    def __init__(self, link: Link, channel: PrimaryChannel) -> None:
        super().__init__(link)
        self._channel = channel

    def plan(self, agreement: Agreement) -> Mode:
        self.mode = agreement.mode.with_carrier(self._channel.carrier)
        return self.mode

    def slow_down(self, *, leave_modulation: bool = False) -> bool:
        rate = self._channel.carrier.bit_rate
        self._channel.request_rate(PRIMARY_RATES.get(rate - V34_STEP_DOWN, Carrier.V34_2400))
        return rate > Carrier.V34_2400.bit_rate

    def frames_were_lost(self, lost: int, sent: int, *, again: bool) -> None:
        """A block has only four tries, and a new rate takes effect a try later, so ask early."""
        if again or lost > max(2, V34_HEAVY_LOSS * sent):
            self.slow_down()

    def train(self, setup: list[Frame], *, strict: bool = False) -> Steps[Message]:
        result = self.link.trace.result
        result.bit_rate, result.ecm = self._channel.carrier.bit_rate, True
        return self.link.command([*setup, dcs_frame(self.mode, setup)], unless=self._rules_out)


def trainer_for(link: Link) -> Trainer:
    channel = link.modem.primary_channel
    return V34Trainer(link, channel) if channel else Trainer(link)
