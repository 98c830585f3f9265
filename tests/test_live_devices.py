"""The client and the simulator on real sockets and ptys, against pymodbus and mbpoll."""

import csv
import getpass
import json
import os
import shutil
import subprocess
import threading
import time

import bustap
import pytest
from bustap import errors
from support import ROOT, free_port, peer, program, pymodbus_server, rows, run, service, wait_for

WAYS = [("tcp", "socket"), ("tcp", "rtu"), ("serial", "rtu"), ("serial", "ascii")]
MAP = """name,address,table,type,scale,uom,max
level,5,holding,,0.1,m,50
wide,6,holding,uint32
far,990,input
absent,1005,input
pump,3,coil
"""


@pytest.fixture
def map_file(tmp_path):
    (tmp_path / "tank.csv").write_text(MAP)
    return tmp_path / "tank.csv"


@pytest.mark.parametrize(("way", "framer"), WAYS)
def test_the_client_against_a_pymodbus_server(wire, tmp_path, way, framer):
    port = free_port()
    target, framing = f"tcp://127.0.0.1:{port}" if way == "tcp" else wire.a, None if framer == "socket" else framer
    with (
        pymodbus_server(port if way == "tcp" else wire.b, framer),
        bustap.Client(target, baud=115200, framing=framing, record=tmp_path / "session.pcap") as client,
    ):
        assert client.read_input_registers(100, 300) == list(range(100, 400))
        assert client.read_discrete_inputs(0, 3) == [0, 1, 0]
        client.write_registers(0, [7] * 200)
        client.write_coil(0, True)
        assert (client.read_holding_registers(199, 2), client.read_coils(0)) == ([7, 200], [1])
        with pytest.raises(errors.IllegalDataAddress):
            client.read_holding_registers(5000)
    recorded = bustap.read(tmp_path / "session.pcap")
    assert len(recorded) == 2 * len(recorded.filter("request_frame")) == 20
    assert [finding.code for finding in recorded.report().findings] == ["exception"]


@pytest.mark.parametrize(("way", "framer"), WAYS)
def test_pymodbus_reads_and_writes_the_simulator(wire, way, framer):
    device, clients, kind = bustap.Device(), peer("pymodbus.client"), peer("pymodbus").FramerType(framer)
    with device.serve(
        serial=wire.b if way == "serial" else None, baud=115200, framing=None if framer == "socket" else framer
    ) as server:
        port = int(server.target.rsplit(":")[-1]) if way == "tcp" else wire.a
        with (
            clients.ModbusTcpClient("127.0.0.1", port=port, framer=kind)
            if way == "tcp"
            else clients.ModbusSerialClient(port, framer=kind, baudrate=115200) as client
        ):
            client.write_coils(0, [True, False, True])
            client.write_register(1, 425)
            assert client.read_input_registers(0, count=2).registers == [215, 215]
            assert client.read_device_information().information[0] == b"bustap"
            assert client.read_coils(100).exception_code == 2
    assert (device.get(20), device.get("valve 2")) == (True, 42.5)


@pytest.mark.parametrize("way", ["tcp", "serial"])
def test_mbpoll_reads_and_writes_the_simulator(wire, way):
    port = free_port()
    place, theirs = (
        (["--listen", f"127.0.0.1:{port}"], ["-p", str(port), "127.0.0.1"])
        if way == "tcp"
        else (["--serial", wire.b], ["-m", "rtu", "-b", "9600", "-P", "none", wire.a])
    )
    with service("simulate", *place, ready="listening"):
        subprocess.run([program("mbpoll"), "-1", "-0", "-r", "3", *theirs, "77"], check=True, capture_output=True)
        assert (
            "[3]: \t77"
            in subprocess.run(["mbpoll", "-1", "-0", "-r", "3", *theirs], capture_output=True, text=True).stdout
        )


def test_scan_commission_and_browse_from_the_command_line(wire, tmp_path):
    with (
        bustap.Device(unit=0, modbus_id="b57204000abc").serve(serial=wire.b),
        bustap.Device.from_map([{"name": "x", "address": 0}]).serve(serial=wire.tap),
    ):
        assert "nothing was changed" in run("commission", wire.a, "--unit", "1-3", input="n\n").stderr
        assert rows("commission", wire.a, "--unit", "1-3", input="y\n") == [{"unit": 2, "modbus_id": "b57204000abc"}]
        assert [(row["unit"], row["modbus_id"]) for row in rows("scan", wire.a, "--unit", "1-3")] == [
            (1, None),
            (2, "b57204000abc"),
        ]
        assert "already in use" in run("commission", wire.a, "--assign", "b57204000abc=1", code=2).stderr
        changed = rows(
            "browse",
            wire.a,
            "--unit",
            "2",
            "--set",
            "50.value=12.5",
            "--set",
            "50.name=007",
            "--save-map",
            tmp_path / "map.csv",
        )
        assert {(row["name"], row["value"]) for row in changed} >= {("value", 12.5), ("name", "007")}
        assert [
            row["value"] for row in rows("poll", wire.a, "--unit", "2", "--map", tmp_path / "map.csv", "--once")
        ] == [12.5]


