"""A device with two ways to it, in the real service, against simulators on two sockets."""

import asyncio
import contextlib
import itertools

import pytest

from daq.config import load_config
from daq.config.doubts.review import warnings_of
from daq.errors import UsageError
from daq.history.reader import History
from daq.model import PointInfo
from daq.pollers.fallback import idle_way, ways
from daq.pollers.fallback.comparison import Comparison
from daq.service.service import Service
from daq.sim import TcpServer, create
from daq.writes.command import Command
from tests.pollers.polling import until
from tests.support.command import write_config

METER = {"points": {"level": {"register": 0}, "setpoint": {"register": 1, "writable": True}}}


class Port(TcpServer):
    """One way to an instrument. Cut, it keeps its socket and passes nothing on."""

    def __init__(self, instrument):
        self.is_cut, self.loses_replies, self.functions = False, False, []
        port = self

        class Through:
            def __getattr__(self, name):
                return getattr(instrument, name)

            def handle(self, pdu, session=None):
                if port.is_cut:
                    return None
                port.functions.append(pdu[0])
                reply = instrument.handle(pdu, session)
                port.is_cut |= port.loses_replies and pdu[0] == 6
                return None if port.is_cut else reply

        super().__init__([Through()])


class Plant:
    def __init__(self, folder, primary, fallback, device):
        self.folder, self.ports, self.device = folder, (Port(primary), Port(fallback)), device
        self.intervals = {"medium": 0.1, "low": 0.2}

    def configure(self, **more):
        links = dict(zip("ab", (port.link_config() for port in self.ports), strict=True))
        unit = {"link": "a", "address": 1, "fallback": {"link": "b"}, **self.device}
        return write_config(
            self.folder, intervals=self.intervals, links=links, devices={"unit": unit}, **more
        )

    @contextlib.asynccontextmanager
    async def running(self):
        path = self.configure()
        self.service = Service(path, load_config(path))
        task = asyncio.create_task(self.service.run())
        try:
            await asyncio.wait_for(self.service.started.wait(), 30)
            yield self
        finally:
            self.service.stop()
            await task

    @property
    def link(self):
        return self.service.parts.links.poller_of("unit").link.name

    @property
    def alarms(self):
        rows = self.service.parts.recorder.alarms.active("unit")
        return {row["code"] for row in rows if row["point"] is None}

    async def reads_through(self, link):
        await until(lambda: self.link == link and self.service.parts.links.stations["unit"].is_up)

    async def tested(self):
        memory = self.service.parts.links.stations["unit"].device.context.memory
        await until(lambda: memory["fallback"].get("is_proven"))

    def stored(self, point):
        scans = History(self.folder / "data").scans(points=[point])
        return [reading for scan in scans for reading in scan.readings()]


@pytest.fixture
async def plant(tmp_path, monkeypatch):
    for name, seconds in (
        ("TEST_INTERVAL", 0.2),
        ("URGENT_TEST_INTERVAL", 0.1),
        ("STEADY_TIME", 0.3),
    ):
        monkeypatch.setattr(ways, name, seconds)
    async with contextlib.AsyncExitStack() as stack:

        async def build(primary, fallback=None, device=None):
            device = device or {"profile": primary.KIND}
            plant = Plant(tmp_path, primary, fallback or primary, device)
            for port in plant.ports:
                await stack.enter_async_context(port)
            return plant

        yield build


def rack(zone, **options):
    unit = create("mtl838c", **options)
    unit.pin("input_1", zone)
    return unit


def meter(level):
    return create("generic", holding={0: level, 1: 0})


async def test_it_goes_on_through_the_fallback_and_returns(plant):
    rig = await plant(rack(180))
    async with rig.running():
        await rig.tested()
        rig.ports[0].is_cut = True
        await rig.reads_through("b")
        await until(lambda: rig.alarms == {"primary_link_lost"})
        station = rig.service.parts.links.stations["unit"]
        rig.configure(log_level="warning")
        rig.service.reload()
        await until(lambda: rig.service.parts.config.log_level == "warning")
        await until(lambda: rig.service.parts.links.stations["unit"] is station)
        rig.ports[0].is_cut = False
        await rig.reads_through("a")
        await until(lambda: not rig.alarms)
    assert {(each["value"], each["quality"]) for each in rig.stored("input_1")} == {(180, "good")}
    events = History(rig.folder / "data").events(devices=["unit"])
    assert [event.code for event in events].count("link_changed") >= 2


async def test_a_dead_spare_is_known_before_it_is_needed(plant):
    rig = await plant(meter(7), device=METER)
    async with rig.running():
        await rig.tested()
        await rig.ports[1].stop()
        await until(lambda: rig.alarms == {"fallback_link_lost"})
        await rig.ports[0].stop()
        await until(lambda: "offline" in rig.alarms)
        await rig.ports[1].start()
        await rig.reads_through("b")
        await until(lambda: rig.alarms == {"primary_link_lost"})


async def test_a_start_with_the_primary_dead_uses_the_fallback(plant):
    rig = await plant(rack(180))
    rig.ports[0].is_cut = True
    async with rig.running():
        await rig.reads_through("b")
    assert rig.stored("input_1")[-1]["value"] == 180


