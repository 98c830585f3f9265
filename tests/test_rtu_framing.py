"""Cutting a bus into frames, and telling who is speaking."""

import random

import bustap
import pytest
from packets import START
from support import byte_log, log, rtu

ASK, REPLY = rtu("4c 04 0198 0001"), rtu("4c 04 02 ae15")
OTHER_ASK, OTHER_REPLY = rtu("05 03 0010 0002"), rtu("05 03 04 0001 0002")
WRITE = rtu("4c 06 0009 0001")


def story(*frames, **options):
    """Each row between two healthy polls: its kind, the request that it answers, and its notes."""
    capture = bustap.read(log(ASK, REPLY, *frames, OTHER_ASK, OTHER_REPLY), **options)
    assert b"".join(frame.raw for frame in capture) == b"".join([ASK, REPLY, *frames, OTHER_ASK, OTHER_REPLY])
    assert capture[-1].address == 16
    return [
        " ".join([f.kind or "noise", *([str(f.request_frame - 2)] if f.request_frame else []), *f.notes])
        for f in capture[2:-2]
    ]


@pytest.mark.parametrize(
    ("frames", "told"),
    [
        ([ASK, b"\0" + REPLY + b"\0"], ["request", "noise", "response 1", "noise"]),
        ([ASK, rtu("4c 04 02 0056")], ["request", "response 1"]),
        ([ASK, ASK, REPLY], ["request", "request retry", "response 2"]),
        ([WRITE, WRITE, WRITE, WRITE], ["request", "response 1", "request", "response 3"]),
        ([rtu("00 06 0009 0001")] * 2, ["request", "request"]),
        ([rtu("00 04 0198 0001"), rtu("00 04 02 ae15")], ["request", "response 1"]),
        ([ASK, OTHER_ASK, REPLY, OTHER_REPLY], ["request", "request", "response 1 late", "response 2"]),
        ([ASK, REPLY, REPLY], ["request", "response 1", "response 1 duplicate"]),
        ([ASK, REPLY[:-2] + REPLY[:-3:-1]], ["request", "response 1 crc_swapped"]),
        ([ASK, REPLY[:3] + b"\1" + REPLY[4:]], ["request", "response 1 bad_checksum"]),
        ([ASK, rtu("4c 04 0002 2345")], ["request", "response 1 wide_count"]),
        ([ASK, rtu("4c 04 04 0007 0008")], ["request", "response 1 count_mismatch"]),
        ([rtu("4c 41 010203"), rtu("4c 41 0908070605")], ["request", "response 1"]),
        ([rtu("4c 07") + b"\0", rtu("4c 07 6d")], ["request", "noise", "response 1"]),
        ([rtu("fe 64"), rtu("00 64 48742ca218d8")], ["request", "response 1"]),
        ([rtu("4c 03 0000 0004"), rtu("4c 03 08" + rtu("4c 83 02").hex() + "000000")], ["request", "response 1"]),
        ([rtu("4c 01 0300 0014"), rtu("4c 01 03 010008")], ["request", "response 1"]),
        ([bytes(range(40, 90))], ["noise"]),
    ],
)
def test_what_happened_on_the_bus(frames, told):
    assert story(*frames) == story(*frames, baud=19200) == told


def test_an_adapters_echo_is_not_an_answer():
    capture = bustap.read(log((0, ASK), (0.001, ASK), (0.03, REPLY), (0.1, WRITE), (0.101, WRITE), (0.13, WRITE)))
    assert [(f.kind, f.notes, f.request_frame) for f in capture[3:]] == [
        ("request", [], None),
        ("request", ["echo"], None),
        ("response", [], 4),
    ]


def test_a_write_to_an_absent_unit_is_retried_not_answered():
    absent = rtu("09 06 0001 0002")
    assert story(rtu("09 03 0000 0001"), absent, absent) == ["request", "request", "request retry"]


def test_exact_times_show_timing_faults_and_give_the_start():
    paused = [(0.1, ASK), (0.13, REPLY[:3]), (0.13 + 5 * 11 / 9600, REPLY[3:])]
    capture = bustap.read(byte_log([(0, ASK), (9 * 11 / 9600, REPLY), *paused], 9600), baud=9600)
    assert [frame.notes for frame in capture] == [[], ["short_silence"], [], ["inner_gap"]]
    assert capture[2].time_ns == pytest.approx(START * 10**9 + 10**8, abs=5000)
    assert capture[3].latency_ns == pytest.approx((0.03 - 8 * 11 / 9600) * 1e9, abs=5000)


def test_a_usb_adapters_times_are_not_judged():
    assert [frame.notes for frame in bustap.read(log(ASK + REPLY[:3], REPLY[3:], step=0.016), baud=9600)] == [[], []]


def test_strict_framing_cuts_at_silences_alone():
    data = byte_log([(0, ASK), (0.05, REPLY), (0.1, ASK), (0.1 + 9 * 11 / 9600, REPLY)], 9600)
    assert [(len(f.raw), f.checksum_ok) for f in bustap.read(data, baud=9600, strict=True)] == [
        (8, True),
        (7, True),
        (15, False),
    ]


@pytest.mark.parametrize("seed", range(5))
def test_every_intact_frame_of_a_noisy_untimed_bus_is_found_and_none_invented(seed):
    chance, stream, intact = random.Random(seed), bytearray(), set()
    for _ in range(1500):
        unit, count = chance.choice([1, 7, 193]), chance.choice([1, 2, 10, 60])
        values = b"".join(chance.choice([b"\0\0", b"\xff\xff", chance.randbytes(2)]) for _ in range(count))
        for frame in (
            rtu(f"{unit:02x} 03 00{count:02x} {count:04x}"),
            rtu(f"{unit:02x} 03 {count * 2:02x}" + values.hex()),
        ):
            fault = chance.random()
            if fault < 0.02:
                at = chance.randrange(len(frame))
                frame = frame[:at] + bytes([frame[at] ^ 1 << chance.randrange(8)]) + frame[at + 1 :]
            else:
                intact.add((len(stream), frame))
            stream += frame + (chance.choice([b"\0", b"\xff", chance.randbytes(9)]) if fault > 0.9 else b"")
    found, offset = set(), 0
    for frame in bustap.read(bytes(stream)):
        found |= {(offset, frame.raw)} if frame.checksum_ok else set()
        offset += len(frame.raw)
    assert found == intact


def test_a_write_that_a_dead_unit_is_sent_again_is_a_retry():
    write = rtu("02 06 0001 0005")
    turn = [(0, rtu("01 03 0000 0001")), (0.03, rtu("01 03 02 0007")), (0.1, write), (1.1, write)]
    capture = bustap.read(log(*((3 * cycle + at, raw) for cycle in range(3) for at, raw in turn)))
    assert [(frame.kind, frame.notes) for frame in capture[2:4]] == [("request", []), ("request", ["retry"])]
    assert not capture.filter("unit == 2 && kind == response")


def test_the_answer_that_exception_5_promised_is_no_duplicate():
    capture = bustap.read(log(rtu("01 03 0000 0001"), rtu("01 83 05"), rtu("01 03 02 0007")))
    assert (capture[2].request_frame, capture[2].notes) == (1, [])
