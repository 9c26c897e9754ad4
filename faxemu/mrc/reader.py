"""Find the structure of a T.44 page, without decoding any layer.

Only a missing or unreadable SOP is fatal. After any other damage the reader notes a finding, keeps
what it has and goes on from the next stripe that it can find.
"""

import re
from dataclasses import replace
from struct import Struct
from typing import Any

from faxemu.codecs.coder import coder_of
from faxemu.codecs.t43.header import MAGIC as T43_MAGIC
from faxemu.errors import DecodeError, LimitError
from faxemu.findings import Finding, Rule
from faxemu.mrc.stream import (
    APP3,
    APP13,
    BACKGROUND,
    CODED_DATA,
    FOREGROUND,
    G3FAX,
    IMAGE_TABLE,
    LAYER_FIELDS,
    MAGIC,
    MAIN_MASK,
    MODE_1_FIELDS,
    MRC,
    PAGE_FIELDS,
    TN,
    Box,
    Header,
    Ident,
    Layer,
    LayerCoder,
    MrcSegment,
    PageStream,
    Stripe,
)

MAX_SEGMENTS = 1 << 16  # in one page
MAX_FLAG_OCTETS = 37  # enough for the 255 layers that an SLC can number

# Any marker may have FF octets of fill before it (9.1).
_FILL = re.compile(rb"\xff*(?=\xff)")
_SOP = re.compile(rb"\xff+\xd8\xff+\xed..MRC\x00", re.DOTALL)
_EOP = re.compile(rb"\xff+\xd9\xff+\xd9")
NO_IMAGE = re.compile(rb"\xff+[\xed\xd9]")
# The EOI of a last JPEG layer runs straight into the EOP, which is then the last two of three.
_LANDMARK = re.compile(
    rb"\xff\xed..MRC\x01|\xff\xd8\xff+\xed..MRC\x00|(?:\xff\xd9\xff*?)?(\xff\xd9\xff+\xd9)",
    re.DOTALL,
)
_OCTET, _TWO_OCTETS, _LENGTH = Struct("B"), Struct("BB"), Struct(">I")


def is_mrc(data: bytes, start: int = 0) -> bool:
    return _SOP.match(data, start) is not None


def read_page(data: bytes, start: int = 0) -> PageStream:
    """Read the page that begins at `start`. Offsets count from the beginning of `data`."""
    if not is_mrc(data, start):
        raise DecodeError("this is not a T.44 stream: it does not begin with an SOP segment")
    return _PageReader(data, start).page()


class Fields:
    """The parameters of a segment, taken one after another."""

    def __init__(self, segment: MrcSegment) -> None:
        self._segment = segment
        self.rest = segment.payload

    def take(self, layout: Struct) -> tuple[Any, ...]:
        if len(self.rest) < layout.size:
            segment = self._segment
            raise DecodeError(f"the {segment.name} at offset {segment.offset} is too short")
        values, self.rest = layout.unpack_from(self.rest), self.rest[layout.size :]
        return values

    def flags(self) -> list[int]:
        """The bits that are set in an octet and its extensions, seven to each."""
        bits: list[int] = []
        for index in range(MAX_FLAG_OCTETS):
            (octet,) = self.take(_OCTET)
            bits += [7 * index + bit for bit in range(7) if octet >> bit & 1]
            if not octet & 0x80:
                return bits
        segment = self._segment
        raise DecodeError(f"the flags of the {segment.name} at offset {segment.offset} never end")


