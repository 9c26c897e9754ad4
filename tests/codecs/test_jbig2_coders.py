"""The parts under the JBIG2 segments: the MQ coder, Huffman tables, templates and drawing."""

import itertools

import cv2
import numpy as np
import pytest

from faxemu.codecs import jbig2
from faxemu.codecs.image import Bitmap
from faxemu.codecs.jbig2 import encode_generic, huffman
from faxemu.codecs.jbig2.components import Components
from faxemu.codecs.jbig2.decode_text import TEXT_TABLES
from faxemu.codecs.jbig2.encode_symbols import huffman_dictionary
from faxemu.codecs.jbig2.job import NumberField
from faxemu.codecs.jbig2.mq import Coder
from faxemu.codecs.jbig2.pixels import Operator, Plane
from faxemu.codecs.jbig2.segments import BitReader, Type, write_segment
from faxemu.codecs.jbig2.templates import NOMINAL, Generic
from tests import needs
from tests.codecs.bitmaps import blotches, to_pbm
from tests.codecs.jbig2_pages import jbig2dec, page_segment, region_segment


def test_the_test_sequence_of_t88_annex_h():
    plain = bytes.fromhex("00020051000000C00352872AAAAAAAAA82C02000FCD79EF6BF7FED904F46A3BF")
    coded = bytes.fromhex("84C73BFCE1A1430402200000410DBB86F4317FFF88FF37471ADB6ADFFFAC")
    bits = np.unpackbits(np.frombuffer(plain, np.uint8)).tolist()
    encoder, decoder = Coder(bytearray(1)), Coder(bytearray(1), coded)
    for bit in bits:
        encoder.code(0, bit)
    assert [decoder.code(0, 0) for _ in bits] == bits
    assert encoder.finish() == coded


def test_integers_at_the_edges_of_their_ranges():
    edges = [0, 3, 4, 19, 20, 83, 84, 339, 340, 4435, 4436, 2**32 + 4435]
    values = [None, *edges, *(-edge for edge in edges)]
    encoder = Coder(bytearray(512))
    for value in values:
        encoder.code_integer(0, value)
    decoder = Coder(bytearray(512), encoder.finish())
    assert [decoder.code_integer(0, 0) for _ in values] == values


@pytest.mark.parametrize("number", range(1, 16))
def test_each_standard_table_is_a_complete_code(number):
    """Any bits read as a value, and that value is written as the same bits."""
    table, rng = huffman.standard(number), np.random.default_rng(number)
    for start in range(512):
        data = (start << 7).to_bytes(2) + rng.bytes(6)
        reader = BitReader(data)
        value = table.read(reader)
        assert table.code(value) == (BitReader(data).bits(reader.bit), reader.bit)


def dots_in_a_text_region(place, choice, values):
    """A dot for each value of one field (FS, DS or DT), all coded with the chosen table."""
    fields = [NumberField.FS, NumberField.DS, NumberField.DT]
    tables = {field: huffman.standard(TEXT_TABLES[field][0]) for field in fields}
    tables[fields[place]] = huffman.standard(TEXT_TABLES[fields[place]][choice])
    strips = [{NumberField.FS: 4000}]
    for value in values:
        strips += [{fields[place]: value}, {NumberField.FS: -value}][: 2 if place == 0 else 1]
    writer = huffman.BitWriter()
    writer.bits(1 << 4 * 33, 4 * 35)  # only run code 1 is used
    writer.bits(0, 4)  # and gives the one symbol its code, up to the end of the octet
    writer.bits(*tables[NumberField.DT].code(1))
    for strip in strips:
        numbers = {NumberField.DT: 1, NumberField.FS: 0, NumberField.DS: 2} | strip
        for field in NumberField.DT, NumberField.FS, NumberField.DS:
            writer.bits(*tables[field].code(numbers[field]))
            writer.bits(0, 0 if field is NumberField.DT else 1)  # the symbol ID
        writer.bits(*tables[NumberField.DS].code(None))
    header = b"\0\x11" + (choice << 2 * place).to_bytes(2) + (2 * len(strips)).to_bytes(4)
    return header + writer.finish(), 2 * len(strips)


