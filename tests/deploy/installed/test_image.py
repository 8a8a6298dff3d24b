"""The Dockerfile, built and run by Podman, with the limits that the compose file sets.

Debian with its own Python stands in for the base image, so no registry is needed.
"""

import json
import subprocess

import pytest

from tests.deploy.files import COMPOSE, IMAGE, ROOT, SERVICES, read_yaml, run
from tests.deploy.installed import debian
from tests.support.command import json_lines, write_config
from tests.support.servers import wait_until

DEVICES = read_yaml(COMPOSE / "daq/daq.yaml")["devices"]
CONFIG = "/etc/daq/daq.yaml"
# Podman's defaults are above what a machine that is itself a container may grant.
LIMITS = ("--ulimit=nofile=1024:1024", "--ulimit=nproc=1024:1024")


class Podman:
    """With a store of its own, so the machine's images and containers are left alone."""

    def __init__(self, folder):
        places = [f"--{name}={folder / name}" for name in ("root", "runroot", "tmpdir")]
        plain = "--runtime=runc", "--cgroup-manager=cgroupfs", "--events-backend=none"
        # Where no systemd runs, it would log that it cannot time the health checks.
        self._command = ["podman", *places, *plain, "--log-level=fatal"]

    def __call__(self, *arguments):
        return run(*self._command, *arguments)

    def start(self, name, *arguments):
        service = SERVICES["daq"]
        confined = [
            f"--read-only={json.dumps(service['read_only'])}",
            "--read-only-tmpfs=false",  # as in Docker
            *(f"--tmpfs={each}" for each in service["tmpfs"]),
            *(f"--cap-drop={each}" for each in service["cap_drop"]),
            *(f"--security-opt={each.removesuffix(':true')}" for each in service["security_opt"]),
        ]
        self("run", "--detach", f"--name={name}", *LIMITS, *confined, *arguments)

    def is_healthy(self, name):
        check = [*self._command, "healthcheck", "run", name]
        return subprocess.run(check, capture_output=True).returncode == 0

    def export(self, name, *flags):
        return json_lines(self("exec", name, "daq", "export", CONFIG, "--format=jsonl", *flags))

    def events(self, name):
        return [event["code"] for event in self.export(name, "--events")]


@pytest.fixture(scope="module")
def podman(tmp_path_factory):
    podman = Podman(tmp_path_factory.mktemp("podman", numbered=False))
    podman("import", debian.archive_with(*debian.PYTHON), f"docker.io/library/{IMAGE.one('FROM')}")
    # Only Docker's format has a place for the health check.
    podman(
        "build", "--format=docker", "--isolation=chroot", "--pull=never", *LIMITS, "-t=daq", ROOT
    )
    try:
        podman.start("simulators", "--network=none", "daq", *SERVICES["simulators"]["command"])
        yield podman
    finally:
        podman("rm", "--all", "--force", "--volumes")


@pytest.fixture
def configure(tmp_path):
    """Writes the compose file's config, less its sinks, with any further settings."""
    settings = read_yaml(COMPOSE / "daq/daq.yaml")
    settings["links"]["simulators"]["host"] = "127.0.0.1"
    del settings["sinks"]
    tmp_path.chmod(0o755)
    write_config(tmp_path, **settings)
    return lambda **more: write_config(tmp_path, **settings | more)


@pytest.fixture
def start(podman, configure, tmp_path):
    """Starts the container `daq`. It shares the simulators' loopback, and has no other network."""

    def start():
        volumes = f"--volume={tmp_path}:/etc/daq:ro", f"--volume={tmp_path.name}:/var/lib/daq"
        podman.start("daq", "--network=container:simulators", "-eWEB_TOKEN=secret", *volumes, "daq")
        wait_until(lambda: podman.is_healthy("daq"), 60, "the health check")
        wait_until(lambda: len(good_devices(podman)) == len(DEVICES), 60, "every device")

    yield start
    podman("rm", "--force", "--ignore", "daq")


def good_devices(podman):
    return {each["device"] for each in podman.export("daq") if each["quality"] == "good"}


def test_it_runs_as_its_own_user_and_the_health_check_can_fail(podman, start):
    start()
    status = podman("exec", "daq", "cat", "/proc/1/status")
    assert "Uid:\t10001\t10001" in status
    assert "CapEff:\t0000000000000000" in status
    podman("stop", "daq")
    assert not podman.is_healthy("simulators")  # the same image, with no service behind the check


def test_the_documented_reload_takes_up_a_changed_config(podman, start, configure):
    start()
    configure(devices=DEVICES | {"second_meter": DEVICES["meter"]})
    podman("exec", "daq", "sh", "-c", "kill -HUP 1")
    wait_until(lambda: "second_meter" in good_devices(podman), 60, "the new device")
    assert "reloaded" in podman.events("daq")


@pytest.mark.parametrize(("ending", "exit_code"), [("stop", 0), ("kill", 137)])
def test_the_history_outlives_the_container(podman, start, ending, exit_code):
    start()
    before = podman.export("daq")
    podman(ending, "daq")
    assert int(podman("wait", "daq")) == exit_code
    podman("rm", "daq")

    start()
    after = podman.export("daq")
    assert [reading for reading in before if reading not in after] == []
    assert ("unclean_stop" in podman.events("daq")) is (ending == "kill")
    podman("exec", "daq", "daq", "verify", CONFIG)
