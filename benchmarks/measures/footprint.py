"""The memory of a small plant: one of each instrument, both sinks and the viewer."""

import time
from contextlib import ExitStack

from benchmarks.figures import Figure
from benchmarks.rig.collector import sinks
from benchmarks.rig.processes import peak_memory
from daq.sim import PtyServer, TcpServer, create
from tests.support.background import in_background
from tests.support.command import Service, write_config
from tests.support.servers import Influxd, Mosquitto, VictoriaMetrics, free_port


def measure(bench):
    with Influxd() as influx, Mosquitto() as broker:
        memory = _memory(bench, "version-1", sinks(influx, broker))
    yield Figure("Memory, four instruments", memory, "MB", ("under", 100))

    with VictoriaMetrics() as server, Mosquitto() as broker:
        version_2 = {"version": 2, "url": server.url, "org": "o", "bucket": "b", "token": "t"}
        both = sinks(server, broker) | {"influx": {"type": "influxdb", **version_2}}
        memory = _memory(bench, "version-2", both)
    yield Figure("Memory, four instruments, InfluxDB 2 sink", memory, "MB", ("under", 100))


def _memory(bench, name, both_sinks):
    (folder := bench.folder / name).mkdir()
    servers = {
        "bus": PtyServer([create("mtl838c", 1), create("acromag924", 2), create("despatch", 3)]),
        "network": TcpServer(create("eurotherm")),
    }
    with ExitStack() as stack:
        for server in servers.values():
            stack.enter_context(in_background(server))
        config = write_config(
            folder,
            links={link: server.link_config() for link, server in servers.items()},
            devices={
                each.KIND: each.device_config(link)
                for link, server in servers.items()
                for each in server.instruments
            },
            sinks=both_sinks,
            web={"listen": free_port()},
        )
        service = stack.enter_context(Service(config))
        time.sleep(bench.scaled(10))
        if len(service.logged("sink is connected")) < len(both_sinks):
            raise RuntimeError(f"a sink did not connect:\n{service.log()}")
        return peak_memory(service.process)
