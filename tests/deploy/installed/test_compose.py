"""The compose file, as Docker Compose itself reads it. No container is started."""

import json
import shutil
from pathlib import Path

import pytest

from tests.deploy.files import DEPLOY, ROOT, run


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(DEPLOY, tmp_path / "deploy", ignore=shutil.ignore_patterns(".env"))
    shutil.copy(ROOT / "Dockerfile", tmp_path)
    return tmp_path / "deploy/compose"


def resolved(folder):
    compose = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
    return json.loads(run(*compose, "config", "--format=json", cwd=folder))["services"]


def test_nothing_starts_without_the_passwords(folder):
    with pytest.raises(AssertionError, match=r"run \./make-env"):
        resolved(folder)


def test_each_secret_and_folder_reaches_its_services(folder):
    run(folder / "make-env")
    secrets = dict(line.split("=") for line in (folder / ".env").read_text().splitlines())
    services = resolved(folder)  # a warning would not be JSON
    given = {name: service.get("environment", {}) for name, service in services.items()}
    assert given["daq"] == {n: secrets[n] for n in ("INFLUX_TOKEN", "MQTT_PASSWORD", "WEB_TOKEN")}
    assert given["mosquitto"]["MQTT_PASSWORD"] == secrets["MQTT_PASSWORD"]
    assert given["influxdb"]["DOCKER_INFLUXDB_INIT_ADMIN_TOKEN"] == secrets["INFLUX_TOKEN"]
    assert (Path(services["daq"]["build"]["context"]) / "Dockerfile").is_file()
    volumes = [each for service in services.values() for each in service.get("volumes", [])]
    folders = [Path(each["source"]) for each in volumes if each["type"] == "bind"]
    assert len(folders) == 5
    assert all(each.is_dir() for each in folders)