def test_saved_state_survives_kill_9(tmp_path):
    target = f"tcp://127.0.0.1:{free_port()}"
    arguments = ("simulate", "--listen", target, "--state", tmp_path / "state.json")
    with service(*arguments, ready="listening") as simulator, bustap.Client(target) as client:
        client.set(18, "persistent", True)
        client.write_coils(0, [1, 1])
        client.set(103, "times", ["Sat sunset-5"])
        client.assign(9, client.read_id())
        simulator.kill()
    with service(*arguments, ready="at unit 9"), bustap.Client(target, unit=9) as client:
        assert (client.read_coils(0, 2), client.get(103, "count")) == ([1, 0], 1)
        assert rows("scan", target) == [{"unit": 9, "shared": False, "modbus_id": "b57204000001"}]


def test_state_and_captures_of_the_first_formats_still_open(tmp_path):
    device = bustap.Device(state=shutil.copy(ROOT / "tests/data/state-1.json", tmp_path))
    assert (device.unit, device.get(18), device.get(18, "name")) == (9, True, "Pump")
    rows = [json.loads(line) for line in (ROOT / "tests/data/saved-1.jsonl").read_text().splitlines()]
    for row, frame in zip(rows, bustap.read(ROOT / "tests/data/saved-1.pcapng"), strict=True):
        assert row.items() <= (frame.to_dict() | {"raw": frame.raw.hex()}).items()


def test_poll_splits_what_is_refused_and_write_converts(map_file):
    port = free_port()
    given = (f"tcp://127.0.0.1:{port}", "--map", map_file)
    map_file.write_text(MAP.replace("990", "999"))
    with pymodbus_server(port):
        assert "01 06 00 05 00 7b" in run("write", *given, "level=12.3", "--dry-run").stdout
        assert "level: must be at most 50" in run("write", *given, "pump=off", "level=51", code=2).stderr
        assert [row["value"] for row in rows("poll", *given, "--once")] == [0.5, 6 << 16 | 7, 999, None, True]
        run("write", *given, "level=12.3", "pump=off")
        table = run("poll", *given, "--once").stdout
        assert "12.3" in table and "007b" in table and "Illegal Data Address" in table
        assert (
            next(csv.DictReader(run("poll", *given, "--once", "--format", "csv").stdout.splitlines()))["registers"]
            == "[123]"
        )
    assert "connection refused" in run("poll", *given, "--once", code=2).stderr


def test_reads_are_grouped_within_the_limit_and_a_point_with_no_table_is_found():
    points = [{"name": f"p{n}", "address": n * 2, "type": "float32"} for n in range(100)]
    bus = bustap.VirtualBus()
    bus.add(bustap.Device.from_map([point | {"table": "input"} for point in points], {"p99": 1.5}))
    assert bus.client().read_points(points)["p99"] == 1.5
    assert [frame.count for frame in bus.capture().filter("function == 4 && kind == request")] == [124, 76]


def test_polling_survives_its_device_vanishing(map_file):
    port = free_port()
    polls = bustap.poll(f"tcp://127.0.0.1:{port}", map_file, interval=0.02)
    for _ in range(2):
        with pymodbus_server(port):
            wait_for(lambda: next(polls)[0].value == 0.5)
        wait_for(lambda: next(polls)[0].error)
    polls.close()


def test_a_site_is_polled_with_its_dead_devices_marked(wire, tmp_path, map_file):
    book, port = peer("openpyxl").Workbook(), free_port()
    sheets = {
        "CONFIGURACION SERIAL": [
            ["Puerto", "Baud Rate", "Data Bits", "Parity", "Stop Bits"],
            [wire.a, 115200, 8, "None", 1],
        ],
        "DISPOSITIVOS SERIAL": [
            ["Dispositivo", "Equipo", "Esclavo", "Puerto", "¿Realizar?"],
            ["dead", "Tank", 9, wire.a, 1],
            ["north", "Tank", 1, wire.a, 1],
            ["off", "none", 2, wire.a, 0],
        ],
        "DISPOSITIVOS RED": [
            ["Dispositivo", "Equipo", "ID", "Puerto", "IP", "¿Realizar?"],
            ["south", "Tank", 1, port, "127.0.0.1", 1],
            ["gone", "Tank", 1, free_port(), "127.0.0.1", 1],
        ],
    }
    [sheet.append(row) for name, table in sheets.items() for sheet in [book.create_sheet(name)] for row in table]
    book.save(tmp_path / "site.xlsx")
    with bustap.Device.from_map(map_file, {"level": 2}).serve(serial=wire.b, baud=115200), pymodbus_server(port):
        found = rows("poll", tmp_path / "site.xlsx", "--once", "--timeout", "0.3")
    levels = {row["device"]: (row["value"], bool(row["error"])) for row in found if row["name"] == "level"}
    assert levels == {"dead": (None, True), "north": (2, False), "south": (0.5, False), "gone": (None, True)}


