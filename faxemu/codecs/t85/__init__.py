"""JBIG (T.82) under its profile for fax, T.85."""

from faxemu.codecs.t85.page import DecodedJbig, decode, encode, is_t85

__all__ = ["DecodedJbig", "decode", "encode", "is_t85"]
