"""JBIG2 (T.88): a decoder for all its region types, and a lossless encoder."""

from faxemu.codecs.coder import Decoded
from faxemu.codecs.jbig2.decoder import (
    DecodedJbig2,
    Instance,
    SharedData,
    decode_embedded,
    decode_file,
)
from faxemu.codecs.jbig2.encoder import PROFILE_TOOLS, Dictionary, Embedded, Encoder, encode_file
from faxemu.codecs.jbig2.segments import Segment, is_jbig2, list_segments

__all__ = [
    "PROFILE_TOOLS",
    "Decoded",
    "DecodedJbig2",
    "Dictionary",
    "Embedded",
    "Encoder",
    "Instance",
    "Segment",
    "SharedData",
    "decode_embedded",
    "decode_file",
    "encode_file",
    "is_jbig2",
    "list_segments",
]
