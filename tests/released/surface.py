"""The names that the installed daq shows to the outside, each as a line of text."""

import contextlib
import dataclasses
import inspect
import json
import re
import subprocess
import sys
import uuid
from datetime import UTC, datetime, timedelta

import daq.profile as public
from tests.released.plant import Plant, new_instruments, served
from tests.support.command import Service, daq, json_lines
from tests.support.servers import Influxd, Mosquitto, wait_until

WRITE = {"device": "meter", "point": "target", "value": 18.5, "by": "MES", "dry_run": False}
GETS = (
    *("/", "/sign-in", "/healthz", "/readyz", "/metrics"),
    *("/api/live", "/api/alarms", "/api/diagnostics", "/api/points"),
    "/api/trend?device=mux&point=input_1&from=-1h&to=now&buckets=10",
    "/api/events?device=mux&point=input_1&from=-1h&to=now&limit=10",
    "/api/export?device=mux&point=input_1&from=-1h&to=now&decimal_comma=true",
    "/api/export?from=-1h&events=true",
)
# `daq COMMAND --help` for each argument. Forking saves a start of Python for each.
HELPS = """
import os, sys
from importlib.metadata import entry_points
main = entry_points(group="console_scripts")["daq"].load()
for command in sys.argv[1:]:
    if not os.fork():
        sys.argv = ["daq", command, "--help"]
        sys.exit(main())
    os.wait()
    os.write(1, bytes(1))
"""


def command_names():
    def section(text, heading):
        return text.partition(f"\n{heading}:\n")[2].partition("\n\n")[0]

    def flags(command, text):
        for spellings in re.findall(r"^  (-[\w-]+(?:(?:, | / )-[\w-]+)*)", text, re.MULTILINE):
            yield from (f"{command} {flag}" for flag in re.findall(r"-[\w-]+", spellings))

    top = daq("--help").stdout
    names = set(flags("daq", top))
    commands = re.findall(r"^  (\w[\w-]*)", section(top, "Commands"), re.MULTILINE)
    helps = subprocess.check_output([sys.executable, "-c", HELPS, *commands], text=True, timeout=90)
    for command, text in zip(commands, helps.split("\0")[:-1], strict=True):
        names |= {f"daq {command}", *flags(f"daq {command}", text)}
    return names


def python_names():
    """The names of `daq.profile`, their own public members, and their parameters in order."""
    names = set()
    for name in public.__all__:
        thing = getattr(public, name)
        names |= {name, *_parameters(name, thing)}
        if not inspect.isclass(thing):
            continue
        inherited = {
            member
            for base in thing.__mro__
            if not base.__module__.startswith("daq.")
            for member in dir(base)
        }
        members = {*dir(thing), *getattr(thing, "model_fields", ())} - inherited
        if dataclasses.is_dataclass(thing):
            members |= {field.name for field in dataclasses.fields(thing)}
        for member in members:
            if not member.startswith("_"):
                names.add(f"{name}.{member}")
                if inspect.isfunction(method := getattr(thing, member, None)):
                    names |= _parameters(f"{name}.{member}", method)
    settings = public.DeviceSettings(link="bus", address=1)
    instances = public.Profile(settings, None), public.Refused(2), public.Unusable("code", "why")
    for instance in instances:
        names |= {f"{type(instance).__name__}.{key}" for key in vars(instance) if key[0] != "_"}
    return names


def _parameters(name, thing):
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return set()
    if thing is public.Quality:  # its signature is Python's own
        return set()
    names = set()
    for position, each in enumerate(parameters):
        if each.kind is each.POSITIONAL_OR_KEYWORD and each.name != "self":
            names.add(f"{name}({each.name}) is parameter {position}")
        if each.default is not each.empty:
            names.add(f"{name}({each.name}) is optional")
    return names


def _keys(title, value):
    """`title`, and a line for each key of a JSON value at any depth."""
    yield title
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _keys(f"{title} {key}", inner)
    elif isinstance(value, list):
        for inner in value:
            yield from _keys(f"{title} []", inner)


