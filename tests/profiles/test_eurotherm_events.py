"""The recorder's events: each once, whenever daq is stopped."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.modbus.requests import COMMIT, NoReply
from tests.support.rig import Rig
from tests.support.table_device import TableDevice, codes

ALARMS, LENGTH, TEXT, RUNNING, FIELD_1 = 0xF8C6, 0xA4FF, 0xA504, 0xA57E, 0xA57F
RELEASE = bytes.fromhex("06 A4FF 0000")
SHORT = b"04/04/02 16:31:05 Batch stopped because of belt failure"


class Recorder(TableDevice):
    def __init__(self):
        super().__init__()
        self.holding |= {0xF8C5 + 4 * n: 1 for n in range(1, 255)}
        self.put(0xFFF0, bytes.fromhex("0500 5000 0001 CC26"))
        self.parts = []

    def __call__(self, pdu):
        part = self.parts[0] if self.parts else b""
        self.holding[LENGTH] = len(part)
        self.put(TEXT, part.ljust(60, b"\0"))
        if pdu == RELEASE:
            del self.parts[:1]
        return super().__call__(pdu)


@pytest.fixture
def recorder():
    return Recorder()


def started(recorder, memory="{}", **given):
    rig = Rig(recorder, profile="eurotherm", memory=json.loads(memory), **given)
    rig.scan()
    return rig


def restarted(recorder, rig):
    return started(recorder, json.dumps(rig.device.context.memory))


def test_the_counter_tells_of_changes_and_restarts(recorder):
    recorder.holding[23] = 5
    rig = started(recorder)
    assert codes(rig) == []
    for counter, expected in [
        (7, ["configuration_changed"]),
        (1, ["reset", "configuration_changed"]),
        (0, ["reset"]),
    ]:
        recorder.holding[23] = counter
        rig.scan()
        assert codes(rig) == expected
        rig = restarted(recorder, rig)
        assert codes(rig) == []


def test_a_batch_keeps_the_fields_that_it_started_with(recorder):
    recorder.put(0xA4DB, b"Furnace")
    rig = started(recorder)
    recorder.put(FIELD_1, b"Lot 7")
    recorder.put(0xA6AB, b"850\xb0C")
    recorder.holding[RUNNING] = 1
    rig = restarted(recorder, rig)
    fields = 'field 1 "Lot 7", field 6 "850°C"'
    assert [notice[1:4] for notice in rig.notices] == [
        ("batch_start", f"A batch started in Furnace: {fields}", "batch_1")
    ]
    rig = restarted(recorder, rig)
    recorder.put(FIELD_1, b"Lot 8")
    recorder.holding[RUNNING] = 0
    rig.scan()
    assert [notice.message for notice in rig.notices] == [f"A batch stopped in Furnace: {fields}"]


def test_a_batch_that_runs_at_first_sight_has_only_its_stop(recorder):
    recorder.holding[RUNNING] = 1
    recorder.put(FIELD_1, b"Lot 7")
    rig = started(recorder)
    recorder.holding[RUNNING] = 0
    rig.scan()
    [notice] = rig.notices
    assert notice.code == "batch_stop" and "Lot 7" in notice.message


def test_a_start_waits_for_its_fields(recorder):
    rig = started(recorder)
    recorder.holding[RUNNING] = 1
    recorder.replies[bytes.fromhex("03 A57F 001E")] = None
    with pytest.raises(NoReply):
        rig.scan()
    recorder.replies.clear()
    rig.scan()
    assert codes(rig) == ["batch_start"]


@pytest.mark.parametrize(
    ("enable", "before", "after", "is_acknowledged"),
    [
        (1, 0x30, 0x10, True),
        (1, 0x20, 0x00, True),
        (2, 0x30, 0x00, True),
        (1, 0x30, 0x00, False),
        (1, 0x30, 0x20, False),
        (1, 0x10, 0x00, False),
    ],
)
def test_acknowledgement(recorder, enable, before, after, is_acknowledged):
    recorder.holding |= {0x00AB: 2, 0x00F6: enable, ALARMS: before}
    rig = started(recorder)
    assert codes(rig) == []
    recorder.holding[ALARMS] = after
    rig = restarted(recorder, rig)
    seen = [(n.kind, n.code, n.point, n.state) for n in rig.notices]
    assert seen == [("alarm", "alarm_2", "input_1", "acknowledged")] * is_acknowledged
    assert codes(restarted(recorder, rig)) == []


def test_messages_are_left_alone_unless_asked_for(recorder):
    recorder.parts = [SHORT]
    rig = started(recorder)
    rig.requests.clear()
    rig.run(rig.profile.chore())
    assert not rig.requests


def collected(recorder, visits=1):
    rig = started(recorder, text_messages=True)
    for _ in range(visits):
        rig.run(rig.profile.chore())
    return [notice.message.encode() for notice in rig.notices]


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([SHORT], SHORT),
        ([SHORT + b" on 3", b" "], SHORT + b" on 3"),
        ([SHORT + b" on l", b"ine 3 sector 7"], SHORT + b" on line 3 sector 7"),
        ([SHORT + b" at  ", b"the oven"], SHORT + b" at  the oven"),
    ],
)
def test_the_message_examples(recorder, parts, message):
    recorder.parts = parts * 2
    assert collected(recorder) == [message, message]
    assert recorder.writes == [RELEASE] * 2 * len(parts)


def test_a_message_whose_rest_never_comes_is_not_joined_to_the_next(recorder):
    recorder.parts = [SHORT + b" on l", SHORT, SHORT + b" on l"]
    cut = SHORT + b" on l [incomplete]"
    assert collected(recorder, visits=2) == [cut, SHORT, cut]


def test_an_endless_message_is_cut(recorder):
    recorder.parts = [b"x" * 60] * 60
    assert [len(message) for message in collected(recorder, visits=3)] == [3000]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.integers(1, 12), max_size=5))
def test_no_message_is_lost_or_doubled_by_a_kill_at_any_step(lifetimes):
    recorder = Recorder()
    recorder.parts = [SHORT + b" on l", b"ine 3", SHORT, SHORT + b" on 3", b" "]
    stored, memory = [], "{}"
    for steps in [*lifetimes, 100]:
        rig = started(recorder, memory, text_messages=1)
        chore, answer = rig.profile.chore(), None
        for _ in range(steps):
            try:
                request = chore.send(answer)
            except StopIteration:
                break
            if request is COMMIT:
                stored += [notice.message.encode() for notice in rig.notices]
                rig.notices.clear()
                memory, answer = json.dumps(rig.device.context.memory), b""
            else:
                assert request.repeatable == (request.pdu != RELEASE)
                answer = recorder(request.pdu)[2:]
    assert stored == [SHORT + b" on line 3", SHORT, SHORT + b" on 3"]
