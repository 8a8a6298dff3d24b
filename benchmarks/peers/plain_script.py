"""A collector as a competent user would write it: no store, no alarms, no retries.

InfluxDB 1.6 lacks the endpoint that influxdb-client writes to, so its points go out by aiohttp.
"""

import asyncio
import json
import sys
import time

import aiohttp
import aiomqtt
from influxdb_client import Point, WritePrecision
from pymodbus.client import AsyncModbusTcpClient

BATCH = 5000


async def poll(name, port, settings, delay, points, broker):
    client = AsyncModbusTcpClient("127.0.0.1", port=port)
    await client.connect()
    names = [f"point_{n}" for n in range(settings["points"])]
    due = time.monotonic() + delay
    while True:
        await asyncio.sleep(due - time.monotonic())
        reply = await client.read_holding_registers(0, count=2 * len(names), device_id=1)
        now = time.time_ns() // 1_000_000
        values = client.convert_from_registers(reply.registers, client.DATATYPE.FLOAT32)
        readings = dict(zip(names, values, strict=True))
        for point, value in readings.items():
            points.append(
                Point("reading")
                .tag("device", name)
                .tag("point", point)
                .field("value", value)
                .time(now, WritePrecision.MS)
            )
        await broker.publish(f"plant/{name}", json.dumps({"time": now, "values": readings}), qos=1)
        due = max(due + settings["interval"], time.monotonic())


async def write(url, points):
    async with aiohttp.ClientSession(raise_for_status=True) as session:
        while True:
            if len(points) < BATCH:
                await asyncio.sleep(0.1)
            batch, points[:] = points[:BATCH], points[BATCH:]
            if batch:
                body = "\n".join(point.to_line_protocol() for point in batch)
                (await session.post(f"{url}&precision=ms", data=body)).release()


async def main(settings):
    points, ports = [], settings["ports"]
    async with (
        aiomqtt.Client("127.0.0.1", settings["broker"], max_inflight_messages=len(ports)) as broker,
        asyncio.TaskGroup() as tasks,
    ):
        broker.pending_calls_threshold = len(ports)
        tasks.create_task(write(settings["influx"], points))
        for n, port in enumerate(ports):
            delay = settings["interval"] * n / len(ports)
            tasks.create_task(poll(f"device_{n}", port, settings, delay, points, broker))


if __name__ == "__main__":
    asyncio.run(main(json.loads(sys.argv[1])))
