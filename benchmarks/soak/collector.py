"""One `daq run`, with its own lines, and a proxy before each of its sinks."""

import asyncio
import json
import signal
import subprocess
import sys
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from benchmarks.soak.lines import PtyLine, SocketLine
from benchmarks.soak.slave import INPUT_TABLE, SENTINEL, WIDTH, Slave
from daq.control import channel
from tests.support.command import DAQ
from tests.support.proxy import Proxy
from tests.support.servers import HOST, free_port

# Blocks of one size, so that an RTU reply for one would fit the request for another.
REGISTERS = [block + point for block in (0, 100, 200, INPUT_TABLE) for point in (0, 4, 8)]
CALM_REGISTERS = REGISTERS[:3]
ALARM_POINT, ALARM_CODE = "p0", "positive"
FOLLOWED_POINT = "p4"  # by a formula, the batches and the Modbus server
UNITS_ON_A_LINE = 4
RELOADS = ["reload_units", "reload_label", "reload_point", "reload_link", "reload_sinks"]
MAX_AGE = 120  # seconds: the history is packed and pruned all through the run


@dataclass
class Life:
    """One process, from its start to its end."""

    started: float
    ended: float | None = None
    killed: bool = False
    code: int | None = None


class Usage(NamedTuple):
    time: float
    memory: int  # resident bytes that no file backs
    descriptors: int


