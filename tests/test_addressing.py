"""Scanning and commissioning, on the virtual bus."""

import bustap
import pytest

SMALL = {"optional": False, "objects": [{"class": "binary_output"}]}
STANDARD = [{"name": "x", "address": 0}]


@pytest.mark.parametrize(
    ("count", "seed"), [(count, seed) for count, seeds in ((1, 8), (10, 8), (50, 6), (247, 4)) for seed in range(seeds)]
)
def test_every_device_gets_its_own_address_and_the_inventory_agrees(count, seed):
    bus = bustap.VirtualBus(noise=0.02 * (seed % 2), seed=seed)
    devices = [bus.add(bustap.Device(SMALL, unit=0)) for _ in range(count)]
    others = [bus.add(bustap.Device.from_map(STANDARD, unit=unit)) for unit in (1, 7, 40) if count < 247]
    given = bus.client().commission()
    assert len({device.unit for device in devices + others} - {None}) == count + len(others)
    assert [other.unit for other in others] == [1, 7, 40][: len(others)]
    truth = {device.modbus_id: device.unit for device in devices}
    assert {row.modbus_id: row.unit for row in given} == truth
    assert {device.modbus_id: device.unit for device in bus.capture().report().to_dict()["inventory"].devices} == truth


@pytest.mark.parametrize("delays", [(None, None), (0.005, 0.005), (0.005, 0.05)])
def test_a_shared_address_is_found_and_resolved(delays):
    bus = bustap.VirtualBus()
    twins = [bus.add(bustap.Device(SMALL, unit=5), delay=delay) for delay in delays]
    alone, client = bus.add(bustap.Device(SMALL, unit=1)), bus.client()
    assert client.scan(range(1, 10)) == [
        {"unit": 1, "shared": False, "modbus_id": alone.modbus_id},
        {"unit": 5, "shared": True, "modbus_id": None},
    ]
    client.commission(range(1, 10))
    assert (alone.unit, sorted(twin.unit for twin in twins)) == (1, [2, 3])


def test_by_button_by_id_erase_and_blink():
    bus = bustap.VirtualBus()
    (one, other), client = [bus.add(bustap.Device(SMALL, unit=0)) for _ in range(2)], bus.client()
    other.press_button()
    assert client.read_id(pressed=True) == client.assign(9) == other.modbus_id
    client.assign(4, one.modbus_id)
    client.blink(unit=4)
    assert (one.unit, other.unit, one.is_blinking, other.is_blinking) == (4, 9, True, False)
    assert (client.erase(unit=9), other.unit) == (other.modbus_id, None)
    one.press_button()
    bus.wait(61)
    with pytest.raises(bustap.NoResponse):
        client.read_id(pressed=True)


def test_too_few_addresses_is_an_error():
    bus = bustap.VirtualBus()
    [bus.add(bustap.Device(SMALL, unit=0)) for _ in range(3)]
    with pytest.raises(bustap.BustapError, match="no free address"):
        bus.client().commission([1, 2])


@pytest.mark.parametrize("lateness", [0.11, 0.15, 0.19])
def test_a_late_reply_is_never_taken_for_the_next_requests(lateness):
    bus = bustap.VirtualBus(115200)
    device = bus.add(
        bustap.Device.from_map([{"name": "a", "address": 0}, {"name": "b", "address": 1}], {"a": 111, "b": 222}),
        delay=lateness,
    )
    client = bus.client(timeout=0.1, retries=0)
    with pytest.raises(bustap.NoResponse):
        client.read_holding_registers(0)
    bus.add(device, delay=0.08)
    assert [client.read_holding_registers(n) for n in (1, 0, 1)] == [[222], [111], [222]]


def test_the_client_keeps_the_silence_between_frames():
    bus = bustap.VirtualBus()
    bus.add(bustap.Device())
    bus.client().browse(1, 2)
    bus.client().write_coil(0, True, unit=0)
    assert not bus.capture().filter("notes") and bus.capture().report().findings == []


def test_a_slow_standard_device_keeps_its_address():
    bus = bustap.VirtualBus()
    bus.add(bustap.Device.from_map([{"name": "x", "address": 0}], unit=1), delay=0.55)
    bus.add(bustap.Device(unit=0))
    assert [row.unit for row in bus.client(timeout=1).commission(range(1, 4))] == [2]


def test_buttons_pressed_one_after_the_other():
    bus = bustap.VirtualBus()
    devices, client = [bus.add(bustap.Device(unit=0)) for _ in range(2)], bus.client()
    for address, device in enumerate(devices, 5):
        device.press_button()
        assert client.assign(address) == device.modbus_id
    assert [device.unit for device in devices] == [5, 6]
