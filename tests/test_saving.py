"""Writing captures, and reading them back."""

import csv

import bustap
import pytest
from bustap import iec104, modbus
from packets import Connection, pcap
from support import byte_log, log, peer, rtu, run, tshark

ASK, REPLY, WRITE = rtu("4c 04 0198 0001"), rtu("4c 04 02 ae15"), rtu("4c 06 0009 0001")
BUS = [ASK, REPLY, b"\0\xff", WRITE, WRITE, ASK, ASK, REPLY[:3] + b"\1" + REPLY[4:], rtu("4c 07"), rtu("4c 87 01")]


def network():
    one, other = Connection(5020), Connection(2404, server=3)
    packets = one.handshake() + [
        one.send(0, modbus.WriteSingleCoil(1, True).to_tcp(1, 9)),
        other.send(0, iec104.SFrame(4).to_bytes()),
    ]
    return pcap([*packets, one.send(1, modbus.WriteSingleCoil(1, True).to_tcp(1, 9)), other.send(1, flags=0x14)])


SOURCES = {
    "timed": lambda: bustap.read(log(*BUS), baud=19200),
    "exact": lambda: bustap.read(byte_log([(0, ASK), (0.0101, REPLY), (0.1, ASK)], 9600), baud=9600, parity="even"),
    "untimed": lambda: bustap.read(b"".join(BUS)),
    "ascii": lambda: bustap.read(b":1103006B00037E\r\n\xff:11830269\r\n"),
    "network": lambda: bustap.read(network()),
    "built": lambda: bustap.Capture(
        [
            (5, modbus.ReadCoils(1, 2).to_tcp(1)),
            (9, modbus.ReadCoilsResponse([1, 0]).to_tcp(1)),
            iec104.SFrame(1).to_bytes(),
        ]
    ),
}


def fields(capture):
    return [frame.to_dict() | {"packet": None} for frame in capture]


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("extension", ["pcap", "pcapng"])
def test_reading_back_gives_the_same_rows(tmp_path, source, extension):
    capture = SOURCES[source]()
    capture.write(tmp_path / f"out.{extension}")
    assert fields(bustap.read(tmp_path / f"out.{extension}")) == fields(capture)


def test_stock_wireshark_opens_it_with_direction_settings_and_notes(tmp_path):
    SOURCES["timed"]().write(tmp_path / "out.pcapng")
    packets = tshark(
        tmp_path / "out.pcapng",
        ["modbus.func_code", "frame.comment", "frame.interface_description", "frame.packet_flags_direction"],
    )
    assert [packet.get("modbus.func_code") for packet in packets[:4]] == [["4"], ["4"], None, ["6"]]
    assert [int(packet["frame.packet_flags_direction"][0], 16) for packet in packets[3:5]] == [2, 1]
    assert [packets[n]["frame.comment"] for n in (2, 6, 7)] == [["noise"], ["retry"], ["bad_checksum"]]
    assert packets[0]["frame.interface_description"] == ["19200 baud"]


def test_stock_wireshark_opens_network_and_built_frames(tmp_path):
    for source, expected in (("network", 1), ("built", 1)):
        SOURCES[source]().write(tmp_path / "out.pcap")
        packets = tshark(
            tmp_path / "out.pcap",
            ["iec60870_104.rx", "mbtcp.unit_id"],
            "-o",
            "mbtcp.tcp.port:" + ("5020" if source == "network" else "502"),
        )
        assert sum("iec60870_104.rx" in packet for packet in packets) == expected
        assert sum("mbtcp.unit_id" in packet for packet in packets) == 2


def test_tables_are_chosen_by_extension(tmp_path):
    capture = SOURCES["timed"]()
    for name in ("a.csv", "a.jsonl", "a.parquet"):
        capture.write(tmp_path / name)
    assert [row["raw"] for row in csv.DictReader((tmp_path / "a.csv").read_text().splitlines())] == [
        frame.hex() for frame in BUS
    ]
    assert len((tmp_path / "a.jsonl").read_text().splitlines()) == len(BUS)
    assert peer("pyarrow.parquet").read_table(tmp_path / "a.parquet")["raw"].to_pylist() == BUS
    with pytest.raises(bustap.CaptureError, match="must end in"):
        capture.write(tmp_path / "a.doc")


def test_an_input_is_never_overwritten(tmp_path):
    path = tmp_path / "in.pcap"
    path.write_bytes(network())
    (tmp_path / "link.pcap").symlink_to(path)
    assert "that is the input" in run("read", path, "-w", tmp_path / "link.pcap", code=2).stderr
    with path.open("rb") as source:
        assert "that is the input" in run("read", "-", "-w", path, stdin=source, code=2).stderr
    with pytest.raises(bustap.CaptureError, match="that is the input"):
        bustap.read(path).filter("unit == 1").write(path)
    assert path.read_bytes() == network()


@pytest.mark.parametrize("name", ["full.pcap", "full.pcapng", "full.csv", "full.parquet"])
def test_a_full_disk_is_a_clear_error(tmp_path, name):
    (tmp_path / name).symlink_to("/dev/full")
    with pytest.raises(bustap.CaptureError, match=f"{name}: no space left on device"):
        SOURCES["timed"]().write(tmp_path / name)


def test_classic_pcap_refuses_mixed_links(tmp_path):
    mixed = bustap.Capture([*SOURCES["timed"](), *SOURCES["network"]()])
    with pytest.raises(bustap.CaptureError, match=r"write a \.pcapng"):
        mixed.write(tmp_path / "out.pcap")
    mixed.write(tmp_path / "out.pcapng")
    assert [frame.raw for frame in bustap.read(tmp_path / "out.pcapng")] == [frame.raw for frame in mixed]