@pytest.mark.parametrize(
    ("place", "choice"), [(0, 0), (0, 1), *itertools.product((1, 2), range(3))]
)
def test_jbig2dec_agrees_on_every_line_of_the_text_tables(place, choice, tmp_path):
    table = huffman.standard(list(TEXT_TABLES.values())[place][choice])
    starts = ((start << 7).to_bytes(2) + bytes(6) for start in range(512))
    values = sorted(
        v for v in {table.read(BitReader(data)) for data in starts} - {None} if abs(v) < 4200
    )
    data, count = dots_in_a_text_region(place, choice, values)
    size = 8400, len(values) * 2 + 2 + sum(values) * (place == 2)
    dot, _ = huffman_dictionary([], [Plane(1, 1, black=True)], ())
    stream = page_segment(*size) + write_segment(1, Type.SYMBOL_DICTIONARY, 1, dot)
    stream += region_segment(Type.TEXT_REGION, *size, data, [1])
    page = jbig2.decode_embedded(stream)
    assert (len(page.instances), page.flaws) == (count, ())
    if needs.has("jbig2dec"):
        assert jbig2dec(tmp_path, b"", stream) == to_pbm(page.bitmap)


def test_code_lengths_keep_to_their_limit():
    lengths = huffman.code_lengths([0, *(2**n for n in range(30))], 15)
    assert lengths[0] == 0
    assert max(lengths) <= 15
    assert sum(2.0**-length for length in lengths[1:]) == 1


@pytest.mark.parametrize("seed", range(24))
def test_jbig2dec_agrees_on_any_adaptive_pixels(seed, tmp_path):
    rng = np.random.default_rng(seed)
    bitmap = blotches(seed, rng.integers(1, 400), 40)
    reach = rng.choice([4, 12, 128])
    adaptive = [
        (int(rng.integers(-reach, reach if dy else 0)), dy)
        for dy in rng.choice([0, 0, -1, -2, -7], len(NOMINAL[seed % 4])).tolist()
    ]
    template = Generic(seed % 4, tuple(adaptive))
    data = encode_generic.arithmetic(Plane.from_bitmap(bitmap), template, typical=seed >= 12)
    size = bitmap.width, bitmap.height
    stream = page_segment(*size) + region_segment(Type.GENERIC_REGION, *size, data)
    assert jbig2.decode_embedded(stream).bitmap == bitmap
    if needs.has("jbig2dec"):
        assert jbig2dec(tmp_path, b"", stream) == to_pbm(bitmap)


@pytest.mark.parametrize("operator", Operator)
def test_drawing_at_any_place(operator):
    rng = np.random.default_rng(operator)
    for seed in range(60):
        under, over = (blotches(seed + n, rng.integers(1, 60), 6).to_array() for n in (0, 99))
        x, y = int(rng.integers(-70, 70)), int(rng.integers(-7, 7))
        expected = np.pad(under, 140)
        old = expected[140 + y :, 140 + x :][: over.shape[0], : over.shape[1]]
        old[:] = [old | over, old & over, old ^ over, old == over, over][operator]
        plane = Plane.from_array(under)
        plane.draw(Plane.from_array(over), x, y, operator)
        assert plane.to_bitmap() == Bitmap.from_array(expected[140:-140, 140:-140])


@pytest.mark.parametrize("density", [0, 0.1, 0.4, 0.6, 1])
def test_components_are_those_of_opencv(density):
    black = np.random.default_rng(1).random((600, 64)) < density
    _, _, stats, _ = cv2.connectedComponentsWithStats(black.view(np.uint8), connectivity=8)
    components = Components.find(Bitmap.from_array(black))
    cuts = components.cut_out(np.ones(len(components.boxes), bool))
    found = [[x, y, plane.width, plane.height, plane.to_array().sum()] for x, y, plane in cuts]
    assert sorted(found) == sorted(stats[1:].tolist())
