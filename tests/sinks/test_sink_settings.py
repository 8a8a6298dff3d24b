"""Through the loader, which hands every scalar over as text."""

import re
from pathlib import Path

import pytest

from daq.config.loader import load_config
from daq.errors import UsageError

PLANT = """\
name: plant1
links: {bus: {host: 127.0.0.1}}
devices: {meter: {link: bus, address: 1, points: {flow: {register: 0}}}}
"""
V1 = 'type: influxdb, version: 1, url: "http://localhost:8086", database: daq'
V2 = 'type: influxdb, version: 2, url: "http://localhost:8086", org: acme'
MQTT = "type: mqtt, host: localhost"


@pytest.fixture
def load(tmp_path):
    def sinks(text):
        (path := tmp_path / "daq.yaml").write_text(PLANT + text, encoding="utf-8")
        return load_config(path).sinks

    return sinks


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (f"{V1}, backfill: true, timeout: 500ms", {"version": 1, "backfill": True, "timeout": 0.5}),
        (V1.replace("version: 1", "version: 1.8"), {"version": 1}),
        (f"{V2}, bucket: 2024, token: 0123", {"version": 2, "bucket": "2024"}),
        (MQTT, {"port": 1883, "qos": 1, "protocol": "auto", "commands": False, "deadband": None}),
        (f"{MQTT}, qos: 0, protocol: 5, points: true", {"qos": 0, "protocol": "5", "points": True}),
        (f"{MQTT}, protocol: 3.1.1, tls: false", {"protocol": "3.1.1", "tls": None, "port": 1883}),
        (f"{MQTT}, tls: true", {"port": 8883}),
        (f"{MQTT}, tls: true, port: 443", {"port": 443}),
        (f"{MQTT}, deadband: 2%, heartbeat: 5m", {"deadband": (2, True), "heartbeat": 300}),
        (f"{MQTT}, deadband: 0", {"deadband": (0, False)}),
    ],
)
def test_settings_as_people_type_them(load, keys, expected):
    sink = load(f"sinks: {{out: {{{keys}}}}}")["out"]
    assert {key: getattr(sink, key) for key in expected} == expected


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (V1.replace("version: 1", "version: 4"), "version: should be 1, 2 or 3"),
        (f"{V1}, token: pa55", "token: does not go with version 1"),
        (f"{V2}, token: pa55", "bucket: is needed for InfluxDB 2"),
        (f'{V2}, bucket: daq, token: "pa55\\nx"', "token: should be one line"),
        (V1.replace("http://", ""), "url: should be like"),
        (V1.replace("8086", "8086/?p=pa55"), "url: should be like"),
        (f"{V1}, tls: true", "tls: needs a 'url' that starts with https://"),
        (f"{MQTT}, password: pa55", "password: needs a 'username'"),
        (f"{MQTT}, qos: 3", "qos:"),
        (f"{MQTT}, protocol: 4", "protocol:"),
        (f"{MQTT}, protocol: 3.1.1, commands: true", "commands: needs MQTT 5"),
        (f"{MQTT}, topic_prefix: a/+", "topic_prefix: should be like"),
        (f"{MQTT}, deadband: -1", "deadband: should be like"),
        (f"{MQTT}, heartbeat: 10", "heartbeat: needs a 'deadband'"),
        (f"{MQTT}, tls: {{key: k.pem}}", "tls.key: needs 'cert'"),
        (f"{MQTT}, tls: ", "tls: should be true, false, or a mapping"),
        ('type: mqtt, host: "localhost:1883"', "host: should be a bare name"),
    ],
)
def test_a_mistake_names_its_key_and_no_secret(load, keys, message):
    with pytest.raises(UsageError) as raised:
        load(f"sinks: {{out: {{{keys}}}}}")
    assert f"daq.yaml:4: sinks.out.{message}" in str(raised.value)
    assert "pa55" not in str(raised.value)


def test_a_password_in_the_url_is_used_and_never_shown(load):
    sink = load(f"sinks: {{out: {{{V1.replace('//', '//daq:pa55%2F@')}}}}}")["out"]
    assert (sink.username, sink.password.get_secret_value()) == ("daq", "pa55/")
    assert sink.endpoint == "http://localhost:8086" and "pa55" not in repr(sink)


def test_the_example_in_the_docs_loads(load, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/sinks.md").read_text(encoding="utf-8")
    example = re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1]
    for variable in re.findall(r"\$\{(\w+)\}", example):
        monkeypatch.setenv(variable, "secret")
    assert [sink.type for sink in load(example).values()] == ["influxdb"] * 3 + ["mqtt"]
