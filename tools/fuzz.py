"""Seeds each fuzz target from the samples and runs it. It needs `cargo install cargo-fuzz`."""

import argparse
import subprocess
from pathlib import Path

import bustap

ROOT = Path(__file__).parent.parent


def seeds() -> dict[str, list[bytes]]:
    files = {name: bustap.samples.path(name).read_bytes() for name in bustap.samples.names()}
    bus, link = list(bustap.read(files["extended.pcapng"])), list(bustap.read(files["dropped-link.pcap"]))
    pairs = [bus[at : at + 4] for at in range(0, len(bus), 4)]
    lines = [
        "10:11:12.5 TX: {}",
        '{{"ts": 1.5, "data": "{}"}}',
        "00000010  {}  |..|\n*\n00000040",
        "2026-03-14 10:11:12 send [{}]",
    ]
    return {
        "pdu": [b"".join(bytes([f.kind != "request", len(f.raw) - 3]) + f.raw[1:-2] for f in pair) for pair in pairs],
        "asdu": [bytes([0]) + frame.raw[1:] for frame in link],
        "framer": [b"".join(bytes([33, len(f.raw) - 2]) + f.raw[:-2] for f in pair) for pair in pairs],
        "tcp": [data[:1500] for name, data in files.items() if "pcap" in name]
        + [(ROOT / "tests/data/saved-1.pcapng").read_bytes()],
        "log": ["\n".join(line.format(frame.raw.hex(" ")) for frame in bus[:4]).encode() for line in lines],
        "map": [data for name, data in files.items() if name.endswith(".csv")]
        + [
            b"modbus:\n- sensors:\n  - name: &a t\n    address: 1\n    swap: word\n",
            b"poll,coil,0,2,BE_BE\nref,a,0,bool,r\n",
        ]
        + [b"Register;Name;Factor;Unit;Bit;Mask;Range;Size\n1-2;P H;0,1;0.1V;3;0xF0;0~9;2\n"],
        "filter": [b'unit in {1..3, 0x10} && !(raw contains 01:03) || latency_ns > 0.5ms and time > "2026-01-01"'],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*")
    parser.add_argument("--seconds", type=int, default=300)
    arguments, all_seeds = parser.parse_args(), seeds()
    for target in arguments.targets or all_seeds:
        (corpus := ROOT / "fuzz/corpus" / target).mkdir(parents=True, exist_ok=True)
        for index, seed in enumerate(all_seeds[target]):
            (corpus / f"seed-{index}").write_bytes(seed)
        # With no sanitizer it runs on stable Rust, and the parsers have no unsafe code for one to watch.
        build = ["cargo", "fuzz", "run", "--sanitizer", "none", "--debug-assertions", "--codegen-units", "16", target]
        subprocess.run([*build, "--", f"-max_total_time={arguments.seconds}", "-timeout=20"], cwd=ROOT, check=True)
