"""What each route answers."""

import asyncio
import csv
import http.client
import io
import socket

import pytest
from prometheus_client.parser import text_string_to_metric_families

from daq.model import iso_time
from tests.store.rig import flip_a_bit, opened, oven_scans, put
from tests.support.command import daq, write_config
from tests.support.servers import HOST, free_port, wait_until
from tests.web.rig import HOUR, INLET, PEAK, POINTS, TROUGH, running, store_two_months


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("routes")
    first = store_two_months(folder)
    points = POINTS | {"total": {"register": 2, "type": "uint64"}}
    holding = {0: 187, 1: 420} | dict.fromkeys(range(2, 6), 0xFFFF)
    with socket.socket() as closed:  # bound, but not listening: a broker that is down
        closed.bind((HOST, 0))
        sinks = {"broker": {"type": "mqtt", "host": HOST, "port": closed.getsockname()[1]}}
        with running(folder, points, holding, sinks=sinks) as site:
            site.first = first
            yield site


def metrics(site):
    """By name and label values."""
    return {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(site.get("/metrics").text)
        for sample in family.samples
    }


def test_a_sink_that_is_down_leaves_daq_healthy_and_ready(site):
    wait_until(lambda: metrics(site)["daq_sink_failures_total", "broker"])
    assert [site.get(path).text for path in ("/healthz", "/readyz")] == ["ok\n", "ok\n"]


def test_live_values_keep_their_digits(site):
    inlet, _, total = site.readings().values()
    shown = [inlet[key] for key in ("label", "value", "text", "unit", "quality", "interval")]
    assert shown == ["Water inlet", 18.7, "18.7", "°C", "good", 0.125]
    assert (total["value"], total["text"]) == (2**64 - 1, "18446744073709551615")


def test_metrics_have_every_diagnostic_and_can_be_reset(site):
    refused = "daq_device_exceptions_total", "04", "meter"
    interval = "daq_device_interval_seconds", "meter", "medium"
    wait_until(lambda: interval in metrics(site))
    site.meter.set_fault("device_failure")
    wait_until(lambda: any(alarm["active"] for alarm in site.alarms()))
    site.meter.set_fault("device_failure", False)
    wait_until(lambda: not any(alarm["active"] for alarm in site.alarms()))
    wait_until(lambda: metrics(site)["daq_sink_lag_seconds", "broker"])

    for family in text_string_to_metric_families(site.get("/metrics").text):
        assert family.name.startswith("daq_")
        assert " " in family.documentation, f"{family.name} has no help"
        assert family.type in ("counter", "gauge")
    found = metrics(site)
    total, good, bad, *faults = (
        found[f"daq_device_{name}_total", "meter"]
        for name in ("requests", "good_requests", "bad_requests", "timeouts", "crc_errors")
    )
    assert 0 < good < total <= site.meter.request_count
    assert found[refused] == len(site.meter.exceptions) >= bad > 0
    assert faults == [0, 0]
    assert ("daq_device_retries_total", "meter") in found
    assert found["daq_device_response_time_seconds", "meter"] > 0
    assert found[interval] > 0
    assert 0 <= found["daq_link_load_ratio", "gateway"] <= 1
    assert found["daq_sink_backlog_records", "broker"] > 0
    assert found["daq_sink_up", "broker"] == found["daq_sink_dropped_total", "broker"] == 0

    assert site.post("/api/diagnostics/reset", {"by": "shift A"}).status == 200
    after = metrics(site)
    assert refused not in after
    assert after["daq_device_bad_requests_total", "meter"] == 0
    assert after["daq_counting_since_seconds",] > found["daq_counting_since_seconds",]
    (event,) = wait_until(lambda: site.events("diagnostics_reset"))
    assert "shift A (HTTP 127.0.0.1)" in event["message"]


def test_an_acknowledgement_is_for_the_excursion_that_was_seen(site):
    def too_hot(active):
        site.meter.holding[INLET] = 950 if active else 187
        wanted = {"code": "too_hot", "active": active}.items()
        return wait_until(lambda: [a for a in site.alarms() if wanted <= a.items()])[0]

    def acknowledge(alarm):
        return site.post("/api/alarms/acknowledge", {"by": "shift A", "alarms": [alarm]})

    seen = too_hot(True)
    too_hot(False)
    again = too_hot(True)
    assert metrics(site)["daq_alarms_active", "critical"] == 1
    assert acknowledge(seen).status == 409
    assert not too_hot(True)["acknowledged"]
    assert acknowledge(again).json == {"acknowledged": 1, "changed": 0}
    assert too_hot(True)["acknowledged_by"] == "shift A (HTTP 127.0.0.1)"
    states = [event["state"] for event in site.events("too_hot")]
    assert states == ["acknowledged", "raised", "cleared", "raised"]
    newest = site.api("events?limit=1&device=meter")
    assert (len(newest["events"]), newest["more"]) == (1, True)
    site.meter.holding[INLET] = 187
    wait_until(lambda: site.readings()["inlet"]["value"] == 18.7)


