import struct

import pytest

from daq.sim import Session

LOGIN = "10 CC30 0006 0C 456E67696E656572 00 {:04X} 00"
STATUS = "03 0016 0001"


def text_of(registers):
    return struct.pack(f">{len(registers)}H", *registers)


def test_descriptor_example(bench):
    recorder = bench("eurotherm")
    recorder.sim.configure("input_5", label="Channel 5 Descriptor")
    reply = recorder.sim.handle(bytes.fromhex("03 031F 000A"))
    assert reply.hex().upper() == "03144368616E6E656C20352044657363726970746F72"
    assert text_of(recorder.read(3, 130, 3)) == b"\xb0C\0\0\0\0"


@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        ("08 0000 5051", "08 00 00 50 51"),
        ("08 0001 0000", "88 09"),
        ("06 022F 0050", "06 02 2F 00 50"),
        ("06 0016 0001", "86 02"),
        ("10 0016 0001 02 0001", "10 00 16 00 01"),
        ("03 F8C3 007E", "83 02"),
        ("03 0000 0001", "83 02"),
        ("04 FFF0 0004", "04 08 05 00 50 00 00 01 CC 26"),
        ("03 0079 0003", "03 06 05 00 51 00 0B B8"),
        ("11", "91 01"),
    ],
)
def test_replies(bench, request_, reply):
    assert bench("eurotherm").ask(request_) == reply


def test_both_run_time_areas_and_group_membership(bench):
    recorder = bench("eurotherm")
    recorder.sim.configure("maths_1", decimals=4)
    recorder.sim.pin("maths_1", 12.5)
    assert recorder.read(4, 0xF9EF, 8) == [0x4148, 0, 0, 0, 0, 0, 1, 0]
    assert recorder.read(3, 0xA2BA) == [32767]
    members = recorder.read(3, 0xA4EF, 16)
    assert (members[0], members[4], members[10], members[14]) == (63, 2048, 32768, 2)


def test_batch_example(bench):
    recorder = bench("eurotherm")
    assert recorder.ask("10 A57F 0007 0E 4261746368204E756D6265720000") == "10 A5 7F 00 07"
    recorder.write(0xA57C, 1)
    assert text_of(recorder.read(3, 0xA57E, 8)) == b"\0\1Batch Number\0\0"
    recorder.write(0xA57D, 1)
    assert recorder.read(3, 0xA57E) == [0]


def test_alarm_setpoint_and_acknowledgement(bench):
    recorder = bench("eurotherm")
    recorder.sim.set_alarm("input_2", 2, "high", 900, latched=True)
    recorder.sim.pin("input_2", 150)
    recorder.write(0xD515, 0x42C8, 0)  # 100.0
    assert recorder.read(3, 0x018B + 13, 3) == [2, 1, 1000]
    recorder.sim.pin("input_2", 50)
    assert recorder.read(3, 0xF8CA) == [0x30]
    recorder.write(0xF8CA, 0x40)
    assert recorder.read(3, 0xF8CA) == [0]


def test_only_a_comms_point_takes_a_value(bench):
    recorder = bench("eurotherm")
    recorder.sim.pin("input_1", 20)
    recorder.sim.configure("input_2", writable=True)
    assert recorder.write(0xF8C3, 0x42C8, 0, 0, 0, 0x42C8, 0) is None
    assert recorder.read(3, 0xF8C3, 6) == [0x41A0, 0, 0, 0, 0x42C8, 0]


def test_a_message_of_sixty_characters_has_a_second_part(bench):
    recorder = bench("eurotherm")
    recorder.sim.post_message("x" * 42, group=2)
    assert recorder.read(3, 0xA774) == recorder.read(3, 0xA774) == [60]
    assert text_of(recorder.read(3, 0xA779, 30))[17:] == b" " + b"x" * 42
    recorder.write(0xA774, 0)
    assert text_of(recorder.read(3, 0xA779, 30)) == b" " + b"\0" * 59
    recorder.write(0xA774, 0)
    assert recorder.read(3, 0xA774) == [0]


def test_login_belongs_to_one_connection(bench):
    # Keys 10^4 = 0x0E and 2^3 = 0x01 turn "abc" into 6F 63 6D; chained, 0C + 0E + 6D = 0x87.
    recorder, mine = bench("eurotherm", password="abc"), Session("10.2.3.4")
    assert recorder.ask(STATUS, mine) == "83 0A"
    assert recorder.ask(LOGIN.format(0x87), mine) == "10 CC 30 00 06"
    assert recorder.ask(STATUS, mine) == "03 02 00 00"
    assert recorder.ask(STATUS, Session("10.2.3.4")) == "83 0A"


def test_three_bad_logins_hang_up(bench):
    recorder, session = bench("eurotherm", password=""), Session()
    seen = [(recorder.ask(LOGIN.format(1), session), session.closing) for _ in range(3)]
    assert seen == [("90 02", False), ("90 02", False), ("90 02", True)]


def test_old_firmware_does_not_answer_a_good_login(bench):
    recorder = bench("eurotherm", password="", old_firmware=True)
    assert [recorder.ask(LOGIN.format(digest)) for digest in (1, 0)] == ["90 0A", None]
    assert recorder.read(3, 22) == [0]


def test_faults_show_in_the_status_and_the_counter(bench):
    recorder = bench("eurotherm", boot_time=0)
    recorder.sim.set_fault("ad_fault", point="input_2")
    recorder.sim.set_fault("config_change")
    assert recorder.read(3, 22, 2) + recorder.read(3, 0xF8C9) == [512, 1, 4]
    recorder.sim.set_fault("power_cycle")
    assert recorder.read(3, 23) == [0]
