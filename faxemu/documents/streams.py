"""The codings whose streams describe themselves, each read into one form."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Literal

from faxemu.codecs.image import MAX_CONTONE_PIXELS, Resolution
from faxemu.documents.decoded_page import DecodedPage
from faxemu.documents.format import Coding
from faxemu.errors import DecodeError

if TYPE_CHECKING:
    from faxemu.mrc.decoder import Decoder


class NothingToShow(DecodeError):
    """A sound MRC page, of which an MRCbw reader can show nothing."""


class StreamReader:
    """Reads one page at a time, keeping the data that MRC pages share. Raises DecodeError."""

    def __init__(self, *, bilevel_only: bool, jpeg_space: Literal["lab"] | None = None) -> None:
        self._bilevel_only = bilevel_only
        self._jpeg_space = jpeg_space

    def read(
        self, data: bytes, coding: Coding, max_pixels: int = MAX_CONTONE_PIXELS
    ) -> DecodedPage:
        """`max_pixels` bounds JPEG and T.851, in which a few octets can claim a vast blank page."""
        if coding in (Coding.MRC, Coding.MRCBW):
            return self._read_mrc(data)
        if coding in (Coding.JPEG, Coding.T851):
            return self._read_jpeg(data, coding, max_pixels)
        if coding is Coding.JBIG2:
            return next(read_jbig2(data))
        return read_t43(data) if coding is Coding.T43 else read_t85(data)

    @cached_property
    def _mrc(self) -> Decoder:
        from faxemu.mrc.decoder import Decoder

        return Decoder(bilevel_only=self._bilevel_only)

    def _read_mrc(self, data: bytes) -> DecodedPage:
        from faxemu.mrc.decoder import NoBilevelPart

        try:
            mrc = self._mrc.decode(data)
        except NoBilevelPart as error:
            raise NothingToShow(str(error)) from error
        coding = Coding.MRCBW if mrc.is_bilevel else Coding.MRC
        image, resolution = mrc.page.image, mrc.page.resolution
        return DecodedPage(
            coding,
            image,
            mrc.length,
            mrc.ended,
            mrc.damaged,
            mrc.flaws,
            resolution,
            layers=mrc.layers,
        )

    def _read_jpeg(self, data: bytes, coding: Coding, max_pixels: int) -> DecodedPage:
        from faxemu.codecs.jpeg import decode

        jpeg = decode(data, space=self._jpeg_space, max_pixels=max_pixels)
        resolution = Resolution(jpeg.dpi, jpeg.dpi) if jpeg.dpi else None
        image, flaws = jpeg.to_srgb(), jpeg.flaws + jpeg.unshown()
        return DecodedPage(coding, image, jpeg.length, jpeg.ended, jpeg.damaged, flaws, resolution)


def mrc_coding(data: bytes) -> Coding:
    """Whether an MRC page is MRCbw, found without decoding a layer."""
    from faxemu.mrc.decoder import is_mrcbw
    from faxemu.mrc.reader import read_page

    with suppress(DecodeError):
        if is_mrcbw(read_page(data)):
            return Coding.MRCBW
    return Coding.MRC


def stream_length(data: bytes, coding: Coding) -> int:
    """Where a page that cannot be decoded ends, if its markers tell; otherwise at the very end."""
    from faxemu.codecs import jpeg, t43
    from faxemu.mrc.reader import read_page

    with suppress(DecodeError):
        if coding is Coding.MRC:
            return read_page(data).length
        if coding is Coding.T43:
            return t43.stream_length(data)
        if coding in (Coding.JPEG, Coding.T851):
            return jpeg.stream_length(data)
    return len(data)


def read_t85(data: bytes) -> DecodedPage:
    from faxemu.codecs.t85 import decode

    t85 = decode(data)
    return DecodedPage(Coding.T85, t85.bitmap, t85.length, t85.ended, t85.damaged, t85.flaws)


def read_t43(data: bytes) -> DecodedPage:
    from faxemu.codecs.t43 import check_parameters, decode

    t43 = decode(data)
    image, flaws = t43.to_srgb(), (*t43.flaws, *check_parameters(data))
    return DecodedPage(Coding.T43, image, t43.length, t43.ended, t43.damaged, flaws, t43.resolution)


def read_jbig2(data: bytes) -> Iterator[DecodedPage]:
    """Every page of a JBIG2 file. They share segments, so each counts the whole file as its own."""
    from faxemu.codecs.jbig2 import decode_file

    for page in decode_file(data):
        is_sound = not page.flaws
        yield DecodedPage(
            Coding.JBIG2,
            page.bitmap,
            len(data),
            is_sound,
            not is_sound,
            page.flaws,
            page.resolution,
        )
