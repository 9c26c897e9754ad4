from itertools import product

import pytest

from faxemu.dsp.v34.info import MP, Info0, Info1a, Info1c, InfoH, MPh
from faxemu.dsp.v34.parameters import SymbolRate

TAPS = (0.25 - 0.5j, -2 + 0j, 1j / 16384)
SEQUENCES = [
    (Info0(sends_3000=(False, True), clock_source=2, acknowledge=True), 49),
    (InfoH(7, 127, True, 10, SymbolRate.S2743, True), 51),
    (Info1c(pre_emphases=(0, 1, 2, 3, 4, 10), bit_rates=(2400,) * 6, offset=-0.5), 109),
    (Info1a(bit_rate=31200, caller_symbol_rate=SymbolRate.S3000), 70),
    (MPh(4800, 2400, states=64, rates=frozenset({2400, 33600})), 88),
    (MPh(precoder=TAPS, expanded=True), 188),
    (MP(28800, 31200, acknowledge=True, precoder=TAPS), 188),
]


@pytest.mark.parametrize(("sequence", "length"), SEQUENCES)
def test_a_sequence_is_found_among_other_bits(sequence, length):
    bits = b"\1\0\1" + sequence.bits() + b"\0\1"
    assert sequence.find(bits) == [(3, 3 + length, sequence)]


@pytest.mark.parametrize("sequence", [sequence for sequence, _ in SEQUENCES])
def test_a_wrong_bit_never_gives_other_parameters(sequence):
    bits = sequence.bits()
    for place in range(len(bits)):
        damaged = bits[:place] + bytes([1 - bits[place]]) + bits[place + 1 :]
        assert sequence.parse(damaged) in (None, sequence)
        assert sequence.parse(bits[:place]) in (None, sequence)


def test_infoh_is_laid_out_as_in_table_22_and_needs_no_last_fill():
    infoh = InfoH(power_reduction=1, trn_steps=6, pre_emphasis=8, symbol_rate=SymbolRate.S3200)
    table = "1111 01110010 100 0110000 0 0001 001 0"
    assert infoh.bits()[:31] == bytes(map(int, table.replace(" ", "")))
    assert InfoH.parse(infoh.bits()[:47]) == infoh


def test_mph_is_laid_out_as_in_table_24():
    mph = MPh(7200, 2400, states=32, expanded=True, rates=frozenset({4800}), precoder=(-1j, 0, 0))
    table = f"{'1' * 17} 0 1 0 1100 000 1 0 10 0 1 0 0 01{'0' * 13} 0 0 {'0' * 16} 0 {'0' * 14}11 0"
    assert mph.bits()[:86] == bytes(map(int, table.replace(" ", "")))


def test_infoh_and_info0_never_pass_for_one_another():
    for steps, index, rate in product((10, 20, 40), range(11), SymbolRate):
        assert Info0.parse(InfoH(0, steps, False, index, rate).bits()) is None
    for flags in product((False, True), repeat=3):
        assert InfoH.parse(Info0(*flags).bits() + bytes(8)) is None