def _http_names(plant, path, body=None):
    status, text = plant.request(path, body)
    title = f"http {'GET' if body is None else 'POST'} {path} {status}"
    yield title
    if text.startswith("{"):
        yield from _keys(title, json.loads(text))
    elif path.startswith("/api/export"):
        columns = re.split("[,;]", text.partition("\r\n")[0])
        yield from (f"{title} column {n} {column}" for n, column in enumerate(columns, 1))


def _metric_names(plant):
    for name, labels in re.findall(r"^(\w+)(\S*)", plant.request("/metrics")[1], re.MULTILINE):
        yield f"metric {name}"
        yield from (f"metric {name} {label}" for label in re.findall(r'(\w+)="', labels))


def _point_names(plant):
    for device in plant.get("/api/live")["devices"]:
        yield from (f"point {device['device']} {point['point']}" for point in device["points"])


def _mqtt_names(messages, retained):
    def general(topic):
        topic = re.sub(r"^daq/plant1/\w+/", "daq/plant1/<device>/", topic)
        return re.sub(r"/points/\w+$", "/points/<point>", topic)

    yield from (f"mqtt {general(topic)} is retained" for topic in retained)
    for message in messages:
        title = f"mqtt {general(message.topic)}"
        if message.topic.endswith("/status") and "<device>" not in title:
            yield f"{title} {message.payload}"
        elif not message.topic.endswith("/commands"):
            payload = message.json()
            if message.topic.endswith("/readings") and "readings" in payload:
                payload["readings"] = {"<point>": next(iter(payload["readings"].values()))}
            yield from _keys(title, payload)


def _influx_names(influx):
    for measurement in ("reading", "event", "health"):
        for row in influx.query("daq", f'SHOW TAG KEYS FROM "{measurement}"'):
            yield f"influxdb {measurement} tag {row['tagKey']}"
        for row in influx.query("daq", f'SHOW FIELD KEYS FROM "{measurement}"'):
            yield f"influxdb {measurement} field {row['fieldKey']} {row['fieldType']}"


@contextlib.contextmanager
def service_names(folder):
    """Runs the plant, and gives a function that returns the names which it has shown so far."""
    plant, names = Plant(folder), set()
    with (
        served(new_instruments()) as ports,
        Influxd() as influx,
        Mosquitto() as broker,
        broker.subscribe("daq/#") as subscriber,
        Service(config := plant.configure(ports, influx, broker)),
    ):
        alarm = wait_until(lambda: plant.alarms().get("mux.input_1.too_hot"))
        wait_until(lambda: broker.retained("daq/plant1/status"))
        alarm = {key: alarm[key] for key in ("device", "point", "code", "since")}

        def command(name):
            expires = datetime.now(UTC) + timedelta(seconds=50)
            return WRITE | {"id": name, "expires": expires.isoformat()}

        for path, body in {
            "/api/diagnostics/reset": {"by": "shift A"},
            "/api/alarms/acknowledge": {"by": "shift A", "alarms": [alarm]},
            "/api/write": command("http-1"),
            "/sign-out": {},
            "/sign-in": {},
        }.items():
            names.update(_http_names(plant, path, body))
        for title, arguments in {
            "alarms --json": ("alarms", config, "--json"),
            "write --json": ("write", config, "meter.target", 20, "--json"),
        }.items():
            names.update(_keys(f"output {title}", json_lines(daq(*arguments).stdout)))

        def so_far():
            if not subscriber.on("daq/plant1/replies"):
                broker.publish("daq/plant1/commands", command(uuid.uuid4().hex))
            for path in GETS:
                names.update(_http_names(plant, path))
            names.update(_metric_names(plant), _point_names(plant), _influx_names(influx))
            names.update(_mqtt_names(list(subscriber.messages), broker.retained("daq/#")))
            return names

        yield so_far
