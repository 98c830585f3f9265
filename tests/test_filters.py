import bustap
import pytest
from bustap import iec104, modbus
from packets import Connection, pcap
from support import run


@pytest.fixture(scope="module")
def capture():
    tcp, link = Connection(), Connection(2404, server=3)
    frames = [
        modbus.ReadHoldingRegisters(16, 2).to_tcp(3, 1),
        modbus.ReadHoldingRegistersResponse([1, 500]).to_tcp(3, 1),
    ]
    frames += [modbus.ReadCoils(0, 1).to_tcp(4, 2), modbus.ExceptionResponse(1, 2).to_tcp(4, 2)]
    points = iec104.IFrame(13, 3, 1, [{"ioa": 5, "value": 1.5}, {"ioa": 9, "value": -2, "quality": ["IV"]}])
    packets = [
        (at, tcp.send(n % 2, frame)) for n, (at, frame) in enumerate(zip([0, 0.0004, 1, 1.2], frames, strict=True))
    ]
    return bustap.read(pcap([*packets, (2, link.send(1, points.to_bytes()))]))


@pytest.mark.parametrize(
    ("expression", "numbers"),
    [
        ("unit == 3", [1, 2]),
        ("unit != 3", [3, 4]),
        ("not unit eq 3", [3, 4, 5]),
        ("unit == 3 && kind == response || kind == exception", [2, 4]),
        ("unit == 3 and (kind == response or kind == exception)", [2]),
        ("address in {1..0x10, 99}", [1, 2]),
        ("unit not in {1 2 3}", [3, 4]),
        ("exception_code", [4]),
        ("!request_frame && modbus", [1, 3]),
        ("raw contains 01:f4", [2]),
        ('function_name contains "Coils"', [3, 4]),
        ("latency_ns > 0.5ms", [4]),
        ("latency_ns <= 400us", [2]),
        ("values > 499", [2]),
        ("ioa == 9 && value < -1.5 && quality == IV", [5]),
        ("ioa != 9", []),
        ("bustap.src == 192.0.2.2", [2, 4]),
        ("dst == 192.0.2.2:502", [1, 3]),
        ('time_ns >= "2026-05-28 20:26:41"', [3, 4, 5]),
        ("negative == false", [5]),
        ("notes", []),
        ("", [1, 2, 3, 4, 5]),
    ],
)
def test_matches(capture, expression, numbers):
    assert [frame.number for frame in capture.filter(expression)] == numbers


@pytest.mark.parametrize(
    ("expression", "words", "place"),
    [
        ("unit == 3 && adress > 1", "did you mean address?", 13),
        ("kind == exeption", "did you mean exception?", 8),
        ("unit = 3", "did you mean ==?", 5),
        ("unit == three", "unit is a number", 8),
        ("(unit == 3", "expected )", 10),
        ("unit in {1,", "expected }", 11),
        ("unit == 3 kind", "expected a comparison", 10),
        ("(" * 5000, "at most 100 deep", 60),
    ],
)
def test_a_mistake_is_pointed_at(capture, expression, words, place):
    with pytest.raises(bustap.FilterError) as caught:
        capture.filter(expression)
    problem, _, pointer = str(caught.value).splitlines()
    assert words in problem and pointer.index("^") - 2 == place


def test_the_command_checks_the_filter_before_the_file():
    assert "did you mean unit?" in run("read", "absent.pcap", "--filter", "unti == 1", code=2).stderr


def test_names_spaced_units_and_addresses():
    capture = bustap.read(bustap.samples.path("dropped-link.pcap"))
    assert list(capture.filter("cause == spontaneous")) == list(capture.filter("cause == 3")) != []
    assert list(capture.filter("type_id == C_DC_NA_1")) == list(capture.filter("type_id == 46")) != []
    assert len(bustap.read(bustap.samples.path("meter.pcapng")).filter("latency_ns > 5 ms && latency_ns < 6 ms")) == 240
    with pytest.raises(bustap.FilterError, match="an address"):
        capture.filter("src == 192.0.2.999")
