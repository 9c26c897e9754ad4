"""Time and memory to find one T.38 call in a large pcap, beside tshark.

    python -m benchmarks.capture [MEGABYTES]

By size, the rest of the file is half TCP and half G.711 calls that carry a voice-like sound.
"""

import os
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tests import needs
from tests.capture import traffic

TSHARK_MEGABYTES = 20  # it keeps state for every packet, so it gets a smaller file
VOICE_CALLS = 50
CALL_SECONDS = 120
PACKET_SECONDS = 0.02


def voice() -> list[bytes]:
    """Ten seconds of a buzz that wanders in pitch and loudness, as mu-law packets."""
    t = np.arange(80_000) / 8000
    phase = 2 * np.pi * np.cumsum(140 + 40 * np.sin(2.3 * t)) / 8000
    sound = sum(np.sin(n * phase) / n for n in range(1, 24)) * np.maximum(np.sin(9 * t), 0) / 12
    size = (127 * np.log1p(255 * np.abs(sound)) / np.log(256)).astype(np.uint8)
    octets = ~(size | (sound < 0).astype(np.uint8) << 7)
    return [packet.tobytes() for packet in octets.reshape(-1, 160)]


def records(megabytes: int) -> Iterator[bytes]:
    bulk = traffic.Datagram(
        0, ("10.9.0.1", 443), ("10.9.0.2", 50000), random.Random(0).randbytes(1400)
    )
    (packet,) = traffic.ip_packets(bulk)
    tcp = packet[:9] + b"\x06" + packet[10:]
    sound, fax = voice(), traffic.udptl(traffic.ifp_packets(0, True), redundancy=2, start=5.0)[::-1]
    size = tick = 0
    while size < megabytes << 20 or fax:
        time = tick * PACKET_SECONDS
        generation, number = divmod(tick, int(CALL_SECONDS / PACKET_SECONDS))
        datagrams = []
        for call in range(VOICE_CALLS if size < megabytes << 20 else 0):
            ends = [(f"10.0.{side}.{call + 1}", 10_000 + 2 * generation) for side in (1, 2)]
            for way in (1, -1):
                payload = sound[(number + 7 * call + 100 * way) % len(sound)]
                datagrams.append(traffic.rtp(time, ends[::way], number, payload))
        packets = [tcp] * (len(datagrams) // 6)
        while fax and fax[-1].time <= time:
            datagrams.append(fax.pop())
        packets += (packet for datagram in datagrams for packet in traffic.ip_packets(datagram))
        chunk = b"".join(traffic.pcap_record(time, packet) for packet in packets)
        size, tick = size + len(chunk), tick + 1
        yield chunk


def measure(name: str, command: list[str], path: Path, expected: bytes) -> float:
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout
        output = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    assert expected in output, f"{name} did not find the call"
    seconds, megabytes = usage.ru_utime + usage.ru_stime, path.stat().st_size / 2**20
    print(
        f"{name:7} {megabytes:6.0f} MB {seconds:6.1f} s CPU {usage.ru_maxrss / 1024:5.0f} MB peak"
    )
    return seconds


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "traffic.pcap")
        for megabytes in TSHARK_MEGABYTES, int(sys.argv[1]) if sys.argv[1:] else 1024:
            with path.open("wb") as file:
                file.write(traffic.pcap_header())
                file.writelines(records(megabytes))
            command = [sys.executable, "-m", "faxemu", "analyze", str(path)]
            ours = measure("faxemu", command, path, b"Outcome: ok")
            if megabytes == TSHARK_MEGABYTES:
                command = [needs.tool("tshark"), "-r", str(path), "-d", "udp.port==4000,t38"]
                theirs = measure("tshark", [*command, "-Y", "t30"], path, b"DCN")
                print(f"faxemu takes {ours / theirs:.2f} of tshark's time, start-up included")


if __name__ == "__main__":
    main()
