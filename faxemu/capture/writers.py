"""Records a call in the format that the file's extension names, and SIP packets as pcap."""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Mapping
from ipaddress import ip_address
from pathlib import Path

from faxemu.capture.audio.writer import WavWriter
from faxemu.capture.call import Source
from faxemu.capture.files import CaptureFile
from faxemu.capture.format import CaptureWriter
from faxemu.voip.addresses import SocketAddress

# Writing the packets of a SIP line as a pcap file, for Wireshark and for `faxemu analyze`.

PCAP_SUFFIXES = (".pcap", ".cap")
RAW_IP = 101  # the link type
PROTOCOLS = {"tcp": 6, "udp": 17}
PUSH_AND_ACK = 0x5018  # with the length of a TCP header that has no options


class PcapWriter(CaptureFile):
    """If no packet is ever written, closing removes it.

    A socket shows only payloads, so the IP, UDP and TCP headers are made up around them.
    """

    def __init__(self, path: str | Path, *, file_mode: int | None = None) -> None:
        super().__init__(path, file_mode)
        self._is_empty = True
        self._stream_octets: Counter[tuple[SocketAddress, SocketAddress]] = Counter()
        self._write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 1 << 18, RAW_IP))
        if self._failure:
            self.close()

    def write(
        self, time: float, transport: str, source: SocketAddress, target: SocketAddress, data: bytes
    ) -> None:
        """Record a datagram, or a piece of a TCP stream."""
        ports = struct.pack(">HH", source.port, target.port)
        if transport == "udp":
            head, checksum_at = ports + struct.pack(">HH", 8 + len(data), 0), 6
        else:
            numbers = [1 + self._stream_octets[way] for way in ((source, target), (target, source))]
            numbers = [number & 0xFFFFFFFF for number in numbers]
            head, checksum_at = ports + struct.pack(">IIHH4x", *numbers, PUSH_AND_ACK, 0xFFFF), 16
            self._stream_octets[source, target] += len(data)
        packet = _ip_packet(
            source.host, target.host, PROTOCOLS[transport], head + data, checksum_at
        )
        seconds, microseconds = divmod(round(time * 1e6), 1_000_000)
        record = struct.pack("<IIII", seconds, microseconds, len(packet), len(packet))
        self._is_empty = False
        self._write(record + packet)

    def close(self) -> None:
        try:
            super().close()
        finally:
            if self._is_empty:
                self.path.unlink(missing_ok=True)


def open_packet_capture(
    capture: str | Path | None, *, is_sip: bool, file_mode: int | None = None
) -> PcapWriter | None:
    """A writer, if the line is a SIP line and the capture is named as a pcap file."""
    if is_sip and capture is not None and Path(capture).suffix.lower() in PCAP_SUFFIXES:
        return PcapWriter(capture, file_mode=file_mode)
    return None


def _ip_packet(source: str, target: str, protocol: int, segment: bytes, checksum_at: int) -> bytes:
    addresses = ip_address(source).packed + ip_address(target).packed
    checksum = _checksum(addresses + struct.pack(">HH", protocol, len(segment)) + segment)
    segment = segment[:checksum_at] + checksum + segment[checksum_at + 2 :]
    if ":" in source:
        return struct.pack(">IHBB", 6 << 28, len(segment), protocol, 64) + addresses + segment
    head = struct.pack(">BBHHHBB", 0x45, 0, 20 + len(segment), 0, 0x4000, 64, protocol)
    return head + _checksum(head + addresses) + addresses + segment


def _checksum(data: bytes) -> bytes:
    """RFC 1071. The sum of 16-bit words with carries is the whole number modulo 0xFFFF."""
    return (0xFFFF - int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF).to_bytes(2)


__all__ = ["Writer", "open_capture"]

Writer = CaptureWriter | WavWriter


def open_capture(
    path: str | Path,
    source: Source = Source.LINE,
    facts: Mapping[str, str] | None = None,
    *,
    file_mode: int | None = None,
) -> Writer:
    """A new file: stereo sound if it ends in .wav, and otherwise the capture format.

    Only its owner can read it, unless `file_mode` says otherwise.
    """
    if Path(path).suffix.lower() == ".wav":
        return WavWriter(path, source, file_mode=file_mode)
    return CaptureWriter(path, source, facts, file_mode=file_mode)