class _PageReader:
    def __init__(self, data: bytes, start: int) -> None:
        self._data = data
        self._start = start
        self._at = data.index(MAGIC, start) + len(MAGIC)
        self._count = 0
        self._findings: list[Finding] = []
        self._stripes: list[Stripe] = []
        self._layers: list[Layer] = []  # of the last stripe
        self._loose: list[MrcSegment] = []  # met since the last stripe or layer
        self._tn_offset: int | None = None
        self._eop_offset: int | None = None
        self._header = self._sop(self._segment())

    def page(self) -> PageStream:
        ended = False
        while not ended and self._at < len(self._data) and not is_mrc(self._data, self._at):
            before = self._at
            try:
                ended = self._step()
            except LimitError:
                raise
            except DecodeError as error:
                self._skip_damage(str(error), before)
        self._close_stripe()
        if self._tn_offset is None:
            self._found(Rule.MRC_NO_TN, "no termination number follows the SOP")
        if not ended:
            self._found(Rule.MRC_NO_EOP, "the page has no EOP")
        return PageStream(
            self._header,
            tuple(self._stripes),
            tuple(self._loose),
            offset=self._start,
            length=self._at - self._start,
            tn_offset=self._tn_offset,
            eop_offset=self._eop_offset,
            flaws=tuple(self._findings),
        )

    def _found(self, rule: Rule, text: str) -> None:
        self._findings.append(Finding.of(rule, text))

    def _step(self) -> bool:
        """Read what comes next. Returns whether it was the EOP."""
        self._count += 1
        if self._count > MAX_SEGMENTS:
            raise LimitError(f"the page is over the limit of {MAX_SEGMENTS} marker segments")
        self._skip_fill()
        if self._tn_offset is None and not self._stripes and self._sees(TN):
            if self._loose:
                self._found(
                    Rule.MRC_SEGMENT_BEFORE_TN, f"{self._loose[0].name} comes before the TN"
                )
            self._tn_offset = self._at
            self._take(len(TN))
        elif eop := _EOP.match(self._data, self._at):
            self._eop_offset, self._at = eop.span()
            return True
        else:
            self._place(self._segment())
        return False

    def _place(self, segment: MrcSegment) -> None:
        if segment.ident == Ident.SOSt:
            self._open_stripe(segment)
        elif segment.ident == Ident.SLC and self._stripes and self._header.mode != 1:
            self._layer(segment)
        elif segment.ident in (Ident.SOP, Ident.SLC, Ident.EOH):
            raise DecodeError(f"the {segment.name} at offset {segment.offset} is out of place")
        else:
            self._loose.append(segment)

    def _skip_damage(self, reason: str, start: int) -> None:
        landmark = _LANDMARK.search(self._data, start + 1)
        self._at = landmark.start(landmark.lastindex or 0) if landmark else len(self._data)
        self._found(Rule.MRC_DAMAGED, f"{reason}; reading goes on at offset {self._at}")

    def _sees(self, octets: bytes) -> bool:
        return self._data.startswith(octets, self._at)

    def _skip_fill(self) -> None:
        if fill := _FILL.match(self._data, self._at):
            self._at = fill.end()

    def _take(self, count: int) -> bytes:
        if not 0 <= count <= len(self._data) - self._at:
            raise DecodeError(f"the length at offset {self._at} does not fit the stream")
        self._at += count
        return self._data[self._at - count : self._at]

    def _segment(self) -> MrcSegment:
        self._skip_fill()
        offset = self._at
        prefix, marker = self._take(2)
        if prefix != 0xFF or marker in (0x00, 0xD8, 0xD9):
            raise DecodeError(f"no marker segment begins at offset {offset}")
        # G3FAX3 alone has a length of four octets (Appendix I.3).
        is_palette = marker == APP3 and self._data.startswith(G3FAX + b"\x03", self._at + 4)
        length = int.from_bytes(self._take(4 if is_palette else 2))
        ident, long_form = None, is_palette
        # B.6.6.1 shows SDMc under APP3, against its definition in B.6.4.1.
        if (marker == APP13 and self._sees(MRC)) or (marker == APP3 and self._sees(MRC + b"\x03")):
            ident, long_form = self._take(4)[-1], length < 6
            if marker != APP13:
                self._found(
                    Rule.MRC_MARKER, f"the SDMc at offset {offset} is under APP3, not APP13"
                )
            if 0 < length < 6:
                self._found(Rule.MRC_LENGTH, f"the length {length} at offset {offset} is reserved")
            if long_form:
                length = int.from_bytes(self._take(4))
        payload = self._take(offset + 2 + length - self._at)
        return MrcSegment(ident, payload, marker, long_form, offset, self._at - offset)

    def _note_surplus(self, segment: MrcSegment, fields: Fields) -> None:
        if fields.rest:
            where = f"the {segment.name} at offset {segment.offset}"
            self._found(Rule.MRC_LENGTH, f"{where} has {len(fields.rest)} octets too many")

    def _sop(self, segment: MrcSegment) -> Header:
        fields = Fields(segment)
        version, mode = fields.take(_TWO_OCTETS)
        masks = tuple(LayerCoder(False, bit) for bit in fields.flags())
        images = tuple(LayerCoder(True, bit) for bit in fields.flags())
        resolution, width = fields.take(PAGE_FIELDS)
        self._note_surplus(segment, fields)
        if not 1 <= mode <= 4:
            self._found(Rule.MRC_MODE, f"there is no Mode {mode}; the page is read as Mode 4")
        return Header(mode, masks, images, resolution, width, version, segment)

    def _take_loose(self) -> tuple[MrcSegment, ...]:
        loose, self._loose = tuple(self._loose), []
        return loose

    def _open_stripe(self, sost: MrcSegment) -> None:
        fields = Fields(sost)
        declared = tuple(bit + 1 for bit in fields.flags())
        self._close_stripe()
        if self._header.mode == 1:
            values = fields.take(MODE_1_FIELDS)
            self._note_surplus(sost, fields)
            self._stripes.append(Stripe(values[-2], (), self._take_loose(), declared, sost))
            self._mode_1_layers(declared, *values)
            return
        # B.6.6 shows a height here, which A.9.3 and T.4 H.5 do not have.
        (height,) = fields.take(_LENGTH) if len(fields.rest) == _LENGTH.size else (0,)
        self._note_surplus(sost, fields)
        self._stripes.append(Stripe(height, (), self._take_loose(), declared, sost))

    def _close_stripe(self) -> None:
        if not self._layers:
            return
        stripe, first = self._stripes[-1], self._layers[0]
        height = first.box.bottom or stripe.height  # A.9.3
        if stripe.height not in (0, height):
            text = f"stripe {len(self._stripes)} has {stripe.height} lines by its SOSt"
            self._found(Rule.MRC_STRIPE_HEIGHT, f"{text} and {height} by its first layer")
        self._stripes[-1] = replace(stripe, height=height, layers=tuple(self._layers))
        self._layers = []

    def _coded_data(self, length: int) -> bytes:
        left = len(self._data) - self._at
        if length > left:
            text = f"the layer at offset {self._at} has {left} of its {length} octets"
            self._found(Rule.MRC_TRUNCATED, text)
        return self._take(min(length, left))

    def _layer(self, slc: MrcSegment) -> None:
        fields = Fields(slc)
        number, flags = fields.take(_TWO_OCTETS)
        coder_bit = sum(1 << bit for bit in fields.flags())
        resolution, width, height, colour, x, y = fields.take(LAYER_FIELDS)
        self._note_surplus(slc, fields)
        extras = []
        while (eoh := self._segment()).ident != Ident.EOH:
            if eoh.ident in (Ident.SOP, Ident.SOSt, Ident.SLC):
                raise DecodeError(f"the SLC at offset {slc.offset} has no EOH")
            extras.append(eoh)
        fields, data_offset = Fields(eoh), self._at
        data = self._coded_data(*fields.take(_LENGTH))
        self._note_surplus(eoh, fields)
        if data and not flags & CODED_DATA:
            text = f"the SLC at offset {slc.offset} announces no coded data, yet some follows"
            self._found(Rule.MRC_UNANNOUNCED_DATA, text)
        coder = (
            LayerCoder(bool(flags & IMAGE_TABLE), coder_bit) if data or flags & CODED_DATA else None
        )
        layer = Layer(number, coder, data, resolution, Box(x, y, width, height), colour)
        found = replace(layer, slc=slc, eoh=eoh, data_offset=data_offset)
        self._layers.append(replace(found, before=self._take_loose(), extras=tuple(extras)))

    def _mode_1_layers(
        self, declared: tuple[int, ...], back: bytes, fore: bytes, *numbers: int
    ) -> None:
        back_x, back_y, fore_x, fore_y, height, mask_length = numbers
        header, data_offset = self._header, self._at
        data = self._coded_data(mask_length)
        coder = next(iter(header.mask_coders), None) if data else None
        if data and len(header.mask_coders) != 1:
            text = f"a Mode 1 page with a mask names {len(header.mask_coders)} mask coders"
            self._found(Rule.MRC_MASK_CODERS, text)
        box = Box(0, 0, header.width, height)
        self._layers = [
            Layer(MAIN_MASK, coder, data, header.resolution, box, data_offset=data_offset),
            Layer(BACKGROUND, box=Box(back_x, back_y, 0, 0), base_colour=back),
            Layer(FOREGROUND, box=Box(fore_x, fore_y, 0, 0), base_colour=fore),
        ]
        for index, layer in enumerate(self._layers):
            if not layer.is_mask and layer.number in declared:
                self._layers[index] = self._mode_1_image(layer)

    def _mode_1_image(self, layer: Layer) -> Layer:
        """Mode 1 gives an image neither a length nor a coder, so its own markers must tell."""
        if NO_IMAGE.match(self._data, self._at):
            return layer  # only a colour (6.3)
        self._skip_fill()
        data_offset = self._at
        name = "t43" if self._sees(T43_MAGIC) else "jpeg"
        data = self._take(coder_of(name).length(self._data, self._at))
        named = (coder for coder in self._header.image_coders if coder.name == name)
        coder = next(named, LayerCoder.named(name))
        return replace(layer, coder=coder, data=data, data_offset=data_offset)
