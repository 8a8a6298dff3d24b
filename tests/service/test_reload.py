"""A reload changes only what was changed. The service runs in this process."""

import asyncio
import contextlib

import pytest

from daq.config import load_config
from daq.service.service import Service
from daq.sim import create
from daq.writes import outputs
from tests.pollers.polling import until
from tests.writes.plant import Plant

FAHRENHEIT = {"type": "int16", "unit": "°F"}


@pytest.fixture
def plant(tmp_path, monkeypatch):
    monkeypatch.setattr("gc.freeze", lambda: None)
    monkeypatch.setattr("daq.service.service.configure_logs", lambda _: None)
    with Plant(tmp_path) as plant:
        yield plant


class Running:
    def __init__(self, plant, service):
        self._plant, self._service, self.parts = plant, service, service.parts
        self.events, record = [], self.parts.recorder.record
        self.parts.recorder.record = lambda new: (self.events.extend(new), record(new))

    async def reload(self, **settings):
        self._plant.save(**settings)
        before = len(self.events)
        self._service.reload()
        await until(lambda: any(e.code.startswith("reload") for e in self.events[before:]))
        assert "reloaded" in [event.code for event in self.events[before:]]

    def active(self):
        listing = self.parts.recorder.alarms.listing()
        return {row["code"]: row["message"] for row in listing if row["active"]}

    async def scans(self, device, point, count=3):
        last = self.parts.recorder.last_reading
        for _ in range(count):
            seen = last(device, point)
            await until(lambda seen=seen: last(device, point) not in (seen, None))

    async def acknowledge(self, name):
        actions = self.parts.alarm_actions
        await actions.acknowledge(actions.find([name]), "me", None)


@contextlib.asynccontextmanager
async def running(plant, **settings):
    service = Service(plant.save(**settings), load_config(plant.config))
    task = asyncio.create_task(service.run())
    try:
        await until(lambda: service.started.is_set() or task.done())
        yield Running(plant, service)
    finally:
        service.stop()
        await task


def written(instrument):
    return {int.from_bytes(request.pdu[3:5]) for request in list(instrument.writes)}


async def more_writes(instrument):
    enough = len(instrument.writes) + 5
    await until(lambda: len(instrument.writes) >= enough)


async def write(plant, name, value):
    return await asyncio.to_thread(plant.write, name, value)


async def test_no_edit_makes_a_channel_write_its_default_while_its_source_is_good(
    plant, monkeypatch
):
    source = {"register": 0, "priority": "low", **FAHRENHEIT}
    plant.add("meter", create("generic", holding={0: 212}), {"t": source})
    channel = {"set": {"from": "meter.t", "default": "68 °F", "priority": "high"}}
    target = {"set": {"register": 0, "writable": True, **FAHRENHEIT}}
    oven = plant.add("oven", create("generic", holding={0: 0}), target, outputs=channel)
    meter, intervals = plant.settings["devices"]["meter"], plant.settings["intervals"]
    intervals["low"] = 600
    monkeypatch.setattr(outputs, "FIRST_READING_PATIENCE", 30)
    async with running(plant) as service:
        for section, key, value in (
            (source, "label", "Flue"),
            (plant.settings, "temperature_unit", "K"),
            (plant.settings["links"]["meter"], "connect_timeout", 7),
            (intervals, "low", 0.3),
            (meter, "retries", 5),
        ):
            await more_writes(oven)
            if intervals["low"] == 600:  # as if a minute had passed since that scan
                scans = service.parts.recorder._latest["meter"]
                scans.update({key: (at - 60, scan) for key, (at, scan) in scans.items()})
            await more_writes(oven)
            section[key] = value
            await service.reload()
        await more_writes(oven)
    assert written(oven) == {212}


