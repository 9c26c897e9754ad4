"""T.38 calls made by spandsp in simulated time, and the packets and files that can carry them."""

import functools
import importlib
import ipaddress
import socket
import struct
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from faxemu.voip.udptl import exclusive_or
from tests import needs
from tests.interop import fax_tiff

EPOCH = 1_700_000_000
ENDS = (("192.0.2.1", 4000), ("198.51.100.2", 5000))


class Datagram(NamedTuple):
    time: float
    source: tuple[str, int]
    target: tuple[str, int]
    payload: bytes
    tcp_sequence: int | None = None  # if so, it is a TCP segment


def free_ports(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
        for udp in sockets:
            udp.bind(("127.0.0.1", 0))
        return [udp.getsockname()[1] for udp in sockets]


def pages():
    return [fax_tiff.strip_of_chart(2, rows=70), fax_tiff.strip_of_chart(4, rows=160)]


def rig(module):
    needs.library("spandsp")
    if (folder := str(needs.shared("rig"))) not in sys.path:
        sys.path.append(folder)
    return importlib.import_module(f"spandsp_rig.{module}")


@functools.cache
def ifp_packets(version=0, ecm=False):
    """Time, side (0 calls) and packet, for a call that sends `pages()`."""
    terminal = rig("terminal")
    with tempfile.TemporaryDirectory() as folder:
        paths = fax_tiff.write(Path(folder, "in.tif"), pages()), Path(folder, "out.tif")
        jobs = (terminal.Job(path, path is paths[0], ecm, 0x0E, 0x07, False) for path in paths)
        ends = [terminal.T38Terminal(job, version) for job in jobs]
        sent, counts, time = [], [0, 0], 0.0
        while time < 120 and any(end.code is None for end in ends):
            for side, end in enumerate(ends):
                for packet, _ in end.advance():
                    ends[1 - side].receive(packet, counts[side])
                    counts[side] += 1
                    sent.append((time, side, packet))
            time += 0.02
        assert [end.code for end in ends] == [0, 0]
    return sent


def _length(value):
    return bytes([value]) if value < 0x80 else struct.pack(">H", 0x8000 | value)


def _items(packets):
    return b"".join(_length(len(packet)) + packet for packet in packets)


def udptl(packets, *, redundancy=0, parity=None, backwards=False, first=0, ends=ENDS, start=0.0):
    """`parity` is the number of packets in an FEC message, and of messages in a datagram."""
    histories, datagrams = ([], []), []
    for time, side, packet in packets:
        earlier = histories[side][::-1]
        if parity:
            span, step = parity
            messages = range(step if len(earlier) >= span * step else 0)
            extras = [exclusive_or(earlier[age::step][:span]) for age in messages]
            recovery = bytes([0x80, 1, span, len(extras)]) + _items(
                extras[:: -1 if backwards else 1]
            )
        else:
            recovery = bytes([0, len(earlier[:redundancy])]) + _items(earlier[:redundancy])
        sequence = struct.pack(">H", (first + len(earlier)) & 0xFFFF)
        payload = sequence + _items([packet]) + recovery
        datagrams.append(Datagram(start + time, ends[side], ends[1 - side], payload))
        histories[side].append(packet)
    return datagrams


@functools.cache
def _packed(address):
    return ipaddress.ip_address(address).packed


def ip_packets(datagram, mtu=1500, ident=0):
    """IPv4 or IPv6, as the addresses are, in fragments if need be."""
    source, target = _packed(datagram.source[0]), _packed(datagram.target[0])
    ports = datagram.source[1], datagram.target[1]
    udp = struct.pack(">4H", *ports, 8 + len(datagram.payload), 0) + datagram.payload
    protocol = 17 if datagram.tcp_sequence is None else 6
    if protocol == 6:
        header = *ports, datagram.tcp_sequence % 2**32, 2**32 - 300, 5 << 4, 0x18, 0xFFFF
        udp = struct.pack(">HHIIBBH4x", *header) + datagram.payload
    room = mtu // 8 * 8
    for offset in range(0, len(udp), room):
        piece, more = udp[offset : offset + room], offset + room < len(udp)
        if len(source) == 4:
            fields = 0x45, 20 + len(piece), ident, more << 13 | offset // 8, 64, protocol
            yield struct.pack(">BxHHHBB2x", *fields) + source + target + piece
        else:
            if is_fragment := piece != udp:
                piece = struct.pack(">BxHI", 17, offset | more, ident) + piece
            fields = 0x60, len(piece), 44 if is_fragment else protocol, 64
            yield struct.pack(">B3xHBB", *fields) + source + target + piece


# By name: the link type, and the header for an EtherType.
LINKS = {
    "raw": (101, lambda kind: b""),
    "ethernet": (1, lambda kind: bytes(12) + kind),
    "vlan": (1, lambda kind: bytes(12) + b"\x88\xa8\0\x05\x81\x00\0\x07" + kind),
    "pppoe": (1, lambda kind: bytes(12) + b"\x88\x64\x11\0\0\1\0\0\0\x21"),
    "cooked": (113, lambda kind: bytes(14) + kind),
    "cooked2": (276, lambda kind: kind + bytes(18)),
    "loopback": (0, lambda kind: b"\2\0\0\0"),
}


def pcap_header(link="ethernet", order="<"):
    return struct.pack(order + "IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 0xFFFF, LINKS[link][0])


def pcap_record(time, packet, link="ethernet", order="<"):
    frame = LINKS[link][1](b"\x08\x00" if packet[0] >> 4 == 4 else b"\x86\xdd") + packet
    frame = frame.ljust(60 if LINKS[link][0] == 1 else 0, b"\xaa")
    seconds, fraction = divmod(round(time * 1e6), 1_000_000)
    return struct.pack(order + "4I", EPOCH + seconds, fraction, len(frame), len(frame)) + frame


def write_pcap(path, datagrams, link="ethernet", order="<", mtu=1500):
    records = (
        pcap_record(datagram.time, packet, link, order)
        for ident, datagram in enumerate(sorted(datagrams, key=lambda datagram: datagram.time))
        for packet in list(ip_packets(datagram, mtu, ident & 0xFFFF))[::-1]
    )
    path.write_bytes(pcap_header(link, order) + b"".join(records))
    return path


def sip(time, side, first_line, media="", call_id="one", method="INVITE"):
    """A message of a dialog that side 0 began, and in which only side 0 asks."""
    lines = [first_line, "f: <sip:5550100@a>;tag=1", "t: <sip:5550199@b>", f"i: {call_id}"]
    lines += [f"CSeq: 1 {method}", ""]
    if media:
        lines += ["v=0", f"c=IN IP4 {ENDS[side][0]}", f"m={media.format(ENDS[side][1])}", ""]
    hosts = [(end[0], 5060) for end in ENDS]
    return Datagram(time, hosts[side], hosts[1 - side], "\r\n".join(lines).encode())


def rtp(time, ends, number, payload=b"\xff" * 160):
    return Datagram(time, *ends, struct.pack(">BBHII", 0x80, 0, number, 160 * number, 7) + payload)


def record_rig_call(tiff, pcap, *options):
    """An ECM call between two of the rig's T.38 terminals. Returns the caller's address."""
    answerer, caller = (f"127.0.0.1:{port}" for port in free_ports(2))
    command = [needs.shared("rig/spandsp-rig"), "t38", "--ecm", "--timeout", "90", *options]
    needs.library("spandsp")
    answering = ["--listen", answerer, "--peer", caller, "--receive", tiff.with_name("out.tif")]
    calling = ["--listen", caller, "--peer", answerer, "--send", tiff, "--pcap", pcap]
    with subprocess.Popen([*command, *answering]):
        subprocess.run([*command, *calling], check=True)
    return caller
