"""The unit under a real systemd, installed by the commands of docs/deployment.md."""

import json
import re
import shlex

import pytest

from daq.sim import TcpServer, create
from tests.deploy.files import ROOT, copy_work_tree
from tests.deploy.installed import debian
from tests.deploy.installed.machine import PACKAGES, SERIAL_PORT, Machine
from tests.support.background import in_background
from tests.support.command import json_lines
from tests.support.servers import wait_until

CONFIG = "/etc/daq/daq.yaml"
MANUAL = (ROOT / "docs/deployment.md").read_text()
PATIENCE = 300  # seconds: the processor is emulated


def documented(words):
    """The manual's one block of commands or settings that has these words."""
    (block,) = [each for each in re.findall(r"(?s)```\w+\n(.*?)```", MANUAL) if words in each]
    return block


@pytest.fixture(scope="module")
def rack():
    rack = create("mtl838c", 1)
    rack.pin("input_1", 21.5)
    return rack


@pytest.fixture(scope="module")
def machine(tmp_path_factory, rack):
    tree = debian.unpack(debian.archive_with(*PACKAGES), tmp_path_factory.mktemp("vm") / "tree")
    copy_work_tree(tree / "src")
    # Before the first boot, since pip needs a network and the machine has none.
    debian.inside(tree, f"cd /src\n{documented('python3 -m venv')}")
    debian.inside(tree, f"sed -i s,/dev/serial/by-id/usb-adapter,{SERIAL_PORT}, {CONFIG}")
    with in_background(TcpServer(rack, framing="rtu")) as line:
        machine = Machine(tree, line.port)
        try:
            machine.power_on()
            machine(documented("systemctl enable").replace(" --follow", " --no-pager"))
            yield machine
        finally:
            machine.cut_power()


def export(machine, *flags):
    return json_lines(machine(f"daq export {CONFIG} --format jsonl {' '.join(flags)}"))


def count(machine, code):
    return [event["code"] for event in export(machine, "--events")].count(code)


def unit(machine, key):
    return machine(f"systemctl show daq --value --property {key}").strip()


def wait_for_value(machine, rack, value):
    """Sets the rack's first input, and returns that input's readings once they have the value."""
    rack.pin("input_1", value)

    def readings():
        found = export(machine, "--point", "mux1.input_1")
        return found if value in [reading["value"] for reading in found] else None

    return wait_until(readings, PATIENCE, f"a reading of {value}")


def test_it_reads_a_serial_port_as_its_own_user(machine, rack):
    wait_for_value(machine, rack, 30.5)
    assert machine(f"stat -c %U /proc/{unit(machine, 'MainPID')}") == "daq\n"
    assert machine(f"stat -c '%G %a' {SERIAL_PORT}") == "dialout 660\n"


def test_a_member_of_the_group_can_use_the_service_and_nobody_else(machine):
    machine("useradd operator1; useradd visitor; sudo usermod --append --groups daq operator1")
    assert "mux1" in machine(f"sudo -u operator1 daq diag {CONFIG}")
    for private in (CONFIG, "/var/lib/daq/history.db"):
        with pytest.raises(AssertionError, match="Permission denied"):
            machine(f"sudo -u visitor head -c 1 {private}")


def test_a_reload_takes_up_a_changed_config_in_the_same_process(machine):
    process = unit(machine, "MainPID")
    machine(f"sed -i 's/profile: mtl838c/&, label: Rack/' {CONFIG}; sudo systemctl reload daq")
    wait_until(lambda: count(machine, "reloaded"), PATIENCE, "the reload")
    assert (unit(machine, "MainPID"), unit(machine, "ActiveState")) == (process, "active")


def test_a_credential_reaches_the_service_and_a_command(machine):
    machine(documented("openssl rand"))
    web = shlex.quote(documented("CREDENTIALS_DIRECTORY}/web_token"))
    machine(f"sed -i /^web:/d {CONFIG}; printf %s {web} >>{CONFIG}")
    machine(f"sudo daq check {CONFIG}; sudo systemctl restart daq")

    def status(token):
        ask = f"""import http.client
web = http.client.HTTPConnection("127.0.0.1", 8080)
web.request("GET", "/metrics", headers={json.dumps({"Authorization": f"Bearer {token}"})})
print(web.getresponse().status)"""
        return int(machine(f"python3 -c {shlex.quote(ask)}"))

    token = machine("cat /etc/credstore/web_token").strip()
    assert (status(token), status("another")) == (200, 401)
    assert token not in machine("journalctl --unit daq --no-pager")


def test_the_watchdog_replaces_a_frozen_service(machine, rack):
    frozen, unclean_stops = unit(machine, "MainPID"), count(machine, "unclean_stop")
    assert unit(machine, "NRestarts") == "0"
    machine(f"kill -STOP {frozen}")
    wait_until(lambda: unit(machine, "MainPID") not in ("0", frozen), PATIENCE, "a new process")
    wait_for_value(machine, rack, 40.5)
    log = machine("journalctl --unit daq --no-pager")
    assert "Watchdog timeout" in log
    assert "most recent call first" in log  # where each thread was
    assert count(machine, "unclean_stop") == unclean_stops + 1


def test_a_power_cut_loses_nothing_that_was_saved(machine, rack):
    unclean_stops = count(machine, "unclean_stop")
    before = wait_for_value(machine, rack, 50.5)
    machine.cut_power()
    rack.pin("input_1", 60.5)  # so only the disk can know of the last value
    machine.power_on()
    assert wait_for_value(machine, rack, 60.5)[: len(before)] == before
    assert count(machine, "unclean_stop") == unclean_stops + 1
    machine(f"daq verify {CONFIG}")
