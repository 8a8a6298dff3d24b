"""`daq run` on a plant's devices."""

import json
import urllib.parse
import urllib.request
from datetime import datetime

from benchmarks.rig.plant import DATABASE
from tests.support.command import Service
from tests.support.servers import HOST, free_port


def sinks(influx, broker, **influx_settings):
    mqtt = {"broker": {"type": "mqtt", "host": broker.host, "port": broker.port, "qos": 1}}
    if not influx:
        return mqtt
    influxdb = {"type": "influxdb", "version": 1, "url": influx.url, "database": DATABASE}
    return {"influx": influxdb | influx_settings} | mqtt


class Daq(Service):
    measurement = "reading"

    def __init__(self, plant, *, alarms=None, backfill=False, web=False):
        """`alarms` are given to every point."""
        load = plant.load
        point = {"type": "float32", "unit": "°C"} | ({"alarms": alarms} if alarms else {})
        points = {f"point_{n}": {"register": 2 * n, **point} for n in range(load.points)}
        settings = {
            "name": "plant1",
            "intervals": {"medium": load.interval},
            "sinks": sinks(plant.influx, plant.broker, backfill=backfill),
        }
        if web:
            self._listen = f"{HOST}:{free_port()}"
            settings["web"] = {"listen": self._listen}
        lines = [f"{key}: {json.dumps(value)}" for key, value in settings.items()]
        lines.append("links:")
        for n, port in enumerate(plant.slave.ports):
            lines.append(f"  link_{n}: {{host: {HOST}, port: {port}}}")
        lines.append("devices:")
        for n in range(load.devices):
            shared = "*points" if n else f"&points {json.dumps(points)}"
            lines.append(f"  device_{n}: {{link: link_{n}, address: 1, points: {shared}}}")
        config = plant.folder / "daq.yaml"
        config.write_text("\n".join([*lines, ""]))
        super().__init__(config)

    def get(self, path, **query):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        return opener.open(f"http://{self._listen}{path}?{urllib.parse.urlencode(query)}")

    @staticmethod
    def values_in(message):
        """When the message's values were read, and how many it has."""
        if not message.topic.endswith(b"/readings"):
            return 0, 0
        stamp = message.payload.split(b'"', 4)[3].decode()
        return datetime.fromisoformat(stamp).timestamp(), message.payload.count(b'"good"')