class Broker:
    def __init__(self, folder, settings=""):
        self.port, self.messages = free_port(), []
        (folder / "broker.conf").write_text(
            f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\n{settings or 'allow_anonymous true'}\n"
        )
        self.command = [program("mosquitto"), "-c", folder / "broker.conf"]
        mqtt = peer("paho.mqtt.client")
        self.listener = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.listener.on_connect = lambda client, *_: client.subscribe("#")
        self.listener.on_subscribe = lambda *_: self.messages.append(None)
        self.listener.on_message = lambda _, __, message: self.messages.append(
            (message.topic, json.loads(message.payload)["value"])
        )
        self.listener.reconnect_delay_set(0.1, 0.1)

    def __enter__(self):
        self.process = subprocess.Popen(self.command, stderr=subprocess.DEVNULL)
        self.messages.clear()
        self.listener.connect_async("127.0.0.1", self.port)
        self.listener.loop_start()
        wait_for(lambda: self.messages)
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self.listener.loop_stop()


def test_values_reach_mosquitto_also_after_it_restarts(tmp_path, map_file):
    broker, device = Broker(tmp_path), bustap.Device.from_map(map_file)
    with (
        device.serve() as server,
        service(
            "poll",
            server.target,
            "--map",
            map_file,
            "--interval",
            "0.05",
            "--mqtt",
            f"mqtt://127.0.0.1:{broker.port}/plant",
            "--mqtt-buffer",
            "5",
            ready="cannot be reached",
        ) as poller,
    ):
        wait_for(lambda: "buffer is full" in "".join(poller.lines))
        for level in (1.5, 2.5):
            device["level"] = level
            with broker:
                wait_for(lambda level=level: ("plant/1/level", level) in broker.messages)


def test_sniffed_values_reach_mosquitto_over_tls_with_a_password(wire, tmp_path, map_file):
    key, certificate, passwords = (str(tmp_path / name) for name in ("key.pem", "certificate.pem", "passwords"))
    subprocess.run(
        [
            program("openssl"),
            *[
                "req",
                "-x509",
                "-newkey",
                "rsa:2048",
                "-nodes",
                "-subj",
                "/CN=test",
                "-addext",
                "subjectAltName=IP:127.0.0.1",
            ],
            "-keyout",
            key,
            "-out",
            certificate,
        ],
        check=True,
        capture_output=True,
    )
    subprocess.run(
        [program("mosquitto_passwd"), "-c", "-b", passwords, "plant", "secret"], check=True, capture_output=True
    )
    broker = Broker(tmp_path, f"certfile {certificate}\nkeyfile {key}\npassword_file {passwords}")
    broker.listener.tls_set(certificate)
    broker.listener.username_pw_set("plant", "secret")
    mqtt = (
        "--mqtt",
        f"mqtts://127.0.0.1:{broker.port}",
        "--mqtt-ca",
        certificate,
        "--mqtt-user",
        "plant",
        "--mqtt-password",
        "secret",
    )
    with (
        broker,
        bustap.Device.from_map(map_file, {"level": 4}).serve(serial=wire.b),
        service("sniff", wire.tap, "--baud", "9600", "--map", map_file, *mqtt, ready="listening"),
        bustap.Client(wire.a) as client,
    ):
        client.read_holding_registers(5)
        wait_for(lambda: ("bustap/1/level", 4) in broker.messages)


def test_an_adapters_echo_is_passed_over(wire):
    with (
        bustap.Client(wire.a, timeout=2, retries=0) as client,
        open(os.open(wire.b, os.O_RDWR | os.O_NOCTTY), "r+b", 0) as device,
    ):

        def echo_and_answer():
            device.write(device.read(8))
            time.sleep(0.02)
            device.write(bustap.modbus.ReadCoilsResponse([1] * 24).to_rtu(1))

        threading.Thread(target=echo_and_answer).start()
        assert client.read_coils(0x0300, 24) == [1] * 24
