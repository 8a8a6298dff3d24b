"""Against a real influxd, and VictoriaMetrics for the 2.x client."""

import pytest

from daq.model import Event, Layout, PointInfo, Quality, Scan
from tests.sinks.rig import T0, MemoryFeed, Rig, alarm, influx_1, ramp, reading_of, scan, until
from tests.support.servers import Influxd, VictoriaMetrics

DAY = 86_400_000
PASSWORD = "pa55:wörd"


def values(influx, db):
    return [row["value"] for row in influx.query(db, "SELECT value FROM reading")]


async def test_a_missing_database_is_created_and_gets_the_schema(influx):
    db = 'new "plant" db'
    points = (
        PointInfo("zone", "Zone 1", "°C"),
        PointInfo("count", "Count"),
        PointInfo("broken", "Broken", "°C"),
        PointInfo("batch", "Batch", is_text=True),
    )
    qualities = bytes([Quality.GOOD, Quality.UNCERTAIN, Quality.OPEN_CIRCUIT, Quality.GOOD])
    async with Rig(**influx_1(influx, db)) as rig:
        await rig.deliver(
            Scan(Layout("oven", points), T0, [21.3, 7, None, "B-12"], qualities),
            alarm("plant1-1", value=912.5),
        )
        assert rig.count("delivered") == 5
        await rig.delivery.finish(10)

    rows = influx.query(db, "SELECT * FROM reading")
    assert {(r["time"], r["collector"], r["device"]) for r in rows} == {(T0, "plant1", "oven")}
    assert {
        r["point"]: (r["label"], r["unit"], r["value"], r["text"], r["quality"]) for r in rows
    } == {
        "zone": ("Zone 1", "°C", 21.3, None, "good"),
        "count": ("Count", None, 7, None, "uncertain"),
        "broken": ("Broken", "°C", None, None, "open_circuit"),
        "batch": ("Batch", None, None, "B-12", "good"),
    }
    fields = influx.query(db, "SHOW FIELD KEYS FROM reading")
    assert {row["fieldKey"]: row["fieldType"] for row in fields} == {
        "value": "float",
        "quality": "string",
        "text": "string",
    }
    for measurement, tags in {
        "reading": {"collector", "device", "point", "label", "unit"},
        "event": {"collector", "device", "point", "kind", "code"},
        "health": {"collector", "device", "sink"},
    }.items():
        assert {
            row["tagKey"] for row in influx.query(db, f"SHOW TAG KEYS FROM {measurement}")
        } == tags
    assert influx.query(db, "SELECT * FROM event") == [
        {
            "time": T0,
            "collector": "plant1",
            "device": "oven",
            "point": "zone",
            "kind": "alarm",
            "code": "high",
            "id": "plant1-1",
            "state": "raised",
            "severity": "warning",
            "message": "Too hot",
            "value": 912.5,
        }
    ]
    health = influx.query(db, "SELECT * FROM health WHERE device = 'oven'")[-1]
    assert (health["up"], health["interval"]) == (1, 0.25)


@pytest.mark.parametrize("quality", [Quality.GOOD, Quality.UNCERTAIN])
async def test_every_number_arrives_as_the_same_float(influx, db, quality):
    numbers = [7, -3, 0.1, 1e-7, -3.4028235e38, 1e21, 5e-324, 2**64 - 1, -(2**63)]
    async with Rig(**influx_1(influx, db)) as rig:
        await rig.deliver(*(scan(number, at, quality) for at, number in enumerate(numbers)))
    assert [float(value) for value in values(influx, db)] == [float(n) for n in numbers]


@pytest.mark.parametrize(
    ("text", "as_tag", "as_field"),
    [
        ('a b,c=d "e" 100% #°😀', None, None),
        ("ends\\", "ends\u29f5", None),
        ('\\" x=1', '\u29f5" x=1', None),
        ("one\nreading value=1", "one reading value=1", "one\\nreading value=1"),
        ("a\tb\rc\0d", "a b c d", None),
        (" ", None, None),
    ],
)
async def test_awkward_text_stays_text(influx, db, text, as_tag, as_field):
    layout = Layout(text, (PointInfo(text, text, text, is_text=True),))
    event = Event(T0, "message", text, text, text, text, value=text, id="1")
    async with Rig(**influx_1(influx, db)) as rig:
        await rig.deliver(scan(text, layout=layout), event)
    [reading] = influx.query(db, "SELECT * FROM reading")
    [stored] = influx.query(db, "SELECT * FROM event")
    tags = {reading[key] for key in ("device", "point", "label", "unit")} | {stored["code"]}
    assert tags == {as_tag or text}
    assert {reading["text"], stored["message"], stored["text"]} == {as_field or text}


async def test_no_event_overwrites_another_and_a_resend_adds_none(influx, db):
    events = [alarm(f"e{n}", "cleared" if n % 2 else "raised") for n in range(50)]
    for _ in range(2):
        async with Rig(**influx_1(influx, db)) as rig:
            await rig.deliver(*events)
    rows = influx.query(db, "SELECT id FROM event")
    assert [(row["time"], row["id"]) for row in rows] == [(T0, event.id) for event in events]


