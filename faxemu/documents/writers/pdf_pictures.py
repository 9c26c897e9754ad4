"""The JPEG and T.851 layers of MRC as images of a PDF file.

Viewers draw CIELAB in false colours, so a picture is coded again in sRGB. Its blocks stay where
they were and its steps become finer, so little is lost and little is added.
"""

import numpy as np

from faxemu.codecs import jpeg
from faxemu.codecs.jpeg import markers
from faxemu.codecs.jpeg.quantise import parse_dqt
from faxemu.documents.writers import pdf_images
from faxemu.documents.writers.pdf_objects import PdfStream
from faxemu.mrc.layers import Image

FINENESS = (0.25, 0.4, 0.6, 1.0)  # of the new steps against the old, tried in turn
GROWTH, HEADERS = 1.75, 250  # a picture may take this many times its octets, and these
MEAN_STEP = 8  # at most, which is one level


def picture_image(image: Image) -> PdfStream:
    if image.damaged:  # so its tables may be past reading
        return pdf_images.jpeg_image(image.pixels)
    data = image.layer.data
    picture, segments = jpeg.describe(data), markers.walk(data).segments
    tables = [
        steps for s in segments if s.marker == markers.DQT for _, steps in parse_dqt(s.payload)
    ]
    if picture.process == "lossless" or not tables:
        return pdf_images.lossless_image(image.pixels)
    full_chroma = picture.sampling != "2x2 1x1 1x1"
    for fineness in FINENESS:
        steps = np.clip(np.rint(np.array(tables[:2]) * fineness / 2 ** (picture.bits - 8)), 1, 255)
        steps[:, 0] = np.minimum(steps[:, 0], MEAN_STEP)
        stream = pdf_images.jpeg_image(image.pixels, steps.astype(int).tolist(), full_chroma)
        if len(stream.data) <= GROWTH * len(data) + HEADERS:
            break
    smooth = "/Interpolate true" if image.scale > 1 else ""
    return stream._replace(entries=stream.entries + smooth)
