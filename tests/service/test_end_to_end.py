"""From a slave that is not ours to the history, InfluxDB and an MQTT subscriber."""

import contextlib
import itertools
import statistics
import subprocess
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from tests.support.command import Service, write_config
from tests.support.servers import free_port, wait_until

POINTS = {
    "count": {"register": 0, "priority": "high"},
    "flow": {"table": "input", "register": 10, "type": "float32", "order": "CDAB", "unit": "m3/h"},
    "inlet": {"ref": 40021, "type": "int16", "scale": 0.1, "unit": "°C"},
    "broken": {"ref": 40022, "type": "int16", "invalid": [0x8000]},
    "total": {"register": 22, "type": "int32"},
    "state": {"register": 24, "type": "text", "length": 1},
    "pump": {"table": "coil", "register": 3},
    "door": {"ref": "10005", "priority": "low"},
    "absent": {"register": 500},
}
EXPECTED = {
    ("flow", 21.3, "good"),
    ("inlet", 18.7, "good"),
    ("broken", None, "invalid"),
    ("total", -100_000, "good"),
    ("state", "OK", "good"),
    ("pump", 1, "good"),
    ("door", 1, "good"),
    ("absent", None, "rejected"),
}
INTERVALS = {"high": 0.125, "medium": 0.25, "low": 0.5}


@contextlib.contextmanager
def running(*command):
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def links(tmp_path):
    slave, port = tmp_path / "slave", free_port()
    source = Path(__file__).with_name("libmodbus_slave.c")
    subprocess.run(["gcc", "-o", slave, source, "-lmodbus"], check=True)
    ends = tmp_path / "ours", tmp_path / "theirs"
    with running("socat", *(f"pty,raw,echo=0,link={end}" for end in ends)):
        wait_until(lambda: all(end.exists() for end in ends))
        with running(slave, "tcp", str(port)) as tcp, running(slave, "rtu", ends[1]) as rtu:
            assert tcp.stdout.readline() == rtu.stdout.readline() == b"ready\n"
            yield {
                "tcp": {"host": "127.0.0.1", "port": port},
                "pty": {"serial": ends[0], "baud": 115_200},
            }


def milliseconds(text):
    since_1970 = datetime.fromisoformat(text) - datetime.fromtimestamp(0, UTC)
    return since_1970 // timedelta(milliseconds=1)


def test_the_same_readings_come_back_by_every_way(tmp_path, links, sinks, influx, broker):
    devices = {name: {"link": name, "address": 7, "timeout": 5, "points": POINTS} for name in links}
    config = write_config(tmp_path, intervals=INTERVALS, links=links, devices=devices, sinks=sinks)
    with broker.subscribe("daq/#") as subscriber, Service(config) as service:
        subscriber.wait_for(lambda messages: sum("door" in str(m.payload) for m in messages) >= 24)
        service.stop()
        subscriber.sync()
        published = {
            (name, point, milliseconds(scan["time"])): (each["value"], each["quality"])
            for name in links
            for scan in (message.json() for message in subscriber.on(f"daq/plant1/{name}/readings"))
            for point, each in scan["readings"].items()
        }
        assert [m.payload for m in subscriber.on("daq/plant1/status")] == ["online", "offline"]

    readings = service.export()
    exported = {
        (each["device"], each["point"], milliseconds(each["time"])): (
            each["value"],
            each["quality"],
        )
        for each in readings
    }
    written = {
        (row["device"], row["point"], row["time"]): (row["text"] or row["value"], row["quality"])
        for row in influx.query("daq", "SELECT * FROM reading WHERE collector = 'plant1'")
    }
    assert len(exported) == len(readings)
    assert published == exported
    assert written == exported

    for name in links:
        own = [(key[1], *result) for key, result in exported.items() if key[0] == name]
        assert {each for each in own if each[0] != "count"} == EXPECTED
        counts = [value for point, value, _ in own if point == "count"]
        assert counts == sorted(set(counts))
        for point, priority in [("count", "high"), ("flow", "medium"), ("door", "low")]:
            times = [key[2] for key in exported if key[:2] == (name, point)]
            # The median, because a busy test machine makes a scan miss its tick now and then.
            usual = statistics.median(b - a for a, b in itertools.pairwise(times))
            assert usual == pytest.approx(1000 * INTERVALS[priority], rel=0.05)
