"""Every query of the dashboards, against a real InfluxDB 1. Grafana's part is played by `ask`."""

import json
import re
import time

import pytest

from daq.control.channel import call
from daq.model import iso_time
from daq.sim.plant import run_plant
from daq.sinks.influxdb.lines import standing_alarm_lines
from tests.deploy.files import DEPLOY, read_yaml
from tests.support.background import in_background
from tests.support.command import Service, daq, json_lines, write_config
from tests.support.servers import Influxd, wait_until

DASHBOARDS = {
    path.stem: json.loads(path.read_text())
    for path in (DEPLOY / "grafana/dashboards").glob("*.json")
}
START = 1_700_000_000  # of the made-up histories, in seconds; a multiple of 10
DAY = 86_400
STANDING = "Standing for more than a day/A"


def ask(influx, db, query, start, end, step="1s", **chosen):
    """Fills in the variables, with All for those that are not chosen."""

    def pattern(match):
        value = chosen.get(match[1])
        return ".*" if value is None else re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", value)

    query = re.sub(r"\$\{(\w+):regex\}", pattern, query).replace("$__interval", step)
    query = query.replace("$timeFilter", f"time >= {start:.0f}s and time <= {end:.0f}s")
    return influx.query(db, query, epoch="s")


def queries(dashboard):
    for variable in dashboard["templating"]["list"]:
        if variable["type"] == "query":
            yield variable["name"], variable["query"]
    for annotation in dashboard["annotations"]["list"]:
        yield annotation["name"], annotation["target"]["query"]
    for panel in dashboard["panels"]:
        for target in panel["targets"]:
            yield f"{panel['title']}/{target['refId']}", target["query"]


def query_of(dashboard, title):
    return dict(queries(DASHBOARDS[dashboard]))[title]


def alarms_in(rows):
    return {(row["device"], row["point"] or None, row["code"]) for row in rows}


@pytest.fixture(scope="module")
def influx():
    with Influxd() as server:
        yield server


def fill_from_the_plant(influx, folder):
    """Returns the alarm list that the service had at its end."""
    influx.query("", "CREATE DATABASE plant")

    def wait_for(condition):
        wait_until(lambda: influx.query("plant", f"SELECT * FROM {condition}"), 60, condition)

    with in_background(run_plant(faults=False)) as plant:
        mux, dryer, meter = (plant.instruments[name] for name in ("mux1", "dryer", "meter"))
        plant.devices["meter"]["priority"] = "high"
        sink = {"type": "influxdb", "version": 1, "url": influx.url, "database": "plant"}
        config = write_config(
            folder,
            links=plant.links,
            devices=plant.devices,
            sinks={"db": sink},
            groups={"rack": {"points": ["mux1.input_1"], "batch": {"spec": "cool"}}},
            specs={"cool": {"max": 2000}},
        )
        with Service(config) as service:
            wait_for("health WHERE device = 'mux1'")
            for point in ("input_32", "cj_0", "cj"):  # of mux1, dryer and oven
                wait_for(f"reading WHERE value > 0 AND point = '{point}'")
            call(folder / "data", "batch_start", group="rack", fields={}, by=None)
            call(folder / "data", "note", group="rack", text='A "note"', by=None)
            call(folder / "data", "batch_stop", group="rack", by=None)
            mux.set_fault("open_circuit", True, "input_3")
            mux.set_fault("open_circuit", True, "input_4")
            dryer.set_fault("open_circuit", True, "input_2")
            meter.set_fault("device_failure", True)
            for point in ("input_2", "input_3", "input_4", ""):
                wait_for(f"event WHERE state = 'raised' AND point = '{point}'")
            mux.set_fault("open_circuit", False, "input_4")
            mux.set_fault("silence", True)  # for bad readings of a cold junction too
            wait_for("reading WHERE point = 'cj_1' AND quality = 'comm_error'")
            mux.set_fault("silence", False)
            wait_for("event WHERE state = 'cleared' AND point = 'input_4'")
            daq("ack", config, "mux1.input_3")
            listed = json_lines(daq("alarms", config, "--json").stdout)
            service.stop()
    return listed


def test_every_query_finds_data_from_the_demo_plant(influx, tmp_path, subtests):
    start = time.time() - 60
    listed = fill_from_the_plant(influx, tmp_path)
    end = time.time() + 1
    for name, dashboard in DASHBOARDS.items():
        for title, query in queries(dashboard):
            if title == STANDING:
                continue
            with subtests.test(f"{name}: {title}"):
                # A trend's dots need a step that holds both good and bad readings.
                step = "1000w" if title.endswith("/B") else "1s"
                since = 0 if title.endswith("/B") else start
                rows = ask(influx, "plant", query, since, end, step, collector="plant1", unit="°C")
                assert rows
                empty = [c for c in rows[0] if all(row.get(c) is None for row in rows)]
                assert not empty

    active = alarms_in(ask(influx, "plant", query_of("alarms", "Active alarms/A"), start, end))
    assert active == alarms_in(row for row in listed if row["active"])
    assert {("mux1", "input_3"), ("dryer", "input_2"), ("meter", "")} <= {
        (device, point or "") for device, point, _ in active
    }
    assert ("mux1", "input_4", "open_circuit") not in active
    query = query_of("alarms", "Waiting for acknowledgement/A")
    waiting = alarms_in(ask(influx, "plant", query, start, end))
    assert waiting == alarms_in(row for row in listed if not row["acknowledged"])
    assert ("mux1", "input_3", "open_circuit") not in waiting


