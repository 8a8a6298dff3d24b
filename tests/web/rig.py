"""A real `daq run` with a web port, a simulated meter, and a plain HTTP client."""

import asyncio
import contextlib
import http.client
import json
import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from daq.model import Quality, Scan
from daq.sim.generic import Generic
from daq.sim.wire.tcp_server import TcpServer
from tests.store.rig import layout, opened, put
from tests.support.background import in_background
from tests.support.command import Service, write_config
from tests.support.servers import HOST, free_port, wait_until

TOKEN = "a-token-for-the-tests"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
INLET, SETPOINT = 0, 1
NO_SENSOR = 0x8000
POINTS = {
    "inlet": {
        "register": INLET,
        "type": "int16",
        "scale": 0.1,
        "unit": "°C",
        "label": "Water inlet",
        "invalid": [NO_SENSOR],
        "alarms": {"too_hot": {"above": 90, "severity": "critical"}},
    },
    "setpoint": {"register": SETPOINT, "type": "uint16", "writable": True},
}
HOUR = 3_600_000
PEAK, TROUGH = 950.5, -40.0


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def text(self):
        return self.body.decode("utf-8-sig")

    @property
    def json(self):
        return json.loads(self.body)


class Site:
    def __init__(self, folder, meter, link, points, settings):
        self.meter, self.port = meter, free_port()
        self._folder = folder
        self._settings = {
            "data_dir": "data",
            "intervals": {"medium": 0.125},
            "links": {"gateway": link},
            "devices": {"meter": {"link": "gateway", "address": 1, "timeout": 5, "points": points}},
            **settings,
        }
        self.service = Service(self.configure(**settings.get("web", {})))

    @property
    def url(self):
        return f"http://{HOST}:{self.port}/"

    def configure(self, **web):
        return write_config(self._folder, **self._settings | {"web": {"listen": self.port, **web}})

    def reload(self, **web):
        before = len(self.service.logged("the config was reloaded"))
        self.configure(**web)
        self.service.reload()
        wait_until(lambda: len(self.service.logged("the config was reloaded")) > before)

    def ask(self, method, path, body=None, headers=None):
        if isinstance(body, dict):
            body = json.dumps(body).encode()
        with contextlib.closing(http.client.HTTPConnection(HOST, self.port, timeout=30)) as client:
            client.request(method, path, body, headers or {})
            reply = client.getresponse()
            return Reply(reply.status, reply.headers, reply.read())

    def get(self, path, headers=None):
        return self.ask("GET", path, None, headers)

    def post(self, path, body, headers=None):
        return self.ask("POST", path, body, headers)

    def api(self, route):
        reply = self.get(f"/api/{route}", BEARER)
        assert reply.status == 200, reply.text
        return reply.json

    def readings(self):
        return {point["point"]: point for point in self.api("live")["devices"][0]["points"]}

    def alarms(self):
        return self.api("alarms")["alarms"]

    def events(self, code):
        return [event for event in self.api("events")["events"] if event["code"] == code]


@contextlib.contextmanager
def running(folder, points=POINTS, holding=None, **settings):
    meter = Generic(1, holding=holding or {INLET: 187, SETPOINT: 420})
    with in_background(TcpServer(meter)) as server:
        site = Site(folder, meter, server.link_config(), points, settings)
        with site.service:
            wait_until(lambda: '"meter"' in site.get("/api/points", BEARER).text, what="a commit")
            wait_until(site.readings, what="the live values")
            yield site
            assert "Traceback" not in site.service.log()


def store_two_months(folder):
    """Hourly readings of kiln.top: a peak, a trough, a broken sensor, and five silent days.

    Returns the time of the first.
    """
    kiln, hours = layout("kiln", "top"), 60 * 24
    first = int(time.time()) * 1000 - hours * HOUR

    def scan(hour):
        if 1000 <= hour < 1072:
            return Scan(kiln, first + hour * HOUR, [None], bytes([Quality.OPEN_CIRCUIT]))
        value = {777: PEAK, 1301: TROUGH}.get(hour, 200 + hour % 24 / 2)
        return Scan(kiln, first + hour * HOUR, [value], bytes([Quality.GOOD]))

    async def fill():
        async with opened(folder / "data") as store:
            await put(store, [scan(hour) for hour in range(hours) if not 850 <= hour < 970])

    with ThreadPoolExecutor() as thread:  # Playwright has an event loop on this one
        thread.submit(asyncio.run, fill()).result()
    return first
