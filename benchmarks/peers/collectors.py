"""Starts each peer on a plant's devices, and reads its messages."""

import json
import subprocess
import sys

from benchmarks.rig.plant import DATABASE
from tests.support.servers import HOST, Influxd, free_port, program


class Peer:
    def __init__(self, plant, command):
        self._command, self._log = command, plant.folder / "peer.log"

    def __enter__(self):
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log)
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def log(self):
        return self._log.read_text()


class PlainScript(Peer):
    measurement = "reading"

    def __init__(self, plant):
        settings = {
            **plant.load._asdict(),
            "ports": plant.slave.ports,
            "broker": plant.broker.port,
            "influx": f"{plant.influx.url}/write?db={DATABASE}",
        }
        module = "benchmarks.peers.plain_script"
        super().__init__(plant, [sys.executable, "-m", module, json.dumps(settings)])

    @staticmethod
    def values_in(message):
        if not message.topic.startswith(b"plant/"):
            return 0, 0
        scan = json.loads(message.payload)
        return scan["time"] / 1000, len(scan["values"])


class InfluxdWithUdp(Influxd):
    def _command(self):
        command, self.udp_port = super()._command(), free_port()
        with (self.folder / "influxd.conf").open("a") as config:
            config.write(f"""
                [[udp]]
                    enabled = true
                    bind-address = "{HOST}:{self.udp_port}"
                    database = "{DATABASE}"
                    precision = "ms"
                    read-buffer = 8388608
                """)
        return command


class Collectd(Peer):
    """Its plant needs an InfluxdWithUdp."""

    measurement = "modbus"

    def __init__(self, plant):
        names = [f"point_{n}" for n in range(plant.load.points)]
        data = "".join(
            f"""
            <Data "{name}">
                RegisterBase {2 * n}
                RegisterType float
                Type temperature
                Instance "{name}"
            </Data>"""
            for n, name in enumerate(names)
        )
        collect = "\n".join(f'Collect "{name}"' for name in names)
        hosts = "".join(
            f"""
            <Host "device_{n}">
                Address "{HOST}"
                Port "{port}"
                <Slave 1>
                    {collect}
                </Slave>
            </Host>"""
            for n, port in enumerate(plant.slave.ports)
        )
        config = plant.folder / "collectd.conf"
        config.write_text(f"""
            Hostname "plant1"
            FQDNLookup false
            BaseDir "{plant.folder}"
            Interval {plant.load.interval}
            LoadPlugin modbus
            LoadPlugin mqtt
            LoadPlugin write_influxdb_udp
            <Plugin modbus>{data}{hosts}
            </Plugin>
            <Plugin mqtt>
                <Publish "broker">
                    Host "{HOST}"
                    Port "{plant.broker.port}"
                    QoS 1
                </Publish>
            </Plugin>
            <Plugin write_influxdb_udp>
                Server "{HOST}" "{plant.influx.udp_port}"
            </Plugin>\n""")
        super().__init__(plant, [program("collectd"), "-f", "-C", config])

    @staticmethod
    def values_in(message):
        if not message.topic.startswith(b"collectd/"):
            return 0, 0
        return float(message.payload.partition(b":")[0]), 1
