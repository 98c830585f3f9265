"""The bridge's delay and memory, and the bus time of automatic addressing."""

import os
import re
import socket
import statistics
import subprocess
import sys
import time
import tty
from pathlib import Path

import bustap
from bustap import modbus

BAUD = 115200
SILENCE = 0.00175
# A device that answers at once, in a process of its own.
DEVICE = "import os, sys\nwhile os.read(0, 64):\n    os.write(0, bytes.fromhex(sys.argv[1]))"


def _resident_mb(pid: int) -> float:
    return int(re.findall(r"VmRSS:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1000


def bridge(transactions: int) -> tuple[float, float, float, float]:
    """The median and the 99th percentile of what it adds, in ms, and its memory early and at the end, in MB."""
    master, slave = os.openpty()
    tty.setraw(slave)
    reply, request = modbus.ReadHoldingRegistersResponse([1]), modbus.ReadHoldingRegisters(0, 1).to_tcp(1)
    device = subprocess.Popen([sys.executable, "-c", DEVICE, reply.to_rtu(1).hex()], stdin=master)
    command = [sys.executable, "-m", "bustap", "bridge", os.ttyname(slave), "--baud", str(BAUD), "--listen", "0"]
    running = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    try:
        port = int(re.findall(r":(\d+);", running.stderr.readline() if running.stderr else "")[0])
        waits, early = [], 0.0
        with socket.create_connection(("127.0.0.1", port)) as client:
            for index in range(transactions):
                start = time.perf_counter()
                client.sendall(request)
                assert client.recv(64) == reply.to_tcp(1)
                waits.append((time.perf_counter() - start - SILENCE) * 1000)
                early = _resident_mb(running.pid) if index == transactions // 100 else early
        return statistics.median(waits), statistics.quantiles(waits, n=100)[-1], early, _resident_mb(running.pid)
    finally:
        running.terminate()
        device.kill()


def addressing(count: int, seeds: int = 5) -> float:
    """The median bus time at 9600 baud, in seconds."""

    def once(seed: int) -> float:
        bus = bustap.VirtualBus(seed=seed)
        for _ in range(count):
            bus.add(bustap.Device({"optional": False}, unit=0))
        start = bus.now
        bus.client(retries=0).commission()
        return (bus.now - start).total_seconds()

    return statistics.median(map(once, range(seeds)))