async def test_a_channel_waits_for_the_inputs_of_a_computed_source_too(plant, monkeypatch):
    monkeypatch.setattr("daq.service.linkless.computed.FIRST_READINGS_PATIENCE", 0)
    monkeypatch.setattr(outputs, "FIRST_READING_PATIENCE", 30)
    meter = plant.add(
        "meter", create("generic", holding={0: 500}), {"t": {"register": 0, "invalid": [0]}}
    )
    points = {"f": {"formula": "meter.t + 1", "priority": "low"}, "g": {"formula": "f + 1"}}
    plant.settings["devices"]["calc"] = {"profile": "computed", "points": points}
    channel = {"set": {"from": "calc.g", "default": 20, "priority": "high"}}
    target = {"set": {"register": 0, "writable": True}}
    oven = plant.add("oven", create("generic", holding={0: 0}), target, outputs=channel)
    link = plant.settings["links"]["meter"]
    link["connect_delay"] = 0.5
    async with running(plant) as service:
        await more_writes(oven)
        link["connect_delay"] = 3.5  # longer than its last reading counts
        await service.reload()
        await service.scans("meter", "t")
        await more_writes(oven)
        assert written(oven) == {502}
        meter.holding[0] = 0
        await until(lambda: 20 in written(oven))


@pytest.fixture
def furnace(plant):
    """It is at 500 °F, and its set point follows a source that has no value."""
    alarms = {"hot": {"above": 450}, "cold": {"below": "32 °F"}}
    points = {
        "pv": {"register": 0, "alarms": alarms, **FAHRENHEIT},
        "broken": {"register": 1, "invalid": [0], **FAHRENHEIT},
        "set": {"register": 2, "writable": True, "max": 400, **FAHRENHEIT},
        "trim": {"register": 3, "writable": True, "max": 400, **FAHRENHEIT},
        "fan": {"register": 4, "writable": True, "max": 100, "unit": "%"},
    }
    channel = {"set": {"from": "broken", "default": 300, "priority": "high"}}
    instrument = create("generic", holding={0: 500, 1: 0, 2: 0, 3: 0, 4: 0})
    return plant.add("oven", instrument, points, outputs=channel)


async def test_a_new_temperature_unit_holds_bare_numbers_until_it_is_acknowledged(plant, furnace):
    async with running(plant, temperature_unit="F") as service:
        await until(lambda: "hot" in service.active() and furnace.writes)
        await service.reload(temperature_unit="C")
        await service.scans("oven", "pv")
        message = service.active()["temperature_unit"]
        for name in ("from F to C", "hot.above: 450", "set.max: 400", "set.default: 300"):
            assert name in message
        assert "cold" not in message and "fan" not in message
        assert "hot" in service.active()
        assert "temperature_unit" in (await write(plant, "oven.trim", 350))["message"]
        assert (await write(plant, "oven.fan", 50))["outcome"] == "written"

    assert "temperature_unit" in (await write(plant, "oven.trim", 350))["message"]
    async with running(plant) as service:
        await service.scans("oven", "pv")
        assert {"temperature_unit", "hot"} <= service.active().keys()
        assert written(furnace) == {300, 50}
        await service.acknowledge("temperature_unit")
        await until(lambda: 572 in written(furnace) and "hot" not in service.active())
    async with running(plant) as service:
        assert "temperature_unit" not in service.active()


async def test_a_unit_that_changed_during_a_stop_waits_for_each_number_to_be_mended(plant, furnace):
    async with running(plant, temperature_unit="F"):
        await until(lambda: furnace.writes)
    oven = plant.settings["devices"]["oven"]
    alarms = oven["points"]["pv"]["alarms"]
    alarms["renamed"] = alarms.pop("hot")
    oven["points"]["set"]["max"] = oven["points"]["trim"]["max"] = "400 °F"
    oven["outputs"]["set"]["default"] = 150
    async with running(plant, temperature_unit="C") as service:
        assert "digits: devices.oven.points.pv.alarms.renamed.above: 450. " in str(service.active())
        await until(lambda: 302 in written(furnace))
        await service.reload(temperature_unit="F")
        assert "digits: devices.oven.outputs.set.default: 150. " in str(service.active())
        oven["outputs"]["set"]["default"] = "300 °F"
        await service.reload()
        assert "temperature_unit" not in service.active()
        await more_writes(furnace)
    assert written(furnace) == {300, 302}


