"""Discovery on real Mosquitto, with the templates run by Jinja2 on the payloads that arrived."""

import json
import re

import pytest
from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from daq.model import PointInfo, Quality
from daq.sinks.home_assistant import discovery
from tests.sinks.live_plant import HOUR, ZONE, LivePlant, LiveRig
from tests.sinks.rig import alarm, mqtt, until
from tests.support.servers import Mosquitto

OVEN = "homeassistant/device/daq-plant1-oven/config"
JINJA = ImmutableSandboxedEnvironment(undefined=StrictUndefined)


class Home:
    """Shows the entities as Home Assistant would, from each topic's last message."""

    def __init__(self, subscriber):
        self.subscriber = subscriber

    def last(self, topic):
        return [each.payload for each in self.subscriber.on(topic)][-1:]

    def entities(self):
        configs = [json.loads(each) for each in self.last(OVEN) if each]
        return {c.get("name"): c for config in configs for c in config["components"].values()}

    def render(self, topic, template):
        for payload in self.last(topic):
            if not (template and payload):
                return payload
            return JINJA.from_string(template).render(value_json=json.loads(payload)).strip()

    def state(self, name):
        if entity := self.entities().get(name):
            assert entity["availability_mode"] == "all"
            words = {
                self.render(a["topic"], a.get("value_template")) for a in entity["availability"]
            }
            state = self.render(entity["state_topic"], entity["value_template"])
            return state if words == {"online"} else "unavailable"

    async def shows(self, name, state):
        await until(lambda: self.state(name) == state)


@pytest.fixture(autouse=True)
def quick_checks(monkeypatch):
    monkeypatch.setattr(discovery, "CHECK_INTERVAL", 0.02)


@pytest.fixture
def broker():
    with Mosquitto() as server:
        yield server


@pytest.fixture
def home(broker):
    with broker.subscribe() as subscriber:
        yield Home(subscriber)


def sink(plant, broker, **more):
    return LiveRig(plant, **mqtt(broker, **{"home_assistant": True} | more))


def point(name, unit=None, **more):
    return PointInfo(name, name, unit, interval=HOUR, **more)


async def test_each_point_and_the_alarms_are_shown(broker, home):
    odd = 'a "b" \'%}{{ 7*7 }} ü'
    points = [
        *(ZONE, point("spread", "°C"), point("energy", "kWh"), point(odd, '"'), point("items")),
        *(point("pump"), point("lot", is_text=True), point("mode", states=((0, odd), (1, "run")))),
    ]
    plant = LivePlant(*points, kinds={"pump": "switch", "spread": "difference"})
    rest = 2.5, 17, 3, 0, 0, "L-17", 0
    plant.scan(21.5, *rest)
    async with sink(plant, broker) as rig:
        await home.shows("Zone 1", "21.5")
        states = [home.state(each.label) for each in points]
        assert states == ["21.5", "2.5", "17", "3", "0", "OFF", "L-17", odd]
        entities = home.entities()
        keys = "unit_of_measurement", "device_class", "state_class"
        assert [
            tuple(map(entities[n].get, keys)) for n in ("Zone 1", "spread", "energy", "lot")
        ] == [
            ("°C", "temperature", "measurement"),
            ("°C", None, "measurement"),
            ("kWh", "energy", "total"),
            (None, None, None),
        ]
        ids = {each["unique_id"] for each in entities.values()}
        assert len(ids) == 10 and all(re.fullmatch(r"[\w-]+", each, re.ASCII) for each in ids)

        await home.shows("Alarm", "OFF")
        rig.alarms = {"oven": [{"message": "Too hot"}]}
        await rig.deliver(alarm("a1"))
        await home.shows("Alarm", "ON")
        assert home.state("Worst alarm") == "Too hot"
        attributes = home.render(
            entities["Alarm"]["json_attributes_topic"],
            entities["Alarm"]["json_attributes_template"],
        )
        assert json.loads(attributes) == {"messages": ["Too hot"]}

        plant.scan(Quality.OPEN_CIRCUIT, *rest)
        await home.shows("Zone 1", "unavailable")
        assert home.state("spread") == "2.5"
        plant.scan(22.0, *rest)
        await home.shows("Zone 1", "22.0")
        plant.scan(23.0, *rest, age=4 * 3600)
        await home.shows("Zone 1", "unavailable")
        plant.scan(24.0, *rest)
        await home.shows("Zone 1", "24.0")
        del plant.latest["oven"]["zone"]
        await home.shows("Zone 1", "unavailable")
    await home.shows("spread", "unavailable")  # by the will


async def test_neither_a_backlog_nor_another_unit_passes_for_the_present(broker, home):
    plant = LivePlant()
    for number in range(50):
        plant.scan(float(number))
    async with sink(plant, broker) as rig:
        await rig.drained()
        await home.shows("Zone 1", "49.0")
        entity = home.entities()["Zone 1"]
        assert len(home.subscriber.on(entity["state_topic"])) == 1
        topics = [each.topic for each in home.subscriber.messages]
        assert topics.index(entity["state_topic"]) < topics.index("daq/plant1/status")
        plant.configure(ZONE._replace(unit="°F"))
        plant.scan(212.0)
        await home.shows("Zone 1", "212.0")
        assert home.entities()["Zone 1"]["unit_of_measurement"] == "°F"
        assert home.render(entity["state_topic"], entity["value_template"]) == "None"
        sent = len(home.subscriber.on(OVEN))
        broker.publish("homeassistant/status", "online")
        await until(lambda: len(home.subscriber.on(OVEN)) > sent)


async def test_what_leaves_the_config_is_cleared_even_after_a_stop(broker, home):
    plant = LivePlant(ZONE, point("old"))
    plant.configure(ZONE, device="dryer")
    async with sink(plant, broker) as rig:
        await rig.up()
    plant.remove("dryer")
    plant.configure(ZONE, is_learned=False)
    async with sink(plant, broker) as rig:
        await rig.up()
        home.subscriber.sync()
        assert "old" in home.entities()
        assert not [t for t in broker.retained() if "dryer" in t]
        plant.configure(ZONE)
        await until(lambda: len(home.subscriber.on(OVEN)) == 3)
    _, farewell, last = [each.json()["components"] for each in home.subscriber.on(OVEN)]
    assert farewell["point-old"] == {"platform": "sensor"} and "point-old" not in last
    async with sink(plant, broker, home_assistant=False) as rig:
        await rig.up()
    assert set(broker.retained()) == {"daq/plant1/status", "daq/plant1/oven/alarms"}
    assert plant.memory["home_assistant/out"] is None


async def test_a_refused_announcement_does_not_hold_up_the_readings(logs):
    plant = LivePlant()
    plant.scan(1.0)
    with Mosquitto(acl="topic readwrite daq/#") as broker:
        async with sink(plant, broker) as rig:
            await rig.drained()
    assert "a message for Home Assistant was refused" in logs.sentences
