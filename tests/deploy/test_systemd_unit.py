"""The unit, by systemd's own tools and under its seccomp filters. `installed/` boots it."""

import json
import re
import shlex
import socket
import stat
import sys
import uuid
from contextlib import ExitStack

import pytest

from daq.sim import PtyServer, create
from tests.deploy import confine
from tests.deploy.files import DEPLOY, get, read_yaml, relocated, run, running
from tests.support.background import in_background
from tests.support.command import DAQ, daq, json_lines, write_config
from tests.support.servers import Certificates, Influxd, Mosquitto, free_port, wait_until

UNIT = DEPLOY / "systemd/daq.service"
CONFINED = [sys.executable, confine.__file__, UNIT]


@pytest.fixture
def unit(tmp_path):
    path = tmp_path / UNIT.name
    path.write_text(relocated(UNIT.read_text(), {"/opt/daq/bin/daq": DAQ, "/etc/daq": tmp_path}))
    return path


def test_systemd_has_nothing_to_say_of_the_unit(unit):
    said = run("systemd-analyze", "verify", unit).splitlines()
    assert [line for line in said if unit.name in line] == []  # a misspelt key only warns


def test_exposure_is_at_most_2_5_with_serial_ports_and_operators_left_in_reach(unit):
    security = "systemd-analyze", "security", "--offline=true"
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", run(*security, unit))[1]) <= 2.5
    report = json.loads(run(*security, "--json=short", unit))
    is_set = {row["name"]: row["set"] for row in report}
    for name in ("PrivateDevices=", "DeviceAllow=", "ProtectClock=", "PrivateUsers="):
        assert is_set[name] is False


@pytest.mark.parametrize(
    ("code", "error"),
    [
        ("os.setpriority(os.PRIO_PROCESS, 0, 19)", "Operation not permitted"),
        ("mmap.mmap(-1, 4096, prot=7)", "Operation not permitted"),
        ("socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM)", "Address family not supported"),
    ],
)
def test_the_filters_are_in_force(code, error):
    with pytest.raises(AssertionError, match=error):
        run(*CONFINED, sys.executable, "-c", f"import mmap, os, socket; {code}")


def test_daq_works_under_the_filters_and_by_hand_with_the_same_config(unit, tmp_path):
    secrets = {"influx_password": "one", "mqtt_password": "two", "web_token": "three"}
    assert set(secrets) <= set(confine.settings(unit, "LoadCredential"))
    store, credentials = tmp_path / "credstore", tmp_path / "credentials"
    credentials.mkdir()
    for name, secret in secrets.items():
        (credentials / name).write_text(f"{secret}\n")
    env_file = (DEPLOY / "systemd/daq.env").read_text()
    (tmp_path / ".env").write_text(relocated(env_file, {"/etc/credstore": store}))

    with ExitStack() as stack:
        tls = Certificates.create(tmp_path)
        influx = stack.enter_context(Influxd(admin=("daq", "one"), tls=tls))
        influx.query("", "CREATE DATABASE daq")
        broker = stack.enter_context(Mosquitto(users={"daq": "two"}))
        mux = create("mtl838c", 1)
        mux.pin("input_1", 21.5)
        line = stack.enter_context(in_background(PtyServer([mux], baud=19200)))

        settings, port = read_yaml(DEPLOY / "systemd/daq.yaml"), free_port()
        assert [settings["data_dir"]] == [
            f"/var/lib/{name}" for name in confine.settings(unit, "StateDirectory")
        ]
        settings["data_dir"] = tmp_path / "data"
        settings["links"]["bus1"]["serial"] = line.path
        settings["web"] = {"listen": port, "token_file": "${CREDENTIALS_DIRECTORY}/web_token"}
        settings["sinks"] = {
            "influx": {"type": "influxdb", "version": 1, "url": influx.url, "database": "daq"},
            "mqtt": {"type": "mqtt", "host": "localhost", "port": broker.port},
        }
        settings["sinks"]["influx"]["tls"] = {"ca": tls.ca}
        for name, sink in settings["sinks"].items():
            sink.update(username="daq", password_file=f"${{CREDENTIALS_DIRECTORY}}/{name}_password")
        config = write_config(tmp_path, **settings)

        address = uuid.uuid4().hex
        manager = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        manager.bind(f"\0{address}")
        manager.settimeout(60)
        env = {"NOTIFY_SOCKET": f"@{address}", "CREDENTIALS_DIRECTORY": str(credentials)}
        (start,), (reload,) = (confine.settings(unit, key) for key in ("ExecStart", "ExecReload"))
        with running([*CONFINED, *shlex.split(start)], env) as service:
            assert manager.recv(1000) == b"READY=1"
            run(*CONFINED, *shlex.split(reload.replace("${MAINPID}", str(service.pid))))
            while not manager.recv(1000).startswith(b"RELOADING=1"):
                pass
            wait_until(lambda: influx.query("daq", "SELECT * FROM reading WHERE value = 21.5"))
            assert broker.retained("daq/plant1/status") == {"daq/plant1/status": "online"}
            assert "daq_" in get(port, "/metrics", "three")
            assert stat.S_IMODE((tmp_path / "data/control.sock").stat().st_mode) == 0o660

            daq("alarms", config)  # an operator needs no secret
            credentials.rename(store)  # by hand, only the store is there
            readings = json_lines(daq("read", config, "--json").stdout)
            assert ("input_1", 21.5) in [(each["point"], each["value"]) for each in readings]