async def test_a_new_temperature_unit_changes_nothing_that_a_channel_writes(plant):
    corrected = {"register": 0, "correction": [[500, 9]], **FAHRENHEIT}
    points = {"t": {"register": 0, **FAHRENHEIT}, "corrected": corrected}
    plant.add("meter", create("generic", holding={0: 500}), points)
    formulas = {
        "hot": {"formula": "meter.t > 450"},
        "fan": {"formula": "hot * 77"},
        "via": {"formula": "meter.corrected + 1", "unit": "°F"},
        "sound": {"formula": "88 if meter.t > 450 °F else 0"},
    }
    plant.settings["devices"]["calc"] = {"profile": "computed", "points": formulas}
    sources = {"a": "meter.corrected", "b": "calc.via", "c": "calc.fan", "d": "meter.t"}
    sources["e"] = "calc.sound"
    targets = {
        name: {"register": at, "writable": True, **(FAHRENHEIT if at < 2 else {})}
        for at, name in enumerate(sources)
    }
    channels = {name: {"from": source} for name, source in sources.items()}
    unit = create("generic", holding=dict.fromkeys(range(5), 0))
    plant.add("oven", unit, targets, outputs=channels)
    async with running(plant, temperature_unit="F") as service:
        await until(lambda: len(written(unit)) == 5)
        await service.reload(temperature_unit="C")
        await service.scans("calc", "fan")
        await more_writes(unit)
        assert written(unit) == {509, 510, 77, 500, 88}
        message = service.active()["temperature_unit"]
        assert "hot.formula: meter.t > 450" in message and "d.from: meter.t" in message
        assert "sound" not in message
        await service.acknowledge("temperature_unit")
        await until(lambda: {516, 0, 260} <= written(unit))


async def test_a_plain_number_is_not_copied_to_a_setpoint_in_a_new_unit(plant):
    plant.add("meter", create("generic", holding={0: 350}), {"wanted": {"register": 0}})
    targets = {"setpoint": {"register": 0, "writable": True, **FAHRENHEIT}}
    targets["copy"] = {"register": 1, "writable": True}
    unit = create("generic", holding={0: 0, 1: 0})
    plant.add("oven", unit, targets, outputs={name: {"from": "meter.wanted"} for name in targets})
    async with running(plant, temperature_unit="F") as service:
        await more_writes(unit)
        await service.reload(temperature_unit="C")
        await service.scans("meter", "wanted")
        await more_writes(unit)
        assert written(unit) == {350}  # and not 662, which is 350 °C
        message = service.active()["temperature_unit"]
        assert "setpoint.from: meter.wanted" in message and "copy" not in message


async def test_a_deviation_never_compares_readings_in_two_units(plant):
    apart = {"apart": {"deviation_out": "5 °F", "from": "slow.t"}}
    point = {"register": 0, **FAHRENHEIT}
    plant.add("fast", create("generic", holding={0: 500}), {"t": point | {"alarms": apart}})
    slow = plant.add("slow", create("generic", holding={0: 500}), {"t": point})
    async with running(plant, temperature_unit="F") as service:
        await service.scans("slow", "t")
        await service.reload(temperature_unit="C")
        await service.scans("slow", "t")
        assert "apart" not in [event.code for event in service.events]
        slow.holding[0] = 506
        await until(lambda: "apart" in service.active())


def on_a_bus(plant, slave, addresses):
    plant.settings["links"]["bus"] = slave.link()
    for address in addresses:
        device = {"link": "bus", "address": address, "timeout": 5, "retries": 0}
        plant.settings["devices"][f"u{address}"] = device | {"points": {"p": {"register": 0}}}
    return plant.settings["devices"]


