"""Pages as bare T.45 streams: their CIELAB samples, row after row, with no word of their width.

No fax carries such a page. On the line T.45 codes only the colour tags of MRC.
"""

import re

import numpy as np

from faxemu.codecs import t45
from faxemu.codecs.image import Pixels, check_size
from faxemu.documents.decoded_page import DecodedPage
from faxemu.documents.format import Coding
from faxemu.errors import DecodeError
from faxemu.findings import Finding, Rule

# L* alone or with a* and b*, in one or two octets, and a count of values that a page could have.
HEADER = re.compile(rb"[\x01\x03][\x01\x02]([\0-\x04]...)", re.DOTALL)


def encode_t45(pixels: Pixels, bits: int) -> bytes:
    from faxemu.codecs import t42

    lab = np.atleast_3d(t42.to_lab(pixels, bits=bits))
    return t45.encode(lab.reshape(-1, lab.shape[2]))


def is_t45(data: bytes, width: int) -> bool:
    """T.45 has no signature, so its values must fill whole rows, or its runs add up."""
    header = HEADER.match(data)
    if not header or not (count := int.from_bytes(header[1])):
        return False
    try:
        return count % width == 0 or not t45.decode(data).flaws
    except DecodeError:
        return False


def read_t45(data: bytes, width: int) -> DecodedPage:
    """A last row that is not whole is filled with white."""
    from faxemu.codecs import t42

    decoded = t45.decode(data)
    values, flaws = decoded.values, decoded.flaws
    bits, rows = 8 if values.itemsize == 1 else 12, -(-len(values) // width)
    check_size(width, rows, contone=True)
    if not rows:
        raise DecodeError("the T.45 data holds no value")
    if len(values) % width and not flaws:
        flaws = (Finding.of(Rule.WRONG_WIDTH, f"{len(values)} values do not fill rows of {width}"),)
    lab = np.empty((rows * width, values.shape[1]), values.dtype)
    lab[: len(values)] = np.minimum(values, (1 << bits) - 1)
    lab[len(values) :] = t42.DEFAULT.white(bits)[: values.shape[1]]
    shape = (rows, width, 3) if values.shape[1] == 3 else (rows, width)
    image, is_whole = t42.to_srgb(lab.reshape(shape), bits=bits), not decoded.flaws
    return DecodedPage(Coding.T45, image, decoded.length, is_whole, not is_whole, flaws)
