import json
from datetime import UTC, datetime, timedelta

import pytest

from daq.sinks.mqtt import commands
from tests.sinks.rig import Rig, mqtt, scan, until
from tests.support.proxy import Proxy

TOPIC = "daq/plant1/commands"


def command(seconds=50, **changes):
    expires = (datetime.now(UTC) + timedelta(seconds=seconds)).isoformat()
    return {"id": "c1", "device": "oven", "point": "sp", "value": 180, "expires": expires} | changes


@pytest.fixture
def replies(broker):
    with broker.subscribe("daq/plant1/replies") as subscriber:

        async def wait_for(count):
            await until(lambda: len(subscriber.messages) >= count)
            return [message.json() for message in subscriber.messages]

        yield wait_for


@pytest.fixture
async def rig(broker):
    async with Rig(**mqtt(broker, commands="true")) as running:
        await running.up()
        yield running


async def test_a_command_is_carried_out_and_answered(broker, replies, rig):
    sent = command(by="shift lead", dry_run=False)
    broker.publish(TOPIC, sent)
    assert await replies(1) == [{"id": "c1", "outcome": "written"}]
    assert rig.commands == [sent]


async def test_commands_are_off_by_default(broker):
    async with Rig(**mqtt(broker)) as rig:
        await rig.up()
        broker.publish(TOPIC, command())
        await rig.deliver(scan(1.0))  # its acknowledgement would come after the command
        await rig.delivery.finish(10)
    assert rig.commands == []


async def test_a_retained_command_is_refused_whether_old_or_fresh(broker, replies):
    broker.publish(TOPIC, command(id="old"), retain=True)
    async with Rig(**mqtt(broker, commands="true")) as rig:
        await replies(1)
        broker.publish(TOPIC, command(id="fresh"), retain=True)
        answers = await replies(2)
    assert [(each["id"], each["outcome"]) for each in answers] == [
        ("old", "refused"),
        ("fresh", "refused"),
    ]
    assert all("retained" in each["message"] for each in answers) and rig.commands == []


async def test_expired_and_malformed_commands_are_refused_with_the_reason(broker, replies, rig):
    cases = [
        (command(seconds=-1), "has expired"),
        (command(seconds=3600), "at most 60 s ahead"),
        (command(expires="2026-01-05T10:00:30"), "with its zone"),
        (command(expires=1767607230), "with its zone"),
        (
            {key: value for key, value in command().items() if key != "expires"},
            "'expires' is missing",
        ),
        (command(dryrun=True), "did you mean 'dry_run'?"),
        (command(dry_run="true"), "'dry_run' should be"),
        (command(value=None), "'value' should be"),
        (command(value=float("nan")), "'value' should be"),
        (command(value=10**400), "'value' should be"),
        (command(id=7), "'id' should be"),
        (command(by="a\nb"), "'by' should be"),
        (command(value="\ud800"), "not JSON"),
        (command(value="x" * 5000), "at most 4096 bytes"),
        (json.dumps(command())[:-1] + ', "value": 900}', "given twice"),
        ("[1]", "a JSON object"),
        ("[" * 4000, "not JSON"),
        (b"\xff\xfe\xfd", "not JSON"),
    ]
    for payload, _ in cases:
        broker.publish(TOPIC, payload)
    for (_, reason), reply in zip(cases, await replies(len(cases)), strict=True):
        assert reply["outcome"] == "refused" and reason in reply["message"]
    assert rig.commands == [] and rig.count("failures") == 0


async def test_a_slow_write_holds_up_no_reading_and_the_queue_is_bounded_and_expires(
    broker, replies, rig, monkeypatch
):
    monkeypatch.setattr(commands, "MAX_QUEUED", 1)
    rig.may_write.clear()
    broker.publish(TOPIC, command(id="slow"))
    await until(lambda: rig.commands)
    broker.publish(TOPIC, command(id="waiting"))
    broker.publish(TOPIC, command(id="surplus"))
    await replies(1)
    await rig.deliver(scan(1.0))
    later = commands.now_ms() + 120_000
    monkeypatch.setattr(commands, "now_ms", lambda: later)
    rig.may_write.set()
    assert [(each["id"], each.get("message")) for each in await replies(3)] == [
        ("surplus", "1 commands are already waiting"),
        ("slow", None),
        ("waiting", "it has expired"),
    ]
    assert len(rig.commands) == 1


async def test_a_bug_in_a_write_leaves_its_outcome_unknown(broker, replies, rig):
    broker.publish(TOPIC, command(point="bug"))
    broker.publish(TOPIC, command(id="c2"))
    assert [each["outcome"] for each in await replies(2)] == ["unknown", "written"]


async def test_a_reply_outlives_an_outage_and_a_command_does_not(broker, replies):
    with Proxy(broker.port) as proxy:
        async with Rig(**mqtt(proxy, commands="true")) as rig:
            await rig.up()
            rig.may_write.clear()
            broker.publish(TOPIC, command())
            await until(lambda: rig.commands)
            proxy.down()
            await rig.down()
            rig.may_write.set()
            broker.publish(TOPIC, command(id="during"))
            proxy.up()
            await rig.up()
            broker.publish(TOPIC, command(id="after"))
            assert [each["id"] for each in await replies(2)] == ["c1", "after"]
