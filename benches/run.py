"""Measures bustap beside its peers, and prints the tables of docs/benchmarks.md."""

import argparse
import random
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path

import bustap
import captures
import peers
import pyarrow
import stations

ROOT = Path(__file__).parent.parent
BUSTAP = str(Path(sys.executable).with_name("bustap"))
MILLION = 1_000_000
# The slow peers read the first so many frames of the same traffic.
FOR_TSHARK, FOR_PYTHON = 100_000, 10_000
PEAK = "import re; print(re.findall(r'VmHWM:\\s+(\\d+)', open('/proc/self/status').read())[0], file=sys.stderr)"


def seconds(work: Callable[[], object], runs: int = 3) -> float:
    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(once() for _ in range(runs))


def command(*arguments: object) -> None:
    subprocess.run([BUSTAP, *map(str, arguments)], stdout=subprocess.DEVNULL, check=True)


def peak_mb(code: str) -> float:
    script = f"import sys, bustap, bustap._cli\n{code}\n{PEAK}"
    return (
        int(
            subprocess.run(
                [sys.executable, "-c", script], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=True
            ).stderr
        )
        / 1000
    )


def table(title: str, head: list[str], rows: list[list[str]]) -> None:
    lines = [head, ["---"] * len(head), *rows]
    print(f"## {title}\n", *(f"| {' | '.join(cells)} |" for cells in lines), "", sep="\n", flush=True)


def to_arrow(path: Path) -> object:
    return pyarrow.table(bustap.read(path))


def loop(path: Path) -> None:
    for frame in bustap.iter_frames(path):
        _ = frame.time_ns, frame.unit, frame.function


def reading(folder: Path) -> None:
    columns = []
    for name, packets, link in (
        ("Modbus/TCP", captures.modbus_tcp, 1),
        ("IEC 104", captures.iec, 1),
        ("RTU", captures.rtu, 147),
    ):
        whole, part, little = (
            captures.write(folder / f"{packets.__name__}-{n}.pcap", packets(), n, link)
            for n in (MILLION, FOR_TSHARK, FOR_PYTHON)
        )
        start_up = seconds(partial(peers.tshark, little, "-c", "1"), 2)
        tshark = FOR_TSHARK / (seconds(partial(peers.tshark_fields, part, name), 1) - start_up)
        scapy = FOR_PYTHON / seconds(partial(peers.scapy_loop, little, name), 2) if name != "RTU" else 0
        dpkt = FOR_PYTHON / seconds(partial(peers.dpkt_and_pymodbus_loop, little, name), 2) if name != "IEC 104" else 0
        arrow, jsonl, looped = (
            MILLION / seconds(work)
            for work in (
                partial(to_arrow, whole),
                partial(command, "read", whole, "--format", "jsonl"),
                partial(loop, whole),
            )
        )
        report = seconds(partial(command, "report", whole)) * arrow / MILLION
        column = [f"{rate:,.0f}" if rate else "" for rate in (tshark, scapy, dpkt)]
        column += [f"{rate:,.0f} ({rate / tshark:.0f} × tshark)" for rate in (arrow, jsonl)]
        columns.append(
            [
                *column,
                f"{looped:,.0f}" + (f" ({looped / scapy:.0f} × Scapy)" if scapy else ""),
                f"{report:.1f} × the table's time",
            ]
        )
    names = [
        "`tshark -T fields`",
        "Scapy, three fields",
        "dpkt and pymodbus, three fields",
        "**file to Arrow table**",
        "**`bustap read --format jsonl`**",
        "**Python loop, three fields**",
        "**`bustap report`**",
    ]
    table(
        "Frames a second",
        ["", "Modbus/TCP", "IEC 104", "RTU"],
        [list(row) for row in zip(names, *columns, strict=True)],
    )


