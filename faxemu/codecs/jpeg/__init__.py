"""Colour-fax JPEG (T.81 as T.4 Annex E uses it). `faxemu.codecs.t851` is built on this package.

A stream is walked into segments (`markers`), read into a `Picture` of quantised values (`reader`)
and turned into samples (`decoder`); `encoder` goes the other way. Scans are coded by `huffman`, or
by the statistical `model` over one of the arithmetic `coders`. Where libjpeg can do the transform,
it does.
"""

from faxemu.codecs.coder import Decoded
from faxemu.codecs.jpeg.decoder import DecodedJpeg, coefficients, decode
from faxemu.codecs.jpeg.encoder import encode
from faxemu.codecs.jpeg.entry import Description, Marker, describe
from faxemu.codecs.jpeg.markers import stream_length
from faxemu.codecs.jpeg.quantise import quantisation

__all__ = [
    "Decoded",
    "DecodedJpeg",
    "Description",
    "Marker",
    "coefficients",
    "decode",
    "describe",
    "encode",
    "quantisation",
    "stream_length",
]
