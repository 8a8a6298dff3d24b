"""What the release stored opens whole: its data folder, and its backup of an MTL838C."""

import csv
import json
from collections import Counter
from datetime import datetime

import pytest

from tests.released.plant import (
    RELEASE,
    Plant,
    clock_at,
    new_instruments,
    new_mux,
    served,
    unpack,
)
from tests.released.surface import WRITE
from tests.support.command import Service, daq, json_lines
from tests.support.servers import Influxd, Mosquitto, wait_until

SECOND_RUN = "2020-03-03"  # the broker had the first run, and InfluxDB had nothing
AFTER_CAPTURE = "2020-03-04T00:00:00Z"
SHELVED = "mux.input_3.open_circuit"


@pytest.fixture
def plant(tmp_path):
    unpack(tmp_path)
    return Plant(tmp_path)


def expected(plant, name):
    return (plant.folder / "expected" / name).read_text("utf-8")


def state(plant, part):
    return json.loads(expected(plant, "state.json"))[part]


def assert_same_rows(rows, released):
    """A row may have gained keys. Stops at the first difference, since there may be thousands."""
    for row, old in zip(rows, released, strict=False):
        assert {key: row.get(key, "is missing") for key in old} == old
    assert len(rows) == len(released) > 0


def assert_exports_whole(plant, config, *flags, forms=("jsonl",)):
    readers = {"jsonl": json_lines, "csv": lambda text: list(csv.DictReader(text.splitlines()))}
    for form in forms:
        for name, which in {"readings": (), "events": ("--events",)}.items():
            exported = daq("export", config, "--format", form, *which, *flags).stdout
            released = expected(plant, f"{name}.{form}")
            assert_same_rows(readers[form](exported), readers[form](released))


def test_it_exports_as_the_release_did_before_any_service_has_opened_it(plant):
    assert_exports_whole(plant, plant.configure(), forms=("jsonl", "csv"))


def test_the_next_day_it_has_its_alarms_its_units_and_its_command_ids(plant):
    released = state(plant, "alarms")
    assert released[SHELVED]["shelved_until"]
    assert released["mux.input_1.too_hot"]["acknowledged"]

    def live(key):
        devices = plant.get("/api/live")["devices"]
        return {d["device"]: {p["point"]: p[key] for p in d["points"]} for d in devices}

    # No instrument answers, so all that is known of them comes from the folder.
    with Service(plant.configure(), clock_at(AFTER_CAPTURE)):
        alarms = plant.alarms()
        assert_same_rows([alarms.get(name, {}) for name in released], list(released.values()))
        wait_until(
            lambda: all(
                len(live("unit").get(d, ())) >= len(p) for d, p in state(plant, "units").items()
            )
        )
        for key in ("unit", "label"):
            now, then = live(key), state(plant, f"{key}s")
            assert_same_rows([now[device] for device in then], list(then.values()))
        status, reply = plant.request("/api/write", WRITE | {"id": "c-17"})
        assert (status, "written" in json.loads(reply)["message"]) == (409, True), reply


def test_years_later_it_delivers_its_backlog_and_carries_on(plant):
    readings, events = (json_lines(expected(plant, f"{n}.jsonl")) for n in ("readings", "events"))
    instruments = new_instruments()
    instruments["mux"].configure(unit="C")
    with (
        served(instruments) as ports,
        Influxd() as influx,
        Mosquitto() as broker,
        broker.subscribe("daq/+/+/readings", "daq/+/+/events", "daq/+/events") as subscriber,
        Service(config := plant.configure(ports, influx, broker)) as service,
    ):

        def new_events():
            listed = plant.get("/api/events?from=-1h&limit=1000")["events"]
            return {(each["device"], each["point"], each["code"]) for each in listed}

        def has_caught_up():
            # Delivery is in order, so the first new event comes after the whole backlog.
            query = "SELECT * FROM event WHERE time > now() - 1h"
            is_new = (each.json()["time"] > AFTER_CAPTURE for each in list(subscriber.messages))
            return any(is_new) and influx.query("daq", query)

        remembered = {
            (None, None, "unclean_stop"),
            ("mux", None, "configuration_changed"),
            ("mux", "input_3", "unshelved"),
        }
        wait_until(lambda: remembered <= new_events(), 40, "events that need the stored state")
        wait_until(has_caught_up, 40, "the backlog")
        wait_until(lambda: plant.get("/api/trend?device=mux&point=input_1&from=-1h")["series"])
        assert not {code for _, _, code in new_events()} & {"too_hot", "open_circuit", "latched"}
        service.stop()
        subscriber.sync()
        assert broker.retained("daq/+/status") == {"daq/plant1/status": "offline"}
        assert_influxdb_has(influx, readings, events)
        assert_broker_resumed(subscriber.messages, readings, events)
    assert_exports_whole(plant, config, "--to", AFTER_CAPTURE)
    ids = Counter(event["id"] for event in service.events())
    assert len(ids) > len(events)
    assert max(ids.values()) == 1


def assert_influxdb_has(influx, readings, events):
    def old(measurement):
        return influx.query("daq", f"SELECT * FROM {measurement} WHERE time < '{AFTER_CAPTURE}'")

    rows = {(row["time"], row["device"], row["point"]): row for row in old("reading")}
    assert len(rows) == len(readings)
    for each in readings:
        time = round(datetime.fromisoformat(each["time"]).timestamp() * 1000)
        row, value = rows[time, each["device"], each["point"]], each["value"]
        if isinstance(value, int | float):
            assert float(row["value"]) == float(value), each
        else:
            assert (row["value"], row["text"]) == (None, value), each
        assert (row["quality"], row["unit"]) == (each["quality"], each["unit"]), each
    assert {row["id"]: row["code"] for row in old("event")} == {e["id"]: e["code"] for e in events}


def assert_broker_resumed(messages, readings, events):
    sent_readings, sent_events = {}, {}
    for message in messages:
        payload = message.json()
        if "readings" not in payload:
            sent_events[payload["id"]] = payload
        for point, reading in payload.get("readings", {}).items():
            key = {"time": payload["time"], "device": message.topic.split("/")[2], "point": point}
            sent_readings[tuple(key.values())] = key | reading

    backlog = [each for each in readings if each["time"] > SECOND_RUN]
    sent = [
        sent_readings.get((each["time"], each["device"], each["point"]), {}) for each in backlog
    ]
    assert_same_rows(sent, backlog)
    backlog = [each for each in events if each["time"] > SECOND_RUN]
    assert_same_rows([sent_events.get(each["id"], {}) for each in backlog], backlog)
    assert events[0]["id"] not in sent_events, "it started again from the beginning"


def test_the_backup_restores(tmp_path):
    mux, backup = new_mux(), RELEASE / "mux-backup.json"
    saved = json.loads(backup.read_text("utf-8"))["holding"]
    mux.set_fault("config_lost")
    assert list(mux.holding) != saved
    with served({"mux": mux}) as ports:
        daq("restore", Plant(tmp_path).configure(ports), "mux", backup, "--yes")
    assert (list(mux.holding), mux.confirmed) == (saved, True)
