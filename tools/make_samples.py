"""Makes the simulated captures in python/bustap/samples."""

import math
import random
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import bustap
from bustap import iec104
from packets import Connection, pcap

FOLDER = Path(__file__).parent.parent / "python/bustap/samples"
METER, AIR_HANDLER = FOLDER / "power-meter.csv", FOLDER / "air-handler.csv"


def faulty_bus() -> bustap.Capture:
    """Unit 3 is absent, 4 is sometimes late, two devices share 5, and the line floats."""
    bus = bustap.VirtualBus(19200, noise=0.004, stray_bytes=0.04, seed=1)
    for unit, delay in ((1, 0.004), (2, 0.018), (5, 0.006), (5, 0.0075)):
        bus.add(bustap.Device.from_map(METER, {"Voltage A-N": 230 + delay * 100}, unit=unit), delay=delay)
    slow = bustap.Device.from_map(AIR_HANDLER, {"Supply air temperature": 16.5}, unit=4)
    client, chance = bus.client(timeout=0.15, retries=0), random.Random(1)
    for cycle in range(30):
        bus.add(slow, delay=0.2 if cycle % 10 == 7 else chance.uniform(0.03, 0.06))
        for unit, address in ((1, 3027), (2, 3027), (4, 0x1000), (3, 3027), (5, 3027), (2, 3100)):
            with suppress(bustap.NoResponse, bustap.ModbusException):
                client.read_holding_registers(address, 6, unit=unit)
        bus.wait(0.5)
    return bus.capture()


def meter() -> bustap.Capture:
    """Twenty minutes of a power meter, with a motor that starts and pulls the voltage down."""
    bus, chance = bustap.VirtualBus(19200), random.Random(2)
    device, client = bus.add(bustap.Device.from_map(METER)), bus.client()
    for step in range(120):
        motor = 0 if not 50 <= step < 95 else 18 + 55 * math.exp((50 - step) / 2)
        for index, phase in enumerate("ABC"):
            current = 11 + 2 * index + 2 * math.sin(step / 15 + index) + motor + chance.gauss(0, 0.3)
            device[f"Current {phase}"] = round(current, 2)
            device[f"Voltage {phase}-N"] = round(233 - 0.16 * current + chance.gauss(0, 0.15), 1)
        client.read_points(METER)
        bus.wait(10)
    return bus.capture()


def extended() -> bustap.Capture:
    """Three controllers get their addresses, and one is browsed and written to."""
    bus = bustap.VirtualBus(19200, start=datetime(2015, 1, 7, 9), seed=3)
    for serial in (0x1A2, 0x1B7, 0x2C4):
        bus.add(bustap.Device(unit=0, modbus_id=f"b57204000{serial:03x}"))
    client = bus.client(retries=0)
    while modbus_id := client._client.find_unaddressed():
        client.assign(1 + len(bus.capture().filter("function == 101 && kind == response")), modbus_id)
    client.browse(1, 2, 18, 34, 50, 66, *range(100, 116))
    client.set(18, "value", True)
    client.set(50, "value", 42.5)
    client.read_holding_registers(0, 1)
    return bus.capture()


def dropped_link() -> bytes:
    """A control centre stops acknowledging, and the station closes the link when t1 runs out."""
    link, start = Connection(2404), datetime(2026, 1, 5, 8)
    sent, packets = [0, 0], [(0.0, packet) for packet in link.handshake()]

    def say(
        time: float, side: int, type_id: int, cause: int, *points: dict[str, object], negative: bool = False
    ) -> None:
        frame = iec104.IFrame(type_id, cause, 1, points, sent[side], sent[1 - side], negative=negative)
        packets.append((time, link.send(side, frame.to_bytes())))
        sent[side] += 1

    packets += [
        (0.01, link.send(0, iec104.UFrame("STARTDT act").to_bytes())),
        (0.02, link.send(1, iec104.UFrame("STARTDT con").to_bytes())),
    ]
    everything: dict[str, object] = {"ioa": 0, "value": 20}
    say(0.1, 0, 100, 6, everything)
    say(0.11, 1, 100, 7, everything)
    say(0.12, 1, 13, 20, {"ioa": 4001, "value": 20.4}, {"ioa": 4002, "value": 132.0})
    say(0.13, 1, 3, 20, {"ioa": 1001, "value": 2})
    say(0.14, 1, 100, 10, everything)
    breaker: dict[str, object] = {"ioa": 6001, "value": 1, "select": True}
    say(2, 0, 46, 6, breaker)
    say(2.05, 1, 46, 7, breaker, negative=True)
    for second in range(4, 44, 2):
        tag = start + timedelta(seconds=second - 0.02)
        say(second, 1, 36, 3, {"ioa": 4001, "value": round(20.4 + math.sin(second / 7) / 3, 2), "time": tag})
        if second in (8, 14, 20, 26):
            packets.append((second + 0.3, link.send(0, iec104.SFrame(sent[1]).to_bytes())))
    packets.append((43.01, link.send(1, flags=Connection.FIN)))
    return pcap(packets, start=int((start - datetime(1970, 1, 1)).total_seconds()))


if __name__ == "__main__":
    faulty_bus().write(FOLDER / "faulty-bus.pcapng")
    meter().write(FOLDER / "meter.pcapng")
    extended().write(FOLDER / "extended.pcapng")
    (FOLDER / "dropped-link.pcap").write_bytes(dropped_link())