async def test_a_reload_leaves_a_links_other_devices_alone(plant, slave):
    devices = on_a_bus(plant, slave, (1, 2, 3))
    async with running(plant) as service:
        await service.scans("u3", "p")
        links = service.parts.links
        before, [poller] = dict(links.stations), links.pollers
        devices["u2"]["points"]["p"]["label"] = "Door"
        devices["u4"] = devices.pop("u3")
        await service.reload()
        for name in ("u1", "u2", "u4"):
            await service.scans(name, "p")
        assert links.pollers == [poller] and poller.link.session == 1
        assert links.stations["u1"] is before["u1"]
        assert list(poller.stations) == ["u1", "u2", "u4"]
        assert service.parts.recorder.last_reading("u2", "p").point.label == "Door"


@pytest.mark.parametrize("is_stopped", [False, True])
async def test_offline_clears_when_the_device_has_no_point_left(plant, is_stopped):
    point = {"register": 0}
    plant.add("meter", create("generic", holding={0: 1}), {"p": point}, timeout=0.05, retries=0)
    plant.settings["devices"]["meter"]["address"] = 99
    async with contextlib.AsyncExitStack() as stack:
        service = await stack.enter_async_context(running(plant))
        await until(lambda: "offline" in service.active())
        point["enabled"] = False
        if is_stopped:
            await stack.aclose()
            service = await stack.enter_async_context(running(plant))
        else:
            await service.reload()
        await until(lambda: not service.active())


async def test_no_retained_topic_outlives_its_point(plant, broker):
    points = {name: {"register": 0} for name in "abcd"}
    plant.add("oven", create("generic", holding={0: 1}), points)
    plant.add("hall", create("generic", holding={0: 1}), {"t": {"register": 0}})
    plant.open_mqtt(broker, points=True)
    sink = plant.settings["sinks"]["broker"]

    async def retains(*expected):
        async with asyncio.timeout(40):
            while True:
                topics = await asyncio.to_thread(broker.retained)
                found = {t.replace("/points/", ".") for t in topics if "/points/" in t}
                if {each.removeprefix("daq/plant1/") for each in found} == set(expected):
                    return

    async with running(plant) as service:
        await retains("oven.a", "oven.b", "oven.c", "oven.d", "hall.t")
        del points["a"]
        points["b"]["enabled"] = False
        await service.reload()
        await retains("oven.c", "oven.d", "hall.t")
    del points["c"], plant.settings["devices"]["hall"]
    async with running(plant) as service:
        await retains("oven.d")
        sink["topic_prefix"] = "site"
        await service.reload()
        await retains("site/oven.d")
        sink["points"] = False
        await service.reload()
        await retains()


@pytest.mark.parametrize("is_raised_meanwhile", [False, True])
async def test_an_edited_limit_makes_no_job_write_however_slow_the_reload(
    plant, is_raised_meanwhile
):
    limit = {"above": 100}
    points = {"pv": {"register": 0, "alarms": {"hot": limit}}, "go": {"register": 1}}
    points["go"]["writable"] = True
    holding = {0: 20 if is_raised_meanwhile else 150, 1: 0}
    oven = plant.add("oven", create("generic", holding=holding), points)
    job = {"when": {"cleared": "oven.pv.hot"}, "do": {"write": "oven.go", "value": 1}}
    async with running(plant, jobs={"resume": job}) as service:
        await service.scans("oven", "pv")
        apply = service.parts.links.apply

        async def apply_after_scans_under_the_old_limit(config):
            oven.holding[0] = 150
            await service.scans("oven", "pv")
            await apply(config)

        service.parts.links.apply = apply_after_scans_under_the_old_limit
        limit["above"] = 200
        await service.reload()
        await until(lambda: any(event.code.startswith("job_") for event in service.events))
    assert [each.code for each in service.events if each.code.startswith("job_")] == ["job_missed"]
    assert not oven.writes
