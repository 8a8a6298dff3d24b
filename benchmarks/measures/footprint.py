"""A small plant's memory, and its wear of the disk: one of each instrument, and both sinks."""

import os
import time
import urllib.request
from contextlib import ExitStack

from benchmarks.figures import Figure
from benchmarks.rig.bench import DAY
from benchmarks.rig.collector import sinks
from benchmarks.rig.processes import bytes_written, peak_memory
from daq.sim import PtyServer, TcpServer, create
from tests.support.background import in_background
from tests.support.command import Service, write_config
from tests.support.servers import HOST, Influxd, Mosquitto, VictoriaMetrics, free_port

WARM_UP = 10  # seconds, in which the instruments are learned
MEMORY = ("under", 90)


def measure(bench):
    """The plants run side by side, since none of them needs much CPU."""
    with ExitStack() as stack:
        influx, version_2_server, broker = (
            stack.enter_context(server()) for server in (Influxd, VictoriaMetrics, Mosquitto)
        )
        both = sinks(influx, broker)
        version_2 = {"type": "influxdb", "version": 2, "url": version_2_server.url}
        version_2 |= {"org": "o", "bucket": "b", "token": "t"}
        plants = usual, sd_card, with_version_2 = [
            _start(stack, bench.folder / "usual", sinks=both),
            _start(stack, bench.folder / "sd-card", sinks=both, history={"save_every": "30s"}),
            _start(stack, bench.folder / "version-2", sinks=both | {"influx": version_2}),
        ]
        time.sleep(WARM_UP)
        os.sync()  # a page that is already waiting to be written would not be counted again
        before, seconds = [bytes_written(each.process) for each in plants], bench.scaled(300)
        time.sleep(seconds)
        for each in plants:
            if len(each.logged("sink is connected")) < len(both):
                raise RuntimeError(f"a sink did not connect:\n{each.log()}")
        wear = [
            (bytes_written(each.process) - written) * DAY / seconds / 1e9
            for each, written in zip(plants, before, strict=True)
        ]
        if not all(wear):
            raise RuntimeError(f"{bench.folder} is on no disk: set TMPDIR to a folder that is")
        name = "Written to disk, four instruments"
        yield Figure(name, wear[0], "GB a day", ("under", 2.5))
        yield Figure(f"{name}, saving every 30 s", wear[1], "GB a day", ("under", 0.3))
        name = "Memory, four instruments"
        yield Figure(name, max(peak_memory(p.process) for p in (usual, sd_card)), "MB", MEMORY)
        yield Figure(f"{name}, InfluxDB 2 sink", peak_memory(with_version_2.process), "MB", MEMORY)


def _start(stack, folder, **settings):
    folder.mkdir()
    servers = {
        "bus": PtyServer([create("mtl838c", 1), create("acromag924", 2), create("despatch", 3)]),
        "network": TcpServer(create("eurotherm")),
    }
    for server in servers.values():
        stack.enter_context(in_background(server))
    config = write_config(
        folder,
        name=folder.name,
        links={link: server.link_config() for link, server in servers.items()},
        devices={
            each.KIND: each.device_config(link)
            for link, server in servers.items()
            for each in server.instruments
        },
        web={"listen": (port := free_port())},
        **settings,
    )
    service = stack.enter_context(Service(config))
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    opener.open(f"http://{HOST}:{port}/").close()
    return service
