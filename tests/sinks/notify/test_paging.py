"""Who is told of what, and when."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq import clock
from daq.model import Condition
from daq.service.notifying import watch_lag
from daq.sinks.notify import outbox, ping
from daq.sinks.notify.notice import Notice
from daq.store.format.database import DiskTrouble
from tests.sinks.rig import until

HOT = "Critical: Zone 0 is above 200 °C (plant1)"


async def test_a_message_has_the_label_value_limit_local_time_and_trend(site, hook):
    async with site(urls=[hook.url()], viewer_url="https://daq.example/") as plant:
        plant.read(z0=212.5)
        await plant.settled()
        plant.read(z1=4)
        await plant.settled(3)
    assert hook.titles == [HOT, "Warning: Look at the burner (plant1)"]
    assert [request.json["type"] for request in hook.requests] == ["failure", "warning"]
    first = hook.bodies[0].splitlines()
    assert first[:3] == ["Zone 0 is above 200 °C", "Value: 212.5 °C", "Device: Curing oven"]
    assert first[3].startswith("Time: 2026-01-05 11:00:") and first[3].endswith(" CET")
    assert first[-1].startswith("Trend: https://daq.example/#trend?point=oven%2Fz0&span=3")
    assert "&until=2026-01-05T10%3A30%3A" in first[-1]
    assert "Alarm: Zone 1 is below 10 °C\nValue: 4 °C" in hook.bodies[1]


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ({}, "oven0 oven1 kiln0 offline unclean disk"),
        ({"severity": "critical"}, "oven0 kiln0 disk"),
        ({"groups": "top"}, "oven1 offline"),
        ({"devices": ["kiln"], "troubles": True}, "kiln0 unclean disk"),
        ({"troubles": False}, "oven0 oven1 kiln0 offline"),
    ],
)
async def test_choosing(site, hook, choice, expected):
    async with site(urls=[hook.url()], **choice) as plant:
        plant.read(z0=201, z1=2)
        plant.read("kiln", z0=203)
        silent = [Condition(None, "offline", True, "It is silent")]
        plant.recorder.record(
            plant.recorder.alarms.observe(None, "oven", silent, clock.now_ms(), 0)
        )
        plant.recorder.system_event("unclean_stop", "Did not stop cleanly", "warning")
        plant.recorder.system_event("started", "daq started")
        plant.recorder.raise_alarm("disk_full", "The disk is full", "critical")
        await plant.settled(5)
        await plant.settled(5)
    signs = {"oven0": "201 °C", "oven1": " 2 °C", "kiln0": "203 °C", "offline": "silent"}
    signs |= {"unclean": "cleanly", "disk": "disk is full", "start": "daq started"}
    text = "\n".join(hook.bodies)
    assert {name: text.count(sign) for name, sign in signs.items() if sign in text} == (
        dict.fromkeys(expected.split(), 1)
    )


async def test_a_trouble_that_is_also_an_alarm_is_told_once(site, hook):
    async with site(urls=[hook.url()]) as plant:
        plant.recorder.system_event("job_failed", "Job quench failed", "warning")
        plant.recorder.raise_alarm("job_failed.quench", "Job quench failed", "critical")
        await plant.settled(5)
    assert hook.titles == ["Critical: Job quench failed (plant1)"]


async def test_a_flood_is_summed_up_and_names_each_alarm_once(site, hook):
    async with site(urls=[hook.url()], points=59) as plant:
        for number in range(59):
            plant.read(**{f"z{number}": 300})
            if number % 6 == 0:
                await plant.later(1)
        await plant.settled(60)
    assert 2 <= len(hook.requests) <= 5 and hook.titles[0] == HOT
    assert {"\n".join(hook.bodies).count(f"Zone {n} is above") for n in range(59)} == {1}


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.tuples(st.floats(0, 3), st.sampled_from(["warning", "critical"])), max_size=99))
def test_no_minute_has_more_than_five_messages_and_the_first_critical_never_waits(arrivals):
    gate, now, waiting, sent, had_critical = outbox.FloodGate(), 0.0, [], [], False
    for pause, severity in arrivals:
        now += pause
        waiting.append(Notice("", "raised", severity, 0, 0, ""))
        if gate.wait(waiting, now):
            assert severity != "critical" or had_critical
        else:
            gate.passed(waiting, now)
            waiting, sent = [], [*sent, now]
        had_critical |= severity == "critical"
    assert all(sixth - first >= 60 for first, sixth in zip(sent, sent[5:], strict=False))


async def test_a_shelved_alarm_is_sent_only_when_its_shelving_ends(site, hook):
    async with site(urls=[hook.url()], repeat="15m") as plant:
        actions = plant.parts.alarm_actions
        plant.read(z0=300)
        await plant.settled()
        await actions.shelve(actions.find(["oven"]), 7200, "Anna", "")
        plant.read(z0=100)
        plant.read(z0=300)
        await plant.settled(3600)
        assert hook.titles == [HOT]
        await actions.shelve(actions.find(["oven"]), 0, "Anna", "")
        await plant.settled(5)
        await plant.settled(5)
    assert hook.titles == [HOT, HOT]


async def test_a_chattering_alarm_says_so_once_where_clearings_are_sent(site, hook):
    async with site(urls=[hook.url()], cleared=True, severity="critical") as plant:
        for value in [300, 100] * 5:
            plant.read(z0=value)
            await plant.settled(61)
    kinds = [title.partition(":")[0] for title in hook.titles]
    assert kinds == ["Critical", "Cleared", "Critical", "Cleared", "Warning"]
    assert "is chattering" in hook.titles[-1]


async def test_repeats_and_escalation_go_on_across_a_restart_until_acknowledged(site, hook, other):
    plant = site(urls=[hook.url()], repeat="15m", escalate={"after": "20m", "urls": other.url()})
    async with plant:
        plant.read(z0=300)
        await plant.settled()
        await plant.settled(800)
        plant.step = 86_400  # a step of the clock is no time waited
        await plant.settled()
        assert hook.titles == [HOT]
        plant.read(z0=310)
        await plant.settled(101)
        assert "Not acknowledged for" in hook.bodies[1] and not other.requests
        assert "Latest reading: 310 °C at" in hook.bodies[1]
    async with plant:
        await plant.settled(301)
        assert other.titles == ["Not acknowledged, critical: Zone 0 is above 200 °C (plant1)"]
        await plant.settled(600)
        await plant.acknowledge("oven")
        await plant.settled(3600)
    assert [title.split()[0] for title in hook.titles] == ["Critical:", "Reminder,", "Reminder,"]
    assert [title.split()[0] for title in other.titles] == ["Not", "Reminder,"]


async def test_an_alarm_is_sent_once_though_the_disk_cannot_store_it(site, hook, monkeypatch):
    async def full(only_if_due):
        raise DiskTrouble("no space left")

    async with site(urls=[hook.url()]) as plant:
        with monkeypatch.context() as patch:
            patch.setattr(plant.store, "_write_all", full)
            plant.read(z0=300)
            await until(lambda: hook.requests)
        await plant.settled(10)
    alarm, recovery = hook.titles
    assert alarm == HOT and "being written again" in recovery


async def test_a_sink_that_is_far_behind_is_an_alarm_until_it_is_back(site, hook, other):
    other.stop()
    async with site(urls=[hook.url(), other.url()]) as plant:
        plant.read(z0=300)
        await until(lambda: hook.requests and plant.delivery.problem)
        watch_lag(plant.parts)
        assert not plant.recorder.is_raised("sink_behind.night")
        await plant.later(901)
        watch_lag(plant.parts)
        await until(lambda: len(hook.requests) == 2)
        other.start()
        await plant.settled()
        watch_lag(plant.parts)
        assert not plant.recorder.is_raised("sink_behind.night")
    assert (
        "Sink night is more than 15 min behind: URL 2 (json): connection refused" in hook.titles[1]
    )


async def test_the_ping_is_called_only_while_daq_is_healthy(site, hook, monkeypatch):
    monkeypatch.setattr(ping, "LOOK_AGAIN", 0.01)
    async with site(ping=hook.url("/abc", "http"), ping_every=1) as plant:
        looks, problem = [], "the disk is full"
        plant.parts.monitor.why_not_ready = lambda: looks.append(1) or problem
        await until(lambda: len(looks) > 5)
        assert not hook.requests
        problem = None
        await until(lambda: len(hook.requests) == 2)
    assert hook.requests[0][:2] == ("GET", "/abc")
