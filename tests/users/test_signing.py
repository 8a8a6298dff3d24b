"""Signing a batch: over HTTP, and by command with and without the service."""

import pytest

from tests.support.command import daq, json_lines
from tests.support.servers import wait_until
from tests.users.rig import PASSWORD, sign_in, user
from tests.web.rig import BEARER, TOKEN, running

USERS = {"sam": user("operator"), "qa": user("engineer", name="Quality"), "kim": user("engineer")}
GROUPS = {"oven1": {"points": ["meter.inlet"], "batch": {"fields": ["load"]}}}
APPROVE = {"meaning": "approved", "password": PASSWORD}


@pytest.mark.timeout(300)
def test_a_signature_needs_the_password_and_holds_until_a_correction(tmp_path):
    def by_command(login, password=PASSWORD, code=0):
        flags = "--user", login, "--meaning", "Reviewed"
        return daq("batch", "sign", config, batch, *flags, input=f"{password}\n", code=code)

    with running(tmp_path, users=USERS, groups=GROUPS, web={"token": TOKEN}) as site:
        config, sam, qa = site.service.config, sign_in(site, "sam"), sign_in(site, "qa")
        started = site.post("/api/batches/start", {"group": "oven1"}, sam).json
        assert started["started_by"] == "sam (user sam, HTTP 127.0.0.1)"
        note = site.post("/api/notes", {"group": "oven1", "text": "Door", "by": "Boss"}, sam).json
        assert note["by"] == started["started_by"]
        route = f"/api/batches/{(batch := started['id'])}"
        assert site.post(f"{route}/sign", APPROVE, qa).status == 409  # it is still running
        site.post("/api/batches/stop", {"group": "oven1"}, sam)
        seen = wait_until(lambda: (found := site.get(route, qa).json)["summary"] and found)

        for body, headers, status in [
            (APPROVE, sam, 403),
            (APPROVE | {"password": "a guess"}, qa, 403),
            (APPROVE | {"user": "kim"}, qa, 403),
            (APPROVE | {"user": "sam"}, BEARER, 403),
            (APPROVE, BEARER, 400),
            ({"meaning": "approved"}, qa, 400),
            (APPROVE | {"meaning": "seen"}, qa, 400),
            (APPROVE | {"digest": "0" * 64}, qa, 409),
        ]:
            assert site.post(f"{route}/sign", body, headers).status == status, body
        signed = site.post(f"{route}/sign", APPROVE | {"digest": seen["digest"]}, qa).json
        assert [(each["by"], each["meaning"], each["holds"]) for each in signed["signatures"]] == [
            ("Quality (user qa, HTTP 127.0.0.1)", "approved", True)
        ]
        site.post(f"{route}/correct", {"fields": {"load": "4711"}, "why": "left out"}, sam)
        assert "no: the batch was corrected afterwards" in by_command("kim").stdout
        site.service.kill()

    assert "password is wrong" in by_command("qa", "a guess", code=1).stderr
    assert "signed as reviewed by Quality (user qa, account " in by_command("qa").stdout
    (record,) = json_lines(daq("batch", "show", config, batch, "--json").stdout)
    assert [each["holds"] for each in record["signatures"]] == [False, True, True]
    assert [each["code"] for each in site.service.events()].count("wrong_password") == 2
