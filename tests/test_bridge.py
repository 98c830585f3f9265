"""Modbus/TCP clients sharing a pty."""

import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import bustap
import pytest
from bustap import errors, modbus
from support import free_port, peer, program, pymodbus_server, service, wait_for
from test_awkward_devices import scripted


@contextmanager
def bridge(wire, *options):
    port = free_port()
    with service(
        "bridge", wire.a, "--baud", "115200", "--listen", f"127.0.0.1:{port}", *options, ready="listening"
    ) as process:
        process.port, process.target = port, f"tcp://127.0.0.1:{port}"
        yield process
    assert process.returncode == 0


def refusal(client, unit=1):
    with suppress(bustap.NoResponse):
        try:
            client.read_coils(0, unit=unit)
        except bustap.ModbusException as error:
            return error.code


def test_no_answer_is_crossed_while_one_client_stalls_and_another_sends_garbage(wire, tmp_path):
    def ask(index):
        with peer("pymodbus.client").ModbusTcpClient("127.0.0.1", port=running.port, timeout=20) as client:
            return [client.read_holding_registers(index * 100 + n, count=2).registers[0] for n in range(40)]

    with (
        pymodbus_server(wire.b, "rtu"),
        bridge(wire, "-w", tmp_path / "bridge.pcapng") as running,
        ThreadPoolExecutor(8) as pool,
        socket.create_connection(("127.0.0.1", running.port)) as stalled,
        socket.create_connection(("127.0.0.1", running.port)) as rude,
    ):
        stalled.send(modbus.ReadCoils(0, 1).to_tcp(1)[:9])
        answers = pool.map(ask, range(8))
        rude.send(b"GET / HTTP/1.1\r\n\r\n")
        theirs = subprocess.run(
            [program("mbpoll"), "-1", "-0", "-o", "10", "-r", "901", "-p", str(running.port), "127.0.0.1"],
            capture_output=True,
            text=True,
        )
        assert list(answers) == [list(range(index * 100, index * 100 + 40)) for index in range(8)]
        assert "[901]: \t901" in theirs.stdout and rude.recv(1) == b""
    recorded = bustap.read(tmp_path / "bridge.pcapng")
    assert (
        len(recorded.filter("request_frame && framing == rtu"))
        == len(recorded.filter("request_frame && framing == mbap"))
        == 321
    )


def test_a_silent_unit_and_a_lost_port_get_their_exceptions(wire):
    with (
        bustap.Device().serve(serial=wire.b, baud=115200),
        bridge(wire) as running,
        bustap.Client(running.target, timeout=2, retries=0) as client,
    ):
        assert refusal(client, unit=9) == 11
        with wire.unplugged():
            wait_for(lambda: refusal(client) == 10)
        wait_for(lambda: refusal(client) is None and "the port is back" in "".join(running.lines))


def test_extended_and_vendor_functions_pass_through(wire):
    device = bustap.Device(unit=0)
    with (
        device.serve(serial=wire.b, baud=115200),
        bridge(wire, "--timeout", "0.1") as running,
        bustap.Client(running.target, unit=2) as client,
    ):
        assert client.commission([2, 3]) == [{"unit": 2, "modbus_id": device.modbus_id}]
        assert client.get(1, "name") == "Controller"
        with pytest.raises(errors.IllegalFunction):
            client.request(modbus.Raw(65, b"\1\2\3"))


def test_read_only(wire):
    device = bustap.Device()
    with (
        device.serve(serial=wire.b, baud=115200),
        bridge(wire, "--read-only") as running,
        bustap.Client(running.target) as client,
    ):
        for write in (
            modbus.WriteSingleCoil(0, True),
            modbus.WriteValue(18, 5, 1, True),
            modbus.AssignAddress("0" * 12, 5),
        ):
            with pytest.raises(errors.IllegalFunction):
                client.request(write)
        assert (client.get(18), device.unit) == (False, 1)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--allow", "127.0.0.2/32"], "allow-list"),
        (["--idle", "0.2"], "it was idle"),
        (["--max-clients", "1"], "limit of 1"),
    ],
)
def test_limits_close_a_connection(wire, options, said):
    with (
        bridge(wire, *options) as running,
        socket.create_connection(("127.0.0.1", running.port)),
        socket.create_connection(("127.0.0.1", running.port), 20) as second,
    ):
        assert second.recv(1) == b""
        wait_for(lambda: said in "".join(running.lines))


def test_a_full_queue_says_busy(wire):
    with bridge(wire, "--queue", "0") as running, ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(refusal, [bustap.Client(running.target, timeout=5) for _ in range(2)])) == [6, 11]


def test_a_shared_address_is_seen_through_the_bridge():
    def collide(request):
        return b"\x01" + request[1:2] + b"\x01\x55\x00\x00\x13\x37\x00\x00"

    with (
        scripted(lambda request, _: [(0, collide(request))] * (request[0] == 1)) as (port, _, _),
        bridge(SimpleNamespace(a=port), "--timeout", "0.2") as running,
        bustap.Client(running.target) as client,
    ):
        assert [(row.unit, row.shared) for row in client.scan([1, 2])] == [(1, True)]
