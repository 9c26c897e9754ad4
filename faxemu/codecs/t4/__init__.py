"""MH and MR (T.4) and MMR (T.6). Octets fill from the top bit; see `bits` for line order."""

from faxemu.codecs.t4.page import DecodedRows, Scheme, decode, encode

__all__ = ["DecodedRows", "Scheme", "decode", "encode"]
