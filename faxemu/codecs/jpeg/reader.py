"""A stream's segments to a Picture. What cannot be used is passed over and noted as a finding."""

from dataclasses import replace
from itertools import takewhile

import numpy as np

from faxemu.codecs.image import MAX_CONTONE_PIXELS
from faxemu.codecs.jpeg import markers, scans
from faxemu.codecs.jpeg.codetables import AC, PREFERRED, CodeTable, parse_dht
from faxemu.codecs.jpeg.headers import (
    MAX_SIDE,
    EntropyCoding,
    FrameHeader,
    Process,
    ScanHeader,
    coding_of,
)
from faxemu.codecs.jpeg.markers import JpegSegment, SegmentList
from faxemu.codecs.jpeg.picture import CodedFrame, Picture
from faxemu.codecs.jpeg.quantise import Steps, parse_dqt, quantisation
from faxemu.errors import DecodeError, LimitError
from faxemu.findings import Finding, Rule

MAX_SCANS = 256  # and frame headers, in one stream
MAX_SAMPLES = 4 * MAX_CONTONE_PIXELS  # in all components of all frames

_SAMPLES_A_PIXEL = 16  # ample for a hierarchy of four components
_UNSENT = -1


def read(stream: SegmentList, max_pixels: int = MAX_CONTONE_PIXELS) -> Picture:
    """Raises DecodeError only if not one data unit can be decoded."""
    return PictureReader(stream, min(max_pixels, MAX_CONTONE_PIXELS)).read()


def frame_at(stream: SegmentList, place: int) -> FrameHeader:
    """The frame that a segment opens, at the height its DNL gives if it has one (T.81 B.2.5)."""
    frame = FrameHeader.parse(stream.segments[place])
    following = stream.segments[place + 1 :]
    for item in takewhile(lambda item: item.marker not in markers.FRAME_MARKERS, following):
        if item.marker == markers.DNL and len(item.payload) == 2 and any(item.payload):
            return replace(frame, height=int.from_bytes(item.payload))
    return frame


