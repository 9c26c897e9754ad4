import re

import numpy as np
import pytest

from faxemu.dsp.levels import RATE, pack, unpack
from faxemu.dsp.v34.data_call import Reached, read_data_call
from faxemu.modem import hdlc
from tests import needs
from tests.dsp import line
from tests.dsp.v34.data_calls import HARDWARE, SOFTWARE, after_info1, mode_of, read

THREE_COM = "3com-sportsterflash-28800-28800"
XID = bytes.fromhex("03af82")  # V.42's first frame


def characters(data):
    """Those between a start bit and a stop bit."""
    found = re.findall(b"\0(.{8})\1", unpack(data).tobytes(), re.DOTALL)
    return pack(np.frombuffer(b"".join(found), np.uint8))


def cut(name, seconds, change=lambda caller, answerer: (caller, answerer)):
    caller, answerer, *bands = after_info1(name)
    stop = round(seconds * RATE)
    return read_data_call(*change(caller[:stop], answerer[:stop]), *bands)


@pytest.mark.parametrize("name", SOFTWARE)
def test_both_payloads_come_out_bit_for_bit(name):
    for (sent, _), payload in zip(read(name), ("caller.bin", "answerer.bin"), strict=True):
        assert characters(sent.data) == needs.shared(f"data/v34/{payload}").read_bytes()


@pytest.mark.parametrize("name", HARDWARE)
def test_hardware_modems_give_b1_and_then_v42_frames(name):
    directions = [sent for sent, _ in read(name)]
    assert sorted(str(mode_of(sent).bit_rate) for sent in directions) == sorted(
        name.split("-")[-2:]
    )
    for sent in directions:
        assert sent.reached is Reached.B1
        assert 36 < sent.snr < 39
        frames = hdlc.Deframer().feed(sent.data)
        good = [frame for frame, is_good, _ in frames if is_good]
        assert good[0].startswith(XID)
        assert len(good) >= 12
        # Noise spoils some flags of the Conexant's answerer, and the data's end may make a frame.
        assert len(frames) - len(good) <= (5 if name.startswith("conexant") else 1)


def test_one_of_them_has_64_states_with_precoding_and_the_non_linear_encoder():
    _, (answerer, _) = read(THREE_COM)
    assert (mode_of(answerer).states, mode_of(answerer).non_linear) == (64, True)
    assert abs(mode_of(answerer).taps[0]) == pytest.approx(0.29, abs=0.01)


@pytest.mark.parametrize(
    ("seconds", "caller", "answerer"),
    [
        (0, Reached.NOTHING, Reached.NOTHING),
        (1, Reached.NOTHING, Reached.TRN),
        (2.9, Reached.TRN, Reached.J),
        (4.2, Reached.FINAL_TRN, Reached.FINAL_TRN),
    ],
)
def test_a_start_up_that_breaks_off_says_how_far_it_got(seconds, caller, answerer):
    assert [sent.reached for sent in cut(THREE_COM, seconds)] == [caller, answerer]


def test_one_channel_gives_phase_3():
    for sent in cut(THREE_COM, 6, lambda caller, answerer: 2 * [caller + answerer]):
        assert sent.reached >= Reached.TRN
        assert sent.snr > 25
        assert not sent.modes


def test_a_near_echo_and_a_late_one_are_both_cancelled():
    def echoing(*channels):
        return [
            own + 0.1 * line.delayed(other, 0.002) + 0.05 * line.delayed(other, 0.3)
            for own, other in (channels, channels[::-1])
        ]

    for sent in cut("software-24000", 6.3, echoing):
        assert sent.reached is Reached.B1
        assert set(sent.data) == {0xFF}