def test_alarm_lists_follow_each_history_from_before_the_time_range(influx):
    histories = {
        "new": "raised",
        "seen": "raised acknowledged",
        "returned": "raised cleared",
        "done": "raised acknowledged cleared",
        "done_late": "raised cleared acknowledged",
        "again": "raised acknowledged cleared raised",
    }
    influx.query("", "CREATE DATABASE alarms")
    collectors = {"a": histories, "b": {"new": "raised cleared acknowledged"}}
    first = int(time.time()) - 40 * 3600
    lines = [
        f"event,collector={collector},device=oven,kind=alarm,code={code} "
        f'state="{state}",severity="warning",message="{state} {n}" {first + n * 36_000}000000000'
        for collector, known in collectors.items()
        for code, states in known.items()
        for n, state in enumerate(states.split())
    ]
    influx.write("alarms", "\n".join(lines))

    def listing(title):
        rows = ask(influx, "alarms", query_of("alarms", title), time.time() - 60, time.time())
        return sorted((row["collector"], row["code"], row["time"], row["message"]) for row in rows)

    again, new = ("a", "again", first + 108_000, "raised 3"), ("a", "new", first, "raised 0")
    assert listing("Active alarms/A") == [again, new, ("a", "seen", first, "raised 0")]
    waiting = [again, new, ("a", "returned", first, "raised 0")]
    assert listing("Waiting for acknowledgement/A") == waiting


def test_an_alarm_that_has_stood_for_a_month_is_listed(influx):
    now = int(time.time()) * 1000
    alarm = {"device": "oven", "point": None, "severity": "critical", "message": "Silent"}
    alarm |= {"active": True, "acknowledged": False}
    listed = [
        alarm | {"code": code, "since": iso_time(now - days * DAY * 1000)}
        for code, days in {"old": 30, "new": 0}.items()
    ]
    influx.query("", "CREATE DATABASE standing")
    influx.write("standing", standing_alarm_lines("a", listed, now).decode())
    [row] = ask(influx, "standing", query_of("alarms", STANDING), 0, 0)
    assert (row["code"], row["raised"], row["active"]) == ("old", listed[0]["since"], 1)


def test_no_query_looks_further_back_than_influxdb_3_core_can():
    for dashboard in DASHBOARDS.values():
        for title, query in queries(dashboard):
            innermost = query.rpartition("(SELECT")[2].partition(" GROUP BY")[0]
            assert re.search(r"\$timeFilter|time > now\(\) - (2d|1m)\b", innermost), title


@pytest.mark.parametrize(
    ("title", "point", "unit"),
    [
        ("Trends in $unit", "flow(2)", "m3/h"),
        ("Points without a unit", "count", None),
        ("Cold junctions", "cj_1", "°C"),
    ],
)
def test_a_trend_keeps_peaks_and_breaks_at_a_bad_reading(influx, title, point, unit):
    steps = [[5, 900, -40, 5], [5, None, 700, 6], [7, 8], [None, None], [], [9, None]]
    series = f"reading,collector=a,device=d,point={point},label=L{f',unit={unit}' if unit else ''}"
    lines = [
        f"{series} {fields} {START + 10 * step + second}000000000"
        for step, values in enumerate(steps)
        for second, value in enumerate(values)
        for fields in ['quality="invalid"' if value is None else f'value={value},quality="good"']
    ]
    influx.query("", "CREATE DATABASE trends")
    influx.write("trends", "\n".join(lines))

    def drawn(panel, columns=("min", "max")):
        query = query_of("process", panel)
        rows = ask(influx, "trends", query, START, START + 59, "10s", point=point, unit=unit)
        return [(row["time"] - START, *(row[name] for name in columns)) for row in rows]

    gaps = [(second, None, None) for second in (10, 30, 40, 50)]
    assert drawn(f"{title}/A") == sorted([(0, -40, 900), (20, 7, 8), *gaps])
    assert drawn(f"{title}/B") == [(10, 5, 700), (50, 9, 9)]
    assert drawn("Last readings/A", ("value", "quality")) == [(51, None, "invalid")]

    (panel,) = (each for each in DASHBOARDS["process"]["panels"] if each["title"] == title)
    assert panel["fieldConfig"]["defaults"]["custom"]["spanNulls"] is False
    (dots,) = panel["fieldConfig"]["overrides"]
    assert dots["matcher"]["options"] == "B"
    assert {"id": "custom.drawStyle", "value": "points"} in dots["properties"]


def test_uids_are_stable_and_all_that_is_named_exists():
    uids = {name: dashboard["uid"] for name, dashboard in DASHBOARDS.items()}
    assert uids == {"process": "daq-process", "alarms": "daq-alarms", "health": "daq-health"}
    (source,) = read_yaml(DEPLOY / "grafana/provisioning/datasources/daq.yaml")["datasources"]
    assert source["uid"] == "daq-influxdb"
    for dashboard in DASHBOARDS.values():
        variables = dashboard["templating"]["list"]
        asking = [each for each in variables if each["type"] == "query"]
        for each in asking + dashboard["annotations"]["list"] + dashboard["panels"]:
            assert each["datasource"] == {"type": source["type"], "uid": source["uid"]}
        known = {each["name"] for each in variables} | {"timeFilter", "__interval"}
        for title, query in queries(dashboard):
            assert set(re.findall(r"\$\{?(\w+)", query)) <= known, title
            lacking_in_3 = r"(?i)\b(SLIMIT|SOFFSET|SHOW SERIES|CARDINALITY|SAMPLE|HOLT_WINTERS)\b"
            assert not re.search(lacking_in_3, query), title
