"""Lossless colour and grey images (T.43): bit-planes coded with JBIG."""

from faxemu.codecs.t43.decoding import DecodedT43, check_parameters, decode, stream_length
from faxemu.codecs.t43.encoding import encode, encode_lab, encode_page
from faxemu.codecs.t43.header import ImageType, Palette, is_t43, primaries
from faxemu.codecs.table import T43_RESOLUTIONS as RESOLUTIONS

__all__ = [
    "RESOLUTIONS",
    "DecodedT43",
    "ImageType",
    "Palette",
    "check_parameters",
    "decode",
    "encode",
    "encode_lab",
    "encode_page",
    "is_t43",
    "primaries",
    "stream_length",
]
