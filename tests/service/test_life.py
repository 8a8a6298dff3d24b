"""Start, reload and stop, and what systemd is told meanwhile."""

import itertools
import json
import signal
import socket
import subprocess
from datetime import datetime

import pytest

from daq.control.channel import call
from tests.service.plant import await_scans, codes, oven
from tests.support.background import in_background
from tests.support.command import DAQ, Service, daq, write_config
from tests.support.faulty_slave import FaultySlave
from tests.support.servers import free_port, wait_until


def patched(folder, code):
    """The environment of a service that runs this code first."""
    (folder / "sitecustomize.py").write_text(code)
    return {"PYTHONPATH": str(folder)}


def test_absent_devices_and_sinks_are_no_reason_to_exit(tmp_path):
    port = free_port()
    config = write_config(
        tmp_path,
        links={"net": {"host": "127.0.0.1", "port": port}, "usb": {"serial": "unplugged"}},
        devices={
            name: {"link": name, "address": 1, "profile": "mtl838c"} for name in ("net", "usb")
        },
        sinks={
            "broker": {"type": "mqtt", "host": "127.0.0.1", "port": port, "username": "u"}
            | {"password": "hunter2"},
            "influx": {"type": "influxdb", "version": 2, "url": f"http://127.0.0.1:{port}"}
            | {"org": "o", "bucket": "b", "token": "hunter2"},
        },
    )
    result = daq("run", config, "--duration", 1)
    assert result.stdout == ""
    assert "hunter2" not in result.stderr
    assert json.loads(result.stderr.splitlines()[-1])["event"] == "stopped"
    service = Service(config)
    assert {(each["value"], each["quality"]) for each in service.export()} == {(None, "comm_error")}
    assert codes(service.events()) == ["started", "offline", "offline", "stopped"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_stop_keeps_every_scan_and_does_not_wait_for_a_deaf_sink(tmp_path, slave, number):
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        port = deaf.getsockname()[1]
        sinks = {
            "broker": {"type": "mqtt", "host": "127.0.0.1", "port": port},
            "influx": {"type": "influxdb", "version": 1, "url": f"http://127.0.0.1:{port}"}
            | {"database": "daq"},
        }
        with Service(write_config(tmp_path, **oven(slave), sinks=sinks)) as service:
            await_scans(slave)
            service.process.send_signal(number)
            assert service.process.wait(20) == 0, service.log()  # past 5 s, it gives up with 1
    assert len(slave.asked) - len(service.export()) in (0, 1)  # one may have been on the wire


def test_a_second_service_on_the_same_data_is_refused(tmp_path, slave):
    config = write_config(tmp_path, **oven(slave))
    with Service(config) as service:
        assert str(tmp_path / "data") in daq("run", config, code=1).stderr
        await_scans(slave)
        service.stop()
    assert codes(service.events()) == ["started", "stopped"]
    assert slave.connections == 1


def test_a_reload_leaves_other_links_alone_and_refuses_a_bad_config(tmp_path, slave):
    settings = oven(slave)
    with in_background(FaultySlave()) as other:
        settings["links"]["other"] = other.link()
        settings["devices"]["dryer"] = oven(other)["devices"]["oven"] | {"link": "other"}
        with Service(write_config(tmp_path, **settings)) as service:
            await_scans(other)
            write_config(tmp_path, **settings, intervalls={})
            service.reload()
            (refusal,) = wait_until(
                lambda: service.logged("the new config is refused; the old one stays")
            )
            assert "did you mean 'intervals'?" in refusal["problem"]
            await_scans(other)

            settings["devices"]["dryer"]["points"] = {"outlet": {"register": 5, "unit": "bar"}}
            write_config(tmp_path, **settings)
            service.reload()
            wait_until(lambda: service.logged("the config was reloaded"))
            await_scans(other)
            service.stop()
    assert (slave.connections, other.connections) == (1, 1)
    assert len(slave.asked) - len(service.export("--device", "oven")) in (0, 1)
    dryer = {(r["point"], r["value"], r["unit"]) for r in service.export("--device", "dryer")}
    assert dryer == {("zone", 1000, "°C"), ("outlet", 1005, "bar")}
    assert codes(service.events()) == [
        "started",
        "reload_refused",
        "reloaded",
        "config_changed",
        "stopped",
    ]
    refused = service.events()[1]["message"]
    assert refusal["problem"].partition(": ")[0] in refused
    assert "interval" not in refused


@pytest.fixture
def systemd(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "notify"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.bind(str(path))
        channel.settimeout(30)
        yield channel, {"NOTIFY_SOCKET": str(path), "WATCHDOG_USEC": "200000"}


def await_line(channel, line):
    while line not in (lines := channel.recv(4096).decode().split("\n")):
        pass
    return lines


def test_systemd_hears_of_each_stage(tmp_path, slave, systemd):
    channel, env = systemd
    with Service(write_config(tmp_path, **oven(slave)), env) as service:
        await_line(channel, "READY=1")
        assert "STATUS=polling and storing" in await_line(channel, "WATCHDOG=1")
        for _ in range(12):  # more than the socket holds, so that it has room
            await_line(channel, "WATCHDOG=1")
        service.reload()
        assert await_line(channel, "RELOADING=1")[1].startswith("MONOTONIC_USEC=")
        await_line(channel, "READY=1")
        service.process.terminate()
        await_line(channel, "STOPPING=1")
        assert service.process.wait(20) == 0


HANGING_POLLER = """
import asyncio
from daq.modbus.link import Link
from daq.service import links, service

Link.exchange = lambda *_: asyncio.Event().wait()
Link.longest_exchange = lambda *_: 0
links.STALL_GRACE = 0.2
service.STUCK_FOR = 40
"""


def test_a_stuck_poller_starves_the_watchdog_and_ends_the_service(tmp_path, slave, systemd):
    channel, env = systemd
    env |= patched(tmp_path, HANGING_POLLER)
    with Service(write_config(tmp_path, **oven(slave)), env) as service:
        heard = []
        while "STOPPING=1" not in heard:
            heard += channel.recv(4096).decode().split("\n")
        assert service.process.wait(20) == 1
    assert heard.count("WATCHDOG=1") < 20  # of more than 40 turns
    assert "polling is stuck on bus" in service.events()[-1]["message"]


def test_a_failed_part_ends_the_service_with_an_error(tmp_path, slave):
    bug = "from daq.pollers.poller import Poller\nPoller._next_job = lambda *_: 1 / 0"
    config = write_config(tmp_path, **oven(slave))
    ended = subprocess.run([DAQ, "run", config], env=patched(tmp_path, bug), timeout=60)
    assert ended.returncode == 1
    last = Service(config).events()[-1]
    assert (last["code"], last["severity"]) == ("stopped", "critical")


STEPPING_CLOCK = """
import signal, time
from daq import clock

steps, offset = [-3_600_000, 7_200_000], [0]
clock.now_ms = lambda: time.time_ns() // 1_000_000 + sum(offset)
signal.signal(signal.SIGUSR1, lambda *_: offset.append(steps.pop(0)))
"""


def test_a_clock_step_is_an_event_and_costs_no_reading(tmp_path, slave):
    slave.behave = lambda asked, reply: [slave.words(asked, [len(slave.asked)])]
    config = write_config(tmp_path, **oven(slave))
    with Service(config, patched(tmp_path, STEPPING_CLOCK)) as service:
        for count in (1, 2):
            await_scans(slave)
            service.process.send_signal(signal.SIGUSR1)
            wait_until(lambda n=count: len(service.logged("the clock was stepped")) == n)
        await_scans(slave)
        service.stop()
    steps = [each["value"] for each in service.events() if each["code"] == "clock_step"]
    assert sorted(steps) == pytest.approx([-3600, 7200], abs=1)
    readings = service.export()
    assert sorted(each["value"] for each in readings) == list(range(1, len(readings) + 1))
    assert len(slave.asked) - len(readings) in (0, 1)
    times = [datetime.fromisoformat(each["time"]) for each in readings]
    assert all(earlier < later for earlier, later in itertools.pairwise(times))


@pytest.mark.parametrize("keep", [False, True])
def test_diagnostics_outlive_a_restart_only_if_asked(tmp_path, slave, keep):
    config = write_config(tmp_path, **oven(slave), diagnostics={"keep": keep})

    def refusals():
        (device,) = call(tmp_path / "data", "diagnostics")["devices"]
        return device["counters"].get("exception_04", 0)

    slave.behave = lambda asked, reply: [slave.refusal(asked, 4) if len(slave.asked) < 3 else reply]
    with Service(config) as service:
        await_scans(slave, 4)
        assert refusals() == 2
        service.stop()
    with service:
        assert refusals() == (2 if keep else 0)
        call(tmp_path / "data", "reset_diagnostics")
        assert refusals() == 0
