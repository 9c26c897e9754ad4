"""The link of a scripted side, in a replay or a conformance scenario."""

from collections.abc import Sequence

from faxemu.t30.follower import ModeFollower
from faxemu.t30.frames import Frame
from faxemu.t30.messages import FrameIO, Message, NoMessage
from faxemu.t30.signals import Side
from faxemu.t30.transceiver import Reception, Steps, Transceiver

LONGEST_CARRIER = 3600.0


class ScriptedLink(FrameIO):
    """Follows what both sides' messages settle, so as to know which carrier to listen for."""

    def __init__(self, modem: Transceiver, side: Side) -> None:
        super().__init__(modem, side)
        self.state = ModeFollower(channel.carrier if (channel := modem.primary_channel) else None)

    def send_octets(self, frames: Sequence[bytes]) -> Steps[None]:
        yield from super().send_octets(frames)
        if parsed := [frame for frame in map(Frame.parse, frames) if frame]:
            self.state.follow(Message(parsed))

    def next_message(self, until: float) -> Steps[Message | NoMessage]:
        if isinstance(heard := (yield from super().next_message(until)), Message):
            self.state.follow(heard)
        return heard

    def hear_fast(self, until: float, *, is_tcf: bool = False) -> Steps[Reception | None]:
        """TCF, or the page or block that the last message asked for. None if none came."""
        mode, is_due = self.state.mode, is_tcf or self.state.data_is_due
        self.state.data_is_due = False
        if mode is None or not is_due or (is_tcf and mode.modem_rate):
            return None
        most = LONGEST_CARRIER * mode.carrier.bit_rate / 8
        short, framed = self.state.short_training and not is_tcf, mode.ecm and not is_tcf
        hear = self.modem.hear_data
        return (yield from hear(mode.carrier, short, until, lambda d: len(d) > most, framed=framed))
