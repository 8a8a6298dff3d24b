"""The Dockerfile, the compose file and the StatefulSet, as far as can be without an engine."""

import re
import shutil
import stat
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from daq.config import load_config
from tests.deploy.files import (
    COMPOSE,
    DEPLOY,
    IMAGE,
    IMAGE_SETTINGS,
    ROOT,
    SERVICES,
    get,
    read_yaml,
    relocated,
    run,
    running,
)
from tests.support.command import DAQ
from tests.support.servers import Mosquitto, VictoriaMetrics, free_port, program, wait_until

COLLECTORS = DEPLOY / "kubernetes/collectors.yaml"
REQUIRED = re.compile(r"\$\{(\w+):\?[^}]+\}")


@pytest.fixture
def secrets(tmp_path):
    run(shutil.copy(COMPOSE / "make-env", tmp_path))
    return dict(line.split("=") for line in (tmp_path / ".env").read_text().splitlines())


def environment(service, secrets):
    given = SERVICES[service]["environment"]
    return {name: REQUIRED.sub(lambda m: secrets[m[1]], value) for name, value in given.items()}


def mounts(service):
    """The checkout's folders that a service sees, by their path in its container."""
    pairs = (volume.split(":")[:2] for volume in SERVICES[service]["volumes"])
    return {inside: COMPOSE / outside for outside, inside in pairs if outside.startswith(".")}


