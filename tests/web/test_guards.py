"""Who may ask what."""

import contextlib
import resource
import socket

import pytest

from tests.support.servers import HOST, wait_until
from tests.web.rig import BEARER, SETPOINT, TOKEN, running

READS = [
    "/",
    "/static/app.js",
    "/metrics",
    *(f"/api/{name}" for name in ("live", "alarms", "diagnostics", "points", "events")),
    "/api/trend?device=meter&point=inlet&from=-1h",
    "/api/export?from=-1h",
]
ACTIONS = ["/api/alarms/acknowledge", "/api/diagnostics/reset", "/api/write", "/sign-out"]
WRITE = {"device": "meter", "point": "setpoint", "value": 7}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with running(tmp_path_factory.mktemp("guards")) as site:
        yield site


def sign_in(site):
    reply = site.post("/sign-in", f"token={TOKEN}".encode())
    assert reply.status == 303
    assert "HttpOnly" in reply.headers["Set-Cookie"]
    assert TOKEN not in reply.headers["Set-Cookie"]
    return {"Cookie": reply.headers["Set-Cookie"].split(";")[0]}


def statuses(site, headers=None):
    return {site.get(path, headers).status for path in READS}


def test_a_token_guards_all_but_the_health_routes(site):
    site.reload(token=TOKEN)
    assert [site.get(path).status for path in ("/healthz", "/readyz")] == [200, 200]
    assert statuses(site) == {401}
    assert {site.post(path, {"by": "a"}).status for path in ACTIONS} == {401}
    assert site.get(f"/api/live?token={TOKEN}").status == 401
    assert site.get("/api/live", {"Authorization": f"Bearer {TOKEN}x"}).status == 401
    assert "plant1" not in site.get("/").text
    assert statuses(site, BEARER) == {200}
    assert not any(TOKEN in site.get(path, BEARER).text for path in READS)
    assert TOKEN not in site.service.log()


def test_a_cookie_is_signed_and_ends_with_its_token(site):
    site.reload(token=TOKEN)
    cookie = sign_in(site)
    assert statuses(site, cookie) == {200}
    assert statuses(site, {"Cookie": cookie["Cookie"].replace("=1", "=2")}) == {401}
    assert site.post("/api/diagnostics/reset", {"by": "a"}, cookie).status == 403  # no Origin
    site.reload(token="another")
    assert statuses(site, cookie) == {401}


def test_only_known_host_names_are_served(site):
    site.reload(hosts=["daq.example"])
    for host in ("localhost:8080", "[::1]:8080", "DAQ.example.", HOST):
        assert site.get("/api/live", {"Host": host}).status == 200, host
    for host in ("other.example", "localhost.other.example:80", "127.0.0.1.other.example"):
        assert statuses(site, {"Host": host}) == {403}, host
    assert site.get("/api/live", {"Host": "a@localhost"}).status == 400
    assert site.get("/healthz", {"Host": "other.example"}).status == 200


def test_another_site_changes_nothing(site):
    site.reload()
    since = site.api("diagnostics")["counting_since"]
    for headers in (
        {"Origin": "https://other.example"},
        {"Origin": f"http://{HOST}:{site.port + 1}"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ):
        for path in (*ACTIONS, "/sign-in"):
            reply = site.post(path, {"by": "a"}, headers)
            assert (reply.status, "Origin" in reply.text) == (403, True), (path, headers)
    assert site.api("diagnostics")["counting_since"] == since
    assert site.post("/api/diagnostics/reset", {"by": "a"}, {"Origin": site.url[:-1]}).status == 200


def test_every_reply_forbids_framing_and_foreign_code(site):
    site.reload()
    for path in (*READS, "/nothing"):
        headers = site.get(path, {"Origin": "https://other.example"}).headers
        policy = headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy
        assert headers["X-Content-Type-Options"] == "nosniff"
        assert "Access-Control-Allow-Origin" not in headers


def test_a_write_needs_the_setting_and_the_bearer_token(site):
    for web in ({}, {"token": TOKEN}):
        site.reload(**web)
        reply = site.post("/api/write", WRITE, BEARER)
        assert (reply.status, "web.writes" in reply.text) == (403, True)
    site.reload(token=TOKEN, writes=True)
    for headers, status in [
        ({}, 401),
        ({"Authorization": "Bearer wrong"}, 401),
        (sign_in(site) | {"Origin": site.url[:-1]}, 401),
        (BEARER | {"Origin": "https://other.example"}, 403),
        (BEARER | {"Host": "other.example"}, 403),
    ]:
        assert site.post("/api/write", WRITE, headers).status == status, headers
    assert site.get("/api/write", BEARER).status == 405
    assert site.post("/api/write", b'{"value": 1, "value": 2}', BEARER).status == 400
    refused = site.post("/api/write", WRITE | {"point": "inlet"}, BEARER)
    assert (refused.status, refused.json["outcome"]) == (409, "refused")
    assert not site.meter.writes

    written = site.post("/api/write", WRITE, BEARER)
    assert (written.status, written.json["outcome"]) == (200, "written")
    assert site.meter.holding[SETPOINT] == 7


def test_idle_clients_do_not_lock_out_a_health_check(site):
    with contextlib.ExitStack() as stack:
        oldest, *_ = [
            stack.enter_context(socket.create_connection((HOST, site.port), 30)) for _ in range(260)
        ]
        assert site.get("/healthz").status == 200
        with contextlib.suppress(ConnectionResetError):
            assert oldest.recv(1) == b""


def test_only_the_token_learns_why_daq_is_not_ready(site):
    site.reload(token=TOKEN)
    pid = site.service.process.pid
    before = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (16_000, before[1]))  # as on a full disk
    try:
        wait_until(lambda: site.get("/readyz").status == 503)
        assert site.get("/readyz").text == "not ready\n"
        assert site.get("/readyz", BEARER).text.startswith("not ready: ")
        assert site.get("/healthz").status == 200
        wait_until(lambda: site.api("live")["problem"])
    finally:
        resource.prlimit(pid, resource.RLIMIT_FSIZE, before)
    wait_until(lambda: site.get("/readyz").status == 200)


def test_wrong_tokens_are_limited(tmp_path):
    with running(tmp_path, web={"token": TOKEN}) as site:
        cookie = sign_in(site)
        answers = [site.post("/sign-in", b"token=wrong").status for _ in range(21)]
        assert answers == [401] * 20 + [429]
        assert site.get("/api/live", BEARER).status == 429
        assert site.get("/api/live", cookie).status == 200
        assert len(site.service.logged("a wrong token was given")) == 1
