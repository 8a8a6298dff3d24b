import pytest

from tests.support.background import in_background
from tests.support.faulty_slave import FaultySlave
from tests.support.servers import Influxd


@pytest.fixture
def slave():
    with in_background(FaultySlave()) as slave:
        yield slave


@pytest.fixture
def influx():
    with Influxd() as server:
        yield server


@pytest.fixture
def sinks(influx, broker):
    return {
        "influx": {"type": "influxdb", "version": 1, "url": influx.url, "database": "daq"},
        "broker": {"type": "mqtt", "host": broker.host, "port": broker.port},
    }