def test_the_linters_pass():
    assert run("hadolint", ROOT / "Dockerfile") == ""
    run("check-jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE / "compose.yaml")
    assert run("kubernetes-validate", "--strict", COLLECTORS).count(" passed ") == 2


def test_compose_opens_only_loopback_and_has_no_default_password():
    for service in SERVICES.values():
        assert "network_mode" not in service
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        for name, value in service.get("environment", {}).items():
            assert REQUIRED.fullmatch(value) or not re.search("PASSWORD|TOKEN", name)
    assert "GF_SECURITY_ADMIN_PASSWORD" in SERVICES["grafana"]["environment"]


def test_make_env_makes_each_secret_once_and_for_its_owner_alone(secrets, tmp_path):
    assert set(secrets) == set(REQUIRED.findall((COMPOSE / "compose.yaml").read_text()))
    assert len({value for value in secrets.values() if len(value) == 48}) == len(secrets)
    assert stat.S_IMODE((tmp_path / ".env").stat().st_mode) == 0o600
    before = (tmp_path / ".env").read_text()
    run(tmp_path / "make-env")
    assert (tmp_path / ".env").read_text() == before


def test_grafana_is_given_what_its_provisioning_names(secrets):
    env, places = environment("grafana", secrets), mounts("grafana")

    def provisioned(kind):
        text = (places[f"/etc/grafana/provisioning/{kind}"] / "daq.yaml").read_text()
        return read_yaml(re.sub(r"\$\{(\w+)\}", lambda m: env[m[1]], text))

    (source,) = provisioned("datasources")["datasources"]
    (provider,) = provisioned("dashboards")["providers"]
    sink = read_yaml(COMPOSE / "daq/daq.yaml")["sinks"]["influxdb"]
    influx = environment("influxdb", secrets)
    assert source["url"] == sink["url"] == "http://influxdb:8086"
    assert source["jsonData"]["dbName"] == sink["bucket"] == influx["DOCKER_INFLUXDB_INIT_BUCKET"]
    assert sink["org"] == influx["DOCKER_INFLUXDB_INIT_ORG"]
    token = influx["DOCKER_INFLUXDB_INIT_ADMIN_TOKEN"]
    assert source["secureJsonData"]["httpHeaderValue1"] == f"Token {token}"
    assert len(list(places[provider["options"]["path"]].glob("*.json"))) == 3
    assert Path(relocated(env["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"], places)).is_file()


class ComposeBroker(Mosquitto):
    """Started by the compose file's command, on its config, but bound to loopback."""

    def __init__(self, secrets):
        super().__init__(users={"daq": secrets["MQTT_PASSWORD"]})
        self._env = environment("mosquitto", secrets)

    def _command(self):
        places = {"/mosquitto/config": self.folder, "/mosquitto/data": self.folder}
        places["exec mosquitto"] = f"exec {program('mosquitto')}"
        for file in mounts("mosquitto")["/mosquitto/config"].iterdir():
            (self.folder / file.name).write_text(relocated(file.read_text(), places))
        config = self.folder / "mosquitto.conf"
        bound = f"listener {self.port} {self.host}"
        text, count = re.subn(r"(?m)^listener .*", bound, config.read_text())
        assert count == 1
        config.write_text(f"user {self.folder.owner()}\n{text}")
        command = [relocated(word, places) for word in SERVICES["mosquitto"]["command"]]
        return ["env", *map("=".join, self._env.items()), *command]


def test_the_compose_plant_reaches_the_broker_and_a_database(secrets, tmp_path):
    sim_port, web_port = free_port(), free_port()
    config = Path(relocated(IMAGE.command("CMD")[-1], mounts("daq")))
    settings = read_yaml(config)
    assert settings["links"] == {"simulators": {"host": "simulators", "port": 5020}}
    assert set(settings["sinks"]) == {"influxdb", "broker"}  # each is sent to loopback below
    on_loopback = {"--listen=0.0.0.0": "--listen=127.0.0.1", "--port=5020": f"--port={sim_port}"}
    sim = [on_loopback.pop(word, word) for word in SERVICES["simulators"]["command"]]
    assert not on_loopback

    with ExitStack() as stack:
        broker = stack.enter_context(ComposeBroker(secrets))
        database = stack.enter_context(VictoriaMetrics())
        subscriber = stack.enter_context(broker.subscribe("daq/plant1/+/readings"))
        assert stack.enter_context(running([DAQ, *sim], stdout=subprocess.PIPE)).stdout.readline()
        env = environment("daq", secrets) | {
            "DAQ_DATA_DIR": str(tmp_path / "data"),
            "DAQ_WEB__LISTEN": f"127.0.0.1:{web_port}",
            "DAQ_LINKS__SIMULATORS__HOST": "127.0.0.1",
            "DAQ_LINKS__SIMULATORS__PORT": str(sim_port),
            "DAQ_SINKS__INFLUXDB__URL": database.url,
            "DAQ_SINKS__BROKER__HOST": broker.host,
            "DAQ_SINKS__BROKER__PORT": str(broker.port),
        }
        stack.enter_context(running([DAQ, "run", config], env))

        def devices_read(messages):
            return {each.topic.split("/")[2] for each in messages if '"good"' in each.payload}

        subscriber.wait_for(lambda messages: devices_read(messages) == set(settings["devices"]), 60)
        wait_until(lambda: database.export('reading_value{collector="plant1",point="flow"}'))
        assert get(web_port, "/metrics", secrets["WEB_TOKEN"])
        assert not get(web_port, "/metrics")
        with pytest.raises(AssertionError, match="not authorised"):
            run("mosquitto_pub", "-h", broker.host, "-p", str(broker.port), "-t", "a", "-n")


def test_each_replica_has_its_own_name_and_config_and_the_same_sinks(tmp_path, monkeypatch):
    _, collectors = YAML(typ="safe").load_all(COLLECTORS)
    pod = collectors["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    (claim,) = collectors["spec"]["volumeClaimTemplates"]
    mounted = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    assert set(mounted) == {each["name"] for each in [*pod["volumes"], claim["metadata"]]}
    places = {mounted["config"]: COLLECTORS.parent / "config", mounted["secrets"]: tmp_path}
    for name in ("influx_token", "mqtt_password", "web_token"):
        (tmp_path / name).write_text("secret")
    user = pod["securityContext"]
    assert IMAGE.one("USER") == f"{user['runAsUser']}:{user['fsGroup']}" == "10001:10001"

    configs = []
    for ordinal in range(collectors["spec"]["replicas"]):
        name = f"{collectors['metadata']['name']}-{ordinal}"
        env = {each["name"]: each.get("value", name) for each in container["env"]}
        for variable, value in (IMAGE_SETTINGS | env).items():
            monkeypatch.setenv(variable, relocated(value, places))
        path = relocated(container["args"][-1].replace("$(POD_NAME)", name), places)
        config = load_config(Path(path))  # contacts nothing
        assert str(config.data_dir) == mounted[claim["metadata"]["name"]] == IMAGE.one("VOLUME")
        assert config.web.port == container["ports"][0]["containerPort"]
        assert f"{name}.{collectors['spec']['serviceName']}" in config.web.hosts
        room = claim["spec"]["resources"]["requests"]["storage"]
        assert config.history.max_size < int(room.removesuffix("Gi")) * 2**30
        configs.append(config)
    assert len({config.name for config in configs}) == len(configs) > 1
    assert len({config.fingerprint() for config in configs}) == len(configs)
    assert all(config.sinks == configs[0].sinks for config in configs)
    assert {sink.type for sink in configs[0].sinks.values()} == {"influxdb", "mqtt"}