async def test_a_line_of_the_wrong_type_is_found_and_set_aside(influx, db):
    influx.query("", f"CREATE DATABASE {db}")
    influx.write(db, f'event value="text" {T0}000000')
    async with Rig(**influx_1(influx, db)) as rig:
        await rig.deliver(*ramp(40), alarm("bad", value=1.5), *ramp(60, start=40))
        assert (rig.count("delivered"), rig.count("set_aside")) == (100, 1)
    [(line, reason)] = rig.feed.refused
    assert line.startswith("event,") and "\n" not in line and "field type conflict" in reason
    assert values(influx, db) == list(range(100))


async def test_a_line_that_does_not_parse_is_found_and_set_aside(influx, db):
    after_2262 = scan(-1.0, at=300 * 365 * DAY)
    async with Rig(**influx_1(influx, db)) as rig:
        await rig.deliver(*ramp(10), after_2262, *ramp(10, start=10))
        assert (rig.count("delivered"), rig.count("set_aside")) == (20, 1)
    assert "value=-1" in rig.feed.refused[0][0]
    assert values(influx, db) == list(range(20))


async def test_readings_beyond_retention_are_counted_and_block_nothing(influx, db):
    influx.query("", f"CREATE DATABASE {db} WITH DURATION 15000d")
    too_old = [scan(-1.0, at=n - T0) for n in range(30)]
    async with Rig(**influx_1(influx, db)) as rig:
        await rig.deliver(*too_old, *ramp(5))
        assert (rig.count("delivered"), rig.count("set_aside")) == (5, 30)
    assert "retention" in rig.feed.refused[0][1]
    assert values(influx, db) == list(range(5))


async def test_a_missing_retention_policy_loses_nothing(influx, db):
    async with Rig(**influx_1(influx, db, retention_policy="long")) as rig:
        rig.feed.add(*ramp(3))
        assert "create the retention policy" in await rig.retried()
        influx.query("", f"CREATE RETENTION POLICY long ON {db} DURATION INF REPLICATION 1")
        await rig.drained()
    assert len(influx.query(db, "SELECT value FROM long.reading")) == 3


async def test_a_batch_over_the_servers_limit_is_split():
    with Influxd(max_body_size=20_000) as small:
        async with Rig(**influx_1(small, "daq")) as rig:
            await rig.deliver(reading_of("huge", "x" * 30_000), *ramp(5000))
            assert (rig.count("delivered"), rig.count("set_aside")) == (5000, 1)
        assert values(small, "daq") == list(range(5000))


async def test_tls_and_passwords_say_what_to_mend_and_lose_nothing(certificates, logs):
    feed = MemoryFeed()
    feed.add(*ramp(3))
    with Influxd(admin=("admin", "root"), tls=certificates) as server:
        server.query("", f"CREATE USER writer WITH PASSWORD '{PASSWORD}'")
        good = influx_1(
            server, "daq", username="writer", password=PASSWORD, tls={"ca": certificates.ca}
        )
        for mistake, advice in (
            ({"tls": "true"}, "certificate is not trusted"),
            ({"tls": {"ca": "/nowhere/ca.pem"}}, "cannot load 'tls.ca'"),
            ({"password": f"{PASSWORD}!"}, "check 'username' and 'password'"),
        ):
            server.query("", "CREATE DATABASE daq")
            async with Rig(feed, **good | mistake) as rig:
                assert advice in await rig.down()

        server.query("", "DROP DATABASE daq")
        async with Rig(feed, **good) as rig:
            assert "create the database 'daq'" in await rig.down()
            server.query("", "CREATE DATABASE daq")
            await until(lambda: "may write to the database 'daq'" in rig.delivery.problem)
            assert (feed.position, feed.refused) == (0, [])
            server.query("", "GRANT WRITE ON daq TO writer")
            await rig.drained()
        async with Rig(feed, **good | {"tls": {"verify": "false"}}) as rig:
            await rig.deliver(*ramp(1, start=3))
        assert values(server, "daq") == [0, 1, 2, 3]
    assert "sink is down" in logs.text and "pa55" not in logs.text


async def test_the_version_2_client_writes_to_victoria_metrics():
    with VictoriaMetrics() as server:
        settings = {"url": server.url, "org": "acme", "bucket": "daq", "token": "t"}
        async with Rig(type="influxdb", version="2", **settings) as rig:
            await rig.deliver(scan(21.5), scan(22, at=1000))
        [series] = await until(lambda: server.export("reading_value"))
    assert (series["values"], series["timestamps"]) == ([21.5, 22], [T0, T0 + 1000])
    tags = {"collector": "plant1", "device": "oven", "point": "zone", "label": "Zone 1"}
    assert (tags | {"unit": "°C"}).items() <= series["metric"].items()
