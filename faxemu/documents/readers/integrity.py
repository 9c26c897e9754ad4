"""Checks of compressed image data, for the damage that the usual decoders pass over in silence.

Each check gives None for valid data, and otherwise the end of a sentence, such as "is truncated".
"""

import struct
import zlib
from collections.abc import Iterator

from faxemu.documents.readers.lzw import decoded_length
from faxemu.errors import LimitError

TRUNCATED, DAMAGED = "is truncated", "is damaged"
PIECE = 1 << 16  # of Deflate data at a time, which can grow a thousandfold
MOST_INFLATED = 1 << 31
FLUSHED = b"\0\0\xff\xff"  # some writers flush their Deflate stream and never finish it
PNG_SAMPLES = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}  # by colour type
# The passes of an interlaced PNG: the first column and row, and the steps across and down.
ADAM7 = [(0, 0, 8, 8), (4, 0, 8, 8), (0, 4, 4, 8), (2, 0, 4, 4), (0, 2, 2, 4), (1, 0, 2, 2)]
ADAM7 += [(0, 1, 1, 2)]


def check_deflate(data: bytes, least: int | None = None, most: int = MOST_INFLATED) -> str | None:
    """Check a zlib stream (RFC 1950) that should give at least `least` octets, if that is known."""
    inflater, length, checksum = zlib.decompressobj(-zlib.MAX_WBITS), 0, 1
    end = 2
    try:
        while end < len(data) and not inflater.eof:
            piece = inflater.decompress(data[end : end + PIECE])
            end = min(end + PIECE, len(data))
            length, checksum = length + len(piece), zlib.adler32(piece, checksum)
            if length > most:
                raise LimitError(f"compressed data grows to over the limit of {most >> 20} MB")
    except zlib.error:
        return DAMAGED
    if inflater.eof:
        end -= len(inflater.unused_data)
        stated = data[end : end + 4]
        # Writers have been known to leave the checksum out, or to reverse it.
        if len(stated) == 4 and checksum.to_bytes(4) not in (stated, stated[::-1]):
            return DAMAGED
    elif not data.rstrip(b"\r\n").endswith(FLUSHED) and length != least:
        return TRUNCATED if least is None or length < least else DAMAGED
    return TRUNCATED if length < (least or 0) else None


def check_length(length: int, sizes: range) -> str | None:
    return None if length in sizes else TRUNCATED if 0 <= length < sizes.start else DAMAGED


def check_lzw(data: bytes, sizes: range, early_change: int = 1) -> str | None:
    """Check the LZW of TIFF and PDF, which should give one of `sizes` in octets."""
    length = decoded_length(data, 8, False, early_change)
    # An encoder that writes its end code one bit too short gives an octet or two more.
    return None if length - 1 in sizes or length - 2 in sizes else check_length(length, sizes)


def check_packbits(data: bytes, sizes: range) -> str | None:
    """Check PackBits (TIFF 6.0 section 9). The last octet may be padding."""
    at = length = 0
    while at < len(data) - 1:
        code = data[at]
        length += code + 1 if code < 128 else 257 - code if code > 128 else 0
        at += code + 2 if code < 128 else 2 if code > 128 else 1
    return TRUNCATED if at > len(data) else check_length(length, sizes)


def check_png(data: bytes) -> str | None:
    """Check the CRC of each chunk that bears on the pixels, and that there are enough of those."""
    at, pixels = 8, []
    while at + 8 <= len(data):
        size, kind = struct.unpack_from(">I4s", data, at)
        chunk, at = data[at + 4 : at + 8 + size], at + 12 + size
        if kind == b"IEND":
            break
        if kind in (b"IHDR", b"PLTE", b"IDAT", b"fdAT"):
            if at > len(data):
                return TRUNCATED
            if zlib.crc32(chunk).to_bytes(4) != data[at - 4 : at]:
                return DAMAGED
        if kind == b"IDAT":
            pixels.append(chunk[4:])
    width, height, depth, colour_type, is_interlaced = struct.unpack_from(">IIBBxxB", data, 16)
    least = 0
    for left, top, across, down in ADAM7 if is_interlaced else [(0, 0, 1, 1)]:
        if bits := len(range(left, width, across)) * depth * PNG_SAMPLES[colour_type]:
            least += len(range(top, height, down)) * (1 + (bits + 7) // 8)
    return check_deflate(b"".join(pixels), least)


def gif_frames(data: bytes) -> Iterator[str | None]:
    """Check each frame of a GIF file. One that is cut off or hidden by damage counts as a frame."""

    def colour_table(flags: int) -> int:
        return 6 << (flags & 7) if flags & 0x80 else 0

    def sub_blocks(at: int) -> tuple[bytes, int]:
        blocks = []
        while data[at]:
            blocks.append(data[at + 1 : at + 1 + data[at]])
            at += 1 + data[at]
        return b"".join(blocks), at + 1

    at = 13 + colour_table(data[10])
    try:
        while at < len(data) and data[at] != ord(";"):
            if data[at] == ord("!"):
                at = sub_blocks(at + 2)[1]
            elif data[at] == ord(","):
                width, height, flags = struct.unpack_from("<HHB", data, at + 5)
                at += 10 + colour_table(flags)
                literal_bits, (codes, at) = data[at], sub_blocks(at + 1)
                length = decoded_length(codes, literal_bits, True, 0) if literal_bits < 12 else -1
                # An encoder that forgets the end code may leave a pixel or two in its padding.
                yield None if 0 <= length - width * height <= 2 else DAMAGED
            elif data[at]:
                yield DAMAGED
                return
            else:
                at += 1
    except (IndexError, struct.error):
        yield TRUNCATED
