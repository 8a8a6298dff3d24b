"""A master that shares no code with daq, and a server with no service behind it."""

import contextlib
import socket
import struct
import subprocess
import time
from types import SimpleNamespace

from daq.config import load_config
from daq.modbus_server.plant import Live
from daq.modbus_server.pushed import PushedValues
from daq.modbus_server.responder import Responder
from daq.modbus_server.session import Session
from daq.model import Latest, PointInfo, Quality
from tests.support.command import write_config
from tests.support.servers import program

NO_DATA = 8


class Refusal(Exception):
    pass


class Master:
    def ask(self, pdu, unit=1):
        raise NotImplementedError

    def _checked(self, pdu, unit):
        reply = self.ask(pdu, unit)
        if reply[0] & 0x80:
            raise Refusal(f"{reply[1]:02X}")
        return reply

    def read(self, address, form, unit=1):
        count = struct.calcsize(f">{form}") // 2
        reply = self._checked(struct.pack(">BHH", 3, address, count), unit)
        assert reply[:2] == bytes([3, 2 * count])
        values = struct.unpack(f">{form}", reply[2:])
        return values if len(values) > 1 else values[0]

    def write(self, address, form, *values, unit=1):
        data = struct.pack(f">{form}", *values)
        head = struct.pack(">BHH", 16, address, len(data) // 2)
        assert self._checked(head + bytes([len(data)]) + data, unit) == head

    def text(self, address, registers, unit=1):
        return self.read(address, f"{2 * registers}s", unit).rstrip(b"\0").decode("cp1252")


def tcp_frame(pdu, unit=1, number=7):
    return struct.pack(">HHHB", number, 0, len(pdu) + 1, unit) + pdu


class TcpMaster(Master, contextlib.AbstractContextManager):
    def __init__(self, port, source="127.0.0.1"):
        self.socket = socket.create_connection(("127.0.0.1", port), 30, (source, 0))

    def ask(self, pdu, unit=1):
        self.socket.sendall(tcp_frame(pdu, unit))
        return self.reply()

    def reply(self):
        if not (head := self.socket.recv(7, socket.MSG_WAITALL)):
            raise ConnectionResetError
        return self.socket.recv(head[5] - 1, socket.MSG_WAITALL)

    def is_hung_up(self):
        with contextlib.suppress(ConnectionError):
            return self.socket.recv(1) == b""
        return True

    def __exit__(self, *_):
        self.socket.close()


def mbpoll(*arguments):
    """The values that it printed."""
    command = [program("mbpoll"), "-0", "-1", "-o", "10", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 0, result.stdout + result.stderr
    return [line.split()[1] for line in result.stdout.splitlines() if line.startswith("[")]


DEVICES = {
    "mux1": {
        "link": "bus1",
        "address": 1,
        "points": {
            "zone": {
                "register": 0,
                "type": "int16",
                "unit": "°C",
                "alarms": {"cold": {"below": 5}, "hot": {"above": 800, "latch": True}},
            },
            "door": {"register": 1},
            "spare": {"register": 2, "enabled": False},
            "tag": {"register": 3, "type": "text", "length": 4},
        },
    },
    "plc": {"profile": "pushed", "points": {"belt": {"unit": "m/min", "max_age": "10s"}}},
}


def config_with(folder, server, **more):
    links = {"bus1": {"serial": "/dev/ttyUSB0"}, "bus2": {"serial": "/dev/ttyUSB1"}}
    given = {"links": links, "devices": DEVICES, "modbus_server": server} | more
    return load_config(write_config(folder, **given))


class Bench(Master):
    """The test gives it its readings and moves its clock."""

    def __init__(self, folder, **server):
        self.folder, self.now = folder, time.monotonic()
        self.readings, self.alarms, self.session = {}, [], Session("test")
        self.pushed = PushedValues(lambda key: None)
        self.pushed.configure({("plc", "belt"): ("m/min", 10)})
        live = Live(
            lambda *key: self.readings.get(key),
            lambda device: self.alarms,
            lambda: self.pushed,
            None,
            lambda: False,
        )
        no_units = SimpleNamespace(configure=lambda passed: None, passes=lambda unit: False)
        self.responder = Responder(live, no_units)
        self.configure(**server)

    def configure(self, **server):
        config = config_with(self.folder, server)
        self.responder.configure(config.modbus_server, config)

    def scan(self, value, quality=Quality.GOOD, point="zone", **info):
        info = {"label": "Zone 1", "unit": "°C", "interval": 2000} | info
        self.readings["mux1", point] = Latest(PointInfo(point, **info), value, quality, 0, self.now)
        self.responder.outdate("mux1")

    def ask(self, pdu, unit=1):
        return self.responder.answer(self.session, unit, pdu, self.now)
