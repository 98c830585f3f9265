"""Text logs in layouts that no parser was written for."""

import json
import subprocess

import bustap
import pytest
from bustap import iec104, modbus
from packets import pcap
from support import program, rtu

pytestmark = pytest.mark.filterwarnings("ignore:.*passed over")

FRAMES = [
    rtu(text)
    for text in [
        "11 03 0010 0002",
        "11 03 04 4366 199a",
        "11 06 0001 0003",
        "11 06 0001 0003",
        "12 04 0000 0001",
        "12 84 02",
    ]
]


def arrow(index, sent="TX", received="RX"):
    return (sent, received)[index % 2]


LAYOUTS = {
    "json hex": lambda i, f: json.dumps({"ts": 1780000000.5 + i, "dir": arrow(i), "len": len(f), "data": f.hex()}),
    "json list": lambda i, f: json.dumps({"time": f"2026-05-28T20:26:4{i}.500Z", "bytes": list(f), "port": 12}),
    "python bytes": lambda i, f: f"2026-05-28 20:26:4{i},500 INFO {arrow(i, 'wrote', 'got')} {f!r}",
    "count first": lambda i, f: f"{arrow(i)} {len(f):02}: {f.hex(' ')}",
    "bare count": lambda i, f: f"{len(f):02x} {f.hex(' ')}",
    "count last": lambda i, f: (
        f"[12:00:0{i}][V][modbus:199]: Modbus {arrow(i, 'write', 'received')}: {f.hex('.').upper()} ({len(f) + 10})"
    ),
    "dashes": lambda i, f: f"28/05/2026 8:26:4{i} PM COM3 {arrow(i, '-->', '<--')} {f.hex('-')}  CRC ok 12 ms",
    "csv": lambda i, f: f"{i};{i},500;{arrow(i)};{f.hex(' ')};{len(f)}",
    "node": lambda i, f: f"modbus-serial {arrow(i, 'send', 'recv')} <Buffer {f.hex(' ')}> +{i}ms",
    "escapes": lambda i, f: "".join(f"\\x{byte:02X}" for byte in f),
    "suffix h": lambda i, f: " ".join(f"{byte:02X}h" for byte in f),
    "grouped": lambda i, f: f"{f[:1].hex()} {f[1:2].hex()} {f[2:].hex(' ', -2)}",
    "chinese": lambda i, f: f"[20:26:4{i}.500]{arrow(i, '发→◇', '收←◆')}{f.hex(' ').upper()} □",
    "chatter": lambda i, f: (
        f"wifi: mac aa:bb:cc:dd:ee:0{i} build deadbeef0011\n{arrow(i)}: {f.hex(' ')}\nvalues: 10 20 30 40"
    ),
    "two layers": lambda i, f: (
        f"{arrow(i, 'SEND', 'RECV')}: {f.hex(' ')}\ntransport {arrow(i, 'send', 'recv')}: {f.hex(' ')}"
    ),
    "wrapped": lambda i, f: f"I ({i}000) uart: {f[:4].hex(' ')}\nI ({i}001) uart: {f[4:].hex(' ')}",
}


def written(layout, frames=FRAMES):
    return "\n".join(LAYOUTS[layout](index, frame) for index, frame in enumerate(frames))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout):
    capture = bustap.read(written(layout).encode())
    assert [frame.raw for frame in capture] == FRAMES
    assert [frame.request_frame for frame in capture] == [None, 1, None, 3, None, 5]


@pytest.mark.parametrize("layout", ["json hex", "json list", "python bytes"])
def test_times_are_used(layout):
    assert bustap.read(written(layout).encode())[1].time_ns == 1780000001_500000000


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "gbk"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, ending):
    assert [frame.raw for frame in bustap.read(written("chinese").replace("\n", ending).encode(encoding))] == FRAMES


@pytest.mark.parametrize(
    "frames",
    [
        [modbus.ReadCoils(1, 2).to_tcp(1, 5), modbus.ReadCoilsResponse([1, 0]).to_tcp(1, 5)],
        [iec104.UFrame("STARTDT act").to_bytes(), iec104.IFrame(100, 6, 1, [{"ioa": 0, "value": 20}]).to_bytes()],
        [modbus.ReadCoils(1, 2).to_ascii(1), modbus.ReadCoilsResponse([1, 0]).to_ascii(1)],
    ],
)
def test_any_protocol_inside(frames):
    assert [frame.raw for frame in bustap.read(written("count first", frames).encode())] == frames


def test_ascii_frames_after_a_prefix():
    assert [f.kind for f in bustap.read(b"10:00:01 TX :1103006B00037E\n10:00:02 RX :11830269\n")] == [
        "request",
        "exception",
    ]


@pytest.mark.parametrize("options", ["-A x -t x1z", "-t x1", "-A n -v -t x1", "-x"])
def test_dumps_with_repeated_lines(options):
    data = FRAMES[0] + rtu("11 03 0000 0030") + rtu("11 03 60" + "00" * 96) + FRAMES[5]
    dump = subprocess.run([program("od"), *options.split()], input=data, capture_output=True).stdout
    assert b"".join(frame.raw for frame in bustap.read(dump)) == data


def test_lines_passed_over_are_counted():
    with pytest.warns(bustap.BustapWarning, match=r"passed over 12 lines with no traffic \(the first is line 1\)"):
        bustap.read(written("chatter").encode())


def test_midnight_does_not_turn_the_clock_back():
    capture = bustap.read(f"23:59:59.900 {FRAMES[0].hex(' ')}\n00:00:00.100 {FRAMES[1].hex(' ')}\n".encode())
    assert capture[1].latency_ns == 200_000_000


@pytest.mark.parametrize(
    ("link_type", "header"), [(147, b""), (250, bytes(12)), (252, b"\0\x0c\0\x08mbrtu\0\0\0\0\0\0\0")]
)
def test_serial_pcaps_cut_anywhere(link_type, header):
    stream = b"".join(FRAMES)
    data = pcap([header + stream[at : at + 11] for at in range(0, len(stream), 11)], link_type)
    assert [frame.raw for frame in bustap.read(data)] == FRAMES
