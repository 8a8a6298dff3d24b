"""Batches and notes through the web port."""

from tests.support.servers import wait_until
from tests.web.rig import running

GROUPS = {"tank": {"points": ["meter.inlet"], "batch": {"fields": ["load"], "spec": "cool"}}}
SPECS = {"cool": {"soak": {"target": 18, "tolerance": 1, "at_least": 0.5}}}


def test_a_batch_from_its_start_to_its_correction(tmp_path):
    def post(route, status=200, **body):
        reply = site.post(f"/api/{route}", {"by": "QA", **body})
        assert reply.status == status, reply.text
        return reply.json

    def progress():
        return site.api("batches/running")["groups"][0]["running"]["progress"] or {}

    with running(tmp_path, groups=GROUPS, specs=SPECS) as site:
        post("batches/stop", 409, group="tank")
        for fields in ({"lod": "1"}, ["load"], {"load": {}}, {"load": "x" * 201}):
            post("batches/start", 400, group="tank", fields=fields)
        post("batches/start", 400, group=["tank"])
        post("batches/next", group="tank", fields={"load": "Łódź <1>"})
        batch = post("batches/start", group="tank")["id"]
        post("batches/start", 409, group="tank")
        post("notes", group="tank", text="Lid opened")
        post("notes", 400, group="tank", text="Too soon", at="2999-01-01")
        wait_until(lambda: progress().get("soak_seconds", 0) > 0.6)
        assert progress()["can_pass"]
        post("batches/stop", 409, group="tank", id="an earlier one")
        stopped = post("batches/stop", group="tank", id=batch)
        assert (stopped["verdict"], stopped["stopped_by"]) == ("pass", "QA (HTTP 127.0.0.1)")

        post(f"batches/{batch}/correct", 400, fields={"load": "2"})
        post(f"batches/{batch}/correct", fields={"load": "2"}, why="a slip")
        shown = site.api(f"batches/{batch}")
        assert (shown["changes"][0]["old"], shown["notes"][0]["text"]) == ("Łódź <1>", "Lid opened")
        period = {"from": stopped["start"], "to": stopped["end"]}
        marked = post("batches/mark", group="tank", why="again", **period)
        assert (marked["verdict"], marked["soaks"]) == ("pass", stopped["soaks"])
        assert [row["id"] for row in site.api("batches?field=load=2")["batches"]] == [batch]
        assert site.api("batches?verdict=pass&limit=1")["more"]
        assert site.get("/api/batches/none").status == 404
        assert [note["by"] for note in site.api("notes?group=tank")["notes"]] == [
            shown["started_by"]
        ]
        assert site.events("batch_started")[-1]["fields"] == {"load": "Łódź <1>"}
