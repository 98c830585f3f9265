"""Text logs in layouts that no parser was written for."""

import base64
import json
import subprocess

import bustap
import pytest
from bustap import iec104, modbus
from packets import Connection, pcap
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


def c_string(data):
    return "".join(chr(byte) if chr(byte).isalpha() and byte < 128 else f"\\{byte:o}" for byte in data)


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
    "unpadded": lambda i, f: f"20:26:4{i}.500 -> {arrow(i)}: {' '.join(f'{byte:X}' for byte in f)}",
    "decimal": lambda i, f: f"{arrow(i)}: {', '.join(map(str, f))}",
    "signed": lambda i, f: f"{arrow(i)}: {[(byte + 128) % 256 - 128 for byte in f]}",
    "padded decimal": lambda i, f: "".join(f"[{byte:03}]" for byte in f),
    "base64": lambda i, f: json.dumps({"time": 1780000000.5 + i, "port": "COM3", "data": base64.b64encode(f).decode()}),
    "sample numbers": lambda i, f: "\n".join(
        f"{1040 * n}-{1040 * n + 833} UART: data: {b:02X}" for n, b in enumerate(f)
    ),
    "a byte and its letter": lambda i, f: "\n".join(f"< 0x{b:02x}" + f" ({chr(b)})" * (32 < b < 127) for b in f),
    "strace": lambda i, f: "\n".join(
        f'{arrow(i, "write", "read")}(3, "{c_string(piece)}", {len(piece)}) = {len(piece)}'
        for piece in ([f[:2], f[2:3], f[3:]] if i % 2 else [f])
    ),
    "growing buffer": lambda i, f: "\n".join(f"DEBUG Processing: {' '.join(map(hex, f[:n]))}" for n in (4, 99)),
    "values after the frames": lambda i, f: "".join(f"[{byte:02X}]" for byte in f) + f"\n[10{i}]: \t6{i}",
    "addresses in memory": lambda i, f: (
        f"I (9) MB: 0x3ffb42{i}0   {f[:4].hex(' ')}\nI (9) MB: 0x3ffb42{'abcdef'[i]}0   {f[4:].hex(' ')}"
    ),
    "compact time": lambda i, f: f"20260528 20264{i}.500 {f.hex(' ')}",
    "month by name": lambda i, f: f"28-May-2026 20:26:4{i}.500 {f.hex(' ')}",
    "ctime": lambda i, f: f"Thu May 28 20:26:4{i}.500 2026 {f.hex(' ')}",
    "wrapped": lambda i, f: f"I ({i}000) uart: {f[:4].hex(' ')}\nI ({i}001) uart: {f[4:].hex(' ')}",
}


def written(layout, frames=FRAMES):
    return "\n".join(LAYOUTS[layout](index, frame) for index, frame in enumerate(frames))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout):
    capture = bustap.read(written(layout).encode())
    assert [frame.raw for frame in capture] == FRAMES
    assert [frame.request_frame for frame in capture] == [None, 1, None, 3, None, 5]


@pytest.mark.parametrize(
    "layout", ["json hex", "json list", "python bytes", "base64", "compact time", "month by name", "ctime"]
)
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


def test_several_frames_on_a_line():
    pairs = [
        {"request": ask.hex(), "response": reply.hex()} for ask, reply in zip(FRAMES[::2], FRAMES[1::2], strict=True)
    ]
    assert [frame.raw for frame in bustap.read("\n".join(map(json.dumps, pairs)).encode())] == FRAMES
    in_an_array = bustap.read(json.dumps([{"ts": n + 0.5, "hex": raw.hex()} for n, raw in enumerate(FRAMES)]).encode())
    assert [(frame.time_ns, frame.raw) for frame in in_an_array] == [
        (n * 10**9 + 5 * 10**8, raw) for n, raw in enumerate(FRAMES)
    ]


def test_a_duration_or_a_value_is_no_time():
    lines = [
        f"debug. Response: {raw.hex(' ')} ({len(raw)} bytes), roundtrip time: 23.4 ms\nvalue: 230.1" for raw in FRAMES
    ]
    assert [frame.time_ns for frame in bustap.read("\n".join(lines).encode())] == [None] * 6


def test_days_with_no_year_are_counted():
    days = ["Feb 28", "Feb 29", "Mar  1", "Mar  3", "Dec 31", "Jan  1"]
    capture = bustap.read(
        "\n".join(f"{day} 00:00:00 {raw.hex(' ')}" for day, raw in zip(days, FRAMES, strict=True)).encode()
    )
    assert [frame.time_ns // (86400 * 10**9) for frame in capture] == [0, 1, 2, 4, 307, 308]


def test_times_follow_on_when_the_clock_is_set_back():
    times = ["02:59:59.0", "02:59:59.1", "02:00:00.0", "02:00:00.2", "02:00:01.0", "02:00:01.3"]
    text = "\n".join(f"2026-10-25 {time} {raw.hex(' ')}" for time, raw in zip(times, FRAMES, strict=True))
    with pytest.warns(bustap.BustapWarning, match="the clock goes back at line 3"):
        assert [frame.latency_ns for frame in bustap.read(text.encode())][1::2] == [10**8, 2 * 10**8, 3 * 10**8]


@pytest.mark.parametrize("options", [["-x"], ["-q", "-z", "follow,tcp,hex,0"]])
def test_what_tshark_prints_of_a_connection(tmp_path, options):
    frames, tcp = [], Connection()
    for number, count in enumerate([2, 10, 4, 1, 12]):
        frames += [modbus.ReadHoldingRegisters(0, count).to_tcp(1, number)]
        frames += [modbus.ReadHoldingRegistersResponse([0x6935] * count).to_tcp(1, number)]
    (tmp_path / "a.pcap").write_bytes(pcap(tcp.send(index % 2, raw) for index, raw in enumerate(frames)))
    text = subprocess.run([program("tshark"), "-r", tmp_path / "a.pcap", *options], capture_output=True).stdout
    assert [frame.raw for frame in bustap.read(text)] == frames


def test_a_dump_in_words_may_end_in_a_lone_byte():
    data = b"".join(FRAMES) + rtu("01 83 02")
    lines = [f"{at:08x}: {data[at : at + 16].hex(' ', -2)}" for at in range(0, len(data), 16)]
    assert (
        len(lines[-1].split()) == 3 and b"".join(frame.raw for frame in bustap.read("\n".join(lines).encode())) == data
    )