@pytest.mark.parametrize(
    ("primary", "other", "device", "point"),
    [
        (lambda: rack(180), lambda: rack(180, tag="Furnace 2"), None, "input_1"),
        (lambda: rack(180), lambda: rack(600), None, "input_1"),
        (lambda: rack(180), lambda: create("acromag924"), None, "input_1"),
        (lambda: meter(180), lambda: meter(600), METER, "level"),
    ],
    ids=["another tag", "other values", "another kind", "a generic device"],
)
async def test_another_instrument_is_never_used(plant, primary, other, device, point):
    rig = await plant(primary(), other(), device)
    async with rig.running():
        await until(lambda: "fallback_mismatch" in rig.alarms)
        await until(lambda: rig.service.parts.recorder.last_reading("unit", point))
    rig.ports[0].is_cut = True
    async with rig.running():  # after a restart, too, when there is nothing to compare with
        await until(lambda: "offline" in rig.alarms)
        asked = len(rig.ports[1].functions)
        await until(lambda: len(rig.ports[1].functions) > asked + 8)
        assert rig.link == "a"
    assert {each["value"] for each in rig.stored(point)} == {180, None}


async def test_a_spare_that_only_refuses_counts_as_lost(plant):
    rig = await plant(meter(7), create("generic", holding={500: 0}), METER)
    async with rig.running():
        await until(lambda: rig.alarms == {"fallback_link_lost"})


async def test_values_that_are_scanned_seldom_are_compared_over_several_tests(plant, monkeypatch):
    monkeypatch.setattr(idle_way, "MAX_ROUNDS", 1)
    rig = await plant(meter(180), meter(600), METER | {"priority": "low"})
    rig.intervals["low"] = 0.6
    async with rig.running():
        await until(lambda: "fallback_mismatch" in rig.alarms)


@pytest.mark.parametrize("is_moved", [False, True], ids=["connected late", "moved in the config"])
async def test_a_fallback_that_first_answers_once_the_primary_is_dead_must_match(plant, is_moved):
    rig = await plant(rack(180))
    other = Port(rack(600, tag="Furnace 2"))
    other.is_cut = True
    async with other:
        if not is_moved:
            rig.ports = rig.ports[0], other
        async with rig.running():
            memories = rig.service.parts.recorder.memories
            await until(lambda: "identity" in memories().get("unit", {}).get("fallback", {}))
        rig.ports = rig.ports[0], other
        rig.ports[0].is_cut, other.is_cut = True, False
        async with rig.running():
            await until(lambda: "fallback_mismatch" in rig.alarms)
            assert rig.link == "a"


async def test_a_primary_that_came_back_as_another_instrument_is_not_used(plant):
    first = meter(180)
    rig = await plant(first, meter(180), METER)
    async with rig.running():
        await rig.tested()
        rig.ports[0].is_cut = True
        await rig.reads_through("b")
        first.handle(bytes.fromhex("0600000258"))  # level 600
        rig.ports[0].is_cut = False
        await until(lambda: "fallback_mismatch" in rig.alarms)
        rig.ports[1].is_cut = True
        await until(lambda: "offline" in rig.alarms or rig.link == "a")
        asked = len(rig.ports[0].functions)
        await until(lambda: len(rig.ports[0].functions) > asked + 4)
        assert rig.link == "b"
    assert 600 not in {each["value"] for each in rig.stored("level")}


async def test_a_write_whose_reply_is_lost_does_not_go_down_the_other_way(plant):
    rig = await plant(meter(7), device=METER)
    async with rig.running():
        await rig.tested()
        writer = rig.service._writes.writer
        rig.ports[0].loses_replies = True
        result = await writer.write(Command("unit", "setpoint", 50, "test", "cli"))
        await rig.reads_through("b")
        assert (result.outcome, 6 in rig.ports[1].functions) == ("unknown", False)
        result = await writer.write(Command("unit", "setpoint", 60, "test", "cli"))
        assert (result.outcome, rig.ports[1].functions.count(6)) == ("written", 1)


@pytest.mark.parametrize(
    ("one", "other", "differs"),
    [
        ([20.1, 20.3, 20.2], [20.4, 20.45, 20.35], False),  # noise
        ([10, 20, 30], [12, 22, 32], False),  # a ramp
        ([20.1, 20.3, 20.2], [23.1, 23.2, 23.1], True),
        ([20.1, 20.3, 20.2], [None, None, None], True),
        ([20.1], [23.1, 23.2, 23.1], False),  # too little is known
    ],
)
def test_values_may_differ_by_as_much_as_they_move(one, other, differs):
    comparison, clock = Comparison(), itertools.count()
    for way, values in enumerate((one, other)):
        for value in values:
            quality = 4 if value is None else 0
            comparison.add(way, PointInfo("zone", "Zone"), value, quality, next(clock))
    assert bool(comparison.lasting_difference()) == differs


def test_a_slip_in_the_fallback_is_named(tmp_path):
    def load(fallback):
        links = {"a": {"host": "localhost"}, "b": {"host": "localhost", "port": 503}}
        unit = {"link": "a", "address": 1, "profile": "mtl838c", "fallback": fallback}
        return load_config(write_config(tmp_path, links=links, devices={"unit": unit}))

    assert warnings_of(load({"link": "b", "address": 2})) == []
    with pytest.raises(UsageError, match=r"fallback\.link: no link is named 'c'"):
        load({"link": "c"})
    with pytest.raises(UsageError, match="the device's own link and address"):
        load({"link": "a"})
