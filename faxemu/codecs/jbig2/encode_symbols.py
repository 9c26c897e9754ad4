"""Symbol dictionaries (T.88 7.4.2).

Each dictionary takes in the symbols of the one before it and exports those still wanted with its
own, so that a text region need refer to one dictionary only: jbig2dec misreads long lists of
references. Each function returns the segment's data and the symbols that it exports.
"""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from itertools import groupby

from faxemu.codecs import t4
from faxemu.codecs.jbig2.decode_symbols import AGGREGATE, HUFFMAN
from faxemu.codecs.jbig2.huffman import BitWriter, standard
from faxemu.codecs.jbig2.job import NumberField, id_length, new_states
from faxemu.codecs.jbig2.mq import Coder
from faxemu.codecs.jbig2.pixels import Plane
from faxemu.codecs.jbig2.prototypes import SymbolReference
from faxemu.codecs.jbig2.segments import pack_offsets
from faxemu.codecs.jbig2.templates import Generic, Refinement

Written = tuple[bytes, list[Plane]]

_WIDEST_CLASS = 8192  # pixels of a collective bitmap, after which its height class is split


def huffman_dictionary(
    inputs: Sequence[Plane], new: Iterable[Plane], dropped: Container[Plane]
) -> Written:
    """Tables B.1, B.2 and B.5, and each height class as one MMR bitmap."""
    symbols = sorted(new, key=_size)
    writer, parts, height = BitWriter(), [], 0
    for group in _short_classes(symbols):
        writer.bits(*standard(5).code(group[0].height - height))
        height = group[0].height
        whole, left, width = Plane(sum(symbol.width for symbol in group), height), 0, 0
        for symbol in group:
            writer.bits(*standard(2).code(symbol.width - width))
            whole.draw(symbol, left, 0)
            left, width = left + symbol.width, symbol.width
        writer.bits(*standard(2).code(None))
        data = t4.encode(whole.to_bitmap(), "mmr", end_marker=False)
        raw = len(whole.data) <= len(data)
        writer.bits(*standard(1).code(0 if raw else len(data)))
        parts += [writer.finish(), bytes(whole.data) if raw else data]
    exported, runs = _exports([*inputs, *symbols], dropped)
    for run in runs:
        writer.bits(*standard(1).code(run))
    header = _header(HUFFMAN | 1 << 2, b"", exported, symbols)
    return header + b"".join(parts) + writer.finish(), exported


def direct_dictionary(
    inputs: Sequence[Plane], new: Iterable[Plane], dropped: Container[Plane], template: Generic
) -> Written:
    symbols = sorted(new, key=_size)
    exported, runs = _exports([*inputs, *symbols], dropped)
    header = _header(template.number << 10, pack_offsets(template.adaptive), exported, symbols)
    return header + _code(Coder(new_states(0)), symbols, template.code, runs), exported


def refined_dictionary(
    inputs: Sequence[Plane],
    parents: Mapping[Plane, SymbolReference],
    dropped: Container[Plane],
    template: Refinement,
) -> Written:
    """The new symbols are the keys of `parents`, each refined from an input or another of them."""

    def generation(symbol: Plane) -> int:
        count = 0
        while symbol in parents:
            symbol, count = parents[symbol].symbol, count + 1
        return count

    def refine(coder: Coder, symbol: Plane) -> None:
        parent, x, y = parents[symbol]
        coder.code_integer(NumberField.AI, 1)
        coder.code_id(NumberField.ID, id_length(len(ids)), ids[parent])
        coder.code_integer(NumberField.RDX, x)
        coder.code_integer(NumberField.RDY, y)
        template.code(coder, symbol, parent, x, y)

    symbols = sorted(parents, key=lambda symbol: (generation(symbol), _size(symbol)))
    ids = {symbol: number for number, symbol in enumerate([*inputs, *symbols])}
    exported, runs = _exports(list(ids), dropped)
    flags = AGGREGATE | 3 << 10 | template.number << 12
    adaptive = pack_offsets(Generic.nominal(3).adaptive + template.adaptive)
    header = _header(flags, adaptive, exported, symbols)
    return header + _code(Coder(new_states(len(ids))), symbols, refine, runs), exported


def _size(symbol: Plane) -> tuple[int, int]:
    return symbol.height, symbol.width


def _header(flags: int, adaptive: bytes, exported: list[Plane], new: list[Plane]) -> bytes:
    return flags.to_bytes(2) + adaptive + len(exported).to_bytes(4) + len(new).to_bytes(4)


def _exports(symbols: list[Plane], dropped: Container[Plane]) -> tuple[list[Plane], list[int]]:
    """6.5.10. The first run is of symbols that are not exported."""
    runs = [len(list(group)) for _, group in groupby(symbols, dropped.__contains__)]
    exported = [symbol for symbol in symbols if symbol not in dropped]
    return exported, runs if symbols[0] in dropped else [0, *runs]


def _short_classes(symbols: list[Plane]) -> Iterator[list[Plane]]:
    group: list[Plane] = []
    width = 0
    for symbol in symbols:
        if group and (symbol.height != group[0].height or width + symbol.width > _WIDEST_CLASS):
            yield group
            group, width = [], 0
        group.append(symbol)
        width += symbol.width
    yield group


def _code(
    coder: Coder, symbols: list[Plane], code_bitmap: Callable[[Coder, Plane], None], runs: list[int]
) -> bytes:
    last_height = 0
    for height, group in groupby(symbols, lambda symbol: symbol.height):
        coder.code_integer(NumberField.DH, height - last_height)
        last_height, width = height, 0
        for symbol in group:
            coder.code_integer(NumberField.DW, symbol.width - width)
            width = symbol.width
            code_bitmap(coder, symbol)
        coder.code_integer(NumberField.DW, None)
    for run in runs:
        coder.code_integer(NumberField.EX, run)
    return coder.finish()
