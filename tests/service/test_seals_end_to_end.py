"""A seal leaves a running service, and fits the history through a kill and a write."""

import asyncio

from tests.store.fixtures import uptime  # noqa: F401
from tests.store.rig import opened, oven_scans, put
from tests.store.seal_rig import assert_intact
from tests.support.command import Service, daq, write_config
from tests.support.servers import wait_until


def test_both_sinks_get_a_seal_that_fits(tmp_path, uptime, slave, sinks, influx, broker):  # noqa: F811
    async def run_for_an_hour():
        async with opened(data) as store:
            uptime.skipped += 3600
            await put(store, oven_scans(0, 5))

    data = tmp_path / "data"
    asyncio.run(run_for_an_hour())
    points = {"zone": {"register": 0, "writable": True, "min": 0, "max": 50}}
    oven = {"link": "bus", "address": 1, "timeout": 5, "points": points}
    plant = {"intervals": {"medium": 0.1}, "links": {"bus": slave.link()}, "sinks": sinks}
    config = write_config(tmp_path, devices={"oven": oven}, data_dir=str(data), **plant)
    query = """SELECT last("text") FROM "event" WHERE "code" = 'seal'"""
    with broker.subscribe("daq/plant1/events") as subscriber, Service(config) as service:
        subscriber.wait_for(lambda messages: any(m.json()["code"] == "seal" for m in messages))
        (seal,) = (m.json()["value"] for m in subscriber.messages if m.json()["code"] == "seal")
        wait_until(lambda: [row["last"] for row in influx.query("daq", query)] == [seal])
        assert "The given seal fits" in daq("verify", config, "--seal", seal).stdout
        service.kill()
    before = assert_intact(data, seal).events
    daq("write", config, "oven.zone", 51, code=1)  # refused, and recorded as such
    assert assert_intact(data, seal).events > before
