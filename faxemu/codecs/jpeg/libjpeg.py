"""8-bit Huffman JPEG through Pillow's libjpeg-turbo, with its colour conversion kept out.

Telling libjpeg that samples are YCbCr both inside and outside the stream makes it pass them
through as they are.
"""

import io

import numpy as np
from PIL import Image

from faxemu.codecs.image import Pixels
from faxemu.codecs.jpeg.headers import FrameHeader
from faxemu.codecs.jpeg.markers import APP0, END, SOF0, SOS, segment, walk
from faxemu.codecs.jpeg.quantise import Steps

MAX_SIDE = 65500

_MODES = {1: "L", 3: "YCbCr"}


def compress(
    samples: Pixels,
    frame: FrameHeader,
    tables: tuple[Steps, Steps],
    *,
    optimise: bool,
    restart_rows: int,
) -> bytes | None:
    """The segments after SOI, with no JFIF segment and with components numbered from 0.

    None if optimised data outgrows Pillow's buffer of two octets a pixel, as noise can.
    """
    count = len(frame.components)
    octets = np.ascontiguousarray(samples, np.uint8).data
    output = io.BytesIO()
    try:
        Image.frombytes(_MODES[count], (frame.width, frame.height), octets).save(
            output,
            "JPEG",
            qtables=[steps.tolist() for steps in tables[:count]],
            subsampling="4:4:4" if frame.finest == (1, 1) else "4:2:0",
            optimize=optimise,
            restart_marker_rows=min(max(restart_rows, 0), MAX_SIDE),
        )
    except OSError:
        return None
    parts: list[bytes] = []
    for item in walk(output.getvalue()).segments[1:-1]:
        fields = bytearray(item.payload)
        if item.marker == SOF0:
            fields[6::3] = range(count)
        elif item.marker == SOS:
            fields[1:-3:2] = range(count)
        if item.marker != APP0:
            parts += segment(item.marker, bytes(fields)), item.coded
    return b"".join([*parts, END])


def can_decode(frame: FrameHeader) -> bool:
    """Whether libjpeg takes this frame, once it is sequential and Huffman-coded."""
    down, across = frame.finest
    parts = frame.components
    return (
        frame.bits == 8
        and not (frame.lossless or frame.differential)
        and frame.height <= MAX_SIDE
        and len(parts) == len({part.ident for part in parts}) in _MODES
        and not any(down % part.down or across % part.across for part in parts)
    )


def decompress(data: bytes, frame: FrameHeader) -> Pixels | None:
    """Rows x columns x components, or None if libjpeg is stricter about the data than we are."""
    mode = _MODES[len(frame.components)]
    try:
        image = Image.frombytes(mode, (frame.width, frame.height), data, "jpeg", mode, mode)
    except ValueError:
        return None
    return np.array(image).reshape(frame.height, frame.width, -1)
