"""Scenarios of one's own: faxemu conform --scenarios examples/my_scenarios.py"""

from faxemu.conformance import ECM, Fcf, Frame, ReceivingPeer, SendingPeer, Steps, samples, scenario


@scenario("T.30 A.4.4")
def lost_first_frame(peer: SendingPeer) -> Steps[None]:
    """PPR asks for frame 0, and MCF follows its second sending."""
    yield from peer.train(ECM)
    peer.load(samples.of_frames(8, 256))
    yield from peer.block(without=[0], then="EOP", expect="PPR")
    yield from peer.block(expect="MCF")


@scenario("T.30 5.3.6.1.1")
def old_machine(peer: ReceivingPeer) -> Steps[None]:
    """It sends to a machine that has only V.27ter, and an NSF that nobody knows."""
    nsf = Frame(Fcf.NSF, bytes.fromhex("B5 00 00 01"), final=False)
    yield from peer.offer(dis=bytes.fromhex("00 4A 78"), before=[nsf, "CSI"])
    peer.measure("rate", peer.mode.carrier.bit_rate, most=4800, unit="bit/s")


@scenario("T.30 5.4.2", real_time=True)
def silent_after_a_page(peer: ReceivingPeer) -> Steps[None]:
    """An unanswered command after a page comes again, T4 later."""
    yield from peer.accept()
    command = str(peer.command)
    if (yield from peer.listen()) != "silence":
        peer.time("T4", least=2.55, most=5.175)
    peer.judge(command)
