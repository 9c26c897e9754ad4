"""A far end that does exactly what a test says, right or wrong."""

from faxemu.codecs import t4
from faxemu.codecs.bits import reverse_bits
from faxemu.modem.call import ModemCall
from faxemu.t30 import ecm
from faxemu.t30.call import CallOptions
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.mode import Mode
from faxemu.t30.profile import load_profile
from tests.t30.harness import Inbox, connect, receiving, sending

MH = bytes.fromhex("006278")  # V.17 14400, fine
MMR = bytes.fromhex("0062f844")  # the same with ECM
MH_ECM = bytes.fromhex("0062f804")


def coded(bitmap, scheme="mh"):
    return reverse_bits(t4.encode(bitmap, scheme))


def fcd(bitmap, scheme="mmr"):
    (frames,) = ecm.blocks_of(coded(bitmap, scheme), 256)
    return frames


def pps(ending, frames, page=0, block=0):
    return ecm.Pps(ending, page, block, frames).frame()


class Peer:
    def __init__(self, modem, is_caller):
        self.modem = modem
        self.is_caller = is_caller
        self.mode = None

    def say(self, *frames):
        """Each is an Fcf, a Frame or raw octets."""
        frames = [Frame(frame) if isinstance(frame, Fcf) else frame for frame in frames]
        octets = [f if isinstance(f, bytes) else f.octets(self.is_caller) for f in frames]
        yield from self.modem.send_frames(octets)

    def hear(self, seconds=8):
        burst = yield from self.modem.hear_frames(self.modem.now + seconds)
        return Frame.parse(burst.frames[-1].octets) if burst and burst.frames else None

    def ask(self, *frames):
        yield from self.say(*frames)
        return (yield from self.hear(3))

    def tcf(self, data=None):
        zeros = bytes(int(1.5 * self.carrier.bit_rate / 8))
        yield from self.modem.send_data(self.carrier, False, zeros if data is None else data)

    def train(self, dcs, tcf=None, hear_dis=True):
        if hear_dis:
            yield from self.hear(20)
        self.mode = Mode.from_dcs(dcs)
        yield from self.say(Frame(Fcf.DCS, dcs))
        yield from self.tcf(tcf)
        return (yield from self.hear(3))

    def page(self, data):
        yield from self.modem.send_data(self.carrier, True, data)

    def block(self, frames, short_training=True):
        yield from self.modem.send_block(self.carrier, short_training, frames + 3 * [ecm.RCP])

    def offer(self, profile="ecm"):
        """Send DIS, take DCS and TCF, and say CFR."""
        yield from self.say(load_profile(profile).dis)
        yield from self.accept_training()

    def accept_training(self):
        self.mode = Mode.from_dcs((yield from self.hear()).fif)
        yield from self.listen(short_training=False)
        yield from self.say(Fcf.CFR)

    def listen(self, short_training=True):
        until = self.modem.now + 6
        return (
            yield from self.modem.hear_data(
                self.carrier, short_training, until, lambda data: False, framed=self.mode.ecm
            )
        )

    def take(self, response):
        """Take a page or block and its command, and respond."""
        yield from self.listen()
        command = yield from self.hear()
        yield from self.say(response)
        return command

    @property
    def carrier(self):
        return self.mode.carrier if self.mode else Carrier.V17_14400


def scripted(script, is_caller):
    def procedure(modem, trace, options):
        peer = Peer(modem, is_caller)
        yield from script(peer)
        yield from peer.hear(2)

    return ModemCall(CallOptions(load_profile()), "123" if is_caller else None, procedure=procedure)


def against_receiver(script, profile="mrc", **keywords):
    """The call, our receiver's result, and its pages."""
    inbox = Inbox()
    call = connect(scripted(script, True), receiving(profile, inbox, **keywords))
    return call, call.answerer, inbox


def against_sender(script, pages, profile="mrc", **keywords):
    call = connect(sending(pages, profile, **keywords), scripted(script, False))
    return call, call.caller