class PictureReader:
    """Takes the segments in turn. One that keeps no coefficients may replace `read_scan`."""

    read_scan = staticmethod(scans.read_scan)

    def __init__(self, stream: SegmentList, max_pixels: int) -> None:
        self.stream = stream
        self.max_pixels = max_pixels
        self.picture = Picture(findings=list(stream.findings))
        self.notes: list[bytes] = []
        # What table segments have defined so far.
        self.steps: dict[int, Steps] = {}
        self.codes: dict[int, CodeTable] = {}
        self.conditioning = list(scans.DEFAULT_CONDITIONING)
        self.restart = 0
        self.expand = (False, False)
        # The frame being read, and the lowest bit sent of each coefficient of each component.
        self.coding = EntropyCoding.HUFFMAN
        self.height_known = True
        self.lowest_bits = np.empty((0, 64), np.int8)

    def read(self) -> Picture:
        counted = markers.FRAME_MARKERS | {markers.SOS}
        if sum(item.marker in counted for item in self.stream.segments) > MAX_SCANS:
            raise LimitError(f"a JPEG stream has more than {MAX_SCANS} scans and frames")
        first_error = ""
        for place, item in enumerate(self.stream.segments):
            try:
                self._take(place, item)
            except LimitError:
                raise
            except DecodeError as error:
                first_error = first_error or str(error)
                self._damage(Rule.JPEG_BAD_SEGMENT, f"{error} (at octet {item.offset})")
        picture = self.picture
        if not picture.frames or not picture.frames[0].found.any():
            raise DecodeError(first_error or "the JPEG data holds no image")
        if self._incomplete():
            self._damage(Rule.JPEG_MISSING_SCAN, "scans are missing from the JPEG data")
        picture.notes = b"".join(self.notes)
        return picture

    def _take(self, place: int, item: JpegSegment) -> None:
        match item.marker:
            case marker if marker in markers.NOTE_MARKERS:
                self.notes.append(markers.segment(marker, item.payload))
            case marker if marker in markers.FRAME_MARKERS:
                self._open_frame(frame_at(self.stream, place), marker)
            case markers.SOS:
                self._read_scan(item)
            case markers.DQT:
                self.steps.update(parse_dqt(item.payload))
            case markers.DHT:
                self.codes.update(parse_dht(item.payload))
            case markers.DAC:
                for table, value in zip(item.payload[::2], item.payload[1::2], strict=False):
                    self.conditioning[(table >> 4 & 1) * AC + (table & 3)] = value
            case markers.DRI:
                self.restart = int.from_bytes(item.payload[:2])
            case markers.EXP:
                across, down = divmod(int.from_bytes(item.payload[:1]), 16)
                self.expand = (bool(across), bool(down))
            case markers.DHP if not self.picture.frames:
                header = replace(
                    FrameHeader.parse(item), process=Process.LOSSLESS, differential=False
                )
                self._check(header)
                self.picture.header = header

    def _open_frame(self, frame: FrameHeader, marker: int) -> None:
        header, frames = self.picture.header, self.picture.frames
        if frames and not header:
            raise DecodeError("a JPEG stream has a second frame but no hierarchy")
        self._check(frame)
        if header and not _fits(frame, header):
            raise DecodeError("a JPEG frame does not fit its hierarchy")
        self.height_known = frame.height > 0
        if not self.height_known:
            frame = replace(frame, height=min(MAX_SIDE, self.max_pixels // frame.width or 1))
        most = min(MAX_SAMPLES, _SAMPLES_A_PIXEL * self.max_pixels)
        if frame.sample_count + sum(coded.frame.sample_count for coded in frames) > most:
            raise LimitError(f"the frames of a JPEG stream have more than {most} samples")
        frames.append(CodedFrame(frame, self.expand))
        self.expand = (False, False)
        self.coding = coding_of(marker, t851=self.stream.is_t851)
        self.lowest_bits = np.full((len(frame.components), 64), _UNSENT, np.int8)
        if self.stream.is_t851 and self.coding == EntropyCoding.HUFFMAN:
            self._found(Rule.T851_HUFFMAN, "a frame of a T.851 stream is Huffman-coded")
        if not (self.stream.is_t851 or frame.lossless or frame.bits in (8, 12)):
            self._found(Rule.JPEG_PRECISION, f"the DCT has samples of {frame.bits} bits")

    def _check(self, frame: FrameHeader) -> None:
        frame.check()
        if frame.width * frame.height > self.max_pixels:
            size = f"{frame.width} x {frame.height}"
            raise LimitError(f"a JPEG of {size} pixels is over the {self.max_pixels} allowed here")

    def _read_scan(self, item: JpegSegment) -> None:
        if not self.picture.frames:
            raise DecodeError("a JPEG scan comes before any frame header")
        coded = self.picture.frames[-1]
        scan = ScanHeader.parse(item.payload, coded.frame, self.restart)
        if coded.frame.lossless and scan.restart % coded.grid(scan)[1]:
            raise DecodeError("a lossless JPEG scan restarts in the middle of a row")
        decoder = self._decoder(coded, scan)
        self._advance(coded, scan)
        cut_short = item.offset + item.size == self.stream.length or not self.height_known
        is_intact = self.read_scan(coded, scan, decoder, item.coded, cut_short=cut_short)
        if not self.height_known:
            self._settle_height(coded, scan)
        elif not is_intact and cut_short:
            self._damage(Rule.JPEG_TRUNCATED, "the JPEG data stops before the image is complete")
        elif not is_intact:
            self._damage(Rule.JPEG_BAD_DATA, f"the JPEG scan at octet {item.offset} is damaged")

    def _decoder(self, coded: CodedFrame, scan: ScanHeader) -> scans.ScanDecoder:
        if self.coding != EntropyCoding.HUFFMAN:
            return scans.arithmetic_decoder(coded, scan, self.coding, self.conditioning)
        undefined = set(scans.slots_used(coded, scan)) - self.codes.keys()
        if undefined - PREFERRED.keys():
            raise DecodeError("a JPEG scan uses a Huffman table that was never defined")
        if undefined:
            self._found(
                Rule.JPEG_NO_DHT, "Huffman tables are left out; the preferred ones are used"
            )
        return scans.huffman_decoder(coded, scan, PREFERRED | self.codes)

    def _advance(self, coded: CodedFrame, scan: ScanHeader) -> None:
        """Accept a scan only if it follows on from the others, which also bounds the work."""
        indices = [member.component for member in scan.members]
        band = slice(None) if coded.frame.lossless else slice(scan.first, scan.last + 1)
        if (self.lowest_bits[indices, band] != (scan.high or _UNSENT)).any():
            raise DecodeError("a JPEG scan repeats or skips part of the image")
        self.lowest_bits[indices, band] = 0 if coded.frame.lossless else scan.low
        coded.scans.append(scan)
        for index in indices:
            if not coded.frame.lossless and index not in coded.steps:
                coded.steps[index] = self._steps(coded.frame, index)

    def _steps(self, frame: FrameHeader, index: int) -> Steps:
        steps = self.steps.get(frame.components[index].table)
        if steps is None:
            self._damage(Rule.JPEG_NO_DQT, "a quantisation table is missing, so one is guessed")
            return quantisation(50, frame.bits)[min(index, 1)]
        return steps

    def _settle_height(self, coded: CodedFrame, scan: ScanHeader) -> None:
        """With no height from the frame header or a DNL, keep the rows that the data reached."""
        frame, index = coded.frame, scan.members[0].component
        rows = int(np.flatnonzero(~coded.lost(index).all(axis=1)).max(initial=0)) + 1
        height = rows * frame.unit_side * frame.finest[0] // frame.components[index].down
        self.picture.frames[-1] = coded.cropped(min(height, frame.height))
        self.height_known = True
        self._damage(Rule.JPEG_NO_HEIGHT, "neither the JPEG frame header nor a DNL gives a height")

    def _incomplete(self) -> bool:
        """A progression may stop early by choice, but then it still has its EOI."""
        header, last = self.picture.header, self.picture.frames[-1].frame
        if header and (last.width, last.height) != (header.width, header.height):
            return True
        if self.stream.ended:
            return bool((self.lowest_bits[:, 0] == _UNSENT).any())
        return bool(self.lowest_bits.any())

    def _damage(self, rule: Rule, text: str) -> None:
        self.picture.damaged = True
        self._found(rule, text)

    def _found(self, rule: Rule, text: str) -> None:
        if all(finding.rule != rule for finding in self.picture.findings):
            self.picture.findings.append(Finding.of(rule, text))


def _fits(frame: FrameHeader, header: FrameHeader) -> bool:
    known = {part.ident for part in header.components}
    return (
        frame.bits == header.bits
        and frame.width <= header.width
        and 0 < frame.height <= header.height
        and all(part.ident in known for part in frame.components)
    )
