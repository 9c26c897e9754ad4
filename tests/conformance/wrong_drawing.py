"""Five ways for our receiver to draw wrongly. As a program: FAULT, then the arguments of faxemu."""

import sys
from dataclasses import replace

from faxemu.cli.main import main
from faxemu.codecs.image import Bitmap
from faxemu.mrc import decoder, renderer
from faxemu.mrc.reader import read_page
from faxemu.mrc.shared import SharedMemory
from faxemu.mrc.stream import FOREGROUND, Stripe


def reading(edit):
    def read(data, start=0):
        page = read_page(data, start)
        stripes = (replace(s, layers=tuple(edit(s.layers))) for s in page.stripes)
        return replace(page, stripes=tuple(stripes))

    return read


def without_foreground(layers):
    return (layer for layer in layers if layer.number != FOREGROUND)


def at_the_left_edge(layers):
    return (replace(layer, box=layer.box._replace(x=0)) for layer in layers)


def inverted(*arguments, decode=renderer.decode_mask):
    mask = decode(*arguments)
    return replace(mask, bitmap=Bitmap.from_array(~mask.bitmap.to_array()))


def forgetful(self, data, start=0, decode=decoder.Decoder.decode):
    """It keeps nothing from page to page, and does not notice."""
    self._memory = SharedMemory()
    return replace(decode(self, data, start), damaged=False, flaws=())


def with_padding_as_rows(data, start=0):
    page, nulls = read_page(data, start), len(data) - len(data.rstrip(b"\0"))
    return replace(page, stripes=page.stripes + (Stripe(nulls, ()),) * bool(nulls))


FAULTS = {
    "layer ignored": (decoder, "read_page", reading(without_foreground)),
    "offset dropped": (decoder, "read_page", reading(at_the_left_edge)),
    "mask inverted": (renderer, "decode_mask", inverted),
    "shared data forgotten": (decoder.Decoder, "decode", forgetful),
    "padding taken for data": (decoder, "read_page", with_padding_as_rows),
}

if __name__ == "__main__":
    setattr(*FAULTS[sys.argv[1]])
    sys.exit(main(sys.argv[2:]))
