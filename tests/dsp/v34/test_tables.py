"""What follows from V.34's formulas, against the tables that it prints."""

import functools
import itertools
import re
import subprocess

import numpy as np
import pytest

from faxemu.dsp.v34._mapping import ShellMapper
from faxemu.dsp.v34.parameters import TRELLIS_STATES, Band, Mode, SymbolRate
from faxemu.dsp.v34.sequences import QUARTER
from faxemu.dsp.v34.trellis import trellis
from tests import needs


@functools.cache
def printed(first, last):
    """These pages of the standard, as text."""
    command = [needs.tool("pdftotext"), "-layout", "-f", str(first), "-l", str(last)]
    text = subprocess.check_output([*command, needs.shared("specs/V.34.pdf"), "-"], text=True)
    return text.replace("\N{EN DASH}", "-")


def test_carriers_are_those_of_table_2():
    rows = re.findall(r"(\d{4}) +(\d{4}) +\d +\d +(\d{4}) +\d +\d", printed(11, 11))
    assert rows == [
        (str(rate), *(str(round(Band(rate, high).carrier)) for high in (False, True)))
        for rate in SymbolRate
    ]


def test_bit_rates_and_frame_sizes_are_those_of_table_8():
    rows = re.findall(r"^ *(\d+ \d00)((?: +[\dA-F-]+){12})$", printed(18, 18), re.MULTILINE)
    assert len(rows) == 28
    for bit_rate, row in rows[::2]:  # the others include the auxiliary channel
        bit_rate, cells = int(bit_rate.replace(" ", "")), row.split()
        for rate, size, pattern in zip(SymbolRate, cells[::2], cells[1::2], strict=True):
            assert (bit_rate in rate.bit_rates) == (size != "-")
            if size != "-":
                highs = f"{int(pattern, 16):0{rate.mapping_frames}b}"
                sizes = tuple(int(size) - 1 + int(high) for high in highs)
                assert Mode(rate, bit_rate, True).frame_bits == sizes


def test_constellations_are_those_of_table_10():
    text = re.sub(r"(?<=\d) (?=\d{3}\b)", "", printed(21, 23))
    rows = [tuple(map(int, row.split())) for row in re.findall(r"\d+00(?: +\d+){5}$", text, re.M)]
    ours = []
    for rate in SymbolRate:
        for bit_rate in rate.bit_rates:
            least, most = (Mode(rate, bit_rate, True, expanded=wide) for wide in (False, True))
            sizes = least.rings, most.rings, least.points, most.points
            ours.append((bit_rate, least.shell_bits, *sizes))
    assert ours == rows[::2]


def test_points_are_those_of_figure_5():
    figure = printed(20, 20).partition("FIGURE 5")[0]
    rows = [row.split() for row in re.findall(r"^ *-?\d+(?: +\d+){5,}$", figure, re.MULTILINE)]
    assert len(rows) == 23
    for imag, *labels in rows:
        ours = np.flatnonzero(QUARTER.imag == int(imag))
        assert sorted(ours, key=lambda label: QUARTER[label].real) == list(map(int, labels))


def test_branches_are_those_of_table_13():
    rows = re.findall(r"[01]{3}((?: +[01]{4}){8})", printed(29, 29))
    table = [[int(cell, 2) for cell in row.split()] for row in rows]
    assert (trellis(64).branches >> 1).tolist() == table


def test_the_shell_mapper_numbers_every_choice_once_and_the_smallest_first():
    shell, choices = ShellMapper(3), []
    for number in range(3**8):
        shell.map(number)
        assert shell.number() == number
        choices.append(tuple(shell.rings))
    assert set(choices) == set(itertools.product(range(3), repeat=8))
    assert choices == sorted(choices, key=sum)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Mode(SymbolRate.S3429, 2400, True),
        lambda: Mode(SymbolRate.S3200, 33600, True),
        lambda: Mode(SymbolRate.S3200, 9600, True, states=2 * max(TRELLIS_STATES)),
        lambda: Band(SymbolRate.S3200, pre_emphasis=11),
    ],
)
def test_what_the_standard_lacks_is_refused(make):
    with pytest.raises(ValueError, match=r"V\.34 has no"):
        make()
