import ctypes

from hypothesis import given
from hypothesis import strategies as st

from faxemu.modem import dle, hdlc
from tests import needs

frames = st.lists(st.binary(min_size=2, max_size=300) | st.just(b"\xff" * 260), max_size=5)


def shifted(data, bits):
    ones = (1 << bits) - 1
    return (int.from_bytes(data + b"\xff", "little") << bits | ones).to_bytes(
        len(data) + 2, "little"
    )


def test_the_check_value_of_crc_16_x25():
    assert hdlc.fcs(b"123456789") == (0x906E).to_bytes(2, "little")


@given(frames, st.integers(0, 7), st.integers(1, 50))
def test_frames_are_found_at_any_alignment_and_in_any_pieces(sent, bits, piece):
    stream, deframer = shifted(hdlc.encode(sent), bits), hdlc.Deframer()
    found = [
        f for at in range(0, len(stream), piece) for f in deframer.feed(stream[at : at + piece])
    ]
    assert [(octets, good) for octets, good, _ in found] == [(frame, True) for frame in sent]


def test_one_wrong_bit_spoils_at_most_one_frame_and_passes_none():
    sent = [bytes([number]) * 20 for number in (0, 0x7E, 0xFF)]
    stream = hdlc.encode(sent, 2, 2, 2)
    for bit in range(8 * len(stream)):
        damaged = (int.from_bytes(stream, "little") ^ 1 << bit).to_bytes(len(stream), "little")
        good = [octets for octets, is_good, _ in hdlc.Deframer().feed(damaged) if is_good]
        assert len(good) >= 2 and set(good) <= set(sent)


def test_spandsp_reads_our_bit_stream():
    spandsp = ctypes.CDLL(needs.library("spandsp"))
    spandsp.hdlc_rx_init.restype = ctypes.c_void_p
    found = []

    @ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int, ctypes.c_int)
    def on_frame(user, octets, length, good):
        if length > 0:
            found.append((ctypes.string_at(octets, length), bool(good)))

    receiver = ctypes.c_void_p(spandsp.hdlc_rx_init(None, 0, 1, 2, on_frame, None))
    sent = [bytes(range(256)), b"\xff" * 260, b"\xff\x03\x86"]
    for octet in hdlc.encode(sent, 8, 2, 2):
        for place in range(8):
            spandsp.hdlc_rx_put_bit(receiver, octet >> place & 1)
    spandsp.hdlc_rx_free(receiver)
    assert found == [(frame, True) for frame in sent]


@given(st.lists(st.sampled_from(b"\x10\x03\x1a\x00"), max_size=40), st.integers(1, 9))
def test_shielded_data_comes_back_in_any_pieces(octets, piece):
    stream, unstuffer, data = dle.stuff(bytes(octets)) + dle.END + b"OK", dle.DleUnstuffer(), b""
    while not unstuffer.ending:
        part, rest = unstuffer.feed(stream[:piece])
        data, stream = data + part, rest + stream[piece:]
    assert (data, stream) == (bytes(octets), b"OK")