def test_a_trend_of_months_keeps_peaks_and_gaps(site):
    assert {"device": "kiln", "point": "top", "label": "Top", "unit": "°C"} in (
        site.api("points")["points"]
    )
    (series,) = site.api("trend?device=kiln&point=top&from=-61d&buckets=60")["series"]
    points = series["points"]
    assert len(points) < 200
    assert [site.first + 777 * HOUR, PEAK, "good"] in points
    assert [site.first + 1301 * HOUR, TROUGH, "good"] in points
    assert {why for _, value, why in points if value is None} == {"no_data", "open_circuit"}


def test_a_download_is_what_daq_export_gives(site):
    start, end = (iso_time(site.first + hour * HOUR) for hour in (999, 1001))
    path = f"/api/export?device=kiln&point=top&from={start}&to={end}"
    reply = site.get(path)
    assert reply.headers.get_filename() == f"plant1-kiln-top-readings-{end[:10]}.csv"
    rows = [(row["value"], row["quality"]) for row in csv.DictReader(io.StringIO(reply.text))]
    assert rows == [("207.5", "good"), ("", "open_circuit")]
    printed = daq("export", site.service.config, "--device", "kiln", "--from", start, "--to", end)
    assert reply.body.decode().splitlines() == printed.stdout.splitlines()
    assert ";207,5;" in site.get(f"{path}&decimal_comma=true").text


def test_damaged_history_never_looks_whole(tmp_path):
    async def fill():
        async with opened(tmp_path / "data", max_age="100y") as store:
            for first in (0, 100):
                await put(store, oven_scans(first, 100), pack=True)

    asyncio.run(fill())
    flip_a_bit(tmp_path / "data", "blocks", 1)
    with running(tmp_path, history={"max_age": "100y"}) as site:
        chosen = "device=oven&point=top&from=2026-01-05T10:00:00Z&to=2026-01-05T10:04:00Z"
        assert site.api(f"trend?{chosen}")["damage"]
        with pytest.raises((http.client.IncompleteRead, ConnectionResetError)):
            site.get(f"/api/export?{chosen}")


def test_a_bad_request_is_told_why(site):
    trend = "/api/trend?device=kiln&point=top"
    for path, status, why in [
        (trend, 400, "'from' is needed"),
        (f"{trend}&form=-1h", 400, "'from'"),
        (f"{trend}&from=soon", 400, "'from':"),
        (f"{trend}&from=-1h&to=-2h", 400, "before"),
        (f"{trend}&from=1971-01-01", 400, "10 years"),
        (f"{trend}&from=-1h&buckets=4001", 400, "1 to 4000"),
        (f"{trend}&from=-1h&point=top", 400, "twice"),
        ("/api/trend?device=kilm&point=top&from=-1h", 400, "'kiln'"),
        ("/api/export?from=-1h&point=tip", 400, "no point 'tip'"),
        ("/api/events?limit=0", 400, "1 to 1000"),
        ("/api/events?device=%00", 400, "characters"),
        ("/api/diagnostics/reset", 405, "not allowed"),
        ("/static/..%2Fguard.py", 404, "not found"),
    ]:
        reply = site.get(path)
        assert (reply.status, why in reply.json["error"]) == (status, True), (path, reply.text)
    for body, status, why in [
        (b"", 400, "not JSON"),
        (b"[]", 400, "object"),
        (b"\xff", 400, "UTF-8"),
        (b"[" * 4000, 400, "not JSON"),
        (b'{"by": "\\ud800"}', 400, "UTF-8"),
        (b'{"by": "a", "by": "b"}', 400, "twice"),
        (b'{"by": NaN}', 400, "finite"),
        ({"by": "two\nlines"}, 400, "your name"),
        ({"name": "a"}, 400, "unknown key"),
        (b" " * 4097, 413, "4096 bytes"),
    ]:
        reply = site.post("/api/diagnostics/reset", body)
        assert (reply.status, why in reply.json["error"]) == (status, True), (body, reply.text)


def test_a_port_in_use_is_named(site, tmp_path):
    result = daq("run", write_config(tmp_path, web={"listen": site.port}), code=1)
    assert f"cannot listen on {HOST}:{site.port}: Address already in use" in result.stderr


def test_a_reload_moves_the_port(site):
    before, site.port = site.port, free_port()
    site.reload()
    assert site.get("/readyz").status == 200
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection((HOST, before))
