"""The simulated plant that a release was captured on, and that later versions meet again."""

import contextlib
import json
import tarfile
import time
import urllib.error
import urllib.request
from datetime import datetime
from pathlib import Path

from daq.sim import TcpServer, create
from tests.support.background import in_background
from tests.support.command import write_config
from tests.support.servers import HOST, free_port

RELEASE = Path(__file__).with_name("5b73fe9")
TOKEN = "viewer-token"
KINDS = {"mux": "mtl838c", "dryer": "acromag924", "oven": "despatch", "recorder": "eurotherm"}
POINTS = {
    "mux": {
        "input_1": {"label": "Zone 1, Süd", "alarms": {"too_hot": {"above": 500}}},
        "input_2": {"alarms": {"too_hot": {"above": 500, "severity": "critical"}}},
        "input_4": {"alarms": {"latched": {"above": 500, "latch": True}}},
        "input_5": {"alarms": {"returned": {"above": 500}}},
        "confirm": {"writable": True},
    },
    "meter": {
        "target": {"register": 0, "type": "int16", "scale": 0.1, "unit": "°C", "writable": True},
        "total": {"register": 1, "type": "uint64"},
        "lot": {"register": 5, "type": "text", "length": 3},
        "flow": {"register": 8, "type": "float32", "unit": "m3/h"},
        "status": {"register": 10, "bits": {0: {"name": "running", "alarm": False}, 3: "empty"}},
        "broken": {"register": 11, "invalid": [0x8000]},
        "absent": {"register": 900},
        "pump": {"table": "coil", "register": 0},
    },
}
METER_WORDS = [0xFF83, *[0xFFFF] * 3, 0xFFFD, 0x4C2D, 0x3137, 0x2C41, 0x422A, 0x6666, 9, 0x8000]


def new_mux():
    return create("mtl838c", data_format=6, unit="F")


def new_instruments():
    instruments = {name: create(kind) for name, kind in KINDS.items()}
    instruments["meter"] = create("generic", holding=dict(enumerate(METER_WORDS)), coil={0: 1})
    mux = instruments["mux"] = new_mux()
    for point, celsius in {"input_1": 600, "input_2": 610, "input_4": 20, "input_5": 20}.items():
        mux.pin(point, celsius)
    mux.set_fault("open_circuit", point="input_3")
    return instruments


@contextlib.contextmanager
def served(instruments):
    """Gives the port of each instrument."""
    with contextlib.ExitStack() as stack:
        yield {
            name: stack.enter_context(in_background(TcpServer([each], port=free_port()))).port
            for name, each in instruments.items()
        }


class Plant:
    """A config in `folder`, and its HTTP port. What is given no port is down."""

    def __init__(self, folder):
        self.folder, self.port = folder, free_port()

    def configure(self, ports=None, influx=None, broker=None, **settings):
        names, ports = [*KINDS, "meter"], ports or {}
        return write_config(
            self.folder,
            intervals={"high": 0.25, "medium": 0.5, "low": 0.5},
            links={name: {"host": HOST, "port": ports.get(name) or free_port()} for name in names},
            devices={
                name: {
                    "link": name,
                    "address": 1,
                    "profile": KINDS.get(name, "generic"),
                    "timeout": 10,
                    "priority": {"inputs": "medium", "status": "high", "cj": "low"},
                    "points": POINTS.get(name, {}),
                }
                for name in names
            },
            sinks={
                "influx": {
                    "type": "influxdb",
                    "version": 1,
                    "url": f"http://{HOST}:{influx.port if influx else free_port()}",
                    "database": "daq",
                },
                "broker": {
                    "type": "mqtt",
                    "host": HOST,
                    "port": broker.port if broker else free_port(),
                    "points": True,
                    "commands": True,
                },
            },
            web={"listen": self.port, "token": TOKEN, "writes": True},
            **settings,
        )

    def request(self, path, body=None):
        """The status and the text of the answer. With a body, it is a POST."""
        request = urllib.request.Request(
            f"http://{HOST}:{self.port}{path}",
            None if body is None else json.dumps(body).encode(),
            {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"},
        )
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            reply = opener.open(request, timeout=60)
        except urllib.error.HTTPError as refusal:
            reply = refusal
        with reply:
            return reply.status, reply.read().decode("utf-8-sig")

    def get(self, path):
        return json.loads(self.request(path)[1])

    def alarms(self):
        listed = self.get("/api/alarms")["alarms"]
        return {f"{each['device']}.{each['point']}.{each['code']}": each for each in listed}


def unpack(folder):
    """Puts the release's `data` folder, and what it said about it in `expected`, in `folder`."""
    with tarfile.open(RELEASE / "data.tar.xz") as archive:
        archive.extractall(folder, filter="data")


def released_lines(name):
    return (RELEASE / name).read_text("utf-8").splitlines()


def clock_at(moment):
    """The environment for a daq whose wall clock now shows `moment`, in ISO form."""
    back = time.time() - datetime.fromisoformat(moment).timestamp()
    return {"PYTHONPATH": str(Path(__file__).with_name("clock")), "CLOCK_SET_BACK": f"{back:.0f}"}