def small_things(folder: Path) -> None:
    million, part = folder / f"modbus_tcp-{MILLION}.pcap", folder / f"modbus_tcp-{FOR_TSHARK}.pcap"
    frame, framer, points = (
        list(islice(captures.rtu(), 2))[1],
        peers.pymodbus_framers(True)[1],
        bustap.load_map(captures.register_map()),
    )
    ours = seconds(lambda: [bustap.decode(frame).values for _ in range(50_000)]) * 20
    theirs = seconds(lambda: [framer.handleFrame(frame, 0, 0)[1].registers for _ in range(10_000)]) * 100
    values = seconds(lambda: pyarrow.table(bustap.read(million).values(points))) / seconds(partial(to_arrow, million))
    bus, noise = b"".join(islice(captures.rtu(), 2 * MILLION)), random.Random(3).randbytes(16 * MILLION)
    framing = [
        [
            len(data) / share / 1e6 / seconds(partial(bustap.read, data[: len(data) // share], framing="rtu"), 2)
            for share in (4, 1)
        ]
        for data in (bus, noise)
    ]
    rows = [
        ["`bustap.decode` of a reply, with its values", f"{ours:.2f} µs ({theirs / ours:.0f} × pymodbus)"],
        ["`bustap decode`, start to exit", f"{seconds(partial(command, 'decode', frame.hex()), 10) * 1000:.0f} ms"],
        ["value table: 2.5 million values of a 100-point map", f"{values:.1f} × the frame table's time"],
        ["RTU framing of bus traffic, 8 and 33 MB", "{:.0f} and {:.0f} MB/s".format(*framing[0])],
        ["RTU framing of random bytes, 4 and 16 MB", "{:.0f} and {:.0f} MB/s".format(*framing[1])],
    ]
    serial = captures.saved_by_bustap(folder / f"rtu-{FOR_TSHARK}.pcap", folder / "serial.pcapng")
    for name, path in (("Modbus/TCP", part), ("RTU", serial)):
        plain, with_it = (
            seconds(partial(peers.tshark, path, "-c", "30000", *more), 2)
            for more in ([], ["-X", f"lua_script:{ROOT}/dissector/bustap.lua"])
        )
        rows.append(
            [f"tshark's packet list with the dissector, {name}", f"{with_it / plain:.1f} × plain tshark's time"]
        )
    table("Other work", ["", ""], rows)


def scale(folder: Path) -> None:
    rows = []
    for count, connections in ((MILLION, 10), (10 * MILLION, 10), (MILLION, 100_000)):
        name = f"modbus_tcp-{count}{'' if connections == 10 else '-crowded'}.pcap"
        path = captures.write(folder / name, captures.modbus_tcp(connections), count)
        runs = [f"bustap._cli.main({[*words, str(path)]!r})" for words in (["read", "--format", "jsonl"], ["report"])]
        took = seconds(partial(command, "read", path, "--format", "jsonl"), 2)
        held = f"{peak_mb(f'capture = bustap.read({str(path)!r})'):.0f} MB" if count == MILLION else ""
        rows.append(
            [f"{count:,}", f"{connections:,}", f"{took:.2f} s", *(f"{peak_mb(run):.0f} MB" for run in runs), held]
        )
    table(
        "Scale",
        ["frames", "connections", "`read --format jsonl`", "its peak memory", "`report`'s", "held in a `Capture`"],
        rows,
    )


def talking(_: Path) -> None:
    median, worst, early, late = stations.bridge(100_000)
    rows = [["the bridge adds, beyond the bus's silence", f"{median:.2f} ms (99th percentile {worst:.2f} ms)"]]
    rows.append(["its memory after 1,000 and 100,000 transactions", f"{early:.1f} and {late:.1f} MB"])
    rows += [
        [f"bus time to address {count} at 9600 baud", f"{stations.addressing(count):.0f} s"]
        for count in (1, 10, 50, 247)
    ]
    table("Stations", ["", ""], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (reading, small_things, scale, talking)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help=f"some of {', '.join(parts)}; the later ones use the first one's files"
    )
    (work := ROOT / "target/bench").mkdir(parents=True, exist_ok=True)
    for name in parser.parse_args().parts or parts:
        parts[name](work)