class Collector:
    def __init__(self, name, folder, first_unit, replies, seed, planted):
        self.name, self.folder = name, folder / name
        self.folder.mkdir()
        self.config, self.log = self.folder / "daq.yaml", self.folder / "daq.log"
        self.lives, self.usage = [], []
        self.exports = []  # files of readings and of events, and what the command complained of
        self.sinks, self.proxies = {}, {}
        self.process = None
        self.is_ready = False
        self._reloads = Counter()  # how often each of RELOADS has been made
        self._command = [DAQ]
        if planted:
            self._command = [sys.executable, "-m", "benchmarks.soak.planted", ",".join(planted)]

        def slave(framing, index, count=UNITS_ON_A_LINE):
            first = first_unit + index * UNITS_ON_A_LINE
            return Slave(framing, range(first, first + count), replies, f"{seed}{first}", count > 1)

        self.faulty_lines = {
            "tcp": SocketLine(slave("tcp", 0)),
            "rtu_over_tcp": SocketLine(slave("rtu", 1)),
            "serial": PtyLine(slave("rtu", 2), self.folder / "tty"),
        }
        # Every reply on this line must become a reading, so it shows what a kill loses.
        self.lines = self.faulty_lines | {"calm": SocketLine(slave("tcp", 3, 1))}
        (self.calm_unit,) = self.lines["calm"].slave.units
        self.doubled_unit = first_unit
        self.served_units = [unit for line in self.lines.values() for unit in line.slave.units]
        self.server_address = HOST, free_port()
        self.answers = []  # of its Modbus server

    def add_sink(self, name, server, **settings):
        proxy = self.proxies[name] = Proxy(server.port)
        if settings["type"] == "mqtt":
            self.sinks[name] = settings | {"host": proxy.host, "port": proxy.port}
        else:
            self.sinks[name] = settings | {"url": proxy.url}
        return proxy

    def _device(self, link, address, is_fast):
        calm = address == self.calm_unit
        points = {
            f"p{register}": {
                "table": "input" if register >= INPUT_TABLE else "holding",
                "register": register % INPUT_TABLE,
                "type": "float64",
                "invalid": [SENTINEL],
                "unit": "rev0" if calm else f"rev{self._reloads['reload_units'] % 3}",
            }
            for register in (CALM_REGISTERS if calm else REGISTERS)
        }
        if not calm and address % 2:  # its neighbours on the line must not notice
            points[ALARM_POINT]["label"] = f"Edit {self._reloads['reload_label']}"
        if not calm and is_fast and self._reloads["reload_point"] % 2:
            points["spare"] = dict(points["p4"])
        points[ALARM_POINT]["alarms"] = {ALARM_CODE: {"above": 0}}
        return {
            "link": link,
            "address": address,
            "priority": "high" if is_fast else "medium",
            "timeout": 30 if calm else 0.1,
            "retries": address % 3,
            "points": points,
        }

    def _computed_device(self):
        points = {
            "twice": {"formula": f"2 * u{self.doubled_unit}.{FOLLOWED_POINT}"},
            "positive": {"formula": f"u{self.calm_unit}.{ALARM_POINT} > 0"},
            "rises": {"count": "positive"},
        }
        return {"profile": "computed", "priority": "high", "points": points}

    def _batches(self):
        """One of about 12 s in every 38 s. No value reaches the limit, so only a gap can matter."""
        batch = {"spec": "whole", "while": "calc.rises % 6 < 2"}
        return {
            "specs": {"whole": {"max": 1e15}},
            "groups": {"load": {"points": [f"u{self.calm_unit}.{FOLLOWED_POINT}"], "batch": batch}},
        }

    def _modbus_server(self):
        registers = {
            index * WIDTH: {"point": f"u{unit}.{FOLLOWED_POINT}", "type": "float64"}
            for index, unit in enumerate(self.served_units)
        }
        return {"listen": "{}:{}".format(*self.server_address), "registers": registers}

    def _write_config(self):
        timeout = {"timeout": 3 + self._reloads["reload_sinks"] % 2}
        links = {name: dict(line.settings) for name, line in self.lines.items()}
        links["rtu_over_tcp"]["connect_timeout"] = 3 + self._reloads["reload_link"] % 2
        devices = {
            f"u{address}": self._device(name, address, index == 0)
            for name, line in self.lines.items()
            for index, address in enumerate(line.slave.units)
        }
        settings = {
            "name": self.name,
            "data_dir": "data",
            "history": {"max_age": MAX_AGE},
            "links": links,
            "devices": devices | {"calc": self._computed_device()},
            **self._batches(),
            "modbus_server": self._modbus_server(),
            "sinks": {name: sink | timeout for name, sink in self.sinks.items()},
        }
        draft = self.config.with_suffix(".new")
        draft.write_text(json.dumps(settings, indent=1))
        draft.replace(self.config)

    def start(self):
        self._write_config()
        self.lives.append(Life(time.time()))
        with self.log.open("ab") as log:
            self._log_start = log.tell()
            self.process = subprocess.Popen(
                [*self._command, "run", self.config], stdin=subprocess.DEVNULL, stderr=log
            )

    async def ready(self):
        async with asyncio.timeout(60):
            while b'"started"' not in self.log.read_bytes()[self._log_start :]:
                if self.process.poll() is not None:
                    raise RuntimeError(f"daq run did not start: see {self.log}")
                await asyncio.sleep(0.1)
        self.is_ready = True

    def reload(self, kind):
        """Makes one of RELOADS' edits. None touches the calm unit, which must lose no reply."""
        self._reloads[kind] += 1
        self._write_config()
        self.process.send_signal(signal.SIGHUP)

    async def end(self, how):
        self.is_ready = False
        life = self.lives[-1]
        life.killed = how == signal.SIGKILL
        self.process.send_signal(how)
        life.ended = time.time()
        life.code = await asyncio.to_thread(self.process.wait, 30)

    def close(self):
        if self.process:
            self.process.kill()
            self.process.wait()
        for proxy in self.proxies.values():
            proxy.down()

    def measure(self):
        process = Path(f"/proc/{self.process.pid}")
        for line in (process / "status").read_text().splitlines():
            if line.startswith("RssAnon:"):
                descriptors = len(list((process / "fd").iterdir()))
                self.usage.append(Usage(time.time(), int(line.split()[1]) * 1024, descriptors))

    def export(self):
        """Blocks. What is exported in time is still known after it has been pruned."""
        for kind, flags in ("readings", []), ("events", ["--events"]):
            path = self.folder / f"{kind}-{len(self.exports):03}.jsonl"
            with path.open("wb") as output:
                command = [DAQ, "export", self.config, "--format", "jsonl", *flags]
                result = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, text=True)
            self.exports.append((kind, path, result.stderr if result.returncode else None))

    def verify(self):
        """Blocks."""
        command = [DAQ, "verify", self.config, "--json"]
        return json.loads(subprocess.run(command, capture_output=True).stdout)

    def diagnostics(self):
        """Blocks. `daq diag` would add reads of its own, which would look like lost scans."""
        return channel.call(self.folder / "data", "diagnostics")
