"""Made-up Ethernet packets and pcap files, for the samples, the benchmarks and the tests."""

import struct
from collections.abc import Iterable, Iterator

START = 1_780_000_000
Packet = bytes | tuple[float, bytes]


def pcap_pieces(
    packets: Iterable[Packet], link_type: int = 1, start: int = START, step: float = 0.01
) -> Iterator[bytes]:
    """A packet is its bytes, `step` after the one before, or (seconds, bytes)."""
    yield struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, link_type)
    for index, packet in enumerate(packets):
        seconds, data = packet if isinstance(packet, tuple) else (index * step, packet)
        whole, micros = divmod(round(seconds * 1e6), 10**6)
        yield struct.pack("<IIII", start + whole, micros, len(data), len(data)) + data


def pcap(packets: Iterable[Packet], link_type: int = 1, start: int = START) -> bytes:
    return b"".join(pcap_pieces(packets, link_type, start))


class Connection:
    """One TCP connection between addresses that are reserved for documentation. Side 0 is the client."""

    SYN, ACK, DATA, FIN, RESET = 0x02, 0x10, 0x18, 0x11, 0x14

    def __init__(self, port: int = 502, client_port: int = 40000, client: int = 1, server: int = 2) -> None:
        self.ports, self.hosts, self.next = (client_port, port), (client, server), [1000, 5000]

    def send(self, side: int, data: bytes = b"", flags: int = DATA) -> bytes:
        other = 1 - side
        ip = struct.pack(">BBHHHBBH", 0x45, 0, 40 + len(data), 0, 0, 64, 6, 0)
        hosts = bytes([192, 0, 2, self.hosts[side], 192, 0, 2, self.hosts[other]])
        ports = struct.pack(">HH", self.ports[side], self.ports[other])
        tcp = struct.pack(">IIBBHHH", self.next[side], self.next[other], 0x50, flags, 8192, 0, 0)
        self.next[side] = (self.next[side] + len(data) + bool(flags & 3)) % 2**32
        return bytes(12) + b"\x08\x00" + ip + hosts + ports + tcp + data

    def handshake(self) -> list[bytes]:
        return [self.send(0, flags=self.SYN), self.send(1, flags=self.SYN | self.ACK), self.send(0, flags=self.ACK)]
