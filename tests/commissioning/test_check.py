import asyncio
import re
import socket

import pytest

from daq.commissioning.direct import Deaf, while_running
from daq.commissioning.rehearsal import rehearse
from daq.commissioning.review import forecasts, warnings
from daq.config import load_config
from daq.modbus.link import Link
from daq.pollers.device import Device
from daq.pollers.poller import Poller
from daq.profiles.contract import Profile
from daq.sim import PtyServer, create
from tests.support.command import daq, write_config

BUS = {"serial": "/no/such/port", "baud": 9600, "stop_bits": 2}


def reviewed(folder, **settings):
    config = load_config(write_config(folder, **settings))
    rehearsals = rehearse(config)
    expected = forecasts(config, rehearsals)
    return config, expected, warnings(config, expected)


def meter(link="bus", address=1, **point):
    return {"link": link, "address": address, "points": {"flow": {"register": 0, **point}}}


def test_it_prints_the_plan_and_contacts_nothing(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        points = {
            "flow": {"ref": 30011, "type": "float32", "priority": "high"},
            "limit": {"register": 30, "writable": True, "min": 0, "max": 99.5},
        }
        url = f"http://admin:hunter2@127.0.0.1:{port}"
        config = write_config(
            tmp_path,
            links={"bus": BUS, "net": {"host": "127.0.0.1", "port": port}},
            devices={
                "module": {"link": "bus", "address": 2, "profile": "acromag924"},
                "meter": {"link": "net", "address": 7, "points": points}
                | {"outputs": {"limit": {"from": "module.input_0"}}},
            },
            sinks={"db": {"type": "influxdb", "version": 1, "url": url, "database": "daq"}},
        )
        result = daq("check", config)
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()
    lines = [" ".join(line.split()) for line in result.stdout.splitlines()]
    assert "meter net 7 generic high 0.125 s 1 input 10-11" in lines
    assert "meter net 7 generic medium 1 s 1 holding 30" in lines
    assert "module bus 2 acromag924 upkeep 40 s input 0, 1; holding 3-23" in lines
    assert "meter.limit 0 99.5 from module.input_0, at medium priority" in lines
    assert f"db influxdb http://127.0.0.1:{port}" in lines
    assert re.search(r"rtu 9600 8N2 +\d%", result.stdout)
    assert "typical setup" in result.stdout and "hunter2" not in result.stdout
    assert result.stderr == "" and not (tmp_path / "data").exists()


def test_a_full_line_is_a_warning_and_a_bad_config_an_error(tmp_path):
    mux = {"link": "bus", "address": 1, "profile": "mtl838c", "priority": "high"}
    result = daq("check", write_config(tmp_path, links={"bus": BUS}, devices={"mux": mux}))
    assert re.search(r"cannot carry high 0.125 s, low 2 s. It can carry high 0\.", result.stderr)
    result = daq("check", write_config(tmp_path, devices={"mux": mux}), code=2)
    assert "no link is named 'bus'" in result.stderr and not result.stdout


def test_the_load_is_that_of_the_frames_in_the_specification(tmp_path):
    # A read of one register: 8 and 7 characters, two silences of 3.5, each of 11 bits.
    read, write = (22 * 11 / 9600 + 0.0015), (23 * 11 / 9600 + 0.0015)
    _, expected, said = reviewed(tmp_path, links={"bus": BUS}, devices={"a": meter()})
    assert expected["bus"].load == pytest.approx(read) and not said

    copy = meter(address=2, writable=True) | {"outputs": {"flow": {"from": "a.flow"}}}
    _, expected, _ = reviewed(tmp_path, links={"bus": BUS}, devices={"a": meter(), "b": copy})
    assert expected["bus"].load == pytest.approx(2 * read + write)


@pytest.mark.parametrize("low", [2, 7.3, 100, 86_400])
def test_a_line_with_room_gets_no_warning(tmp_path, low):
    mux = {"link": "bus", "profile": "mtl838c"}
    devices = {f"mux{n}": mux | {"address": n} for n in (1, 2, 3)}
    settings = {"links": {"bus": BUS | {"baud": 19200}}, "intervals": {"low": low}}
    _, expected, said = reviewed(tmp_path, devices=devices, **settings)
    assert expected["bus"].load < 0.6 and said == []


def test_what_is_probably_a_mistake_gets_a_warning(tmp_path):
    links = {"bus": BUS | {"stop_bits": 1}, "spare": {"host": "127.0.0.2"}}
    links |= {"one": {"host": "LocalHost"}, "two": {"host": "127.0.0.1"}}
    devices = {
        "a": meter("one"),
        "b": meter("one"),
        "c": meter("two", enabled=False, alarms={"high": {"above": 1}}),
        "off": meter("two") | {"enabled": False},
        "oven": {"link": "bus", "address": 1, "profile": "despatch"},
    }
    _, _, said = reviewed(tmp_path, links=links, devices=devices)
    assert len(said) == 6
    for words in (
        "link spare has no enabled device",
        "devices a and b both have address 1 on link one",
        "links one and two both go to 127.0.0.1:502",
        "device c has no enabled point",
        "point c.flow is disabled, so its limits never",
        "device oven on link bus: with no parity",
    ):
        assert any(words in warning for warning in said), words


def test_a_deviation_between_two_units_is_a_warning(tmp_path):
    points = {
        name: {
            "register": 1,
            "type": "int16",
            "unit": unit,
            "alarms": {"apart": {"deviation_out": 5, "from": "set"}},
        }
        for name, unit in [("converted", "°F"), ("pressure", "bar")]
    }
    points["set"] = {"register": 2, "type": "int16", "unit": "°C"}
    devices = {"d": {"link": "one", "address": 1, "points": points}}
    _, _, said = reviewed(tmp_path, links={"one": {"host": "127.0.0.1"}}, devices=devices)
    assert len(said) == 1
    assert "point d.pressure is in bar, but is compared with set in °C" in said[0]


class WireClock(Deaf):
    """Times each scan by the bytes that the line has carried, which no busy machine can change."""

    def __init__(self, line, point, scans):
        self.line, self.point, self.scans = line, point, scans
        self.learning = {f"d{each.address}" for each in line.instruments}
        self.times, self.done = [], asyncio.Event()

    def observed(self, scan, conditions):
        self.learning.discard(scan.layout.device)
        names = [point.name for point in scan.layout.points]
        if not self.learning and scan.layout.device == "d1" and self.point in names:
            self.times.append(self.line.wire_time)
            if len(self.times) == self.scans:
                self.done.set()


# A refresh that is always due takes its share by turns, and not by the machine's clock.
@pytest.mark.parametrize(
    ("kinds", "refresh"), [(["mtl838c", "acromag924", "despatch"], 40), (["mtl838c"] * 2, 0.01)]
)
async def test_the_forecast_is_within_15_percent_of_the_paced_simulator(
    tmp_path, monkeypatch, kinds, refresh
):
    monkeypatch.setattr(Profile, "refresh_interval", refresh)
    instruments = [create(kind, number) for number, kind in enumerate(kinds, start=1)]
    async with PtyServer(instruments, baud=19200) as line:
        own = {"priority": "high", "timeout": 5}
        config, _, said = reviewed(
            tmp_path,
            links={"bus": line.link_config()},
            devices={f"d{each.address}": each.device_config("bus") | own for each in instruments},
            intervals={"high": 0.05, "low": "1d"},
        )
        clock = WireClock(line, "input_1", scans=8)
        devices = [Device(name, settings) for name, settings in config.devices.items()]
        poller = Poller(Link("bus", config.links["bus"]), devices, config.intervals, clock)
        await while_running([poller], clock.done.wait())
    shown = (clock.times[-1] - clock.times[2]) / (len(clock.times) - 3)
    assert float(re.search(r"It can carry high ([\d.]+) s", said[0])[1]) == pytest.approx(
        shown, rel=0.15
    )
